"""The numbers that a fit may change: by the names that `free` takes, and as one vector of numbers of order one."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array, check_choice, check_type, unwrap_scalar
from ...base.errors import InputError
from ...base.value import get_arguments
from ...model.isotherm import Isotherm, changed_isotherm, get_declaration
from ...model.problem import Problem, numeric_names, value_named
from ..experiment import Experiment


def parse(key: Any) -> tuple[str, tuple[int, ...]]:
    """Split a key such as "a[1]" into its name and its index."""
    found = isinstance(key, str) and re.fullmatch(r"(\w+)(?:\[(\d+(?:, ?\d+)*)\])?", key)
    if not found:
        raise InputError(f'free holds {key!r}; give names such as "a", or entries such as "a[1]".')
    return found[1], tuple(map(int, found[2].split(","))) if found[2] else ()


def _entry(key: str, value: Array) -> Array:
    """Return the part of a value that a key such as "a[1]" means."""
    name, index = parse(key)
    try:
        return value[index]
    except IndexError:
        raise InputError(f"free holds {key!r}, but {name} has no such entry; give {name} as a list.") from None


def values_of(x: Experiment | Problem | Isotherm) -> dict[str, Any]:
    """Return all values of x that can be fitted, by name. An isotherm's own names come before the detector's."""
    if isinstance(x, Experiment):
        return {"response": x.response, "delay": x.delay} | values_of(x.problem)
    if isinstance(x, Problem):
        arguments = get_arguments(x)
        return {name: value_named(arguments, name) for name in numeric_names(arguments) if name != "t_end"}
    return x.parameters


def _whole_values(known: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """Put values and entries into those that are `known`, and return the whole new value of each name touched."""
    changes: dict[str, Any] = {}
    for key, value in values.items():
        name, index = parse(key)
        if name in known and index:
            _entry(key, changes.setdefault(name, np.array(known[name])))
            changes[name][index] = value
        elif name in known:
            changes[name] = value
    return changes


def take_detector(experiment: Experiment, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the experiment's response and delay, with any changes to them. Remove those from `changes`."""
    taken, own = experiment.problem.isotherm.parameters, {"response": experiment.response, "delay": experiment.delay}
    return {name: value if name in taken else changes.pop(name, value) for name, value in own.items()}


def at_equal_plate_height(values: dict[str, Any], x: Any, experiments: list[Experiment]) -> dict[str, Any]:
    """Scale the plates among these shared values from the first experiment's column to the length of x's column."""
    problem, names = getattr(x, "problem", x), {key: parse(key)[0] for key in values}
    if not experiments or not isinstance(problem, Problem) or "plates" in problem.isotherm.parameters:
        return values
    same_length = {"length", "length_mm"} & set(names.values())  # A fitted length carries over as well.
    ratio = 1 if same_length else problem.column.length / experiments[0].problem.column.length
    return {key: value * ratio if names[key] == "plates" else value for key, value in values.items()}


def with_values(x: Any, values: dict[str, Any], experiments: list[Experiment]) -> Any:
    """Return a copy of a problem, an experiment or an isotherm with the values that were fitted to `experiments`."""
    known = values_of(x)
    changes = _whole_values(known, at_equal_plate_height(values, x, experiments))
    for name, value in changes.items():
        if np.size(known[name]) not in (1, np.size(value)):
            raise InputError(
                f"{name} has {np.size(value)} in the fit and {np.size(known[name])} values here; "
                "set the entries that you mean with replace."
            )
    if isinstance(x, Experiment):
        detector = take_detector(x, changes)
        arguments: dict[str, Any] = get_arguments(x) | detector | {"problem": x.problem.replace(**changes)}
        return Experiment(**arguments)
    return x.replace(**changes) if isinstance(x, Problem) else changed_isotherm(x, changes)


class ParameterSpec(NamedTuple):
    """What is known of a name before the fit. Each field is one number, or has the shape of `start`."""

    start: Array
    low: Any = -np.inf
    high: Any = np.inf
    scale: Any = 0.0  #: Its natural size, if that is known. It serves for a value that starts at or near 0.
    logarithmic: bool = False
    least_size: Any = 0.0  #: If above 0, the value may well be 0, and an error below this size is no cause for doubt.


def isotherm_spec(model: Isotherm, name: str, highest: Array) -> ParameterSpec:
    """Return what an isotherm declares of one of its parameters, where the concentrations reach `highest`."""
    declaration, given = get_declaration(model), np.array(model.parameters[name])
    (low, high), scale = declaration.limits(name), declaration.scale(name)
    size = declaration.size(name, highest) * callable(scale)
    size = size if size.shape == given.shape else size.min()
    return ParameterSpec(given, low, high, size, scale == "log", size if low < 0 else 0)


def as_list(names: Any) -> list[Any]:
    """Return one name, or several, as a new list."""
    return list(names) if np.iterable(names) and not isinstance(names, str) else [names]


def flattened(values: dict[str, Any]) -> Array:
    """Join the numbers and arrays of a dict into one vector."""
    return np.concatenate([np.ravel(value) for value in values.values()])


def shaped_like(values: dict[str, Any], flat: Array) -> dict[str, Any]:
    """Cut a vector into a dict with the keys and shapes of `values`. This is the inverse of `flattened`."""
    parts = np.split(flat, np.cumsum([np.size(value) for value in values.values()]))
    return {key: unwrap_scalar(part.reshape(np.shape(value))) for (key, value), part in zip(values.items(), parts)}


class FreeValues:
    """The free values of a fit, and their conversion to the vector z in which the search works.

    Each entry of z is 1 at the start. It moves by 1 when its value changes by its own size, or by a factor e if the
    value is logarithmic. `known` has each run's values by name, and `describe(name, run)` says more about one of them.
    The other arguments are those of `fit`.
    """

    labels: list[str]  #: One for each entry of z, such as "a[1]" or "delay (run 2)".
    names: list[str]  #: The name to which each entry of z belongs, such as "a".
    shared: list[str]  #: The keys of `free` that have one value for all runs.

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
        self.labels, self.names = [], []
        columns, entries = [], []
        for key in free:
            name, index = parse(key)
            check_choice("The free name", name, {name: None for values in known for name in values})
            runs = [run for run, values in enumerate(known) if name in values]
            given = [_entry(key, np.asarray(known[run][name])) for run in runs]
            own = key in each or name in each
            if own:
                self._own[key] = runs
                if len({value.shape for value in given}) > 1:
                    raise InputError(f"{name} differs in its number of values among the experiments; fit them apart.")
            self._like[key] = np.array(given) if own else given[0]
            labels = _labels(name, index, given[0].shape)
            entries += labels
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
        self.limits, self.bounds = (least, most), (self.to_z(least), self.to_z(most))

    def check_enough(self, points: int, terms: int = 0) -> None:
        """Raise an `InputError` unless there are more points than free values and `terms` of baselines."""
        free = len(self.labels) + terms
        if points <= free:
            raise InputError(f"{points} measured values cannot fix {free} free ones; give more data.")

    @property
    def start(self) -> Array:
        """z at the start. It lies a little inside the bounds, on which a model may have no slope."""
        low, high = self.bounds
        margin = np.minimum(1e-4, (high - low) / 4)
        return np.clip(1, low + margin, high - margin)

    def to_z(self, values: Array) -> Array:
        """Convert a vector of values to z."""
        with np.errstate(divide="ignore", over="ignore"):
            logarithms = np.log(np.maximum(values / self._scale, 0))
            return 1 + np.where(self.logarithmic, logarithms, (values - self._start) / self._scale)

    def flat(self, z: Array) -> Array:
        """Convert z to a vector of values."""
        factors = np.exp(np.clip(z - 1, -100, 100))
        return np.where(self.logarithmic, self._start * factors, self._start + (z - 1) * self._scale)

    def slopes(self, z: Array) -> Array:
        """Return the derivative of each value by its entry of z."""
        return np.where(self.logarithmic, self.flat(z), self._scale)

    def named(self, flat: Array) -> dict[str, Any]:
        """Arrange a vector of values by the keys of `free`, each in its own shape."""
        return shaped_like(self._like, flat)

    def changes(self, z: Array, run: int = 0, carried: Callable[[Any], Any] = dict) -> dict[str, Any]:
        """Return the whole new value of each free name that this run has. `carried` adapts the shared values to it."""
        values = self.named(self.flat(z))
        own = {key: values[key][runs.index(run)] for key, runs in self._own.items() if run in runs}
        return _whole_values(self._known[run], carried({key: values[key] for key in self.shared}) | own)


def _labels(name: str, index: tuple[int, ...], shape: tuple[int, ...]) -> list[str]:
    """Name each number of a value of this shape, which is the entry `index` of `name`."""
    places = [index + place for place in np.ndindex(shape)]
    return [f"{name}[{', '.join(map(str, place))}]" if place else name for place in places]


def _bounded(key: str, given: Any, start: Array, low: Any, high: Any) -> tuple[Any, Any]:
    """Check the user's bounds for one key, and narrow the model's own `low` and `high` to them."""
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
