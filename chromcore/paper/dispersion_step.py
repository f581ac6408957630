"""The implicit half of MMOCAA's step: (3.3) to (3.7) of Bozorgnia and Seyed Allaei, arXiv:2009.13811.

With right = u~ + F q(u_old) from the characteristics, the new u solves

    M (w(u) - right) = D dt u_xx,

where u_xx is the three-point difference. The mass matrix M is the identity, or (1, 4, 1) / 6 in the weak form (3.7).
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


class Dispersion(NamedTuple):
    """The system of one step, with room to solve it. Rows are components."""

    points: int
    diffusion: Array  # D dt / dx^2
    off_diagonal: float  # of M
    on_nodes: bool  # or else on cells
    dirichlet_node: bool  # u at the first node is given
    ghost: float  # on cells, a Dirichlet inlet's ghost cell adds ghost (feed - u) to the first second difference
    values: int  # the address of the kernel for q
    slopes: int  # and of that for dq/du
    typical: Array
    right: Array
    dq_du: Array  # the paper's A, in row i m + k
    blocks: Array  # (point, m, m + 1): the eliminated upper block, and then the correction to u
    row: Array  # (m, 2 m + 1): one point's diagonal block, upper block and residual

    @classmethod
    def of(cls, setup: Setup, grid: Grid, dt: float, cells: bool = False, galerkin: bool = False) -> "Dispersion":
        m, n, dirichlet = setup.components, len(grid.weights), setup.dirichlet and bool(setup.dispersion.any())
        ends = not cells, dirichlet and not cells, 2.0 if dirichlet and cells else 0.0
        isotherm = setup.equilibrium.values_kernel.address, setup.equilibrium.slopes_kernel.address, setup.typical
        room = padded(m, n), padded(m * m, n), np.zeros((n, m, m + 1)), np.zeros((m, 2 * m + 1))
        return cls(n, setup.dispersion * (dt / grid.dx**2), 1 / 6 if galerkin else 0.0, *ends, *isotherm, *room)


@inline_kernel
def lagged_step(s: Dispersion, grid: Grid, isotherm: Kernels) -> int:
    """(3.3) and (3.4): u - u~ + F A (u - u_old) = D dt u_xx, with A = dq/du at u_old. It does not keep mass.

    That is one Newton step in u from the old level. It cannot fail, and so gives -1.
    """
    u, w, m = grid.u, grid.w, len(grid.u)
    _newton_correction(s, grid, isotherm)
    for i in range(m):
        for j in range(s.points):
            u[i, j] += s.blocks[j, i, m]
    apply(s.values, u, w, isotherm.parameters, 0, s.points)
    for i in range(m):
        for j in range(s.points):
            w[i, j] = u[i, j] + isotherm.phase_ratio[0] * w[i, j]
    return -1


@inline_kernel
def secant_step(s: Dispersion, grid: Grid, isotherm: Kernels) -> int:
    """The limit of the secant iteration (3.5) and (3.6), in which A (u - u_old) = q(u) - q(u_old).

    Newton's method finds it. It updates w, which works at infinite slopes too. Gives a failed point, or -1.
    """
    u, w, m, unconverged = grid.u, grid.w, len(grid.u), 0
    for iteration in range(200 + s.points):
        _newton_correction(s, grid, isotherm)
        damping = 1.0 if iteration < 20 or iteration % 2 else 0.5  # halving breaks cycles
        unconverged = -1
        for i in range(m):
            for j in range(s.points):
                change = 0.0
                for k in range(m):
                    change += _capacity(s, isotherm.phase_ratio[0], i, k, j) * s.blocks[j, k, m]
                w[i, j] += damping * change
                if not abs(change) <= 1e-8 * (abs(w[i, j]) + s.typical[i]):
                    unconverged = j
        failed = apply(isotherm.inverse, w, u, isotherm.parameters, 0, s.points)
        if failed >= 0 or (unconverged < 0 and damping == 1):
            return failed
    return max(unconverged, 0)


@inline_kernel
def _neighbours(s: Dispersion, j: int) -> tuple[float, float]:
    """The left and the right neighbour's weights in u_xx. At an end u_x = 0, so a node's missing one is mirrored."""
    inner = 2.0 if s.on_nodes else 1.0
    if j == 0:
        return 0.0, inner
    if j == s.points - 1:
        return inner, 0.0
    return 1.0, 1.0


@inline_kernel
def residual(s: Dispersion, grid: Grid, i: int, j: int) -> float:
    """D dt u_xx - M (w - right), for component i at point j."""
    u, w, right = grid.u, grid.w, s.right
    to_left, to_right = _neighbours(s, j)
    before, after = max(j - 1, 0), min(j + 1, s.points - 1)
    u_xx = to_left * (u[i, before] - u[i, j]) + to_right * (u[i, after] - u[i, j])
    if j == 0:
        u_xx -= s.ghost * u[i, 0]
    neighbours = to_left * (w[i, before] - right[i, before]) + to_right * (w[i, after] - right[i, after])
    return s.diffusion[i] * u_xx - (1 - 2 * s.off_diagonal) * (w[i, j] - right[i, j]) - s.off_diagonal * neighbours


@inline_kernel
def _capacity(s: Dispersion, phase_ratio: float, i: int, k: int, j: int) -> float:
    """dw_i/du_k at point j."""
    bound = phase_ratio * s.dq_du[i * len(s.typical) + k, j]
    return 1 + bound if i == k else bound


@inline_kernel
def _diagonal(s: Dispersion, phase_ratio: float, i: int, k: int, j: int) -> float:
    """Entry (i, k) of the Jacobian's diagonal block at point j."""
    entry = (1 - 2 * s.off_diagonal) * _capacity(s, phase_ratio, i, k, j)
    if i == k:
        to_left, to_right = _neighbours(s, j)
        entry += s.diffusion[i] * (to_left + to_right + (s.ghost if j == 0 else 0.0))
    return entry


@inline_kernel
def _off_diagonal(s: Dispersion, phase_ratio: float, i: int, k: int, j: int) -> float:
    """Entry (i, k) of the block by which point j enters a neighbour's equation."""
    entry = s.off_diagonal * _capacity(s, phase_ratio, i, k, j)
    return entry - s.diffusion[i] if i == k else entry


@inline_kernel
def _scalar_correction(s: Dispersion, grid: Grid, phase_ratio: float, first: int) -> None:
    """The Thomas algorithm, for one component, whose numbers stay in registers."""
    blocks, last, upper, correction = s.blocks, s.points - 1, 0.0, 0.0
    for j in range(first, last + 1):
        to_left, to_right = _neighbours(s, j)
        lower = to_left * _off_diagonal(s, phase_ratio, 0, 0, max(j - 1, 0))
        scale = 1 / (_diagonal(s, phase_ratio, 0, 0, j) - lower * upper)
        upper = scale * (to_right * _off_diagonal(s, phase_ratio, 0, 0, min(j + 1, last)))
        correction = scale * (residual(s, grid, 0, j) - lower * correction)
        blocks[j, 0, 0], blocks[j, 0, 1] = upper, correction
    for j in range(last - 1, first - 1, -1):
        correction = blocks[j, 0, 1] = blocks[j, 0, 1] - blocks[j, 0, 0] * correction


@inline_kernel
def _newton_correction(s: Dispersion, grid: Grid, isotherm: Kernels) -> None:
    """Newton's correction to u by the block Thomas algorithm, left in blocks[:, :, m]."""
    blocks, row, m, last = s.blocks, s.row, len(grid.u), s.points - 1
    phase_ratio, first = isotherm.phase_ratio[0], 1 if s.dirichlet_node else 0
    apply(s.slopes, grid.u, s.dq_du, isotherm.parameters, 0, s.points)
    if m == 1:
        return _scalar_correction(s, grid, phase_ratio, first)
    for j in range(first, last + 1):
        to_left, to_right = _neighbours(s, j)
        before, after = max(j - 1, 0), min(j + 1, last)
        for i in range(m):
            row[i, 2 * m] = residual(s, grid, i, j)
            for k in range(m):
                row[i, k] = _diagonal(s, phase_ratio, i, k, j)
                row[i, m + k] = to_right * _off_diagonal(s, phase_ratio, i, k, after)
            for k in range(m):  # eliminate the left neighbour
                lower = to_left * _off_diagonal(s, phase_ratio, i, k, before)
                row[i, 2 * m] -= lower * blocks[before, k, m]
                for c in range(m):
                    row[i, c] -= lower * blocks[before, k, c]
        for k in range(m):  # Gauss-Jordan on the diagonal block
            scale = 1 / row[k, k]
            for c in range(k + 1, 2 * m + 1):
                row[k, c] *= scale
                for i in range(m):
                    if i != k:
                        row[i, c] -= row[i, k] * row[k, c]
        for i in range(m):
            for c in range(m + 1):
                blocks[j, i, c] = row[i, m + c]
    for j in range(last - 1, first - 1, -1):
        for i in range(m):
            for k in range(m):
                blocks[j, i, m] -= blocks[j, i, k] * blocks[j + 1, k, m]
