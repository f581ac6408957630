"""A trace as it was sampled: its noise, its gaps, and where the detector was saturated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array
from ..base.errors import InputError

_ENOUGH = 50_000  # values from which a quantile is known well


@dataclass(frozen=True)
class Samples:
    x: Array
    y: Array
    noise: float  # its standard deviation
    missing: Array  # for each step to the next sample, whether values are missing in it

    def gaps_within(self, start: int, stop: int, net: Array) -> Array:
        """The steps under a peak that are too long for a straight line to stand in for the signal."""
        x = self.x[start:stop]
        steps, high = np.diff(x), x[np.abs(net) > np.abs(net).max() / 2]
        beside = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
        long = steps > 0.25 * np.ptp(high)
        return start + np.flatnonzero(long & (self.missing[start : stop - 1] | (steps > 20 * beside)))

    def is_clipped(self, top: int, height: float) -> bool:
        """Whether this extreme is the trace's, and flat, with the corners that a true plateau lacks."""
        y = self.y if self.y[top] - self.y.min() > self.y.max() - self.y[top] else -self.y
        level = np.flatnonzero(y == y[top])
        still = y[top] == y.max() and (np.diff(level) == 1).sum() >= max(4, 0.7 * len(level))
        count = np.diff(np.unique(y)).min() if len(level) > 1 else 0  # the least step, if the signal is digitised
        if still and self.noise > max(1e-4 * height, count / 2):
            return True  # the noise stops there
        blur = max(6 * self.noise, count) + 1e-9 * height
        if y[top] < y.max() - blur or blur > 0.1 * height:
            return False

        def span(drop: float) -> int:
            low = np.flatnonzero(y < y[top] - drop)
            after = low.searchsorted(top)
            return low[after] - low[after - 1] - 1 if 0 < after < len(low) else 0

        flat, near, lower, half = (span(drop) for drop in (blur, blur + 0.05 * height, blur + 0.1 * height, height / 2))
        rounded = half * np.sqrt(blur / height / np.log(2))  # as a Gaussian's top would be
        return flat >= 3 and flat > 2 * rounded + 1 and near - flat <= 1.8 * (lower - near) + 2


def checked_samples(x: ArrayLike, y: ArrayLike) -> Samples:
    """Sorted, with repeated times averaged, and without the values that are NaN."""
    x = as_finite_array("x", x, max_ndim=1)
    try:
        y = np.asarray(y, float)
    except (TypeError, ValueError):
        raise InputError("y is not a list of numbers; give one signal, with NaN for a missing value.") from None
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if x.shape != y.shape or not x.ndim:
        raise InputError(f"x has the shape {x.shape} and y {y.shape}; give one signal, with a value for each x.")
    known = ~np.isnan(y)
    lost, x, y = x[~known], x[known], as_finite_array("y", y[known])
    if (x[1:] <= x[:-1]).any():
        x, group, counts = np.unique(x, return_inverse=True, return_counts=True)
        y = np.bincount(group, y) / counts
    if len(x) < 5:
        raise InputError(f"x and y have {len(x)} different points; give at least 5.")
    missing = np.zeros(len(x) + 1, bool)
    missing[x.searchsorted(lost[~np.isin(lost, x)] if len(lost) else lost)] = True
    return Samples(x, y, estimate_noise(x, y), missing[1:-1])


def _scatter(x: Array, y: Array, lag: int, share: float, quantile_of_normal: float) -> float:
    """The noise, from how far points lie off the chord between their neighbours at this lag."""
    stride = 1 + len(y) // _ENOUGH
    before, own, after = slice(None, -2 * lag, stride), slice(lag, -lag, stride), slice(2 * lag, None, stride)
    off = y[own] - y[before] - (y[after] - y[before]) * (x[own] - x[before]) / (x[after] - x[before])
    return float(np.quantile(np.abs(off - np.median(off)), share) / quantile_of_normal / np.sqrt(1.5))


def estimate_noise(x: Array, y: Array) -> float:
    noise, steps = _scatter(x, y, 1, 0.5, 0.675), np.abs(np.diff(y))
    last_bit = steps.min(where=steps > 0, initial=np.ptp(y))
    if not noise and np.mean(np.diff(y, 2) != 0) > 0.05 and np.mean(steps == 0) < 0.99:
        noise = last_bit / 3  # a digitised signal flickers by it
    # A detector's filter makes neighbours agree. Over longer lags its noise levels off, where a curve's bend grows.
    quiet = [_scatter(x, y, lag, 0.2, 0.253) for lag in (1, 2, 4, 8, 16, 32, 64) if lag < len(y) / 30]
    level = next((min(short, long) for short, long in zip(quiet, quiet[1:]) if long < 1.3 * short), 0)
    if 1.2 * noise < level < np.ptp(y) / 20:
        noise = level
    # Crowded or coarsely sampled peaks bend the trace everywhere. But noise would also scatter the valleys.
    valleys = 1 + np.flatnonzero((y[1:-1] < y[:-2]) & (y[1:-1] <= y[2:]))
    if len(valleys) < 3:
        return min(noise, np.ptp(y) / 100)
    return min(noise, max(15 * _scatter(x[valleys], y[valleys], 1, 0.5, 0.675), last_bit))
