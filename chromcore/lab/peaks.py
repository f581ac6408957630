"""A table of the peaks in a trace."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import find_peaks, peak_widths, savgol_filter

from ..model.arguments import Array, numbers
from ..model.errors import AccuracyWarning, InputError, warn
from .baseline import anchors_of, edges_of, noise_of, without_dips

_COLUMNS = ["time", "height", "area", "mean", "variance", "plates", "tailing", "resolution"]
_REACH = 4  # half widths from the top at which a Gaussian has ended
_WIDER = 10  # a peak so many times wider, or the drift of a gradient, is another's baseline


def peaks(x: ArrayLike, y: ArrayLike) -> pd.DataFrame:
    """A row for each peak that stands ten times above the noise and reaches 0.2% of the tallest.

    A straight baseline is taken off under each. Fused peaks share one, and are parted at their valley.
    `plates` and `resolution` are by the width at half height, and `tailing` is the USP's, at 5%.
    """
    x, y = _checked(x, y)
    noise = noise_of(x, y)
    even = np.linspace(x[0], x[-1], 1 + round(min((x[-1] - x[0]) / np.median(np.diff(x)), 20 * len(x))))
    least = max(10 * noise, 1e-12 * np.abs(y).max())
    x, y = even, without_dips(np.interp(even, x, y), max(least, 2e-3 * np.ptp(y)), noise)
    tops, found = find_peaks(np.concatenate([y[:1], y, y[-1:]]), prominence=least)
    tops = tops[found["prominences"] >= 2e-3 * found["prominences"].max(initial=0)] - 1
    tops = _distinct(y, tops, noise)
    left, right = peak_widths(y, tops)[2:]
    widths = np.maximum(np.column_stack([tops - left, right - tops]), 1)
    rows = _take_off(x, y, tops, widths, noise)
    table = pd.DataFrame(sorted(rows), columns=[*_COLUMNS[:-1], "width"], dtype=float)
    table["resolution"] = 1.18 * table["time"].diff() / (table["width"] + table["width"].shift())
    return table[_COLUMNS]


def _take_off(x: Array, y: Array, tops: Array, widths: Array, noise: float) -> list[list[Any]]:
    """Measure the peaks, and leave their baselines in y. Those that ride on a far wider one are skimmed off first."""
    starts, ends, spans = tops - _REACH * widths[:, 0], tops + _REACH * widths[:, 1], widths.sum(axis=1)
    rides = np.zeros(len(tops), bool)
    for a, b, span in zip(np.searchsorted(tops, starts), np.searchsorted(tops, ends), spans):
        rides[a:b] |= _WIDER * spans[a:b] < span
    if rides.any():
        return [row for part in (rides, ~rides) for row in _take_off(x, y, tops[part], widths[part], noise)]
    apart = np.maximum.accumulate(ends)[:-1] < np.minimum.accumulate(starts[::-1])[::-1][1:]
    rows, trace, most, rounding = [], y.copy(), len(y) - 1, 1e-9 * np.ptp(y)
    for group in np.split(np.arange(len(tops)), np.flatnonzero(apart) + 1) if len(tops) else []:
        first, last = group[0], group[-1]
        low = max(starts[group].min(), 0), int(ends[:first].max(initial=0)), widths[first].mean()
        high = min(ends[group].max(), most), int(starts[last + 1 :].min(initial=most)), widths[last].mean()
        (start, _, y0), (end, _, y1) = anchors = anchors_of(trace, low, high, noise, rounding)
        top, edge = (tops[last], end) if y1 > y0 else (tops[first], start)
        if edge in (0, most) and abs(y1 - y0) > max(0.02 * (trace[top] - min(y0, y1)), 10 * noise):
            warn(AccuracyWarning(f"The peak at {x[top]:.5g} runs into the record's end, so its baseline is unsure."), 3)
        edges, levels = edges_of(trace, tops[group], anchors, int(widths[group].min()), noise)
        for k, (a, b) in enumerate(zip(edges, edges[1:])):
            y[a : b + 1] = np.linspace(levels[k], levels[k + 1], b + 1 - a)
            if np.trapezoid(net := trace[a : b + 1] - y[a : b + 1]) > 1e-12 * abs(trace[a]) and b - a > 1:
                rows.append(_measure(x[a : b + 1], net, noise))
    return rows


def _checked(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """Sorted, with repeated times averaged, and without the gaps that a file marks as NaN."""
    x = numbers("x", x, max_ndim=1)
    try:
        y = np.asarray(y, float)
    except (TypeError, ValueError):
        raise InputError("y is not a list of numbers; give one signal, with NaN for a missing value.") from None
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if x.shape != y.shape:
        raise InputError(f"x has the shape {x.shape} and y {y.shape}; give one signal, with a value for each x.")
    known = ~np.isnan(y)
    x, group, counts = np.unique(x[known], return_inverse=True, return_counts=True)
    if len(x) < 5:
        raise InputError(f"x and y have {len(x)} different points; give at least 5.")
    return x, np.bincount(group, numbers("y", y[known])) / counts


def _distinct(y: Array, tops: Array, noise: float) -> Array:
    """Equal tops on one flat or saturated peak all count as prominent; keep the first."""
    least = max(10 * noise, 1e-3 * np.ptp(y))
    parted = [min(y[a], y[b]) - y[a:b].min() > least for a, b in zip(tops, tops[1:])]
    return tops[[True, *parted][: len(tops)]]


def _measure(x: Array, y: Array, noise: float) -> list[Any]:
    area = np.trapezoid(y, x)
    mean = np.trapezoid(x * y, x) / area
    variance = np.trapezoid((x - mean) ** 2 * y, x) / area
    if variance <= 0:  # the baseline's wander outweighs the peak
        mean = variance = np.nan
    above = np.flatnonzero(y > y.max() / 2)
    window = min(y.argmax() - above[0], above[-1] - y.argmax()) | 1
    smooth = savgol_filter(y, window, 3) if noise > 1e-4 * y.max() and window > 4 else y
    time, height = _top(x, y, smooth, noise)

    def crossings(share: float) -> tuple[float, float]:
        top, under = smooth.argmax(), np.flatnonzero(smooth < share * height)
        if not (under < top).any() or not (under > top).any():  # a neighbour is in the way
            return np.nan, np.nan
        a, b = under[under < top][-1], under[under > top][0]
        rising, falling = (np.interp(share * height, smooth[k], x[k]) for k in ([a, a + 1], [b, b - 1]))
        return float(rising), float(falling)

    width, (front, back) = np.ptp(crossings(0.5)), crossings(0.05)
    tailing = (back - front) / (2 * (time - front))
    return [time, height, area, mean, variance, 8 * np.log(2) * (time / width) ** 2, tailing, width]


def _top(x: Array, y: Array, smooth: Array, noise: float) -> tuple[float, float]:
    """The top of two half Gaussians through the highest points: a parabola would lean towards the tail."""
    top = int(smooth.argmax())
    near = np.flatnonzero(smooth >= smooth[top] * (1 - min(30 * noise / smooth[top], 0.3)))
    near = np.arange(max(min(near[0], top - 2), 0), min(max(near[-1], top + 2) + 1, len(x)))
    if len(near) < 5 or y[near].min() < 0.3 * smooth[top]:
        return x[top], smooth[top]
    offsets, logs, fits = near - top, np.log(y[near]), []
    for vertex in np.linspace(-1, 1, 41) * max(min(-offsets[0], offsets[-1]) / 2, 1):
        design = np.column_stack([offsets**0, *(f(offsets - vertex, 0) ** 2 for f in (np.minimum, np.maximum))])
        coefficients = np.linalg.lstsq(design, logs)[0]
        fits.append((np.sum((design @ coefficients - logs) ** 2), vertex, np.exp(coefficients[0])))
    _, vertex, height = min(fits)
    return x[top] + vertex * (x[1] - x[0]), height
