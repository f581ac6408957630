"""The discontinuous Galerkin method: nodal in w, upwind for advection, LDG for dispersion."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..model.arguments import Array, check_count
from ..model.equilibrium import padded
from ..model.errors import MAX_DEGREE, MAX_GRID
from ..model.formula.native import LANES
from ..model.problem import Problem
from .dg_element import Element, element_of
from .dg_kernel import Scheme, State, advance
from .grid_solution import SmoothSolution, within_bounds
from .run import Method, Progress, breakdown, check_size
from .stepping import adaptive_steps


@dataclass(frozen=True)
class DG(Method):
    """Polynomials of `degree` on equal `elements`. The time steps are chosen for you."""

    elements: int
    degree: int

    def __post_init__(self) -> None:
        check_count("elements", self.elements, 1, MAX_GRID)
        check_count("degree", self.degree, 1, MAX_DEGREE)

    def _solve(self, problem: Problem, profiles: Array, progress: Progress) -> SmoothSolution:
        return self._run(problem, profiles, progress)[0]

    def _unit_step(self, problem: Problem) -> float:
        h, element = problem.column.length / self.elements, element_of(self.degree)
        return min(element.stable_step(problem.column.velocity / h, d / h**2) for d in set(problem._dispersion))

    def _run(
        self, problem: Problem, profiles: Array, progress: Progress, flat: float = 1e-11, budget: float = np.inf
    ) -> tuple[SmoothSolution, float]:
        """The solution and its work. Blocks sleep where that costs about `flat` in the relative error."""
        n, m, element = int(self.elements), problem.components, element_of(self.degree)
        scheme, nodes = self._scheme(problem, flat), self.degree + 1
        one_passage = min(problem.t_end, problem.column.dead_time) / scheme.unit_step
        check_size(self, problem, n * nodes, one_passage, 1 + len(profiles))
        blocks, h = -(-n // LANES), problem.column.length / n
        arrays = padded(3 * m, blocks * nodes * LANES)
        # Elements that only fill the last block lie past the outlet, and act on nothing before it.
        coupled = np.ones((1, blocks * LANES))
        coupled[0, n : n + 1] = 0
        rough, runs = np.zeros(blocks, np.int64), np.zeros((blocks, 2), np.int64)
        u, w = arrays[:m], arrays[m : 2 * m]
        state = State(u, w, arrays[2 * m :], coupled, rough, runs, np.zeros((2, m)), np.zeros((m, LANES)))

        def by_element(array: Array) -> Array:
            return array.reshape(m, blocks, nodes, LANES).transpose(1, 3, 2, 0).reshape(-1, nodes, m)[:n].copy()

        if problem._states[: len(problem._knots)].any():
            start = project_initial(problem, element, n)
            start = np.concatenate([start, np.tile(start[-1, -1], (blocks * LANES - n, nodes, 1))])
            w[:] = start.reshape(blocks, LANES, nodes, m).transpose(3, 0, 2, 1).reshape(m, -1)
            u[:] = problem._equilibrium.u(w.T).T
        loaded, passed = by_element(w), np.zeros((2, m))

        def step(*arguments: Any) -> None:
            if (point := advance(scheme, state, problem._equilibrium.kernels, *arguments)) >= 0:
                x = h * (point // (nodes * LANES) * LANES + point % LANES + 0.5)
                raise breakdown(self, problem, arguments[1]["t"][0], x, u[:, point], "Take more elements")
            passed[:] += state.passed  # short sums lose less to rounding
            state.passed[:] = 0

        def profile() -> Array:
            values = _join(by_element(u))
            weights = np.tile(element.weights[:-1], n)
            weights[self.degree :: self.degree] *= 2
            return within_bounds(problem, np.append(weights, element.weights[-1]), values)

        record, kept, work = adaptive_steps(self, problem, profiles, progress, step, profile, budget)
        t, outlet = record[:, 0].copy(), record[:, 1:].copy()
        around = np.concatenate([t[:1], t, t[-1:]])
        outlet = within_bounds(problem, around[2:] - around[:-2], outlet)
        gained = h * (by_element(w) - loaded)
        imbalance = passed[0] - passed[1] - element.weights @ gained.sum(axis=0)
        if not scheme.dirichlet:
            imbalance += problem._fed - passed[0]
        x = np.append(h * (np.arange(n)[:, None] + element.nodes[:-1]), problem.column.length)
        through = partial(_mass_through, problem, element, gained, passed[0])
        return SmoothSolution(problem, t, outlet, x, profiles, kept, imbalance, through), work

    def _scheme(self, problem: Problem, flat: float) -> Scheme:
        element, v = element_of(self.degree), problem.column.velocity
        h, dispersion = problem.column.length / self.elements, problem._dispersion
        matrix = (v * element.advection + element.faces + dispersion[:, None, None] / h * element.diffusion) / h
        mean_outlet = problem._amounts / (v * problem.t_end)
        threshold = np.maximum(flat * np.minimum(mean_outlet, problem._typical), 1e-14 * problem._typical)
        return Scheme(
            (0,) * self.degree,
            matrix.reshape(-1, self.degree + 3),
            -dispersion[:, None] / h * element.face_gradient,
            v,
            problem.boundary == "dirichlet",
            int(self.elements),
            self._unit_step(problem),
            threshold,
        )


def project_initial(problem: Problem, element: Element, n: int) -> Array:
    """The initial w as (element, node, component), by Gauss's rule between the faces and its own knots."""
    h = problem.column.length / n
    edges = np.union1d(np.linspace(0, problem.column.length, n + 1), problem._knots)
    points, weights = np.polynomial.legendre.leggauss(element.degree + 2)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (points + 1)
    owner = np.minimum(x.mean(axis=1) // h, n - 1).astype(int)
    w = problem._equilibrium.w(problem._initial_at(x.ravel())).reshape(*x.shape, -1)
    if not callable(problem.initial):
        return np.tile(w[0, 0], (n, element.degree + 1, 1))
    moments = np.zeros((n, element.degree + 1, problem.components))
    np.add.at(
        moments, owner, np.einsum("pq,pqk,pqi->pki", half * weights / h, element.basis(x / h - owner[:, None]), w)
    )
    return element.inverse_mass @ moments


def _join(values: Array) -> Array:
    """From (element, node, component) to one row a place, with the mean of the two values at a face."""
    joined = np.vstack([values[:, :-1].reshape(-1, values.shape[2]), values[-1, -1]])
    degree = values.shape[1] - 1
    joined[degree:-1:degree] = (values[1:, 0] + values[:-1, -1]) / 2
    return joined


def _mass_through(problem: Problem, element: Element, gained: Array, entered: Array) -> Array:
    """The time integral M of u, from the balance v M - D M_x = what has passed x. It costs the run nothing."""
    totals = element.weights @ gained
    passed = (entered - np.cumsum(totals, axis=0) + totals)[:, None] - element.primitive @ gained
    through, v, h = np.empty_like(passed), problem.column.velocity, problem.column.length / len(gained)
    own_end = np.outer(element.lift_right, np.eye(element.degree + 1)[-1])
    for i, rate in enumerate(problem._dispersion / h):
        inverse = np.linalg.inv(v * np.eye(element.degree + 1) - rate * (element.slope - own_end))
        downstream = passed[-1, -1, i] / v
        for e in reversed(range(len(passed))):
            through[e, :, i] = inverse @ (passed[e, :, i] + rate * element.lift_right * downstream)
            downstream = through[e, 0, i]
    through[-1, -1] = passed[-1, -1] / v  # what left, whether or not the grid resolves the outlet's layer
    return np.maximum(_join(through), 0)
