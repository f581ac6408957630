"""Chooses DG grids until the outlet is as accurate as was asked."""

import math

import numpy as np

from ..model.arguments import Array
from ..model.errors import MAX_STEPS, MAX_UNKNOWNS, AccuracyWarning, SolverError, warn
from ..model.problem import Problem
from .dg import DG
from .grid_solution import GridSolution
from .run import Progress, WorkLimitError

DEGREE = 4
WORK_CAP = 2.5e12  # operations in all: about a minute
_SAFETY = 1.5
_LEAST_RATIO, _MOST_RATIO = 1.4, 2.0  # between one grid and the next


def warn_unmet(tol: float, reached: float, advice: str) -> None:
    message = f"tol={tol:g} was not reached within the cap on work: the estimated error is {reached:.2g}. "
    warn(AccuracyWarning(message + advice), stacklevel=4)


def solve_to_tolerance(problem: Problem, tol: float, profiles: Array, progress: Progress) -> GridSolution:
    """Refine until the distance to the grid before, scaled as in Richardson's method, is within `tol`."""
    n = max(5, round(math.sqrt(min(np.max(problem.column.plates), 1e5)) / 2))
    coarse: GridSolution | None = None
    spent, breakdowns, last_gap, last_ratio = 0.0, 0, 0.0, 0.0
    # A Dirichlet inlet, or a jump in the initial state, leaves an error of low order under the one that shows.
    least_order, most_order = (1.0, 1.5) if problem.boundary == "dirichlet" or callable(problem.initial) else (1.5, 2.5)
    while True:
        method = DG(n, DEGREE)
        try:
            fine, work = method._run(problem, profiles, progress, 1e-3 * tol, 2 * WORK_CAP - spent)
        except SolverError as error:
            # A coarse grid may overshoot into a range where the isotherm fails, which a finer one stays out of.
            if isinstance(error, WorkLimitError) or (breakdowns := breakdowns + 1) > 3:
                raise
            n *= 2
            continue
        fine.method, spent, growth = method, spent + work, 1.5
        if coarse is not None:
            ratio, gap = n / coarse.method.elements, _distance(fine, coarse)
            # The order to rely on: a low one at first, and then part of the one that is seen.
            order = least_order
            if last_gap and gap:
                order = min(max(0.75 * math.log(last_gap / gap) / math.log(last_ratio), 1.0), most_order)
            fine.error_estimate = estimate = _SAFETY * gap / (ratio**order - 1)
            if estimate <= tol:
                return fine
            likely_error = gap / ratio**4
            growth = (1 + 1.5 * _SAFETY * likely_error / tol) ** (1 / most_order)
            last_gap, last_ratio = gap, ratio
            growth = _affordable(problem, fine, work, spent, min(max(growth, _LEAST_RATIO), _MOST_RATIO))
            if not growth:
                further = DG(2 * n, DEGREE)
                warn_unmet(tol, estimate, f"This is {method!r}; to go further, use solve(problem, {further!r}).")
                return fine
        coarse, n = fine, math.ceil(growth * n)


def _distance(fine: GridSolution, coarse: GridSolution) -> float:
    """The worst component's integral of v |difference| at the outlet, over its amount."""
    gap = np.abs(fine.values - coarse._outlet(fine.t))
    return fine._worst_share(fine.problem.column.velocity / 2 * np.diff(fine.t) @ (gap[1:] + gap[:-1]))


def _affordable(problem: Problem, last: GridSolution, work: float, spent: float, growth: float) -> float:
    """`growth`, or less, so that the next run is predicted to stay within the limits; 0 if none does."""
    while growth > 1.25:
        following = DG(math.ceil(growth * last.method.elements), DEGREE)
        more_steps = last.method._unit_step(problem) / following._unit_step(problem)
        numbers = following.elements * (DEGREE + 1) * (1 + len(last.profiles)) * problem.components
        within = more_steps * last.values.size < MAX_STEPS / 2 and numbers < MAX_UNKNOWNS
        if within and spent + work * growth * more_steps <= WORK_CAP:
            return growth
        growth /= 1.1
    return 0.0
