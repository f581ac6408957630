"""Traces a NumPy formula: runs it on symbols instead of numbers, and so records its operations as a graph.

A formula that cannot be traced gets a `FormulaError` that says what to write instead.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .expansions import polynomial
from .graph import FormulaError, Node, as_node, make_node, power, where

_ALLOWED = (
    "Use arithmetic, indexing, @, np.sum, np.exp, np.expm1, np.log, np.log10, np.log1p, np.sqrt, np.tanh, "
    "np.minimum, np.maximum and np.where."
)


def _expm1(x: Node) -> Node:
    """Return exp(x) - 1, by a series near zero, where the difference would cancel."""
    series = x * polynomial(x, [1 / math.factorial(n) for n in range(1, 9)])
    return where(abs(x) < 0.03, series, make_node("exp", x) - 1)


def _log1p(x: Node) -> Node:
    """Return log(1 + x), by a series near zero, where the sum would lose digits."""
    series = x * polynomial(-x, [1 / n for n in range(1, 9)])
    return where(abs(x) < 0.01, series, make_node("log", 1 + x))


#: The NumPy functions that act on each entry alone, and the node that each one builds.
_OPERATIONS: dict[Any, Callable[..., Node]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.absolute: abs,
    np.power: power,
    np.expm1: _expm1,
    np.log1p: _log1p,
    np.log10: lambda x: make_node("log", x) * (1 / math.log(10)),
    np.square: lambda x: x * x,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.less_equal: operator.le,
    np.greater_equal: lambda x, y: y <= x,
    np.equal: lambda x, y: make_node("eq", x, y),
    np.not_equal: lambda x, y: make_node("ne", x, y),
    # x != x holds only for NaN, which np.minimum and np.maximum pass on.
    np.minimum: lambda x, y: where((x < y) | make_node("ne", x, x), x, y),
    np.maximum: lambda x, y: where((x > y) | make_node("ne", x, x), x, y),
    np.where: where,
    **dict.fromkeys([np.bitwise_and, np.logical_and], operator.and_),
    **dict.fromkeys([np.bitwise_or, np.logical_or], operator.or_),
    **dict.fromkeys([np.invert, np.logical_not], lambda x: make_node("eq", x, 0)),
    **{f: lambda x, op=f.__name__: make_node(op, x) for f in (np.exp, np.log, np.sqrt, np.tanh)},
}
#: NumPy itself can run these functions on lists of arrays of symbols, or on such arrays.
_ON_LISTS = (np.stack, np.concatenate, np.hstack)
_ON_ARRAYS = (np.sum, np.prod, np.dot, np.matmul, np.outer, np.append, np.ndim, np.shape, np.size)
_ON_ARRAYS += (np.zeros_like, np.ones_like, np.empty_like, np.copy, np.atleast_1d, np.transpose)  # type: ignore


class Symbol(NDArrayOperatorsMixin):
    """Stands in for one number. NumPy hands every operation on it to `_apply`."""

    shape, ndim, size = (), 0, 1

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        result = _apply(ufunc if method == "__call__" else getattr(ufunc, method), inputs, options)
        # NumPy passes the left side of += as `out`. A single symbol cannot be written into, so a new one is returned.
        if out is None or isinstance(out[0], Symbol):
            return result
        np.asarray(out[0])[...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _apply(function, args, options)

    def __bool__(self) -> NoReturn:
        raise FormulaError("it branches on a value, by `if`, `and`, `min` or `max`. Write np.where(test, yes, no).")

    def __float__(self) -> NoReturn:
        raise FormulaError(
            "it needs a plain float, as `math.exp`, `float` and storing into np.zeros do. "
            "Write np.exp for math.exp, and return a list of the entries."
        )

    __int__ = __index__ = __float__

    def sum(self) -> "Symbol":
        """Return the symbol itself, as a NumPy number's `sum` does."""
        return self

    def __getattr__(self, name: str) -> Any:
        # NumPy looks for these methods on the entries of an array that a formula built with np.array.
        if name not in ("exp", "expm1", "log", "log10", "log1p", "sqrt", "tanh"):
            raise AttributeError(f"a number has no {name!r}")
        return lambda: getattr(np, name)(self)


class Symbols(np.ndarray):
    """Stands in for an array of numbers."""

    __array_ufunc__ = Symbol.__array_ufunc__  # type: ignore[assignment]
    __array_function__ = Symbol.__array_function__  # type: ignore[assignment]
    __float__ = Symbol.__float__  # type: ignore[assignment]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, Symbols):
            raise FormulaError("it picks entries by a mask, such as u[u > 1]. Write np.where(test, yes, no).")
        return super().__getitem__(index)


def symbols(nodes: Any, shape: tuple[int, ...]) -> Any:
    """Wrap nodes so that NumPy can compute with them: as an array of this shape, or for () as a single symbol."""
    array = np.array([Symbol(node) for node in nodes], object).reshape(shape)
    return array.view(Symbols) if shape else array[()]


def to_nodes(values: Any) -> list[Node]:
    """Return the nodes of a formula's result, as a flat list."""
    entries = values if isinstance(values, list | tuple) else [values]
    return [_node(item) for entry in entries for item in np.asarray(entry, object).ravel()]


def is_symbolic(value: Any) -> bool:
    """Say whether a value is a symbol, or holds one."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return any(map(is_symbolic, value.flat if isinstance(value, np.ndarray) else value))
    return isinstance(value, Symbol)


def _node(value: Any) -> Node:
    """Return the node of a symbol or a number."""
    return value.node if isinstance(value, Symbol) else as_node(value)


def _bare(value: Any) -> Any:
    """Return symbols as a plain array of objects, on which NumPy works without calling `_apply` again."""
    return np.asarray(value, object) if isinstance(value, Symbols) or is_symbolic(value) else value


def _apply(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Apply a NumPy function to arguments that hold symbols, or say why it is not supported."""
    if function in _OPERATIONS:
        if options:
            raise FormulaError(
                f"np.{function.__name__} is given {', '.join(options)}=. Leave that out; np.where chooses."
            )
        together = np.broadcast(*map(_bare, args))
        return symbols([_OPERATIONS[function](*map(_node, each)) for each in together], together.shape)
    if function in (*_ON_LISTS, *_ON_ARRAYS, np.add.reduce, np.multiply.reduce):
        first = [_bare(part) for part in args[0]] if function in _ON_LISTS else _bare(args[0])
        result = function(first, *map(_bare, args[1:]), **options)
        # Indexing with () turns an array of no dimensions into its one entry, and leaves other arrays as they are.
        return result.astype(object).view(Symbols)[()] if isinstance(result, np.ndarray) else result
    if function is np.bitwise_xor:
        raise FormulaError("in Python, ^ is no power. Write u**n for u^n.")
    owner = getattr(function, "__self__", function)  # For np.maximum.reduce, this is np.maximum.
    name = getattr(owner, "__name__", function.__name__)
    suffix = " over an array" if function.__name__ == "reduce" else ""
    raise FormulaError(f"np.{name}{suffix} is not supported. {_ALLOWED}")
