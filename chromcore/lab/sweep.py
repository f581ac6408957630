"""Run a function over a grid of values, on this machine's cores or on any executor."""

from __future__ import annotations

import itertools
import math
import pickle
import signal
from collections.abc import Callable, Iterable, Mapping, Sized
from concurrent.futures import Executor
from functools import partial
from typing import Any

import loky
import numpy as np
import pandas as pd

from ..base.errors import InputError, holding_warnings, warn
from ..base.progress import Progress

#: A larger grid is more likely a mistake than a plan, and its table would fill the memory.
MAX_POINTS = 10_000_000
#: Points travel to the workers in chunks, which saves time when they are quick. With this many chunks for each
#: worker, the work stays evenly shared, and Ctrl-C loses little of it.
_CHUNKS_PER_WORKER = 100


def sweep(
    function: Callable[..., Mapping[str, Any]], grid: Mapping[str, Iterable[Any]], executor: Executor | None = None
) -> pd.DataFrame:
    """Call a function for every combination of some values, in parallel, and collect the results in a table.

    A point at which the function raises an error does not stop the others. If you press Ctrl-C, or if a worker
    process dies, the rows up to the first unfinished point are returned with a warning.

    Parameters
    ----------
    function : callable
        It takes each name of `grid` as a keyword, and returns a dict of results.
    grid : dict of lists
        The values for each name. The last name varies fastest.
    executor : concurrent.futures.Executor, optional
        Where the points run. The default is a process for each core. Give ``ThreadPoolExecutor()`` for a function
        that cannot be sent to another process, or ``client.get_executor()`` for a Dask cluster.

    Returns
    -------
    pandas.DataFrame
        A row for each point, in the grid's order. It holds the point's values, the function's results, and
        ``failure``, which is the error's message or an empty string.

    Examples
    --------
    >>> import chromcore as cc
    >>> table = cc.sweep(lambda x, y: {"product": x * y}, {"x": [1, 2], "y": [10, 20]})
    >>> table["product"].tolist()
    [10, 20, 20, 40]
    """
    if not callable(function):
        raise InputError(f"function={function!r} cannot be called; give a function that returns a dict.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"executor={executor!r} is no Executor; for Dask, give client.get_executor().")
    points = _grid_points(grid)
    outcomes = _run_points(function, points, executor)
    rows = [point | results for point, (results, _) in zip(points, outcomes)]
    warned = [(row, warnings[0]) for row, (_, warnings) in enumerate(outcomes) if warnings]
    if warned:
        row, first = warned[0]
        warn(type(first)(f"{len(warned)} points of the sweep warned. The first, in row {row}: {first}"))
    if rows and all(each["failure"] for each in rows):
        warn(UserWarning(f"Every point of the sweep failed. The first: {rows[0]['failure']}"))
    columns = dict.fromkeys([*grid, *(name for each in rows for name in each if name != "failure")])
    return pd.DataFrame(rows, columns=[*columns, "failure"])


def _grid_points(grid: Any) -> list[dict[str, Any]]:
    """Check the grid, and list its points."""
    if not isinstance(grid, Mapping) or not grid or "failure" in grid:
        raise InputError('grid must be a dict of lists such as {"plates": [100, 200]}, without the name "failure".')
    for name, values in grid.items():
        if not isinstance(name, str) or isinstance(values, str | Mapping) or not np.iterable(values):
            raise InputError(f"grid[{name!r}] is {values!r}; give each name a list of values.")
    # A generator has no length, and may never end.
    axes: list[Any] = [
        each if isinstance(each, Sized) else list(itertools.islice(each, MAX_POINTS + 1)) for each in grid.values()
    ]
    if math.prod(map(len, axes)) > MAX_POINTS:
        raise InputError(f"grid is past the limit of {MAX_POINTS:,} points; sweep it in parts.")
    return [dict(zip(grid, values)) for values in itertools.product(*axes)]


def _run_points(function: Callable[..., Any], points: list[dict[str, Any]], executor: Any) -> list[Any]:
    """Return what `_run_point` gives for each point, as far as the sweep gets."""
    workers = max(min(loky.cpu_count(), len(points)), 1)
    # Each process has one core, so its linear algebra gets one thread. Only the parent process handles Ctrl-C.
    pool = executor or loky.ProcessPoolExecutor(
        workers,
        timeout=10,  # idle workers end, even if their parent was killed
        env=dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    task = loky.wrap_non_picklable_objects(partial(_run_point, function))  # so that any executor takes a lambda
    chunksize = 1 + len(points) // (_CHUNKS_PER_WORKER * workers)
    outcomes = []
    try:
        with Progress(None) as progress:
            for outcome in pool.map(task, range(len(points)), points, chunksize=chunksize):
                outcomes.append(outcome)
                progress.show("sweep", len(outcomes), len(points))
    except pickle.PicklingError as error:
        raise InputError("The function or the grid cannot be pickled; give executor=ThreadPoolExecutor().") from error
    except (KeyboardInterrupt, Exception) as error:
        kept = f"the table holds {len(outcomes)} of {len(points)} points"
        warn(UserWarning(f"The sweep was interrupted, and {kept}. The cause: {error!r}"))
    finally:
        if executor is None:
            pool.shutdown(kill_workers=True)
    return outcomes


def _run_point(function: Callable[..., Any], row: int, point: dict[str, Any]) -> tuple[dict[str, Any], list[Warning]]:
    """Call the function at one point, and return its results with `failure`, and its first warning in a list.

    `row` only makes each call unique, since Dask would run two equal points once.
    """
    with holding_warnings() as warnings:
        try:
            results = function(**point)
            if not isinstance(results, Mapping | pd.Series):
                raise TypeError(f"the function returned a {type(results).__name__}; return a dict")
            if clash := {*point, "failure"} & set(results.keys()):
                raise ValueError(f"the function returned {sorted(clash)}, which the table has; rename that")
            return {**results, "failure": ""}, warnings[:1]
        except (Exception, SystemExit) as error:
            return {"failure": f"{type(error).__name__}: {error}"}, warnings[:1]
