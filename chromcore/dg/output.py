"""How a run of either DG engine becomes a solution.

The engines take long steps of high order, so the outlet between two steps is interpolated by a polynomial ("dense
output"). Polynomials of high degree ripple beside a steep front. Values below zero are therefore repaired in a
way that keeps the mass.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.errors import SolverError
from ..binding.validity import TINY
from ..compiler.jit import inline_kernel, kernel
from ..model.setup import Setup
from ..stepping.driver import GridSolution, Record
from ..stepping.method import Request
from ..stepping.steppers import AdaptiveSteps
from .mesh import Mesh, joined

#: The outlet is interpolated through this many steps, so that the interpolation errs less than steps of fourth order.
_POINTS = 6


class SmoothSolution(GridSolution):
    """The solution of a DG method. Between steps, the outlet is the polynomial through the six nearest ones.

    The polynomial does not reach across a corner of the inlet, where the outlet may not be smooth.
    """

    step_plan: Array = np.empty(0)  #: Where the implicit engine's steps ended, so that a fit can repeat them.

    def __init__(self, record: Record, mesh: Mesh, total_profiles: list[Array]) -> None:
        super().__init__(record)
        self.total_profiles = total_profiles  #: w at the time of each profile, by which `tol` judges profiles.
        self.mesh, self._corners = mesh, self._t.searchsorted(self.setup.feed.times)
        # A repair must keep the mass, so the flow weights it. The small addend keeps a hold's weights above 0.
        volumes = self.setup.flow.volume(self._t) + 1e-6 * self._t * self.setup.flow.changes
        around = np.concatenate([volumes[:1], volumes, volumes[-1:]])
        #: The raw outlet at the steps, before the positivity fix.
        self.unrepaired = self._values
        self._values = within_bounds(self.setup, around[2:] - around[:-2], self._values.copy())

    def outlet_within(self, times: Array) -> Array:
        """Interpolate the outlet, and keep it within its physical bounds."""
        return interpolate_outlet(self._t, self._values, self._corners, times, upper_bound(self.setup))

    def between_steps(self) -> dict[str, Any]:
        return {"rule": "polynomials", "corners": self.setup.feed.times, "ceiling": upper_bound(self.setup)}


def interpolate_outlet(t: Array, values: Array, corners: Array, times: Array, ceiling: float) -> Array:
    """Return the outlet at `times`, between 0 and `ceiling`. No polynomial crosses the indices `corners` of t."""
    m = values.shape[1]
    u, stencil, differences = np.empty((len(times), m)), np.empty(_POINTS, np.int64), np.empty((m, _POINTS))
    _interpolate(t, values, corners, times, u, stencil, differences)
    return u.clip(0, ceiling, out=u)


@inline_kernel
def _find_interval(t: Array, time: float, last_step: int) -> int:
    """Return the index of the interval of t that holds `time`. Try the interval `last_step` and the next one first."""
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
    """Choose the points through which the outlet is interpolated within one step, and return their number.

    Their indices go into `stencil`. They are taken from both sides of the step in turn, between the indices
    `first` and `last`. A point that is very close to the one before is skipped, because it would amplify noise.
    """
    # Corners that are fewer than four steps apart are closer than the time in which the outlet can change.
    if last - first < 4:
        first, last = 0, len(t) - 1
    left, right, least_gap = step, step + 1, (t[step + 1] - t[step]) / 4
    stencil[0], stencil[1], size = left, right, 2
    while size < _POINTS and (left >= first or right <= last):
        near = left
        while left >= first and t[near] - t[left] <= least_gap:
            left -= 1
        if left >= first:
            stencil[size], size = left, size + 1
        near = right
        while right <= last and t[right] - t[near] <= least_gap:
            right += 1
        if right <= last and size < _POINTS:
            stencil[size], size = right, size + 1
    return size


@kernel
def _interpolate(
    t: Array, values: Array, corners: Array, times: Array, u: Array, stencil: Array, differences: Array
) -> None:
    """Write the outlet at each of `times` into u, by Newton's divided differences.

    `corners` holds the indices of the steps at the inlet's corners. `stencil` and `differences` are work arrays.
    """
    step, piece, prepared_step, size = 0, 0, -1, 0
    for n in range(len(times)):
        step = _find_interval(t, times[n], step)
        if step != prepared_step:
            piece = _find_interval(corners, step, piece)
            prepared_step, size = step, _grow_stencil(t, step, corners[piece], corners[piece + 1], stencil)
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
    """What the steppers of both engines share: a mesh, and the masses on it."""

    initial_totals: Array  # w at t = 0
    passed: Array  # the mass that has entered (row 0) and left (row 1) so far

    def __init__(self, setup: Setup, mesh: Mesh, request: Request) -> None:
        super().__init__(setup, request)
        self.mesh, self.x = mesh, mesh.x
        self.total_profiles: list[Array] = []

    @abstractmethod
    def liquid(self) -> Array:
        """Return the present u, with the axes (element, node, component)."""

    @abstractmethod
    def totals(self) -> Array:
        """Return the present w, the mass in both phases per volume of liquid, with the same axes."""

    def profile(self) -> Array:
        """Return u at the mesh's points, within its physical bounds. Also keep w, for the error estimate."""
        self.total_profiles.append(joined(self.totals()))
        if self.now["t"] == 0:
            return self.setup.initial_at(self.x)
        return within_bounds(self.setup, self.mesh.weights, joined(self.liquid()))

    def holdup(self) -> Array:
        """Integrate w over the column."""
        return self.mesh.integral(self.totals())

    def inflow(self) -> Array:
        """Return the mass that has entered, as the kernel counted it."""
        return self.passed[0]

    def outflow(self) -> Array:
        """Return the mass that has left, as the kernel counted it."""
        return self.passed[1]

    def time_integral(self) -> Callable[[], Array]:
        """Return a function that derives the time integral of u from the mass balance."""
        gained = self.totals() - self.initial_totals
        return partial(self.mesh.mass_through, self.setup.velocity, self.setup.dispersion, gained, self.inflow())

    def solution(self, record: Record) -> SmoothSolution:
        """Make the solution. Its steps are the clock's, since an engine may record several points in one step."""
        return SmoothSolution(record._replace(steps=int(self.now["steps"])), self.mesh, self.total_profiles)


def upper_bound(setup: Setup) -> float:
    """Return the concentration that the true solution cannot exceed, or infinity if none is known.

    One component cannot rise above its feed and its uniform initial state. In a mixture, or with several bound
    states, one may displace another and raise it further. So may a solid that lags behind a falling isotherm, since it
    releases solute when u rises.
    """
    alone = setup.components == 1 and setup.equilibrium.instant
    if alone and setup.transfer.driving_force is not None:
        alone = bool(setup.equilibrium.slopes(setup.segments.reshape(-1, 1)).min() >= 0)
    return setup.typical[0] if alone and setup.uniform_start else np.inf


def within_bounds(setup: Setup, weights: Array, values: Array) -> Array:
    """Repair values below zero or above the upper bound, keeping their weighted sum. `values` is overwritten."""
    typical, highest = setup.typical, values.max()
    if not np.isfinite(highest + values.min()):
        raise SolverError("The solution holds NaN or infinity: the scheme broke down. Refine the grid.")
    clip_and_redistribute(weights, values, 1e6 * TINY * typical)
    if highest > upper_bound(setup):
        headroom = typical - values
        repaired = headroom.copy()
        clip_and_redistribute(weights, repaired, np.zeros(1))
        return np.maximum(values - (repaired - headroom), 0)
    return values


@kernel
def clip_and_redistribute(weights: Array, values: Array, negligible: Array) -> None:
    """Lift negative values to zero in place, and take the mass that this adds from the values that follow.

    Clipping alone would create mass. Values below `negligible` become zero too.
    """
    for i in range(values.shape[1]):
        deficit = 0.0
        for n in range(len(values)):
            if deficit > 0 or values[n, i] < negligible[i]:
                remainder = values[n, i] - deficit / weights[n]
                values[n, i] = remainder if remainder > negligible[i] else 0.0
                deficit = -remainder * weights[n] if remainder < 0 else 0.0
