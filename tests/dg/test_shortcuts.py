"""`RecoveryDG`'s shortcuts and its graded mesh, against the same grid without them and against `Exact`."""

import numpy as np
import pytest

import chromcore as cc
from chromcore import isotherms
from tests.cases import BASE, PAIR, hump
from tests.everyday import analytical_gradient, analytical_isocratic
from tests.marks import first_few, in_study
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled
BOTH_INLETS = pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
NOISE = np.random.default_rng(0).uniform(0, 0.02, 300)


@cc.isotherm
def two_levels(u, a, b):
    """A typed isotherm with two unbound components, one of them first."""
    weakened = a * u[1:-1] * np.exp(-3 * u[-1] - u[0] ** 2)
    return [0, *(weakened / (1 + np.sum(b * weakened))), 0]


def solvent(*steps):
    return cc.Inlet.program(*[(duration, *([0, 0, level] for level in levels)) for duration, *levels in steps])


SOLVENTS = {
    "ramp": solvent((8, 0.1, 0.8)),
    "steps": solvent((2, 0.1), (0.3, 0.9), (3, 0.3), (1, 0.8)),
    "hold and return": solvent((3, 0.1, 0.4), (2, 0.4), (3, 0.4, 0.9), (0.2, 0.9, 0.1)),
    "measured": cc.Inlet(np.linspace(0, 9, 300), np.outer(np.linspace(0.1, 0.8, 300) + NOISE, [0, 0, 1])),
}


def with_and_without(problem, elements, grading=1, **options):
    return [cc.solve(problem, cc.RecoveryDG(elements, 4, grading, tol), **options) for tol in (1e-6, 0)]


@pytest.mark.parametrize(
    "mixing, boundary", [(0, "danckwerts"), (0.2, "dirichlet"), in_study(0, "dirichlet"), in_study(0.2, "danckwerts")]
)
@pytest.mark.parametrize("name", SOLVENTS)
def test_a_solvent_that_is_solved_apart_is_exact_and_keeps_its_mass(name, mixing, boundary):
    inlet, model = SOLVENTS[name] + cc.Inlet.pulse([1, 1, 0], 0.3), isotherms.ModifierLangmuir([20, 60], [1, 3], 6)
    changes = {"inlet": inlet, "initial": [0, 0, 0.05], "mixing": mixing, "boundary": boundary}
    problem = BASE.replace(isotherm=model, plates=100, t_end=10, **changes)
    quick, plain = with_and_without(problem, 40, 2, profiles=[0.5, 4.7])
    assert true_error(quick, plain) < 1e-5 and quick.mass_error < 1e-10
    exact, t = cc.solve(problem.replace(isotherm=isotherms.Linear(0)), cc.Exact()), np.linspace(0, 10, 999)
    assert quick.outlet(t)[:, 2] == pytest.approx(exact.outlet(t)[:, 2], abs=2e-5)
    assert quick.mass_through() == pytest.approx(plain.mass_through(), abs=1e-4)
    for time in (0.5, 4.7):
        assert quick.profile(time) == pytest.approx(plain.profile(time), abs=2e-4)


@pytest.mark.parametrize(
    "problem",
    [
        PAIR.replace(a=[0.2, 9], t_end=18),
        PAIR.replace(initial=[0.3, 0], inlet=cc.Inlet([0], [[0.3, 0]]) + cc.Inlet.pulse([0, 1], 0.2, start=0.5)),
        PAIR.replace(initial=lambda x: np.column_stack([x < 0.5, hump(x)]), inlet=cc.Inlet([0], [[1, 0]])),
        PAIR.replace(isotherm=isotherms.Toth([1, 3], 1, 0.6), inlet=PAIR.inlet + cc.Inlet.pulse([1, 0], 0.1, start=3)),
        PAIR.replace(isotherm=isotherms.IdealAdsorbedSolution([1, 3], [2, 1])),
        PAIR.replace(
            isotherm=two_levels([9, 12, 30], 0.05),
            inlet=cc.Inlet.program((0.2, [0, 1, 1, 1, 0]), (6, [0] * 5, [1, 0, 0, 0, 0.7])),
        ),
    ],
    ids=["far apart", "plateau", "preloaded", "second injection", "implicit formula", "two unbound"],
)
def test_the_shortcuts_change_little(problem):
    quick, plain = with_and_without(problem, 96, profiles=[1.5])
    assert true_error(quick, plain) < 3e-5 and quick.mass_error < 1e-12
    assert quick.profile(1.5) == pytest.approx(plain.profile(1.5), abs=5e-3)


@pytest.mark.parametrize("problem", [analytical_gradient(), analytical_isocratic()], ids=["gradient", "isocratic"])
def test_work_is_done_only_where_the_bands_are(problem):
    quick, plain = with_and_without(problem, 64)
    assert quick.work < plain.work / 4 and quick.steps < plain.steps / 2


@BOTH_INLETS
@pytest.mark.parametrize("degree", first_few(1, [4, 1, 2]))
@pytest.mark.parametrize("elements, grading", [(9, 4), (16, 1.5), (16, 300), (24, 1e4), (23, 16), (32, 64)])
def test_a_change_of_width_is_stable(elements, grading, degree, boundary):
    for plates in (5, 300, 1e6):
        problem = BASE.replace(a=0.1, b=0, plates=plates * grading**0.5, t_end=min(3 / grading, 1), boundary=boundary)
        solution = cc.solve(problem, cc.RecoveryDG(elements, degree, grading), profiles=[problem.t_end])
        assert solution.profile(problem.t_end).max() <= 1 and np.abs(solution.unrepaired).max() < 2
        assert solution.mass_error < 1e-12


def test_a_short_sample_converges_on_a_graded_mesh():
    problem = BASE.replace(plates=300, b=30, duration=0.002)
    judge = cc.solve(problem, cc.ImplicitDG(96, 4, time_tol=1e-8, grading=100))
    even, graded = (true_error(cc.solve(problem, cc.RecoveryDG(64, 4, grading, 1e-9)), judge) for grading in (1, 16))
    assert graded < even / 5


@pytest.mark.parametrize("options, message", [({"grading": 0.5}, "grading=0.5"), ({"inner_tol": 1}, "inner_tol=1 ")])
def test_misuse_is_named(options, message):
    with pytest.raises(cc.InputError, match=message):
        cc.RecoveryDG(8, 4, **options)
