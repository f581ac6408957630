"""Time as the user sees it: a progress bar for long work, and CPU times that leave out compilation."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

from numba.core import event

from .errors import held_warnings

#: Seconds before a bar appears by itself, and between its updates. Quick work shows no bar and pays for none.
_DELAY, _INTERVAL = 2.0, 0.5


class Progress:
    """A progress bar, to be used in a ``with`` block.

    It appears at once if `wanted` is True, and never if it is False. With None, it appears after two seconds if
    somebody is watching. The points of a sweep show no bars of their own.
    """

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = False if held_warnings.get() is not None else wanted
        self._next_update = time.monotonic() + (0 if wanted else _DELAY)
        self._bar: Any = None

    def show(self, label: object, done: float | None = None, total: int | None = None) -> None:
        """Update the bar. `done` is a fraction, a count out of `total`, or None if the end cannot be foreseen."""
        if self._wanted is False or time.monotonic() < self._next_update or not (self._wanted or is_watched()):
            return
        self._next_update = time.monotonic() + _INTERVAL
        if self._bar is None:
            from tqdm.auto import tqdm  # slow to import, and in a notebook each bar makes widgets

            layout = "{desc}" if done is None else "{l_bar}{bar}|"
            self._bar = tqdm(total=total or 1, leave=False, bar_format=layout)
        self._bar.n = min(done or 0, self._bar.total)
        self._bar.set_description_str(f"{label} ")

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.n = self._bar.total  # a notebook would keep an unfinished bar, in red
            self._bar.close()


def is_watched() -> bool:
    """Say whether output goes to a terminal or a live notebook. Bars and sliders are of no use anywhere else."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        # Programs that execute a notebook, papermill among them, tell the kernel that nobody can answer it.
        return bool(shell.kernel.get_parent().get("content", {}).get("allow_stdin"))  # type: ignore[union-attr]
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class _CompilationClock(event.Listener, threading.local):
    """Adds up the CPU time in which this thread compiles a kernel, or loads one from numba's cache."""

    depth, seconds = 0, 0.0  # compilations nest, and only the outermost is counted

    def on_start(self, _: Any) -> None:
        if self.depth == 0:
            self.seconds -= time.thread_time()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.thread_time()


_COMPILATION = _CompilationClock()
event.register("numba:compiler_lock", _COMPILATION)


def cpu_seconds() -> float:
    """Return this thread's CPU time so far, without compilation."""
    return time.thread_time() - _COMPILATION.seconds
