"""The inverse method: fits parameters to measured bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.checks import as_positive_number, check_type
from ...base.errors import InputError
from ...base.progress import Progress
from ..experiment import Experiment
from .result import Fit
from .runs import Runs
from .search import FINAL_TOL, FixedGridSolver, Search


def fit(
    experiments: Experiment | Sequence[Experiment],
    free: str | Sequence[str],
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    each: str | Sequence[str] = (),
    tol: float = FINAL_TOL,
) -> Fit:
    """Fit the values named in `free` to all `experiments` at once.

    free: names that `Problem.replace` knows, "response" or "delay", or one entry such as "a[1]". A name counts in
        the experiments that have it, and starts from the first of those.
    bounds: {name: (low, high)}.
    each: names that take a value of their own in each experiment. Their `.values` have an entry an experiment.
    tol: the solver's error at the fitted values.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=100)
    >>> true = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> band = cc.solve(true).to_frame()
    >>> found = cc.fit(cc.Experiment(true.replace(a=1.3, b=0.5), band["time"], band["u1"]), free=["a", "b"])
    >>> {name: round(value, 2) for name, value in found.values.items()}
    {'a': 1.0, 'b': 1.0}
    """
    experiments = listed(experiments)
    if not any(np.nan_to_num(experiment.y).any() for experiment in experiments):
        raise InputError("y is 0 throughout; give a signal that holds a band.")
    with Progress(None) as progress:
        return Search(
            Runs(experiments, free, bounds, each), FixedGridSolver(), progress, as_positive_number("tol", tol)
        ).run()


def listed(experiments: Any) -> list[Experiment]:
    experiments = list(experiments) if isinstance(experiments, Sequence) else [experiments]
    for experiment in experiments or [None]:
        check_type("experiments", experiment, Experiment, "Experiment(problem, t, y)")
    return experiments
