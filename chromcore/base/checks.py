"""The checks of users' arguments. Each takes the argument's `name`, so that its message can say which is wrong."""

import reprlib
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]


def as_finite_array(name: str, value: Any, least: float = -np.inf, max_ndim: int = 32) -> Array:
    """Return a read-only copy of `value`, which must hold finite numbers of `least` or more."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = given.astype(float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}={reprlib.repr(value)} is not numeric; give numbers.") from None
    if array.ndim > max_ndim:
        wanted = ("one number", "a number or a flat list", "a list or a table")[max_ndim]
        raise InputError(f"{name} has the shape {array.shape}; give {wanted}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name}={reprlib.repr(value)} holds NaN or infinity; give finite numbers.")
    if least > -np.inf and (array < least).any():
        raise InputError(f"{name} holds {array.min():g}; give values of {least:g} or more.")
    return read_only(array)


def as_positive_number(name: str, value: Any) -> float:
    """Return `value` as a float, after checking that it is one finite number above 0."""
    number = float(as_finite_array(name, value, max_ndim=0))
    if number <= 0:
        raise InputError(f"{name}={number:g} is not positive; give a number above 0.")
    return number


def parse_bounds(name: str, pair: Any, shape: tuple[int, ...] = ()) -> tuple[Array, Array]:
    """Turn the user's ``(low, high)`` for the parameter `name` into two arrays of its shape. None means no bound."""
    try:
        low, high = (np.broadcast_to(np.array(bound, float), shape) for bound in pair)
    except (TypeError, ValueError):
        raise InputError(f"bounds[{name!r}]={pair!r} does not fit; give (low, high), with None for no bound.") from None
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)  # None has become NaN, which fmax and fmin ignore
    if np.any(low >= high):
        raise InputError(f"bounds[{name!r}]={pair!r} leaves no values; give (low, high) with low below high.")
    return low, high


def check_count(name: str, value: Any, least: int, most: int) -> None:
    """Raise an `InputError` unless `value` is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name}={value!r} is not a whole number; give an int.")
    if not least <= value <= most:
        raise InputError(f"{name}={value} is past the limit; give {least} to {most:,}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise an `InputError` unless `value` is one of the choices. The message suggests the closest."""
    if not isinstance(value, str) or value not in choices:
        close = get_close_matches(str(value), list(choices), n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{name} {value!r} is unknown; choose from {', '.join(map(repr, choices))}.{hint}")


def check_type(name: str, value: Any, kind: type, example: str) -> None:
    """Raise an `InputError` unless `value` is of this kind. The message shows the `example` of a right value."""
    if not isinstance(value, kind):
        raise InputError(f"{name}={reprlib.repr(value)} is no {kind.__name__}; give one like {example}.")


def component_indices(name: str, items: Any, names: Sequence[str]) -> list[int]:
    """Return the indices of one or several components, which are given by name or index. None means all."""
    if items is None:
        return list(range(len(names)))
    indices = []
    for item in items if np.iterable(items) and not isinstance(items, str) else [items]:
        if isinstance(item, str):
            check_choice(f"The name in {name}", item, names)
            indices.append(names.index(item))
        else:
            check_count(name, item, -len(names), len(names) - 1)
            indices.append(int(item) % len(names))
    return list(dict.fromkeys(indices))


def unwrap_scalar(array: Array) -> Any:
    """Return a float for a single number, and otherwise the array itself."""
    return float(array) if np.ndim(array) == 0 else array


def format_state(u: Array) -> str:
    """Write concentrations for a message, with four significant digits."""
    return f"{u[0]:.4g}" if len(u) == 1 else "(" + ", ".join(f"{value:.4g}" for value in u) + ")"


def read_only(array: Array) -> Array:
    """Forbid writing to an array, and return it."""
    array.flags.writeable = False
    return array
