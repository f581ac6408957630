"""The baseline under each group of fused peaks, and the lines that part them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...model.arguments import Array
from .limits import Reach, reaches_of
from .samples import Samples
from .tails import Clearings, end_of_tail

_SMALL = 10  # a peak so many times lower than its neighbour is skimmed off it
_NARROW = 10  # and one so many times narrower rides on it, as on the drift of a gradient


@dataclass(frozen=True)
class Outline:
    """One peak's samples, from `start` on."""

    start: int
    baseline: Array
    net: Array  # the signal less the baseline, and less any peak that was skimmed off
    sign: int = 1
    cut_off: bool = False

    @property
    def stop(self) -> int:
        return self.start + len(self.net)


def outlines_of(samples: Samples, tops: Array) -> list[Outline]:
    """Peaks that ride on another are measured first, and replaced by their baselines."""
    reaches = reaches_of(samples, tops)
    riding = _narrow_riders(samples, reaches)
    if not riding.any():
        whole, riding = _with_long_tails(samples, reaches)
        if not riding.any():
            return _on_the_baseline(samples, whole)
    riders = _on_the_baseline(samples, [reach for reach, rides in zip(reaches, riding) if rides])
    rest = samples.y.copy()
    for rider in riders:
        rest[rider.start : rider.stop] = rider.baseline
    return riders + outlines_of(replace(samples, y=rest), tops[~riding])


def _narrow_riders(samples: Samples, reaches: list[Reach]) -> Array:
    """Those that stand within the reach of a far wider peak."""
    tops = np.array([reach.top for reach in reaches], int)
    widths = np.array([reach.half_width * np.ptp(samples.x[reach.top - 1 : reach.top + 2]) for reach in reaches])
    rides = np.zeros(len(reaches), bool)
    for host, width in zip(reaches, widths):
        first, last = tops.searchsorted([host.start, host.end])
        rides[first:last] |= _NARROW * widths[first:last] < width
    return rides


def _with_long_tails(samples: Samples, reaches: list[Reach]) -> tuple[list[Reach], Array]:
    """The reaches, lengthened where a tail or a front goes on; and which peaks stand on one."""
    groups = _groups(samples, reaches)
    clearings = Clearings(samples, [_span(group) for group in groups])
    tops, rides = np.array([reach.top for reach in reaches], int), np.zeros(len(reaches), bool)
    heights = np.array([reach.height for reach in reaches])
    for group in groups:
        (start, end), height = _span(group), max(reach.height for reach in group)
        before, after = clearings.beside(start, end)
        if (last := end_of_tail(before, after, height)) is not None:
            group[-1] = group[-1]._replace(end=last, endless=last == after.outer[-1])
            rides |= (tops > end) & (tops < last) & (heights < height)
        elif (first := end_of_tail(after, before, height)) is not None:
            group[0] = group[0]._replace(start=first, endless=first == before.outer[-1])
            rides |= (tops > first) & (tops < start) & (heights < height)
    return [reach for group in groups for reach in group], rides


def _groups(samples: Samples, reaches: list[Reach]) -> list[list[Reach]]:
    groups: list[list[Reach]] = []
    for reach in reaches:
        group = [reach]
        while groups and _are_joined(samples, groups[-1], group):
            group = groups.pop() + group
        groups.append(group)
    return groups


def _on_the_baseline(samples: Samples, reaches: list[Reach]) -> list[Outline]:
    groups = _groups(samples, reaches)
    spans = [_span(group) for group in groups]
    outlines = []
    for k, group in enumerate(groups):
        room = spans[k - 1][1] if k else 0, spans[k + 1][0] if k + 1 < len(groups) else len(samples.y) - 1
        outlines += _part(samples, group, _baseline(samples, group, room))
    return outlines


def _span(group: list[Reach]) -> tuple[int, int]:
    return min(reach.start for reach in group), max(reach.end for reach in group)


def _are_joined(samples: Samples, before: list[Reach], after: list[Reach]) -> bool:
    """Whether there is no baseline between them: no room, or a short shelf well above the trace on either side."""
    (first, end), (start, last) = _span(before), _span(after)
    widths = before[-1].half_width, after[0].half_width
    if start - end < min(widths) / 2:
        return True
    x, y = samples.x, samples.y
    shelf = y[end : start + 1].mean() - np.interp((x[end] + x[start]) / 2, x[[first, last]], y[[first, last]])
    tallest = max(reach.height for reach in before + after)
    return start - end < 4 * max(widths) and shelf > 0.03 * tallest + 4 * samples.noise


def _baseline(samples: Samples, group: list[Reach], room: tuple[int, int]) -> Array:
    """Over the group's span: a line through the trace on both sides, or a parabola where the drift clearly bends.

    The sides are as long as they can be while they fit, since their noise goes into every area.
    """
    (start, end), x, y = _span(group), samples.x, samples.y
    length, shortest = end - start, min(group[0].half_width, group[-1].half_width)
    allowed = 1.3 * samples.noise + 1e-3 * min(reach.height for reach in group)
    under = (x[start : end + 1] - x[start]) / (x[end] - x[start])
    while True:
        sides = [np.arange(max(start - length, room[0]), start + 1), np.arange(end, min(end + length, room[1]) + 1)]
        sides = [side if samples.made_up[side].all() else side[~samples.made_up[side]] for side in sides]
        at = np.concatenate(sides)
        t = (x[at] - x[start]) / (x[end] - x[start])
        if length <= shortest:  # the line through the two means
            means = [(np.mean(x[side]), np.mean(y[side])) for side in sides]
            return np.interp(x[start : end + 1], *zip(*means))
        weights = np.concatenate([np.full(len(side), len(side) ** -0.25) for side in sides])  # a short side counts too
        line, line_scatter = _fit(t, y[at], weights, 1)
        if min(map(len, sides)) > length / 4 and len(at) > 12:
            parabola, scatter = _fit(t, y[at], weights, 2)
            bends = (line_scatter**2 - scatter**2) * len(at) > 60 * samples.noise**2  # noise may be filtered
            if bends and scatter <= allowed:
                return np.polyval(parabola, under)
        if line_scatter <= allowed:
            return np.polyval(line, under)
        length //= 2


def _fit(t: Array, y: Array, weights: Array, degree: int) -> tuple[Array, float]:
    design = np.vander(t, degree + 1)
    coefficients = np.linalg.lstsq(design * weights[:, None], y * weights)[0]
    return coefficients, float(np.sqrt(np.average((design @ coefficients - y) ** 2, weights=weights**2)))


def _part(samples: Samples, group: list[Reach], baseline: Array) -> list[Outline]:
    """Drop lines at the valleys. Indices count from the group's start."""
    first, last = _span(group)
    x, y = samples.x[first : last + 1], samples.y[first : last + 1]
    window = 1 + 2 * (min(reach.half_width for reach in group) // 4)
    noisy = samples.noise > 1e-4 * min(reach.height for reach in group)
    smooth = uniform_filter1d(y, window, mode="nearest") if noisy else y.copy()
    tops = [reach.top - first for reach in group]
    baseline, edges = _below_valleys(x, smooth, baseline, tops, 3 * samples.noise + 1e-3 * min(r.height for r in group))
    net, smooth = y - baseline, smooth - baseline

    outlines, kept = [], list(range(len(tops)))
    for k, top in enumerate(tops):
        place = kept.index(k)
        hosts = [n for n in kept[max(place - 1, 0) : place + 2] if group[k].half_width < 2 * group[n].half_width]
        if any(_rides_on(x, smooth, tops[n], top, (edges[k], edges[k + 1])) for n in hosts if n != k):
            kept.remove(k)
            a, b, skim = _skim(x, smooth, edges[k], top, edges[k + 1], samples.noise)
            outlines.append(Outline(first + a, baseline[a : b + 1] + skim, net[a : b + 1] - skim))
            net[a : b + 1] = smooth[a : b + 1] = skim
    inner = [tops[k] + int(smooth[tops[k] : tops[n]].argmin()) for k, n in zip(kept, kept[1:])]
    limits = [edges[0], *inner, edges[-1]]
    for a, b in zip(limits, limits[1:]):
        endless = (a == limits[0] and group[0].endless) or (b == limits[-1] and group[-1].endless)
        cut_off = endless or _is_cut_off(samples, first, a, b, net)
        outlines.append(Outline(first + a, baseline[a : b + 1], net[a : b + 1], cut_off=cut_off))
    return outlines


def _below_valleys(x: Array, smooth: Array, baseline: Array, tops: list[int], slack: float) -> tuple[Array, list[int]]:
    """The baseline, lowered to every valley that it would cross; and the edges of the peaks."""
    bounds = [0, *tops, len(x) - 1]
    net = smooth - baseline
    lows = np.array([a + net[a : b + 1].argmin() for a, b in zip(bounds, bounds[1:])])
    knots = {0: 0.0, len(x) - 1: 0.0}
    while True:
        at = sorted(knots)
        lowered = np.interp(x[lows], x[at], [knots[k] for k in at])
        deepest = (lowered - net[lows]).argmax()
        if lowered[deepest] - net[lows[deepest]] <= slack + 1e-12 * np.abs(smooth).max():
            break
        knots[lows[deepest]] = net[lows[deepest]]
    edges = [int(low) for low in lows]
    for side, end in ((0, 0), (-1, len(x) - 1)):
        if edges[side] not in knots:
            edges[side] = end
    return baseline + np.interp(x, x[at], [knots[k] for k in at]), edges


def _rides_on(x: Array, net: Array, host: int, top: int, edges: tuple[int, int]) -> bool:
    """Whether a peak is small beside the host, and stands high on a flank that goes on falling beyond it."""
    near, far = edges if host < top else edges[::-1]
    # A front is steeper than a tail, so a drop line errs less there.
    small = net[host] > (_SMALL if host < top else 2 * _SMALL) * net[top]
    if not small or net[near] <= 0.25 * net[top] or not 0 < net[near] < net[host]:
        return False
    half_the_decay = (net[near] / net[host]) ** (abs(x[far] - x[near]) / abs(x[near] - x[host]) / 2)
    return net[far] < max(half_the_decay, 0.3) * net[near]


def _skim(x: Array, net: Array, start: int, top: int, end: int, noise: float) -> tuple[int, int, Array]:
    """The exponential that touches the trace from below on both sides of the top, and where it does."""
    offset = 0.05 * net[top] + 5 * noise - min(net[start : end + 1].min(), 0)  # keeps the logarithm clear of 0
    y = np.zeros(end + 1)
    y[start:] = np.log(net[start : end + 1] + offset)
    a, b = start, end
    for _ in range(20):
        before, after = np.arange(start, max(top, start + 1)), np.arange(min(top + 1, end), end + 1)
        b = after[np.argmin((y[after] - y[a]) / (x[after] - x[a]))]
        a, previous = before[np.argmax((y[b] - y[before]) / (x[b] - x[before]))], a
        if a == previous:
            break
    return int(a), int(b), np.exp(np.interp(x[a : b + 1], x[[a, b]], y[[a, b]])) - offset


def _is_cut_off(samples: Samples, first: int, a: int, b: int, net: Array) -> bool:
    """Whether the record ends on the peak's flank, so that this end stands well above the other."""
    y, last = samples.y, len(samples.y) - 1
    step = y[first + b] - y[first + a]
    at_end = (first + b >= last - 2 and step > 0) or (first + a <= 2 and step < 0)
    return at_end and abs(step) > max(0.02 * net[a : b + 1].max(), 10 * samples.noise)
