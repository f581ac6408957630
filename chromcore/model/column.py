"""The packed column."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import as_finite_array, as_positive_number, read_only, unwrap_scalar
from ..base.errors import MAX_PLATES, InputError
from ..base.value import Value, get_arguments, record_class_method_call

ARGUMENTS = ("length", "velocity", "porosity", "phase_ratio", "plates", "dispersion")
LAB_ARGUMENTS = ("length_mm", "diameter_mm", "flow_ml_min")
_PAIRS = (("porosity", "phase_ratio"), ("plates", "dispersion"))


class Column(Value):
    """A column of `length` L with the interstitial `velocity` v, in any consistent units.

    Give `porosity` or `phase_ratio` = (1 - porosity) / porosity, and `plates` or
    `dispersion` = L v / (2 plates). The last two take one number, or one per component.
    `dispersion=0` is the ideal model.

    >>> Column(length=1, velocity=1, porosity=0.4, plates=500).dispersion
    0.001
    """

    length: float
    velocity: float
    porosity: float
    phase_ratio: float
    plates: Any
    dispersion: Any
    flow_ml_min: float  #: only from `from_lab`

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
        offered = dict(zip(ARGUMENTS, (length, velocity, porosity, phase_ratio, plates, dispersion)))
        for first, second in _PAIRS:
            if (offered[first] is None) == (offered[second] is None):
                raise InputError(f"Give exactly one of {first} and {second}; each sets the other.")
        length, velocity = as_positive_number("length", length), as_positive_number("velocity", velocity)
        if porosity is None:
            phase_ratio = float(as_finite_array("phase_ratio", phase_ratio, least=0, max_ndim=0))
            porosity = 1 / (1 + phase_ratio)
        else:
            porosity = _porosity(porosity)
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
        plates, dispersion = (
            unwrap_scalar(read_only(np.asarray(plates))),
            unwrap_scalar(read_only(np.asarray(dispersion))),
        )
        values = dict(zip(ARGUMENTS, (length, velocity, porosity, phase_ratio, plates, dispersion)))
        self._define({name: values[name] for name in ARGUMENTS if offered[name] is not None}, **values)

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
    ) -> "Column":
        """A column from its data sheet. Inside, lengths are in cm and times in minutes.

        `porosity` is the liquid's fraction of the tube. Give `plates`, or `dispersion` in cm^2/min.

        >>> column = Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=5000)
        >>> round(column.dead_time, 2)
        1.62
        """
        sheet = {k: as_positive_number(k, v) for k, v in zip(LAB_ARGUMENTS, (length_mm, diameter_mm, flow_ml_min))}
        section = np.pi * (sheet["diameter_mm"] / 20) ** 2
        velocity = sheet["flow_ml_min"] / (section * _porosity(porosity))
        length = sheet["length_mm"] / 10
        column = cls(length=length, velocity=velocity, porosity=porosity, plates=plates, dispersion=dispersion)
        rest = {k: v for k, v in get_arguments(column).items() if k not in ("length", "velocity")}
        record_class_method_call(cls.from_lab, column, sheet | rest, **sheet)
        return column

    @property
    def dead_time(self) -> float:
        """L / v: when a component that does not bind elutes."""
        return self.length / self.velocity

    def time_for(self, *, ml: ArrayLike | None = None, column_volumes: ArrayLike | None = None) -> Any:
        """The time in which a volume passes: `ml`, or `column_volumes` of the empty tube.

        `ml` needs a column from `from_lab`.

        >>> Column(length=1, velocity=1, porosity=0.5, plates=100).time_for(column_volumes=3)
        6.0
        """
        if (ml is None) == (column_volumes is None):
            raise InputError("Give exactly one of ml and column_volumes.")
        if ml is None:
            return unwrap_scalar(
                as_finite_array("column_volumes", column_volumes, least=0) * self.dead_time / self.porosity
            )
        if not has_units(self):
            raise InputError("ml needs the column's size and flow; make it by Column.from_lab, or give column_volumes.")
        return unwrap_scalar(as_finite_array("ml", ml, least=0) / self.flow_ml_min)


def has_units(column: Column) -> bool:
    """Whether it came from a data sheet, so that it is in centimetres and minutes."""
    return hasattr(column, "flow_ml_min")


def column_names(column: Column) -> tuple[str, ...]:
    """The names by which it can be changed."""
    return ARGUMENTS + LAB_ARGUMENTS if has_units(column) else ARGUMENTS


def changed_column(column: Column, changes: dict[str, Any]) -> Column:
    """A copy. Of two arguments that set each other, the one that was given stays fixed."""
    for first, second in (*_PAIRS, ("length", "length_mm"), ("velocity", "flow_ml_min")):
        if first in changes and second in changes:
            raise InputError(f"Give only one of {first} and {second}; each sets the other.")
    dropped = {name for pair in _PAIRS if changes.keys() & pair for name in pair}
    given = {name: value for name, value in get_arguments(column).items() if name not in dropped} | changes
    if not has_units(column):
        return Column(**given)
    if "length" in given:
        given["length_mm"] = 10 * as_positive_number("length", given.pop("length"))
    if "phase_ratio" in given:
        given["porosity"] = 1 / (1 + as_finite_array("phase_ratio", given.pop("phase_ratio"), least=0))
    if "velocity" in given:
        velocity = as_positive_number("velocity", given.pop("velocity"))
        given["flow_ml_min"] *= velocity / Column.from_lab(**given).velocity
    return Column.from_lab(**given)


def _porosity(value: Any) -> float:
    porosity = as_positive_number("porosity", value)
    if porosity > 1:
        raise InputError(f"porosity={porosity:g} is above 1; give a fraction, such as 0.4 for 40%.")
    return porosity
