"""Leave-one-out cross-validation: how well a fit predicts a run that it has not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...base.checks import Array
from ...base.errors import InputError, holding_warnings
from ..experiment import Experiment
from ..peaks import peaks
from . import FINAL_TOL, fit, listed


def cross_validate(
    experiments: Sequence[Experiment],
    free: str | Sequence[str],
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    each: str | Sequence[str] = (),
    tol: float = FINAL_TOL,
) -> pd.DataFrame:
    """A row for each run, predicted by a fit to the others. The arguments are `fit`'s.

    `rms` is in the signal's unit. `time_error` and `height_error` are the tallest peak's, as predicted over measured,
    less 1; they are NaN where there is no peak, as in a breakthrough. Unlike a fit's intervals, these errors include
    the model's own.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> t = np.linspace(0, 4, 401)
    >>> runs = [cc.Experiment(problem, t, cc.solve(problem.replace(a=a)).outlet(t)) for a in (1, 1.2)]
    >>> cross_validate(runs, "a")["time_error"].round(2).tolist()
    [0.08, -0.08]
    """
    experiments, rows = listed(experiments), []
    if len(experiments) < 2:
        raise InputError("There is one experiment; give two or more, since each is predicted from the others.")
    for run, left_out in enumerate(experiments):
        others = fit(experiments[:run] + experiments[run + 1 :], free, bounds, each, tol)
        predicted = others.applied_to(left_out).simulate(tol)
        rows.append([np.sqrt(np.nanmean((predicted - left_out.y) ** 2)), *_peak_errors(left_out, predicted)])
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="run"), ["rms", "time_error", "height_error"])


def _peak_errors(experiment: Experiment, predicted: Array) -> Array:
    t, y, model = experiment.in_order(predicted * np.where(np.isnan(experiment.y), np.nan, 1))
    channel = np.nanargmax(np.fmax.reduce(y - np.fmin.reduce(y))[: experiment.problem.setup.solutes])
    sign = -1 if np.all(experiment.response <= 0) else 1
    with holding_warnings():  # on areas and widths, which are not used
        measured, expected = (peaks(t, sign * signal[:, channel])[["time", "height"]] for signal in (y, model))
    if measured.empty or expected.empty:
        return np.full(2, np.nan)
    tallest = measured.loc[measured["height"].idxmax()]
    tall = expected[expected["height"] >= expected["height"].max() / 2]  # like heights may change their order
    return (tall.loc[(tall["time"] - tallest["time"]).abs().idxmin()] / tallest).to_numpy() - 1
