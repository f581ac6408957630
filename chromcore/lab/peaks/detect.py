"""Peak detection: the apexes, by their prominence, and the width of each."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks, peak_prominences

from ...base.checks import Array


class Apex(NamedTuple):
    sample: int
    sign: int  # -1 for a minimum, which is a valley or a negative peak
    half_width: int  # in samples


def apexes_of(y: Array, prominence: float) -> list[Apex]:
    apexes = []
    for sign in (1, -1):
        indices = maxima_of(sign * y, prominence)[0]
        apexes += [Apex(k, sign, width) for k, width in zip(indices, _half_widths(sign * y, indices, prominence))]
    return sorted(apexes)


def maxima_of(y: Array, least: float) -> tuple[Array, Array]:
    """The maxima with a prominence of `least` or more, and their prominences."""
    turns = np.concatenate([[0], np.sort(np.concatenate([find_peaks(y)[0], find_peaks(-y)[0]])), [len(y) - 1]])
    # Drop the small wiggles first: on a drifting baseline, SciPy searches far for the base of each.
    while len(turns) > 4:
        swings = np.abs(np.diff(y[turns]))
        inner = swings[1:-1]
        small = 1 + np.flatnonzero((inner < least) & (inner <= swings[:-2]) & (inner <= swings[2:]))
        crowded = np.diff(small, prepend=-2) == 1  # equal swings in a row: take every other one
        small = small[~crowded | (small % 2 == 0)]
        small = small[np.diff(small, prepend=-2) > 1]
        if not len(small):
            break
        turns = np.delete(turns, np.concatenate([small, small + 1]))
    levels = y[turns]
    maxima = find_peaks(levels)[0]
    # By rank, so that of two equal tops one is the higher: else each would count down to the baseline.
    _, left, right = peak_prominences(levels.argsort(kind="stable").argsort(), maxima)
    prominences = levels[maxima] - np.maximum(levels[left], levels[right])
    return turns[maxima[prominences >= least]], prominences[prominences >= least]


def moving_mean(y: Array, half_width: int, noise: float, height: float) -> Array:
    """The trace in which valleys are sought, since the lowest samples lie below them by the noise."""
    return uniform_filter1d(y, 1 + 2 * (half_width // 5), mode="nearest") if noise > 1e-4 * height else y.copy()


def _half_widths(y: Array, apexes: Array, least: float) -> Array:
    """The distance d at which an apex's height above the chord from -d to d, over d, is first greatest.

    That is 1.6 standard deviations of a Gaussian. A slope or a wider peak beneath does not change it.
    """
    distances = np.unique(np.rint(2 ** np.arange(0, np.log2(len(y)), 0.25))).astype(int)
    before, after = (y[(apexes[:, None] + side * distances).clip(0, len(y) - 1)] for side in (-1, 1))
    heights = y[apexes, None] - (before + after) / 2
    sharpness = np.where(heights >= least, heights / distances, 0)
    past = np.logical_or.accumulate(sharpness < 0.7 * np.maximum.accumulate(sharpness, axis=1), axis=1)
    return distances[np.where(past, 0, sharpness).argmax(axis=1)]
