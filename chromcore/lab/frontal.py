"""Read points of an isotherm from a single run: from a breakthrough curve, or from the rear of an overloaded band."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression
from scipy.signal import find_peaks
from scipy.stats import linregress

from ..base.checks import Array, as_finite_array, as_positive_number, check_type
from ..base.errors import AccuracyWarning, InputError, holding_warnings, warn
from ..model.column import Column
from ..model.inlet import Inlet
from ..model.isotherms import BiLangmuir
from ..model.problem import Problem
from ..solve import solve
from .fit.points import fit_isotherm
from .signal import Samples, checked_samples

_NO_FRONT = "The curve shows no step from a baseline to a plateau. Record both, and cut off any wash."
#: The number of rows that `characteristic_points` returns.
_POINTS = 50
#: With more plates, dispersion moves the points by under 0.2%, and simulating it would take long.
_MOST_PLATES = 30_000


def frontal_analysis(column: Column, t: ArrayLike, u: ArrayLike, feed: float, delay: float = 0) -> float:
    """Compute one point of an isotherm from a breakthrough curve.

    The column starts empty, and the feed starts at t = 0. The result is a mass balance, so neither dispersion nor
    slow mass transfer affects it. The curve may be raw: in any unit, on a drifting baseline, and with a solvent peak.
    Its own two levels stand for 0 and the feed.

    Parameters
    ----------
    column : Column
        The column. Its dead time and porosity are used.
    t : array_like
        The times of the samples, in the column's unit of time.
    u : array_like
        The detector's signal, from its baseline to its plateau. NaN marks a missing value.
    feed : float
        The feed's concentration.
    delay : float, default 0
        The time that the liquid spends outside the column.

    Returns
    -------
    float
        q at the concentration `feed`, in its unit, per volume of all that is not the column's ``porosity``.

    Examples
    --------
    >>> import numpy as np
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    >>> t = np.linspace(0, 6, 601)
    >>> signal = 1 + np.tanh(10 * (t - 3))
    >>> round(cc.frontal_analysis(column, t, signal, feed=2), 6)
    4.0
    """
    samples, delay = _checked_trace(column, t, u, delay)
    front_time = _mean_front_time(samples, column.dead_time) - delay
    if front_time <= 0:
        raise InputError("The front comes before the delay is over; give the delay in the unit of t.")
    if front_time < 0.98 * column.dead_time:
        message = f"The front comes at {front_time:.4g}, before the dead time {column.dead_time:.4g}, so q is negative."
        warn(AccuracyWarning(f"{message} Check the unit of t, the porosity and the delay."))
    return float(as_positive_number("feed", feed) * (front_time / column.dead_time - 1) / column.phase_ratio)


def _mean_front_time(samples: Samples, dead_time: float) -> float:
    """Return the time of a sharp step that has the same area as the curve's front.

    The baseline and the plateau are taken to share one drift. Only the front between them is integrated, since
    the two levels would add nothing but their noise.
    """
    t, count = samples.x, len(samples.x)
    interval = np.median(np.diff(t))
    rough_drift = np.median(np.diff(_block_means(samples.y)) / np.diff(_block_means(t)))
    y = samples.y - rough_drift * t
    # Hampel's filter: a running median leaves a front as it is, and takes off a solvent peak.
    smooth = median_filter(y, 1 + 2 * int(min(0.3 * dead_time / interval, count / 2)), mode="nearest")
    y = np.where(np.abs(y - smooth) > 4 * samples.noise, smooth, y)
    sums = np.cumsum(smooth - (smooth.min() + smooth.max()) / 2)
    middle = 1 + int(np.argmax(np.abs(sums[-1] - 2 * sums)))  # the change point, by cumulative sums
    if min(middle, count - middle) < 3:
        raise InputError(_NO_FRONT)

    # Each level starts as the fifth of its side that is furthest from the front, and grows towards the front.
    least_stop, last_start = max(middle // 5, 3), count - max((count - middle) // 5, 3)
    baseline, plateau = slice(least_stop), slice(last_start, count)
    for _ in range(3):
        drift, slope_difference = _shared_drift(t, y, samples.noise, baseline, plateau)
        level_signal = y - drift * t
        low = level_signal[baseline].mean()
        height = level_signal[plateau].mean() - low
        if abs(height) <= 5 * samples.noise + 1e-12 * np.abs(samples.y).max():
            raise InputError(_NO_FRONT)
        fraction = (level_signal - low) / height
        foot, top = _front_limits(fraction, middle, samples.noise / abs(height) + 1e-7)
        baseline = slice(max(foot - (middle - foot) // 4, least_stop))
        plateau = slice(min(2 * top - middle, last_start), count)  # a slow tail goes on under the noise
    _check_plateau(t, (smooth - drift * t - low) / height, middle, slope_difference / abs(height))

    front = slice(baseline.stop - 1, plateau.start + 1)
    t, fraction = t[front], fraction[front]
    time = t[-1] - np.trapezoid(fraction, t)
    steps, jumps = np.diff(t), np.abs(np.diff(fraction))
    is_gap = ((steps > 5 * interval) | (jumps > 0.5)) & (steps * jumps > 0.02 * time)
    if is_gap.any():
        i = is_gap.argmax()
        warn(AccuracyWarning(f"The front has a gap from t = {t[i]:.4g} to {t[i + 1]:.4g}, so q is unsure."))
    return float(time)


def _check_plateau(t: Array, fraction: Array, middle: int, slope: float) -> None:
    """Refuse a curve that has no plateau, and warn of one that has not settled on it.

    `fraction` is the smoothed curve as a fraction of its step, and `slope` is how fast that still changes at the end.
    """
    begins, ends = t[list(_front_limits(fraction, middle, 0.1))]
    unsettled = slope * (ends - begins)  # the share of the step that it would add in the time that the front took
    if unsettled > 0.2 or np.quantile(fraction[middle:], 0.8) > 1.5:
        raise InputError(_NO_FRONT)
    if unsettled > 0.002 or t[-1] - ends < ends - begins:
        message = "The curve has not settled on a plateau beside its baseline, so q is unsure. Record longer."
        warn(AccuracyWarning(message))


def _block_means(values: Array) -> Array:
    """Average over twelve blocks. These means are nearly independent, even where a detector's filter ties samples."""
    return np.array([block.mean() for block in np.array_split(values, min(len(values), 12))])


def _shared_drift(t: Array, y: Array, noise: float, *levels: slice) -> tuple[float, float]:
    """Return the slope that the levels share, and how far their own slopes differ beyond five standard errors."""
    lines = [linregress(_block_means(t[level]), _block_means(y[level])) for level in levels]
    slopes, errors = np.nan_to_num([(line.slope, line.stderr) for line in lines]).T
    # No slope is known better than white noise allows. The small terms keep that above 0 for a noise-free curve.
    least_noise = noise + 1e-9 * np.ptp(y) + 1e-100
    errors = np.maximum(errors, [least_noise / np.linalg.norm(t[level] - t[level].mean()) for level in levels])
    return np.average(slopes, weights=errors**-2), max(np.ptp(slopes) - 5 * np.hypot(*errors), 0)


def _front_limits(fraction: Array, middle: int, margin: float) -> tuple[int, int]:
    """Return the last sample within `margin` of 0 before the front's middle, and the first within it of 1 after."""
    foot = np.flatnonzero(fraction[:middle] < margin).max(initial=0)
    return foot, middle + np.flatnonzero(fraction[middle:] > 1 - margin).min(initial=len(fraction) - 1 - middle)


def characteristic_points(
    column: Column, t: ArrayLike, u: ArrayLike, duration: float, delay: float = 0
) -> pd.DataFrame:
    """Compute a whole isotherm from the rear of one overloaded band: elution by characteristic points.

    Without dispersion, the concentration u on the rear leaves at t = duration + t0 (1 + F dq/du), where t0 is the
    dead time and F the phase ratio. Integrating that gives q. Dispersion delays the rear, and would make q several
    percent too high. So a band with the same front is simulated, and the error that the method makes on it is taken
    off. The isotherm must bend downwards, as Langmuir's does.

    Parameters
    ----------
    column : Column
        The column. Its plates are the first guess for that simulation, and are kept if the samples are too far apart
        to show the front. With ``dispersion=0``, nothing is corrected.
    t : array_like
        The times of the samples, in the column's unit of time, counted from the start of the injection.
    u : array_like
        The concentration at the outlet, with the baseline taken off. It must hold one whole band.
    duration : float
        How long the injection lasted.
    delay : float, default 0
        The time that the sample spends outside the column.

    Returns
    -------
    pandas.DataFrame
        50 rows of ``u`` and ``q``, at even steps of u up to nearly the band's height.

    Warns
    -----
    AccuracyWarning
        If the band is hardly overloaded.

    Examples
    --------
    >>> import numpy as np
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> band = cc.solve(cc.Problem(column, cc.Langmuir(a=2, b=1), cc.Inlet.pulse(feed=2, duration=1), t_end=5))
    >>> points = cc.characteristic_points(column, band.t, band.outlet(), duration=1)
    >>> float(np.interp(1, points["u"], points["q"]).round(2))
    1.0
    """
    samples, delay = _checked_trace(column, t, u, delay)
    duration = as_positive_number("duration", duration)
    t, u = samples.x - delay, samples.y
    height = u.max() - 3 * samples.noise
    ends_at_zero = u[-1 - len(u) // 100 :].mean() <= 0.02 * height + samples.noise
    if height <= 10 * samples.noise or u[-4:].max() == u.max() or not ends_at_zero:
        raise InputError("u holds no whole band; give one whose rear is back at 0, with the baseline taken off.")
    if len(find_peaks(u, prominence=0.1 * height + 12 * samples.noise)[0]) > 1:
        raise InputError("u holds several bands; cut the record down to one, and count t from its injection.")
    levels = np.linspace(0, 0.98 * height, _POINTS + 1)[1:]
    q = _ideal_loadings(column, t, u, duration, levels)
    if q[-1] <= 0:
        raise InputError("The band's rear leaves before duration + the dead time. Check their unit, and the delay.")
    high, low = t[u > 0.8 * height], t[u > 0.2 * height]
    if low[-1] - high[-1] < 1.2 * (high[0] - low[0]):
        cause = "The band's rear is hardly more diffuse than its front, so dispersion shapes it"
        warn(AccuracyWarning(f"{cause}. The method needs an overloaded band, and an isotherm that bends downwards."))
    elif np.any(column.dispersion):
        q = _without_dispersion(column, t, u, duration, levels, q)
    return pd.DataFrame({"u": levels, "q": q})


def _ideal_loadings(column: Column, t: Array, u: Array, duration: float, levels: Array) -> Array:
    """Return q at each of the levels of u, from a band's rear as the ideal model reads it."""
    apex = len(u) - 1 - int(u[::-1].argmax())
    t, rear = t[apex:], u[apex:]
    times = np.interp(-levels, -isotonic_regression(rear, increasing=False).x, t)
    # Integrating dq/du by parts gives F q t0 = u (t - duration - t0) + the area after t. Noise hardly moves that sum.
    area_after = np.trapezoid(rear, t) - cumulative_trapezoid(rear, t, initial=0)
    held = levels * (times - duration - column.dead_time) + np.interp(times, t, area_after)
    return held / (column.phase_ratio * column.dead_time)


def _without_dispersion(column: Column, t: Array, u: Array, duration: float, levels: Array, ideal_q: Array) -> Array:
    """Correct the ideal model's reading of a band for dispersion.

    A bi-Langmuir isotherm is fitted to the points, and its band is simulated and read in the same way. The error
    of that reading is known, and nearly equals the error for the measured band. Each pass starts from better points,
    and from a number of plates that matches the band's front better.
    """
    inlet, q = Inlet.pulse(np.trapezoid(u, t) / duration, duration), ideal_q
    plates = float(np.max(column.plates))
    rise_time = _rise_time(t, u, levels[-1])
    for _ in range(4):
        with holding_warnings():  # the fit's parameters need not be well determined, only its curve
            model = fit_isotherm(BiLangmuir, levels, q, sigma=np.abs(q)).isotherm
            problem = Problem(column, model, inlet, t[-1]).replace(plates=min(plates, _MOST_PLATES))
            simulated = solve(problem, tol=1e-3).outlet(t)[:, 0]
        q = ideal_q - _ideal_loadings(column, t, simulated, duration, levels) + model(levels)
        simulated_rise = _rise_time(t, simulated, levels[-1])
        if rise_time and max(rise_time, simulated_rise) > np.median(np.diff(t)):  # else the samples show neither front
            plates *= simulated_rise / rise_time  # a shock layer's width goes as 1 / plates
    return q


def _rise_time(t: Array, u: Array, height: float) -> float:
    """Return the time in which a band's front rises from 20% to 60% of `height`."""
    apex = u.argmax()
    return np.ptp(np.interp([0.2 * height, 0.6 * height], isotonic_regression(u[: apex + 1]).x, t[: apex + 1]))


def _checked_trace(column: Column, t: ArrayLike, u: ArrayLike, delay: float) -> tuple[Samples, float]:
    """Check the arguments that both methods take, and return the samples and the delay."""
    check_type("column", column, Column, "Column(length=1, velocity=1, porosity=0.4, plates=500)")
    if not column.phase_ratio:
        raise InputError("The column has a porosity of 1, so nothing can bind; give its true porosity.")
    try:
        samples = checked_samples(t, u)
    except InputError as error:
        raise InputError(f"With x for t and y for u: {error}") from None
    return samples, float(as_finite_array("delay", delay, max_ndim=0))
