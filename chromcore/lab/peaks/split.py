"""Splits a cluster of fused peaks: by a perpendicular drop at each valley, or by a tangent skim under a rider."""

from typing import NamedTuple

import numpy as np

from ...base.checks import Array
from ..signal import Samples
from .baseline import tangent
from .detect import moving_mean

# A rider is so many times lower than its neighbour, and the valley between them is above this part of its height.
_SKIM_HEIGHT_RATIO = 10
_SKIM_VALLEY_RATIO = 0.25


class Region(NamedTuple):
    """One peak's samples, from `start` on."""

    start: int
    baseline: Array
    net: Array  # the signal less the baseline, and less any rider; negative for a negative peak

    @property
    def stop(self) -> int:
        return self.start + len(self.net)


def split(samples: Samples, cluster: Region, apexes: list[int], half_width: int) -> list[Region]:
    """A region for each apex. Indices count from the cluster's start."""
    if not apexes:
        return []
    first, baseline, net = cluster.start, cluster.baseline, cluster.net.copy()
    x, regions, parents = samples.x[first : cluster.stop], [], list(apexes)
    smooth = moving_mean(net, half_width, samples.noise, np.abs(net[apexes]).min())

    def limits(tops: list[int]) -> list[int]:
        return [0, *(a + int(np.abs(smooth[a:b]).argmin()) for a, b in zip(tops, tops[1:])), len(net) - 1]

    valleys = limits(parents)
    for apex, start, end in zip(apexes, valleys, valleys[1:]):
        place = parents.index(apex)
        neighbours = zip(([apex, *parents][place], [*parents, apex][place + 1]), (start, end))
        if any(_is_rider(smooth[apex], smooth[parent], smooth[valley]) for parent, valley in neighbours):
            parents.remove(apex)
            a, b, skim = _skim(x, smooth, start, apex, end, samples.noise)
            regions.append(Region(first + a, baseline[a : b + 1] + skim, net[a : b + 1] - skim))
            net[a : b + 1] = smooth[a : b + 1] = skim
    drops = limits(parents)
    return regions + [Region(first + a, baseline[a : b + 1], net[a : b + 1]) for a, b in zip(drops, drops[1:])]


def _is_rider(height: float, parent: float, valley: float) -> bool:
    return 0 < _SKIM_HEIGHT_RATIO * height < parent and valley > _SKIM_VALLEY_RATIO * height


def _skim(x: Array, net: Array, start: int, apex: int, end: int, noise: float) -> tuple[int, int, Array]:
    """The exponential that touches the trace from below on both sides of the apex, and where it does."""
    offset = 0.05 * net[apex] + 5 * noise - min(net[start : end + 1].min(), 0)  # keeps the logarithm clear of 0
    y = np.zeros(end + 1)
    y[start:] = np.log(net[start : end + 1] + offset)
    a, b = tangent(x, y, start, apex, end)
    return a, b, np.exp(np.interp(x[a : b + 1], x[[a, b]], y[[a, b]])) - offset
