"""The paper's characteristics, made conservative and of second order. This scheme is ours, and not the paper's.

S moves cell averages on by v dt, through the cumulative mass at the faces' feet. BDF2 along the characteristics is

    w(u_new) - (2/3) D dt u_new_xx = (4 (S u + F q) - (S S u_old + F q_old)) / 3,

which lacks the dispersion that backward Euler adds to the retained part. The first step is backward Euler.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.checks import Array, check_count
from ..base.errors import MAX_GRID, MAX_STEPS
from ..binding.equilibrium import Kernels
from ..compiler.jit import inline_kernel, kernel
from ..compiler.native import padded
from ..compiler.simd import apply
from ..model.problem import Problem
from ..model.setup import Setup
from ..paper.dispersion_step import Dispersion, secant_step
from ..stepping.driver import GridSolution, Record, drive
from ..stepping.failures import check_size, warn_of_wrong_waves
from ..stepping.method import Method, Request
from ..stepping.steppers import EqualSteps, Grid, UniformGrid, integrate_in_time


@dataclass(frozen=True)
class FluxMMOC(Method):
    """`nx` cells and `nt` steps, which may be longer than dx / v. It keeps mass, but is not monotone.

    >>> FluxMMOC(50, 200).label
    'FluxMMOC (ours)'
    """

    nx: int
    nt: int

    size_names = ("nx", "nt")

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)

    @property
    def label(self) -> str:
        return "FluxMMOC (ours)"

    def run(self, problem: Problem, request: Request) -> GridSolution:
        check_size(self, problem.setup, self.nx, self.nt, problem.components + 3 + len(request.profiles))
        if not problem.setup.dispersion.any():
            warn_of_wrong_waves(self, problem.setup, self.nx)
        return drive(self, _Steps(self, problem.setup), request)


class _MidstepSolution(GridSolution):
    """A step's mean outflow is the outlet at the step's middle."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        t, values = self._t, self._values
        at_end = values[-1] + (values[-1] - values[-2]) / 2 if len(t) > 2 else values[-1]
        self._t, self._values = np.concatenate([[0], (t[1:] + t[:-1]) / 2, t[-1:]]), np.vstack([values, at_end])


class _State(NamedTuple):
    """Masses are in units of dx."""

    dt: float
    courant: float
    moved: Array  # S u of the last step
    bound: Array  # F q before the last step
    scratch: Array  # two shifted rows; the cumulative mass at the faces, and u there
    carried: Array  # what the last S u took out of the column
    outflow: Array  # of the last step
    inflow: Array  # of the last step, by dispersion


class _Steps(UniformGrid, EqualSteps):
    def __init__(self, method: FluxMMOC, setup: Setup) -> None:
        UniformGrid.__init__(self, method, setup, cells=True)
        EqualSteps.__init__(self, setup, method.nt, self.points)
        m, n = setup.components, self.points
        self.euler = Dispersion.of(setup, self.grid, self.dt, cells=True)
        self.bdf2 = self.euler._replace(diffusion=2 / 3 * self.euler.diffusion)
        courant = setup.velocity * self.dt / self.grid.dx
        self.state = _State(self.dt, courant, padded(m, n), padded(m, n), padded(4, n + 1), *np.zeros((3, m)))

    def solution(self, record: Record) -> GridSolution:
        return _MidstepSolution(record)

    def steps(self, feed: Array, outlet: Array) -> None:
        setup, starts = self.setup, self.times[self.step : self.step + len(feed)]
        # The feed that passes each of the first faces during a step, by the inlet's exact integral.
        faces = np.arange(min(math.ceil(self.state.courant), self.points + 1))
        arrivals = starts[:, None] + self.dt * (1 - faces / self.state.courant)
        fed = setup.feed.integral(arrivals.ravel()).reshape(*arrivals.shape, -1) - setup.feed.integral(starts)[:, None]
        # A Dirichlet inlet's flux is taken at the new level. The feed's mean round that time places a jump rightly.
        at_inlet = setup.feed.means(np.append(starts, starts[-1] + self.dt) + self.dt / 2)
        isotherm, fed = setup.equilibrium.kernels, fed * setup.velocity / self.grid.dx
        taken, failed = _advance(
            self.euler, self.bdf2, self.step == 0, self.state, self.grid, isotherm, fed, at_inlet, outlet
        )
        self.raise_if_failed(failed, self.times[self.step + taken], "Raise nt")


@inline_kernel
def _shift(a: Array, n: int, courant: float, fed: Array, shifted: Array, mass: Array, at_face: Array) -> float:
    """shifted = S a. Gives the mass that leaves the column."""
    mass[0] = 0.0
    for j in range(n):
        mass[j + 1] = mass[j] + a[j]
    for j in range(2, n - 1):
        at_face[j] = (7 * (a[j - 1] + a[j]) - a[j - 2] - a[j + 1]) / 12
    at_face[1], at_face[n - 1] = (a[0] + a[1]) / 2, (a[n - 2] + a[n - 1]) / 2
    at_face[0], at_face[n] = (3 * a[0] - a[1]) / 2, (3 * a[n - 1] - a[n - 2]) / 2

    # A foot lies `whole` cells upstream, at the fraction s of its cell. The cumulative mass there is Hermite's cubic.
    whole, before = math.ceil(courant), 0.0
    s = whole - courant
    for face in range(n + 1):
        if face < whole:
            at_foot = -fed[face]
        else:
            j = face - whole
            cubic = (1 - s) * (at_face[j] - a[j]) - s * (at_face[j + 1] - a[j])
            at_foot = mass[j] + s * a[j] + s * (1 - s) * cubic
        if face > 0:
            shifted[face - 1] = at_foot - before
        before = at_foot
    return mass[n] - before


@inline_kernel
def _advect(state: _State, grid: Grid, i: int, first: bool, fed: Array, right: Array) -> None:
    """The right side for component i, and the step's outflow."""
    once, twice, mass, at_face = state.scratch[0], state.scratch[1], state.scratch[2], state.scratch[3]
    n = len(grid.weights)
    carried = _shift(grid.u[i], n, state.courant, fed, once, mass, at_face)
    if first:
        state.outflow[i] = carried
    else:
        carried_again = _shift(state.moved[i], n, state.courant, fed, twice, mass, at_face)
        state.outflow[i] = (4 * carried - carried_again - state.carried[i] + state.outflow[i]) / 3
    state.carried[i] = carried
    for j in range(n):
        bound = grid.w[i, j] - grid.u[i, j]
        right[j] = once[j] + bound if first else (4 * (once[j] + bound) - (twice[j] + state.bound[i, j])) / 3
        state.moved[i, j], state.bound[i, j] = once[j], bound


@kernel
def _advance(
    euler: Dispersion,
    bdf2: Dispersion,
    from_start: bool,
    state: _State,
    grid: Grid,
    isotherm: Kernels,
    fed: Array,
    at_inlet: Array,
    outlet: Array,
) -> tuple[int, int]:
    """One step for each row of `outlet`. Gives the steps taken, and the cell that failed or -1."""
    m, n = len(grid.u), euler.points
    for step in range(len(outlet)):
        first = from_start and step == 0
        implicit = euler if first else bdf2
        integrate_in_time(grid, state.dt / 2)
        for i in range(m):
            _advect(state, grid, i, first, fed[step, :, i], implicit.right[i])
            implicit.right[i, 0] += implicit.ghost * implicit.diffusion[i] * at_inlet[step, i]
        failed = secant_step(implicit, grid, isotherm)
        if failed < 0:
            failed = apply(isotherm.speed, grid.u, implicit.right, isotherm.parameters, 0, n)
        if failed >= 0:
            return step, failed
        for i in range(m):
            dispersed_in = implicit.ghost * implicit.diffusion[i] * (at_inlet[step, i] - grid.u[i, 0])
            state.inflow[i] = dispersed_in + state.inflow[i] / 3
            grid.inflow[i] += grid.dx * (fed[step, 0, i] + state.inflow[i])
            grid.outflow[i] += grid.dx * state.outflow[i]
            outlet[step, i] = state.outflow[i] / state.courant
        integrate_in_time(grid, state.dt / 2)
    return len(outlet), -1
