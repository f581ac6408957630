"""The time steps of `ImplicitDG`: Rodas4, with an embedded error estimate and dense output.

Rodas4 is the L-stable Rosenbrock method of order 4 in Hairer and Wanner, Solving Ordinary Differential Equations II. It
needs one Jacobian J and one factorisation for each step, and no Newton iteration. With g = 1 / (gamma dt), stage s
solves

    (g - J) k_s = f(t + time_s dt, y + sum(a_sj k_j)) + sum(c_sj k_j) / dt + trend_s dt f_t.

The last k completes the step, and is also the estimate of its error.

`ImplicitSteps` lays out the state, and the compiled loop `implicit_steps` steps it. Each linear system is first
reduced to the flowing liquid by stationary.py, and then solved along the column by axial.py.

The unknowns y are total concentrations, free plus bound, and c holds the free concentrations that belong to them. With
particles, the first `phase.top` rows are the flowing liquid. The rows after them belong to the stationary phase, shell
by shell. `phase` is always the `Stationary` of stationary.py, which describes these rows. There are m components.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array
from ...binding.kinetics import Kinetics, RateLawSteadyState, build_kinetics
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
from .stationary import (
    Stationary,
    add_exchange,
    add_rates,
    build_stationary_phase,
    concentrations,
    condense,
    eliminate,
    expand,
    grows_faster_than,
    linearise,
    shells_in_use,
    site_concentrations,
)

# The coefficients of Rodas4, named as in the formula above.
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
    """Estimate the operations in one attempted step, in the unit in which explicit steps are counted."""
    m, states = setup.components, kinetics.states if kinetics else 0
    if kinetics:
        at_site = 7 * kinetics.rates.operations + kinetics.jacobian.operations + kinetics.growth.operations
    else:
        at_site = 14 * setup.binding.inverse_kernel.operations + 3 * setup.binding.speed_kernel.operations
    at_site += 400 * m * (1 + states) + _dense_system(states * m)
    at_node = max(shells, 1) * at_site + _dense_system(shells * m)
    return 2 * -(-elements // LANES) * LANES * (nodes * at_node + _dense_system(nodes * m) + 2000 * m)


def _dense_system(size: int) -> int:
    """Count the operations to factor a dense system once, and to solve it at each stage."""
    return 3 * size**3 + 60 * size**2


_SAMPLES = 4  # of the outlet in each step
_MOST_REJECTIONS = 60  # in a row. By then the step has shrunk by many decades, and the run has failed.
#: The largest error of a concentration at any one point, as a fraction of it. Near saturation, a tiny error in the
#: total is a large one in c. The next step's Jacobian would then mislead, and the steps would collapse.
_LOCAL_BOUND = 0.3
#: A replayed step may err by this many times the allowance. With no margin, a step that was only just accepted
#: could be rejected in the replay, and the outlet would jump.
_REPLAY_MARGIN = 3.0
IN, OUT = 0, 1  # the rows of the mass that has passed the inlet and the outlet


class Control(NamedTuple):
    """What stays fixed during a run: the flow, and the weights of the error estimate."""

    velocity: float
    outlet: int  # the column of the state that holds the outlet
    first_step: float  # after a jump of the feed
    weights: Array  # the quadrature weights along the column, with the shape (1, points)
    masses: Array  # for each row of y, the mass that one unit of it stands for
    per_allowance: Array  # for each component, 1 over the error allowed in a step
    local_scales: Array  # for each row of c, the size below which its error is judged absolutely


class State(NamedTuple):
    """The arrays that a step works on. Those of the grid have a column for each point."""

    y: Array  # the unknowns; stationary.py describes their rows
    c: Array  # the concentrations at y
    trial: Array  # y at a stage
    trial_c: Array
    k: Array  # (stage, row)
    rate: Array  # the right side of a stage
    z: Array  # the change of u in a stage
    passed: Array  # (in or out, component): the mass so far
    passed_k: Array  # (stage, in or out, component): its stages, so that the balance holds to rounding
    samples: Array  # the outlet's y within a step, and then its u


@inline_kernel
def _copy(source: Array, target: Array) -> None:
    """Copy the rows of the source to the target."""
    for row in range(len(target)):
        for at in range(0, target.shape[1], LANES):
            store(target, row, at, load(source, row, at))


@inline_kernel
def _sum_of_lanes(lanes: Any) -> float:
    """Add the eight numbers of a vector."""
    total = 0.0
    for k in range(LANES):
        total += lane(lanes, k)
    return total


@inline_kernel
def _stage(control: Control, axial: Axial, phase: Stationary, state: State, feed: Feed, now: Any, stage: int) -> int:
    """Find k of this stage. Return a point at which the binding model failed, or -1."""
    y, rate, m, rows, dt = state.y, state.rate, len(phase.volumes), len(state.y), now["dt"]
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
        failed = concentrations(phase, state.trial, state.trial_c)
        if failed >= 0:
            return failed
    failed = add_rates(phase.sites, state.trial_c[phase.top :], rate[phase.top :]) if phase.sites.states else -1
    if failed >= 0:
        return failed
    add_exchange(phase, state.trial, state.trial_c, rate)
    flows = state.passed_k[stage]
    for i in range(m):
        # f is linear in the feed, so adding trend dt f_t to f is the same as adding trend dt d(feed)/dt to the feed.
        inflow = feed_at(feed, piece, i, now["t"] + TIMES[stage] * dt)
        inflow += TRENDS[stage] * dt * feed_rate(feed, piece, i, now["t"])
        flows[IN, i] = control.velocity * inflow + add_transport(axial, state.trial_c, i, inflow, rate)
    if phase.shells or phase.sites.states:
        eliminate(phase, g, rate)
    solve_axial(axial, rate, state.z)
    expand(phase, state.z, state.k[stage * rows :])
    for i in range(m):
        flows[IN, i] += axial.faces[m + i, 0]
        flows[OUT, i] = control.velocity * (state.trial_c[i, control.outlet] + state.z[i, control.outlet])
        for side in range(2):
            for j in range(stage):
                flows[side, i] += C[stage, j] * per_dt * state.passed_k[j, side, i]
            flows[side, i] /= g
    return -1


@inline_kernel
def _finish(control: Control, phase: Stationary, state: State) -> float:
    """Complete the step in `trial`, and return its estimated error over the allowance."""
    m, rows, worst = len(phase.volumes), len(state.y), 1e-10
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
def _attempt(
    control: Control, axial: Axial, phase: Stationary, state: State, feed: Feed, now: Any, limit: float
) -> Any:
    """Try one step, and leave its result in `trial`.

    Return its error over the allowance, and a point at which the binding model failed or -1. The step is good if that
    error is at most `limit`.
    """
    _copy(state.c, state.trial_c)
    g = 1 / (GAMMA * now["dt"])
    condense(phase, g)
    factor_axial(axial, phase.capacity)
    for stage in range(STAGES):
        failed = _stage(control, axial, phase, state, feed, now, stage)
        if failed >= 0:
            return np.inf, failed
    error = _finish(control, phase, state)
    if error > limit:
        return error, -1
    # The last stage is the embedded solution of third order. `rate` is free now, and keeps it for the check below.
    _copy(state.trial_c, state.rate)
    failed = concentrations(phase, state.trial, state.trial_c)
    if failed >= 0 or _is_locally_wrong(control, state, state.rate, limit):
        return np.inf, failed
    # An L-stable step damps what is fast, even if it should grow, and so could settle on an unstable state.
    return (np.inf if grows_faster_than(phase.sites, state.trial_c[phase.top :], g) else error), -1


@inline_kernel
def _is_locally_wrong(control: Control, state: State, embedded: Array, limit: float) -> bool:
    """Say whether a concentration differs from the embedded solution's by more than `limit` times the local bound."""
    bits = 0
    for row in range(len(embedded)):
        for at in range(0, embedded.shape[1], LANES):
            size = limit * larger(load(state.c, row, at), spread(control.local_scales[row]))
            bits |= mask_abs_greater((load(state.trial_c, row, at) - load(embedded, row, at)) / size, _LOCAL_BOUND)
    return bits != 0


@inline_kernel
def _sample_outlet(control: Control, phase: Stationary, state: State, now: Any, record: Array) -> None:
    """Record the outlet at a few times within the step that `trial` ends, from Rodas's dense output."""
    m, rows, at = len(phase.volumes), len(state.y), control.outlet
    y, u = state.samples[: phase.sites.rows], state.samples[phase.sites.rows :]
    for i in range(m if phase.shells else phase.sites.rows):
        constant, linear = 0.0, 0.0
        for j in range(STAGES - 1):
            constant += DENSE[0, j] * state.k[j * rows + i, at]
            linear += DENSE[1, j] * state.k[j * rows + i, at]
        for n in range(1, _SAMPLES):
            theta = n / _SAMPLES
            chord = (1 - theta) * state.y[i, at] + theta * state.trial[i, at]
            y[i, n - 1] = chord + theta * (1 - theta) * (constant + theta * linear)
            u[i, n - 1] = y[i, n - 1] if phase.shells else state.c[i, at]
    if not phase.shells and site_concentrations(phase.sites, y, u, _SAMPLES - 1) >= 0:
        return
    if now["dt"] > 1e-9 * now["t"]:
        for n in range(1, _SAMPLES):
            record[now["rows"], 0] = now["t"] + now["dt"] * n / _SAMPLES
            for i in range(m):
                record[now["rows"], 1 + i] = u[i, n - 1]
            now["rows"] += 1


@inline_kernel
def _accept(phase: Stationary, state: State) -> None:
    """Make the trial the new state, and add the mass that has passed the two ends during the step."""
    _copy(state.trial, state.y)
    _copy(state.trial_c, state.c)
    m = len(phase.volumes)
    for i in range(m):
        for side in range(2):
            change = state.passed_k[STAGES - 1, side, i]
            for j in range(STAGES - 1):
                change += A[STAGES - 1, j] * state.passed_k[j, side, i]
            state.passed[side, i] += change


@kernel
def implicit_steps(
    control: Control,
    axial: Axial,
    phase: Stationary,
    state: State,
    feed: Feed,
    clock: Any,
    record: Array,
    step_ends: Array,
    stop: int,
    work: float,
) -> int:
    """Take steps, as `AdaptiveSteps.take_steps` describes. Return the point at which the run failed, or -1.

    The work is counted in attempted steps.

    The end of each step is written to `step_ends`. Where that array already holds a time, the step goes there in
    place of choosing its own length. So a fit replays an earlier run's steps, and gets an outlet that is smooth in
    the parameters. The first rejected step ends the replay.
    """
    now, m = clock[0], len(phase.volumes)
    while not record_outlet(now, record, state.c[:m], control.outlet, stop, work):
        if now["rows"] + _SAMPLES > len(record):
            break
        piece, t = now["piece"], now["t"]
        for i in range(m):
            if t == 0 or (t == feed.times[piece] and feed.first[piece, i] != feed.last[piece - 1, i]):
                now["wanted"] = max(control.first_step, 1e-13 * t)
        linearise(phase.sites, state.c[phase.top :])
        rejections, left = 0, feed.times[piece + 1] - t
        while True:
            # Two even steps to a corner are better than a long one and a sliver. 2 * left is clipped to the corner.
            wanted = now["wanted"]
            clip_step_to_inlet_piece(now, feed, 2 * left if left < 1.05 * wanted else min(wanted, left / 2))
            replayed = step_ends[now["steps"]] > t
            if replayed:
                now["dt"] = min(step_ends[now["steps"]] - t, left)
            limit = _REPLAY_MARGIN if replayed else 1.0
            error, failed = _attempt(control, axial, phase, state, feed, now, limit)
            now["work"] += 1
            growth = min(max(0.85 * error**-0.25, 0.2), 1.0 if rejections else 5.0)
            if error <= limit:
                now["wanted"] = max(growth * now["dt"], wanted if growth > 1 else 0.0)
                break
            now["wanted"], rejections = growth * now["dt"], rejections + 1
            if replayed:
                for later in range(now["steps"], len(step_ends)):
                    step_ends[later] = 0
            if rejections > _MOST_REJECTIONS or now["wanted"] < 1e-15 * t:
                return max(failed, 0)
        _sample_outlet(control, phase, state, now, record)
        _accept(phase, state)
        if not advance_clock(now, feed):
            return 0
        step_ends[now["steps"] - 1] = now["t"]
    return -1


class ImplicitSteps(ElementSteps):
    """The state of a run of `ImplicitDG`, laid out for the kernel `implicit_steps`."""

    def __init__(
        self, method: Method, setup: Setup, mesh: Mesh, shells: int, time_tol: float, request: Request
    ) -> None:
        m, nodes, n = setup.components, mesh.element.degree + 1, mesh.count
        shells, points = shells_in_use(setup, shells), -(-n // LANES) * LANES * nodes
        trace = 0.01 * time_tol * np.minimum(setup.areas / (setup.final_volume or setup.t_end), setup.typical)
        self.kinetics = build_kinetics(setup.binding, setup.transfer.driving_force, trace)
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
        scales = setup.binding.saturation_scales[[0] + states * [1]] if states else setup.typical
        self.control = Control(
            velocity=setup.velocity,
            outlet=points - LANES + (n - 1) % LANES,
            first_step=0.03 * mesh.widths[0] / setup.velocity,
            weights=weights.reshape(-1, LANES, nodes).transpose(0, 2, 1).reshape(1, -1),
            masses=masses,
            per_allowance=1 / (time_tol * amounts),
            local_scales=np.append(setup.typical[: stationary.top], np.tile(scales.ravel(), max(shells, 1))),
        )
        rows, self.passed = len(masses), np.zeros((2, m))
        y, c, trial, trial_c, rate = padded(5 * rows, points).reshape(5, rows, points)
        k, z, samples = padded(STAGES * rows, points), padded(m, points), padded(2 * site.size, LANES)
        self.state = State(y, c, trial, trial_c, k, rate, z, self.passed, np.zeros((STAGES, 2, m)), samples)
        self.step_ends = np.interp(request.step_plan, np.arange(len(self.feed.times)), self.feed.times)
        self._fill()
        self.initial_totals = self.totals()
        #: The flow in each piece of the feed, and the pieces at which it changes. The kernel stops at each of those.
        self._flows = setup.flow.at(self.feed.times[:-1])
        self._changes = np.append(np.flatnonzero(np.diff(self._flows)) + 1, len(self._flows))
        #: For each stretch at one flow: that flow, and the totals and the inflow at its start.
        self._stretches = [(1.0, self.initial_totals, np.zeros(m))]

    @cached_property
    def _transport(self) -> list[tuple[Array, Array, Array]]:
        """Each array of the transport operator, with its value in a hold and its slope by the flow's ratio."""
        in_hold = build_axial_operator(self.setup.at_flow(0), self.mesh)
        pairs = [(getattr(self.axial, name), getattr(in_hold, name)) for name in ("own", "inputs", "gradient")]
        return [(flowing, held, flowing - held) for flowing, held in pairs]

    def _change_flow(self, ratio: float) -> None:
        """Go on at this multiple of the column's flow. Only the transport and the mixer depend on it."""
        for coefficients, in_hold, per_ratio in self._transport:
            coefficients[:] = in_hold + ratio * per_ratio
        velocity = ratio * self.setup.velocity
        crossing = self.mesh.widths[0] / (velocity or 1e-100)  # the time to pass the first element
        # Nothing enters during a hold, so a jump of the feed at its start needs no short step.
        first_step = 0.03 * crossing if ratio else (self.now["wanted"] or self.control.first_step)
        self.control = self.control._replace(velocity=velocity, first_step=first_step)
        self.feed = self.feed._replace(mixing=self.setup.feed.mixing / (ratio or 1e-30))
        # The long steps of a hold could pass over all that the new flow brings, with no sign in their error.
        self.now["wanted"] = max(min(self.now["wanted"], crossing), 1e-13 * self.now["t"])
        self._stretches.append((ratio, self.totals(), self.inflow().copy()))

    def time_integral(self) -> Callable[[], Array]:
        """Return a function for the integral of u over time, weighted by the flow. Each flow has its own balance."""
        parts = []
        ends = [*self._stretches[1:], (0, self.totals(), self.inflow())]
        for (ratio, totals, inflow), (_, later_totals, later_inflow) in zip(self._stretches, ends):
            steady = self.setup.at_flow(ratio)
            if ratio:
                parts.append(
                    (self.setup.velocity, steady.dispersion / ratio, later_totals - totals, later_inflow - inflow)
                )
        mass_through = self.mesh.mass_through  # The function must not keep the whole stepper alive.
        return lambda: np.sum([mass_through(*part) for part in parts], axis=0)

    def _fill(self) -> None:
        """Set the initial state, with the stationary phase in equilibrium with the liquid."""
        y, c, top, binding = self.state.y, self.state.c, self.stationary.top, self.setup.binding

        def projected(quantity: Callable[[Array], Array]) -> Array:
            return self.mesh.to_rows(self.mesh.project(self.setup, quantity))

        u = projected(lambda u: u)
        if self.kinetics:
            q = projected(self.kinetics.steady_state)
            total = u + binding.phase_ratio[:, None] * q.reshape(-1, *u.shape).sum(axis=0)
            site_y, site_c = np.vstack([total, q]), np.vstack([u, q])
        else:
            site_y = projected(binding.w)
            site_c = binding.u(site_y.T).T
        y[:top] = c[:top] = u[:top]
        y[top:], c[top:] = (np.tile(rows, (self.stationary.volumes.shape[1], 1)) for rows in (site_y, site_c))

    def take_steps(self, record: Array, stop: int, work: float) -> None:
        """Call the kernel up to the next change of flow at most, and check that the state is a possible one."""
        piece = self.now["piece"]
        if self._flows[piece] != self._stretches[-1][0]:
            self._change_flow(float(self._flows[piece]))
        stop = min(stop, int(self._changes[self._changes.searchsorted(piece, "right")]))
        if len(self.step_ends) < self.now["steps"] + len(record):
            self.step_ends = np.append(self.step_ends, np.zeros(len(self.step_ends) + len(record)))
        scheme = self.control, self.axial, self.stationary, self.state
        point = implicit_steps(*scheme, self.feed, self.clock, record, self.step_ends, stop, work)
        if point < 0 and isinstance(law := self.setup.binding, RateLawSteadyState):
            sites = self.state.c[self.stationary.top :].reshape(-1, self.stationary.sites.rows, self.state.c.shape[1])
            point = law.find_impossible_loading(sites, self.setup.segments)
        if point >= 0:
            x, u = self.mesh.place_of(point), self.state.c[: self.setup.components, point]
            raise breakdown(self.method, self.setup, self.now["t"], x, u, "Take more elements")

    def solution(self, record: Record) -> SmoothSolution:
        """Build the solution, and note where each step ended.

        Each end is kept as the number of the feed's piece plus a fraction of it. So the plan still fits if a fit
        changes the length of the injection.
        """
        solution, corners = super().solution(record), self.feed.times
        solution.step_plan = np.interp(self.step_ends[: solution.steps], corners, np.arange(len(corners)))
        return solution

    def liquid(self) -> Array:
        """Return the present u, with the axes (element, node, component)."""
        return self.mesh.from_rows(self.state.c[: self.setup.components])

    def totals(self) -> Array:
        """Return the present w, which sums the flowing liquid and all shells, with the same axes."""
        y, top, volumes = self.state.y, self.stationary.top, self.stationary.volumes
        sites = y[top:].reshape(volumes.shape[1], -1, y.shape[1])[:, : len(volumes)]
        return self.mesh.from_rows(np.einsum("is,sip->ip", volumes, sites) + (y[:top] if top else 0))
