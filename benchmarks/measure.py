"""What all benchmarks share: timing, and where results go."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np
import pandas as pd

import chromcore as cc

RESULTS = Path(__file__).parent / "results"


def best_time(run: Callable[[], object], repeats: int = 200, seconds: float = 1.0) -> float:
    """Return the shortest time of two or more runs, within about `seconds`. A first run, untimed, compiles."""
    run()
    times: list[float] = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < seconds):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def machine() -> str:
    """Describe the versions and the processor."""
    vectors = "AVX-512" if llvm.get_host_cpu_features().get("avx512f") else "no AVX-512"
    return (
        f"chromcore {cc.__version__}, Python {platform.python_version()}, numba {numba.__version__}, "
        f"NumPy {np.__version__}; {platform.system()} on {llvm.get_host_cpu_name()} ({vectors})"
    )


def report(name: str, rows: list[dict[str, object]] | pd.DataFrame, ran_on: str = "", key: str = "") -> None:
    """Print a table, and store it as results/<name>.csv with the machine that it ran on.

    With the name of a column as `key`, stored rows stay unless a new row has the same value there.
    """
    table, path = pd.DataFrame(rows), RESULTS / f"{name}.csv"
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
    table = table.assign(machine=ran_on or machine())
    if key and path.exists():
        stored = pd.read_csv(path)
        order = {value: place for place, value in enumerate(dict.fromkeys([*stored[key], *table[key]]))}
        table = pd.concat([stored[~stored[key].isin(table[key])], table])
        table = table.sort_values(key, key=lambda values: values.map(order), kind="stable")
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(path, index=False, float_format="%.4g")
