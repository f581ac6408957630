"""A judge for `tol=` that shares no scheme with the package: centred finite volumes and Euler steps, extrapolated.

Below a cell Peclet number of 2 the scheme is monotone for one component, so it cannot settle on a wrong wave. Its
steps shrink as dx^2, so its error is a series in dx^2. Only the isotherm's compiled inverse is borrowed, and each run
checks that against the formula in plain NumPy.
"""

from typing import NamedTuple

import numba
import numpy as np

from chromcore.compiler.native import SIGNATURE
from chromcore.model.isotherm import get_declaration

from .cases import distance


class Reference(NamedTuple):
    times: np.ndarray
    outlet: np.ndarray
    uncertainty: float  # in the measure of `tol`


@numba.njit(fastmath={"contract"}, error_model="numpy")
def march(inverse, parameters, w, u, n, crossing, spreading, dirichlet, times, steps, first, last, outlet):
    flux = np.zeros(n + 1)
    for k in range(len(steps)):
        dt = (times[k + 1] - times[k]) / steps[k]
        for step in range(steps[k]):
            for i in range(len(u)):
                feed, row, held = first[k, i] + (last[k, i] - first[k, i]) * step / steps[k], u[i], w[i]
                flux[0] = crossing * feed + (2 * spreading[i] * (feed - row[0]) if dirichlet else 0.0)
                left, right = crossing / 2 + spreading[i], crossing / 2 - spreading[i]
                for j in range(n - 1):
                    flux[j + 1] = left * row[j] + right * row[j + 1]
                flux[n] = crossing * row[n - 1]
                for j in range(n):
                    held[j] = (held[j] + dt * (flux[j] - flux[j + 1]) + 1e-200) - 1e-200
            if inverse(w.ctypes.data, u.ctypes.data, parameters.ctypes.data, 0, n, w.shape[1]) >= 0:
                raise ArithmeticError("the isotherm has no inverse here")
        outlet[k + 1] = u[:, n - 1]


def run(problem, n, times, steps):
    column, equilibrium, m = problem.column, problem.setup.equilibrium, problem.components
    dx, outlet = column.length / n, np.zeros((len(times), m))
    w, u = np.zeros((2, m, n + 8 - n % 8))
    w[:, :n] = equilibrium.w(problem.initial_at((np.arange(64 * n) + 0.5) * dx / 64)).reshape(n, 64, m).mean(axis=1).T
    u[:] = equilibrium.u(w.T).T
    outlet[0] = u[:, n - 1]
    rates = column.velocity / dx, np.full(m, column.dispersion) / dx**2, problem.boundary == "dirichlet"
    feed = problem.inlet(times[:-1]), problem.inlet(times[1:], "left")
    march(
        SIGNATURE(equilibrium.inverse_kernel.address),
        equilibrium.parameters,
        w,
        u,
        n,
        *rates,
        times,
        steps,
        *feed,
        outlet,
    )
    declaration = get_declaration(problem.isotherm)
    for j in np.flatnonzero((u[:, :n] > 1e-20).all(axis=0))[:: 1 + n // 5]:
        q = np.hstack(list(declaration.formula(u[:, j], **declaration.prepared(problem.isotherm.parameters, m))))
        assert np.allclose(
            u[:, j] + column.phase_ratio * q, w[:, j], rtol=1e-7, atol=1e-9 * problem.setup.typical.max()
        )
    return outlet


def reference(problem, wanted, most_work=1e10):
    """Halve the cells until the extrapolated outlet is as sure as `wanted`, or a run would take too long."""
    column, t_end = problem.column, problem.t_end
    n = max(int(np.max(column.plates)) + 1, 40)
    knots = problem.inlet.times[problem.inlet.times < t_end]
    times = np.unique(np.concatenate([np.linspace(0, t_end, 1201), t_end * np.geomspace(1e-4, 0.02, 60), knots]))
    states = problem.setup.typical * np.random.default_rng(0).uniform(0, 1.2, (4000, problem.components)) ** 3
    fastest = np.nan_to_num(problem.setup.equilibrium.speeds(states), nan=1).max()
    dt = 0.45 * (column.length / n) ** 2 / np.max(column.dispersion) / min(1.1 * fastest, 1)
    steps = np.ceil(np.diff(times) / dt).astype(int)
    operations = problem.setup.equilibrium.inverse_kernel.operations
    coarse, extrapolated = run(problem, n, times, steps), None
    while True:
        n, steps = 2 * n, 4 * steps
        fine, earlier = run(problem, n, times, steps), extrapolated
        coarse, extrapolated = fine, fine + (fine - coarse) / 3
        if earlier is None:
            uncertainty = distance(extrapolated, fine, times, problem.setup.areas)
        else:  # a quarter of the change allows for an order of 2.3 where 4 is expected
            uncertainty = distance(extrapolated, earlier, times, problem.setup.areas) / 4
        if uncertainty <= wanted or 8 * n * steps.sum() * (50 + operations) > most_work:
            return Reference(times, extrapolated, uncertainty)
