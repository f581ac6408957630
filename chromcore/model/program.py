"""A method as the instrument runs it: steps with their own flows, and the volumes after the column.

A changing flow gives a run two clocks. One is the time. The other is the volume that has passed, which the package
measures as the time that this volume would take at the column's own flow: the flow that was given to `Column`.
Amounts are integrals over the second clock, and the mixer, the tubing and the detector act on it alone. At one flow,
the two clocks are the same.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, check_type, unwrap_scalar
from ..base.errors import InputError
from ..base.value import Value, get_arguments
from .column import Column, changed_column
from .inlet import Inlet


class Step(Value):
    """One step of a method, such as a load, a wash, a hold or a gradient.

    Give a list of steps to `Problem` in place of an inlet. ``3 * steps`` runs them three times. Each step needs exactly
    one of `duration`, `ml` and `column_volumes`. It runs at the column's flow, unless it has a flow of its own.

    Parameters
    ----------
    feed : float or array_like
        The concentration of each component in the liquid that is pumped in.
    duration : float, optional
        The step's length as a time. A hold needs this.
    ml : float, optional
        The step's length as a volume in mL. It needs a column from `Column.from_lab`.
    column_volumes : float, optional
        The step's length as a multiple of the empty tube's volume.
    ramp_to : float or array_like, optional
        The feed at the step's end. The feed changes linearly from `feed` to this.
    flow_ml_min : float, optional
        The flow in mL/min. It needs a column from `Column.from_lab`. A flow of 0 is a hold.
    velocity : float, optional
        The flow as an interstitial velocity, in the column's units. Give at most one of this and `flow_ml_min`.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=2, porosity=0.4, plates=300)
    >>> load = cc.Step(1, ml=5, flow_ml_min=0.5)
    >>> hold = cc.Step(0, duration=30, flow_ml_min=0)
    >>> wash = cc.Step(0, ml=40)
    >>> cc.Problem(column, cc.Langmuir(a=5, b=1), [load, hold, wash]).t_end
    60.0
    """

    feed: float | Array
    duration: float | None
    ml: float | None
    column_volumes: float | None
    ramp_to: float | Array | None
    flow_ml_min: float | None
    velocity: float | None

    def __init__(
        self,
        feed: ArrayLike,
        *,
        duration: float | None = None,
        ml: float | None = None,
        column_volumes: float | None = None,
        ramp_to: ArrayLike | None = None,
        flow_ml_min: float | None = None,
        velocity: float | None = None,
    ) -> None:
        offered = dict(locals())
        del offered["self"]
        given = {name: value for name, value in offered.items() if value is not None or name == "feed"}
        self._define(given)  # so that the messages below can show the step
        try:
            for name, value in given.items():
                is_feed = name in ("feed", "ramp_to")
                given[name] = unwrap_scalar(as_finite_array(name, value, least=0, max_ndim=int(is_feed)))
            if len(given.keys() & {"duration", "ml", "column_volumes"}) != 1:
                raise InputError("give its length as exactly one of duration, ml and column_volumes.")
            if flow_ml_min is not None and velocity is not None:
                raise InputError("give only one of flow_ml_min and velocity; each sets the other.")
            if 0 in (flow_ml_min, velocity) and duration is None:
                raise InputError("no volume passes during a hold; give its length as a duration.")
            if ramp_to is not None and np.size(ramp_to) != np.size(feed):
                raise InputError("ramp_to and feed differ in size; list every component in both.")
        except InputError as error:
            raise InputError(f"In {self!r}, {error}") from None
        self._define(given, **offered | given)


class Flow:
    """The flow against time, as a multiple of the column's own. It is `ratios[p]` from `starts[p]` on."""

    def __init__(self, starts: Array, ratios: Array) -> None:
        self.starts, self.ratios, self.changes = starts, ratios, bool((ratios != 1).any())
        self._volumes = np.append(0, np.cumsum(np.diff(starts) * ratios[:-1]))

    def at(self, times: Array) -> Array:
        """Return the flow's ratio at each time. At a change, it is the ratio after it."""
        return self.ratios[self.starts[1:].searchsorted(times, "right")]

    def volume(self, times: Array) -> Array:
        """Return the volume that has passed by each time, as the time that it takes at the column's own flow."""
        if not self.changes:
            return times
        piece = self.starts[1:].searchsorted(times, "right")
        return self._volumes[piece] + (times - self.starts[piece]) * self.ratios[piece]

    def time_for(self, volumes: Array) -> Array:
        """Return the first time at which each volume has passed. It is huge if a final hold never lets it pass."""
        # Without the margin, rounding could move the volume at which a hold begins to the hold's end.
        piece = self._volumes[1:].searchsorted(volumes * (1 - 1e-13))
        return self.starts[piece] + (volumes - self._volumes[piece]) / np.maximum(self.ratios[piece], 1e-100)


STEADY = Flow(np.zeros(1), np.ones(1))


def schedule(steps: Sequence[Step], column: Column) -> tuple[Column, Inlet, Flow]:
    """Lay the steps out in time on a column, and return the column as it runs, the inlet and the flow.

    If all steps have one flow, the column runs at that flow, so that every method can take the problem.
    """
    durations, ratios, feeds = [], [], []
    for number, step in enumerate(steps, 1):
        check_type(f"Step {number}", step, Step, "Step(feed, duration=2); tuples belong in Inlet.program")
        if get_arguments(step).keys() & {"ml", "flow_ml_min"} and not column.has_units:
            remedy = "make the column by Column.from_lab, or give column_volumes and velocity"
            raise InputError(f"Step {number}, {step!r}, is in mL, but the column has no units; {remedy}.")
        if np.size(step.feed) != np.size(steps[0].feed):
            sizes = f"has {np.size(step.feed)} components, and step 1 has {np.size(steps[0].feed)}"
            raise InputError(f"Step {number}, {step!r}, {sizes}; list every component in every step, even if it is 0.")
        ratio = 1.0 if step.velocity is None else step.velocity / column.velocity
        ratio = ratio if step.flow_ml_min is None else step.flow_ml_min / column.flow_ml_min
        if (duration := step.duration) is None:
            duration = column.time_for(ml=step.ml, column_volumes=step.column_volumes) / ratio
        durations.append(duration)
        ratios.append(ratio)
        feeds += [np.ravel(step.feed), np.ravel(step.feed if step.ramp_to is None else step.ramp_to)]
    if not any(durations):
        raise InputError("The steps take no time; give at least one Step with a length above 0.")
    corners = np.append(0, np.cumsum(durations))
    inlet = Inlet(np.repeat(corners, 2)[1:-1], feeds)
    if min(ratios) < max(ratios) or ratios[0] == 0:
        return column, inlet, Flow(corners[:-1], np.array(ratios))
    if ratios[0] != 1:
        column = changed_column(column, {"velocity": ratios[0] * column.velocity})
    return column, inlet, STEADY


#: Six points within an interval, as fractions back from its end. They fix the outlet's polynomial of degree 5 there.
_NODES = (1 - np.polynomial.legendre.leggauss(6)[0]) / 2


def stirred_volume(inflow: Callable[[Array], Array], knots: Array, size: float, start: Array) -> Callable:
    """Return the outflow c of a stirred volume as a function of the volume V that has passed: size dc/dV = inflow - c.

    The stirred volume is filled with `start` at the first of the knots. The result is exact if the inflow is a
    polynomial of degree 5 between knots, however small or large the stirred volume is against their spacing.
    """
    from scipy.linalg import solve_banded
    from scipy.special import factorial, gammainc

    powers = np.arange(len(_NODES))
    to_weights = factorial(powers)[:, None] * np.linalg.inv(_NODES[:, None] ** powers)

    def decay_and_gain(begin: Array, end: Array) -> tuple[Array, Array]:
        """Return the share of the content at `begin` that remains at `end`, and what the inflow adds between them."""
        span = (end - begin)[:, None]
        turnovers = (span / size).clip(1e-30, 1e30)
        weights = gammainc(powers + 1, turnovers) / turnovers**powers @ to_weights  # the moments of exp(-x)
        values = inflow((end[:, None] - span * _NODES).ravel()).reshape(*weights.shape, len(start))
        return np.exp(-turnovers), np.einsum("nk,nki->ni", weights, values)

    # c[n + 1] = decay[n] c[n] + gain[n] is a system with two diagonals.
    decay, gain = decay_and_gain(knots[:-1], knots[1:])
    at_knots = solve_banded((1, 0), [np.ones(len(knots)), np.append(-decay, 0)], np.vstack([start, gain]))

    def outflow(volumes: Array) -> Array:
        before = knots[1:].searchsorted(volumes, "right")
        decay, gain = decay_and_gain(knots[before], volumes)
        return np.maximum(decay * at_knots[before] + gain, 0)

    return outflow
