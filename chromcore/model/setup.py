"""What methods need of a problem, derived once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, read_only
from ..base.errors import InputError
from ..base.polyline import interpolate_polyline, make_bend_test, refine_polyline
from ..binding.equilibrium import Equilibrium
from ..binding.validity import Convexity, check_isotherm, classify_convexity, states_between, with_cutoffs
from .inlet import Feed, build_feed
from .isotherm import compile_equilibrium, get_declaration
from .isotherms import Linear, is_linear
from .transfer import LocalEquilibrium, Pores, Transfer

if TYPE_CHECKING:
    from .problem import Problem

_PROBES = 2**15


class Range(NamedTuple):
    """The states that the initial state and the inlet hold. It does not depend on the isotherm."""

    knots: Array  # places between which the initial state is smooth and nearly straight
    start: Array  # u at the knots
    feed: Feed  # up to t_end
    states: Array  # those of the start and of the inlet's corners
    segments: Array  # points on the lines between them
    typical: Array  # each component's largest concentration among them


@dataclass(frozen=True, eq=False)
class Setup:
    """Arrays have an entry, or a column, for each component."""

    length: float
    velocity: float
    dispersion: Array
    dirichlet: bool
    t_end: float
    knots: Array
    start: Array
    feed: Feed
    states: Array
    segments: Array
    typical: Array
    equilibrium: Equilibrium
    transfer: Transfer
    pores: Pores | None
    binding: Equilibrium  # beside the solid: in pores of porosity e, c + (1 - e) / e q(c), or else `equilibrium`
    modifier: int  # so many of the last components are modifiers
    at_equilibrium: bool  # neither transfer nor a rate law
    fed: Array  # v times the integral of the feed
    amounts: Array  # that, plus the initial load: the scale of every relative error

    @property
    def components(self) -> int:
        return len(self.typical)

    @property
    def solutes(self) -> int:
        return self.components - self.modifier

    @property
    def areas(self) -> Array:
        """The area at the outlet, once everything has eluted."""
        return self.amounts / self.velocity

    @cached_property
    def start_w(self) -> Array:
        return self.equilibrium.w(self.start)

    @cached_property
    def convexity(self) -> Convexity:
        return classify_convexity(self.equilibrium, self.states, self.solutes)

    @cached_property
    def speed_ratio(self) -> float:
        """How much the fastest wave varies among the states: 1 for a linear isotherm."""
        speeds = self.equilibrium.speeds(self.states)
        return float(speeds.max() / max(speeds.min(), 1e-300))

    def cell_peclet(self, cells: int) -> float:
        """v h / D for the component of least dispersion."""
        least = self.dispersion[: self.solutes].min()
        return self.velocity * self.length / cells / least if least else np.inf

    def max_relative_to_amount(self, masses: Array) -> float:
        """The largest of these masses, each relative to its component's amount."""
        return float(np.max(np.abs(masses) / np.where(self.amounts > 0, self.amounts, np.inf)))


def range_of(problem: "Problem") -> Range:
    knots = np.array([0, problem.column.length])
    start = problem.initial_at(knots)
    if callable(problem.initial):
        knots, start = _sampled_start(problem)
    feed = build_feed(problem.inlet, problem.t_end, problem.mixing, held=start[0])
    states = np.vstack([start, feed.first, feed.last])
    typical = np.where(states.any(axis=0), states.max(axis=0), states.max() or 1)
    if typical.min() < 1e-60 or typical.max() > 1e60:
        raise InputError(f"The feed or initial state reaches {typical}; choose units within 1e-60 to 1e60.")
    return Range(knots, start, feed, states, states_between(states), typical)


def _sampled_start(problem: "Problem") -> tuple[Array, Array]:
    """Even knots, and more where the state bends. A far finer probe looks for what lies between them."""
    probes = np.linspace(0, problem.column.length, _PROBES + 1)
    found = problem.initial_at(probes)
    too_coarse = make_bend_test(limit := 1e-5 * found.max(axis=0))
    knots, start = refine_polyline(problem.initial_at, probes[:: _PROBES // 1024], too_coarse)
    missed = (np.abs(found - interpolate_polyline(knots, start, probes)) > 10 * limit).any(axis=1)
    return (
        refine_polyline(problem.initial_at, np.union1d(knots, probes[missed]), too_coarse)
        if missed.any()
        else (knots, start)
    )


def build_setup(problem: "Problem", reached: Range) -> Setup:
    column, model = problem.column, problem.isotherm
    if is_linear(model):  # Langmuir's inverse would take a square root for nothing
        compile_equilibrium(model, 0, reached.typical, reached.typical)  # checks the sizes
        model = Linear(model.a)

    def compiled(phase_ratio: ArrayLike) -> Equilibrium:
        equilibrium = compile_equilibrium(model, phase_ratio, reached.typical, reached.states.min(axis=0))
        if equilibrium.instant:
            equilibrium = with_cutoffs(equilibrium)
            check_isotherm(equilibrium, reached.segments, get_declaration(model).modifier)
        return equilibrium

    transfer = problem.transfer or LocalEquilibrium()
    equilibrium, pores = compiled(column.phase_ratio), transfer.pores(problem.components)
    if not equilibrium.instant:
        if transfer.sets_binding_rate:
            raise InputError(f"{type(model).__name__} has its own rates; leave out {transfer!r}, or give an isotherm.")
        equilibrium.w(reached.segments[:, ::128].reshape(-1, problem.components))  # raises if it comes to no rest
    fed = column.velocity * reached.feed.integral(np.array([problem.t_end]))[0]
    amounts = fed
    if reached.start.any():
        load = reached.start + column.phase_ratio * transfer.held(reached.start, _bound(equilibrium.q, reached.start))
        amounts = fed + np.abs(np.trapezoid(load, reached.knots, axis=0))
    return Setup(
        length=column.length,
        velocity=column.velocity,
        dispersion=np.full(problem.components, column.dispersion),
        dirichlet=problem.boundary == "dirichlet",
        t_end=problem.t_end,
        equilibrium=equilibrium,
        transfer=transfer,
        pores=pores,
        binding=compiled(1 / pores.porosity - 1) if pores else equilibrium,
        modifier=get_declaration(model).modifier,
        at_equilibrium=equilibrium.instant and problem.transfer is None,
        fed=read_only(fed),
        amounts=read_only(amounts),
        **reached._asdict(),
    )


def _bound(q: Callable[[Array], Array], u: Array) -> Array:
    """What the solid at u can give up of each component."""
    bound = q(u)
    for i in range(u.shape[1]):  # q(0) need not be 0
        without = q(np.where(np.arange(u.shape[1]) == i, 0, u))[:, i]
        bound[:, i] = np.where(np.abs(without) <= 1e3 * np.abs(bound[:, i]), bound[:, i] - without, 0)
    return bound
