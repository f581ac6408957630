"""The mesh of the DG methods: the column cut into elements, with a polynomial on each.

A polynomial is held as its values at the element's nodes. An array of such values has the axes (element, node,
component). The compiled kernels use another layout, to which `Mesh.to_rows` converts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from ..base.checks import Array, as_positive_number
from ..base.errors import InputError
from ..compiler.native import LANES
from ..model.setup import Setup


class Element:
    """The reference element 0 <= x <= 1, with Lagrange polynomials on its Gauss-Lobatto nodes.

    Attributes
    ----------
    nodes
        The degree + 1 nodes. The first is 0 and the last is 1.
    weights
        The weights that integrate a polynomial over the element from its values at the nodes.
    inverse_mass
        The inverse of the exact mass matrix.
    slope, primitive
        The matrices that give the derivative, and the integral from 0, at each node.
    weak_slope
        The matrix of the volume term in the weak form of a flux's derivative.
    lift_left, lift_right
        The change at each node that a unit flux through the left or the right face causes.
    """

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
        """Evaluate each node's Lagrange polynomial at the places x. The result has a row for each place."""
        return legendre.legvander(2 * x - 1, self.degree) @ self._to_modes


#: Gives the `Element` of a degree, which is computed only once.
reference_element = cache(Element)


#: The largest factor by which elements widen from one block to the next. Across a far greater change of width,
#: the recovery form of dispersion is ill conditioned.
WIDENING = 4


def check_grading(grading: float) -> None:
    """Raise an `InputError` unless the argument `grading` is within its limits."""
    if not 1 <= as_positive_number("grading", grading) <= 1e4:
        raise InputError(f"grading={grading:g} is past the limit; give 1 to 10,000.")


@dataclass(frozen=True, eq=False)
class Mesh:
    """The elements of one run."""

    length: float  #: The column's length.
    element: Element
    widths: Array  #: The width of each element, from the inlet on.

    @classmethod
    def widening_evenly(cls, length: float, degree: int, count: int, grading: float = 1) -> "Mesh":
        """Make `count` elements whose widths rise linearly from the inlet, to `grading` times the first."""
        shares = 1 + (grading - 1) / max(count - 1, 1) * np.arange(count)
        return cls(length, reference_element(degree), length / shares.sum() * shares)

    @classmethod
    def in_blocks(cls, length: float, degree: int, count: int, grading: float = 1) -> "Mesh":
        """Make `count` elements in blocks of eight equal ones, which the explicit kernel steps together.

        The first few blocks widen by equal factors, until they are `grading` times as wide as the first. The rest
        are equal.
        """
        blocks = np.arange(count) // LANES
        levels = min(math.ceil(math.log(grading, WIDENING) - 1e-9), blocks[-1])
        shares = min(grading, float(WIDENING) ** levels) ** (np.minimum(blocks, levels) / max(levels, 1))
        return cls(length, reference_element(degree), length / shares.sum() * shares)

    @property
    def count(self) -> int:
        """The number of elements."""
        return len(self.widths)

    @cached_property
    def faces(self) -> Array:
        """The places of the elements' ends, from 0 to the column's length."""
        faces = np.zeros(self.count + 1)
        faces[1:-1], faces[-1] = self.widths[:-1].cumsum(), self.length
        return faces

    @property
    def nodes(self) -> Array:
        """The place of each node, with a row for each element."""
        return self.faces[:-1, None] + self.widths[:, None] * self.element.nodes

    @cached_property
    def x(self) -> Array:
        """The places of all nodes in one list. Two neighbours share the node at their face, which is listed once."""
        return np.append(self.nodes[:, :-1], self.faces[-1])

    def integral(self, values: Array) -> Array:
        """Integrate piecewise polynomials over the column, for each component."""
        return self.widths @ (self.element.weights @ values)

    def project(self, setup: Setup, quantity: Callable[[Array], Array]) -> Array:
        """Return the piecewise polynomials that are closest to `quantity(u)` in the initial state (its L2
        projection).

        The integrals use Gauss's rule between the faces and the initial state's own knots, so they keep its mass.
        """
        element = self.element
        if setup.uniform_start:
            return np.tile(quantity(setup.start[:1]), (self.count, element.degree + 1, 1))
        edges = np.union1d(self.faces, setup.knots)
        points, weights = np.polynomial.legendre.leggauss(element.degree + 2)
        half_width = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half_width * (points + 1)
        element_index = self.faces[1:-1].searchsorted(x.mean(axis=1))
        width, left = self.widths[element_index, None], self.faces[element_index, None]
        values = quantity(setup.initial_at(x.ravel())).reshape(*x.shape, -1)
        parts = np.einsum("pq,pqk,pqi->pki", half_width * weights / width, element.basis((x - left) / width), values)
        moments = np.zeros((self.count, element.degree + 1, values.shape[-1]))
        np.add.at(moments, element_index, parts)
        return element.inverse_mass @ moments

    def to_rows(self, values: Array) -> Array:
        """Convert to the kernels' layout: a row for each component, ordered as (block, node, lane).

        A block is eight neighbouring elements, one in each lane of a SIMD vector. Lanes that are left over in the
        last block repeat the outlet's value.
        """
        _, nodes, m = values.shape
        filled = np.concatenate([values, np.tile(values[-1, -1], (-self.count % LANES, nodes, 1))])
        return filled.reshape(-1, LANES, nodes, m).transpose(3, 0, 2, 1).reshape(m, -1)

    def from_rows(self, rows: Array) -> Array:
        """Convert from the kernels' layout to (element, node, component)."""
        m, nodes = len(rows), self.element.degree + 1
        return rows.reshape(m, -1, nodes, LANES).transpose(1, 3, 2, 0).reshape(-1, nodes, m)[: self.count].copy()

    def place_of(self, point: int) -> float:
        """Return the middle of the element that holds this column of the kernels' layout, for an error message."""
        element = min(point // ((self.element.degree + 1) * LANES) * LANES + point % LANES, self.count - 1)
        return self.faces[element] + self.widths[element] / 2

    @cached_property
    def weights(self) -> Array:
        """The weights that integrate over the column from values at `x`."""
        shares = self.widths[:, None] * self.element.weights
        weights = np.append(shares[:, :-1], 0)
        weights[self.element.degree :: self.element.degree] += shares[:, -1]  # a face belongs to two elements
        return weights

    def interpolated(self, values: Array, places: Array) -> Array:
        """Evaluate the piecewise polynomials at any places, from their values at `x`."""
        element_index, degree = self.faces[1:-1].searchsorted(places), self.element.degree
        basis = self.element.basis((places - self.faces[element_index]) / self.widths[element_index])
        return np.einsum("pk,pki->pi", basis, values[degree * element_index[:, None] + np.arange(degree + 1)])

    def mass_through(self, velocity: float, dispersions: Array, gained: Array, entered: Array) -> Array:
        """Return the time integral M of u at each of `x`, from the mass balance.

        The mass that has passed a place is what entered, less what the column before that place has gained. It
        equals v M - D dM/dx, which is solved for M element by element, from the outlet upstream. So the run
        itself need not sum anything.
        """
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
    """Convert from (element, node, component) to one row for each of `Mesh.x`. A face gets the mean of its two
    values.
    """
    rows = np.vstack([values[:, :-1].reshape(-1, values.shape[2]), values[-1, -1]])
    degree = values.shape[1] - 1
    rows[degree:-1:degree] = (values[1:, 0] + values[:-1, -1]) / 2
    return rows
