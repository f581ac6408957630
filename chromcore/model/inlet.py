"""What enters the column.

`Inlet` is the feed against time, as users state it. `Feed` is the form that solvers read: linear pieces up to the end
of the run, with the effect of a stirred volume before the column.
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

#: Straight pieces that stand for one exponential decay. So many keep the error to a few 1e-7 of a jump.
_PIECES_PER_DECAY = 1500
_FLOW_HINT = "A tuple holds no flow; for that, give Problem a list of Step(feed, duration=, flow_ml_min=)."


class Feed(NamedTuple):
    """The concentration c that reaches the column, in pieces.

    The inlet is linear from `first[p]` to `last[p]` between `times[p]` and `times[p + 1]`. Without a stirred volume, c
    is the inlet. Behind one, mixing dc/dt = inlet - c, and c starts piece p at `lag[p]` above the inlet.
    """

    times: Array
    first: Array
    last: Array
    lag: Array
    mixing: float

    def at(self, t: Array) -> Array:
        """Return c at each time, with shape (n, m)."""
        return concentration(self, self._piece(t)[:, None], np.arange(self.first.shape[1]), t[:, None])

    def integral(self, t: Array) -> Array:
        """Return the integral of c from 0 to each time, with shape (n, m)."""
        piece, spans = self._piece(t), np.diff(self.times)[:, None]
        elapsed, rate = (t - self.times[piece])[:, None], (self.last[piece] - self.first[piece]) / spans[piece]
        areas = spans * (self.first + self.last) / 2
        before = np.vstack([0 * areas[:1], np.cumsum(areas, axis=0)])
        supplied = before[piece] + elapsed * (self.first[piece] + rate * elapsed / 2)
        if self.mixing:
            supplied -= self.mixing * (self.at(t) - self.first[0] - self.lag[0])  # what the volume has gained
        return supplied

    def means(self, t: Array) -> Array:
        """Return the mean of c between each time and the next, with shape (n - 1, m)."""
        return np.maximum(np.diff(self.integral(t), axis=0), 0) / np.diff(t)[:, None]

    def as_polyline(self) -> tuple[Array, Array]:
        """Return the times and values of short linear pieces that follow c. Each piece has the true mean of c."""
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
        """Return the index of the piece that holds each time. A piece includes its start."""
        return np.searchsorted(self.times[1:-1], t, "right")


def concentration(feed: Feed, piece: Any, i: Any, t: Any) -> Any:
    """Return c of component i at a time within a piece. It runs on arrays, and is also compiled for numbers."""
    elapsed, span = t - feed.times[piece], feed.times[piece + 1] - feed.times[piece]
    change = feed.last[piece, i] - feed.first[piece, i]
    value = feed.first[piece, i] + elapsed / span * change
    if feed.mixing > 0:
        decay = np.expm1(-elapsed / feed.mixing)
        value += feed.lag[piece, i] * (1 + decay) + change * feed.mixing / span * decay
    return value


def build_feed(inlet: Inlet, t_end: float, mixing: float, held: Array, stops: ArrayLike = ()) -> Feed:
    """Cut the inlet into pieces, which also end at `stops`. The stirred volume starts filled with `held`."""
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
    """The concentrations that are fed to the column, against time.

    The feed is linear between the given points, zero before the first, and constant after the last. A time that is
    given twice makes a jump. Inlets can be added, for example a sample and a gradient. `Inlet.pulse` and
    `Inlet.program` make the common shapes.

    Parameters
    ----------
    times : array_like, shape (n,)
        Times of 0 or more, in rising order.
    values : array_like, shape (n,) or (n, m)
        The concentration of each of the m components at each time, in any unit.

    Examples
    --------
    >>> from chromcore import Inlet
    >>> ramp = Inlet(times=[0, 10], values=[0, 1])
    >>> ramp([5, 20]).tolist()
    [[0.5], [1.0]]
    """

    times: Array
    values: Array
    components: int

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
        self._define({"times": times, "values": given}, times=times, values=table, components=table.shape[1])

    @classmethod
    def pulse(cls, feed: ArrayLike, duration: float, start: float = 0) -> Inlet:
        """Make a rectangular injection.

        `Problem.replace` and `fit` can change its `feed` and `duration` by name.

        Parameters
        ----------
        feed : float or array_like
            The concentration of each component in the sample.
        duration : float
            The time for which the sample flows in. `Column.time_for` gives the time for a volume.
        start : float, optional
            The time at which the injection begins.

        Returns
        -------
        Inlet

        Examples
        --------
        >>> from chromcore import Inlet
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
        """Make an inlet from steps that follow each other, at one flow.

        For steps that are given as volumes, or that have flows of their own, use `Step`.

        Parameters
        ----------
        *steps : tuple
            Each is ``(duration, feed)``, or ``(duration, first, last)`` for a linear ramp. A feed has a concentration
            for each component. The last value is held after the last step.

        Returns
        -------
        Inlet

        Examples
        --------
        A load, a wash and a salt gradient:

        >>> from chromcore import Inlet
        >>> inlet = Inlet.program((2, [1, 50]), (3, [0, 50]), (10, [0, 50], [0, 350]))
        >>> inlet(10).tolist()
        [[0.0, 200.0]]
        """
        times, values, end = [], [], 0.0
        for number, step in enumerate(steps, 1):
            if not isinstance(step, tuple | list) or len(step) not in (2, 3) or isinstance(step[0], tuple):
                raise InputError(
                    f"Step {number} is {step!r}; give (duration, feed) or (duration, first, last). "
                    f"For a list of such steps, write Inlet.program(*steps). {_FLOW_HINT}"
                )
            duration = float(as_finite_array(f"The duration of step {number}", step[0], least=0, max_ndim=0))
            times += [end, end + duration]
            end += duration
            for given in (step[1], step[-1]):
                values.append(np.atleast_1d(as_finite_array(f"The feed of step {number}", given, least=0, max_ndim=1)))
                if len(values[-1]) != len(values[0]):
                    raise InputError(
                        f"Step {number} has {len(values[-1])} components, and step 1 has {len(values[0])}; "
                        f"list every component in every step, with 0 for those that are absent. {_FLOW_HINT}"
                    )
        if not steps:
            raise InputError("The program is empty; give steps such as (duration, feed).")
        return cls(times, values)

    def __call__(self, times: ArrayLike, side: str = "right") -> Array:
        """Return the feed at the given times.

        Parameters
        ----------
        times : float or array_like, shape (n,)
        side : {"right", "left"}, optional
            At a jump, "right" gives the value after it, and "left" the value before it.

        Returns
        -------
        ndarray, shape (n, m)
        """
        times = np.atleast_1d(np.asarray(times, float))
        started = times > self.times[0] if side == "left" else times >= self.times[0]
        return interpolate_polyline(self.times, self.values, times, side) * started[:, None]

    def integral(self, times: ArrayLike) -> Array:
        """Return the integral of the feed from 0 to each time.

        Parameters
        ----------
        times : float or array_like, shape (n,)

        Returns
        -------
        ndarray, shape (n, m)
            The integrals, in concentration times time.
        """
        return self._feed.integral(np.atleast_1d(np.maximum(np.asarray(times, float), 0)))

    @cached_property
    def _feed(self) -> Feed:
        """The inlet in pieces, kept for `integral`. The last piece is constant, so it holds for any later time."""
        return build_feed(self, 2 * self.times[-1] + 1, mixing=0, held=self.values[0])

    def __radd__(self, other: object) -> Inlet:
        """Let ``sum(inlets)`` work, which starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __add__(self, other: Inlet) -> Inlet:
        """Return the inlet that feeds the sum of both at every time."""
        if not isinstance(other, Inlet):
            return NotImplemented
        if other.components != self.components:
            raise InputError(
                f"Inlets of {self.components} and {other.components} components cannot be added; "
                "give each a 0 for the components that it lacks."
            )
        times = np.union1d(self.times, other.times)
        before, after = (self(times, side) + other(times, side) for side in ("left", "right"))
        # Each time gets its value after; a time with a jump gets its value before as well.
        keep = np.column_stack([(before != after).any(axis=1), np.ones(len(times), bool)])
        return Inlet(np.column_stack([times, times])[keep], np.stack([before, after], axis=1)[keep])
