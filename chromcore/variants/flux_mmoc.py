"""The paper's method of characteristics, made conservative and of second order. This scheme is ours, and not the
paper's.

The unknowns are averages over cells. The operator S moves them downstream by v dt. It interpolates the cumulative
mass at the feet of the cells' faces, so it keeps the mass exactly. Along the characteristics, the steps are the
backward differentiation formula of second order (BDF2):

    w(u_new) - (2/3) D dt u_new_xx = (4 (S u + F q) - (S S u_old + F q_old)) / 3.

The paper's backward Euler step adds numerical dispersion to a retained band, and BDF2 does not. Only the first
step, which has no older level, is backward Euler.
"""

from __future__ import annotations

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
from ..paper.dispersion_step import DispersionSystem, build_dispersion_system, secant_step
from ..stepping.driver import GridSolution, Record, drive
from ..stepping.failures import check_size, warn_of_wrong_waves
from ..stepping.method import Method, Request
from ..stepping.steppers import EqualSteps, Grid, UniformGrid, integrate_in_time


@dataclass(frozen=True)
class FluxMMOC(Method):
    """Our repair of the paper's scheme, which keeps the mass exactly and is of second order.

    Like `MMOCAA`, it follows the characteristics, so its steps may be longer than dx / v. It can undershoot
    slightly beside a steep front. It has no part in any verdict on the paper.

    Parameters
    ----------
    nx : int
        The number of equal cells along the column.
    nt : int
        The number of equal time steps up to the end time.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.FluxMMOC(nx=100, nt=400)).outlet(2.0).round(3).tolist()
    [[0.149]]
    """

    nx: int
    nt: int

    size_names = ("nx", "nt")

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)

    @property
    def label(self) -> str:
        """The method's name in tables and legends."""
        return "FluxMMOC (ours)"

    def run(self, problem: Problem, request: Request) -> GridSolution:
        """Check that the run fits the limits, and drive the stepper to the end time."""
        check_size(self, problem.setup, self.nx, self.nt, problem.components + 3 + len(request.profiles))
        if not problem.setup.dispersion.any():
            warn_of_wrong_waves(self, problem.setup, self.nx)
        return drive(self, _FluxMMOCSteps(self, problem.setup), request)


class _MidstepSolution(GridSolution):
    """A solution whose outlet stands at the middle of each step, since the scheme gives each step's mean outflow."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        t, values = self._t, self._values
        at_end = values[-1] + (values[-1] - values[-2]) / 2 if len(t) > 2 else values[-1]
        self._t, self._values = np.concatenate([[0], (t[1:] + t[:-1]) / 2, t[-1:]]), np.vstack([values, at_end])


class _State(NamedTuple):
    """What the scheme remembers from one step to the next. Masses are divided by dx."""

    dt: float
    courant: float  # v dt / dx
    moved: Array  # S u of the last step
    bound: Array  # F q before the last step
    scratch: Array  # four work rows: S u, S S u_old, the cumulative mass at the faces, and u at the faces
    carried: Array  # what the last S u took out of the column
    outflow: Array  # the mass that left in the last step
    inflow: Array  # the mass that dispersion carried in during the last step


class _FluxMMOCSteps(UniformGrid, EqualSteps):
    """The stepper of `FluxMMOC`."""

    def __init__(self, method: FluxMMOC, setup: Setup) -> None:
        UniformGrid.__init__(self, method, setup, cells=True)
        EqualSteps.__init__(self, setup, method.nt, self.points)
        m, n = setup.components, self.points
        self.euler = build_dispersion_system(setup, self.grid, self.dt, cells=True)
        self.bdf2 = self.euler._replace(diffusion=2 / 3 * self.euler.diffusion)
        courant = setup.velocity * self.dt / self.grid.dx
        self.state = _State(self.dt, courant, padded(m, n), padded(m, n), padded(4, n + 1), *np.zeros((3, m)))

    def solution(self, record: Record) -> GridSolution:
        """Make the solution, with the outlet at the middle of each step."""
        return _MidstepSolution(record)

    def take_steps(self, feed: Array, outlet: Array) -> None:
        """Take one step for each row of `feed`. The scheme uses the inlet's exact integral instead of those means."""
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
def _shift(averages: Array, n: int, courant: float, fed: Array, shifted: Array, mass: Array, at_face: Array) -> float:
    """Apply S to the cell averages, and write the result into `shifted`. Return the mass that leaves the column.

    `mass` and `at_face` are work arrays.
    """
    mass[0] = 0.0
    for j in range(n):
        mass[j + 1] = mass[j] + averages[j]
    for j in range(2, n - 1):
        at_face[j] = (7 * (averages[j - 1] + averages[j]) - averages[j - 2] - averages[j + 1]) / 12
    at_face[1], at_face[n - 1] = (averages[0] + averages[1]) / 2, (averages[n - 2] + averages[n - 1]) / 2
    at_face[0], at_face[n] = (3 * averages[0] - averages[1]) / 2, (3 * averages[n - 1] - averages[n - 2]) / 2

    # A foot lies `whole` cells upstream, at the fraction s of its cell. The cumulative mass there is Hermite's cubic.
    whole, before = math.ceil(courant), 0.0
    s = whole - courant
    for face in range(n + 1):
        if face < whole:
            at_foot = -fed[face]
        else:
            j = face - whole
            cubic = (1 - s) * (at_face[j] - averages[j]) - s * (at_face[j + 1] - averages[j])
            at_foot = mass[j] + s * averages[j] + s * (1 - s) * cubic
        if face > 0:
            shifted[face - 1] = at_foot - before
        before = at_foot
    return mass[n] - before


@inline_kernel
def _advect(state: _State, grid: Grid, i: int, first: bool, fed: Array, right: Array) -> None:
    """Write the right side of component i's step into `right`, and note the step's outflow."""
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
    euler: DispersionSystem,
    bdf2: DispersionSystem,
    from_start: bool,
    state: _State,
    grid: Grid,
    isotherm: Kernels,
    fed: Array,
    at_inlet: Array,
    outlet: Array,
) -> tuple[int, int]:
    """Take one step for each row of `outlet`. Return the steps taken, and the cell at which the run failed or -1."""
    m, n = len(grid.u), euler.points
    for step in range(len(outlet)):
        first = from_start and step == 0
        implicit = euler if first else bdf2
        integrate_in_time(grid, state.dt / 2)
        for i in range(m):
            _advect(state, grid, i, first, fed[step, :, i], implicit.right_side[i])
            implicit.right_side[i, 0] += implicit.ghost * implicit.diffusion[i] * at_inlet[step, i]
        failed = secant_step(implicit, grid, isotherm)
        if failed < 0:
            failed = apply(isotherm.speed, grid.u, implicit.right_side, isotherm.parameters, 0, n)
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
