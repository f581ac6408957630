"""exp, log, powers and tanh from plain arithmetic, good to a few rounding errors.

The C library takes one number at a time, which would cost far more than the rest of a time step.

The zero of a function between two bounds, as a loop: Newton's method, safeguarded by bisection.
"""

import math

from .derivatives import derivative
from .graph import Node, as_node, loop, make_node, states, substitute, where

_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10  # ln 2 less the above


def expand(node: Node) -> Node:
    """A rule for `rewrite` that leaves only what the processor does on whole vectors."""
    if node.op == "pow":
        return _power(*node.args)
    rule = {"exp": _exp, "log": _log, "tanh": _tanh}.get(node.op)
    return rule(node.args[0]) if rule else node


def polynomial(x: Node, coefficients: list[float]) -> Node:
    if len(coefficients) == 1:
        return as_node(coefficients[0])
    # Even and odd powers apart (Estrin's scheme), so that the products do not wait for each other.
    return polynomial(x * x, coefficients[::2]) + x * polynomial(x * x, coefficients[1::2])


def _exp(x: Node) -> Node:
    k = make_node("round", x * (1 / math.log(2)))
    rest = polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, [1 / math.factorial(n) for n in range(14)])
    return where(x < -708, 0, where(x > 709, math.inf, rest * make_node("two_to_the", k)))


def _log(x: Node) -> Node:
    k = make_node("exponent", x * math.sqrt(2))
    mantissa = x * make_node("two_to_the", -k)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * polynomial(s * s, [2 / (2 * n + 1) for n in range(11)])
    usual = k * _LN2_HIGH + (series + k * _LN2_LOW)
    return where(x < 0, math.nan, where(x < 1e-307, -math.inf, where(x < 1e307, usual, x * math.inf)))


def _power(x: Node, y: Node) -> Node:
    def whole(value: Node) -> Node:
        return make_node("eq", make_node("round", value), value)

    sign = where(x < 0, where(whole(y * 0.5), 1, where(whole(y), -1, math.nan)), 1)
    return where(make_node("eq", y, 0), 1, sign * _exp(y * _log(abs(x))))


def _tanh(x: Node) -> Node:
    near_zero = x * polynomial(x * x, [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835])
    return where(abs(x) < 0.04, near_zero, 1 - 2 / (_exp(2 * x) + 1))


_CONVERGED = 1e-8  # the relative step from which Newton's next value is exact to rounding
UNDAMPED_ITERATIONS = 5  # after which the safeguarded method takes over


def make_root_node(name: str, function: Node, low: Node, high: Node, start: Node | None) -> Node:
    """`function` is in terms of `states(name, 1)`. The result is NaN where its sign does not change."""
    (slope,) = derivative([function], states(name, 1)[0])  # now, before any root within it has become a loop
    return make_node("root", function, slope, low, high, *([] if start is None else [start]), data=(name,))


def expand_root(node: Node) -> Node:
    """A rule for `rewrite`: a Newton step if it stays in the bracket and contracts, and otherwise bisection."""
    if node.op != "root":
        return node
    name, (value, slope, low, high, *start) = node.data[0], node.args
    t, below, above, last_step = states(name, 4)  # the function is negative at `below`
    at_low, at_high = (substitute([value], {t: bound})[0] for bound in (low, high))
    # A bound may be a singular point, at which the function is NaN: the other bound then tells the direction.
    rising = (at_low < 0) | (at_high > 0)
    falling = (at_low > 0) | (at_high < 0)
    unbracketed = rising & falling

    secant = low + (high - low) * (at_low / (at_low - at_high))
    first = start[0] if start else secant
    first = where(_between(first, low, high) | make_node("eq", at_low, 0), first, (low + high) * 0.5)
    first = where(make_node("eq", at_low, 0), low, where(make_node("eq", at_high, 0), high, first))

    step = where(make_node("eq", value, 0), 0, -value / slope)
    new_below, new_above = where(value < 0, t, below), where(value < 0, above, t)
    # An absolute tolerance, since in a bracket round 0 the zero may be the difference of large terms.
    atol = where(low * high < 0, 1e-15 * where(abs(low) < abs(high), abs(low), abs(high)), 0)
    underflows = (abs(value) < 1e-300) & (abs(step) < 1e-290)
    found = underflows | ((abs(step) <= _CONVERGED * abs(t) + atol) & (abs(slope) < math.inf))
    collapsed = abs(new_above - new_below) <= 1e-15 * abs(t) + atol
    newton = t + (1 - 1e-12) * step  # so that rounding cannot carry it past a zero right beside the bound
    accepted = _between(newton, new_below, new_above) & (abs(step) <= 0.7 * abs(last_step))
    following = where(accepted, newton, (new_below + new_above) * 0.5)
    done = found | collapsed | unbracketed | make_node("ne", value, value)

    # The search also closes in on a pole, where the function is large, or on a singular bound, where the step is.
    failed = unbracketed | (abs(value) > abs(at_low) + abs(at_high))
    closed_on_zero = collapsed & (abs(step) <= 1e-6 * abs(high - low))
    answer = where(failed, math.nan, where(found, t + step, where(closed_on_zero, t, math.nan)))
    begin = [first, where(rising, low, high), where(rising, high, low), math.inf + 0 * low]
    then = [where(done, t, following), new_below, new_above, following - t]
    return loop(name, begin, then, done, [answer])[0]


def expand_root_undamped(node: Node, within: Node) -> Node:
    """A rule for `rewrite`: full Newton steps from the start, down to the relative step `within`; or soon NaN."""
    if node.op != "root" or len(node.args) < 5:
        return node
    name, (value, slope, low, high, start) = node.data[0], node.args
    t, count = states(name, 2)
    step = make_node("div", value, slope)
    found = (abs(step) <= within * abs(t)) & (abs(slope) < math.inf)
    answer = where(found & _between(t, low, high), t - step, math.nan)
    return loop(name, [start, 1], [t - step, count + 1], found | (count > UNDAMPED_ITERATIONS), [answer])[0]


def _between(x: Node, a: Node, b: Node) -> Node:
    return ((a < x) & (x < b)) | ((b < x) & (x < a))
