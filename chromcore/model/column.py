"""The packed column."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Value, numbers, plain, positive
from .errors import MAX_PLATES, InputError

ARGUMENTS = ("length", "velocity", "porosity", "phase_ratio", "plates", "dispersion")
LAB_ARGUMENTS = ("length_mm", "diameter_mm", "flow_ml_min")
_PAIRS = (("porosity", "phase_ratio"), ("plates", "dispersion"))


class Column(Value):
    """A column of `length` L with the interstitial `velocity` v, in any consistent units.

    Give `porosity` or `phase_ratio` = (1 - porosity) / porosity, and `plates` or
    `dispersion` = L v / (2 plates). The last two take one number, or one per component.
    """

    length: float
    velocity: float
    porosity: float
    phase_ratio: float
    plates: Any
    dispersion: Any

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
        length, velocity = positive("length", length), positive("velocity", velocity)
        if porosity is None:
            phase_ratio = float(numbers("phase_ratio", phase_ratio, least=0, max_ndim=0))
            porosity = 1 / (1 + phase_ratio)
        else:
            porosity = _porosity(porosity)
            phase_ratio = (1 - porosity) / porosity
        if plates is None:
            dispersion = numbers("dispersion", dispersion, least=0, max_ndim=1)
            with np.errstate(divide="ignore", over="ignore"):
                plates = length * velocity / (2 * dispersion)
        else:
            plates = numbers("plates", plates, max_ndim=1)
            if ((plates <= 0) | (plates > MAX_PLATES)).any():
                raise InputError(
                    f"plates={plates} is past the limit; give more than 0 and at most {MAX_PLATES:g}, "
                    "or dispersion=0 for the ideal model."
                )
            dispersion = length * velocity / (2 * plates)
        spread = (plain(np.broadcast_to(a, np.shape(a))) for a in (plates, dispersion))  # read-only views
        values = dict(zip(ARGUMENTS, (length, velocity, porosity, phase_ratio, *spread)))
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
        """A column from its data sheet. Inside, lengths are in cm and times in minutes."""
        sheet = {k: positive(k, v) for k, v in zip(LAB_ARGUMENTS, (length_mm, diameter_mm, flow_ml_min))}
        section = np.pi * (sheet["diameter_mm"] / 20) ** 2
        velocity = sheet["flow_ml_min"] / (section * _porosity(porosity))
        length = sheet["length_mm"] / 10
        column = cls(length=length, velocity=velocity, porosity=porosity, plates=plates, dispersion=dispersion)
        rest = {k: v for k, v in column._arguments.items() if k not in ("length", "velocity")}
        column._define(sheet | rest, cls.from_lab, **sheet)
        return column

    @property
    def dead_time(self) -> float:
        """L / v: when a component that does not bind elutes."""
        return self.length / self.velocity

    def _names(self) -> tuple[str, ...]:
        return ARGUMENTS + LAB_ARGUMENTS if "flow_ml_min" in self._arguments else ARGUMENTS

    def _replace(self, changes: dict[str, Any]) -> "Column":
        for first, second in (*_PAIRS, ("length", "length_mm"), ("velocity", "flow_ml_min")):
            if first in changes and second in changes:
                raise InputError(f"Give only one of {first} and {second}; each sets the other.")
        dropped = {name for pair in _PAIRS if changes.keys() & pair for name in pair}
        given = {k: v for k, v in self._arguments.items() if k not in dropped} | changes
        if "flow_ml_min" not in given:
            return Column(**given)
        if "length" in given:
            given["length_mm"] = 10 * positive("length", given.pop("length"))
        if "phase_ratio" in given:
            given["porosity"] = 1 / (1 + numbers("phase_ratio", given.pop("phase_ratio"), least=0))
        if "velocity" in given:
            velocity = positive("velocity", given.pop("velocity"))
            given["flow_ml_min"] *= velocity / Column.from_lab(**given).velocity
        return Column.from_lab(**given)


def _porosity(value: Any) -> float:
    porosity = positive("porosity", value)
    if porosity > 1:
        raise InputError(f"porosity={porosity:g} is above 1; give a fraction, such as 0.4 for 40%.")
    return porosity
