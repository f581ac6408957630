"""The solution of a method with a grid.

The one loop over time. It keeps the outlet, the profiles and the mass balance, for every scheme with a grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.errors import SolverError
from ..base.polyline import interpolate_polyline
from ..model.setup import Setup
from ..model.solution import MassBalance, Solution
from .failures import check_progress
from .method import Method, Request


class Record(NamedTuple):
    """What the driver kept of a run."""

    method: Method
    setup: Setup
    t: Array
    outlet: Array
    x: Array
    profiles: dict[float, Array]
    balance: MassBalance
    time_integral: Callable[[], Array]
    steps: int
    work: float


class GridSolution(Solution):
    """Straight lines between the steps, which suits schemes of first and second order."""

    def __init__(self, record: Record) -> None:
        if not np.isfinite(record.outlet).all():
            when = record.t[np.isfinite(record.outlet).all(axis=1).argmin()]
            raise SolverError(
                f"The outlet is NaN or infinite at t = {when:.6g}: the scheme broke down. Refine the grid."
            )
        self.method, self.setup = record.method, record.setup
        self._t, self._values, self._x = record.t, record.outlet, record.x
        self._profile_times, self._profiles = np.array(list(record.profiles)), list(record.profiles.values())
        self._balance, self._time_integral = record.balance, record.time_integral
        self.steps, self.work = record.steps, record.work

    def outlet_within(self, times: Array) -> Array:
        return interpolate_polyline(self._t, self._values, times)

    def _profile(self, index: int) -> Array:
        return self._profiles[index].copy()

    def balance(self) -> MassBalance:
        return self._balance

    def mass_through(self) -> Array:
        return self._time_integral()


def l1_distances(solution: Solution, reference: Solution, times: Array) -> Array:
    """Each component's integral over time of |error| at the outlet, by the trapezoidal rule."""
    return np.trapezoid(np.abs(solution.outlet_within(times) - reference.outlet_within(times)), times, axis=0)


class Stepper(ABC):
    """A scheme's state on a problem, and the way to advance it."""

    setup: Setup
    x: Array  # the places of `profile`
    work: float = 0.0  # roughly the operations so far
    lands_on_stops: ClassVar[bool] = False  # whether a step ends on each time of a profile

    @abstractmethod
    def advance(self, until: float) -> Array:
        """Take steps for a fraction of a second at most, and give a row of (t, outlet) for each.

        The first call also gives the row of t = 0. A step may pass `until` only if it is the call's first.
        """

    @abstractmethod
    def profile(self) -> Array:
        """u at each of `x`, shape (len(x), m)."""

    @abstractmethod
    def holdup(self) -> Array:
        """The mass of each component in the column."""

    @abstractmethod
    def outflow(self) -> Array:
        """The mass that has gone through the outlet."""

    @abstractmethod
    def inflow(self) -> Array:
        """The mass that has come through the inlet. It is asked of a Dirichlet inlet, where dispersion adds to it."""

    @abstractmethod
    def time_integral(self) -> Callable[[], Array]:
        """A function for `Solution.mass_through`, which can be pickled."""

    def solution(self, record: Record) -> GridSolution:
        return GridSolution(record)


def drive(method: Method, stepper: Stepper, request: Request) -> GridSolution:
    """Advance to t_end. Each call returns to Python soon, so the bar moves and Ctrl-C stops the run at once."""
    setup, initial_holdup = stepper.setup, stepper.holdup()
    record: list[Array] = []
    profiles: list[Array] = []
    t, steps = 0.0, 0
    t_before, before = 0.0, None
    for stop in [*request.profiles, setup.t_end]:
        profile_wanted = len(profiles) < len(request.profiles)
        while t < stop:
            check_progress(method, setup, t, steps, request.budget.left)
            if profile_wanted and not stepper.lands_on_stops:
                t_before, before = t, stepper.profile()
            work = stepper.work
            try:
                rows = stepper.advance(stop)
            finally:
                request.budget.left -= stepper.work - work
            record.append(rows)
            t, steps = rows[-1, 0], steps + len(rows)
            request.progress.show(method, t / setup.t_end)
        if profile_wanted:
            profile = stepper.profile()
            if t > stop:  # it lies within the last step
                profile = profile + (t - stop) / (t - t_before) * (before - profile)
            profiles.append(profile)
    entered = stepper.inflow() if setup.dirichlet else setup.fed
    balance = MassBalance(entered, stepper.outflow(), gained=stepper.holdup() - initial_holdup)
    rows = np.concatenate(record)
    times, outlet = rows[:, 0].copy(), rows[:, 1:].copy()
    kept = dict(zip(request.profiles, profiles))
    costs = len(times) - 1, stepper.work
    return stepper.solution(
        Record(method, setup, times, outlet, stepper.x, kept, balance, stepper.time_integral(), *costs)
    )
