"""Small dense linear systems, eight at a time: one in each lane.

A matrix takes `size` rows of an array from row `top` on, with entry j at column 8 j. A vector is one such row.
"""

from ...compiler.jit import helper
from ...compiler.lanes import load, store
from ...compiler.native import LANES
from ...model.arguments import Array


@helper
def factor(a: Array, top: int, size: int) -> None:
    """LU in place, with the reciprocals of the pivots on the diagonal. The mass term makes pivoting needless."""
    for k in range(size):
        per_pivot = 1.0 / load(a, top + k, LANES * k)
        store(a, top + k, LANES * k, per_pivot)
        for i in range(top + k + 1, top + size):
            multiple = load(a, i, LANES * k) * per_pivot
            store(a, i, LANES * k, multiple)
            for at in range(LANES * (k + 1), LANES * size, LANES):
                store(a, i, at, load(a, i, at) - multiple * load(a, top + k, at))


@helper
def solve(a: Array, top: int, size: int, x: Array, row: int) -> None:
    """Overwrite the vector in that row of x with the solution."""
    for i in range(1, size):
        rest = load(x, row, LANES * i)
        for at in range(0, LANES * i, LANES):
            rest = rest - load(a, top + i, at) * load(x, row, at)
        store(x, row, LANES * i, rest)
    for i in range(size - 1, -1, -1):
        rest = load(x, row, LANES * i)
        for at in range(LANES * (size - 1), LANES * i, -LANES):
            rest = rest - load(a, top + i, at) * load(x, row, at)
        store(x, row, LANES * i, rest * load(a, top + i, LANES * i))
