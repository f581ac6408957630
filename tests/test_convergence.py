"""Orders of convergence, and the limits that the schemes converge to."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import chromcore as cc
from chromcore.compendium.examples import example
from tests.marks import in_study

from .cases import BASE, PAIR, SMOOTH, distance, hump, moments, orders

pytestmark = pytest.mark.compiled
IDEAL = SMOOTH.replace(dispersion=0, b=0)
TRIPLE = BASE.replace(isotherm=cc.Langmuir([0.5, 1, 2], [0.2, 0.5, 1]), inlet=cc.Inlet.pulse([1, 2, 0.5], 0.2))


def drifting_gaussian(problem, x):
    """The hump under the linear model, far from both ends."""
    slowness = 1 + problem.column.phase_ratio * problem.isotherm.a
    width = np.sqrt(0.07**2 + 4 * problem.column.dispersion * problem.t_end / slowness)
    return 0.07 / width * hump(0.4 + (x - 0.4 - problem.t_end / slowness) * 0.07 / width)


def profile_error(problem, method):
    solution = cc.solve(problem, method, profiles=[problem.t_end])
    return np.abs(solution.profile(problem.t_end)[:, 0] - drifting_gaussian(problem, solution.x)).mean()


@pytest.mark.parametrize(
    "problem, method, order",
    [
        (SMOOTH.replace(b=0), lambda n: cc.MMOCAA(n, n, adjust="none"), 1),
        (SMOOTH.replace(b=0), lambda n: cc.MMOCAA(n, n // 4), 1),
        (SMOOTH.replace(b=0), lambda n: cc.MMOCAA(n, n, adjust="blend", form="galerkin"), 1),
        (IDEAL, lambda n: cc.MMOCAA(n, n, jacobian="lagged"), 1),
        *[(IDEAL, lambda n, f=f: cc.LaxWendroff(n, n, f), 2) for f in ("printed", "corrected", "conservative")],
        (SMOOTH.replace(b=0), lambda n: cc.FiniteVolume(n, "upwind"), 1),
        *[
            (SMOOTH.replace(b=0), lambda n, k=k: cc.FiniteVolume(n, k), 2)
            for k in ("koren", "van_leer", "superbee", "minmod", "mc")
        ],
    ],
)
def test_order_against_a_closed_form(problem, method, order):
    (observed,) = orders([profile_error(problem, method(n)) for n in (800, 1600)])
    assert order - 0.2 < observed < order + (0.2 if order == 1 else 0.9)


@pytest.mark.parametrize("form, order", [("printed", 1), ("corrected", 2), ("conservative", 2)])
def test_the_missing_quarter_costs_lax_wendroff_an_order(form, order):
    problem = SMOOTH.replace(dispersion=0, b=0.02, t_end=2.5)
    runs = (cc.solve(problem, cc.LaxWendroff(n, 6 * n // 5, form)) for n in (3200, 6400))
    errors = [distance(run.outlet(), cc.solve(problem).outlet(run.t)) for run in runs]
    assert orders(errors) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(
    "kind, degree",
    [(cc.DG, 1), (cc.DG, 3), (cc.DG, 4), (cc.RecoveryDG, 4), in_study(cc.DG, 2)]
    + [in_study(cc.RecoveryDG, degree) for degree in (1, 2, 3)],
)
def test_dg_has_the_order_of_its_degree_plus_one(degree, kind):
    errors = [profile_error(SMOOTH.replace(b=0), kind(n, degree)) for n in (32, 64)]
    assert orders(errors) == pytest.approx(degree + 1, abs=0.45)


@pytest.mark.parametrize("degree, gain", [(8, 30), in_study(5, 3)])
def test_higher_degrees_do_better_still(degree, gain):
    fourth, higher = (profile_error(SMOOTH.replace(b=0), cc.DG(16, each)) for each in (4, degree))
    assert fourth > gain * higher


@pytest.mark.study
def test_degree_8_is_ten_times_better_than_degree_5():
    fifth, eighth = (profile_error(SMOOTH.replace(b=0), cc.DG(16, degree)) for degree in (5, 8))
    assert fifth > 10 * eighth


@cache
def converged(number):
    return cc.solve(example(number), tol=1e-7 if number < 3 else 1e-5)


def test_the_examples_give_the_values_of_independent_codes():
    for solution in (converged(1), cc.solve(example(1), cc.Exact())):
        assert solution.outlet([2.2, 2.5, 2.8])[:, 0] == pytest.approx([0.0230713, 0.5125904, 0.9661561], abs=2e-7)
        assert np.ravel(moments(solution)[:2]) == pytest.approx([3, 4], rel=1e-6)
    assert converged(2).outlet([1.5819, 1.8, 2])[:, 0] == pytest.approx([0.56039, 0.311683, 0.149283], rel=1e-5)
    assert np.ravel(moments(converged(2))[:2]) == pytest.approx([0.2, 1.758853], rel=1e-6)
    assert converged(3).outlet([15, 26]).ravel() == pytest.approx([16.18034, 0, 2.09951, 5.11723], abs=2e-5)
    assert np.ravel(moments(converged(3))[:2]) == pytest.approx([120, 120, 19.19451, 22.71102], rel=1e-6)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_examples_give_the_whole_reference_curves(number):
    path = Path(__file__).parents[2] / "shared" / "reference" / f"example_{number}.csv"
    if not path.exists():
        pytest.skip("the reference curves are absent")
    curve = np.loadtxt(path, delimiter=",", skiprows=1)
    assert distance(converged(number).outlet(curve[:, 0]), curve[:, 1:]) < (1e-6 if number < 3 else 1e-5)


@pytest.mark.parametrize("number, nx", [in_study(1, 400), (2, 400), (3, 250)])
@pytest.mark.parametrize("method", [lambda n: cc.MMOCAA(n, 4 * n), cc.FiniteVolume], ids=["MMOCAA", "FV"])
def test_the_paper_s_schemes_converge_to_the_same(number, nx, method):
    runs = (cc.solve(example(number), method(n)) for n in (nx, 4 * nx))
    coarse, fine = (distance(run.outlet(), converged(number).outlet(run.t)) for run in runs)
    assert fine < min(coarse / 2.8, 0.02)


@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
def test_each_scheme_tells_the_two_inlets_apart(boundary):
    problem = BASE.replace(plates=3, b=0, t_end=12, boundary=boundary)
    t = np.linspace(0, 12, 500)
    exact = cc.solve(problem, cc.Exact()).outlet(t)
    for method, limit in ((cc.MMOCAA(200, 12000), 5e-3), (cc.FiniteVolume(40), 2e-3), (cc.DG(12, 4), 1e-5)):
        assert distance(cc.solve(problem, method).outlet(t), exact) < limit, method


@pytest.mark.parametrize("t_end", [0.1, 2.5, 7])
@pytest.mark.parametrize("problem", [BASE, PAIR, TRIPLE], ids=["one", "two", "three"])
def test_mass_is_kept(problem, t_end):
    problem = problem.replace(t_end=t_end, initial=0.05)
    for form in ("difference", "galerkin"):
        assert cc.solve(problem, cc.MMOCAA(60, 250, adjust="blend", form=form)).mass_error < 1e-8
    assert cc.solve(problem, cc.FiniteVolume(60)).mass_error < 1e-12


def test_mass_error_shows_what_a_scheme_loses():
    lagged = cc.solve(example(2), cc.MMOCAA(50, 200, jacobian="lagged", adjust="none"))
    assert lagged.mass_error == pytest.approx(1 - moments(lagged)[0][0] / 0.2, abs=1e-3)
    assert lagged.mass_error > 0.1
    ideal = example(2).replace(dispersion=0)
    printed, corrected, flux = (
        cc.solve(ideal, cc.LaxWendroff(800, 3200, f)) for f in ("printed", "corrected", "conservative")
    )
    assert printed.mass_error > 4 and 0.05 < corrected.mass_error < 0.1 and flux.mass_error < 1e-12
    assert flux.t[np.argmax(flux.outlet() > 0.4)] == pytest.approx(1.505573, abs=3e-3)


@pytest.mark.parametrize("method", [cc.MMOCAA(800, 8000), cc.FiniteVolume(300), cc.DG(24, 4)], ids=repr)
def test_profiles_and_mass_through_agree_with_the_exact_ones(method):
    problem = PAIR.replace(b=0, plates=[20, 40], t_end=2.5, initial=[0.1, 0])
    solution, exact = (cc.solve(problem, m, profiles=[0, 1.003]) for m in (method, cc.Exact()))
    for read in (lambda s: s.profile(0), lambda s: s.profile(1.003), lambda s: s.mass_through()):
        expected = np.column_stack([np.interp(solution.x, exact.x, column) for column in read(exact).T])
        assert read(solution) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("name", ["Langmuir", "BiLangmuir", "AntiLangmuir", "Freundlich"])
def test_agreement_with_cadet(name):
    from .cadet_cases import CASES, FOLDER

    curve = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",")
    assert distance(cc.solve(CASES[name], tol=1e-3).outlet(curve[:, 0]), curve[:, 1:]) < 1e-3
