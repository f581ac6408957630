"""The stationary phase at each point of the column, and its elimination from a stage's linear system.

A *site* is the solid together with the liquid beside it: a point of the column, or one shell of the particle there. Its
rows of the state are the total y = c + F sum(q), and then q for each bound state of a rate law. Its rows of the
concentrations are c, and q again. Without particles the state is one site, whose c is u. With particles the state has m
rows of u, and then a site for each shell, with dy/dt = exchange (u - c) - surface y.

For one bound state and two shells, with m rows in each group, the two arrays are:

    y = [u | y, q of shell 0 | y, q of shell 1]
    c = [u | c, q of shell 0 | c, q of shell 1]

Each stage of a time step solves a linear system, with g = 1 / (gamma dt). Two Schur complements shrink that system:

1. A site's rows change by `slopes` dc plus an offset. In equilibrium, dy = (1 + F dq/dc) dc. Under a rate law,
   (g - f_q + surface) dq = f_c dc + the right side, and dy = dc + F sum(dq). Surface diffusion joins the q of all
   shells, so the sites are then solved as one group.
2. When u changes by z, the rows of all sites at that point change by `offsets` + `response` z.

So whatever the model, the column's own system is (capacity - A) z = b, which axial.py solves. The capacity is an m x m
matrix at each point: g times the change of all the mass that a volume of liquid stands for.

Arrays have a column for each point, and kernels work on eight points at once, from the column `at` on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...base.checks import Array
from ...binding.equilibrium import Equilibrium
from ...binding.kinetics import Kinetics
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import apply, load, mask_abs_greater, spread, store
from ...model.setup import Setup
from ...model.transfer import Pores
from .linear_algebra import lu_factor, lu_solve

#: The outer part of a particle's radius, which gets shells of its own if it must resolve a thin layer. The value
#: affects only how many shells are needed.
_RIM = 0.1


class Radial(NamedTuple):
    """The grid inside a sphere of radius 1. Its points are those of Gauss rules, and are called shells."""

    weights: Array  # they sum to 1
    laplacian: Array  # minus the Laplacian, with no flux through the surface
    surface: Array  # each basis function at r = 1


def shells_in_use(setup: Setup, shells: int) -> int:
    """Return the number of points in each particle: none without particles, and one in well-mixed pores."""
    if setup.pores is None:
        return 0
    return 1 if setup.pores.well_mixed else shells


def _surface_layer(setup: Setup, pores: Pores) -> float:
    """Return the depth within which solute passes from the pores to surface diffusion, as a fraction of the radius.

    Solute enters a particle through the pores alone. Under a rate law it must then diffuse some way before it binds,
    and that layer resists as a second film would. Ordinary grids would all miss it, and so agree on a wrong answer.
    """
    if setup.binding.instant or not pores.surface_diffusion.any():
        return np.inf
    uptake = setup.binding.phase_ratio * setup.binding.uptake_rates(setup.sampled_states).max(axis=0)
    depths = np.sqrt(pores.diffusion / np.maximum(uptake, 1e-100))
    return float(depths[pores.surface_diffusion > 0].min())


@lru_cache(64)
def build_radial_grid(shells: int, layer: float = np.inf) -> Radial:
    """Discretise a sphere by Galerkin's method, with so many points.

    The concentration is a polynomial in r^2. If a `layer` at the surface is thinner than the rim, half of the points go
    to the rim. There the concentration is a polynomial in log(depth + layer), which resolves all depths alike.
    """
    in_rim = shells // 2 if layer < _RIM else 0
    in_core = shells - in_rim
    # Even functions on -1 < r < 1 with the weight r^2: so the points are those of an odd Gauss-Legendre rule.
    points, weights = (values[in_core + 1 :] for values in legendre.leggauss(2 * in_core + 1))
    weights = 3 * weights * points**2
    basis = np.zeros((2 * in_core - 1, in_core))  # the Legendre coefficients of each point's basis function
    basis[::2] = np.linalg.inv(legendre.legvander(points, 2 * in_core - 2)[:, ::2])
    gradients = legendre.legval(points, legendre.legder(basis)).reshape(in_core, in_core)
    if in_rim:
        points, rim_weights = legendre.leggauss(in_rim)
        steepness = np.log1p(_RIM / layer) / 2
        depths = layer * np.expm1(steepness * (1 - points))
        stretch = steepness * (depths + layer)  # dr / d(point)
        # The rim's polynomial takes the core's value where the two meet, and the values at its own points.
        values = np.vstack([np.pad(basis.sum(axis=0), (0, in_rim)), np.eye(shells)[in_core:]])
        basis = np.linalg.solve(legendre.legvander(np.append(-1, points), in_rim), values)
        core_gradients = np.pad(gradients, ((0, in_rim), (0, 0))) / (1 - _RIM)
        gradients = np.hstack([core_gradients, legendre.legval(points, legendre.legder(basis)) / stretch])
        rim_weights = rim_weights * stretch * (1 - depths) ** 2
        core_volume = (1 - _RIM) ** 3
        weights = np.append(core_volume * weights, (1 - core_volume) * rim_weights / rim_weights.sum())
    return Radial(weights, gradients * weights @ gradients.T / weights[:, None], basis.sum(axis=0))


class Sites(NamedTuple):
    """The binding at every site: its compiled functions, and the arrays that eliminate its bound states."""

    states: int  # 0 in equilibrium
    rows: int  # of one site
    group: int  # the sites that are solved together
    phase_ratio: Array
    surface: Array  # (component, site, site): minus dq/dt by q
    function: int  # the address of c(y), or of f(c, q)
    derivative: int  # of dq/dc, or of f's Jacobian
    growth: int  # of `Kinetics.growth`, or 0
    parameters: Array
    jacobian: Array  # (site, row of q, row of the site)
    slopes: Array  # (site, its row, site of its group, component)
    matrices: Array  # each group's LU, for each vector of points; unknowns are ordered (site, state, component)
    scratch: Array
    rates: Array  # f at one site


def _build_sites(isotherm: Equilibrium, kinetics: Kinetics | None, surface: Array, points: int, error: float) -> Sites:
    """Lay out the sites for so many points. In equilibrium, c(y) is found to the relative `error`."""
    m, count, _ = surface.shape
    if kinetics is None:
        kernels, states = isotherm.kernels_within(error), 0
        code = kernels.inverse, isotherm.slopes_kernel.address, 0, kernels.parameters
    else:
        states = kinetics.states
        code = kinetics.rates.address, kinetics.jacobian.address, kinetics.growth.address, kinetics.parameters
    rows, group = (1 + states) * m, count if states and surface.any() else 1
    return Sites(
        states,
        rows,
        group,
        isotherm.phase_ratio,
        surface,
        *code,
        jacobian=padded(count * states * m * rows, points),
        slopes=padded(count * rows * group * m, points),
        matrices=padded(points // LANES * count * states * m, group * rows * LANES),
        scratch=padded(1, group * states * m * LANES),
        rates=padded(states * m, points),
    )


class Stationary(NamedTuple):
    """The sites, and the transport between them and the flowing liquid."""

    sites: Sites
    shells: int
    top: int  # the first site's first row
    volumes: Array  # (component, site): of its liquid, over the column's
    uptake: Array  # (component, shell): dy/dt by u
    exchange: Array  # (component, shell, shell): minus dy/dt by c
    response: Array  # (site, its row, component)
    offsets: Array  # (site, its row)
    capacity: Array  # (component, component)
    matrices: Array  # the particles' LU, for each vector of points; unknowns are ordered (shell, component)
    scratch: Array


def build_stationary_phase(
    setup: Setup, kinetics: Kinetics | None, shells: int, points: int, error: float
) -> Stationary:
    """Lay out the stationary phase for so many shells and points. c(y) is found to the relative `error`."""
    m, pores = setup.components, setup.pores
    volumes, uptake, exchange, surface = np.ones((m, 1)), np.zeros((m, 0)), np.zeros((m, 0, 0)), np.zeros((m, 1, 1))
    if pores:
        radial = build_radial_grid(shells, _surface_layer(setup, pores))
        volumes = setup.phase_ratio * np.outer(pores.porosity, radial.weights)
        uptake = np.outer(pores.film, radial.surface / radial.weights)
        # The bound part of y is y - c, and that diffuses along the surface.
        surface = np.multiply.outer(pores.surface_diffusion, radial.laplacian)
        exchange = uptake[:, :, None] * radial.surface + np.multiply.outer(pores.diffusion, radial.laplacian) - surface
    sites, size = _build_sites(setup.binding, kinetics, surface, points, error), shells * m
    return Stationary(
        sites,
        shells,
        m if pores else 0,
        volumes,
        uptake,
        exchange,
        response=padded(shells * sites.rows * m, points) if pores else sites.slopes,
        offsets=padded(max(shells, 1) * sites.rows, points),
        capacity=padded(m * m, points),
        matrices=padded(points // LANES * size, (size + m) * LANES),
        scratch=padded(1, size * LANES),
    )


@inline_kernel
def site_concentrations(sites: Sites, y: Array, c: Array, points: int) -> int:
    """Write c from y, for the site in the first rows. Return a point at which that failed, or -1."""
    if not sites.states:
        return apply(sites.function, y, c, sites.parameters, 0, points)
    m = len(sites.phase_ratio)
    for i in range(m):
        for at in range(0, points, LANES):
            liquid = load(y, i, at)
            for row in range(m + i, sites.rows, m):
                store(c, row, at, load(y, row, at))
                liquid = liquid - sites.phase_ratio[i] * load(y, row, at)
            store(c, i, at, liquid)
    return -1


@inline_kernel
def add_rates(sites: Sites, c: Array, rate: Array) -> int:
    """Add dq/dt to its rows of `rate`. Return a point at which the rate is not finite, or -1."""
    m, count, points = len(sites.phase_ratio), sites.surface.shape[1], c.shape[1]
    for site in range(count):
        failed = apply(sites.function, c[site * sites.rows :], sites.rates, sites.parameters, 0, points)
        if failed >= 0:
            return failed
        for row in range(m, sites.rows):
            for at in range(0, points, LANES):
                total = load(rate, site * sites.rows + row, at) + load(sites.rates, row - m, at)
                for other in range(count if sites.group > 1 else 0):
                    total = total - sites.surface[row % m, site, other] * load(c, other * sites.rows + row, at)
                store(rate, site * sites.rows + row, at, total)
    return -1


@inline_kernel
def grows_faster_than(sites: Sites, c: Array, rate: float) -> bool:
    """Say whether a disturbance of q would grow faster than `rate` at any site."""
    lanes = 0
    for first in range(0, len(c) if sites.states else 0, sites.rows):
        apply(sites.growth, c[first:], sites.rates, sites.parameters, 0, c.shape[1])
        for at in range(0, c.shape[1], LANES):
            lanes |= mask_abs_greater(load(sites.rates, 0, at), rate)
    return lanes != 0


@inline_kernel
def linearise(sites: Sites, c: Array) -> None:
    """Evaluate the Jacobian of the binding at c. It does not depend on the step's length, so a retry keeps it."""
    m, points, rows = len(sites.phase_ratio), c.shape[1], sites.rows
    for site in range(sites.surface.shape[1]):
        target = sites.jacobian[site * (rows - m) * rows :] if sites.states else sites.slopes[site * m * m :]
        apply(sites.derivative, c[site * sites.rows :], target, sites.parameters, 0, points)
        for i in range(0 if sites.states else m):
            for j in range(m):
                for at in range(0, points, LANES):
                    slope = sites.phase_ratio[i] * load(target, i * m + j, at)
                    store(target, i * m + j, at, slope + (1.0 if i == j else 0.0))


@inline_kernel
def _assemble(sites: Sites, g: float, at: int, first: int, top: int) -> None:
    """Write the matrix g - f_q + surface, and f_c beside it, for the group of sites from `first` on."""
    m, bound = len(sites.phase_ratio), sites.rows - len(sites.phase_ratio)
    matrices, jacobian = sites.matrices, sites.jacobian
    for site in range(sites.group):
        for a in range(bound):
            row, entries = top + site * bound + a, ((first + site) * bound + a) * sites.rows
            for column in range(0, matrices.shape[1], LANES):
                store(matrices, row, column, spread(0.0))
            for other in range(sites.group):
                entry = sites.surface[a % m, first + site, first + other] + (g if other == site else 0.0)
                store(matrices, row, LANES * (other * bound + a), spread(entry))
            for k in range(bound):
                column = LANES * (site * bound + k)
                store(matrices, row, column, load(matrices, row, column) - load(jacobian, entries + m + k, at))
            for j in range(m):
                store(matrices, row, LANES * (sites.group * bound + site * m + j), load(jacobian, entries + j, at))


@inline_kernel
def _find_slopes(sites: Sites, g: float, at: int) -> None:
    """Under a rate law, find how the rows of each site change with c."""
    m, count = len(sites.phase_ratio), sites.surface.shape[1]
    bound, columns = sites.rows - m, sites.group * m
    for first in range(0, count, sites.group):
        top = (at // LANES * count + first) * bound
        _assemble(sites, g, at, first, top)
        lu_factor(sites.matrices, top, sites.group * bound)
        for site in range(sites.group):
            for i in range(m):
                for j in range(columns):
                    total = spread(1.0 if j == site * m + i else 0.0)
                    for a in range(i, bound, m):
                        slope = load(sites.matrices, top + site * bound + a, LANES * (sites.group * bound + j))
                        store(sites.slopes, ((first + site) * sites.rows + m + a) * columns + j, at, slope)
                        total = total + sites.phase_ratio[i] * slope
                    store(sites.slopes, ((first + site) * sites.rows + i) * columns + j, at, total)


@inline_kernel
def _find_offsets(sites: Sites, rate: Array, offsets: Array, at: int) -> None:
    """Under a rate law, find each row's change at dc = 0, from the right sides of q."""
    m, count = len(sites.phase_ratio), sites.surface.shape[1]
    bound = sites.rows - m
    for first in range(0, count, sites.group):
        for site in range(sites.group):
            for a in range(bound):
                store(sites.scratch, 0, LANES * (site * bound + a), load(rate, (first + site) * sites.rows + m + a, at))
        lu_solve(sites.matrices, (at // LANES * count + first) * bound, sites.group * bound, sites.scratch, 0)
        for site in range(sites.group):
            for i in range(m):
                total = spread(0.0)
                for a in range(i, bound, m):
                    change = load(sites.scratch, 0, LANES * (site * bound + a))
                    store(offsets, (first + site) * sites.rows + m + a, at, change)
                    total = total + sites.phase_ratio[i] * change
                store(offsets, (first + site) * sites.rows + i, at, total)


@inline_kernel
def concentrations(phase: Stationary, y: Array, c: Array) -> int:
    """Write the concentrations c for the whole state y. Return a point at which that failed, or -1."""
    for i in range(phase.top):
        for at in range(0, y.shape[1], LANES):
            store(c, i, at, load(y, i, at))
    for first in range(phase.top, len(y), phase.sites.rows):
        failed = site_concentrations(phase.sites, y[first:], c[first:], y.shape[1])
        if failed >= 0:
            return failed
    return -1


@inline_kernel
def add_exchange(phase: Stationary, y: Array, c: Array, rate: Array) -> None:
    """Add the shells' dy/dt to `rate`. The rows of u then stand for the total, to which the exchange adds nothing."""
    m, rows, surface = len(phase.volumes), phase.sites.rows, phase.sites.surface
    for i in range(m):
        for shell in range(phase.shells):
            row = m + shell * rows + i
            for at in range(0, y.shape[1], LANES):
                total = load(rate, row, at)
                store(rate, i, at, load(rate, i, at) + phase.volumes[i, shell] * total)
                for other in range(phase.shells):  # in differences, since a fast film would amplify rounding
                    difference = load(c, i, at) - load(c, m + other * rows + i, at)
                    total = total + phase.exchange[i, shell, other] * difference
                for other in range(phase.shells if surface[i, 0, 0] else 0):
                    total = total - surface[i, shell, other] * load(y, m + other * rows + i, at)
                store(rate, row, at, total)


@inline_kernel
def condense(phase: Stationary, g: float) -> None:
    """Find the response of the sites to a change of u, and from it the capacity."""
    m, sites = len(phase.volumes), phase.sites
    for at in range(0, phase.capacity.shape[1], LANES):
        if sites.states:
            _find_slopes(sites, g, at)
        if phase.shells:
            _condense_particle(phase, g, at)
        for i in range(m):
            for j in range(m):
                total = spread(1.0 if i == j and phase.shells else 0.0)
                for site in range(phase.volumes.shape[1]):
                    total = total + phase.volumes[i, site] * load(phase.response, (site * sites.rows + i) * m + j, at)
                store(phase.capacity, i * m + j, at, g * total)


@inline_kernel
def _condense_particle(phase: Stationary, g: float, at: int) -> None:
    """Solve ((g + surface) dy/dc + exchange) dc = uptake z for the response of one vector of particles."""
    m, sites = len(phase.volumes), phase.sites
    size, columns = phase.shells * m, sites.group * m
    top = at // LANES * size
    for shell in range(phase.shells):
        for i in range(m):
            row = top + shell * m + i
            for other in range(phase.shells + 1):  # the last is the right side
                entry = phase.exchange[i, shell, other] if other < phase.shells else phase.uptake[i, shell]
                for j in range(m):
                    store(phase.matrices, row, LANES * (other * m + j), spread(entry if i == j else 0.0))
            for other in range(phase.shells):
                weight = sites.surface[i, shell, other] + (g if other == shell else 0.0)
                for j in range(columns if weight else 0):
                    column = LANES * (j if sites.group > 1 else other * m + j)
                    slope = load(sites.slopes, (other * sites.rows + i) * columns + j, at)
                    store(phase.matrices, row, column, load(phase.matrices, row, column) + weight * slope)
    lu_factor(phase.matrices, top, size)
    for j in range(m):
        for k in range(size):
            store(phase.scratch, 0, LANES * k, load(phase.matrices, top + k, LANES * (size + j)))
        _write_change(phase, at, phase.response[j:], m, False)


@inline_kernel
def _write_change(phase: Stationary, at: int, target: Array, stride: int, adds: bool) -> None:
    """Turn dc in `scratch` into the change of the sites' rows, and write it to every `stride`th row of the target."""
    m, sites = len(phase.volumes), phase.sites
    columns = sites.group * m
    for shell in range(phase.shells):
        first = 0 if sites.group > 1 else shell * m
        for row in range(shell * sites.rows, (shell + 1) * sites.rows):
            total = load(target, stride * row, at) if adds else spread(0.0)
            for j in range(columns):
                total = total + load(sites.slopes, row * columns + j, at) * load(phase.scratch, 0, LANES * (first + j))
            store(target, stride * row, at, total)


@inline_kernel
def eliminate(phase: Stationary, g: float, rate: Array) -> None:
    """Find the offsets, and take what they bind off the column's own right side."""
    m, sites = len(phase.volumes), phase.sites
    for at in range(0, rate.shape[1], LANES):
        if sites.states:
            _find_offsets(sites, rate[phase.top :], phase.offsets, at)
        for shell in range(phase.shells):
            for i in range(m):
                total = load(rate, m + shell * sites.rows + i, at)
                if sites.states:
                    total = total - g * load(phase.offsets, shell * sites.rows + i, at)
                for other in range(phase.shells if sites.group > 1 else 0):
                    total = total - sites.surface[i, shell, other] * load(phase.offsets, other * sites.rows + i, at)
                store(phase.scratch, 0, LANES * (shell * m + i), total)
        if phase.shells:
            lu_solve(phase.matrices, at // LANES * phase.shells * m, phase.shells * m, phase.scratch, 0)
            _write_change(phase, at, phase.offsets, 1, sites.states > 0)
        for i in range(m):
            total = load(rate, i, at)
            for site in range(phase.volumes.shape[1]):
                total = total - g * phase.volumes[i, site] * load(phase.offsets, site * sites.rows + i, at)
            store(rate, i, at, total)


@inline_kernel
def expand(phase: Stationary, z: Array, k: Array) -> None:
    """Write the change k of the whole state, from the change z of u."""
    m = len(phase.volumes)
    for at in range(0, k.shape[1], LANES):
        for i in range(phase.top):
            store(k, i, at, load(z, i, at))
        for row in range(len(phase.offsets)):
            total = load(phase.offsets, row, at)
            for j in range(m):
                total = total + load(phase.response, row * m + j, at) * load(z, j, at)
            store(k, phase.top + row, at, total)
