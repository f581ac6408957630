"""The lab tools: a fit against the same fit driving CADET-Core, a long file, and sweeps."""

import os
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from chromcore.compendium.tables import fewest

import chromcore as cc
from chromcore.base.progress import Progress
from chromcore.compendium.examples import example
from chromcore.lab.fit.runs import Runs
from chromcore.lab.fit.search import FINAL_TOL, MIDDLE_TOL, ROUGH_TOL, FixedGridSolver, Search

from . import cadet
from .cases import CASES
from .measure import best_time, report


class CadetEngine(FixedGridSolver):
    """CADET in place of our solver. It is charged its own booked time only, and nothing for choosing a grid."""

    difference_step = 1e-3  # its adaptive steps make smaller differences noisy

    def __init__(self, program: str) -> None:
        super().__init__()
        self.program, self.seconds = program, 0.0
        self.settings = {tol: self._as_accurate_as_ours(tol) for tol in (ROUGH_TOL, MIDDLE_TOL, FINAL_TOL)}

    def _as_accurate_as_ours(self, tol: float) -> cadet.Setting:
        case = CASES["example_2"]
        error = case.error(case.outlet(tol=tol))
        setting = cadet.Setting(8, 0, error / 2)  # the degree and the ratio that were fastest on this example

        def good(elements: int) -> bool:
            outlet = cadet.simulate(self.program, case.problem, case.times, setting._replace(elements=elements))[0]
            return case.error(outlet) <= error

        return setting._replace(elements=fewest(good, 4, most=64) or 32)

    def choose(self, problem: cc.Problem, tol: float) -> cadet.Setting:
        return self.settings[tol]

    def roughness(self, method: cadet.Setting) -> float:
        return 0  # `difference_step` allows for it

    def outlet(self, problem: cc.Problem, method: cadet.Setting, times: np.ndarray) -> np.ndarray:
        outlet, seconds = cadet.simulate(self.program, problem, times, method)
        self.seconds += seconds
        return outlet


def fitting(program: str | None) -> list[dict[str, object]]:
    truth, t, free = example(2), np.linspace(0, 3, 601), ["a", "b", "plates"]
    y = cc.solve(truth, tol=1e-7).outlet(t)[:, 0] + np.random.default_rng(0).normal(0, 0.003, len(t))
    experiments = [cc.Experiment(truth.replace(a=1.5, b=0.5, plates=500), t, y)]
    ours, seconds, their_seconds = cc.fit(experiments, free), np.inf, np.inf
    engine = CadetEngine(program) if program else None
    for _ in range(5):  # in turns, so that a noisy minute hits both alike
        seconds = min(seconds, best_time(partial(cc.fit, experiments, free)))
        if engine:
            engine.seconds = 0
            theirs = Search(Runs(experiments, free, {}), engine, Progress(False)).run()
            their_seconds = min(their_seconds, engine.seconds)
    rows = [{"measure": "fit of a, b and plates (s)", "value": seconds}]
    if engine:
        gap = max(abs(theirs.values[name] - ours.values[name]) / ours.stderr[name] for name in free)
        rows.append({"measure": "the same driving CADET (s)", "value": their_seconds})
        rows.append({"measure": "lead", "value": their_seconds / seconds})
        rows.append({"measure": "gap between the two fits, in standard errors", "value": gap})
    return rows


def reading() -> list[dict[str, object]]:
    x, rows = np.arange(10**6) / 600, []
    lines = "Time (min),UV (mAU)\n" + "".join(f"{a:.6f},{b:.5f}\n" for a, b in zip(x, 100 * np.sin(x)))
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (("CSV", lines), ("decimal commas", lines.replace(",", ";").replace(".", ","))):
            (path := Path(folder) / "long.csv").write_text(text)
            rows.append(
                {"measure": f"a million rows, {name} (s)", "value": best_time(partial(cc.read_chromatogram, path))}
            )
    return rows


def peak_height(b: float, plates: float) -> dict[str, float]:
    return {"height": cc.solve(example(2).replace(b=b, plates=plates)).outlet().max()}


def sweeping() -> list[dict[str, object]]:
    grid = {"b": np.linspace(0.1, 2, 100), "plates": np.linspace(100, 500, 100)}
    rows, seconds = [], {}
    for cores in (1, 2):
        os.environ["LOKY_MAX_CPU_COUNT"], started = str(cores), time.perf_counter()
        cc.sweep(peak_height, grid)
        seconds[cores] = time.perf_counter() - started
        rows.append({"measure": f"sweep of 10,000 solves, cores: {cores} (s)", "value": seconds[cores]})
    rows.append({"measure": "speed-up", "value": seconds[1] / seconds[2]})

    def with_memory(b: float, plates: float) -> dict[str, float]:
        import psutil

        return peak_height(b, plates) | {"worker_mb": psutil.Process().memory_info().rss / 1e6}

    tracemalloc.start()
    table = cc.sweep(with_memory, grid)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del os.environ["LOKY_MAX_CPU_COUNT"]
    growth = table["worker_mb"][-1000:].max() - table["worker_mb"][1000:2000].max()
    memory = {
        "a worker's growth from point 2,000 on": growth,
        "the caller's peak": peak / 1e6,
        "kept by the caller": kept / 1e6,
    }
    return rows + [{"measure": f"{name} (MB)", "value": value} for name, value in memory.items()]


def run(program: str | None) -> None:
    report("lab", fitting(program) + reading() + sweeping())
