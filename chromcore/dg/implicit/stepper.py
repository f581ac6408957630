"""Rodas4, the L-stable Rosenbrock method of order 4 in Hairer and Wanner's Solving ODEs II.

Stage s solves (g - J) k_s = f(t + time_s dt, y + sum(a_sj k_j)) + sum(c_sj k_j) / dt + trend_s dt f_t, with
g = 1 / (gamma dt). The last k completes the step, and is also the estimate of its error.

What an implicit step costs, in the operations by which explicit steps are counted.

Rosenbrock steps with an embedded error estimate and dense output, compiled. rodas.py has the formula.

The state of a DG run with Rosenbrock steps (the method of lines), laid out for its kernel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array
from ...binding.kinetics import Kinetics
from ...compiler.jit import inline_kernel, kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import lane, larger, load, mask_abs_greater, spread, store
from ...model.inlet import Feed
from ...model.setup import Setup
from ...stepping.driver import Record
from ...stepping.failures import breakdown, check_size
from ...stepping.method import Method, Request
from ...stepping.steppers import advance_clock, clip_step_to_inlet_piece, feed_at, feed_rate, record_outlet
from ..mesh import Mesh
from ..output import ElementSteps, SmoothSolution
from .axial import Axial, add_transport, build_axial_operator, factor_axial, solve_axial
from .binding import add_rates, linearise, site_concentrations
from .stationary import (
    Stationary,
    add_exchange,
    build_stationary_phase,
    concentrations,
    condense,
    eliminate,
    expand,
    shells_in_use,
)

STAGES, GAMMA = 6, 0.25
TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
TRENDS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
A = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 0],
        [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1],
    ]
)
C = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)
#: Dense output: at the fraction theta of a step, y is its chord plus theta (1 - theta) sum((row 0 + theta row 1) k).
DENSE = np.array(
    [
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
    ]
)


def cost_per_step(setup: Setup, elements: int, nodes: int, shells: int, kinetics: Kinetics | None = None) -> float:
    m, states = setup.components, kinetics.states if kinetics else 0
    if kinetics:
        at_site = 7 * kinetics.rates.operations + kinetics.jacobian.operations
    else:
        at_site = 14 * setup.binding.inverse_kernel.operations + 3 * setup.binding.speed_kernel.operations
    at_site += 400 * m * (1 + states) + _dense_system(states * m)
    at_node = max(shells, 1) * at_site + _dense_system(shells * m)
    return 2 * -(-elements // LANES) * LANES * (nodes * at_node + _dense_system(nodes * m) + 2000 * m)


def _dense_system(size: int) -> int:
    """One factorisation, and a solve for each stage."""
    return 3 * size**3 + 60 * size**2


_SAMPLES = 4  # of the outlet in each step
_MOST_REJECTIONS = 60
# Near saturation a tiny error in the total is a large one in c. Past this share of c, the Jacobian would mislead.
_LOCAL_BOUND = 0.3
#: A replayed step may err by this many times the allowance. With no margin, a step that was only just accepted
#: could be rejected in the replay, and the outlet would jump.
_REPLAY_MARGIN = 3.0
IN, OUT = 0, 1


class Control(NamedTuple):
    velocity: float
    outlet: int  # its column
    first_step: float  # after a jump of the feed
    weights: Array  # (1, point): of the integral over the column
    masses: Array  # for each row, what a unit of it adds to that integral
    per_allowance: Array  # for each component, 1 over the error allowed in a step
    typical: Array


class State(NamedTuple):
    y: Array
    c: Array  # the concentrations at y
    trial: Array  # y at a stage
    trial_c: Array
    k: Array  # (stage, row)
    rate: Array
    z: Array
    passed: Array  # (in or out, component): the mass so far
    passed_k: Array  # (stage, in or out, component): its stages, so that the balance holds to rounding
    samples: Array  # the outlet's y within a step, and then its u


@inline_kernel
def _copy(source: Array, target: Array) -> None:
    for row in range(len(target)):
        for at in range(0, target.shape[1], LANES):
            store(target, row, at, load(source, row, at))


@inline_kernel
def _sum_of_lanes(lanes: Any) -> float:
    total = 0.0
    for k in range(LANES):
        total += lane(lanes, k)
    return total


@inline_kernel
def _stage(control: Control, axial: Axial, s: Stationary, state: State, feed: Feed, now: Any, stage: int) -> int:
    """Find k of this stage. Gives a point at which the isotherm failed, or -1."""
    y, rate, m, rows, dt = state.y, state.rate, len(s.volumes), len(state.y), now["dt"]
    g, per_dt, piece = 1 / (GAMMA * dt), 1 / dt, now["piece"]
    for row in range(rows):
        for at in range(0, y.shape[1], LANES):
            value, history = load(y, row, at), spread(0.0)
            for j in range(stage):
                k = load(state.k, j * rows + row, at)
                value, history = value + A[stage, j] * k, history + C[stage, j] * k
            store(state.trial, row, at, value)
            store(rate, row, at, history * per_dt)
    if stage > 0:
        failed = concentrations(s, state.trial, state.trial_c)
        if failed >= 0:
            return failed
    failed = add_rates(s.binding, state.trial_c[s.top :], rate[s.top :]) if s.binding.states else -1
    if failed >= 0:
        return failed
    add_exchange(s, state.trial, state.trial_c, rate)
    flows = state.passed_k[stage]
    for i in range(m):
        # f is linear in the feed, so the term in f_t only shifts it.
        inflow = feed_at(feed, piece, i, now["t"] + TIMES[stage] * dt)
        inflow += TRENDS[stage] * dt * feed_rate(feed, piece, i, now["t"])
        flows[IN, i] = control.velocity * inflow + add_transport(axial, state.trial_c, i, inflow, rate)
    if s.shells or s.binding.states:
        eliminate(s, g, rate)
    solve_axial(axial, rate, state.z)
    expand(s, state.z, state.k[stage * rows :])
    for i in range(m):
        flows[IN, i] += axial.faces[m + i, 0]
        flows[OUT, i] = control.velocity * (state.trial_c[i, control.outlet] + state.z[i, control.outlet])
        for side in range(2):
            for j in range(stage):
                flows[side, i] += C[stage, j] * per_dt * state.passed_k[j, side, i]
            flows[side, i] /= g
    return -1


@inline_kernel
def _finish(control: Control, s: Stationary, state: State) -> float:
    """Complete `trial`, and give the step's error over the allowance."""
    m, rows, worst = len(s.volumes), len(state.y), 1e-10
    for i in range(m):
        error = spread(0.0)
        for row in range(i, rows, m):
            for at in range(0, state.y.shape[1], LANES):
                k = load(state.k, (STAGES - 1) * rows + row, at)
                store(state.trial, row, at, (load(state.trial, row, at) + k + 1e-150) - 1e-150)  # no slow denormals
                error = error + control.masses[row] * load(control.weights, 0, at) * larger(k, 0.0 - k)
        size = _sum_of_lanes(error) * control.per_allowance[i]
        worst = max(worst, size) if size < np.inf else np.inf
    return worst


@inline_kernel
def _attempt(control: Control, axial: Axial, s: Stationary, state: State, feed: Feed, now: Any, limit: float) -> Any:
    """One step into `trial`. Gives its error over the allowance, which `limit` bounds, and a failed point or -1."""
    _copy(state.c, state.trial_c)
    condense(s, 1 / (GAMMA * now["dt"]))
    factor_axial(axial, s.capacity)
    for stage in range(STAGES):
        failed = _stage(control, axial, s, state, feed, now, stage)
        if failed >= 0:
            return np.inf, failed
    error = _finish(control, s, state)
    if error > limit:
        return error, -1
    _copy(state.trial_c, state.rate)  # the last stage is the embedded solution
    failed = concentrations(s, state.trial, state.trial_c)
    return (np.inf if failed >= 0 or _strays(control, s, state, state.rate, limit) else error), failed


@inline_kernel
def _strays(control: Control, s: Stationary, state: State, embedded: Array, limit: float) -> bool:
    """Whether a concentration differs from the embedded solution's by more than `limit` times the local bound."""
    m, bits = len(s.volumes), 0
    for row in range(len(embedded)):
        if row < s.top or (row - s.top) % s.binding.rows < m:
            for at in range(0, embedded.shape[1], LANES):
                size = limit * larger(load(state.c, row, at), spread(control.typical[row % m]))
                bits |= mask_abs_greater((load(state.trial_c, row, at) - load(embedded, row, at)) / size, _LOCAL_BOUND)
    return bits != 0


@inline_kernel
def _sample_outlet(control: Control, s: Stationary, state: State, now: Any, record: Array) -> None:
    """Record the outlet within the step that `trial` ends."""
    m, rows, at = len(s.volumes), len(state.y), control.outlet
    y, u = state.samples[: s.binding.rows], state.samples[s.binding.rows :]
    for i in range(m if s.shells else s.binding.rows):
        constant, linear = 0.0, 0.0
        for j in range(STAGES - 1):
            constant += DENSE[0, j] * state.k[j * rows + i, at]
            linear += DENSE[1, j] * state.k[j * rows + i, at]
        for n in range(1, _SAMPLES):
            theta = n / _SAMPLES
            chord = (1 - theta) * state.y[i, at] + theta * state.trial[i, at]
            y[i, n - 1] = chord + theta * (1 - theta) * (constant + theta * linear)
            u[i, n - 1] = y[i, n - 1] if s.shells else state.c[i, at]
    if not s.shells and site_concentrations(s.binding, y, u, _SAMPLES - 1) >= 0:
        return
    if now["dt"] > 1e-9 * now["t"]:
        for n in range(1, _SAMPLES):
            record[now["rows"], 0] = now["t"] + now["dt"] * n / _SAMPLES
            for i in range(m):
                record[now["rows"], 1 + i] = u[i, n - 1]
            now["rows"] += 1


@inline_kernel
def _accept(s: Stationary, state: State) -> None:
    _copy(state.trial, state.y)
    _copy(state.trial_c, state.c)
    m = len(s.volumes)
    for i in range(m):
        for side in range(2):
            change = state.passed_k[STAGES - 1, side, i]
            for j in range(STAGES - 1):
                change += A[STAGES - 1, j] * state.passed_k[j, side, i]
            state.passed[side, i] += change


@kernel
def advance(
    control: Control,
    axial: Axial,
    s: Stationary,
    state: State,
    feed: Feed,
    clock: Any,
    record: Array,
    step_ends: Array,
    stop: int,
    work: float,
) -> int:
    """See `AdaptiveSteps.steps`; the work is the number of attempts. Gives the point at which the run failed, or -1.

    The end of each step is written to `step_ends`. Where that array already holds a time, the step goes there in
    place of choosing its own length. So a fit replays an earlier run's steps, and gets an outlet that is smooth in
    the parameters. The first rejected step ends the replay.
    """
    now, m = clock[0], len(s.volumes)
    while not record_outlet(now, record, state.c[:m], control.outlet, stop, work):
        if now["rows"] + _SAMPLES > len(record):
            break
        piece, t = now["piece"], now["t"]
        for i in range(m):
            if t == 0 or (t == feed.times[piece] and feed.first[piece, i] != feed.last[piece - 1, i]):
                now["wanted"] = max(control.first_step, 1e-13 * t)
        linearise(s.binding, state.c[s.top :])
        rejections, left = 0, feed.times[piece + 1] - t
        while True:
            # Two even steps to a corner are better than a long one and a sliver.
            wanted = now["wanted"]
            clip_step_to_inlet_piece(now, feed, 2 * left if left < 1.05 * wanted else min(wanted, left / 2))
            replayed = step_ends[now["steps"]] > t
            if replayed:
                now["dt"] = min(step_ends[now["steps"]] - t, left)
            limit = _REPLAY_MARGIN if replayed else 1.0
            error, failed = _attempt(control, axial, s, state, feed, now, limit)
            now["work"] += 1
            growth = min(max(0.85 * error**-0.25, 0.2), 1.0 if rejections else 5.0)
            if error <= limit:
                now["wanted"] = max(growth * now["dt"], wanted if growth > 1 else 0.0)
                break
            now["wanted"], rejections = growth * now["dt"], rejections + 1
            for later in range(now["steps"], len(step_ends) if replayed else 0):
                step_ends[later] = 0
            if rejections > _MOST_REJECTIONS or now["wanted"] < 1e-15 * t:
                return max(failed, 0)
        _sample_outlet(control, s, state, now, record)
        _accept(s, state)
        if not advance_clock(now, feed):
            return 0
        step_ends[now["steps"] - 1] = now["t"]
    return -1


class ImplicitSteps(ElementSteps):
    def __init__(
        self, method: Method, setup: Setup, mesh: Mesh, shells: int, time_tol: float, request: Request
    ) -> None:
        m, nodes, n = setup.components, mesh.element.degree + 1, mesh.count
        shells, points = shells_in_use(setup, shells), -(-n // LANES) * LANES * nodes
        trace = 0.01 * time_tol * np.minimum(setup.areas / setup.t_end, setup.typical)
        self.kinetics = setup.transfer.kinetics(setup.binding, trace)
        states = self.kinetics.states if self.kinetics else 0
        matrices = (nodes + shells**2 + max(shells, 1) * (1 + states) * states) * m // 2
        check_size(method, setup, points, 0, matrices + len(request.profiles))
        super().__init__(setup, mesh, request)
        self.method, self.cost = method, cost_per_step(setup, n, nodes, shells, self.kinetics)
        self.axial = build_axial_operator(setup, mesh)
        stationary = self.stationary = build_stationary_phase(setup, self.kinetics, shells, points, 1e-3 * time_tol)

        site = np.vstack([np.ones(m), *[setup.binding.phase_ratio] * states])
        masses = np.append(np.ones(stationary.top), stationary.volumes.T[:, None] * site)
        weights = np.zeros((points // nodes, nodes))
        weights[:n] = np.outer(mesh.widths, mesh.element.weights)
        amounts = np.where(setup.amounts > 0, setup.amounts, setup.typical * setup.length)
        self.control = Control(
            velocity=setup.velocity,
            outlet=points - LANES + (n - 1) % LANES,
            first_step=0.03 * mesh.widths[0] / setup.velocity,
            weights=weights.reshape(-1, LANES, nodes).transpose(0, 2, 1).reshape(1, -1),
            masses=masses,
            per_allowance=1 / (time_tol * amounts),
            typical=setup.typical,
        )
        rows, self.passed = len(masses), np.zeros((2, m))
        y, c, trial, trial_c, rate = padded(5 * rows, points).reshape(5, rows, points)
        k, z, samples = padded(STAGES * rows, points), padded(m, points), padded(2 * site.size, LANES)
        self.state = State(y, c, trial, trial_c, k, rate, z, self.passed, np.zeros((STAGES, 2, m)), samples)
        self.step_ends = np.interp(request.step_plan, np.arange(len(self.feed.times)), self.feed.times)
        self._fill()
        self.initial_totals = self.totals()

    def _fill(self) -> None:
        """The initial state, with the stationary phase at rest."""
        y, c, top, binding = self.state.y, self.state.c, self.stationary.top, self.setup.binding

        def projected(quantity: Callable[[Array], Array]) -> Array:
            return self.mesh.to_rows(self.mesh.project(self.setup, quantity))

        u = projected(lambda u: u)
        if self.kinetics:
            q = projected(self.kinetics.rest)
            total = u + binding.phase_ratio[:, None] * q.reshape(-1, *u.shape).sum(axis=0)
            site_y, site_c = np.vstack([total, q]), np.vstack([u, q])
        else:
            site_y = projected(binding.w)
            site_c = binding.u(site_y.T).T
        y[:top] = c[:top] = u[:top]
        y[top:], c[top:] = (np.tile(rows, (self.stationary.volumes.shape[1], 1)) for rows in (site_y, site_c))

    def steps(self, record: Array, stop: int, work: float) -> None:
        if len(self.step_ends) < self.now["steps"] + len(record):
            self.step_ends = np.append(self.step_ends, np.zeros(len(self.step_ends) + len(record)))
        scheme = self.control, self.axial, self.stationary, self.state
        point = advance(*scheme, self.feed, self.clock, record, self.step_ends, stop, work)
        if point >= 0:
            x, u = self.mesh.place_of(point), self.state.c[: self.setup.components, point]
            raise breakdown(self.method, self.setup, self.now["t"], x, u, "Take more elements")

    def solution(self, record: Record) -> SmoothSolution:
        """Build the solution, and note where each step ended. Counted in pieces of the feed, the ends move with it."""
        solution, corners = super().solution(record), self.feed.times
        solution.step_plan = np.interp(self.step_ends[: solution.steps], corners, np.arange(len(corners)))
        return solution

    def liquid(self) -> Array:
        return self.mesh.from_rows(self.state.c[: self.setup.components])

    def totals(self) -> Array:
        y, top, volumes = self.state.y, self.stationary.top, self.stationary.volumes
        sites = y[top:].reshape(volumes.shape[1], -1, y.shape[1])[:, : len(volumes)]
        return self.mesh.from_rows(np.einsum("is,sip->ip", volumes, sites) + (y[:top] if top else 0))
