"""Compare chromcore with CADET-Core: the time to reach a given error at the outlet, on one thread.

`python -m benchmarks.against_cadet film examples` runs the named cases or groups of cases.py, and renews only their
rows of results/against_cadet.csv.
"""

import itertools
import os
import subprocess
import sys
from functools import cache, partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import chromcore as cc
from chromcore.compendium.tables import fewest

from . import cadet
from .cases import CASES, Case, chosen_cases
from .measure import RESULTS, best_time, machine, report

#: Seconds after which CADET is stopped. On some everyday columns it would run for hours.
LONGEST = 120
#: Makes numba compile for a processor without AVX-512, as most laptops are.
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}


def compare(program: str, name: str) -> dict[str, object]:
    """Time both solvers on one case. They take turns, so that a noisy minute hits both, and each keeps its best."""
    case, grid, tuned = CASES[name], best_grid(name), tuned_settings(name)
    tol_s = grid_s = cadet_s = np.inf
    outcome = "no grid met the error"
    for turn, setting in enumerate(5 * tuned or untuned_settings(case)):
        if tuned and turn >= len(tuned) and cadet_s > 1:  # long runs vary little, so one round is enough
            break
        tol_s = min(tol_s, best_time(partial(case.outlet, tol=case.target), repeats=10))
        grid_s = min(grid_s, best_time(partial(case.outlet, grid), repeats=10)) if grid else np.nan
        described = f"degree {setting.degree}, {setting.elements} elements, reltol {setting.reltol:g}"
        try:
            outlet, seconds = cadet.simulate(program, case.problem, case.times, setting, LONGEST)
        except subprocess.TimeoutExpired:
            outcome = outcome if np.isfinite(cadet_s) else f"stopped after {LONGEST} s on {described}"
            break
        except subprocess.CalledProcessError:
            outcome = outcome if np.isfinite(cadet_s) else f"failed on {described}"
            continue
        if case.error(outlet) <= case.target and seconds < cadet_s:
            outcome, cadet_s = described, seconds
            if not tuned:  # the later grids are finer, and so slower
                break
    cadet_s = cadet_s if np.isfinite(cadet_s) else np.nan
    print(f"{name}: chromcore {tol_s:.3g} s, CADET {cadet_s:.3g} s ({outcome})", flush=True)
    return {
        "case": name,
        "target": case.target,
        "cadet": outcome,
        "cadet_s": cadet_s,
        "tol_error": case.error(case.outlet(tol=case.target)),
        "tol_s": tol_s,
        "tol_lead": cadet_s / tol_s,
        "grid": grid and repr(grid),
        "grid_s": grid_s,
        "grid_lead": cadet_s / grid_s,
        "avx2_lead": cadet_s / seconds_with_avx2(name) if case.group == "examples" else np.nan,
    }


def tuned_settings(name: str) -> list[cadet.Setting]:
    """Return the three fastest settings that tune_cadet.py found for this case, if it has searched."""
    found = pd.read_csv(RESULTS / "cadet_settings.csv").query("case == @name").head(3)
    return [cadet.Setting(*row) for row in found[list(cadet.Setting._fields)].itertuples(index=False)]


def untuned_settings(case: Case) -> list[cadet.Setting]:
    """Return ever finer settings of degree 4, from half the elements and shells that `tol=` ended on."""
    sizes = cc.solve(case.problem, tol=case.target, progress=False).method.sizes
    return [
        cadet.Setting(4, round(scale * sizes["elements"]), reltol, 0, 2 * round(scale * sizes.get("shells", 0)))
        for scale, reltol in ((0.5, 3e-4), (0.75, 1e-4), (1, 3e-5), (1.5, 1e-5), (2, 3e-6), (3, 1e-6))
    ]


@cache
def best_grid(name: str) -> Any:
    """Search for chromcore's fastest fixed grid that meets the error. Only the examples and the rate laws get one."""
    case, found = CASES[name], []

    def is_enough(grid: Any) -> bool:
        return case.error(case.outlet(grid)) <= case.target

    for degree in (2, 3, 4, 5):
        if case.group == "examples":
            enough = fewest(lambda n, degree=degree: is_enough(cc.RecoveryDG(n, degree)), 4, within=1)
            # The error does not fall steadily with the elements, so bisection may have passed over a good grid.
            grids = (cc.RecoveryDG(n, degree) for n in range(enough * 3 // 4, enough + 1))
            found.append(next(filter(is_enough, grids)))
        elif case.group == "rate_laws":
            shells = (2, 3, 4, 5, 6) if case.problem.transfer else (1,)
            for time_tol in (2e-3, 1e-3, 5e-4, 2e-4):
                grids = (cc.ImplicitDG(n, degree, k, time_tol) for n in (4, 8, 16, 24, 32, 48) for k in shells)
                found += itertools.islice(filter(is_enough, grids), 1)
    return min(found, key=lambda grid: best_time(partial(case.outlet, grid), seconds=0.3), default=None)


def seconds_with_avx2(name: str) -> float:
    """Time `tol=` in a process whose kernels are held to AVX2."""
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.solves", name], env=os.environ | AVX2)
    return float(printed.split()[1])


def errors_and_times(program: str, name: str) -> pd.DataFrame:
    """Run each solver on grids from coarser to finer than the one that meets the target."""
    case, grid, rows = CASES[name], best_grid(name), []
    setting = min(tuned_settings(name), key=lambda each: each.degree)  # its elements can be varied most finely
    for scale in (0.5, 0.7, 1, 1.4):
        tightening = scale**-5
        runs = {
            "RecoveryDG": partial(case.outlet, cc.RecoveryDG(round(scale * grid.elements), grid.degree)),
            "tol=": partial(case.outlet, tol=case.target * tightening),
        }
        rows += [(label, case.error(solve()), best_time(solve, 20)) for label, solve in runs.items()]
        scaled = setting._replace(elements=round(scale * setting.elements), reltol=setting.reltol * min(tightening, 10))
        outlet, seconds = cadet.simulate(program, case.problem, case.times, scaled)
        rows.append(("CADET-Core", case.error(outlet), seconds))
    return pd.DataFrame(rows, columns=["method", "error", "seconds"])


def draw_examples(program: str, ran_on: str) -> None:
    """Draw error against time for the paper's three examples."""
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
    for name, ax in zip(chosen_cases(["examples"]), panels):
        for method, points in errors_and_times(program, name).groupby("method", sort=False):
            ax.loglog(points["seconds"], points["error"], marker="o", label=method)
        ax.axhline(CASES[name].target, color="0.7", linewidth=0.8, zorder=0)
        ax.set(title=name.replace("example_", "Example "), xlabel="time (s)")
    panels[0].set_ylabel("relative error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(ran_on, fontsize=7)
    figure.savefig(RESULTS / "against_cadet.png", dpi=150, metadata={"Software": None})


def run(program: str | None, names: list[str] | None = None) -> None:
    names = chosen_cases(names or [])
    if not program:
        print("CADET was not found, so nothing is compared. Install micromamba or conda, or set CADET.")
        return
    ran_on = f"{machine()}; CADET-Core {cadet.version(program)}"
    for name in names:
        report("against_cadet", [compare(program, name)], ran_on, key="case")
    if set(chosen_cases(["examples"])) <= set(names):
        draw_examples(program, ran_on)


if __name__ == "__main__":
    run(cadet.find_program(), sys.argv[1:])
