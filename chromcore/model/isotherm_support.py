"""What the built-in isotherms declare and call, kept apart so that isotherms.py holds only formulas.

First come the checks of parameters, for ``isotherm(prepare=)``. Then come the bounds, scales and starting values for
fits, and last a few functions that the formulas call.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.errors import InputError
from ..binding.formula import Parameters, Starts
from ..compiler.tracing import is_symbolic
from .isotherm import Isotherm, get_declaration

#: From this interaction on, Fowler's isotherm has several loadings for one concentration.
CRITICAL_CHI = 4


def for_each_solute(parameters: Parameters, solutes: int | None) -> Parameters:
    """Check that each parameter is one number, or has one for each solute."""
    for name, value in parameters.items():
        if getattr(value, "ndim", 0) > 1:
            raise InputError(f"{name} has the shape {value.shape}; give a number or a flat list.")
        if solutes and getattr(value, "ndim", 0) and len(value) != solutes:
            raise InputError(
                f"{name} has {len(value)} values, and the feed has {solutes} components besides any modifier, "
                f"which comes last; give one {name} for each solute."
            )
    return parameters


def above_zero(name: str) -> Callable[[Parameters, int | None], Parameters]:
    """Return a check like `for_each_solute` that also refuses 0 for one parameter, which its bounds allow."""

    def prepare(parameters: Parameters, solutes: int | None) -> Parameters:
        if not is_symbolic(value := parameters[name]) and np.any(value == 0):
            raise InputError(f"{name}={value} holds 0; give {'an exponent' if name == 'n' else 'a loading'} above 0.")
        return for_each_solute(parameters, solutes)

    return prepare


def for_one_solute(parameters: Parameters, solutes: int | None) -> Parameters:
    """Check that there is one solute, and turn a list of one value into that value."""
    if solutes not in (None, 1):
        raise InputError(f"This isotherm is for one component, and the feed has {solutes}; choose a competitive one.")
    for_each_solute(parameters, 1)
    return {name: value[0] if getattr(value, "ndim", 0) else value for name, value in parameters.items()}


def for_fowler(parameters: Parameters, solutes: int | None) -> Parameters:
    """Check that there is one solute, and that its interaction is below the critical value."""
    parameters = for_one_solute(parameters, solutes)
    if not is_symbolic(chi := parameters["chi"]) and chi >= CRITICAL_CHI:
        raise InputError(
            f"chi={chi:g} is not below the critical value {CRITICAL_CHI}, from which the bound phase condenses and "
            "q has several values for one u; give a smaller chi."
        )
    return parameters


def for_steric_mass_action(parameters: Parameters, solutes: int | None) -> Parameters:
    """Check that the resin has one capacity, and that the other parameters fit the solutes."""
    capacity = parameters["capacity"]
    if getattr(capacity, "ndim", 0) or (not is_symbolic(capacity) and capacity <= 0):
        raise InputError(f"capacity={capacity} does not fit; give one number above 0, the exchanger's ionic capacity.")
    return for_each_solute(parameters, solutes)


def sorted_table(parameters: Parameters, solutes: int | None) -> Parameters:
    """Sort a table of points from zero upwards, average its repeats, and refuse it if the loading falls."""
    for_one_solute({}, solutes)  # The table's own lists have an entry for each point, and not for each solute.
    if is_symbolic(list(parameters.values())):
        raise InputError("Tabulated needs plain numbers; make the table outside the formula, and call it inside.")
    u, q = (np.atleast_1d(np.squeeze(parameters[name])) for name in ("concentration", "loading"))
    if u.ndim > 1 or u.shape != q.shape or not u.any():
        raise InputError(
            f"concentration has the shape {u.shape} and loading {q.shape}; give two flat lists of one length, "
            "with a concentration above 0."
        )
    if q[u == 0].any():
        raise InputError(f"loading is {q[u == 0].max():g} at concentration 0; the curve starts at 0, so take that off.")
    knots, index = np.unique(np.append(0, u), return_inverse=True)
    means = np.bincount(index, np.append(0, q)) / np.bincount(index)
    if (falls := np.diff(means) < 0).any():
        at = falls.argmax()
        raise InputError(
            f"loading falls from {means[at]:g} to {means[at + 1]:g} at concentration {knots[at + 1]:g}, and a stable "
            "isotherm never falls. Drop that point, or smooth the noise with fit_isotherm."
        )
    return {"concentration": knots, "loading": means}


#: Starting values of b u at the highest point, from nearly linear to saturated, and for an isotherm with a pole at 1.
LOADS = (0.05, 0.3, 0.9, 3, 10, 50, 500)
BELOW_POLE = (0.05, 0.4, 0.7, 0.9, 0.98)


def _unwrap_single(values: Array) -> Any:
    """Return the one value of a single solute as a number, and those of a mixture as they are."""
    return values if len(values) > 1 else values[0]


def grid(linear: Sequence[str] = ("a",), **axes: Sequence[float]) -> Starts:
    """Return a function that yields starting values on a grid, for ``isotherm(starts=)``.

    Each keyword gives the values to try for one parameter, as multiples of its scale. For every combination, the
    parameters in `linear`, on which q depends linearly, are found by least squares.
    """

    def starts(model: type[Isotherm], u: Array, q: Array) -> Iterator[Parameters]:
        highest, solutes = np.where(u.any(axis=0), u.max(axis=0), u.max()), q.shape[1]
        # A parameter with no scale is a pure number, such as an exponent, which all solutes share.
        units = {name: _unwrap_single(np.resize(get_declaration(model).size(name, highest), solutes)) for name in axes}
        units |= {name: 1 for name in axes if get_declaration(model).scale(name) is None}
        for multiples in itertools.product(*axes.values()):
            shape = {name: multiple * units[name] for name, multiple in zip(axes, multiples)}
            with suppress(InputError):  # such as a pole among the points
                terms = np.array([model(**dict(zip(linear, one)), **shape)(u) for one in np.eye(len(linear))])
                heights = np.abs([np.linalg.lstsq(terms[:, :, i].T, q[:, i])[0] for i in range(solutes)])
                yield shape | dict(zip(linear, map(_unwrap_single, heights.T)))

    return starts


def steric_starts(model: type[Isotherm], u: Array, q: Array) -> Iterator[Parameters]:
    """Yield starting values for steric mass action. With the other values guessed, the points give k directly."""
    for charge, shielding, spare in itertools.product((1, 2, 4, 7), (1, 5, 20), (1.1, 1.5, 3, 10)):
        taken = (charge + shielding) * q.clip(min=0).sum(axis=1, keepdims=True)
        capacity, ones = spare * taken.max(), _unwrap_single(np.ones(q.shape[1]))
        with np.errstate(all="ignore"):
            log_k = np.ma.masked_invalid(np.log(q / u[:, :-1] * (u[:, -1:] / (capacity - taken)) ** charge))
        k = _unwrap_single(np.exp(log_k.mean(axis=0).filled(0)))
        yield {"k": k, "charge": charge * ones, "shielding": shielding * ones, "capacity": capacity}


def not_negative(*names: str) -> dict[str, tuple]:
    """Return bounds that keep these parameters at 0 or above."""
    return dict.fromkeys(names, (0, None))


def affinity(highest: Array) -> Array:
    """Return the natural size of an affinity: the b at which sum(b u) is 1 at the highest concentrations."""
    return 1 / (len(highest) * highest)


AFFINITY = {"b": affinity}  #: the scales of an isotherm whose only affinity is b


def before_pole(denominator: Any) -> Any:
    """Return the denominator where it is positive, and NaN past its pole, so that the isotherm's check finds it."""
    return np.where(denominator > 0, denominator, np.nan)


def bernoulli(z: Any) -> tuple[Any, Any]:
    """Return B = z / (exp(z) - 1), and 1 + (B - 1) / z. A series keeps both accurate near z = 0."""
    series = 1 / 2 + z / 12 - z**3 / 720 + z**5 / 30240
    small = np.abs(z) < 0.05
    safe = np.where(small, 1, np.minimum(z, 300))
    ratio = np.where(small, 1 + z * (series - 1), safe / (np.exp(safe) - 1))
    return ratio, np.where(small, series, 1 + (ratio - 1) / np.where(small, 1, z))


def slopes_at_knots(x: Any, y: Any, chords: Any) -> list[Any]:
    """Return the slope at each point of a table: that of the hyperbola through it and its two neighbours."""
    if len(chords) == 1:
        return [chords[0], chords[0]]
    wide = (y[2:] - y[:-2]) / (x[2:] - x[:-2])
    inner = np.where(wide > 0, chords[:-1] * chords[1:] / wide, 0)

    def at_end(own: Any, wide: Any, other: Any) -> Any:  # beside a plateau the hyperbola's slope has no bound
        return np.where(own > 0, own * wide / np.maximum(other, wide / 30), 0)

    return [at_end(chords[0], wide[0], chords[1]), *inner, at_end(chords[-1], wide[-1], chords[-2])]
