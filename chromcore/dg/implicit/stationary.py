"""The grid inside a particle: Galerkin's method with polynomials in r^2, held at the points of a Gauss rule.

The stationary phase at each point, condensed into one m x m capacity: static condensation of the particles.

Without particles the state is one site (see binding.py), whose c is u. With them it has m rows of u, and then a site
for each shell, with dy/dt = exchange (u - c) - surface y.

When u changes by z, the sites' rows change by `offsets` + `response` z. So whatever the model, the column's own system
is (capacity - A) z = b, where the capacity is g times the change of all that a volume of liquid stands for.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...base.checks import Array
from ...binding.kinetics import Kinetics
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import load, spread, store
from ...model.setup import Setup
from .binding import Binding, build_binding, find_offsets, find_slopes, site_concentrations
from .linear_algebra import lu_factor, lu_solve


class Radial(NamedTuple):
    """For a sphere of radius 1, with averages over its volume."""

    weights: Array  # they sum to 1
    laplacian: Array  # minus the Laplacian, with no flux through the surface
    surface: Array  # each basis function at r = 1


def shells_in_use(setup: Setup, shells: int) -> int:
    """The points in each particle."""
    if setup.pores is None:
        return 0
    return 1 if setup.pores.well_mixed else shells


@cache
def build_radial_grid(shells: int) -> Radial:
    # Even functions on -1 < r < 1 with the weight r^2: so the points are those of an odd Gauss-Legendre rule.
    points, weights = (values[shells + 1 :] for values in legendre.leggauss(2 * shells + 1))
    weights = 3 * weights * points**2
    to_modes = np.linalg.inv(legendre.legvander(points, 2 * shells - 2)[:, ::2])
    basis = np.zeros((2 * shells - 1, shells))
    basis[::2] = to_modes
    gradients = legendre.legval(points, legendre.legder(basis)).reshape(shells, shells)
    return Radial(weights, gradients * weights @ gradients.T / weights[:, None], basis.sum(axis=0))


class Stationary(NamedTuple):
    binding: Binding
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
    m, pores = setup.components, setup.pores
    volumes, uptake, exchange, surface = np.ones((m, 1)), np.zeros((m, 0)), np.zeros((m, 0, 0)), np.zeros((m, 1, 1))
    if pores:
        radial = build_radial_grid(shells)
        volumes = setup.phase_ratio * np.outer(pores.porosity, radial.weights)
        uptake = np.outer(pores.film, radial.surface / radial.weights)
        # The bound part of y is y - c, and that diffuses along the surface.
        surface = np.multiply.outer(pores.surface_diffusion, radial.laplacian)
        exchange = uptake[:, :, None] * radial.surface + np.multiply.outer(pores.diffusion, radial.laplacian) - surface
    binding, size = build_binding(setup.binding, kinetics, surface, points, error), shells * m
    return Stationary(
        binding,
        shells,
        m if pores else 0,
        volumes,
        uptake,
        exchange,
        response=padded(shells * binding.rows * m, points) if pores else binding.slopes,
        offsets=padded(max(shells, 1) * binding.rows, points),
        capacity=padded(m * m, points),
        matrices=padded(points // LANES * size, (size + m) * LANES),
        scratch=padded(1, size * LANES),
    )


@inline_kernel
def concentrations(s: Stationary, y: Array, c: Array) -> int:
    """Gives a point that failed, or -1."""
    for i in range(s.top):
        for at in range(0, y.shape[1], LANES):
            store(c, i, at, load(y, i, at))
    for first in range(s.top, len(y), s.binding.rows):
        failed = site_concentrations(s.binding, y[first:], c[first:], y.shape[1])
        if failed >= 0:
            return failed
    return -1


@inline_kernel
def add_exchange(s: Stationary, y: Array, c: Array, rate: Array) -> None:
    """The shells' dy/dt. The rows of u then stand for the total, to which the exchange adds nothing."""
    m, rows, surface = len(s.volumes), s.binding.rows, s.binding.surface
    for i in range(m):
        for shell in range(s.shells):
            row = m + shell * rows + i
            for at in range(0, y.shape[1], LANES):
                total = load(rate, row, at)
                store(rate, i, at, load(rate, i, at) + s.volumes[i, shell] * total)
                for other in range(s.shells):  # in differences, since a fast film would amplify rounding
                    total = total + s.exchange[i, shell, other] * (load(c, i, at) - load(c, m + other * rows + i, at))
                for other in range(s.shells if surface[i, 0, 0] else 0):
                    total = total - surface[i, shell, other] * load(y, m + other * rows + i, at)
                store(rate, row, at, total)


@inline_kernel
def condense(s: Stationary, g: float) -> None:
    """Find the responses and the capacity."""
    m, b = len(s.volumes), s.binding
    for at in range(0, s.capacity.shape[1], LANES):
        if b.states:
            find_slopes(b, g, at)
        if s.shells:
            _condense_particle(s, g, at)
        for i in range(m):
            for j in range(m):
                total = spread(1.0 if i == j and s.shells else 0.0)
                for site in range(s.volumes.shape[1]):
                    total = total + s.volumes[i, site] * load(s.response, (site * b.rows + i) * m + j, at)
                store(s.capacity, i * m + j, at, g * total)


@inline_kernel
def _condense_particle(s: Stationary, g: float, at: int) -> None:
    """((g + surface) dy/dc + exchange) dc = uptake z."""
    m, b = len(s.volumes), s.binding
    size, columns = s.shells * m, b.group * m
    top = at // LANES * size
    for shell in range(s.shells):
        for i in range(m):
            row = top + shell * m + i
            for other in range(s.shells + 1):  # the last is the right side
                entry = s.exchange[i, shell, other] if other < s.shells else s.uptake[i, shell]
                for j in range(m):
                    store(s.matrices, row, LANES * (other * m + j), spread(entry if i == j else 0.0))
            for other in range(s.shells):
                weight = b.surface[i, shell, other] + (g if other == shell else 0.0)
                for j in range(columns if weight else 0):
                    column = LANES * (j if b.group > 1 else other * m + j)
                    slope = load(b.slopes, (other * b.rows + i) * columns + j, at)
                    store(s.matrices, row, column, load(s.matrices, row, column) + weight * slope)
    lu_factor(s.matrices, top, size)
    for j in range(m):
        for k in range(size):
            store(s.scratch, 0, LANES * k, load(s.matrices, top + k, LANES * (size + j)))
        _write_change(s, at, s.response[j:], m, False)


@inline_kernel
def _write_change(s: Stationary, at: int, target: Array, stride: int, adds: bool) -> None:
    """From dc in `scratch`, the change of the sites' rows, in every `stride`th row of the target."""
    m, b = len(s.volumes), s.binding
    columns = b.group * m
    for shell in range(s.shells):
        first = 0 if b.group > 1 else shell * m
        for row in range(shell * b.rows, (shell + 1) * b.rows):
            total = load(target, stride * row, at) if adds else spread(0.0)
            for j in range(columns):
                total = total + load(b.slopes, row * columns + j, at) * load(s.scratch, 0, LANES * (first + j))
            store(target, stride * row, at, total)


@inline_kernel
def eliminate(s: Stationary, g: float, rate: Array) -> None:
    """Find the offsets, and take what they bind off the column's own right side."""
    m, b = len(s.volumes), s.binding
    for at in range(0, rate.shape[1], LANES):
        if b.states:
            find_offsets(b, rate[s.top :], s.offsets, at)
        for shell in range(s.shells):
            for i in range(m):
                total = load(rate, m + shell * b.rows + i, at)
                if b.states:
                    total = total - g * load(s.offsets, shell * b.rows + i, at)
                for other in range(s.shells if b.group > 1 else 0):
                    total = total - b.surface[i, shell, other] * load(s.offsets, other * b.rows + i, at)
                store(s.scratch, 0, LANES * (shell * m + i), total)
        if s.shells:
            lu_solve(s.matrices, at // LANES * s.shells * m, s.shells * m, s.scratch, 0)
            _write_change(s, at, s.offsets, 1, b.states > 0)
        for i in range(m):
            total = load(rate, i, at)
            for site in range(s.volumes.shape[1]):
                total = total - g * s.volumes[i, site] * load(s.offsets, site * b.rows + i, at)
            store(rate, i, at, total)


@inline_kernel
def expand(s: Stationary, z: Array, k: Array) -> None:
    """The change of the whole state, from the change of u."""
    m = len(s.volumes)
    for at in range(0, k.shape[1], LANES):
        for i in range(s.top):
            store(k, i, at, load(z, i, at))
        for row in range(len(s.offsets)):
            total = load(s.offsets, row, at)
            for j in range(m):
                total = total + load(s.response, row * m + j, at) * load(z, j, at)
            store(k, s.top + row, at, total)
