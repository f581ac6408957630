"""Guesses of the first grid, of the stride to the next, and of each engine's work. A poor one costs only time.

Runs the grids of `tol=` within a cap on work, each by the engine that is expected to be cheaper.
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
from .explicit.stepper import STENCIL_COST, unit_step
from .implicit.stepper import cost_per_step
from .lengths import ResolutionRequirement, dispersion_length
from .mesh import WIDENING
from .methods import LEAST_TIME_TOL, ImplicitDG, RecoveryDG
from .output import SmoothSolution

FIRST_SHELLS = 4
_ORDERS = np.linspace(2.5, 5, 6)  # at which errors are seen to fall, from unresolved shocks to smooth bands


class Difference(NamedTuple):
    """Between the solutions at two values of one size."""

    coarse: int
    fine: int
    value: float


def _plates(setup: Setup) -> float:
    return setup.length / max(2 * dispersion_length(setup), 1e-5 * setup.length)


def _steepening(setup: Setup) -> float:
    """1 for a linear isotherm, and up to 2.3 under heavy overload."""
    return math.exp(0.6 * math.sqrt(min(setup.convexity.variation, 2)))


def first_elements(setup: Setup, tol: float, widest: float) -> float:
    """About the coarser grid of the last pair, of which the finer may have no element wider than `widest`."""
    plates = _plates(setup)
    if setup.t_end < 0.6 * setup.dead_time and not setup.start.any():  # little can elute
        return math.sqrt(plates) / 2
    elements = 0.1 * math.sqrt(plates) * tol**-0.2 * _steepening(setup) ** 1.75
    resolving = min(0.8 * setup.length / max(widest, 1e-100), 600)
    if not setup.at_equilibrium:  # fronts are wider; and in pores, the search for shells multiplies the work
        elements *= 0.75 / (_steepening(setup) if setup.pores else 1)
    return max(min(elements, 250), resolving)


def next_refinement_ratio(seen: list[Difference], room: float, least: float) -> float:
    """The ratio to a grid that should be accepted within this room; or else to the coarser of a pair that should."""
    if not seen:
        return least
    order, last = _ORDERS[len(_ORDERS) // 2], seen[-1]
    if len(seen) > 1 and last.value * seen[-2].value > 0:  # the order that explains the last two best
        before, after = (each.coarse**-_ORDERS - each.fine**-_ORDERS for each in seen[-2:])
        order = _ORDERS[np.abs(np.log(after / before * seen[-2].value / last.value)).argmin()]
    error = last.value / ((last.fine / last.coarse) ** order - 1) / room  # by Richardson's extrapolation
    return max(1 + error, least) if error < 2 / 3 else min(max((3 * error) ** (1 / order), least), 3)


def least_explicit_work(method: RecoveryDG, setup: Setup) -> float:
    """All that is known before a run: while the feed of a component that binds ramps, the whole column is active."""
    feed = setup.feed
    ramps = np.delete(feed.first != feed.last, setup.equilibrium.unbound, axis=1).any(axis=1)
    if not ramps.any():
        return 0
    speeds = np.maximum(*(setup.equilibrium.speeds(ends[ramps]) for ends in (feed.first, feed.last)))
    step = unit_step(setup, build_stencil(method.degree, True), setup.length / method.elements, method.elements)
    per_point = STENCIL_COST * setup.components + setup.equilibrium.inverse_cost
    return np.diff(feed.times)[ramps] @ speeds / step * 10 * method.elements * (method.degree + 1) * per_point


def implicit_work(method: ImplicitDG, setup: Setup) -> float:
    """In equilibrium. The fronts set the steps, hardly the grid."""
    feed = setup.feed
    jumps = np.count_nonzero((feed.first[1:] != feed.last[:-1]).any(axis=1))
    per_jump = 7 * method.elements**0.2 * _plates(setup) ** 0.3 * _steepening(setup)
    steps = per_jump * (1 + jumps / 2) * (1e-4 / method.time_tol) ** 0.25 + len(feed.times)
    return steps * cost_per_step(setup, method.elements, method.degree + 1, 0)


DEGREE = 4  # near the fastest from tol=1e-2 to 1e-8, and each degree is compiled apart
WORK_CAP = 2.5e12  # operations in all: about a minute
_WORTH_COMPILING = 1e9  # operations: a quicker explicit run is not worth the implicit engine's first start
#: The powers at which work usually grows, by whether the engine is implicit. Explicit steps shrink with the elements.
_GROWTH = {False: {"elements": 2.3}, True: {"elements": 1.5, "shells": 2.5}}

GridSize = dict[str, int]
RunGrid = Callable[[Method, Request], Solution]


class OutOfReach(Exception):
    """A grid that cannot be run. The message says why."""


class GridRunner:
    def __init__(self, setup: Setup, run_grid: RunGrid, request: Request, lengths: list[ResolutionRequirement]) -> None:
        self.setup, self._run_grid, self.request, self.tol, self.left = setup, run_grid, request, request.tol, WORK_CAP
        self.inlet, widest = (
            min((length.most for length in lengths if length.where == where), default=math.inf)
            for where in ("inlet", "column")
        )
        self.grid: GridSize = {"shells": FIRST_SHELLS} if any(length.size == "shells" for length in lengths) else {}
        self._start_with(first_elements(setup, self.tol, widest))
        self.looseness = 1.0  # of `time_tol` and `inner_tol`, against the first grid's
        #: For each engine that has run, by whether it is implicit: the work of its last run, and on which grid.
        self.work: dict[bool, tuple[float, GridSize]] = {}

    def _start_with(self, elements: float) -> None:
        """Later grids keep the grading, by which the second resolves the inlet."""
        self.first_elements = _round_up_to_simd_width(elements)
        too_wide = 0.75 * self.setup.length / self.first_elements / max(self.inlet, 1e-100)
        self.grading = _rounded(min(too_wide, 5000)) if too_wide > 1 else 1.0
        narrow_blocks = math.ceil(math.log(self.grading, WIDENING)) if self.setup.at_equilibrium else 0
        self.grid = self.grid | {"elements": _round_up_to_simd_width(self.first_elements + LANES * narrow_blocks)}

    def first(self) -> SmoothSolution:
        """The guess must leave room for finer grids."""
        while True:
            try:
                return self._run(self.grid, self.left / 10 if self.first_elements > LANES else self.left)
            except OutOfReach as obstacle:
                if self.first_elements <= LANES:
                    raise WorkLimitError(f"Even on the coarsest grid, {obstacle}; take an earlier t_end.") from None
                self._start_with(self.first_elements / 4)

    def refined(self, size: str, ratio: float, least_ratio: float) -> SmoothSolution:
        """With `ratio` times that size; or with less, if that alone is within the cap."""
        most, count = (MAX_SHELLS, math.ceil) if size == "shells" else (MAX_GRID, _round_up_to_simd_width)
        if least_ratio * self.grid[size] > most:
            raise OutOfReach(f"a finer grid would pass the limit of {most:,} {size}")
        if size == "elements":  # so that the difference holds the error of the steps and of the shortcuts too
            self.looseness /= 2
        for each in (ratio, math.sqrt(ratio * least_ratio), least_ratio):
            grid = self.grid | {size: min(count(each * self.grid[size]), most)}
            if min(self._expected(grid).values()) <= self.left:
                return self._run(grid, self.left)
        raise OutOfReach("a finer grid would pass the cap on work")

    def implicit(self, grid: GridSize) -> ImplicitDG:
        time_tol = max(_rounded(min(self.tol / 8, 1e-2) * self.looseness), LEAST_TIME_TOL)
        grading = round(2 * self.grading - 1, 1)  # its widths rise evenly, so the last is up to twice the mean
        return ImplicitDG(grid["elements"], DEGREE, grid.get("shells", 1), time_tol, grading)

    def explicit(self, grid: GridSize) -> RecoveryDG:
        return RecoveryDG(grid["elements"], DEGREE, self.grading, _rounded(self.tol / 10 * self.looseness))

    def run_method(self, method: RecoveryDG | ImplicitDG, budget: Budget) -> SmoothSolution:
        solution = self._run_grid(method, replace(self.request, budget=budget))
        assert isinstance(solution, SmoothSolution)
        return solution

    def _expected(self, grid: GridSize) -> dict[bool, float]:
        """The work of each engine that can take the problem: from its last run, or else by a guess."""
        expected = {
            implicit: work * math.prod((grid[size] / on[size]) ** _GROWTH[implicit][size] for size in grid)
            for implicit, (work, on) in self.work.items()
        }
        if not self.setup.at_equilibrium:
            return {True: 0.0} | expected
        if False not in expected:
            expected[False] = least_explicit_work(self.explicit(grid), self.setup)
        if True not in expected:
            expected[True] = max(implicit_work(self.implicit(grid), self.setup), _WORTH_COMPILING)
        return expected

    def _run(self, grid: GridSize, most_work: float) -> SmoothSolution:
        """An engine that takes twice what the other is expected to is stopped, and the other is tried."""
        breakdowns, least_left = 0, self.left - most_work
        while self.left > least_left:
            expected = self._expected(grid)
            implicit = min(expected, key=expected.__getitem__)
            allowed = min(2 * expected.get(not implicit, math.inf), self.left - least_left)
            method, budget = self.implicit(grid) if implicit else self.explicit(grid), Budget(allowed)
            try:
                solution = self.run_method(method, budget)
                self.grid, self.work[implicit] = grid, (solution.work, grid)
                return solution
            except (WorkLimitError, SizeLimitError):
                self.work[implicit] = (2 * allowed if budget.left < 0 else math.inf), grid
                if min(self._expected(grid).values()) == math.inf:
                    raise OutOfReach("a run would pass the limits on steps or memory") from None
            except SolverError:  # a coarse grid may overshoot into a range where the isotherm fails
                if (breakdowns := breakdowns + 1) > 4:
                    raise
                grid = grid | {"elements": 2 * grid["elements"]}
            finally:
                self.left -= allowed - budget.left
        raise OutOfReach("the cap on work was reached")


def _round_up_to_simd_width(elements: float) -> int:
    """So many elements or a few more, to fill the kernels' lanes. The fewest are cheaper for their longer steps."""
    return next(count for count in (6, 8, 12, LANES * math.ceil(elements / LANES - 1e-9)) if count >= elements - 1e-6)


def _rounded(value: float) -> float:
    """Upwards to two digits, so that a method prints briefly."""
    return float(f"{1.05 * value:.2g}")
