"""An isotherm in a column, compiled: the one interface through which methods reach it."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import pointwise
from .arguments import Array
from .formula.native import LANES, SIGNATURE, Kernel


class Kernels(NamedTuple):
    """Addresses of compiled functions, which a cached numba kernel can call without being compiled anew."""

    inverse: int
    speed: int
    parameters: Array


def padded(rows: int, points: int) -> Array:
    """Zeros with rows of whole vectors, aligned to the cache's lines."""
    length = -(-max(points, 1) // LANES) * LANES
    memory = np.zeros(rows * length + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + rows * length].reshape(rows, length)


class Equilibrium:
    """w = u + F q(u) and its inverse. Arrays are (points, components)."""

    def __init__(
        self, formula: pointwise.Formula, parameters: Array, inverse: Callable[[], Kernel], speed: Callable[[], Kernel]
    ) -> None:
        self.formula, self.parameters, self._inverse, self._speed = formula, parameters, inverse, speed
        self.components, self.phase_ratio = len(formula), parameters[0]

    @cached_property
    def inverse(self) -> Kernel:
        return self._inverse()

    @cached_property
    def speed(self) -> Kernel:
        return self._speed()

    @cached_property
    def slopes(self) -> Kernel:
        return pointwise.slopes(self.formula)

    @cached_property
    def kernels(self) -> Kernels:
        return Kernels(self.inverse.address, self.speed.address, self.parameters)

    def run(self, kernel: Kernel, points: Array, rows: int) -> tuple[Array, int]:
        """The kernel's output, and the first point at which it failed or -1."""
        source, target = padded(self.components, len(points)), padded(rows, len(points))
        source[:, : len(points)] = points.T
        arrays = (array.ctypes.data for array in (source, target, self.parameters))
        failed = SIGNATURE(kernel.address)(*arrays, 0, source.shape[1], source.shape[1])
        return target[:, : len(points)].T, failed if failed < len(points) else -1

    def q_and_slopes(self, u: Array) -> tuple[Array, Array]:
        m = self.components
        both = self.run(self.slopes, u, m + m * m)[0]
        return both[:, :m], both[:, m:].reshape(-1, m, m)

    def w(self, u: Array) -> Array:
        chunks = np.array_split(u, 1 + u.size * self.components // 10**6)  # the slopes take m times the room
        w = u + self.phase_ratio * np.vstack([self.q_and_slopes(chunk)[0] for chunk in chunks])
        return np.where(u.any(axis=1, keepdims=True), w, 0)

    def u(self, w: Array) -> Array:
        return self.run(self.inverse, w, self.components)[0]

    def speeds(self, u: Array) -> Array:
        """The fastest wave at each state, as a share of the velocity."""
        return self.run(self.speed, u, 1)[0][:, 0]
