"""Does `tol=` hold, and at what cost? `python -m benchmarks.tolerance_study [COUNT [FIRST_SEED]]` draws problems.

Each is judged by `Exact` or by a finer solution of another degree, on times that neither chose. One kind is judged by
centred finite volumes too, which share no scheme with DG. `KINDS` gives the kinds, in their proportions.

`python -m benchmarks.tolerance_study overloaded [COUNT [FIRST_SEED]]` draws a family of its own: Langmuir rate laws
under heavy overload and at high rates. A fast law is judged by its equilibrium isotherm, and an irreversible one by its
capacity too.

`python -m benchmarks.tolerance_study programs [COUNT [FIRST_SEED]]` draws programs of steps, with changing flows,
holds, cycles and the system's volumes. They are judged by finite volumes that share no code with the package.
"""

import json
import math
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import chromcore as cc
from chromcore.base.progress import cpu_seconds
from chromcore.dg.planning import GridRunner, implicit_work
from tests import centred_volumes
from tests.cases import distance
from tests.random_isotherms import random_case, random_odd_case, random_transfer_case
from tests.random_lab import random_lab_case
from tests.random_problems import random_problem, random_tol, true_error
from tests.random_programs import judge_program, random_program

from .measure import report
from .random_laws import random_law_case, random_overloaded_case

DONE = Path("build/tolerance_study")  # a file for each finished problem, so that the study can be resumed
FIRST_SEED = 2_000_000  # the error control was developed on lower ones


def _many_plates(seed: int) -> tuple[cc.Problem, float]:
    return (problem := random_problem(seed, most_plates=5000)), random_tol(seed, problem)


#: For each kind, its share of twenty problems and its generator.
KINDS = {
    "independent judge": (2, lambda seed: random_case(seed, 500)),
    "any isotherm": (11, lambda seed: random_case(seed, 500)),
    "narrow band or cut front": (1, random_odd_case),
    "many plates": (1, _many_plates),
    "mass transfer": (2, random_transfer_case),
    "lab columns": (1, random_lab_case),
    "rate laws": (2, random_law_case),
}
_TURNS = [(kind, turn) for kind, (share, _) in KINDS.items() for turn in range(share)]


def kind_of(seed: int) -> str:
    return _TURNS[seed % len(_TURNS)][0]


def case(seed: int) -> tuple[cc.Problem, float]:
    """Each kind's generator gets seeds in a row, since it may take its own kinds in turn."""
    kind, turn = _TURNS[seed % len(_TURNS)]
    share, generator = KINDS[kind]
    return generator(10**8 * list(KINDS).index(kind) + seed // len(_TURNS) * share + turn)


def solve_and_list(problem: cc.Problem, tol: float) -> tuple[cc.Solution, list[tuple[cc.Solution, float]]]:
    """The solution; and that of each grid on the way to it, with its seconds."""
    grids, run = [], GridRunner.run_method

    def timed(*arguments: object) -> cc.Solution:
        started = cpu_seconds()
        solution = run(*arguments)
        solution.problem = problem
        grids.append((solution, cpu_seconds() - started))
        return solution

    with mock.patch.object(GridRunner, "run_method", timed):
        return cc.solve(problem, tol=tol), grids


def finer(solution: cc.Solution, ratio: float = 1.1) -> cc.Solution:
    """Degree 5 on a third more nodes, with a finer inlet, much tighter steps and shortcuts, and more shells."""
    problem, method = solution.problem, solution.method
    with suppress(cc.InputError):
        return cc.solve(problem, cc.Exact())
    elements, grading = math.ceil(ratio * method.elements) + 8, min(2 * method.grading, 1e4)
    if method.takes_transfer:
        shells, time_tol = min(math.ceil(1.3 * method.shells), 64), max(method.time_tol / 10, 1e-13)
        return cc.solve(problem, cc.ImplicitDG(elements, 5, shells, time_tol, grading))
    implicit = cc.ImplicitDG(elements, 5, 1, max(method.inner_tol / 10, 1e-13), min(2 * grading, 1e4))
    # Where dispersion sets the explicit steps, they would be tiny.
    if implicit_work(implicit, problem.setup) < 5 * solution.work:
        return cc.solve(problem, implicit)
    return cc.solve(problem, cc.RecoveryDG(elements, 5, grading, method.inner_tol / 100))


def judge(seed: int, solution: cc.Solution, tol: float) -> tuple[cc.Solution, dict[str, object]]:
    """The finer solution, and the verdict. An error anywhere near `tol` gets a second look, from a much finer one."""
    reference = finer(solution)
    if true_error(solution, reference, 6001) > tol / 3:
        reference = finer(solution, 2)
    problem, error = solution.problem, true_error(solution, reference, 6001)
    if kind_of(seed) != "independent judge":
        return reference, {"judge": "finer", "error": error}
    for most_work in (2e9, 5e11):  # coarse volumes can be further off than they know
        times, outlet, unsure = centred_volumes.reference(problem, tol / 4, most_work)
        gap = distance(solution.outlet(times), outlet, times, problem.setup.areas)
        if unsure <= tol / 4:
            return reference, {"judge": "volumes", "error": gap}
        if gap - 4 * unsure <= tol:
            break
    return reference, {"judge": "finer, and volumes", "error": max(error, gap - 4 * unsure)}


def trial(seed: int) -> dict[str, object]:
    if (path := DONE / f"{seed}.json").exists():
        return json.loads(path.read_text())
    problem, tol = case(seed)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        solution, grids = solve_and_list(problem, tol)
    row = {
        "isotherm": type(problem.isotherm).__name__,
        "inflection": problem.setup.convexity.inflection > 0,
        "tol": tol,
        "method": repr(solution.method),
        "estimate": solution.error_estimate,
        "mass_error": solution.mass_error,
        "cpu_s": solution.seconds,
    }
    if solution.error_estimate <= tol:
        reference, verdict = judge(seed, solution, tol)
        enough = [seconds for each, seconds in grids[:-1] if true_error(each, reference, 6001) <= tol]
        row |= verdict | {"over cheapest": solution.seconds / min([*enough, grids[-1][1]])}
    path.write_text(json.dumps(row))
    return row


def capacity_error(solution: cc.Solution) -> float:
    """Return the share of the sample by which what an irreversible law kept disagrees with the column's capacity.

    The column never keeps more than its capacity. Without particles, it keeps all of that if the excess of the sample
    stays long enough to fill all but exp(-20) of the sites.
    """
    problem, law, fed = solution.problem, solution.problem.isotherm, solution.problem.setup.fed
    solid = problem.column.phase_ratio * (1 - problem.transfer.particle_porosity if problem.transfer else 1)
    capacity = solid * problem.column.length * law.capacity
    load, kept = (fed / capacity).sum(), ((fed - solution.balance()[1]) / capacity).sum()
    exposure = (load - 1) * np.min(law.ka * capacity) / problem.column.velocity
    return (abs(kept - 1) if exposure > 20 and not problem.transfer else max(kept - 1, 0)) / load


def judge_overloaded(solution: cc.Solution, tol: float) -> dict[str, object]:
    """Measure the true error of a Langmuir rate law's solution, against the most independent reference that it has."""
    problem, law, column = solution.problem, solution.problem.isotherm, solution.problem.column
    # A lag of 1 / kd adds at most the share plates / (2 kd dead_time) to a band's variance. Here that is tol / 10.
    # With surface diffusion, the law's effect falls only as the root of its rate, so the isotherm is no judge.
    has_surface_diffusion = problem.transfer and np.any(problem.transfer.surface_diffusion)
    if np.min(law.kd) * column.dead_time > 5 * column.plates / tol and not has_surface_diffusion:
        isotherm = cc.Langmuir(a=law.ka * law.capacity / law.kd, b=law.ka / law.kd)
        reference = cc.solve(problem.replace(isotherm=isotherm), tol=tol / 4)
        if reference.error_estimate <= tol / 4:
            return {"judge": "isotherm", "error": true_error(solution, reference, 6001)}
    error = true_error(solution, finer(solution), 6001)
    if error > tol / 3:
        error = true_error(solution, finer(solution, 2), 6001)
    if np.any(law.kd):
        return {"judge": "finer", "error": error}
    return {"judge": "capacity, and finer", "error": max(error, capacity_error(solution))}


def overloaded_trial(seed: int) -> dict[str, object]:
    """Solve and judge one problem of the overloaded family, unless that has been done."""
    if (path := DONE / f"overloaded_{seed}.json").exists():
        return json.loads(path.read_text())
    problem, tol = random_overloaded_case(seed)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        solution = cc.solve(problem, tol=tol)
        verdict = judge_overloaded(solution, tol) if solution.error_estimate <= tol else {"judge": "none: it warned"}
    row = {"tol": tol, "method": repr(solution.method), "estimate": solution.error_estimate} | verdict
    row |= {"mixture": problem.components > 1, "pores": bool(problem.transfer), "mass_error": solution.mass_error}
    path.write_text(json.dumps(row | {"cpu_s": solution.seconds}))
    return json.loads(path.read_text())


def program_trial(seed: int) -> dict[str, object]:
    """Solve and judge one random program of steps, unless that has been done.

    Where the finite volumes are too coarse to decide alone, a finer solution judges too, and the larger error counts.
    """
    if (path := DONE / f"program_{seed}.json").exists():
        return json.loads(path.read_text())
    problem, tol = random_program(seed)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        solution = cc.solve(problem, tol=tol)
    row = {"tol": tol, "method": repr(solution.method), "estimate": solution.error_estimate, "judge": "none: it warned"}
    if solution.error_estimate <= tol:
        error, uncertainty = judge_program(solution, tol)
        row |= {"judge": "volumes", "error": error, "uncertainty": uncertainty}
        if error + uncertainty > tol and uncertainty > tol / 10:
            times = problem.time_for(ml=np.linspace(0, problem.volume(problem.t_end), 6001)).clip(max=problem.t_end)
            outlets = solution.outlet(times), finer(solution, 2).outlet(times)
            by_finer = distance(*outlets, problem.setup.flow.volume(times), problem.setup.areas)
            row |= {"judge": "finer, and volumes", "error": max(by_finer, error - 4 * uncertainty)}
    row |= {"changing flow": problem.setup.flow.changes, "hold": bool((problem.setup.flow.ratios == 0).any())}
    path.write_text(json.dumps(row | {"mass_error": solution.mass_error, "cpu_s": solution.seconds}))
    return json.loads(path.read_text())


def accuracy(trials: pd.DataFrame) -> dict[str, object]:
    """Count the failures, warnings and misses among the trials, and say how near the errors came to `tol`."""
    return {
        "failed": (trials["failure"] != "").sum(),
        "warned": (trials["estimate"] > trials["tol"]).sum(),
        "silent misses": (trials["error"] > trials["tol"]).sum(),
        "worst error / tol": (trials["error"] / trials["tol"]).max(),
        "median estimate / error": (trials["estimate"] / trials["error"]).median(),
        "worst mass_error": trials["mass_error"].max(),
    }


def summary(trials: pd.DataFrame) -> dict[str, object]:
    return {
        "problems": len(trials),
        "with an inflection": trials["inflection"].sum(),
        "judged by volumes alone": (trials["judge"] == "volumes").sum(),
        **accuracy(trials),
        "median over cheapest grid": trials["over cheapest"].median(),
        "99th percentile over cheapest grid": trials["over cheapest"].quantile(0.99),
        "median cpu_s": trials["cpu_s"].median(),
        "longest cpu_s": trials["cpu_s"].max(),
    }


def main(count: int = 10_000, first: int = FIRST_SEED) -> None:
    DONE.mkdir(parents=True, exist_ok=True)
    trials = cc.sweep(trial, {"seed": range(first, first + count)})
    trials["kind"] = trials["seed"].map(kind_of)
    trials.to_csv(DONE.with_suffix(".csv"), index=False)
    groups = [*trials.groupby("kind", sort=False), ("all", trials)]
    report("tolerance_study", [{"kind": kind} | summary(rows) for kind, rows in groups])
    finish(trials, "[0-9]*.json")


def overloaded(count: int = 1000, first: int = FIRST_SEED + 1_000_000) -> None:
    """Run the family of overloaded rate laws, and store a row for each way of judging them."""
    DONE.mkdir(parents=True, exist_ok=True)
    trials = cc.sweep(overloaded_trial, {"seed": range(first, first + count)})
    trials.to_csv(DONE.with_name("tolerance_study_overloaded.csv"), index=False)
    rows = []
    for name, group in [*trials.groupby("judge"), ("all", trials)]:
        counts = {"problems": len(group), "mixtures": group["mixture"].sum(), "with pores": group["pores"].sum()}
        rows.append({"judge": name} | counts | accuracy(group))
    report("tolerance_study_overloaded", rows)
    finish(trials, "overloaded_*.json")


def programs(count: int = 500, first: int = FIRST_SEED) -> None:
    """Run the family of programs, and store a row for each way of judging them."""
    DONE.mkdir(parents=True, exist_ok=True)
    trials = cc.sweep(program_trial, {"seed": range(first, first + count)})
    trials.to_csv(DONE.with_name("tolerance_study_programs.csv"), index=False)
    rows = []
    for name, group in [*trials.groupby("judge"), ("all", trials)]:
        counts = {"changing flow": group["changing flow"].sum(), "with a hold": group["hold"].sum()}
        rows.append({"judge": name, "problems": len(group)} | counts | accuracy(group))
    report("tolerance_study_programs", rows)
    finish(trials, "program_*.json")


def finish(trials: pd.DataFrame, files: str) -> None:
    """End with an error if any trial missed `tol` or failed. Otherwise delete the files by which the study resumes."""
    if len(bad := trials[(trials["failure"] != "") | (trials["error"] > trials["tol"])]):
        raise SystemExit(f"tol was missed without a warning, or a solve failed:\n{bad.to_string()}")
    for path in DONE.glob(files):
        path.unlink()


if __name__ == "__main__":
    if sys.argv[1:2] == ["overloaded"]:
        overloaded(*map(int, sys.argv[2:]))
    elif sys.argv[1:2] == ["programs"]:
        programs(*map(int, sys.argv[2:]))
    else:
        main(*map(int, sys.argv[1:]))
