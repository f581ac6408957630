"""A raw breakthrough curve, measured by its own two levels.

Points of an isotherm from one run: by frontal analysis, or by the characteristic points of a band.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression
from scipy.stats import linregress

from ..base.checks import Array, as_finite_array, as_positive_number, check_type
from ..base.errors import AccuracyWarning, InputError, warn
from ..model.column import Column
from .peaks.detect import maxima_of
from .signal import Samples, checked_samples

_NO_FRONT = "The curve shows no step from a baseline to a plateau. Record both, and cut off any wash."


class Breakthrough(NamedTuple):
    time: float  # the front's mean time
    height: float  # of the plateau over the baseline, in the signal's unit
    fraction: Array  # of the feed, at each sample


def breakthrough_of(samples: Samples, dead_time: float) -> Breakthrough:
    """The baseline and the plateau share one drift. Only the front between them is integrated."""
    t, n, interval = samples.x, len(samples.x), np.median(np.diff(samples.x))
    y = samples.y - t * np.median(np.diff(_block_means(samples.y)) / np.diff(_block_means(t)))
    # Hampel's filter: a running median leaves a front as it is, and takes off a solvent peak.
    smooth = median_filter(y, 1 + 2 * int(min(0.3 * dead_time / interval, n / 2)), mode="nearest")
    y = np.where(np.abs(y - smooth) > 4 * samples.noise, smooth, y)
    sums = np.cumsum(smooth - (smooth.min() + smooth.max()) / 2)
    middle = 1 + int(np.argmax(np.abs(sums[-1] - 2 * sums)))  # the change point, by cumulative sums
    if min(middle, n - middle) < 3:
        raise InputError(_NO_FRONT)
    # Each level starts as the stretch furthest from the front, and grows towards it.
    before, after = least_before, least_after = slice(max(middle // 5, 3)), slice(n - max((n - middle) // 5, 3), n)
    for _ in range(3):
        drift, creep = _drift(t, y, samples.noise, before, after)
        low, high = (np.mean((y - drift * t)[level]) for level in (before, after))
        if abs(high - low) <= 5 * samples.noise + 1e-12 * np.abs(samples.y).max():
            raise InputError(_NO_FRONT)
        fraction, steady = ((signal - drift * t - low) / (high - low) for signal in (y, smooth))
        foot, top = _crossings(fraction, middle, samples.noise / abs(high - low) + 1e-7)
        before = slice(max(foot - (middle - foot) // 4, least_before.stop))
        after = slice(min(2 * top - middle, least_after.start), n)  # a slow tail goes on under the noise
    begins, ends = t[list(_crossings(steady, middle, 0.1))]
    unsettled = creep * (ends - begins) / abs(high - low)  # of the step, in the time that the front took
    if unsettled > 0.2 or np.quantile(steady[middle:], 0.8) > 1.5:
        raise InputError(_NO_FRONT)
    if unsettled > 0.002 or t[-1] - ends < ends - begins:
        warn(
            AccuracyWarning(
                "The curve has not settled on a plateau beside its baseline, so q is unsure. Record longer."
            )
        )
    front, rise = t[before.stop - 1 : after.start + 1], fraction[before.stop - 1 : after.start + 1]
    time, steps, jumps = front[-1] - np.trapezoid(rise, front), np.diff(front), np.abs(np.diff(rise))
    for i in np.flatnonzero(((steps > 5 * interval) | (jumps > 0.5)) & (steps * jumps > 0.02 * time))[:1]:
        warn(AccuracyWarning(f"The front has a gap from t = {front[i]:.4g} to {front[i + 1]:.4g}, so q is unsure."))
    return Breakthrough(float(time), float(high - low), fraction)


def _block_means(values: Array) -> Array:
    """Batch means, which are nearly independent even where a detector's filter ties the samples."""
    return np.array([block.mean() for block in np.array_split(values, min(len(values), 12))])


def _drift(t: Array, y: Array, noise: float, *levels: slice) -> tuple[float, float]:
    """The slope that the two levels share, and by how much theirs differ beyond doubt."""
    lines = [linregress(_block_means(t[level]), _block_means(y[level])) for level in levels]
    slopes, errors = np.nan_to_num([(line.slope, line.stderr) for line in lines]).T
    white = [(noise + 1e-9 * np.ptp(y) + 1e-100) / np.linalg.norm(t[level] - t[level].mean()) for level in levels]
    errors = np.maximum(errors, white)
    creep = max(np.ptp(slopes) - 5 * np.hypot(*errors), 0)
    return np.average(slopes, weights=errors**-2), creep


def _crossings(fraction: Array, middle: int, margin: float) -> tuple[int, int]:
    """The last sample near 0 before the front's middle, and the first near 1 after it."""
    foot = np.flatnonzero(fraction[:middle] < margin).max(initial=0)
    return foot, middle + np.flatnonzero(fraction[middle:] > 1 - margin).min(initial=len(fraction) - 1 - middle)


_POINTS = 50


def _trace(column: Column, t: ArrayLike, u: ArrayLike, delay: float) -> tuple[Samples, Array]:
    """The samples, and their times at the column's end."""
    check_type("column", column, Column, "Column(length=1, velocity=1, porosity=0.4, plates=500)")
    if not column.phase_ratio:
        raise InputError("The column has a porosity of 1, so nothing can bind; give its true porosity.")
    try:
        samples = checked_samples(t, u)
    except InputError as error:
        raise InputError(f"With x for t and y for u: {error}") from None
    return samples, samples.x - float(as_finite_array("delay", delay, max_ndim=0))


def frontal_analysis(column: Column, t: ArrayLike, u: ArrayLike, feed: float, delay: float = 0) -> float:
    """q at `feed`, from one breakthrough curve u(t) of an empty column. The feed starts at t = 0.

    The curve may be raw, in any unit and on a drifting baseline: its own two levels stand for 0 and the feed.
    It is a mass balance, so neither dispersion nor slow transfer matters. `delay` is the time spent outside the
    column. q is per volume of all that is not the column's `porosity`.

    >>> column = Column(length=1, velocity=1, porosity=0.5, plates=100)
    >>> t = np.linspace(0, 6, 601)
    >>> round(frontal_analysis(column, t, 1 + np.tanh(10 * (t - 3)), feed=2), 6)
    4.0
    """
    return loading(column, breakthrough_of(_trace(column, t, u, delay)[0], column.dead_time).time - delay, feed)


def loading(column: Column, front_time: float, feed: float) -> float:
    """q, from the mean time at which a front of this feed leaves the column."""
    if front_time <= 0:
        raise InputError("The front comes before the delay is over; give the delay in the unit of t.")
    if front_time < 0.98 * column.dead_time:
        message = f"The front comes at {front_time:.4g}, before the dead time {column.dead_time:.4g}, so q is negative."
        warn(AccuracyWarning(f"{message} Check the unit of t, the porosity and the delay."))
    return float(as_positive_number("feed", feed) * (front_time / column.dead_time - 1) / column.phase_ratio)


def characteristic_points(
    column: Column, t: ArrayLike, u: ArrayLike, duration: float, delay: float = 0
) -> pd.DataFrame:
    """A table of `u` and `q`, from the diffuse rear of one overloaded band. The injection lasted `duration` from t = 0.

    On the rear, u leaves at t = duration + dead time (1 + F dq/du). That neglects dispersion, which adds an error of
    about 1% at 5,000 plates, and more near zero. The isotherm must bend downwards, as Langmuir's does.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> band = cc.solve(cc.Problem(column, cc.Langmuir(a=2, b=1), cc.Inlet.pulse(feed=2, duration=1), t_end=5))
    >>> points = characteristic_points(column, band.t, band.outlet(), duration=1)
    >>> float(np.interp(1, points["u"], points["q"]).round(2))
    1.0
    """
    (samples, t), duration = _trace(column, t, u, delay), as_positive_number("duration", duration)
    u, top = samples.y, len(samples.y) - 1 - int(samples.y[::-1].argmax())
    height = u[top] - 3 * samples.noise
    if (
        height <= 10 * samples.noise
        or len(u) - top < 5
        or u[-1 - len(u) // 100 :].mean() > 0.02 * height + samples.noise
    ):
        raise InputError("u holds no whole band; give one whose rear is back at 0, with the baseline taken off.")
    if len(maxima_of(samples.y, 0.1 * height + 12 * samples.noise)[0]) > 1:
        raise InputError("u holds several bands; cut the record down to one, and count t from its injection.")
    high, low = t[u > 0.8 * height], t[u > 0.2 * height]
    if low[-1] - high[-1] < 1.2 * (high[0] - low[0]):
        message = (
            "The band's rear is hardly more diffuse than its front, so dispersion shapes it and the points are unsure."
        )
        warn(AccuracyWarning(f"{message} The method needs an overloaded band, and an isotherm that bends downwards."))
    t, rear = t[top:], u[top:]
    falling = isotonic_regression(rear, increasing=False).x
    levels = np.linspace(0, min(0.98 * height, falling[0]), _POINTS + 1)[1:]
    # Integrating dq/du by parts gives F q t0 = u (t - duration - t0) + the area after t. Noise hardly moves that sum.
    after = np.trapezoid(rear, t) - cumulative_trapezoid(rear, t, initial=0)
    times = np.interp(-levels, -falling, t)
    bound = levels * (times - duration - column.dead_time) + np.interp(times, t, after)
    if bound[-1] <= 0:
        raise InputError("The band's rear leaves before duration + the dead time. Check their unit, and the delay.")
    return pd.DataFrame({"u": levels, "q": bound / (column.phase_ratio * column.dead_time)})
