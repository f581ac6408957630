"""Each kernel against its plain NumPy twin. Small enough to run with compilation off too."""

from pathlib import Path

import nbformat
import numpy as np
import pytest

import chromcore as cc
from chromcore.dg.output import SmoothSolution, clip_and_redistribute, within_bounds
from chromcore.dg.refine import difference
from chromcore.stepping.driver import Record
from tests import twins
from tests.cases import BASE, PAIR
from tests.marks import first_few

RAMPED = cc.Inlet([0, 0.3, 0.6, 0.6], [[1, 0.2], [1, 0.5], [0.3, 0.5], [0, 0]])
BOTH_INLETS = pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])


@pytest.fixture(scope="module")
def chapter():
    """What the cells of the notebook `the_scheme` define."""
    names = {"__name__": "the_scheme"}
    for cell in nbformat.read(Path(__file__).parents[2] / "notebooks" / "the_scheme.ipynb", 4).cells:
        if "scheme" in cell.metadata.get("tags", ()):
            exec(cell.source, names)
    return names


@BOTH_INLETS
@pytest.mark.parametrize("problem", [BASE, PAIR], ids=["one", "two"])
@pytest.mark.parametrize(
    "method",
    [
        cc.MMOCAA(12, 40),
        cc.MMOCAA(12, 11, adjust="none"),
        cc.MMOCAA(12, 90, adjust="blend", eta=0.3),
        cc.MMOCAA(12, 40, jacobian="lagged"),
        cc.MMOCAA(12, 30, form="galerkin", adjust="none"),
    ],
    ids=repr,
)
def test_mmocaa(chapter, problem, method, boundary):
    problem = problem.replace(plates=20, t_end=3, boundary=boundary)
    twin = chapter["paper_scheme"](**method.arguments | {"adjust": chapter.get(method.adjust)})
    assert cc.solve(problem, method).outlet() == pytest.approx(cc.solve(problem, twin).outlet(), abs=1e-7)


@pytest.mark.parametrize("form", ["printed", "corrected", "conservative"])
def test_lax_wendroff(form):
    problem, method = BASE.replace(dispersion=0, t_end=4), cc.LaxWendroff(20, 100, form)
    assert cc.solve(problem, method).outlet() == pytest.approx(twins.lax_wendroff(problem, method), abs=1e-9)


@BOTH_INLETS
@pytest.mark.parametrize("limiter", twins.LIMITERS)
def test_finite_volume(limiter, boundary):
    problem, method = (PAIR.replace(inlet=RAMPED, plates=50, t_end=3, boundary=boundary), cc.FiniteVolume(12, limiter))
    solution = cc.solve(problem, method)
    assert solution.outlet() == pytest.approx(twins.finite_volume(problem, method, solution.t), abs=1e-9)
    assert solution.mass_error < 1e-12


@BOTH_INLETS
@pytest.mark.parametrize(
    "method",
    first_few(
        4,
        [
            cc.DG(19, 1),
            cc.DG(3, 4),
            cc.RecoveryDG(3, 4),
            cc.RecoveryDG(10, 4, 2),
            cc.DG(8, 2),
            cc.RecoveryDG(19, 1),
            cc.RecoveryDG(8, 2),
            cc.RecoveryDG(20, 1, 5),
        ],
    ),
    ids=repr,
)
def test_dg(method, boundary):
    problem = PAIR.replace(inlet=RAMPED, plates=40, t_end=2.2, boundary=boundary)
    solution = cc.solve(problem, method, profiles=[2.2])
    expected = twins.dg(problem, method, solution.t, solution.mesh.widths)
    around = np.pad(solution.t, 1, "edge")
    clip_and_redistribute(around[2:] - around[:-2], expected, np.zeros(2))
    assert solution.outlet() == pytest.approx(expected, abs=1e-9)
    assert solution.mass_error < 1e-13
    assert solution.mass_through()[-1] == pytest.approx(np.trapezoid(expected, solution.t, axis=0), abs=1e-3)


@BOTH_INLETS
@pytest.mark.parametrize("degree", first_few(1, [4, 1, 2]))
@pytest.mark.parametrize("elements", [1, 2, 7, 9])
def test_recovery_is_stable_where_the_ends_are_stiffest(elements, degree, boundary):
    """With little dispersion Fourier modes set the step, and with much the column's ends. One element has both."""
    for cell_peclet in (0.5, 8, 1000):
        problem = PAIR.replace(a=0, b=0, plates=cell_peclet * elements / 2, t_end=2, boundary=boundary)
        outlet = cc.solve(problem, cc.RecoveryDG(elements, degree)).unrepaired
        assert np.abs(outlet).max() < 2 * problem.setup.typical.max()


def test_recovery_takes_far_fewer_steps_for_the_same_curve():
    problem = PAIR.replace(plates=60, t_end=4)
    local, recovered = (cc.solve(problem, kind(16, 4)) for kind in (cc.DG, cc.RecoveryDG))
    assert recovered.steps < local.steps / 3 and difference(recovered, local) < 1e-4


def test_the_positivity_fix_keeps_the_mass():
    weights, values = np.array([1.0, 2, 1, 4]), np.array([[1.0], [-1], [0.5], [1]])
    clip_and_redistribute(weights, values, np.zeros(1))
    assert values[:, 0].tolist() == [1, 0, 0, 0.625]


def through_points(problem, t, outlet):
    unused = dict.fromkeys(Record._fields) | {"profiles": {}}
    return SmoothSolution(Record(**unused | {"setup": problem.setup, "t": t, "outlet": outlet[:, None]}), None, [])


def test_interpolation_is_exact_for_quintics_on_uneven_steps():
    t = np.sort(np.append(np.linspace(0, 7, 30) ** 2 / 7, [3, 3 + 1e-13]))
    quintic = np.polynomial.Polynomial([50, 1, -2, 0.5, 0.1, 0.01])
    solution = through_points(BASE.replace(inlet=cc.Inlet.pulse(1000, 7)), t, quintic(t))
    times = np.random.default_rng(0).uniform(0, 7, 200)
    assert solution.outlet(times)[:, 0] == pytest.approx(quintic(times), rel=1e-11)


@pytest.mark.compiled
def test_a_lax_wendroff_run_that_blows_up_is_not_returned():
    problem = BASE.replace(dispersion=0, isotherm=cc.isotherms.Freundlich(2, 0.5), inlet=cc.Inlet([0], [1]), t_end=8)
    with pytest.raises(cc.SolverError, match="blew up"):
        cc.solve(problem, cc.LaxWendroff(100, 320, "corrected"))


def test_a_nan_is_never_repaired_into_a_zero():
    t = np.linspace(0, 7, 9)
    with pytest.raises(cc.SolverError, match="NaN"):
        through_points(BASE, t, np.where(t == t[4], np.nan, t))
    with pytest.raises(cc.SolverError, match="NaN"):
        within_bounds(BASE.setup, np.ones(2), np.array([[1], [np.nan]]))


def test_flux_mmoc_carries_a_parabola_exactly():
    problem = BASE.replace(a=0, dispersion=0, inlet=cc.Inlet([0], [0]), initial=lambda x: x * (1 - x), t_end=0.065)
    solution = cc.solve(problem, cc.FluxMMOC(20, 1), profiles=[0.065])
    feet = solution.x - 0.065
    assert solution.profile(0.065)[4:-2, 0] == pytest.approx((feet * (1 - feet) - 0.05**2 / 12)[4:-2], abs=1e-7)


@BOTH_INLETS
def test_implicit_and_explicit_steps_share_their_grid(boundary):
    problem = PAIR.replace(inlet=RAMPED, plates=10, t_end=1, boundary=boundary, initial=0.2)
    implicit, explicit = cc.solve(problem, cc.ImplicitDG(3, 1, time_tol=1e-6)), cc.solve(problem, cc.DG(3, 1))
    assert implicit.outlet(1) == pytest.approx(explicit.outlet(1), abs=2e-4) and implicit.mass_error < 1e-13
    assert implicit.steps < 110  # a wrong coefficient costs the order, and so many steps
