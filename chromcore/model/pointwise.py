"""What the methods need of an isotherm at one point, derived from its traced formula.

Each function builds a `Kernel`. All share one vector of parameters: the phase ratio F, each
component's typical concentration, and then the isotherm's own numbers.
"""

import math
from functools import lru_cache

from .formula.graph import ONE, ZERO, Node, at_least, derivative, in_order, leaves, lift, make, rewrite, where
from .formula.native import Kernel

Formula = tuple[Node, ...]  # q, in terms of the source's rows
Matrix = list[list[Node]]

FLOOR = 1e-30  # of a typical concentration. Below it q goes on straight, so that no slope is infinite.
CONVERGED = 3e-7  # the relative residual from which one more Newton step is exact to about 1e-13
F = make("parameter", data=0)


def _typical(m: int) -> list[Node]:
    return leaves("parameter", m, first=1)


def _at(nodes: list[Node], u: list[Node]) -> list[Node]:
    return rewrite(nodes, lambda node: u[node.data] if node.op == "source" else node)


def _local(formula: Formula, u: list[Node]) -> tuple[list[Node], list[Node], Matrix, Node]:
    """u raised to the floor; there q and dq/du; and whether no pole lies between zero and that point."""
    m = len(formula)
    floors = [FLOOR * typical for typical in _typical(m)]
    x = [at_least(value, floor) for value, floor in zip(u, floors)]
    columns = [_at(derivative(formula, variable), x) for variable in leaves("source", m)]
    denominators = [n.args[1] for n in in_order(formula, skip="where") if n.op == "div" and n.varies]
    before_poles = ONE
    for here, at_zero in zip(_at(denominators, x), _at(denominators, floors)):
        before_poles = before_poles & (here * where(at_zero < 0, -1, 1) > 0)
    return x, _at(list(formula), x), [list(row) for row in zip(*columns)], before_poles


def _capacity(slopes: Matrix) -> Matrix:
    """dw/du."""
    return [[F * slope + (i == j) for j, slope in enumerate(row)] for i, row in enumerate(slopes)]


def _solve(matrix: Matrix, right: Matrix) -> tuple[Matrix, Node]:
    """matrix^-1 right by Gauss-Jordan elimination, and the sign of the determinant."""
    rows, sign = [[*a, *b] for a, b in zip(matrix, right)], ONE
    for k in range(len(rows)):
        pivot = rows[k][k]
        sign = sign * where(pivot > 0, 1, -1)
        rows[k] = [entry / pivot for entry in rows[k]]
        rows = [r if r is rows[k] else [a - r[k] * b for a, b in zip(r, rows[k])] for r in rows]
    return [row[len(rows) :] for row in rows], sign


@lru_cache(256)
def slopes(formula: Formula) -> Kernel:
    """From u: q, and then dq/du row by row. A component below zero binds linearly and competes with none."""
    u = leaves("source", len(formula))
    x, q, jacobian, _ = _local(formula, u)
    q = [q[i] + jacobian[i][i] * (u[i] - x[i]) for i in range(len(u))]
    entries = [d if i == j else where(u[j] < 0, 0, d) for i, r in enumerate(jacobian) for j, d in enumerate(r)]
    return Kernel(q + entries)


def _bound(mean: Node, variance: Node, m: int) -> Node:
    """None of m numbers lies more than sqrt(m - 1) standard deviations above their mean."""
    return mean + make("sqrt", abs(variance) * (m - 1)) if m > 1 else mean


@lru_cache(256)
def speed(formula: Formula) -> Kernel:
    """From u: a bound on the eigenvalues of du/dw by its traces, exact up to two components. Fails where ill posed."""
    m = len(formula)
    _, q, jacobian, before_poles = _local(formula, leaves("source", m))
    inverse, sign = _solve(_capacity(jacobian), [[lift(i == j) for j in range(m)] for i in range(m)])
    mean = sum((inverse[i][i] for i in range(m)), ZERO) * (1 / m)
    centred = [[inverse[i][j] - mean * (i == j) for j in range(m)] for i in range(m)]
    variance = sum((centred[i][j] * centred[j][i] for i in range(m) for j in range(m)), ZERO) * (1 / m)
    bound = _bound(mean, variance, m)
    finite = abs(sum(q, bound)) < math.inf
    return Kernel([bound], ok=before_poles & (sign > 0) & (mean > 0) & finite)


@lru_cache(256)
def speed_and_slope(formula: Formula) -> Kernel:
    """From u, for one component: du/dw and its derivative by u."""
    u = leaves("source", 1)
    rate = 1 / _capacity(_local(formula, u)[2])[0][0]
    return Kernel([rate, *derivative([rate], u[0])])


@lru_cache(256)
def newton_inverse(formula: Formula) -> Kernel:
    """From w, and a guess in the target: u, by Newton's method.

    A step that passes a pole, leaves the range in which w rises, or does not lower the residual is halved.
    """
    m = len(formula)
    w, u, base, (best,) = (leaves("source", m), leaves("state", m), leaves("state", m, m), leaves("state", 1, 2 * m))
    x, q, jacobian, before_poles = _local(formula, u)
    residual = [w[i] - x[i] - F * q[i] for i in range(m)]
    below = [(u[i] < x[i]) & (residual[i] < 0) for i in range(m)]  # on the straight extension: one exact step
    capacity = [
        [entry if i == j else where(below[i] | below[j], 0, entry) for j, entry in enumerate(row)]
        for i, row in enumerate(_capacity(jacobian))
    ]
    step, sign = _solve(capacity, [[r] for r in residual])
    enough = CONVERGED**2
    if m == 1 and not any(node.op in ("where", "abs") for node in in_order(formula)):
        # Halley's step is of third order, and needs no more divisions.
        slope, enough = capacity[0][0], (100 * CONVERGED) ** 2
        bend = _at(derivative(derivative(formula, w[0]), w[0]), x)[0] * where(below[0], 0, 0.5 * F)
        divisor = slope * slope + bend * residual[0]
        step = [[make("div", residual[0] * slope, where(divisor > 0.5 * slope * slope, divisor, 0.5 * slope * slope))]]
    relative = [where(below[i], 0, residual[i] / (abs(w[i]) + 1e-3 * s)) for i, s in enumerate(_typical(m))]
    misfit = sum((r * r for r in relative), ZERO)
    accepted = before_poles & (sign > 0) & (misfit <= at_least(best, enough))
    following = [where(accepted, x[i] + step[i][0], (base[i] + x[i]) * 0.5) for i in range(m)]
    guess = [where(w[i] > 0, old, 0) for i, old in enumerate(leaves("target", m))]
    # A refusal raises the bar, so that a kink in q cannot stall the search.
    then = [*following, *(where(accepted, a, b) for a, b in zip(x, base)), where(accepted, misfit, 1.5 * best)]
    return Kernel(following, accepted & (misfit <= enough), [*guess, *[ZERO] * m, lift(math.inf)], then)


@lru_cache(256)
def linear_inverse(a: Formula) -> Kernel:
    """The same for q = a u."""
    return Kernel([w / (1 + F * slope) for w, slope in zip(leaves("source", len(a)), a)])


@lru_cache(256)
def langmuir_inverse(a: Formula, b: Formula) -> Kernel:
    """The same for Langmuir's isotherm, through its denominator p = 1 + sum(b u)."""
    w = leaves("source", len(a))
    loads = [affinity * at_least(value, 0) for affinity, value in zip(b, w)]
    if len(a) == 1:  # the root of a quadratic, in the form that does not cancel
        c = F * a[0] + 1 - loads[0]
        total = make("sqrt", c * c + 4 * loads[0]) + abs(c)
        return Kernel([make("div", where(c > 0, 2 * w[0], total), where(c > 0, total, 2 * b[0]))])
    # We need 1/p + sum(b w / (p + F a)) = 1. The left side's reciprocal rises, is concave and is nearly
    # straight, so Newton's method on that converges from any p >= 1, and fast.
    (p,) = leaves("state", 1)
    shares: list[Node] = []
    for k in range(0, len(a), 2):  # 1 / (p + F a), two for one division
        pair = [p + F * slope for slope in a[k : k + 2]]
        shares += [other / (pair[0] * pair[1]) for other in pair[::-1]] if len(pair) == 2 else [1 / pair[0]]
    first = sum((load * share for load, share in zip(loads, shares)), ZERO)
    second = sum((load * share * share for load, share in zip(loads, shares)), ZERO)
    following = at_least(p + make("div", (1 + p * first) * (1 + p * first - p), 1 + p * p * second), 1)
    u = [value * following * share * (1 - (following - p) * share) for value, share in zip(w, shares)]
    guess = sum((affinity * at_least(old, 0) for affinity, old in zip(b, leaves("target", len(a)))), ONE)
    return Kernel(u, abs(following - p) <= 10 * CONVERGED * p, [guess], [following])


@lru_cache(256)
def langmuir_speed(a: Formula, b: Formula) -> Kernel:
    """What `speed` gives for Langmuir's isotherm, in time linear in m: du/dw is a diagonal plus rank one."""
    m = len(a)
    loads = [affinity * at_least(value, 0) for affinity, value in zip(b, leaves("source", m))]
    p = sum(loads, ONE)
    shares = [1 / (p + F * slope) for slope in a]
    diagonal = [p * share for share in shares]
    pivot = 1 + p * sum((load * share for load, share in zip(loads, shares)), ZERO)
    rank_one = [F * slope * load * share * share * p / pivot for slope, load, share in zip(a, loads, shares)]
    trace = sum(rank_one, ZERO)
    mean = sum(diagonal, trace) * (1 / m)
    squares = sum(((d - mean) * (d - mean + 2 * r) for d, r in zip(diagonal, rank_one)), trace * trace)
    bound = _bound(mean, squares * (1 / m), m)
    return Kernel([bound], ok=bound < math.inf)
