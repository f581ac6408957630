"""Mathematical expressions as a graph of nodes.

Arithmetic on nodes computes nothing, but builds new nodes. Equal subexpressions are always the same node, so each
is computed only once in the end.

There are five kinds of leaf. A `constant` is a number. A `parameter` is an entry of the array of parameters. A
`source` is a row of the compiled function's input, and a `target` is a row of its output as that was before the
call. A `state` is a variable of a loop.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

#: Every node that exists, by its operation and operands.
_NODES: WeakValueDictionary[tuple[Any, ...], "Node"] = WeakValueDictionary()
_MAKING = threading.RLock()  # two threads must not each make their own copy of a node
_SERIAL = itertools.count()


class FormulaError(ValueError):
    """A formula that cannot be compiled. The message says what to write instead."""


class Node:
    """The operation `op` on the nodes `args`. A leaf has no `args`, and holds its number or its row in `data`.

    The operators drop terms that are zero and factors that are one, which keeps derivatives short.
    """

    __slots__ = ("op", "args", "data", "serial", "varies", "inside", "__weakref__")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any) -> None:
        self.op, self.args, self.data, self.serial = op, args, data, next(_SERIAL)
        #: Whether its value differs from one grid point to the next.
        self.varies: bool = op in ("source", "target", "state") or any(arg.varies for arg in args)
        #: The names of the loops whose states it depends on. Outside those loops it has no value.
        self.inside: frozenset[str] = frozenset().union(*(arg.inside for arg in args))
        if op == "state":
            self.inside = frozenset([data[0]])
        elif op in ("loop", "root"):
            self.inside -= {data[0]}

    def __add__(self, other: Any) -> "Node":
        other = as_node(other)
        if other is ZERO:
            return self
        return other if self is ZERO else make_node("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return self if as_node(other) is ZERO else make_node("sub", self, other)

    def __mul__(self, other: Any) -> "Node":
        other = as_node(other)
        if self is ZERO or other is ZERO:
            return ZERO
        if other is ONE:
            return self
        return other if self is ONE else make_node("mul", self, other)

    def __truediv__(self, other: Any) -> "Node":
        # Division is the costly operation, and quotients often share their denominator.
        return self if as_node(other) is ONE else self * make_node("div", ONE, other)

    def __rsub__(self, other: Any) -> "Node":
        return as_node(other) - self

    def __rtruediv__(self, other: Any) -> "Node":
        return as_node(other) / self

    def __neg__(self) -> "Node":
        return self * -1

    def __abs__(self) -> "Node":
        return make_node("abs", self)

    def __lt__(self, other: Any) -> "Node":
        return make_node("lt", self, other)

    def __le__(self, other: Any) -> "Node":
        return make_node("le", self, other)

    def __gt__(self, other: Any) -> "Node":
        return make_node("lt", other, self)

    def __and__(self, other: Any) -> "Node":
        return make_node("and", self, other)

    def __or__(self, other: Any) -> "Node":
        return make_node("or", self, other)

    __radd__, __rmul__ = __add__, __mul__


def make_node(op: str, *operands: Any, data: Any = None) -> Node:
    """Return the node for this operation on these operands, reusing an equal one if it exists."""
    args = tuple(map(as_node, operands))
    key = (op, repr(data), *args)
    with _MAKING:
        return _NODES.get(key) or _NODES.setdefault(key, Node(op, args, data))


def as_node(value: Any) -> Node:
    """Return the value itself if it is a node, and otherwise a constant."""
    return value if isinstance(value, Node) else make_node("constant", data=float(value))


ZERO, ONE = as_node(0), as_node(1)


def leaves(op: str, count: int, first: int = 0) -> list[Node]:
    """Return `count` leaves of the kind `op`, for the rows from `first` on."""
    return [make_node(op, data=first + row) for row in range(count)]


def where(condition: Any, yes: Any, no: Any) -> Node:
    """Return a node that is `yes` where the condition holds, and `no` elsewhere."""
    return as_node(yes) if as_node(yes) is as_node(no) else make_node("where", condition, yes, no)


def at_least(value: Node, least: Any) -> Node:
    """Return the larger of the two values. NaN stays NaN."""
    return where(value < least, least, value)


def power(base: Node, exponent: Node) -> Node:
    """Return base ** exponent. A small whole or half exponent becomes multiplications and a square root."""
    if exponent.op != "constant" or abs(exponent.data) > 32 or 2 * exponent.data % 1:
        return make_node("pow", base, exponent)
    result = make_node("sqrt", base) if exponent.data % 1 else ONE
    for _ in range(int(abs(exponent.data))):
        result = result * base
    return result if exponent.data >= 0 else 1 / result


def total(terms: Iterable[Node]) -> Node:
    """Return the sum of the nodes."""
    return sum(terms, ZERO)


def states(name: str, count: int) -> list[Node]:
    """Return the variables that the loop of this name carries from one iteration to the next."""
    return [make_node("state", data=(name, k)) for k in range(count)]


def loop(name: str, first: Sequence[Any], then: Sequence[Node], done: Node, results: Sequence[Node]) -> list[Node]:
    """Build a loop, and return the values that `results` have in its last iteration.

    State k starts as `first[k]`, and becomes `then[k]` in each iteration, until `done` holds. Several grid points
    go through the loop together, so a point that is done must stay done. A loop that is never done gives up after
    a fixed number of iterations.
    """
    whole = make_node("loop", *first, *then, done, *results, data=(name, len(first)))
    return [make_node("result", whole, data=k) for k in range(len(results))]


def topological_order(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda node: False) -> list[Node]:
    """List every node that the roots depend on, each after its operands. Do not look below nodes where `stop` holds."""
    seen, waiting = set(), list(roots)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting.extend(() if stop(node) else node.args)
    return sorted(seen, key=lambda node: node.serial)


def rewrite(roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
    """Return the roots with `rule` applied to every node, from the leaves up."""
    new: dict[Node, Node] = {}
    for node in topological_order(roots):
        new[node] = rule(make_node(node.op, *(new[arg] for arg in node.args), data=node.data))
    return [new[root] for root in roots]


def substitute(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """Return the roots with each node in `values` replaced by its value there."""
    # A state is replaced only where it is open: an inner loop may have one of the same name.
    only_states = all(node.op == "state" for node in values)

    def settled(node: Node) -> bool:
        return node in values or (only_states and not any(key.inside <= node.inside for key in values))

    new = dict(values)
    for node in topological_order(roots, stop=settled):
        if node not in new:
            new[node] = node if settled(node) else make_node(node.op, *(new[arg] for arg in node.args), data=node.data)
    return [new[root] for root in roots]
