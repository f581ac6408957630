"""What lies between the peaks of a trace: its noise, its dips, and the level to measure from."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ..model.arguments import Array


def noise_of(x: Array, y: Array) -> float:
    """The noise's standard deviation, from how far points lie off the chord between their neighbours."""

    def scatter(lag: int, share: float, quantile_of_normal: float) -> float:
        a, b = slice(None, -2 * lag), slice(2 * lag, None)
        off = y[lag:-lag] - y[a] - (y[b] - y[a]) * (x[lag:-lag] - x[a]) / (x[b] - x[a])
        return float(np.quantile(np.abs(off - np.median(off)), share) / quantile_of_normal / np.sqrt(1.5))

    noise = scatter(1, 0.5, 0.675)
    if not noise and (steps := np.diff(np.unique(y))).size and np.mean(np.diff(y, 2) != 0) > 0.05:
        noise = steps.min() / 3  # a digitised signal flickers by its last bit
    # A detector's filter makes neighbours agree. Over longer lags its noise levels off, where a curve's bend grows.
    quiet = [scatter(lag, 0.2, 0.253) for lag in (1, 2, 4, 8, 16, 32, 64) if lag < len(y) / 30]
    level = next((short for short, long in zip(quiet, quiet[1:]) if long < 1.25 * short), 0)
    return level if 1.5 * noise < level < np.ptp(y) / 20 else noise


def without_dips(y: Array, least: float, noise: float) -> Array:
    """Bridge dips deeper than `least` in a straight baseline: the stretch beside one would pass for a peak."""
    y, bottoms = y.copy(), find_peaks(-y, prominence=least)[0]
    gaps = np.diff([0, *bottoms, len(y) - 1])
    for bottom, room in zip(bottoms, np.minimum(gaps[:-1], gaps[1:])):
        reach = 4
        while 2 * reach <= room:
            beside = np.concatenate([np.arange(-2 * reach, -reach), np.arange(reach, 2 * reach) + 1])
            levels = y[bottom + beside]
            middle, slope = levels.mean(), beside @ levels / (beside @ beside)
            depth = middle - y[bottom]
            if depth > least and np.std(levels - slope * beside) < 0.01 * depth + 1.2 * noise:
                y[bottom - reach : bottom + reach + 1] = middle + slope * np.arange(-reach, reach + 1)
                break
            reach += reach // 2
    return y


def anchors_of(
    y: Array, low: tuple[float, int, float], high: tuple[float, int, float], noise: float, rounding: float
) -> list[tuple[int, float, float]]:
    """At each end of a peak: its edge, and the place and level of the baseline just outside.

    An end is given as its first edge, its furthest, and a half width. It moves out while a tail is decaying.
    """

    def anchor(edge: int, limit: int, step: int) -> tuple[int, float, float]:
        a, b = sorted([edge, edge + int(np.sign(step)) * min(abs(step), abs(limit - edge))])
        return edge, (a + b) / 2, float(y[a : b + 1].mean())

    ends = [(int(edge), limit, side * int(width + 1)) for side, (edge, limit, width) in zip((-1, 1), (low, high))]
    anchors = [anchor(*end) for end in ends]
    for own, (_, limit, step) in enumerate(ends):
        excess = np.inf
        while (limit - (edge := anchors[own][0]) - 2 * step) * step >= 0:
            (_, x0, y0), (_, x1, y1) = anchors[1 - own], anchor(edge + 2 * step, limit, step)
            _, middle, level = anchors[own]
            previous, excess = excess, level - y0 - (y1 - y0) * (middle - x0) / (x1 - x0)
            if not 2 * noise / np.sqrt(abs(step)) + rounding < excess < previous:
                break
            anchors[own] = anchor(edge + step, limit, step)
    return anchors


def edges_of(
    y: Array, tops: Array, anchors: list[tuple[int, float, float]], half_width: int, noise: float
) -> tuple[list[int], Array]:
    """Where fused peaks start, part and end, and the baseline there. It drops to any valley that it would cross."""
    (start, x0, y0), (end, x1, y1) = anchors
    smooth = uniform_filter1d(y[start : end + 1], 1 + half_width // 2, mode="nearest")
    net = smooth - np.interp(np.arange(start, end + 1), [x0, x1], [y0, y1])
    bounds = [0, *(tops - start), end - start]
    lows = np.array([a + net[a : b + 1].argmin() for a, b in zip(bounds, bounds[1:])])
    knots, slack = {x0: y0, x1: y1}, 4 * noise + 1e-3 * max(net[bounds[1:-1]].min(), 0)

    def baseline(at: Array) -> Array:
        return np.interp(at, *np.transpose(sorted(knots.items())))

    while (depths := baseline(start + lows) - smooth[lows]).max() > slack + 1e-12 * np.abs(smooth).max():
        knots[start + lows[depths.argmax()]] = smooth[lows[depths.argmax()]]
    edges = [int(start + low) for low in lows]
    for side, edge in ((0, start), (-1, end)):
        edges[side] = edges[side] if edges[side] in knots else edge
    return edges, baseline(np.array(edges))
