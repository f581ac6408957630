"""Make a table of the peaks in a trace.

``detect.py`` finds the apexes, ``integrate.py`` gives each its limits and its baseline, and this module measures them.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ...base.checks import Array, as_finite_array
from ...base.errors import AccuracyWarning, warn
from ..signal import Samples, checked_samples, find_saturated
from .integrate import Region, integrate

_COLUMNS = ["time", "height", "area", "mean", "variance", "plates", "tailing", "resolution"]
_DEFAULT_FLOOR = 2e-3  # of the tallest peak; it keeps a clean trace from listing every trace of an impurity

# A peak's row of the table, and its outline for a plot, which holds x, the baseline and the signal.
_Peak = tuple[dict[str, float], tuple[Array, Array, Array]]


def peaks(x: ArrayLike, y: ArrayLike, least_height: float | None = None, negative: bool = False) -> pd.DataFrame:
    """Find the peaks in a chromatogram, and measure each of them.

    A peak counts if it stands out of the noise near it, measured at the peak's own width. Fused peaks share a baseline
    and are split by a perpendicular drop at their valley. A small peak on a large one's flank is skimmed off.
    ``Chromatogram.plot(peaks=True)`` shows each baseline and its limits.

    Parameters
    ----------
    x : array_like
        The time or the volume of each sample. The samples need not be evenly spaced or sorted.
    y : array_like
        The signal, in any unit. NaN marks a missing value.
    least_height : float, optional
        The height of the lowest peak to list, in the unit of `y`. The default is 0.2% of the tallest peak. A value
        above 0 also overrules the test against the baseline's noise, which can take very crowded peaks for noise. The
        value 0 lists every peak that passes that test.
    negative : bool, default False
        Whether to list dips below the baseline too, with negative heights and areas.

    Returns
    -------
    pandas.DataFrame
        A row for each peak, in the order of time. A width that a neighbour hides makes its measures NaN.

        - ``time`` and ``height``: the apex, in the units of `x` and `y`. The height is counted from the baseline.
        - ``area``: in the unit of `x` times that of `y`.
        - ``mean`` and ``variance``: the first moment and the second central moment, in the unit of `x` and its square.
        - ``plates``: the plate number, 5.545 (time / width)², with the width at half height.
        - ``tailing``: the USP tailing factor at 5% of the height, which is 1 for a symmetric peak.
        - ``resolution``: from the peak before, by the widths at half height.

    Warns
    -----
    AccuracyWarning
        If the record's end cuts a peak, the detector was saturated, or samples are missing under a peak.

    Examples
    --------
    >>> import numpy as np
    >>> from chromcore import peaks
    >>> x = np.linspace(0, 10, 1001)
    >>> y = 100 * np.exp(-((x - 5) ** 2) / 0.02)
    >>> peaks(x, y)[["time", "height", "area"]].round(2)
       time  height   area
    0   5.0   100.0  25.07
    """
    rows = [row for row, _ in find_peaks(x, y, least_height, negative)]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "width"], dtype=float)
    table["resolution"] = np.sqrt(2 * np.log(2)) * table["time"].diff() / (table["width"] + table["width"].shift())
    return table[_COLUMNS]


def find_peaks(x: ArrayLike, y: ArrayLike, least_height: float | None, negative: bool) -> list[_Peak]:
    """Return each peak's row and outline in the order of time, and warn of any peak that is unsure.

    The arguments are those of `peaks`.
    """
    samples = checked_samples(x, y)
    if least_height is None:
        # Until the tallest peak is measured, its rise above the median stands in for its height.
        rise = samples.y - np.median(samples.y)
        floor, certain = _DEFAULT_FLOOR * (np.abs(rise) if negative else rise).max(), np.inf
    else:
        floor = float(as_finite_array("least_height", least_height, least=0, max_ndim=0))
        certain = floor / 2 or np.inf
    # A peak on a neighbour's flank can be high enough although it rises little above the valley.
    regions = [region for region in integrate(samples, floor / 4, certain) if negative or region.apex.sign > 0]
    rows = [_measure(samples, region) for region in regions]
    if least_height is None:
        floor = _DEFAULT_FLOOR * max((abs(row["height"]) for row in rows if row), default=0)
    saturated = {sign: find_saturated(sign * samples.y) for sign in {region.apex.sign for region in regions}}
    found = []
    for region, row in zip(regions, rows):
        if row and abs(row["height"]) >= 0.999 * floor:  # a peak of exactly `least_height` is listed
            _warn_if_unsure(samples, region, row, saturated[region.apex.sign][region.apex.sample])
            found.append((row, (samples.x[region.span], region.baseline, region.baseline + region.net)))
    return sorted(found, key=lambda peak: peak[0]["time"])


def _measure(samples: Samples, region: Region) -> dict[str, float]:
    """Return a peak's row of the table, which is empty if the region holds no area."""
    apex, x, y = region.apex, samples.x[region.span], region.apex.sign * region.net
    steps = np.where(_find_gaps(samples, region), 0, np.diff(x))
    masses = y * np.convolve(steps, [1 / 2, 1 / 2])  # the trapezoidal rule
    if masses.sum() <= 0:
        return {}
    mean = np.average(x, weights=masses)
    variance = np.average((x - mean) ** 2, weights=masses)

    x, y = _refine_top(x, apex.smooth(y, y.max()))
    height = y.max()
    if height <= 0:
        return {}
    # A noisy or flat top has no sharp maximum. So take the peak's middle a little below the top and four times further
    # down, and extrapolate to the top. That is exact for two half Gaussians.
    depth = np.clip(10 * apex.noise / np.sqrt(apex.half_width) / height, 0.01, 0.1)
    upper, lower = (_crossings(x, y, height * (1 - below)) for below in (depth, 4 * depth))
    time = x[y.argmax()] if np.isnan(lower[0]) else np.clip(2 * np.mean(upper) - np.mean(lower), *upper)
    width = np.ptp(_crossings(x, y, height / 2))
    front, back = _crossings(x, y, 0.05 * height)
    return {
        "time": time,
        "height": apex.sign * height,
        "area": apex.sign * masses.sum(),
        "mean": mean if variance > 0 else np.nan,  # or else the baseline's wander outweighs the peak
        "variance": variance if variance > 0 else np.nan,
        "plates": 8 * np.log(2) * (time / width) ** 2 if width > 0 else np.nan,
        "tailing": (back - front) / (2 * (time - front)) if time > front else np.nan,
        "width": width,
    }


def _refine_top(x: Array, y: Array) -> tuple[Array, Array]:
    """Interpolate finely around the highest sample, unless it stands beside a shock, where a spline would overshoot."""
    top = int(y.argmax())
    near = slice(max(top - 4, 0), top + 5)
    if y[max(top - 1, 0) : top + 2].min() < y[top] / 5:
        return x, y
    fine = np.linspace(x[near][0], x[near][-1], 161)
    refined = CubicSpline(x[near], y[near])(fine)
    return np.r_[x[: near.start], fine, x[near.stop :]], np.r_[y[: near.start], refined, y[near.stop :]]


def _crossings(x: Array, y: Array, level: float) -> Array:
    """Return where a peak rises through a level and where it falls through it, or NaN if a neighbour is in the way."""
    first, last = np.flatnonzero(y >= level)[[0, -1]]
    if first == 0 or last == len(y) - 1:
        return np.full(2, np.nan)
    # Each pair of samples has the lower one first, as np.interp needs.
    return np.array([np.interp(level, y[pair], x[pair]) for pair in ([first - 1, first], [last + 1, last])])


def _find_gaps(samples: Samples, region: Region) -> Array:
    """Tell for each step under a peak whether samples are missing in it, for too long to bridge by a straight line."""
    x, size = samples.x[region.span], np.abs(region.net)
    steps = np.diff(x)
    shorter_neighbour = np.minimum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    lacks_samples = np.isin(region.start + np.arange(1, len(x)), samples.after_gap) | (steps > 20 * shorter_neighbour)
    return lacks_samples & (steps > np.ptp(x[size >= size.max() / 2]) / 4)


def _warn_if_unsure(samples: Samples, region: Region, row: dict[str, float], is_saturated: bool) -> None:
    """Warn of a peak that the record's end cuts, that saturated the detector, or that has a gap."""
    x, span, time, reasons = samples.x[region.span], region.span, row["time"], []
    negligible = max(0.01 * abs(row["height"]), 5 * region.apex.noise)
    rise = region.apex.sign * (samples.y[span.stop - 1] - samples.y[span.start])
    if abs(rise) > negligible and (len(samples.x) - span.stop if rise > 0 else span.start) <= 3:
        time = samples.x[region.apex.sample]
        reasons.append("runs into the record's end, so its baseline is unsure")
    if is_saturated:
        reasons.append("has a flat top: the detector was saturated, so its height and area are too low")
    for step in np.flatnonzero(_find_gaps(samples, region)):
        if np.abs(region.net[step : step + 2]).max() > negligible:
            reasons.append(f"has a gap from {x[step]:.5g} to {x[step + 1]:.5g}, which its area leaves out")
    if reasons:
        warn(AccuracyWarning(f"The peak at {time:.5g} {'; and it '.join(reasons)}."))
