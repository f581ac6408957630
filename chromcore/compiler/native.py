"""Compiles a graph to machine code through numba's own LLVM, and runs that code on arrays.

numba could compile a formula about as quickly, but it does not vectorise a power or Newton's iteration.
benchmarks/kernels.py measures both.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from .assembly import WIDTH, assembly, target_machine
from .expansions import expand, expand_root
from .graph import ONE, Node, rewrite, topological_order

Array = NDArray[Any]
#: Kernels work on this many points at a time.
LANES = 8
#: A compiled formula is called as f(source, target, parameters, start, stop, row_length). It returns the first point
#: that failed, or -1.
SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3)


def padded(rows: int, points: int) -> Array:
    """Return an array of zeros in the layout that kernels need.

    Each row is padded to a whole number of vectors, and starts on a line of the processor's cache.
    """
    length = -(-max(points, 1) // LANES) * LANES
    memory = np.zeros(rows * length + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + rows * length].reshape(rows, length)


_code_generator = cache(target_machine)


def _compile_and_load(text: str, optimisation: int) -> llvm.ExecutionEngine:
    """Compile LLVM assembly, and return an engine that holds only the machine code.

    An engine that had compiled the code itself would keep a megabyte of tables for each formula.
    """
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        code = _code_generator(optimisation).emit_object(module)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(0))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


class Kernel:
    """A compiled formula. It writes `outputs` to the rows of a target, and reports the first point where `ok` fails.

    If there is a `fallback`, that kernel takes over at such points. So a quick method that nearly always works
    can be backed by a safe one.
    """

    def __init__(self, outputs: Sequence[Node], ok: Node = ONE, fallback: "Kernel | None" = None) -> None:
        self._fallback = fallback  # Its code must live as long as this kernel does.
        with global_compiler_lock:
            *outputs, ok = rewrite(rewrite([*outputs, ok], expand_root), expand)
            nodes = topological_order([*outputs, ok])
            self.rows, self.operations = len(outputs), sum(node.varies for node in nodes)
            optimisation = 2 if len(nodes) < 6000 else 0  # the optimiser's time grows faster than the graph
            # A loop's iterations wait for each other, as a lookup waits for its index. Unrolling hides that latency.
            waits = len(nodes) <= 1500 and any(node.op in ("loop", "lookup") for node in nodes)
            copies = (2 if waits else 1) * LANES // WIDTH
            text = assembly(outputs, ok, copies, fallback.address if fallback else None)
            self._engine = _compile_and_load(text, optimisation)
            self.address: int = self._engine.get_function_address("kernel")
            self._function = SIGNATURE(self.address)

    def __call__(self, points: Array, parameters: Array, target: Any = 0) -> tuple[Array, int]:
        """Evaluate the outputs for each row of `points`. Also return the first row that failed, or -1.

        `target` holds the outputs' values before the call, which an iteration uses as its start.
        """
        count, columns = points.shape
        both = padded(columns + self.rows, count)
        source, result = both[:columns], both[columns:]
        source[:, :count].T[:] = points
        result[:, :count].T[:] = target
        pointers = source.ctypes.data, result.ctypes.data, parameters.ctypes.data
        failed = self._function(*pointers, 0, count, both.shape[1]) if count else -1
        return result[:, :count].T, failed
