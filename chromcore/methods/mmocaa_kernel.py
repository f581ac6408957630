"""MMOCAA's compiled time steps."""

from typing import Any, NamedTuple

from ..model.arguments import Array
from ..model.equilibrium import Kernels
from .compiled import apply, helper, kernel

ADJUSTMENTS = ("none", "switch", "blend")
_NONE, _SWITCH = 0, 1


class Scheme(NamedTuple):
    centres: Any  # (plain, ahead, behind; node)
    stencils: Array  # (the same; node; three nodes and the feed)
    weights: Array  # of the trapezoidal rule
    diffusion: Array  # D dt / dx^2
    overlap: float  # the mass matrix's off-diagonal entry
    travel: float  # v dt
    pinned: bool  # u = feed at the first node
    lagged: bool
    adjust: int
    slopes: int  # the address of the kernel for q and dq/du
    typical: Array


class State(NamedTuple):
    u: Array
    w: Array
    right: Array  # u at the foot + F q(u): what w would be without dispersion
    slopes: Array
    feet: Array  # one component's plain and perturbed values
    blocks: Array  # (node, m, m + 1): the eliminated upper block, and the correction to u
    row: Array  # (m, 2 m + 1): one node's diagonal block, upper block and residual
    owed: Array  # initial + in - out
    through: Array  # the sum of u over the steps


@helper
def _foot(s: Scheme, u: Array, i: int, which: int, j: int, feed: float) -> float:
    k, weights = s.centres[which, j], s.stencils
    inside = weights[which, j, 0] * u[i, k - 1] + weights[which, j, 1] * u[i, k]
    return inside + weights[which, j, 2] * u[i, k + 1] + weights[which, j, 3] * feed


@helper
def _advect(s: Scheme, state: State, i: int, feed: float) -> None:
    """Follow the characteristics back, and adjust their feet towards the mass that is owed."""
    u, w, feet, n = state.u, state.w, state.feet, len(s.weights)
    state.owed[i] += s.travel * (feed - u[i, n - 1])
    mass, size, share = 0.0, 0.0, 0.0
    for j in range(n):
        state.through[i, j] += u[i, j]
        feet[0, j] = _foot(s, u, i, 0, j, feed)
        state.right[i, j] = feet[0, j] + w[i, j] - u[i, j]
        mass += s.weights[j] * state.right[i, j]
        size += s.weights[j] * abs(feet[0, j])
    if s.adjust == _NONE:
        return
    deficit, offered = state.owed[i] - mass, 0.0
    for j in range(n):
        ahead, behind = _foot(s, u, i, 1, j, feed), _foot(s, u, i, 2, j, feed)
        feet[1, j] = (max(ahead, behind) if deficit > 0 else min(ahead, behind)) - feet[0, j]
        offered += s.weights[j] * feet[1, j]
    if s.adjust == _SWITCH:
        share = 1.0
    elif abs(offered) > 1e-14 * size:  # otherwise the deficit waits for a later step
        share = deficit / offered
    for j in range(n):
        state.right[i, j] += share * feet[1, j]


@helper
def _residual(s: Scheme, state: State, i: int, j: int) -> float:
    """Of M (w - right) = D dt u_xx at node j. A mirrored neighbour at the ends means no dispersive flux."""
    u, w, right, last = state.u, state.w, state.right, len(s.weights) - 1
    a, b = (j - 1 if j > 0 else 1), (j + 1 if j < last else last - 1)
    stored = (1 - 2 * s.overlap) * (w[i, j] - right[i, j])
    stored += s.overlap * (w[i, a] - right[i, a] + w[i, b] - right[i, b])
    return s.diffusion[i] * (u[i, a] - 2 * u[i, j] + u[i, b]) - stored


@helper
def _entry(s: Scheme, state: State, phase_ratio: float, i: int, k: int, j: int, own: bool) -> float:
    """How equation i depends on u_k at node j, which is its own node or a neighbour."""
    m = len(state.u)
    capacity = (i == k) + phase_ratio * state.slopes[m + i * m + k, j]
    if own:
        return (1 - 2 * s.overlap) * capacity + 2 * (i == k) * s.diffusion[i]
    return s.overlap * capacity - (i == k) * s.diffusion[i]


@helper
def _correct(s: Scheme, state: State, phase_ratio: float) -> None:
    """Newton's correction to u, left in blocks[:, :, m], by block-tridiagonal elimination."""
    blocks, row, m, last = state.blocks, state.row, len(state.u), len(s.weights) - 1
    first, upper, correction = int(s.pinned), 0.0, 0.0
    for j in range(first, last + 1):
        to_left, to_right = (j > first) * (1 + (j == last)), (j < last) * (1 + (j == 0))
        before, after = max(j - 1, 0), min(j + 1, last)
        if m == 1:  # the same in scalars, which stay in registers
            lower = to_left * _entry(s, state, phase_ratio, 0, 0, before, False)
            scale = 1 / (_entry(s, state, phase_ratio, 0, 0, j, True) - lower * upper)
            upper = scale * (to_right * _entry(s, state, phase_ratio, 0, 0, after, False))
            correction = scale * (_residual(s, state, 0, j) - lower * correction)
            blocks[j, 0, 0], blocks[j, 0, 1] = upper, correction
            continue
        for i in range(m):
            row[i, 2 * m] = _residual(s, state, i, j)
            for k in range(m):
                row[i, k] = _entry(s, state, phase_ratio, i, k, j, True)
                row[i, m + k] = to_right * _entry(s, state, phase_ratio, i, k, after, False)
            for k in range(m):
                lower = to_left * _entry(s, state, phase_ratio, i, k, before, False)
                row[i, 2 * m] -= lower * blocks[before, k, m]
                for c in range(m):
                    row[i, c] -= lower * blocks[before, k, c]
        for k in range(m):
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
        if m == 1:
            correction = blocks[j, 0, 1] = blocks[j, 0, 1] - blocks[j, 0, 0] * correction
            continue
        for i in range(m):
            for k in range(m):
                blocks[j, i, m] -= blocks[j, i, k] * blocks[j + 1, k, m]


@helper
def _disperse(s: Scheme, state: State, isotherm: Kernels) -> int:
    """Solve for the new level. Newton's method moves w, which works at infinite slopes too."""
    u, w, slopes, parameters = state.u, state.w, state.slopes, isotherm.parameters
    m, n, phase_ratio, worst = len(u), len(s.weights), parameters[0], 0
    for iteration in range(200 + n):
        apply(s.slopes, u, slopes, parameters, 0, n)
        _correct(s, state, phase_ratio)
        if s.lagged:
            for i in range(m):
                for j in range(n):
                    u[i, j] += state.blocks[j, i, m]
            apply(s.slopes, u, slopes, parameters, 0, n)
            for i in range(m):
                for j in range(n):
                    w[i, j] = u[i, j] + phase_ratio * slopes[i, j]
            return -1
        damping, worst = (1.0 if iteration < 20 or iteration % 2 else 0.5), -1  # halving breaks cycles
        for i in range(m):
            for j in range(n):
                change = state.blocks[j, i, m]
                for k in range(m):
                    change += phase_ratio * slopes[m + i * m + k, j] * state.blocks[j, k, m]
                w[i, j] += damping * change
                if not abs(change) <= 1e-8 * (abs(w[i, j]) + s.typical[i]):
                    worst = j
        failed = apply(isotherm.inverse, w, u, parameters, 0, n)
        if failed >= 0 or (worst < 0 and damping == 1):
            return failed
    return max(worst, 0)


@kernel
def advance(s: Scheme, state: State, isotherm: Kernels, feed: Array, feed_w: Array, outlet: Array) -> tuple[int, int]:
    """One step for each row of `feed`. Gives the steps taken, and the node that failed or -1."""
    u, m, n = state.u, len(state.u), len(s.weights)
    for step in range(len(feed)):
        for i in range(m):
            _advect(s, state, i, feed[step, i])
            if s.pinned:
                u[i, 0], state.w[i, 0] = feed[step, i], feed_w[step, i]
        failed = _disperse(s, state, isotherm)
        if failed < 0:
            failed = apply(isotherm.speed, u, state.feet, isotherm.parameters, 0, n)
        if failed >= 0:
            return step, failed
        for i in range(m):
            outlet[step, i] = u[i, n - 1]
            if s.pinned:  # what the first half cell lacks came in by dispersion
                state.owed[i] -= s.weights[0] * _residual(s, state, i, 0)
    return len(feed), -1
