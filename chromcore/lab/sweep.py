"""Runs a function over a grid of values, on this machine's cores or on any executor."""

import itertools
import math
import signal
import time
from collections.abc import Callable, Iterable, Mapping, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import cloudpickle
import loky
import numpy as np
import pandas as pd

from ..methods.progress import Progress
from ..model.errors import InputError, held_warnings, warn

MAX_POINTS = 10_000_000
_BATCH_SECONDS = 0.1
Point = tuple[int, dict[str, Any]]


def sweep(
    function: Callable[..., Mapping[str, Any]], grid: Mapping[str, Iterable[Any]], executor: Executor | None = None
) -> pd.DataFrame:
    """Call `function(**point)` on the product of `grid`, a dict of lists; the last name varies fastest.

    A row holds the point, the dict that the function returned, and `failure`: a message, or "".
    Ctrl-C returns the rows that are finished.
    """
    axes = _axes(function, grid, executor)
    total, rows = math.prod(map(len, axes.values())), {}
    held: dict[int, Warning] = {}
    points = enumerate(dict(zip(axes, values)) for values in itertools.product(*axes.values()))
    pool = _Pool(executor, function, axes, total)
    running: dict[Future[Any], list[Point]] = {}
    suspects: list[Point] = []  # they were running when a worker died, and are now tried one at a time
    size = 1

    def collect(future: Future[Any]) -> bool:
        nonlocal size
        batch, alone = running[future], len(running) == 1
        try:
            results, seconds = future.result()
        except Exception as error:  # the batch as a whole was lost
            if len(batch) > 1 or (isinstance(error, BrokenExecutor) and not (alone and pool.on_trial)):
                suspects.extend(batch)
            else:
                rows[batch[0][0]] = batch[0][1] | {"failure": _message(error)}
            del running[future]
            return True
        for (index, point), (result, warning) in zip(batch, results):
            rows[index] = point | result
            held.update({index: warning} if warning else {})
        size = min(2 * size, 1 + int(_BATCH_SECONDS * len(batch) / (seconds + 1e-6)), 500)
        del running[future]
        return len(results) == len(batch)

    try:
        with Progress(None) as progress:
            while len(rows) < total:
                if suspects and not running:
                    pool.on_trial, batch = True, [suspects.pop()]
                    running[pool.submit(batch)] = batch
                while not suspects and len(running) < pool.capacity and not (pool.on_trial and running):
                    pool.on_trial = False
                    fair = 1 + (total - len(rows)) // (2 * pool.capacity)
                    if not (batch := list(itertools.islice(points, min(size, fair)))):
                        break
                    running[pool.submit(batch)] = batch
                if not all([collect(future) for future in wait(running, 0.2, FIRST_COMPLETED).done]):
                    raise KeyboardInterrupt
                progress.show("sweep", len(rows), total)
    except KeyboardInterrupt:
        for future in list(running):
            if not future.cancel() and future.done():
                collect(future)
        warn(UserWarning(f"The sweep was interrupted: the table holds {len(rows)} of {total} points."))
    finally:
        pool.close()
    if held:
        first = held[min(held)]
        warn(type(first)(f"{len(held)} points of the sweep warned. The first, in row {min(held)}: {first}"))
    order = sorted(rows)
    if rows and all(row["failure"] for row in rows.values()):
        warn(UserWarning(f"Every point of the sweep failed. The first: {rows[order[0]]['failure']}"))
    columns = dict.fromkeys([*axes, *(key for index in order for key in rows[index] if key != "failure")])
    return pd.DataFrame([rows[index] for index in order], order, [*columns, "failure"])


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


def _message(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


class _Batch:
    """Some points, to be run by one worker. It travels by cloudpickle, whatever the executor uses."""

    def __init__(self, function: Callable[..., Any], points: list[dict[str, Any]]) -> None:
        self.function, self.points = function, points

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (cloudpickle.dumps((self.function, self.points)),)

    def __call__(self) -> tuple[list[tuple[dict[str, Any], Warning | None]], float]:
        results, started = [], time.perf_counter()
        for point in self.points:
            held: list[Warning] = []
            token = held_warnings.set(held)
            try:
                result = self.function(**point)
                if not isinstance(result, Mapping | pd.Series):
                    raise TypeError(f"the function returned a {type(result).__name__}; return a dict")
                if clash := {*point, "failure"} & set(result.keys()):
                    raise ValueError(f"the function returned {sorted(clash)}, which the table has; rename that")
                result = {**result, "failure": ""}
            except (Exception, SystemExit) as error:
                result = {"failure": _message(error)}
            except KeyboardInterrupt:
                break
            finally:
                held_warnings.reset(token)
            results.append((result, held[0] if held else None))
        return results, time.perf_counter() - started


def _unpack(packed: bytes) -> _Batch:
    return _Batch(*cloudpickle.loads(packed))


class _Pool:
    """The caller's executor, or worker processes of our own, which are replaced if one dies."""

    on_trial = False  # whether the one batch in flight is a suspect

    def __init__(self, executor: Any, function: Callable[..., Any], axes: dict[str, list[Any]], total: int) -> None:
        self._function, self._own, self._workers = (function, executor is None, max(min(loky.cpu_count(), total), 1))
        if executor is None:
            try:
                cloudpickle.dumps((function, axes))
                executor = self._processes()
            except Exception:  # it holds a lock or an open file; the kernels release the GIL, so threads serve
                executor = ThreadPoolExecutor(self._workers)
        self._executor = executor
        dask_threads = sum(executor._client.nthreads().values()) if hasattr(executor, "_client") else 0
        self.capacity = 2 * (getattr(executor, "_max_workers", 0) or max(dask_threads, 16))

    def _processes(self) -> Executor:
        single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        return loky.ProcessPoolExecutor(self._workers, env=single, **deaf)

    def submit(self, batch: list[Point]) -> Future[Any]:
        try:
            return self._executor.submit(_Batch(self._function, [point for _, point in batch]))
        except RuntimeError as error:  # broken, or shut down
            if self._own and isinstance(error, BrokenExecutor):
                self._executor = self._processes()
                return self.submit(batch)
            refused: Future[Any] = Future()
            refused.set_exception(error)
            return refused

    def close(self) -> None:
        if self._own and isinstance(self._executor, ThreadPoolExecutor):
            self._executor.shutdown(wait=False, cancel_futures=True)
        elif self._own:
            self._executor.shutdown(kill_workers=True)
