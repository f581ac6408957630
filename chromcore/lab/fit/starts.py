"""Starting values for a built-in isotherm: a coarse grid of shapes, each scaled to the points."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...model import isotherms
from ...model.arguments import Array
from ...model.errors import InputError
from ...model.isotherm import Isotherm, changed_isotherm, declared

_LOADS = (0.05, 0.3, 0.9, 3, 10, 50, 500)  # b u at the highest point
_BELOW_POLE = (0.05, 0.4, 0.7, 0.9, 0.98)
#: Shapes that have no unit. Those named b or b2 are loads, s is times the modifier's range, and a2 is over a.
_SHAPES: dict[str, dict[str, tuple[float, ...]]] = {
    "Linear": {},
    "Langmuir": {"b": _LOADS},
    "IdealAdsorbedSolution": {"b": _LOADS},
    "BiLangmuir": {"b": (0.1, 1, 5), "b2": (3, 15, 100, 1000), "a2": (0.2, 2, 20)},
    "AntiLangmuir": {"b": _BELOW_POLE},
    "Freundlich": {"n": (0.2, 0.5, 0.9, 1.5, 3)},
    "Toth": {"b": _LOADS, "n": (0.3, 0.6, 1, 2.5)},
    "Sips": {"b": _LOADS, "n": (0.4, 1, 2, 4)},
    "Moreau": {"b": (0.01, *_LOADS), "interaction": (0.1, 1, 5, 30, 500)},
    "Fowler": {"b": _LOADS, "chi": (-3, -0.5, 1.5, 3.3)},
    "BET": {"b": _LOADS, "b2": _BELOW_POLE},
    "ModifierLangmuir": {"b": _LOADS, "s": (0.3, 2, 6)},
}


def starts_for(
    model: type[Isotherm], u: Array, q: Array, misfit: Callable[[Isotherm], Array], bounds: Any
) -> list[Isotherm]:
    """The best first."""
    if getattr(isotherms, model.__name__, None) is not model:
        raise InputError(f"No starts are known for {model.__name__}; give it values, as in {model.__name__}(...).")
    solutes = u.shape[1] - 1 if declared(model).modifier else u.shape[1]
    if not solutes:
        raise InputError(f"{model.__name__} needs the modifier too; give it as the last column of u.")
    guesses = _steric if model is isotherms.StericMassAction else _scaled_shapes
    scored: list[tuple[Any, int, Isotherm]] = []
    refusal = None
    for guess in guesses(model, u, q[:, :solutes]):
        try:
            start = _within(guess(), bounds)
            scored.append((np.linalg.norm(misfit(start)), len(scored), start))
        except InputError as error:  # such as a pole among the points
            refusal = error
    if not scored:
        raise InputError(f"No start for {model.__name__} fits these points. {refusal}")
    return [start for _, _, start in sorted(scored)]


def _each(values: Array) -> Any:
    return values if len(values) > 1 else values[0]


def _scaled_shapes(model: type[Isotherm], u: Array, q: Array) -> Iterator[Callable[[], Isotherm]]:
    shapes, solutes = _SHAPES[model.__name__], q.shape[1]
    highest = np.where(u.any(axis=0), u.max(axis=0), u.max())
    units = {"b": 1 / (solutes * highest[:solutes]), "s": np.full(solutes, 1 / highest[-1]), "a2": np.ones(solutes)}
    units["b2"] = units["b"]

    def scaled(shape: tuple[float, ...]) -> Isotherm:
        values = {name: _each(value * units[name]) if name in units else value for name, value in zip(shapes, shape)}
        if model is isotherms.Freundlich and solutes > 1:
            values["b"] = np.ones(solutes)
        curve = model(a=1, **values)(u)[:, :solutes]
        heights = np.abs((curve * q).sum(axis=0)) / np.maximum((curve * curve).sum(axis=0), 1e-300)
        if "a2" in values:
            values["a2"] = values["a2"] * _each(heights)
        return model(a=_each(heights), **values)

    for shape in itertools.product(*shapes.values()):
        yield lambda shape=shape: scaled(shape)  # type: ignore[misc]


def _steric(model: type[Isotherm], u: Array, q: Array) -> Iterator[Callable[[], Isotherm]]:
    """Given the other values, the points tell the free sites, and so k."""

    def through_points(charge: float, shielding: float, spare: float) -> Isotherm:
        taken = (charge + shielding) * q.clip(min=0).sum(axis=1, keepdims=True)
        capacity, each = spare * taken.max(), np.ones(q.shape[1])
        with np.errstate(all="ignore"):
            k = np.ma.masked_invalid(np.log(q / u[:, :-1] * (u[:, -1:] / (capacity - taken)) ** charge))
        return model(_each(np.exp(k.mean(axis=0).filled(0))), _each(charge * each), _each(shielding * each), capacity)

    for values in itertools.product((1, 2, 4, 7), (1, 5, 20), (1.1, 1.5, 3, 10)):
        yield lambda values=values: through_points(*values)  # type: ignore[misc]


def _within(start: Isotherm, bounds: Any) -> Isotherm:
    """Bounds that do not fit are left for the fit to name."""
    try:
        ends = {name: np.array(bounds[name], float) for name in start.parameters if name in (bounds or ())}
        moved = {name: np.fmin(np.fmax(start.parameters[name], low), high) for name, (low, high) in ends.items()}
    except (TypeError, ValueError):
        return start
    return changed_isotherm(start, moved)
