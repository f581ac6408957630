"""What the built-in isotherms ask of their parameters: functions for `isotherm(prepare=)`.

Where `fit_isotherm` starts the built-in isotherms: functions for `isotherm(starts=)`.

The built-in isotherms and rate laws, written as a user would write one.

`a` is the initial slope, `b` the affinity (1 / concentration) and `n` the exponent. A parameter is one
number for all components, or one for each.

>>> Langmuir(a=[2, 4], b=1)([1, 2]).tolist()
[0.5, 2.0]
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..base.checks import Array
from ..base.errors import InputError
from ..binding.formula import Parameters, Starts, root
from ..binding.inverse import LEAST_SALT, affinities, blocked_sites, langmuir_inverse, linear_inverse, steric_inverse
from ..compiler.tracing import is_symbolic
from .isotherm import Isotherm, get_declaration, isotherm, rate_law

CRITICAL_CHI = 4


def for_each_solute(parameters: Parameters, solutes: int | None) -> Parameters:
    for name, value in parameters.items():
        if getattr(value, "ndim", 0) > 1:
            raise InputError(f"{name} has the shape {value.shape}; give a number or a flat list.")
        if solutes and getattr(value, "ndim", 0) and len(value) != solutes:
            raise InputError(
                f"{name} has {len(value)} values, and the feed has {solutes} components besides any modifier, "
                f"which comes last; give one {name} for each solute."
            )
    return parameters


def _without_zero(name: str, what: str, parameters: Parameters, solutes: int | None) -> Parameters:
    if not is_symbolic(value := parameters[name]) and np.any(value == 0):
        raise InputError(f"{name}={value} holds 0; give {what} above 0.")
    return for_each_solute(parameters, solutes)


def with_exponent(parameters: Parameters, solutes: int | None) -> Parameters:
    return _without_zero("n", "an exponent", parameters, solutes)


def with_capacity(parameters: Parameters, solutes: int | None) -> Parameters:
    return _without_zero("capacity", "a loading", parameters, solutes)


def for_one_solute(parameters: Parameters, solutes: int | None) -> Parameters:
    _check_one(solutes)
    for_each_solute(parameters, 1)
    return {name: value[0] if getattr(value, "ndim", 0) else value for name, value in parameters.items()}


def _check_one(solutes: int | None) -> None:
    if solutes not in (None, 1):
        raise InputError(f"This isotherm is for one component, and the feed has {solutes}; choose a competitive one.")


def for_fowler(parameters: Parameters, solutes: int | None) -> Parameters:
    parameters = for_one_solute(parameters, solutes)
    if not is_symbolic(chi := parameters["chi"]) and chi >= CRITICAL_CHI:
        raise InputError(
            f"chi={chi:g} is not below the critical value {CRITICAL_CHI}, from which the bound phase condenses and "
            "q has several values for one u; give a smaller chi."
        )
    return parameters


def for_steric_mass_action(parameters: Parameters, solutes: int | None) -> Parameters:
    capacity = parameters["capacity"]
    if getattr(capacity, "ndim", 0) or (not is_symbolic(capacity) and capacity <= 0):
        raise InputError(f"capacity={capacity} does not fit; give one number above 0, the exchanger's ionic capacity.")
    return for_each_solute(parameters, solutes)


def sorted_table(parameters: Parameters, solutes: int | None) -> Parameters:
    """From zero upwards, with the mean loading at a repeated concentration."""
    _check_one(solutes)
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


LOADS = (0.05, 0.3, 0.9, 3, 10, 50, 500)  # b u at the highest point
BELOW_POLE = (0.05, 0.4, 0.7, 0.9, 0.98)


def _each(values: Array) -> Any:
    return values if len(values) > 1 else values[0]


def grid(linear: Sequence[str] = ("a",), **axes: Sequence[float]) -> Starts:
    """Every combination of these multiples of the parameters' scales, with the `linear` ones by least squares."""

    def starts(model: type[Isotherm], u: Array, q: Array) -> Iterator[Parameters]:
        highest, solutes = np.where(u.any(axis=0), u.max(axis=0), u.max()), q.shape[1]
        # A parameter with no scale is a pure number, such as an exponent, which all solutes share.
        units = {name: _each(np.resize(get_declaration(model).size(name, highest), solutes)) for name in axes}
        units |= {name: 1 for name in axes if get_declaration(model).scale(name) is None}
        for multiples in itertools.product(*axes.values()):
            shape = {name: multiple * units[name] for name, multiple in zip(axes, multiples)}
            with suppress(InputError):  # such as a pole among the points
                terms = np.array([model(**dict(zip(linear, one)), **shape)(u) for one in np.eye(len(linear))])
                heights = np.abs([np.linalg.lstsq(terms[:, :, i].T, q[:, i])[0] for i in range(solutes)])
                yield shape | dict(zip(linear, map(_each, heights.T)))

    return starts


def steric_starts(model: type[Isotherm], u: Array, q: Array) -> Iterator[Parameters]:
    """Given the other values, the points tell the free sites, and so k."""
    for charge, shielding, spare in itertools.product((1, 2, 4, 7), (1, 5, 20), (1.1, 1.5, 3, 10)):
        taken = (charge + shielding) * q.clip(min=0).sum(axis=1, keepdims=True)
        capacity, ones = spare * taken.max(), _each(np.ones(q.shape[1]))
        with np.errstate(all="ignore"):
            log_k = np.ma.masked_invalid(np.log(q / u[:, :-1] * (u[:, -1:] / (capacity - taken)) ** charge))
        k = _each(np.exp(log_k.mean(axis=0).filled(0)))
        yield {"k": k, "charge": charge * ones, "shielding": shielding * ones, "capacity": capacity}


def _not_negative(*names):
    return dict.fromkeys(names, (0, None))


def _affinity(highest):
    """The b at which sum(b u) reaches 1."""
    return 1 / (len(highest) * highest)


@isotherm(bounds=_not_negative("a"), prepare=for_each_solute, inverse=linear_inverse, starts=grid())
def Linear(u, a):
    """Henry's law, q = a u: the limit of dilute samples.

    >>> Linear(a=2)([0.5]).tolist()
    [1.0]
    """
    return a * u


@isotherm(
    bounds=_not_negative("a", "b"),
    prepare=for_each_solute,
    inverse=langmuir_inverse,
    scales={"b": _affinity},
    starts=grid(b=LOADS),
)
def Langmuir(u, a, b):
    """q = a u / (1 + sum(b u)): one kind of site, for which all compete. Langmuir, J. Am. Chem. Soc. 40 (1918) 1361.

    `a` is the initial slope and `b` the affinity, in 1 / concentration: each one number, or one per component.

    >>> Langmuir(a=[2, 4], b=1)([1, 2]).tolist()
    [0.5, 2.0]
    """
    return a * u / (1 + np.sum(b * np.maximum(0, u)))  # a scheme's undershoot does not compete


def is_linear(model):
    """Whether it is known to be q = a u."""
    return isinstance(model, Linear) or (isinstance(model, Langmuir) and not np.any(model.b))


@isotherm(
    bounds=_not_negative("a", "b", "a2", "b2"),
    prepare=for_each_solute,
    scales={"b": _affinity, "b2": _affinity},
    starts=grid(("a", "a2"), b=(0.1, 1, 5, 30), b2=(3, 15, 100, 1000)),
)
def BiLangmuir(u, a, b, a2, b2):
    """The sum of two Langmuir terms, for two independent kinds of site.

    >>> BiLangmuir(a=2, b=1, a2=4, b2=3)([1]).tolist()
    [2.0]
    """
    return a * u / (1 + np.sum(b * u)) + a2 * u / (1 + np.sum(b2 * u))


def _before_pole(denominator):
    return np.where(denominator > 0, denominator, np.nan)


@isotherm(bounds=_not_negative("a", "b"), prepare=for_each_solute, scales={"b": _affinity}, starts=grid(b=BELOW_POLE))
def AntiLangmuir(u, a, b):
    """q = a u / (1 - sum(b u)): binding that helps binding, up to a pole.

    >>> AntiLangmuir(a=2, b=0.5)([1]).tolist()
    [4.0]
    """
    return a * u / _before_pole(1 - np.sum(b * u))


@isotherm(
    bounds=_not_negative("a", "n", "b"),
    prepare=with_exponent,
    scales={"b": "ratio"},
    starts=grid(n=(0.2, 0.5, 0.9, 1.5, 3), b=(1,)),
)
def Freundlich(u, a, n, b=1):
    """q = a u^n for one component. In a mixture, b weighs the components as competitors.

    >>> Freundlich(a=2, n=0.5)([4]).round(6).tolist()
    [4.0]
    """
    return a * u * (np.sum(b * u) / b) ** (n - 1)


@isotherm(
    bounds=_not_negative("a", "b", "n"),
    prepare=with_exponent,
    scales={"b": _affinity},
    starts=grid(b=LOADS, n=(0.3, 0.6, 1, 2.5)),
)
def Toth(u, a, b, n):
    """q = a u / (1 + sum(b u)^n)^(1/n): a surface of many energies. n = 1 is Langmuir.

    Toth, Acta Chim. Acad. Sci. Hung. 69 (1971) 311.

    >>> Toth(a=2, b=1, n=0.5)([1]).round(6).tolist()
    [0.5]
    """
    return a * u / (1 + np.sum(b * u) ** n) ** (1 / n)


@isotherm(
    bounds=_not_negative("a", "b", "n"),
    prepare=with_exponent,
    scales={"b": _affinity},
    starts=grid(b=LOADS, n=(0.4, 1, 2, 4)),
)
def Sips(u, a, b, n):
    """Langmuir-Freundlich: q = (a / b) (b u)^n / (1 + sum((b u)^n)). n = 1 is Langmuir.

    Sips, J. Chem. Phys. 16 (1948) 490.

    >>> Sips(a=5, b=1, n=2)([2]).round(6).tolist()
    [4.0]
    """
    loads = (b * u) ** n
    return a * np.where(b > 0, loads / b, u) / (1 + np.sum(loads))


@isotherm(
    bounds=_not_negative("a", "b", "interaction"),
    prepare=for_each_solute,
    scales={"b": _affinity},
    starts=grid(b=(0.01, *LOADS), interaction=(0.003, 0.1, 1, 5, 30, 500)),
)
def Moreau(u, a, b, interaction):
    """Sites in pairs: S-shaped for an interaction above 2, and Langmuir at 1.

    Unlike neighbours interact by the mean of their two values.

    >>> Moreau(a=2, b=1, interaction=5)([1]).tolist()
    [1.5]
    """
    load, weighted = np.sum(b * u), np.sum(interaction * b * u)
    return a * u * (1 + (interaction * load + weighted) / 2) / (1 + 2 * load + load * weighted)


@isotherm(
    bounds=_not_negative("a", "b"),
    prepare=for_each_solute,
    modifier=True,
    scales={"b": lambda u: _affinity(u[:-1]), "s": lambda u: 1 / u[-1]},
    starts=grid(b=LOADS, s=(0.3, 2, 6)),
)
def ModifierLangmuir(u, a, b, s):
    """Langmuir in which a and b fall as exp(-s modifier): the linear solvent strength model.

    The modifier is the last component and does not bind; a, b and s are for the others.

    >>> ModifierLangmuir(a=2, b=1, s=10)([1, 0]).tolist()
    [1.0, 0.0]
    """
    weakened = u[:-1] * np.exp(-s * u[-1])
    return [*(a * weakened / (1 + np.sum(b * weakened))), 0]


@isotherm(
    bounds=_not_negative("k", "charge", "shielding", "capacity"),
    prepare=for_steric_mass_action,
    modifier=True,
    inverse=steric_inverse,
    scales={"k": "log"},  # the retention is k times a power: nearly straight in log k and the charge
    starts=steric_starts,
)
def StericMassAction(u, k, charge, shielding, capacity):
    """Ion exchange of proteins: q = k u (free / salt)^charge. The salt is the last component.

    free = capacity - sum((charge + shielding) q), and the bound salt is capacity - sum(charge q).
    Brooks and Cramer, AIChE J. 38 (1992) 1969.

    >>> StericMassAction(k=1, charge=1, shielding=0, capacity=10)([1, 4]).round(6).tolist()
    [2.0, 8.0]
    """
    salt = np.maximum(u[-1], LEAST_SALT * capacity)

    def surplus(s):  # at s = ln(free / salt). The logarithm makes the exponentials nearly straight.
        sites = salt * np.exp(s) + blocked_sites(affinities(s, k, charge) * u[:-1], charge, shielding, capacity)
        return np.log(np.maximum(sites / capacity, 1e-300))

    q = affinities(root(surplus, -100, 30, start=np.log(capacity / salt)), k, charge) * u[:-1]
    return [*q, capacity - np.sum(charge * q)]


def _bernoulli(z):
    """z / (exp(z) - 1), and 1 + (that - 1) / z. Both are smooth through z = 0."""
    series = 1 / 2 + z / 12 - z**3 / 720 + z**5 / 30240
    small = np.abs(z) < 0.05
    safe = np.where(small, 1, np.minimum(z, 300))
    ratio = np.where(small, 1 + z * (series - 1), safe / (np.exp(safe) - 1))
    return ratio, np.where(small, series, 1 + (ratio - 1) / np.where(small, 1, z))


@isotherm(bounds=_not_negative("a", "b"), prepare=for_each_solute, scales={"b": _affinity}, starts=grid(b=LOADS))
def IdealAdsorbedSolution(u, a, b):
    """The consistent mixture of Langmuir components whose capacities a / b differ. Equal ones give `Langmuir`.

    All components share one spreading pressure p, at which their mole fractions b u / (exp(p b / a) - 1) add up to 1.
    Myers and Prausnitz, AIChE J. 11 (1965) 121.

    >>> IdealAdsorbedSolution(a=[2, 4], b=[1, 2])([1, 1]).round(6).tolist()
    [0.5, 1.0]
    """
    per_capacity = np.where(a > 0, b / a, 0) * np.ones(len(u))

    def shares(pressure):  # the mole fractions times the pressure, which stay finite as it goes to 0
        return a * u * _bernoulli(pressure * per_capacity)[0]

    dilute = np.sum(a * u)  # the pressure that Henry's law gives
    crowding = np.sum(b * np.abs(u))
    reach = 3 * np.sum(a * np.abs(u))
    start = dilute * np.where(crowding > 0, np.log1p(crowding) / crowding, 1)  # exact for equal capacities
    pressure = root(lambda p: p - np.sum(shares(p)), np.where(np.sum(np.minimum(u, 0)) < 0, -reach, 0), reach, start)
    return shares(pressure) / (1 + np.sum(shares(pressure) * per_capacity * _bernoulli(pressure * per_capacity)[1]))


@isotherm(
    bounds=_not_negative("a", "b") | {"chi": (None, CRITICAL_CHI)},
    prepare=for_fowler,
    scales={"b": _affinity, "chi": lambda u: 1},
    starts=grid(b=LOADS, chi=(-3, -0.5, 1.5, 3.3)),
)
def Fowler(u, a, b, chi):
    """One component whose bound molecules attract (chi > 0) or repel: b u = c exp(-chi c) / (1 - c) at the coverage c.

    q = (a / b) c. It is S-shaped for chi above 1, and chi = 0 is Langmuir.

    >>> Fowler(a=2, b=1, chi=0)([1]).round(6).tolist()
    [1.0]
    """
    load = b * u[0]
    coverage = root(lambda c: c * np.exp(-chi * c) - load * (1 - c), np.minimum(0, 4 * load), 1)
    return a * np.where(b > 0, coverage / b, u)


@isotherm(
    bounds=_not_negative("a", "b", "b2"),
    prepare=for_one_solute,
    scales={"b": _affinity, "b2": _affinity},
    starts=grid(b=LOADS, b2=BELOW_POLE),
)
def BET(u, a, b, b2):
    """One component in several layers: q = a u / ((1 - b2 u) (1 - b2 u + b u)), with a pole at b2 u = 1.

    After Brunauer, Emmett and Teller, J. Am. Chem. Soc. 60 (1938) 309.

    >>> BET(a=3, b=1, b2=0.5)([1]).tolist()
    [4.0]
    """
    return a * u / (_before_pole(1 - b2 * u) * (1 - b2 * u + b * u))


@isotherm(
    bounds=_not_negative("concentration", "loading"),
    prepare=sorted_table,
    scales={"concentration": "fixed", "loading": "fixed"},
)
def Tabulated(u, concentration, loading):
    """One component: a monotone, smooth curve through zero and the points, and straight beyond the last.

    The points may be unsorted, and repeats are averaged. The pieces are rational quadratics, which are monotone
    whatever the slopes at their ends. Those slopes are the ones of the hyperbola through three neighbouring points.

    >>> Tabulated(concentration=[1, 3, 4], loading=[1, 1.5, 1.6])([2]).round(3).tolist()
    [1.333]
    """
    widths, rises = concentration[1:] - concentration[:-1], loading[1:] - loading[:-1]
    chords = rises / widths
    slopes = _slopes_at_knots(concentration, loading, chords)
    pieces = list(zip(concentration, loading, widths, chords, slopes, slopes[1:]))
    piece = list(pieces[0])
    for following in pieces[1:]:
        piece = [np.where(u[0] < following[0], old, new) for old, new in zip(piece, following)]
    left, level, width, chord, first, last = piece
    t = (u[0] - left) / width
    weight = np.where(chord > 0, chord + (first + last - 2 * chord) * t * (1 - t), 1)
    inside = level + width * chord * (chord * t * t + first * t * (1 - t)) / weight
    beyond = loading[-1] + slopes[-1] * (u[0] - concentration[-1])
    return [np.where(u[0] > concentration[-1], beyond, inside)]


def _slopes_at_knots(x, y, chords):
    if len(chords) == 1:
        return [chords[0], chords[0]]
    wide = (y[2:] - y[:-2]) / (x[2:] - x[:-2])
    inner = np.where(wide > 0, chords[:-1] * chords[1:] / wide, 0)

    def at_end(own, wide, other):  # beside a plateau the hyperbola's slope has no bound
        return np.where(own > 0, own * wide / np.maximum(other, wide / 30), 0)

    return [at_end(chords[0], wide[0], chords[1]), *inner, at_end(chords[-1], wide[-1], chords[-2])]


@rate_law(bounds=_not_negative("ka", "kd", "capacity"), prepare=with_capacity)
def KineticLangmuir(u, q, ka, kd, capacity):
    """dq/dt = ka u capacity (1 - sum(q / capacity)) - kd q. Thomas, J. Am. Chem. Soc. 66 (1944) 1664.

    At rest it is `Langmuir(a=ka * capacity / kd, b=ka / kd)`. With kd = 0 it is irreversible.

    >>> KineticLangmuir(ka=2, kd=6, capacity=40)([3]).round(6).tolist()
    [20.0]
    """
    return ka * u * capacity * (1 - np.sum(q / capacity)) - kd * q


@rate_law(
    bounds=_not_negative("k", "kd", "charge", "shielding", "capacity"),
    prepare=for_steric_mass_action,
    modifier=True,
    scales={"k": "log", "kd": "log"},
)
def KineticStericMassAction(u, q, k, kd, charge, shielding, capacity):
    """dq/dt = kd (k u free^charge - q salt^charge). At rest the solutes obey `StericMassAction`.

    The salt is the last component. Its rate follows from electroneutrality, and its q counts from the empty resin.

    >>> KineticStericMassAction(k=1, kd=5, charge=1, shielding=0, capacity=10)([1, 4]).round(6).tolist()
    [2.0, -2.0]
    """
    free = capacity - np.sum((charge + shielding) * q[:-1])
    rates = kd * (k * u[:-1] * free**charge - q[:-1] * u[-1] ** charge)
    return [*rates, -np.sum(charge * rates)]


__all__ = [name for name, value in globals().items() if isinstance(value, type) and Isotherm in value.__bases__]
