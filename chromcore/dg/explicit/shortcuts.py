"""Three shortcuts by which `RecoveryDG` works only where the bands are.

1. **Ramps.** A component that does not bind, such as a solvent, obeys a linear equation. While its feed rises at
   a steady rate, that has the particular solution u = level + rate (t - delay(x)). Only the difference from it,
   the transient, is stepped. The transient starts at each corner of the inlet and is washed out in a dead time.
   For the rest of a gradient, the slow solutes alone set the time step.
2. **The active set.** A component is active in a block if it is present there or just beside it, and something
   varies there or just beside it. Elsewhere it is not stepped, and its flux passes through unchanged, which keeps
   the mass.
3. **Subsets of solutes.** Neighbouring blocks with the same active solutes form a segment. In a segment, u(w) is
   found by the isotherm's formula restricted to those solutes, which is cheaper.

A set of components is an integer, in which bit i stands for component i. `size` is always the number of points in
a block.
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
    """The particular solutions u = level + rate (t - delay(x)) of the components that do not bind."""

    components: Any  # the indices of the unbound components
    mask: int  # the same components, as bits
    delays: Array  # delay(x), with a row for each of them
    lines: Array  # for each piece of the feed, a row of levels and a row of rates
    line: Array  # the entry of `lines` for the present piece


def split_feed(setup: Setup, feed: Feed, components: list[int]) -> tuple[Array, Feed]:
    """Split these components' feed into the ramps' `lines`, and the feed that is left for the transients."""
    spans, start = np.diff(feed.times)[:, None], feed.first[:, components]
    # A ramp that ends before its transient has left would gain nothing.
    rates = np.where(spans > setup.length / setup.velocity, (feed.last[:, components] - start) / spans, 0)
    first, last, lag = feed.first.copy(), feed.last.copy(), feed.lag.copy()
    first[:, components] = 0
    last[:, components] = np.where(rates == 0, last[:, components] - start, 0)
    lag[:, components] += rates * feed.mixing  # a stirred volume delays a steady ramp by its time constant
    levels = start - rates * (feed.times[:-1, None] + feed.mixing)
    lines = np.stack([levels, rates], axis=1).copy()  # In any layout but C's, the kernel would be compiled again.
    return lines, feed._replace(first=first, last=last, lag=lag)


def delay_at(setup: Setup, i: int, x: Array) -> Array:
    """Return the delay of component i at x. It solves v delay' - D delay'' = 1 under the column's boundary
    conditions.
    """
    layer = max(setup.dispersion[i] / setup.velocity, 1e-100 * setup.length)
    outlet_layer = np.expm1((x - setup.length) / layer) - setup.dirichlet * np.expm1(-setup.length / layer)
    return (x - layer * outlet_layer) / setup.velocity


@inline_kernel
def ramp_at(ramps: Ramps, k: int, t: float, at: int) -> Any:
    """Return the particular solution of ramp k at time t, for the eight points from `at` on."""
    return ramps.line[0, k] + ramps.line[1, k] * (t - load(ramps.delays, k, at))


@inline_kernel
def turn_corner(ramps: Ramps, piece: int, t: float, u: Array, w: Array) -> int:
    """Switch to the lines of a new piece of the feed, and add the change to the transients so that u stays the same.

    Return the set of components whose line changed.
    """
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


# A time step carries a change less than four elements downstream, and less than two upstream. So only these
# elements of a block, given as bits, can affect a neighbouring block.
_LAST_FOUR, _FIRST_TWO = 0b11110000, 0b00000011
_HERE, _AT_END, _AT_START = range(3)
#: This bit in a block's mask says that the block must be looked at again, and the runs found anew.
STALE = 1 << 62


class ActiveSet(NamedTuple):
    """The blocks in which each component is stepped. A "run" is a stretch of neighbouring blocks in which it is."""

    least_u: Array  # a component is absent where its u is below this,
    least_w: Array  # and its w is below this
    least_change: Array  # a block is flat if u changes by less than this within it
    present: Any  # for each block, the components that are present anywhere in it, at its end, and at its start
    varying: Any  # for each block, its elements that are not flat
    masks: Any  # for each block, the active components
    runs: Any  # (component, run, 2): the first and past-the-last block of each stretch in which it is active
    counts: Any  # the number of runs of each component
    coupled: Array  # (component, face): 1 where dispersion acts across the face


def new_active_set(least_u: Array, least_w: Array, least_change: Array, elements: int) -> ActiveSet:
    """Allocate an active set with these thresholds. At first, every block is marked to be looked at."""
    m, blocks = len(least_u), -(-elements // LANES)
    coupled = np.ones((m, blocks * LANES))
    coupled[:, elements : elements + 1] = 0  # elements that only fill the last block act on nothing before it
    present, varying, masks = np.zeros((blocks, 3), np.int64), np.zeros(blocks, np.int64), np.full(blocks, -1, np.int64)
    runs, counts = np.zeros((m, blocks // 2 + 1, 2), np.int64), np.zeros(m, np.int64)
    return ActiveSet(least_u, least_w, least_change, present, varying, masks, runs, counts, coupled)


@inline_kernel
def _find_present(active: ActiveSet, u: Array, w: Array, block: int, size: int) -> None:
    """Update which components are present in this block, at its end, and at its start."""
    for i in range(len(u)):
        if active.masks[block] >> i & 1:  # the others cannot have changed
            elements = 255 if active.least_u[i] < 0 else 0
            for at in range(block * size, (block + 1) * size if not elements else 0, LANES):
                elements |= mask_abs_greater(load(u, i, at), active.least_u[i])
                elements |= mask_abs_greater(load(w, i, at), active.least_w[i])
            for where, margin in enumerate((255, _LAST_FOUR, _FIRST_TWO)):
                active.present[block, where] = (
                    active.present[block, where] & ~(1 << i) | ((elements & margin) != 0) << i
                )


@inline_kernel
def _varying_elements(active: ActiveSet, u: Array, i: int, before: Any, start: int, size: int) -> int:
    """Return the elements of a block, as bits, in which u differs from its value just upstream."""
    upstream, elements = from_left(before, load(u, i, start + size - LANES)), 0
    for at in range(start, start + size, LANES):
        elements |= mask_abs_greater(load(u, i, at) - upstream, active.least_change[i])
    return elements


@inline_kernel
def update_masks(active: ActiveSet, u: Array, w: Array, size: int, feed: Feed, now: Any, driven: int) -> bool:
    """Decide which components are active in each block for the next step. Return whether anything changed.

    The components in `driven` are active wherever they are present, because a gradient keeps changing their
    retention.
    """
    blocks, piece, fed = len(active.masks), now["piece"], 0
    for block in range(blocks):
        if block == 0 or active.masks[block] or active.masks[block - 1]:
            _find_present(active, u, w, block, size)
            active.varying[block] = 0
            for i in range(len(u)):
                if block == 0:
                    inflow = feed_at(feed, piece, i, now["t"])
                    fed |= (max(abs(inflow), abs(feed.last[piece, i])) > active.least_u[i]) << i
                    if (fed | active.present[0, _HERE]) >> i & 1:
                        ramps = abs(feed.last[piece, i] - u[i, 0]) > active.least_change[i]
                        active.varying[0] |= ramps | _varying_elements(active, u, i, spread(inflow), 0, size)
                elif (active.present[block, _HERE] | active.present[block - 1, _AT_END]) >> i & 1:
                    active.varying[block] |= _varying_elements(
                        active, u, i, load(u, i, block * size - LANES), block * size, size
                    )
    changed = False
    for block in range(blocks):
        mask, varies = active.present[block, _HERE], active.varying[block]
        mask |= active.present[block - 1, _AT_END] if block else fed
        varies |= active.varying[block - 1] & _LAST_FOUR if block else 0
        if block + 1 < blocks:
            mask, varies = mask | active.present[block + 1, _AT_START], varies | active.varying[block + 1] & _FIRST_TWO
        mask = mask if varies else mask & driven
        changed, active.masks[block] = changed or mask != active.masks[block], mask
    return changed


@inline_kernel
def find_runs(active: ActiveSet, dirichlet: bool) -> None:
    """List each component's runs of active blocks, and switch dispersion off across the first face of each run."""
    for i in range(len(active.counts)):
        count = 0
        for block in range(len(active.masks)):
            if active.masks[block] >> i & 1:
                joins = count > 0 and active.runs[i, count - 1, 1] == block
                if not joins:
                    active.runs[i, count, 0], count = block, count + 1
                active.runs[i, count - 1, 1] = block + 1
                active.coupled[i, block * LANES] = 1.0 if joins or (block == 0 and dirichlet) else 0.0
        active.counts[i] = count


#: Sets of more solutes than this use the isotherm of all solutes, because each size must be compiled separately.
_LARGEST_SUBSET = 2
_SUBSET_RECORD = np.dtype(
    [(name, np.int64) for name in ("active", "rows", "inverse", "speed", "first", "inverse_cost")]
)


class Subsets(NamedTuple):
    """The compiled isotherm for each set of active solutes that has occurred, and the segments that use each."""

    known: Any  # a record for each set: its solutes, the rows that its kernels take, the kernels, its first parameter
    parameters: Array  # those of all sets, one after another
    segments: Any  # (segment, 3): the first and past-the-last block, and the set; a row of -1 ends them
    gathered_w: Array
    gathered_u: Array


def no_subsets(components: int, blocks: int, points: int) -> Subsets:
    """Allocate an empty table of subsets, with its work arrays."""
    gathered = padded(2 * components, points).reshape(2, components, -1)
    return Subsets(np.zeros(0, _SUBSET_RECORD), np.zeros(0), np.full((blocks + 1, 3), -1, np.int64), *gathered)


def with_subset(
    subsets: Subsets, whole: Equilibrium, mask: int, given: tuple[int, ...], error: float
) -> tuple[Subsets, Equilibrium]:
    """Add the solutes in `mask` to the table, where `given` lists the components that do not bind.

    Return the new table, and the restricted isotherm. The caller must keep that, or its compiled code would be
    freed.
    """
    solutes = tuple(i for i in range(whole.components) if i not in given)
    active = tuple(i for i in solutes if mask >> i & 1)
    rows = active if len(active) <= _LARGEST_SUBSET else solutes
    part = whole.restricted(rows, given)
    if rows != active:
        part = replace(part, moving=np.isin(rows, active))
    kernels, first = part.kernels_within(error), len(subsets.parameters)
    entry = mask, sum(1 << i for i in rows), kernels.inverse, kernels.speed, first, part.inverse_cost
    known = np.array([*subsets.known.tolist(), entry], _SUBSET_RECORD)
    return subsets._replace(known=known, parameters=np.concatenate([subsets.parameters, kernels.parameters])), part


@inline_kernel
def find_segments(subsets: Subsets, masks: Any, solutes: int) -> int:
    """List the segments, with each one's entry in the table. Return a set that the table lacks, or else 0."""
    count = 0
    for block in range(len(masks)):
        mask = masks[block] & solutes
        if mask:
            if block == 0 or mask != masks[block - 1] & solutes:
                index = 0
                while index < len(subsets.known) and subsets.known[index]["active"] != mask:
                    index += 1
                if index == len(subsets.known):
                    return mask
                subsets.segments[count, 0], subsets.segments[count, 2], count = block, index, count + 1
            subsets.segments[count - 1, 1] = block + 1
    subsets.segments[count, 0] = -1
    return 0


@inline_kernel
def _gather(subset: Any, source: Array, target: Array, start: int, stop: int) -> int:
    """Copy the subset's rows from `source` to the first rows of `target`, and return their number."""
    row = 0
    for i in range(len(source)):
        if subset["rows"] >> i & 1:
            for at in range(start, stop, LANES):
                store(target, row, at, load(source, i, at))
            row += 1
    return row


@inline_kernel
def _gather_source(subsets: Subsets, subset: Any, ramps: Ramps, source: Array, t: float, start: int, stop: int) -> None:
    """Gather a kernel's input: the subset's rows, followed by the unbound components with their ramps added."""
    row = _gather(subset, source, subsets.gathered_w, start, stop)
    for k in range(len(ramps.components)):
        for at in range(start, stop, LANES):
            store(subsets.gathered_w, row + k, at, load(source, ramps.components[k], at) + ramp_at(ramps, k, t, at))


@inline_kernel
def find_u(subsets: Subsets, index: int, ramps: Ramps, w: Array, u: Array, t: float, start: int, stop: int) -> int:
    """Find u from w for the active solutes of one segment. Return a point at which that failed, or -1."""
    subset, row = subsets.known[index], 0
    parameters = subsets.parameters[subset["first"] :]
    if subset["rows"] == (1 << len(w)) - 1:
        return apply(subset["inverse"], w, u, parameters, start, stop)
    _gather(subset, u, subsets.gathered_u, start, stop)
    _gather_source(subsets, subset, ramps, w, t, start, stop)
    failed = apply(subset["inverse"], subsets.gathered_w, subsets.gathered_u, parameters, start, stop)
    for i in range(len(w) if failed < 0 else 0):
        if subset["active"] >> i & 1:
            for at in range(start, stop, LANES):
                store(u, i, at, load(subsets.gathered_u, row, at))
        row += subset["rows"] >> i & 1
    return failed


@inline_kernel
def find_speeds(
    subsets: Subsets, index: int, ramps: Ramps, u: Array, speeds: Array, t: float, start: int, stop: int
) -> int:
    """Find the fastest wave's speed at each point of one segment. Return a point that is ill posed, or -1."""
    subset = subsets.known[index]
    parameters = subsets.parameters[subset["first"] :]
    if subset["rows"] == (1 << len(u)) - 1:
        return apply(subset["speed"], u, speeds, parameters, start, stop)
    _gather_source(subsets, subset, ramps, u, t, start, stop)
    return apply(subset["speed"], subsets.gathered_w, speeds, parameters, start, stop)
