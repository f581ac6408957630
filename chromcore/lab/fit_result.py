"""What a fit found, and how far it can be trusted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..model.arguments import Array
from ..model.errors import AccuracyWarning, warn
from ..model.problem import Problem
from .experiment import Experiment
from .free_values import FreeValues

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIED = 0.997  # a correlation at which two values are not told apart
_RESOLVED = 3e-4  # a relative change of the signal that the solver's own error could hide


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Standard errors assume independent noise, whose size is taken from the residuals."""

    values: dict[str, Any]
    stderr: dict[str, Any]
    correlation: pd.DataFrame
    rms: float  #: unweighted, in y's unit
    aic: float  #: n ln(RSS / n) + 2 k; of fits to the same data, the lowest is preferred
    problems: list[Problem]
    _experiments: list[Experiment]
    _fitted: list[Array]

    def to_frame(self) -> pd.DataFrame:
        columns = {"value": self.values, "stderr": self.stderr}
        flat = {name: np.concatenate([np.ravel(v) for v in values.values()]) for name, values in columns.items()}
        return pd.DataFrame(flat, self.correlation.index)

    def plot(self) -> "Figure":
        """The data and the fit, above the residuals."""
        import matplotlib.pyplot as plt

        from ..plots.axes import as_text

        figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[3, 1], layout="constrained")
        for run, (experiment, fitted) in enumerate(zip(self._experiments, self._fitted), 1):
            (t, signals, models), names = experiment.in_order(fitted), experiment.problem.names
            for i, (y, model) in enumerate(zip(signals.T, models.T)):
                label = f"run {run}" + (f", {names[i]}" if fitted.size > len(t) else "")
                (line,) = top.plot(t, model, label=as_text(f"{label}: fit"))
                dots: Any = {"color": line.get_color(), "marker": ".", "markersize": 3, "ls": "", "alpha": 0.4}
                top.plot(t, y, label=as_text(f"{label}: data"), **dots)
                bottom.plot(t, y - model, **dots)
        bottom.axhline(0, color="0.3", linewidth=0.6)
        top.set(ylabel="signal")
        top.legend()
        bottom.set(xlabel="time", ylabel="data − fit")
        return figure

    def __repr__(self) -> str:
        return f"Fit with rms {self.rms:.3g} and AIC {self.aic:.1f}\n{self.to_frame()}"


def summarise(
    experiments: list[Experiment],
    values: FreeValues,
    result: Any,
    size: float,
    fitted: list[Array],
    problems: list[Problem],
) -> Fit:
    """`result` is least_squares', on weighted residuals over `size`, the norm of the weighted data."""
    n, k, flat = len(result.fun), len(result.x), values.flat(result.x)
    _, singular, directions = np.linalg.svd(result.jac, full_matrices=False)
    spread = directions.T / np.maximum(singular, 1e-12)
    covariance = spread @ spread.T
    own = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(own, own)
    noise, leverage = np.sqrt(2 * result.cost / (n - k)), own * values.slopes(result.x)
    vague = leverage * max(2 * noise, _RESOLVED) > np.maximum(np.abs(flat), values.least_size)
    labels = values.labels
    doubts = [f"{labels[i]} is not determined by these data" for i in np.flatnonzero(vague)]
    for i, j in zip(*np.nonzero(np.triu(np.abs(correlation) > _TIED, 1))):
        doubts.append(f"{labels[i]} and {labels[j]} cannot be told apart (correlation {correlation[i, j]:.4f})")
    if doubts:
        warn(AccuracyWarning("; ".join(doubts) + ". Fix such a value, or add runs at other loads."), 4)
    unbounded = result.x - covariance @ (result.jac.T @ result.fun)  # after one more Gauss-Newton step
    for side, bound in zip((-1, 1), values.bounds):
        pressing = side * (unbounded - bound) > own * max(3 * noise, _RESOLVED)
        for i in np.flatnonzero(pressing & (np.abs(result.x - bound) < 0.01)):
            message = f"{labels[i]} ends on its bound, {flat[i]:.4g}, and the data ask for a value beyond it."
            warn(AccuracyWarning(f"{message} The other values and their errors are then biased."), 4)
    if not values.includes("response"):
        for run, each in enumerate(zip(experiments, fitted, problems), 1):
            _check_area(run, *each)
    rms = np.sqrt(sum(np.sum((e.y - model) ** 2) for e, model in zip(experiments, fitted)) / n)
    aic = n * np.log(max(2 * result.cost * size**2 / n, 1e-300)) + 2 * k
    table = pd.DataFrame(correlation, labels, labels)
    stderr = values.named(noise * leverage)
    return Fit(values.named(flat), stderr, table, float(rms), float(aic), problems, experiments, fitted)


def _check_area(run: int, experiment: Experiment, fitted: Array, problem: Problem) -> None:
    t, y, model = experiment.in_order(fitted)
    measured, expected = (np.trapezoid(signal, t, axis=0) for signal in (y, model))
    scatter = np.std(np.diff(y - model, axis=0), axis=0) * np.linalg.norm(np.diff(t))
    whole = experiment.response * problem.setup.areas
    # A poor model may tail past the record; if the whole injection was measured, the feed is not at fault.
    gap = np.minimum(np.abs(measured - expected), np.abs(measured - (whole if fitted.ndim == 2 else whole.sum())))
    for i in np.flatnonzero(gap > 0.05 * np.abs(expected) + 3 * scatter)[:1]:
        message = (
            f"Run {run} has an area of {measured[i]:.4g}, where the injection gives {expected[i]:.4g}. "
            'Check the feed, the units and the baseline, or add "response" to free.'
        )
        warn(AccuracyWarning(message), 5)
