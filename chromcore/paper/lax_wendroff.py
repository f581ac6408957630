"""The paper's Lax-Wendroff scheme for one component without dispersion: its section 3.1, equations (3.9) to (3.13).

The conservative form is that of Lax and Wendroff, "Systems of conservation laws" (1960),
doi:10.1002/cpa.3160130205.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.checks import Array, check_choice, check_count
from ..base.errors import MAX_GRID, MAX_STEPS, InputError, SolverError
from ..binding.equilibrium import Kernels
from ..binding.formula import compile_speed_and_slope
from ..compiler.jit import kernel
from ..compiler.native import padded
from ..compiler.simd import apply
from ..model.problem import Problem
from ..model.setup import Setup
from ..stepping.driver import GridSolution, drive
from ..stepping.failures import check_size, warn_of_wrong_waves
from ..stepping.method import Method, Request
from ..stepping.steppers import EqualSteps, Grid, UniformGrid, integrate_in_time

#: Each form's factor on the squared central difference. The paper's (3.13) lacks a 1/4. The flux form has no such term.
_SQUARE_FACTORS = {"printed": 1.0, "corrected": 0.25, "conservative": 0.0}


class _Scheme(NamedTuple):
    """The coefficients and work arrays that the kernel needs."""

    dt: float
    courant: float  # v dt / dx
    conservative: bool
    square_factor: float
    speeds_kernel: int  # the address of the compiled function that fills `speeds`
    speeds: Array  # two rows: the characteristic speed s = du/dw, and its slope ds/du


@dataclass(frozen=True)
class LaxWendroff(Method):
    """The paper's Lax-Wendroff scheme, for one component on a column without dispersion.

    It is of second order where the solution is smooth, and ripples behind a shock. It is here to replicate the
    paper. `Exact` solves the same problems without a grid.

    Parameters
    ----------
    nx : int
        The number of equal intervals along the column.
    nt : int
        The number of equal time steps. If they are too few to be stable, the error says how many are needed.
    form : {"conservative", "printed", "corrected"}, default "conservative"
        "printed" is the paper's equation (3.13) as it stands. "corrected" has the factor 1/4 that the equation
        lacks. "conservative" is the flux form, which alone keeps the mass and puts shocks in the right place.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.LaxWendroff(nx=100, nt=400)).mass_error < 1e-12
    True
    """

    nx: int
    nt: int
    form: str = "conservative"

    size_names = ("nx", "nt")

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)
        check_choice("form", self.form, _SQUARE_FACTORS)

    @property
    def label(self) -> str:
        """The method's name in tables and legends."""
        return f"Lax-Wendroff, {self.form}"

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Check that the scheme covers the problem and is stable on this grid, and drive it to the end time."""
        setup = problem.setup
        if problem.components > 1 or setup.dispersion.any():
            raise InputError("LaxWendroff solves one component with dispersion=0; use FiniteVolume, MMOCAA or DG here.")
        check_size(self, setup, self.nx + 1, self.nt, 1 + len(request.profiles))
        fastest = setup.equilibrium.speeds(setup.segments.reshape(-1, 1)).max()
        least_nt = math.ceil(fastest * self.nx * problem.t_end / problem.column.dead_time - 1e-9)
        if self.nt < least_nt:
            raise InputError(f"nt={self.nt} is beyond the stability limit at nx={self.nx}; give nt >= {least_nt}.")
        warn_of_wrong_waves(self, setup, self.nx)
        return drive(self, _LaxWendroffSteps(self, problem.setup), request)


class _LaxWendroffSteps(UniformGrid, EqualSteps):
    """The stepper of `LaxWendroff`."""

    def __init__(self, method: LaxWendroff, setup: Setup) -> None:
        UniformGrid.__init__(self, method, setup)
        EqualSteps.__init__(self, setup, method.nt, self.points)
        self.speeds_kernel = compile_speed_and_slope(self.setup.equilibrium.formula)
        courant = self.setup.velocity * self.dt / self.grid.dx
        form = method.form == "conservative", _SQUARE_FACTORS[method.form]
        self.scheme = _Scheme(self.dt, courant, *form, self.speeds_kernel.address, padded(2, self.points))

    def take_steps(self, feed: Array, outlet: Array) -> None:
        """Take one step for each row of `feed`, and raise an error if the ripples have blown up."""
        equilibrium = self.setup.equilibrium
        feed_w = np.ascontiguousarray(equilibrium.w(feed))
        taken, failed = _advance(self.scheme, self.grid, equilibrium.kernels, feed, feed_w, outlet)
        t = self.times[self.step + taken]
        self.raise_if_failed(failed, t, "Raise nt")
        if max(np.abs(self.profile()).max(), np.abs(outlet).max()) > 1e6 * self.setup.typical[0]:
            raise SolverError(f"{self.method!r} blew up by t = {t:g}: its ripples grow. Use Exact or FiniteVolume.")


@kernel
def _advance(
    scheme: _Scheme, grid: Grid, isotherm: Kernels, feed: Array, feed_w: Array, outlet: Array
) -> tuple[int, int]:
    """Take one step for each row of `feed`, by the Taylor series w_new = w + dt w_t + dt^2 w_tt / 2 of (3.10).

    The model gives w_t = -v u_x (3.12), and therefore w_tt = v^2 (s u_x)_x with s = du/dw. Return the number of
    steps taken, and the node at which the run failed or else -1.
    """
    u, w, speed, speed_slope = grid.u[0], grid.w[0], scheme.speeds[0], scheme.speeds[1]
    c, n, last = scheme.courant, len(grid.weights), len(grid.weights) - 1
    for step in range(len(feed)):
        integrate_in_time(grid, scheme.dt / 2)
        if not scheme.conservative:
            u[0], w[0] = feed[step, 0], feed_w[step, 0]
        apply(scheme.speeds_kernel, grid.u, scheme.speeds, isotherm.parameters, 0, n)
        jump = u[last] - u[last - 1]
        grid.inflow[0] += c * grid.dx * feed[step, 0]
        grid.outflow[0] += c * grid.dx * (u[last] - c * (speed[last] + speed[last - 1]) * jump / 4)
        w[last] -= c * jump  # upwind at the outlet
        if scheme.conservative:
            flux_in = feed[step, 0]
            for j in range(last):
                jump = u[j + 1] - u[j]
                flux_out = u[j] + jump / 2 - c * (speed[j] + speed[j + 1]) * jump / 4
                w[j] += c * (flux_in - flux_out) * (2 if j == 0 else 1)  # the first cell is half as wide
                flux_in = flux_out
        else:
            for j in range(1, last):  # (3.13)
                delta, delta2 = u[j + 1] - u[j - 1], u[j + 1] - 2 * u[j] + u[j - 1]
                w_tt = speed[j] * delta2 + scheme.square_factor * speed_slope[j] * delta * delta
                w[j] += c * (c * w_tt - delta) / 2
        failed = apply(isotherm.inverse, grid.w, grid.u, isotherm.parameters, 0, n)  # u from (3.9)
        if failed < 0:
            failed = apply(isotherm.speed, grid.u, scheme.speeds, isotherm.parameters, 0, n)
        if failed >= 0:
            return step, failed
        integrate_in_time(grid, scheme.dt / 2)
        outlet[step, 0] = u[last]
    return len(feed), -1
