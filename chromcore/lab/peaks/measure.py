"""The measures of one peak, on the samples given."""

from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from ...base.checks import Array
from ..signal import Samples
from .split import Region


class Shape(NamedTuple):
    time: float
    height: float
    area: float
    mean: float
    variance: float
    plates: float
    tailing: float
    width: float  # at half height


def measure(samples: Samples, region: Region) -> Shape | None:
    """None if the region holds no area."""
    sign = np.sign(region.net[np.abs(region.net).argmax()])
    x, y = samples.x[region.start : region.stop], sign * region.net
    if len(x) < 3 or y.max() <= 0:
        return None
    steps = np.diff(x)
    steps[samples.gaps_within(region.start, region.stop, y) - region.start] = 0
    masses = y * np.convolve(steps, [0.5, 0.5])  # by the trapezoidal rule
    if (area := masses.sum()) <= 0:
        return None
    mean = masses @ x / area
    variance = masses @ (x - mean) ** 2 / area
    if variance <= 0:  # the baseline's wander outweighs the peak
        mean = variance = np.nan
    if (flat := _flat_top(x, sign * samples.y[region.start : region.stop], y, samples.noise)) is None:
        smooth = _smoothed(x, y, samples.noise)
        time, height = _top(x, y, smooth, samples.noise)
    else:
        smooth, time, height = y, (x[flat][0] + x[flat][-1]) / 2, np.median(y[flat])
    rising, falling = _crossings(x, smooth, 0.5 * height)
    front, back = _crossings(x, smooth, 0.05 * height)
    width = falling - rising
    tailing = (back - front) / (2 * (time - front)) if time > front else np.nan
    plates = 8 * np.log(2) * (time / width) ** 2 if width > 0 else np.nan
    return Shape(time, sign * height, sign * area, mean, variance, plates, tailing, width)


def _smoothed(x: Array, y: Array, noise: float) -> Array:
    above = np.flatnonzero(y > y.max() / 2)
    window = min(y.argmax() - above[0], above[-1] - y.argmax(), 200) | 1
    if noise <= 1e-4 * y.max() or window < 5:
        return y
    steps = np.diff(x[above[0] : above[-1] + 1])
    return savgol_filter(y, window, 3, mode="nearest") if np.median(steps) > 0.3 * steps.max() else y


def _flat_top(x: Array, signal: Array, net: Array, noise: float) -> Array | None:
    """The samples of the top, if it is far flatter than a Gaussian's."""
    blur = 6 * noise + 1e-9 * net.max()
    high = net >= net.max() / 2
    flat = high & (signal >= signal[high].max() - blur)
    return flat if flat.sum() >= 3 and np.ptp(x[flat]) > 2.5 * np.ptp(x[high]) * np.sqrt(blur / net.max()) else None


def _crossings(x: Array, y: Array, level: float) -> tuple[float, float]:
    """NaN where a neighbour is in the way."""
    top, under = y.argmax(), np.flatnonzero(y < level)
    if not (under < top).any() or not (under > top).any():
        return np.nan, np.nan
    a, b = under[under < top][-1], under[under > top][0]
    rising, falling = (np.interp(level, y[k], x[k]) for k in ([a, a + 1], [b, b - 1]))
    return float(rising), float(falling)


def _top(x: Array, y: Array, smooth: Array, noise: float) -> tuple[float, float]:
    """The top of two half Gaussians through the highest points: a parabola would lean towards the tail."""
    top = int(smooth.argmax())
    near = np.flatnonzero(smooth >= smooth[top] * (1 - min(30 * noise / smooth[top], 0.3)))
    near = np.arange(max(min(near[0], top - 2), 0), min(max(near[-1], top + 2) + 1, len(x)))
    if len(near) < 5 or y[near].min() < 0.3 * smooth[top] or top in (near[0], near[-1]):
        return x[top], smooth[top]
    near = near[:: 1 + len(near) // 1000]
    reach = min(x[top] - x[near[0]], x[near[-1]] - x[top]) / 2
    if reach <= 0:
        return x[top], smooth[top]
    vertices, logs = np.linspace(-1, 1, 41), np.log(y[near])
    offsets = (x[near] - x[top]) / reach - vertices[:, None]
    designs = np.stack([offsets**0, np.minimum(offsets, 0) ** 2, np.maximum(offsets, 0) ** 2], axis=2)
    normal = designs.transpose(0, 2, 1) @ designs + 1e-12 * np.eye(3)
    coefficients = np.linalg.solve(normal, (logs @ designs)[:, :, None])
    best = np.argmin((((designs @ coefficients)[:, :, 0] - logs) ** 2).sum(axis=1))
    return x[top] + reach * vertices[best], float(np.exp(coefficients[best, 0, 0]))
