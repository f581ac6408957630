"""The values that a fit may change, as one vector of numbers of order one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array, check_choice, check_type, unwrap_scalar
from ...base.errors import InputError
from ...model.isotherm import Isotherm, get_declaration
from .named_values import entry_of, parse, whole_values

_NO_BOUND = 1e6  # in z. A bound further away would shrink least_squares' steps, and can never be reached.


class ParameterSpec(NamedTuple):
    """What is known of a name before the fit."""

    start: Array
    low: Any = -np.inf
    high: Any = np.inf
    scale: Any = 0.0  # its natural size, if that is known: for a value that starts at or near 0
    logarithmic: bool = False
    least_size: Any = 0.0  # above 0 for a value that is measured against `scale`, and not against itself


def parameter_of(model: Isotherm, name: str, highest: Array) -> ParameterSpec:
    """What an isotherm declares of a parameter, where the concentrations reach `highest`."""
    declaration, given = get_declaration(model), np.array(model.parameters[name])
    (low, high), scale = declaration.limits(name), declaration.scale(name)
    size = declaration.size(name, highest) * callable(scale)
    size = size if size.shape == given.shape else size.min()
    return ParameterSpec(given, low, high, size, scale == "log", size if low < 0 else 0)


def as_list(names: Any) -> list[Any]:
    return list(names) if np.iterable(names) and not isinstance(names, str) else [names]


def flattened(values: dict[str, Any]) -> Array:
    return np.concatenate([np.ravel(value) for value in values.values()])


def shaped_like(values: dict[str, Any], flat: Array) -> dict[str, Any]:
    parts = np.split(flat, np.cumsum([np.size(value) for value in values.values()]))
    return {key: unwrap_scalar(part.reshape(np.shape(value))) for (key, value), part in zip(values.items(), parts)}


class FreeValues:
    """z is 1 at the start, and moves by 1 when a value changes by its own size, or by a factor e if logarithmic.

    `known` has each run's values by name, and `describe(name, run)` says more of one.
    """

    def __init__(
        self,
        known: list[dict[str, Any]],
        describe: Callable[[str, int], ParameterSpec],
        free: Any,
        bounds: Any,
        each: Any = (),
    ) -> None:
        bounds = {} if bounds is None else bounds
        check_type("bounds", bounds, Mapping, '{"b": (0, 10)}')  # type: ignore[type-abstract]
        free, each = as_list(free), as_list(each)
        free += [key for key in each if key not in free and key not in (parse(other)[0] for other in free)]
        self._known, self._like, self._own = known, dict[str, Any](), dict[str, list[int]]()
        self.labels: list[str] = []
        self.names: list[str] = []
        columns, entries = [], []
        for key in free:
            name, index = parse(key)
            check_choice("The free name", name, {name: None for values in known for name in values})
            runs = [run for run, values in enumerate(known) if name in values]
            given = [entry_of(key, np.asarray(known[run][name])) for run in runs]
            if own := key in each or name in each:
                self._own[key] = runs
                if len({value.shape for value in given}) > 1:
                    raise InputError(f"{name} differs in its number of values among the experiments; fit them apart.")
            self._like[key] = np.array(given) if own else given[0]
            entries += (labels := _labels(name, index, given[0].shape))
            for run in runs if own else runs[:1]:
                start, low, high, *traits = (part[index] for part in np.broadcast_arrays(*describe(name, run)))
                low, high = _bounded(key, bounds.get(key, bounds.get(name)), given[runs.index(run)], low, high)
                columns.append(np.broadcast_arrays(np.clip(start, low, high), low, high, *traits))
                self.names += [name] * len(labels)
                self.labels += [f"{label} (run {run + 1})" if own else label for label in labels]
        for key in bounds:
            check_choice("The name in bounds", key, [*free, *self.names])
        if not entries or len(set(entries)) < len(entries):
            raise InputError(f'free={free} is empty or names a value twice; give a list such as ["a", "b"].')
        self.shared = [key for key in free if key not in self._own]
        flat = (np.concatenate([np.ravel(part) for part in parts]) for parts in zip(*columns))
        self._start, least, most, scales, logarithmic, self.least_size = flat
        self.logarithmic = logarithmic & (self._start > 0)
        by_itself = self.logarithmic | ((np.abs(self._start) > 1e-3 * scales) & (self.least_size == 0))
        self._scale = np.where(by_itself, np.abs(self._start), np.where(scales > 0, scales, 1))
        self.limits, low, high = (least, most), self.to_z(least), self.to_z(most)
        self.bounds = np.where(low < -_NO_BOUND, -np.inf, low), np.where(high > _NO_BOUND, np.inf, high)

    def check_enough(self, points: int, terms: int = 0) -> None:
        """The baselines have so many `terms`."""
        if points <= (free := len(self.labels) + terms):
            raise InputError(f"{points} measured values cannot fix {free} free ones; give more data.")

    @property
    def start(self) -> Array:
        return np.clip(np.ones(len(self.labels)), *self.bounds)

    def to_z(self, values: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            logarithms = np.log(np.maximum(values / self._scale, 0))
            return 1 + np.where(self.logarithmic, logarithms, (values - self._start) / self._scale)

    def flat(self, z: Array) -> Array:
        factors = np.exp(np.clip(z - 1, -100, 100))
        return np.where(self.logarithmic, self._start * factors, self._start + (z - 1) * self._scale)

    def slopes(self, z: Array) -> Array:
        """d value / d z."""
        return np.where(self.logarithmic, self.flat(z), self._scale)

    def named(self, flat: Array) -> dict[str, Any]:
        """By the keys of `free`, each in its own shape."""
        return shaped_like(self._like, flat)

    def changes(self, z: Array, run: int = 0, carried: Callable[[Any], Any] = dict) -> dict[str, Any]:
        """The whole new value of each free name that this run has."""
        values = self.named(self.flat(z))
        own = {key: values[key][runs.index(run)] for key, runs in self._own.items() if run in runs}
        return whole_values(self._known[run], carried({key: values[key] for key in self.shared}) | own)


def _labels(name: str, index: tuple[int, ...], shape: tuple[int, ...]) -> list[str]:
    places = [index + place for place in np.ndindex(shape)]
    return [f"{name}[{', '.join(map(str, place))}]" if place else name for place in places]


def _bounded(key: str, given: Any, start: Array, low: Any, high: Any) -> tuple[Any, Any]:
    if given is None:
        return low, high
    try:
        least, most = (np.broadcast_to(np.array(b, float), start.shape) for b in given)
    except (TypeError, ValueError):
        raise InputError(f"bounds[{key!r}]={given!r} does not fit; give (low, high).") from None
    least, most = np.fmax(least, low), np.fmin(most, high)  # None is no bound
    if not np.all((least < most) & (least <= start) & (start <= most)):
        raise InputError(f"bounds[{key!r}]={given!r} must have low < high, and hold the starting value {start}.")
    return least, most
