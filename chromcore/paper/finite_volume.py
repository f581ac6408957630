"""Finite volumes with flux limiters: the rivals in the paper's Table 4.

The unknowns are the averages of w over equal cells. Each changes by the flux in less the flux out, so the mass is
kept exactly. A limiter chooses the slope of u within a cell so that no new extremum appears. Such a scheme is
called total variation diminishing (TVD; Sweby (1984), doi:10.1137/0721062). docs/methods.md has the flux and all
sources.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array, check_choice, check_count
from ..base.errors import MAX_GRID
from ..binding.equilibrium import Kernels
from ..binding.validity import states_between
from ..compiler.jit import inline_kernel, kernel
from ..compiler.native import padded
from ..compiler.simd import apply
from ..model.inlet import Feed
from ..model.problem import Problem
from ..model.setup import Setup
from ..stepping.driver import GridSolution, drive
from ..stepping.failures import check_size, warn_of_wrong_waves
from ..stepping.method import Method, Request
from ..stepping.steppers import (
    AdaptiveSteps,
    Grid,
    UniformGrid,
    advance_clock,
    clip_step_to_inlet_piece,
    cost_per_update,
    feed_at,
    integrate_in_time,
    record_outlet,
)

LIMITERS = ("upwind", "koren", "van_leer", "superbee", "minmod", "mc")
_UPWIND, _KOREN, _VAN_LEER, _SUPERBEE, _MINMOD = range(5)
# SSP-RK3 of Shu and Osher (1988), doi:10.1016/0021-9991(88)90177-5, eq. (2.18). For each stage: its time, its weight
# in the step, and the weight of its Euler step in the convex combination.
_STAGES = ((0.0, 1 / 6, 1.0), (1.0, 1 / 6, 1 / 4), (0.5, 2 / 3, 2 / 3))


class _Scheme(NamedTuple):
    """The coefficients and work arrays that the kernel needs."""

    n: int  # the number of cells
    limiter: int  # an index into LIMITERS
    advection: float  # v / dx
    diffusion: Array  # D / dx^2
    dirichlet: bool
    unit_step: float  # the step that keeps the scheme TVD if waves move at the full velocity v
    least_speed: float  # steps allow for at least this speed, since a jump may hide faster waves than the cells show
    w_old: Array  # w at the step's start; between steps, it holds the wave speeds
    flux: Array  # one component's flux through each face, divided by dx


@dataclass(frozen=True)
class FiniteVolume(Method):
    """The finite volume method with a flux limiter, which the paper uses as a rival.

    It keeps the mass exactly, and does not ripple at a shock. It is of second order where the solution is smooth,
    and of first order with "upwind". The time steps are chosen for you. Use it for a mixture without dispersion
    that `Exact` does not cover.

    Parameters
    ----------
    nx : int
        The number of equal cells along the column.
    limiter : {"koren", "upwind", "van_leer", "superbee", "minmod", "mc"}, default "koren"
        The rule that limits the slope within a cell. On an S-shaped isotherm, use "minmod", because the sharper
        limiters can settle on a wrong shock.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.FiniteVolume(nx=200)).outlet(2.0).round(2).tolist()
    [[0.15]]
    """

    nx: int
    limiter: str = "koren"

    size_names = ("nx",)

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_choice("limiter", self.limiter, LIMITERS)

    @property
    def label(self) -> str:
        """The method's name in tables and legends, which is its limiter's."""
        return self.limiter

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Warn if the limiter may give a wrong shock, and drive the stepper to the end time."""
        if self.limiter not in ("upwind", "minmod"):
            warn_of_wrong_waves(self, problem.setup, self.nx)
        return drive(self, _FiniteVolumeSteps(self, problem.setup, request), request)


class _FiniteVolumeSteps(UniformGrid, AdaptiveSteps):
    """The stepper of `FiniteVolume`."""

    def __init__(self, method: FiniteVolume, setup: Setup, request: Request) -> None:
        m, n = setup.components, int(method.nx)
        dx = setup.length / n
        advection, diffusion = setup.velocity / dx, setup.dispersion / dx**2
        unit_step = 0.9 / (2 * advection + 3 * diffusion.max())
        speed = setup.equilibrium.speeds(states_between(setup.states, 33).reshape(-1, m)).max()
        check_size(method, setup, n, setup.t_end * speed / unit_step, 1 + len(request.profiles))
        UniformGrid.__init__(self, method, setup, cells=True)
        AdaptiveSteps.__init__(self, setup, request)
        self.cost = cost_per_update(setup)
        limiter, w_old, flux = LIMITERS.index(method.limiter), padded(m, n), np.zeros(n + 1)
        self.scheme = _Scheme(n, limiter, advection, diffusion, setup.dirichlet, unit_step, speed, w_old, flux)

    def take_steps(self, record: Array, stop: int, work: float) -> None:
        """Take steps by calling the kernel, as `AdaptiveSteps.take_steps` describes."""
        isotherm = self.setup.equilibrium.kernels
        failed = _advance(self.scheme, self.grid, isotherm, self.feed, self.clock, record, stop, work)
        self.raise_if_failed(failed, self.now["t"], "Raise nx")


@inline_kernel
def _limited_slope(limiter: int, behind: float, ahead: float) -> float:
    """Return a cell's limited change of u, phi(r) * behind, where r = ahead / behind.

    `behind` and `ahead` are the differences of u between the cell and its upstream and downstream neighbour.
    """
    a, b = abs(behind), abs(ahead)
    if limiter == _UPWIND:
        size = 0.0
    elif limiter == _KOREN:  # Koren (1993): phi = min(2, (1 + 2 r) / 3, 2 r)
        size = min(2 * a, (a + 2 * b) / 3, 2 * b)
    elif limiter == _VAN_LEER:  # van Leer (1974): phi = 2 r / (1 + r)
        size = 2 * a * (b / (a + b + 1e-300))
    elif limiter == _SUPERBEE:  # Roe (1986): phi = max(min(2, r), min(1, 2 r))
        size = max(min(2 * a, b), min(a, 2 * b))
    elif limiter == _MINMOD:  # phi = min(1, r)
        size = min(a, b)
    else:  # monotonised central, van Leer (1977): phi = min(2, (1 + r) / 2, 2 r)
        size = min(2 * a, (a + b) / 2, 2 * b)
    if (behind > 0) != (ahead > 0):  # phi = 0 at an extremum
        return 0.0
    return size if ahead > 0 else -size


@inline_kernel
def _fluxes(scheme: _Scheme, u: Array, diffusion: float, feed: float, flux: Array) -> None:
    """Write one component's flux through each face into `flux`, divided by dx."""
    at_inlet = (
        feed
        if scheme.dirichlet
        else (scheme.advection * feed + 2 * diffusion * u[0]) / (scheme.advection + 2 * diffusion)
    )
    flux[0] = scheme.advection * at_inlet - 2 * diffusion * (u[0] - at_inlet)
    ahead = u[1] - u[0]
    flux[1] = scheme.advection * (u[0] + _limited_slope(scheme.limiter, u[0] - at_inlet, ahead) / 2) - diffusion * ahead
    for j in range(scheme.n - 2):
        behind, ahead = u[j + 1] - u[j], u[j + 2] - u[j + 1]
        flux[j + 2] = (
            scheme.advection * (u[j + 1] + _limited_slope(scheme.limiter, behind, ahead) / 2) - diffusion * ahead
        )
    flux[scheme.n] = scheme.advection * u[scheme.n - 1]


@kernel
def _advance(
    scheme: _Scheme, grid: Grid, isotherm: Kernels, feed: Feed, clock: Any, record: Array, stop: int, work: float
) -> int:
    """Step w_t = (flux in - flux out) / dx in time. Return the cell at which the run failed, or -1."""
    u, w, w_old, flux = grid.u, grid.w, scheme.w_old, scheme.flux
    now, m = clock[0], len(u)
    while not record_outlet(now, record, u, scheme.n - 1, stop, work):
        failed, speed = apply(isotherm.speed, u, w_old, isotherm.parameters, 0, scheme.n), scheme.least_speed
        for j in range(scheme.n):
            speed = max(speed, w_old[0, j])
        dt = clip_step_to_inlet_piece(now, feed, scheme.unit_step / speed)
        for i in range(m):
            for j in range(scheme.n):
                w_old[i, j] = (w[i, j] + 1e-200) - 1e-200  # This rounds off denormal numbers, which are slow.
        for time, weight, beta in _STAGES:
            if failed >= 0:
                return failed
            integrate_in_time(grid, weight * dt)
            for i in range(m):
                _fluxes(scheme, u[i], scheme.diffusion[i], feed_at(feed, now["piece"], i, now["t"] + time * dt), flux)
                grid.inflow[i] += weight * dt * grid.dx * flux[0]
                grid.outflow[i] += weight * dt * grid.dx * flux[scheme.n]
                for j in range(scheme.n):
                    w[i, j] = w_old[i, j] + beta * (w[i, j] - w_old[i, j] + dt * (flux[j] - flux[j + 1]))
            failed = apply(isotherm.inverse, w, u, isotherm.parameters, 0, scheme.n)
        now["work"] += 6 * m * (scheme.n + 50)
        if failed >= 0 or not advance_clock(now, feed):
            return max(failed, 0)
    return -1
