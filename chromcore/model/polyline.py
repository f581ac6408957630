"""Curves that are straight between their points. A repeated abscissa is a jump."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import Array


def value_at(x: Array, y: Array, at: Array, side: Any = "right") -> Array:
    """y, shape (n, m), at the given places; constant beyond the ends."""
    after = np.searchsorted(x, at, side)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(x) - 1)
    span = x[after] - x[before]
    share = ((at - x[before]) / np.where(span > 0, span, np.inf))[:, None]
    return np.where(share == 1, y[after], y[before] + share * (y[after] - y[before]))


def area_under(x: Array, y: Array, at: Array) -> Array:
    """The integral of y, shape (n, m), from x[0] to each place."""
    areas = np.vstack([0 * y[:1], np.cumsum(np.diff(x)[:, None] * (y[1:] + y[:-1]) / 2, axis=0)])
    before = np.maximum(np.searchsorted(x, at, "right") - 1, 0)
    return areas[before] + (at - x[before])[:, None] * (y[before] + value_at(x, y, at)) / 2


def refine(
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


def bent_by(limit: Any) -> Callable[[Array, Array, Array], Any]:
    """A test for `refine`: the middle lies further than `limit` from the chord."""
    return lambda left, middle, right: (np.abs(middle - (left + right) / 2) > limit).any(axis=1)


def running_integral(f: Callable[[Array], Array], edges: Array) -> Array:
    """The integral of f up to each edge, by two Gauss points between edges: f may jump on them."""
    half = np.diff(edges) / 2
    values = f(np.concatenate([edges[:-1] + half * (1 + side / np.sqrt(3)) for side in (-1, 1)]))
    areas = np.cumsum(half[:, None] * (values[: len(half)] + values[len(half) :]), axis=0)
    return np.vstack([0 * areas[:1], areas])
