"""Writes a graph as LLVM assembly: one function that goes over the points, several vectors at a time.

The vectors go side by side, so that one's division need not wait for its last. Each line that holds a # is
written once for each of them.
"""

import struct
from collections.abc import Sequence

from .graph import FormulaError, Node, in_order, make

LANES = 8
MAX_ROUNDS = 300

_REAL, _WHOLE, _TRUTH = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_ARITHMETIC = ("add", "sub", "mul", "div")
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "round": "rint"}
_FUNCTION = """
define i64 @kernel(ptr %source, ptr %target, ptr %parameters, i64 %start, i64 %stop, i64 %row) {{
entry:
  %final = sub i64 %stop, 1
  %last = and i64 %final, -8
  {once}
  br label %points
points:
  %wanted = phi i64 [%start, %entry], [%following, %{last_block}]
  %earlier = phi i64 [%stop, %entry], [%failure{width}, %{last_block}]
  %offset# = mul i64 8, #
  %wanted# = add i64 %wanted, %offset#
  %point# = call i64 @llvm.smin.i64(i64 %wanted#, i64 %last)
  %room# = sub i64 %stop, %point#
  %count# = call i64 @llvm.smin.i64(i64 %room#, i64 8)
  %wide_spare# = shl i64 255, %count#
  %spare# = trunc i64 %wide_spare# to i8
  {body}
  %failure0 = add i64 %earlier, 0
  {failures}
  %following = add i64 %wanted, {stride}
  %more = icmp slt i64 %following, %stop
  br i1 %more, label %points, label %end
end:
  %failed = icmp slt i64 %failure{width}, %stop
  %answer = select i1 %failed, i64 %failure{width}, i64 -1
  ret i64 %answer
}}
declare i64 @llvm.cttz.i64(i64, i1)
declare i64 @llvm.smin.i64(i64, i64)
""" + "".join(f"declare {_REAL} @llvm.{name}.v8f64({_REAL})\n" for name in _INTRINSICS.values())


def assembly(outputs: Sequence[Node], ok: Node, width: int) -> str:
    """The function stores the outputs, and returns the first point at which `ok` does not hold, or -1."""
    writer, names = _Writer(width), dict[Node, str]()
    writer.define([*outputs, ok], names, frozenset())
    for row, node in enumerate(outputs):
        writer.body += _address(f"%out{row}_#", "target", row)
        writer.body.append(f"store {_REAL} {names[node]}, ptr %out{row}_#.at, align 8")
    failures = [
        f"%ok# = bitcast {_TRUTH} {names[ok]}.true to i8",
        "%bad# = xor i8 %ok#, -1",
        "%wide_bad# = zext i8 %bad# to i64",
        "%lane# = call i64 @llvm.cttz.i64(i64 %wide_bad#, i1 0)",
        "%place# = add i64 %point#, %lane#",
        "%all_ok# = icmp eq i8 %bad#, 0",
        "%at# = select i1 %all_ok#, i64 %stop, i64 %place#",
        *(f"%failure{k + 1} = call i64 @llvm.smin.i64(i64 %failure{k}, i64 %at{k})" for k in range(width)),
    ]
    parts = {"once": writer.once, "body": writer.body, "failures": failures}
    joined = {name: "\n  ".join(lines) for name, lines in parts.items()}
    text = _FUNCTION.format(**joined, width=width, stride=width * LANES, last_block=writer.block)
    copies = (line.replace("#", str(k)) for line in text.splitlines() for k in range(width if "#" in line else 1))
    return "\n".join(copies)


class _Writer:
    """Defines each node as a number, `name`, and as a truth, `name.true`. LLVM drops the one that is not used."""

    def __init__(self, width: int) -> None:
        self.width, self.block = width, "points"
        self.once: list[str] = []  # what is the same at every point
        self.body: list[str] = []
        self._results: dict[str, list[str]] = {}  # by the loop's name

    def define(self, roots: Sequence[Node], names: dict[Node, str], open_loops: frozenset[str]) -> None:
        """Write what the roots need and `names` lacks, as far as it has a value within the open loops."""
        for node in in_order(roots, stop=names.__contains__):
            if node in names or not node.inside <= open_loops:
                continue
            name = f"%n{len(self.once) + len(self.body)}" + ("_#" if node.varies else "")
            if node.op == "loop":
                self._results[name] = self._loop(node, names, open_loops)
            elif node.op == "result":
                name = self._results[names[node.args[0]]][node.data]
            else:
                lines = self.body if node.varies else self.once
                lines += _instructions(node, name, [names[arg] for arg in node.args])
            names[node] = name

    def _loop(self, node: Node, outer: dict[Node, str], open_loops: frozenset[str]) -> list[str]:
        loop, count = node.data
        first, then = node.args[:count], node.args[count : 2 * count]
        done, *results = node.args[2 * count :]
        label, before = f"loop{len(self.body)}", self.block
        self.body += [f"br label %{label}", f"{label}:"]
        self.block, top = label, len(self.body)
        self.body += [""] * (count + 1)  # room for the states, whose next values have no names yet
        names = {known: name for known, name in outer.items() if loop not in known.inside}
        for k in range(count):
            names[make("state", data=(loop, k))] = f"%{label}.state{k}_#"
            self.body.append(_truth(f"%{label}.state{k}_#"))
        self.define([*then, done, *results], names, open_loops | {loop})
        for k in range(count):
            sources = f"[{outer[first[k]]}, %{before}], [{names[then[k]]}, %{self.block}]"
            self.body[top + k] = f"%{label}.state{k}_# = phi {_REAL} {sources}"
        self.body[top + count] = f"%{label}.round = phi i64 [1, %{before}], [%{label}.next, %{self.block}]"
        self.body += [
            f"%{label}.bits# = bitcast {_TRUTH} {names[done]}.true to i8",
            f"%{label}.done# = or i8 %{label}.bits#, %spare#",  # lanes past the last point hold anything
            f"%{label}.all0 = add i8 -1, 0",
            *(f"%{label}.all{k + 1} = and i8 %{label}.all{k}, %{label}.done{k}" for k in range(self.width)),
            f"%{label}.finished = icmp eq i8 %{label}.all{self.width}, -1",
            f"%{label}.tired = icmp uge i64 %{label}.round, {MAX_ROUNDS}",
            f"%{label}.leave = or i1 %{label}.finished, %{label}.tired",
            f"%{label}.next = add i64 %{label}.round, 1",
            f"br i1 %{label}.leave, label %{label}.end, label %{label}",
            f"{label}.end:",
        ]
        self.block = f"{label}.end"
        return [names[result] for result in results]


def _address(name: str, array: str, row: int) -> list[str]:
    return [
        f"{name}.row = mul i64 %row, {row}",
        f"{name}.index = add i64 {name}.row, %point#",
        f"{name}.at = getelementptr double, ptr %{array}, i64 {name}.index",
    ]


def _all(kind: str, value: object) -> str:
    return "<" + ", ".join([f"{kind} {value}"] * LANES) + ">"


def _truth(name: str) -> str:
    return f"{name}.true = fcmp une {_REAL} {name}, zeroinitializer"


def _instructions(node: Node, n: str, x: list[str]) -> list[str]:
    """Defines `n` from the operands `x`."""
    op, lines = node.op, []
    as_number = f"{n} = uitofp {_TRUTH} {n}.true to {_REAL}"
    if op in _COMPARISONS:
        return [f"{n}.true = fcmp {_COMPARISONS[op]} {_REAL} {x[0]}, {x[1]}", as_number]
    if op in ("and", "or"):
        return [f"{n}.true = {op} {_TRUTH} {x[0]}.true, {x[1]}.true", as_number]
    if op in _ARITHMETIC:
        value = f"f{op} contract {_REAL} {x[0]}, {x[1]}"
    elif op == "constant":
        value = f"bitcast {_REAL} {_all('double', '0x' + struct.pack('>d', node.data).hex())} to {_REAL}"
    elif op == "parameter":
        lines = [
            f"{n}.at = getelementptr double, ptr %parameters, i64 {node.data}",
            f"{n}.one = load <1 x double>, ptr {n}.at, align 8",
        ]
        value = f"shufflevector <1 x double> {n}.one, <1 x double> poison, <{LANES} x i32> zeroinitializer"
    elif op in ("source", "target"):
        lines, value = _address(n, op, node.data), f"load {_REAL}, ptr {n}.at, align 8"
    elif op == "where":
        value = f"select {_TRUTH} {x[0]}.true, {_REAL} {x[1]}, {_REAL} {x[2]}"
    elif op in _INTRINSICS:
        value = f"call {_REAL} @llvm.{_INTRINSICS[op]}.v8f64({_REAL} {x[0]})"
    elif op == "two_to_the":  # adding 2**52 leaves a whole number in the low bits; 1023 is the exponent's bias
        lines = [
            f"{n}.biased = fadd {_REAL} {x[0]}, {_all('double', f'{2**52 + 1023}.0')}",
            f"{n}.low = bitcast {_REAL} {n}.biased to {_WHOLE}",
            f"{n}.high = shl {_WHOLE} {n}.low, {_all('i64', 52)}",
        ]
        value = f"bitcast {_WHOLE} {n}.high to {_REAL}"
    elif op == "exponent":
        lines = [
            f"{n}.bits = bitcast {_REAL} {x[0]} to {_WHOLE}",
            f"{n}.low = lshr {_WHOLE} {n}.bits, {_all('i64', 52)}",
            f"{n}.biased = uitofp {_WHOLE} {n}.low to {_REAL}",
        ]
        value = f"fsub {_REAL} {n}.biased, {_all('double', '1023.0')}"
    else:
        raise FormulaError(f"the operation {op!r} has no machine code.")
    return [*lines, f"{n} = {value}", _truth(n)]
