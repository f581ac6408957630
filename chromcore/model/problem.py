"""Which part of a problem a name belongs to, for `Problem.replace` and for fits.

A column, an isotherm and an inlet, with the conditions of one run.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import (
    Array,
    as_finite_array,
    as_positive_number,
    check_choice,
    check_type,
    format_state,
    unwrap_scalar,
)
from ..base.errors import InputError, SolverError
from ..base.value import Value, get_arguments
from .column import Column, changed_column, column_names
from .inlet import Inlet
from .isotherm import Isotherm, changed_isotherm
from .setup import Setup
from .transfer import Transfer

_PULSE_NAMES = ("feed", "duration")


def owners(arguments: dict[str, Any]) -> dict[str, str]:
    """For each name, the argument of the problem that holds it, or "problem". An isotherm's own names come first."""
    column, isotherm, inlet, transfer = (arguments[part] for part in ("column", "isotherm", "inlet", "transfer"))
    found = dict.fromkeys(arguments, "problem")
    if isinstance(inlet, Inlet) and "duration" in get_arguments(inlet):
        found |= dict.fromkeys(_PULSE_NAMES, "inlet")
    if isinstance(transfer, Transfer):
        found |= dict.fromkeys(transfer.argument_names(), "transfer")
    if isinstance(column, Column):
        found |= dict.fromkeys(column_names(column), "column")
    if isinstance(isotherm, Isotherm):
        found |= dict.fromkeys(isotherm.parameters, "isotherm")
    return found


def value_named(arguments: dict[str, Any], name: str) -> Any:
    owner = owners(arguments)[name]
    if owner == "problem":
        return arguments[name]
    if owner in ("inlet", "isotherm"):
        return get_arguments(arguments[owner])[name]
    return getattr(arguments[owner], name, None)


def numeric_names(arguments: dict[str, Any]) -> list[str]:
    """The names whose values are numbers."""
    return [name for name in owners(arguments) if isinstance(value_named(arguments, name), float | np.ndarray)]


def changed_arguments(arguments: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Whole parts are replaced first, and then the values in them."""
    isotherm = changes.get("isotherm", arguments["isotherm"])
    parameters = isotherm.parameters if isinstance(isotherm, Isotherm) else {}
    whole = {name: value for name, value in changes.items() if name in arguments and name not in parameters}
    arguments = arguments | whole
    owner_of = owners(arguments)
    by_owner: dict[str, dict[str, Any]] = {}
    for name in changes.keys() - whole.keys():
        if name in _PULSE_NAMES and name not in owner_of:
            raise InputError(f"{name} can be changed only in an inlet made by Inlet.pulse; give a new inlet= instead.")
        check_choice("The name", name, owner_of)
        by_owner.setdefault(owner_of[name], {})[name] = changes[name]
    for owner, own in by_owner.items():
        arguments[owner] = _CHANGERS[owner](arguments[owner], own)
    return arguments


def _changed_pulse(inlet: Inlet, changes: dict[str, Any]) -> Inlet:
    return Inlet.pulse(**get_arguments(inlet) | changes)


_CHANGERS: dict[str, Any] = {
    "column": changed_column,
    "isotherm": changed_isotherm,
    "inlet": _changed_pulse,
    "transfer": lambda transfer, changes: transfer.changed(changes),
}


class Problem(Value):
    """w_t + v u_x = D u_xx with w = u + F q(u), and u_x = 0 at the outlet, from t = 0 to `t_end`.

    isotherm: with values for its parameters. A rate law may stand in its place.
    boundary: "danckwerts" (v u - D u_x = v feed) or "dirichlet" (u = feed).
    initial: u at t = 0. A number, one per component, or a function from x, shape (n,), to shape (n,) or (n, m).
    names: a string for each component.
    transfer: a `LinearDrivingForce` or `Particles`. With None, the solid is in equilibrium.
    mixing: the time constant of a stirred volume before the column. It starts as the column's entrance does.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> problem.w([[1.0]]).round(2).tolist()
    [[1.75]]
    """

    column: Column
    isotherm: Isotherm
    inlet: Inlet
    t_end: float
    boundary: str
    initial: Any
    names: tuple[str, ...]
    transfer: Transfer | None
    mixing: float
    components: int
    setup: Setup  #: what methods need of it; not part of the stable interface

    def __init__(
        self,
        column: Column,
        isotherm: Isotherm,
        inlet: Inlet,
        t_end: float,
        boundary: str = "danckwerts",
        initial: ArrayLike | Callable[[Array], ArrayLike] = 0,
        names: Sequence[str] | None = None,
        transfer: Transfer | None = None,
        mixing: float = 0,
    ) -> None:
        given: dict[str, Any] = dict(column=column, isotherm=isotherm, inlet=inlet, t_end=t_end, boundary=boundary)
        given = _checked(given | dict(initial=initial, names=names, transfer=transfer, mixing=mixing))
        setup = Setup(**{name: value for name, value in given.items() if name != "names"})
        names = given["names"] or tuple(f"u{i + 1}" for i in range(setup.components))
        self._define(given, **given | {"names": names}, components=setup.components, setup=setup)

    def replace(self, /, **changes: Any) -> "Problem":
        """A copy, changed by the name of any argument of the problem, its column, its isotherm or its transfer.

        For an inlet made by `Inlet.pulse`, `feed` and `duration` are names too: `problem.replace(b=2, duration=1)`.
        """
        return Problem(**changed_arguments(self._arguments, changes))

    def with_mixing_in_inlet(self) -> "Problem":
        """The same problem, with the stirred volume's outflow as its inlet: for methods that know no `mixing`."""
        if not self.mixing:
            return self
        changes: dict[str, Any] = {"inlet": Inlet(*self.setup.feed.as_polyline()), "mixing": 0}
        return Problem(**self._arguments | changes)

    def initial_at(self, x: ArrayLike) -> Array:
        """u at t = 0 at each place, shape (n, m)."""
        return self.setup.initial_at(np.atleast_1d(as_finite_array("x", x, max_ndim=1)))

    def w(self, u: ArrayLike) -> Array:
        """The total concentration u + F q(u) at each row of u, shape (n, m). Undershoots below zero are taken."""
        points = self._points("u", u)
        return self._finite(points + self.column.phase_ratio * self.setup.equilibrium.q(points), points)

    def u(self, w: ArrayLike) -> Array:
        """The inverse of `w`: the concentration in the liquid at each row of w, shape (n, m)."""
        points = self._points("w", w)
        u, failed = self.setup.equilibrium.invert(points)
        if failed >= 0:
            raise SolverError(f"No u was found for w = {format_state(points[failed])}: the isotherm does not reach it.")
        return u.copy()

    def slopes(self, u: ArrayLike) -> Array:
        """dq_i/du_j at each row of u, shape (n, m, m)."""
        points = self._points("u", u)
        return self._finite(self.setup.equilibrium.slopes(points).copy(), points)

    def _points(self, name: str, values: ArrayLike) -> Array:
        try:
            points = np.asarray(values, float)
        except (TypeError, ValueError):
            points = as_finite_array(name, values)  # says what is wrong
        if points.ndim != 2 or points.shape[1] != self.components:
            raise InputError(f"{name} has the shape {points.shape}; give (n, {self.components}), a row for each point.")
        if not np.isfinite(points).all():
            raise NotFiniteError(f"{name} holds NaN or infinity; give finite numbers.")
        return points

    @staticmethod
    def _finite(result: Array, u: Array) -> Array:
        if not np.isfinite(result).all():
            row = np.argwhere(~np.isfinite(result))[0, 0]
            raise NotFiniteError(
                f"The isotherm gives NaN or infinity at u = {format_state(u[row])}; stay within its range."
            )
        return result

    def _repr_html_(self) -> str:
        from ..plots.curves import problem_as_html

        return problem_as_html(self)


class NotFiniteError(InputError):
    """Bad input from a user, but a breakdown when it comes from a scheme."""


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Problem` in their stored form."""
    column, initial, names, transfer = given["column"], given["initial"], given["names"], given["transfer"]
    check_type("column", column, Column, "Column(length=1, velocity=1, porosity=0.4, plates=500)")
    example = "Langmuir(a=2, b=1), with values for its parameters; a formula of your own needs @cc.isotherm"
    check_type("isotherm", given["isotherm"], Isotherm, example)
    check_type("inlet", given["inlet"], Inlet, "Inlet.pulse(feed=1, duration=0.2)")
    check_choice("boundary", given["boundary"], ("danckwerts", "dirichlet"))
    m = given["inlet"].components
    if not callable(initial):
        initial = unwrap_scalar(as_finite_array("initial", initial, least=0, max_ndim=1))
    if names is not None:
        names = (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
        if not all(isinstance(name, str) for name in names) or not len(set(names)) == len(names) == m:
            raise InputError(f"names={names!r} does not fit; give {m} different strings, one a component.")
    each = {"initial": initial, "plates or dispersion": column.dispersion}
    if transfer is not None:
        check_type("transfer", transfer, Transfer, "LinearDrivingForce(mass_transfer=50), or None")
        each |= get_arguments(transfer)
    for name, value in each.items():
        if np.shape(value) not in ((), (m,)):
            raise InputError(f"{name} has {np.size(value)} values, and the feed {m}; give one, or one each.")
    mixing = float(as_finite_array("mixing", given["mixing"], least=0, max_ndim=0))
    return given | dict(t_end=as_positive_number("t_end", given["t_end"]), initial=initial, names=names, mixing=mixing)
