"""The explicit DG methods' coefficients for h = 1, and their stable time step.

Dispersion needs u and its gradient at each face. Local DG takes u from before the face and the gradient from after it.
Recovery (van Leer and Nomura, 2005) takes both from the one smooth polynomial that has the moments of the two
elements. At degree 4 that is a quarter as stiff.

The nodal DG operator of one component on a run of blocks, as a forward Euler step. stencil.py has its coefficients.

A row of u or w holds one component as (block, node, lane): a block is eight neighbouring elements of one width, one in
each lane of a SIMD vector.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...base.checks import Array
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES
from ...compiler.simd import differences, dot, from_left, from_right, lane, load, spread, store
from ..mesh import reference_element

_PECLETS = np.logspace(-2, 5, 29)
_SAFETY = 0.85


class Stencil:
    """The coefficients act on differences of u, so that a flat state changes by exactly 0.

    An element's nodal differences are u at its nodes less u at the first. A jump is the left trace less the right.
    """

    def __init__(self, degree: int, recovers: bool) -> None:
        element = self.element = reference_element(degree)
        nodes, self.recovers = degree + 1, recovers
        self._one_sided = np.array([np.eye(nodes)[-1], np.append(element.slope[0, 1:], -element.lift_left[0])])
        self.even = self.face_weights(1)
        #: What stands in for the left weights at a Dirichlet inlet, which is always one-sided. It acts as the right do.
        self.inlet = self._one_sided - self.even[1]

        # w_t by: the nodal differences; u at the left and at the right face, less the element's own trace; and the
        # numerical flux through the two faces, less v times the first node's u.
        gradient = np.column_stack([element.slope[:, 1:], -element.lift_left, element.lift_right])
        self.advection = np.pad(element.weak_slope[:, 1:], ((0, 0), (0, 4)))
        self.diffusion = np.pad(-element.weak_slope @ gradient, ((0, 0), (0, 2)))
        self.faces = np.column_stack([np.zeros((nodes, degree + 2)), element.lift_left, -element.lift_right])

        # Tabulated as a multiple of 1 / (v / h + weight D / h^2), the limit changes slowly with Peclet.
        limits = _longest_steps(self._rates(_PECLETS, with_ends=recovers))  # in local DG the ends are not stiffer
        self._weight = limits[-1] / limits[0] * _PECLETS[0]
        self._limits = np.log(_PECLETS), limits * (1 + self._weight / _PECLETS)
        self.courant = _SAFETY * float(limits[-1])  #: v dt / h at the stable step without dispersion

    def face_weights(self, ratio: float) -> tuple[Array, Array]:
        """For u at a face less its right trace, and for the gradient, where the right element is `ratio` times as wide.

        The first act on the left element's differences. The second act on the right one's, and on the jump.
        """
        degree = self.element.degree
        if not self.recovers:
            return np.zeros((2, degree)), self._one_sided
        left, right = np.hsplit(_recovered(degree, round(ratio, 12)), 2)
        by_jump = left.sum(axis=1)
        return left[:, 1:] - np.outer(by_jump, np.eye(degree)[-1]), np.column_stack([right[:, 1:], by_jump])

    def stable_step(self, crossing_rate: float, diffusion_rate: float) -> float:
        """The step for waves at the full velocity, from v / h and D / h^2."""
        peclet = crossing_rate / max(diffusion_rate, 1e-9 * crossing_rate)
        limit = np.interp(math.log(peclet), *self._limits)
        return _SAFETY * float(limit) / (crossing_rate + self._weight * diffusion_rate)

    def _rates(self, peclets: Array, with_ends: bool) -> Array:
        """The eigenvalues for v = 1 and D = 1 / Peclet: of the Fourier modes, and of the column's two ends."""
        own = np.eye(self.element.degree + 1)
        shifts = np.exp(1j * np.linspace(0, np.pi, 17))
        operators = [self._operators(own / shift, own, own * shift) for shift in shifts]
        first, last = np.vsplit(np.eye(2 * len(own)), 2)
        for dirichlet in (False, True) if with_ends else ():
            pair = self._operators(None, first, last, dirichlet), self._operators(first, last, None)
            operators.append(np.concatenate(pair, axis=1))
        return np.hstack([np.linalg.eigvals(by_v + by_d / peclets[:, None, None]) for by_v, by_d in operators])

    def _operators(self, left: Array | None, own: Array, right: Array | None, dirichlet: bool = False) -> Array:
        """One element's w_t by advection and by dispersion, as the kernel forms it. None is an end of the column."""
        nothing, differences = 0 * own[0], own[1:] - own[0]
        if left is None:
            upwind, (start_value, gradient) = nothing, dirichlet * self._one_sided @ np.vstack([differences, -own[0]])
        else:
            upwind, (start_value, gradient) = left[-1], self._face(left, own)
        end_value, end_gradient = (nothing, nothing) if right is None else self._face(own, right)
        if right is not None:
            end_value = end_value - (own[-1] - right[0])
        carried = np.vstack([differences, nothing, nothing, upwind - own[0], differences[-1]])
        spread = np.vstack([differences, start_value, end_value, -gradient, -end_gradient])
        return np.array([(self.advection + self.faces) @ carried, (self.diffusion + self.faces) @ spread])

    def _face(self, left: Array, right: Array) -> Array:
        terms = np.vstack([right[1:] - right[0], left[-1] - right[0]])
        return self.even[0] @ (left[1:] - left[0]) + self.even[1] @ terms


@lru_cache(256)
def _recovered(degree: int, ratio: float) -> Array:
    """u and its gradient at a face, by u at the nodes before it and after it. The element after it has the width 1."""
    points, weights = legendre.leggauss(2 * degree + 2)
    x, moments = (points + 1) / 2, legendre.legvander(points, degree).T * weights
    length = 1 + 1 / ratio  # of both, which Legendre's interval spans
    of_both = [moments @ legendre.legvander(1 - 2 * (1 - y) / length, 2 * degree + 1) for y in ((x - 1) / ratio, x)]
    smooth = np.linalg.solve(np.vstack(of_both), np.kron(np.eye(2), moments @ reference_element(degree).basis(x)))
    face = 1 - 2 / length
    return np.array([legendre.legval(face, smooth), legendre.legval(face, legendre.legder(smooth)) * 2 / length])


def _longest_steps(rates: Array) -> Array:
    """For each row of eigenvalues, the longest step at which the Runge-Kutta scheme lets no mode grow."""
    stable, unstable = np.zeros(len(rates)), 20 / np.abs(rates).max(axis=1)
    for _ in range(12):
        step = (stable + unstable) / 2
        five = (1 + step[:, None] * rates / 6) ** 5  # five Euler stages
        growth = (1 + 9 * five) / 25 + 3 / 5 * five * (3 + 2 * five) / 5
        grows = np.abs(growth).max(axis=1) > 1 + 1e-9
        stable, unstable = np.where(grows, stable, step), np.where(grows, step, unstable)
    return stable


build_stencil = cache(Stencil)


class Operator(NamedTuple):
    """Blocks widen from level to level, and all from the last level on have its width."""

    degree: tuple[int, ...]  # as long as the degree, which makes that a constant for the compiler
    matrix: Array  # (level and component and node, term)
    left: Array | None  # None in local DG, for which the compiler then leaves those terms out
    right: Array
    inlet: Array
    wider_left: Array  # where the level changes: in place of `left`
    wider_right: Array  # and in addition to `right`
    diffusion: Array  # (level, component): D / h
    velocity: float


@inline_kernel
def _left_side(s: Operator, left: Array | None, u: Array, i: int, block: int) -> tuple[Any, Any, Any]:
    """What a block gives to the faces on its right: the traces of u, and its parts of the face's u and gradient."""
    start, degree = block * (len(s.degree) + 1) * LANES, len(s.degree)
    traces = load(u, i, start + degree * LANES)
    if left is None:
        return traces, spread(0.0), spread(0.0)
    own = differences(u, i, start, s.degree)
    return traces, dot(left, 0, own), dot(left, 1, own)


@inline_kernel
def _special_side(s: Operator, weights: Array, u: Array, i: int, block: int, trace: float) -> tuple[Any, Any, Any]:
    """A left side with this trace, which adds these weights to those of the block's first element."""
    start = block * (len(s.degree) + 1) * LANES
    terms = differences(u, i, start, s.degree) + (trace - load(u, i, start),)
    return spread(trace), spread(lane(dot(weights, 0, terms), 0)), spread(lane(dot(weights, 1, terms), 0))


@inline_kernel
def _face(s: Operator, u: Array, coupled: Array, i: int, block: int, previous: Any, own: Any) -> tuple[Any, Any, Any]:
    """At a block's left faces: the face's u less the right trace, the same less the left trace, and the flux."""
    start, dispersive = block * (len(s.degree) + 1) * LANES, load(coupled, i, block * LANES)
    upwind = from_left(previous[0], own[0])
    jump = upwind - load(u, i, start)
    terms = differences(u, i, start, s.degree) + (jump,)
    above_right = from_left(previous[1], own[1]) + dot(s.right, 0, terms)
    gradient = from_left(previous[2], own[2]) + dot(s.right, 1, terms)
    flux = s.velocity * upwind - s.diffusion[min(block, len(s.diffusion) - 1), i] * dispersive * gradient
    return dispersive * above_right, dispersive * (above_right - jump), flux


@inline_kernel
def euler(s: Operator, u: Array, w: Array, coupled: Array, i: int, run: Any, inflow: float, dt: float) -> Any:
    """w += dt w_t. Gives the flux into the run, and u at its end."""
    first, last, nodes, widest = run[0], run[1], len(s.degree) + 1, len(s.diffusion) - 1
    side = _left_side(s, s.left, u, i, first)
    at_start, at_end, flux = _face(s, u, coupled, i, first, _special_side(s, s.inlet, u, i, first, inflow), side)
    entering = lane(flux, 0)
    for block in range(first, last):
        start, top = block * nodes * LANES, (min(block, widest) * len(u) + i) * nodes
        own = differences(u, i, start, s.degree)
        if block + 1 < last:
            if block < widest:
                trace, value, gradient = _special_side(s, s.wider_right, u, i, block + 1, lane(side[0], LANES - 1))
                side = trace, value + dot(s.wider_left, 0, own), gradient + dot(s.wider_left, 1, own)
            previous, side = side, _left_side(s, s.left, u, i, block + 1)
            next_start, next_end, next_flux = _face(s, u, coupled, i, block + 1, previous, side)
        else:
            next_start, next_end, next_flux = at_start, spread(0.0), s.velocity * from_left(side[0], side[0])
        level = s.velocity * load(u, i, start)
        terms = own + (at_start, from_right(at_end, next_end), flux - level, from_right(flux, next_flux) - level)
        for node in range(nodes):
            at = start + node * LANES
            store(w, i, at, load(w, i, at) + dt * dot(s.matrix, top + node, terms))
        at_start, at_end, flux = next_start, next_end, next_flux
    return entering, lane(side[0], LANES - 1)
