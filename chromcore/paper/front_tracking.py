"""Front tracking for the ideal model.

The solution is a staircase of constant states. Each step of it, a "front", moves at a constant speed until it
meets another front or leaves the column. Where two fronts meet, the jump between the outer states splits into new
fronts. That is called a Riemann problem.

x is in column lengths, and t in dead times. A front also carries a width, and the rate at which that grows. A
shock has no width. A step of a fan or a ramp is later drawn as a slope of that width, which makes the result
second order.

For one component, a state is (u, w, du/dw). For a Langmuir mixture, it holds r = omega / a for each family, and a
wave changes only one of them (the theory of Rhee, Aris and Amundson).
"""

from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array
from ..compiler.jit import inline_kernel, kernel

#: The columns of a front's row. It was at X at the time T, and moves at SPEED. Its WIDTH grows at the rate GROWTH.
#: AHEAD and BEHIND are the rows of its neighbours. From STATE on comes the state behind it.
X, T, SPEED, WIDTH, GROWTH, FAMILY, AHEAD, BEHIND, STATE = range(9)
#: The entries of `counts`: the steps of the feed taken in, the fronts that have left, and the unused rows.
_STEP, _GONE, _FREE = range(3)
#: The two rows that end the linked list of fronts. The outlet's row holds the state there.
_INLET, _OUTLET = 0, 1


class Waves(NamedTuple):
    """What the tracker knows of the isotherm."""

    levels: Array  # where fans are cut: (level, 3) states for one component, else (level, family)
    retention: Array  # F a of each family; empty for one component
    inflections: Any  # for one component, how many inflections of w(u) lie below each level


@inline_kernel
def _rank(levels: Array, column: int, value: float) -> int:
    """Count the levels that lie at or below the value, by bisection."""
    low, high = 0, len(levels)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if levels[middle, column] <= value else (low, middle)
    return low


@inline_kernel
def _riemann_scalar(waves: Waves, ahead: Array, behind: Array, cut: bool, new: Array) -> tuple[int, int]:
    """Solve the Riemann problem of one component, by Oleinik's convex hull of w(u). Write the fronts into `new`.

    With `cut`, a fan is cut at the levels. Return the number of fronts, and the number of levels that were looked
    at.
    """
    levels, low, high = waves.levels, min(ahead[0], behind[0]), max(ahead[0], behind[0])
    margin = 1e-12 * high
    first, stop = _rank(levels, 0, low + margin), _rank(levels, 0, high - margin)
    convex = waves.inflections[max(first - 1, 0)] == waves.inflections[min(stop, len(levels) - 1)]
    inner = max(stop - first, 0) if cut and not (convex and behind[2] >= ahead[2]) else 0
    count = 0
    for k in range(inner + 1):
        state = behind if k == inner else levels[first + k if ahead[0] < behind[0] else stop - 1 - k]
        whole = inner > 0 or stop <= first or not cut
        while True:
            before = new[count - 1, STATE:] if count else ahead
            jump = state[1] - before[1]
            small = abs(jump) < 1e-7 * abs(state[1])  # the Rankine-Hugoniot quotient would be rounding noise
            speed = (state[2] + before[2]) / 2 if small or jump == 0 else (state[0] - before[0]) / jump
            if count == 0 or speed < new[count - 1, SPEED] * (1 - 1e-11):
                break
            count, whole = count - 1, False
        new[count, SPEED], new[count, GROWTH], new[count, FAMILY] = speed, whole * (before[2] - state[2]), 0
        for c in range(3):
            new[count, STATE + c] = state[c]
        count += 1
    return (count if high > low else 0), inner


@inline_kernel
def _riemann_mixture(waves: Waves, ahead: Array, behind: Array, cut: bool, new: Array) -> int:
    """Solve the Riemann problem of a mixture. Write the fronts into `new`, and return their number.

    There is a wave for each family whose r changes, with the fastest first. A falling r is a shock.
    """
    count = 0
    for k in range(len(ahead)):
        old, goal, delay = ahead[k], behind[k], waves.retention[k]
        for j in range(len(ahead)):
            delay *= behind[j] if j < k else ahead[j] if j > k else 1.0
        level = _rank(waves.levels, k, old * (1 + 1e-15))
        while old != goal:
            inside = cut and delay > 0 and level < len(waves.levels) and old < waves.levels[level, k] < goal
            r = waves.levels[level, k] if inside else goal
            new[count, SPEED], new[count, FAMILY] = 1 / (1 + delay * old * r), k
            new[count, GROWTH] = 1 / (1 + delay * old * old) - 1 / (1 + delay * r * r)
            for j in range(len(ahead)):
                new[count, STATE + j] = behind[j] if j < k else ahead[j] if j > k else r
            old, level, count = r, level + 1, count + 1
    return count


@inline_kernel
def _place(front: Array, t: float) -> float:
    """Return where a front is at time t."""
    return front[X] + front[SPEED] * (t - front[T])


@inline_kernel
def _width(front: Array, t: float) -> float:
    """Return how wide a front is at time t."""
    return max(front[WIDTH] + front[GROWTH] * (t - front[T]), 0.0)


@inline_kernel
def _collision(fronts: Array, row: int, t: float) -> float:
    """Return the time at which this front reaches the one ahead of it, or the outlet."""
    front, other = fronts[row], fronts[int(fronts[row, AHEAD])]
    closing = front[SPEED] - other[SPEED]
    ordered = front[FAMILY] > other[FAMILY] and front[AHEAD] != _OUTLET  # it is the slower, but for rounding
    if row == _INLET or ordered or closing <= 1e-13 * front[SPEED]:
        return np.inf
    return t + max(_place(other, t) - _place(front, t), 0.0) / closing


@inline_kernel
def _schedule(events: Array, row: int, t: float) -> None:
    """Set the time of a front's next collision in the event queue.

    The queue is a tournament tree. A leaf holds one front's time, and each other node holds the earliest time
    below it.
    """
    node = len(events) // 2 + row
    while node and events[node] != t:
        events[node], t, node = t, min(t, events[node ^ 1]), node // 2


@inline_kernel
def _link(fronts: Array, events: Array, row: int, ahead: int, t: float) -> None:
    """Make `ahead` the neighbour ahead of `row`, and schedule their collision."""
    fronts[row, AHEAD], fronts[ahead, BEHIND] = ahead, row
    _schedule(events, row, _collision(fronts, row, t))


@kernel
def _advance(
    waves: Waves,
    data: Array,
    until: float,
    fronts: Array,
    events: Array,
    free: Any,
    new: Array,
    exits: Array,
    counts: Any,
) -> float:
    """Handle events in order of time, up to `until` or until an array is full. Return the time of the next event.

    An event is a step of the feed that enters, two fronts that meet, or a front that leaves.
    """
    work = 0
    while True:
        step = counts[_STEP]
        due = data[step, 1] if step < len(data) else np.inf
        t = min(due, events[1])
        reached = t >= until and t > 0  # the initial state is laid out at t = 0
        if reached or work > 4e6 or counts[_GONE] == len(exits) or counts[_FREE] < len(new):
            return t
        arriving, count, work = due == 0 or due < events[1], 0, work + 20
        if arriving:
            slow, fast, ahead, behind = -1, -1, int(fronts[_INLET, AHEAD]), _INLET
            x, state, cut = data[step, 0], data[step, 4:], data[step, 2] + data[step, 3] == 0
            counts[_STEP] += 1
        else:
            fast = 1
            while fast < len(fronts):
                fast = 2 * fast + (events[2 * fast] != t)
            fast -= len(fronts)
            slow, behind = int(fronts[fast, AHEAD]), int(fronts[fast, BEHIND])
            ahead = _OUTLET if slow == _OUTLET else int(fronts[slow, AHEAD])
            x, state = _place(fronts[fast], t), fronts[fast, STATE:]
            cut = fronts[fast, FAMILY] == fronts[slow, FAMILY]
        if slow == _OUTLET:
            _describe(fronts[fast], t, _width(fronts[fast], t) / fronts[fast, SPEED], exits[counts[_GONE]])
            counts[_GONE] += 1
            for c in range(len(state)):
                fronts[_OUTLET, STATE + c] = state[c]
        elif len(waves.retention):
            count = _riemann_mixture(waves, fronts[ahead, STATE:], state, cut, new)
        else:
            count, examined = _riemann_scalar(waves, fronts[ahead, STATE:], state, cut, new)
            work += examined // 2
        for k in range(count):
            new[k, X], new[k, T], new[k, WIDTH] = x, t, 0.0
            if arriving:
                new[k, WIDTH] = data[step, 2] + data[step, 3] * new[k, SPEED]
            elif not cut:  # Two families cross. A width scales with the speed relative to the other front.
                own, other = (fast, slow) if new[k, FAMILY] == fronts[fast, FAMILY] else (slow, fast)
                passed = (fronts[other, SPEED] + new[count - 1 - k, SPEED]) / 2
                scale = (new[k, SPEED] - passed) / (fronts[own, SPEED] - passed)
                new[k, WIDTH] = _width(fronts[own], t) * (scale if 0 < scale < np.inf else 1.0)
        for row in (slow, fast):
            if row > _OUTLET:
                free[counts[_FREE]] = row
                counts[_FREE] += 1
                _schedule(events, row, np.inf)
        for k in range(count):
            counts[_FREE] -= 1
            row = free[counts[_FREE]]
            for c in range(new.shape[1]):
                fronts[row, c] = new[k, c]
            _link(fronts, events, row, ahead, t)
            ahead = row
        _link(fronts, events, behind, ahead, t)


@inline_kernel
def _describe(front: Array, centre: float, width: float, row: Array) -> None:
    """Write a front's description, as `Tracker` gives it, into `row`."""
    row[0], row[1], row[2] = centre, width, front[FAMILY]
    row[3], row[4] = front[STATE + int(front[FAMILY])], front[SPEED]


@kernel
def _list_fronts(fronts: Array, t: float, rows: Array) -> None:
    """Describe each front in the column at time t, from the outlet to the inlet."""
    row = _OUTLET
    for k in range(len(rows)):
        row = int(fronts[row, BEHIND])
        _describe(fronts[row], _place(fronts[row], t), _width(fronts[row], t), rows[k])


class Tracker:
    """The fronts in the column.

    Each row of `data` is one step of the initial state or the feed: its x and t, its length in x and in t, and
    the state behind it. Results describe a front by a row of its centre, its width, its family, that family's
    value behind it, and its speed.
    """

    def __init__(self, waves: Waves, start: Array, data: Array) -> None:
        self._waves, self._data, self._counts = waves, data, np.zeros(3, np.int64)
        self._new = np.zeros(((len(waves.levels) + 2) * max(len(waves.retention), 1), STATE + len(start)))
        self._fronts, self._events, self._free = (np.zeros((2, STATE + len(start))), np.full(4, np.inf), np.arange(2))
        self._fronts[_INLET, AHEAD], self._fronts[_OUTLET, X], self._fronts[_OUTLET, STATE:] = (_OUTLET, 1, start)
        self.exits: list[Array] = []  # centres and widths are times

    def advance(self, until: float) -> float:
        """Go towards `until` for a fraction of a second. Return the time reached, or infinity on arrival."""
        if self._counts[_FREE] < len(self._new):
            self._grow_arrays()
        exits, self._counts[_GONE] = np.empty((8192, 5)), 0
        arrays = self._fronts, self._events, self._free, self._new, exits, self._counts
        t = _advance(self._waves, self._data, until, *arrays)
        self.exits.append(exits[: self._counts[_GONE]].copy())
        return np.inf if t >= until and t > 0 else t

    def snapshot(self, t: float) -> tuple[Array, Array]:
        """Return the state at the outlet at time t, and the fronts from there to the inlet."""
        rows = np.empty((len(self._fronts) - 2 - self._counts[_FREE], 5))
        _list_fronts(self._fronts, t, rows)
        return self._fronts[_OUTLET, STATE:].copy(), rows

    def _grow_arrays(self) -> None:
        """Make more rows for fronts, and rebuild the event queue for them."""
        old = len(self._fronts)
        size = 1 << (old + 2 * len(self._new)).bit_length()
        self._fronts = np.vstack([self._fronts, np.zeros((size - old, self._fronts.shape[1]))])
        self._free = np.resize(np.append(self._free[: self._counts[_FREE]], np.arange(old, size)), size)
        self._counts[_FREE] += size - old
        tiers = [np.append(self._events[old:], np.full(size - old, np.inf))]
        while len(tiers[-1]) > 1:
            tiers.append(np.minimum(tiers[-1][::2], tiers[-1][1::2]))
        self._events = np.concatenate([[np.inf], *tiers[::-1]])
