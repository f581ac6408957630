"""Functions on a row of equal elements, as arrays of (element, node, component)."""

from dataclasses import dataclass

import numpy as np

from ...model.arguments import Array
from ...model.problem import Problem
from .element import Element
from .solution import within_bounds


@dataclass(frozen=True)
class Mesh:
    problem: Problem
    element: Element
    count: int

    @property
    def width(self) -> float:
        return self.problem.column.length / self.count

    @property
    def x(self) -> Array:
        """The nodes, with each face once."""
        inner = self.width * (np.arange(self.count)[:, None] + self.element.nodes[:-1])
        return np.append(inner, self.problem.column.length)

    def integral(self, values: Array) -> Array:
        return self.width * (self.element.weights @ values.sum(axis=0))

    def initial_w(self) -> Array:
        """By Gauss's rule between the faces and the initial state's own knots."""
        problem, element, h = self.problem, self.element, self.width
        w_of = problem.setup.equilibrium.w
        if not callable(problem.initial):
            return np.tile(w_of(problem.setup.start[:1]), (self.count, element.degree + 1, 1))
        edges = np.union1d(np.linspace(0, problem.column.length, self.count + 1), problem.setup.knots)
        points, weights = np.polynomial.legendre.leggauss(element.degree + 2)
        half = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + half * (points + 1)
        owner = np.minimum(x.mean(axis=1) // h, self.count - 1).astype(int)
        w = w_of(problem.initial_at(x.ravel())).reshape(*x.shape, -1)
        parts = np.einsum("pq,pqk,pqi->pki", half * weights / h, element.basis(x / h - owner[:, None]), w)
        moments = np.zeros((self.count, element.degree + 1, problem.components))
        np.add.at(moments, owner, parts)
        return element.inverse_mass @ moments

    def profile(self, u: Array) -> Array:
        """u at `x`, within its physical bounds."""
        degree = self.element.degree
        weights = np.tile(self.element.weights[:-1], self.count)
        weights[degree::degree] *= 2  # a face belongs to two elements
        return within_bounds(self.problem, np.append(weights, self.element.weights[-1]), _join(u))

    def mass_through(self, gained: Array, entered: Array) -> Array:
        """The time integral M of u, from the balance v M - D M_x = what has passed x. It costs the run nothing."""
        element, setup, nodes = self.element, self.problem.setup, self.element.degree + 1
        gained = self.width * gained
        totals = element.weights @ gained
        passed = (entered - np.cumsum(totals, axis=0) + totals)[:, None] - element.primitive @ gained
        through, v = np.empty_like(passed), setup.velocity
        own_end = np.outer(element.lift_right, np.eye(nodes)[-1])
        for i, rate in enumerate(setup.dispersion / self.width):
            inverse = np.linalg.inv(v * np.eye(nodes) - rate * (element.slope - own_end))
            downstream = passed[-1, -1, i] / v
            for e in reversed(range(self.count)):
                through[e, :, i] = inverse @ (passed[e, :, i] + rate * element.lift_right * downstream)
                downstream = through[e, 0, i]
        through[-1, -1] = passed[-1, -1] / v  # what left, whether or not the grid resolves the outlet's layer
        return np.maximum(_join(through), 0)


def _join(values: Array) -> Array:
    """From (element, node, component) to one row a place, with the mean of the two values at a face."""
    joined = np.vstack([values[:, :-1].reshape(-1, values.shape[2]), values[-1, -1]])
    degree = values.shape[1] - 1
    joined[degree:-1:degree] = (values[1:, 0] + values[:-1, -1]) / 2
    return joined
