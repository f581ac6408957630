"""Saving and loading a solution of a million numbers, against NumPy's own archive of the same arrays."""

import tempfile
from pathlib import Path

import numpy as np

import chromcore as cc

from .measure import best_time, report


def run(program: str | None = None) -> None:
    """Time both formats, for numbers that lie in the outlet and for numbers that lie in the profiles."""
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
    problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    solutions = {
        "500,000 time steps": cc.solve(problem, cc.MMOCAA(nx=20, nt=500_000)),
        "1,000 profiles": cc.solve(problem, cc.DG(elements=250, degree=4), profiles=np.linspace(0, 3, 1000)),
    }
    with tempfile.TemporaryDirectory() as folder:
        report("saving", [compare(name, solution, Path(folder)) for name, solution in solutions.items()])


def compare(name: str, solution: cc.Solution, folder: Path) -> dict[str, object]:
    """Return one row: the seconds that each format takes, and their ratios."""
    profiles = np.array([solution.profile(t) for t in solution.profile_times])
    arrays = {"t": solution.t, "outlet": solution.outlet(), "x": solution.x, "profiles": profiles}

    def load_with_numpy() -> None:
        with np.load(folder / "arrays.npz") as archive:
            dict(archive)

    row = {
        "cc.save": best_time(lambda: cc.save(solution, folder / "solution.zip")),
        "np.savez": best_time(lambda: np.savez(folder / "arrays.npz", **arrays)),
        "cc.load": best_time(lambda: cc.load(folder / "solution.zip")),
        "np.load": best_time(load_with_numpy),
    }
    ratios = {"save ratio": row["cc.save"] / row["np.savez"], "load ratio": row["cc.load"] / row["np.load"]}
    return {"solution": name, "numbers": sum(array.size for array in arrays.values()), **row, **ratios}
