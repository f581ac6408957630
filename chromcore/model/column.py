"""The packed column: its size, its flow, its porosity and its axial dispersion."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import as_finite_array, as_positive_number, read_only, unwrap_scalar
from ..base.errors import MAX_PLATES, InputError
from ..base.value import Value, get_arguments, record_class_method_call

ARGUMENTS = ("length", "velocity", "porosity", "phase_ratio", "plates", "dispersion")
LAB_ARGUMENTS = ("length_mm", "diameter_mm", "flow_ml_min")
#: Each argument of a pair sets the other, so users give exactly one of the two.
_PAIRS = (("porosity", "phase_ratio"), ("plates", "dispersion"))


class Column(Value):
    """A packed column, in any consistent units.

    Give one of `porosity` and `phase_ratio`, and one of `plates` and `dispersion`. The other of each pair is computed,
    and all six are attributes. To work in millimetres and mL/min, use `Column.from_lab`.

    Parameters
    ----------
    length : float
        The length L of the bed.
    velocity : float
        The interstitial velocity v, in length per time. This is the speed of a solute that does not bind.
    porosity : float, optional
        The fraction of the column's volume that the flowing liquid fills, above 0 and at most 1.
    phase_ratio : float, optional
        The volume of the stationary phase over that of the liquid, F = (1 - porosity) / porosity.
    plates : float or array_like, optional
        The number N of theoretical plates: one number, or one for each component.
    dispersion : float or array_like, optional
        The axial dispersion coefficient D = L v / (2 N), in length squared per time: one number, or one for each
        component. ``dispersion=0`` gives the ideal model.

    Examples
    --------
    >>> from chromcore import Column
    >>> Column(length=1, velocity=1, porosity=0.4, plates=500).dispersion
    0.001
    """

    length: float
    velocity: float
    porosity: float
    phase_ratio: float
    plates: Any
    dispersion: Any
    flow_ml_min: float  #: The flow in mL/min. Only a column from `from_lab` has it.

    def __init__(
        self,
        *,
        length: float,
        velocity: float,
        porosity: float | None = None,
        phase_ratio: float | None = None,
        plates: ArrayLike | None = None,
        dispersion: ArrayLike | None = None,
    ) -> None:
        given = dict(zip(ARGUMENTS, (length, velocity, porosity, phase_ratio, plates, dispersion)))
        for first, second in _PAIRS:
            if (given[first] is None) == (given[second] is None):
                raise InputError(f"Give exactly one of {first} and {second}; each sets the other.")
        length, velocity = as_positive_number("length", length), as_positive_number("velocity", velocity)
        if porosity is None:
            phase_ratio = float(as_finite_array("phase_ratio", phase_ratio, least=0, max_ndim=0))
            porosity = 1 / (1 + phase_ratio)
        else:
            porosity = _checked_porosity(porosity)
            phase_ratio = (1 - porosity) / porosity
        if plates is None:
            dispersion = as_finite_array("dispersion", dispersion, least=0, max_ndim=1)
            with np.errstate(divide="ignore", over="ignore"):
                plates = length * velocity / (2 * dispersion)
        else:
            plates = as_finite_array("plates", plates, max_ndim=1)
            if ((plates <= 0) | (plates > MAX_PLATES)).any():
                raise InputError(
                    f"plates={plates} is past the limit; give more than 0 and at most {MAX_PLATES:g}, "
                    "or dispersion=0 for the ideal model."
                )
            dispersion = length * velocity / (2 * plates)
        plates, dispersion = (unwrap_scalar(read_only(np.asarray(each))) for each in (plates, dispersion))
        values = dict(zip(ARGUMENTS, (length, velocity, porosity, phase_ratio, plates, dispersion)))
        self._define({name: values[name] for name in ARGUMENTS if given[name] is not None}, **values)

    @classmethod
    def from_lab(
        cls,
        *,
        length_mm: float,
        diameter_mm: float,
        flow_ml_min: float,
        porosity: float,
        plates: ArrayLike | None = None,
        dispersion: ArrayLike | None = None,
    ) -> Column:
        """Make a column from the values on its data sheet.

        The column then has units: lengths are in cm and times in minutes, in everything that is made from it. The three
        lab values are attributes too, and `Problem.replace` can change them.

        Parameters
        ----------
        length_mm : float
            The length of the bed, in mm.
        diameter_mm : float
            The inner diameter of the tube, in mm.
        flow_ml_min : float
            The flow, in mL/min.
        porosity : float
            The fraction of the tube that the flowing liquid fills. With `Particles`, this is the space between them.
        plates : float or array_like, optional
            The number of theoretical plates: one number, or one for each component.
        dispersion : float or array_like, optional
            The axial dispersion coefficient, in cm²/min. Give either this or `plates`.

        Returns
        -------
        Column

        Examples
        --------
        >>> from chromcore import Column
        >>> column = Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=5000)
        >>> round(column.dead_time, 2)
        1.62
        """
        sheet = {k: as_positive_number(k, v) for k, v in zip(LAB_ARGUMENTS, (length_mm, diameter_mm, flow_ml_min))}
        cross_section = np.pi * (sheet["diameter_mm"] / 20) ** 2  # in cm²
        velocity = sheet["flow_ml_min"] / (cross_section * _checked_porosity(porosity))
        length = sheet["length_mm"] / 10
        column = cls(length=length, velocity=velocity, porosity=porosity, plates=plates, dispersion=dispersion)
        packing = {name: value for name, value in get_arguments(column).items() if name not in ("length", "velocity")}
        record_class_method_call(cls.from_lab, column, sheet | packing, **sheet)
        return column

    @property
    def has_units(self) -> bool:
        """Whether the column came from `from_lab`, so that lengths are in cm and times in minutes."""
        return hasattr(self, "flow_ml_min")

    @property
    def dead_time(self) -> float:
        """The time L / v at which a solute that does not bind leaves the column."""
        return self.length / self.velocity

    def time_for(self, *, ml: ArrayLike | None = None, column_volumes: ArrayLike | None = None) -> Any:
        """Return the time in which a volume passes through the column, at the column's own flow.

        Parameters
        ----------
        ml : float or array_like, optional
            The volume in mL. It needs a column from `from_lab`.
        column_volumes : float or array_like, optional
            The volume as a multiple of the empty tube's. Give either this or `ml`.

        Returns
        -------
        float or ndarray
            The time for each volume.

        Examples
        --------
        >>> from chromcore import Column
        >>> Column(length=1, velocity=1, porosity=0.5, plates=100).time_for(column_volumes=3)
        6.0
        """
        if (ml is None) == (column_volumes is None):
            raise InputError("Give exactly one of ml and column_volumes.")
        if ml is None:
            volumes = as_finite_array("column_volumes", column_volumes, least=0)
            return unwrap_scalar(volumes * self.dead_time / self.porosity)
        if not self.has_units:
            raise InputError("ml needs the column's size and flow; make it by Column.from_lab, or give column_volumes.")
        return unwrap_scalar(as_finite_array("ml", ml, least=0) / self.flow_ml_min)


def column_names(column: Column) -> tuple[str, ...]:
    """Return the names by which `Problem.replace` can change the column."""
    return ARGUMENTS + LAB_ARGUMENTS if column.has_units else ARGUMENTS


def changed_column(column: Column, changes: dict[str, Any]) -> Column:
    """Return a copy with some values changed.

    Of two arguments that set each other, the one that the user gave stays fixed. For example, a column that was given
    `plates` keeps them when its length changes. A column with units keeps its flow in mL/min.
    """
    for first, second in (*_PAIRS, ("length", "length_mm"), ("velocity", "flow_ml_min")):
        if first in changes and second in changes:
            raise InputError(f"Give only one of {first} and {second}; each sets the other.")
    dropped = {name for pair in _PAIRS if changes.keys() & pair for name in pair}
    given = {name: value for name, value in get_arguments(column).items() if name not in dropped} | changes
    if not column.has_units:
        return Column(**given)
    # `from_lab` takes none of these three names, so each is converted to the lab value that it sets.
    if "length" in given:
        given["length_mm"] = 10 * as_positive_number("length", given.pop("length"))
    if "phase_ratio" in given:
        given["porosity"] = 1 / (1 + as_finite_array("phase_ratio", given.pop("phase_ratio"), least=0))
    if "velocity" in given:
        velocity = as_positive_number("velocity", given.pop("velocity"))
        given["flow_ml_min"] *= velocity / Column.from_lab(**given).velocity
    return Column.from_lab(**given)


def _checked_porosity(value: Any) -> float:
    """Return the porosity as a float, and refuse a percentage."""
    porosity = as_positive_number("porosity", value)
    if porosity > 1:
        raise InputError(f"porosity={porosity:g} is above 1; give a fraction, such as 0.4 for 40%.")
    return porosity
