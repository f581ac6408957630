"""The inverse method: `fit` adjusts a model to measured bands, and `cross_validate` tests its predictions.

The other modules of this folder are, from the bottom up:

- free_values: the numbers that may change, by name and as one vector.
- minimise: bounded least squares.
- result: `Fit`, and the estimate of its errors.
- runs: the experiments' models and residuals.
- diagnostics: the test of the residuals, and all warnings about a result.
- search: the way to the minimum, over finer and finer grids.
- points: `fit_isotherm`, for measured points of q against u.
"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import loky
import numpy as np
import pandas as pd

from ...base.checks import Array, as_positive_number, check_count, check_type
from ...base.errors import AccuracyWarning, InputError, held_warnings, holding_warnings, warn
from ...base.progress import Progress
from ..experiment import Experiment
from ..peaks import peaks
from .diagnostics import warn_of_minima
from .minimise import Point
from .result import Fit, statistics
from .runs import Runs
from .search import Search


def fit(
    experiments: Experiment | Sequence[Experiment],
    free: str | Sequence[str],
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    each: str | Sequence[str] = (),
    tol: float = 2e-4,
    workers: int | None = None,
) -> Fit:
    """Adjust some values of a model until its signals match the measured ones, by least squares.

    All experiments are fitted at once, and the values in their problems are the start. If you press Ctrl-C, the best
    values so far are returned with a warning.

    Parameters
    ----------
    experiments : Experiment or list of Experiment
        The measured runs.
    free : str or list of str
        The names to fit: any number that `Problem.replace` knows, ``"response"`` or ``"delay"``. A name means all
        entries of an array, and ``"a[1]"`` means one. The experiments that have a name share its value, which starts
        from the first of them.
    bounds : dict, optional
        ``{name: (low, high)}``, in the value's own unit. None stands for no bound.
    each : str or list of str, optional
        The names that take a value of their own in each experiment, such as ``"delay"``. They are fitted even if `free`
        does not list them.
    tol : float, default 2e-4
        The smallest relative error of the solver that is worth reaching. The grids are refined only until that no
        longer moves the values, so noisy data seldom need it.
    workers : int, optional
        The number of threads on which solves run. The default is one for each core, or one inside a `sweep`. The result
        does not depend on it.

    Returns
    -------
    Fit
        The values, their errors, and the fitted problems and signals.

    Warns
    -----
    AccuracyWarning
        If the residuals exceed the noise, if the data do not determine a value, or if the search does not settle. The
        message names the likely cause.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=100)
    >>> true = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> band = cc.solve(true).to_frame()
    >>> found = cc.fit(cc.Experiment(true.replace(a=1.3, b=0.5), band["time"], band["u1"]), free=["a", "b"])
    >>> {name: round(value, 2) for name, value in found.values.items()}
    {'a': 1.0, 'b': 1.0}
    """
    with _searching(_listed(experiments), free, bounds, each, tol, workers) as search:
        try:
            return _finished(search)
        except KeyboardInterrupt:
            if search.best is None:  # Nothing has been fitted yet.
                raise
            message = "The fit was interrupted. These are the best values so far, and their errors do not hold."
            warn(AccuracyWarning(f"{message} To go on, fit [result.applied_to(run) for run in experiments]."))
            return _result(search.runs, search.best)


def cross_validate(
    experiments: Sequence[Experiment],
    free: str | Sequence[str],
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    each: str | Sequence[str] = (),
    tol: float = 2e-4,
    workers: int | None = None,
) -> pd.DataFrame:
    """Predict each run by a fit to all the others, and tabulate how far the predictions miss.

    A fit's intervals assume that the model is right. These errors include the model's own. If you press Ctrl-C, the
    rows so far are returned with a warning.

    Parameters
    ----------
    experiments : list of Experiment
        Two or more measured runs.
    free, bounds, each, tol, workers
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each run, numbered from 1, with these columns:

        - ``rms``: the root mean square of the prediction's error, in the signal's unit.
        - ``time_error``, ``height_error``: the predicted time and height of the tallest peak, divided by the measured
          ones, less 1. They are NaN where there is no peak, as in a breakthrough curve.

    Examples
    --------
    >>> import numpy as np
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=4)
    >>> t = np.linspace(0, 4, 401)
    >>> runs = [cc.Experiment(problem, t, cc.solve(problem.replace(a=a)).outlet(t)) for a in (1, 1.2)]
    >>> cc.cross_validate(runs, "a")["time_error"].round(2).tolist()
    [0.08, -0.08]
    """
    experiments, rows = _listed(experiments), []
    if len(experiments) < 2:
        raise InputError("There is one experiment; give two or more, since each is predicted from the others.")
    try:
        for run, left_out in enumerate(experiments):
            with _searching(experiments[:run] + experiments[run + 1 :], free, bounds, each, tol, workers) as search:
                predicted = _finished(search).applied_to(left_out).simulate(tol)
            rows.append([np.sqrt(np.nanmean((predicted - left_out.y) ** 2)), *_peak_errors(left_out, predicted)])
    except KeyboardInterrupt:
        warn(UserWarning(f"The cross-validation was interrupted, and the table holds {len(rows)} runs."))
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="run"), ["rms", "time_error", "height_error"])


def _listed(experiments: Any) -> list[Experiment]:
    """Check the argument `experiments`, and return it as a list."""
    experiments = list(experiments) if isinstance(experiments, Sequence) else [experiments]
    for experiment in experiments or [None]:
        check_type("experiments", experiment, Experiment, "Experiment(problem, t, y)")
    return experiments


@contextmanager
def _searching(
    experiments: list[Experiment], free: Any, bounds: Any, each: Any, tol: float, workers: int | None
) -> Iterator[Search]:
    """Check the arguments of `fit`, and provide a search with its threads and its progress bar."""
    if not any(np.nan_to_num(experiment.y).any() for experiment in experiments):
        raise InputError("y is 0 throughout; give a signal that holds a band.")
    if workers is None:  # A sweep holds its points' warnings, and already has a process on each core.
        workers = loky.cpu_count() if held_warnings.get() is None else 1
    check_count("workers", workers, 1, 10_000)
    runs, pool = Runs(experiments, free, bounds, each), ThreadPoolExecutor(workers)
    try:
        with Progress(None) as progress:
            yield Search(runs, as_positive_number("tol", tol), pool if workers > 1 else None, progress)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # After Ctrl-C, the user need not wait for a running solve.


def _finished(search: Search) -> Fit:
    """Run the search to its end, and return its result with any warnings."""
    minima = search.run()
    result = _result(search.runs, minima[0].point)
    warn_of_minima(search.runs, minima, result, search.tol)
    return result


def _result(runs: Runs, point: Point) -> Fit:
    """Describe a point of the search as a `Fit`."""
    baselines = [runs.baseline(number, run.signal) for number, run in enumerate(point.runs)]
    errors = [runs.excess(number, run.signal) for number, run in enumerate(point.runs)]
    models = [run.solution.problem for run in point.runs]
    problems = [model.replace(t_end=max(model.t_end, e.problem.t_end)) for model, e in zip(models, runs.experiments)]
    return Fit(
        rms=float(np.sqrt(np.mean(np.concatenate(runs.by_channel(errors)) ** 2))),
        isotherm=problems[0].isotherm,
        problems=problems,
        experiments=runs.experiments,
        signals=[run.signal + baseline for run, baseline in zip(point.runs, baselines)],
        baselines=baselines,
        points=[],
        **statistics(runs.values, point, runs.size, runs.baseline_terms()),
    )


def _peak_errors(experiment: Experiment, predicted: Array) -> Array:
    """Return the relative errors in the time and the height of the tallest measured peak, or NaN if there is none."""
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
