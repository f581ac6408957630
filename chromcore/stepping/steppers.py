"""The two ways in which compiled schemes go through time: by steps of their own choice, or by equal ones.

The initial state as finite volumes hold it.

What the schemes on equal intervals share: u and w on the grid, and the mass balance.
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

CLOCK = np.dtype(
    [
        ("t", float),
        ("piece", np.int64),  # of the feed
        ("rows", np.int64),  # of the record that this call has filled
        ("noted", float),  # the time of the last row
        ("work", float),
        ("dt", float),  # the last step
        ("steps", np.int64),
        ("wanted", float),  # the step, before a corner of the feed cuts it short
        ("courant", float),  # the fraction of the stable step in use, which ramps up after a jump
    ]
)
_CHUNK = 5e8  # operations between two returns to Python
_ROWS = 4096


def cost_per_update(setup: Setup) -> float:
    """Roughly the operations for one stage of one grid value."""
    inverse, speed = setup.equilibrium.inverse_kernel.operations, setup.equilibrium.speed_kernel.operations
    if setup.components == 1:  # a table serves
        inverse = min(inverse, 25)
    return 30 + (2 * inverse + speed / 5) / setup.components


class AdaptiveSteps(Stepper):
    """Steps that end on the inlet's corners and on the times of the profiles."""

    lands_on_stops = True
    cost: float  # the operations in a unit of the clock's work

    def __init__(self, setup: Setup, request: Request) -> None:
        self.setup, self.feed = setup, setup.feed_with_stops(request.profiles)
        self.clock = np.zeros(1, CLOCK)
        self.clock["noted"] = -1
        self.now = self.clock[0]
        self._chunk = min(_CHUNK, request.budget.left / 4)

    @abstractmethod
    def steps(self, record: Array, stop: int, work: float) -> None:
        """Step until `note_outlet` says to stop: at that piece of the feed, at that work, or with the record full."""

    def advance(self, until: float) -> Array:
        record = np.empty((_ROWS, 1 + self.setup.components))
        self.now["rows"] = 0
        try:
            self.steps(record, int(self.feed.times.searchsorted(until)), self.now["work"] + self._chunk / self.cost)
        finally:
            self.work = self.now["work"] * self.cost
        return record[: self.now["rows"]].copy()


class EqualSteps(Stepper):
    """`nt` equal steps, each of which sees the feed's mean over it."""

    def __init__(self, setup: Setup, nt: int, points: int) -> None:
        self.setup, self.step = setup, 0
        self.times, self.dt = np.linspace(0, setup.t_end, nt + 1), setup.t_end / nt
        self._most = 1 + int(_CHUNK / (5 * points * setup.components**2 * cost_per_update(setup)))

    @abstractmethod
    def steps(self, feed: Array, outlet: Array) -> None:
        """Take a step for each row of `feed`, and write the outlet after it."""

    def advance(self, until: float) -> Array:
        first, reached = self.step, int(self.times.searchsorted(until, "right")) - 1
        last = min(max(reached, first + 1), first + self._most)
        times = self.times[first : last + 1]
        outlet = np.empty((len(times), self.setup.components))
        outlet[0] = self.profile()[-1]
        self.steps(self.setup.feed.means(times), outlet[1:])
        self.step = last
        rows = np.column_stack([times, outlet])
        return rows[1:] if first else rows


feed_at = inline_kernel(concentration)


@inline_kernel
def feed_rate(feed: Feed, piece: int, i: int, t: float) -> float:
    """The time derivative of `feed_at`."""
    rate = (feed.last[piece, i] - feed.first[piece, i]) / (feed.times[piece + 1] - feed.times[piece])
    if feed.mixing > 0:
        decay = math.expm1(-(t - feed.times[piece]) / feed.mixing)
        return -rate * decay - feed.lag[piece, i] * (1 + decay) / feed.mixing
    return rate


@inline_kernel
def record_outlet(now: Any, record: Array, u: Array, outlet: int, stop: int, work: float) -> bool:
    """Record the time and the outlet, once for each time. Says whether to return to Python."""
    if now["noted"] < now["t"]:
        record[now["rows"], 0] = now["noted"] = now["t"]
        for i in range(len(u)):
            record[now["rows"], 1 + i] = u[i, outlet]
        now["rows"] += 1
    return now["piece"] == stop or now["rows"] == len(record) or now["work"] >= work


@inline_kernel
def clip_step_to_inlet_piece(now: Any, feed: Feed, wanted: float) -> float:
    """Set the next step: within the feed's piece, and rounded as t will be, so that the steps add up to t."""
    if feed.mixing > 0:
        # A rule of fourth order then integrates the stirred volume's decay to 1e-9, in about 150 steps.
        faded = (now["t"] - feed.times[now["piece"]]) / feed.mixing
        wanted = min(wanted, max(0.035 * feed.mixing * math.exp(min(faded / 5, 100)), 1e-14 * now["t"]))
    now["dt"] = min(now["t"] + wanted, feed.times[now["piece"] + 1]) - now["t"]
    return now["dt"]


@inline_kernel
def advance_clock(now: Any, feed: Feed) -> bool:
    """Move the clock on by its step. Says whether it moved: a step may be below the resolution of t."""
    t, end = now["t"], feed.times[now["piece"] + 1]
    now["t"] = end if now["dt"] == end - t else min(t + now["dt"], end)
    now["steps"] += 1
    if now["t"] == end:
        now["piece"] += 1
    return now["t"] > t


def initial_averages(setup: Setup, faces: Array) -> Array:
    """The mean of w between each face and the next, shape (cells, m). The initial state may jump inside a cell."""
    if setup.uniform_start:
        return np.tile(setup.start_w[0], (len(faces) - 1, 1))
    edges = np.union1d(faces, setup.knots)
    x, weights = gauss_points(edges, 3)
    w = setup.equilibrium.w(setup.initial_at(x.ravel())).reshape(*x.shape, -1)
    masses = np.add.reduceat(np.einsum("pq,pqi->pi", weights, w), edges.searchsorted(faces[:-1]))
    return masses / np.diff(faces)[:, None]


class Grid(NamedTuple):
    """What a kernel advances. Each array but `weights` has a row, or an entry, for each component."""

    dx: float
    weights: Array  # the length that each point stands for
    u: Array
    w: Array
    time_integral: Array  # of u
    inflow: Array  # the masses that have passed the two ends
    outflow: Array


class UniformGrid(Stepper):
    """Values at the nx + 1 nodes, or with `cells` the averages between them. Another base supplies the time steps."""

    def __init__(self, method: Method, setup: Setup, cells: bool = False) -> None:
        self.method, self.setup = method, setup
        nx, m, equilibrium = int(method.sizes["nx"]), setup.components, self.setup.equilibrium
        dx, nodes = self.setup.length / nx, np.linspace(0, self.setup.length, nx + 1)
        if cells:
            self.x, weights = dx * (np.arange(nx) + 0.5), np.full(nx, dx)
            u = equilibrium.u(w := initial_averages(setup, nodes))
        else:
            self.x, weights = nodes, np.convolve(np.full(nx, dx), [0.5, 0.5])
            w = equilibrium.w(u := setup.initial_at(nodes))
        n = self.points = len(self.x)
        self.grid = Grid(dx, weights, padded(m, n), padded(m, n), padded(m, n), np.zeros(m), np.zeros(m))
        self.grid.u[:, :n], self.grid.w[:, :n] = u.T, w.T

    def raise_if_failed(self, point: int, t: float, remedy: str) -> None:
        """A kernel gives the point at which it failed, or -1."""
        if point >= 0:
            raise breakdown(self.method, self.setup, t, self.x[point], self.grid.u[:, point], remedy)

    def profile(self) -> Array:
        return self.grid.u[:, : self.points].T.copy()

    def holdup(self) -> Array:
        return self.grid.w[:, : self.points] @ self.grid.weights

    def inflow(self) -> Array:
        return self.grid.inflow

    def outflow(self) -> Array:
        return self.grid.outflow

    def time_integral(self) -> Callable[[], Array]:
        return self.grid.time_integral[:, : self.points].T.copy


@inline_kernel
def integrate_in_time(grid: Grid, weight: float) -> None:
    """Add the present u to its time integral, with this weight of the quadrature rule."""
    for i in range(len(grid.u)):
        for j in range(len(grid.weights)):
            grid.time_integral[i, j] += weight * grid.u[i, j]
