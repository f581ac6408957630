"""The liquid's concentration u from the total w = u + F q(u). Schemes advance w, so they need this at every stage.

There are three ways, and each kernel reads w and overwrites a guess of u.

1. Newton's method serves any formula. The damped form is safe. The undamped form is faster, and falls back on it.
2. One component is read from a table, so that any formula costs about what Langmuir's does.
3. A few built-in isotherms declare a shorter way of their own, which stands at the end of this file.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array
from ..compiler.derivatives import Jacobian, derivative
from ..compiler.expansions import UNDAMPED_ITERATIONS, expand_root_undamped
from ..compiler.graph import (
    ONE,
    ZERO,
    Node,
    at_least,
    leaves,
    loop,
    make_node,
    rewrite,
    states,
    substitute,
    total,
    where,
)
from ..compiler.native import Kernel
from ..compiler.tracing import symbols, to_nodes
from .formula import CONVERGED, Formula, LinearisedIsotherm, linearise_at, root, scale_nodes, uses


@lru_cache(256)
def declared_inverse(u: Formula) -> Kernel:
    """Compile u(w) from the isotherm's own formula for it."""
    return Kernel(u, ok=abs(total(u)) < math.inf)


@lru_cache(256)
def undamped_declared_inverse(u: Formula) -> Kernel:
    """Compile the isotherm's own u(w), with undamped steps in any `root` that it calls."""
    if not uses(u, "root"):
        return declared_inverse(u)
    return _with_fallback(list(u), abs(total(u)) < math.inf, declared_inverse(u))


@lru_cache(256)
def newton_inverse(formula: Formula) -> Kernel:
    """Compile Newton's method with backtracking.

    A step is halved if it leaves the admissible states, or does not lower the residual.
    """
    m = len(formula)
    carried = states("newton", 2 * m + 1)
    u, base, best = carried[:m], carried[m:-1], carried[-1]  # `base` is the last state that was accepted
    now = _iterate(formula, u, [1e-3 * typical for typical in scale_nodes(m).typical])
    # On an S-shaped isotherm the steps can cycle round the answer, so one that overshoots needs a sufficient decrease.
    overshot = total(r * (x - old) for r, x, old in zip(now.residual, now.u, base)) < 0
    accepted = now.admissible & (now.merit <= at_least(where(overshot, 0.25 * best, best), now.tolerance))
    following = [where(accepted, x + change, (old + x) * 0.5) for x, change, old in zip(now.u, now.step, base)]
    new_base = [where(accepted, x, old) for x, old in zip(now.u, base)]
    new_best = where(accepted, now.merit, 1.5 * best)  # nonmonotone, so a kink cannot stall it
    done = accepted & (now.merit <= now.tolerance)
    first = [*_guess(m), *scale_nodes(m).lowest, math.inf]
    *found, converged = loop("newton", first, [*following, *new_base, new_best], done, [*following, done])
    return Kernel(found, ok=converged)


@lru_cache(256)
def undamped_newton_inverse(formula: Formula) -> Kernel:
    """Compile a few full steps of Newton's method, with no line search."""
    *u, count = states("newton", len(formula) + 1)
    # The cut-off lies as far below zero as the isotherm is nearly linear, and within that one step does well.
    scales = scale_nodes(len(u))
    now = _iterate(
        formula, u, [at_least(-cutoff, 1e-3 * typical) for cutoff, typical in zip(scales.cutoff, scales.typical)]
    )
    following, close = [x + change for x, change in zip(now.u, now.step)], now.merit <= now.tolerance
    done = close | (count > UNDAMPED_ITERATIONS)
    *found, ok = loop(
        "newton", [*_guess(len(u)), 1], [*following, count + 1], done, [*following, close & now.admissible]
    )
    return _with_fallback(found, ok, newton_inverse(formula))


def _with_fallback(u: list[Node], ok: Node, safeguarded: Kernel) -> Kernel:
    """Compile u with undamped searches for its roots. The safeguarded kernel takes over where `ok` is false."""
    *u, ok = rewrite([*u, ok], partial(expand_root_undamped, within=0.1 * CONVERGED))
    return Kernel(u, ok, fallback=safeguarded)


def _guess(m: int) -> list[Node]:
    """Return the first guess: the last u, or the cut-off where a component has run out.

    If the slope is steep at zero, Newton's steps from above would only creep there.
    """
    cutoffs = scale_nodes(m).cutoff
    emptied = [(w <= 0) & (cutoff > 0) for w, cutoff in zip(leaves("source", m), cutoffs)]
    return list(map(where, emptied, cutoffs, leaves("target", m)))


class _Iteration(NamedTuple):
    """What one iteration of Newton's method finds at one state."""

    u: list[Node]  # that state, raised to the cut-off
    step: list[Node]
    residual: list[Node]  # relative to w
    merit: Node  # the residual's squared norm
    tolerance: Node  # the merit below which this step is the last
    admissible: Node  # whether the state lies before any pole, w increases there, and the step is a number


def _iterate(formula: Formula, u: list[Node], traces: list[Node]) -> _Iteration:
    """Build one iteration from the state u. A residual is measured relative to w plus that component's trace."""
    m, scales, local = len(u), scale_nodes(len(u)), linearise_at(formula, u)
    w = leaves("source", m)
    residual = [w[i] - local.u[i] - scales.phase_ratio[i] * local.q[i] for i in range(m)]
    below_cutoff = [(u[i] <= scales.cutoff[i]) & (residual[i] < 0) for i in range(m)]  # one step is exact there
    if m == 1 and not uses(formula, "where", "abs"):
        step, increasing = _halley_step(formula, local, residual[0], below_cutoff[0])
        tolerance = CONVERGED * make_node("sqrt", CONVERGED) * 4
    else:
        step, increasing = _newton_step(local.capacity, residual, below_cutoff)
        tolerance = CONVERGED * CONVERGED

    sizes = [abs(value) + trace for value, trace in zip(w, traces)]
    if m == 1:  # which spares a division
        tolerance, sizes = tolerance * sizes[0] * sizes[0], [ONE]
    relative = [where(decoupled, 0, r / size) for decoupled, r, size in zip(below_cutoff, residual, sizes)]
    admissible = local.before_poles & increasing & (abs(total(step)) < math.inf)
    return _Iteration(local.u, step, relative, total(r * r for r in relative), tolerance, admissible)


def _newton_step(capacity: Jacobian, residual: list[Node], below_cutoff: list[Node]) -> tuple[list[Node], Node]:
    """Return Newton's step, and whether dw/du has a positive determinant.

    A component below its cut-off is solved apart from the others.
    """
    diagonal = [
        where(decoupled, capacity.entry(i, i), capacity.diagonal[i]) for i, decoupled in enumerate(below_cutoff)
    ]
    left = [[where(decoupled, ZERO, entry) for entry in row] for row, decoupled in zip(capacity.left, below_cutoff)]
    right = [[where(decoupled, ZERO, entry) for entry, decoupled in zip(row, below_cutoff)] for row in capacity.right]
    inverse, sign = Jacobian(diagonal, left, right).inverse()
    return inverse.times(residual), sign > 0


def _halley_step(
    formula: Formula, local: LinearisedIsotherm, residual: Node, below_cutoff: Node
) -> tuple[list[Node], Node]:
    """Return the step of Halley's method for one smooth component, and whether w rises with u.

    The method is of third order, and needs no more divisions than Newton's.
    """
    (source,), slope = leaves("source", 1), local.capacity.entry(0, 0)
    (curvature,) = substitute(derivative(derivative(formula, source), source), {source: local.u[0]})
    divisor = slope * slope + where(below_cutoff, 0, 0.5 * scale_nodes(1).phase_ratio[0] * curvature) * residual
    least = 0.5 * slope * slope
    return [make_node("div", residual * slope, where(divisor > least, divisor, least))], slope > 0


_OCTAVES, _CELLS = 32, 32  # nine decades of w, in cells so fine that a cubic errs by about 1e-8
_NODES = np.cos(np.pi * np.arange(4) / 3) / 2  # within a cell, from its middle. With both ends, the cubics join.
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_PLACES = np.append(_NODES, 0)  # the middle is where a cubic errs most
_octave, _cell = np.divmod(np.arange(_OCTAVES * _CELLS)[:, None], _CELLS)
_FRACTIONS = 2.0 ** (_octave - _OCTAVES) * (1 + (_cell + 0.5 + _PLACES) / _CELLS)  # of the table's highest w
#: The first cell stands for all w below it, so it is checked at these fractions too.
_BELOW = np.array([-1, -1e-2, -1e-5, 0, 2.0 ** (1 - _OCTAVES)])


class InverseTable:
    """A table of u(w) for one component.

    Each octave of w is cut into equal cells, and in each cell u / w is a cubic. A cell that is not accurate enough
    holds NaN, and Newton's method takes over there.
    """

    def __init__(self, invert: Callable[[Array], tuple[Array, int]], highest: float, typical: float) -> None:
        """Tabulate `invert`, which is like `Equilibrium.invert`, up to w = `highest`. `typical` is the scale of u."""
        w = highest * np.append(_BELOW, _FRACTIONS)
        found, failed = invert(w[:, None])
        u, trace = found[:, 0], 1e-4 * typical  # errors are relative to u, down to a trace
        if failed >= 0:
            u[failed:] = np.nan
        ratios = (u / w)[len(_BELOW) :].reshape(_FRACTIONS.shape)
        self._scale, self._cubics = 2.0**_OCTAVES / highest, ratios[:, :-1] @ _TO_CUBIC
        sizes = np.abs(ratios[:, -1]) + trace / highest / _FRACTIONS[:, -1]
        self._errors = np.abs(self._cubics[:, 0] - ratios[:, -1]) / sizes

        w, u = w[: len(_BELOW)], u[: len(_BELOW)]
        self._cubics[0] = u[0] / w[0], 0, 0, 0
        self._errors[0] = np.max(np.abs(self._cubics[0, 0] * w - u) / (np.abs(u) + trace))

    def parameters(self, error: float) -> Array | None:
        """Return the table for `table_inverse`, or None if it misses this error even in an empty column."""
        good = self._errors <= error
        cubics = np.where(good[:, None], self._cubics, np.nan)
        return np.concatenate([[self._scale], cubics.ravel(), np.full(4, np.nan)]) if good[0] else None


@lru_cache(256)
def table_inverse(first: int, fallback: Kernel) -> Kernel:
    """Compile the kernel that reads u from a table, which its parameters hold from `first` on."""
    (w,), (scale,) = leaves("source", 1), leaves("parameter", 1, first)
    x = at_least(w * scale, 1)
    x = where(x < 2.0**_OCTAVES, x, (1 + 0.5 / _CELLS) * 2.0**_OCTAVES)  # past the end, as for NaN, lies a cell of NaN
    octave = make_node("exponent", x)
    place = (x * make_node("two_to_the", -octave) + octave) * _CELLS - (_CELLS + 0.5 - 1e-9)
    cell = make_node("round", place)
    a, b, c, d = (make_node("lookup", 4 * cell, data=(first + 1, k)) for k in range(4))
    t = place - cell
    u = w * (a + t * (b + t * (c + t * d)))
    return Kernel([u], ok=make_node("eq", u, u), fallback=fallback)


LEAST_SALT = 1e-12  # of the exchanger's capacity. Less, which a scheme's undershoot can give, acts as this much.


def linear_inverse(w: Any, phase_ratio: Any, guess: Any, a: Any) -> Any:
    """Return u(w) for the linear isotherm."""
    return w / (1 + phase_ratio * a)


def langmuir_inverse(w: Any, phase_ratio: Any, guess: Any, a: Any, b: Any) -> Any:
    """Return u(w) for Langmuir's isotherm."""
    each = np.ones(len(w))
    arguments = [to_nodes(values) for values in (w, phase_ratio * a * each, b * each, guess)]
    return symbols(_langmuir_one(*arguments) if len(w) == 1 else _langmuir_mixture(*arguments), w.shape)


def _langmuir_one(w: list[Node], retention: list[Node], b: list[Node], guess: list[Node]) -> list[Node]:
    """Solve b u^2 + c u - w = 0 with c = 1 + F a - b w, in the form that does not cancel."""
    load = b[0] * at_least(w[0], 0)
    c = retention[0] + 1 - load
    large = make_node("sqrt", c * c + 4 * load) + abs(c)
    return [make_node("div", where(c > 0, 2 * w[0], large), where(c > 0, large, 2 * b[0]))]


def _langmuir_mixture(w: list[Node], retention: list[Node], b: list[Node], guess: list[Node]) -> list[Node]:
    """Solve for the denominator p = 1 + sum(b u), from 1 / p + sum(b w / (p + F a)) = 1, and return u.

    The reciprocal of the left side rises with p, and is concave and nearly straight. So Newton's method on it converges
    quickly from any p >= 1.
    """
    loads = [affinity * at_least(value, 0) for affinity, value in zip(b, w)]
    (p,) = states("denominator", 1)
    shares = _reciprocals([p + k for k in retention])
    first = total(load * share for load, share in zip(loads, shares))
    second = total(load * share * share for load, share in zip(loads, shares))
    following = at_least(p + make_node("div", (1 + p * first) * (1 + p * first - p), 1 + p * p * second), 1)
    # u = w p / (p + F a) at the new p, with the share moved there to first order.
    u = [value * following * share * (1 - (following - p) * share) for value, share in zip(w, shares)]
    done = abs(following - p) <= CONVERGED * p
    start = total([ONE, *(affinity * at_least(old, 0) for affinity, old in zip(b, guess))])
    return loop("denominator", [start], [following], done, [where(done, u[0], math.nan), *u[1:]])


def _reciprocals(values: list[Node]) -> list[Node]:
    """Return the reciprocal of each value. Division is slow, so each pair shares one."""
    result: list[Node] = []
    for first, second in zip(values[::2], values[1::2]):
        result += [second / (first * second), first / (first * second)]
    return result + [1 / value for value in values[len(result) :]]


def blocked_sites(q: Any, charge: Any, shielding: Any, capacity: Any) -> Any:
    """Return the sites of an ion exchanger that bound proteins take or cover.

    A negative q, which only a scheme's undershoot gives, frees sites. That effect levels off smoothly, before it can
    give the equation for the free sites a second solution.
    """
    sites = (charge + shielding) * q
    excess = np.minimum(0, sites) * np.maximum(charge, 1) * (len(q) / (1.5 * capacity))
    return np.sum(sites / np.sqrt(1 + excess * excess))


def affinities(s: Any, k: Any, charge: Any) -> Any:
    """Return q / u for each protein, at s = ln(free sites / salt)."""
    return k * np.exp(np.minimum(charge * s, 300))


def steric_inverse(w: Any, phase_ratio: Any, guess: Any, k: Any, charge: Any, shielding: Any, capacity: Any) -> Any:
    """Return u(w) for steric mass action.

    Given s = ln(free sites / salt), each protein's w splits at once into u and q, and the salt follows. So s is the
    only unknown.
    """

    def split(s: Any) -> tuple[Any, Any, Any]:
        """Return the proteins' u and q, and the free salt."""
        affinity = affinities(s, k, charge)
        u = w[:-1] / (1 + phase_ratio[:-1] * affinity)
        q = affinity * u
        return u, q, w[-1] - phase_ratio[-1] * (capacity - np.sum(charge * q))

    def surplus(s: Any) -> Any:
        """Return by how much the free and the blocked sites exceed the capacity."""
        _, q, salt = split(s)
        free = np.maximum(salt, LEAST_SALT * capacity) * np.exp(s)
        return free + blocked_sites(q, charge, shielding, capacity) - capacity

    bound_before = (w[:-1] - guess[:-1]) / phase_ratio[:-1]
    start = np.log((capacity - np.sum((charge + shielding) * bound_before)) / guess[-1])
    u, _, salt = split(root(surplus, -100, 30, start))
    return [*u, salt]
