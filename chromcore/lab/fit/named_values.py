"""The numbers of an experiment, a problem or an isotherm, by the names that `free` takes."""

import re
from typing import Any

import numpy as np

from ...base.checks import Array
from ...base.errors import InputError
from ...base.value import get_arguments
from ...model.isotherm import Isotherm, changed_isotherm
from ...model.problem import Problem, numeric_names, value_named
from ..experiment import Experiment


def parse(key: Any) -> tuple[str, tuple[int, ...]]:
    """The name and the index in a key such as "a[1]"."""
    if not isinstance(key, str) or not (found := re.fullmatch(r"(\w+)(?:\[(\d+(?:, ?\d+)*)\])?", key)):
        raise InputError(f'free holds {key!r}; give names such as "a", or entries such as "a[1]".')
    return found[1], tuple(map(int, found[2].split(","))) if found[2] else ()


def entry_of(key: str, value: Array) -> Array:
    name, index = parse(key)
    try:
        return value[index]
    except IndexError:
        raise InputError(f"free holds {key!r}, but {name} has no such entry; give {name} as a list.") from None


def values_of(x: Experiment | Problem | Isotherm) -> dict[str, Any]:
    """An isotherm's own names come before the detector's."""
    if isinstance(x, Experiment):
        return {"response": x.response, "delay": x.delay} | values_of(x.problem)
    if isinstance(x, Problem):
        return {
            name: value_named(get_arguments(x), name) for name in numeric_names(get_arguments(x)) if name != "t_end"
        }
    return x.parameters


def whole_values(known: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """The new value of each name among `known` that the keys of `values` touch."""
    changes: dict[str, Any] = {}
    for key, value in values.items():
        name, index = parse(key)
        if name in known and index:
            entry_of(key, changes.setdefault(name, np.array(known[name])))
            changes[name][index] = value
        elif name in known:
            changes[name] = value
    return changes


def take_detector(experiment: Experiment, changes: dict[str, Any]) -> dict[str, Any]:
    """Its response and delay, with any changes to them, which are taken out of `changes`."""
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
    known = values_of(x)
    changes = whole_values(known, at_equal_plate_height(values, x, experiments))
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
