"""Inputs on which other simulators fail, each also with other numbers. Those on fits and files are with theirs."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from chromcore.base import progress

from .cases import BASE, PAIR, STEP, distance, front_time, moments
from .random_problems import true_error

pytestmark = pytest.mark.compiled
TIMES = np.linspace(0, 7, 3001)


def close(value):
    return pytest.approx(value, rel=3e-4)


def test_no_dispersion():
    solution = cc.solve(BASE.replace(dispersion=0))
    assert solution.shocks[["time", "after"]].to_numpy() == pytest.approx(np.array([[2.850807, 0.348070]]), abs=1e-6)
    assert solution.outlet([4.199])[0, 0] > 0 == solution.outlet([4.2001])[0, 0]


@pytest.mark.parametrize("plates, b, expected", [(10_000, 1, 2.5), (3000, 5, 1.5)])
def test_the_ripples_at_a_steep_front_hold_less_mass_than_tol(plates, b, expected):
    solution = cc.solve(BASE.replace(inlet=STEP, plates=plates, b=b))
    raw = solution.unrepaired[:, 0]  # `outlet` is clipped to the feed's range
    assert np.trapezoid(np.abs(raw - raw.clip(0, 1)), solution.t) < 1e-4 * solution.problem.setup.areas[0]
    assert front_time(solution) == close(expected)


@pytest.mark.parametrize("n, feed", [(0.5, 1), (0.2, 1), (0.7, 30), (1.5, 1)])
def test_an_infinite_slope_at_zero(n, feed):
    problem = BASE.replace(isotherm=isotherms.Freundlich(2, n), inlet=cc.Inlet([0], [feed]), t_end=10)
    for method in (None, cc.MMOCAA(100, 500, adjust="blend"), cc.FiniteVolume(100)):
        expected = pytest.approx(1 + 3 * feed ** (n - 1), rel=1e-2 if isinstance(method, cc.MMOCAA) else 3e-4)
        assert front_time(cc.solve(problem, method), feed) == expected


def test_the_lagged_jacobian_refuses_an_infinite_slope():
    with pytest.raises(cc.InputError, match='infinite slope.*use "secant"'):
        cc.solve(BASE.replace(isotherm=isotherms.Freundlich(2, 0.5)), cc.MMOCAA(50, 200, jacobian="lagged"))


@pytest.mark.parametrize("isotherm", [isotherms.BiLangmuir(2, 1, 0, 0), isotherms.BiLangmuir(0, 0, 2, 1)])
def test_an_empty_site(isotherm):
    assert distance(cc.solve(BASE.replace(isotherm=isotherm)).outlet(TIMES), cc.solve(BASE).outlet(TIMES)) < 1e-8


@pytest.mark.parametrize("spread", [{"plates": 500}, {"dispersion": 0}])
@pytest.mark.parametrize("b", [0, 2])
def test_a_component_that_does_not_bind(spread, b):
    problem = BASE.replace(a=[2, 0], b=[1, b], inlet=cc.Inlet.pulse([1, 1], 0.2), **spread)
    area, mean, _ = moments(cc.solve(problem))
    assert mean[1] == close(1.1) and area == close(0.2)


@pytest.mark.parametrize("initial, area", [(1, 2.5), (3, 5.25), (lambda x: 1.0 * (x < 0.3), 0.75)])
def test_a_loaded_column(initial, area):
    assert moments(cc.solve(BASE.replace(initial=initial, inlet=cc.Inlet([0], [0]))))[0] == close(area)


@pytest.mark.parametrize("start, duration", [(50, 1e-3), (1e5, 1e-4)])
def test_a_short_late_pulse(start, duration):
    early, late = (cc.solve(BASE.replace(inlet=cc.Inlet.pulse(1, duration, t), t_end=t + 7)) for t in (0, start))
    assert np.trapezoid(late.outlet(start + TIMES)[:, 0], TIMES) == close(duration)
    assert distance(late.outlet(start + TIMES), early.outlet(TIMES)) < 1e-4
    assert late.steps < 3 * early.steps and late.outlet(np.linspace(0, start, 99)).max() == 0


@pytest.mark.parametrize("amount, time", [(1e-9, 3600), (1e12, 1e-6)])
def test_other_units(amount, time):
    scaled = BASE.replace(inlet=cc.Inlet.pulse(amount, 0.2 * time), b=1 / amount, velocity=1 / time, t_end=7 * time)
    assert distance(cc.solve(scaled).outlet(TIMES * time) / amount, cc.solve(BASE).outlet(TIMES)) < 1e-6


@pytest.mark.parametrize("a, trace", [(2.5, 1e-6), (1.5, 1e-12)])
def test_a_trace_component(a, trace):
    problem = BASE.replace(a=[2, a], b=[1, 1], inlet=cc.Inlet.pulse([1, trace], 0.2))
    assert distance(cc.solve(problem).outlet(TIMES), cc.solve(problem, cc.DG(200, 5)).outlet(TIMES)) < 1e-4


@pytest.mark.parametrize("a", [1000, 1e6])
def test_strong_retention_costs_no_more(a):
    solution = cc.solve(BASE.replace(a=a, b=0, t_end=2.5 * a))
    assert moments(solution)[1] == close(1.1 + 1.5 * a)
    assert solution.steps < 3 * cc.solve(BASE.replace(b=0)).steps


@pytest.mark.parametrize("plates", [5, 2])
def test_few_plates(plates):
    _, mean, variance = moments(cc.solve(BASE.replace(b=0, plates=plates, t_end=60)))
    peclet = 2 * plates
    assert mean == close(4.1) and variance == close(32 * (peclet - 1 + math.exp(-peclet)) / peclet**2 + 0.04 / 12)


@pytest.mark.parametrize("changes", [{}, {"dispersion": 0}])
def test_a_long_table_as_the_inlet(changes):
    rng = np.random.default_rng(0)
    times = np.concatenate([[0], np.sort(rng.uniform(0, 1, 9998)), [1]])
    values = np.sin(np.pi * times) ** 2 * rng.uniform(0.8, 1.2, 10_000)
    solution = cc.solve(BASE.replace(inlet=cc.Inlet(times, values), t_end=8, **changes))
    assert moments(solution)[0] == close(np.trapezoid(values, times)) and solution.mass_error < 1e-5


def test_ten_components():
    a = np.arange(1, 11)
    solution = cc.solve(BASE.replace(a=a, b=a / 10, inlet=cc.Inlet.pulse(np.ones(10), 0.2), t_end=22))
    assert moments(solution)[0] == close(0.2)


@pytest.mark.parametrize("t_end", [0.5, 1e-9])
def test_an_end_before_anything_elutes(t_end):
    solution = cc.solve(BASE.replace(t_end=t_end))
    assert solution.outlet().max() < 1e-12 and solution.work < 1e7


def test_a_column_from_its_data_sheet():
    column = cc.Column.from_lab(length_mm=250, diameter_mm=4.6, flow_ml_min=1, porosity=0.7, plates=500)
    assert column.dead_time == close(2.9083)
    assert moments(cc.solve(BASE.replace(column=column, b=0, t_end=9)))[1] - 0.1 == close(5.4012)


@pytest.mark.parametrize("b, feed, pole", [(1, 1.2, "1"), (4, 1000, "0.25")])
def test_a_pole_below_the_feed(b, feed, pole):
    with pytest.raises(cc.InputError, match=f"pole at u = {pole}\\."):
        BASE.replace(isotherm=isotherms.AntiLangmuir(2, b), inlet=cc.Inlet.pulse(feed, 0.2))


def test_w_that_falls_as_u_rises():
    with pytest.raises(cc.InputError, match=r"falls as u changes, from u = 0\.6667"):
        BASE.replace(isotherm=cc.isotherm(lambda u: 2 * u - 2 * u**2)())
    linear = cc.isotherm(lambda u, slopes: slopes @ u)
    for slopes in ([[1, 3], [3, 1]], np.diag([-1, -2, 0.1, 0.2]), [[-1, 4, 0], [-4, -1, 0], [0, 0, 0]]):
        with pytest.raises(cc.InputError, match="falls as u changes"):
            BASE.replace(isotherm=linear(slopes), inlet=cc.Inlet.pulse(np.ones(len(slopes)), 0.2))


@pytest.mark.parametrize("method", [None, cc.DG(100, 4), cc.FiniteVolume(200), cc.MMOCAA(200, 800)], ids=repr)
def test_a_formula_that_fails_during_the_run(method):
    from chromcore.compendium.examples import example

    @cc.isotherm
    def short(u, a, b):
        return a * u / (1 + np.sum(b * u)) + 1e-12 * u * np.sqrt(13 - u[0])

    with pytest.raises(cc.SolverError, match=r"t = \d.*x = .*NaN or infinity from u = \(13, "):
        cc.solve(example(3).replace(isotherm=short([0.5, 1], [0.05, 0.1])), method)


@pytest.mark.parametrize(
    "formula, advice",
    [
        (lambda u: u if u[0] > 1 else 2 * u, "branches on a value.*np.where"),
        (lambda u: [min(u[0], 1)], "branches on a value.*np.where"),
        (lambda u: u[u > 1], "by a mask.*np.where"),
        (lambda u: [1 - math.exp(-u[0])], "Write np.exp for math.exp"),
        (lambda u: np.sin(u), "np.sin is not supported"),
        (lambda u: u / (1 + np.max(u)), "np.max is not supported"),
        (lambda u: u + undefined, "NameError: name 'undefined'"),  # noqa: F821
        (lambda u: np.log(u), "pole at u = 0"),
        (lambda u: [u[0], u[0]], "gives q for 2 components"),
    ],
)
def test_a_formula_that_cannot_be_used(formula, advice):
    with pytest.raises(cc.InputError, match=advice):
        BASE.replace(isotherm=cc.isotherm(formula)())


@pytest.mark.parametrize(
    "changes, named",
    [
        ({"porosity": 40}, "^porosity=40 is above 1"),
        ({"a": [1, 2, 3], "inlet": cc.Inlet.pulse([1, 1], 1)}, "a has 3 values"),
        ({"plates": 5, "dispersion": 1}, "only one of plates and dispersion"),
        *[
            ({name: np.nan}, f"^{name}=nan holds NaN")
            for name in ("length", "velocity", "porosity", "plates", "a", "b", "t_end", "initial")
        ],
        ({"initial": lambda x: x * np.nan}, r"^initial.* holds NaN"),
    ],
)
def test_bad_numbers(changes, named):
    with pytest.raises(cc.InputError, match=named):
        BASE.replace(**changes)


def test_requests_past_the_limits():
    with pytest.raises(cc.InputError, match="nx=1000000000 is past the limit"):
        cc.MMOCAA(nx=10**9, nt=10**9)
    with pytest.raises(cc.InputError, match="limit.*1e-10"):
        cc.solve(BASE, tol=1e-30)


def test_lax_wendroff_outside_its_range():
    ideal = BASE.replace(dispersion=0)
    with pytest.raises(cc.InputError, match="nt >= 400"):
        cc.solve(ideal, cc.LaxWendroff(100, 399))
    assert cc.solve(ideal, cc.LaxWendroff(100, 400)).outlet().max() < 1
    for problem in (BASE, ideal.replace(inlet=cc.Inlet.pulse([1, 1], 1))):
        with pytest.raises(cc.InputError, match="one component with dispersion=0; use FiniteVolume"):
            cc.solve(problem, cc.LaxWendroff(100, 1000))


HALF = BASE.replace(porosity=0.5)
S_SHAPED = HALF.replace(isotherm=cc.isotherms.Moreau(2, 1, 30), plates=1000, duration=0.5, t_end=12)
STEEP = HALF.replace(isotherm=cc.isotherms.Moreau(0.4, 0.05, 4000), feed=2)


@pytest.mark.parametrize(
    "problem, tol, times, expected",
    [
        (STEEP.replace(duration=4, t_end=14), 1e-4, [3, 4], [0.01036, 0.01692]),
        (STEEP.replace(duration=2, t_end=12, plates=200), 1e-3, [3, 4], [0.01074, 0.01759]),
        (S_SHAPED, 1e-2, [4], [0.0170]),
    ],
)
def test_coarse_grids_that_agree_on_a_wrong_shock_are_not_believed(problem, tol, times, expected):
    assert cc.solve(problem, tol=tol).outlet(times)[:, 0] == pytest.approx(expected, rel=3e-3)


def test_a_steepening_limiter_on_an_s_shaped_isotherm_names_one_that_converges():
    ideal = S_SHAPED.replace(dispersion=0)
    with pytest.warns(cc.AccuracyWarning, match="minmod"):
        cc.solve(ideal, cc.FiniteVolume(300))
    errors = cc.convergence(ideal, [cc.FiniteVolume(n, "minmod") for n in (300, 1200)])["error"]
    assert errors[1] < min(errors[0] / 3, 0.012)


@pytest.mark.parametrize(
    "method",
    [None, cc.DG(67, 4), cc.ImplicitDG(67, 4), cc.FiniteVolume(333), cc.FluxMMOC(333, 2000), cc.MMOCAA(333, 9000)],
    ids=repr,
)
def test_a_salt_that_is_never_zero_may_stand_in_a_denominator(method):
    model = cc.isotherm(lambda u: [0.05 * u[0] / u[1] ** 4, 0])()
    inlet = cc.Inlet.program((0.2, [0.001, 0.1]), (0.8, [0, 0.1]), (10, [0, 0.1], [0, 1]))
    solution = cc.solve(BASE.replace(isotherm=model, inlet=inlet, plates=300, t_end=14, initial=[0, 0.1]), method)
    area, mean, _ = moments(solution)
    assert (area[0], mean[0]) == pytest.approx((2e-4, 6.5302), rel=3e-4 if method is None else 5e-3)


@pytest.mark.parametrize("method", [cc.FiniteVolume(9), cc.Exact()], ids=repr)
def test_a_solution_cannot_be_changed_through_its_arrays(method):
    solution = cc.solve(BASE.replace(b=0, plates=9), method, profiles=[1])
    views = [
        lambda: solution.t,
        lambda: solution.x,
        solution.outlet,
        solution.mass_through,
        lambda: solution.profile(1),
    ]
    before = [view().copy() for view in views]
    for view in views:
        view()[:] *= 60
    assert all(np.array_equal(view(), old) for view, old in zip(views, before))


def test_exact_meets_the_least_tol():
    problem = BASE.replace(b=0)
    # A stirred volume of no size sends it through a second, independent inversion.
    first, second = (cc.solve(each, cc.Exact(), tol=1e-10) for each in (problem, problem.replace(mixing=1e-14)))
    assert true_error(first, second) < first.error_estimate <= 1e-10


def test_a_component_named_time():
    frame = cc.solve(PAIR.replace(b=0, names=["time", "time_"]), cc.Exact()).to_frame([1])
    assert frame.columns.tolist() == ["time", "time__", "time_"]


@pytest.mark.parametrize("terminal", [False, True])
def test_no_bar_goes_to_a_file_unasked(monkeypatch, capsys, terminal):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cc.solve(BASE, cc.FiniteVolume(5), profiles=[1, 2])
    assert bool(capsys.readouterr().err) == terminal


def test_a_kernel_s_cache_follows_its_helpers_files(tmp_path):
    (tmp_path / "main.py").write_text(
        "from chromcore.compiler.jit import kernel\nfrom part import value\n"
        "@kernel\ndef run():\n    return value()\nprint(run())"
    )
    for number in (1, 22):
        source = f"from chromcore.compiler.jit import inline_kernel\n@inline_kernel\ndef value():\n    return {number}"
        (tmp_path / "part.py").write_text(source)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        output = subprocess.check_output([sys.executable, "-c", "import main"], cwd=tmp_path, env=environment)
        assert int(output) == number


def _column(plates, porosity=0.5):
    return cc.Column(length=1, velocity=1, porosity=porosity, plates=plates)


def test_an_error_that_stands_still_at_a_dirichlet_inlet_is_not_overlooked():
    """From 150 to 264 elements, the third component's error hardly falls."""
    model = cc.Langmuir([0.3164, 1.574, 4.770, 5.187], [0.00376, 0.02089, 0.06822, 0.09597])
    first = cc.Inlet.pulse([1.505, 0.79, 1.481, 5.819], 0.04954)
    second = cc.Inlet.pulse([1.224, 0.3594, 0.007476, 1.056], 0.02478, start=0.3057)
    problem = cc.Problem(_column(1090, 0.6483), model, first + second, 7.267, "dirichlet")
    assert true_error(cc.solve(problem, tol=1e-5), cc.solve(problem, cc.DG(420, 5)), 6001) < 1e-5


def _with_a_step(u, a, b, height, centre, width):
    return a * u / (1 + b * u) + height * (np.tanh((u - centre) / width) + np.tanh(centre / width)) / 2


def test_a_very_short_sample_at_a_dirichlet_inlet_is_resolved():
    """From 7 to 16 elements, the error hardly falls."""
    model = cc.isotherm(_with_a_step)(a=3.818, b=0.2747, height=0.1598, centre=0.08076, width=0.00996)
    inlet = cc.Inlet.pulse(0.1205, 0.01379) + cc.Inlet.pulse(0.06861, 0.0069, start=2.322)
    problem = cc.Problem(_column(13.66, 0.6231), model, inlet, 5.154, "dirichlet")
    assert true_error(cc.solve(problem, tol=1.6e-4), cc.solve(problem, cc.DG(100, 4)), 6001) < 1.6e-4


def test_a_short_load_under_a_gradient_whose_error_rises_before_it_falls():
    @cc.isotherm
    def weakened(u):
        return [_with_a_step(u[0], 12.98, 1.857, 5.281, 0.2036, 0.06101) * np.exp(-5.026 * u[1]), 0]

    inlet = cc.Inlet.program((0.02626, [0.6477, 0.0985]), (3.685, [0, 0.0985], [0, 1]))
    problem = cc.Problem(_column(98.66, 0.6983), weakened(), inlet, 5.711, initial=[0, 0.0985])
    assert true_error(cc.solve(problem, tol=1.7e-4), cc.solve(problem, cc.ImplicitDG(160, 4, time_tol=1e-7))) < 1.7e-4


FOUR_A, FOUR_B = [0.4269, 1.090, 1.232, 1.528], np.array([0.1835, 0.6114, 0.4461, 0.6248])


@pytest.mark.parametrize(
    "column, model, inlet, t_end, tol",
    [
        (
            _column(104.8, 0.4471),
            isotherms.BiLangmuir(FOUR_A, FOUR_B / 5, FOUR_A, FOUR_B),
            cc.Inlet([0, 0.01058, 0.01362], np.outer([0, 1, 0], [9.640, 5.805, 0.1178, 1.623])),
            7.792,
            3e-4,
        ),
        (
            _column(276.1, 0.3777),
            cc.Langmuir([1.920, 5.231], [0.09275, 0.3283]),
            cc.Inlet.pulse([0.1965, 0.1335], 0.01027),
            15.3,
            3e-5,
        ),
        (
            _column(72.66, 0.4536),
            cc.Langmuir([2.204, 2.940], [0.06902, 0.1321]),
            cc.Inlet.pulse([0.1971, 0.6216], 0.01672),
            6.282,
            2e-5,
        ),
        (
            _column(217, 0.5805),
            cc.Langmuir([1.058, 7.241], [2.483, 15.35]),
            cc.Inlet([0, 0.01648, 0.01728], np.outer([0, 1, 0], [0.7682, 0.2021])),
            5.894,
            6e-4,
        ),
    ],
    ids=["four components", "long retention", "few plates", "a triangle"],
)
def test_an_overloaded_injection_far_shorter_than_an_element(column, model, inlet, t_end, tol):
    solution = cc.solve(problem := cc.Problem(column, model, inlet, t_end), tol=tol)
    assert true_error(solution, cc.solve(problem, cc.DG(max(solution.method.elements, 80), 5))) <= tol


def _band(level, centre, width, power):
    return lambda x: np.outer(np.exp(-(np.minimum(np.abs(x - centre) / width, 30) ** power)), level)


@pytest.mark.parametrize(
    "column, model, band, t_end, tol",
    [
        (_column(269.6, 0.7452), isotherms.Toth(0.635, 13.26, 2), _band(0.3085, 0.80114, 0.004439, 20), 1.257, 9.7e-5),
        (
            _column(133.5, 0.7327),
            isotherms.AntiLangmuir([0.1537, 0.2584, 0.4140, 1.686], [0.0408, 0.05016, 0.08118, 0.6130]),
            _band([3.298, 0.9843, 0.1093, 0.1475], 0.44865, 0.0009462, 20),
            3.694,
            6.3e-5,
        ),
        (
            _column(18.34, 0.4773),
            isotherms.Moreau([0.8755, 1.818], [0.00208, 0.00683], 1.141),
            _band([3.570, 0.7606], 0.9793, 0.001335, 2),
            3.348,
            4.7e-3,
        ),
        (
            _column(20.36, 0.6262),
            isotherms.Fowler([0.5515], [36.10], -2.336),
            _band([0.1185], 0.02988, 0.0005289, 2),
            2.085,
            6.3e-4,
        ),
        (
            _column(208.3, 0.6358),
            isotherms.BiLangmuir([0.469], [0.201], [0.469], [15.46]),
            _band([0.9991], 0.17348, 0.0006693, 2),
            1.801,
            9.1e-5,
        ),
    ],
    ids=["a rectangle", "four components", "beside the outlet", "a shift just above tol", "thinner than a layer"],
)
def test_grids_that_agree_by_chance_on_a_narrow_initial_band_are_not_believed(column, model, band, t_end, tol):
    problem = cc.Problem(column, model, cc.Inlet.pulse(np.zeros(np.size(model.a)), 1), t_end, initial=band)
    solution = cc.solve(problem, tol=tol)
    assert true_error(solution, cc.solve(problem, cc.ImplicitDG(400, 4, time_tol=tol / 100))) < tol


def test_an_initial_band_between_the_knots_keeps_its_mass():
    problem = cc.Problem(
        _column(100), cc.Langmuir(2, 0), cc.Inlet.pulse(0, 1), 5, initial=lambda x: 1.0 * (abs(x - 0.7003) < 1e-4)
    )
    assert problem.setup.amounts == pytest.approx(3 * 2e-4, rel=1e-6)


def test_a_run_that_ends_in_the_middle_of_a_front_meets_tol():
    problem = cc.Problem(_column(2000), cc.Langmuir(2, 1), cc.Inlet([0], [1]), t_end=2)
    assert true_error(cc.solve(problem), cc.solve(problem, cc.RecoveryDG(700, 4)), 200_001) < 0.7e-4


def test_a_small_pulse_on_a_plateau_leaves_no_offset():
    inlet, t = cc.Inlet([0], [1]) + cc.Inlet.pulse(1e-6, 0.02, start=0.5), np.linspace(0, 3, 20_001)
    outlet = cc.solve(cc.Problem(_column(2000), cc.Langmuir(2, 1), inlet, 3, initial=1)).outlet(t)[:, 0]
    assert np.trapezoid(outlet - 1, t) == pytest.approx(2e-8, rel=1e-2)


@pytest.mark.parametrize("kink", [1, 1.01])
def test_a_kink_that_only_overshoots_reach_does_not_spoil_tol(kink):
    linear = cc.Problem(_column(1000), isotherms.Linear(2), cc.Inlet.pulse(1, 1), 7)
    capped = linear.replace(isotherm=cc.isotherm(lambda u, kink: 2 * np.minimum(u, kink))(kink))
    assert true_error(cc.solve(capped, tol=1e-3), cc.solve(linear, cc.Exact())) < 1e-3


def test_shells_that_agree_on_an_empty_outlet_are_not_believed():
    slow = cc.Particles(0.01, 0.5, film_transfer=1, pore_diffusion=1e-7)
    problem = cc.Problem(_column(200), isotherms.Linear(1000), cc.Inlet.pulse(1, 0.2), 6, transfer=slow)
    with pytest.warns(cc.AccuracyWarning, match="limit of 64 shells"):
        solution = cc.solve(problem, tol=1e-2)
    assert true_error(solution, cc.solve(problem, cc.Exact())) < min(solution.error_estimate, 0.2)


@pytest.mark.filterwarnings("error")
def test_a_modifier_that_binds_is_no_inflection():
    model = cc.isotherm(modifier=True)(lambda u: [50 * np.exp(-8 * u[1]) * u[0] / (1 + u[0]), 2 * u[1] / (1 + u[1])])
    gradient = cc.Inlet.program((0.2, [1, 0]), (3, [0, 0], [0, 1]), (5, [0, 1]))
    problem = cc.Problem(_column(100), model(), gradient, 8)
    assert true_error(cc.solve(problem, tol=1e-3), cc.solve(problem, cc.ImplicitDG(200, 4))) < 1e-3
