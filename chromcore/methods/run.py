"""What every method shares: its base class, the limits on a request, progress, and how a breakdown is told."""

import time
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..model.arguments import Array, show
from ..model.errors import MAX_STEPS, MAX_UNKNOWNS, MAX_UPDATES, InputError, SolverError, held_warnings
from ..model.problem import Problem
from ..model.solution import Solution
from ..model.validity import fault_along


class WorkLimitError(SolverError):
    """A run that was sound, but went on for too long."""


class Progress:
    """A bar that appears at once (`wanted=True`), never (False), or after two seconds (None)."""

    def __init__(self, wanted: bool | None) -> None:
        silent = wanted is False or held_warnings.get() is not None
        self._due = np.inf if silent else time.monotonic() + (0 if wanted else 2)
        self._wanted = wanted
        self._bar: Any = None

    def show(self, label: object, done: float, total: float = 1) -> None:
        if self._bar is None and time.monotonic() >= self._due and (done < total or self._wanted):
            from tqdm import tqdm

            self._bar = tqdm(
                total=total, leave=False, bar_format="{l_bar}{bar}| {elapsed}", miniters=0, mininterval=0.5
            )
        if self._bar is not None:
            self._bar.set_description_str(str(label), refresh=False)
            self._bar.update(min(done, total) - self._bar.n)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()


class Method(ABC):
    """A scheme with its grid."""

    @abstractmethod
    def _solve(self, problem: Problem, profiles: Array, progress: Progress) -> Solution: ...


def check_size(method: Method, problem: Problem, points: int, steps: float, rows: int) -> None:
    """Refuse a run that would keep `rows` numbers at each of `points`, before any memory is taken."""
    m, points = problem.components, int(points)
    for what, size, limit in (
        ("numbers on the grid", points * rows * m, MAX_UNKNOWNS),
        ("time steps times components", steps * m, MAX_STEPS),
        ("updates of grid values", float(points) * m * steps, MAX_UPDATES),
    ):
        if size > limit:
            raise InputError(
                f"{method!r} needs {size:.2g} {what} here, past the limit of {limit:.2g}; "
                "take a coarser grid, fewer profiles or an earlier t_end."
            )


def breakdown(method: Method, problem: Problem, t: float, x: float, u: Array, remedy: str) -> SolverError:
    """The error for a run that failed near the state u: the isotherm's fault if it has one there."""
    fault = None
    if np.all(np.abs(u) < 1e6 * problem._typical):
        line = np.linspace(0, 1.2, 513)[None, :, None] * np.maximum(u, 0)
        fault = fault_along(problem._equilibrium, line)
    cause = fault or f"the scheme became unstable or did not converge. {remedy}"
    place = f"t = {t:.6g}, x = {min(x, problem.column.length):.4g}"
    return SolverError(f"{method!r} stopped at {place}, near u = {show(u)}: {cause}.")
