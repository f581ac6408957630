"""The search for a separation's best operating point."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from ..base.checks import as_positive_number
from ..base.errors import AccuracyWarning, InputError, holding_warnings, warn
from ..lab.fractions import cuts
from ..model.solution import Solution

_MARGIN = 1e-3  # of recovery. The optimiser meets its constraint only to a tolerance, and from either side.


def window(solution: Solution, product: int, purity: float) -> pd.DataFrame:
    """The product's row of `cuts`. Nothing else is collected, so it may overlap the others' windows."""
    with holding_warnings():
        return cuts(solution, purity).iloc[[product]]


def performance(solution: Solution, product: int, purity: float) -> dict[str, float]:
    """Injections follow each other so closely that a cycle lasts from the first band's start to the last one's end."""
    with holding_warnings() as said:
        whole = cuts(solution, purity=1e-9)  # any purity: each band from end to end
    for doubt in (each for each in said if isinstance(each, AccuracyWarning)):
        warn(doubt)
    if whole["recovery"][solution.problem.setup.areas[: len(whole)] > 0].min() < 0.99:
        raise InputError("A band outlasts elution_time; raise it.")
    cycle, collected = whole["end"].max() - whole["start"].min(), window(solution, product, purity).iloc[0]
    productivity = collected["area"] / solution.problem.column.dead_time / cycle
    return {"recovery": collected["recovery"], "productivity": productivity}


def grid(**axes: Any) -> dict[str, list[float]]:
    """Each value once, and rising."""
    return {name: sorted({as_positive_number(name, value) for value in values}) for name, values in axes.items()}


def gaps(table: pd.DataFrame, axes: dict[str, list[float]]) -> str:
    """Says so if the sweep was interrupted, or some of its points failed."""
    failures, total = table["failure"][table["failure"] != ""], math.prod(map(len, axes.values()))
    cause = f"The first failure: {' '.join(failures.iloc[0].split())}" if len(failures) else "It was interrupted."
    known = len(table) - len(failures)
    return f"The sweep has only {known} of {total} points. {cause}" if known < total else ""


def best_row(table: pd.DataFrame, least_recovery: float) -> pd.Series:
    """The most productive row of those that recover enough; if none does, of those that recover the most."""
    if table.empty:
        raise InputError("The sweep has no point: it was interrupted at once, or a list is empty. Run it again.")
    if "recovery" not in table:
        raise InputError(f"Every point failed. The first: {table['failure'].iloc[0]}")
    if not table["recovery"].max() > 0:
        raise InputError("No point gives any product of this purity; lower the purity or the load, or add plates.")
    acceptable = table[table["recovery"] >= min(least_recovery, table["recovery"].max())]
    return acceptable.loc[acceptable["productivity"].idxmax()]


def optimum(function: Callable[..., Any], table: pd.DataFrame, least_recovery: float) -> pd.Series:
    """From a sweep's best row to the best `duration` and `feed` within its range, by SciPy's SLSQP."""
    start, names = best_row(table, least_recovery), ["duration", "feed"]
    tried, span = [start.to_dict()], np.log(table.dropna()[names].astype(float).agg(["min", "max"]))

    @cache
    def at(*logarithms: float) -> dict[str, float]:
        point = dict(zip(names, np.exp(logarithms)))
        tried.append(point | function(**point))
        return tried[-1]

    if start["recovery"] >= least_recovery:
        minimize(
            lambda x: -at(*x)["productivity"] / start["productivity"],
            np.log(start[names].to_numpy(float)),
            method="SLSQP",
            bounds=span.T.to_numpy(),
            constraints={"type": "ineq", "fun": lambda x: at(*x)["recovery"] - least_recovery - _MARGIN},
            options={"eps": 0.02, "ftol": _MARGIN / 2, "maxiter": 12},  # a step well above the solver's error
        )
    return best_row(pd.DataFrame(tried), least_recovery)[[*names, "recovery", "productivity"]].astype(float)
