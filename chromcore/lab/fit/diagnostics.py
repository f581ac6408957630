"""The doubts about a fit that its user should hear of: a misfit and its likely cause, and values that are not fixed."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import correlate1d
from scipy.special import comb, fdtri

from ...base.checks import Array
from ...base.errors import AccuracyWarning, warn
from ...base.value import get_arguments
from ..experiment import Experiment, detector_signal, polynomials
from ..signal import local_noise
from .free_values import FreeValues, flattened
from .minimise import Point
from .result import Fit, cosine_covariance, factored
from .runs import Runs, net_signal, plateaus

#: The probability that noise alone passes for a lack of fit.
_SIGNIFICANCE = 1e-3
#: Residuals with less than this many times the noise's variance never count as a lack of fit. The variance behind a
#: detector's filter can be measured only to a factor of about 2, however long the record is.
_LEAST_F = 5
#: With a misfit of this share of the signal, doubts about single values would only distract from its cause.
_GROSS = 0.1
#: Two values with a higher correlation than this are not told apart.
_COLLINEAR = 0.997
_BASELINE = 'a baseline: give baseline="line"'


class Minimum(NamedTuple):
    """The point at which a search ended."""

    point: Point
    error: Array  #: The change of the residuals in the last refinement. It bounds the solver's share of them.

    @property
    def signals(self) -> list[Array]:
        """The model's signal in each run, without a baseline."""
        return [run.signal for run in self.point.runs]


def lack_of_fit(runs: Runs, minimum: Minimum, tol: float) -> Array:
    """Give for each channel the ratio of its residuals to its noise, or 0 if chance can explain that ratio.

    This is the F-test for lack of fit. The noise that the residuals themselves show between nearby samples takes the
    place of replicates, and the solver's error counts as noise. The test is made under the bands, so that a long
    baseline cannot dilute a misfit, and on the whole record.
    """
    ratios = np.zeros(len(runs.channels))
    parts = zip(runs.split(minimum.point.residuals), runs.split(minimum.error), runs.by_channel(minimum.signals))
    for channel, (residuals, error, signal) in enumerate(parts):
        if len(residuals) < 5:
            continue
        under_bands = np.abs(signal) >= 0.01 * np.abs(signal).max()
        # Fourth differences follow noise that grows with the signal, and a smooth misfit leaves no trace in them.
        rough = _running_mean(np.pad(np.diff(residuals, 4), 2, "reflect") ** 2 / comb(8, 4))
        # The last grid errs by a fraction of the last change, or by about tol, which at a front gathers in few samples.
        solver = _running_mean((error / 3) ** 2) + (2 * tol) ** 2 / under_bands.sum()
        # A detector's filter hides a part of the noise from differences. `local_noise` finds the whole.
        hidden = max(np.median(local_noise(residuals / np.sqrt(rough + 1e-4 * solver))), 1) ** 2
        squares = residuals**2 / (hidden * rough + solver)
        for sample in (squares[under_bands], squares):
            # Filtered noise has fewer degrees of freedom, and so have differences, which share their samples.
            by_chance = fdtri(len(sample) / hidden, 1 + len(sample) / 3, 1 - _SIGNIFICANCE / len(ratios))
            if sample.mean() > max(by_chance, _LEAST_F):
                ratios[channel] = max(ratios[channel], np.sqrt(sample.mean()))
    return ratios


def _running_mean(squares: Array) -> Array:
    """Average squares over 21 samples, which is few enough to follow a band and enough to give a steady variance."""
    return correlate1d(squares, np.full(21, 1 / 21))


def is_rival(runs: Runs, best: Minimum, other: Minimum, tol: float) -> bool:
    """Say whether `other` is a different minimum, which the noise could as well have made the lowest."""
    z, residuals, _, jacobian, _ = best.point
    covariance = cosine_covariance(jacobian, residuals, runs.baseline_terms())[0]
    variance = np.trace(jacobian.T @ jacobian @ covariance) / len(z)  # of white noise with the same effect
    by_chance = 10 * variance + (1.5 * tol) ** 2  # a chi-square of 10, and the solver's error
    # Two searches may also end apart on the floor of one valley. Between two minima there is a ridge.
    is_apart = np.sum((jacobian @ (other.point.z - z)) ** 2) > 10 * by_chance
    return bool(is_apart and other.point.misfit**2 - best.point.misfit**2 < by_chance)


def warn_of_minima(runs: Runs, minima: list[Minimum], result: Fit, tol: float) -> None:
    """Issue all warnings about a fit to bands. `result` describes the first minimum, and the others are rivals."""
    best, *rivals = minima
    for run, (experiment, saturated) in enumerate(zip(runs.experiments, runs.saturated)):
        if saturated.any():
            top = f"Run {run + 1} has a flat top at {experiment.y[saturated].max():.4g}: the detector was saturated."
            warn(AccuracyWarning(f"{top} Its {saturated.sum()} points there count only as lower bounds."))
    misfit = _describe_misfit(runs, best, tol)
    if misfit:
        warn(AccuracyWarning(misfit))
        if best.point.misfit > _GROSS:
            return
    for rival in rivals[:1]:
        others = zip(runs.values.labels, runs.values.flat(rival.point.z))
        listed = ", ".join(f"{label} = {value:.4g}" for label, value in others)
        message = f"A rival minimum, with two components in the other order, fits about as well: {listed}."
        warn(AccuracyWarning(f"{message} Add a run of one component alone, or with another ratio of the two."))
    warn_of_doubts(runs.values, best.point, result, 1.5 * tol, "add runs at other loads")


def _describe_misfit(runs: Runs, best: Minimum, tol: float) -> str:
    """Word a lack of fit with its likely cause, or an area that the injection cannot give. Return "" if all is well."""
    ratios = lack_of_fit(runs, best, tol)
    cause = _suggested_cause(runs, best) if ratios.any() else ""
    area = "" if "response" in runs.values.names else _wrong_area(runs, best, cause)
    remedy = f'{area} Check the feed, the units and the baseline, or add "response" to free.'
    if not cause:
        return area and remedy
    run = runs.channels[ratios.argmax()].run + 1
    message = f"The residuals of run {run} are {ratios.max():.2g} times its noise, so the intervals do not hold."
    return f"{message} {remedy}" if area else f"{message} They suggest {cause}."


def _suggested_cause(runs: Runs, best: Minimum) -> str:
    """Name the further terms that would explain over half of the residuals, to first order (a score test)."""
    pairs, residuals = list(zip(runs.channels, runs.by_channel(best.signals))), best.point.residuals
    causes = {
        _BASELINE: [polynomials(c.t, "line").T * c.weights for c, _ in pairs],
        'another area: check the feed and the units, or free "response"': [y * c.weights for c, y in pairs],
        'a shift in time: check the dead volume, or free "delay"': [_slope(c.t, y) * c.weights for c, y in pairs],
    }

    def left_by(*terms: Array) -> float:
        basis = np.linalg.qr(np.hstack([best.point.jacobian, runs.baseline_terms(), *terms]))[0]
        return float(np.sum((residuals - basis @ (basis.T @ residuals)) ** 2))

    left = {cause: left_by(block_diag(*terms).T) for cause, terms in causes.items()}
    likeliest = min(left, key=left.__getitem__)
    return likeliest if left[likeliest] < left_by() / 2 else "another model, unit of time or set of starting values"


def _slope(t: Array, signal: Array) -> Array:
    """Differentiate a signal whose times may repeat."""
    times, first = np.unique(t, return_index=True)
    return np.interp(t, times, np.gradient(signal[first], times)) if len(times) > 1 else 0 * signal


def _wrong_area(runs: Runs, best: Minimum, cause: str) -> str:
    """Word the first channel whose area is over 5% from what the injection gives, or return "".

    Areas are weighted by the flow. A poor fit, which comes with a suggested `cause`, can hide a wrong area: a baseline
    takes up the difference, or the band tails out of the record. Then the data are compared with the injection itself.
    """
    for run, rows, t, _ in runs.channels:
        experiment, signal = runs.experiments[run], best.signals[run]
        (problem, response, _), column = runs.at(best.point.z, run), rows[0] % experiment.y[0].size
        volume, model, excess = problem.setup.flow.volume, signal.flat[rows], runs.excess(run, signal).flat[rows]
        injected = detector_signal(experiment, problem.setup.areas[None], response).flat[column]
        measured, expected = np.trapezoid([model - excess, model], volume(t))
        if cause:
            changes: dict[str, Any] = {"baseline": "line"} if cause == _BASELINE else {}
            times, net = net_signal(Experiment(**get_arguments(experiment) | changes))
            if plateaus(net).any():  # The record does not hold the whole band.
                continue
            measured, expected = np.trapezoid(net[:, column], volume(times)), injected
        scatter = np.sqrt(np.mean(np.diff(excess, prepend=excess[0]) ** 2)) * np.linalg.norm(np.diff(volume(t)))
        if min(abs(measured - expected), abs(measured - injected)) > 0.05 * abs(expected) + 3 * scatter:
            return f"Run {run + 1} has an area of {measured:.4g}, where the injection gives {expected:.4g}."
    return ""


def warn_of_doubts(
    values: FreeValues, point: Point, result: Fit, resolved: float, remedy: str, least_tied: float = 0
) -> None:
    """Warn of a search that did not settle, of values that the data do not fix, and of values that a bound holds back.

    `resolved` is a change of the residuals that the model's own error could hide. `least_tied` is the relative error
    below which a high correlation does not matter.
    """
    if not point.settled:
        warn(AccuracyWarning("The fit did not settle. Start nearer, give bounds, or free fewer values."))
    (basis, inverse), flat, labels = factored(point.jacobian), values.flat(point.z), values.labels
    stderr, slopes, correlation = flattened(result.stderr), values.slopes(point.z), result.correlation_matrix
    margin = np.fmax(2 * stderr, resolved * np.linalg.norm(inverse, axis=1) * slopes)
    vague = [labels[i] for i in np.flatnonzero(margin > np.fmax(np.abs(flat), values.least_size))]
    doubts = [f"{', '.join(vague)} {'are' if vague[1:] else 'is'} not determined by these data"] if vague else []
    loose = stderr >= least_tied * np.abs(flat)
    ties = np.triu(np.abs(correlation), 1) * (loose | loose[:, None])
    if ties.max() > _COLLINEAR:
        i, j = np.unravel_index(ties.argmax(), ties.shape)
        doubts.append(f"{labels[i]} and {labels[j]} cannot be told apart (correlation {correlation[i, j]:.4f})")
    if doubts:
        warn(AccuracyWarning("; ".join(doubts) + f". Fix such a value, or {remedy}."))
    unbounded = point.z - inverse @ (basis.T @ point.residuals)  # where a Gauss-Newton step would go without bounds
    for side, bound, limit in zip((-1, 1), values.bounds, values.limits):
        for i in np.flatnonzero((side * (unbounded - bound) > margin / slopes) & (np.abs(point.z - bound) < 0.01)):
            message = f"{labels[i]} ends on its bound, {limit[i]:.4g}, and the data ask for a value beyond it."
            warn(AccuracyWarning(f"{message} The other values and their errors are then biased."))
