"""The notebooks' tables of errors, under the paper's names for the grid."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import DG, MMOCAA, Exact, FiniteVolume, FluxMMOC, InputError, Problem, Solution, SolverError, solve
from ..base.errors import AccuracyWarning, warn
from ..base.progress import least_seconds
from ..solve import l1_errors, measurements, relative_error
from ..stepping.method import Method
from ..stepping.user_scheme import Scheme
from .examples import last_defined
from .places import local_or_shipped
from .rerun import uncertainty_last

_QUICK = 5e7  # points times steps: a second or so


def reference_for(problem: Problem, tol: float = 1e-6) -> Solution:
    """The exact solution where there is one, and otherwise a converged one."""
    try:
        return solve(problem, Exact(), tol=tol)
    except InputError:
        return solve(problem, tol=tol) if problem.setup.dispersion.any() else solve(problem, FiniteVolume(8000))


def label(method: Method) -> str:
    """A method's name in tables, with any option that sets it apart from the paper's."""
    return method.label


def your_scheme() -> type[Scheme]:
    """The scheme of the notebook `the_scheme` as it was last saved, from running its cells up to that one."""
    cells = json.loads(local_or_shipped("notebooks/the_scheme.ipynb").read_bytes())["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    last = max(k for k, source in enumerate(code) if "@cc.scheme" in source)
    exec("\n".join(code[: last + 1]), {"__name__": "__main__"})
    return last_defined(Scheme)


def warn_of_absent_bands(solution: Solution, end: str = "t_end") -> None:
    """Errors at the outlet say nothing of a solute that stays in the column. `end` names the parameter to raise."""
    problem, (entered, left, _) = solution.problem, solution.balance()
    if absent := [name for name, stays in zip(problem.names, left < 0.01 * entered) if stays]:
        whose = f" of {', '.join(absent)}" if len(absent) < problem.components else ""
        remedy = f"so its error does not show; raise {end}"
        warn(AccuracyWarning(f"No band{whose} reaches the outlet by {end}={problem.t_end:g}, {remedy}."))


def measure(problem: Problem, methods: Iterable[Method | Solution], reference: Solution) -> pd.DataFrame:
    """`convergence`, with the error in both norms, and the `uncertainty` of `l1_integral` that the reference leaves."""
    warn_of_absent_bands(reference)
    table = measurements(problem, methods, reference).rename(columns={"cells": "nx", "steps": "nt", "seconds": "cpu_s"})
    table["l1_mean"] = table["l1_integral"] / problem.t_end
    table["uncertainty"] = (reference.error_estimate or 0) * problem.setup.areas.sum()
    return table[["method", "nx", "nt", "dofs", "l1_integral", "l1_mean", "mass_error", "cpu_s", "uncertainty"]]


def mean_square_error(solution: Solution, reference: Solution) -> float:
    """At the outlet, over the solution's own time levels."""
    return float(np.mean((solution.outlet() - reference.outlet(solution.t)) ** 2))


def those_that_run(problem: Problem, ladders: list[list[Any]]) -> list[list[Any]]:
    """The lists of methods of which none breaks down. The others are named, with the cause."""
    sound = []
    for ladder in ladders:
        try:
            for method in ladder:
                solve(problem, method, progress=False)
            sound.append(ladder)
        except (InputError, SolverError) as error:
            print(f"{label(method)} is left out. {error}")
    return sound


def with_orders(table: pd.DataFrame) -> pd.DataFrame:
    """Adds the order of convergence from each row to the next of the same method: by nx, or else by nt."""
    steps = np.log(table[["nx", "nt", "l1_integral"]].astype(float).clip(lower=1e-300)).groupby(table["method"]).diff()
    refinement = steps["nx"].where(steps["nx"] != 0, steps["nt"]).replace(0, np.nan)
    return uncertainty_last(table.assign(order=(-steps["l1_integral"] / refinement).round(2)))


def fewest(good: Callable[[int], bool], start: int, most: int = 10**6, within: float = 1.03) -> int | None:
    """About the smallest size that is good, by growing from `start` and then bisecting."""
    low, high = 0, start
    while not good(high):
        low, high = high, max(high + 1, int(1.5 * high))
        if high > most:
            return None
    while high - low > 1 and high > within * low:
        middle = (low + high) // 2
        low, high = (low, middle) if good(middle) else (middle, high)
    return high


def smallest_dg(problem: Problem, degree: int, reference: Solution, l1_integral: float) -> DG:
    """The coarsest grid of that degree that reaches the error, to within 5%; or the finest that is quick to run."""

    def enough(elements: int) -> bool:
        solution = solve(problem, DG(elements, degree), progress=False)
        errors[elements] = l1_errors(solution, reference).sum()
        return errors[elements] <= l1_integral or len(solution.t) * len(solution.x) * problem.components > _QUICK

    errors: dict[int, float] = {}
    elements = fewest(enough, 8, within=1.05) or max(errors)
    if errors[elements] > l1_integral:
        print(f"DG of degree {degree} stops short of the error {l1_integral:g}: finer grids would take long.")
    return DG(elements, degree)


def work_precision(
    problem: Problem,
    reference: Solution,
    grids: list[int],
    tols: list[float],
    others: Iterable[Callable[[int], Method]] = (),
) -> pd.DataFrame:
    """Error and CPU time of each method, on grids of about so many unknowns for each component.

    Each of `others` makes a further method from that number, as `lambda n: upwind(nx=n, nt=8 * n)` does.
    """
    makers: list[Callable[[int], Method]] = [
        lambda n: MMOCAA(n, 4 * n),
        lambda n: FluxMMOC(n, 4 * n),
        lambda n: FiniteVolume(n, "upwind"),
        lambda n: FiniteVolume(n, "koren"),
        *(partial(lambda degree, n: DG(max(n // (degree + 1), 1), degree), degree) for degree in (1, 4, 8)),
        *others,
    ]
    ladders: dict[str, list[dict[str, Any]]] = {}
    for make in makers:
        name = make(grids[0]).label
        while name in ladders:  # a reader's, on other grids
            name += " (yours)"
        ladders[name] = [{"method": make(n)} for n in sorted(grids)]
    ladders["tol="] = [{"tol": tol} for tol in tols]
    rows = []
    for name, ladder in ladders.items():
        for options in ladder:
            run = partial(solve, problem, **options, progress=False)
            solution, tol = run(), options.get("tol", 0)
            error, seconds = relative_error(solution, reference), least_seconds(run, solution.seconds)
            call = f"tol={tol:g}" if tol else repr(solution.method)
            rows.append((name, call, error, seconds, tol + (reference.error_estimate or 0)))
            if error < 1e-7 and not tol:  # finer grids would measure the reference
                break
    return pd.DataFrame(rows, columns=["method", "call", "error", "cpu_s", "uncertainty"])
