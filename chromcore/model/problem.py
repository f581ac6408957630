"""`Problem`, which joins a column, an isotherm and an inlet with the conditions of one run.

``problem.replace(b=2)`` must find out that b belongs to the isotherm. The functions above the class do that, for fits
and sliders too. They work on the dict of the arguments with which the problem was made.
"""

from __future__ import annotations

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
from .program import STEADY, Step, schedule
from .setup import Setup
from .transfer import Transfer

_PULSE_NAMES = ("feed", "duration")
_VOLUMES = ("mixer_ml", "tubing_ml", "detector_ml")


def owners(arguments: dict[str, Any]) -> dict[str, str]:
    """Map each name to the argument of the problem that holds it, or to "problem". An isotherm's names come first."""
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
    """Return the value that a name has in the problem."""
    owner = owners(arguments)[name]
    if owner == "problem":
        return (arguments | _system_volumes(arguments))[name]
    if owner in ("inlet", "isotherm"):
        return get_arguments(arguments[owner])[name]
    return getattr(arguments[owner], name, None)


def numeric_names(arguments: dict[str, Any]) -> list[str]:
    """Return the names whose values are numbers, and so can be fitted or put on a slider."""
    return [name for name in owners(arguments) if isinstance(value_named(arguments, name), float | np.ndarray)]


def changed_arguments(arguments: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with some values changed. Whole parts are replaced first, and then the values in them."""
    isotherm = changes.get("isotherm", arguments["isotherm"])
    parameters = isotherm.parameters if isinstance(isotherm, Isotherm) else {}
    # An isotherm's parameter wins over an argument of Problem with the same name.
    nested = {name: value for name, value in changes.items() if name in parameters or name not in arguments}
    top_level = {name: value for name, value in changes.items() if name not in nested}
    if top_level.keys() & {"mixing", "mixer_ml"}:  # Each sets the other, so the old value of both must go.
        arguments = arguments | {"mixing": 0, "mixer_ml": 0}
    arguments = arguments | top_level
    owner_of = owners(arguments)
    for name in nested:
        if name in _PULSE_NAMES and name not in owner_of:
            raise InputError(f"{name} can be changed only in an inlet made by Inlet.pulse; give a new inlet= instead.")
        if name == "steps" and name not in owner_of:
            raise InputError("The steps stand in the inlet's place; give the new list as inlet=.")
        check_choice("The name", name, owner_of)
    for owner in {owner_of[name] for name in nested}:
        own = {name: value for name, value in nested.items() if owner_of[name] == owner}
        arguments[owner] = _CHANGERS[owner](arguments[owner], own)
    return arguments


_CHANGERS: dict[str, Any] = {
    "column": changed_column,
    "isotherm": changed_isotherm,
    "inlet": lambda pulse, changes: Inlet.pulse(**get_arguments(pulse) | changes),
    "transfer": lambda transfer, changes: transfer.changed(changes),
}


class Problem(Value):
    """One run of one column: everything that `solve` needs to know.

    In local equilibrium, the model is::

        dw/dt + v du/dx = D d²u/dx²,  with w = u + F q(u)

    Here u is the concentration in the liquid, q the isotherm and F the phase ratio. At the outlet, du/dx = 0. A problem
    is immutable, and each parameter is an attribute. `replace` makes a changed copy.

    Parameters
    ----------
    column : Column
        The packed bed. Its flow is called the column's own flow. A `Step` may run at another.
    isotherm : Isotherm
        An isotherm or a rate law, with values for its parameters, such as ``Langmuir(a=2, b=1)``.
    inlet : Inlet or list of Step
        What is fed to the column. It sets the number m of components. The attribute `inlet` is always the feed against
        time, and the attribute `steps` holds the steps, if any were given.
    t_end : float, optional
        The time at which the run ends. For steps, the default is their end. Past it, the last feed and flow are held.
    boundary : {"danckwerts", "dirichlet"}, default "danckwerts"
        The condition at the inlet. Danckwerts' is v u - D du/dx = v feed, so exactly what is fed enters. Dirichlet's is
        u = feed, which is the paper's.
    initial : float, array_like or function, optional
        u at t = 0: one number, one for each component, or a function from places x of shape (n,) to shape (n,) or (n,
        m). The stationary phase starts in equilibrium with it.
    names : list of str, optional
        A name for each component, for tables and plots. The default is "u1", "u2" and so on.
    transfer : LinearDrivingForce or Particles, optional
        The resistance to mass transfer. Without it, the two phases are in equilibrium.
    mixing : float, optional
        The time constant of a stirred volume before the column, at the column's own flow. The volume starts filled as
        the column's entrance is.
    mixer_ml : float, optional
        The same stirred volume, in mL. Give at most one of this and `mixing`; each sets the other.
    tubing_ml : float, optional
        A plug-flow volume after the column, in mL. It delays the outlet.
    detector_ml : float, optional
        A stirred volume after the tubing, in mL. It broadens the outlet. The tubing and the detector start filled as
        the column's end is. All volumes in mL need a column from `Column.from_lab`.

    Examples
    --------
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
    mixer_ml: float | None
    tubing_ml: float | None
    detector_ml: float | None
    steps: tuple[Step, ...]
    components: int
    setup: Setup  #: The form that solvers use. It is not part of the stable interface.

    def __init__(
        self,
        column: Column,
        isotherm: Isotherm,
        inlet: Inlet | Sequence[Step],
        t_end: float | None = None,
        boundary: str = "danckwerts",
        initial: ArrayLike | Callable[[Array], ArrayLike] = 0,
        names: Sequence[str] | None = None,
        transfer: Transfer | None = None,
        mixing: float = 0,
        mixer_ml: float = 0,
        tubing_ml: float = 0,
        detector_ml: float = 0,
    ) -> None:
        given = _checked(**locals())  # all arguments, by name
        steps = () if isinstance(inlet, Inlet) else given["inlet"]
        column_as_run, inlet, flow = schedule(steps, column) if steps else (column, given["inlet"], STEADY)
        _check_sizes(given, inlet.components)
        t_end, volumes = given["t_end"] or float(inlet.times[-1]), _system_volumes(given)
        # The setup measures each of the three volumes by the time that the liquid takes to pass it.
        residence_times = [volumes["mixing"] * (column.velocity / column_as_run.velocity)]
        for ml in (given["tubing_ml"], given["detector_ml"]):
            residence_times.append(ml / column_as_run.flow_ml_min if ml else 0.0)
        initial = given["initial"]
        setup = Setup(column_as_run, isotherm, inlet, t_end, boundary, initial, transfer, flow, residence_times)
        names = given["names"] or tuple(f"u{i + 1}" for i in range(inlet.components))
        derived = dict(inlet=inlet, steps=steps, t_end=t_end, names=names, components=inlet.components, setup=setup)
        # This sets every attribute, `column` among them, because a Value refuses plain assignment.
        self._define(given, **given | volumes | derived)

    def replace(self, /, **changes: Any) -> Problem:
        """Return a copy of the problem with some values changed.

        Steps stay as they were given. So a step of 3 column volumes is still 3 column volumes on a larger column, or at
        another flow. Of two values that set each other, such as `plates` and `dispersion`, the one that was given stays
        fixed.

        Parameters
        ----------
        **changes
            New values, by the name of any argument of the problem, its column, its isotherm or its transfer. For an
            inlet from `Inlet.pulse`, `feed` and `duration` are names too. To change the steps, give a new list as
            `inlet`.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import chromcore as cc
        >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=250)
        >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
        >>> problem.replace(b=2, plates=500).isotherm
        Langmuir(a=1.0, b=2.0)
        """
        return Problem(**changed_arguments(self._arguments, changes))

    def time_for(self, *, ml: ArrayLike | None = None, column_volumes: ArrayLike | None = None) -> Any:
        """Return the first time at which a volume has passed, with the flow of each step.

        Use it for a trace that was recorded against volume.

        Parameters
        ----------
        ml : float or array_like, optional
            The volume in mL, from the start of the run. It needs a column from `Column.from_lab`.
        column_volumes : float or array_like, optional
            The volume as a multiple of the empty tube's. Give either this or `ml`.

        Returns
        -------
        float or ndarray
            The time for each volume.

        Examples
        --------
        >>> import chromcore as cc
        >>> column = cc.Column.from_lab(length_mm=100, diameter_mm=8, flow_ml_min=2, porosity=0.4, plates=300)
        >>> problem = cc.Problem(column, cc.Langmuir(a=5, b=1), [cc.Step(1, ml=5, flow_ml_min=0.5), cc.Step(0, ml=40)])
        >>> problem.time_for(ml=[5, 9]).tolist()
        [10.0, 12.0]
        >>> problem.volume(12)
        9.0
        """
        flow = self.setup.flow
        times = flow.time_for(self.setup.column.time_for(ml=ml, column_volumes=column_volumes))
        if flow.ratios[-1] == 0 and np.any(times > 2 * self.inlet.times[-1]):
            raise InputError("That volume never passes, since the steps end in a hold; add a step with a flow.")
        return unwrap_scalar(times)

    def volume(self, times: ArrayLike) -> Any:
        """Return the volume in mL that has passed by each time. It needs a column from `Column.from_lab`.

        Parameters
        ----------
        times : float or array_like
            Times in minutes.

        Returns
        -------
        float or ndarray
        """
        return unwrap_scalar(self.setup.flow.volume(as_finite_array("times", times)) / self.setup.column.time_for(ml=1))

    def with_mixing_in_inlet(self) -> Problem:
        """Return the problem as the bare column sees it, for schemes that read only `column` and `inlet`.

        The inlet is then the mixer's outflow, and the column has the flow of the steps. A changing flow is replaced by
        the column's own, at equal volumes. This method is not part of the stable interface.
        """
        if not self.mixing and not self.steps:
            return self
        feed, flow = self.setup.feed_by_volume, self.setup.flow
        inlet = Inlet(*feed.as_polyline()) if self.mixing else Inlet(flow.volume(self.inlet.times), self.inlet.values)
        plain = dict(column=self.setup.column, inlet=inlet, t_end=feed.times[-1], mixing=0, mixer_ml=0)
        return Problem(**self._arguments | plain)

    def initial_at(self, x: ArrayLike) -> Array:
        """Return the concentrations in the liquid at t = 0.

        Parameters
        ----------
        x : float or array_like, shape (n,)
            Places in the column, from 0 to its length.

        Returns
        -------
        ndarray, shape (n, m)
        """
        return self.setup.initial_at(np.atleast_1d(as_finite_array("x", x, max_ndim=1)))

    def w(self, u: ArrayLike) -> Array:
        """Return the total concentration w = u + F q(u), per volume of liquid.

        Parameters
        ----------
        u : array_like, shape (n, m)
            Concentrations in the liquid. A scheme's undershoots below zero are accepted.

        Returns
        -------
        ndarray, shape (n, m)
        """
        points = self._points("u", u)
        return self._finite(points + self.column.phase_ratio * self.setup.equilibrium.q(points), points)

    def u(self, w: ArrayLike) -> Array:
        """Return the concentrations in the liquid for given total concentrations. This is the inverse of `w`.

        Parameters
        ----------
        w : array_like, shape (n, m)
            Total concentrations, per volume of liquid.

        Returns
        -------
        ndarray, shape (n, m)
        """
        points = self._points("w", w)
        u, failed = self.setup.equilibrium.invert(points)
        if failed >= 0:
            raise SolverError(f"No u was found for w = {format_state(points[failed])}: the isotherm does not reach it.")
        return u.copy()

    def slopes(self, u: ArrayLike) -> Array:
        """Return the Jacobian of the isotherm.

        Parameters
        ----------
        u : array_like, shape (n, m)
            Concentrations in the liquid.

        Returns
        -------
        ndarray, shape (n, m, m)
            Entry ``[p, i, j]`` is dq_i/du_j at point p.
        """
        points = self._points("u", u)
        return self._finite(self.setup.equilibrium.slopes(points).copy(), points)

    def _points(self, name: str, values: ArrayLike) -> Array:
        """Check that the values are finite and have a row for each point. Users' schemes call this in every step."""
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
        """Return the isotherm's result, or name the first u at which it is not finite."""
        if not np.isfinite(result).all():
            where = format_state(u[np.argwhere(~np.isfinite(result))[0, 0]])
            raise NotFiniteError(f"The isotherm gives NaN or infinity at u = {where}; stay within its range.")
        return result

    def _repr_html_(self) -> str:
        from ..plots.curves import problem_as_html

        return problem_as_html(self)


class NotFiniteError(InputError):
    """NaN or infinity. It is bad input from a user, but a breakdown when it comes from a scheme."""


def _checked(self: Problem, **given: Any) -> dict[str, Any]:
    """Check each argument of `Problem` by itself, and return all in the form in which they are stored."""
    inlet, initial, names, t_end = given["inlet"], given["initial"], given["names"], given["t_end"]
    check_type("column", given["column"], Column, "Column(length=1, velocity=1, porosity=0.4, plates=500)")
    example = "Langmuir(a=2, b=1), with values for its parameters; a formula of your own needs @cc.isotherm"
    check_type("isotherm", given["isotherm"], Isotherm, example)
    if isinstance(inlet, Step) or (isinstance(inlet, list | tuple) and inlet):
        inlet = (inlet,) if isinstance(inlet, Step) else tuple(inlet)
    else:
        check_type("inlet", inlet, Inlet, "Inlet.pulse(feed=1, duration=0.2), or a list of Step")
        if t_end is None:
            raise InputError("t_end is missing; give the time at which the run ends. Only steps have their own end.")
    check_choice("boundary", given["boundary"], ("danckwerts", "dirichlet"))
    if given["transfer"] is not None:
        check_type("transfer", given["transfer"], Transfer, "LinearDrivingForce(mass_transfer=50), or None")
    if not callable(initial):
        initial = unwrap_scalar(as_finite_array("initial", initial, least=0, max_ndim=1))
    if names is not None:
        names = (names,) if isinstance(names, str) or not np.iterable(names) else tuple(names)
    volumes = {name: float(as_finite_array(name, given[name], least=0, max_ndim=0)) for name in ("mixing", *_VOLUMES)}
    if volumes["mixing"] and volumes["mixer_ml"]:
        raise InputError("Give only one of mixing and mixer_ml; each sets the other.")
    for name in _VOLUMES:
        if volumes[name] and not given["column"].has_units:
            raise InputError(f"{name} needs the column's flow in mL/min; make the column by Column.from_lab.")
    t_end = None if t_end is None else as_positive_number("t_end", t_end)
    return given | volumes | dict(inlet=inlet, t_end=t_end, initial=initial, names=names)


def _check_sizes(given: dict[str, Any], m: int) -> None:
    """Check that the arguments which have a value for each component agree with the feed's m components."""
    names, transfer = given["names"], given["transfer"]
    if names is not None and not (all(isinstance(name, str) for name in names) and len(set(names)) == len(names) == m):
        raise InputError(f"names={names!r} does not fit; give {m} different strings, one a component.")
    each = {"initial": given["initial"], "plates or dispersion": given["column"].dispersion}
    for name, value in (each | (get_arguments(transfer) if transfer else {})).items():
        if np.shape(value) not in ((), (m,)):
            raise InputError(f"{name} has {np.size(value)} values, and the feed {m}; give one, or one each.")


def _system_volumes(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return both `mixing` and `mixer_ml`, from whichever was given. A column without units has no volumes in mL."""
    column, mixing, mixer_ml = arguments["column"], arguments["mixing"], arguments["mixer_ml"]
    if not column.has_units:
        return {"mixing": mixing} | dict.fromkeys(_VOLUMES)
    return {"mixing": mixing or mixer_ml / column.flow_ml_min, "mixer_ml": mixer_ml or mixing * column.flow_ml_min}
