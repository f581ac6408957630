"""Give each peak its integration limits and its baseline.

A baseline is a polynomial that is fitted to two anchors, which are stretches of the trace just outside the limits.
Limits that cut into a tail or a neighbour show as a misfit there, and limits that are too wide gather noise. Of many
pairs of limits, the pair that leaves the area least uncertain is taken.

Peaks are taken off the trace from the narrowest to the widest. What remains may be a *host*, which is a wide peak that
carried narrow ones, or the long tail of a peak that is already off.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import Polynomial, polyvander

from ...base.checks import Array
from ..signal import SIGNAL_TO_NOISE, Samples, noise_by_width
from .detect import Apex, find_apexes

_HOST_RATIO = 4  # a peak that is so many times wider than another is its host, and a part of its baseline
_TOLERANCE = 0.01  # the bias that a baseline may have, as a share of the peak's height
_MOST_BEND = 0.2  # a baseline that bends by a greater share of the height has followed the peak itself
_RIDER_RATIO = 10  # a peak that is so many times lower than its neighbour is skimmed off, as data systems do
_DEGREES = np.array([[1], [2], [3]])  # of a baseline; in each result for it, a row is a degree and a column a proposal
_BLOCK_EDGES = np.array([[0], [0.1], [0.3], [0.6], [1]])  # an anchor is averaged in blocks, the finest at the limit


class Region(NamedTuple):
    """The samples of one peak, or of a cluster of fused peaks."""

    apex: Apex
    start: int  # the first sample
    baseline: Array
    net: Array  # the signal less the baseline and less any rider

    @property
    def span(self) -> slice:
        """The region's samples in the trace."""
        return slice(self.start, self.start + len(self.net))


class _Cluster(NamedTuple):
    """All that stands on one baseline, which is one peak or several fused ones."""

    region: Region
    is_fitted: bool  # if not, the baseline is the tangent from valley to valley
    with_anchors: slice  # all samples on which the baseline depends


def integrate(samples: Samples, least_prominence: float, certain: float) -> list[Region]:
    """Return a region for each positive and each negative peak. The last two arguments are for `find_apexes`."""
    x, y, noise, extent = samples.x, samples.y.copy(), noise_by_width(samples.y), np.ptp(samples.y)
    regions: list[Region] = []
    # Which samples have been replaced by a baseline, and which lay near a maximum before any were replaced.
    is_off, was_top = np.zeros((2, len(y)), bool)
    while True:
        # Under a peak that is off, a tail may be left that is low but long enough to matter.
        apexes = find_apexes(y, noise, np.where(is_off, _TOLERANCE, 1) * least_prominence, certain, extent)
        finder, clusters = _BaselineFinder(x, y, apexes), []
        for apex in apexes:
            if apex.sign > 0 and not is_off.any():
                was_top[max(apex.sample - apex.half_width // 2, 0) : apex.sample + apex.half_width // 2 + 1] = True
            cluster = finder.find_cluster(apex)
            # A new, low apex may be an artefact of what was taken off, so it needs a good baseline and its own samples.
            is_tall = cluster and cluster.region.net.max() > _TOLERANCE * extent
            is_real = (was_top[apex.sample] or is_tall) and not is_off[apex.sample]
            if cluster and (is_real or (cluster.is_fitted and is_off[cluster.region.span].mean() < 1 / 2)):
                clusters.append(cluster)
        if not clusters:
            return regions
        is_changed = np.zeros(len(y), bool)
        for region, _, with_anchors in sorted(clusters, key=lambda cluster: len(cluster.region.net)):
            if not is_changed[with_anchors].any():  # else this baseline is out of date, and is found anew
                remaining = [apex for apex in apexes if apex is region.apex or not is_off[apex.sample]]
                for part in _split(x, region, remaining):
                    # An apex that the recorded trace showed is a peak for certain.
                    if (was_top[part.apex.sample] and not is_off[part.apex.sample]) or _is_new_peak(regions, part):
                        regions.append(part)
                y[region.span] = region.baseline
                is_changed[region.span] = is_off[region.span] = True


def _is_new_peak(regions: list[Region], new: Region) -> bool:
    """Tell whether what remained of the trace is a peak of its own, and join it to its peak if it is a tail.

    A tail rises only under a peak that is already listed.
    """
    size = new.apex.sign * new.net
    for index, peak in enumerate(regions):
        first, last = peak.span.start - new.start, peak.span.stop - new.start - 1
        if peak.apex.sign == new.apex.sign and last >= 0 and first < len(size):
            ends = size.take([first, last], mode="clip")
            is_taller = (peak.apex.sign * peak.net).max() > size.max()
            if is_taller and ends.max() > size.max() / 2 and ends.min() < _MOST_BEND * size.max():
                start, stop = min(peak.start, new.start), max(peak.span.stop, new.span.stop)
                baseline, net = np.zeros((2, stop - start))
                for part in (peak, new):
                    own = slice(part.start - start, part.span.stop - start)
                    baseline[own], net[own] = part.baseline, net[own] + part.net
                regions[index] = Region(peak.apex, start, baseline, net)
                return False
    # The baseline under an earlier peak is only as good as the noise at its width, so a lower remnant is its error.
    earlier = (peak.apex for peak in regions if peak.start + 1 < new.span.stop and new.start + 1 < peak.span.stop)
    height = abs(new.apex.level - new.baseline.take(new.apex.sample - new.start, mode="clip"))
    return all(height > SIGNAL_TO_NOISE * apex.noise / np.sqrt(apex.half_width) for apex in earlier)


class _BaselineFinder:
    """Finds the limits and the baseline for any apex of one trace."""

    def __init__(self, x: Array, y: Array, apexes: list[Apex]) -> None:
        self.x, self.y = x, y
        maxima = np.array([(apex.sample, apex.half_width) for apex in apexes if apex.sign > 0], int)
        self.maxima, self.half_widths = maxima.reshape(-1, 2).T
        self.sums = [np.append(0, np.cumsum(values - values[0])) for values in (x, y)]  # give any block's mean at once

    def find_cluster(self, apex: Apex) -> _Cluster | None:
        """Return the cluster that holds an apex, or None if the apex does not stand out from its best baseline."""
        x, y, top = self.x, self.y, apex.sample
        first, size = self._propose_anchors(apex)  # the rows 3 and 4 are the blocks next to the peak
        mean_x, mean_y = ((sums[first + size] - sums[first]) / size for sums in self.sums)
        times, levels = mean_x + x[0] - x[top], mean_y + y[0] - apex.level
        errors = apex.noise / np.sqrt(size) + 1e-5 * (np.abs(levels).max(axis=0) + apex.least_height)
        at_apex, deviation, misfit = _fit_polynomials(times / np.abs(times).max(axis=0), levels, errors)
        height, distance = np.maximum(-apex.sign * at_apex, apex.least_height), first[4] - first[3]

        # A misfit grows as it is carried from the anchors to the apex. A curve needs both its anchors to be long.
        lengths = size.reshape(2, 4, -1).sum(axis=1)
        leverage = distance / np.where(_DEGREES > 1, lengths.min(axis=0), lengths.mean(axis=0))
        bias = np.maximum(misfit, errors.mean(axis=0)) * leverage**_DEGREES
        error = deviation + 2 * bias
        allowed = _TOLERANCE * height + 4 * apex.noise / np.sqrt(apex.half_width)
        fits = (bias < allowed) & (np.abs(at_apex - at_apex[0]) < _MOST_BEND * height)

        # Only a host's flank needs the cubic. Limits that leave the host's own apex outside are preferred.
        is_beneath = np.abs(self.maxima - top) < 2 * self.half_widths
        hosts = self.maxima[is_beneath & (self.half_widths > _HOST_RATIO * apex.half_width)]
        fits[-1] &= len(hosts) > 0
        rides = fits & (_count_between(hosts, first[3], first[4]) == 0)
        fits = rides if rides.any() else fits
        cost = np.where(fits, error * distance, np.inf) if fits.any() else (error / height)[:1]
        row, best = np.unravel_index(cost.argmin(), cost.shape)
        if height[row, best] <= apex.least_height:
            return None

        # Noise hides a tail before its area is negligible, so the innermost block on each side goes to the peak.
        first, stop, outer = first[:, best], (first + size)[:, best], [0, 1, 2, 5, 6, 7]
        span, with_anchors = slice(first[3], stop[4]), slice(first[0], stop[-1])
        if fits.any():
            curve = Polynomial.fit(times[outer, best], levels[outer, best], 1 + row, w=1 / errors[outer, best])
            baseline = apex.level + curve(x[span] - x[top])
            net = y[span] - baseline
            crosses = -apex.sign * apex.smooth(net, height[row, best]) > allowed[row, best] + apex.least_height
            if crosses.mean() < 1 / 3:  # a negative peak may cross the baseline, but not for long
                return _Cluster(Region(apex, span.start, baseline, net), True, with_anchors)
        # A minimum gets no tangent, or every valley would be a negative peak.
        return self._valley_to_valley(apex, height[row, best], with_anchors) if apex.sign > 0 else None

    def _propose_anchors(self, apex: Apex) -> tuple[Array, Array]:
        """Return the first sample and the size of the eight blocks of two anchors, with a column for each proposal."""
        last = len(self.y) - 1
        # The nearest limits lie three standard deviations from a Gaussian's apex.
        doublings = np.arange(0, np.log2(2 * last / apex.half_width + 1), 0.3)
        distances = np.ceil(1.8 * apex.half_width * 2**doublings).astype(int)
        starts, ends = (np.unique((apex.sample + side * distances).clip(1, last - 1)) for side in (-1, 1))
        start, end, share = (grid.ravel() for grid in np.meshgrid(starts, ends, [1, 0.4, 0.15]))
        length = np.maximum(share * (end - start), 4)
        left = start + 1 - np.ceil(_BLOCK_EDGES[::-1] * np.minimum(length, start + 1)).astype(int)
        right = end + np.ceil(_BLOCK_EDGES * np.minimum(length, last + 1 - end)).astype(int)
        # One peak in an anchor shows as a misfit, but a train of peaks would average out.
        is_free = (_count_between(self.maxima, left[0], start) < 2) & (_count_between(self.maxima, end, right[-1]) < 2)
        first = np.vstack([left[:-1], right[:-1]]).clip(max=last)
        size = np.vstack([np.diff(left, axis=0), np.diff(right, axis=0)]).clip(min=1)
        return first[:, is_free], size[:, is_free]

    def _valley_to_valley(self, apex: Apex, height: float, nearby: slice) -> _Cluster:
        """Lay a tangent under a peak and all that are fused with it, leaving out any host."""
        alike = self.half_widths <= _HOST_RATIO * apex.half_width
        reach = 5 * self.half_widths[alike]  # even a tailing peak has ended there
        starts, stops = np.sort(self.maxima[alike] - reach), np.sort(self.maxima[alike] + reach)
        apart = starts[1:] > stops[:-1]
        starts, stops = starts[np.append(True, apart)], stops[np.append(apart, True)]
        group = stops.searchsorted(apex.sample)
        window = slice(max(min(starts[group], nearby.start), 0), max(stops[group], nearby.stop))
        x, y = self.x[window], self.y[window]
        span, baseline = _tangent(x, apex.smooth(y, height), apex.sample - window.start)
        return _Cluster(Region(apex, window.start + span.start, baseline, y[span] - baseline), False, window)


def _count_between(places: Array, start: Array, stop: Array) -> Array:
    """Count the sorted places that lie in each range from `start` to `stop`."""
    return places.searchsorted(stop) - places.searchsorted(start)


def _fit_polynomials(t: Array, y: Array, errors: Array) -> tuple[Array, Array, Array]:
    """Fit polynomials of each degree to each column, by weighted least squares.

    Return their values at t = 0, the standard errors of those values, and the largest misfits that noise does not
    explain. In a basis of orthonormal polynomials, each degree only adds a term to the fit of the degree before.
    """
    weights = (errors.min(axis=0) / errors).T
    powers = polyvander(t.T, len(_DEGREES)) * weights[..., None]  # (column, block, degree)
    # The small diagonal keeps the factorisation possible where blocks coincide, at a record's end.
    to_basis = np.linalg.inv(np.linalg.cholesky(powers.mT @ powers + 1e-13 * np.eye(1 + len(_DEGREES))))
    basis, at_zero = (to_basis @ powers.mT).transpose(1, 2, 0), to_basis[..., 0].T  # (degree, block, column)
    coefficients = (basis * y * weights.T).sum(axis=1)
    fitted = np.cumsum(basis * coefficients[:, None], axis=0)[1:] / weights.T
    value, variance = np.cumsum([coefficients * at_zero, at_zero**2], axis=1)[:, 1:]
    return value, errors.min(axis=0) * np.sqrt(variance), (np.abs(y - fitted) - 1.5 * errors).max(axis=1)


def _tangent(x: Array, y: Array, top: int) -> tuple[slice, Array]:
    """Return the span and the values of the line that touches a trace from below on both sides of `top`."""
    before, after = np.arange(max(top, 1)), np.arange(min(top + 1, len(y) - 1), len(y))
    left = 0
    for _ in range(8):  # move each end in turn; they settle in two or three rounds
        right = after[np.argmin((y[after] - y[left]) / (x[after] - x[left]))]
        left = before[np.argmax((y[right] - y[before]) / (x[right] - x[before]))]
    return slice(left, right + 1), np.interp(x[left : right + 1], x[[left, right]], y[[left, right]])


def _split(x: Array, cluster: Region, apexes: list[Apex]) -> list[Region]:
    """Give each apex in a cluster its region: skim off the riders, and then drop a perpendicular at each valley."""
    first, baseline, net, x = cluster.start, cluster.baseline, cluster.net.copy(), x[cluster.span]
    inside = {apex.sample - first: apex for apex in apexes if 0 <= apex.sample - first < len(net)}
    tops = [top for top, apex in inside.items() if apex.sign * (apex.level - baseline[top]) > apex.least_height]
    lowest = min((abs(inside[top].level - baseline[top]) for top in tops), default=np.inf)
    smooth = cluster.apex.smooth(net, lowest)

    def between_valleys(tops: list[int]) -> list[tuple[int, int, int]]:
        """Return each top with the valleys before and after it."""
        valleys = [0, *(a + int(np.abs(smooth[a:b]).argmin()) for a, b in zip(tops, tops[1:])), len(net) - 1]
        return list(zip(tops, valleys, valleys[1:]))

    regions = []
    for top, start, end in between_valleys(tops):
        place, height = tops.index(top), smooth[top]
        neighbours = [([top, *tops][place], start), ([*tops, top][place + 1], end)]
        # A rider sits on a much taller neighbour's flank, so the valley between them is high.
        flanks = (smooth[other] for other, valley in neighbours if smooth[valley] > height / 4)
        if 0 < _RIDER_RATIO * height < max(flanks, default=0):
            tops.remove(top)
            # A tangent to the logarithm is an exponential, as a tail is. The offset keeps the logarithm finite.
            offset = height / _RIDER_RATIO - min(smooth[start : end + 1].min(), 0)
            span, logarithm = _tangent(x[start : end + 1], np.log(smooth[start : end + 1] + offset), top - start)
            span, skim = slice(start + span.start, start + span.stop), np.exp(logarithm) - offset
            regions.append(Region(inside[top], first + span.start, baseline[span] + skim, net[span] - skim))
            net[span] = smooth[span] = skim
    for top, start, end in between_valleys(tops):
        regions.append(Region(inside[top], first + start, baseline[start : end + 1], net[start : end + 1]))
    return regions
