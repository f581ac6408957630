"""Find the apexes of a trace, by one rule: an apex counts if it stands out of the noise near it, at its own width."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter1d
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


def find_apexes(y: Array, noise: list[Noise], least_prominence: Array, certain: float, extent: float) -> list[Apex]:
    """Return the maxima and the minima, in the order of time.

    An apex must rise by `least_prominence` above its valleys, which has a value for each sample. One that rises by
    `certain` counts even if the baseline scatters as much. `extent` is the range of the signal as it was recorded.
    """
    apexes: list[Apex] = []
    known = {1: np.empty(0), -1: np.empty(0)}  # for each sign, the samples of the apexes at narrower widths
    for octave, (width, smooth, curvature) in enumerate(smoothed_copies(_without_spikes(y))):
        # Each further decade of points gives the noise more chances to reach a level.
        scale = (SIGNAL_TO_NOISE + np.log10(1 + len(smooth) / 1000) / 2) * WHITE_CURVATURE / np.sqrt(width)
        baseline, on_signal = scale * noise[octave].baseline, scale * noise[octave].on_signal
        tall = max(extent / 4, _DWARFS * np.median(on_signal))
        for sign in (1, -1):
            tops = find_peaks(sign * smooth, plateau_size=(1, 2))[0]
            tops = tops[sign * curvature[tops] > on_signal[tops]]
            prominences, left, right = peak_prominences(sign * smooth, tops, wlen=9)
            # A plateau's corner is curved too, so an apex must also rise above the trace on both its sides.
            strength = np.minimum(sign * curvature[tops], 0.8 * prominences)
            is_clear = strength > baseline[tops]
            counts = is_clear | (prominences > certain) | _are_crowded_peaks(sign * smooth[tops], prominences, tall)
            counts &= (strength > on_signal[tops]) & (prominences > least_prominence[tops])
            # A wider copy shows the same peaks again, so no known apex may lie between a new one's valleys.
            counts &= known[sign].searchsorted(width * left) == known[sign].searchsorted(width * (right + 1))
            known[sign] = np.union1d(known[sign], width * tops[counts])
            for top, clear in zip(tops[counts], is_clear[counts]):
                least = max(clear * baseline[top], on_signal[top], least_prominence[top])
                sample, half_width = width * top, width * _half_width(smooth, top, sign, 2 * least)
                # The baseline suffers from the worst noise at any width up to half the peak's standard deviation.
                # Among crowded peaks, what passes for the baseline's noise is the peaks themselves.
                narrower = enumerate(noise[: max(int(half_width).bit_length() - 2, 1)])
                worst = max(each.baseline[sample >> k] for k, each in narrower if each.is_measured or k == 0)
                nearby = worst if clear else noise[0].on_signal[sample]
                # An arch that spans the record is drift, unless it is tall, as a cropped peak or a load is.
                if 6 * half_width < len(y) or np.ptp(y) > max(_DWARFS * nearby, extent / 10):
                    apexes.append(Apex(sample, sign, smooth[top], half_width, nearby, least))
        least_prominence = minimum_filter1d(least_prominence, 5)[::2]
    return sorted(apexes)


def _are_crowded_peaks(tops: Array, prominences: Array, least_prominence: float) -> bool:
    """Tell whether maxima at the levels `tops` are a train of peaks, which scatters as much as noise would.

    Noise moves the valleys as much as the tops, whereas peaks of any height return to one baseline.
    """
    if len(tops) < 2 or np.median(prominences) < least_prominence:
        return False
    top_scatter, valley_scatter = np.median(np.abs(np.diff([tops, tops - prominences])), axis=1)
    return valley_scatter < max(top_scatter / 4, np.median(prominences) / _DWARFS)


def _without_spikes(y: Array) -> Array:
    """Remove each single sample that jumps out of a flat neighbourhood. A narrow peak lifts its neighbours too."""
    narrow, wide = median_filter(y, 3), median_filter(y, 7)
    # Ordinary steps must stay, or a fast ripple would be turned into slow beats.
    allowed = abs(narrow - wide) + 3 * np.median(np.abs(np.diff(y)))
    return narrow + (y - narrow).clip(-allowed, allowed)


def _half_width(y: Array, top: int, sign: int, least_height: float) -> int:
    """Return the distance d at which the height of an apex above the chord from -d to d, divided by d, first peaks.

    A slope or a wider peak beneath the apex does not change that distance.
    """
    distances = np.unique(np.rint(2 ** np.arange(0, np.log2(len(y)), 0.25))).astype(int)
    heights = sign * (y[top] - y.take([top - distances, top + distances], mode="clip").mean(axis=0))
    sharpness = np.where(heights >= least_height, heights / distances, 0)
    is_past = np.logical_or.accumulate(sharpness < 0.7 * np.maximum.accumulate(sharpness))
    return int(distances[np.where(is_past, 0, sharpness).argmax()])
