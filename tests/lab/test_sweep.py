import _thread
import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pandas as pd
import psutil
import pytest

import chromcore as cc
from chromcore.base.errors import warn
from tests.cases import BASE


def test_rows_keep_the_grid_s_order_and_failures_stop_nothing():
    def point(a, b):
        time.sleep(0.05 * (a == 1))
        if a == 3:
            os._exit(1)
        if b == 4:
            warn(cc.AccuracyWarning("rough"))
        return {"ratio": a / b} if a < 4 else 7

    with pytest.warns(cc.AccuracyWarning, match="3 points.*row 1: rough"):
        table = cc.sweep(point, {"a": [1, 2, 3, 4], "b": np.array([0, 4], object)})
    assert table.columns.tolist() == ["a", "b", "ratio", "failure"]
    assert table["a"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4] and table["ratio"].dropna().tolist() == [0.25, 0.5]
    causes = ["ZeroDivisionError", "", "ZeroDivisionError", "", *["TerminatedWorkerError"] * 2, *["TypeError"] * 2]
    assert [message.partition(":")[0] for message in table["failure"]] == causes


def signal_from_function():
    raise KeyboardInterrupt


@pytest.mark.parametrize("interrupt", [_thread.interrupt_main, signal_from_function])
def test_ctrl_c_returns_the_finished_rows(interrupt):
    lock = threading.Lock()  # cannot be pickled, so the points run on threads

    def point(k):
        with lock:
            time.sleep(0.01)
        if k == 30:
            interrupt()
        return {"twice": 2 * k}

    with pytest.warns(UserWarning, match="interrupted"):
        table = cc.sweep(point, {"k": range(2000)})
    assert 10 < len(table) < 500 and (table["twice"] == 2 * table["k"]).all()


def test_short_points_go_in_batches():
    class Counting(ThreadPoolExecutor):
        batches = 0

        def submit(self, task):
            self.batches += 1
            return super().submit(task)

    with Counting(2) as executor:
        table = cc.sweep(lambda k: {"same": k}, {"k": range(200_000)}, executor)
    assert table["same"].tolist() == list(range(200_000)) and executor.batches < 20_000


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


@pytest.fixture(scope="module")
def client():
    from dask.distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.compiled
@pytest.mark.xdist_group("dask")
def test_a_dask_cluster_gives_the_local_table(client):
    @cc.isotherm
    def saturating(u, a, b):
        return a / b * np.tanh(b * u)

    problem = BASE.replace(isotherm=saturating(1, 1), plates=100)

    def height(a, b):
        return {"height": cc.solve(problem.replace(a=a, b=b), tol=1e-3).outlet().max()}

    grid = {"a": [1, 2, 3], "b": [0.5, 1, 2]}
    table = cc.sweep(height, grid, client.get_executor())
    pd.testing.assert_frame_equal(table, cc.sweep(height, grid))
    assert (table["failure"] == "").all() and table["height"].nunique() == 9


@pytest.mark.compiled
@pytest.mark.xdist_group("dask")
def test_a_lost_dask_worker_loses_no_row(client, tmp_path):
    def point(k):
        time.sleep(0.02)
        if k == 20 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"square": k * k}

    table = cc.sweep(point, {"k": range(60)}, client.get_executor())
    assert (tmp_path / "died").exists() and table["square"].tolist() == [k * k for k in range(60)]


def test_points_that_shared_a_dying_worker_s_batch_keep_their_own_results():
    table = cc.sweep(lambda k: os._exit(1) if k == 25 else {"double": 2 * k}, {"k": range(40)})
    assert table.index[table["failure"] != ""].tolist() == [25]
    assert table["double"].drop(25).tolist() == [2 * k for k in range(40) if k != 25]


def test_a_sweep_that_fails_throughout_says_so():
    with pytest.warns(UserWarning, match="Every point.*'fed'"):
        cc.sweep(lambda feed: {}, {"fed": [1]})


def test_ctrl_c_keeps_slow_points_that_were_batched_as_quick_ones(tmp_path):
    parent = os.getpid()

    def point(k):
        if k >= 700:
            time.sleep(0.3)
            (tmp_path / str(k)).touch()
            if len(list(tmp_path.iterdir())) >= 8:
                with contextlib.suppress(FileExistsError):
                    (tmp_path / "0").touch(exist_ok=False)  # so that one worker alone interrupts
                    os.kill(parent, signal.SIGINT)
        return {"twice": 2 * k}

    with pytest.warns(UserWarning, match="interrupted"):
        table = cc.sweep(point, {"k": range(5000)})
    # Each worker may be stopped between its last point's file and its return.
    assert len({int(path.name) for path in tmp_path.iterdir()} - set(table["k"])) <= loky.cpu_count()
    assert (table["k"] >= 700).sum() >= 6


def test_a_batch_that_turns_slow_hands_back_its_other_points():
    table = cc.sweep(lambda k: {"same": k, "slept": time.sleep(0.3 * (k in (300, 301)))}, {"k": range(900)})
    assert table["same"].tolist() == list(range(900))


def test_workers_end_with_their_parent(tmp_path):
    point = "lambda k: [open(str(os.getpid()), 'w'), time.sleep(99)]"
    code = f"import chromcore as cc, os, time; cc.sweep({point}, dict(k=[1]))"
    parent = subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.DEVNULL)
    while not any(tmp_path.iterdir()) and parent.poll() is None:
        time.sleep(0.1)
    worker = psutil.Process(int(next(tmp_path.iterdir()).name))
    parent.kill()
    parent.wait()
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(200):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
        pytest.fail("the worker lives on")


def test_a_daemonic_process_sweeps_on_threads(monkeypatch):
    monkeypatch.setattr(multiprocessing, "current_process", lambda: types.SimpleNamespace(daemon=True))
    assert set(cc.sweep(lambda k: {"process": os.getpid()}, {"k": [1, 2]})["process"]) == {os.getpid()}


@pytest.mark.compiled
def test_equal_points_each_run_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, dashboard_address=None, n_workers=1) as client:
        table = cc.sweep(lambda k: {"draw": os.urandom(8)}, {"k": [1] * 40}, client.get_executor())
    assert table["draw"].nunique() == 40
