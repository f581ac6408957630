"""Time the lab's tools: a fit against least squares driving CADET-Core, a long file, and sweeps."""

import os
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import chromcore as cc
from chromcore.compendium.examples import example

from . import cadet
from .against_cadet import tuned_settings
from .measure import best_time, report


def fit_with_cadet(program: str, experiment: cc.Experiment, start: dict[str, float]) -> tuple[np.ndarray, float]:
    """Fit by SciPy's least squares, with CADET at its fastest setting for an error of 1e-4 on Example 2.

    Return the values, and the time that CADET itself books. It is charged nothing for choosing a grid.
    """
    setting, booked = tuned_settings("example_2")[0], []

    def residuals(ratios: np.ndarray) -> np.ndarray:
        problem = experiment.problem.replace(**dict(zip(start, ratios * list(start.values()))))
        outlet, seconds = cadet.simulate(program, problem, experiment.t, setting)
        booked.append(seconds)
        return outlet[:, 0] - experiment.y

    # CADET's adaptive steps make smaller differences noisy.
    found = least_squares(residuals, np.ones(len(start)), bounds=(0.01, 100), diff_step=1e-3, ftol=1e-4, xtol=1e-4)
    return found.x * list(start.values()), sum(booked)


def fitting(program: str | None) -> list[dict[str, object]]:
    truth, t, start = example(2), np.linspace(0, 3, 601), {"a": 1.5, "b": 0.5, "plates": 500}
    y = cc.solve(truth, tol=1e-7).outlet(t)[:, 0] + np.random.default_rng(0).normal(0, 0.003, len(t))
    experiment = cc.Experiment(truth.replace(**start), t, y)
    fit = partial(cc.fit, experiment, list(start), workers=1)
    ours, seconds, cadet_seconds = fit(), np.inf, np.inf
    for _ in range(3):  # in turns, so that a noisy minute hits both alike
        seconds = min(seconds, best_time(fit))
        if program:
            values, booked = fit_with_cadet(program, experiment, start)
            cadet_seconds = min(cadet_seconds, booked)
    rows = [{"measure": "fit of a, b and plates (s)", "value": seconds}]
    if program:
        gap = max(abs(value - ours.values[name]) / ours.stderr[name] for name, value in zip(start, values))
        rows.append({"measure": "least squares driving CADET (s)", "value": cadet_seconds})
        rows.append({"measure": "lead", "value": cadet_seconds / seconds})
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
