"""The paper's scheme: the modified method of characteristics with adjusted advection.

Bozorgnia and Seyed Allaei, arXiv:2009.13811, section 3. The step itself is in kernel.py.

Lays out an MMOCAA run for its kernel: the feet of the characteristics, which are the same in every step.

MMOCAA's time step, by section 3 of Bozorgnia and Seyed Allaei, arXiv:2009.13811. Equation numbers are theirs.

1. Follow the characteristic back from each node to its foot, and interpolate u~ there (after (3.2)).
2. Adjust u~ by two perturbed feet, so that mass is kept (after (3.6)).
3. Solve u_new - u~ + F A (u_new - u) = D dt u_new_xx, with A the Jacobian dq/du in (3.3) and (3.4), or the secant in
   (3.5) and (3.6).

The notebook `the_scheme` has the same in a few lines of NumPy an equation, and a test holds the two equal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import Array, as_positive_number, check_choice, check_count
from ..base.errors import MAX_GRID, MAX_STEPS, InputError
from ..binding.equilibrium import Kernels
from ..compiler.jit import inline_kernel, kernel
from ..compiler.native import padded
from ..compiler.simd import apply
from ..model.problem import Problem
from ..model.setup import Setup
from ..stepping.driver import GridSolution, drive
from ..stepping.failures import check_size
from ..stepping.method import Method, Request
from ..stepping.steppers import EqualSteps, Grid, UniformGrid, integrate_in_time
from .dispersion_step import Dispersion, lagged_step, residual, secant_step


@dataclass(frozen=True)
class MMOCAA(Method):
    """`nx` intervals and `nt` steps, at any Courant number. First order.

    jacobian: "secant" iterates (3.5) and (3.6) until w is kept; "lagged" is (3.3) and (3.4), with the old dq/du.
    adjust: "none" is plain MMOC, "switch" the paper's max/min rule, "blend" the exact correction.
    eta: the perturbed feet lie eta (v dt / L) dx to either side.
    form: "difference", or "galerkin" for the weak form (3.7) on linear elements.

    >>> MMOCAA(100, 400, adjust="none").label
    'MMOCAA, adjust=none'
    """

    nx: int
    nt: int
    jacobian: str = "secant"
    adjust: str = "switch"
    eta: float = 0.5
    form: str = "difference"

    size_names = ("nx", "nt")

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)
        check_choice("jacobian", self.jacobian, ("secant", "lagged"))
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        check_choice("form", self.form, ("difference", "galerkin"))
        if as_positive_number("eta", self.eta) >= 1:
            raise InputError(f"eta={self.eta} is too large; give a number between 0 and 1.")

    def run(self, problem: Problem, request: Request) -> GridSolution:
        check_size(self, problem.setup, self.nx + 1, self.nt, problem.components + 1 + len(request.profiles))
        return drive(self, CharacteristicSteps(self, problem.setup), request)


class CharacteristicSteps(UniformGrid, EqualSteps):
    def __init__(self, method: MMOCAA, setup: Setup) -> None:
        UniformGrid.__init__(self, method, setup)
        EqualSteps.__init__(self, setup, method.nt, self.points)
        equilibrium, n = setup.equilibrium, self.points
        if method.jacobian == "lagged":
            at_lowest, nearby = np.abs(equilibrium.slopes(equilibrium.lowest + np.outer([0, 1e-20], setup.typical)))
            if at_lowest.max() > 1.01 * nearby.max():
                raise InputError('jacobian="lagged" cannot start from an infinite slope at u = 0; use "secant".')
        self.system = Dispersion.of(setup, self.grid, self.dt, galerkin=method.form == "galerkin")
        courant = setup.velocity * self.dt / self.grid.dx
        shift = method.eta * self.dt / setup.dead_time  # the paper's eta dt, made free of units
        feet = (_feet(n, courant + offset, self.system.dirichlet_node) for offset in (0, -shift, shift))
        centres, stencils = map(np.array, zip(*feet))
        lagged, adjust = method.jacobian == "lagged", ADJUSTMENTS.index(method.adjust)
        self.characteristics = Characteristics(
            self.dt, setup.velocity, centres, stencils, lagged, adjust, self.holdup(), padded(2, n)
        )

    def steps(self, feed: Array, outlet: Array) -> None:
        equilibrium = self.setup.equilibrium
        feed_w = np.ascontiguousarray(equilibrium.w(feed))
        taken, failed = advance(self.characteristics, self.system, self.grid, equilibrium.kernels, feed, feed_w, outlet)
        self.raise_if_failed(failed, self.times[self.step + taken], "Raise nt")


def _feet(n: int, courant: float, dirichlet: bool) -> tuple[Array, Array]:
    """For each node, the middle of the three nodes round its foot, and their Lagrange weights and the feed's."""
    nodes = np.arange(n)
    foot = nodes - courant
    centres = np.clip(np.ceil(foot - 1e-12), 1, n - 2).astype(np.int64)
    s = np.clip(foot, 0, n - 1) - centres
    if dirichlet:
        from_feed = (foot < -1e-12).astype(float)
    else:
        # A Danckwerts inlet is a flux: a node takes the feed in the fraction of its cell that came from outside.
        left, right = np.maximum(nodes - 0.5, 0), np.minimum(nodes + 0.5, n - 1)
        from_feed = np.clip((courant - left) / (right - left), 0, 1)
    inside = (1 - from_feed) * np.array([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])
    return centres, np.column_stack([*inside, from_feed])


ADJUSTMENTS = ("none", "switch", "blend")
_NONE, _SWITCH = 0, 1
_FOOT, _PLUS, _MINUS = range(3)  # x - v dt, and the perturbed feet x+ and x-


class Characteristics(NamedTuple):
    dt: float
    velocity: float
    centres: Any  # (which foot, node): the middle of the three nodes round it
    stencils: Array  # (which foot, node, the weights of those three and of the feed)
    lagged: bool
    adjust: int
    initial_mass: Array
    scratch: Array  # two rows


@kernel
def advance(
    s: Characteristics, system: Dispersion, grid: Grid, isotherm: Kernels, feed: Array, feed_w: Array, outlet: Array
) -> tuple[int, int]:
    """One step for each row of `feed`. Gives the steps taken, and the node that failed or -1."""
    u, m, n = grid.u, len(grid.u), len(grid.weights)
    for step in range(len(feed)):
        integrate_in_time(grid, s.dt)
        for i in range(m):
            _advect(s, grid, i, feed[step, i], system.right[i])
            if s.adjust != _NONE:
                _adjust_advection(s, grid, i, feed[step, i], system.right[i])
            if system.dirichlet_node:  # u = g(t) of (3.1)
                u[i, 0], grid.w[i, 0] = feed[step, i], feed_w[step, i]
        failed = lagged_step(system, grid, isotherm) if s.lagged else secant_step(system, grid, isotherm)
        if failed < 0:  # is the new state well posed?
            failed = apply(isotherm.speed, u, s.scratch, isotherm.parameters, 0, n)
        if failed >= 0:
            return step, failed
        for i in range(m):
            outlet[step, i] = u[i, n - 1]
            if system.dirichlet_node:  # what the first half cell lacks came in by dispersion
                grid.inflow[i] -= grid.weights[0] * residual(system, grid, i, 0)
    return len(feed), -1


@inline_kernel
def _at_foot(s: Characteristics, u: Array, i: int, which: int, j: int, feed: float) -> float:
    """u_i at a foot of node j, by quadratic interpolation."""
    k, weights = s.centres[which, j], s.stencils
    inside = weights[which, j, 0] * u[i, k - 1] + weights[which, j, 1] * u[i, k]
    return inside + weights[which, j, 2] * u[i, k + 1] + weights[which, j, 3] * feed


@inline_kernel
def _advect(s: Characteristics, grid: Grid, i: int, feed: float, right: Array) -> None:
    """The modified method of characteristics: right = u~ + F q(u), with u~ = u(x - v dt)."""
    u, u_tilde, n = grid.u, s.scratch[0], len(grid.weights)
    for j in range(n):
        u_tilde[j] = _at_foot(s, u, i, _FOOT, j, feed)
        right[j] = u_tilde[j] + grid.w[i, j] - u[i, j]
    grid.inflow[i] += s.velocity * s.dt * feed
    grid.outflow[i] += s.velocity * s.dt * (u[i, n - 1] + u_tilde[n - 1]) / 2  # from the last foot to the outlet


@inline_kernel
def _adjust_advection(s: Characteristics, grid: Grid, i: int, feed: float, right: Array) -> None:
    """u~ becomes max(u+, u-) if the column lacks mass, or else min(u+, u-). "blend" goes only as far as needed."""
    u_tilde, change, weights = s.scratch[0], s.scratch[1], grid.weights
    mass, mass_change, norm = 0.0, 0.0, 0.0
    for j in range(len(weights)):
        mass += weights[j] * right[j]
        norm += weights[j] * abs(u_tilde[j])
    true_mass = s.initial_mass[i] + grid.inflow[i] - grid.outflow[i]
    deficit = true_mass - mass
    if abs(deficit) < 1e-12 * abs(true_mass):  # a tie, as in the first step, which rounding must not decide
        deficit = 0.0
    for j in range(len(weights)):
        u_plus, u_minus = _at_foot(s, grid.u, i, _PLUS, j, feed), _at_foot(s, grid.u, i, _MINUS, j, feed)
        change[j] = (max(u_plus, u_minus) if deficit > 0 else min(u_plus, u_minus)) - u_tilde[j]
        mass_change += weights[j] * change[j]
    if s.adjust == _SWITCH:
        theta = 1.0
    elif abs(mass_change) > 1e-14 * norm:
        theta = deficit / mass_change
    else:  # the deficit waits for a later step
        theta = 0.0
    for j in range(len(weights)):
        right[j] += theta * change[j]
