"""Which grid `tol=` should try next, and with which engine.

Everything here is a guess, and its constants are rules of thumb. A poor guess costs time, but cannot make a
result wrong, because only the measurements in refine.py accept a grid.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.errors import MAX_GRID, MAX_SHELLS, SolverError
from ..compiler.native import LANES
from ..model.setup import Setup
from ..model.solution import Solution
from ..stepping.failures import SizeLimitError, WorkLimitError
from ..stepping.method import Budget, Method, Request
from .explicit.operator import build_stencil
from .explicit.stepper import STENCIL_COST, stable_unit_step
from .implicit.stepper import cost_per_step
from .lengths import ResolutionRequirement, dispersion_length
from .mesh import WIDENING
from .methods import LEAST_TIME_TOL, ImplicitDG, RecoveryDG
from .output import SmoothSolution

#: Degree 4 is near the fastest from tol=1e-2 to 1e-8. Each degree is compiled separately, so only this one is used.
DEGREE = 4
FIRST_SHELLS = 4
#: The arithmetic operations that all runs for one `tol` may take together. That is about a minute.
WORK_CAP = 2.5e12
#: An explicit run of fewer operations is over before the implicit engine's code could be loaded.
_WORTH_COMPILING = 1e9
#: Work usually grows as these powers of the grid's sizes. Explicit steps must shrink with the elements.
_WORK_EXPONENTS = {"explicit": {"elements": 2.3}, "implicit": {"elements": 1.5, "shells": 2.5}}
#: The orders at which errors are seen to fall, from unresolved shocks to smooth bands.
_ORDERS = np.linspace(2.5, 5, 6)


class Difference(NamedTuple):
    """The distance between two solutions whose grids differ in one size, from `coarse` to `fine`."""

    coarse: int
    fine: int
    value: float


def _apparent_plates(setup: Setup) -> float:
    """Return the plate number of the sharpest solute, with slow transfer counted in, and at most 100,000."""
    return setup.length / max(2 * dispersion_length(setup), 1e-5 * setup.length)


def _steepening(setup: Setup) -> float:
    """Guess how much the isotherm steepens fronts: 1 if it is linear, and up to 2.3 under heavy overload."""
    return math.exp(0.6 * math.sqrt(min(setup.convexity.variation, 2)))


def _count_injections(setup: Setup) -> int:
    """Count how often a solute's feed rises past the middle of its range, for the solute that does so most often."""
    feed = setup.feed_by_volume
    path = np.hstack([feed.first, feed.last]).reshape(-1, setup.components)[:, : setup.solutes]
    high = path > (path.min(axis=0) + path.max(axis=0)) / 2
    return int((high[0] + (high[1:] > high[:-1]).sum(axis=0)).max())


def first_elements(setup: Setup, tol: float, widest: float) -> float:
    """Guess the number of elements to start with, so that the next grid can already be accepted.

    That next grid may have no element that is wider than `widest`.
    """
    plates = _apparent_plates(setup)
    if setup.t_end < 0.6 * setup.dead_time and not setup.start.any():  # little can elute
        return math.sqrt(plates) / 2
    elements = 0.1 * math.sqrt(plates) * tol**-0.2 * _steepening(setup) ** 1.75
    resolving = min(0.8 * setup.length / max(widest, 1e-100), 600)
    if not setup.at_equilibrium:  # Fronts are wider, and in pores the search for shells multiplies the work.
        elements *= 0.75 / (_steepening(setup) if setup.pores else 1)
    return max(min(elements, 250), resolving)


def next_refinement_ratio(differences: list[Difference], target_error: float, min_ratio: float) -> float:
    """Return the factor by which to refine next.

    If one refinement should meet the target error, aim for that grid. Otherwise aim for the grid before it, because
    the error estimate needs two.
    """
    if not differences:
        return min_ratio
    order, last = _ORDERS[len(_ORDERS) // 2], differences[-1]
    if len(differences) > 1 and last.value * differences[-2].value > 0:
        # Take the order that best explains the last two differences.
        before, after = (each.coarse**-_ORDERS - each.fine**-_ORDERS for each in differences[-2:])
        order = _ORDERS[np.abs(np.log(after / before * differences[-2].value / last.value)).argmin()]
    # Richardson's extrapolation gives the last grid's error, here as a multiple of the target.
    error = last.value / ((last.fine / last.coarse) ** order - 1) / target_error
    if error < 2 / 3:
        return max(1 + error, min_ratio)
    return min(max((3 * error) ** (1 / order), min_ratio), 3)


def least_explicit_work(method: RecoveryDG, setup: Setup) -> float:
    """Return a lower bound on the work of an explicit run.

    The work depends on where the bands are, which is not known beforehand. But while the feed of a component that
    binds is ramping, the whole column must be stepped.
    """
    feed = setup.feed
    ramps = np.delete(feed.first != feed.last, setup.equilibrium.unbound, axis=1).any(axis=1)
    if not ramps.any():
        return 0
    speeds = np.maximum(*(setup.equilibrium.speeds(ends[ramps]) for ends in (feed.first, feed.last)))
    step = stable_unit_step(setup, build_stencil(method.degree, True), setup.length / method.elements, method.elements)
    per_point = STENCIL_COST * setup.components + setup.equilibrium.inverse_cost
    return np.diff(feed.times)[ramps] @ speeds / step * 10 * method.elements * (method.degree + 1) * per_point


def implicit_work(method: ImplicitDG, setup: Setup) -> float:
    """Guess the work of an implicit run in equilibrium. Its steps depend on the fronts, and hardly on the grid."""
    feed = setup.feed
    jumps = np.count_nonzero((feed.first[1:] != feed.last[:-1]).any(axis=1))
    per_jump = 7 * method.elements**0.2 * _apparent_plates(setup) ** 0.3 * _steepening(setup)
    steps = per_jump * (1 + jumps / 2) * (1e-4 / method.time_tol) ** 0.25 + len(feed.times)
    return steps * cost_per_step(setup, method.elements, method.degree + 1, 0)


#: The number of "elements" of a grid, and of its "shells" if it has any.
GridSize = dict[str, int]
#: Runs a method on the problem that is being refined.
RunGrid = Callable[[Method, Request], Solution]


class OutOfReach(Exception):
    """A grid cannot be run within the limits. The message says why."""


class GridRunner:
    """Runs finer and finer grids within a cap on work, each by the engine that is expected to be cheaper."""

    def __init__(
        self, setup: Setup, run_grid: RunGrid, request: Request, requirements: list[ResolutionRequirement]
    ) -> None:
        self.setup, self._run_grid, self.request, self.tol, self.work_left = (
            setup,
            run_grid,
            request,
            request.tol,
            WORK_CAP,
        )
        self.widest_first_element, widest = (
            min((each.max_width for each in requirements if each.region == region), default=math.inf)
            for region in ("inlet", "column")
        )
        self.only_implicit = setup.flow.changes or not setup.at_equilibrium
        self.grid: GridSize = {"shells": FIRST_SHELLS} if any(each.size == "shells" for each in requirements) else {}
        self._start_with(min(first_elements(steady, self.tol, widest) for steady in setup.at_extreme_flows()))
        #: The factor on `time_tol` and `inner_tol`. Both count against the whole amount, but each injection makes an
        #: error of its own. Without this start, many cycles would need several more grids than a few do.
        self.tolerance_scale = 2 / max(_count_injections(setup), 2)
        #: For each engine that has run, "explicit" or "implicit": the work of its last run, and that run's grid.
        self.work: dict[str, tuple[float, GridSize]] = {}

    def _start_with(self, elements: float) -> None:
        """Choose a first grid of about this many elements, and the grading that all later grids keep.

        The grading is such that the second grid resolves the sample at the inlet.
        """
        self.first_elements = _round_up_to_simd_width(elements)
        too_wide = 0.75 * self.setup.length / self.first_elements / max(self.widest_first_element, 1e-100)
        self.grading = _round_up_to_two_digits(min(too_wide, 5000)) if too_wide > 1 else 1.0
        narrow_blocks = 0 if self.only_implicit else math.ceil(math.log(self.grading, WIDENING))
        self.grid = self.grid | {"elements": _round_up_to_simd_width(self.first_elements + LANES * narrow_blocks)}

    def first(self) -> SmoothSolution:
        """Solve on the first grid, using at most a tenth of the cap on work.

        If that is too little, try again with a quarter of the elements. This leaves enough work for finer grids.
        """
        while True:
            try:
                return self._run(self.grid, self.work_left / 10 if self.first_elements > LANES else self.work_left)
            except OutOfReach as obstacle:
                if self.first_elements <= LANES:
                    raise WorkLimitError(f"Even on the coarsest grid, {obstacle}; take an earlier t_end.") from None
                self._start_with(self.first_elements / 4)

    def refined(self, size: str, ratio: float, least_ratio: float) -> SmoothSolution:
        """Solve on a grid with `ratio` times as many elements or shells, as `size` says.

        If that would pass the cap on work, take a smaller ratio, down to `least_ratio`.
        """
        most, count = (MAX_SHELLS, math.ceil) if size == "shells" else (MAX_GRID, _round_up_to_simd_width)
        if least_ratio * self.grid[size] > most:
            raise OutOfReach(f"a finer grid would pass the limit of {most:,} {size}")
        if size == "elements":  # The difference between two grids then shows the error of steps and shortcuts too.
            self.tolerance_scale /= 2
        for each in (ratio, math.sqrt(ratio * least_ratio), least_ratio):
            grid = self.grid | {size: min(count(each * self.grid[size]), most)}
            if min(self._expected_work(grid).values()) <= self.work_left:
                return self._run(grid, self.work_left)
        raise OutOfReach("a finer grid would pass the cap on work")

    def implicit(self, grid: GridSize) -> ImplicitDG:
        """Return the implicit method for this grid."""
        time_tol = max(_round_up_to_two_digits(min(self.tol / 8, 1e-2) * self.tolerance_scale), LEAST_TIME_TOL)
        grading = round(2 * self.grading - 1, 1)  # its widths rise evenly, so the last is up to twice the mean
        return ImplicitDG(grid["elements"], DEGREE, grid.get("shells", 1), time_tol, grading)

    def explicit(self, grid: GridSize) -> RecoveryDG:
        """Return the explicit method for this grid."""
        return RecoveryDG(
            grid["elements"], DEGREE, self.grading, _round_up_to_two_digits(self.tol / 10 * self.tolerance_scale)
        )

    def run_method(self, method: RecoveryDG | ImplicitDG, budget: Budget) -> SmoothSolution:
        """Run one method, and stop it if it uses up the budget."""
        solution = self._run_grid(method, replace(self.request, budget=budget))
        assert isinstance(solution, SmoothSolution)
        return solution

    def _expected_work(self, grid: GridSize) -> dict[str, float]:
        """Predict the work of each engine that can take the problem: from its last run, or else by a guess."""
        expected = {
            engine: work * math.prod((grid[size] / last_grid[size]) ** _WORK_EXPONENTS[engine][size] for size in grid)
            for engine, (work, last_grid) in self.work.items()
        }
        if self.only_implicit:
            return {"implicit": 0.0} | expected
        if "explicit" not in expected:
            expected["explicit"] = least_explicit_work(self.explicit(grid), self.setup)
        if "implicit" not in expected:
            expected["implicit"] = max(implicit_work(self.implicit(grid), self.setup), _WORTH_COMPILING)
        return expected

    def _run(self, grid: GridSize, most_work: float) -> SmoothSolution:
        """Solve on this grid with at most `most_work` operations, or raise `OutOfReach`.

        The engine that is expected to be cheaper runs first. If it takes twice what the other is expected to
        take, it is stopped and the other is tried.
        """
        breakdowns, reserve = 0, self.work_left - most_work
        while self.work_left > reserve:
            expected = self._expected_work(grid)
            engine = min(expected, key=expected.__getitem__)
            other_work = min((work for other, work in expected.items() if other != engine), default=math.inf)
            allowed = min(2 * other_work, self.work_left - reserve)
            method = self.implicit(grid) if engine == "implicit" else self.explicit(grid)
            budget = Budget(allowed)
            try:
                solution = self.run_method(method, budget)
                self.grid, self.work[engine] = grid, (solution.work, grid)
                return solution
            except (WorkLimitError, SizeLimitError):
                self.work[engine] = (2 * allowed if budget.left < 0 else math.inf), grid
                if min(self._expected_work(grid).values()) == math.inf:
                    raise OutOfReach("a run would pass the limits on steps or memory") from None
            except SolverError:  # a coarse grid may overshoot into a range where the isotherm fails
                if (breakdowns := breakdowns + 1) > 4:
                    raise
                grid = grid | {"elements": 2 * grid["elements"]}
            finally:
                self.work_left -= allowed - budget.left
        raise OutOfReach("the cap on work was reached")


def _round_up_to_simd_width(elements: float) -> int:
    """Round a number of elements up to fill the kernels' blocks of eight.

    The smallest grids are an exception, because fewer elements allow longer steps.
    """
    return next(count for count in (6, 8, 12, LANES * math.ceil(elements / LANES - 1e-9)) if count >= elements - 1e-6)


def _round_up_to_two_digits(value: float) -> float:
    """Round a number up to two significant digits, so that a method prints briefly."""
    return float(f"{1.05 * value:.2g}")
