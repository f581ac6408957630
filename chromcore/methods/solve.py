"""The one call that joins a problem and a method."""

import threading
import time
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import ArrayLike

from ..model.arguments import check_type, numbers, positive
from ..model.errors import MAX_PROFILES, InputError
from ..model.problem import Problem
from ..model.solution import Solution
from .error_control import solve_to_tolerance
from .exact import Exact
from .run import Method, Progress

DEFAULT_TOL, LEAST_TOL = 1e-4, 1e-10


class _Stopwatch(event.Listener, threading.local):
    """This thread's CPU time, which stands still while code is compiled or loaded from the cache."""

    depth, compiling = 0, 0.0

    def on_start(self, _: Any) -> None:
        self.compiling -= time.thread_time() * (self.depth == 0)
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        self.compiling += time.thread_time() * (self.depth == 0)

    def read(self) -> float:
        return time.thread_time() - self.compiling


_STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", _STOPWATCH)


def solve(
    problem: Problem,
    method: Method | None = None,
    tol: float | None = None,
    profiles: ArrayLike | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve with a `method`, or to a relative error `tol` at the outlet (1e-4 with neither).

    `profiles` lists times at which the column's inside is kept. A bar appears by itself on runs of
    over two seconds; `progress=False` keeps it away.
    """
    check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
    if method is not None:
        check_type("method", method, Method, "DG(elements=32, degree=4), or leave it out")
    if tol is not None and method is not None and not isinstance(method, Exact):
        raise InputError(f"tol={tol} chooses the grid, and {method!r} has its own; give one of the two.")
    tol = DEFAULT_TOL if tol is None else positive("tol", tol)
    if not LEAST_TOL <= tol < 1:
        raise InputError(f"tol={tol:g} is past the limit; give a relative error from {LEAST_TOL:g} to below 1.")
    times = np.empty(0) if profiles is None else np.unique(numbers("profiles", profiles, least=0, max_ndim=1))
    if len(times) > MAX_PROFILES or (len(times) and times[-1] > problem.t_end * (1 + 1e-12)):
        raise InputError(
            f"profiles lists {len(times):,} times up to {times[-1]:g}; "
            f"the limit is {MAX_PROFILES:,} times, none after t_end={problem.t_end:g}."
        )
    times = np.minimum(times, problem.t_end)
    if method is None and not problem._dispersion.any():
        method = Exact()
    solution: Solution
    started = _STOPWATCH.read()
    with Progress(progress) as bar:
        if method is None:
            solution = solve_to_tolerance(problem, tol, times, bar)
        else:
            options = {"tol": tol} if isinstance(method, Exact) else {}
            solution = method._solve(problem, times, bar, **options)
            solution.method = method
    solution.seconds = _STOPWATCH.read() - started
    return solution
