"""Mass transfer between the flowing liquid and the stationary phase.

`Transfer` is local equilibrium, and states all that solvers ask of a transfer model. `LinearDrivingForce` and
`Particles` add a resistance to it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, unwrap_scalar
from ..base.errors import InputError
from ..base.value import Value, get_arguments, record_class_method_call

#: For each argument of `Particles.from_lab`: the argument that it sets, and the factor to centimetres and minutes.
_LAB_NAMES = {
    "diameter_um": ("particle_radius", 0.5e-4),
    "film_cm_s": ("film_transfer", 60.0),
    "pore_cm2_s": ("pore_diffusion", 60.0),
    "surface_cm2_s": ("surface_diffusion", 60.0),
}


class Pores(NamedTuple):
    """Transport into a particle whose radius is scaled to 1. Each array has an entry for each component.

    `film`, `diffusion` and `surface_diffusion` are rates, in 1 / time. The film's rate is per volume of pores.
    """

    porosity: Array
    film: Array
    diffusion: Array
    surface_diffusion: Array
    well_mixed: bool


class Transfer(Value):
    """Local equilibrium, which a problem states as ``transfer=None``; and the base of the other transfer models."""

    #: The k in dq/dt = k (q*(u) - q), or None if the model leaves the rate of binding to the isotherm.
    driving_force: Any = None

    def lag_time(self, slopes: Array) -> Array:
        """Return the mean time by which the stationary phase lags behind the liquid, where dq/du has these values."""
        return np.zeros_like(slopes)

    def laplace_capacity(self, s: Array, a: Array) -> Array:
        """Return the Laplace transform of `held` over that of u, for q* = a u. Components are on the last axis."""
        return a + 0 * s

    def held(self, u: Any, q: Array) -> Array:
        """Return what a unit volume of the stationary phase holds, in equilibrium with the liquid."""
        return q

    def pores(self, components: int) -> Pores | None:
        """Return the transport into the particles, or None if the solid binds from the flowing liquid."""
        return None

    def argument_names(self) -> tuple[str, ...]:
        """Return the names by which `Problem.replace` can change the model."""
        return tuple(self._arguments)

    def changed(self, changes: dict[str, Any]) -> Transfer:
        """Return a copy with some values changed."""
        return type(self)(**self._arguments | changes)


def _per_component(name: str, value: Any) -> Any:
    """Check a value that is one number of 0 or more, or one for each component."""
    return unwrap_scalar(as_finite_array(name, value, least=0, max_ndim=1))


class LinearDrivingForce(Transfer):
    """Mass transfer at a rate that is proportional to the distance from equilibrium.

    This is the transport-dispersive model. With q*(u) as the isotherm, it solves::

        du/dt + F dq/dt + v du/dx = D d²u/dx²
        dq/dt = mass_transfer (q*(u) - q)

    Give it to `Problem` as `transfer`.

    Parameters
    ----------
    mass_transfer : float or array_like
        The rate constant, in 1 / time: one number, or one for each component.

    Examples
    --------
    >>> from chromcore import LinearDrivingForce
    >>> LinearDrivingForce(mass_transfer=[50, 20])
    LinearDrivingForce(mass_transfer=[50.0, 20.0])
    """

    mass_transfer: Any

    def __init__(self, mass_transfer: ArrayLike) -> None:
        rate = _per_component("mass_transfer", mass_transfer)
        self._define({"mass_transfer": rate}, mass_transfer=rate, driving_force=rate)

    def lag_time(self, slopes: Array) -> Array:
        return np.ones_like(slopes) / np.maximum(self.mass_transfer, 1e-100)

    def laplace_capacity(self, s: Array, a: Array) -> Array:
        return a * self.mass_transfer / (s + self.mass_transfer)


class Particles(Transfer):
    """Porous spherical particles, which solutes reach through a film of stagnant liquid.

    With `pore_diffusion`, this is the general rate model. Without it, the pores are well mixed, which is the lumped
    rate model with pores. Give it to `Problem` as `transfer`. The column's porosity is then the space between the
    particles, and the isotherm's q is per volume of solid.

    Each parameter is one number, or one for each component, in the units of the column. For a column from
    `Column.from_lab`, use `Particles.from_lab`.

    Parameters
    ----------
    particle_radius : float or array_like
        The radius, as a length.
    particle_porosity : float or array_like
        The fraction e of a particle's volume that is pores, above 0 and at most 1.
    film_transfer : float or array_like
        The film's mass transfer coefficient, in length per time.
    pore_diffusion : float or array_like, optional
        The diffusivity in the pores' liquid, in length squared per time.
    surface_diffusion : float or array_like, optional
        The diffusivity of bound solute, in length squared per time. The flux inside a particle is
        ``e * pore_diffusion * dc/dr + (1 - e) * surface_diffusion * dq/dr``, where c is the concentration in the pores.

    Examples
    --------
    >>> from chromcore import Particles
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
            "particle_radius": _per_component("particle_radius", particle_radius),
            "particle_porosity": _per_component("particle_porosity", particle_porosity),
            "film_transfer": _per_component("film_transfer", film_transfer),
            "pore_diffusion": None if pore_diffusion is None else _per_component("pore_diffusion", pore_diffusion),
            "surface_diffusion": _per_component("surface_diffusion", surface_diffusion),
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
    ) -> Particles:
        """Make particles from values in the lab's units, for a column from `Column.from_lab`.

        The values are converted to centimetres and minutes. Each is one number, or one for each component.

        Parameters
        ----------
        diameter_um : float or array_like
            The particles' diameter, in µm.
        particle_porosity : float or array_like
            The fraction of a particle's volume that is pores.
        film_cm_s : float or array_like
            The film's mass transfer coefficient, in cm/s.
        pore_cm2_s : float or array_like, optional
            The diffusivity in the pores' liquid, in cm²/s. Without it, the pores are well mixed.
        surface_cm2_s : float or array_like, optional
            The diffusivity of bound solute, in cm²/s.

        Returns
        -------
        Particles

        Examples
        --------
        >>> from chromcore import Particles
        >>> Particles.from_lab(diameter_um=90, particle_porosity=0.75, film_cm_s=1e-3).film_transfer
        0.06
        """
        sheet: dict[str, Any] = dict(zip(_LAB_NAMES, (diameter_um, film_cm_s, pore_cm2_s, surface_cm2_s)))
        sheet = {k: _per_component(k, v) for k, v in sheet.items() if v is not None or k != "pore_cm2_s"}
        converted = {name: sheet[lab_name] * unit for lab_name, (name, unit) in _LAB_NAMES.items() if lab_name in sheet}
        particles = cls(particle_porosity=particle_porosity, **converted)
        arguments = sheet | {"particle_porosity": particles.particle_porosity}
        record_class_method_call(cls.from_lab, particles, arguments, **sheet)
        return particles

    def held(self, u: Any, q: Array) -> Array:
        return self.particle_porosity * u + (1 - self.particle_porosity) * q

    def _diffusion_time(self, slopes: Array) -> Array:
        """Return the radius squared over the apparent diffusivity of all that a particle holds."""
        if self.pore_diffusion is None:
            return np.zeros_like(slopes)
        conductivity = self.held(self.pore_diffusion, self.surface_diffusion * slopes) / self.particle_radius**2
        return self.held(1, slopes) / np.maximum(conductivity, 1e-100)

    def lag_time(self, slopes: Array) -> Array:
        film = np.maximum(3 * self.film_transfer / self.particle_radius, 1e-100)
        return self.held(1, slopes) / film + self._diffusion_time(slopes) / 15  # Glueckauf's factor for a sphere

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
        enters = well_mixed | (diffusion + surface > 0)  # a solute that cannot diffuse stays outside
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
                given[lab_name] = None if value is None else _per_component(name, value) / unit
        return Particles.from_lab(**given)
