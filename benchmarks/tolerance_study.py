"""Does `tol=` hold? Solves seeded random problems, and measures each against a finer solution."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import chromcore as cc
from tests.random_problems import random_problem, random_tol, true_error

from .measure import RESULTS, report

DONE = Path("build/tolerance_study")  # a file for each finished problem, so that the study can be resumed


def trial(seed: int) -> dict[str, object]:
    if (path := DONE / f"{seed}.json").exists():
        return json.loads(path.read_text())
    problem = random_problem(seed)
    solution = cc.solve(problem, tol=(tol := random_tol(seed, problem)))
    error, n = np.nan, solution.method.elements
    if solution.error_estimate <= tol:
        try:
            reference = cc.solve(problem, cc.Exact())
        except cc.InputError:  # another degree, on 2.4 times the nodes; on 1.5 times where that takes minutes
            cheap = n * solution.steps * problem.components < 3e6
            reference = cc.solve(problem, cc.DG(2 * n if cheap else round(1.25 * n), 5))
        error = true_error(solution, reference)
    row = {
        "isotherm": type(problem.isotherm).__name__,
        "components": problem.components,
        "plates": round(problem.column.plates),
        "boundary": problem.boundary,
        "tol": tol,
        "elements": n,
        "estimate": solution.error_estimate,
        "error": error,
        "mass_error": solution.mass_error,
        "cpu_s": solution.seconds,
    }
    path.write_text(json.dumps(row))
    return row


if __name__ == "__main__":
    DONE.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", cc.AccuracyWarning)
    table = cc.sweep(trial, {"seed": range(10_000, 10_000 + int(sys.argv[1] if sys.argv[1:] else 1000))})
    table.to_csv(RESULTS / "tolerance_trials.csv", index=False, float_format="%.3g")
    spread = (table["estimate"] / table["error"]).quantile([0, 0.05, 0.5, 0.95])
    summary = {
        "problems": len(table),
        "failed": (table["failure"] != "").sum(),
        "warned": (table["estimate"] > table["tol"]).sum(),
        "silent misses": (table["error"] > table["tol"]).sum(),
        "worst error / tol": (table["error"] / table["tol"]).max(),
        **{f"estimate / error, {share:.0%} quantile": value for share, value in spread.items()},
        "worst mass_error": table["mass_error"].max(),
        "median cpu_s": table["cpu_s"].median(),
        "longest cpu_s": table["cpu_s"].max(),
    }
    report("tolerance_study", [{"measure": name, "value": value} for name, value in summary.items()])
    if summary["failed"] or summary["silent misses"]:
        raise SystemExit("tol was missed without a warning, or a solve failed: see tolerance_trials.csv.")
    for path in DONE.iterdir():
        path.unlink()
