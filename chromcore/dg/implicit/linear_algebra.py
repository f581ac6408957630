"""The two linear solvers of the implicit engine.

The first is LU factorisation of small dense matrices, eight at a time, with one in each SIMD lane. A matrix takes
`size` rows of an array from row `top` on, with entry j at column 8 j. A vector is one such row. The rows may go on past
the matrix, with right sides that are already known when it is factored.

The second is the block Thomas algorithm, as a Riccati sweep, for u and the dispersive flux at each face. `links[e]`
gives the two outputs of element e (u at its end, and the flux at its start) in terms of its two inputs (u upstream, and
the flux downstream). `sweep[e]` holds the m x m matrices that are named beside `MATRICES`.
"""

from typing import Any

from ...base.checks import Array
from ...compiler.jit import inline_kernel
from ...compiler.native import LANES
from ...compiler.simd import load, spread, store


@inline_kernel
def _subtract(a: Array, row: int, start: int, other: int, multiple: Any, next_multiple: Any) -> None:
    """Subtract multiples of the row `other` and of the next from a row. Taking two at once spares a store."""
    for at in range(start, a.shape[1], LANES):
        store(a, row, at, load(a, row, at) - multiple * load(a, other, at) - next_multiple * load(a, other + 1, at))


@inline_kernel
def lu_factor(a: Array, top: int, size: int) -> None:
    """Factor in place, and replace the right sides by their solutions.

    The diagonal is left holding the reciprocals of the pivots. The mass term dominates it, so no pivoting is needed.
    """
    zero, sides = spread(0.0), LANES * size
    for i in range(size):
        row = top + i
        for k in range(0, i, 2):
            at, after, second = LANES * k, LANES * (k + 1), zero
            first = load(a, row, at) * load(a, top + k, at)
            store(a, row, at, first)
            if k + 1 < i:
                second = (load(a, row, after) - first * load(a, top + k, after)) * load(a, top + k + 1, after)
                store(a, row, after, second)
                after += LANES
            _subtract(a, row, after, top + k, first, second)
        store(a, row, LANES * i, 1.0 / load(a, row, LANES * i))
    for i in range(size - 1, -1, -1):
        row = top + i
        for k in range(size - 2, i - 1, -2):
            _subtract(a, row, sides, top + k, load(a, row, LANES * k) if k > i else zero, load(a, row, LANES * (k + 1)))
        for at in range(sides, a.shape[1], LANES):
            store(a, row, at, load(a, row, at) * load(a, row, LANES * i))


@inline_kernel
def lu_solve(a: Array, top: int, size: int, x: Array, row: int) -> None:
    """Overwrite the vector in that row of x with the solution."""
    for i in range(1, size):
        remainder = load(x, row, LANES * i)
        for at in range(0, LANES * i, LANES):
            remainder = remainder - load(a, top + i, at) * load(x, row, at)
        store(x, row, LANES * i, remainder)
    for i in range(size - 1, -1, -1):
        remainder = load(x, row, LANES * i)
        for at in range(LANES * (size - 1), LANES * i, -LANES):
            remainder = remainder - load(a, top + i, at) * load(x, row, at)
        store(x, row, LANES * i, remainder * load(a, top + i, LANES * i))


MATRICES = 7
_TO_END, _END_BY_FLUX, _END_BY_UPSTREAM, _FLUX_BY_END, _FLUX_BY_FLUX, _RICCATI, _SPARE = range(MATRICES)


@inline_kernel
def factor_sweep(links: Array, sweep: Array, m: int) -> None:
    """Eliminate from the outlet backwards, so that the flux at each face is a Riccati matrix times u plus an offset."""
    for e in range(len(sweep) - 2, -1, -1):
        link, own, riccati = links[e], sweep[e], sweep[e + 1, _RICCATI]
        to_end = own[_TO_END]
        for i in range(m):
            for j in range(m):
                feedback, flux_by_end = 0.0, 0.0
                for k in range(m):
                    feedback += link[i, m + k] * riccati[k, j]
                    flux_by_end += link[m + i, m + k] * riccati[k, j]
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
                own[_RICCATI, i, j] = total


@inline_kernel
def _invert(a: Array, m: int) -> None:
    """Invert an m x m matrix in place, by Gauss-Jordan elimination."""
    for k in range(m):
        per_pivot, a[k, k] = 1 / a[k, k], 1.0
        for j in range(m):
            a[k, j] *= per_pivot
        for i in range(m):
            if i != k:
                multiple, a[i, k] = a[i, k], 0.0
                for j in range(m):
                    a[i, j] -= multiple * a[k, j]


@inline_kernel
def solve_sweep(sweep: Array, faces: Array, m: int) -> None:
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
                flux += sweep[e, _RICCATI, i, k] * faces[k, e]
            faces[i, e + 1], faces[m + i, e] = following, flux
