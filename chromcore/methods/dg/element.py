"""The reference element of the DG method, on 0 <= x <= 1, and its stable time step."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ...model.arguments import Array

_PECLETS = np.logspace(-2, 5, 29)
_SAFETY = 0.85


class Element:
    """Polynomials of one degree by their values at the Gauss-Lobatto nodes, with the exact mass matrix."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        inner: Array = legendre.Legendre.basis(degree).deriv().roots()
        self.nodes = np.concatenate([[0], (1 + (inner - inner[::-1]).real / 2) / 2, [1]])
        self._to_modes = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, degree))
        mass = self._to_modes.T @ (self._to_modes / (2 * np.arange(degree + 1) + 1)[:, None])
        self.inverse_mass, self.weights = np.linalg.inv(mass), mass.sum(axis=0)
        self.slope = 2 * legendre.legval(2 * self.nodes - 1, legendre.legder(self._to_modes)).T
        self.primitive = legendre.legval(2 * self.nodes - 1, legendre.legint(self._to_modes, lbnd=-1)).T / 2
        self.weak_slope = self.inverse_mass @ self.slope.T @ mass
        self.lift_left, self.lift_right = self.inverse_mass[:, 0], self.inverse_mass[:, -1]

        # Columns act on: u at the nodes less the first, u's jump at the left face, and the flux through the
        # left and the right face less v times the first node's u. So a flat state changes by exactly 0.
        gradient = np.column_stack([self.slope[:, 1:], -self.lift_left])
        self.face_gradient = gradient[0]
        self.advection = np.column_stack([self.weak_slope[:, 1:], np.zeros((degree + 1, 3))])
        self.diffusion = np.column_stack([-self.weak_slope @ gradient, np.zeros((degree + 1, 2))])
        self.faces = np.column_stack([np.zeros((degree + 1, degree + 1)), self.lift_left, -self.lift_right])

        # Tabulated as a multiple of 1 / (v / h + weight D / h^2), the limit changes slowly with Peclet.
        limits = self._fourier_limit(_PECLETS)
        self._weight = limits[-1] / limits[0] * _PECLETS[0]
        self._limits = np.log(_PECLETS), limits * (1 + self._weight / _PECLETS)

    def basis(self, x: Array) -> Array:
        return legendre.legvander(2 * x - 1, self.degree) @ self._to_modes

    def stable_step(self, crossing_rate: float, diffusion_rate: float) -> float:
        """The step for waves at the full velocity, from v / h and D / h^2."""
        peclet = crossing_rate / max(diffusion_rate, 1e-9 * crossing_rate)
        limit = np.interp(np.log(peclet), *self._limits)
        return _SAFETY * float(limit) / (crossing_rate + self._weight * diffusion_rate)

    def _fourier_limit(self, peclets: Array) -> Array:
        """The longest step at which no Fourier mode grows, for v = h = 1 and D = 1 / Peclet."""
        shift = np.exp(1j * np.linspace(0, np.pi, 17))[:, None, None]
        first, last = np.eye(self.degree + 1)[[0, -1]]
        upwind = self.slope - np.outer(self.lift_left, last) / shift + np.outer(self.lift_left, first)
        downwind = self.slope + np.outer(self.lift_right, first) * shift - np.outer(self.lift_right, last)
        rates = np.linalg.eigvals(-upwind + downwind @ upwind / peclets[:, None, None, None])
        rates = rates.reshape(len(peclets), -1)
        stable, unstable = np.zeros(len(peclets)), 20 / np.abs(rates).max(axis=1)
        for _ in range(12):
            step = (stable + unstable) / 2
            five = (1 + step[:, None] * rates / 6) ** 5  # five Euler stages
            growth = (1 + 9 * five) / 25 + 3 / 5 * five * (3 + 2 * five) / 5
            grows = np.abs(growth).max(axis=1) > 1 + 1e-9
            stable, unstable = np.where(grows, stable, step), np.where(grows, step, unstable)
        return stable


element_of = cache(Element)
