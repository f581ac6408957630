"""Everything that a solver needs to know about a problem, derived once.

A `Problem` holds what the user typed. Its `Setup` holds the same information as arrays with one entry for each
component, together with the compiled isotherm. Steppers see only the setup.

The "column's own flow" is the flow that was given to `Column`. A step may run at a multiple of it, which `flow` holds.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, read_only
from ..base.errors import InputError
from ..base.polyline import interpolate_polyline, make_bend_test, refine_polyline
from ..base.value import get_arguments
from ..binding.equilibrium import Equilibrium
from ..binding.kinetics import RateLawSteadyState
from ..binding.validity import Convexity, check_isotherm, classify_convexity, states_between, with_cutoffs
from .column import Column
from .inlet import Feed, Inlet, build_feed
from .isotherm import Isotherm, compile_equilibrium, get_declaration
from .isotherms import Linear, is_linear
from .program import Flow
from .transfer import Pores, Transfer

#: An initial state that is given as a function is probed at this many places, so that a narrow band is not missed.
_PROBES = 2**15


class Setup:
    """A problem in the form that solvers use. Arrays have an entry, or a column, for each component.

    The constructor takes the checked arguments of `Problem`, and refuses an isotherm that is ill posed among the
    concentrations of the run. `residence_times` are the times that the liquid takes to pass the mixer, the tubing and
    the detector, at the column's own flow.
    """

    length: float
    velocity: float  #: This, `dispersion` and `dead_time` are the values at the column's own flow.
    dispersion: Array
    dirichlet: bool  #: Whether the inlet fixes u. Otherwise it fixes the flux, as Danckwerts' condition does.
    knots: Array  #: Places between which the initial state is smooth and nearly straight.
    start: Array  #: u at t = 0, at each of the knots.
    feed: Feed  #: What reaches the column, up to t_end. With a changing flow, take it from `feed_with_stops`.
    states: Array  #: The concentrations of the initial state and of the inlet's corners.
    segments: Array  #: Points on the straight lines between those states. The isotherm is checked there.
    typical: Array  #: Each component's highest concentration among those states. It serves as that component's scale.
    equilibrium: Equilibrium  #: The compiled isotherm, with w = u + F q(u) for the column's phase ratio F.
    #: The isotherm as the liquid in the pores sees it, with the phase ratio (1 - e) / e for the particles' porosity e.
    #: Without pores, it is `equilibrium`.
    binding: Equilibrium
    pores: Pores | None
    modifier: int  #: A count, and no index: so many of the last components are modifiers.
    at_equilibrium: bool  #: Whether there is neither mass transfer nor a rate law.
    fed: Array  #: The integral of the velocity times the feed.
    amounts: Array  #: What is fed plus the initial load. Every relative error is measured against it.

    def __init__(
        self,
        column: Column,
        isotherm: Isotherm,
        inlet: Inlet,
        t_end: float,
        boundary: str,
        initial: Any,
        transfer: Transfer | None,
        flow: Flow,
        residence_times: list[float],
    ) -> None:
        self.column, self.flow, (mixing, self.tubing, self.detector) = column, flow, residence_times
        self.length, self.velocity, self.dead_time = column.length, column.velocity, column.dead_time
        self.phase_ratio, self.dispersion = column.phase_ratio, np.full(inlet.components, column.dispersion)
        self.isotherm, self.inlet, self.t_end, self._initial = isotherm, inlet, t_end, initial
        self.components, self.modifier = inlet.components, get_declaration(isotherm).modifier
        self.dirichlet, self.uniform_start = boundary == "dirichlet", not callable(initial)
        self.knots, self.start = self._sample_initial_state()
        self.feed, self.states, self.segments, self.typical = _feed_and_states(
            inlet, t_end, mixing, self.start.tobytes()
        )
        self.feed_by_volume = self.feed  #: The same against `flow.volume`. Amounts are its integrals.
        self.final_volume = float(flow.volume(np.array(t_end)))
        if flow.changes:  # A hold becomes a jump in this inlet.
            by_volume = Inlet(flow.volume(inlet.times), inlet.values)
            self.feed_by_volume = build_feed(by_volume, self.final_volume or 1e-100, mixing, self.start[0])
        self.transfer = transfer or Transfer()
        self.pores = self.transfer.pores(self.components)
        self.equilibrium = self._compile(column.phase_ratio)
        self.binding = self._compile(1 / self.pores.porosity - 1) if self.pores else self.equilibrium
        self.at_equilibrium = self.equilibrium.instant and transfer is None
        if not self.equilibrium.instant and self.transfer.driving_force is not None:
            name = type(isotherm).__name__
            raise InputError(f"{name} has its own rates; leave out {transfer!r}, or give an isotherm.")
        if self.pores and not self.binding.instant and self.pores.surface_diffusion[self.pores.diffusion == 0].any():
            raise InputError(
                "Under a rate law, a solute enters the particles only through their pores, so surface_diffusion alone "
                "lets none in. Give a pore_diffusion above 0, or give an isotherm."
            )
        self.fed = read_only(self.velocity * self.feed_by_volume.integral(np.array([self.final_volume]))[0])
        self.amounts = read_only(self.fed + self._initial_load()) if self.start.any() else self.fed

    @property
    def solutes(self) -> int:
        """The number of components that are not modifiers."""
        return self.components - self.modifier

    @property
    def areas(self) -> Array:
        """Each component's area at the outlet, once all of it has eluted. A changing flow weights the area."""
        return self.amounts / self.velocity

    @property
    def sampled_states(self) -> Array:
        """A few points of each of the `segments`, as (point, component). Rates and slopes are estimated there."""
        return self.segments[:, ::64].reshape(-1, self.components)

    @cached_property
    def start_w(self) -> Array:
        """The total concentration w at t = 0, at each of the knots."""
        return self.equilibrium.w(self.start)

    @cached_property
    def convexity(self) -> Convexity:
        """How strongly the isotherm bends among the states of the run, and whether it has an inflection."""
        return classify_convexity(self.equilibrium, self.states, self.solutes)

    @cached_property
    def speed_ratio(self) -> float:
        """The ratio by which the fastest wave's speed varies among the states. It is 1 for a linear isotherm."""
        speeds = self.equilibrium.speeds(self.states)
        return float(speeds.max() / max(speeds.min(), 1e-300))

    def cell_peclet(self, cells: int) -> float:
        """Return v h / D on a grid of equal cells of width h, for the solute with the least dispersion."""
        least = self.dispersion[: self.solutes].min()
        return self.velocity * self.length / cells / least if least else np.inf

    def max_relative_to_amount(self, masses: Array) -> float:
        """Divide each component's mass by its amount, and return the largest of these ratios."""
        return float(np.max(np.abs(masses) / np.where(self.amounts > 0, self.amounts, np.inf)))

    def feed_with_stops(self, stops: Array) -> Feed:
        """Return the feed with its pieces also cut at the given times, so that a time step ends on each."""
        feed = build_feed(self.inlet, self.t_end, self.feed.mixing, self.start[0], stops) if len(stops) else self.feed
        if self.flow.changes and feed.mixing:  # The mixer's content follows the volume, and not the time.
            return feed._replace(lag=self.feed_by_volume.at(self.flow.volume(feed.times[:-1])) - feed.first)
        return feed

    def at_flow(self, ratio: float) -> Setup:
        """Return a copy with the transport at this multiple of the column's flow, for operators and estimates.

        With `plates`, the dispersion follows the flow. A given `dispersion` stays as it is.
        """
        scaled = copy(self)
        scaled.velocity, scaled.dead_time = ratio * self.velocity, self.dead_time / (ratio or 1e-100)
        scaled.dispersion = self.dispersion * (ratio if "plates" in get_arguments(self.column) else 1)
        scaled.t_end = (self.final_volume or self.t_end) / (ratio or 1e-100)
        return scaled

    def at_extreme_flows(self) -> list[Setup]:
        """Return the setups in which the whole volume passes at the slowest flow, and at the fastest."""
        flowing = self.flow.ratios[self.flow.ratios > 0].tolist() or [1]
        _ = self.convexity  # It does not depend on the flow, so it is found once, before the copies are made.
        return [self.at_flow(ratio) for ratio in {min(flowing), max(flowing)}] if self.flow.changes else [self]

    def initial_at(self, x: Array) -> Array:
        """Return u at t = 0 at each of the places x, with shape (n, m). Check what the user's function returns."""
        shape = (len(x), self.components)
        if self.uniform_start:
            return np.full(shape, self._initial)
        try:
            result = self._initial(x.copy())
        except Exception as error:
            raise InputError(f"initial failed on an array of x: {error!r}. Write it with NumPy.") from error
        rounding = 1e-14 * np.abs(as_finite_array("initial", result)).max(initial=0)
        u = as_finite_array("initial", result, least=-rounding)
        if u.shape not in ((), shape[:1], (len(x), 1), shape):
            raise InputError(f"initial gave the shape {u.shape} for {len(x)} places; return (n,) or (n, m).")
        return np.maximum(np.broadcast_to(u[:, None] if u.ndim == 1 else u, shape), 0)

    def _sample_initial_state(self) -> tuple[Array, Array]:
        """Choose the knots, and return them with u there.

        A function gets even knots, and more where it bends. A far finer probe then looks for features between them.
        """
        if self.uniform_start:
            ends = np.array([0, self.length])
            return ends, self.initial_at(ends)
        probes = np.linspace(0, self.length, _PROBES + 1)
        probed = self.initial_at(probes)
        allowed = 1e-5 * probed.max(axis=0)
        knots, start = refine_polyline(self.initial_at, probes[:: _PROBES // 1024], make_bend_test(allowed))
        missed = (np.abs(probed - interpolate_polyline(knots, start, probes)) > 10 * allowed).any(axis=1)
        if missed.any():
            return refine_polyline(self.initial_at, np.union1d(knots, probes[missed]), make_bend_test(allowed))
        return knots, start

    def _compile(self, phase_ratio: ArrayLike) -> Equilibrium:
        """Compile the isotherm for one phase ratio, extend it below zero, and check it."""
        model = self.isotherm
        if is_linear(model):  # Langmuir's inverse would take a square root for nothing.
            compile_equilibrium(model, 0, self.typical, self.typical)  # This checks the parameters' sizes.
            model = Linear(model.a)
        equilibrium = compile_equilibrium(model, phase_ratio, self.typical, self.states.min(axis=0))
        if isinstance(equilibrium, RateLawSteadyState):
            return equilibrium.checked(self.segments)
        equilibrium = with_cutoffs(equilibrium)
        check_isotherm(equilibrium, self.segments, self.modifier)
        return equilibrium

    def _initial_load(self) -> Array:
        """Return the mass of each component in the column at t = 0, per unit of the liquid's cross-section."""
        bound = _releasable_loading(self.equilibrium.q, self.start)
        load = self.start + self.phase_ratio * self.transfer.held(self.start, bound)
        return np.abs(np.trapezoid(load, self.knots, axis=0))


@lru_cache(maxsize=16)
def _feed_and_states(inlet: Inlet, t_end: float, mixing: float, start_bytes: bytes) -> tuple[Feed, Array, Array, Array]:
    """Return a setup's `feed`, `states`, `segments` and `typical`. None of them depends on the isotherm.

    Fits and sweeps make many problems with the same feed, and these cost as much as a small solve, so they are
    cached. The initial state comes as bytes, because an array cannot be the key of a cache.
    """
    start = np.frombuffer(start_bytes).reshape(-1, inlet.components)
    feed = build_feed(inlet, t_end, mixing, held=start[0])
    states = np.vstack([start, feed.first, feed.last])
    typical = np.where(states.any(axis=0), states.max(axis=0), states.max() or 1)
    if typical.min() < 1e-60 or typical.max() > 1e60:
        raise InputError(f"The feed or initial state reaches {typical}; choose units within 1e-60 to 1e60.")
    return feed, states, states_between(states), typical


def _releasable_loading(q: Callable[[Array], Array], u: Array) -> Array:
    """Return what the solid in equilibrium with u can give up of each component.

    That is q less its value without that component in the liquid, since q(0) need not be 0.
    """
    bound = q(u)
    for i in range(u.shape[1]):
        without = q(np.where(np.arange(u.shape[1]) == i, 0, u))[:, i]
        bound[:, i] = np.where(np.abs(without) <= 1e3 * np.abs(bound[:, i]), bound[:, i] - without, 0)
    return bound
