"""The solution of a method with a grid, and its interpolation in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.arguments import Array
from ..model.pointwise import FLOOR
from ..model.polyline import value_at
from ..model.problem import Problem
from ..model.solution import Solution
from .compiled import kernel


@dataclass(repr=False, eq=False)
class GridSolution(Solution):
    """Straight lines between the steps, which suits schemes of first and second order."""

    problem: Problem
    t: Array
    values: Array  # the outlet at `t`
    x: Array
    _profile_times: Array
    profiles: list[Array]
    imbalance: Array
    through: Callable[[], Array]

    def __post_init__(self) -> None:
        self.steps = len(self.t) - 1

    def _outlet(self, times: Array) -> Array:
        return value_at(self.t, self.values, times)

    def _profile(self, index: int) -> Array:
        return self.profiles[index].copy()

    def _imbalance(self) -> Array:
        return self.imbalance

    def mass_through(self) -> Array:
        return self.through()


class SmoothSolution(GridSolution):
    """Polynomials through six steps, for a scheme of high order."""

    def _outlet(self, times: Array) -> Array:
        u = np.empty((len(times), self.problem.components))
        _interpolate(self.t, self.values, times, u, np.empty(6, np.int64), np.empty((u.shape[1], 6)))
        return np.minimum(u, _ceiling(self.problem), out=u)


@kernel
def _interpolate(t: Array, values: Array, times: Array, u: Array, stencil: Array, newton: Array) -> None:
    step, ready, size = 0, -1, 0
    for n in range(len(times)):
        time = times[n]
        if not t[step] <= time < t[step + 1]:
            low, high = 0, len(t) - 1
            if step + 2 <= high and t[step + 1] <= time < t[step + 2]:
                low, high = step + 1, step + 2
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if t[middle] <= time else (low, middle)
            step = low
        if step != ready:
            # Grow the stencil to both sides, passing over crowded points: they would amplify noise.
            ready, size, left, right, least = step, 2, step, step + 1, (t[step + 1] - t[step]) / 4
            stencil[0], stencil[1] = left, right
            for _ in range(4):
                near = left
                while left >= 0 and t[near] - t[left] <= least:
                    left -= 1
                if left >= 0 and size < 6:
                    stencil[size], size = left, size + 1
                near = right
                while right < len(t) and t[right] - t[near] <= least:
                    right += 1
                if right < len(t) and size < 6:
                    stencil[size], size = right, size + 1
                if size == 6:
                    break
            for i in range(u.shape[1]):
                for k in range(size):
                    newton[i, k] = values[stencil[k], i]
                for order in range(1, size):
                    for k in range(size - 1, order - 1, -1):
                        newton[i, k] = (newton[i, k] - newton[i, k - 1]) / (t[stencil[k]] - t[stencil[k - order]])
        for i in range(u.shape[1]):
            value = 0.0
            for k in range(size - 1, -1, -1):
                value = newton[i, k] + (time - t[stencil[k]]) * value
            u[n, i] = value if value > 0 else 0.0


def _ceiling(problem: Problem) -> float:
    """One component cannot rise above its feed or its start. In a mixture, one may push another higher."""
    return problem._typical[0] if problem.components == 1 and not callable(problem.initial) else np.inf


def within_bounds(problem: Problem, weights: Array, values: Array) -> Array:
    """Repair undershoots and overshoots, keeping the mass."""
    carry_deficits(weights, values, 1e6 * FLOOR * problem._typical)
    if values.max() > _ceiling(problem):
        room = problem._typical - values
        carry_deficits(weights, repaired := room.copy(), np.zeros(1))
        return np.maximum(values - (repaired - room), 0)
    return values


@kernel
def carry_deficits(weights: Array, values: Array, negligible: Array) -> None:
    """Lift negative values to 0 and take the mass from those that follow. Clipping alone would make mass."""
    for i in range(values.shape[1]):
        debt = 0.0
        for n in range(len(values)):
            if debt > 0 or values[n, i] < negligible[i]:
                rest = values[n, i] - debt / weights[n]
                values[n, i] = rest if rest > negligible[i] else 0.0
                debt = -rest * weights[n] if rest < 0 else 0.0
