"""One measured run, and how a detector turns the concentrations at the outlet into its signal."""

from __future__ import annotations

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

#: The number of polynomial terms in each kind of baseline.
_BASELINE_TERMS = {None: 0, "constant": 1, "line": 2}


class Experiment(Value):
    """A measured run: a detector's signal, with the problem that describes how the run was made.

    Give one or more experiments to `fit`. Each argument is also an attribute.

    Parameters
    ----------
    problem : Problem
        The column, the inlet and a first guess at the isotherm. Its ``t_end`` does not matter.
    t : array_like, shape (n,)
        The times of the samples, in the problem's unit, counted from the start of the inlet's program.
    y : array_like, shape (n,) or (n, m)
        The signal. With the shape (n,), one detector reads the sum of `response` times each concentration.
        Otherwise there is a channel for each solute, or for each component. NaN marks a value as not measured.
    response : float or array_like, default 1
        The signal per unit of concentration: one number, or one for each solute. Either way, modifiers add
        nothing to a summed signal. To count them too, give a number for each component.
    delay : float, default 0
        The time that the sample spends outside the column, in the unit of `t`.
    sigma : float or array_like, optional
        The noise's standard deviation, in the unit of `y`: one number, or one for each time, channel or value.
        A fit divides the residuals by it.
    baseline : {None, "constant", "line"}, optional
        The kind of baseline that each channel lies on. It is fitted together with the model.

    Examples
    --------
    >>> import numpy as np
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
        shapes = [t.shape, *((t.size, count) for count in counts)]
        if t.size < 2 or t.max() <= max(t.min(), 0) or y.shape not in shapes:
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
        delay = float(as_finite_array("delay", delay, max_ndim=0))
        sigma = None if sigma is None else unwrap_scalar(_with_gaps("sigma", sigma))
        residual_weights(y, sigma)  # raises now, and not in the fit, if sigma does not suit y
        response = unwrap_scalar(response)
        given = dict(problem=problem, t=t, y=y, response=response, delay=delay, sigma=sigma, baseline=baseline)
        self._define(given, **given)

    def _listed(self) -> dict[str, Any]:
        """List the arguments with None for NaN, since NaN would make an experiment differ from its own copy."""
        arrays = {name: value for name, value in self._arguments.items() if isinstance(value, np.ndarray)}
        return self._arguments | {name: np.ma.masked_invalid(value).tolist() for name, value in arrays.items()}

    def in_order(self, *fitted: Array) -> list[Array]:
        """Sort by time: return `t`, and then `y` and each array in `fitted` with a column for each channel.

        :meta private:
        """
        order = np.argsort(self.t, kind="stable")
        return [self.t[order], *(y[order].reshape(len(order), -1) for y in (self.y, *fitted))]

    def weights(self) -> Array:
        """Return the weight of each value of `y` in a fit.

        Returns
        -------
        numpy.ndarray
            1 / `sigma` in the shape of `y`, and 0 where `y` was not measured.
        """
        return residual_weights(self.y, self.sigma)

    def simulate(self, tol: float | None = None) -> Array:
        """Solve the problem, and return the signal that the detector would show.

        Parameters
        ----------
        tol : float, optional
            The relative error to reach, as in `solve`.

        Returns
        -------
        numpy.ndarray
            The model's signal at the times `t`, in the shape of `y`. It lies on the baseline that fits `y` best.
        """
        problem = self.problem.replace(t_end=end_time(self.t.max(), self.delay))
        signal = detector_signal(self, solve(problem, tol=tol).outlet(self.t - self.delay), self.response)
        return signal + best_baseline(self, self.y - signal, self.weights())

    def plot(self) -> Figure:
        """Draw the model over the data, to judge a first guess before a fit.

        Returns
        -------
        matplotlib.figure.Figure
            The data and the model, with their difference below.
        """
        from ..plots.curves import plot_runs

        return plot_runs([self], [self.simulate()], "model")


def _with_gaps(name: str, value: Any) -> Array:
    """Convert to a read-only array of numbers, in which NaN is allowed and infinity is not."""
    try:
        missing = np.isnan(np.asarray(value, float))
        known = np.where(missing, 0, value)
    except (TypeError, ValueError):
        return as_finite_array(name, value)  # raises, and says what is wrong
    return read_only(np.where(missing, np.nan, as_finite_array(name, known, max_ndim=2)))


def residual_weights(y: Array, sigma: Any) -> Array:
    """Return 1 / sigma in the shape of `y`, and 0 where `y` is NaN."""
    sigma = np.asarray(1.0 if sigma is None else sigma)
    if y.ndim == 2 and sigma.shape == y.shape[:1]:
        sigma = sigma[:, None]  # one for each row
    elif sigma.shape not in ((), y.shape, y.shape[1:]):
        raise InputError(f"sigma has the shape {sigma.shape}; give one number, or one for each row, column or value.")
    sigma = np.where(np.isnan(y), np.inf, sigma)
    if not (sigma > 0).all():
        raise InputError("sigma does not fit; give a number above 0 wherever the data has a value.")
    return 1 / sigma


def end_time(last: float, delay: float) -> float:
    """Return how long the column must be simulated for the detector to reach the time `last`.

    The result stays positive even if a fit tries a delay that is longer than the record.
    """
    return max(last - delay, 1e-3 * last)


def detector_signal(experiment: Experiment, u: Array, response: Any) -> Array:
    """Convert concentrations, with a row for each time, to the signal in the layout of the experiment's `y`."""
    if experiment.y.ndim == 2:
        channels = experiment.y.shape[1]
        return u[:, :channels] * (response[:channels] if np.ndim(response) else response)
    seen = len(response) if np.ndim(response) else experiment.problem.setup.solutes
    return (u[:, :seen] * response).sum(axis=1)


def polynomials(t: Array, baseline: str | None) -> Array:
    """Return a column for each term of this kind of baseline. Time is centred and scaled, for good conditioning."""
    return np.vander((t - t.mean()) / (np.ptp(t) or 1), _BASELINE_TERMS[baseline])


def best_baseline(experiment: Experiment, residuals: Array, weights: Array) -> Array:
    """Fit the experiment's kind of baseline to `residuals`, by weighted least squares in each channel."""
    if experiment.baseline is None:
        return np.zeros(residuals.shape)
    terms = polynomials(experiment.t, experiment.baseline)
    channels = np.nan_to_num(residuals).reshape(len(terms), -1).T
    channel_weights = weights.reshape(len(terms), -1).T
    coefficients = [np.linalg.lstsq(terms * w[:, None], y * w)[0] for y, w in zip(channels, channel_weights)]
    return (terms @ np.transpose(coefficients)).reshape(residuals.shape)
