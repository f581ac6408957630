"""exp, log, powers and tanh from plain arithmetic, good to a few rounding errors.

The C library takes one number at a time, which would cost far more than the rest of a time step.
"""

import math

from .graph import Node, lift, make, where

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
        return lift(coefficients[0])
    # Even and odd powers apart (Estrin's scheme), so that the products do not wait for each other.
    return polynomial(x * x, coefficients[::2]) + x * polynomial(x * x, coefficients[1::2])


def _exp(x: Node) -> Node:
    k = make("round", x * (1 / math.log(2)))
    rest = polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, [1 / math.factorial(n) for n in range(14)])
    return where(x < -708, 0, where(x > 709, math.inf, rest * make("two_to_the", k)))


def _log(x: Node) -> Node:
    k = make("exponent", x * math.sqrt(2))
    mantissa = x * make("two_to_the", -k)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * polynomial(s * s, [2 / (2 * n + 1) for n in range(11)])
    usual = k * _LN2_HIGH + (series + k * _LN2_LOW)
    return where(x < 0, math.nan, where(x < 1e-307, -math.inf, where(x < 1e307, usual, x * math.inf)))


def _power(x: Node, y: Node) -> Node:
    def whole(value: Node) -> Node:
        return make("eq", make("round", value), value)

    sign = where(x < 0, where(whole(y * 0.5), 1, where(whole(y), -1, math.nan)), 1)
    return where(make("eq", y, 0), 1, sign * _exp(y * _log(abs(x))))


def _tanh(x: Node) -> Node:
    near_zero = x * polynomial(x * x, [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835])
    return where(abs(x) < 0.04, near_zero, 1 - 2 / (_exp(2 * x) + 1))
