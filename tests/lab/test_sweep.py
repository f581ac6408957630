"""`sweep`: the table, failing points, interruptions, and other executors."""

import _thread
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.base.errors import warn
from tests.cases import BASE


def test_rows_keep_the_grid_s_order_and_failures_stop_nothing():
    def point(a, b):
        time.sleep(0.05 * (a == 1))
        if b == 4:
            warn(cc.AccuracyWarning("rough"))
        return {"ratio": a / b} if a < 3 else 7

    with pytest.warns(cc.AccuracyWarning, match="3 points.*row 1: rough"):
        table = cc.sweep(point, {"a": [1, 2, 3], "b": np.array([0, 4], object)})
    assert table.columns.tolist() == ["a", "b", "ratio", "failure"]
    assert table["a"].tolist() == [1, 1, 2, 2, 3, 3] and table["ratio"].dropna().tolist() == [0.25, 0.5]
    causes = ["ZeroDivisionError", "", "ZeroDivisionError", "", "TypeError", "TypeError"]
    assert [message.partition(":")[0] for message in table["failure"]] == causes


def test_ctrl_c_returns_the_finished_rows_and_starts_no_more():
    started = []

    def point(k):
        started.append(k)
        time.sleep(0.01)
        if k == 30:
            _thread.interrupt_main()
        return {"twice": 2 * k}

    with ThreadPoolExecutor(1) as executor, pytest.warns(UserWarning, match="interrupted"):
        table = cc.sweep(point, {"k": range(500)}, executor)
    assert 10 < len(table) <= len(started) < 200 and (table["twice"] == 2 * table["k"]).all()


def test_a_dying_worker_ends_the_sweep_with_its_finished_rows():
    def point(k):
        if k == 39:
            time.sleep(1)
            os._exit(1)
        return {"twice": 2 * k}

    with pytest.warns(UserWarning, match="holds 39 of 40 points.*TerminatedWorkerError"):
        table = cc.sweep(point, {"k": range(40)})
    assert table["twice"].tolist() == list(range(0, 78, 2))


def test_a_function_that_cannot_be_pickled_is_pointed_to_threads():
    lock = threading.Lock()

    def point(k):
        with lock:
            return {"same": k}

    with pytest.raises(cc.InputError, match="ThreadPoolExecutor"):
        cc.sweep(point, {"k": [1]})
    assert cc.sweep(point, {"k": [1, 2]}, ThreadPoolExecutor())["same"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "grid, message",
    [
        ({}, "a dict of lists"),
        ({"a": 3}, "is 3; give each name a list"),
        ({"a": "text"}, "is 'text'; give each name a list"),
        ({"failure": [1]}, 'without the name "failure"'),
        ({"a": range(10**4), "b": range(10**4)}, "limit of 10,000,000 points"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(cc.InputError, match=message):
        cc.sweep(dict, grid)


@pytest.mark.study
@pytest.mark.compiled
def test_a_dask_cluster_gives_the_local_table():
    from dask.distributed import Client

    @cc.isotherm
    def saturating(u, a, b):
        return a / b * np.tanh(b * u)

    problem = BASE.replace(isotherm=saturating(1, 1), plates=100)

    def height(a, b):
        return {"height": cc.solve(problem.replace(a=a, b=b), tol=1e-3).outlet().max()}

    grid = {"a": [1, 2, 3], "b": [0.5, 1, 2]}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        table = cc.sweep(height, grid, client.get_executor())
    pd.testing.assert_frame_equal(table, cc.sweep(height, grid))
    assert (table["failure"] == "").all() and table["height"].nunique() == 9


def test_a_sweep_that_fails_throughout_says_so():
    with pytest.warns(UserWarning, match="Every point.*'fed'"):
        cc.sweep(lambda feed: {}, {"fed": [1]}, ThreadPoolExecutor())


@pytest.mark.compiled
def test_equal_points_each_run_on_dask():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://"}
    with distributed.Client(processes=False, dashboard_address=None, n_workers=1, **loopback) as client:
        table = cc.sweep(lambda k: {"draw": os.urandom(8)}, {"k": [1] * 40}, client.get_executor())
    assert table["draw"].nunique() == 40
