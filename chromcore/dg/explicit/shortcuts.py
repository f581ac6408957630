"""Superposition for components that do not bind, such as a solvent: a particular solution, plus a transient.

Their equation is linear. For a feed that rises at a steady rate, it has the solution level + rate (t - delay(x)).
Only the difference from that is stepped. It starts anew at each corner of the inlet and is washed out in a dead time,
so that for the rest of a gradient the solutes alone set the step.

The active set, as in a narrow-band method: the blocks in which each component is stepped.

A component is active in a block if it is present there or just beside it, and anything varies there or just beside it.
Elsewhere its row stands still, and its flux passes through unchanged, which keeps the mass to rounding.
Sets of components are bit masks.

Gather and scatter: u from w, and the wave speeds, for just the solutes that are active in a stretch of blocks.

Neighbouring blocks with the same active solutes form a segment. Its rows are gathered, and go through the kernels of
the isotherm restricted to them. The kernels of each set of solutes are fetched from Python when it first occurs.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array
from ...binding.equilibrium import Equilibrium
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import apply, from_left, load, mask_abs_greater, spread, store
from ...model.inlet import Feed
from ...model.setup import Setup
from ...stepping.steppers import feed_at


class Ramps(NamedTuple):
    components: Any
    mask: int  # the same, as bits
    delays: Array  # (ramp, point)
    lines: Array  # (piece, level at t = 0 or rate, ramp)
    line: Array  # that of the piece now


def split_feed(setup: Setup, feed: Feed, components: list[int]) -> tuple[Array, Feed]:
    """The `lines`, and the feed that they leave to the transient."""
    spans, start = np.diff(feed.times)[:, None], feed.first[:, components]
    # A ramp that ends before its transient has left would gain nothing.
    rates = np.where(spans > setup.length / setup.velocity, (feed.last[:, components] - start) / spans, 0)
    first, last, lag = feed.first.copy(), feed.last.copy(), feed.lag.copy()
    first[:, components] = 0
    last[:, components] = np.where(rates == 0, last[:, components] - start, 0)
    lag[:, components] += rates * feed.mixing  # a stirred volume delays a steady ramp by its time constant
    levels = start - rates * (feed.times[:-1, None] + feed.mixing)
    return np.stack([levels, rates], axis=1), feed._replace(first=first, last=last, lag=lag)


def delay_at(setup: Setup, i: int, x: Array) -> Array:
    """The solution of v delay' - D delay'' = 1, under the column's boundary conditions."""
    layer = max(setup.dispersion[i] / setup.velocity, 1e-100 * setup.length)
    outlet_layer = np.expm1((x - setup.length) / layer) - setup.dirichlet * np.expm1(-setup.length / layer)
    return (x - layer * outlet_layer) / setup.velocity


@inline_kernel
def ramp_at(ramps: Ramps, k: int, t: float, at: int) -> Any:
    return ramps.line[0, k] + ramps.line[1, k] * (t - load(ramps.delays, k, at))


@inline_kernel
def turn_corner(ramps: Ramps, piece: int, t: float, u: Array, w: Array) -> int:
    """Go on to the lines of this piece, whose transients take up the change. Gives the components that changed."""
    changed = 0
    for k in range(len(ramps.components)):
        i, level, rate = ramps.components[k], ramps.lines[piece, 0, k], ramps.lines[piece, 1, k]
        if level != ramps.line[0, k] or rate != ramps.line[1, k]:
            for at in range(0, w.shape[1], LANES):
                transient = load(w, i, at) + ramp_at(ramps, k, t, at) - (level + rate * (t - load(ramps.delays, k, at)))
                store(w, i, at, transient)
                store(u, i, at, transient)
            ramps.line[0, k], ramps.line[1, k], changed = level, rate, changed | 1 << i
    return changed


# The margins, as masks of a block's elements. A step carries no change across four elements, or back across two.
_LAST_FOUR, _FIRST_TWO = 0b11110000, 0b00000011
_HERE, _AT_END, _AT_START = range(3)
STALE = 1 << 62  # in a block's mask: it must be looked at again, and the runs found anew


class ActiveSet(NamedTuple):
    least_u: Array  # for each component; below both it is absent
    least_w: Array
    least_change: Array  # of u; below it a block is flat
    present: Any  # (block, where in it): the components
    varying: Any  # for each block, its elements that are not flat
    masks: Any  # for each block, the active components
    runs: Any  # (component, run, 2): the first and past-the-last block of each stretch in which it is active
    counts: Any  # of each component's runs
    coupled: Array  # (component, face): 1 where dispersion acts across the face


def active_set(least_u: Array, least_w: Array, least_change: Array, elements: int) -> ActiveSet:
    m, blocks = len(least_u), -(-elements // LANES)
    coupled = np.ones((m, blocks * LANES))
    coupled[:, elements : elements + 1] = 0  # elements that only fill the last block act on nothing before it
    present, varying, masks = np.zeros((blocks, 3), np.int64), np.zeros(blocks, np.int64), np.full(blocks, -1, np.int64)
    runs, counts = np.zeros((m, blocks // 2 + 1, 2), np.int64), np.zeros(m, np.int64)
    return ActiveSet(least_u, least_w, least_change, present, varying, masks, runs, counts, coupled)


@inline_kernel
def _find_present(a: ActiveSet, u: Array, w: Array, block: int, size: int) -> None:
    for i in range(len(u)):
        if a.masks[block] >> i & 1:  # the others cannot have changed
            elements = 255 if a.least_u[i] < 0 else 0
            for at in range(block * size, (block + 1) * size if not elements else 0, LANES):
                elements |= mask_abs_greater(load(u, i, at), a.least_u[i]) | mask_abs_greater(
                    load(w, i, at), a.least_w[i]
                )
            for where, margin in enumerate((255, _LAST_FOUR, _FIRST_TWO)):
                a.present[block, where] = a.present[block, where] & ~(1 << i) | ((elements & margin) != 0) << i


@inline_kernel
def _varying(a: ActiveSet, u: Array, i: int, before: Any, start: int, size: int) -> int:
    """The elements of a block in which u differs from its value just upstream."""
    upstream, elements = from_left(before, load(u, i, start + size - LANES)), 0
    for at in range(start, start + size, LANES):
        elements |= mask_abs_greater(load(u, i, at) - upstream, a.least_change[i])
    return elements


@inline_kernel
def update_masks(a: ActiveSet, u: Array, w: Array, size: int, feed: Feed, now: Any, driven: int) -> bool:
    """The `driven` components are active wherever they are present. Says whether any mask has changed."""
    blocks, piece, fed = len(a.masks), now["piece"], 0
    for block in range(blocks):
        if block == 0 or a.masks[block] or a.masks[block - 1]:
            _find_present(a, u, w, block, size)
            a.varying[block] = 0
            for i in range(len(u)):
                if block == 0:
                    inflow = feed_at(feed, piece, i, now["t"])
                    fed |= (max(abs(inflow), abs(feed.last[piece, i])) > a.least_u[i]) << i
                    if (fed | a.present[0, _HERE]) >> i & 1:
                        ramps = abs(feed.last[piece, i] - u[i, 0]) > a.least_change[i]
                        a.varying[0] |= ramps | _varying(a, u, i, spread(inflow), 0, size)
                elif (a.present[block, _HERE] | a.present[block - 1, _AT_END]) >> i & 1:
                    a.varying[block] |= _varying(a, u, i, load(u, i, block * size - LANES), block * size, size)
    changed = False
    for block in range(blocks):
        mask, varies = a.present[block, _HERE], a.varying[block]
        mask |= a.present[block - 1, _AT_END] if block else fed
        varies |= a.varying[block - 1] & _LAST_FOUR if block else 0
        if block + 1 < blocks:
            mask, varies = mask | a.present[block + 1, _AT_START], varies | a.varying[block + 1] & _FIRST_TWO
        mask = mask if varies else mask & driven
        changed, a.masks[block] = changed or mask != a.masks[block], mask
    return changed


@inline_kernel
def find_runs(a: ActiveSet, dirichlet: bool) -> None:
    for i in range(len(a.counts)):
        count = 0
        for block in range(len(a.masks)):
            if a.masks[block] >> i & 1:
                joins = count > 0 and a.runs[i, count - 1, 1] == block
                if not joins:
                    a.runs[i, count, 0], count = block, count + 1
                a.runs[i, count - 1, 1] = block + 1
                a.coupled[i, block * LANES] = 1.0 if joins or (block == 0 and dirichlet) else 0.0
        a.counts[i] = count


_LARGEST = 2  # larger sets share the kernels of all solutes, since each size is compiled apart
_KNOWN = np.dtype([(name, np.int64) for name in ("active", "rows", "inverse", "speed", "first", "inverse_cost")])


class Subsets(NamedTuple):
    known: Any  # for each set: its mask, that of the rows that its kernels take, and its first parameter
    parameters: Array
    segments: Any  # (segment, 3): the first and past-the-last block, and the set; a row of -1 ends them
    gathered_w: Array
    gathered_u: Array


def no_subsets(components: int, blocks: int, points: int) -> Subsets:
    gathered = padded(2 * components, points).reshape(2, components, -1)
    return Subsets(np.zeros(0, _KNOWN), np.zeros(0), np.full((blocks + 1, 3), -1, np.int64), *gathered)


def with_subset(
    subsets: Subsets, whole: Equilibrium, mask: int, given: tuple[int, ...], error: float
) -> tuple[Subsets, Equilibrium]:
    """One more set; and its isotherm, whose kernels live only as long as that does."""
    solutes = tuple(i for i in range(whole.components) if i not in given)
    active = tuple(i for i in solutes if mask >> i & 1)
    rows = active if len(active) <= _LARGEST else solutes
    part = whole.restricted(rows, given)
    if rows != active:
        part = replace(part, moving=np.isin(rows, active))
    kernels, first = part.kernels_within(error), len(subsets.parameters)
    entry = mask, sum(1 << i for i in rows), kernels.inverse, kernels.speed, first, part.inverse_cost
    known = np.array([*subsets.known.tolist(), entry], _KNOWN)
    return subsets._replace(known=known, parameters=np.concatenate([subsets.parameters, kernels.parameters])), part


@inline_kernel
def find_segments(s: Subsets, masks: Any, solutes: int) -> int:
    """Gives a set that is not known yet, or 0."""
    count = 0
    for block in range(len(masks)):
        mask = masks[block] & solutes
        if mask:
            if block == 0 or mask != masks[block - 1] & solutes:
                index = 0
                while index < len(s.known) and s.known[index]["active"] != mask:
                    index += 1
                if index == len(s.known):
                    return mask
                s.segments[count, 0], s.segments[count, 2], count = block, index, count + 1
            s.segments[count - 1, 1] = block + 1
    s.segments[count, 0] = -1
    return 0


@inline_kernel
def _gather(subset: Any, source: Array, target: Array, start: int, stop: int) -> int:
    """Gives the number of rows."""
    row = 0
    for i in range(len(source)):
        if subset["rows"] >> i & 1:
            for at in range(start, stop, LANES):
                store(target, row, at, load(source, i, at))
            row += 1
    return row


@inline_kernel
def _gather_source(s: Subsets, subset: Any, ramps: Ramps, source: Array, t: float, start: int, stop: int) -> None:
    """The set's rows, and then the unbound components."""
    row = _gather(subset, source, s.gathered_w, start, stop)
    for k in range(len(ramps.components)):
        for at in range(start, stop, LANES):
            store(s.gathered_w, row + k, at, load(source, ramps.components[k], at) + ramp_at(ramps, k, t, at))


@inline_kernel
def find_u(s: Subsets, index: int, ramps: Ramps, w: Array, u: Array, t: float, start: int, stop: int) -> int:
    """Gives a point that failed, or -1."""
    subset, row = s.known[index], 0
    parameters = s.parameters[subset["first"] :]
    if subset["rows"] == (1 << len(w)) - 1:
        return apply(subset["inverse"], w, u, parameters, start, stop)
    _gather(subset, u, s.gathered_u, start, stop)
    _gather_source(s, subset, ramps, w, t, start, stop)
    failed = apply(subset["inverse"], s.gathered_w, s.gathered_u, parameters, start, stop)
    for i in range(len(w) if failed < 0 else 0):
        if subset["active"] >> i & 1:
            for at in range(start, stop, LANES):
                store(u, i, at, load(s.gathered_u, row, at))
        row += subset["rows"] >> i & 1
    return failed


@inline_kernel
def find_speeds(s: Subsets, index: int, ramps: Ramps, u: Array, speeds: Array, t: float, start: int, stop: int) -> int:
    """Gives a point at which the model is ill posed, or -1."""
    subset = s.known[index]
    parameters = s.parameters[subset["first"] :]
    if subset["rows"] == (1 << len(u)) - 1:
        return apply(subset["speed"], u, speeds, parameters, start, stop)
    _gather_source(s, subset, ramps, u, t, start, stop)
    return apply(subset["speed"], s.gathered_w, speeds, parameters, start, stop)
