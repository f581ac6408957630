"""The explicit DG methods' discretisation in space, and its stable time step.

Dispersion needs u and its gradient at each face between two elements. Local DG takes u from the element before
the face, and the gradient from the element after it. The recovery method (van Leer and Nomura, 2005) takes both
from the one smooth polynomial that has the same moments as the two elements. At degree 4, that allows steps four
times as long.

`Stencil` computes the coefficients with NumPy, and `euler_step` applies them in compiled code. There, a row of u
or w holds one component, ordered as (block, node, lane). A block is eight neighbouring elements of one width,
with one element in each lane of a SIMD vector.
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

#: The elements' Peclet numbers v h / D at which the stable time step is tabulated.
_PECLETS = np.logspace(-2, 5, 29)
#: The fraction of the stability limit that is used. The limit holds for a linear problem, and waves change speed.
_SAFETY = 0.85


class Stencil:
    """The coefficients of the DG operator for elements of width 1.

    They act on differences of u, so that a flat state changes by exactly 0. An element's "nodal differences" are
    u at its nodes less u at its first node. Its "trace" is its value at a face. The "jump" at a face is the left
    element's trace less the right element's.
    """

    def __init__(self, degree: int, recovers: bool) -> None:
        element = self.element = reference_element(degree)
        nodes, self.recovers = degree + 1, recovers
        self._one_sided = np.array([np.eye(nodes)[-1], np.append(element.slope[0, 1:], -element.lift_left[0])])
        self.even_weights = self.face_weights(1)
        #: A Dirichlet inlet has no element on its left, so it is one-sided. These are added to the right weights.
        self.inlet = self._one_sided - self.even_weights[1]

        # The columns of these three matrices give w_t from three groups of terms. First come the nodal differences.
        # Then comes u at the left and at the right face, less the element's own trace there. Last comes the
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
        """Return the weights that give u and its gradient at a face whose right element is `ratio` times as wide.

        The first array acts on the left element's nodal differences. The second acts on the right element's, and
        on the jump. In each, row 0 gives u at the face less the right trace, and row 1 gives the gradient.
        """
        degree = self.element.degree
        if not self.recovers:
            return np.zeros((2, degree)), self._one_sided
        left, right = np.hsplit(_recovery_weights(degree, round(ratio, 12)), 2)
        by_jump = left.sum(axis=1)
        return left[:, 1:] - np.outer(by_jump, np.eye(degree)[-1]), np.column_stack([right[:, 1:], by_jump])

    def stable_step(self, crossing_rate: float, diffusion_rate: float) -> float:
        """Return the stable step for a wave at the full velocity, from the rates v / h and D / h^2."""
        peclet = crossing_rate / max(diffusion_rate, 1e-9 * crossing_rate)
        limit = np.interp(math.log(peclet), *self._limits)
        return _SAFETY * float(limit) / (crossing_rate + self._weight * diffusion_rate)

    def _rates(self, peclets: Array, with_ends: bool) -> Array:
        """Return the operator's eigenvalues for v = 1 and D = 1 / Peclet, with a row for each Peclet number.

        They are those of the Fourier modes and, if `with_ends`, those of the column's two ends.
        """
        own = np.eye(self.element.degree + 1)
        shifts = np.exp(1j * np.linspace(0, np.pi, 17))
        operators = [self._operators(own / shift, own, own * shift) for shift in shifts]
        first, last = np.vsplit(np.eye(2 * len(own)), 2)
        for dirichlet in (False, True) if with_ends else ():
            pair = self._operators(None, first, last, dirichlet), self._operators(first, last, None)
            operators.append(np.concatenate(pair, axis=1))
        return np.hstack([np.linalg.eigvals(by_v + by_d / peclets[:, None, None]) for by_v, by_d in operators])

    def _operators(self, left: Array | None, own: Array, right: Array | None, dirichlet: bool = False) -> Array:
        """Return the matrices of one element's w_t by advection and by dispersion, formed as the kernel forms them.

        The arguments hold u in the element and in its two neighbours. None stands for an end of the column.
        """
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
        """Return u at the face between two equal elements, less the right trace, and the gradient there."""
        terms = np.vstack([right[1:] - right[0], left[-1] - right[0]])
        return self.even_weights[0] @ (left[1:] - left[0]) + self.even_weights[1] @ terms


@lru_cache(256)
def _recovery_weights(degree: int, ratio: float) -> Array:
    """Return the weights that give u and its gradient at a face from u at the nodes before and after it.

    The element after the face has the width 1, and the one before it the width 1 / ratio.
    """
    points, weights = legendre.leggauss(2 * degree + 2)
    x, moments = (points + 1) / 2, legendre.legvander(points, degree).T * weights
    length = 1 + 1 / ratio  # of both, which Legendre's interval spans
    joint_moments = [
        moments @ legendre.legvander(1 - 2 * (1 - y) / length, 2 * degree + 1) for y in ((x - 1) / ratio, x)
    ]
    smooth = np.linalg.solve(np.vstack(joint_moments), np.kron(np.eye(2), moments @ reference_element(degree).basis(x)))
    face = 1 - 2 / length
    return np.array([legendre.legval(face, smooth), legendre.legval(face, legendre.legder(smooth)) * 2 / length])


def _longest_steps(rates: Array) -> Array:
    """Find by bisection the longest step at which the Runge-Kutta method lets no mode grow.

    `rates` has a row of eigenvalues for each case.
    """
    stable, unstable = np.zeros(len(rates)), 20 / np.abs(rates).max(axis=1)
    for _ in range(12):
        step = (stable + unstable) / 2
        five = (1 + step[:, None] * rates / 6) ** 5  # five Euler stages
        growth = (1 + 9 * five) / 25 + 3 / 5 * five * (3 + 2 * five) / 5
        grows = np.abs(growth).max(axis=1) > 1 + 1e-9
        stable, unstable = np.where(grows, stable, step), np.where(grows, step, unstable)
    return stable


#: Gives the `Stencil` of a degree and a form, which is computed only once.
build_stencil = cache(Stencil)


class Operator(NamedTuple):
    """The coefficients for one mesh, as the kernel takes them.

    Blocks of one width form a "level". Each of the first few blocks is a level of its own, and all later blocks
    share the last level.
    """

    degree: tuple[int, ...]  # as long as the degree, which makes that a constant for the compiler
    matrix: Array  # gives w_t; it has a row for each (level, component, node), and a column for each term
    left: Array | None  # the weights of the element left of a face; None in local DG, which needs none
    right: Array  # the weights of the element right of a face
    inlet: Array  # added to `right` at the first face
    wider_left: Array  # takes the place of `left` where the width changes
    wider_right: Array  # added to `right` where the width changes
    diffusion: Array  # (level, component): D / h
    velocity: float


@inline_kernel
def _left_side(operator: Operator, left: Array | None, u: Array, i: int, block: int) -> tuple[Any, Any, Any]:
    """Return what a block contributes to the faces on its elements' right.

    These are its traces of u, its part of u at those faces, and its part of the gradient there.
    """
    start, degree = block * (len(operator.degree) + 1) * LANES, len(operator.degree)
    traces = load(u, i, start + degree * LANES)
    if left is None:
        return traces, spread(0.0), spread(0.0)
    own = differences(u, i, start, operator.degree)
    return traces, dot(left, 0, own), dot(left, 1, own)


@inline_kernel
def _special_side(
    operator: Operator, weights: Array, u: Array, i: int, block: int, trace: float
) -> tuple[Any, Any, Any]:
    """Return a stand-in for the left side of a block's first face, at the inlet or where the width changes.

    It has the given trace, and adds `weights` to those of the block's first element.
    """
    start = block * (len(operator.degree) + 1) * LANES
    terms = differences(u, i, start, operator.degree) + (trace - load(u, i, start),)
    return spread(trace), spread(lane(dot(weights, 0, terms), 0)), spread(lane(dot(weights, 1, terms), 0))


@inline_kernel
def _face(
    operator: Operator, u: Array, coupled: Array, i: int, block: int, previous: Any, own: Any
) -> tuple[Any, Any, Any]:
    """Evaluate the faces on the left of a block's elements, from the left sides of the `previous` block and its
    `own`.

    Return u at the faces less the right traces, u at the faces less the left traces, and the numerical flux.
    """
    start, dispersive = block * (len(operator.degree) + 1) * LANES, load(coupled, i, block * LANES)
    upwind = from_left(previous[0], own[0])
    jump = upwind - load(u, i, start)
    terms = differences(u, i, start, operator.degree) + (jump,)
    above_right = from_left(previous[1], own[1]) + dot(operator.right, 0, terms)
    gradient = from_left(previous[2], own[2]) + dot(operator.right, 1, terms)
    flux = (
        operator.velocity * upwind
        - operator.diffusion[min(block, len(operator.diffusion) - 1), i] * dispersive * gradient
    )
    return dispersive * above_right, dispersive * (above_right - jump), flux


@inline_kernel
def euler_step(
    operator: Operator, u: Array, w: Array, coupled: Array, i: int, run: Any, inflow: float, dt: float
) -> Any:
    """Add dt times w_t to component i, in the blocks from `run[0]` up to `run[1]`.

    `inflow` is u just upstream of those blocks. Return the flux into them, and u at their downstream end.
    """
    first, last, nodes, widest = run[0], run[1], len(operator.degree) + 1, len(operator.diffusion) - 1
    side = _left_side(operator, operator.left, u, i, first)
    at_start, at_end, flux = _face(
        operator, u, coupled, i, first, _special_side(operator, operator.inlet, u, i, first, inflow), side
    )
    entering = lane(flux, 0)
    for block in range(first, last):
        start, top = block * nodes * LANES, (min(block, widest) * len(u) + i) * nodes
        own = differences(u, i, start, operator.degree)
        if block + 1 < last:
            if block < widest:
                trace, value, gradient = _special_side(
                    operator, operator.wider_right, u, i, block + 1, lane(side[0], LANES - 1)
                )
                side = trace, value + dot(operator.wider_left, 0, own), gradient + dot(operator.wider_left, 1, own)
            previous, side = side, _left_side(operator, operator.left, u, i, block + 1)
            next_start, next_end, next_flux = _face(operator, u, coupled, i, block + 1, previous, side)
        else:
            next_start, next_end, next_flux = at_start, spread(0.0), operator.velocity * from_left(side[0], side[0])
        level = operator.velocity * load(u, i, start)
        terms = own + (at_start, from_right(at_end, next_end), flux - level, from_right(flux, next_flux) - level)
        for node in range(nodes):
            at = start + node * LANES
            store(w, i, at, load(w, i, at) + dt * dot(operator.matrix, top + node, terms))
        at_start, at_end, flux = next_start, next_end, next_flux
    return entering, lane(side[0], LANES - 1)
