"""What the methods need of an isotherm at one point, as kernels derived from its traced formula.

Below a cut-off, which extension.py sets for each component, q is extended linearly: the component binds with the slope
that it has there, and does not act on the others any further.

An isotherm's formulas for a few of its components, while the other solutes are absent.
"""

import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from ..compiler.derivatives import Jacobian, build_jacobian, derivative
from ..compiler.graph import (
    ONE,
    ZERO,
    Node,
    at_least,
    leaves,
    make_node,
    rewrite,
    substitute,
    topological_order,
    total,
    where,
)
from ..compiler.native import Kernel

Formula = tuple[Node, ...]  # q, in terms of the source's rows

#: The first parameter of every kernel: the relative residual from which one more Newton step is good enough.
CONVERGED = make_node("parameter", data=0)


class Scales(NamedTuple):
    """The next parameters are these, each with an entry for each component, and then the isotherm's own."""

    phase_ratio: list[Node]
    typical: list[Node]
    lowest: list[Node]
    cutoff: list[Node]
    moving: list[Node]

    @classmethod
    def of(cls, m: int) -> "Scales":
        return cls(*(leaves("parameter", m, first=1 + k * m) for k in range(len(cls._fields))))


def first_own_parameter(m: int) -> int:
    return 1 + len(Scales._fields) * m


class Local(NamedTuple):
    """The isotherm near a state."""

    u: list[Node]  # the state, raised to the cut-off
    q: list[Node]
    slopes: Jacobian  # dq/du
    before_poles: Node  # whether no pole lies between the lowest state and this one

    @property
    def capacity(self) -> Jacobian:
        """dw/du = 1 + F dq/du."""
        (diagonal, left, right), ratios = self.slopes, Scales.of(len(self.u)).phase_ratio
        left = [[ratio * entry for entry in row] for ratio, row in zip(ratios, left)]
        return Jacobian([1 + ratio * d for ratio, d in zip(ratios, diagonal)], left, right)


def local_at(formula: Formula, u: list[Node]) -> Local:
    sources, scales = leaves("source", len(u)), Scales.of(len(u))
    raised = dict(zip(sources, map(at_least, u, scales.cutoff)))
    lowest = dict(zip(sources, map(at_least, scales.lowest, scales.cutoff)))
    denominators = _denominators(formula)
    before_poles = ONE
    for here, at_lowest in zip(substitute(denominators, raised), substitute(denominators, lowest)):
        before_poles = before_poles & (here * where(at_lowest < 0, -1, 1) > 0)
    slopes = build_jacobian(formula).substituted(raised)
    return Local(list(raised.values()), substitute(formula, raised), slopes, before_poles)


def _denominators(formula: Formula) -> list[Node]:
    """Those that always count: not the ones in a branch or in a search, and not the results of a search."""
    nodes = topological_order(formula, stop=lambda node: node.op in ("where", "root"))
    found = [node.args[1] for node in nodes if node.op == "div" and node.varies]
    return [node for node in found if not uses([node], "root")]


def uses(nodes: Formula | list[Node], *operations: str) -> bool:
    return any(node.op in operations for node in topological_order(nodes))


def extended_values(local: Local, u: list[Node]) -> list[Node]:
    return [
        where(u[i] < cutoff, q + local.slopes.entry(i, i) * (u[i] - cutoff), q)
        for i, (q, cutoff) in enumerate(zip(local.q, local.u))
    ]


def extended_slopes(local: Local, u: list[Node]) -> list[list[Node]]:
    def slope(i: int, j: int) -> Node:
        return local.slopes.entry(i, j) if i == j else where(u[j] < local.u[j], 0, local.slopes.entry(i, j))

    return [[slope(i, j) for j in range(len(u))] for i in range(len(u))]


@lru_cache(256)
def values(formula: Formula) -> Kernel:
    """From u: q."""
    u = leaves("source", len(formula))
    return Kernel(extended_values(local_at(formula, u), u))


@lru_cache(256)
def slopes(formula: Formula) -> Kernel:
    """From u: dq_i/du_j, in row i m + j."""
    u = leaves("source", len(formula))
    return Kernel([slope for row in extended_slopes(local_at(formula, u), u) for slope in row])


@lru_cache(256)
def speed(formula: Formula) -> Kernel:
    """From u: a bound on the eigenvalues of du/dw among the moving components, exact up to two. NaN if ill posed."""
    m = len(formula)
    local = local_at(formula, leaves("source", m))
    inverse, sign = local.capacity.inverse()
    moving = Scales.of(m).moving if m > 1 else [ONE]
    mean, variance = inverse.eigenvalue_moments(moving)
    # Samuelson's inequality: none of n numbers lies more than sqrt(n - 1) standard deviations above their mean.
    bound = mean + make_node("sqrt", abs(variance) * (total(moving) - 1)) if m > 1 else mean
    valid = local.before_poles & (sign > 0) & (mean > 0) & (abs(total([bound, *local.q])) < math.inf)
    return Kernel([where(valid, bound, math.nan)], ok=valid)


@lru_cache(256)
def speed_and_slope(formula: Formula) -> Kernel:
    """From u, for one component: du/dw and its derivative by u."""
    u = leaves("source", 1)
    rate = 1 / local_at(formula, u).capacity.entry(0, 0)
    present = u[0] > 1e-30 * Scales.of(1).typical[0]  # an empty node is on the linear extension
    return Kernel([rate, where(present, derivative([rate], u[0])[0], 0)])


#: These drop the terms that are zero, which `make` keeps.
_FOLDING: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "where": where,
}


@lru_cache(1024)
def restricted(
    q: Formula, u: Formula | None, solutes: tuple[int, ...], given: tuple[int, ...]
) -> tuple[Formula, Formula | None, list[int]]:
    """q and u(w) of these `solutes`; and the indices, among the whole's parameters, of those that they read.

    The `given` components do not bind, so their u is their w. They follow the solutes among the source's rows.
    Parameters are numbered afresh, so that most isotherms give one formula, and one kernel, for any solute.
    """
    m, cutoffs = len(q), Scales.of(len(q)).cutoff
    values = dict.fromkeys(leaves("source", m) + leaves("target", m), ZERO)
    for row, i in enumerate(solutes):
        values |= {make_node(rows, data=i): make_node(rows, data=row) for rows in ("source", "target")}
    for row, i in enumerate(given, len(solutes)):
        level = make_node("source", data=row)
        values |= {
            make_node(rows, data=i): where(level < cutoffs[i], cutoffs[i], level) for rows in ("source", "target")
        }

    def folded(node: Node) -> Node:
        return _FOLDING[node.op](*node.args) if node.op in _FOLDING else values.get(node, node)

    kept = rewrite([formula[i] for formula in (q, u) if formula for i in solutes], folded)
    scales = [0, *(each[i].data for each in Scales.of(m) for i in solutes)]
    own = sorted({node.data for node in topological_order(kept) if node.op == "parameter"} - set(scales))
    renumbered = {old: new for new, old in enumerate(scales + own)}
    assert len(scales) == first_own_parameter(len(solutes))
    kept = rewrite(
        kept, lambda node: make_node(node.op, data=renumbered[node.data]) if node.op == "parameter" else node
    )
    return tuple(kept[: len(solutes)]), tuple(kept[len(solutes) :]) or None, own
