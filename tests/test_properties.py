"""Properties that hold whatever the numbers. docs/methods.md lists which hold for which method."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chromcore as cc

from .cases import BASE

pytestmark = pytest.mark.compiled
TOL = 1e-3
#: name: the method, whether its column is ideal, and how closely an invariance holds
METHODS = {
    "tol": (None, False, 2 * TOL),
    "Exact": (None, True, 2 * TOL),
    "DG": (cc.DG(16, 4), False, 1e-6),
    "FiniteVolume": (cc.FiniteVolume(30), False, 1e-6),
    "upwind": (cc.FiniteVolume(30, "upwind"), False, 1e-6),
    "MMOCAA": (cc.MMOCAA(30, 200, adjust="none"), False, 1e-6),
}


def methods(*names):
    return pytest.mark.parametrize("name", names or METHODS)


def between(low, high, count=None):
    one = st.floats(low, high)
    return one if count is None else st.lists(one, min_size=count, max_size=count).map(np.array)


@st.composite
def problems(draw, components=(1, 3)):
    m = draw(st.integers(*components))
    a, b, feed = (draw(between(low, high, m)) for low, high in ((0.3, 3), (0.05, 1), (0.1, 2)))
    inlet = cc.Inlet.pulse(feed, draw(between(0.05, 1)))
    return BASE.replace(a=a, b=b, inlet=inlet, plates=draw(between(20, 200)), t_end=10)


def run(name, problem):
    method, ideal, _ = METHODS[name]
    return cc.solve(problem.replace(dispersion=0) if ideal else problem, method, tol=None if method else TOL)


def outlet(name, problem, start=0):
    return run(name, problem).outlet(start + (problem.t_end - start) * (np.arange(20_000) + 0.37) / 20_000)


def assert_same(name, first, second):
    assert (np.abs(first - second).sum(axis=0) <= METHODS[name][2] * np.abs(second).sum(axis=0)).all()


@methods("tol", "Exact", "DG", "FiniteVolume")
@given(problems())
def test_mass_is_kept(name, problem):
    solution = run(name, problem.replace(t_end=25))
    t = solution.dense_times()
    assert solution.mass_error < (TOL if name == "Exact" else 1e-10)
    assert np.trapezoid(solution.outlet(t), t, axis=0) == pytest.approx(problem.inlet.integral(25)[0], rel=TOL)


@methods()
@given(problems(), between(-9, 9, 3))
def test_units_do_not_matter(name, problem, exponents):
    amount, time, length = 10**exponents
    inlet = cc.Inlet(problem.inlet.times * time, problem.inlet.values * amount)
    scaled = problem.replace(
        inlet=inlet, b=problem.isotherm.b / amount, length=length, velocity=length / time, t_end=10 * time
    )
    assert_same(name, outlet(name, scaled) / amount, outlet(name, problem))


@methods()
@given(problems((2, 3)))
def test_the_order_of_components_does_not_matter(name, problem):
    inlet = cc.Inlet(problem.inlet.times, problem.inlet.values[:, ::-1])
    turned = problem.replace(a=problem.isotherm.a[::-1], b=problem.isotherm.b[::-1], inlet=inlet)
    assert_same(name, outlet(name, turned)[:, ::-1], outlet(name, problem))


@methods("tol", "Exact", "DG")
@given(problems(), between(0.01, 1000))
def test_a_shift_in_time_does_not_matter(name, problem, shift):
    later = problem.replace(inlet=cc.Inlet(problem.inlet.times + shift, problem.inlet.values), t_end=10 + shift)
    assert_same(name, outlet(name, later, start=shift), outlet(name, problem))


@methods("tol", "Exact", "MMOCAA")
@given(problems((1, 2)))
def test_splitting_a_component_changes_nothing(name, problem):
    picks, shares = [*range(problem.components), 0], np.ones(problem.components + 1)
    shares[[0, -1]] = 0.5
    inlet = cc.Inlet(problem.inlet.times, problem.inlet.values[:, picks] * shares)
    split = problem.replace(a=problem.isotherm.a[picks], b=problem.isotherm.b[picks], inlet=inlet)
    assert_same(name, outlet(name, split), outlet(name, problem)[:, picks] * shares)


@methods("tol", "Exact", "MMOCAA")
@given(problems((1, 1)), between(0.1, 2, 3))
def test_linear_problems_superpose(name, problem, ramp):
    problem, other = problem.replace(b=0), cc.Inlet(np.cumsum(ramp), [0, 1, 0])
    parts = outlet(name, problem) + outlet(name, problem.replace(inlet=other))
    assert_same(name, outlet(name, problem.replace(inlet=problem.inlet + other)), parts)


@settings(max_examples=250)
@given(
    st.sampled_from([cc.DG(5, 2), cc.DG(9, 4), cc.FiniteVolume(9), cc.LaxWendroff(9, 99, "printed"), cc.Exact()])
    | st.builds(
        cc.MMOCAA,
        st.just(9),
        st.sampled_from([3, 40]),
        st.sampled_from(["secant", "lagged"]),
        st.sampled_from(["switch", "blend"]),
    ),
    st.sampled_from(["Toth", "Sips", "Moreau", "AntiLangmuir", "Langmuir"]),
    between(-3, 3, 4),
    st.integers(1, 2),
    st.sampled_from([0, 1e-6, 1e-2, 0.3]),
    st.sampled_from(["danckwerts", "dirichlet"]),
)
def test_a_run_gives_finite_numbers_or_one_of_our_errors(method, name, exponents, m, dispersion, boundary):
    a, b, feed, duration = 10**exponents
    extra = [] if "Langmuir" in name else [3 ** (exponents.sum() / 8)]
    with contextlib.suppress(cc.InputError, cc.SolverError):
        isotherm, inlet = (
            getattr(cc.isotherms, name)(a * np.arange(1, m + 1), b, *extra),
            cc.Inlet.pulse([feed] * m, duration),
        )
        solution = cc.solve(
            BASE.replace(isotherm=isotherm, inlet=inlet, dispersion=dispersion, boundary=boundary), method, profiles=[1]
        )
        for numbers in (solution.outlet(), solution.profile(1), solution.mass_through(), solution.mass_error):
            assert np.isfinite(numbers).all()
