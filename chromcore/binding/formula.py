"""A binding model's formula: what it declares, how it is traced, and the kernels that are derived from it.

The user's function is run once on symbols, which gives a graph of nodes for q(u), or for a rate law's f(u, q). An
isotherm's values, slopes and wave speeds are compiled from that graph.

Each component has a cut-off, which validity.py sets. Below it, q is continued as a straight line: the component binds
with the slope that it has at the cut-off, and has no further effect on the others.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array
from ..base.errors import InputError, users_traceback
from ..compiler.derivatives import Jacobian, build_jacobian, derivative
from ..compiler.expansions import make_root_node
from ..compiler.graph import (
    ONE,
    ZERO,
    FormulaError,
    Node,
    at_least,
    leaves,
    make_node,
    rewrite,
    states,
    substitute,
    topological_order,
    total,
    where,
)
from ..compiler.native import Kernel
from ..compiler.tracing import is_symbolic, symbols, to_nodes

#: While a formula runs on symbols, this is the number of calls of `root` that are open. Otherwise it is None.
open_roots: ContextVar[int | None] = ContextVar("open_roots", default=None)


Formula = tuple[Node, ...]  # one node for each component, in terms of the rows that a kernel reads

#: The first parameter of every kernel: the relative residual from which one more Newton step is good enough.
CONVERGED = make_node("parameter", data=0)


class Scales(NamedTuple):
    """The parameters that follow `CONVERGED` in every kernel, each with an entry for each component.

    `Equilibrium` says what they mean. The model's own parameters come after these.
    """

    phase_ratio: list[Node]
    typical: list[Node]
    lowest: list[Node]
    cutoff: list[Node]
    moving: list[Node]


def scale_nodes(m: int) -> Scales:
    """Return the nodes by which a kernel for m components reads its scales."""
    return Scales(*(leaves("parameter", m, first=1 + k * m) for k in range(len(Scales._fields))))


def first_own_parameter(m: int) -> int:
    """Return the index at which the model's own parameters start, in a kernel for m components."""
    return 1 + len(Scales._fields) * m


def root(f: Callable[[Any], Any], low: Any, high: Any, start: Any = None) -> Any:
    """Find the one zero of a function between two bounds, so that an isotherm's formula may be implicit.

    Inside a formula, the function and the bounds may depend on u and on the parameters. The search is then compiled,
    and its derivatives are exact. Outside a formula, it works on plain numbers.

    Parameters
    ----------
    f : callable
        A function of one number that returns one number.
    low, high : float
        The bounds. The signs of `f` at the two must differ, and `f` must have only one zero between them.
    start : float, optional
        A first guess, which makes a compiled search faster.

    Returns
    -------
    float
        The number at which `f` is 0.

    Examples
    --------
    >>> from chromcore import root
    >>> round(root(lambda t: t * t - 2, 0, 2), 6)
    1.414214
    """
    if not callable(f):
        raise InputError(f"root got f={f!r}; give a function of one number, such as lambda t: t * t - 2.")
    depth = open_roots.get()
    if depth is None:
        return _numerical_root(f, low, high)
    name = f"root{depth}"
    token = open_roots.set(depth + 1)
    try:
        parts = [to_nodes(part) for part in (f(symbols(states(name, 1), ())), low, high)]
    finally:
        open_roots.reset(token)
    if any(len(part) != 1 for part in parts):
        raise FormulaError("cc.root needs one number from its function and for each bound. Call it once an unknown.")
    if name not in parts[0][0].inside:
        raise FormulaError("the function given to cc.root does not depend on its argument.")
    first = None if start is None else to_nodes(start)[0]
    return symbols([make_root_node(name, parts[0][0], parts[1][0], parts[2][0], first)], ())


def _numerical_root(f: Callable[[Any], Any], low: Any, high: Any) -> float:
    """Do the work of `root` on plain numbers, by Brent's method."""
    from scipy.optimize import brentq

    def value(t: float) -> float:
        """Return f(t) as one number, with infinity clipped so that Brent's method can go on."""
        with np.errstate(all="ignore"):
            result = f(np.float64(t))
        if np.size(result) != 1 or is_symbolic(result):
            raise InputError(f"root's function gives the shape {np.shape(result)}; it must give one number.")
        return float(np.clip(np.ravel(result)[0], -1e300, 1e300))

    if np.size(low) != 1 or np.size(high) != 1 or not np.isfinite([low, high]).all():
        raise InputError(f"root got the bounds {low} and {high}; give two finite numbers.")
    low, high = float(np.ravel(low)[0]), float(np.ravel(high)[0])
    inside = 1e-15 * (high - low)  # a bound may be a singular point
    low, high = low + inside * np.isnan(value(low)), high - inside * np.isnan(value(high))
    if not np.sign(value(low)) * np.sign(value(high)) <= 0:
        raise InputError(
            f"root finds no sign change: f({low:g}) = {value(low):g} and f({high:g}) = {value(high):g}. "
            "Give a bracket with the zero inside."
        )
    return brentq(value, low, high, xtol=1e-300, rtol=1e-15, maxiter=2000)


Parameters = dict[str, Any]
Scale = Callable[[Array], Any] | str
Starts = Callable[[Any, Array, Array], Iterable[Parameters]]
_TRACES: dict[tuple[Any, ...], tuple[Formula, Formula | None]] = {}


@dataclass(frozen=True, eq=False)
class Declaration:
    """A formula, with what `isotherm` or `rate_law` was told about it. Those two describe the fields."""

    formula: Callable[..., Any]
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    modifier: int = 0
    inverse: Callable[..., Any] | None = None
    prepare: Callable[[Parameters, int | None], Parameters] | None = None
    scales: Mapping[str, Scale] | None = None
    starts: Starts | None = None
    states: int = 0  # the bound states of a rate law, or 0 for an isotherm

    def scale(self, name: str) -> Scale | None:
        """Return how fits are to measure this parameter, or None if that was not declared."""
        return (self.scales or {}).get(name)

    def size(self, name: str, highest: Array) -> Array:
        """Return a parameter's natural size where u reaches `highest`: one number, or one for each solute."""
        scale = self.scale(name)
        return np.asarray(scale(highest) if callable(scale) else 1, float)

    def limits(self, name: str) -> tuple[float, float]:
        """Return a parameter's lower and upper bound, which may be infinite."""
        return self.bounds.get(name, (-np.inf, np.inf))

    def check_bounds(self, parameters: Parameters) -> None:
        """Raise an `InputError` if a value lies outside its declared bounds."""
        for name, (low, high) in self.bounds.items():
            if np.any(parameters[name] < low):
                raise InputError(f"{name} holds {np.min(parameters[name]):g}; give values of {low:g} or more.")
            if np.any(parameters[name] > high):
                raise InputError(f"{name} holds {np.max(parameters[name]):g}; give values of {high:g} or less.")

    def prepared(self, parameters: Parameters, components: int | None) -> Parameters:
        """Return the values that the formula receives, for a feed of so many components if that is known."""
        if components and components <= self.modifier:
            if self.modifier == 1:
                raise InputError("The feed has one component; add the modifier as its last.")
            raise InputError(f"The feed has no solute; give the solutes, and then the {self.modifier} modifiers.")
        if self.prepare is None:
            return parameters
        return self.prepare(parameters, components and components - self.modifier)

    def traced(self, parameters: Parameters, m: int) -> tuple[Formula, Formula | None]:
        """Return the graph of q or of a rate law's f, and that of u(w) if it is declared.

        The graphs depend only on the shapes of the parameters, so new values compile nothing.
        """
        shapes = {name: np.shape(value) for name, value in parameters.items()}
        # A user's formula may read a global that changes, so only the package's own are traced just once.
        if not str(self.formula.__module__).startswith("chromcore."):
            return self._trace(shapes, m)
        key = self.formula, m, *shapes.values()
        if key not in _TRACES:
            _TRACES[key] = self._trace(shapes, m)
        return _TRACES[key]

    def _trace(self, shapes: dict[str, tuple[int, ...]], m: int) -> tuple[Formula, Formula | None]:
        """Run the formula, and its inverse if there is one, on symbols of these shapes."""
        first, parameters = first_own_parameter(m), {}
        for name, shape in shapes.items():
            size = int(np.prod(shape))
            parameters[name] = symbols(leaves("parameter", size, first), shape)
            first += size
        source, target = (symbols(leaves(rows, m), (m,)) for rows in ("source", "target"))
        if self.states:
            bound = symbols(leaves("source", self.states * m, m), (self.states, m) if self.states > 1 else (m,))
            return _trace_function(self.formula, [source, bound], parameters, m, self.states), None
        q = _trace_function(self.formula, [source], parameters, m)
        if self.inverse is None:
            return q, None
        source = symbols(leaves("source", m), (m,))  # the formula may have written to it
        return q, _trace_function(
            self.inverse, [source, symbols(scale_nodes(m).phase_ratio, (m,)), target], parameters, m
        )


def _trace_function(
    function: Callable[..., Any], arguments: list[Any], parameters: Parameters, m: int, states: int = 0
) -> Formula:
    """Run a user's function on symbols and return its graph. Turn any failure into an error that says what to write."""
    name = getattr(function, "__name__", repr(function))
    sizes = f"The feed has {m} component" + ("s" if m > 1 else "")
    for key, value in parameters.items():
        sizes += f", and {key} has the shape {value.shape}"
    sizes += "; make them agree."
    wanted, token = "dq/dt" if states else "q", open_roots.set(0)
    try:
        formula = tuple(to_nodes(result := function(*arguments, **parameters)))
    except Exception as error:
        cause = error.__cause__ or error  # NumPy wraps what a symbol raises while it is being stored
        if isinstance(cause, FormulaError | InputError):
            fault = f"cannot be compiled: {cause}"
        else:
            hint = sizes if isinstance(error, ValueError | IndexError) else f"Mend it; it must return {wanted}."
            if "loop of ufunc" in str(error):
                hint = "NumPy cannot do this to a list that mixes u with plain numbers; do it to each entry."
            if re.search("'(Symbols?|int|float)' object is not callable", str(error)):
                fault = "has a number right before a bracket. Python needs the *: write a * (1 - u), not a(1 - u)."
            else:
                fault = f"failed: {type(error).__name__}: {error}. {hint}"
        cause.with_traceback(users_traceback(error.__traceback__))
        raise InputError(f"The formula of {name} {fault}") from cause
    finally:
        open_roots.reset(token)
    if states > 1:
        rows = [len(to_nodes(row)) for row in result] if np.iterable(result) else [1]
        if rows != [m] * states:
            raise InputError(
                f"The rate law {name} gives rows of the lengths {rows}, and states={states} asks for {[m] * states}: "
                "return a row for each state, with an entry for each component. A parameter with a value for each "
                "state needs rows too, as in [[1], [2]]."
            )
    elif len(formula) != m:
        kind = "rate law" if states else "isotherm"
        raise InputError(f"The {kind} {name} gives {wanted} for {len(formula)} components. {sizes}")
    return formula


class LinearisedIsotherm(NamedTuple):
    """An isotherm's value and slopes at one state, as nodes."""

    u: list[Node]  # the state, raised to the cut-off
    q: list[Node]
    slopes: Jacobian  # dq/du
    before_poles: Node  # whether no pole lies between the lowest state and this one

    @property
    def capacity(self) -> Jacobian:
        """The matrix dw/du = 1 + F dq/du."""
        (diagonal, left, right), ratios = self.slopes, scale_nodes(len(self.u)).phase_ratio
        left = [[ratio * entry for entry in row] for ratio, row in zip(ratios, left)]
        return Jacobian([1 + ratio * d for ratio, d in zip(ratios, diagonal)], left, right)


def linearise_at(formula: Formula, u: list[Node]) -> LinearisedIsotherm:
    """Evaluate the formula and its Jacobian at the state u, raised to the cut-offs."""
    sources, scales = leaves("source", len(u)), scale_nodes(len(u))
    raised = dict(zip(sources, map(at_least, u, scales.cutoff)))
    lowest = dict(zip(sources, map(at_least, scales.lowest, scales.cutoff)))
    denominators = _denominators(formula)
    before_poles = ONE
    for here, at_lowest in zip(substitute(denominators, raised), substitute(denominators, lowest)):
        before_poles = before_poles & (here * where(at_lowest < 0, -1, 1) > 0)
    slopes = build_jacobian(formula).substituted(raised)
    return LinearisedIsotherm(list(raised.values()), substitute(formula, raised), slopes, before_poles)


def _denominators(formula: Formula) -> list[Node]:
    """List the denominators whose zeros are poles. Those in a branch, or in or after a `root`, need not be."""
    nodes = topological_order(formula, stop=lambda node: node.op in ("where", "root"))
    found = [node.args[1] for node in nodes if node.op == "div" and node.varies]
    return [node for node in found if not uses([node], "root")]


def uses(nodes: Formula | list[Node], *operations: str) -> bool:
    """Say whether the graph contains any of these operations."""
    return any(node.op in operations for node in topological_order(nodes))


def extended_values(local: LinearisedIsotherm, u: list[Node]) -> list[Node]:
    """Return q at u, continued as a straight line below the cut-offs."""
    return [
        where(u[i] < cutoff, q + local.slopes.entry(i, i) * (u[i] - cutoff), q)
        for i, (q, cutoff) in enumerate(zip(local.q, local.u))
    ]


def extended_slopes(local: LinearisedIsotherm, u: list[Node]) -> list[list[Node]]:
    """Return the matrix dq/du that belongs to `extended_values`."""

    def slope(i: int, j: int) -> Node:
        """Return dq_i/du_j. A component below its cut-off does not act on the others."""
        return local.slopes.entry(i, j) if i == j else where(u[j] < local.u[j], 0, local.slopes.entry(i, j))

    return [[slope(i, j) for j in range(len(u))] for i in range(len(u))]


@lru_cache(256)
def compile_q(formula: Formula) -> Kernel:
    """Compile the kernel that gives q from u."""
    u = leaves("source", len(formula))
    return Kernel(extended_values(linearise_at(formula, u), u))


@lru_cache(256)
def compile_slopes(formula: Formula) -> Kernel:
    """Compile the kernel that gives dq_i/du_j from u, in row i m + j."""
    u = leaves("source", len(formula))
    return Kernel([slope for row in extended_slopes(linearise_at(formula, u), u) for slope in row])


@lru_cache(256)
def compile_speed(formula: Formula) -> Kernel:
    """Compile the kernel that gives the speed of the fastest wave from u, as a fraction of the velocity.

    That is a bound on the eigenvalues of du/dw among the moving components, and is exact for one or two. It is NaN
    where the model is ill posed.
    """
    m = len(formula)
    local = linearise_at(formula, leaves("source", m))
    inverse, sign = local.capacity.inverse()
    moving = scale_nodes(m).moving if m > 1 else [ONE]
    mean, variance = inverse.eigenvalue_moments(moving)
    # Samuelson's inequality: none of n numbers lies more than sqrt(n - 1) standard deviations above their mean.
    bound = mean + make_node("sqrt", abs(variance) * (total(moving) - 1)) if m > 1 else mean
    valid = local.before_poles & (sign > 0) & (mean > 0) & (abs(total([bound, *local.q])) < math.inf)
    return Kernel([where(valid, bound, math.nan)], ok=valid)


@lru_cache(256)
def compile_speed_and_slope(formula: Formula) -> Kernel:
    """Compile the kernel that gives du/dw, and its derivative by u, for one component."""
    u = leaves("source", 1)
    rate = 1 / linearise_at(formula, u).capacity.entry(0, 0)
    present = u[0] > 1e-30 * scale_nodes(1).typical[0]  # an empty node is on the linear extension
    return Kernel([rate, where(present, derivative([rate], u[0])[0], 0)])


#: These operations drop the terms that are zero, which `make_node` would keep.
_FOLDING: dict[str, Callable[..., Node]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "where": where,
}


@lru_cache(1024)
def restrict_formulas(
    q: Formula, u: Formula | None, solutes: tuple[int, ...], given: tuple[int, ...]
) -> tuple[Formula, Formula | None, list[int]]:
    """Restrict q and u(w) to a few `solutes`, for the parts of a column where the other solutes are absent.

    Return the two formulas, and the indices of the parameters that they read among those of the whole isotherm.
    Parameters are numbered afresh, so that most isotherms give one formula, and one kernel, for any solute.

    The `given` components do not bind, so their u is their w. They follow the solutes among the rows that are read.
    """
    m, cutoffs = len(q), scale_nodes(len(q)).cutoff
    values = dict.fromkeys(leaves("source", m) + leaves("target", m), ZERO)
    for row, i in enumerate(solutes):
        values |= {make_node(rows, data=i): make_node(rows, data=row) for rows in ("source", "target")}
    for row, i in enumerate(given, len(solutes)):
        level = make_node("source", data=row)
        values |= {
            make_node(rows, data=i): where(level < cutoffs[i], cutoffs[i], level) for rows in ("source", "target")
        }

    def folded(node: Node) -> Node:
        """Put in the new value of a leaf, or simplify an operation whose arguments may have become 0."""
        return _FOLDING[node.op](*node.args) if node.op in _FOLDING else values.get(node, node)

    kept = rewrite([formula[i] for formula in (q, u) if formula for i in solutes], folded)
    scales = [0, *(each[i].data for each in scale_nodes(m) for i in solutes)]
    own = sorted({node.data for node in topological_order(kept) if node.op == "parameter"} - set(scales))
    renumbered = {old: new for new, old in enumerate(scales + own)}
    assert len(scales) == first_own_parameter(len(solutes))
    kept = rewrite(
        kept, lambda node: make_node(node.op, data=renumbered[node.data]) if node.op == "parameter" else node
    )
    return tuple(kept[: len(solutes)]), tuple(kept[len(solutes) :]) or None, own
