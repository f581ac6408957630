"""Find the apexes of a trace, by one rule: an apex counts if it stands out of the noise near it, at its own width."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks, peak_prominences

from ...base.checks import Array
from ..signal import SIGNAL_TO_NOISE, WHITE_CURVATURE, Noise, smoothed_copies

_DWARFS = 100  # a feature that is so many times above the noise cannot be a part of it


class Apex(NamedTuple):
    """A maximum or a minimum that stands out of the noise. Places and widths are counted in samples."""

    sample: int
    sign: int  # -1 for a minimum, which is a valley or a negative peak
    level: float  # the smoothed signal there
    half_width: int  # 1.6 standard deviations, if the peak is a Gaussian
    noise: float  # of the baseline nearby, as white noise that would disturb a peak of this width as much
    least_height: float  # a smaller height above the baseline could be noise

    def smooth(self, y: Array, height: float) -> Array:
        """Smooth the trace around this peak so much that the peak's flattening about equals the remaining noise."""
        relative_noise = min(self.noise / np.sqrt(self.half_width) / height, 1)
        return uniform_filter1d(y, 1 + 2 * round(self.half_width * np.sqrt(relative_noise)), mode="nearest")


def find_apexes(y: Array, noise: list[Noise], least_prominence: Array, certain: float = np.inf) -> list[Apex]:
    """Return the maxima and the minima, in the order of time.

    An apex must rise by `least_prominence` above its valleys, which has a value for each sample. One that rises by
    `certain` counts even if the baseline scatters as much.
    """
    apexes: list[Apex] = []
    known = {1: np.empty(0), -1: np.empty(0)}
    for octave, (width, smooth, curvature) in enumerate(smoothed_copies(_without_spikes(y))):
        scale = SIGNAL_TO_NOISE * WHITE_CURVATURE / np.sqrt(width)
        baseline, on_signal = scale * noise[octave].baseline, scale * noise[octave].on_signal
        for sign in (1, -1):
            tops = find_peaks(sign * smooth, plateau_size=(1, 2))[0]
            tops = tops[sign * curvature[tops] > on_signal[tops]]
            prominences, left, right = peak_prominences(sign * smooth, tops, wlen=9)
            # A plateau's corner is curved too, so an apex must also rise above the trace on both its sides.
            strength = np.minimum(sign * curvature[tops], prominences / 2)
            stands_out = (strength > baseline[tops]) | (prominences > certain)
            # Crowded peaks scatter as a ripple does, but they fill the trace's range and dwarf the other noise.
            stands_out |= len(tops) > 1 and np.median(prominences) > max(np.ptp(y) / 2, _DWARFS * np.median(on_signal))
            stands_out &= (strength > on_signal[tops]) & (prominences > least_prominence[width * tops])
            is_new = known[sign].searchsorted(width * left) == known[sign].searchsorted(width * (right + 1))
            tops, strength = tops[stands_out & is_new], strength[stands_out & is_new]
            known[sign] = np.union1d(known[sign], width * tops)
            for top, most in zip(tops, strength):
                sample, least = width * top, min(max(baseline[top], on_signal[top]), most)
                half_width = width * _half_width(smooth, top, sign, 2 * least)
                widths = range(max(int(half_width).bit_length() - 2, 1))  # up to a half of its standard deviation
                nearby = max(noise[k].baseline[sample >> k] for k in widths if noise[k].is_measured or k == 0)
                # An arch that spans the record is the baseline's drift, unless it dwarfs the noise as a cropped peak does.
                if 3 * half_width < len(y) or np.ptp(y) > _DWARFS * nearby:
                    apexes.append(
                        Apex(sample, sign, smooth[top], half_width, nearby, max(least, least_prominence[sample]))
                    )
    return sorted(apexes)


def _without_spikes(y: Array) -> Array:
    """Remove each single sample that jumps out of a flat neighbourhood. A narrow peak lifts its neighbours too."""
    narrow, wide = median_filter(y, 3), median_filter(y, 7)
    return narrow + (y - narrow).clip(-abs(narrow - wide), abs(narrow - wide))


def _half_width(y: Array, top: int, sign: int, least_height: float) -> int:
    """Return the distance d at which the height of an apex above the chord from -d to d, divided by d, first peaks.

    A slope or a wider peak beneath the apex does not change that distance.
    """
    distances = np.unique(np.rint(2 ** np.arange(0, np.log2(len(y)), 0.25))).astype(int)
    heights = sign * (y[top] - y.take([top - distances, top + distances], mode="clip").mean(axis=0))
    sharpness = np.where(heights >= least_height, heights / distances, 0)
    is_past = np.logical_or.accumulate(sharpness < 0.7 * np.maximum.accumulate(sharpness))
    return int(distances[np.where(is_past, 0, sharpness).argmax()])
