"""Piecewise linear curves, in which a repeated abscissa is a jump: interpolation, adaptive sampling, quadrature."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .checks import Array

_legendre_rule = cache(np.polynomial.legendre.leggauss)


def interpolate_polyline(x: Array, y: Array, at: Array, side: Any = "right") -> Array:
    """y, shape (n, m), at the given places; constant beyond the ends."""
    after = np.searchsorted(x, at, side)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(x) - 1)
    span = x[after] - x[before]
    fraction = ((at - x[before]) / np.where(span > 0, span, np.inf))[:, None]
    return np.where(fraction == 1, y[after], y[before] + fraction * (y[after] - y[before]))


def refine_polyline(
    f: Callable[[Array], Array], x: Array, too_coarse: Callable[[Array, Array, Array], Any], most: int = 200_000
) -> tuple[Array, Array]:
    """Sample f at x, and halve each interval while `too_coarse(left, middle, right)` holds of its values.

    A jump in f ends up in an interval of 1e-13 of the range. Halving stops near `most` points.
    """
    y, smallest = f(x), 1e-13 * (x[-1] - x[0])
    unsure = np.arange(len(x) - 1)
    while len(unsure := unsure[x[unsure + 1] - x[unsure] > smallest]) and len(x) < most:
        middle = (x[unsure] + x[unsure + 1]) / 2
        values = f(middle)
        split = too_coarse(y[unsure], values, y[unsure + 1])
        at = unsure[split] + 1
        x, y = np.insert(x, at, middle[split]), np.insert(y, at, values[split], axis=0)
        added = at + np.arange(len(at))
        unsure = np.column_stack([added - 1, added]).ravel()
    return x, y


def make_bend_test(limit: Any) -> Callable[[Array, Array, Array], Any]:
    """A test for `refine`: the middle lies further than `limit` from the chord."""
    return lambda left, middle, right: (np.abs(middle - (left + right) / 2) > limit).any(axis=1)


def gauss_points(edges: Array, count: int) -> tuple[Array, Array]:
    """The points and weights of the composite Gauss-Legendre rule, each of shape (len(edges) - 1, count)."""
    points, weights = _legendre_rule(count)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + points), half * weights


def running_integral(f: Callable[[Array], Array], edges: Array) -> Array:
    """The integral of f up to each edge, by two Gauss points between edges: f may jump on them."""
    points, weights = gauss_points(edges, 2)
    values = f(points.ravel())
    areas = np.cumsum(weights[:, :1] * (values[::2] + values[1::2]), axis=0)
    return np.vstack([0 * areas[:1], areas])
