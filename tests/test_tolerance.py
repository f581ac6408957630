"""`tol=`: a quick part of the study in benchmarks/tolerance_study.py, and the cap on work."""

import numpy as np
import pytest

import chromcore as cc
from chromcore.methods import error_control

from .cases import BASE, STEP
from .random_problems import random_problem, true_error


@pytest.mark.compiled
@pytest.mark.parametrize("seed", range(5013, 5043))
def test_the_true_error_is_within_tol(seed):
    problem, tol = random_problem(seed, most_plates=500), 10.0 ** -(2 + seed % 3)
    solution = cc.solve(problem, tol=tol)
    assert true_error(solution, cc.solve(problem, cc.DG(2 * solution.method.elements, 4))) <= tol
    assert solution.error_estimate <= tol and solution.mass_error < 1e-10 and solution.outlet().min() >= 0


@pytest.mark.compiled
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("boundary", ["danckwerts", "dirichlet"])
def test_tol_holds_against_the_exact_solution(tol, boundary):
    problem = BASE.replace(b=0, boundary=boundary)
    assert true_error(cc.solve(problem, tol=tol), cc.solve(problem, cc.Exact())) <= tol


@pytest.mark.compiled
@pytest.mark.parametrize("seed, tol", [(20352, 3e-4), (20698, 3e-5), (20845, 2e-5), (20949, 6e-4)])
def test_an_overloaded_injection_far_shorter_than_an_element(seed, tol):
    solution = cc.solve(problem := random_problem(seed), tol=tol)
    assert true_error(solution, cc.solve(problem, cc.DG(max(solution.method.elements, 80), 5))) <= tol


def test_the_cap_on_work_warns_with_what_was_reached(monkeypatch):
    monkeypatch.setattr(error_control, "WORK_CAP", 3e6)
    with pytest.warns(cc.AccuracyWarning, match=r"tol=1e-09 was not reached.*error is \d.*DG\(elements="):
        solution = cc.solve(BASE.replace(plates=100, t_end=4), tol=1e-9)
    assert 1e-9 < solution.error_estimate < 1


@pytest.mark.compiled
@pytest.mark.parametrize("seed", range(60))
def test_a_coarse_grid_is_rough_but_sound(seed):
    problem = random_problem(seed, ideal=seed % 5 == 0)
    solution = cc.solve(problem, cc.DG(1 + seed % 11, 1 + seed % 4), profiles=[problem.t_end / 3])
    for u in (solution.outlet(np.linspace(0, problem.t_end, 999)), solution.profile(problem.t_end / 3)):
        assert u.min() >= 0 and (u < 30 * problem.setup.typical).all()
    assert solution.mass_error < 1e-10


@pytest.mark.compiled
def test_flat_stretches_and_idle_times_cost_little():
    def work(problem):
        from chromcore.methods.progress import Progress

        solution, operations = cc.DG(800, 4)._run(problem, np.empty(0), Progress(False))
        return operations, solution.steps

    front = BASE.replace(inlet=STEP, plates=20_000, t_end=2.7)
    (operations, steps), (longer, _) = work(front), work(front.replace(t_end=2700))
    everywhere, its_steps = work(front.replace(initial=lambda x: 0.5 + 0.01 * np.sin(9 * x), t_end=0.1))
    assert operations / steps < 0.15 * everywhere / its_steps and longer < 1.1 * operations
