"""Chooses DG grids until the outlet is as accurate as was asked."""

import math
import warnings

import numpy as np

from ..model.arguments import Array
from ..model.errors import MAX_STEPS, MAX_UNKNOWNS, AccuracyWarning, SolverError
from ..model.formula.native import LANES
from ..model.problem import Problem
from ..model.solution import Solution
from .dg import DG
from .run import Progress

DEGREE = 4
WORK_CAP = 4e12  # operations in all: about a minute


def distance(first: Solution, second: Solution, times: Array) -> float:
    """The worst component's integral of v |difference| at the outlet, over its amount."""
    gap = np.abs(first._outlet(times) - second._outlet(times))
    return first._worst_share(
        first.problem.column.velocity / 2 * (times[1:] - times[:-1]) @ (gap[1:] + gap[:-1])
    )


def warn_unmet(tol: float, reached: float, advice: str) -> None:
    message = f"tol={tol:g} was not reached within the cap on work: the estimated error is {reached:.2g}. "
    warnings.warn(message + advice, AccuracyWarning, stacklevel=4)


def solve_to_tolerance(problem: Problem, tol: float, profiles: Array, progress: Progress) -> Solution:
    plates = min(np.max(problem.column.plates), 1e5)
    n = max(6, round(math.sqrt(plates) / 2))
    coarse = None
    spent, failures = 0.0, 0
    safety = 1.5 if problem.boundary == "dirichlet" else 1.0
    while True:
        method = DG(n, DEGREE)
        try:
            fine, work = method._run(problem, profiles, progress, 1e-3 * tol, 3 * WORK_CAP)
        except SolverError:
            failures += 1
            if failures > 3:
                raise
            n *= 2
            continue
        fine.method, spent = method, spent + work
        if coarse is None:
            wanted = 1.5 * n
        else:
            fine.error_estimate = safety * distance(fine, coarse, fine.t)
            if fine.error_estimate <= tol:
                return fine
            wanted = 1.5 * n
        coarse, n = fine, LANES * math.ceil(wanted / LANES)
        if spent > WORK_CAP:
            warn_unmet(tol, fine.error_estimate, "")
            return fine
