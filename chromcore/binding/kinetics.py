"""Binding at a finite rate, dq/dt = f(u, q), compiled for the implicit engine.

The rate f is either a rate law that the user typed, or a linear driving force towards an isotherm. `build_kinetics`
gives the engine both in one form.

A rate law has no isotherm, but the rest of the package needs one for scales, plots and the initial state. The law's
steady state stands in for it, as a `RateLawSteadyState`.

All kernels here read the m rows of u, and then m rows of q for each bound state.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, format_state
from ..base.errors import InputError
from ..compiler.derivatives import derivative, dot, matrix_inverse
from ..compiler.graph import ZERO, Node, as_node, at_least, leaves, make_node, rewrite, substitute, total, where
from ..compiler.native import Kernel
from .equilibrium import Equilibrium
from .formula import Formula, extended_slopes, extended_values, linearise_at, scale_nodes, uses
from .validity import FRACTIONS_OF_LOWEST

#: The coefficient of the Rosenbrock method ROS2. Verwer et al., SIAM J. Sci. Comput. 20 (1999) 1456.
_GAMMA = 1 + 1 / math.sqrt(2)
#: A state is steady when f is this fraction of the terms that cancel in it. Much less would be lost in rounding.
_STEADY = 1e-12
#: A law that still moves when its steps are this long, in any unit of time, has no steady state.
_LONGEST_STEP = 1e60
#: A rate so high that its equation is algebraic for any time step.
_INSTANT = 1e30
#: A negative q acts on the other components down to this share of its largest value. A floor at 0 would be a kink,
#: which biases the scheme's ripples. Without a floor, a ripple could free many times the solid's capacity.
_UNDERSHOOT = 0.25


class Kinetics(NamedTuple):
    """What the implicit engine needs of dq/dt = f(u, q)."""

    states: int  # the bound states of each component
    rates: Kernel  # f, in the order of q
    jacobian: Kernel  # for each entry of f, its derivatives by u and then by q
    growth: Kernel  # the rate at which a disturbance of q grows at one place, or 0 if it decays
    parameters: Array  # of all three kernels
    steady_state: Callable[[Array], Array]  # from u, shape (n, m), the q at which f is 0, shape (n, states m)


def build_kinetics(binding: Equilibrium, driving_force: ArrayLike | None, trace: Array) -> Kinetics | None:
    """Compile dq/dt, or return None if q is always in equilibrium with the liquid beside it.

    `driving_force` is the k in dq/dt = k (q*(u) - q), if there is one. Concentrations below `trace` are noise.
    """
    if isinstance(binding, RateLawSteadyState):
        kernels = _rate_law_kernels(binding.rates, binding.components, len(binding.parameters))
        parameters = np.append(replace(binding, cutoff=trace).parameters, binding.floors)
        return Kinetics(binding.states, *kernels, parameters, binding.steady_state)
    if driving_force is None:
        return None
    # An infinite slope of q* at 0 would make the steps crawl. So q* is continued as a straight line from the trace.
    cutoff = np.where(binding.cutoff > 0, np.maximum(binding.cutoff, trace), binding.cutoff)
    parameters = np.append(replace(binding, cutoff=cutoff).parameters, np.full(binding.components, driving_force))
    return Kinetics(1, *_driving_force_kernels(binding.formula, len(binding.parameters)), parameters, binding.q)


@lru_cache(64)
def _driving_force_kernels(formula: Formula, first_rate: int) -> tuple[Kernel, Kernel, Kernel]:
    """Compile the kernels of `Kinetics` for f = k (q*(u) - q). The parameters hold k from `first_rate` on."""
    m = len(formula)
    u, q, rates = leaves("source", m), leaves("source", m, m), leaves("parameter", m, first_rate)
    local = linearise_at(formula, u)
    f = [rate * (target - bound) for rate, target, bound in zip(rates, extended_values(local, u), q)]
    jacobian = []
    for i, (rate, slopes) in enumerate(zip(rates, extended_slopes(local, u))):
        jacobian += [rate * slope for slope in slopes] + [-rate if j == i else ZERO for j in range(m)]
    return Kernel(f, ok=local.before_poles & (abs(total(f)) < math.inf)), Kernel(jacobian), Kernel([ZERO])


@lru_cache(64)
def _rate_law_kernels(rates: Formula, m: int, first_floor: int) -> tuple[Kernel, Kernel, Kernel]:
    """Compile the kernels of `Kinetics` for a typed law, continued to where only a scheme's undershoots take it.

    Taken as written, ka u (capacity - q) - kd q is unstable for u < -kd / ka, and has a second steady state there
    with q far above the capacity. So the law is used only down to the floor of each u, which is usually 0. Below the
    floor, the solid releases a component as fast as it would bind it that far above the floor.

    The parameters hold `RateLawSteadyState.floors` from `first_floor` on.
    """
    sources, scales = leaves("source", m + len(rates)), scale_nodes(m)
    u, q, floors = sources[:m], sources[m:], leaves("parameter", len(sources), first_floor)
    f, growth = _with_straight_powers(rates, m, sign_below_zero=-1), ZERO
    # The stability of u = 0 itself is a matter of noise, so it is judged at the error that a step may make in u.
    above_noise = {x: at_least(x, floor) + 100 * trace for x, floor, trace in zip(u, floors, scales.cutoff)}
    for i, phase_ratio in enumerate(scales.phase_ratio):
        raised = {x: at_least(x, floor) for x, floor in zip(sources, floors) if x not in q[i::m]}
        deficit, own_growth = raised[u[i]] - u[i], ZERO
        for row in range(i, len(f), m):
            if _constraint(rates, row, q):
                continue
            if uses(rates, "log"):  # It may have no value for a q below the floor, so f follows its tangent there.
                own = {x: at_least(x, floor) for x, floor in zip(q[i::m], floors[m + i :: m])}
                value, *slopes = substitute([f[row], *(derivative([f[row]], x)[0] for x in own)], own)
                f[row] = value + dot(slopes, [x - at_floor for x, at_floor in own.items()])
            (uptake,), (release,) = derivative([f[row]], u[i]), derivative([f[row]], q[row])
            # Binding takes from the liquid, so a rise of q changes f through u as well.
            own_growth = own_growth + substitute([release - phase_ratio * uptake], raised | above_noise)[0]
            # The change is taken as if the solid had already made up the deficit, or a saturated one would never do so.
            change, change_by_q = (_mirrored(each, u[i], floors[i], raised) for each in (f[row], release))
            released = change + change_by_q * deficit / at_least(phase_ratio, 1e-9)
            f[row] = substitute([f[row]], raised)[0] - where(deficit > 0, released, 0)
        growth = at_least(growth, own_growth)
    columns = [derivative(f, source) for source in sources]
    jacobian = [entry for row in zip(*columns) for entry in row]
    return Kernel(f, ok=abs(total(f)) < math.inf), Kernel(jacobian), Kernel([growth])


def _mirrored(value: Node, u: Node, floor: Node, raised: dict[Node, Node]) -> Node:
    """Return by how much a value changes between the floor of u and the mirror image of a u that lies below it.

    `raised` maps the inputs to themselves raised to their floors. The sign is such that the change starts out positive.
    Mirroring leaves no kink at the floor. Nor would a tangent, but a power's is so steep that the steps would crawl.
    """
    at_floor, slope = substitute([value, *derivative([value], u)], raised | {u: floor})
    (at_mirror,) = substitute([value], raised | {u: floor + (raised[u] - u)})
    return where(slope < 0, -1, 1) * (at_mirror - at_floor)


def _with_straight_powers(rates: Formula, m: int, sign_below_zero: float) -> list[Node]:
    """Return the law with its constraints imposed, and each power straight where its base is within noise of 0.

    The slope of a fractional power is infinite at 0, and the power is undefined below. It gets `sign_below_zero` there.
    """
    sources = leaves("source", m + len(rates))
    noisy = {source: source + scale_nodes(m).cutoff[row % m] for row, source in enumerate(sources)}

    def straightened(node: Node) -> Node:
        """Rewrite base^n as base * size^(n - 1), where the size is that of the base, or of its noise if larger."""
        if node.op not in ("pow", "sqrt") or not node.args[0].varies:
            return node
        base, exponent = node.args if node.op == "pow" else (node.args[0], as_node(0.5))
        noise, sign = abs(substitute([base], noisy)[0] - base), make_node("pow", -1, exponent)
        size = at_least(abs(base), where((exponent > 0) & (noise < math.inf), noise + 1e-100, 0))
        signed = where(base < 0, -base * where(make_node("ne", sign, sign), sign_below_zero, sign), base)
        return where(make_node("eq", exponent, 0), 1, signed * make_node("pow", size, exponent - 1))

    return rewrite([_constraint(rates, row, sources[m:]) or rate for row, rate in enumerate(rates)], straightened)


def _constraint(rates: Formula, row: int, q: list[Node]) -> Node | None:
    """If a rate is a linear combination of others, return a rate that holds its q at that combination of theirs.

    Electroneutrality gives a counter-ion such a rate. Summed as written, fast rates would leave it no correct digit.
    """
    others = {other: bound for other, bound in zip(rates, q) if other.varies and other.serial < rates[row].serial}

    def is_combination(node: Node) -> bool:
        """Say whether the node is built from the other rates by sums and constant factors alone."""
        varying = [arg for arg in node.args if arg.varies]
        is_linear = len(varying) == {"add": 2, "sub": 2, "mul": 1}.get(node.op)
        return node in others or (is_linear and all(map(is_combination, varying)))

    return _INSTANT * (substitute([rates[row]], others)[0] - q[row]) if is_combination(rates[row]) else None


@lru_cache(64)
def _relaxation_kernel(rates: Formula, m: int) -> Kernel:
    """Compile one adaptive step of ROS2 towards the steady state at fixed u.

    The kernel reads u, q, the step dt and the relative error allowed. It gives the next q and the next dt, which is 0
    at the steady state and NaN where f is. Nothing undershoots here, so a root of a negative number is the law's fault.
    """
    f = _with_straight_powers(rates, m, sign_below_zero=math.nan)
    *q, dt, allowed = leaves("source", len(f) + 2, m)
    f_q = list(zip(*(derivative(f, each) for each in q)))

    def component_sizes(values: list[Node]) -> list[Node]:
        """For each row, sum the magnitudes over all states of its component."""
        return [total(map(abs, values[row % m :: m])) for row in range(len(values))]

    # One step of ROS2: a linearly implicit Euler step, and a correction that is also the estimate of its error.
    matrix = [[-entry for entry in row] for row in f_q]
    for i, row in enumerate(matrix):  # A few roundings on the diagonal keep it regular where the law is irreversible.
        row[i] = row[i] + 1e-15 * abs(row[i]) + 1 / (_GAMMA * dt)
    inverse = matrix_inverse(matrix)[0]
    first = [dot(row, f) / _GAMMA for row in inverse]
    euler = [old + change for old, change in zip(q, first)]
    residual = [rate - 2 * change / dt for rate, change in zip(substitute(f, dict(zip(q, euler))), first)]
    correction = [(change + dot(row, residual) / _GAMMA) / 2 for row, change in zip(inverse, first)]
    new = [value + change for value, change in zip(euler, correction)]

    error = total(abs(change) / (size + 1e-300) for change, size in zip(correction, component_sizes(new))) / allowed
    error = where(abs(total([error, *substitute(f, dict(zip(q, new)))])) < math.inf, error, math.inf)
    # The state still moves if f exceeds its own rounding, or if a step would change q.
    excess = [abs(rate) - _STEADY * dot(list(map(abs, row)), component_sizes(q)) for rate, row in zip(f, f_q)]
    drift = [abs(change) - 1e-6 * size for change, size in zip(first, component_sizes(q))]  # of a q that has no bound
    moving = total(at_least(each, 0) for each in excess + drift) > 0
    next_dt = where(moving, dt * at_least(0.8 / make_node("sqrt", error + 1e-4), 0.1), 0)
    kept = [where(moving & (error < 1), value, old) for value, old in zip(new, q)]
    return Kernel([*kept, where(abs(total(excess)) < math.inf, next_dt, math.nan)])


@dataclass(frozen=True, eq=False, kw_only=True)
class RateLawSteadyState(Equilibrium):
    """The steady state that a rate law reaches from q = 0, in the place of an isotherm.

    Here `formula` is the rate of each component's total q, and `cutoff` is the level below which u and q are noise.
    """

    rates: Formula  # dq/dt of each bound state
    floors: Array  # for each row of u and of q, the value below which it no longer acts on the other components

    instant, rounding = False, 10 * _STEADY

    @property
    def states(self) -> int:
        """The number of bound states of each component."""
        return len(self.rates) // self.components

    def checked(self, segments: Array) -> RateLawSteadyState:
        """Refuse a law that lacks a stable steady state anywhere on the segments. Return a copy with its floors set."""
        m, u = self.components, segments[:, ::32].reshape(-1, self.components)
        q = self._relax(u).reshape(len(u), -1)
        # A q that is negative by the law itself, as a counter-ion's is, has no floor. A logarithm needs one at 0.
        is_signed = q.min(axis=0) < -1e-9 * np.abs(q).max(axis=0)
        q_floors = np.where(is_signed, -np.inf, 0 if uses(self.rates, "log") else -_UNDERSHOOT * q.max(axis=0))
        law = replace(self, floors=np.append([self._floor(i) for i in range(m)], q_floors))
        for row in np.flatnonzero(is_signed).tolist():
            law = law._with_rate_as_combination(row, np.flatnonzero(~is_signed), u, q)  # noqa: SLF001
        f_u, f_q = np.split(law._evaluate(u, q, jacobian=True), [m], axis=2)  # noqa: SLF001
        f_q[np.einsum("prr->pr", f_q) == -_INSTANT] = 0  # A constraint's rate would drown all others in rounding.
        # Bound mass leaves the liquid, so a disturbance must decay both at fixed u and at fixed total mass.
        jacobians = np.stack([f_q, f_q - np.tile(f_u * self.phase_ratio, self.states)], axis=1)
        growth = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real.max(axis=(1, 2))
        if growth.max() > 1e-9 * np.abs(jacobians).max():
            raise InputError(
                f"The rate law's steady state at u = {format_state(u[growth.argmax()])} is unstable: q would run away "
                "from it, or oscillate about it. Check its signs: adsorption adds to dq/dt, and desorption subtracts."
            )
        return law

    def _with_rate_as_combination(self, row: int, others: Array, u: Array, q: Array) -> RateLawSteadyState:
        """If a row's rate equals a linear combination of the others, rewrite it as one, so that `_constraint` sees it.

        A counter-ion's rate may have been typed out afresh. It is recognised by its values near the steady states u, q.
        """
        q = np.tile(q, (8, 1)) * np.random.default_rng(0).uniform(0.9, 1, (8 * len(q), q.shape[1]))
        f = self._evaluate(np.tile(u, (8, 1)), q)[:, [*others, row], 0]
        f = np.nan_to_num(f / (np.abs(f).max(axis=1, keepdims=True) + 1e-300))
        weights = np.linalg.lstsq(f[:, :-1], f[:, -1])[0]
        if not np.abs(f[:, :-1] @ weights - f[:, -1]).max() < 1e-9 * np.abs(f[:, -1]).max():
            return self
        combination = dot(leaves("parameter", len(others), len(self.parameters)), [self.rates[k] for k in others])
        rates = (*self.rates[:row], combination, *self.rates[row + 1 :])
        return replace(self, rates=rates, model_parameters=np.append(self.model_parameters, weights))

    def find_impossible_loading(self, sites: Array, segments: Array) -> int:
        """Return a point at which the solid holds far more than the law could have put there, or -1.

        `sites` is the state of a run, as (shell, row of u and then of q, point). q rises only where the law adsorbs. So
        a loading is impossible if even at a tenth of it the law would desorb, in every liquid that the run offers.
        """
        m, alone = self.components, self.lowest + np.diag(self.typical - self.lowest)
        for i in np.flatnonzero(np.isfinite(self.floors[m : 2 * m])):
            loadings = sites[:, m + i :: m].sum(axis=1)
            shell, point = divmod(int(loadings.argmax()), sites.shape[2])
            u = np.vstack([segments[:, ::32].reshape(-1, m), alone, sites[shell, :m, point]])
            rates = self._evaluate(u, np.tile(sites[shell, m:, point] / 10, (len(u), 1)))[:, i::m]
            if loadings.max() > 1e-9 * self.typical[i] and rates.sum(axis=1).max() < 0:
                return point
        return -1

    def _floor(self, i: int) -> float:
        """Find how far below its lowest level u_i can go with f finite. That is to 0, unless a salt divides, say."""
        step, u = _relaxation_kernel(self.rates, self.components), np.tile(self.typical, (len(FRACTIONS_OF_LOWEST), 1))
        u[:, i] = FRACTIONS_OF_LOWEST * self.lowest[i]
        is_finite = ~np.isnan(step(self._empty_solid(u, 0.1), self.parameters)[0][:, -1])
        return u[max(np.logical_and.accumulate(is_finite).sum() - 1, 0), i]

    def _empty_solid(self, u: Array, error: float) -> Array:
        """Return what the relaxation's kernel reads at first: u, q = 0, dt = 1 and the error allowed."""
        return np.hstack([u, np.tile([*np.zeros(len(self.rates)), 1, error], (len(u), 1))])

    def _relax(self, u: Array, error: float = 0.1) -> Array:
        """Follow q from 0 to the steady state at each row of u, and return it as (point, state, component).

        This is pseudo-transient continuation: implicit steps, which grow until they are those of Newton's method.
        """
        m, moving = self.components, np.arange(len(u))
        state = self._empty_solid(np.maximum(u, self.floors[:m]), error)
        for _ in range(int(1000 + 100 / math.sqrt(error))):
            state[moving, m:-1] = _relaxation_kernel(self.rates, m)(state[moving], self.parameters)[0]
            moving = moving[state[moving, -2] != 0]
            if not len(moving):
                return state[:, m:-2].reshape(len(u), self.states, m)
            if not state[moving, -2].max() < _LONGEST_STEP:
                break
        *worst, dt, _ = state[state[:, -2].argmax()]
        place = f"u = {format_state(np.array(worst[:m]))} and q = {format_state(np.array(worst[m:]))}"
        if np.isnan(dt):
            raise InputError(
                f"The rate law gives NaN or infinity at {place}. Keep a logarithm or a divisor away from 0, as in "
                "np.log1p(u / 1e-3), or give that component a level above 0 in initial and the feed."
            )
        raise InputError(
            f"The rate law reaches no steady state: at {place}, q still changes. Give it a capacity or a "
            "desorption, check its signs, and let it give no NaN on the way."
        )

    def _evaluate(self, u: Array, q: Array, jacobian: bool = False) -> Array:
        """Return f; or its derivatives, as (point, row of f, row of u and then of q)."""
        kernel = _rate_law_kernels(self.rates, self.components, len(self.parameters))[jacobian]
        return kernel(np.hstack([u, q]), np.append(self.parameters, self.floors))[0].reshape(*q.shape, -1)

    def steady_state(self, u: Array) -> Array:
        """Return each state's q. Where an irreversible law ends depends on its path, which is then followed closely."""
        rough, q = self._relax(u), self._relax(u, 0.03)
        depends_on_path = (np.abs(q - rough) > 1e-9 * np.abs(q).sum(axis=1, keepdims=True)).any(axis=(1, 2))
        q[depends_on_path] = self._relax(u[depends_on_path], 1e-6)
        return q.reshape(len(u), len(self.rates))

    def q(self, u: Array) -> Array:
        """Return the loading at the steady state, summed over the bound states."""
        return self.steady_state(u).reshape(len(u), -1, self.components).sum(axis=1)

    def w(self, u: Array) -> Array:
        """Return u + F q. It serves only for scales and lengths, so the path is followed roughly."""
        return u + self.phase_ratio * self._relax(u).sum(axis=1)

    def slopes(self, u: Array) -> Array:
        """Return dq/du by forward differences, since df/dq is singular where the law is irreversible."""
        steps = 1e-6 * (u.clip(min=0) + 1e-6 * self.typical)
        shifted = u[:, None] + steps[:, None] * np.eye(self.components + 1, self.components, -1)
        q = self._relax(shifted.reshape(-1, self.components)).sum(axis=1).reshape(shifted.shape)
        return ((q[:, 1:] - q[:, :1]) / steps[:, :, None]).transpose(0, 2, 1)

    def uptake_rates(self, u: Array) -> Array:
        """Return the slope of each component's dq/dt by its own u, on an empty solid."""
        f_u = self._evaluate(u, np.zeros((len(u), len(self.rates))), jacobian=True)[..., : self.components]
        return np.einsum("psii->pi", f_u.reshape(len(u), self.states, self.components, -1))

    def invert(self, w: Array) -> tuple[Array, int]:
        """Refuse to give u(w), which exists only in equilibrium."""
        raise InputError(f"Under a rate law, w = {format_state(w[0])} does not fix u; ask for w(u) instead.")
