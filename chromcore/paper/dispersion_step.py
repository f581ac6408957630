"""The implicit half of MMOCAA's step: equations (3.3) to (3.7) of the paper.

The characteristics have given right_side = u~ + F q(u_old). In this file, u is the new level u_new. It solves

    M (w(u) - right_side) = D dt u_xx,

where u_xx is the second difference on three points. The mass matrix M is the identity, or has the rows (1, 4, 1)
/ 6 in the weak form (3.7).

`lagged_step` and `secant_step` are the paper's two ways to solve this. Both rest on Newton's method, whose linear
system couples each point to its two neighbours. The rest of the file solves that system.
"""

from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..binding.equilibrium import Kernels
from ..compiler.jit import inline_kernel
from ..compiler.native import padded
from ..compiler.simd import apply
from ..model.setup import Setup
from ..stepping.steppers import Grid


class DispersionSystem(NamedTuple):
    """The equations of one step, with the work arrays that solve them."""

    points: int
    diffusion: Array  # D dt / dx^2, for each component
    mass_coupling: float  # the mass matrix M's entry beside the diagonal: 0, or 1/6 in the weak form
    on_nodes: bool  # whether the points are nodes, or else the middles of cells
    dirichlet_node: bool  # whether u at the first node is given
    #: 0 for MMOCAA. On FluxMMOC's cells, a Dirichlet inlet adds ghost * (feed - u) to u_xx in the first cell.
    #: FluxMMOC puts the feed's part of that into `right_side`.
    ghost: float
    q_kernel: int  # the address of the compiled q(u)
    slopes_kernel: int  # the address of the compiled dq/du
    typical: Array  # each component's largest concentration, against which convergence is judged
    right_side: Array  # u~ + F q(u_old), with a row for each component
    dq_du: Array  # the paper's A; row i * m + k holds dq_i/du_k
    blocks: Array  # (point, m, m + 1): the upper block after elimination, and in the last column the correction to u
    row: Array  # (m, 2 m + 1): one point's diagonal block, upper block and residual, side by side


def build_dispersion_system(
    setup: Setup, grid: Grid, dt: float, cells: bool = False, galerkin: bool = False
) -> DispersionSystem:
    """Set up the equations for steps of length dt. MMOCAA's points are nodes, and FluxMMOC's are `cells`."""
    m, n = setup.components, len(grid.weights)
    dirichlet = setup.dirichlet and bool(setup.dispersion.any())
    return DispersionSystem(
        points=n,
        diffusion=setup.dispersion * (dt / grid.dx**2),
        mass_coupling=1 / 6 if galerkin else 0.0,
        on_nodes=not cells,
        dirichlet_node=dirichlet and not cells,
        ghost=2.0 if dirichlet and cells else 0.0,
        q_kernel=setup.equilibrium.q_kernel.address,
        slopes_kernel=setup.equilibrium.slopes_kernel.address,
        typical=setup.typical,
        right_side=padded(m, n),
        dq_du=padded(m * m, n),
        blocks=np.zeros((n, m, m + 1)),
        row=np.zeros((m, 2 * m + 1)),
    )


@inline_kernel
def lagged_step(system: DispersionSystem, grid: Grid, isotherm: Kernels) -> int:
    """Take the step of (3.3) and (3.4): u - u~ + F A (u - u_old) = D dt u_xx, with A = dq/du at u_old.

    That is a single Newton step in u from the old level. It does not keep the mass, because A (u - u_old) differs
    from the true change of q. It cannot fail, so it always returns -1.
    """
    u, w, m = grid.u, grid.w, len(grid.u)
    _newton_correction(system, grid, isotherm)
    for i in range(m):
        for j in range(system.points):
            u[i, j] += system.blocks[j, i, m]  # The last column of `blocks` holds the correction.
    # Write q(u) into w, and then turn it into u + F q. All components share F, since this scheme takes no pores.
    apply(system.q_kernel, u, w, isotherm.parameters, 0, system.points)
    for i in range(m):
        for j in range(system.points):
            w[i, j] = u[i, j] + isotherm.phase_ratio[0] * w[i, j]
    return -1


@inline_kernel
def secant_step(system: DispersionSystem, grid: Grid, isotherm: Kernels) -> int:
    """Take the step of (3.5) and (3.6), in which A is the secant of the isotherm between u_old and u.

    The paper iterates on A. Once that has converged, F A (u - u_old) = F q(u) - F q(u_old), so its equation reads

        u + F q(u) - (u~ + F q(u_old)) = D dt u_xx,

    which is the equation at the top of this file. We solve it by Newton's method, which needs fewer iterations and
    never forms A. Each iteration updates w and then finds u from w, which also works where the slope is infinite.

    Return a point at which the iteration failed, or -1.
    """
    u, w, m, unconverged_point = grid.u, grid.w, len(grid.u), 0
    # At an infinite slope, each iteration moves a front by one point, so the limit grows with the points.
    for iteration in range(200 + system.points):
        _newton_correction(system, grid, isotherm)
        # After 20 iterations, every second step is halved, in case Newton's method is going round in a cycle.
        damping = 1.0 if iteration < 20 or iteration % 2 else 0.5
        unconverged_point = -1
        for i in range(m):
            for j in range(system.points):
                change = 0.0
                for k in range(m):
                    change += _dw_du(system, isotherm.phase_ratio[0], i, k, j) * system.blocks[j, k, m]
                w[i, j] += damping * change
                if not abs(change) <= 1e-8 * (abs(w[i, j]) + system.typical[i]):
                    unconverged_point = j
        failed = apply(isotherm.inverse, w, u, isotherm.parameters, 0, system.points)
        if failed >= 0 or (unconverged_point < 0 and damping == 1):
            return failed
    return max(unconverged_point, 0)


@inline_kernel
def _neighbours(system: DispersionSystem, j: int) -> tuple[float, float]:
    """Return the weights of point j's left and right neighbour in the second difference.

    At an end of the column u_x = 0. On nodes, the missing neighbour is then the mirror image of the other one.
    """
    inner = 2.0 if system.on_nodes else 1.0
    if j == 0:
        return 0.0, inner
    if j == system.points - 1:
        return inner, 0.0
    return 1.0, 1.0


@inline_kernel
def residual(system: DispersionSystem, grid: Grid, i: int, j: int) -> float:
    """Return D dt u_xx - M (w - right_side) for component i at point j. It is zero once the step is solved."""
    u, w, right = grid.u, grid.w, system.right_side
    to_left, to_right = _neighbours(system, j)
    before, after = max(j - 1, 0), min(j + 1, system.points - 1)
    u_xx = to_left * (u[i, before] - u[i, j]) + to_right * (u[i, after] - u[i, j])
    if j == 0:
        u_xx -= system.ghost * u[i, 0]
    neighbours = to_left * (w[i, before] - right[i, before]) + to_right * (w[i, after] - right[i, after])
    own = (1 - 2 * system.mass_coupling) * (w[i, j] - right[i, j])
    return system.diffusion[i] * u_xx - own - system.mass_coupling * neighbours


@inline_kernel
def _dw_du(system: DispersionSystem, phase_ratio: float, i: int, k: int, j: int) -> float:
    """Return dw_i/du_k at point j."""
    bound = phase_ratio * system.dq_du[i * len(system.typical) + k, j]
    return 1 + bound if i == k else bound


@inline_kernel
def _diagonal(system: DispersionSystem, phase_ratio: float, i: int, k: int, j: int) -> float:
    """Return entry (i, k) of the block by which point j enters its own equation in Newton's system."""
    entry = (1 - 2 * system.mass_coupling) * _dw_du(system, phase_ratio, i, k, j)
    if i == k:
        to_left, to_right = _neighbours(system, j)
        entry += system.diffusion[i] * (to_left + to_right + (system.ghost if j == 0 else 0.0))
    return entry


@inline_kernel
def _off_diagonal(system: DispersionSystem, phase_ratio: float, i: int, k: int, j: int) -> float:
    """Return entry (i, k) of the block by which point j enters a neighbour's equation."""
    entry = system.mass_coupling * _dw_du(system, phase_ratio, i, k, j)
    return entry - system.diffusion[i] if i == k else entry


@inline_kernel
def _scalar_correction(system: DispersionSystem, grid: Grid, phase_ratio: float, first: int) -> None:
    """Do what `_newton_correction` does for a single component, by the plain Thomas algorithm, which is faster."""
    blocks, last, upper, correction = system.blocks, system.points - 1, 0.0, 0.0
    for j in range(first, last + 1):
        to_left, to_right = _neighbours(system, j)
        lower = to_left * _off_diagonal(system, phase_ratio, 0, 0, max(j - 1, 0))
        scale = 1 / (_diagonal(system, phase_ratio, 0, 0, j) - lower * upper)
        upper = scale * (to_right * _off_diagonal(system, phase_ratio, 0, 0, min(j + 1, last)))
        correction = scale * (residual(system, grid, 0, j) - lower * correction)
        blocks[j, 0, 0], blocks[j, 0, 1] = upper, correction
    for j in range(last - 1, first - 1, -1):
        correction = blocks[j, 0, 1] = blocks[j, 0, 1] - blocks[j, 0, 0] * correction


@inline_kernel
def _newton_correction(system: DispersionSystem, grid: Grid, isotherm: Kernels) -> None:
    """Solve for Newton's correction to u, and leave it in `system.blocks[:, :, m]`.

    The matrix is tridiagonal in blocks of m by m. The block Thomas algorithm eliminates from the inlet to the
    outlet, and then substitutes back.
    """
    blocks, row, m, last = system.blocks, system.row, len(grid.u), system.points - 1
    phase_ratio, first = isotherm.phase_ratio[0], 1 if system.dirichlet_node else 0
    apply(system.slopes_kernel, grid.u, system.dq_du, isotherm.parameters, 0, system.points)
    if m == 1:
        return _scalar_correction(system, grid, phase_ratio, first)
    for j in range(first, last + 1):
        to_left, to_right = _neighbours(system, j)
        before, after = max(j - 1, 0), min(j + 1, last)
        for i in range(m):
            row[i, 2 * m] = residual(system, grid, i, j)
            for k in range(m):
                row[i, k] = _diagonal(system, phase_ratio, i, k, j)
                row[i, m + k] = to_right * _off_diagonal(system, phase_ratio, i, k, after)
            for k in range(m):  # Eliminate the left neighbour.
                lower = to_left * _off_diagonal(system, phase_ratio, i, k, before)
                row[i, 2 * m] -= lower * blocks[before, k, m]
                for c in range(m):
                    row[i, c] -= lower * blocks[before, k, c]
        for k in range(m):  # Divide by the diagonal block, by Gauss-Jordan elimination.
            scale = 1 / row[k, k]
            for c in range(k + 1, 2 * m + 1):
                row[k, c] *= scale
                for i in range(m):
                    if i != k:
                        row[i, c] -= row[i, k] * row[k, c]
        for i in range(m):
            for c in range(m + 1):
                blocks[j, i, c] = row[i, m + c]
    for j in range(last - 1, first - 1, -1):  # Substitute back, from the outlet to the inlet.
        for i in range(m):
            for k in range(m):
                blocks[j, i, m] -= blocks[j, i, k] * blocks[j + 1, k, m]
