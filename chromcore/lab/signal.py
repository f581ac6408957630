"""A trace as the detector sampled it: its gaps, its noise, and where the detector was saturated.

A real detector's noise is not one number. A filter or a pump's ripple makes it depend on the width over which one
looks, and counting makes it grow with the signal. So noise is measured here at each place and at each width.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import argrelmin
from scipy.special import comb, ndtri

from ..base.checks import Array, as_finite_array
from ..base.errors import InputError

# The standard deviation of the curvature that `smoothed_copies` gives at the width 1, for white noise of size 1.
WHITE_CURVATURE = 0.467
# Noise reaches 5 standard deviations in one of 3,000 traces of 1,000 points, and its estimate may be a quarter too low.
SIGNAL_TO_NOISE = 6.5
# A pattern is noise only if it repeats. With fewer changes of sign than this, it may be a few crowded peaks.
_LEAST_CROSSINGS = 50
# Noise that follows the signal is taken to be at most this share of it, so that a tall peak can never hide itself.
_MOST_RELATIVE_NOISE = 0.03
# Below a filter's width, the noise rises by more than this in each octave. Flicker noise rises by 1.41, and white by 1.
_FILTERED = 1.5


@dataclass(frozen=True)
class Samples:
    """A trace with rising times and no missing values, as `checked_samples` makes it."""

    x: Array
    y: Array
    after_gap: Array  # the samples before which values were missing

    @cached_property
    def noise(self) -> float:
        """The typical standard deviation of the noise along the trace."""
        return float(np.median(local_noise(self.y)))


def checked_samples(x: ArrayLike, y: ArrayLike) -> Samples:
    """Check a user's trace, sort it, average its repeated times, and drop its values that are NaN."""
    x = as_finite_array("x", x, max_ndim=1)
    try:
        y = np.asarray(y, float)
    except (TypeError, ValueError):
        raise InputError("y is not a list of numbers; give one signal, with NaN for a missing value.") from None
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if x.shape != y.shape or not x.ndim:
        raise InputError(f"x has the shape {x.shape} and y {y.shape}; give one signal, with a value for each x.")
    known = ~np.isnan(y)
    missing, x, y = x[~known], x[known], as_finite_array("y", y[known])
    if (x[1:] <= x[:-1]).any():
        x, group, counts = np.unique(x, return_inverse=True, return_counts=True)
        y = np.bincount(group, y) / counts
    if len(x) < 5:
        raise InputError(f"x and y have {len(x)} different points; give at least 5.")
    return Samples(x, y, x.searchsorted(missing[~np.isin(missing, x)]))


def smoothed_copies(y: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield the width, the smoothed trace and its downward curvature, for widths of 1, 2, 4, ... samples.

    Each copy is smoothed by a Gaussian whose standard deviation is the width, and keeps one value per width. All copies
    together therefore cost only twice as much as the first. This is known as a Gaussian pyramid.

    The curvature is given as each point's height above the chord between the points two places to either side.
    """
    width, smooth = 1, ndimage.gaussian_filter1d(y, 1, mode="nearest")
    while len(smooth) > 2:
        yield width, smooth, ndimage.convolve1d(smooth, [-1 / 2, 0, 1, 0, -1 / 2], mode="nearest")
        width, smooth = 2 * width, ndimage.gaussian_filter1d(smooth, np.sqrt(2**2 - 1), mode="nearest")[::2]


class Noise(NamedTuple):
    """The noise at one width, with a value for each point of the smoothed copy of that width.

    It is given as the standard deviation of white noise that would scatter as much at this width.
    """

    baseline: Array  # what the quiet stretches nearby show
    on_signal: Array  # what the samples right here show, which is more if the noise grows with the signal
    is_measured: bool  # False if the trace has too few wiggles of this width, so that `baseline` is extrapolated


def noise_by_width(y: Array) -> list[Noise]:
    """Measure the noise at each width of `smoothed_copies`, by the scatter of the curvature.

    The curvature ignores a baseline's level and slope. Its median ignores the peaks, because what stands out at one
    width is left out at all greater widths. The samples' roughness and the detector's step set floors to the noise.
    """
    step, roughness = _digital_step(y), _roughness(y)
    typical = np.median(roughness)
    # The roughness itself scatters by up to a factor of 2, so only what exceeds that counts as growth with the signal.
    growth, height = np.maximum(roughness / typical - 2, 0), np.abs(y - _drift(y))
    levels, leak = [], typical / 2
    baseline, is_quiet = np.full(len(y), typical), np.ones(len(y), bool)
    for width, _, curvature in smoothed_copies(y):
        quiet, size = np.flatnonzero(is_quiet), np.abs(curvature) * np.sqrt(width) / WHITE_CURVATURE
        is_measured = int(np.diff(curvature[quiet] > 0).sum()) >= _LEAST_CROSSINGS
        if len(quiet):
            scatter = _running_scatter(size[quiet], window=301)  # so many points give the noise to about a tenth
            # A long cluster of peaks can fill the window. True noise would make the samples rougher too.
            scatter = scatter.clip(np.median(scatter), np.median(scatter) * (2 + growth[width * quiet]))
            scatter = np.interp(np.arange(len(size)), quiet, scatter)
            # A few wiggles may be peaks, so they can at most double the noise of the width before.
            baseline = scatter if is_measured else scatter.clip(baseline, 2 * baseline)
        # A ripple cancels over greater widths, except for the part of a period that a gap or an end cuts off.
        baseline, leak = np.maximum(baseline, leak), max(leak / np.sqrt(2), np.median(baseline) / 6)
        # A baseline of zeros cannot show the detector's filter, so the noise that follows the signal is allowed one.
        following = growth[::width] * baseline.clip(min=2 * np.sqrt(width) * typical)
        following = following.clip(max=_MOST_RELATIVE_NOISE * np.sqrt(width) * height[::width])
        # Rare counts leave the median at 0, but not the fourth moment, which for Gaussian noise is 3 sigma**4. Only
        # wiggles of about one step enter it, so that no peak does.
        flicker = np.mean((size * (is_measured & is_quiet & (np.abs(curvature) < 2 * step))) ** 4 / 3) ** (1 / 4)
        # Rounding errors do not average out where the signal is steady.
        on_signal = np.maximum(following, roughness[::width]).clip(min=max(flicker, step / 3 * np.sqrt(width)))
        levels.append(Noise(baseline, on_signal, is_measured))
        # Even what is only half way to being a peak here must not raise the noise at the greater widths.
        is_quiet &= size < SIGNAL_TO_NOISE / 2 * np.maximum(baseline, on_signal)
        is_quiet, baseline = ndimage.minimum_filter1d(is_quiet, 9)[::2], baseline[::2]
    # A strong filter leaves narrow widths all but silent, so that the kink at a missing sample would stand out there.
    # So the noise may fall towards them only as fast as a random walk's, which is by half in each octave.
    measured = [(2**octave, level) for octave, level in enumerate(levels) if level.is_measured]
    for (_, wide), (width, narrow) in pairwise(reversed(measured)):
        narrow.baseline[:] = narrow.baseline.clip(min=np.median(wide.baseline) / 2)
        # Where the noise still rises with the width, the width is below the filter's. No peak is that narrow, and the
        # filter hides how the noise grows with the signal. So it is taken to grow as much as it may.
        if np.median(wide.baseline) > _FILTERED * np.median(narrow.baseline):
            following = _MOST_RELATIVE_NOISE * np.sqrt(width) * height[::width]
            np.maximum(narrow.on_signal, following, out=narrow.on_signal, where=following > narrow.baseline)
    return levels


def local_noise(y: Array) -> Array:
    """Return the standard deviation of the noise at each sample of a trace, or of a fit's residuals.

    `y` must be in the order of time, with at least 5 values and no NaN. The result rests on about 40 samples at each
    place, so it scatters by about a quarter. It is never 0.
    """
    # A filter hides noise from sample to sample. The curvature's variances at all widths add up to the true one.
    octaves = [np.median(noise.baseline) ** 2 / 2**k for k, noise in enumerate(noise_by_width(y)) if noise.is_measured]
    roughness = _roughness(y)
    return roughness * max(WHITE_CURVATURE * np.sqrt(sum(octaves)) / np.median(roughness), 1)


def _drift(y: Array) -> Array:
    """Return a rough baseline: a running median as long as the record, which follows a steady rise and skips peaks."""
    picked = np.arange(0, len(y), 1 + len(y) // 200)  # So few points suffice, and keep the filter quick.
    return np.interp(np.arange(len(y)), picked, ndimage.median_filter(y[picked], len(picked), mode="nearest"))


def _roughness(y: Array) -> Array:
    """Measure the noise from sample to sample, by differences of an order so high that smooth peaks leave no trace."""
    order = min(16, len(y) // 2)
    differences = np.pad(np.diff(y, order), (order // 2, order - order // 2), "reflect")
    roughness = _running_scatter(np.abs(differences), window=41) / np.sqrt(comb(2 * order, order))
    # Peaks of two or three samples are rough too. But noise would also scatter the levels of the valleys.
    valleys = y[argrelmin(y)]
    if len(valleys) > 2:
        roughness = roughness.clip(max=10 * np.abs(np.diff(valleys, 2)).mean())
    round_off = 1e-9 * np.ptp(y) + 1e-12 * np.abs(y).max() + 1e-100
    return roughness.clip(min=_digital_step(y) / np.sqrt(12) + round_off)


def _running_scatter(sizes: Array, window: int) -> Array:
    """Estimate the standard deviation of values around 0 in a moving window, from the median of their sizes."""
    return ndimage.median_filter(sizes, min(window, len(sizes)), mode="mirror") / ndtri(3 / 4)


def _digital_step(y: Array) -> float:
    """Return the usual jump by which the trace leaves a constant value: one count, or a threshold, or else 0."""
    steps = np.abs(np.diff(y))
    jumps = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    # A few jumps may be the edges of square pulses. Where the trace is rarely constant, noise has smeared the steps.
    return float(np.median(jumps) * min(2 * np.mean(steps == 0), 1)) if len(jumps) > 8 else 0


def find_saturated(y: Array) -> Array:
    """Tell for each sample whether the detector was at its upper limit, which may creep by up to 2% of the range.

    A saturated top is wider than a Gaussian's, and has corners where a true plateau has round shoulders. Only a band
    that is recorded with both its flanks can show them. `y` must be as for `local_noise`.
    """
    noise, height, saturated = local_noise(y), np.ptp(y), np.zeros(len(y), bool)
    near_limit = y >= y.max() - 0.02 * height - 6 * noise
    for (band,) in ndimage.find_objects(ndimage.label(y > y.max() - height / 2)[0]):
        top = band.start + np.flatnonzero(near_limit[band])
        if len(top) < 4 or band.start == 0 or band.stop == len(y):
            continue
        middle = top[len(top) // 4 : -(len(top) // 4)]
        limit = Polynomial.fit(middle, y[middle], 1)
        blur = 6 * max(np.std(y[middle] - limit(middle)), noise[top].min()) / height
        depth = (limit(np.arange(band.start, band.stop).clip(top[0], top[-1])) - y[band]) / height - blur
        flat, upper, lower = np.histogram(depth, [-np.inf, 0, 0.05, 0.1])[0]
        gaussian_top = len(depth) * np.sqrt(blur / np.log(2))
        if flat > 2 * gaussian_top + 2 and upper <= 1.8 * lower + 2:
            saturated[band] = depth < 0
    return saturated
