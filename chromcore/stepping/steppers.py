"""The base classes from which the compiled schemes build their steppers.

A scheme goes through time in one of two ways. With `EqualSteps`, the user gives the number of steps. With
`AdaptiveSteps`, the scheme chooses each step itself. Apart from that, `UniformGrid` holds the concentrations of
the schemes whose points are equally spaced. The paper's MMOCAA, for example, is a `UniformGrid` with
`EqualSteps`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.polyline import gauss_points
from ..compiler.jit import inline_kernel
from ..compiler.native import padded
from ..model.inlet import Feed, concentration
from ..model.setup import Setup
from .driver import Stepper
from .failures import breakdown
from .method import Method, Request

#: The clock of a run with adaptive steps. It is a NumPy record, so that compiled code can change it in place.
CLOCK = np.dtype(
    [
        ("t", float),
        ("piece", np.int64),  # the index of the feed's piece in which t lies
        ("rows", np.int64),  # the rows of the outlet's record that this call has filled
        ("noted", float),  # the time of the last recorded row
        ("work", float),  # the work so far, in the stepper's own unit
        ("dt", float),  # the length of the last step
        ("steps", np.int64),
        ("wanted", float),  # the step that the scheme asked for, before a corner of the feed cut it short
        ("courant", float),  # the fraction of the stable step that is in use, which starts low after a jump
    ]
)
#: Compiled code returns to Python after this many operations, a fraction of a second, so that Ctrl-C is noticed.
_OPERATIONS_PER_CALL = 5e8
#: It also returns after this many steps, so that the outlet's record can have a fixed size.
_ROWS_PER_CALL = 4096


def cost_per_update(setup: Setup) -> float:
    """Estimate the operations that update one grid value once: about 30 for the stencil, and the isotherm's share."""
    isotherm = setup.equilibrium
    return 30 + (isotherm.inverse_cost + isotherm.speed_kernel.operations / 5) / setup.components


class AdaptiveSteps(Stepper):
    """A stepper that chooses its own steps. They end on each corner of the inlet and on each profile's time."""

    lands_on_stops = True
    cost: float  # the operations in one unit of the clock's work

    def __init__(self, setup: Setup, request: Request) -> None:
        self.setup, self.feed = setup, setup.feed_with_stops(request.profiles)
        self.clock = np.zeros(1, CLOCK)
        self.clock["noted"] = -1
        self.now = self.clock[0]
        self._operations_per_call = min(_OPERATIONS_PER_CALL, request.budget.left / 4)

    @abstractmethod
    def take_steps(self, record: Array, stop: int, work: float) -> None:
        """Take steps, and write a row of (t, outlet) into `record` for each.

        Stop when `record_outlet` says so: on reaching the feed's piece number `stop`, on reaching the clock's
        work `work`, or when the record is full.
        """

    def advance(self, until: float) -> Array:
        """Call `take_steps` once, and return the rows that it recorded."""
        record = np.empty((_ROWS_PER_CALL, 1 + self.setup.components))
        self.now["rows"] = 0
        stop = int(self.feed.times.searchsorted(until))
        try:
            self.take_steps(record, stop, work=self.now["work"] + self._operations_per_call / self.cost)
        finally:
            self.work = self.now["work"] * self.cost
        return record[: self.now["rows"]].copy()


class EqualSteps(Stepper):
    """A stepper that takes `nt` equal steps. Each step sees the mean of the feed over that step."""

    def __init__(self, setup: Setup, nt: int, points: int) -> None:
        self.setup, self.step = setup, 0
        self.times, self.dt = np.linspace(0, setup.t_end, nt + 1), setup.t_end / nt
        operations_per_step = 5 * points * setup.components**2 * cost_per_update(setup)
        self._steps_per_call = 1 + int(_OPERATIONS_PER_CALL / operations_per_step)

    @abstractmethod
    def take_steps(self, feed: Array, outlet: Array) -> None:
        """Take one step for each row of `feed`, and write the outlet after it into the same row of `outlet`."""

    def advance(self, until: float) -> Array:
        """Take the whole steps that end by `until`, and at least one. Return their rows of (t, outlet)."""
        first, reached = self.step, int(self.times.searchsorted(until, "right")) - 1
        last = min(max(reached, first + 1), first + self._steps_per_call)
        times = self.times[first : last + 1]
        outlet = np.empty((len(times), self.setup.components))
        outlet[0] = self.profile()[-1]
        self.take_steps(self.setup.feed.means(times), outlet[1:])
        self.step = last
        rows = np.column_stack([times, outlet])
        return rows[1:] if first else rows


#: The feed of one component at one time, for compiled code.
feed_at = inline_kernel(concentration)


@inline_kernel
def feed_rate(feed: Feed, piece: int, i: int, t: float) -> float:
    """Return the time derivative of component i's feed, at a time t within the given piece."""
    rate = (feed.last[piece, i] - feed.first[piece, i]) / (feed.times[piece + 1] - feed.times[piece])
    if feed.mixing > 0:
        decay = math.expm1(-(t - feed.times[piece]) / feed.mixing)
        return -rate * decay - feed.lag[piece, i] * (1 + decay) / feed.mixing
    return rate


@inline_kernel
def record_outlet(now: Any, record: Array, u: Array, outlet: int, stop: int, work: float) -> bool:
    """Add the present time and outlet to the record, unless they are there already.

    `outlet` is the column of u that holds the outlet. Return True if the kernel should now go back to Python.
    """
    if now["noted"] < now["t"]:
        record[now["rows"], 0] = now["noted"] = now["t"]
        for i in range(len(u)):
            record[now["rows"], 1 + i] = u[i, outlet]
        now["rows"] += 1
    return now["piece"] == stop or now["rows"] == len(record) or now["work"] >= work


@inline_kernel
def clip_step_to_inlet_piece(now: Any, feed: Feed, wanted: float) -> float:
    """Set the clock's next step to `wanted`, or to less if the feed's piece ends sooner. Return that step.

    The step is rounded as the time will be, so that the steps add up to the time exactly.
    """
    if feed.mixing > 0:
        # After a corner, the mixer's outflow decays exponentially. These steps grow as it fades, and let a scheme
        # of fourth order integrate it to 1e-9 in about 150 steps.
        decay_times = (now["t"] - feed.times[now["piece"]]) / feed.mixing
        wanted = min(wanted, max(0.035 * feed.mixing * math.exp(min(decay_times / 5, 100)), 1e-14 * now["t"]))
    now["dt"] = min(now["t"] + wanted, feed.times[now["piece"] + 1]) - now["t"]
    return now["dt"]


@inline_kernel
def advance_clock(now: Any, feed: Feed) -> bool:
    """Move the clock on by its step. Return False if the step was too short to change the time at all."""
    t, end = now["t"], feed.times[now["piece"] + 1]
    now["t"] = end if now["dt"] == end - t else min(t + now["dt"], end)
    now["steps"] += 1
    if now["t"] == end:
        now["piece"] += 1
    return now["t"] > t


def initial_averages(setup: Setup, faces: Array) -> Array:
    """Return the mean of w at t = 0 in each cell between the faces, with shape (cells, m).

    The integrals are split at the initial state's own knots, because it may jump inside a cell.
    """
    if setup.uniform_start:
        return np.tile(setup.start_w[0], (len(faces) - 1, 1))
    edges = np.union1d(faces, setup.knots)
    x, weights = gauss_points(edges, 3)
    w = setup.equilibrium.w(setup.initial_at(x.ravel())).reshape(*x.shape, -1)
    masses = np.add.reduceat(np.einsum("pq,pqi->pi", weights, w), edges.searchsorted(faces[:-1]))
    return masses / np.diff(faces)[:, None]


class Grid(NamedTuple):
    """The arrays that a kernel advances. Each but `weights` has a row, or an entry, for each component.

    So u[i, j] is component i at point j, the other way round from the tables that users get. The rows are padded to a
    multiple of eight for the processor's vector instructions, so the number of points is the length of `weights`.
    """

    dx: float
    weights: Array  # the length of column that each point stands for
    u: Array  # the concentration in the liquid
    w: Array  # the total concentration, u + F q
    time_integral: Array  # the integral of u over time, up to now
    inflow: Array  # the mass that has entered the column
    outflow: Array  # the mass that has left it


class UniformGrid(Stepper):
    """A stepper's concentrations and mass balance on `nx` equal intervals.

    The values stand at the nx + 1 nodes. With `cells=True`, they are the averages over the nx cells instead. A
    second base class, `EqualSteps` or `AdaptiveSteps`, supplies the time steps.
    """

    def __init__(self, method: Method, setup: Setup, cells: bool = False) -> None:
        self.method, self.setup = method, setup
        nx, m, equilibrium = int(method.sizes["nx"]), setup.components, self.setup.equilibrium
        dx, nodes = self.setup.length / nx, np.linspace(0, self.setup.length, nx + 1)
        if cells:
            self.x, weights = dx * (np.arange(nx) + 0.5), np.full(nx, dx)
            w = initial_averages(setup, nodes)
            u = equilibrium.u(w)
        else:
            self.x, weights = nodes, np.convolve(np.full(nx, dx), [0.5, 0.5])  # dx / 2, dx, ..., dx, dx / 2
            u = setup.initial_at(nodes)
            w = equilibrium.w(u)
        n = self.points = len(self.x)
        self.grid = Grid(dx, weights, padded(m, n), padded(m, n), padded(m, n), np.zeros(m), np.zeros(m))
        self.grid.u[:, :n], self.grid.w[:, :n] = u.T, w.T

    def raise_if_failed(self, point: int, t: float, remedy: str) -> None:
        """Raise a `SolverError` if the kernel failed. A kernel returns the point at which it failed, or else -1."""
        if point >= 0:
            raise breakdown(self.method, self.setup, t, self.x[point], self.grid.u[:, point], remedy)

    def profile(self) -> Array:
        """Return the present u, with a row for each point."""
        return self.grid.u[:, : self.points].T.copy()

    def holdup(self) -> Array:
        """Integrate w over the column."""
        return self.grid.w[:, : self.points] @ self.grid.weights

    def inflow(self) -> Array:
        """Return the mass that has entered, as the kernel counted it."""
        return self.grid.inflow

    def outflow(self) -> Array:
        """Return the mass that has left, as the kernel counted it."""
        return self.grid.outflow

    def time_integral(self) -> Callable[[], Array]:
        """Return a function that gives a copy of the time integral that the kernel summed."""
        return self.grid.time_integral[:, : self.points].T.copy  # the method itself: a lambda could not be pickled


@inline_kernel
def integrate_in_time(grid: Grid, weight: float) -> None:
    """Add the present u to its time integral. `weight` is this time's weight in the quadrature rule."""
    for i in range(len(grid.u)):
        for j in range(len(grid.weights)):
            grid.time_integral[i, j] += weight * grid.u[i, j]
