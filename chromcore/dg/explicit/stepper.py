"""Ketcheson's strong-stability-preserving Runge-Kutta method SSP(10,4) on the active set, at its local CFL limit.

The state of a Runge-Kutta DG run (the method of lines), laid out for its kernel.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array
from ...binding.equilibrium import Equilibrium
from ...compiler.jit import inline_kernel, kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import lane, larger, load, spread, store
from ...model.inlet import Feed
from ...model.setup import Setup
from ...stepping.failures import breakdown, check_size
from ...stepping.method import Method, Request
from ...stepping.steppers import advance_clock, clip_step_to_inlet_piece, feed_at, record_outlet
from ..mesh import Mesh
from ..output import ElementSteps
from .operator import Operator, Stencil, euler
from .shortcuts import (
    STALE,
    ActiveSet,
    Ramps,
    Subsets,
    active_set,
    delay_at,
    find_runs,
    find_segments,
    find_speeds,
    find_u,
    no_subsets,
    ramp_at,
    split_feed,
    turn_corner,
    update_masks,
    with_subset,
)

# Ketcheson's SSP(10, 4), SIAM J. Sci. Comput. 30 (2008) 2113: ten Euler stages of dt / 6, at these times; and the end.
_STAGE_TIMES = (0.0, 1 / 6, 2 / 6, 3 / 6, 4 / 6, 2 / 6, 3 / 6, 4 / 6, 5 / 6, 1.0, 1.0)
_GROWTH = 1.5  # of the step. Below 2, the outlet's interpolation in a long step never reaches back to a band.
STENCIL_COST = 30  # operations for one stage of one grid value


class Control(NamedTuple):
    dirichlet: bool
    outlet: int  # its column
    local: bool  # whether only what is present sets the step
    unit_steps: Array  # for each level, the stable step for a wave at the full velocity
    longest: Array  # step in each piece of the feed


class State(NamedTuple):
    """After the blocks, each row ends in one vector of the feed's states."""

    u: Array
    w: Array
    saved: Array  # the Runge-Kutta scheme's second register; between steps, room for the wave speeds
    passed: Array  # (in or out, component): the mass during this call
    leaving: Array  # (component, 1): u at the outlet


@inline_kernel
def _largest(values: Array, start: int, stop: int) -> float:
    lanes, largest = spread(0.0), 0.0
    for at in range(start, stop, LANES):
        lanes = larger(load(values, 0, at), lanes)
    for k in range(LANES):
        largest = max(lane(lanes, k), largest)
    return largest


@inline_kernel
def _stable_step(c: Control, size: int, state: State, a: ActiveSet, sets: Subsets, ramps: Ramps, now: Any) -> Any:
    """The step, which is infinite if nothing is active; and a point at which the model is ill posed, or -1."""
    u, widest, step = state.u, len(c.unit_steps) - 1, np.inf
    for i in ramps.components:
        if a.counts[i]:
            step = min(step, c.unit_steps[min(a.runs[i, 0, 0], widest)])
    for n in range(len(sets.segments)):
        first, last, index = sets.segments[n, 0], sets.segments[n, 1], sets.segments[n, 2]
        if first < 0:
            break
        failed = find_speeds(sets, index, ramps, u, state.saved, now["t"], first * size, last * size)
        if failed >= 0:
            return 0.0, failed
        for block in range(first, min(last, widest)):
            step = min(step, c.unit_steps[block] / _largest(state.saved, block * size, (block + 1) * size))
        if last > widest:
            step = min(step, c.unit_steps[widest] / _largest(state.saved, max(first, widest) * size, last * size))
        if n == 0 and (first == 0 or not c.local):  # the feed may bring faster waves
            find_speeds(sets, index, ramps, u, state.saved, now["t"], u.shape[1] - LANES, u.shape[1])
            step = min(step, c.unit_steps[min(first, widest)] / _largest(state.saved, u.shape[1] - LANES, u.shape[1]))
        now["work"] += 11 * (last - first) * size * sets.known[index]["inverse_cost"]
    return step, -1


@inline_kernel
def _stage(s: Operator, c: Control, state: State, a: ActiveSet, i: int, stage: int, carried: float, dt: float) -> None:
    """For one component, whose feed is `carried` from run to run."""
    u, w, saved, size = state.u, state.w, state.saved, (len(s.degree) + 1) * LANES
    entering, last = s.velocity * carried, 0
    for run in range(a.counts[i]):
        start, last = a.runs[i, run, 0] * size, a.runs[i, run, 1]
        for at in range(start, last * size if stage == 0 else 0, LANES):
            store(saved, i, at, (load(w, i, at) + 1e-200) - 1e-200)  # no slow denormal numbers
        flux, carried = euler(s, u, w, a.coupled, i, a.runs[i, run], carried, dt / 6)
        entering = entering if run else flux
        for at in range(start, last * size if stage == 4 or stage == 9 else 0, LANES):
            old = load(saved, i, at)
            change = load(w, i, at) - old
            store(w, i, at, old + (0.4 if stage == 4 else 0.6) * change)
            store(saved, i, at, old + 0.9 * change)
    state.passed[0, i] += entering * (dt / 10)
    state.passed[1, i] += s.velocity * (u[i, c.outlet] if last == len(a.masks) else carried) * (dt / 10)


@inline_kernel
def _step(
    s: Operator, c: Control, state: State, a: ActiveSet, sets: Subsets, ramps: Ramps, feed: Feed, now: Any
) -> int:
    """Gives a point at which u(w) failed, or -1."""
    u, w, size, t, dt = state.u, state.w, (len(s.degree) + 1) * LANES, now["t"], now["dt"]
    for stage in range(10):
        for i in range(len(u)):
            _stage(s, c, state, a, i, stage, feed_at(feed, now["piece"], i, t + _STAGE_TIMES[stage] * dt), dt)
        for i in ramps.components:
            for run in range(a.counts[i]):
                for at in range(a.runs[i, run, 0] * size, a.runs[i, run, 1] * size, LANES):
                    store(u, i, at, load(w, i, at))
        for n in range(len(sets.segments)):
            first, last, index = sets.segments[n, 0], sets.segments[n, 1], sets.segments[n, 2]
            if first < 0:
                break
            failed = find_u(sets, index, ramps, w, u, t + _STAGE_TIMES[stage + 1] * dt, first * size, last * size)
            if failed >= 0:
                return failed
    for i in range(len(u)):
        now["work"] += STENCIL_COST * (400 + len(a.masks))
        for run in range(a.counts[i]):
            now["work"] += STENCIL_COST * 10 * size * (a.runs[i, run, 1] - a.runs[i, run, 0])
    return -1


@inline_kernel
def _start_piece(state: State, a: ActiveSet, ramps: Ramps, feed: Feed, now: Any) -> None:
    piece, t, probe = now["piece"], now["t"], state.u.shape[1] - LANES
    changed = turn_corner(ramps, piece, t, state.u, state.w)
    for block in range(len(a.masks) if changed else 0):
        a.masks[block] |= changed | STALE
    for i in range(len(state.u)):
        if piece == 0 or feed.first[piece, i] != feed.last[piece - 1, i] or changed >> i & 1:
            now["courant"] = 0.1  # a jump: short steps first
        for k in range(LANES):
            state.u[i, probe + k] = feed_at(feed, piece, i, t + (feed.times[piece + 1] - t) * k / (LANES - 1))


@kernel
def advance(
    s: Operator,
    c: Control,
    state: State,
    a: ActiveSet,
    sets: Subsets,
    ramps: Ramps,
    feed: Feed,
    clock: Any,
    record: Array,
    stop: int,
    work: float,
) -> tuple[int, int]:
    """See `AdaptiveSteps.steps`. Gives the point at which the run failed or -1, and a set that `sets` lacks or 0."""
    now, m, size = clock[0], len(state.u), (len(s.degree) + 1) * LANES
    solutes = (1 << m) - 1 - ramps.mask
    while True:
        for i in range(m):
            state.leaving[i, 0] = state.u[i, c.outlet]
        for k, i in enumerate(ramps.components):
            state.leaving[i, 0] += lane(ramp_at(ramps, k, now["t"], c.outlet), 0)
        if record_outlet(now, record, state.leaving, 0, stop, work):
            return -1, 0
        if now["t"] == feed.times[now["piece"]]:
            _start_piece(state, a, ramps, feed, now)
        driven = 0
        for rate in ramps.line[1]:
            driven |= solutes if rate else 0
        if update_masks(a, state.u, state.w, size, feed, now, driven):
            find_runs(a, c.dirichlet)
            unknown = find_segments(sets, a.masks, solutes)
            if unknown:
                a.masks[0] |= STALE
                return -1, unknown
        stable, failed = _stable_step(c, size, state, a, sets, ramps, now)
        wanted = now["courant"] * stable
        if c.local or stable == np.inf:
            wanted = min(wanted, max(_GROWTH * now["wanted"], 1e-14 * now["t"]), c.longest[now["piece"]])
        now["wanted"] = wanted
        now["courant"] = min(now["courant"] + 0.5 * clip_step_to_inlet_piece(now, feed, wanted) / stable, 1.0)
        if failed < 0:
            failed = _step(s, c, state, a, sets, ramps, feed, now)
        if failed >= 0 or not advance_clock(now, feed):
            return max(failed, 0), 0


def unit_step(setup: Setup, stencil: Stencil, h: float, elements: int) -> float:
    """The step for a wave at the full velocity."""
    stable = min(stencil.stable_step(setup.velocity / h, d / h**2) for d in set(setup.dispersion.tolist()))
    if not stencil.recovers:
        return stable
    if elements == 1 or elements % LANES == LANES - 1:
        stable *= 0.6  # an element with no neighbour is stiffer, even if it only fills the last lane
    # Where no front steepens, steps at the limit would err tens of times more than the grid.
    return min(stable, (0.65 + 3 * (setup.speed_ratio - 1)) * stencil.courant * h / setup.velocity)


class ExplicitSteps(ElementSteps):
    cost = 1

    def __init__(
        self, method: Method, setup: Setup, mesh: Mesh, stencil: Stencil, inner_tol: float, request: Request
    ) -> None:
        m, nodes = setup.components, mesh.element.degree + 1
        self.method, self.inner_tol, widths = method, inner_tol, np.array(sorted(set(mesh.widths[::LANES].tolist())))
        unit_steps = np.array([unit_step(setup, stencil, h, mesh.count) for h in widths])
        one_passage = min(setup.t_end, setup.length / setup.velocity) / unit_steps[-1]
        check_size(method, setup, mesh.count * nodes, one_passage, 1 + len(request.profiles))
        super().__init__(setup, mesh, request)
        self.operator, blocks = _operator(setup, stencil, widths), -(-mesh.count // LANES)
        self.points = blocks * nodes * LANES

        self.unbound = setup.equilibrium.unbound if inner_tol else ()
        longest = np.maximum(np.diff(self.feed.times) / 4, unit_steps[-1])  # enough steps to interpolate in each piece
        self.ramps = self._split_off_ramps(longest)
        outlet = self.points - LANES + (mesh.count - 1) % LANES
        self.control = Control(setup.dirichlet, outlet, inner_tol > 0, unit_steps, longest)
        self.active = active_set(*_thresholds(setup, inner_tol, self.unbound), mesh.count)
        self.subsets = no_subsets(m, blocks, self.points + LANES)
        self._isotherms: list[Equilibrium] = []
        self._add_subset(sum(1 << i for i in range(m) if i not in self.unbound))

        u, w, saved = padded(3 * m, self.points + LANES).reshape(3, m, -1)
        self.state, self.passed = State(u, w, saved, np.zeros((2, m)), np.zeros((m, 1))), np.zeros((2, m))
        if not setup.uniform_start:
            w[:, :-LANES] = mesh.to_rows(mesh.project(setup, setup.equilibrium.w))
            u[:, :-LANES] = setup.equilibrium.u(w[:, :-LANES].T).T
        else:
            u[:], w[:] = setup.start[0, :, None], setup.start_w[0, :, None]
        self.now["wanted"], self.initial_totals = unit_steps[-1], self.totals()
        self._count_ramps_as_passed()

    def _split_off_ramps(self, longest: Array) -> Ramps:
        """Leaves the transients' feed in `feed`, and shortens the `longest` steps under a gradient."""
        setup, mesh, unbound = self.setup, self.mesh, list(self.unbound)
        lines, delays = np.zeros((len(longest), 2, 0)), padded(len(unbound), self.points + 2 * LANES)
        if unbound:
            lines, self.feed = split_feed(setup, self.feed, unbound)
            delays[:, : self.points] = mesh.to_rows(np.stack([delay_at(setup, i, mesh.nodes) for i in unbound], axis=2))
            # A step may change the retention by a tenth, which the stability limit's margin bears; less on fine grids.
            change = np.abs(lines[:, 1]) @ [_sensitivity(setup, i) for i in unbound]
            np.minimum(longest, 4 / max(mesh.count, 40) / np.maximum(change, 1e-300), out=longest)
        return Ramps(
            np.array(unbound, np.int64), sum(1 << i for i in unbound), delays, lines, np.zeros(lines.shape[1:])
        )

    def _count_ramps_as_passed(self) -> None:
        """Their whole flow up to t_end, which is when the driver asks for it."""
        if self.unbound:
            times, ramps = self.feed.times[:, None], self.ramps
            spans, (levels, rates) = np.diff(times, axis=0), ramps.lines.transpose(1, 0, 2)
            leaving = levels + rates * (times[:-1] + spans / 2 - ramps.delays[:, self.control.outlet])
            self.passed[:, ramps.components] = self.setup.velocity * (leaving * spans).sum(axis=0)
            self.passed[0, ramps.components] += self.setup.length * (rates * spans).sum(axis=0)

    def _add_subset(self, mask: int) -> None:
        if mask:
            self.subsets, part = with_subset(self.subsets, self.setup.equilibrium, mask, self.unbound, self.inner_tol)
            self._isotherms.append(part)

    def steps(self, record: Array, stop: int, work: float) -> None:
        while True:
            scheme = self.operator, self.control, self.state, self.active, self.subsets, self.ramps
            point, unknown = advance(*scheme, self.feed, self.clock, record, stop, work)
            if not unknown:
                break
            self._add_subset(unknown)
        if point >= 0:
            x, u = self.mesh.place_of(point), self._with_ramps(self.state.u)[:, point]
            raise breakdown(self.method, self.setup, self.now["t"], x, u, "Take more elements")
        self.passed += self.state.passed  # short sums lose less to rounding
        self.state.passed[:] = 0

    def _with_ramps(self, rows: Array) -> Array:
        rows = rows[:, : self.points]
        if self.unbound:
            rows, (level, rate) = rows.copy(), self.ramps.line[:, :, None]
            rows[self.ramps.components] += level + rate * (self.now["t"] - self.ramps.delays[:, : self.points])
        return rows

    def liquid(self) -> Array:
        return self.mesh.from_rows(self._with_ramps(self.state.u))

    def totals(self) -> Array:
        return self.mesh.from_rows(self._with_ramps(self.state.w))


def _operator(setup: Setup, stencil: Stencil, widths: Array) -> Operator:
    h, diffusion = widths[:, None, None, None], setup.dispersion / widths[:, None]
    matrix = (setup.velocity * stencil.advection + stencil.faces + diffusion[..., None, None] * stencil.diffusion) / h
    wider_left, wider_right = stencil.face_weights(widths[1] / widths[0]) if len(widths) > 1 else stencil.even
    return Operator(
        degree=(0,) * stencil.element.degree,
        matrix=matrix.reshape(-1, matrix.shape[-1]),
        left=stencil.even[0] if stencil.recovers else None,
        right=stencil.even[1],
        inlet=stencil.inlet,
        wider_left=wider_left,
        wider_right=wider_right - stencil.even[1],
        diffusion=diffusion,
        velocity=setup.velocity,
    )


def _thresholds(setup: Setup, inner_tol: float, unbound: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """For the active set. What they leave behind in the column, or let pass, is a tenth of `inner_tol` at most."""
    # The range counts too, so that a small pulse on a plateau is not frozen in.
    level = np.minimum(setup.areas / setup.t_end, setup.typical - setup.equilibrium.lowest)
    rounding = 1e-14 * setup.typical
    if not inner_tol:
        return -setup.typical, -setup.typical, np.maximum(1e-11 * level, rounding)
    share = np.full(setup.components, 0.1 * inner_tol)
    share[list(unbound)] *= 1e-3  # an error in a solvent's level shifts narrow bands by many times as much
    least_u, least_w = np.maximum(share * level, rounding), np.maximum(share * setup.amounts / setup.length, rounding)
    return least_u, least_w, np.maximum(0.1 * share * level, rounding)


def _sensitivity(setup: Setup, i: int) -> float:
    """The steepest change of the logarithm of a solute's retention with this component."""
    isotherm = setup.equilibrium
    u = np.tile(isotherm.lowest + 1e-6 * isotherm.typical, (33, 1))
    u[:, i] = np.linspace(isotherm.lowest[i], isotherm.typical[i], 33)
    without = np.where(np.isin(np.arange(setup.components), isotherm.unbound), u, isotherm.lowest)
    retention = np.abs(isotherm.w(u) - isotherm.w(without)) + 1e-300
    return float(np.abs(np.diff(np.log(retention), axis=0)).max() / max(u[1, i] - u[0, i], 1e-300))
