"""What all benchmarks share: timing, errors, and where results go."""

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
    """The shortest of several runs after a first that compiles: at least two, within about `seconds`."""
    run()
    times: list[float] = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < seconds):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def relative_error(outlet: np.ndarray, reference: np.ndarray) -> float:
    """The worst component's relative L1 error, on equally spaced times."""
    return float((np.abs(outlet - reference).sum(axis=0) / reference.sum(axis=0)).max())


def machine() -> str:
    vectors = "AVX-512" if llvm.get_host_cpu_features().get("avx512f") else "no AVX-512"
    return (
        f"chromcore {cc.__version__}, Python {platform.python_version()}, numba {numba.__version__}, "
        f"NumPy {np.__version__}; {platform.system()} on {llvm.get_host_cpu_name()} ({vectors})"
    )


def report(name: str, rows: list[dict[str, object]] | pd.DataFrame, ran_on: str = "") -> None:
    table = pd.DataFrame(rows)
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
    RESULTS.mkdir(exist_ok=True)
    table.assign(machine=ran_on or machine()).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
