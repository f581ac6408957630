"""Implicit formulas.

What an isotherm declares of itself, and how its formulas are traced.
"""

from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.errors import InputError, users_traceback
from ..compiler.expansions import make_root_node
from ..compiler.graph import FormulaError, leaves, states
from ..compiler.tracing import is_symbolic, symbols, to_nodes
from .expressions import Formula, Scales, first_own_parameter

#: Set while a formula runs on symbols: how many calls of `root` are open.
open_roots: ContextVar[int | None] = ContextVar("open_roots", default=None)


def root(f: Callable[[Any], Any], low: Any, high: Any, start: Any = None) -> Any:
    """The one zero of the scalar function `f` between `low` and `high`, at which its signs must differ.

    Inside an isotherm's formula, the function and the bounds may depend on u and on the parameters. The search
    is then compiled, and its derivatives are exact. A good `start` makes it faster.

    >>> round(root(lambda t: t * t - 2, 0, 2), 6)
    1.414214
    """
    if not callable(f):
        raise InputError(f"root got f={f!r}; give a function of one number, such as lambda t: t * t - 2.")
    depth = open_roots.get()
    if depth is None:
        return _root_of_numbers(f, low, high)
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


def _root_of_numbers(f: Callable[[Any], Any], low: Any, high: Any) -> float:
    from scipy.optimize import brentq

    def value(t: float) -> float:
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
    """The arguments of `isotherm`, which describes them."""

    formula: Callable[..., Any]
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    modifier: int = 0
    inverse: Callable[..., Any] | None = None
    prepare: Callable[[Parameters, int | None], Parameters] | None = None
    scales: Mapping[str, Scale] | None = None
    starts: Starts | None = None
    states: int = 0  # of a rate law

    def scale(self, name: str) -> Scale | None:
        return (self.scales or {}).get(name)

    def size(self, name: str, highest: Array) -> Array:
        """A parameter's natural size where the concentrations reach `highest`: one number, or one for each solute."""
        scale = self.scale(name)
        return np.asarray(scale(highest) if callable(scale) else 1, float)

    def limits(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-np.inf, np.inf))

    def check_bounds(self, parameters: Parameters) -> None:
        for name, (low, high) in self.bounds.items():
            if np.any(parameters[name] < low):
                raise InputError(f"{name} holds {np.min(parameters[name]):g}; give values of {low:g} or more.")
            if np.any(parameters[name] > high):
                raise InputError(f"{name} holds {np.max(parameters[name]):g}; give values of {high:g} or less.")

    def prepared(self, parameters: Parameters, components: int | None) -> Parameters:
        """What the formula receives, for a feed of so many components if that is known."""
        if components and components <= self.modifier:
            if self.modifier == 1:
                raise InputError("The feed has one component; add the modifier as its last.")
            raise InputError(f"The feed has no solute; give the solutes, and then the {self.modifier} modifiers.")
        if self.prepare is None:
            return parameters
        return self.prepare(parameters, components and components - self.modifier)

    def traced(self, parameters: Parameters, m: int) -> tuple[Formula, Formula | None]:
        """q, or a rate law's f; and u(w), if it is declared. Only the parameters' shapes count."""
        shapes = {name: np.shape(value) for name, value in parameters.items()}
        # A user's formula may read a global that changes, so only the package's own are traced just once.
        if not str(self.formula.__module__).startswith("chromcore."):
            return self._trace(shapes, m)
        key = self.formula, m, *shapes.values()
        if key not in _TRACES:
            _TRACES[key] = self._trace(shapes, m)
        return _TRACES[key]

    def _trace(self, shapes: dict[str, tuple[int, ...]], m: int) -> tuple[Formula, Formula | None]:
        first, parameters = first_own_parameter(m), {}
        for name, shape in shapes.items():
            size = int(np.prod(shape))
            parameters[name] = symbols(leaves("parameter", size, first), shape)
            first += size
        source, target = (symbols(leaves(rows, m), (m,)) for rows in ("source", "target"))
        if self.states:
            bound = symbols(leaves("source", self.states * m, m), (self.states, m) if self.states > 1 else (m,))
            return _run(self.formula, [source, bound], parameters, m, self.states), None
        q = _run(self.formula, [source], parameters, m)
        if self.inverse is None:
            return q, None
        source = symbols(leaves("source", m), (m,))  # the formula may have written to it
        return q, _run(self.inverse, [source, symbols(Scales.of(m).phase_ratio, (m,)), target], parameters, m)


def _run(
    function: Callable[..., Any], arguments: list[Any], parameters: Parameters, m: int, states: int = 0
) -> Formula:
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
