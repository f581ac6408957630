"""The time steps of the explicit DG engine.

The method is Ketcheson's strong-stability-preserving Runge-Kutta method of fourth order, SSP(10, 4) (SIAM J. Sci.
Comput. 30 (2008) 2113). A step consists of ten forward Euler stages of dt / 6, and its length follows the
stability limit. `ExplicitSteps` prepares the arrays, and the compiled function `explicit_steps` steps them.

First read the top of operator.py, which defines a block and a lane, and that of shortcuts.py, which defines a ramp, a
transient, a segment and `size`. Three more terms occur here. A *mask* is a set of components. A *run* of blocks is an
unbroken row of the blocks in which one component is active. The first blocks of a graded mesh widen one by one, and
each width is a *level*. So block b has the level b, or the last level if there are fewer.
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
from .operator import Operator, Stencil, euler_step
from .shortcuts import (
    STALE,
    ActiveSet,
    Ramps,
    Subsets,
    delay_at,
    find_runs,
    find_segments,
    find_speeds,
    find_u,
    new_active_set,
    no_subsets,
    ramp_at,
    split_feed,
    turn_corner,
    update_masks,
    with_subset,
)

#: The times of the ten stages as fractions of the step, followed by the step's end.
_STAGE_TIMES = (0.0, 1 / 6, 2 / 6, 3 / 6, 4 / 6, 2 / 6, 3 / 6, 4 / 6, 5 / 6, 1.0, 1.0)
#: A step is at most this many times the last. The outlet is interpolated through neighbouring steps, so if steps
#: doubled, a band that has passed could distort the flat line after it.
_STEP_GROWTH = 1.5
#: Roughly the operations for one stage of one grid value, without the isotherm.
STENCIL_COST = 30


class Control(NamedTuple):
    """The settings that decide the time steps of one simulation."""

    dirichlet: bool
    outlet: int  # the index of the outlet within a row
    shortcuts: bool  # whether only the components that are present set the step
    unit_steps: Array  # for each level of the mesh, the stable step for a wave at the full velocity
    longest: Array  # the longest step allowed in each piece of the feed


class State(NamedTuple):
    """The arrays that change with time. Each row of u ends in eight extra points, which sample the present feed."""

    u: Array
    w: Array
    saved: Array  # the Runge-Kutta scheme's second register; between steps, it holds the wave speeds
    passed: Array  # the mass that has entered (row 0) and left (row 1) during this call
    leaving: Array  # (component, 1): u at the outlet


@inline_kernel
def _largest(values: Array, start: int, stop: int) -> float:
    """Return the largest value in the first row, from `start` up to `stop`."""
    lanes, largest = spread(0.0), 0.0
    for at in range(start, stop, LANES):
        lanes = larger(load(values, 0, at), lanes)
    for k in range(LANES):
        largest = max(lane(lanes, k), largest)
    return largest


@inline_kernel
def _stable_step(
    control: Control, size: int, state: State, active: ActiveSet, sets: Subsets, ramps: Ramps, now: Any
) -> Any:
    """Return the longest stable step, and a point at which the model is ill posed or else -1.

    The step is infinite if nothing is active.
    """
    u, widest, step = state.u, len(control.unit_steps) - 1, np.inf
    for i in ramps.components:
        if active.counts[i]:
            step = min(step, control.unit_steps[min(active.runs[i, 0, 0], widest)])
    for n in range(len(sets.segments)):
        first, last, index = sets.segments[n, 0], sets.segments[n, 1], sets.segments[n, 2]
        if first < 0:
            break
        failed = find_speeds(sets, index, ramps, u, state.saved, now["t"], first * size, last * size)
        if failed >= 0:
            return 0.0, failed
        for block in range(first, min(last, widest)):
            step = min(step, control.unit_steps[block] / _largest(state.saved, block * size, (block + 1) * size))
        if last > widest:
            step = min(step, control.unit_steps[widest] / _largest(state.saved, max(first, widest) * size, last * size))
        if n == 0 and (first == 0 or not control.shortcuts):  # the feed may bring faster waves
            find_speeds(sets, index, ramps, u, state.saved, now["t"], u.shape[1] - LANES, u.shape[1])
            fastest = _largest(state.saved, u.shape[1] - LANES, u.shape[1])
            step = min(step, control.unit_steps[min(first, widest)] / fastest)
        # The isotherm is used once here, and once in each of the ten stages.
        now["work"] += 11 * (last - first) * size * sets.known[index]["inverse_cost"]
    return step, -1


@inline_kernel
def _stage(
    operator: Operator, control: Control, state: State, active: ActiveSet, i: int, stage: int, carried: float, dt: float
) -> None:
    """Take one of the ten stages for component i.

    `carried` is the concentration that flows into the next run of blocks. For the first run, it is the feed.
    """
    u, w, saved, size = state.u, state.w, state.saved, (len(operator.degree) + 1) * LANES
    entering, last = operator.velocity * carried, 0
    for run in range(active.counts[i]):
        start, last = active.runs[i, run, 0] * size, active.runs[i, run, 1]
        if stage == 0:
            for at in range(start, last * size, LANES):
                store(saved, i, at, (load(w, i, at) + 1e-200) - 1e-200)  # This rounds off slow denormal numbers.
        flux, carried = euler_step(operator, u, w, active.coupled, i, active.runs[i, run], carried, dt / 6)
        if run == 0:
            entering = flux
        if stage == 4 or stage == 9:  # After the fifth and the tenth stage, Ketcheson's method mixes its two registers.
            for at in range(start, last * size, LANES):
                old = load(saved, i, at)
                change = load(w, i, at) - old
                store(w, i, at, old + (0.4 if stage == 4 else 0.6) * change)
                store(saved, i, at, old + 0.9 * change)
    state.passed[0, i] += entering * (dt / 10)
    leaving = u[i, control.outlet] if last == len(active.masks) else carried
    state.passed[1, i] += operator.velocity * leaving * (dt / 10)


@inline_kernel
def _step(
    operator: Operator,
    control: Control,
    state: State,
    active: ActiveSet,
    sets: Subsets,
    ramps: Ramps,
    feed: Feed,
    now: Any,
) -> int:
    """Take one time step. Return a point at which u could not be found from w, or else -1."""
    u, w, size, t, dt = state.u, state.w, (len(operator.degree) + 1) * LANES, now["t"], now["dt"]
    for stage in range(10):
        for i in range(len(u)):
            fed = feed_at(feed, now["piece"], i, t + _STAGE_TIMES[stage] * dt)
            _stage(operator, control, state, active, i, stage, fed, dt)
        for i in ramps.components:
            for run in range(active.counts[i]):
                for at in range(active.runs[i, run, 0] * size, active.runs[i, run, 1] * size, LANES):
                    store(u, i, at, load(w, i, at))
        for n in range(len(sets.segments)):
            first, last, index = sets.segments[n, 0], sets.segments[n, 1], sets.segments[n, 2]
            if first < 0:
                break
            failed = find_u(sets, index, ramps, w, u, t + _STAGE_TIMES[stage + 1] * dt, first * size, last * size)
            if failed >= 0:
                return failed
    for i in range(len(u)):
        now["work"] += STENCIL_COST * (400 + len(active.masks))  # a rough figure for the bookkeeping
        for run in range(active.counts[i]):
            now["work"] += STENCIL_COST * 10 * size * (active.runs[i, run, 1] - active.runs[i, run, 0])
    return -1


@inline_kernel
def _start_piece(state: State, active: ActiveSet, ramps: Ramps, feed: Feed, now: Any) -> None:
    """Prepare for a new piece of the feed: switch the ramps, and sample the piece so that its waves limit the step."""
    piece, t, probe = now["piece"], now["t"], state.u.shape[1] - LANES
    changed = turn_corner(ramps, piece, t, state.u, state.w)
    if changed:
        for block in range(len(active.masks)):
            active.masks[block] |= changed | STALE
    for i in range(len(state.u)):
        if piece == 0 or feed.first[piece, i] != feed.last[piece - 1, i] or changed >> i & 1:
            now["courant"] = 0.1  # Start with short steps after a jump.
        for k in range(LANES):
            state.u[i, probe + k] = feed_at(feed, piece, i, t + (feed.times[piece + 1] - t) * k / (LANES - 1))


@kernel
def explicit_steps(
    operator: Operator,
    control: Control,
    state: State,
    active: ActiveSet,
    sets: Subsets,
    ramps: Ramps,
    feed: Feed,
    clock: Any,
    record: Array,
    stop: int,
    work: float,
) -> tuple[int, int]:
    """Take time steps, as `AdaptiveSteps.take_steps` describes.

    Return two numbers. The first is the point at which the run failed, or -1. The second is a set of solutes
    whose isotherm must be compiled before the run can go on, or 0.
    """
    now, m, size = clock[0], len(state.u), (len(operator.degree) + 1) * LANES
    solutes = (1 << m) - 1 - ramps.mask
    while True:
        for i in range(m):
            state.leaving[i, 0] = state.u[i, control.outlet]
        for k, i in enumerate(ramps.components):
            state.leaving[i, 0] += lane(ramp_at(ramps, k, now["t"], control.outlet), 0)
        if record_outlet(now, record, state.leaving, 0, stop, work):
            return -1, 0
        if now["t"] == feed.times[now["piece"]]:
            _start_piece(state, active, ramps, feed, now)
        driven = 0  # While a gradient runs, all solutes count as changing, even where their profile is flat.
        for rate in ramps.line[1]:
            driven |= solutes if rate else 0
        if update_masks(active, state.u, state.w, size, feed, now, driven):
            find_runs(active, control.dirichlet)
            unknown = find_segments(sets, active.masks, solutes)
            if unknown:
                active.masks[0] |= STALE
                return -1, unknown
        stable, failed = _stable_step(control, size, state, active, sets, ramps, now)
        wanted = now["courant"] * stable
        if control.shortcuts or stable == np.inf:
            wanted = min(wanted, max(_STEP_GROWTH * now["wanted"], 1e-14 * now["t"]), control.longest[now["piece"]])
        now["wanted"] = wanted
        dt = clip_step_to_inlet_piece(now, feed, wanted)
        now["courant"] = min(now["courant"] + 0.5 * dt / stable, 1.0)  # After a jump, each step grows by half.
        if failed < 0:
            failed = _step(operator, control, state, active, sets, ramps, feed, now)
        if failed >= 0 or not advance_clock(now, feed):
            return max(failed, 0), 0


def stable_unit_step(setup: Setup, stencil: Stencil, h: float, elements: int) -> float:
    """Return the time step on elements of width h, for a wave that moves at the full velocity."""
    stable = min(stencil.stable_step(setup.velocity / h, d / h**2) for d in set(setup.dispersion.tolist()))
    if not stencil.recovers:
        return stable
    if elements == 1 or elements % LANES == LANES - 1:
        stable *= 0.6  # an element with no neighbour is stiffer, even if it only fills the last lane
    # On a nearly linear isotherm, steps at the stability limit would err far more than the grid does, so shorten them.
    # The two factors were found by trial. They affect the speed of `tol=`, and not what it accepts.
    return min(stable, (0.65 + 3 * (setup.speed_ratio - 1)) * stencil.courant * h / setup.velocity)


class ExplicitSteps(ElementSteps):
    """The stepper of `DG` and `RecoveryDG`. It lays out the arrays for the kernel `explicit_steps`.

    `inner_tol` is the relative error that the shortcuts may make. With 0, they are not used.
    """

    cost = 1

    def __init__(
        self, method: Method, setup: Setup, mesh: Mesh, stencil: Stencil, inner_tol: float, request: Request
    ) -> None:
        m, nodes = setup.components, mesh.element.degree + 1
        self.method, self.inner_tol, widths = method, inner_tol, np.array(sorted(set(mesh.widths[::LANES].tolist())))
        unit_steps = np.array([stable_unit_step(setup, stencil, h, mesh.count) for h in widths])
        one_passage = min(setup.t_end, setup.length / setup.velocity) / unit_steps[-1]
        check_size(method, setup, mesh.count * nodes, one_passage, 1 + len(request.profiles))
        super().__init__(setup, mesh, request)
        self.operator, blocks = _build_operator(setup, stencil, widths), -(-mesh.count // LANES)
        self.points = blocks * nodes * LANES

        self.unbound = setup.equilibrium.unbound if inner_tol else ()
        longest = np.maximum(np.diff(self.feed.times) / 4, unit_steps[-1])  # enough steps to interpolate in each piece
        self.ramps = self._split_off_ramps(longest)
        outlet = self.points - LANES + (mesh.count - 1) % LANES
        self.control = Control(setup.dirichlet, outlet, inner_tol > 0, unit_steps, longest)
        self.active = new_active_set(*_thresholds(setup, inner_tol, self.unbound), mesh.count)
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
        """Build the ramps of the unbound components, and leave only their transients in `self.feed`.

        Under a gradient, also shorten the `longest` steps in place.
        """
        setup, mesh, unbound = self.setup, self.mesh, list(self.unbound)
        lines, delays = np.zeros((len(longest), 2, 0)), padded(len(unbound), self.points + 2 * LANES)
        if unbound:
            lines, self.feed = split_feed(setup, self.feed, unbound)
            delays[:, : self.points] = mesh.to_rows(np.stack([delay_at(setup, i, mesh.nodes) for i in unbound], axis=2))
            # In one step, the gradient may change a solute's retention by a tenth, which the stability limit's margin
            # can bear. On finer grids it may change by less.
            change = np.abs(lines[:, 1]) @ [_sensitivity(setup, i) for i in unbound]
            np.minimum(longest, 4 / max(mesh.count, 40) / np.maximum(change, 1e-300), out=longest)
        mask = sum(1 << i for i in unbound)
        return Ramps(np.array(unbound, np.int64), mask, delays, lines, np.zeros(lines.shape[1:]))

    def _count_ramps_as_passed(self) -> None:
        """Add the mass that the ramps carry in and out up to t_end, since the kernel counts only the transients."""
        if self.unbound:
            times, ramps = self.feed.times[:, None], self.ramps
            spans, (levels, rates) = np.diff(times, axis=0), ramps.lines.transpose(1, 0, 2)
            leaving = levels + rates * (times[:-1] + spans / 2 - ramps.delays[:, self.control.outlet])
            self.passed[:, ramps.components] = self.setup.velocity * (leaving * spans).sum(axis=0)
            self.passed[0, ramps.components] += self.setup.length * (rates * spans).sum(axis=0)

    def _add_subset(self, mask: int) -> None:
        """Compile the isotherm for this set of active solutes, and add it to the table."""
        if mask:
            self.subsets, part = with_subset(self.subsets, self.setup.equilibrium, mask, self.unbound, self.inner_tol)
            self._isotherms.append(part)

    def take_steps(self, record: Array, stop: int, work: float) -> None:
        """Call the kernel, and compile each set of solutes that it asks for."""
        while True:
            scheme = self.operator, self.control, self.state, self.active, self.subsets, self.ramps
            point, unknown = explicit_steps(*scheme, self.feed, self.clock, record, stop, work)
            if not unknown:
                break
            self._add_subset(unknown)
        if point >= 0:
            x, u = self.mesh.place_of(point), self._with_ramps(self.state.u)[:, point]
            raise breakdown(self.method, self.setup, self.now["t"], x, u, "Take more elements")
        self.passed += self.state.passed  # Adding up call by call loses less to rounding.
        self.state.passed[:] = 0

    def _with_ramps(self, rows: Array) -> Array:
        """Return u or w with the ramps' particular solutions added to the transients."""
        rows = rows[:, : self.points]
        if self.unbound:
            rows, (level, rate) = rows.copy(), self.ramps.line[:, :, None]
            rows[self.ramps.components] += level + rate * (self.now["t"] - self.ramps.delays[:, : self.points])
        return rows

    def liquid(self) -> Array:
        """Return the present u, with the axes (element, node, component)."""
        return self.mesh.from_rows(self._with_ramps(self.state.u))

    def totals(self) -> Array:
        """Return the present w, with the same axes."""
        return self.mesh.from_rows(self._with_ramps(self.state.w))


def _build_operator(setup: Setup, stencil: Stencil, widths: Array) -> Operator:
    """Scale the stencil's coefficients to the elements' widths, the velocity and each component's dispersion."""
    h, diffusion = widths[:, None, None, None], setup.dispersion / widths[:, None]
    matrix = (setup.velocity * stencil.advection + stencil.faces + diffusion[..., None, None] * stencil.diffusion) / h
    wider_left, wider_right = stencil.face_weights(widths[1] / widths[0]) if len(widths) > 1 else stencil.even_weights
    return Operator(
        degree=(0,) * stencil.element.degree,
        matrix=matrix.reshape(-1, matrix.shape[-1]),
        left=stencil.even_weights[0] if stencil.recovers else None,
        right=stencil.even_weights[1],
        inlet=stencil.inlet,
        wider_left=wider_left,
        wider_right=wider_right - stencil.even_weights[1],
        diffusion=diffusion,
        velocity=setup.velocity,
    )


def _thresholds(setup: Setup, inner_tol: float, unbound: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the active set's `least_u`, `least_w` and `least_change`.

    What they leave behind in the column, or let pass, is at most a tenth of `inner_tol`. Without `inner_tol`,
    every component counts as present everywhere.
    """
    # A component's range counts as well as its mean, so that a small pulse on a plateau is still stepped.
    level = np.minimum(setup.areas / setup.t_end, setup.typical - setup.equilibrium.lowest)
    rounding = 1e-14 * setup.typical
    if not inner_tol:
        return -setup.typical, -setup.typical, np.maximum(1e-11 * level, rounding)
    share = np.full(setup.components, 0.1 * inner_tol)
    share[list(unbound)] *= 1e-3  # an error in a solvent's level shifts narrow bands by many times as much
    least_u, least_w = np.maximum(share * level, rounding), np.maximum(share * setup.amounts / setup.length, rounding)
    return least_u, least_w, np.maximum(0.1 * share * level, rounding)


def _sensitivity(setup: Setup, i: int) -> float:
    """Return the steepest slope of the logarithm of any solute's retention against component i."""
    isotherm = setup.equilibrium
    u = np.tile(isotherm.lowest + 1e-6 * isotherm.typical, (33, 1))
    u[:, i] = np.linspace(isotherm.lowest[i], isotherm.typical[i], 33)
    without = np.where(np.isin(np.arange(setup.components), isotherm.unbound), u, isotherm.lowest)
    retention = np.abs(isotherm.w(u) - isotherm.w(without)) + 1e-300
    return float(np.abs(np.diff(np.log(retention), axis=0)).max() / max(u[1, i] - u[0, i], 1e-300))
