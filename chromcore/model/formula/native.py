"""Compiles a graph to a loop over points, eight at a time, through numba's own LLVM.

Going through numba itself would take a second for each formula, and leave vectorising to chance.
"""

import ctypes
import struct
from collections.abc import Sequence

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from .elementary import expand
from .graph import ONE, Node, in_order, rewrite

LANES = 8
MAX_ITERATIONS = 300
#: f(source, target, parameters, start, stop, row_length) gives the first point that failed, or -1.
SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3)

_REAL, _WHOLE, _TRUTH = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "round": "rint"}
# Several vectors go through the loop side by side, so that one's division need not wait for its last.
# A line with a # is written once for each of them, and a name that ends in + is the next one's.
_LOOP = """
define i64 @kernel(ptr %source, ptr %target, ptr %parameters, i64 %start, i64 %stop, i64 %row) {{
entry:
  %final = sub i64 %stop, 1
  %last = and i64 %final, -8
  {once}
  br label %points
points:
  %wanted0 = phi i64 [%start, %entry], [%wanted{group}, %good]
  %wanted+ = add i64 %wanted#, 8
  %point# = call i64 @llvm.smin.i64(i64 %wanted#, i64 %last)
  {prepare}
  br label %iterate
iterate:
  %count = phi i64 [0, %points], [%counted, %iterate]
  {iterate}
  %counted = add i64 %count, 1
  %failed# = xor {truth} {ok}, {true}
  %bits# = bitcast {truth} %failed# to i8
  %any0 = add i8 0, 0
  %any+ = or i8 %any#, %bits#
  %done = icmp eq i8 %any{group}, 0
  %tired = icmp uge i64 %counted, {iterations}
  %leave = or i1 %done, %tired
  br i1 %leave, label %store, label %iterate
store:
  {store}
  br i1 %done, label %good, label %bad
good:
  %more = icmp slt i64 %wanted{group}, %stop
  br i1 %more, label %points, label %end
bad:
  %wide# = zext i8 %bits# to i64
  %lane# = call i64 @llvm.cttz.i64(i64 %wide#, i1 0)
  %at# = add i64 %point#, %lane#
  %first0 = add i64 %last, 8
  %first+ = call i64 @llvm.smin.i64(i64 %first#, i64 %at#)
  ret i64 %first{group}
end:
  ret i64 -1
}}
declare i64 @llvm.cttz.i64(i64, i1)
declare i64 @llvm.smin.i64(i64, i64)
""" + "".join(f"declare {_REAL} @llvm.{name}.v8f64({_REAL})\n" for name in _INTRINSICS.values())


class Kernel:
    """Writes `outputs` to the rows of the target, and stops at a point where `ok` does not hold.

    With states, it iterates: state k starts as `first[k]` and becomes `then[k]` until `ok` holds.
    """

    def __init__(
        self, outputs: Sequence[Node], ok: Node = ONE, first: Sequence[Node] = (), then: Sequence[Node] = ()
    ) -> None:
        with global_compiler_lock:
            outputs, (ok,), first, then = (rewrite(roots, expand) for roots in (outputs, [ok], first, then))
            nodes = in_order([*outputs, ok, *first, *then])
            self.operations = sum(node.varies for node in nodes)
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(),
                features=llvm.get_host_cpu_features().flatten(),
                opt=2 if len(nodes) < 3000 else 0,  # the optimiser's time grows faster than the graph
                jit=True,
            )
            module = llvm.parse_assembly(_assembly(nodes, outputs, ok, first, then))
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("kernel")


def _assembly(nodes: list[Node], outputs: Sequence[Node], ok: Node, first: Sequence[Node], then: Sequence[Node]) -> str:
    blocks: dict[str, list[str]] = {"once": [], "prepare": [], "iterate": [], "store": []}
    for k, (start, following) in enumerate(zip(first, then)):
        sources = f"[{_name(start)}, %points], [{_name(following)}, %iterate]"
        blocks["iterate"].append(f"%state{k}_# = phi {_REAL} {sources}")
    iterated: set[Node] = set()
    for node in nodes:
        if node.op == "state" or not iterated.isdisjoint(node.args):
            iterated.add(node)
        blocks["iterate" if node in iterated else "prepare" if node.varies else "once"] += _instructions(node)
    for row, node in enumerate(outputs):
        blocks["store"] += _address(f"%out{row}_#", "target", row)
        blocks["store"].append(f"store {_REAL} {_name(node)}, ptr %out{row}_#.at, align 8")
    text = {name: "\n  ".join(lines) for name, lines in blocks.items()}
    text |= {"truth": _TRUTH, "true": _all("i1", 1), "ok": f"{_name(ok)}.true"}
    group = 1 if not first or len(nodes) > 1500 else 4
    lines = _LOOP.format(**text, group=group, iterations=MAX_ITERATIONS * bool(first)).splitlines()
    return "\n".join(
        line.replace("#", str(k)).replace("+ =", f"{k + 1} =")
        for line in lines
        for k in range(group if "#" in line else 1)
    )


def _name(node: Node) -> str:
    return f"%n{node.serial}" + "_#" * node.varies


def _address(name: str, array: str, row: int) -> list[str]:
    return [
        f"{name}.row = mul i64 %row, {row}",
        f"{name}.index = add i64 {name}.row, %point#",
        f"{name}.at = getelementptr double, ptr %{array}, i64 {name}.index",
    ]


def _all(kind: str, value: object) -> str:
    return "<" + ", ".join([f"{kind} {value}"] * LANES) + ">"


def _instructions(node: Node) -> list[str]:
    """Defines the node as a number, %n, and as a truth, %n.true. LLVM drops the one that is not used."""
    n, op, x = _name(node), node.op, [_name(arg) for arg in node.args]
    if op in _COMPARISONS or op in ("and", "or"):
        test = f"{op} {_TRUTH} {x[0]}.true, {x[1]}.true"
        if op in _COMPARISONS:
            test = f"fcmp {_COMPARISONS[op]} {_REAL} {x[0]}, {x[1]}"
        return [f"{n}.true = {test}", f"{n} = uitofp {_TRUTH} {n}.true to {_REAL}"]
    lines = []
    if op == "constant":
        value = f"bitcast {_REAL} {_all('double', '0x' + struct.pack('>d', node.data).hex())} to {_REAL}"
    elif op == "state":
        value = f"bitcast {_REAL} %state{node.data}_# to {_REAL}"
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
        value = f"f{op} contract {_REAL} {x[0]}, {x[1]}"
    return [*lines, f"{n} = {value}", f"{n}.true = fcmp une {_REAL} {n}, zeroinitializer"]
