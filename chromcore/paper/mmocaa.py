"""The paper's scheme: the modified method of characteristics with adjusted advection (MMOCAA).

This is section 3 of Bozorgnia and Seyed Allaei, arXiv:2009.13811. One time step has three parts.

1. Follow the liquid back from each node x to where it was one step ago. That place, x - v dt, is the "foot" of
   the characteristic. Interpolate u there, and call the value u~ (after (3.2); `_advect`).
2. Interpolation does not keep the mass. So adjust u~ with the values at two slightly perturbed feet (after (3.6);
   `_adjust_advection`).
3. Solve u_new - u~ + F A (u_new - u_old) = D dt u_new_xx for the new level. A is the Jacobian dq/du in (3.3) and
   (3.4), or the secant in (3.5) and (3.6) (dispersion_step.py).

`MMOCAA` holds the user's choices, `CharacteristicSteps` lays out the arrays, and `mmocaa_steps` is the step itself.
A run calls them in this order: `solve`, `MMOCAA.run`, `drive` (stepping/driver.py), `EqualSteps.advance`
(stepping/steppers.py), `CharacteristicSteps.take_steps`, `mmocaa_steps`. The notebook `the_scheme` has the same step in
plain NumPy, and a test holds the two equal.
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
from .dispersion_step import DispersionSystem, build_dispersion_system, lagged_step, residual, secant_step

#: The choices of `adjust`. Compiled code gets the index of the choice.
ADJUSTMENTS = ("none", "switch", "blend")
_NONE, _SWITCH = 0, 1
#: Each node has three feet: the true foot x - v dt, and the paper's perturbed feet x+ and x- on either side of it.
_FOOT, _PLUS, _MINUS = range(3)


@dataclass(frozen=True)
class MMOCAA(Method):
    """The paper's scheme: the modified method of characteristics with adjusted advection.

    It is of first order in space and time, and stable with steps of any length. It is here to replicate the
    paper. For an accurate chromatogram, ``solve(problem, tol=...)`` is much faster.

    Parameters
    ----------
    nx : int
        The number of equal intervals along the column.
    nt : int
        The number of equal time steps up to the end time.
    jacobian : {"secant", "lagged"}, default "secant"
        How the change of q within a step is found. "secant" gives the limit of the paper's iteration (3.5) and
        (3.6). "lagged" is (3.3) and (3.4), which take dq/du from the step before, and lose mass.
    adjust : {"switch", "none", "blend"}, default "switch"
        How advection is corrected to keep the mass. "switch" is the paper's rule, which takes the larger or the
        smaller of two perturbed values. "none" makes no correction. "blend" goes exactly as far as keeps the
        mass.
    eta : float, default 0.5
        The size of the perturbation, between 0 and 1. The perturbed feet lie ``eta * (v * dt / L) * dx`` to
        either side of the true foot.
    form : {"difference", "galerkin"}, default "difference"
        Finite differences, or the paper's weak form (3.7) on linear finite elements. We correct the misprints in
        (3.7), which the manual's page on the replication lists.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> cc.solve(problem, cc.MMOCAA(nx=100, nt=400)).outlet(2.0).round(2).tolist()
    [[0.16]]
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
        """Check that the run fits the limits, and drive the stepper to the end time."""
        rows = problem.components + 1 + len(request.profiles)  # m + 1 for Newton's blocks, and one for each profile
        check_size(self, problem.setup, points=self.nx + 1, steps=self.nt, rows=rows)
        return drive(self, CharacteristicSteps(self, problem.setup), request)


class CharacteristicSteps(UniformGrid, EqualSteps):
    """The stepper of MMOCAA. The feet are the same in every step, so their interpolation weights are computed once."""

    def __init__(self, method: MMOCAA, setup: Setup) -> None:
        UniformGrid.__init__(self, method, setup)
        EqualSteps.__init__(self, setup, method.nt, self.points)
        if method.jacobian == "lagged":
            _check_slope_is_finite(setup)
        self.system = build_dispersion_system(setup, self.grid, self.dt, galerkin=method.form == "galerkin")
        # In one step the liquid moves `courant` intervals. The perturbed feet lie `shift` intervals to either side.
        courant = setup.velocity * self.dt / self.grid.dx
        # The paper shifts by eta dt dx, which is eta dt intervals. We measure that dt in dead times, L / v.
        shift = method.eta * self.dt / setup.dead_time
        distances = courant, courant - shift, courant + shift
        feet = [_interpolation_at_feet(self.points, distance, self.system.dirichlet_node) for distance in distances]
        self.characteristics = Characteristics(
            dt=self.dt,
            velocity=setup.velocity,
            centres=np.array([centres for centres, _ in feet]),
            stencils=np.array([stencils for _, stencils in feet]),
            lagged=method.jacobian == "lagged",
            adjust=ADJUSTMENTS.index(method.adjust),
            initial_mass=self.holdup(),
            scratch=padded(2, self.points),
        )

    def take_steps(self, feed: Array, outlet: Array) -> None:
        """Take one step for each row of `feed`, by calling the kernel `mmocaa_steps`."""
        equilibrium = self.setup.equilibrium
        feed_w = np.ascontiguousarray(equilibrium.w(feed))
        scheme = self.characteristics, self.system, self.grid, equilibrium.kernels
        taken, failed = mmocaa_steps(*scheme, feed, feed_w, outlet)
        self.raise_if_failed(failed, self.times[self.step + taken], "Raise nt")


def _check_slope_is_finite(setup: Setup) -> None:
    """Refuse an isotherm with an infinite slope at u = 0, on which the lagged Jacobian keeps an empty column empty."""
    isotherm = setup.equilibrium
    at_lowest, nearby = np.abs(isotherm.slopes(isotherm.lowest + np.outer([0, 1e-20], setup.typical)))
    if at_lowest.max() > 1.01 * nearby.max():  # A finite slope cannot change by 1% over so short a distance.
        raise InputError('jacobian="lagged" cannot start from an infinite slope at u = 0; use "secant".')


def _interpolation_at_feet(n: int, distance: float, dirichlet: bool) -> tuple[Array, Array]:
    """Return how u is interpolated at a foot that lies `distance` intervals upstream of each of the n nodes.

    The first result holds the middle one of the three nodes around each foot. The second holds the weights of
    those three nodes in the parabola through them, and then the weight of the feed, which counts where the foot
    lies outside the column.
    """
    nodes = np.arange(n)
    foot = nodes - distance
    centres = np.clip(np.ceil(foot - 1e-12), 1, n - 2).astype(np.int64)
    offset = np.clip(foot, 0, n - 1) - centres
    if dirichlet:
        from_feed = (foot < -1e-12).astype(float)
    else:
        # A Danckwerts inlet is a flux: a node takes the feed in the fraction of its cell that came from outside.
        left, right = np.maximum(nodes - 0.5, 0), np.minimum(nodes + 0.5, n - 1)
        from_feed = np.clip((distance - left) / (right - left), 0, 1)
    inside = (1 - from_feed) * np.array([offset * (offset - 1) / 2, 1 - offset * offset, offset * (offset + 1) / 2])
    return centres, np.column_stack([*inside, from_feed])


class Characteristics(NamedTuple):
    """What the kernel needs to follow the characteristics back."""

    dt: float
    velocity: float
    centres: Any  # centres[foot, j] is the middle one of the three nodes around that foot of node j
    stencils: Array  # stencils[foot, j] holds the weights of those three nodes, and then the weight of the feed
    lagged: bool  # whether the Jacobian is lagged, or else the secant
    adjust: int  # an index into ADJUSTMENTS
    initial_mass: Array
    scratch: Array  # two work rows: u~, and the change that the adjustment would make to it


@kernel
def mmocaa_steps(
    scheme: Characteristics,
    system: DispersionSystem,
    grid: Grid,
    isotherm: Kernels,
    feed: Array,
    feed_w: Array,
    outlet: Array,
) -> tuple[int, int]:
    """Take one step of MMOCAA for each row of `feed`, and write the outlet after each step into `outlet`.

    `feed_w` is the total concentration w of each row of `feed`. Return the number of steps taken, and the node at
    which the run failed or else -1.
    """
    u, m, n = grid.u, len(grid.u), system.points
    for step in range(len(feed)):
        integrate_in_time(grid, scheme.dt)
        for i in range(m):
            _advect(scheme, grid, i, feed[step, i], system.right_side[i])
            if scheme.adjust != _NONE:
                _adjust_advection(scheme, grid, i, feed[step, i], system.right_side[i])
            if system.dirichlet_node:  # This is the boundary condition u = g(t) of (3.1).
                u[i, 0], grid.w[i, 0] = feed[step, i], feed_w[step, i]
        failed = lagged_step(system, grid, isotherm) if scheme.lagged else secant_step(system, grid, isotherm)
        if failed < 0:  # This only checks that u is within the isotherm's range. The wave speeds are not used.
            failed = apply(isotherm.speed, u, scheme.scratch, isotherm.parameters, 0, n)
        if failed >= 0:
            return step, failed
        for i in range(m):
            outlet[step, i] = u[i, n - 1]
            if system.dirichlet_node:
                # Node 0 is given, and not solved for. Its residual is minus the mass that dispersion brought in.
                grid.inflow[i] -= grid.weights[0] * residual(system, grid, i, 0)
    return len(feed), -1


@inline_kernel
def _at_foot(scheme: Characteristics, u: Array, i: int, which: int, j: int, feed: float) -> float:
    """Interpolate component i at one of node j's three feet, by a parabola through three nodes."""
    k, stencil = scheme.centres[which, j], scheme.stencils
    inside = stencil[which, j, 0] * u[i, k - 1] + stencil[which, j, 1] * u[i, k]
    return inside + stencil[which, j, 2] * u[i, k + 1] + stencil[which, j, 3] * feed


@inline_kernel
def _advect(scheme: Characteristics, grid: Grid, i: int, feed: float, right_side: Array) -> None:
    """Carry component i along the characteristics, and count the mass that enters and leaves.

    This writes u~ + F q(u) into `right_side`, where u~ = u(x - v dt). Note that F q = w - u.
    """
    u, u_tilde, n = grid.u, scheme.scratch[0], len(grid.weights)
    for j in range(n):
        u_tilde[j] = _at_foot(scheme, u, i, _FOOT, j, feed)
        right_side[j] = u_tilde[j] + grid.w[i, j] - u[i, j]
    grid.inflow[i] += scheme.velocity * scheme.dt * feed
    # What leaves in this step is the liquid between the last node's foot and the outlet.
    grid.outflow[i] += scheme.velocity * scheme.dt * (u[i, n - 1] + u_tilde[n - 1]) / 2


@inline_kernel
def _adjust_advection(scheme: Characteristics, grid: Grid, i: int, feed: float, right_side: Array) -> None:
    """Correct `right_side` towards the mass that the column should hold.

    Let u+ and u- be the values at the two perturbed feet. If the column lacks mass, u~ becomes max(u+, u-) at
    every node. Otherwise it becomes min(u+, u-). With "blend", u~ moves along that change by whatever
    multiple of it makes the mass exact.
    """
    u_tilde, change, weights = scheme.scratch[0], scheme.scratch[1], grid.weights
    mass, mass_change, norm = 0.0, 0.0, 0.0
    for j in range(len(weights)):
        mass += weights[j] * right_side[j]
        norm += weights[j] * abs(u_tilde[j])
    true_mass = scheme.initial_mass[i] + grid.inflow[i] - grid.outflow[i]
    deficit = true_mass - mass
    if abs(deficit) < 1e-12 * abs(true_mass):  # The masses tie, as in the first step. Rounding must not decide.
        deficit = 0.0
    for j in range(len(weights)):
        u_plus, u_minus = _at_foot(scheme, grid.u, i, _PLUS, j, feed), _at_foot(scheme, grid.u, i, _MINUS, j, feed)
        change[j] = (max(u_plus, u_minus) if deficit > 0 else min(u_plus, u_minus)) - u_tilde[j]
        mass_change += weights[j] * change[j]
    # theta multiplies that change. With "blend", it is on purpose not limited to the range from 0 to 1.
    if scheme.adjust == _SWITCH:
        theta = 1.0
    elif abs(mass_change) > 1e-14 * norm:
        theta = deficit / mass_change
    else:  # The change would move no mass, so the deficit waits for a later step.
        theta = 0.0
    for j in range(len(weights)):
        right_side[j] += theta * change[j]
