"""The rule behind `solve(problem, tol=...)`: refine the grid until two successive grids agree.

Only the differences that are measured here, together with the requirements of lengths.py, can accept a result.
"""

import math

import numpy as np

from ..base.errors import SolverError
from ..model.problem import Problem
from ..stepping.driver import l1_distances
from ..stepping.failures import warn_unmet
from ..stepping.method import Method, Request
from .lengths import ResolutionRequirement, resolution_requirements
from .output import SmoothSolution
from .planning import Difference, GridRunner, OutOfReach, next_refinement_ratio

#: Each grid is at least this many times finer than the one before. Grids that are closer may agree by chance.
LEAST_RATIO = 4 / 3
#: An error is taken to be at least this many times the difference between two grids, because of the time steps.
#: A finer grid also gets a tighter tolerance for its time steps. Halving that tolerance may remove only 40% of their
#: error. The 60% that remains is then 1.5 times the observed change.
LEAST_SAFETY = 1.5
#: Solutions that differ by less than this have begun to converge. Between coarser ones, differences may still rise.
_CONVERGING = 1e-2
#: If the difference has not halved while the grid grew by this factor, it has stalled, as at the level of rounding.
#: Even a method of first order would have divided it by five.
_STALLED = 5
#: A negative area that is this many times its change from grid to grid belongs to the model, and is no ripple of a
#: coarse grid. Refining on would only use up the cap on work.
_SETTLED = 100


class RefineToTolerance(Method):
    """The method behind `tol=`. Its solution names the last grid as its `method`."""

    takes_tol = takes_transfer = True

    def run(self, problem: Problem, request: Request) -> SmoothSolution:
        """Refine until the request's `tol` is met, or else warn and return the best solution."""
        requirements = resolution_requirements(problem.setup, request.tol)
        runner = GridRunner(problem.setup, lambda method, each: method.run(problem, each), request, requirements)
        return refine_until_accepted(runner, requirements, request.tol)


def refine_until_accepted(runner: GridRunner, requirements: list[ResolutionRequirement], tol: float) -> SmoothSolution:
    """Solve on finer and finer grids, until the estimated error is within `tol` and all requirements are met.

    A grid's `size` is the name of one of its counts. "elements" counts the pieces of the column. With pore diffusion,
    "shells" counts the layers of a particle. Each round refines the size whose error is larger.
    """
    solution = runner.first()
    history: dict[str, list[Difference]] = {size: [] for size in runner.grid}
    last_change = dict.fromkeys(runner.grid, math.inf)  # what the last refinement of each size did to the solution
    while True:
        errors = {
            size: error_estimate(differences[-1]) if differences else 1.0 for size, differences in history.items()
        }
        # Independent errors add in squares.
        solution.error_estimate = max(math.hypot(*errors.values()), _negative_share(solution))
        size = max(errors, key=errors.__getitem__)
        ratio = next_refinement_ratio(history[size], tol / math.sqrt(len(errors)), LEAST_RATIO)
        least_ratio, reason = LEAST_RATIO, ""
        if solution.error_estimate <= tol:
            unmet = next((each for each in requirements if each.shortfall(solution) > 1), None)
            if unmet is None:
                return solution
            # These grids may agree on a wrong answer, so their differences do not count.
            size, reason = unmet.size, f"{unmet.reason}, and "
            ratio = least_ratio = unmet.shortfall(solution)
            solution.error_estimate = max(unmet.error_bound, 2 * tol)
            history = {size: [] for size in history}
        elif _has_stalled(history[size]):
            return _give_up(solution, tol, f"more {size} no longer lower the difference between grids")
        coarse_count = runner.grid[size]
        try:
            finer = runner.refined(size, max(ratio, LEAST_RATIO), least_ratio)
        except OutOfReach as obstacle:
            return _give_up(solution, tol, f"{reason}{obstacle}")
        distance, negative = difference(finer, solution), _negative_share(finer)
        last_change[size] = max(distance, abs(negative - _negative_share(solution)))
        if negative > max(tol, _SETTLED * max(last_change.values())):
            raise SolverError(
                f"The outlet is negative on every grid, by {negative:.2g} of the sample. So the binding model takes up "
                "a component where the liquid holds none. Check its signs: at u = 0, q must not rise."
            )
        if size == "elements":  # Undershoots come from the grid along the column, so more shells would not cure them.
            distance = max(distance, negative)
        history[size].append(Difference(coarse_count, runner.grid[size], distance))
        solution = finer


def error_estimate(last: Difference) -> float:
    """Estimate the finer grid's error from its difference to the coarser one.

    This is Richardson's estimate for a method of first order, which is the order at a shock. At the least ratio
    it is three times the difference, which is Roache's grid convergence index.
    """
    return last.value * max(1 / (last.fine / last.coarse - 1), LEAST_SAFETY)


def difference(fine: SmoothSolution, coarse: SmoothSolution) -> float:
    """Measure the distance between two solutions as `tol` does, at the outlet and in each profile.

    It is the largest L1 distance of any component, relative to that component's amount. The outlets are compared
    between their steps, so that the error of interpolating them counts too.
    """
    setup, steps = fine.setup, np.sort(np.concatenate([fine.step_times, coarse.step_times]))
    midpoints = np.concatenate([steps[:1], (steps[:-1] + steps[1:]) / 2, steps[-1:]])
    largest = setup.max_relative_to_amount(setup.velocity * l1_distances(fine, coarse, midpoints))
    for t, w, coarse_w in zip(fine.profile_times, fine.total_profiles, coarse.total_profiles):
        if t > 0:
            distances = fine.mesh.weights @ np.abs(w - coarse.mesh.interpolated(coarse_w, fine.x))
            largest = max(largest, setup.max_relative_to_amount(distances))
    return largest


def _negative_share(solution: SmoothSolution) -> float:
    """Return the area of the outlet below zero, relative to the amount, for the component that has most.

    With mass transfer or a rate law, two grids can agree on a negative outlet. No true outlet is negative, so that area
    is an error for certain. output.py takes negative values out of what users see, and `unrepaired` still has them.
    """
    setup = solution.setup
    if setup.at_equilibrium:
        return 0.0
    areas = np.trapezoid(solution.unrepaired.clip(max=0), setup.flow.volume(solution.step_times), axis=0)
    return setup.max_relative_to_amount(setup.velocity * areas)


def _has_stalled(differences: list[Difference]) -> bool:
    """Say whether refining has stopped lowering the difference between grids."""
    not_halved = [old for old in differences[:-1] if old.value < min(2 * differences[-1].value, _CONVERGING)]
    last_did_not_help = bool(not_halved) and not_halved[-1] is differences[-2]
    return last_did_not_help and differences[-1].fine >= _STALLED * not_halved[0].fine


def _give_up(solution: SmoothSolution, tol: float, cause: str) -> SmoothSolution:
    """Warn that `tol` was not reached, name a finer method to go on with, and return the best solution."""
    advice = f"This is {solution.method!r}; to go further, use solve(problem, {solution.method.finer(2)!r})."
    warn_unmet(tol, solution.error_estimate or 1, advice, cause)
    return solution
