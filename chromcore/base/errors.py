"""The errors and warnings of chromcore, and the limits past which it refuses a request."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, TracebackType

# These limits turn a slip, such as a few zeros too many, into a message before it fills the memory or runs for days.
# docs/interface.md lists them.
MAX_COMPONENTS = 32
MAX_GRID = 1_000_000  # cells, intervals or elements
MAX_DEGREE = 12
MAX_SHELLS = 64
MAX_STEPS = 20_000_000
MAX_UNKNOWNS = 20_000_000  # numbers in one array over the grid, which take 160 MB
MAX_UPDATES = 10**13  # grid points times time steps, which take some hours
MAX_INLET_POINTS = 1_000_000
MAX_PROFILES = 10_000
MAX_PLATES = 1e9


class _ShortTraceback(Exception):
    """An error whose message says all that matters, so that a notebook shows only the user's own lines with it."""

    def _render_traceback_(self) -> list[str]:
        """Return the lines that IPython displays. It calls this method, and ``%debug`` still sees every frame."""
        shell = sys.modules["IPython"].get_ipython()
        error: BaseException | None = self
        while error:  # IPython also shows the errors that led to this one.
            error.with_traceback(users_traceback(error.__traceback__))
            error = error.__cause__ or error.__context__
        return shell.InteractiveTB.structured_traceback(type(self), self, self.__traceback__, tb_offset=0)


class InputError(_ShortTraceback, ValueError):
    """A request that cannot be met. The message names the argument, its value and a remedy.

    It is a ``ValueError``. Most are raised at once, when an object is made.

    Examples
    --------
    >>> import chromcore as cc
    >>> try:
    ...     cc.Langmuir(a=-1, b=1)
    ... except cc.InputError as error:
    ...     print(error)
    a holds -1; give values of 0 or more.
    """


class SolverError(_ShortTraceback, RuntimeError):
    """A run that broke down. The message names the time, the place and the likely cause.

    It is a ``RuntimeError``. It is raised in place of a solution that would hold NaN or infinity.
    """


class AccuracyWarning(UserWarning):
    """A result that is less accurate, or less well determined, than was asked for. The message says what was reached.

    You get one for a ``tol`` that was not reached, for a scheme that may take a wrong shock, for a fit that the data do
    not settle, and for a peak that cannot be measured well.

    Examples
    --------
    To stop a script at the first such result, turn the warning into an error:

    >>> import warnings
    >>> import chromcore as cc
    >>> with warnings.catch_warnings(action="error", category=cc.AccuracyWarning):
    ...     pass  # Solve or fit here.
    """


def _package(frame: FrameType) -> str:
    """Return the name of the top-level package whose code runs in a frame."""
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def users_traceback(trace: TracebackType | None) -> TracebackType | None:
    """Return a traceback without the frames of chromcore, and of the libraries through which it calls a user's code."""
    kept = None
    for frame, line in reversed(list(traceback.walk_tb(trace))):
        if _package(frame) not in ("chromcore", "numpy", "scipy", "IPython", "contextlib", "functools"):
            kept = TracebackType(kept, frame, frame.f_lasti, line)
    return kept


#: Set while a sweep runs a point. Its warnings then travel back with its row, and no progress bar is drawn.
held_warnings: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[Warning]]:
    """Collect the package's warnings in a list. Unlike `warnings.catch_warnings`, this acts on one thread alone."""
    held: list[Warning] = []
    token = held_warnings.set(held)
    try:
        yield held
    finally:
        held_warnings.reset(token)


def warn(warning: Warning) -> None:
    """Issue a warning that points at the user's line, which is the first line outside the package."""
    if (held := held_warnings.get()) is not None:
        held.append(warning)
        return
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and _package(frame) == "chromcore":
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
