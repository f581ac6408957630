"""What fits cost. Name some parts to run only those, as in `python -m benchmarks.fit_speed small capture`.

The parts are the four calibrations of fit_cases.py, and "small", "scaling" and "cadet".
"""

import sys
import threading
import time
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import psutil
from scipy.interpolate import CubicSpline

import chromcore as cc
from chromcore.base.errors import holding_warnings
from chromcore.lab.fit import search

from . import cadet
from .fit_cases import CALIBRATIONS, excess_chi_square
from .measure import best_time, report

#: The plates, and each run's feed.
SMALL = {"one band": (250, [1]), "one band, 2,000 plates": (2000, [1]), "three loads": (800, [0.2, 1, 4])}


def timed_fit(runs: list[cc.Experiment], free: list[str], workers: int) -> tuple[cc.Fit, float, float]:
    """Return a fit, its seconds on the clock, and the most megabytes that this process held meanwhile."""
    done, sizes = threading.Event(), []

    def watch() -> None:
        while not done.wait(0.05):
            sizes.append(psutil.Process().memory_info().rss / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    with holding_warnings():
        result = cc.fit(runs, free, workers=workers)
    done.set()
    return result, time.perf_counter() - started, max(sizes)


def calibration(name: str) -> None:
    """Fit one of the four calibrations on one thread and on two. The unit of cost is a default solve of all runs."""
    case = CALIBRATIONS[name]()
    solutions = [cc.solve(problem) for problem in case.problems]
    runs, default_seconds = case.measured(solutions), sum(solution.seconds for solution in solutions)
    for run in runs:  # compiles what coarse grids need
        cc.solve(run.problem, tol=0.1)
    two, two_seconds, megabytes = timed_fit(runs, case.free, workers=2)
    one, seconds, _ = timed_fit(runs, case.free, workers=1)
    assert one.to_frame().equals(two.to_frame()), "The result depends on the number of threads."
    row = {"fit": name, "seconds": seconds, "default solves": seconds / default_seconds}
    row |= {"two threads over one": two_seconds / seconds, "peak_mb": megabytes}
    # On the very grid that made the data, the truth alone would be free of the solver's error at a shock. The implicit
    # cases have no shock, and a finer grid would take many minutes there.
    solutions = [cc.solve(s.problem, s.method.finer(1.5)) if s.problem.transfer is None else s for s in solutions]
    report("fit_calibrations", [row | {"excess chi-square": excess_chi_square(case, solutions, one)}], key="fit")


def bands(plates: float, feeds: list[float]) -> list[cc.Experiment]:
    """Simulate a noisy Langmuir band for each feed. The guess is a factor of 1.5 to 2 off in a, b and the plates."""
    column, t = cc.Column(length=1, velocity=1, porosity=0.5, plates=plates), np.linspace(0, 3, 601)
    rng, runs = np.random.default_rng(0), []
    for feed in feeds:
        truth = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed, 0.2), t_end=3)
        y = cc.solve(truth, tol=1e-5).outlet(t)[:, 0] + rng.normal(0, 0.003, len(t))
        runs.append(cc.Experiment(truth.replace(a=1.5, b=0.5, plates=2 * plates), t, y))
    return runs


def small() -> None:
    """Time everyday fits, with the default number of threads."""
    fits = {name: partial(cc.fit, bands(*case), ["a", "b", "plates"]) for name, case in SMALL.items()}
    report("fit_speed", [{"fit": name, "seconds": best_time(fit)} for name, fit in fits.items()])


def scaling() -> None:
    """Time ten times the runs with the same values, and ten times the values in the same runs."""

    def seconds(count: int, each: list[str]) -> float:
        runs = bands(250, [0.5, 1, 2] * (count // 3))
        with holding_warnings():
            return best_time(partial(cc.fit, runs, ["a", "b", "plates"], each=each, workers=1))

    ratios = {
        "runs, from 3 to 30": seconds(30, []) / seconds(3, []),
        "values, from 3 to 30": seconds(9, ["feed", "delay", "mixing"]) / seconds(9, []),
    }
    report("fit_scaling", [{"more": name, "time": ratio} for name, ratio in ratios.items()])


def against_cadet(program: str) -> None:
    """Fit `polishing` by the same search, with CADET in the place of our solver.

    CADET gets the numbers of elements and of points in a particle that `tol` chooses for us, and our tolerance for the
    time steps. It is charged only the time that it books itself, and nothing for the choice of the grids.
    """
    case, booked = CALIBRATIONS["polishing"](), []

    def by_cadet(problem: cc.Problem, like: Any) -> Any:
        grid, t = like.method, case.times(problem)
        setting = cadet.Setting(grid.degree, grid.elements, min(grid.time_tol, 1e-4), particle_degree=grid.shells - 1)
        outlet, seconds = cadet.simulate(program, problem, t, setting)
        booked.append(seconds)
        return SimpleNamespace(problem=problem, setup=problem.setup, method=grid, t=t, outlet=CubicSpline(t, outlet))

    runs = case.measured([cc.solve(problem) for problem in case.problems])
    ours, seconds, _ = timed_fit(runs, case.free, workers=1)
    with mock.patch.multiple(search, replayable=lambda chosen: by_cadet(chosen.problem, chosen), replay=by_cadet):
        theirs = timed_fit(runs, case.free, workers=2)[0]
    gap = ((theirs.to_frame() - ours.to_frame())["value"] / ours.to_frame()["stderr"]).abs().max()
    row = {"fit": "polishing", "seconds": seconds, "cadet_s": sum(booked), "cadet solves": len(booked)}
    report("fit_against_cadet", [row | {"lead": sum(booked) / seconds, "gap in standard errors": gap}])


def run(program: str | None, names: list[str] | None = None) -> None:
    parts = {"small": small, "scaling": scaling} | {name: partial(calibration, name) for name in CALIBRATIONS}
    if program:
        parts["cadet"] = partial(against_cadet, program)
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    run(cadet.find_program() if "cadet" in (sys.argv[1:] or ["cadet"]) else None, sys.argv[1:])
