"""CPU time that stands still while code is compiled or loaded from the cache."""

import threading
import time
from typing import Any

from numba.core import event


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
