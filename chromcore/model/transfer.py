"""How the stationary phase follows the liquid round it: at once, by a driving force, or through film and pores."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, unwrap_scalar
from ..base.errors import InputError
from ..base.value import Value, get_arguments, record_class_method_call
from ..binding.equilibrium import Equilibrium
from ..binding.kinetics import Kinetics, driving_force

_LAB_NAMES = {  # the model's name, and its value for a lab value of 1, in centimetres and minutes
    "diameter_um": ("particle_radius", 0.5e-4),
    "film_cm_s": ("film_transfer", 60.0),
    "pore_cm2_s": ("pore_diffusion", 60.0),
    "surface_cm2_s": ("surface_diffusion", 60.0),
}


class Pores(NamedTuple):
    """Transport into a particle of radius 1, for each component. The last three are rates, per volume of pores."""

    porosity: Array
    film: Array
    diffusion: Array
    surface_diffusion: Array
    well_mixed: bool


class Transfer(Value, ABC):
    """All that the package knows of a transfer model. Each of its values is one number, or one for each component."""

    sets_binding_rate: ClassVar[bool] = False

    @abstractmethod
    def lag_time(self, slopes: Array) -> Array:
        """The mean time by which the stationary phase lags behind the liquid, where dq/du has these values."""

    @abstractmethod
    def laplace_capacity(self, s: Array, a: Array) -> Array:
        """For q* = a u: the Laplace transform of `held` over that of u. The components are on the last axis."""

    def held(self, u: Any, q: Array) -> Array:
        """What a volume of the stationary phase holds, when it is at rest with the liquid."""
        return q

    def pores(self, components: int) -> Pores | None:
        """None if the solid binds from the column's own liquid."""
        return None

    def kinetics(self, binding: Equilibrium, trace: Array) -> Kinetics | None:
        """dq/dt, or None if q is in equilibrium with the liquid beside it. Concentrations below `trace` are noise."""
        return binding.kinetics(trace)

    def argument_names(self) -> tuple[str, ...]:
        """The names by which it can be changed."""
        return tuple(self._arguments)

    def changed(self, changes: dict[str, Any]) -> "Transfer":
        return type(self)(**self._arguments | changes)


class LocalEquilibrium(Transfer):
    """No resistance at all, which a problem states as `transfer=None`."""

    def lag_time(self, slopes: Array) -> Array:
        return np.zeros_like(slopes)

    def laplace_capacity(self, s: Array, a: Array) -> Array:
        return a + 0 * s


def _each(name: str, value: Any) -> Any:
    return unwrap_scalar(as_finite_array(name, value, least=0, max_ndim=1))


class LinearDrivingForce(Transfer):
    """The transport model: u_t + F q_t + v u_x = D u_xx, with q_t = mass_transfer (q*(u) - q).

    `mass_transfer` is a rate, in 1 / time: one number, or one for each component.

    >>> LinearDrivingForce(mass_transfer=[50, 20])
    LinearDrivingForce(mass_transfer=[50.0, 20.0])
    """

    mass_transfer: Any
    sets_binding_rate = True

    def __init__(self, mass_transfer: ArrayLike) -> None:
        given = {"mass_transfer": _each("mass_transfer", mass_transfer)}
        self._define(given, **given)

    def lag_time(self, slopes: Array) -> Array:
        return np.ones_like(slopes) / np.maximum(self.mass_transfer, 1e-100)

    def laplace_capacity(self, s: Array, a: Array) -> Array:
        return a * self.mass_transfer / (s + self.mass_transfer)

    def kinetics(self, binding: Equilibrium, trace: Array) -> Kinetics:
        return driving_force(binding, self.mass_transfer, trace)


class Particles(Transfer):
    """Porous spheres behind a film. With `pore_diffusion`, this is the general rate model.

    The column's porosity is then the bed's, between the particles, and q is per volume of solid.
    `film_transfer` is a length per time. Without `pore_diffusion` the pores are well mixed. With it, the flux in a
    particle of porosity e is e pore_diffusion c_r + (1 - e) surface_diffusion q_r.
    Each value is one number, or one for each component.

    >>> beads = Particles(particle_radius=4.5e-5, particle_porosity=0.75, film_transfer=6.9e-6, pore_diffusion=6e-11)
    """

    particle_radius: Any
    particle_porosity: Any
    film_transfer: Any
    pore_diffusion: Any
    surface_diffusion: Any

    def __init__(
        self,
        particle_radius: ArrayLike,
        particle_porosity: ArrayLike,
        film_transfer: ArrayLike,
        pore_diffusion: ArrayLike | None = None,
        surface_diffusion: ArrayLike = 0,
    ) -> None:
        given = {
            "particle_radius": _each("particle_radius", particle_radius),
            "particle_porosity": _each("particle_porosity", particle_porosity),
            "film_transfer": _each("film_transfer", film_transfer),
            "pore_diffusion": None if pore_diffusion is None else _each("pore_diffusion", pore_diffusion),
            "surface_diffusion": _each("surface_diffusion", surface_diffusion),
        }
        if not np.all(given["particle_radius"]):
            raise InputError(f"particle_radius={particle_radius!r} holds 0; give a length above 0.")
        if not np.all((given["particle_porosity"] > 0) & (given["particle_porosity"] <= 1)):
            raise InputError(f"particle_porosity={particle_porosity!r} is no fraction; give more than 0 and at most 1.")
        if pore_diffusion is None and np.any(given["surface_diffusion"]):
            raise InputError(
                f"surface_diffusion={surface_diffusion!r} has nothing to even out in well-mixed pores; "
                "give pore_diffusion too, which may be 0."
            )
        self._define(given, **given)

    @classmethod
    def from_lab(
        cls,
        diameter_um: ArrayLike,
        particle_porosity: ArrayLike,
        film_cm_s: ArrayLike,
        pore_cm2_s: ArrayLike | None = None,
        surface_cm2_s: ArrayLike = 0,
    ) -> "Particles":
        """Particles from a data sheet, for a column from `Column.from_lab`: inside, all is in cm and minutes.

        >>> Particles.from_lab(diameter_um=90, particle_porosity=0.75, film_cm_s=1e-3).film_transfer
        0.06
        """
        offered = zip(_LAB_NAMES, (diameter_um, film_cm_s, pore_cm2_s, surface_cm2_s))
        sheet = {name: _each(name, value) for name, value in offered if value is not None or name != "pore_cm2_s"}
        converted = {_LAB_NAMES[name][0]: value * _LAB_NAMES[name][1] for name, value in sheet.items()}
        particles = cls(particle_porosity=particle_porosity, **converted)
        record_class_method_call(
            cls.from_lab, particles, sheet | {"particle_porosity": particles.particle_porosity}, **sheet
        )
        return particles

    def held(self, u: Any, q: Array) -> Array:
        return self.particle_porosity * u + (1 - self.particle_porosity) * q

    def _diffusion_time(self, slopes: Array) -> Array:
        """R^2 over the apparent diffusivity of all that the particle holds."""
        if self.pore_diffusion is None:
            return np.zeros_like(slopes)
        conductivity = self.held(self.pore_diffusion, self.surface_diffusion * slopes) / self.particle_radius**2
        return self.held(1, slopes) / np.maximum(conductivity, 1e-100)

    def lag_time(self, slopes: Array) -> Array:
        film = np.maximum(3 * self.film_transfer / self.particle_radius, 1e-100)
        return self.held(1, slopes) / film + self._diffusion_time(slopes) / 15

    def laplace_capacity(self, s: Array, a: Array) -> Array:
        thiele = np.sqrt(s * self._diffusion_time(a))
        small = np.abs(thiele) < 0.1  # where the closed form of the effectiveness factor cancels
        square, large = np.where(small, thiele, 0) ** 2, np.where(small, 1, thiele)
        series = 1 - square / 15 + 2 * square**2 / 315 - square**3 / 1575 + 2 * square**4 / 31185
        held = self.held(1, a) * np.where(small, series, 3 * (large / np.tanh(large) - 1) / large**2)
        film = 3 * self.film_transfer / self.particle_radius
        return held * film / (film + s * held)

    def pores(self, components: int) -> Pores:
        well_mixed, radius = self.pore_diffusion is None, np.full(components, self.particle_radius)
        diffusion, surface = (0 if well_mixed else self.pore_diffusion) / radius**2, self.surface_diffusion / radius**2
        film = 3 * self.film_transfer / (radius * self.particle_porosity)
        enters = well_mixed | (diffusion + surface > 0)
        return Pores(np.full(components, self.particle_porosity), film * enters, diffusion, surface, well_mixed)

    def argument_names(self) -> tuple[str, ...]:
        own = ("particle_porosity", *(name for name, _ in _LAB_NAMES.values()))
        return own + tuple(_LAB_NAMES) if "diameter_um" in self._arguments else own

    def changed(self, changes: dict[str, Any]) -> Transfer:
        if "diameter_um" not in (given := get_arguments(self) | changes):
            return super().changed(changes)
        for lab_name, (name, unit) in _LAB_NAMES.items():
            if lab_name in changes and name in changes:
                raise InputError(f"Give only one of {name} and {lab_name}; each sets the other.")
            if name in given:
                value = given.pop(name)
                given[lab_name] = None if value is None else _each(name, value) / unit
        return Particles.from_lab(**given)
