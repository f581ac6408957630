"""The paper's solver for the ideal model (arXiv:2009.13811, section 3.1), in three forms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import pointwise
from ..model.arguments import Array, check_choice, check_count
from ..model.equilibrium import Kernels, padded
from ..model.errors import MAX_GRID, MAX_STEPS, InputError, SolverError
from ..model.problem import Problem
from .compiled import apply, kernel
from .grid_solution import GridSolution
from .run import Method, Progress, breakdown, check_size
from .stepping import equal_steps

#: The factor on the squared central difference. The paper's formula lacks the 1/4.
_SQUARE_FACTORS = {"printed": 1.0, "corrected": 0.25, "conservative": 0.0}


class _Scheme(NamedTuple):
    n: int
    courant: float
    conservative: bool
    square_factor: float
    rates: int  # the address of the kernel for s = du/dw and ds/du


@dataclass(frozen=True)
class LaxWendroff(Method):
    """`nx` intervals and `nt` steps, for one component without dispersion. Second order where smooth.

    form: "printed" is the paper's formula, "corrected" has its missing 1/4, and "conservative" is the
    flux form, the only one that puts shocks in the right place.
    """

    nx: int
    nt: int
    form: str = "conservative"

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)
        check_choice("form", self.form, _SQUARE_FACTORS)

    def _solve(self, problem: Problem, profiles: Array, progress: Progress) -> GridSolution:
        column, equilibrium, n = problem.column, problem._equilibrium, int(self.nx) + 1
        if problem.components > 1 or problem._dispersion.any():
            raise InputError("LaxWendroff solves one component with dispersion=0; use FiniteVolume, MMOCAA or DG here.")
        check_size(self, problem, n, self.nt, 1 + len(profiles))
        fastest = equilibrium.speeds(problem._segments.reshape(-1, 1)).max()
        least = math.ceil(fastest * self.nx * problem.t_end / column.dead_time - 1e-9)
        if self.nt < least:
            raise InputError(f"nt={self.nt} is beyond the stability limit at nx={self.nx}; give nt >= {least}.")
        x, dx, dt = np.linspace(0, column.length, n), column.length / self.nx, problem.t_end / self.nt
        u, w, through, rates = padded(1, n), padded(1, n), padded(1, n), padded(2, n)
        u[0, :n] = problem._initial_at(x)[:, 0]
        w[:] = equilibrium.w(u.T).T
        loaded, first_level = np.trapezoid(w[0, :n], x), u[0, :n].copy()
        rate_kernel = pointwise.speed_and_slope(equilibrium.formula)
        courant, factor = column.velocity * dt / dx, _SQUARE_FACTORS[self.form]
        scheme = _Scheme(n, courant, self.form == "conservative", factor, rate_kernel.address)
        outlet, left = np.full((self.nt + 1, 1), u[0, n - 1]), np.zeros(1)

        def step(feed: Array, first: int, last: int) -> None:
            inflow = np.hstack([feed[first:last], equilibrium.w(feed[first:last])])
            arrays = u, w, rates, through, left, np.ascontiguousarray(inflow), outlet[first + 1 :]
            taken, j = _advance(scheme, equilibrium.kernels, *arrays)
            if j >= 0:
                raise breakdown(self, problem, (first + taken) * dt, j * dx, u[:, j], "Raise nt")
            if max(np.abs(u).max(), np.abs(outlet[first : last + 1]).max()) > 1e6 * problem._typical[0]:
                raise SolverError(
                    f"{self!r} blew up by t = {last * dt:g}: its ripples grow. Use Exact or FiniteVolume."
                )

        t, kept = equal_steps(self, problem, profiles, progress, step, lambda: u[:, :n].T.copy())
        imbalance = loaded + problem._fed - dx * left - np.trapezoid(w[0, :n], x)
        trapezoids = dt * (through[0, :n] + (first_level - u[0, :n]) / 2)
        return GridSolution(problem, t, outlet, x, profiles, kept, imbalance, trapezoids[:, None].copy)


@kernel
def _advance(
    s: _Scheme,
    isotherm: Kernels,
    u: Array,
    w: Array,
    rates: Array,
    through: Array,
    left: Array,
    feed: Array,
    outlet: Array,
) -> tuple[int, int]:
    """w += dt w_t + dt^2 w_tt / 2, with w_t = -v u_x and w_tt = v^2 (s u_x)_x."""
    c, last = s.courant, s.n - 1
    for step in range(len(feed)):
        if not s.conservative:
            u[0, 0], w[0, 0] = feed[step, 0], feed[step, 1]
        apply(s.rates, u, rates, isotherm.parameters, 0, s.n)
        rise = u[0, last] - u[0, last - 1]
        left[0] += c * (u[0, last] - c * (rates[0, last] + rates[0, last - 1]) * rise / 4)
        w[0, last] -= c * rise  # upwind at the outlet
        if s.conservative:
            flux = feed[step, 0]
            for j in range(last):
                rise = u[0, j + 1] - u[0, j]
                following = u[0, j] + rise / 2 - c * (rates[0, j] + rates[0, j + 1]) * rise / 4
                w[0, j] += c * (flux - following) * (2 if j == 0 else 1)  # the first cell is half as wide
                flux = following
        else:
            for j in range(1, last):
                first, second = u[0, j + 1] - u[0, j - 1], u[0, j + 1] - 2 * u[0, j] + u[0, j - 1]
                bend = rates[0, j] * second + s.square_factor * rates[1, j] * first * first
                w[0, j] += c * (c * bend - first) / 2
        failed = apply(isotherm.inverse, w, u, isotherm.parameters, 0, s.n)
        if failed < 0:
            failed = apply(isotherm.speed, u, rates, isotherm.parameters, 0, s.n)
        if failed >= 0:
            return step, failed
        for j in range(s.n):
            through[0, j] += u[0, j]
        outlet[step, 0] = u[0, last]
    return len(feed), -1
