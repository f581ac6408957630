"""Chooses DG grids until the outlet is as accurate as was asked."""

import math
from collections.abc import Callable

import numpy as np

from ..model.errors import MAX_STEPS, MAX_UNKNOWNS, SolverError
from ..model.problem import Problem
from .dg import DG
from .dg.element import element_of
from .dg.stepper import unit_step
from .grid_solution import GridSolution
from .limits import WorkLimitError, warn_unmet
from .method import Request

DEGREE = 4
WORK_CAP = 2.5e12  # operations in all: about a minute
_SAFETY = 1.5
_MOST_RATIO = 2.0  # between one grid and the next
_RESOLVING_PECLET = 32  # v h / D up to which an element's nodes follow a shock layer


def solve_to_tolerance(problem: Problem, request: Request) -> GridSolution:
    """Refine until the distance to the grid before, scaled as in Richardson's method, is within `tol`."""
    n = max(5, round(math.sqrt(min(np.max(problem.column.plates), 1e5)) / 2))
    tol = request.tol
    coarse: GridSolution | None = None
    spent, breakdowns, last_gap, last_ratio = 0.0, 0, 0.0, 0.0
    highest_order = _highest_order(problem)
    while True:
        method = DG(n, DEGREE)
        try:
            fine = method.run(problem, request._replace(budget=2 * WORK_CAP - spent))
            work = fine.work
        except SolverError as error:
            # A coarse grid may overshoot into a range where the isotherm fails, which a finer one stays out of.
            if isinstance(error, WorkLimitError) or (breakdowns := breakdowns + 1) > 3:
                raise
            n *= 2
            continue
        fine.method, spent, growth = method, spent + work, 1.5
        if coarse is not None:
            ratio, gap = n / coarse.method.elements, fine.distance_to(coarse)
            # The order to rely on: a low one at first, and then part of the one that is seen.
            highest = highest_order(coarse.method.elements)
            seen = 0.75 * math.log(last_gap / gap) / math.log(last_ratio) if last_gap and gap else min(highest - 1, 1.5)
            order = min(max(seen, 1.0), highest)
            fine.error_estimate = estimate = _SAFETY * gap / (ratio**order - 1)
            if estimate <= tol:
                return fine
            # The next estimate is this grid's error over ratio^order - 1; a ratio near 1 would rest on too little.
            likely_error = gap / ratio**4
            growth = max(1 + 1.25 * _SAFETY * likely_error / tol, 2.5) ** (1 / highest_order(n))
            last_gap, last_ratio = gap, ratio
            growth = _affordable(problem, fine, work, spent, min(growth, _MOST_RATIO))
            if not growth:
                further = DG(2 * n, DEGREE)
                warn_unmet(tol, estimate, f"This is {method!r}; to go further, use solve(problem, {further!r}).")
                return fine
        coarse, n = fine, math.ceil(growth * n)


def _highest_order(problem: Problem) -> Callable[[int], float]:
    """The order of convergence that may be believed from a grid on: a slower error can hide under the one seen."""
    column, feed, m = problem.column, problem.setup.feed, problem.components
    peaks = problem.setup.states[problem.setup.states.argmax(axis=0)]
    w = problem.setup.equilibrium.w(np.vstack([peaks, peaks / 2]))
    linear = bool((np.abs(w[:m] - 2 * w[m:]) <= 1e-12 * np.abs(w[:m])).all())
    layer = problem.setup.dispersion.min() / column.velocity
    # The length of column that one injection fills. Each rises and falls once, which counts them.
    path = np.stack([feed.first, feed.last], axis=1).reshape(-1, m)
    injections = np.maximum(np.abs(np.diff(path, axis=0, prepend=0)).sum(axis=0) / (2 * problem.setup.typical), 1)
    fed = problem.setup.fed > 0
    slug = np.min(problem.setup.fed[fed] / (injections * w.diagonal())[fed], initial=np.inf)

    def order(elements: int) -> float:
        h = column.length / elements
        if not linear and h > slug + layer:  # all such grids dilute the sample alike, and so they agree too well
            return 1.0
        if problem.boundary == "dirichlet" or callable(problem.initial):
            return 1.5
        return DEGREE + 1 if linear else 3.5 if h < _RESOLVING_PECLET * layer else 2.5

    return order


def _affordable(problem: Problem, last: GridSolution, work: float, spent: float, growth: float) -> float:
    """`growth`, or less, so that the next run is predicted to stay within the limits; 0 if none does."""
    while growth > 1.2:
        following = DG(math.ceil(growth * last.method.elements), DEGREE)
        more_steps = unit_step(problem.setup, element_of(4), problem.column.length / last.method.elements) / unit_step(problem.setup, element_of(4), problem.column.length / following.elements)
        numbers = following.elements * (DEGREE + 1) * (1 + len(last.profile_times)) * problem.components
        within = more_steps * last.steps * problem.components < MAX_STEPS / 2 and numbers < MAX_UNKNOWNS
        if within and spent + work * growth * more_steps <= WORK_CAP:
            return growth
        growth /= 1.1
    return 0.0
