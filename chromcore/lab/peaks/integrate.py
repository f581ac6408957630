"""Takes the peaks off a trace, the narrowest first. What is left may be their host, which is then a peak in turn."""

import numpy as np

from ...base.checks import Array
from ..signal import Samples
from .baseline import HOST_RATIO, Anchors, Baseline
from .detect import Apex, apexes_of
from .split import Region, split

LEAST_HEIGHT = 0.7  # of the least prominence, which counts the noise at both the apex and the valley


def integrate(samples: Samples, prominence: float) -> list[Region]:
    """A region for each positive or negative peak with at least that prominence."""
    x, y, least = samples.x, samples.y.copy(), LEAST_HEIGHT * prominence
    regions: list[Region] = []
    removed = np.zeros(len(y), int)  # at each sample, the length of the longest cluster that was taken off it
    apexes = apexes_of(y, prominence)
    original = {apex.sample for apex in apexes}
    while True:
        anchors = Anchors(x, y, samples.noise, apexes, least)
        waiting, found = [], []
        for apex in apexes:
            baseline = anchors.baseline(apex)
            if (apex.sample in original and not removed[apex.sample]) or _is_host(baseline, removed):
                waiting.append(apex)
                if baseline:
                    found.append((baseline, apex))
        if not found:
            return regions
        changed = np.zeros(len(y), bool)
        for baseline, apex in sorted(found, key=lambda pair: pair[0].stop - pair[0].start):
            if not changed[baseline.extent].any():  # else it is found anew in the next round
                own = slice(baseline.start, baseline.stop)
                curve = baseline.curve(x[own])
                cluster = Region(own.start, curve, y[own] - curve)
                regions += split(samples, cluster, _within(cluster, waiting, least), apex.half_width)
                y[own] = curve + np.interp(x[own], x[own][[0, -1]], cluster.net[[0, -1]])  # with no step at a limit
                changed[own], removed[own] = True, np.maximum(removed[own], len(curve))
                original.discard(apex.sample)
        apexes = apexes_of(y, prominence)


def _is_host(baseline: Baseline | None, removed: Array) -> bool:
    """Whether an apex that only showed once other peaks were taken off is more than what they left behind."""
    if not baseline or not baseline.fits:
        return False
    return 0 < HOST_RATIO * removed[baseline.start : baseline.stop].max() < baseline.stop - baseline.start


def _within(cluster: Region, apexes: list[Apex], least: float) -> list[int]:
    """Those that stand out from the cluster's baseline, counted from its start."""
    inside = (
        (apex.sample - cluster.start, apex.sign) for apex in apexes if cluster.start <= apex.sample < cluster.stop
    )
    return [index for index, sign in inside if sign * cluster.net[index] > least]
