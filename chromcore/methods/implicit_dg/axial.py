"""Transport along the column, A u, and the linear system (capacity - A) z = b.

An element meets its neighbours only through u at the face upstream and the dispersive flux at the face downstream.
So all elements are factored at once, in lanes, and only those two values a face go through a sweep along the column.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiler.jit import helper
from ...compiler.lanes import from_left, load, spread, store
from ...compiler.native import LANES, padded
from ...model.arguments import Array
from ..dg.mesh import Mesh
from .dense import factor, solve

UPSTREAM, FLUX = 0, 1  # an element's two inputs; and its two outputs, u at its end and the flux at its start
_TO_END, _END_BY_FLUX, _END_BY_UPSTREAM, _FLUX_BY_END, _FLUX_BY_FLUX, _REFLECTION, _SPARE = range(7)


class Axial(NamedTuple):
    """The coefficients have a column for each element; spare lanes hold 0."""

    elements: int
    nodes: int
    own: Array  # (component, node, node): u_t by the element's own u
    inputs: Array  # (input, component, node): u_t by the inputs
    gradient: Array  # (component, node or upstream): the dispersive flux at the left face
    matrices: Array  # each block's LU; unknowns are ordered (node, component)
    responses: Array  # (block, input, component): z by that input
    local: Array  # (block): z without inputs
    faces: Array  # (input or output, component), for each element
    links: Array  # (element, output and component, input and component)
    sweep: Array  # (element, which matrix, m, m)


def axial_of(mesh: Mesh) -> Axial:
    element, setup = mesh.element, mesh.problem.setup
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
        matrices=padded(blocks * size, size * LANES),
        responses=padded(blocks * 2 * m, size * LANES),
        local=padded(blocks, size * LANES),
        faces=padded(2 * m, n + LANES),
        links=np.zeros((blocks * LANES, 2 * m, 2 * m)),
        sweep=np.zeros((n + 1, 7, m, m)),
    )


@helper
def add_transport(s: Axial, u: Array, i: int, feed: float, rate: Array) -> float:
    """rate += A u for component i. Gives the dispersive flux through the inlet."""
    nodes, m, flux = s.nodes, len(s.faces) // 2, s.faces
    before = spread(feed)
    for first in range(0, s.elements, LANES):
        start, ends = first * nodes, load(u, i, (first + LANES) * nodes - LANES)
        upstream = from_left(before, ends)
        total = load(s.gradient, i * (nodes + 1) + nodes, first) * upstream
        for b in range(nodes):
            total = total + load(s.gradient, i * (nodes + 1) + b, first) * load(u, i, start + LANES * b)
        store(flux, UPSTREAM, first, upstream)
        store(flux, FLUX, first, total)
        before = ends
    flux[FLUX, s.elements] = 0.0
    for first in range(0, s.elements, LANES):
        start, upstream, downstream = first * nodes, load(flux, UPSTREAM, first), load(flux, FLUX, first + 1)
        for a in range(nodes):
            row = i * nodes + a
            total = load(rate, i, start + LANES * a) + load(s.inputs, row, first) * upstream
            for b in range(nodes):
                total = total + load(s.own, row * nodes + b, first) * load(u, i, start + LANES * b)
            store(rate, i, start + LANES * a, total + load(s.inputs, m * nodes + row, first) * downstream)
    return flux[FLUX, 0]


@helper
def _outputs(s: Axial, z: Array, row: int, i: int, first: int) -> tuple[Any, Any]:
    """Of component i in a block's vector: its value at the end, and the flux that it makes at the start."""
    m, flux = len(s.faces) // 2, spread(0.0)
    for b in range(s.nodes):
        flux = flux + load(s.gradient, i * (s.nodes + 1) + b, first) * load(z, row, LANES * (b * m + i))
    return load(z, row, LANES * ((s.nodes - 1) * m + i)), flux


@helper
def factor_axial(s: Axial, capacity: Array) -> None:
    """`capacity` holds an m x m matrix at each point, in row i m + j."""
    nodes, m = s.nodes, len(s.faces) // 2
    size, zero = nodes * m, spread(0.0)
    for first in range(0, s.elements, LANES):
        top, responses = first // LANES * size, first // LANES * 2 * m
        for a in range(nodes):
            for i in range(m):
                row = top + a * m + i
                for at in range(0, LANES * size, LANES):
                    store(s.matrices, row, at, zero)
                for j in range(m):
                    store(s.matrices, row, LANES * (a * m + j), load(capacity, i * m + j, first * nodes + LANES * a))
                for b in range(nodes):
                    at = LANES * (b * m + i)
                    store(
                        s.matrices, row, at, load(s.matrices, row, at) - load(s.own, (i * nodes + a) * nodes + b, first)
                    )
        factor(s.matrices, top, size)
        for k in range(2 * m):
            for a in range(nodes):
                for i in range(m):
                    entry = load(s.inputs, k * nodes + a, first) if i == k % m else zero
                    store(s.responses, responses + k, LANES * (a * m + i), entry)
            solve(s.matrices, top, size, s.responses, responses + k)
            for i in range(m):
                end, flux = _outputs(s, s.responses, responses + k, i, first)
                if k == i:
                    flux = flux + load(s.gradient, i * (nodes + 1) + nodes, first)
                store(s.faces, UPSTREAM, 0, end)
                store(s.faces, FLUX, 0, flux)
                for e in range(LANES):
                    s.links[first + e, i, k], s.links[first + e, m + i, k] = s.faces[UPSTREAM, e], s.faces[FLUX, e]
    _factor_sweep(s.links, s.sweep, m)


@helper
def _factor_sweep(links: Array, sweep: Array, m: int) -> None:
    """From the outlet back, find how the flux at each face answers u there: flux = reflection u + a rest."""
    for e in range(len(sweep) - 2, -1, -1):
        link, own, reflection = links[e], sweep[e], sweep[e + 1, _REFLECTION]
        to_end = own[_TO_END]
        for i in range(m):
            for j in range(m):
                feedback, flux_by_end = 0.0, 0.0
                for k in range(m):
                    feedback += link[i, m + k] * reflection[k, j]
                    flux_by_end += link[m + i, m + k] * reflection[k, j]
                to_end[i, j] = (1.0 if i == j else 0.0) - feedback
                own[_FLUX_BY_END, i, j], own[_FLUX_BY_FLUX, i, j] = flux_by_end, link[m + i, m + j]
        _invert(to_end, m)
        for i in range(m):
            for j in range(m):
                by_upstream, by_flux = 0.0, 0.0
                for k in range(m):
                    by_upstream += to_end[i, k] * link[k, j]
                    by_flux += to_end[i, k] * link[k, m + j]
                own[_END_BY_UPSTREAM, i, j], own[_END_BY_FLUX, i, j] = by_upstream, by_flux
        for i in range(m):
            for j in range(m):
                total = link[m + i, j]
                for k in range(m):
                    total += own[_FLUX_BY_END, i, k] * own[_END_BY_UPSTREAM, k, j]
                own[_REFLECTION, i, j] = total


@helper
def _invert(a: Array, m: int) -> None:
    """In place, by Gauss-Jordan elimination."""
    for k in range(m):
        per_pivot, a[k, k] = 1 / a[k, k], 1.0
        for j in range(m):
            a[k, j] *= per_pivot
        for i in range(m):
            if i != k:
                multiple, a[i, k] = a[i, k], 0.0
                for j in range(m):
                    a[i, j] -= multiple * a[k, j]


@helper
def solve_axial(s: Axial, b: Array, z: Array) -> None:
    """Afterwards `faces[m + i, 0]` holds the dispersive flux that z makes through the inlet."""
    nodes, m, faces = s.nodes, len(s.faces) // 2, s.faces
    for first in range(0, s.elements, LANES):
        block = first // LANES
        for a in range(nodes):
            for i in range(m):
                store(s.local, block, LANES * (a * m + i), load(b, i, first * nodes + LANES * a))
        solve(s.matrices, block * nodes * m, nodes * m, s.local, block)
        for i in range(m):
            end, flux = _outputs(s, s.local, block, i, first)
            store(faces, i, first + 1, end)
            store(faces, m + i, first, flux)
    _solve_sweep(s.sweep, faces, m)
    for first in range(0, s.elements, LANES):
        block = first // LANES
        for a in range(nodes):
            for i in range(m):
                at = LANES * (a * m + i)
                total = load(s.local, block, at)
                for j in range(m):
                    total = total + load(s.responses, 2 * m * block + j, at) * load(faces, j, first)
                    total = total + load(s.responses, 2 * m * block + m + j, at) * load(faces, m + j, first + 1)
                store(z, i, first * nodes + LANES * a, total)


@helper
def _solve_sweep(sweep: Array, faces: Array, m: int) -> None:
    """Turn what each element gives without inputs into u and the flux at each face."""
    n, end = len(sweep) - 1, sweep[0, _SPARE, 0]
    for i in range(m):
        faces[i, 0] = faces[m + i, n] = 0.0
    for e in range(n - 1, -1, -1):
        for i in range(m):
            total = 0.0
            for k in range(m):
                total += sweep[e, _TO_END, i, k] * faces[k, e + 1] + sweep[e, _END_BY_FLUX, i, k] * faces[m + k, e + 1]
            end[i] = total
        for i in range(m):
            total = faces[m + i, e]
            for k in range(m):
                total += sweep[e, _FLUX_BY_END, i, k] * end[k] + sweep[e, _FLUX_BY_FLUX, i, k] * faces[m + k, e + 1]
            faces[i, e + 1], faces[m + i, e] = end[i], total
    for e in range(1, n):
        for i in range(m):
            following, flux = faces[i, e + 1], faces[m + i, e]
            for k in range(m):
                following += sweep[e, _END_BY_UPSTREAM, i, k] * faces[k, e]
                flux += sweep[e, _REFLECTION, i, k] * faces[k, e]
            faces[i, e + 1], faces[m + i, e] = following, flux
