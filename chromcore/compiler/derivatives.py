"""Exact derivatives of a graph, by the chain rule in forward mode.

A formula's Jacobian as a diagonal plus a few products, so that work on it grows only linearly with its size.

Most formulas couple their m entries through a few shared sums. With r of those, the Jacobian is
diag(d) + left @ right, where `left` (m, r) holds the entries' slopes by the sums and `right` (r, m) the sums' slopes.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from .graph import ONE, ZERO, FormulaError, Node, leaves, make_node, states, substitute, topological_order, total, where

_PIECEWISE_CONSTANT = ("lt", "le", "eq", "ne", "and", "or")


def derivative(roots: Sequence[Node], variable: Node) -> list[Node]:
    """The derivative of each root by the variable, which is a leaf."""
    slopes = {variable: ONE}
    # A closed loop may have a state of the same name as the variable, which is then not the same thing.
    for node in topological_order(roots, stop=lambda node: not variable.inside <= node.inside):
        if not variable.inside <= node.inside:
            continue
        inner = [slopes.get(arg, ZERO) for arg in node.args]
        if node.op not in _PIECEWISE_CONSTANT and any(slope is not ZERO for slope in inner):
            slopes[node] = _chain_rule(node, inner)
    return [slopes.get(root, ZERO) for root in roots]


def _chain_rule(node: Node, inner: list[Node]) -> Node:
    x, y = node.args[0], node.args[-1]
    dx, dy = inner[0], inner[-1]

    def steep(outer: Node) -> Node:
        # With b = 0, (b u) ** n has no slope, though the outer factor is infinite.
        return ZERO if dx is ZERO else where(make_node("eq", dx, 0), 0, outer * dx)

    rules: dict[str, Callable[[], Node]] = {
        "add": lambda: dx + dy,
        "sub": lambda: dx - dy,
        "mul": lambda: dx * y + x * dy,
        "div": lambda: (dx - node * dy) / y,
        "where": lambda: where(x, inner[1], dy),
        "abs": lambda: where(x < 0, -dx, dx),
        "exp": lambda: node * dx,
        "log": lambda: dx / x,
        "tanh": lambda: (1 - node * node) * dx,
        "sqrt": lambda: steep(0.5 / node),
        "pow": lambda: steep(y * node / x) + node * make_node("log", x) * dy,
        "root": lambda: _implicit(node, dx),
    }
    if node.op not in rules:
        raise FormulaError(f"the operation {node.op!r} has no known derivative.")
    return rules[node.op]()


def _implicit(root: Node, change: Node) -> Node:
    """The implicit function theorem: where f(t) = 0, t moves by -df / f'(t)."""
    (unknown,) = states(root.data[0], 1)
    return substitute([-change / root.args[1]], {unknown: root})[0]


Matrix = list[list[Node]]


class Jacobian(NamedTuple):
    """diag(diagonal) + left @ right."""

    diagonal: list[Node]
    left: Matrix
    right: Matrix

    def entry(self, i: int, j: int) -> Node:
        coupling = total(weight * row[j] for weight, row in zip(self.left[i], self.right))
        return self.diagonal[i] + coupling if i == j else coupling

    def times(self, vector: Sequence[Node]) -> list[Node]:
        sums = [dot(row, vector) for row in self.right]
        return [d * x + dot(row, sums) for d, x, row in zip(self.diagonal, vector, self.left)]

    def substituted(self, values: dict[Node, Node]) -> "Jacobian":
        rows = [self.diagonal, *self.left, *self.right]
        new = iter(substitute([node for row in rows for node in row], values))
        diagonal, *rest = ([next(new) for _ in row] for row in rows)
        return Jacobian(diagonal, rest[: len(diagonal)], rest[len(diagonal) :])

    def inverse(self) -> tuple["Jacobian", Node]:
        """By Woodbury's identity, where that leaves a smaller system; and the sign of the determinant."""
        if len(self.right) >= (m := len(self.diagonal)) > 1:
            dense, sign = matrix_inverse([[self.entry(i, j) for j in range(m)] for i in range(m)])
            return Jacobian([ZERO] * m, dense, [[ONE if i == j else ZERO for j in range(m)] for i in range(m)]), sign
        reciprocals = [1 / d for d in self.diagonal]
        left = [[weight * scale for weight in row] for row, scale in zip(self.left, reciprocals)]
        core = _product(self.right, left)
        for k, row in enumerate(core):
            row[k] = row[k] + 1
        core_inverse, sign = matrix_inverse(core)
        for d in self.diagonal:
            sign = sign * where(d > 0, 1, -1)
        right = [[slope * scale for slope, scale in zip(row, reciprocals)] for row in self.right]
        negated = [[-entry for entry in row] for row in core_inverse]
        return Jacobian(reciprocals, _product(left, negated), right), sign

    def eigenvalue_moments(self, kept: Sequence[Node]) -> tuple[Node, Node]:
        """Mean and variance of a principal submatrix's eigenvalues, from traces. `kept` is 1 for its rows, or 0."""
        left = [[weight * entry for entry in row] for weight, row in zip(kept, self.left)]
        core, per_count = _product(self.right, left), 1 / total(kept)
        couplings = [dot(own, [row[i] for row in self.right]) for i, own in enumerate(left)]
        mean = (dot(kept, self.diagonal) + total(couplings)) * per_count
        squares = dot(kept, [(d - mean) * (d - mean + 2 * coupling) for d, coupling in zip(self.diagonal, couplings)])
        squares = squares + total(core[k][n] * core[n][k] for k in range(len(core)) for n in range(len(core)))
        return mean, squares * per_count


def dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    return total(a * b for a, b in zip(first, second))


def _product(first: Matrix, second: Matrix) -> Matrix:
    return [[dot(row, column) for column in zip(*second)] for row in first]


def matrix_inverse(matrix: Matrix) -> tuple[Matrix, Node]:
    """By Gauss-Jordan elimination; and the sign of the determinant."""
    size, sign = len(matrix), ONE
    rows = [row + [ONE if i == j else ZERO for j in range(size)] for i, row in enumerate(matrix)]
    for k in range(size):
        pivot = rows[k][k]
        sign = sign * where(pivot > 0, 1, -1)
        rows[k] = [entry / pivot for entry in rows[k]]
        for i in set(range(size)) - {k}:
            rows[i] = [entry - rows[i][k] * own for entry, own in zip(rows[i], rows[k])]
    return [row[size:] for row in rows], sign


@lru_cache(256)
def build_jacobian(formula: tuple[Node, ...]) -> Jacobian:
    """The slopes of each entry of the formula by each row of the source."""
    variables = leaves("source", len(formula))
    # A variable whose own entry is constant may act on every term, without making each term a shared sum.
    sums = _shared_sums(formula, {x for x, entry in zip(variables, formula) if entry.varies})
    found = _split(formula, variables, sums)
    return found if len(found.right) <= len(formula) else _split(formula, variables, [])


def _shared_sums(formula: tuple[Node, ...], variables: set[Node]) -> list[Node]:
    """The last nodes that depend on several variables and serve several entries."""
    nodes = topological_order(formula)
    depends: dict[Node, set[Node]] = {}
    for node in nodes:
        depends[node] = ({node} & variables).union(*(depends[arg] for arg in node.args))
    serves: dict[Node, set[int]] = {node: set() for node in nodes}
    for i, entry in enumerate(formula):
        serves[entry].add(i)
    for node in reversed(nodes):
        for arg in node.args:
            serves[arg] |= serves[node]

    def shared(node: Node) -> bool:
        return len(depends[node]) > 1 and len(serves[node]) > 1 and not node.inside

    return [node for node in topological_order(formula, stop=shared) if shared(node)]


def _split(formula: tuple[Node, ...], variables: list[Node], sums: list[Node]) -> Jacobian:
    """Differentiate with the sums held fixed, and then by each sum. A variable in another's entry counts as a sum."""
    stand_ins = [make_node("source", data=-1 - k) for k in range(len(sums))]
    uncoupled = substitute(formula, dict(zip(sums, stand_ins)))
    columns = [derivative(uncoupled, stand_in) for stand_in in stand_ins]
    right = [list(row) for row in zip(*(derivative(sums, x) for x in variables))]
    diagonal = []
    for j, variable in enumerate(variables):
        column = derivative(uncoupled, variable)
        diagonal.append(column[j])
        column[j] = ZERO
        if any(slope is not ZERO for slope in column):
            columns.append(column)
            right.append([ONE if x is variable else ZERO for x in variables])
    left = [[column[i] for column in columns] for i in range(len(formula))]
    return Jacobian(diagonal, left, right).substituted(dict(zip(stand_ins, sums)))
