"""Mass transfer and the implicit engine, against closed forms, `Exact` and reference curves."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import chromcore as cc
from chromcore.solve import relative_error
from tests.cases import BASE, PAIR, STEP, front_time, moments
from tests.course import COURSE
from tests.everyday import EVERYDAY
from tests.marks import first_few, in_study
from tests.random_isotherms import random_transfer_case
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled
REFERENCES = Path(__file__).parents[3] / "shared" / "reference"
LINEAR = PAIR.replace(b=0, plates=100, t_end=25)
TRANSFERS = [
    cc.LinearDrivingForce([30, 8]),
    cc.Particles(0.01, [0.5, 0.3], [0.1, 0.2]),
    cc.Particles([0.01, 0.02], 0.5, 0.2, [1e-3, 2e-3]),
    cc.Particles(0.01, 0.5, 0.2, [0, 1e-3], surface_diffusion=[1e-3, 2e-4]),
]
every_transfer = pytest.mark.parametrize("transfer", TRANSFERS, ids=["driving force", "film", "pores", "surface"])


def retention_and_lag(problem):
    transfer, a, ratio = problem.transfer, problem.isotherm.a, problem.column.phase_ratio
    if isinstance(transfer, cc.LinearDrivingForce):
        return ratio * a, 1 / transfer.mass_transfer
    porosity, radius = transfer.particle_porosity, transfer.particle_radius
    held = porosity + (1 - porosity) * a
    inside = 0
    if transfer.pore_diffusion is not None:
        inside = radius**2 / 15 / (porosity * transfer.pore_diffusion + (1 - porosity) * a * transfer.surface_diffusion)
    return ratio * held, held * (radius / (3 * transfer.film_transfer) + inside)


@every_transfer
@pytest.mark.parametrize("method", [None, cc.Exact()], ids=repr)
def test_the_mean_and_the_variance_are_the_closed_form_s(transfer, method):
    problem = LINEAR.replace(transfer=transfer)
    (retention, lag), peclet = retention_and_lag(problem), 200
    solution = cc.solve(problem, method, tol=1e-7)
    area, mean, variance = moments(solution)
    assert area == pytest.approx([0.2, 0.1], rel=1e-6) and mean == pytest.approx(1 + retention + 0.1, rel=1e-6)
    dispersive = (1 + retention) ** 2 * (2 / peclet - 2 / peclet**2)
    assert variance == pytest.approx(dispersive + 2 * retention * lag + 0.2**2 / 12, rel=1e-4)
    assert solution.mass_error < 1e-9


@every_transfer
@pytest.mark.parametrize("boundary, mixing", [in_study("danckwerts", 0), ("dirichlet", 0.1)])
def test_the_grid_agrees_with_exact_inside_too(transfer, boundary, mixing):
    ramp = cc.Inlet.program((0.5, [1, 0]), (1, [0, 0], [0.5, 1]))
    problem = LINEAR.replace(transfer=transfer, boundary=boundary, mixing=mixing, initial=[0.2, 0], inlet=ramp, t_end=4)
    exact, grid = (cc.solve(problem, method, tol=1e-6, profiles=[2]) for method in (cc.Exact(), None))
    assert true_error(grid, exact) < 1e-6 and max(grid.mass_error, exact.mass_error) < 1e-9
    for ours, theirs in ((grid.profile(2), exact.profile(2)), (grid.mass_through(), exact.mass_through())):
        between = np.column_stack([np.interp(grid.x, exact.x, column) for column in theirs.T])
        assert ours == pytest.approx(between, abs=1e-3)


def test_fast_transfer_is_equilibrium_and_none_is_no_retention():
    fast = cc.solve(PAIR.replace(transfer=cc.LinearDrivingForce(1e9)), cc.ImplicitDG(80, 4))
    assert relative_error(fast, cc.solve(PAIR)) < 2e-4
    none = cc.solve(PAIR.replace(transfer=cc.LinearDrivingForce(0)))
    assert relative_error(none, cc.solve(PAIR.replace(a=0, b=0), cc.Exact())) < 1e-4
    beads = cc.solve(PAIR.replace(transfer=cc.Particles(1e-3, 0.5, 1e4, 1e2), t_end=9), cc.ImplicitDG(80, 4, 3))
    whole = PAIR.replace(isotherm=cc.isotherms.BiLangmuir([0.5, 1], [0.5, 1], 0.5, 0), t_end=9)
    assert relative_error(beads, cc.solve(whole)) < 2e-4


def test_a_solute_that_cannot_diffuse_stays_outside_the_particles():
    column = cc.Column(length=0.1, velocity=1e-3, porosity=0.37, dispersion=2e-7)
    beads = cc.Particles(45e-6, 0.75, 1e-5, pore_diffusion=0)
    solution = cc.solve(cc.Problem(column, cc.isotherms.Linear(0), cc.Inlet.pulse(1, 5), 200, transfer=beads))
    assert moments(solution)[1] == pytest.approx(102.5, rel=1e-5)
    assert solution.method.shells <= 12  # A depth of penetration of 0 must not ask for ever thinner shells.


def test_steps_do_not_collapse_near_saturation():
    solution = cc.solve(problem := EVERYDAY["protein_a"](), cc.ImplicitDG(16, 4, 14, 1e-3))
    assert solution.steps < 1000 and true_error(solution, cc.solve(problem, cc.ImplicitDG(16, 4, 14, 1e-5))) < 1e-3


def test_the_steps_are_counted_once():
    solution = cc.solve(BASE, cc.ImplicitDG(8, 4))
    assert len(solution.t) == 4 * solution.steps + 1


@pytest.mark.parametrize("transfer", [cc.LinearDrivingForce(9), cc.Particles(0.01, 0.4, 0.2, 1e-3)], ids=repr)
@pytest.mark.parametrize("model", [cc.isotherms.Freundlich(1, 0.5), cc.isotherm(lambda u: np.tanh(2 * u))()], ids=repr)
def test_any_isotherm_fills_the_column(transfer, model):
    problem = BASE.replace(isotherm=model, transfer=transfer, inlet=STEP, plates=50, t_end=12)
    held = model([1])[0] if isinstance(transfer, cc.LinearDrivingForce) else 0.4 + 0.6 * model([1])[0]
    assert front_time(cc.solve(problem)) == pytest.approx(1 + 1.5 * held, rel=3e-4)


def test_transfer_without_dispersion():
    problem = BASE.replace(b=0, dispersion=0, transfer=cc.LinearDrivingForce(40))
    assert true_error(cc.solve(problem), cc.solve(problem, cc.Exact())) < 1e-4


@pytest.mark.parametrize("name", COURSE)
def test_the_wider_course(name):
    solution = cc.solve(problem := COURSE[name](), tol=1e-3)
    assert solution.mass_error < 1e-9
    assert solution.method.label.startswith("RecoveryDG") == (name in ("strong_loading", "solvent_gradient"))
    assert true_error(solution, cc.solve(problem, solution.method.finer(1.5))) < 1e-3


@pytest.mark.skipif(not REFERENCES.exists(), reason="the curves are not ours to ship")
@pytest.mark.parametrize("name", COURSE)
def test_the_wider_course_against_its_reference_curves(name):
    solution = cc.solve(problem := COURSE[name](), tol=1e-3)
    table = np.loadtxt(REFERENCES / f"{name}.csv", delimiter=",", skiprows=1)
    gap = np.trapezoid(np.abs(solution.outlet(table[:, 0]) - table[:, 1:]), table[:, 0], axis=0)
    assert (gap < 1e-3 * problem.setup.areas).all()


@pytest.mark.parametrize("seed", first_few(5, range(3005, 3017)))
def test_tol_holds_on_random_problems(seed):
    problem, _ = random_transfer_case(seed)
    solution = cc.solve(problem, tol=1e-2)
    assert true_error(solution, cc.solve(problem, solution.method.finer(2))) < 1e-2 and solution.mass_error < 1e-9


def test_the_steps_are_of_fourth_order():
    problem = LINEAR.replace(transfer=TRANSFERS[0], plates=10)
    exact, runs = (
        cc.solve(problem, cc.Exact()),
        [cc.solve(problem, cc.ImplicitDG(24, 6, 1, tol)) for tol in (1e-5, 1e-8)],
    )
    assert np.log(true_error(runs[0], exact) / true_error(runs[1], exact)) / np.log(runs[1].steps / runs[0].steps) > 3.5


def test_its_values_are_changed_stored_and_fitted_by_name():
    beads = cc.Particles.from_lab(diameter_um=200, particle_porosity=0.5, film_cm_s=2e-3)
    problem = BASE.replace(transfer=beads, plates=100, t_end=9)
    assert (beads.particle_radius, beads.film_transfer) == pytest.approx((0.01, 0.12))
    changed = problem.replace(particle_radius=0.02, pore_cm2_s=1e-5).transfer
    assert (changed.diameter_um, changed.pore_diffusion) == pytest.approx((400, 6e-4))
    assert pickle.loads(pickle.dumps(problem)) == problem
    t = np.linspace(0, 9, 90)
    start = problem.replace(film_transfer=0.3, a=1.7)
    found = cc.fit(cc.Experiment(start, t, cc.solve(problem, tol=1e-6).outlet(t)), ["a", "film_transfer"])
    assert found.values == pytest.approx({"a": 2, "film_transfer": 0.12}, rel=2e-3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: cc.LinearDrivingForce(-1), "mass_transfer holds -1"),
        (lambda: cc.Particles(0, 0.5, 1), "particle_radius"),
        (lambda: cc.Particles(1, 50, 1), "particle_porosity"),
        (lambda: cc.Particles(1, 0.5, 1, surface_diffusion=1), "give pore_diffusion too"),
        (lambda: BASE.replace(transfer=TRANSFERS[0]), "mass_transfer has 2 values"),
        (lambda: BASE.replace(transfer=3), "LinearDrivingForce"),
        (lambda: BASE.replace(mass_transfer=3), "unknown"),
        (lambda: cc.solve(PAIR.replace(transfer=TRANSFERS[0]), cc.DG(4, 4)), "cannot take transfer"),
        (lambda: cc.solve(PAIR.replace(transfer=TRANSFERS[0]), cc.Exact()), "Linear"),
        (lambda: cc.ImplicitDG(4, 4, time_tol=0), "time_tol"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()
