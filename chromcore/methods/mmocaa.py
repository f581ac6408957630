"""The paper's scheme: the modified method of characteristics with adjusted advection.

Bozorgnia and Seyed Allaei, arXiv:2009.13811, section 3. docs/methods.md gives the equations as implemented.
"""

from dataclasses import dataclass

import numpy as np

from ..model.arguments import Array, check_choice, check_count, positive
from ..model.equilibrium import padded
from ..model.errors import MAX_GRID, MAX_STEPS, InputError
from ..model.problem import Problem
from .grid_solution import GridSolution
from .mmocaa_kernel import ADJUSTMENTS, Scheme, State, advance
from .run import Method, Progress, breakdown, check_size
from .stepping import equal_steps


@dataclass(frozen=True)
class MMOCAA(Method):
    """`nx` intervals and `nt` steps, at any Courant number. First order.

    jacobian: "secant" iterates until w is kept; "lagged" takes dq/du from the last step.
    adjust: "none" is plain MMOC, "switch" the paper's max/min rule, "blend" the exact correction.
    eta: the perturbed feet lie eta (v dt / L) dx to either side.
    form: "difference", or "galerkin" for the weak form on linear elements.
    """

    nx: int
    nt: int
    jacobian: str = "secant"
    adjust: str = "switch"
    eta: float = 0.5
    form: str = "difference"

    def __post_init__(self) -> None:
        check_count("nx", self.nx, 2, MAX_GRID)
        check_count("nt", self.nt, 1, MAX_STEPS)
        check_choice("jacobian", self.jacobian, ("secant", "lagged"))
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        check_choice("form", self.form, ("difference", "galerkin"))
        if positive("eta", self.eta) >= 1:
            raise InputError(f"eta={self.eta} is too large; give a number between 0 and 1.")

    def _solve(self, problem: Problem, profiles: Array, progress: Progress) -> GridSolution:
        m, n, column, equilibrium = problem.components, int(self.nx) + 1, problem.column, problem._equilibrium
        check_size(self, problem, n, self.nt, m + 1 + len(profiles))
        if self.jacobian == "lagged":
            slopes = equilibrium.q_and_slopes(np.outer([0, 1e-20], problem._typical))[1]
            if np.abs(slopes[0]).max() > 1.01 * np.abs(slopes[1]).max():
                raise InputError('jacobian="lagged" cannot start from an infinite slope at u = 0; use "secant".')
        x, dx, dt = np.linspace(0, column.length, n), column.length / self.nx, problem.t_end / self.nt
        weights = np.full(n, dx)
        weights[[0, -1]] = dx / 2
        u, w, right, through = (padded(m, n) for _ in range(4))
        u[:, :n] = problem._initial_at(x).T
        w[:] = equilibrium.w(u.T).T
        courant = column.velocity * dt / dx
        pinned = bool(problem._dispersion.any()) and problem.boundary == "dirichlet"
        shift = self.eta * dt / column.dead_time
        feet = [_feet(n, courant + offset, pinned) for offset in (0, -shift, shift)]
        scheme = Scheme(
            centres=np.array([centres for centres, _ in feet]),
            stencils=np.array([stencils for _, stencils in feet]),
            weights=weights,
            diffusion=problem._dispersion * dt / dx**2,
            overlap=1 / 6 if self.form == "galerkin" else 0.0,
            travel=column.velocity * dt,
            pinned=pinned,
            lagged=self.jacobian == "lagged",
            adjust=ADJUSTMENTS.index(self.adjust),
            slopes=equilibrium.slopes.address,
            typical=problem._typical,
        )
        blocks = np.zeros((n, m, m + 1))
        state = State(
            u,
            w,
            right,
            padded(m + m * m, n),
            padded(2, n),
            blocks,
            np.zeros((m, 2 * m + 1)),
            w[:, :n] @ weights,
            through,
        )
        outlet = np.empty((self.nt + 1, m))
        outlet[0] = u[:, n - 1]

        def step(feed: Array, first: int, last: int) -> None:
            feed_w = np.ascontiguousarray(equilibrium.w(feed[first:last]))
            taken, j = advance(scheme, state, equilibrium.kernels, feed[first:last], feed_w, outlet[first + 1 :])
            if j >= 0:
                raise breakdown(self, problem, (first + taken) * dt, j * dx, u[:, j], "Raise nt")

        t, kept = equal_steps(self, problem, profiles, progress, step, lambda: u[:, :n].T.copy())
        imbalance = state.owed - w[:, :n] @ weights
        return GridSolution(problem, t, outlet, x, profiles, kept, imbalance, (dt * through[:, :n].T).copy)


def _feet(n: int, courant: float, pinned: bool) -> tuple[Array, Array]:
    """For each node, the middle of the three nodes round its foot, and their weights and the feed's."""
    nodes = np.arange(n)
    foot = nodes - courant
    centres = np.clip(np.ceil(foot - 1e-12), 1, n - 2).astype(np.int64)
    s = np.clip(foot, 0, n - 1) - centres
    if pinned:
        from_feed = (foot < -1e-12).astype(float)
    else:
        # A Danckwerts inlet is a flux: a node takes the feed in the share of its cell that came from outside.
        left, right = np.maximum(nodes - 0.5, 0), np.minimum(nodes + 0.5, n - 1)
        from_feed = np.clip((courant - left) / (right - left), 0, 1)
    inside = (1 - from_feed) * np.array([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])
    return centres, np.column_stack([*inside, from_feed])
