"""The values that a fit may change, as one vector of numbers of order one."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.arguments import Array, arguments_of, check_choice, plain
from ..model.changes import numeric_names
from ..model.isotherm import declared
from ..model.errors import InputError
from ..model.problem import Problem
from .experiment import Experiment

_NOT_NUMBERS = ("column", "isotherm", "inlet", "t_end", "boundary", "names")
_SPREADING = ("plates", "dispersion")  # fitted by their logarithm


class Run(NamedTuple):
    """An experiment's model at some values."""

    problem: Problem
    response: Any
    delay: float


def _value(experiment: Experiment, name: str) -> Array:
    problem = experiment.problem
    check_choice(
        "The free name", name, [*(n for n in numeric_names(arguments_of(problem)) if n not in _NOT_NUMBERS), "response", "delay"]
    )
    owner = next(o for o in (experiment, problem.isotherm, problem.column, problem) if hasattr(o, name))
    if callable(value := getattr(owner, name)):
        raise InputError(f"{name} is a function here, and cannot be fitted; give it as numbers.")
    return np.array(value, float)


def _response_by_area(experiment: Experiment) -> Array:
    """The given response; or, where that is ten times off, the one that gives the measured area."""
    (t, y), problem, given = experiment.in_order(), experiment.problem, np.array(experiment.response, float)
    unit = np.where(given == 0, 1, given)
    measured, expected = np.trapezoid(y, t, axis=0), unit * problem.setup.areas
    if not measured.shape == given.shape == expected.shape:
        measured, expected = measured.sum(), expected.sum()
    factor = np.where(measured * expected != 0, measured / np.where(expected == 0, 1, expected), 1)
    return np.where((factor > 0.1) & (factor < 10), given, factor * unit)


def _defaults(problem: Problem, name: str) -> tuple[float, float, float]:
    """The lowest and highest value that make sense, and a scale for one that starts at 0."""
    column = problem.column
    if name in problem.isotherm.parameters:
        scale = 1 / problem.setup.typical.max() if name in ("b", "b2") else 1.0
        return *declared(problem.isotherm).limits(name), scale
    half = column.length * column.velocity / 2
    return {
        "plates": (0.5, 1e6, 1.0),
        "dispersion": (half / 1e6, half / 0.5, 1.0),
        "porosity": (0, 1, 1.0),
        "response": (-np.inf, np.inf, 1.0),
        "delay": (-np.inf, np.inf, column.dead_time),
        "initial": (0, np.inf, problem.setup.typical.max()),
    }.get(name, (0, np.inf, 1.0))


class FreeValues:
    """z is 1 at the start, and moves by 1 when a value changes by its own size (by e, for the plates)."""

    def __init__(self, experiments: Sequence[Experiment], free: Sequence[str], bounds: Mapping[str, Any]) -> None:
        self._entries: dict[str, tuple[str, Any, tuple[int, ...]]] = {}
        self._timed: dict[int, Problem] = {}  # each problem at its latest end time, from which copies are quicker
        self.labels: list[str] = []
        columns = []
        for key in free:
            if not isinstance(key, str) or not (found := re.fullmatch(r"(\w+)(?:\[(\d+(?:, ?\d+)*)\])?", key)):
                raise InputError(f'free holds {key!r}; give names such as "a", or entries such as "a[1]".')
            name, index = found[1], tuple(map(int, found[2].split(","))) if found[2] else ()
            try:
                start = [_value(experiment, name)[index] for experiment in experiments][0]
            except IndexError:
                raise InputError(f"free holds {key!r}, but {name} has no such entry; give {name} as a list.") from None
            if start.size > 1 and name == "response" and len({e.problem.components for e in experiments}) > 1:
                raise InputError(
                    "response is free for each component, but the experiments differ in their number; fit them apart."
                )
            self._entries[key] = name, index, start.shape
            places = [index + place for place in np.ndindex(start.shape)]
            self.labels += [f"{name}[{', '.join(map(str, place))}]" if place else name for place in places]
            low, high, scale = _defaults(experiments[0].problem, name)
            low, high = _bounded(key, bounds.get(key, bounds.get(name)), start, low, high)
            start = _response_by_area(experiments[0])[index] if name == "response" else start
            columns.append(np.broadcast_arrays(np.clip(start, low, high), low, high, scale, name in _SPREADING))
        for key in bounds:
            check_choice("The name in bounds", key, [*free, *(name for name, _, _ in self._entries.values())])
        if not self.labels or len(set(self.labels)) < len(self.labels):
            raise InputError(f'free={list(free)} is empty or names a value twice; give a list such as ["a", "b"].')
        self._start, least, most, scales, self.spreading = (
            np.concatenate([np.ravel(c) for c in cs]) for cs in zip(*columns)
        )
        # A delay near 0 is still measured against the run, and not against itself.
        self.least_size = np.where([label == "delay" for label in self.labels], 0.02 * scales, 0)
        self._scale = np.where((self._start == 0) | (self.least_size > 0), scales, np.abs(self._start))
        self.bounds = self._to_z(least), self._to_z(most)

    def _to_z(self, values: Array) -> Array:
        ratio = np.where(self.spreading, values / self._scale, 1)
        return 1 + np.where(self.spreading, np.log(ratio), (values - self._start) / self._scale)

    def flat(self, z: Array) -> Array:
        return np.where(
            self.spreading, self._start * np.exp((z - 1) * self.spreading), self._start + (z - 1) * self._scale
        )

    def slopes(self, z: Array) -> Array:
        """d value / d z."""
        return np.where(self.spreading, self.flat(z), self._scale)

    def broadened(self, z: Array) -> Array:
        """z with about half the plates, if they are free."""
        signs = [{"plates": -1, "dispersion": 1}.get(label.partition("[")[0], 0) for label in self.labels]
        return np.clip(z + 0.7 * np.array(signs), *self.bounds)

    def named(self, flat: Array) -> dict[str, Any]:
        values, start = {}, 0
        for key, (_, _, shape) in self._entries.items():
            values[key] = plain(flat[start : (start := start + math.prod(shape))].reshape(shape))
        return values

    def apply(self, experiment: Experiment, z: Array, span: float) -> Run:
        """The experiment's model at z, which runs until the detector's time `span`."""
        changes: dict[str, Any] = {}
        for (name, index, _), value in zip(self._entries.values(), self.named(self.flat(z)).values()):
            if index:
                changes.setdefault(name, _value(experiment, name))[index] = value
            else:
                changes[name] = value
        response, delay = changes.pop("response", experiment.response), changes.pop("delay", experiment.delay)
        own, t_end = experiment.problem, max(span - delay, 1e-3 * span)
        if (timed := self._timed.get(id(own), own)).t_end != t_end and not self.includes("delay"):
            timed = self._timed[id(own)] = own.replace(t_end=t_end)
        return Run(timed.replace(t_end=t_end, **changes), response, delay)

    def includes(self, name: str) -> bool:
        return any(own == name for own, _, _ in self._entries.values())


def _bounded(key: str, given: Any, start: Array, low: float, high: float) -> tuple[Any, Any]:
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
