"""Turns a user's NumPy formula into fast machine code, together with its derivatives. It knows no chemistry.

1. `tracing.py` runs the formula on symbols, which record each operation in a graph (`graph.py`).
2. `derivatives.py` differentiates that graph exactly.
3. `expansions.py` rewrites exp, log, powers and roots as plain arithmetic and loops.
4. `assembly.py` writes the graph as LLVM assembly, and `native.py` compiles and calls it.

The solvers' own loops are compiled by numba, under the decorators in `jit.py`. `simd.py` lets those loops call a
compiled formula, and work on eight numbers at once.
"""
