"""Columns, inlets, problems and solutions."""

import copy
import pickle

import numpy as np
import pytest

import chromcore as cc
from tests.cases import BASE, PAIR

LAB = cc.Column.from_lab(length_mm=100, diameter_mm=10, flow_ml_min=2, porosity=0.5, plates=[100, 200])
VALUES = [
    LAB,
    BASE.column,
    BASE.inlet,
    cc.Inlet([0, 1], [[1, 2], [3, 4]]),
    PAIR.isotherm,
    PAIR.replace(names=["A", "B"]),
]
METHODS = [cc.MMOCAA(5, 9), cc.LaxWendroff(5, 9), cc.FiniteVolume(5), cc.DG(5, 4), cc.Exact()]


@pytest.mark.parametrize("value", VALUES + METHODS, ids=lambda value: type(value).__name__)
def test_objects_are_immutable_picklable_and_print_as_their_call(value):
    assert eval(repr(value), vars(cc)) == pickle.loads(pickle.dumps(value)) == copy.deepcopy(value) == value
    assert hash(copy.deepcopy(value)) == hash(value)
    with pytest.raises(AttributeError):
        value.length = 3


def test_arrays_are_copied_and_read_only():
    a = np.array([1.0, 2])
    model = cc.Langmuir(a, 1)
    a[0] = 5
    assert model.a[0] == 1
    for array in (model.a, LAB.plates, LAB.dispersion, BASE.inlet.values):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_replace_holds_what_was_given():
    assert BASE.replace(length=2).column.plates == 500
    by_dispersion = BASE.replace(dispersion=0.01, phase_ratio=1).replace(length=2).column
    assert (by_dispersion.dispersion, by_dispersion.plates, by_dispersion.porosity) == (0.01, 100, 0.5)
    assert BASE.replace(n=0.5, isotherm=cc.isotherms.Toth(1, 1, 1)).isotherm.n == 0.5
    with pytest.raises(cc.InputError, match="Did you mean 'plates'"):
        BASE.replace(plate=3)


def test_a_lab_column_remembers_its_flow():
    problem, v = PAIR.replace(column=LAB), 2 / (np.pi * 0.25 * 0.5)
    changes = [{}, {"porosity": 0.25}, {"phase_ratio": 3}, {"flow_ml_min": 4}, {"length": 3}, {"velocity": 1}]
    assert [problem.replace(**each).column.velocity for each in changes] == pytest.approx(
        [v, 2 * v, 2 * v, 2 * v, v, 1]
    )
    assert problem.replace(length=3).column.length_mm == 30


def test_an_inlet_is_zero_before_linear_between_and_held_after():
    inlet = cc.Inlet([1, 3, 3], [2, 4, 1])
    assert inlet([0.5, 1, 2, 3, 9])[:, 0].tolist() == [0, 2, 3, 1, 1]
    assert inlet.integral([0.5, 2, 5])[:, 0].tolist() == [0, 2.5, 8]
    pulse, t = cc.Inlet.pulse(5, 2, start=0.5), np.linspace(0, 5, 41)
    assert (inlet + pulse)(t) == pytest.approx(inlet(t) + pulse(t))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cc.Column(length=1, velocity=1, plates=5), "porosity and phase_ratio"),
        (lambda: BASE.replace(length="1"), "not numeric"),
        (lambda: BASE.replace(velocity=[1, 2]), r"velocity has the shape \(2,\); give one number"),
        (lambda: BASE.replace(velocity=0), "velocity=0"),
        (lambda: BASE.replace(plates=-1), "plates=-1.0 is past the limit"),
        (lambda: BASE.replace(plates=[1, 2]), "plates or dispersion has 2"),
        (lambda: BASE.replace(boundary="Dirichlet"), "Did you mean 'dirichlet'"),
        (lambda: PAIR.replace(names=["A", "A"]), "give 2 different strings"),
        (lambda: BASE.replace(initial=lambda x: x[1:]), "initial gave the shape"),
        (lambda: BASE.replace(initial=lambda x: 1 if x > 0 else 0), "initial failed on an array.*NumPy"),
        (lambda: BASE.replace(initial=lambda x: x - 0.5), "initial holds -0.5"),
        (lambda: BASE.replace(inlet=cc.Inlet.pulse(1e-200, 1)), "choose units within"),
        (lambda: cc.Inlet([1, 0], [1, 1]), "times falls from 1 to 0"),
        (lambda: cc.Inlet([0, 1], [1]), "one row of values for each time"),
        (lambda: cc.Inlet([0, 1], [1, -1]), "values holds -1.*baseline"),
        (lambda: cc.Inlet.pulse([], 1), "duration=1 at start=0 is empty"),
        (lambda: cc.Inlet.program([(1, 1), (2, 0)]), r"Inlet.program\(\*steps\)"),
        (lambda: BASE.inlet + PAIR.inlet, "cannot be added"),
        (lambda: cc.DG(2.5, 3), "elements=2.5 is not a whole number"),
        (lambda: cc.MMOCAA(5, 5, eta=1), "eta=1 is too large"),
        (lambda: cc.solve(BASE, cc.DG(4, 2), tol=1e-3), "one of the two"),
        (lambda: cc.solve(BASE, "DG"), "^method='DG'"),
        (lambda: cc.solve(BASE, profiles=[8]), "^profiles.*t_end"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


@pytest.fixture(scope="module")
def solution():
    problem = PAIR.replace(initial=[0.2, 0], plates=30, t_end=2, names=["$x", "<b>"])
    return cc.solve(problem, cc.DG(6, 4), profiles=[1, 0], progress=True)


def test_the_outlet_outside_the_run(solution):
    assert solution.outlet(-1).tolist() == [[0.2, 0]] and solution.outlet([]).shape == (0, 2)
    with pytest.raises(cc.InputError, match="later t_end"):
        solution.outlet([2.001])
    with pytest.raises(cc.InputError, match=r"profiles=\[0.5\]"):
        solution.profile(0.5)


def test_a_value_does_not_depend_on_the_other_times_asked_for(solution):
    times = np.random.default_rng(0).uniform(0, 2, 30)
    assert solution.outlet(times).tolist() == [solution.outlet(t)[0].tolist() for t in times]


def test_a_solution_describes_itself_and_keeps_names_as_text(solution):
    assert solution.to_frame([1, 2]).columns.tolist() == ["time", "$x", "<b>"]
    assert "&lt;b&gt;" in solution._repr_html_() and "DG(elements=6, degree=4)" in repr(solution)
    ax = solution.plot()
    ax.figure.canvas.draw()
    assert [text.get_text().split()[0] for text in ax.get_legend().texts] == [r"\$x", "<b>"]
    assert solution.error_estimate is None and solution.shocks is None and solution.seconds > 0


@pytest.mark.parametrize("method", [cc.MMOCAA(5, 9), cc.FiniteVolume(5), cc.DG(2, 4), cc.Exact()], ids=repr)
def test_a_solution_can_be_sent_to_another_process(method):
    solution = cc.solve(BASE.replace(b=0, t_end=1, plates=5), method)
    assert pickle.loads(pickle.dumps(solution)).mass_through().tolist() == solution.mass_through().tolist()


@pytest.mark.parametrize("method", [None, *METHODS], ids=repr)
@pytest.mark.parametrize("dispersion", [0, 0.01])
def test_an_empty_run_gives_zeros(method, dispersion):
    ideal = isinstance(method, cc.LaxWendroff | cc.Exact)
    solution = cc.solve(BASE.replace(inlet=cc.Inlet([0], [0]), dispersion=dispersion * (not ideal), t_end=1), method)
    assert solution.outlet().max() < 1e-25 and solution.mass_error == 0


def test_inlets_can_be_summed():
    pulses = [cc.Inlet.pulse(1, 1), cc.Inlet.pulse(2, 1, start=2)]
    assert sum(pulses) == pulses[0] + pulses[1]


def test_equal_values_have_one_hash():
    problems = {BASE.replace(inlet=cc.Inlet.pulse([1, zero], 1, start=zero), b=zero) for zero in (0.0, -0.0)}
    assert len(problems) == 1 and hash(BASE) != hash(BASE.replace(b=2))
