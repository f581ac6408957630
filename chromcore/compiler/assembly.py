"""Writes a graph as LLVM assembly: one function that evaluates the formula at many points, a vector at a time.

Several vectors are worked on side by side, so that the processor need not wait for one division before it starts
the next. In the templates, a line that holds a # is written once for each of those vectors. WIDTH stands for the
number of points in one vector.
"""

import struct
from collections.abc import Sequence

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import get_host_cpu_features

from .graph import FormulaError, Node, make_node, topological_order

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
#: How many numbers fit in one of the processor's vector registers. LLVM could split longer vectors, but slowly.
WIDTH = 8 if "+avx512f" in _FEATURES else 4


def target_machine(optimisation: int) -> llvm.TargetMachine:
    """Describe the processor for which code is made. It is this one, unless numba's settings name another."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=config.CPU_NAME or llvm.get_host_cpu_name(), features=_FEATURES, opt=optimisation, jit=True
    )


#: A loop gives up after this many iterations, so that a formula can never hang.
MAX_ITERATIONS = 300

_REAL, _INTEGER, _MASK = (f"<{WIDTH} x {kind}>" for kind in ("double", "i64", "i1"))
_ARITHMETIC = ("add", "sub", "mul", "div")
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "round": "rint"}
#: The frame of every compiled formula: a loop over the points.
_FUNCTION = """
define i64 @kernel(ptr %source, ptr %target, ptr %parameters, i64 %start, i64 %stop, i64 %row) {{
entry:
  %final = sub i64 %stop, 1
  %last = and i64 %final, -WIDTH
  {once}
  br label %points
points:
  %wanted = phi i64 [%start, %entry], [%following, %next]
  %earlier = phi i64 [%stop, %entry], [%failure, %next]
  %following = add i64 %wanted, {stride}
  %offset# = mul i64 WIDTH, #
  %wanted# = add i64 %wanted, %offset#
  %point# = call i64 @llvm.smin.i64(i64 %wanted#, i64 %last)
  %room# = sub i64 %stop, %point#
  %count# = call i64 @llvm.smin.i64(i64 %room#, i64 WIDTH)
  %wide_spare# = shl i64 255, %count#
  %spare# = trunc i64 %wide_spare# to iWIDTH
  {body}
  %bad_to0 = add i64 0, 0
  {failures}
  %fine = icmp eq i64 %bad_to{copies}, 0
  br i1 %fine, label %store, label %trouble
trouble:
  {trouble}
store:
  %kept = phi i64 [%earlier, %{last_block}]{failed_here}
  {stores}
  br label %next
next:
  %failure = phi i64 [%kept, %store]{retried}
  %more = icmp slt i64 %following, %stop
  br i1 %more, label %points, label %end
end:
  %failed = icmp slt i64 %failure, %stop
  %answer = select i1 %failed, i64 %failure, i64 -1
  ret i64 %answer
}}
declare i64 @llvm.cttz.i64(i64, i1)
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.umin.i64(i64, i64)
""" + "".join(f"declare {_REAL} @llvm.{name}.v{WIDTH}f64({_REAL})\n" for name in _INTRINSICS.values())
#: What the function does at a point that failed: note the first such point.
_REPORT = """
  %lane = call i64 @llvm.cttz.i64(i64 %bad_to{copies}, i1 0)
  %place = add i64 %wanted, %lane
  %first = call i64 @llvm.umin.i64(i64 %earlier, i64 %place)
  br label %store
"""
#: What it does instead if it has a fallback: call that for the same points.
_RETRY = """
  %until = call i64 @llvm.smin.i64(i64 %following, i64 %stop)
  %other = inttoptr i64 {fallback} to ptr
  %place = call i64 %other(ptr %source, ptr %target, ptr %parameters, i64 %wanted, i64 %until, i64 %row)
  %first = call i64 @llvm.umin.i64(i64 %earlier, i64 %place)
  br label %next
"""


def assembly(outputs: Sequence[Node], ok: Node, copies: int, fallback: int | None) -> str:
    """Return the text of a function that stores the outputs, for `copies` vectors of points at a time.

    The function returns the first point at which `ok` does not hold, or -1. If `fallback` is the address of
    another such function, that one computes the vectors which hold such a point.
    """
    writer, names, stores = _Writer(copies), dict[Node, str](), []
    writer.define([*outputs, ok], names, frozenset())
    for row, node in enumerate(outputs):
        stores += _address(f"%out{row}_#", "target", row)
        stores.append(f"store {_REAL} {names[node]}, ptr %out{row}_#.at, align 8")
    failures = [
        f"%ok# = bitcast {_MASK} {names[ok]}.true to iWIDTH",
        "%passed# = or iWIDTH %ok#, %spare#",
        "%bad# = xor iWIDTH %passed#, -1",
        "%wide_bad# = zext iWIDTH %bad# to i64",
        "%bits# = shl i64 %wide_bad#, %offset#",
        *(f"%bad_to{k + 1} = or i64 %bad_to{k}, %bits{k}" for k in range(copies)),
    ]
    parts = {"once": writer.once, "body": writer.body, "failures": failures, "stores": stores}
    joined = {name: "\n  ".join(lines) for name, lines in parts.items()}
    if fallback is None:
        joined |= {"trouble": _REPORT.format(copies=copies), "failed_here": ", [%first, %trouble]", "retried": ""}
    else:
        joined |= {"trouble": _RETRY.format(fallback=fallback), "failed_here": "", "retried": ", [%first, %trouble]"}
    text = _FUNCTION.format(**joined, copies=copies, stride=copies * WIDTH, last_block=writer.block)
    lines = text.replace("WIDTH", str(WIDTH)).splitlines()
    return "\n".join(line.replace("#", str(k)) for line in lines for k in range(copies if "#" in line else 1))


class _Writer:
    """Collects the instructions for a graph.

    Each node is defined twice: as a number, `name`, and as a truth value, `name.true`. LLVM drops the one that is
    not used.
    """

    def __init__(self, copies: int) -> None:
        self.copies, self.block = copies, "points"
        self.once: list[str] = []  # what is the same at every point
        self.body: list[str] = []
        self._results: dict[str, list[str]] = {}  # by the loop's name

    def define(self, roots: Sequence[Node], names: dict[Node, str], open_loops: frozenset[str]) -> None:
        """Write the instructions for each node that the roots need and `names` lacks, and add its name there.

        A node that depends on a loop which is not open yet is left for that loop.
        """
        for node in topological_order(roots, stop=names.__contains__):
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
        """Write a loop that runs until every lane is done, and return the names of its results."""
        loop, count = node.data
        first, then = node.args[:count], node.args[count : 2 * count]
        done, *results = node.args[2 * count :]
        label, before = f"loop{len(self.body)}", self.block
        self.body += [f"br label %{label}", f"{label}:"]
        self.block, top = label, len(self.body)
        self.body += [""] * (count + 1)  # These lines are filled in below, once the next values have names.
        names = {known: name for known, name in outer.items() if loop not in known.inside}
        for k in range(count):
            names[make_node("state", data=(loop, k))] = f"%{label}.state{k}_#"
            self.body.append(_mask(f"%{label}.state{k}_#"))
        self.define([*then, done, *results], names, open_loops | {loop})
        for k in range(count):
            sources = f"[{outer[first[k]]}, %{before}], [{names[then[k]]}, %{self.block}]"
            self.body[top + k] = f"%{label}.state{k}_# = phi {_REAL} {sources}"
        self.body[top + count] = f"%{label}.iteration = phi i64 [1, %{before}], [%{label}.next, %{self.block}]"
        self.body += [
            f"%{label}.bits# = bitcast {_MASK} {names[done]}.true to iWIDTH",
            f"%{label}.done# = or iWIDTH %{label}.bits#, %spare#",  # lanes past the last point hold anything
            f"%{label}.all0 = add iWIDTH -1, 0",
            *(f"%{label}.all{k + 1} = and iWIDTH %{label}.all{k}, %{label}.done{k}" for k in range(self.copies)),
            f"%{label}.finished = icmp eq iWIDTH %{label}.all{self.copies}, -1",
            f"%{label}.exhausted = icmp uge i64 %{label}.iteration, {MAX_ITERATIONS}",
            f"%{label}.leave = or i1 %{label}.finished, %{label}.exhausted",
            f"%{label}.next = add i64 %{label}.iteration, 1",
            f"br i1 %{label}.leave, label %{label}.end, label %{label}",
            f"{label}.end:",
        ]
        self.block = f"{label}.end"
        return [names[result] for result in results]


def _address(name: str, array: str, row: int) -> list[str]:
    """Return instructions that point to the present points within one row of an array."""
    return [
        f"{name}.row = mul i64 %row, {row}",
        f"{name}.index = add i64 {name}.row, %point#",
        f"{name}.at = getelementptr double, ptr %{array}, i64 {name}.index",
    ]


def _lookup(name: str, index: str, offset: int, column: int) -> list[str]:
    """Return instructions that read a table: for each lane, the parameter at its index + offset + column.

    A table's entries have four columns, which are read in one load. That is far quicker than four gathers.
    """
    lines = [
        f"{name}.indices = fptosi {_REAL} {index} to <{WIDTH} x i32>",
        f"{name}.table = getelementptr double, ptr %parameters, i64 {offset}",
    ]
    for k in range(WIDTH):
        lines += [
            f"{name}.index{k} = extractelement <{WIDTH} x i32> {name}.indices, i32 {k}",
            f"{name}.at{k} = getelementptr double, ptr {name}.table, i32 {name}.index{k}",
            f"{name}.rows1_{k} = load <4 x double>, ptr {name}.at{k}, align 8",
        ]
    for rows in (2, 4, 8)[: WIDTH.bit_length() - 1]:  # joined in pairs, until one vector holds all
        half, order = f"<{2 * rows} x double> {name}.rows{rows // 2}", _lane_order(range(4 * rows))
        lines += [
            f"{name}.rows{rows}_{k} = shufflevector {half}_{2 * k}, {half}_{2 * k + 1}, {order}"
            for k in range(WIDTH // rows)
        ]
    whole = f"<{4 * WIDTH} x double> {name}.rows{WIDTH}_0"
    return [*lines, f"{name} = shufflevector {whole}, {whole}, {_lane_order(range(column, 4 * WIDTH, 4))}", _mask(name)]


def _lane_order(lanes: range) -> str:
    """Return the constant by which a shuffle picks these lanes."""
    return f"<{len(lanes)} x i32> <" + ", ".join(f"i32 {lane}" for lane in lanes) + ">"


def _constant_vector(kind: str, value: object) -> str:
    """Return a constant with the same value in every lane."""
    return "<" + ", ".join([f"{kind} {value}"] * WIDTH) + ">"


def _mask(name: str) -> str:
    """Return the instruction that defines a number's truth value."""
    return f"{name}.true = fcmp une {_REAL} {name}, zeroinitializer"


def _instructions(node: Node, n: str, x: list[str]) -> list[str]:
    """Return the instructions that define one node under the name `n`, from the names `x` of its operands."""
    op, lines = node.op, []
    as_number = f"{n} = uitofp {_MASK} {n}.true to {_REAL}"
    if op in _COMPARISONS:
        return [f"{n}.true = fcmp {_COMPARISONS[op]} {_REAL} {x[0]}, {x[1]}", as_number]
    if op in ("and", "or"):
        return [f"{n}.true = {op} {_MASK} {x[0]}.true, {x[1]}.true", as_number]
    if op == "lookup":
        return _lookup(n, x[0], *node.data)
    if op in _ARITHMETIC:
        value = f"f{op} contract {_REAL} {x[0]}, {x[1]}"
    elif op == "constant":
        value = f"bitcast {_REAL} {_constant_vector('double', '0x' + struct.pack('>d', node.data).hex())} to {_REAL}"
    elif op == "parameter":
        lines = [
            f"{n}.at = getelementptr double, ptr %parameters, i64 {node.data}",
            f"{n}.one = load <1 x double>, ptr {n}.at, align 8",
        ]
        value = f"shufflevector <1 x double> {n}.one, <1 x double> poison, <{WIDTH} x i32> zeroinitializer"
    elif op in ("source", "target"):
        lines, value = _address(n, op, node.data), f"load {_REAL}, ptr {n}.at, align 8"
    elif op == "where":
        value = f"select {_MASK} {x[0]}.true, {_REAL} {x[1]}, {_REAL} {x[2]}"
    elif op in _INTRINSICS:
        value = f"call {_REAL} @llvm.{_INTRINSICS[op]}.v{WIDTH}f64({_REAL} {x[0]})"
    elif op == "two_to_the":  # adding 2**52 leaves a whole number in the low bits; 1023 is the exponent's bias
        lines = [
            f"{n}.biased = fadd {_REAL} {x[0]}, {_constant_vector('double', f'{2**52 + 1023}.0')}",
            f"{n}.low = bitcast {_REAL} {n}.biased to {_INTEGER}",
            f"{n}.high = shl {_INTEGER} {n}.low, {_constant_vector('i64', 52)}",
        ]
        value = f"bitcast {_INTEGER} {n}.high to {_REAL}"
    elif op == "exponent":  # and the other way round
        lines = [
            f"{n}.bits = bitcast {_REAL} {x[0]} to {_INTEGER}",
            f"{n}.low = lshr {_INTEGER} {n}.bits, {_constant_vector('i64', 52)}",
            f"{n}.high = or {_INTEGER} {n}.low, {_constant_vector('i64', (1023 + 52) << 52)}",
            f"{n}.biased = bitcast {_INTEGER} {n}.high to {_REAL}",
        ]
        value = f"fsub {_REAL} {n}.biased, {_constant_vector('double', f'{2**52 + 1023}.0')}"
    else:
        raise FormulaError(f"the operation {op!r} has no machine code.")
    return [*lines, f"{n} = {value}", _mask(n)]
