"""The one loop over time, which every scheme with a grid shares.

A scheme supplies a `Stepper`, which holds its state and advances it. `drive` calls the stepper until the end
time, keeps the outlet, the profiles and the mass balance, and returns them as a `GridSolution`.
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
from .failures import check_work_limit
from .method import Method, Request


class Record(NamedTuple):
    """What `drive` kept of one run."""

    method: Method
    setup: Setup
    t: Array  #: The time after each step, beginning with 0.
    outlet: Array  #: u at the outlet at each of those times.
    x: Array  #: The grid's points.
    profiles: dict[float, Array]  #: u at those points, for each time that was asked for.
    balance: MassBalance
    time_integral: Callable[[], Array]  #: Computes `Solution.mass_through`, which most callers never need.
    steps: int
    work: float  #: Roughly the arithmetic operations of the run.


class GridSolution(Solution):
    """The solution of a method with a grid.

    Between two time steps the outlet is a straight line, which suits schemes of first and second order.
    """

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
        """Interpolate the outlet linearly between the time steps."""
        return interpolate_polyline(self._t, self._values, times)

    def _profile(self, index: int) -> Array:
        """Return one kept profile."""
        return self._profiles[index]

    def balance(self) -> MassBalance:
        """Return the masses that the run counted."""
        return self._balance

    def mass_through(self) -> Array:
        """Return the time integral of u at each grid point."""
        return self._time_integral()


def l1_distances(solution: Solution, reference: Solution, times: Array) -> Array:
    """Integrate the absolute difference between two columns' outlets over time, for each component.

    The integral is weighted by the flow, and is taken by the trapezoidal rule on the given times.
    """
    distances = np.abs(solution.outlet_within(times) - reference.outlet_within(times))
    return np.trapezoid(distances, solution.setup.flow.volume(times), axis=0)


class Stepper(ABC):
    """The state of a scheme during one run, and the way to advance it in time.

    Masses are per unit of the liquid's cross-section, with one entry for each component.
    """

    setup: Setup
    x: Array  # the places of `profile`
    work: float = 0.0  # roughly the operations so far
    lands_on_stops: ClassVar[bool] = False  # whether a step ends on each time of a profile

    @abstractmethod
    def advance(self, until: float) -> Array:
        """Take time steps towards `until`, and return a row of (t, outlet concentrations) for each step.

        A call lasts a fraction of a second at most, so it may end before `until`. The first call also returns the
        row of t = 0. A step may pass `until` only if it is the first step of the call.
        """

    @abstractmethod
    def profile(self) -> Array:
        """Return the present u at each of `x`, with shape (len(x), m)."""

    @abstractmethod
    def holdup(self) -> Array:
        """Return the mass that is in the column now."""

    @abstractmethod
    def outflow(self) -> Array:
        """Return the mass that has left through the outlet."""

    @abstractmethod
    def inflow(self) -> Array:
        """Return the mass that has entered. Only a Dirichlet inlet needs this, since dispersion adds to its feed."""

    @abstractmethod
    def time_integral(self) -> Callable[[], Array]:
        """Return a function that gives the time integral of u at each of `x`. It must be picklable."""

    def solution(self, record: Record) -> GridSolution:
        """Make the solution from the record. A scheme overrides this to interpolate the outlet in its own way."""
        return GridSolution(record)


def drive(method: Method, stepper: Stepper, request: Request) -> GridSolution:
    """Advance the stepper to the end time, and return the solution.

    The stepper returns to Python often, so the progress bar moves and Ctrl-C stops the run at once.
    """
    setup, initial_holdup = stepper.setup, stepper.holdup()
    outlet_rows: list[Array] = []
    profiles: dict[float, Array] = {}
    t, steps = 0.0, 0
    earlier_t, earlier_profile = 0.0, None
    for stop in [*request.profiles, setup.t_end]:
        profile_wanted = len(profiles) < len(request.profiles)
        while t < stop:
            check_work_limit(method, setup, t, steps, request.budget.left)
            if profile_wanted and not stepper.lands_on_stops:
                earlier_t, earlier_profile = t, stepper.profile()
            earlier_work = stepper.work
            try:
                rows = stepper.advance(stop)
            finally:
                request.budget.left -= stepper.work - earlier_work
            outlet_rows.append(rows)
            t, steps = rows[-1, 0], steps + len(rows)
            request.progress.show(method, t / setup.t_end)
        if profile_wanted:
            profile = stepper.profile()
            if t > stop:  # The last step passed the time of the profile, so interpolate within that step.
                profile = profile + (t - stop) / (t - earlier_t) * (earlier_profile - profile)
            profiles[stop] = profile
    entered = stepper.inflow() if setup.dirichlet else setup.fed
    balance = MassBalance(entered, stepper.outflow(), gained=stepper.holdup() - initial_holdup)
    rows = np.concatenate(outlet_rows)
    times, outlet, steps = rows[:, 0].copy(), rows[:, 1:].copy(), len(rows) - 1
    record = Record(
        method, setup, times, outlet, stepper.x, profiles, balance, stepper.time_integral(), steps, stepper.work
    )
    return stepper.solution(record)
