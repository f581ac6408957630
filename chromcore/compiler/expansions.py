"""Rewrites the operations that a processor cannot do on whole vectors: exp, log, powers, tanh and roots.

The C library takes one number at a time, which would cost far more than the rest of a time step. So the functions
become plain arithmetic, good to a few rounding errors. A root becomes a loop of Newton's method.
"""

import math

from .derivatives import derivative
from .graph import Node, as_node, loop, make_node, states, substitute, where

#: ln 2 is split into two parts, so that the product of the first with an exponent has no rounding error.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10


def expand(node: Node) -> Node:
    """Rewrite a node that is exp, log, tanh or a power as plain arithmetic. This is a rule for `rewrite`."""
    if node.op == "pow":
        return _power(*node.args)
    rule = {"exp": _exp, "log": _log, "tanh": _tanh}.get(node.op)
    return rule(node.args[0]) if rule else node


def polynomial(x: Node, coefficients: list[float]) -> Node:
    """Return the polynomial in x with these coefficients, of which the constant term is first."""
    if len(coefficients) == 1:
        return as_node(coefficients[0])
    # Even and odd powers apart (Estrin's scheme), so that the products do not wait for each other.
    return polynomial(x * x, coefficients[::2]) + x * polynomial(x * x, coefficients[1::2])


def _exp(x: Node) -> Node:
    """Return exp(x) as 2^k exp(x - k ln 2), where the second factor is near 1 and has a short Taylor series."""
    k = make_node("round", x * (1 / math.log(2)))
    reduced = polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, [1 / math.factorial(n) for n in range(14)])
    return where(x < -708, 0, where(x > 709, math.inf, reduced * make_node("two_to_the", k)))


def _log(x: Node) -> Node:
    """Return log(x) as k ln 2 plus the logarithm of a mantissa near 1, which has a short series."""
    k = make_node("exponent", x * math.sqrt(2))
    mantissa = x * make_node("two_to_the", -k)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * polynomial(s * s, [2 / (2 * n + 1) for n in range(11)])
    usual = k * _LN2_HIGH + (series + k * _LN2_LOW)
    return where(x < 0, math.nan, where(x < 1e-307, -math.inf, where(x < 1e307, usual, x * math.inf)))


def _power(x: Node, y: Node) -> Node:
    """Return x ** y as exp(y log |x|), with NumPy's sign for a negative x."""

    def whole(value: Node) -> Node:
        return make_node("eq", make_node("round", value), value)

    sign = where(x < 0, where(whole(y * 0.5), 1, where(whole(y), -1, math.nan)), 1)
    return where(make_node("eq", y, 0), 1, sign * _exp(y * _log(abs(x))))


def _tanh(x: Node) -> Node:
    """Return tanh(x) from exp. Near zero that would cancel, so a series is used there."""
    near_zero = x * polynomial(x * x, [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835])
    return where(abs(x) < 0.04, near_zero, 1 - 2 / (_exp(2 * x) + 1))


#: Newton's method doubles its digits, so after a relative step this small its next value is exact to rounding.
_CONVERGED = 1e-8
#: If this many plain Newton steps have not converged, the safeguarded method takes over.
UNDAMPED_ITERATIONS = 5


def make_root_node(name: str, function: Node, low: Node, high: Node, start: Node | None) -> Node:
    """Return a node for the zero of `function` between two bounds. It is NaN if the sign does not change there.

    The function's unknown is the one node in `states(name, 1)`.
    """
    (slope,) = derivative([function], states(name, 1)[0])  # now, before any root within it has become a loop
    return make_node("root", function, slope, low, high, *([] if start is None else [start]), data=(name,))


def expand_root(node: Node) -> Node:
    """Rewrite a root as a loop that always converges. This is a rule for `rewrite`.

    Each iteration takes Newton's step if that stays within the bracket and is shorter than the last. Otherwise it
    bisects the bracket.
    """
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
    """Rewrite a root that has a start as a few plain Newton steps. This is a rule for `rewrite`.

    The steps end once they are below the relative size `within`. If that does not happen soon, the result is NaN.
    """
    if node.op != "root" or len(node.args) < 5:
        return node
    name, (value, slope, low, high, start) = node.data[0], node.args
    t, count = states(name, 2)
    step = make_node("div", value, slope)
    found = (abs(step) <= within * abs(t)) & (abs(slope) < math.inf)
    answer = where(found & _between(t, low, high), t - step, math.nan)
    return loop(name, [start, 1], [t - step, count + 1], found | (count > UNDAMPED_ITERATIONS), [answer])[0]


def _between(x: Node, a: Node, b: Node) -> Node:
    """Return whether x lies strictly between a and b, in either order."""
    return ((a < x) & (x < b)) | ((b < x) & (x < a))
