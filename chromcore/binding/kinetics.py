"""Binding at a finite rate, dq/dt = f(u, q), compiled for the implicit engine.

A rate law's steady state at fixed u, by pseudo-transient continuation: implicit steps that grow into Newton's.

A typed rate law, dq/dt = f(u, q), compiled. The state in which it comes to rest stands in for an isotherm.
"""

import itertools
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
from .expressions import Formula, Scales, extended_slopes, extended_values, local_at


class Kinetics(NamedTuple):
    """Both kernels read the m rows of u, and then m rows of q for each state."""

    states: int
    rates: Kernel  # f, in the order of q
    jacobian: Kernel  # for each entry of f, its derivatives by all that it reads
    parameters: Array
    rest: Callable[[Array], Array]  # from u, shape (n, m), the q at which f is 0, shape (n, states m)


def driving_force(binding: Equilibrium, rate: ArrayLike, trace: Array) -> Kinetics:
    """f = rate (q*(u) - q)."""
    # No inverse tames an infinite slope of q* here, and steps would crawl. So q* goes on straight from a trace level.
    cutoff = np.where(binding.cutoff > 0, np.maximum(binding.cutoff, trace), binding.cutoff)
    parameters = replace(binding, cutoff=cutoff).parameters
    kernels = _driving_force_kernels(binding.formula, len(parameters))
    return Kinetics(1, *kernels, np.append(parameters, np.full(binding.components, rate)), binding.q)


@lru_cache(64)
def _driving_force_kernels(formula: Formula, first_rate: int) -> tuple[Kernel, Kernel]:
    m = len(formula)
    u, q, rates = leaves("source", m), leaves("source", m, m), leaves("parameter", m, first_rate)
    local = local_at(formula, u)
    f = [rate * (at_rest - bound) for rate, at_rest, bound in zip(rates, extended_values(local, u), q)]
    jacobian = []
    for i, (rate, slopes) in enumerate(zip(rates, extended_slopes(local, u))):
        jacobian += [rate * slope for slope in slopes] + [-rate if j == i else ZERO for j in range(m)]
    return Kernel(f, ok=local.before_poles & (abs(total(f)) < math.inf)), Kernel(jacobian)


_GAMMA = 1 + 1 / math.sqrt(2)  # of the Rosenbrock method ROS2; Verwer et al., SIAM J. Sci. Comput. 20 (1999) 1456
AT_REST = 1e-12  # f, over the terms that cancel in it
_LONGEST = 1e60  # step, in any unit of time: a law that still moves then will never rest


def relaxation_step(f: list[Node], m: int) -> Kernel:
    """From u, q, dt and the relative error allowed: the next q and dt. That is 0 at rest, and NaN where f is."""
    *q, dt, allowed = leaves("source", len(f) + 2, m)
    f_q = list(zip(*(derivative(f, each) for each in q)))

    def of_component(values: list[Node]) -> list[Node]:
        return [total(map(abs, values[row % m :: m])) for row in range(len(values))]

    matrix = [[-entry for entry in row] for row in f_q]
    for i, row in enumerate(matrix):  # a few roundings on the diagonal keep it regular where the law is irreversible
        row[i] = row[i] + 1e-15 * abs(row[i]) + 1 / (_GAMMA * dt)
    inverse = matrix_inverse(matrix)[0]
    first = [dot(row, f) / _GAMMA for row in inverse]
    euler = [old + change for old, change in zip(q, first)]
    rest = [rate - 2 * change / dt for rate, change in zip(substitute(f, dict(zip(q, euler))), first)]
    correction = [(change + dot(row, rest) / _GAMMA) / 2 for row, change in zip(inverse, first)]
    new = [value + change for value, change in zip(euler, correction)]

    error = total(abs(change) / (size + 1e-300) for change, size in zip(correction, of_component(new))) / allowed
    error = where(abs(total([error, *substitute(f, dict(zip(q, new)))])) < math.inf, error, math.inf)
    excess = [abs(rate) - AT_REST * dot(list(map(abs, row)), of_component(q)) for rate, row in zip(f, f_q)]
    drift = [abs(change) - 1e-6 * size for change, size in zip(first, of_component(q))]  # of a state with no bound
    moving = total(at_least(each, 0) for each in excess + drift) > 0
    next_dt = where(moving, dt * at_least(0.8 / make_node("sqrt", error + 1e-4), 0.1), 0)
    kept = [where(moving & (error < 1), value, old) for value, old in zip(new, q)]
    return Kernel([*kept, where(abs(total(excess)) < math.inf, next_dt, math.nan)])


def relaxed(step: Kernel, parameters: Array, u: Array, error: float) -> Array:
    """q at rest, from q = 0, for each row of u. Each takes its own steps."""
    m = u.shape[1]
    state, moving = np.hstack([u, np.zeros((len(u), step.rows + 1))]), np.arange(len(u))
    state[:, -2:] = 1, error
    for count in itertools.count():
        if not len(moving):
            return state[:, m:-2]
        state[moving, m:-1] = step(state[moving], parameters)[0]
        dt = state[moving, -2]
        if not dt.max() < _LONGEST or count > 1000 + 100 / math.sqrt(error):
            break
        moving = moving[dt > 0]
    u, q = np.split(state[moving[dt.argmax()], :-2], [m])
    if np.isnan(dt).any():
        raise InputError(
            f"The rate law gives NaN or infinity at u = {format_state(u)} and q = {format_state(q)}. "
            "Mend it; or if it cannot do "
            "without a component, give that a level above 0 in initial and the feed."
        )
    raise InputError(
        f"The rate law comes to no rest at u = {format_state(u)}: from 0, q has reached "
        f"{format_state(q)} and still changes. "
        "Give it a capacity or a desorption, and let it give no NaN on the way."
    )


_INSTANT = 1e30  # a rate that makes an equation algebraic


@dataclass(frozen=True, eq=False, kw_only=True)
class RateLawSteadyState(Equilibrium):
    """`formula` is the rate of each component's total q. `cutoff` is the trace level below which u and q are noise."""

    rates: Formula  # of each state's q

    instant, rounding = False, 10 * AT_REST

    def kinetics(self, trace: Array) -> Kinetics:
        states, parameters = len(self.rates) // self.components, replace(self, cutoff=trace).parameters
        return Kinetics(states, *_kernels(self.rates, self.components), parameters, self.rest)

    def _relaxed(self, u: Array, error: float = 0.1) -> Array:
        """As (point, state, component)."""
        q = relaxed(_step(self.rates, self.components), self.parameters, u.clip(min=0), error)
        return q.reshape(len(u), len(self.rates) // self.components, self.components)

    def rest(self, u: Array) -> Array:
        """Each state's q. Where an irreversible law ends depends on its path, which is then followed closely."""
        rough, q = self._relaxed(u), self._relaxed(u, 0.03)
        by_path = (np.abs(q - rough) > 1e-9 * np.abs(q).sum(axis=1, keepdims=True)).any(axis=(1, 2))
        q[by_path] = self._relaxed(u[by_path], 1e-6)
        return q.reshape(len(u), len(self.rates))

    def q(self, u: Array) -> Array:
        return self.rest(u).reshape(len(u), -1, self.components).sum(axis=1)

    def w(self, u: Array) -> Array:
        """For scales and lengths, so the path is followed only roughly."""
        return u + self.phase_ratio * self._relaxed(u).sum(axis=1)

    def slopes(self, u: Array) -> Array:
        """By forward differences, since f_q is singular where the law is irreversible."""
        steps = 1e-6 * (u.clip(min=0) + 1e-6 * self.typical)
        shifted = u[:, None] + steps[:, None] * np.eye(self.components + 1, self.components, -1)
        q = self._relaxed(shifted.reshape(-1, self.components)).sum(axis=1).reshape(shifted.shape)
        return ((q[:, 1:] - q[:, :1]) / steps[:, :, None]).transpose(0, 2, 1)

    def uptake_rates(self, u: Array) -> Array:
        kinetics, m = self.kinetics(self.cutoff), self.components
        jacobian = kinetics.jacobian(np.hstack([u, np.zeros((len(u), len(self.rates)))]), kinetics.parameters)[0]
        return np.einsum("psii->pi", jacobian.reshape(len(u), kinetics.states, m, -1)[..., :m])

    def invert(self, w: Array) -> tuple[Array, int]:
        raise InputError(
            f"Under a rate law, w = {format_state(w[0])} does not fix u; ask for w(u), or take an isotherm."
        )


@lru_cache(64)
def _kernels(rates: Formula, m: int) -> tuple[Kernel, Kernel]:
    f = _regularised(rates, m, below_zero=-1)
    columns = [derivative(f, source) for source in leaves("source", m + len(f))]
    return Kernel(f, ok=abs(total(f)) < math.inf), Kernel([entry for row in zip(*columns) for entry in row])


@lru_cache(64)
def _step(rates: Formula, m: int) -> Kernel:
    """No undershoot occurs here, so a fractional power of a negative number is the law's own fault."""
    return relaxation_step(_regularised(rates, m, below_zero=math.nan), m)


def _regularised(rates: Formula, m: int, below_zero: float) -> list[Node]:
    """Powers are straight where their base is within the noise of 0. Fractional ones have this sign below 0."""
    sources = leaves("source", m + len(rates))
    noisy = {source: source + Scales.of(m).cutoff[row % m] for row, source in enumerate(sources)}

    def regular(node: Node) -> Node:
        if node.op not in ("pow", "sqrt") or not node.args[0].varies:
            return node
        base, exponent = node.args if node.op == "pow" else (node.args[0], as_node(0.5))
        noise, sign = abs(substitute([base], noisy)[0] - base), make_node("pow", -1, exponent)
        size = at_least(abs(base), where((exponent > 0) & (noise < math.inf), noise + 1e-100, 0))
        signed = where(base < 0, -base * where(make_node("ne", sign, sign), below_zero, sign), base)
        return where(make_node("eq", exponent, 0), 1, signed * make_node("pow", size, exponent - 1))

    return rewrite(_with_constraints(rates, sources[m:]), regular)


def _with_constraints(rates: Formula, q: list[Node]) -> list[Node]:
    """A rate that is a combination of others, as by electroneutrality, makes its q the same combination of theirs.

    That is imposed as an algebraic equation, since in the sum of fast rates rounding would leave no digit.
    """

    def combines(node: Node, others: dict[Node, Node]) -> bool:
        varying = [arg for arg in node.args if arg.varies]
        linear = len(varying) == {"add": 2, "sub": 2, "mul": 1}.get(node.op)
        return node in others or (linear and all(combines(arg, others) for arg in varying))

    constrained = []
    for rate, own in zip(rates, q):
        others = {other: bound for other, bound in zip(rates, q) if other.varies and other.serial < rate.serial}
        constrained.append(_INSTANT * (substitute([rate], others)[0] - own) if combines(rate, others) else rate)
    return constrained
