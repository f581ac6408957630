"""Runs one grid after another for `tol=`, each by the engine that is predicted to be quicker."""

import dataclasses
import math

import numpy as np

from ..compiler.native import LANES
from ..model.errors import MAX_STEPS, MAX_UNKNOWNS, SolverError
from ..model.problem import Problem
from .clock import cost_per_update
from .dg import DG
from .dg.element import element_of
from .dg.stepper import unit_step
from .forecast import Forecast
from .grid_solution import GridSolution
from .implicit_dg import LEAST_TIME_TOL, ImplicitDG
from .implicit_dg.cost import cost_per_step
from .implicit_dg.particles import has_pore_diffusion, shells_in_use
from .limits import WorkLimitError
from .method import Method, Request

DEGREE = 4  # near the fastest from tol=1e-2 to 1e-8, and each degree is compiled apart
WORK_CAP = 2.5e12  # operations in all: about a minute
TIME_GAIN = 3  # the least by which the error of implicit steps falls from one run to the next
_TIGHTENING = 5  # of `time_tol`, for that gain
NEGLIGIBLE = 1e-3  # of tol: at such a `time_tol`, the steps no longer matter
_WORTH_COMPILING = 1e9  # operations: a quicker explicit run is not worth the implicit engine's first start
_FIRST_SHELLS = 4


class Engines:
    def __init__(self, problem: Problem, request: Request, forecast: Forecast, tol: float) -> None:
        self.problem, self.setup, self.request, self.tol = problem, problem.setup, request, tol
        self.shells = _FIRST_SHELLS if has_pore_diffusion(problem) else 1
        self.grading = 3.0 if self.setup.modifier and forecast.sample + forecast.layer < 1 / 500 else 1.0
        self.spent = 0.0
        self.last: GridSolution | None = None
        self._breakdowns, self._budget = 0, math.inf

    def run(self, elements: int) -> GridSolution:
        """On this grid if it can be. A coarse one may overshoot into a range where the isotherm fails."""
        while True:
            # The first grid is only a guess, and must leave room for finer ones.
            can_coarsen = self.last is None and elements > 8 and not self._breakdowns
            self._budget = WORK_CAP / 10 if can_coarsen else math.inf
            try:
                self.last = self._run_quicker(elements)
                return self.last
            except WorkLimitError:
                if not can_coarsen:
                    raise
                elements = max(elements // 4, 5)
            except SolverError:
                self._breakdowns += 1
                if self._breakdowns > 4:
                    raise
                elements *= 2

    def solve(self, method: Method, budget: float = math.inf) -> GridSolution:
        request = self.request._replace(budget=min(budget, self._budget, 2 * WORK_CAP - self.spent))
        solution = method.run(self.problem, request)
        assert isinstance(solution, GridSolution)
        solution.method = method
        self.spent += solution.work
        return solution

    def _run_quicker(self, elements: int) -> GridSolution:
        if self.problem.transfer is not None or self._is_implicit():
            return self.solve(self._implicit(elements))
        explicit = self._explicit_work(elements)
        if explicit < _WORTH_COMPILING and self.last is not None:
            return self.solve(DG(elements, DEGREE))
        limit = max(1.5 * self._implicit_work(elements), _WORTH_COMPILING)
        if explicit < limit:
            try:  # before the first run, only a lower bound of the explicit work is known
                return self.solve(DG(elements, DEGREE), budget=math.inf if self.last else 2 * limit)
            except WorkLimitError:
                if self.last:
                    raise
        return self.solve(self._implicit(elements))

    def _is_implicit(self) -> bool:
        return self.last is not None and "time_tol" in self.last.method.arguments

    def _time_tol(self) -> float:
        if self.last is not None and self._is_implicit():
            return max(self.last.method.time_tol / _TIGHTENING, 0.9 * NEGLIGIBLE * self.tol, LEAST_TIME_TOL)
        share = 0.8 if self.problem.transfer is not None else 0.7 if self.last is None else 0.1
        return min(share * self.tol, 1e-2)

    def _implicit(self, elements: int) -> ImplicitDG:
        if self.last is not None:
            elements += -elements % LANES  # which costs no more
        return ImplicitDG(elements, DEGREE, self.shells, float(f"{self._time_tol():.2g}"), self.grading)

    def _step(self, elements: int) -> float:
        return unit_step(self.setup, element_of(DEGREE), self.setup.length / elements)

    def _explicit_work(self, elements: int) -> float:
        if self.last is not None:
            before = self.last.method.elements
            return self.last.work * elements / before * self._step(before) / self._step(elements)
        # While the feed ramps, the whole column is awake.
        feed = self.setup.feed
        ramping = np.diff(feed.times) @ (feed.first != feed.last).any(axis=1)
        if not ramping:
            return 0
        steps = (
            ramping
            * self.setup.equilibrium.speeds(self.setup.states[:: 1 + len(feed.times) // 50]).min()
            / self._step(elements)
        )
        return steps * 10 * elements * (DEGREE + 1) * self.setup.components * cost_per_update(self.setup)

    def _implicit_work(self, elements: int) -> float:
        if self.last is not None and self._is_implicit():
            ratio = elements / self.last.method.elements
            return self.last.work * ratio**1.5 * _TIGHTENING**0.25
        jumps = np.count_nonzero((self.setup.feed.first[1:] != self.setup.feed.last[:-1]).any(axis=1))
        steps = (100 + 12 * elements) * (1 + jumps // 4) * (1e-4 / self._time_tol()) ** 0.25 + len(
            self.setup.feed.times
        )
        return steps * cost_per_step(self.problem, elements, DEGREE, 0)

    def can_afford(self, elements: int) -> bool:
        """Whether the next run is predicted to stay within the limits on work, steps and memory."""
        last, m = self.last, self.setup.components
        assert last is not None and last.steps
        if self._is_implicit():
            work, rows = self._implicit_work(elements), (DEGREE + 1 + shells_in_use(self.problem, self.shells) ** 2) * m
        else:
            work, rows = min(self._explicit_work(elements), 1.5 * self._implicit_work(elements)), 1
        more_steps = work / max(last.work, 1) * last.method.elements / elements
        numbers = elements * (DEGREE + 1) * (rows + len(self.request.profiles)) * m
        return self.spent + work <= WORK_CAP and more_steps * last.steps * m < MAX_STEPS / 2 and numbers < MAX_UNKNOWNS

    def with_shells(self, solution: GridSolution, shells: int) -> GridSolution | None:
        """The same run with more points in the particles, if that can be afforded."""
        method, growth = solution.method, (shells / solution.method.shells) ** 3
        numbers = (method.elements + LANES) * (DEGREE + 1) * (shells * self.setup.components) ** 2
        if self.spent + solution.work * growth > WORK_CAP or numbers > MAX_UNKNOWNS:
            return None
        try:
            return self.solve(dataclasses.replace(method, shells=shells))
        except WorkLimitError:
            return None
