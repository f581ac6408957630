"""Interpolation, adaptive sampling and quadrature for piecewise linear curves.

A polyline is a pair of arrays: places x that never fall, and values y with a row for each place. Two rows at the same
place are a jump.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .checks import Array

_legendre_rule = cache(np.polynomial.legendre.leggauss)


def interpolate_polyline(x: Array, y: Array, at: Array, side: Any = "right") -> Array:
    """Return y at the places `at`, with shape (len(at), m). The curve is constant beyond its ends.

    At a jump, the result is the value after it, or the value before it if `side` is "left".
    """
    after = np.searchsorted(x, at, side)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(x) - 1)
    span = x[after] - x[before]
    fraction = ((at - x[before]) / np.where(span > 0, span, np.inf))[:, None]
    return np.where(fraction == 1, y[after], y[before] + fraction * (y[after] - y[before]))


def refine_polyline(
    f: Callable[[Array], Array], x: Array, too_coarse: Callable[[Array, Array, Array], Any], most: int = 200_000
) -> tuple[Array, Array]:
    """Sample f at x and at more places between them, and return the places and the values.

    An interval is halved while `too_coarse(left, middle, right)` is true of the values at its ends and its middle.
    Halving stops at 1e-13 of the range, so a jump in f ends it too, and also when there are about `most` points.
    """
    y, smallest = f(x), 1e-13 * (x[-1] - x[0])
    untested = np.arange(len(x) - 1)  # the intervals, each by the index of its left end
    while len(x) < most:
        untested = untested[x[untested + 1] - x[untested] > smallest]
        if not len(untested):
            break
        middle = (x[untested] + x[untested + 1]) / 2
        values = f(middle)
        split = too_coarse(y[untested], values, y[untested + 1])
        at = untested[split] + 1
        x, y = np.insert(x, at, middle[split]), np.insert(y, at, values[split], axis=0)
        added = at + np.arange(len(at))
        untested = np.column_stack([added - 1, added]).ravel()
    return x, y


def make_bend_test(limit: Any) -> Callable[[Array, Array, Array], Any]:
    """Return a test for `refine_polyline` that is true where the middle lies further than `limit` from the chord."""
    return lambda left, middle, right: (np.abs(middle - (left + right) / 2) > limit).any(axis=1)


def gauss_points(edges: Array, count: int) -> tuple[Array, Array]:
    """Return the points and the weights of the Gauss-Legendre rule, with a row of `count` for each interval."""
    points, weights = _legendre_rule(count)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + points), half * weights


def running_integral(f: Callable[[Array], Array], edges: Array) -> Array:
    """Return the integral of f up to each edge. Only points between the edges are used, so f may jump on an edge."""
    points, weights = gauss_points(edges, 2)
    values = f(points.ravel())
    areas = np.cumsum(weights[:, :1] * (values[::2] + values[1::2]), axis=0)
    return np.vstack([0 * areas[:1], areas])
