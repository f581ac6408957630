"""Start-up time, peak memory, and how both grow with the problem."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np

import chromcore as cc
from chromcore.compendium.examples import example
from tests.everyday import analytical_gradient

from .measure import best_time, report

_SCRIPT = """
import resource, sys
import chromcore as cc
column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)  # the paper's Example 2
cc.solve(cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(1, 0.2), t_end=3), {}, progress=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def fresh_process(name: str, method: str, cache: str, repeats: int = 1) -> dict[str, object]:
    # Through a shell that stays alive: a direct child would inherit this process's peak memory.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _SCRIPT.format(method)]
    seconds = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        peak = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        seconds = min(seconds, time.perf_counter() - started)
    return {"whole process": name, "seconds": seconds, "peak_mb": float(peak)}


def cost(problem: cc.Problem, method: object = None, tol: float | None = None) -> np.ndarray:
    """Seconds, and the peak of what the solve itself allocates."""
    seconds = best_time(solve := partial(cc.solve, problem, method, tol, progress=False))
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def mixture(m: int) -> cc.Problem:
    a = np.linspace(1, 2, m)
    return example(2).replace(a=a, b=a, inlet=cc.Inlet.pulse(np.full(m, 1 / m), 0.2), t_end=5)


def sampled(points: int) -> cc.Problem:
    t = np.linspace(0, 1, points)
    return example(2).replace(inlet=cc.Inlet(t, np.sin(np.pi * t) ** 2), t_end=4)


def run(_: str | None) -> None:
    with tempfile.TemporaryDirectory() as cache:
        rows = [
            fresh_process("import and solve Example 2, empty cache", "None", cache),
            fresh_process("import and solve Example 2, later", "None", cache, repeats=5),
            fresh_process("MMOCAA(3000, 20000), empty cache", "cc.MMOCAA(3000, 20000)", cache),
        ]
    report("startup", rows)
    two, gradient = example(2), analytical_gradient()
    pairs = {
        "plates, 250 to 2,500": ((two,), (two.replace(plates=2500),)),
        "plates, 2,500 to 25,000": ((two.replace(plates=2500),), (two.replace(plates=25_000),)),
        "components, 2 to 20": ((mixture(2),), (mixture(20),)),
        "end time, 3 to 30": ((two,), (two.replace(t_end=30),)),
        "inlet points, 10,000 to 100,000": ((sampled(10_000),), (sampled(100_000),)),
        "MMOCAA's nx, 200 to 2,000": ((two, cc.MMOCAA(200, 800)), (two, cc.MMOCAA(2000, 800))),
        "MMOCAA's nt, 800 to 8,000": ((two, cc.MMOCAA(200, 800)), (two, cc.MMOCAA(200, 8000))),
        "plates of a gradient, 1,000 to 10,000": (
            (analytical_gradient(plates=1000), None, 1e-3),
            (gradient, None, 1e-3),
        ),
        "plates of a gradient, 10,000 to 100,000": (
            (gradient, None, 1e-3),
            (analytical_gradient(plates=1e5), None, 1e-3),
        ),
        "solutes of a gradient, 5 to 10": ((gradient, None, 1e-3), (analytical_gradient(solutes=10), None, 1e-3)),
    }
    growth = {name: cost(*large) / cost(*small) for name, (small, large) in pairs.items()}
    report("scaling", [{"more": name, "time": t, "memory": memory} for name, (t, memory) in growth.items()])
