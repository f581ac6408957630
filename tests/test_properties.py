"""Properties that hold whatever the numbers. docs/methods.md lists which hold for which method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import chromcore as cc

from .cases import BASE
from .marks import first_few

pytestmark = pytest.mark.compiled
TOL = 1e-3
#: name: the method, whether its column is ideal, and how closely an invariance holds
METHODS = {
    "tol": (None, False, 2 * TOL),
    "Exact": (None, True, 2 * TOL),
    "DG": (cc.DG(16, 4), False, 1e-6),
    "RecoveryDG": (cc.RecoveryDG(16, 4), False, 1e-6),
    "ImplicitDG": (cc.ImplicitDG(16, 4, time_tol=1e-6), False, 1e-4),
    "FluxMMOC": (cc.FluxMMOC(30, 200), False, 1e-6),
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


@methods("tol", "Exact", "DG", "RecoveryDG", "ImplicitDG", "FiniteVolume", "FluxMMOC")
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


@methods("tol", "Exact", "DG", "RecoveryDG")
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


def wild_run(seed):
    """Whether a coarse method on a problem of any scale gave a solution, which must then be finite."""
    rng = np.random.default_rng(seed)
    options = rng.choice([3, 40]), str(rng.choice(["secant", "lagged"])), str(rng.choice(["switch", "blend"]))
    general = [
        cc.DG(5, 1),
        cc.DG(9, 4),
        cc.ImplicitDG(9, 3),
        cc.FiniteVolume(9),
        cc.FluxMMOC(9, 40),
        cc.MMOCAA(9, *options),
    ]
    method, m, dispersion = general[seed % 6], rng.integers(1, 3), rng.choice([0, 1e-6, 1e-2, 0.3])
    if seed % 10 == 0:
        method, m, dispersion = (cc.LaxWendroff(9, 99, "printed") if seed % 20 else cc.Exact()), 1, 0
    (a, b, feed, duration), name = 10 ** rng.uniform(-3, 3, 4), rng.choice(["Toth", "Sips", "Moreau", "Langmuir"])
    isotherm = getattr(cc.isotherms, name)(
        a * np.arange(1, m + 1), b, *([] if name == "Langmuir" else [3 ** rng.uniform(-1, 1)])
    )
    changes = {"dispersion": dispersion, "boundary": str(rng.choice(["danckwerts", "dirichlet"]))}
    try:
        solution = cc.solve(
            BASE.replace(isotherm=isotherm, inlet=cc.Inlet.pulse([feed] * m, duration), **changes), method, profiles=[1]
        )
    except (cc.InputError, cc.SolverError):
        return False
    for numbers in (solution.outlet(), solution.profile(1), solution.mass_through(), solution.mass_error):
        assert np.isfinite(numbers).all()
    return True


@pytest.mark.filterwarnings("ignore:On an isotherm with an inflection")
@pytest.mark.parametrize("count", first_few(1, [60, 250]))
def test_a_run_gives_finite_numbers_or_seldom_one_of_our_errors(count):
    assert np.mean([wild_run(seed) for seed in range(count)]) > 0.9
