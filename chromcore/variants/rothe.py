"""Rothe's method, which the paper's introduction cites. It is written as a user would write a scheme.

If q is the gradient of a convex function phi, then each backward Euler step minimises the functional

    J(u) = integral of exp(-v x / D) (|u|^2 / 2 + F phi(u) - w_old . u + D dt |u_x|^2 / 2) dx.

We discretise J on nodes, with the harmonic mean of the exponential weight between two nodes. The gradient of J at
a node is then the weight there times the node's mass balance. In that balance, the flux between two nodes is

    v u_left + v (u_left - u_right) / (exp(Pe) - 1),  where Pe = v dx / D.

This is the Scharfetter-Gummel flux. It runs from central differences at a small Pe to the upwind flux at a large Pe.
The weight underflows at real plate numbers, so Newton's method works on the balances alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.checks import Array, check_count
from ..base.errors import MAX_GRID, MAX_STEPS, SolverError
from ..base.polyline import gauss_points
from ..model.problem import Problem
from ..stepping.user_scheme import scheme


class RotheStep:
    """The equations of one step of length dt, on nx intervals."""

    def __init__(self, problem: Problem, nx: int, dt: float) -> None:
        column, dx = problem.column, problem.column.length / nx
        self.problem, self.v_dt, self.x = problem, column.velocity * dt, np.linspace(0, column.length, nx + 1)
        self.volumes = np.full((nx + 1, 1), dx)
        self.volumes[[0, -1]] = dx / 2
        with np.errstate(divide="ignore", over="ignore"):
            peclet = column.velocity * dx / np.full(problem.components, column.dispersion)
            #: The flux between two nodes, times dt, is v_dt u_left + dispersive (u_left - u_right).
            self.dispersive = self.v_dt / np.expm1(peclet)
        self.exp_weights = np.exp(-np.outer(np.arange(nx + 1), np.minimum(peclet, 1e3)))
        self.dirichlet = problem.boundary == "dirichlet" and bool(np.any(column.dispersion))

    def balances(self, u: Array, w_old: Array, feed: Array) -> Array:
        """Return the mass balance at each node, which is the gradient of J divided by the weight there."""
        between = self.v_dt * u[:-1] + self.dispersive * (u[:-1] - u[1:])
        passed = np.vstack([self.v_dt * feed, between, self.v_dt * u[-1]])
        balances = self.volumes * (self.problem.w(u) - w_old) + np.diff(passed, axis=0)
        if self.dirichlet:
            balances[0] = 0
        return balances

    def correction(self, dw_du: Array, balances: Array) -> Array:
        """Return Newton's correction to u. The unknowns are ordered as (node, component), so the matrix is banded."""
        from scipy.linalg import solve_banded

        n, m = balances.shape
        own, bands = self.volumes[:, :, None] * dw_du, np.zeros((2 * m + 1, n, m))
        for i, k in np.ndindex(m, m):
            bands[m + i - k, :, k] = own[:, i, k]
        bands[m] += self.v_dt + 2 * self.dispersive
        bands[m, [0, -1]] -= self.dispersive
        bands[0, 1:] = -self.dispersive
        bands[2 * m, :-1] = -self.v_dt - self.dispersive
        if self.dirichlet:
            bands[0, 1] = 0
        return -solve_banded((m, m), bands.reshape(-1, n * m), balances.ravel()).reshape(n, m)

    def increase(self, u: Array, following: Array, w_old: Array, feed: Array) -> float:
        """Return J(following) - J(u), by integrating the gradient of J with Gauss's rule. That does not need phi."""
        (points,), (weights,) = gauss_points(np.array([0, 1]), 3)
        gradients = (self.exp_weights * self.balances(u + s * (following - u), w_old, feed) for s in points)
        return sum(weight * np.sum(gradient * (following - u)) for weight, gradient in zip(weights, gradients))

    def iterates(self, u: Array, feed: Array) -> Iterator[Array]:
        """Yield each iterate of Newton's method, from the old level u to the new one.

        The iteration updates w and then finds u from w, which also works where the isotherm's slope is infinite.
        """
        problem, w_old = self.problem, self.problem.w(u)
        u = np.vstack([feed, u[1:]]) if self.dirichlet else u
        scale = problem.w(problem.setup.typical[None]) - problem.w(problem.setup.equilibrium.lowest[None])
        for _ in range(200 + len(u)):
            yield u
            slopes, w = problem.slopes(u), problem.w(u)
            dw_du = np.eye(problem.components) + problem.column.phase_ratio * slopes
            change = np.einsum("nik,nk->ni", dw_du, self.correction(dw_du, self.balances(u, w_old, feed)))
            size = np.max(np.abs(change) / (np.abs(scale) + problem.setup.typical))
            following = problem.u(w + change)
            # Far from the minimum, a whole step may raise J. J exists only if dq/du is symmetric.
            if size > 1e-2 and np.allclose(slopes, slopes.transpose(0, 2, 1)):
                least_change = 1e-9 * np.abs(scale).max()
                while self.increase(u, following, w_old, feed) > 0 and np.abs(change).max() > least_change:
                    change = change / 2
                    following = problem.u(w + change)
            u = following
            if size < 1e-7:
                yield u
                return
        raise SolverError("Newton's method did not converge.")


@scheme
def Rothe(problem: Problem, nx: int, nt: int) -> Iterator[tuple[float, Array, Array]]:
    """Rothe's method: backward Euler steps, each of which minimises a functional.

    The paper cites this method in its introduction. It is of first order, and is here for comparison. A step is a
    minimisation only if q is the gradient of a convex function. That always holds for one component. It does not
    hold for a Langmuir mixture, whose steps solve the same equations but minimise nothing.

    Parameters
    ----------
    nx : int
        The number of equal intervals along the column.
    nt : int
        The number of equal time steps up to the end time.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.Rothe(nx=20, nt=40)).steps
    40
    """
    check_count("nx", nx, 2, MAX_GRID)
    check_count("nt", nt, 1, MAX_STEPS)
    times = np.linspace(0, problem.t_end, nt + 1)
    step = RotheStep(problem, nx, times[1])
    u = problem.initial_at(step.x)
    yield 0, step.x, u
    for t, feed in zip(times[1:], np.diff(problem.inlet.integral(times), axis=0) / times[1]):
        *_, u = step.iterates(u, feed)
        yield t, step.x, u
