"""Flux-limited finite volumes: the rivals in the paper's Table 4."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.arguments import Array, check_choice, check_count
from ..model.equilibrium import Kernels, padded
from ..model.errors import MAX_GRID
from ..model.inlet import Pieces
from ..model.problem import Problem
from ..model.validity import states_between
from .compiled import apply, helper, kernel
from .dg import project_initial
from .dg_element import element_of
from .grid_solution import GridSolution
from .run import Method, Progress, breakdown, check_size
from .stepping import adaptive_steps, feed_at, fit_step, note_outlet, tick

LIMITERS = ("upwind", "koren", "van_leer", "superbee", "minmod", "mc")
_UPWIND, _KOREN, _VAN_LEER, _SUPERBEE, _MINMOD = range(5)
# Shu and Osher's three-stage SSP scheme: each stage's time, its weight, and the share of it that is kept.
_STAGES = ((0.0, 1 / 6, 1.0), (1.0, 1 / 6, 1 / 4), (0.5, 2 / 3, 2 / 3))


class _Scheme(NamedTuple):
    n: int
    limiter: int
    crossing: float  # v / dx
    diffusion: Array  # D / dx^2
    dirichlet: bool
    unit_step: float
    least_speed: float  # a jump may hide faster waves than the cells show


@dataclass(frozen=True)
class FiniteVolume(Method):
    """`nx` cells in conservation form, with steps short enough that no new extremum appears."""

    nx: int
    limiter: str = "koren"

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_choice("limiter", self.limiter, LIMITERS)

    def _solve(self, problem: Problem, profiles: Array, progress: Progress) -> GridSolution:
        m, n, equilibrium = problem.components, int(self.nx), problem._equilibrium
        dx = problem.column.length / n
        crossing, diffusion = problem.column.velocity / dx, problem._dispersion / dx**2
        unit_step = 0.9 / (2 * crossing + 3 * diffusion.max())
        speed = equilibrium.speeds(states_between(problem._states, 33).reshape(-1, m)).max()
        check_size(self, problem, n, problem.t_end * speed / unit_step, 1 + len(profiles))
        dirichlet = problem.boundary == "dirichlet"
        scheme = _Scheme(n, LIMITERS.index(self.limiter), crossing, diffusion, dirichlet, unit_step, speed)
        u, w, saved, through = (padded(m, n) for _ in range(4))
        w[:, :n] = project_initial(problem, element_of(1), n).mean(axis=1).T
        u[:] = equilibrium.u(w.T).T
        loaded, entered, flux = w.sum(axis=1), np.zeros(m), np.zeros(n + 1)

        def step(*arguments: Any) -> None:
            if (j := _advance(scheme, equilibrium.kernels, u, w, saved, through, flux, entered, *arguments)) >= 0:
                raise breakdown(self, problem, arguments[1]["t"][0], (j + 0.5) * dx, u[:, j], "Raise nx")

        record, kept, _ = adaptive_steps(self, problem, profiles, progress, step, lambda: u[:, :n].T.copy())
        came = dx * entered if dirichlet else problem._fed
        imbalance = came + dx * (loaded - w.sum(axis=1) - crossing * through[:, n - 1])
        t, outlet, x = record[:, 0].copy(), record[:, 1:].copy(), dx * (np.arange(n) + 0.5)
        return GridSolution(problem, t, outlet, x, profiles, kept, imbalance, through[:, :n].T.copy)


@helper
def _limited(limiter: int, behind: float, ahead: float) -> float:
    """The change of u across a cell, from its differences to both neighbours."""
    a, b = abs(behind), abs(ahead)
    if limiter == _UPWIND:
        size = 0.0
    elif limiter == _KOREN:
        size = min(2 * a, (a + 2 * b) / 3, 2 * b)
    elif limiter == _VAN_LEER:
        size = 2 * a * (b / (a + b + 1e-300))
    elif limiter == _SUPERBEE:
        size = max(min(2 * a, b), min(a, 2 * b))
    elif limiter == _MINMOD:
        size = min(a, b)
    else:
        size = min(2 * a, (a + b) / 2, 2 * b)
    return 0.0 if (behind > 0) != (ahead > 0) else size if ahead > 0 else -size


@helper
def _fluxes(s: _Scheme, u: Array, diffusion: float, feed: float, flux: Array) -> None:
    """One component's flux through each face, over dx."""
    edge = feed if s.dirichlet else (s.crossing * feed + 2 * diffusion * u[0]) / (s.crossing + 2 * diffusion)
    flux[0] = s.crossing * edge - 2 * diffusion * (u[0] - edge)
    ahead = u[1] - u[0]
    flux[1] = s.crossing * (u[0] + _limited(s.limiter, u[0] - edge, ahead) / 2) - diffusion * ahead
    for j in range(s.n - 2):
        behind, ahead = u[j + 1] - u[j], u[j + 2] - u[j + 1]
        flux[j + 2] = s.crossing * (u[j + 1] + _limited(s.limiter, behind, ahead) / 2) - diffusion * ahead
    flux[s.n] = s.crossing * u[s.n - 1]


@kernel
def _advance(
    s: _Scheme,
    isotherm: Kernels,
    u: Array,
    w: Array,
    saved: Array,
    through: Array,
    flux: Array,
    entered: Array,
    feed: Pieces,
    clock: Any,
    record: Array,
    stop: int,
    work: float,
) -> int:
    """See `adaptive_steps`. Gives the cell at which the run failed, or -1."""
    now, m = clock[0], len(u)
    while not note_outlet(now, record, u, s.n - 1, stop, work):
        failed, speed = apply(isotherm.speed, u, saved, isotherm.parameters, 0, s.n), s.least_speed
        for j in range(s.n):
            speed = max(speed, saved[0, j])
        dt = fit_step(now, feed, s.unit_step / speed)
        for i in range(m):
            for j in range(s.n):
                saved[i, j] = (w[i, j] + 1e-200) - 1e-200  # no slow denormal numbers
        for time, weight, share in _STAGES:
            if failed >= 0:
                return failed
            for i in range(m):
                _fluxes(s, u[i], s.diffusion[i], feed_at(feed, now["piece"], i, now["t"] + time * dt), flux)
                entered[i] += weight * dt * flux[0]
                for j in range(s.n):
                    through[i, j] += weight * dt * u[i, j]
                    w[i, j] = saved[i, j] + share * (w[i, j] - saved[i, j] + dt * (flux[j] - flux[j + 1]))
            failed = apply(isotherm.inverse, w, u, isotherm.parameters, 0, s.n)
        now["work"] += 6 * m * (s.n + 50)
        if failed >= 0 or not tick(now, feed):
            return max(failed, 0)
    return -1
