"""What the compiled loops need beyond numba: calls to a compiled formula, and arithmetic on eight numbers at once.

A processor can apply one instruction to a vector of several numbers (single instruction, multiple data: SIMD).
Each position in a vector is called a lane.

The first half of the file defines each function in plain Python, which says what it means and runs when
compilation is off. The second half tells numba its machine code. There, `b` is LLVM's builder of instructions.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .native import LANES, SIGNATURE, Array


def apply(address: int, source: Array, target: Array, parameters: Array, start: int, stop: int) -> int:
    """Run the compiled formula at `address` on the columns from `start` up to `stop`, from `source` into `target`.

    Return the first column that failed, or -1.
    """
    pointers = (array.ctypes.data for array in (source, target, parameters))
    return SIGNATURE(int(address))(*pointers, int(start), int(stop), source.shape[1])


def load(array: Array, row: int, start: int) -> Any:
    """Return eight neighbouring entries of a row as one vector."""
    return array[row, start : start + LANES].copy()


def store(array: Array, row: int, start: int, lanes: Any) -> None:
    """Write a vector to eight neighbouring entries of a row."""
    array[row, start : start + LANES] = lanes


def spread(value: float) -> Any:
    """Return a vector with this value in every lane."""
    return np.full(LANES, value)


def from_left(before: Any, lanes: Any) -> Any:
    """Return each lane's left neighbour. The first lane takes the last lane of `before`."""
    return np.append(before[-1], lanes[:-1])


def from_right(lanes: Any, after: Any) -> Any:
    """Return each lane's right neighbour. The last lane takes the first lane of `after`."""
    return np.append(lanes[1:], after[0])


def lane(lanes: Any, index: int) -> float:
    """Return one lane of a vector."""
    return lanes[index]


def larger(a: Any, b: Any) -> Any:
    """Return the larger of two vectors' values in each lane."""
    return np.where(a > b, a, b)


def mask_abs_greater(lanes: Any, limit: float) -> int:
    """Return an integer with a bit set for each lane whose absolute value exceeds the limit."""
    return int((np.abs(lanes) > limit) @ (1 << np.arange(LANES)))


def differences(array: Array, row: int, start: int, like: tuple[int, ...]) -> tuple[Any, ...]:
    """Return the len(like) vectors that follow the one at `start`, each less that first vector."""
    return tuple(load(array, row, start + LANES * (k + 1)) - load(array, row, start) for k in range(len(like)))


def dot(matrix: Array, row: int, terms: tuple[Any, ...]) -> Any:
    """Return the sum of the vectors in `terms`, weighted by one row of the matrix."""
    return sum(matrix[row, k] * term for k, term in enumerate(terms))


_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)


class _Lanes(types.Type):
    """numba's type for a vector of eight numbers."""

    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """Tells numba that such a vector is held in a register."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("lanes")


def _register(function: Any, result: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """Tell numba to compile calls of `function` as `emit(builder, *arguments)`, for arguments of these kinds.

    `emit` receives an array as a pair of its data and its row length, and a tuple as a list.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def unpack(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                return array.data, builder.extract_value(array.shape, kind.ndim - 1)
            if isinstance(kind, types.UniTuple):
                return [builder.extract_value(value, k) for k in range(len(kind))]
            return value

        made = emit(builder, *map(unpack, signature.args, values))
        if isinstance(made, list):
            return context.make_tuple(builder, signature.return_type, made)
        return context.get_dummy_value() if signature.return_type is types.none else made

    def generic(self: Any, given: Any, keywords: Any) -> Any:
        if len(given) == len(kinds) and all(map(isinstance, given, kinds)):
            return (result if isinstance(result, types.Type) else result(*given))(*given)

    infer_global(function)(type("Typing", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, *kinds)(lower)


def _pointer(b: Any, array: Any, row: Any, start: Any, skip: int = 0, kind: Any = _VECTOR) -> Any:
    """Emit a pointer to the entry `start + skip` in one row of an array."""
    index = b.add(b.add(b.mul(row, array[1]), start), _INDEX(skip))
    return b.bitcast(b.gep(array[0], [index]), kind.as_pointer())


def _load(b: Any, *place: Any) -> Any:
    """Emit the code of `load`."""
    return b.load(_pointer(b, *place), align=8)


def _pick(b: Any, left: Any, right: Any, lanes: Any) -> Any:
    """Emit a shuffle, which picks these lanes from two vectors laid end to end."""
    return b.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), LANES)(list(lanes)))


def _spread(b: Any, x: Any) -> Any:
    """Emit the code of `spread`. A vector stays as it is."""
    if x.type == _VECTOR:
        return x
    first = b.insert_element(_VECTOR(ir.Undefined), x, _INDEX(0))
    return _pick(b, first, first, [0] * LANES)


def _apply(b: Any, address: Any, source: Any, target: Any, parameters: Any, start: Any, stop: Any) -> Any:
    """Emit the code of `apply`."""
    arguments = [source[0], target[0], parameters[0], start, stop, source[1]]
    kind = ir.FunctionType(_INDEX, [argument.type for argument in arguments])
    return b.call(b.inttoptr(address, kind.as_pointer()), arguments)


def _mask_abs_greater(b: Any, x: Any, limit: Any) -> Any:
    """Emit the code of `mask_abs_greater`."""
    above, below = (b.fcmp_ordered(">", x, _spread(b, limit)), b.fcmp_ordered("<", x, _spread(b, b.fneg(limit))))
    return b.zext(b.bitcast(b.or_(above, below), ir.IntType(LANES)), _INDEX)


def _differences(b: Any, array: Any, row: Any, start: Any, like: list[Any]) -> list[Any]:
    """Emit the code of `differences`."""
    first = _load(b, array, row, start)
    return [b.fsub(_load(b, array, row, start, LANES * (k + 1)), first) for k in range(len(like))]


def _dot(b: Any, matrix: Any, row: Any, terms: list[Any]) -> Any:
    """Emit the code of `dot`."""
    total = None
    for k, term in enumerate(terms):
        entry = b.load(_pointer(b, matrix, row, _INDEX(k), 0, ir.DoubleType()))
        product = b.fmul(_spread(b, entry), term, flags=["contract"])
        total = product if total is None else b.fadd(total, product, flags=["contract"])
    return total


def _arithmetic(name: str) -> Callable[..., Any]:
    """Return an emitter for one arithmetic instruction, whose operands may be vectors or single numbers."""
    return lambda b, x, y: getattr(b, name)(_spread(b, x), _spread(b, y), flags=["contract"])


_ARITHMETIC = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
_ARRAY, _INT, _REAL, _TUPLE = types.Array, types.Integer, types.Float, types.UniTuple
_register(apply, types.int64, _apply, _INT, _ARRAY, _ARRAY, _ARRAY, _INT, _INT)
_register(load, _LANES, _load, _ARRAY, _INT, _INT)
_register(store, types.none, lambda b, *a: b.store(a[3], _pointer(b, *a[:3]), align=8), _ARRAY, _INT, _INT, _Lanes)
_register(spread, _LANES, _spread, _REAL)
_register(lane, types.float64, lambda b, x, k: b.extract_element(x, k), _Lanes, _INT)
_register(larger, _LANES, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), _Lanes, _Lanes)
_register(mask_abs_greater, types.int64, _mask_abs_greater, _Lanes, _REAL)
_register(differences, lambda *given: _TUPLE(_LANES, len(given[3])), _differences, _ARRAY, _INT, _INT, _TUPLE)
_register(dot, _LANES, _dot, _ARRAY, _INT, _TUPLE)
_register(from_left, _LANES, lambda b, x, y: _pick(b, x, y, range(LANES - 1, 2 * LANES - 1)), _Lanes, _Lanes)
_register(from_right, _LANES, lambda b, x, y: _pick(b, x, y, range(1, LANES + 1)), _Lanes, _Lanes)
for _operator, _name in _ARITHMETIC.items():
    for _kinds in ((_Lanes, _Lanes), (_REAL, _Lanes), (_Lanes, _REAL)):
        _register(_operator, _LANES, _arithmetic(_name), *_kinds)
