"""Dense output for the DG engines: the outlet between the steps, by Newton's interpolating polynomial.

What the steppers of both engines share: a mesh, and the masses on it.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from ..base.checks import Array
from ..compiler.jit import inline_kernel, kernel
from ..model.setup import Setup
from ..stepping.driver import GridSolution, Record
from ..stepping.method import Request
from ..stepping.steppers import AdaptiveSteps
from .mesh import Mesh, joined, upper_bound, within_bounds

_POINTS = 6


class SmoothSolution(GridSolution):
    """Polynomials through six steps, which do not reach across a corner of the inlet."""

    def __init__(self, record: Record, mesh: Mesh, total_profiles: list[Array]) -> None:
        super().__init__(record)
        self.total_profiles = total_profiles  #: of the mass in both phases, per volume of liquid
        self.mesh, self._corners = mesh, self._t.searchsorted(self.setup.feed.times)
        around = np.concatenate([self._t[:1], self._t, self._t[-1:]])
        #: The raw outlet at the steps, before the positivity fix.
        self.unrepaired = self._values
        self._values = within_bounds(self.setup, around[2:] - around[:-2], self._values.copy())

    def outlet_within(self, times: Array) -> Array:
        m = self.setup.components
        u, stencil, differences = np.empty((len(times), m)), np.empty(_POINTS, np.int64), np.empty((m, _POINTS))
        _interpolate(self._t, self._values, self._corners, times, u, stencil, differences)
        return u.clip(0, upper_bound(self.setup), out=u)


@inline_kernel
def _interval_of(t: Array, time: float, last_step: int) -> int:
    """The interval that holds this time: most often the last one's, or the next."""
    for step in range(last_step, min(last_step + 2, len(t) - 1)):
        if t[step] <= time < t[step + 1]:
            return step
    low, high = 0, len(t) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if t[middle] <= time else (low, middle)
    return low


@inline_kernel
def _grow_stencil(t: Array, step: int, first: int, last: int, stencil: Array) -> int:
    """Points to both sides of the step, passing over crowded ones, which would amplify noise. Gives their number."""
    if last - first < 4:  # So few steps between two corners are shorter than the time in which the outlet can change.
        first, last = 0, len(t) - 1
    left, right, least = step, step + 1, (t[step + 1] - t[step]) / 4
    stencil[0], stencil[1], size = left, right, 2
    while size < _POINTS and (left >= first or right <= last):
        near = left
        while left >= first and t[near] - t[left] <= least:
            left -= 1
        if left >= first:
            stencil[size], size = left, size + 1
        near = right
        while right <= last and t[right] - t[near] <= least:
            right += 1
        if right <= last and size < _POINTS:
            stencil[size], size = right, size + 1
    return size


@kernel
def _interpolate(
    t: Array, values: Array, corners: Array, times: Array, u: Array, stencil: Array, differences: Array
) -> None:
    """By Newton's divided differences."""
    step, piece, ready, size = 0, 0, -1, 0
    for n in range(len(times)):
        step = _interval_of(t, times[n], step)
        if step != ready:
            piece = _interval_of(corners, step, piece)
            ready, size = step, _grow_stencil(t, step, corners[piece], corners[piece + 1], stencil)
            for i in range(u.shape[1]):
                for k in range(size):
                    differences[i, k] = values[stencil[k], i]
            for order in range(1, size):
                for k in range(size - 1, order - 1, -1):
                    per_time = 1 / (t[stencil[k]] - t[stencil[k - order]])
                    for i in range(u.shape[1]):
                        differences[i, k] = (differences[i, k] - differences[i, k - 1]) * per_time
        for i in range(u.shape[1]):
            value = 0.0
            for k in range(size - 1, -1, -1):
                value = differences[i, k] + (times[n] - t[stencil[k]]) * value
            u[n, i] = value


class ElementSteps(AdaptiveSteps):
    initial_totals: Array
    passed: Array  # (in or out, component): the mass so far

    def __init__(self, setup: Setup, mesh: Mesh, request: Request) -> None:
        super().__init__(setup, request)
        self.mesh, self.x = mesh, mesh.x
        self.total_profiles: list[Array] = []

    @abstractmethod
    def liquid(self) -> Array:
        """u, as (element, node, component)."""

    @abstractmethod
    def totals(self) -> Array:
        """The same for the mass in both phases, per volume of liquid."""

    def profile(self) -> Array:
        self.total_profiles.append(joined(self.totals()))
        if self.now["t"] == 0:
            return self.setup.initial_at(self.x)
        return within_bounds(self.setup, self.mesh.weights, joined(self.liquid()))

    def holdup(self) -> Array:
        return self.mesh.integral(self.totals())

    def inflow(self) -> Array:
        return self.passed[0]

    def outflow(self) -> Array:
        return self.passed[1]

    def time_integral(self) -> Callable[[], Array]:
        gained = self.totals() - self.initial_totals
        return partial(self.mesh.mass_through, self.setup.velocity, self.setup.dispersion, gained, self.inflow())

    def solution(self, record: Record) -> SmoothSolution:
        return SmoothSolution(record._replace(steps=int(self.now["steps"])), self.mesh, self.total_profiles)
