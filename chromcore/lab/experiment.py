"""One measured run, and how its detector sees the outlet."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, check_choice, check_type, read_only, unwrap_scalar
from ..base.errors import InputError
from ..base.value import Value
from ..model.problem import Problem
from ..solve import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BASELINE_TERMS = {None: 0, "constant": 1, "line": 2}


class Experiment(Value):
    """A detector's signal `y` at the times `t`, for the run that `problem` describes.

    y: (n, m), or (n,) for a detector that reads the sum of `response` times u. NaN means not measured.
        A `y` or a `response` with an entry for each solute leaves out the modifiers.
    delay: the time spent outside the column.
    sigma: weights the residuals. A number, or one for each value or channel.
    baseline: "constant" or "line", if each channel lies on one. It is fitted with the model.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> run = cc.Experiment(problem, t=[1, 2.4, 5], y=[7, np.nan, 7], response=200, delay=0.05, baseline="constant")
    >>> run.simulate().round().tolist()
    [7.0, 39.0, 7.0]
    """

    problem: Problem
    t: Array
    y: Array
    response: Any
    delay: float
    sigma: Any
    baseline: str | None

    def __init__(
        self,
        problem: Problem,
        t: ArrayLike,
        y: ArrayLike,
        response: ArrayLike = 1,
        delay: float = 0,
        sigma: ArrayLike | None = None,
        baseline: str | None = None,
    ) -> None:
        check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
        t, y = as_finite_array("t", t, max_ndim=1), _with_gaps("y", y)
        counts = sorted({problem.setup.solutes, problem.components})
        each = f"{' or '.join(map(str, counts))}: one for each solute, and for any modifier that is seen"
        if t.size < 2 or t.max() <= max(t.min(), 0) or y.shape not in (t.shape, *((len(t), m) for m in counts)):
            raise InputError(
                f"t has the shape {t.shape} and y {y.shape}; give several times after 0, "
                f"and for each one value of y, or {each}."
            )
        if np.isnan(y).all():
            raise InputError("y is NaN throughout; give a signal with measured values.")
        response = as_finite_array("response", response, max_ndim=1)
        if response.ndim and (len(response) not in counts or len(response) < y[0].size):
            raise InputError(f"response has {response.size} values; give one, or {each}.")
        if baseline is not None:
            check_choice("baseline", baseline, ("constant", "line"))
        given = {"problem": problem, "t": t, "y": y, "response": unwrap_scalar(response)}
        given |= {"delay": float(as_finite_array("delay", delay, max_ndim=0))}
        given |= {"sigma": None if sigma is None else unwrap_scalar(_with_gaps("sigma", sigma)), "baseline": baseline}
        self._define(given, **given)
        self.weights()  # checks sigma

    def _listed(self) -> dict[str, Any]:
        """With None for NaN, which would make an experiment differ from its own copy."""
        arrays = {name: value for name, value in self._arguments.items() if isinstance(value, np.ndarray)}
        return self._arguments | {name: np.ma.masked_invalid(value).tolist() for name, value in arrays.items()}

    def in_order(self, *fitted: Array) -> list[Array]:
        """Rising times; then the signal, and any fit to it, with a column for each channel."""
        order = np.argsort(self.t, kind="stable")
        return [self.t[order], *(y[order].reshape(len(order), -1) for y in (self.y, *fitted))]

    def weights(self) -> Array:
        """1 / sigma for each value of y, and 0 where that was not measured."""
        return residual_weights(self.y, self.sigma)

    def simulate(self, tol: float | None = None) -> Array:
        """The model's signal at `t`, in the shape of `y`, on the baseline that fits best. `tol` is `solve`'s."""
        problem = self.problem.replace(t_end=end_time(self.t.max(), self.delay))
        signal = detector_signal(self, solve(problem, tol=tol).outlet(self.t - self.delay), self.response)
        return signal + best_baseline(self, self.y - signal, self.weights())

    def plot(self) -> "Figure":
        """The model over the data, to judge a first guess."""
        from ..plots.curves import plot_runs

        return plot_runs([self], [self.simulate()], "model")


def _with_gaps(name: str, value: Any) -> Array:
    try:
        missing = np.isnan(np.asarray(value, float))
        known = np.where(missing, 0, value)
    except (TypeError, ValueError):
        return as_finite_array(name, value)  # says what is wrong
    return read_only(np.where(missing, np.nan, as_finite_array(name, known, max_ndim=2)))


def residual_weights(y: Array, sigma: Any) -> Array:
    sigma = np.asarray(1.0 if sigma is None else sigma)
    if sigma.shape in ((), y.shape, y.shape[:1], y.shape[1:]):
        sigma = np.where(np.isnan(y), np.inf, sigma[:, None] if sigma.shape == y.shape[:-1] != () else sigma)
        if (sigma > 0).all():
            return 1 / sigma
    raise InputError("sigma does not fit; give a number above 0, or one for each row, column or value of the data.")


def end_time(last: float, delay: float) -> float:
    """Until when the column must be simulated for the detector to reach the time `last`."""
    return max(last - delay, 1e-3 * last)


def detector_signal(experiment: Experiment, u: Array, response: Any) -> Array:
    """The signal that each row of concentrations gives."""
    signals = u[:, : len(response)] * response if np.ndim(response) else u * response
    return signals.sum(axis=1) if experiment.y.ndim == 1 else signals[:, : experiment.y.shape[1]]


def polynomials(t: Array, baseline: str | None) -> Array:
    """A column for each term of such a baseline."""
    return np.vander((t - t.mean()) / (np.ptp(t) or 1), _BASELINE_TERMS[baseline])


def best_baseline(experiment: Experiment, rest: Array, weights: Array) -> Array:
    """The baseline nearest to `rest`, by weighted least squares in each channel."""
    if experiment.baseline is None:
        return np.zeros(rest.shape)
    terms = polynomials(experiment.t, experiment.baseline)
    channels = zip(*(values.reshape(len(terms), -1).T for values in (np.nan_to_num(rest), weights)))
    coefficients = [np.linalg.lstsq(terms * w[:, None], y * w)[0] for y, w in channels]
    return (terms @ np.transpose(coefficients)).reshape(rest.shape)
