"""What the methods need of an isotherm at one point, as kernels derived from its traced formula.

Below a floor, which floors.py sets for each component, q goes on straight: the component binds with the slope that
it has at the floor, and does not act on the others any further.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from ..compiler.derivatives import derivative
from ..compiler.graph import (
    ONE,
    ZERO,
    Node,
    at_least,
    in_order,
    leaves,
    lift,
    loop,
    make,
    states,
    substitute,
    total,
    where,
)
from ..compiler.jacobian import Jacobian, jacobian_of
from ..compiler.native import Kernel

Formula = tuple[Node, ...]  # q, in terms of the source's rows

#: The first parameter of every kernel: the relative residual from which one more Newton step is good enough.
CONVERGED = make("parameter", data=0)


class Scales(NamedTuple):
    """The next parameters are these, each with an entry for each component, and then the isotherm's own."""

    phase_ratio: list[Node]
    typical: list[Node]
    lowest: list[Node]
    floor: list[Node]

    @classmethod
    def of(cls, m: int) -> "Scales":
        return cls(*(leaves("parameter", m, first=1 + k * m) for k in range(len(cls._fields))))


def first_own_parameter(m: int) -> int:
    return 1 + len(Scales._fields) * m


class Local(NamedTuple):
    """The isotherm near a state."""

    u: list[Node]  # the state, raised to the floor
    q: list[Node]
    slopes: Jacobian  # dq/du
    before_poles: Node  # whether no pole lies between the lowest state and this one

    @property
    def capacity(self) -> Jacobian:
        """dw/du = 1 + F dq/du."""
        (diagonal, left, right), ratios = self.slopes, Scales.of(len(self.u)).phase_ratio
        left = [[ratio * entry for entry in row] for ratio, row in zip(ratios, left)]
        return Jacobian([1 + ratio * d for ratio, d in zip(ratios, diagonal)], left, right)


def _local(formula: Formula, u: list[Node]) -> Local:
    sources, scales = leaves("source", len(u)), Scales.of(len(u))
    raised = dict(zip(sources, map(at_least, u, scales.floor)))
    lowest = dict(zip(sources, map(at_least, scales.lowest, scales.floor)))
    denominators = _denominators(formula)
    before_poles = ONE
    for here, at_lowest in zip(substitute(denominators, raised), substitute(denominators, lowest)):
        before_poles = before_poles & (here * where(at_lowest < 0, -1, 1) > 0)
    slopes = jacobian_of(formula).substituted(raised)
    return Local(list(raised.values()), substitute(formula, raised), slopes, before_poles)


def _denominators(formula: Formula) -> list[Node]:
    """Those that always count: not the ones in a branch or in a search, and not the results of a search."""
    nodes = in_order(formula, stop=lambda node: node.op in ("where", "root"))
    found = [node.args[1] for node in nodes if node.op == "div" and node.varies]
    return [node for node in found if not uses([node], "root")]


def uses(nodes: Formula | list[Node], *operations: str) -> bool:
    return any(node.op in operations for node in in_order(nodes))


def _extended(local: Local, u: list[Node]) -> list[Node]:
    return [
        where(u[i] < floor, q + local.slopes.entry(i, i) * (u[i] - floor), q)
        for i, (q, floor) in enumerate(zip(local.q, local.u))
    ]


@lru_cache(256)
def values(formula: Formula) -> Kernel:
    """From u: q."""
    u = leaves("source", len(formula))
    return Kernel(_extended(_local(formula, u), u))


@lru_cache(256)
def slopes(formula: Formula) -> Kernel:
    """From u: dq_i/du_j, in row i m + j."""
    u = leaves("source", len(formula))
    local, entries = _local(formula, u), []
    for i in range(len(u)):
        for j in range(len(u)):
            entry = local.slopes.entry(i, j)
            entries.append(entry if i == j else where(u[j] < local.u[j], 0, entry))
    return Kernel(entries)


@lru_cache(256)
def speed(formula: Formula) -> Kernel:
    """From u: a bound on the eigenvalues of du/dw, exact up to two components. NaN where the model is ill posed."""
    m = len(formula)
    local = _local(formula, leaves("source", m))
    inverse, sign = local.capacity.inverse()
    mean, variance = inverse.eigenvalue_moments()
    # None of m numbers lies more than sqrt(m - 1) standard deviations above their mean.
    bound = mean + make("sqrt", abs(variance) * (m - 1)) if m > 1 else mean
    valid = local.before_poles & (sign > 0) & (mean > 0) & (abs(total([bound, *local.q])) < math.inf)
    return Kernel([where(valid, bound, math.nan)], ok=valid)


@lru_cache(256)
def speed_and_slope(formula: Formula) -> Kernel:
    """From u, for one component: du/dw and its derivative by u."""
    u = leaves("source", 1)
    rate = 1 / _local(formula, u).capacity.entry(0, 0)
    present = u[0] > 1e-30 * Scales.of(1).typical[0]  # an empty node is on the straight part
    return Kernel([rate, where(present, derivative([rate], u[0])[0], 0)])


@lru_cache(256)
def declared_inverse(u: Formula) -> Kernel:
    """From w, and a guess in the target: u, by the isotherm's own formula."""
    return Kernel(u, ok=abs(total(u)) < math.inf)


@lru_cache(256)
def newton_inverse(formula: Formula) -> Kernel:
    """From w, and a guess in the target: u, by Newton's method.

    A step that passes a pole, leaves the range in which w rises, or does not lower the residual is halved.
    """
    m, scales = len(formula), Scales.of(len(formula))
    w, carried = leaves("source", m), states("newton", 2 * m + 1)
    u, base, best = carried[:m], carried[m:-1], carried[-1]  # `base` is the last state that was accepted
    local = _local(formula, u)
    residual = [w[i] - local.u[i] - scales.phase_ratio[i] * local.q[i] for i in range(m)]
    straight = [(u[i] <= scales.floor[i]) & (residual[i] < 0) for i in range(m)]  # below the floor one step is exact
    if m == 1 and not uses(formula, "where", "abs"):
        step, rises = _halley_step(formula, local, residual[0], straight[0])
        enough = CONVERGED * make("sqrt", CONVERGED) * 4
    else:
        step, rises = _newton_step(local.capacity, residual, straight)
        enough = CONVERGED * CONVERGED

    sizes = [abs(value) + 1e-3 * typical for value, typical in zip(w, scales.typical)]
    if m == 1:  # which spares a division
        enough, sizes = enough * sizes[0] * sizes[0], [ONE]
    relative = [where(alone, 0, r / size) for alone, r, size in zip(straight, residual, sizes)]
    misfit = total(r * r for r in relative)
    # On an S-shaped isotherm the steps can cycle round the answer, so one that overshoots must gain clearly.
    overshot = total(r * (x - old) for r, x, old in zip(relative, local.u, base)) < 0
    accepted = local.before_poles & rises & (misfit <= at_least(where(overshot, 0.25 * best, best), enough))
    following = [where(accepted, x + change, (old + x) * 0.5) for x, change, old in zip(local.u, step, base)]
    new_base = [where(accepted, x, old) for x, old in zip(local.u, base)]
    new_best = where(accepted, misfit, 1.5 * best)  # a refusal raises the bar, so that a kink cannot stall the search
    done = accepted & (misfit <= enough)
    # Where the slope is steep at zero, Newton's steps from above would creep towards it.
    emptied = [(value <= 0) & (floor > 0) for value, floor in zip(w, scales.floor)]
    first = [*map(where, emptied, scales.floor, leaves("target", m)), *scales.lowest, lift(math.inf)]
    *found, converged = loop("newton", first, [*following, *new_base, new_best], done, [*following, done])
    return Kernel(found, ok=converged)


def _newton_step(capacity: Jacobian, residual: list[Node], straight: list[Node]) -> tuple[list[Node], Node]:
    """The step, in which a component below its floor goes by itself; and whether w rises with u."""
    diagonal = [where(alone, capacity.entry(i, i), capacity.diagonal[i]) for i, alone in enumerate(straight)]
    left = [[where(alone, ZERO, entry) for entry in row] for row, alone in zip(capacity.left, straight)]
    right = [[where(alone, ZERO, entry) for entry, alone in zip(row, straight)] for row in capacity.right]
    inverse, sign = Jacobian(diagonal, left, right).inverse()
    return inverse.times(residual), sign > 0


def _halley_step(formula: Formula, local: Local, residual: Node, straight: Node) -> tuple[list[Node], Node]:
    """The same for one smooth component. It is of third order, and needs no more divisions."""
    (source,), slope = leaves("source", 1), local.capacity.entry(0, 0)
    (bend,) = substitute(derivative(derivative(formula, source), source), {source: local.u[0]})
    divisor = slope * slope + where(straight, 0, 0.5 * Scales.of(1).phase_ratio[0] * bend) * residual
    least = 0.5 * slope * slope
    return [make("div", residual * slope, where(divisor > least, divisor, least))], slope > 0
