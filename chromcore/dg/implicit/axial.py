"""Transport along the column by local DG: the operator A u, and the solution of (capacity - A) z = b.

An element meets its neighbours only through two inputs: u at the face upstream, and the dispersive flux at the face
downstream. So each element's inside is eliminated first (static condensation), eight elements at a time in the SIMD
lanes. Only the two values at each face are left for the block Thomas algorithm.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base.checks import Array
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES, padded
from ...compiler.simd import from_left, lane, load, spread, store
from ...model.setup import Setup
from ..mesh import Mesh
from .linear_algebra import MATRICES, factor_sweep, lu_factor, lu_solve, solve_sweep

UPSTREAM, FLUX = 0, 1  # an element's two inputs; and its two outputs, u at its end and the flux at its start


class Axial(NamedTuple):
    """The operator A, and the arrays of its factorisation. Coefficients have a column for each element."""

    elements: int
    nodes: int
    own: Array  # (component, node, node): u_t by the element's own u
    inputs: Array  # (input, component, node): u_t by the inputs
    gradient: Array  # (component, node or upstream): the dispersive flux at the left face
    matrices: Array  # each block's LU; unknowns are ordered (node, component). Beside it, z by each input.
    local: Array  # (block): z without inputs
    faces: Array  # (input or output, component), for each element
    links: Array  # (element, output and component, input and component)
    sweep: Array  # (element, which matrix, m, m)


def build_axial_operator(setup: Setup, mesh: Mesh) -> Axial:
    """Discretise advection and dispersion on the mesh. Lanes that no element uses hold 0."""
    element = mesh.element
    n, m, nodes, v = mesh.count, setup.components, element.degree + 1, setup.velocity
    first, last = np.eye(nodes)[[0, -1]]
    per_width = 1 / mesh.widths
    coupled = np.ones(n)  # whether dispersion acts across the left face
    coupled[0] = 1 if setup.dirichlet else 0
    # h u_x at each node, by u at the nodes and then by u upstream.
    lift = np.outer(element.lift_left, np.append(first, -1))
    slope = np.pad(element.slope, ((0, 0), (0, 1)))[:, :, None] + lift[:, :, None] * coupled
    rate = setup.dispersion[:, None, None] * per_width
    gradient = -rate * slope[0] * coupled
    advection = v * np.column_stack([element.weak_slope - np.outer(element.lift_right, last), element.lift_left])
    diffusion = np.tensordot(element.weak_slope, slope, 1) + element.lift_left[:, None, None] * slope[0] * coupled
    whole = (advection[:, :, None] - rate[:, None] * diffusion) * per_width
    by_flux = np.broadcast_to(-element.lift_right[:, None] * per_width, (m, nodes, n))

    def in_lanes(coefficients: Array) -> Array:
        """Lay out coefficients as rows with a column for each element, padded to whole blocks."""
        rows = padded(coefficients.size // n, n)
        rows[:, :n] = coefficients.reshape(-1, n)
        return rows

    blocks, size = -(-n // LANES), nodes * m
    return Axial(
        elements=n,
        nodes=nodes,
        own=in_lanes(whole[:, :, :-1]),
        inputs=in_lanes(np.stack([whole[:, :, -1], by_flux])),
        gradient=in_lanes(gradient),
        matrices=padded(blocks * size, (size + 2 * m) * LANES),
        local=padded(blocks, size * LANES),
        faces=padded(2 * m, n + LANES),
        links=np.zeros((blocks * LANES, 2 * m, 2 * m)),
        sweep=np.zeros((n + 1, MATRICES, m, m)),
    )


@inline_kernel
def add_transport(axial: Axial, u: Array, i: int, feed: float, rate: Array) -> float:
    """Add A u to `rate` for component i. Return the dispersive flux through the inlet."""
    nodes, m, flux = axial.nodes, len(axial.faces) // 2, axial.faces
    before = spread(feed)
    for first in range(0, axial.elements, LANES):
        start, ends = first * nodes, load(u, i, (first + LANES) * nodes - LANES)
        upstream = from_left(before, ends)
        total = load(axial.gradient, i * (nodes + 1) + nodes, first) * upstream
        for b in range(nodes):
            total = total + load(axial.gradient, i * (nodes + 1) + b, first) * load(u, i, start + LANES * b)
        store(flux, UPSTREAM, first, upstream)
        store(flux, FLUX, first, total)
        before = ends
    flux[FLUX, axial.elements] = 0.0
    for first in range(0, axial.elements, LANES):
        start, upstream, downstream = first * nodes, load(flux, UPSTREAM, first), load(flux, FLUX, first + 1)
        for a in range(nodes):
            row = i * nodes + a
            total = load(rate, i, start + LANES * a) + load(axial.inputs, row, first) * upstream
            for b in range(nodes):
                total = total + load(axial.own, row * nodes + b, first) * load(u, i, start + LANES * b)
            store(rate, i, start + LANES * a, total + load(axial.inputs, m * nodes + row, first) * downstream)
    return flux[FLUX, 0]


@inline_kernel
def _outputs(axial: Axial, z: Array, row: int, at: int, down: int, i: int, first: int) -> tuple[Any, Any]:
    """Return component i's value at the end of each element of a block, and the flux that it makes at the start.

    The block's vector starts at (`row`, `at`) in z. It goes down a column if `down` is 1, and along the row if 0.
    """
    m, flux, value = len(axial.faces) // 2, spread(0.0), spread(0.0)
    for b in range(axial.nodes):
        value = load(z, row + down * (b * m + i), at + (1 - down) * LANES * (b * m + i))
        flux = flux + load(axial.gradient, i * (axial.nodes + 1) + b, first) * value
    return value, flux


@inline_kernel
def _assemble(axial: Axial, capacity: Array, first: int) -> None:
    """Write capacity - A for the block of elements from `first` on, and beside it u_t by each input."""
    nodes, m, matrices = axial.nodes, len(axial.faces) // 2, axial.matrices
    for a in range(nodes):
        for i in range(m):
            row = (first // LANES * nodes + a) * m + i
            for at in range(0, matrices.shape[1], LANES):
                store(matrices, row, at, spread(0.0))
            for j in range(m):
                store(matrices, row, LANES * (a * m + j), load(capacity, i * m + j, first * nodes + LANES * a))
            for b in range(nodes):
                own, at = load(axial.own, (i * nodes + a) * nodes + b, first), LANES * (b * m + i)
                store(matrices, row, at, load(matrices, row, at) - own)
            for k in (UPSTREAM * m + i, FLUX * m + i):
                store(matrices, row, LANES * (nodes * m + k), load(axial.inputs, k * nodes + a, first))


@inline_kernel
def factor_axial(axial: Axial, capacity: Array) -> None:
    """Factor capacity - A. `capacity` holds an m x m matrix at each point, with entry (i, j) in row i m + j."""
    nodes, m = axial.nodes, len(axial.faces) // 2
    for first in range(0, axial.elements, LANES):
        top = first // LANES * nodes * m
        _assemble(axial, capacity, first)
        lu_factor(axial.matrices, top, nodes * m)
        for k in range(2 * m):
            for i in range(m):
                end, flux = _outputs(axial, axial.matrices, top, LANES * (nodes * m + k), 1, i, first)
                if k == i:
                    flux = flux + load(axial.gradient, i * (nodes + 1) + nodes, first)
                for e in range(LANES):
                    axial.links[first + e, i, k], axial.links[first + e, m + i, k] = lane(end, e), lane(flux, e)
    factor_sweep(axial.links, axial.sweep, m)


@inline_kernel
def solve_axial(axial: Axial, b: Array, z: Array) -> None:
    """Solve (capacity - A) z = b. Afterwards `faces[m + i, 0]` holds the dispersive flux of z through the inlet."""
    nodes, m, faces = axial.nodes, len(axial.faces) // 2, axial.faces
    for first in range(0, axial.elements, LANES):
        block = first // LANES
        for a in range(nodes):
            for i in range(m):
                store(axial.local, block, LANES * (a * m + i), load(b, i, first * nodes + LANES * a))
        lu_solve(axial.matrices, block * nodes * m, nodes * m, axial.local, block)
        for i in range(m):
            end, flux = _outputs(axial, axial.local, block, 0, 0, i, first)
            store(faces, i, first + 1, end)
            store(faces, m + i, first, flux)
    solve_sweep(axial.sweep, faces, m)
    for first in range(0, axial.elements, LANES):
        block = first // LANES
        for a in range(nodes):
            for i in range(m):
                row, total = (block * nodes + a) * m + i, load(axial.local, block, LANES * (a * m + i))
                for j in range(m):
                    at = LANES * (nodes * m + j)
                    total = total + load(axial.matrices, row, at) * load(faces, j, first)
                    total = total + load(axial.matrices, row, at + LANES * m) * load(faces, m + j, first + 1)
                store(z, i, first * nodes + LANES * a, total)
