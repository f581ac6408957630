"""The solid and the liquid beside it, in equilibrium or under a rate law: eliminated by a Schur complement.

A site is a point of the column, or a shell of the particle there. Its rows of the state are the total
y = c + F sum(q), and then q for each state of a rate law. Its rows of the concentrations are c, and q again.

In a stage's linear system, with g = 1 / (gamma dt), a site's rows change by `slopes` dc + an offset. In equilibrium
that is (1 + F dq/dc) dc. Under a rate law, (g - f_q + surface) dq = f_c dc + the right side, and dy = dc + F sum(dq).
Surface diffusion joins the q of all shells, so sites are solved in groups.
"""

from typing import NamedTuple

from ...base.checks import Array
from ...binding.equilibrium import Equilibrium
from ...binding.kinetics import Kinetics
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import apply, load, spread, store
from .linear_algebra import lu_factor, lu_solve


class Binding(NamedTuple):
    states: int  # 0 in equilibrium
    rows: int  # of one site
    group: int  # the sites that are solved together
    phase_ratio: Array
    surface: Array  # (component, site, site): minus dq/dt by q
    function: int  # the address of c(y), or of f(c, q)
    derivative: int  # of dq/dc, or of f's Jacobian
    parameters: Array
    jacobian: Array  # (site, row of q, row of the site)
    slopes: Array  # (site, its row, site of its group, component)
    matrices: Array  # each group's LU, for each vector of points; unknowns are ordered (site, state, component)
    scratch: Array
    rates: Array  # f at one site


def build_binding(
    isotherm: Equilibrium, kinetics: Kinetics | None, surface: Array, points: int, error: float
) -> Binding:
    """`error` is allowed in c(y)."""
    m, sites, _ = surface.shape
    if kinetics is None:
        kernels, states = isotherm.kernels_within(error), 0
        code = kernels.inverse, isotherm.slopes_kernel.address, kernels.parameters
    else:
        code, states = (kinetics.rates.address, kinetics.jacobian.address, kinetics.parameters), kinetics.states
    rows, group = (1 + states) * m, sites if states and surface.any() else 1
    return Binding(
        states,
        rows,
        group,
        isotherm.phase_ratio,
        surface,
        *code,
        jacobian=padded(sites * states * m * rows, points),
        slopes=padded(sites * rows * group * m, points),
        matrices=padded(points // LANES * sites * states * m, group * rows * LANES),
        scratch=padded(1, group * states * m * LANES),
        rates=padded(states * m, points),
    )


@inline_kernel
def site_concentrations(b: Binding, y: Array, c: Array, points: int) -> int:
    """For the site in the first rows. Gives a point that failed, or -1."""
    if not b.states:
        return apply(b.function, y, c, b.parameters, 0, points)
    m = len(b.phase_ratio)
    for i in range(m):
        for at in range(0, points, LANES):
            liquid = load(y, i, at)
            for row in range(m + i, b.rows, m):
                store(c, row, at, load(y, row, at))
                liquid = liquid - b.phase_ratio[i] * load(y, row, at)
            store(c, i, at, liquid)
    return -1


@inline_kernel
def add_rates(b: Binding, c: Array, rate: Array) -> int:
    """Add dq/dt to its rows. Gives a point that failed, or -1."""
    m, sites, points = len(b.phase_ratio), b.surface.shape[1], c.shape[1]
    for site in range(sites):
        failed = apply(b.function, c[site * b.rows :], b.rates, b.parameters, 0, points)
        if failed >= 0:
            return failed
        for row in range(m, b.rows):
            for at in range(0, points, LANES):
                total = load(rate, site * b.rows + row, at) + load(b.rates, row - m, at)
                for other in range(sites if b.group > 1 else 0):
                    total = total - b.surface[row % m, site, other] * load(c, other * b.rows + row, at)
                store(rate, site * b.rows + row, at, total)
    return -1


@inline_kernel
def linearise(b: Binding, c: Array) -> None:
    """What does not depend on the step's length."""
    m, points = len(b.phase_ratio), c.shape[1]
    for site in range(b.surface.shape[1]):
        target = b.jacobian[site * (b.rows - m) * b.rows :] if b.states else b.slopes[site * m * m :]
        apply(b.derivative, c[site * b.rows :], target, b.parameters, 0, points)
        for i in range(0 if b.states else m):
            for j in range(m):
                for at in range(0, points, LANES):
                    slope = b.phase_ratio[i] * load(target, i * m + j, at)
                    store(target, i * m + j, at, slope + (1.0 if i == j else 0.0))


@inline_kernel
def _assemble(b: Binding, g: float, at: int, first: int, top: int) -> None:
    """g - f_q + surface for the group from the site `first` on, and f_c beside it."""
    m, bound = len(b.phase_ratio), b.rows - len(b.phase_ratio)
    for site in range(b.group):
        for a in range(bound):
            row, entries = top + site * bound + a, ((first + site) * bound + a) * b.rows
            for column in range(0, b.matrices.shape[1], LANES):
                store(b.matrices, row, column, spread(0.0))
            for other in range(b.group):
                entry = b.surface[a % m, first + site, first + other] + (g if other == site else 0.0)
                store(b.matrices, row, LANES * (other * bound + a), spread(entry))
            for k in range(bound):
                column = LANES * (site * bound + k)
                store(b.matrices, row, column, load(b.matrices, row, column) - load(b.jacobian, entries + m + k, at))
            for j in range(m):
                store(b.matrices, row, LANES * (b.group * bound + site * m + j), load(b.jacobian, entries + j, at))


@inline_kernel
def find_slopes(b: Binding, g: float, at: int) -> None:
    """Under a rate law, for one vector of points."""
    m, sites = len(b.phase_ratio), b.surface.shape[1]
    bound, columns = b.rows - m, b.group * m
    for first in range(0, sites, b.group):
        top = (at // LANES * sites + first) * bound
        _assemble(b, g, at, first, top)
        lu_factor(b.matrices, top, b.group * bound)
        for site in range(b.group):
            for i in range(m):
                for j in range(columns):
                    total = spread(1.0 if j == site * m + i else 0.0)
                    for a in range(i, bound, m):
                        slope = load(b.matrices, top + site * bound + a, LANES * (b.group * bound + j))
                        store(b.slopes, ((first + site) * b.rows + m + a) * columns + j, at, slope)
                        total = total + b.phase_ratio[i] * slope
                    store(b.slopes, ((first + site) * b.rows + i) * columns + j, at, total)


@inline_kernel
def find_offsets(b: Binding, rate: Array, offsets: Array, at: int) -> None:
    """Under a rate law: each row's change at dc = 0, from the right sides of q."""
    m, sites = len(b.phase_ratio), b.surface.shape[1]
    bound = b.rows - m
    for first in range(0, sites, b.group):
        for site in range(b.group):
            for a in range(bound):
                store(b.scratch, 0, LANES * (site * bound + a), load(rate, (first + site) * b.rows + m + a, at))
        lu_solve(b.matrices, (at // LANES * sites + first) * bound, b.group * bound, b.scratch, 0)
        for site in range(b.group):
            for i in range(m):
                total = spread(0.0)
                for a in range(i, bound, m):
                    change = load(b.scratch, 0, LANES * (site * bound + a))
                    store(offsets, (first + site) * b.rows + m + a, at, change)
                    total = total + b.phase_ratio[i] * change
                store(offsets, (first + site) * b.rows + i, at, total)
