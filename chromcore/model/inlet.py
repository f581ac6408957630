"""What reaches the column: the inlet in linear pieces, and what a stirred volume makes of it.

What enters the column.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, as_positive_number
from ..base.errors import MAX_COMPONENTS, MAX_INLET_POINTS, InputError
from ..base.polyline import interpolate_polyline
from ..base.value import Value, record_class_method_call

_PIECES_PER_DECAY = 1500


class Feed(NamedTuple):
    """The inlet is linear from `first[p]` to `last[p]` between `times[p]` and `times[p + 1]`.

    Behind a stirred volume, mixing c' = inlet - c. Then c starts each piece `lag[p]` above the inlet.
    """

    times: Array
    first: Array
    last: Array
    lag: Array
    mixing: float

    def at(self, t: Array) -> Array:
        """c at each time, shape (n, m)."""
        return concentration(self, self._piece(t)[:, None], np.arange(self.first.shape[1]), t[:, None])

    def integral(self, t: Array) -> Array:
        """The integral of c from 0 to each time, shape (n, m)."""
        piece, spans = self._piece(t), np.diff(self.times)[:, None]
        elapsed, rate = (t - self.times[piece])[:, None], (self.last[piece] - self.first[piece]) / spans[piece]
        areas = spans * (self.first + self.last) / 2
        before = np.vstack([0 * areas[:1], np.cumsum(areas, axis=0)])
        supplied = before[piece] + elapsed * (self.first[piece] + rate * elapsed / 2)
        if self.mixing:
            supplied -= self.mixing * (self.at(t) - self.first[0] - self.lag[0])  # what the volume has gained
        return supplied

    def means(self, t: Array) -> Array:
        """The mean of c between each time and the next, shape (n - 1, m)."""
        return np.maximum(np.diff(self.integral(t), axis=0), 0) / np.diff(t)[:, None]

    def as_polyline(self) -> tuple[Array, Array]:
        """Times and values of short linear pieces, each with c's true mean. They are good to a few 1e-7 of a jump."""
        decay = -3 * self.mixing * np.log(np.linspace(1, 0, _PIECES_PER_DECAY, endpoint=False))  # equal errors
        cuts = [start + decay[: decay.searchsorted(end - start)] for start, end in zip(self.times, self.times[1:])]
        times = np.unique(np.concatenate([*cuts, self.times]))
        values = self.at(times)
        first, last = values[:-1], values[1:]
        # The mean's rounding grows as the pieces get short, and there the chord is good enough.
        shift = (self.means(times) - (first + last) / 2).clip(-np.abs(last - first) / 2, np.abs(last - first) / 2)
        ends = np.stack([first + shift, last + shift], axis=1).reshape(-1, values.shape[1])
        return np.repeat(times, 2)[1:-1], np.maximum(ends, 0)

    def _piece(self, t: Array) -> Array:
        return np.searchsorted(self.times[1:-1], t, "right")


def concentration(feed: Feed, piece: Any, i: Any, t: Any) -> Any:
    """c of component i at a time within this piece: for arrays, and compiled as `feed_at` for numbers."""
    elapsed, span = t - feed.times[piece], feed.times[piece + 1] - feed.times[piece]
    change = feed.last[piece, i] - feed.first[piece, i]
    value = feed.first[piece, i] + elapsed / span * change
    if feed.mixing > 0:
        decay = np.expm1(-elapsed / feed.mixing)
        value += feed.lag[piece, i] * (1 + decay) + change * feed.mixing / span * decay
    return value


def build_feed(inlet: Inlet, t_end: float, mixing: float, held: Array, stops: ArrayLike = ()) -> Feed:
    """Pieces that also end at `stops`. The stirred volume is first filled with `held`."""
    times = np.unique(np.concatenate([[0, t_end], inlet.times[inlet.times < t_end], np.asarray(stops)]))
    first, last = inlet(times[:-1]), inlet(times[1:], "left")
    lag = np.zeros_like(first)
    if mixing:
        spans = np.diff(times) / mixing
        for p, (span, decay) in enumerate(zip(spans, np.expm1(-spans))):
            lag[p] = held - first[p]
            held = last[p] + lag[p] * (1 + decay) + (last[p] - first[p]) * decay / span
    return Feed(times, first, last, lag, mixing)


class Inlet(Value):
    """Feed concentrations over time: `values`, shape (n,) or (n, m), at `times`.

    Linear between the points, zero before the first, and held after the last. A repeated time is a jump.
    Inlets can be added.

    >>> ramp = Inlet(times=[0, 10], values=[0, 1])
    >>> ramp([5, 20]).tolist()
    [[0.5], [1.0]]
    """

    times: Array
    values: Array
    components: int
    _line: tuple[Array, Array]

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        times = np.atleast_1d(as_finite_array("times", times, least=0, max_ndim=1))
        given = np.atleast_1d(as_finite_array("values", values, max_ndim=2))
        if len(times) != len(given) or not given.size:
            raise InputError(
                f"times has {len(times)} entries and values has the shape {given.shape}; "
                "give one row of values for each time."
            )
        table = given.reshape(len(times), -1)
        if len(times) > MAX_INLET_POINTS:
            raise InputError(f"times has {len(times):,} points; thin it to the limit of {MAX_INLET_POINTS:,}.")
        if table.shape[1] > MAX_COMPONENTS:
            raise InputError(f"The feed has {table.shape[1]} components; the limit is {MAX_COMPONENTS}.")
        if table.min() < 0:
            raise InputError(
                f"values holds {table.min():g}, and no concentration is negative. For a measured trace, "
                "take off the baseline and use np.maximum(values, 0)."
            )
        if (falls := np.diff(times) < 0).any():
            at = falls.argmax()
            raise InputError(f"times falls from {times[at]:g} to {times[at + 1]:g}; sort the points by time.")
        line = np.concatenate([times[:1], times]), np.vstack([0 * table[:1], table])
        self._define(
            {"times": times, "values": given}, times=times, values=table, components=table.shape[1], _line=line
        )

    @classmethod
    def pulse(cls, feed: ArrayLike, duration: float, start: float = 0) -> Inlet:
        """A rectangle of the height `feed`, one number per component, that begins at `start` and lasts `duration`.

        >>> Inlet.pulse(feed=[1, 2], duration=0.5).integral(10).tolist()
        [[0.5, 1.0]]
        """
        feed = as_finite_array("feed", feed, least=0, max_ndim=1)
        start = float(as_finite_array("start", start, least=0, max_ndim=0))
        end = start + as_positive_number("duration", duration)
        if not feed.size or end == start:
            raise InputError(f"feed={feed}, duration={duration} at start={start:g} is empty; give more of each.")
        inlet = cls([start, end, end], [feed, feed, 0 * feed])
        record_class_method_call(cls.pulse, inlet, {"feed": feed, "duration": float(duration), "start": start})
        return inlet

    @classmethod
    def program(cls, *steps: Sequence[Any]) -> Inlet:
        """Steps in a row: each is `(duration, feed)`, or `(duration, first, last)` for a ramp. The last value is held.

        A load, a wash and a salt gradient:

        >>> inlet = Inlet.program((2, [1, 50]), (3, [0, 50]), (10, [0, 50], [0, 350]))
        >>> inlet(10).tolist()
        [[0.0, 200.0]]
        """
        if len(steps) == 1 and isinstance(steps[0], list) and all(isinstance(step, tuple) for step in steps[0]):
            steps = tuple(steps[0])  # they came as one list
        times, values = [], []
        end = 0.0
        for number, step in enumerate(steps, 1):
            if not isinstance(step, tuple | list) or len(step) not in (2, 3):
                raise InputError(f"Step {number} is {step!r}; give (duration, feed) or (duration, first, last).")
            start, end = (
                end,
                end + float(as_finite_array(f"The duration of step {number}", step[0], least=0, max_ndim=0)),
            )
            times += [start, end]
            for given in (step[1], step[-1]):
                values.append(np.atleast_1d(as_finite_array(f"The feed of step {number}", given, least=0, max_ndim=1)))
                if len(values[-1]) != len(values[0]):
                    raise InputError(
                        f"Step {number} has {len(values[-1])} components, and step 1 has {len(values[0])}; "
                        "list every component in every step, with 0 for those that are absent."
                    )
        if not steps:
            raise InputError("The program is empty; give steps such as (duration, feed).")
        return cls(times, values)

    def __call__(self, times: ArrayLike, side: str = "right") -> Array:
        """The feed, shape (n, m). At a jump it is the value after, or with `side="left"` before."""
        return interpolate_polyline(*self._line, np.atleast_1d(np.asarray(times, float)), side)

    def integral(self, times: ArrayLike) -> Array:
        """The integral of the feed from 0 to each time, shape (n, m)."""
        return self._feed.integral(np.atleast_1d(np.maximum(np.asarray(times, float), 0)))

    @cached_property
    def _feed(self) -> Feed:
        """Its last piece lies past all corners, and so holds for any later time."""
        return build_feed(self, 2 * self.times[-1] + 1, mixing=0, held=self.values[0])

    def __radd__(self, other: object) -> Inlet:
        """`sum` starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __add__(self, other: Inlet) -> Inlet:
        if not isinstance(other, Inlet):
            return NotImplemented
        if other.components != self.components:
            raise InputError(
                f"Inlets of {self.components} and {other.components} components cannot be added; "
                "give each a 0 for the components that it lacks."
            )
        times = np.union1d(self.times, other.times)
        before, after = (self(times, side) + other(times, side) for side in ("left", "right"))
        keep = np.column_stack([(before != after).any(axis=1), np.ones(len(times), bool)])
        return Inlet(np.column_stack([times, times])[keep], np.stack([before, after], axis=1)[keep])
