"""The errors that chromcore raises, and the limits past which it refuses a request."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MAX_COMPONENTS = 32
MAX_GRID = 1_000_000
MAX_DEGREE = 12
MAX_SHELLS = 64
MAX_STEPS = 20_000_000
MAX_UNKNOWNS = 20_000_000  # numbers in one array over the grid
MAX_UPDATES = 10**13  # grid points times steps: some hours
MAX_INLET_POINTS = 1_000_000
MAX_PROFILES = 10_000
MAX_PLATES = 1e9


class InputError(ValueError):
    """A request that cannot be met. The message names the argument, its value and a remedy."""


class SolverError(RuntimeError):
    """A run that broke down. The message names the time, the place and the likely cause."""


class AccuracyWarning(UserWarning):
    """A result that is less accurate, or less well determined, than was asked for."""


#: Set while a sweep runs a point. Its warnings then travel back with its row, and no progress bar is drawn.
held_warnings: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[Warning]]:
    """Collect the package's warnings in a list. Unlike `warnings.catch_warnings`, it acts on this thread alone."""
    held: list[Warning] = []
    token = held_warnings.set(held)
    try:
        yield held
    finally:
        held_warnings.reset(token)


def warn(warning: Warning) -> None:
    """Name the caller's line, which is the first outside the package."""
    if (held := held_warnings.get()) is not None:
        held.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("chromcore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
