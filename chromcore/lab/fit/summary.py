"""The result of a fit to bands, with the doubts that a user should hear of."""

import numpy as np

from ...base.checks import Array
from ...base.errors import AccuracyWarning, warn
from ..experiment import detector_signal
from .arrivals import plateaus
from .free_values import flattened
from .minimise import Minimum
from .residuals import BASELINE, POOR_FIT, patterns, suggestion
from .result import Fit
from .runs import Runs
from .uncertainty import cosine_covariance, statistics, warn_of_doubts


def is_rival(runs: Runs, best: Minimum, other: Minimum, tol: float) -> bool:
    """Whether it is another minimum, which the noise could as well have made the lowest."""
    covariance = cosine_covariance(best.jacobian, best.residuals, runs.baseline_terms())[0]
    variance = np.trace(best.jacobian.T @ best.jacobian @ covariance) / len(best.z)  # of white noise with that effect
    chance = 10 * variance + (1.5 * tol) ** 2  # a chi-square of 10
    return np.abs(other.z - best.z).max() > 0.02 and other.misfit**2 - best.misfit**2 < chance


def summarise(runs: Runs, best: Minimum, signals: list[Array], tol: float, hopeless: bool = False) -> Fit:
    """`signals` are the model's at the minimum, without baselines, and `tol` is their error."""
    experiments, values, terms = runs.experiments, runs.values, runs.baseline_terms()
    baselines = [runs.baseline(run, signal) for run, signal in enumerate(signals)]
    fitted = [signal + baseline for signal, baseline in zip(signals, baselines)]
    errors = [runs.excess(run, signal) for run, signal in enumerate(signals)]
    models = [runs.at(best.z, run).problem for run in range(len(experiments))]
    problems = [model.replace(t_end=max(model.t_end, e.problem.t_end)) for model, e in zip(models, experiments)]
    result = Fit(
        rms=float(np.sqrt(np.mean(np.concatenate(runs.by_channel(errors)) ** 2))),
        isotherm=problems[0].isotherm,
        problems=problems,
        experiments=experiments,
        signals=fitted,
        baselines=baselines,
        points=[],
        **statistics(values, best, runs.size, terms.shape[1], *cosine_covariance(best.jacobian, best.residuals, terms)),
    )
    _warn_of_saturation(runs, fitted, errors)
    _warn_of_misfit(runs, best, signals, tol, hopeless)
    if not hopeless:
        warn_of_doubts(values, best, flattened(result.stderr), 1.5 * tol, "add runs at other loads")
    return result


def _warn_of_saturation(runs: Runs, fitted: list[Array], errors: list[Array]) -> None:
    for run, (experiment, saturated) in enumerate(zip(runs.experiments, runs.saturated)):
        y = experiment.y
        if (fitted[run] - y)[saturated].max(initial=0) > 3 * np.nanstd(errors[run]) + 0.005 * np.ptp(y[y == y]):
            message = f"Run {run + 1} has a flat top at {y[saturated].max():.4g}: the detector was saturated."
            warn(AccuracyWarning(f"{message} Its {saturated.sum()} points there count only as lower bounds."))


def _warn_of_misfit(runs: Runs, best: Minimum, signals: list[Array], tol: float, hopeless: bool) -> None:
    """One warning: of an area that the injection cannot give, or else of a pattern in the residuals."""
    found = patterns(runs, best, signals)
    # tol bounds the mean error, and at a front the solver's error gathers in a few samples.
    remedy = suggestion(runs, best, signals) if hopeless or found.max() > 5 * tol else ""
    stopped = f"The model misses the data by {best.misfit:.0%}, so the fit stopped early. " * hopeless
    if remedy != BASELINE and (area := _wrong_area(runs, best, signals, hopeless)):
        warn(AccuracyWarning(f'{area} {stopped}Check the feed, the units and the baseline, or add "response" to free.'))
    elif hopeless:
        warn(AccuracyWarning(f"{stopped}The residuals suggest {remedy}."))
    elif remedy:
        message = f"The residuals of run {runs.channels[found.argmax()].run + 1} show a pattern"
        warn(AccuracyWarning(f"{message}, and the intervals assume that the model is right. It suggests {remedy}."))


def _wrong_area(runs: Runs, best: Minimum, signals: list[Array], hopeless: bool) -> str:
    poor = hopeless or best.correlated_power > POOR_FIT**2
    for run, rows, t, _ in () if "response" in runs.values.names else runs.channels:
        experiment, (problem, response, _) = runs.experiments[run], runs.at(best.z, run)
        model, excess = signals[run].flat[rows], runs.excess(run, signals[run]).flat[rows]
        channel, (times, net) = rows[0] % experiment.y[0].size, runs.net[run]
        injected = detector_signal(experiment, problem.setup.areas[None], response).flat[channel]
        measured, expected = np.trapezoid(model - excess, t), np.trapezoid(model, t)
        if poor and experiment.baseline:  # a fitted one takes up any area, so take that through the record's ends
            measured = np.trapezoid(net[:, channel], times)
        if hopeless and not plateaus(net).any():  # it may have pushed the band out of the record
            expected = injected
        scatter = np.sqrt(np.mean(np.diff(excess, prepend=excess[0]) ** 2)) * np.linalg.norm(np.diff(t))
        # A poor model may tail past the record; if the whole injection was measured, the feed is not at fault.
        if min(abs(measured - expected), abs(measured - injected)) > 0.05 * abs(expected) + 3 * scatter:
            return f"Run {run + 1} has an area of {measured:.4g}, where the injection gives {expected:.4g}."
    return ""
