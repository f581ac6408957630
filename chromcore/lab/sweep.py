"""The workers of a sweep, and the batches that they run.

Runs a function over a grid of values, on this machine's cores or on any executor.
"""

import contextlib
import itertools
import math
import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import cloudpickle
import loky
import numpy as np
import pandas as pd
import psutil

from ..base.errors import InputError, holding_warnings, warn
from ..base.progress import Progress

BATCH_SECONDS = 0.1  # long enough to hide the cost of sending one, and little to lose to Ctrl-C
_IN_FLIGHT = 1024  # batches handed at once to a caller's executor, which does not tell its size
Point = tuple[int, dict[str, Any]]  # its row, and its values
Outcome = tuple[dict[str, Any], Warning | None]


def message_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


class _Batch:
    """Some points, to be run by one worker. It travels by cloudpickle, whatever the executor uses."""

    def __init__(self, function: Callable[..., Any], points: list[dict[str, Any]]) -> None:
        self.function, self.points, self._key = function, points, uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the key, Dask would take two batches of equal points for one task.
        return _unpack, (cloudpickle.dumps((self.function, self.points)), self._key)

    def __call__(self) -> tuple[list[Outcome], float]:
        """The outcomes, and the seconds that they took. It stops early if its points turn out slow."""
        outcomes, started = [], time.perf_counter()
        for point in self.points:
            outcomes.append(self._run(point))
            if time.perf_counter() - started > 2 * BATCH_SECONDS:
                break
        return outcomes, time.perf_counter() - started

    def _run(self, point: dict[str, Any]) -> Outcome:
        with holding_warnings() as held:
            try:
                result = self.function(**point)
                if not isinstance(result, Mapping | pd.Series):
                    raise TypeError(f"the function returned a {type(result).__name__}; return a dict")
                if clash := {*point, "failure"} & set(result.keys()):
                    raise ValueError(f"the function returned {sorted(clash)}, which the table has; rename that")
                result = {**result, "failure": ""}
            except (Exception, SystemExit) as error:
                result = {"failure": message_of(error)}
        return result, held[0] if held else None


def _unpack(packed: bytes, key: str) -> _Batch:
    return _Batch(*cloudpickle.loads(packed))


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker ends with it."""

    def follow() -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


class Pool:
    """The caller's executor, or worker processes of our own, which are replaced if one dies."""

    def __init__(self, executor: Any, function: Callable[..., Any], axes: dict[str, list[Any]], points: int) -> None:
        self._is_own, self._function = executor is None, function
        self._workers = max(min(loky.cpu_count(), points), 1)
        if executor is None:
            # The kernels release the GIL, so threads serve where processes cannot.
            executor = self._processes() if _can_use_processes(function, axes) else ThreadPoolExecutor(self._workers)
        self._executor = executor
        self.capacity = 2 * self._workers if self._is_own else _IN_FLIGHT

    def _processes(self) -> Executor:
        single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        return loky.ProcessPoolExecutor(self._workers, env=single, initializer=_start_worker, initargs=(os.getpid(),))

    def submit(self, batch: list[Point]) -> Future[Any]:
        try:
            return self._executor.submit(_Batch(self._function, [point for _, point in batch]))
        except RuntimeError as error:  # broken, or shut down
            if self._is_own and isinstance(error, BrokenExecutor):
                self._executor = self._processes()
                return self.submit(batch)
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def close(self) -> None:
        if self._is_own and isinstance(self._executor, ThreadPoolExecutor):
            self._executor.shutdown(wait=False, cancel_futures=True)
        elif self._is_own:
            self._executor.shutdown(kill_workers=True)


def _can_use_processes(function: Any, axes: Any) -> bool:
    if multiprocessing.current_process().daemon:  # it may have no children
        return False
    try:
        cloudpickle.dumps((function, axes))
    except Exception:  # it holds a lock or an open file
        return False
    return True


MAX_POINTS = 10_000_000
_LARGEST_BATCH = 500


def sweep(
    function: Callable[..., Mapping[str, Any]], grid: Mapping[str, Iterable[Any]], executor: Executor | None = None
) -> pd.DataFrame:
    """Call `function(**point)` on the product of `grid`, a dict of lists; the last name varies fastest.

    A row holds the point, the dict that the function returned, and `failure`: a message, or "".
    Without an `executor` it uses this machine's cores. Ctrl-C returns the rows that are finished.

    >>> sweep(lambda x, y: {"product": x * y}, {"x": [1, 2], "y": [10, 20]})["product"].tolist()
    [10, 20, 20, 40]
    """
    axes = _axes(function, grid, executor)
    run = _Sweep(function, axes, executor)
    try:
        with Progress(None) as progress:
            while len(run.rows) < run.total:
                run.submit()
                run.collect(wait(run.running, 0.2, FIRST_COMPLETED).done)
                progress.show("sweep", len(run.rows), run.total)
    except KeyboardInterrupt:
        run.cancel()
        warn(UserWarning(f"The sweep was interrupted: the table holds {len(run.rows)} of {run.total} points."))
    finally:
        run.pool.close()

    rows, order = run.rows, sorted(run.rows)
    if run.warnings:
        row = min(run.warnings)
        first = run.warnings[row]
        warn(type(first)(f"{len(run.warnings)} points of the sweep warned. The first, in row {row}: {first}"))
    if rows and all(row["failure"] for row in rows.values()):
        warn(UserWarning(f"Every point of the sweep failed. The first: {rows[order[0]]['failure']}"))
    columns = dict.fromkeys([*axes, *(key for index in order for key in rows[index] if key != "failure")])
    return pd.DataFrame([rows[index] for index in order], order, [*columns, "failure"])


class _Sweep:
    """Hands out points in batches that grow while they are quick, and gathers their rows."""

    def __init__(self, function: Callable[..., Any], axes: dict[str, list[Any]], executor: Executor | None) -> None:
        self.total = math.prod(map(len, axes.values()))
        self.pool = Pool(executor, function, axes, self.total)
        self.rows: dict[int, dict[str, Any]] = {}
        self.warnings: dict[int, Warning] = {}
        self.running: dict[Future[Any], list[Point]] = {}
        self._waiting = enumerate(dict(zip(axes, values)) for values in itertools.product(*axes.values()))
        self._returned: list[Point] = []  # the rest of a batch that stopped early
        self._retries: list[Point] = []  # they were in flight when a worker died
        self._size = 1

    def submit(self) -> None:
        """Retries run alone, so that a crash is laid to the point that caused it."""
        if self._retries and not self.running:
            self.running[self.pool.submit(self._retries[-1:])] = self._retries[-1:]
        while not self._retries and len(self.running) < self.pool.capacity:
            size = min(self._size, 1 + (self.total - len(self.rows)) // (2 * self.pool.capacity))
            batch, self._returned = (
                self._returned[:size] or list(itertools.islice(self._waiting, size)),
                self._returned[size:],
            )
            if not batch:
                break
            self.running[self.pool.submit(batch)] = batch

    def collect(self, done: Iterable[Future[Any]]) -> None:
        for future in done:
            batch = self.running[future]
            if is_retry := bool(self._retries) and self._retries[-1] is batch[0]:
                self._retries.pop()
            try:
                outcomes, seconds = future.result()
            except Exception as error:  # the batch as a whole was lost
                if len(batch) > 1 or (isinstance(error, BrokenExecutor) and not is_retry):
                    self._retries += batch
                else:
                    self._keep(batch, [({"failure": message_of(error)}, None)])
            else:
                self._keep(batch, outcomes)
                self._returned += batch[len(outcomes) :]
                in_time = 1 + int(BATCH_SECONDS * len(outcomes) / (seconds + 1e-6))
                self._size = min(2 * self._size, in_time, _LARGEST_BATCH)
            del self.running[future]

    def cancel(self) -> None:
        """Start no further batch, and keep those that finish at once."""
        started = [future for future in self.running if not future.cancel()]
        for future in wait(started, 3 * BATCH_SECONDS).done:
            if future.exception() is None:
                self._keep(self.running[future], future.result()[0])

    def _keep(self, batch: list[Point], outcomes: list[Outcome]) -> None:
        for (index, point), (result, warning) in zip(batch, outcomes):
            self.rows[index] = point | result
            if warning:
                self.warnings[index] = warning


def _axes(function: Any, grid: Any, executor: Any) -> dict[str, list[Any]]:
    if not callable(function):
        raise InputError(f"function={function!r} cannot be called; give a function that returns a dict.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor={executor!r} is no Executor; for Dask, give client.get_executor().")
    if not isinstance(grid, Mapping) or not grid or "failure" in grid:
        raise InputError('grid must be a dict of lists such as {"plates": [100, 200]}, without the name "failure".')
    axes: dict[str, list[Any]] = {}
    for name, values in grid.items():
        if not isinstance(name, str) or isinstance(values, str | Mapping) or not np.iterable(values):
            raise InputError(f"grid[{name!r}] is {values!r}; give each name a list of values.")
        room = MAX_POINTS // max(math.prod(map(len, axes.values())), 1)
        too_many = isinstance(values, Sized) and len(values) > room
        if too_many or len(axes.setdefault(name, list(itertools.islice(values, room + 1)))) > room:
            raise InputError(f"grid is past the limit of {MAX_POINTS:,} points; sweep it in parts.")
    return axes
