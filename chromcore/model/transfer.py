"""Models of a stationary phase that is not in equilibrium with the liquid round it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Value, arguments_of, made_by, numbers, plain
from .errors import InputError

_LAB_NAMES = {  # the model's name, and its value for a lab value of 1, in centimetres and minutes
    "diameter_um": ("particle_radius", 0.5e-4),
    "film_cm_s": ("film_transfer", 60.0),
    "pore_cm2_s": ("pore_diffusion", 60.0),
}


class Transfer(Value):
    """Each of its values is one number, or one for each component."""


def _each(name: str, value: Any) -> Any:
    return plain(numbers(name, value, least=0, max_ndim=1))


class LinearDrivingForce(Transfer):
    """The transport model: u_t + F q_t + v u_x = D u_xx, with q_t = mass_transfer (q*(u) - q).

    `mass_transfer` is a rate, in 1 / time: one number, or one for each component.

    >>> LinearDrivingForce(mass_transfer=[50, 20])
    LinearDrivingForce(mass_transfer=[50.0, 20.0])
    """

    mass_transfer: Any

    def __init__(self, mass_transfer: ArrayLike) -> None:
        given = {"mass_transfer": _each("mass_transfer", mass_transfer)}
        self._define(given, **given)


class Particles(Transfer):
    """Porous spheres behind a film. With `pore_diffusion`, this is the general rate model.

    The column's porosity is then the bed's, between the particles, and q is per volume of solid.
    `film_transfer` is a length per time. Without `pore_diffusion` the pores are well mixed.
    Each value is one number, or one for each component.

    >>> beads = Particles(particle_radius=4.5e-5, particle_porosity=0.75, film_transfer=6.9e-6, pore_diffusion=6e-11)
    """

    particle_radius: Any
    particle_porosity: Any
    film_transfer: Any
    pore_diffusion: Any

    def __init__(
        self,
        particle_radius: ArrayLike,
        particle_porosity: ArrayLike,
        film_transfer: ArrayLike,
        pore_diffusion: ArrayLike | None = None,
    ) -> None:
        given = {
            "particle_radius": _each("particle_radius", particle_radius),
            "particle_porosity": _each("particle_porosity", particle_porosity),
            "film_transfer": _each("film_transfer", film_transfer),
            "pore_diffusion": None if pore_diffusion is None else _each("pore_diffusion", pore_diffusion),
        }
        if not np.all(given["particle_radius"]):
            raise InputError(f"particle_radius={particle_radius!r} holds 0; give a length above 0.")
        if not np.all((given["particle_porosity"] > 0) & (given["particle_porosity"] <= 1)):
            raise InputError(f"particle_porosity={particle_porosity!r} is no fraction; give more than 0 and at most 1.")
        self._define(given, **given)

    @property
    def resistance(self) -> Any:
        """The time by which a particle's content lags behind the liquid, for each unit of its capacity."""
        radius = np.asarray(self.particle_radius)
        with np.errstate(divide="ignore"):
            in_pores = (
                0 if self.pore_diffusion is None else radius**2 / (15 * self.particle_porosity * self.pore_diffusion)
            )
            return radius / (3 * self.film_transfer) + in_pores

    @classmethod
    def from_lab(
        cls,
        diameter_um: ArrayLike,
        particle_porosity: ArrayLike,
        film_cm_s: ArrayLike,
        pore_cm2_s: ArrayLike | None = None,
    ) -> "Particles":
        """Particles from a data sheet, for a column from `Column.from_lab`: inside, all is in cm and minutes.

        >>> Particles.from_lab(diameter_um=90, particle_porosity=0.75, film_cm_s=1e-3).film_transfer
        0.06
        """
        offered = zip(_LAB_NAMES, (diameter_um, film_cm_s, pore_cm2_s))
        sheet = {name: _each(name, value) for name, value in offered if value is not None or name != "pore_cm2_s"}
        converted = {_LAB_NAMES[name][0]: value * _LAB_NAMES[name][1] for name, value in sheet.items()}
        particles = cls(particle_porosity=particle_porosity, **converted)
        made_by(cls.from_lab, particles, sheet | {"particle_porosity": particles.particle_porosity}, **sheet)
        return particles


def transfer_names(transfer: Transfer | None) -> tuple[str, ...]:
    """The names by which it can be changed."""
    if isinstance(transfer, Particles):
        own = ("particle_radius", "particle_porosity", "film_transfer", "pore_diffusion")
        return own + tuple(_LAB_NAMES) if hasattr(transfer, "diameter_um") else own
    return () if transfer is None else tuple(arguments_of(transfer))


def changed_transfer(transfer: Transfer, changes: dict[str, Any]) -> Transfer:
    given = arguments_of(transfer) | changes
    if "diameter_um" not in given:
        return type(transfer)(**given)
    for lab_name, (name, unit) in _LAB_NAMES.items():
        if lab_name in changes and name in changes:
            raise InputError(f"Give only one of {name} and {lab_name}; each sets the other.")
        if name in given:
            value = given.pop(name)
            given[lab_name] = None if value is None else _each(name, value) / unit
    return Particles.from_lab(**given)
