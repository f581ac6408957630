"""The progress bar that long work shows: tqdm's in a terminal, and an output of its own in a notebook.

CPU time that stands still while code is compiled or loaded from the cache.
"""

import html
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from .errors import held_warnings

_PATIENCE, _INTERVAL = 2.0, 0.5  # seconds before the first frame, and between frames


class Progress:
    """A bar that appears at once (`wanted=True`), never (False), or after a while if somebody is watching (None)."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = False if held_warnings.get() is not None else wanted
        self._started = time.monotonic()
        self._due = self._started + (0 if wanted else _PATIENCE)
        self._bar: Any = None

    def show(self, label: object, done: float | None = None, total: int | None = None) -> None:
        """`done` is a fraction, a count out of `total`, or None for work whose end cannot be foreseen."""
        if self._wanted is False or (now := time.monotonic()) < self._due:
            return
        self._due = now + _INTERVAL
        if not (self._wanted or is_watched()):
            return
        fraction = None if done is None else min(done / (total or 1), 1)
        amount = "" if fraction is None else f", {done} of {total}" if total else f", {int(100 * fraction)}%"
        draw = self._in_notebook if _kernel() else self._in_terminal
        draw(f"{label}{amount}, {now - self._started:.0f} s", fraction)

    def _in_notebook(self, text: str, fraction: float | None) -> None:
        from IPython.display import display

        value = "" if fraction is None else f' value="{fraction:.3f}"'
        self._bar = self._bar or display({}, raw=True, display_id=True)
        self._bar.update({"text/html": f"<progress{value}></progress> {html.escape(text)}"}, raw=True)

    def _in_terminal(self, text: str, fraction: float | None) -> None:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(total=1, leave=False, bar_format="{desc}" if fraction is None else "|{bar:20}| {desc}")
        self._bar.n = fraction or 0
        self._bar.set_description_str(text)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None and _kernel():
            self._bar.update({}, raw=True)  # one output cannot be taken back, but an empty one shows nothing
        elif self._bar is not None:
            self._bar.close()


def _kernel() -> Any:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None)


def is_watched() -> bool:
    """Whether the output goes to a terminal or a live notebook, and not to a file that would keep every frame."""
    if kernel := _kernel():
        # Programs that execute a notebook, papermill among them, tell the kernel that nobody can answer it.
        return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


class _Compiling(event.Listener, threading.local):
    depth, seconds = 0, 0.0

    def on_start(self, _: Any) -> None:
        if self.depth == 0:
            self.seconds -= time.thread_time()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.thread_time()


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def cpu_seconds() -> float:
    """Of this thread."""
    return time.thread_time() - _COMPILING.seconds


def least_seconds(run: Callable[[], Any], once: float) -> float:
    """The CPU time of `run`, which took `once` before: if that is short, the best of four timings.

    Each repeats it for ten ticks of the clock or more, since on Windows a tick is 15.6 ms.
    """
    started, timings = cpu_seconds(), []
    while (tick := cpu_seconds() - started) == 0:  # `time.get_clock_info` does not give the true one
        pass
    if once > max(0.05, 10 * tick):
        return once
    for _ in range(4):
        started, count = cpu_seconds(), 0
        while (spent := cpu_seconds() - started) < 10 * tick or not count:
            run()
            count += 1
        timings.append(spent / count)
    return min(timings)
