"""Expressions as a graph in which equal subexpressions are one node, and their derivatives."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

_NODES: dict[tuple[Any, ...], "Node"] = {}
_SERIAL = itertools.count()


class Node:
    """The operation `op` on the nodes `args`; a leaf holds a number or a row in `data`."""

    __slots__ = ("op", "args", "data", "serial", "varies")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any) -> None:
        self.op, self.args, self.data, self.serial = op, args, data, next(_SERIAL)
        self.varies: bool = op in ("source", "target", "state") or any(arg.varies for arg in args)

    def __add__(self, other: Any) -> "Node":
        other = lift(other)
        return self if other is ZERO else other if self is ZERO else make("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return self if lift(other) is ZERO else make("sub", self, other)

    def __mul__(self, other: Any) -> "Node":
        other = lift(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return self if other is ONE else other if self is ONE else make("mul", self, other)

    def __truediv__(self, other: Any) -> "Node":
        # Division is the dear operation, and quotients often share their denominator.
        return self if lift(other) is ONE else self * make("div", ONE, other)

    def __rsub__(self, other: Any) -> "Node":
        return lift(other) - self

    def __rtruediv__(self, other: Any) -> "Node":
        return lift(other) / self

    def __neg__(self) -> "Node":
        return self * -1

    def __abs__(self) -> "Node":
        return make("abs", self)

    def __lt__(self, other: Any) -> "Node":
        return make("lt", self, other)

    def __le__(self, other: Any) -> "Node":
        return make("le", self, other)

    def __gt__(self, other: Any) -> "Node":
        return make("lt", other, self)

    def __and__(self, other: Any) -> "Node":
        return make("and", self, other)

    def __or__(self, other: Any) -> "Node":
        return make("or", self, other)

    __radd__, __rmul__ = __add__, __mul__


def make(op: str, *operands: Any, data: Any = None) -> Node:
    args = tuple(map(lift, operands))
    key = (op, repr(data), *args)
    return _NODES.get(key) or _NODES.setdefault(key, Node(op, args, data))


def lift(value: Any) -> Node:
    return value if isinstance(value, Node) else make("constant", data=float(value))


ZERO, ONE = lift(0), lift(1)


def leaves(op: str, count: int, first: int = 0) -> list[Node]:
    return [make(op, data=first + row) for row in range(count)]


def where(condition: Any, yes: Any, no: Any) -> Node:
    return lift(yes) if lift(yes) is lift(no) else make("where", condition, yes, no)


def at_least(value: Node, floor: Any) -> Node:
    return where(value < floor, floor, value)


def power(base: Node, exponent: Node) -> Node:
    if exponent.op != "constant" or abs(exponent.data) > 32 or 2 * exponent.data % 1:
        return make("pow", base, exponent)
    result = make("sqrt", base) if exponent.data % 1 else ONE
    for _ in range(int(abs(exponent.data))):
        result = result * base
    return result if exponent.data >= 0 else 1 / result


def in_order(roots: Iterable[Node], skip: str = "") -> list[Node]:
    """Every node that the roots depend on, operands first, without looking below the operation `skip`."""
    seen, waiting = set(), list(roots)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting.extend(node.args if node.op != skip else ())
    return sorted(seen, key=lambda node: node.serial)


def rewrite(roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
    """The roots with `rule` applied to every node, from the leaves up."""
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        new[node] = rule(make(node.op, *(new[arg] for arg in node.args), data=node.data))
    return [new[root] for root in roots]


def derivative(roots: Sequence[Node], variable: Node) -> list[Node]:
    """The exact derivative of each root, by the chain rule."""
    slopes = {variable: ONE}
    for node in in_order(roots):
        inner = [slopes.get(arg, ZERO) for arg in node.args]
        if node is not variable and any(slope is not ZERO for slope in inner):
            slopes[node] = _chain_rule(node, inner)
    return [slopes.get(root, ZERO) for root in roots]


def _chain_rule(node: Node, inner: list[Node]) -> Node:
    x, y, dx, dy = node.args[0], node.args[-1], inner[0], inner[-1]

    def steep(outer: Node) -> Node:
        # With b = 0, (b u) ** n has no slope, though the outer factor is infinite.
        return ZERO if dx is ZERO else where(make("eq", dx, 0), 0, outer * dx)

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
        "pow": lambda: steep(y * node / x) + node * make("log", x) * dy,
    }
    return rules[node.op]() if node.op in rules else ZERO  # comparisons are constant piecewise
