"""Implicit formulas."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..compiler.graph import FormulaError, states
from ..compiler.roots import root_of
from ..compiler.tracing import is_symbolic, nodes_of, symbols
from .errors import InputError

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
        parts = [nodes_of(part) for part in (f(symbols(states(name, 1), ())), low, high)]
    finally:
        open_roots.reset(token)
    if any(len(part) != 1 for part in parts):
        raise FormulaError("cc.root needs one number from its function and for each bound. Call it once an unknown.")
    if name not in parts[0][0].inside:
        raise FormulaError("the function given to cc.root does not depend on its argument.")
    first = None if start is None else nodes_of(start)[0]
    return symbols([root_of(name, parts[0][0], parts[1][0], parts[2][0], first)], ())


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
