"""`tol=`: a quick part of the study in benchmarks/tolerance_study.py, and the cap on work."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import chromcore as cc
from chromcore.base.progress import Progress
from chromcore.dg import planning, refine
from chromcore.stepping.method import Budget, Request
from tests import centred_volumes
from tests.cases import BASE, STEP, distance
from tests.everyday import EVERYDAY, analytical_gradient, lysozyme
from tests.marks import first_few
from tests.random_isotherms import WeakenedTerms, random_case
from tests.random_lab import random_lab_case
from tests.random_problems import random_problem, true_error

CURVES = Path(__file__).parents[1] / "everyday_curves"


@pytest.mark.compiled
@pytest.mark.parametrize("seed", first_few(10, range(5013, 5043)))
def test_the_true_error_is_within_tol(seed):
    problem, tol = random_problem(seed, most_plates=500), 10.0 ** -(2 + seed % 3)
    solution = cc.solve(problem, tol=tol)
    assert true_error(solution, cc.solve(problem, cc.DG(2 * solution.method.elements, 4))) <= tol
    assert solution.mass_error < 1e-10
    repaired = np.trapezoid(np.abs(solution.unrepaired - solution.outlet()), solution.t, axis=0)
    assert (repaired <= tol * problem.setup.areas).all()


@pytest.mark.compiled
@pytest.mark.parametrize("seed", first_few(18, range(7000, 7024)))
def test_tol_holds_against_finite_volumes_for_any_isotherm(seed):
    problem, tol = random_case(seed, most_plates=150)
    times, outlet, unsure = centred_volumes.reference(problem, max(tol, 1e-3) / 4, most_work=2e9)
    solution = cc.solve(problem, tol=max(tol, 1e-3))
    assert distance(solution.outlet(times), outlet, times, problem.setup.areas) <= max(tol, 1e-3) + unsure


@pytest.mark.compiled
def test_an_inflection_that_cannot_be_resolved_is_named():
    problem = BASE.replace(isotherm=cc.isotherms.Moreau(2, 1, 30), plates=1e7)
    with pytest.warns(cc.AccuracyWarning, match="inflection"):
        assert cc.solve(problem, tol=0.05).error_estimate > 0.05


@pytest.mark.compiled
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
def test_tol_holds_against_the_exact_solution(tol, boundary):
    problem = BASE.replace(b=0, boundary=boundary)
    assert true_error(cc.solve(problem, tol=tol), cc.solve(problem, cc.Exact())) <= tol


def test_the_cap_on_work_warns_with_what_was_reached(monkeypatch):
    monkeypatch.setattr(planning, "WORK_CAP", 2e8)
    with pytest.warns(
        cc.AccuracyWarning, match=r"tol=1e-09 was not reached: .* cap on work.*error is \d.*DG\(elements="
    ):
        solution = cc.solve(BASE.replace(plates=100, t_end=4), tol=1e-9)
    assert 1e-9 < solution.error_estimate < 1


@pytest.mark.compiled
@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("degree", first_few(1, [4, 1, 2, 3]))
def test_a_coarse_grid_is_rough_but_sound(seed, degree):
    seed = 4 * seed + degree - 1
    problem = random_problem(seed, ideal=seed % 5 == 0)
    solution = cc.solve(
        problem, (cc.RecoveryDG if seed % 3 else cc.DG)(1 + seed % 11, degree), profiles=[problem.t_end / 3]
    )
    for u in (solution.unrepaired, solution.profile(problem.t_end / 3)):
        assert (np.abs(u) < 30 * problem.setup.typical).all()
    # The repair moves mass, and makes none beyond a debt that the run's end leaves open.
    raw, kept = (np.trapezoid(u, solution.t, axis=0) for u in (solution.unrepaired, solution.outlet()))
    debts = np.trapezoid(
        np.abs(solution.unrepaired - solution.unrepaired.clip(0, problem.setup.typical)), solution.t, axis=0
    )
    assert (np.abs(kept - raw) <= debts + 1e-12 * problem.setup.areas).all() and (debts < problem.setup.areas).all()
    assert solution.mass_error < 1e-10


@pytest.mark.compiled
def test_flat_stretches_and_idle_times_cost_little():
    def work(problem):
        solution = cc.DG(800, 4).run(problem, Request(np.empty(0), Progress(False)))
        return solution.work, solution.steps

    front = BASE.replace(inlet=STEP, plates=20_000, t_end=2.7)
    (operations, steps), (longer, _) = work(front), work(front.replace(t_end=2700))
    everywhere, its_steps = work(front.replace(initial=lambda x: 0.5 + 0.01 * np.sin(9 * x), t_end=0.1))
    assert operations / steps < 0.15 * everywhere / its_steps and longer < 1.1 * operations


def column(plates, porosity=0.5):
    return cc.Column(length=1, velocity=1, porosity=porosity, plates=plates)


SATURATED = cc.Problem(column(200), cc.Langmuir(10, 3), cc.Inlet.pulse(1, 500), 520)
SLOW = cc.LinearDrivingForce(2)


@pytest.mark.compiled
@pytest.mark.parametrize("inlet", [SATURATED.inlet, cc.Inlet.program((500, 1), (0.5, 1, 0))], ids=["jump", "ramp"])
@pytest.mark.parametrize(
    "changes, method",
    [
        ({"transfer": SLOW}, None),
        ({"transfer": cc.Particles(0.01, 0.5, 0.02)}, None),
        ({"plates": 1}, None),
        ({"plates": 1}, cc.DG(4, 4)),
        ({"plates": 1}, cc.ImplicitDG(4, 4)),
    ],
    ids=repr,
)
def test_a_long_plateau_is_flat_between_the_steps(changes, method, inlet):
    solution = cc.solve(SATURATED.replace(inlet=inlet, **changes), method)
    assert solution.outlet(np.linspace(100, 500, 4001)) == pytest.approx(1, abs=1e-4)


@pytest.mark.compiled
def test_a_long_load_needs_few_elements():
    problem = SATURATED.replace(plates=50, duration=100, t_end=120, transfer=SLOW)
    assert cc.solve(problem, tol=1e-3).method.elements <= 16


@pytest.mark.compiled
def test_many_corners_under_a_slow_band_leave_enough_steps_between_them():
    corners = np.linspace(0, 4000, 41)
    problem = cc.Problem(column(300), cc.isotherms.Linear(500), cc.Inlet(corners, np.arange(41) % 3), 4000)
    assert true_error(cc.solve(problem, tol=1e-5), cc.solve(problem, cc.Exact())) < 1e-5


@pytest.mark.compiled
def test_a_difference_that_stops_falling_ends_the_search(monkeypatch):
    monkeypatch.setattr(refine, "difference", lambda fine, coarse: 8e-4)
    with pytest.warns(cc.AccuracyWarning, match="more elements no longer lower") as caught:
        solution = cc.solve(BASE.replace(plates=2000, t_end=0.2), tol=1e-3)
    assert solution.method.elements < 400 and "cap" not in str(caught[0].message)


@pytest.mark.compiled
def test_transfer_counts_in_a_stirred_tank():
    transfer = cc.LinearDrivingForce(8.63)
    problem = cc.Problem(column(0.05), cc.isotherms.Linear(1), cc.Inlet.pulse(1, 0.01), 20, transfer=transfer)
    assert true_error(cc.solve(problem, tol=1e-2), cc.solve(problem, cc.Exact())) < 1e-2


@pytest.mark.compiled
def test_a_trace_that_a_main_band_displaces():
    a = np.array([4.6, 5.7])
    problem = cc.Problem(column(1800, 0.8), cc.Langmuir(a, a / 10), cc.Inlet.pulse([1e-4, 1], 1.6), 6)
    assert true_error(cc.solve(problem, tol=1e-2), cc.solve(problem, cc.RecoveryDG(400, 4))) < 1e-2


@pytest.mark.compiled
def test_a_short_sample_on_a_stepped_isotherm_under_a_gradient():
    """On an even mesh, the error stands at 1.2 to 1.5 tol from 24 to 32 elements."""
    model = WeakenedTerms(6.310875, 0.810629, 0, 8.600956, 3.959421, 2.615258, 0.0611158, 0.0114675, s=3.058335)
    inlet = cc.Inlet.program((0.0556864, [0.501509, 0.0276832]), (2.891042, [0, 0.0276832], [0, 1]))
    column = cc.Column(length=1, velocity=1, porosity=0.523478, plates=13.9894)
    problem = cc.Problem(column, model, inlet, 4.946729, initial=[0, 0.0276832])
    assert true_error(cc.solve(problem, tol=4e-4), cc.solve(problem, cc.ImplicitDG(64, 5, 1, 1e-7, 10))) < 1e-4


@pytest.mark.compiled
def test_a_steep_problem_with_pores_refines_on():
    problem = lysozyme().replace(k=0.07050944, charge=3.1299366, pore_cm2_s=1.922063e-6, t_end=49.462)
    assert true_error(cc.solve(problem, tol=2e-4), cc.solve(problem, cc.ImplicitDG(24, 4, 10, 1e-6, 3))) < 2e-4


@pytest.mark.compiled
def test_profiles_count_in_tol():
    problem = cc.Problem(column(2000), cc.Langmuir([2, 4], [1, 2]), cc.Inlet.pulse([1, 1], 0.1), 0.5)
    solution, judge = (cc.solve(problem, *how, profiles=[0.5]) for how in ((None, 1e-3), (cc.RecoveryDG(1600, 4),)))
    expected = np.column_stack([np.interp(solution.x, judge.x, w) for w in problem.w(judge.profile(0.5)).T])
    assert np.trapezoid(np.abs(problem.w(solution.profile(0.5)) - expected), solution.x, axis=0).max() < 1e-3 * 0.1


@pytest.mark.compiled
@pytest.mark.parametrize("problem", [BASE, analytical_gradient(2, 500), BASE.replace(transfer=SLOW)], ids=range(3))
def test_the_chosen_method_repeats_the_run(problem):
    first = cc.solve(problem, tol=1e-3)
    again = cc.solve(problem, eval(repr(first.method), vars(cc)))
    assert np.array_equal(first.outlet(), again.outlet()) and first.work == again.work


@pytest.mark.compiled
def test_an_engine_that_turns_out_expensive_is_stopped_and_its_work_counts(monkeypatch):
    budgets = []
    monkeypatch.setattr(planning, "Budget", lambda left: budgets.append(Budget(left)) or budgets[-1])
    solution = cc.solve(cc.Problem(column(0.1), cc.Langmuir(30_000, 100), STEP, 400), tol=1e-3)
    assert solution.method.label.startswith("ImplicitDG") and sum(budget.left < 0 for budget in budgets) == 1


@pytest.mark.compiled
@pytest.mark.parametrize("name", EVERYDAY)
def test_everyday_columns_agree_with_another_solver(name):
    """benchmarks/everyday_curves.py writes the curves. Each header gives the change from a grid 2/3 the size."""
    problem, path = EVERYDAY[name](), CURVES / f"{name}.csv"
    reference, change = np.loadtxt(path, delimiter=",", ndmin=2), re.search(r"differs by (\S+)", path.read_text())[1]
    reference_error = 2 * float(change)  # Richardson's estimate at first order
    solution, times = cc.solve(problem, tol=1e-3), np.linspace(0, problem.t_end, len(reference))
    assert distance(solution.outlet(times), reference, times, problem.setup.areas) < 1e-3 + reference_error
    assert solution.mass_error < 1e-9


@pytest.mark.study
@pytest.mark.compiled
@pytest.mark.parametrize("seed", range(8))
def test_tol_holds_on_a_lab_s_columns(seed):
    problem = random_lab_case(seed)[0]
    solution = cc.solve(problem, tol=1e-2)
    assert true_error(solution, cc.solve(problem, replace(solution.method.finer(2), degree=5))) < 1e-2
