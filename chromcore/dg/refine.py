"""`tol=`: refine until successive grids agree. Only what is measured here, and lengths.py, can accept a result."""

import math

import numpy as np

from ..model.problem import Problem
from ..stepping.driver import l1_distances
from ..stepping.failures import warn_unmet
from ..stepping.method import Method, Request
from .lengths import ResolutionRequirement, lengths_to_resolve
from .output import SmoothSolution
from .planning import Difference, GridRunner, OutOfReach, next_refinement_ratio

#: The least ratio of two grids. Nearer ones may agree by chance.
LEAST_RATIO = 4 / 3
#: Halving the tolerance of the steps leaves up to 0.6 of their error, which is 1.5 times what it takes off.
LEAST_SAFETY = 1.5
#: Grids that are still far apart may not have begun to converge. Closer ones have, and a difference that has not
#: halved while the grid grew fivefold will not fall: even first order would have divided it by five.
_CLOSE, _STALLED = 1e-2, 5


class RefineToTolerance(Method):
    """The method behind `tol=`. Its solution names the last grid as its `method`."""

    takes_tol = takes_transfer = True

    def run(self, problem: Problem, request: Request) -> SmoothSolution:
        lengths = lengths_to_resolve(problem.setup, request.tol)
        runner = GridRunner(problem.setup, lambda method, each: method.run(problem, each), request, lengths)
        return refine_until_accepted(runner, lengths, request.tol)


def refine_until_accepted(engines: GridRunner, lengths: list[ResolutionRequirement], tol: float) -> SmoothSolution:
    solution = engines.first()
    history: dict[str, list[Difference]] = {size: [] for size in engines.grid}
    while True:
        errors = {size: error_estimate(seen[-1]) if seen else 1.0 for size, seen in history.items()}
        solution.error_estimate = math.hypot(*errors.values())  # as independent uncertainties add
        size = max(errors, key=errors.__getitem__)
        ratio, doubt = next_refinement_ratio(history[size], tol / math.sqrt(len(errors)), LEAST_RATIO), ""
        if solution.error_estimate <= tol:
            unresolved = [length for length in lengths if length.shortfall(solution) > 1]
            if not unresolved:
                return solution
            # These grids may agree on a wrong answer, so their differences do not count.
            size, ratio, doubt = unresolved[0].size, unresolved[0].shortfall(solution), unresolved[0].doubt
            solution.error_estimate, history = max(unresolved[0].harm, 2 * tol), {size: [] for size in history}
        elif _has_stalled(history[size]):
            return _unmet(solution, tol, f"more {size} no longer lower the difference between grids")
        coarse = engines.grid[size]
        try:
            finer = engines.refined(size, max(ratio, LEAST_RATIO), least_ratio=ratio if doubt else LEAST_RATIO)
        except OutOfReach as obstacle:
            return _unmet(solution, tol, f"{doubt}, and {obstacle}" if doubt else str(obstacle))
        history[size].append(Difference(coarse, engines.grid[size], difference(finer, solution)))
        solution = finer


def error_estimate(seen: Difference) -> float:
    """Roache's grid convergence index at first order, as at a shock: 3 times the difference at the least ratio."""
    return seen.value * max(1 / (seen.fine / seen.coarse - 1), LEAST_SAFETY)


def difference(fine: SmoothSolution, coarse: SmoothSolution) -> float:
    """As `tol` measures it: the worst component's L1 distance over its amount, at the outlet or in any profile."""
    setup, steps = fine.setup, np.sort(np.concatenate([fine.t, coarse.t]))
    between = np.concatenate([steps[:1], (steps[:-1] + steps[1:]) / 2, steps[-1:]])
    largest = setup.max_relative_to_amount(setup.velocity * l1_distances(fine, coarse, between))
    for t, w, coarse_w in zip(fine.profile_times, fine.total_profiles, coarse.total_profiles):
        if t > 0:
            distances = fine.mesh.weights @ np.abs(w - coarse.mesh.interpolated(coarse_w, fine.x))
            largest = max(largest, setup.max_relative_to_amount(distances))
    return largest


def _has_stalled(seen: list[Difference]) -> bool:
    as_close = [old for old in seen[:-1] if old.value < min(2 * seen[-1].value, _CLOSE)]
    return bool(as_close) and as_close[-1] is seen[-2] and _STALLED * as_close[0].fine <= seen[-1].fine


def _unmet(solution: SmoothSolution, tol: float, cause: str) -> SmoothSolution:
    advice = f"This is {solution.method!r}; to go further, use solve(problem, {solution.method.finer(2)!r})."
    warn_unmet(tol, solution.error_estimate or 1, advice, cause)
    return solution
