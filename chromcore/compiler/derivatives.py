"""Exact derivatives of a formula, and its Jacobian in a form that is cheap to invert.

Most formulas couple their m entries through a few shared sums. Langmuir's, for example, has one: the sum of b u.
With r such sums, the Jacobian is diag(d) + left @ right. `left` has the shape (m, r) and holds the slopes of the
entries against the sums. `right` has the shape (r, m) and holds the slopes of the sums against the variables. In
that form, the work grows only in proportion to m.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from .graph import ONE, ZERO, FormulaError, Node, leaves, make_node, states, substitute, topological_order, total, where

#: Comparisons and logical operations, whose derivative is zero.
_PIECEWISE_CONSTANT = ("lt", "le", "eq", "ne", "and", "or")


def derivative(roots: Sequence[Node], variable: Node) -> list[Node]:
    """Differentiate each root by the variable, which must be a leaf. This is the chain rule in forward mode."""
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
    """Return the derivative of one node, from the derivatives `inner` of its operands."""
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
        "root": lambda: _implicit_derivative(node, dx),
    }
    if node.op not in rules:
        raise FormulaError(f"the operation {node.op!r} has no known derivative.")
    return rules[node.op]()


def _implicit_derivative(root: Node, change: Node) -> Node:
    """Differentiate the zero t of a function f. By the implicit function theorem, t moves by -change / f'(t)."""
    (unknown,) = states(root.data[0], 1)
    return substitute([-change / root.args[1]], {unknown: root})[0]


Matrix = list[list[Node]]


class Jacobian(NamedTuple):
    """A matrix in the form diag(diagonal) + left @ right."""

    diagonal: list[Node]
    left: Matrix
    right: Matrix

    def entry(self, i: int, j: int) -> Node:
        """Return the entry in row i and column j."""
        coupling = total(weight * row[j] for weight, row in zip(self.left[i], self.right))
        return self.diagonal[i] + coupling if i == j else coupling

    def times(self, vector: Sequence[Node]) -> list[Node]:
        """Return the product of the matrix and a vector."""
        sums = [dot(row, vector) for row in self.right]
        return [d * x + dot(row, sums) for d, x, row in zip(self.diagonal, vector, self.left)]

    def substituted(self, values: dict[Node, Node]) -> "Jacobian":
        """Return the same matrix with some nodes replaced."""
        rows = [self.diagonal, *self.left, *self.right]
        new = iter(substitute([node for row in rows for node in row], values))
        diagonal, *factors = ([next(new) for _ in row] for row in rows)
        return Jacobian(diagonal, factors[: len(diagonal)], factors[len(diagonal) :])

    def inverse(self) -> tuple["Jacobian", Node]:
        """Return the inverse, and the sign of the determinant.

        Woodbury's identity reduces the work to inverting an r by r matrix. If r is not below m, the full matrix
        is inverted.
        """
        if len(self.right) >= (m := len(self.diagonal)) > 1:
            dense, sign = matrix_inverse([[self.entry(i, j) for j in range(m)] for i in range(m)])
            return Jacobian([ZERO] * m, dense, [[ONE if i == j else ZERO for j in range(m)] for i in range(m)]), sign
        reciprocals = [1 / d for d in self.diagonal]
        left = [[weight * scale for weight in row] for row, scale in zip(self.left, reciprocals)]
        core = _matrix_product(self.right, left)
        for k, row in enumerate(core):
            row[k] = row[k] + 1
        core_inverse, sign = matrix_inverse(core)
        for d in self.diagonal:
            sign = sign * where(d > 0, 1, -1)
        right = [[slope * scale for slope, scale in zip(row, reciprocals)] for row in self.right]
        negated = [[-entry for entry in row] for row in core_inverse]
        return Jacobian(reciprocals, _matrix_product(left, negated), right), sign

    def eigenvalue_moments(self, kept: Sequence[Node]) -> tuple[Node, Node]:
        """Return the mean and the variance of the eigenvalues of a submatrix, from its traces.

        `kept` is 1 for the rows and columns of the submatrix, and 0 for the others.
        """
        left = [[weight * entry for entry in row] for weight, row in zip(kept, self.left)]
        core, per_count = _matrix_product(self.right, left), 1 / total(kept)
        couplings = [dot(own, [row[i] for row in self.right]) for i, own in enumerate(left)]
        mean = (dot(kept, self.diagonal) + total(couplings)) * per_count
        squares = dot(kept, [(d - mean) * (d - mean + 2 * coupling) for d, coupling in zip(self.diagonal, couplings)])
        squares = squares + total(core[k][n] * core[n][k] for k in range(len(core)) for n in range(len(core)))
        return mean, squares * per_count


def dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    """Return the scalar product of two vectors of nodes."""
    return total(a * b for a, b in zip(first, second))


def _matrix_product(first: Matrix, second: Matrix) -> Matrix:
    """Return the product of two matrices of nodes."""
    return [[dot(row, column) for column in zip(*second)] for row in first]


def matrix_inverse(matrix: Matrix) -> tuple[Matrix, Node]:
    """Invert a matrix by Gauss-Jordan elimination. Also return the sign of its determinant."""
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
    """Return the slopes of each entry of the formula against each row of the source."""
    variables = leaves("source", len(formula))
    # A variable whose own entry is constant may act on every term, without making each term a shared sum.
    sums = _shared_sums(formula, {x for x, entry in zip(variables, formula) if entry.varies})
    found = _split_jacobian(formula, variables, sums)
    return found if len(found.right) <= len(formula) else _split_jacobian(formula, variables, [])


def _shared_sums(formula: tuple[Node, ...], variables: set[Node]) -> list[Node]:
    """Find the last nodes that depend on several variables and are used by several entries of the formula."""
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


def _split_jacobian(formula: tuple[Node, ...], variables: list[Node], sums: list[Node]) -> Jacobian:
    """Differentiate with the sums held fixed, which gives the diagonal, and then by each sum, which gives `left`.

    A variable that occurs in another variable's entry counts as one more sum.
    """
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
