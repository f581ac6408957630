"""Print how long `solve(problem, tol=...)` takes on each column of the comparison with CADET-Core, at one flow.

It uses public names only and stores nothing, so it can compare two versions. From the root of the other checkout, run
`PYTHONPATH=. python -P path/to/solves.py`. Names after that choose some of the columns.
"""

import sys
import time
from functools import partial

import numpy as np

import chromcore as cc
from chromcore.compendium.examples import example
from tests.course import COURSE
from tests.everyday import EVERYDAY
from tests.rate_laws import RATE_LAWS

COLUMNS = {f"example_{number}": partial(example, number) for number in (1, 2, 3)} | COURSE | RATE_LAWS | EVERYDAY
#: The errors that the comparison with CADET asks for. All other columns get 1e-3.
TOLERANCES = {"example_1": 1e-6, "example_2": 1e-4}


def print_time(name: str) -> None:
    """Print the best of several timings, in a line that starts with the name and the seconds."""
    problem, tol = COLUMNS[name](), TOLERANCES.get(name, 1e-3)
    times, seconds = np.linspace(0, problem.t_end, 2001), []
    while len(seconds) < 3 or (len(seconds) < 200 and sum(seconds[1:]) < 1):  # the first run may compile
        started = time.perf_counter()
        solution = cc.solve(problem, tol=tol, progress=False)
        solution.outlet(times)
        seconds.append(time.perf_counter() - started)
    print(f"{name:22} {min(seconds):9.5f} s  estimate {solution.error_estimate:.1e}  {solution.method!r}", flush=True)


def run(_: str | None) -> None:
    for name in COLUMNS:
        print_time(name)


if __name__ == "__main__":
    for name in sys.argv[1:] or COLUMNS:
        print_time(name)
