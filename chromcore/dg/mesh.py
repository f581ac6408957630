"""The reference element of nodal DG: Lagrange polynomials on the Gauss-Lobatto points of 0 <= x <= 1.

Clip and redistribute, a conservative positivity fix: what lies outside the bounds gives its mass to neighbours.

A graded mesh, and piecewise polynomials on it, as arrays of (element, node, component).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ..base.checks import Array, as_positive_number
from ..base.errors import InputError, SolverError
from ..binding.validity import TINY
from ..compiler.jit import kernel
from ..compiler.native import LANES
from ..model.setup import Setup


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

    def basis(self, x: Array) -> Array:
        return legendre.legvander(2 * x - 1, self.degree) @ self._to_modes


reference_element = cache(Element)


def upper_bound(setup: Setup) -> float:
    """One component cannot rise above its feed or its start. In a mixture or among states, one may push out another."""
    alone = setup.components == 1 and setup.equilibrium.instant
    return setup.typical[0] if alone and setup.uniform_start else np.inf


def within_bounds(setup: Setup, weights: Array, values: Array) -> Array:
    """Repair undershoots and overshoots, keeping the mass."""
    typical, highest = setup.typical, values.max()
    if not np.isfinite(highest + values.min()):
        raise SolverError("The solution holds NaN or infinity: the scheme broke down. Refine the grid.")
    clip_and_redistribute(weights, values, 1e6 * TINY * typical)
    if highest > upper_bound(setup):
        room = typical - values
        clip_and_redistribute(weights, repaired := room.copy(), np.zeros(1))
        return np.maximum(values - (repaired - room), 0)
    return values


@kernel
def clip_and_redistribute(weights: Array, values: Array, negligible: Array) -> None:
    """Lift negative values to 0 and take the mass from those that follow. Clipping alone would make mass."""
    for i in range(values.shape[1]):
        deficit = 0.0
        for n in range(len(values)):
            if deficit > 0 or values[n, i] < negligible[i]:
                rest = values[n, i] - deficit / weights[n]
                values[n, i] = rest if rest > negligible[i] else 0.0
                deficit = -rest * weights[n] if rest < 0 else 0.0


WIDENING = 4  # the most from block to block: recovery across a far greater change is ill conditioned


def check_grading(grading: float) -> None:
    if not 1 <= as_positive_number("grading", grading) <= 1e4:
        raise InputError(f"grading={grading:g} is past the limit; give 1 to 10,000.")


@dataclass(frozen=True, eq=False)
class Mesh:
    length: float
    element: Element
    widths: Array

    @classmethod
    def widening_evenly(cls, length: float, degree: int, count: int, grading: float = 1) -> "Mesh":
        """The widths rise evenly from the inlet, to `grading` times the first."""
        shares = 1 + (grading - 1) / max(count - 1, 1) * np.arange(count)
        return cls(length, reference_element(degree), length / shares.sum() * shares)

    @classmethod
    def in_blocks(cls, length: float, degree: int, count: int, grading: float = 1) -> "Mesh":
        """Blocks of eight equal elements. They widen by equal factors, towards `grading` times the first."""
        blocks = np.arange(count) // LANES
        levels = min(math.ceil(math.log(grading, WIDENING) - 1e-9), blocks[-1])
        shares = min(grading, float(WIDENING) ** levels) ** (np.minimum(blocks, levels) / max(levels, 1))
        return cls(length, reference_element(degree), length / shares.sum() * shares)

    @property
    def count(self) -> int:
        return len(self.widths)

    @cached_property
    def faces(self) -> Array:
        faces = np.zeros(self.count + 1)
        faces[1:-1], faces[-1] = self.widths[:-1].cumsum(), self.length
        return faces

    @property
    def nodes(self) -> Array:
        return self.faces[:-1, None] + self.widths[:, None] * self.element.nodes

    @cached_property
    def x(self) -> Array:
        """The nodes, with each face once."""
        return np.append(self.nodes[:, :-1], self.faces[-1])

    def integral(self, values: Array) -> Array:
        return self.widths @ (self.element.weights @ values)

    def project(self, setup: Setup, quantity: Callable[[Array], Array]) -> Array:
        """A function of u in the initial state, by Gauss's rule between the faces and that state's own knots."""
        element = self.element
        if setup.uniform_start:
            return np.tile(quantity(setup.start[:1]), (self.count, element.degree + 1, 1))
        edges = np.union1d(self.faces, setup.knots)
        points, weights = np.polynomial.legendre.leggauss(element.degree + 2)
        half = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half * (points + 1)
        owner = self.faces[1:-1].searchsorted(x.mean(axis=1))
        h, left = self.widths[owner, None], self.faces[owner, None]
        values = quantity(setup.initial_at(x.ravel())).reshape(*x.shape, -1)
        parts = np.einsum("pq,pqk,pqi->pki", half * weights / h, element.basis((x - left) / h), values)
        moments = np.zeros((self.count, element.degree + 1, values.shape[-1]))
        np.add.at(moments, owner, parts)
        return element.inverse_mass @ moments

    def to_rows(self, values: Array) -> Array:
        """In the kernels' layout: a row a component, as (block, node, lane). Spare lanes repeat the outlet."""
        _, nodes, m = values.shape
        filled = np.concatenate([values, np.tile(values[-1, -1], (-self.count % LANES, nodes, 1))])
        return filled.reshape(-1, LANES, nodes, m).transpose(3, 0, 2, 1).reshape(m, -1)

    def from_rows(self, rows: Array) -> Array:
        m, nodes = len(rows), self.element.degree + 1
        return rows.reshape(m, -1, nodes, LANES).transpose(1, 3, 2, 0).reshape(-1, nodes, m)[: self.count].copy()

    def place_of(self, point: int) -> float:
        """The middle of the element that holds this column of the kernels' layout."""
        element = min(point // ((self.element.degree + 1) * LANES) * LANES + point % LANES, self.count - 1)
        return self.faces[element] + self.widths[element] / 2

    @cached_property
    def weights(self) -> Array:
        """Of the quadrature on `x`."""
        shares = self.widths[:, None] * self.element.weights
        weights = np.append(shares[:, :-1], 0)
        weights[self.element.degree :: self.element.degree] += shares[:, -1]  # a face belongs to two elements
        return weights

    def interpolated(self, values: Array, places: Array) -> Array:
        """From values at `x`, by each element's polynomial."""
        owner, degree = self.faces[1:-1].searchsorted(places), self.element.degree
        basis = self.element.basis((places - self.faces[owner]) / self.widths[owner])
        return np.einsum("pk,pki->pi", basis, values[degree * owner[:, None] + np.arange(degree + 1)])

    def mass_through(self, velocity: float, dispersions: Array, gained: Array, entered: Array) -> Array:
        """The time integral M of u, from the balance v M - D M_x = what has passed x. It costs the run nothing."""
        element, nodes = self.element, self.element.degree + 1
        gained = self.widths[:, None, None] * gained
        totals = element.weights @ gained
        passed = (entered - np.cumsum(totals, axis=0) + totals)[:, None] - element.primitive @ gained
        through, v = np.empty_like(passed), velocity
        own_end = np.outer(element.lift_right, np.eye(nodes)[-1])
        for i, dispersion in enumerate(dispersions):
            rates = dispersion / self.widths
            inverses = np.linalg.inv(v * np.eye(nodes) - rates[:, None, None] * (element.slope - own_end))
            downstream = passed[-1, -1, i] / v
            for e in reversed(range(self.count)):
                through[e, :, i] = inverses[e] @ (passed[e, :, i] + rates[e] * element.lift_right * downstream)
                downstream = through[e, 0, i]
        through[-1, -1] = passed[-1, -1] / v  # what left, whether or not the grid resolves the outlet's layer
        return np.maximum(joined(through), 0)


def joined(values: Array) -> Array:
    """From (element, node, component) to one row a place, with the mean of the two values at a face."""
    rows = np.vstack([values[:, :-1].reshape(-1, values.shape[2]), values[-1, -1]])
    degree = values.shape[1] - 1
    rows[degree:-1:degree] = (values[1:, 0] + values[:-1, -1]) / 2
    return rows
