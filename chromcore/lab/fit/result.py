"""The result of a fit, the estimate of its errors, and its use to predict other runs."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ...base.checks import Array, as_positive_number, check_count
from ...base.errors import InputError
from ...base.value import Storable
from ...model.isotherm import Isotherm
from ...model.problem import Problem
from ..experiment import Experiment
from .free_values import FreeValues, flattened, shaped_like, with_values
from .minimise import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = TypeVar("Model", Problem, Experiment, Isotherm)
#: The attempts at one draw within the bounds. The limit ends the loop when the data do not determine a value.
_ATTEMPTS = 200
#: If the residuals keep less than this share of the noise that moves a value, rounding would stand in for that noise.
_ABSORBED = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Storable):
    """The values that `fit` or `fit_isotherm` found, with their uncertainty.

    A fit holds only data, so `save` can store it. Its errors come from the residuals, and assume that the model is
    right. Below, k is the number of fitted numbers: an array such as ``a=[1, 2]`` counts once for each entry.

    Attributes
    ----------
    values : dict
        The fitted values, by the names in ``free``. A name in ``each`` has one entry for each experiment.
    stderr : dict
        The standard error of each value, in the value's unit. After `fit` it is the half width of the 95% interval
        over 1.96, which allows for few degrees of freedom.
    rms : float
        The root mean square of the residuals, without weights, in the unit of the data.
    aic : float
        Akaike's information criterion. Among fits to the same data, prefer the one with the lowest.
    isotherm : Isotherm
        The isotherm with the fitted values. If the experiments differ in it, this is the first experiment's.
    problems : list of Problem
        Each experiment's problem, with the fitted values. The list is empty after `fit_isotherm`.
    experiments : list of Experiment
        The experiments as they were given. The list is empty after `fit_isotherm`.
    signals : list of ndarray
        Each experiment's fitted signal, including its baseline, in the shape of its ``y``.
    baselines : list of ndarray
        Each experiment's fitted baseline, in the shape of its ``y``. It is 0 where the experiment has none.
    points : list of ndarray
        After `fit_isotherm`, the measured u, the measured q and the fitted q, each with a row for a point. For one
        component, the u and the q of the fitted curve follow. The list is empty after `fit`.
    labels : list of str
        A name for each of the k numbers, such as ``"a[1]"`` or ``"delay (run 2)"``.
    shared : list of str
        The names in `values` that all experiments share. Only these carry over to other runs.
    covariance : ndarray, shape (k, k)
        The covariance of the numbers. Where `logarithmic` is true, it is that of the number's logarithm.
    degrees_of_freedom : ndarray, shape (k,)
        The degrees of freedom of Student's t distribution for each number.
    logarithmic : ndarray of bool, shape (k,)
        Whether a number's interval is symmetric in its logarithm, as it is for plates and rates.
    limits : ndarray, shape (2, k)
        The lower and the upper bound of each number.
    correlation_matrix : ndarray, shape (k, k)
        The numbers in `correlation`.

    Examples
    --------
    >>> import chromcore as cc
    >>> result = cc.fit_isotherm(cc.Langmuir, u=[0.5, 1, 2, 4, 8], q=[0.67, 1.0, 1.33, 1.6, 1.78])
    >>> result.intervals().round(2)
        low  high
    a  1.97  2.03
    b  0.98  1.02
    """

    values: dict[str, Any]
    stderr: dict[str, Any]
    rms: float
    aic: float
    isotherm: Isotherm
    problems: list[Problem]
    experiments: list[Experiment]
    signals: list[Array]
    baselines: list[Array]
    points: list[Array]
    labels: list[str]
    shared: list[str]
    covariance: Array
    degrees_of_freedom: Array
    logarithmic: Array
    limits: Array
    correlation_matrix: Array

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlations of ordinary least squares. Near 1 or -1, the data cannot tell two values apart."""
        return pd.DataFrame(self.correlation_matrix, self.labels, self.labels)

    def to_frame(self) -> pd.DataFrame:
        """Give a table with a row for each fitted number, and the columns ``value`` and ``stderr``."""
        return pd.DataFrame({"value": flattened(self.values), "stderr": flattened(self.stderr)}, self.labels)

    def intervals(self, confidence: float = 0.95) -> pd.DataFrame:
        """Give a confidence interval for each fitted number, from Student's t distribution.

        Parameters
        ----------
        confidence : float
            The probability that an interval holds the true value, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each number, with the columns ``low`` and ``high``. Both lie within the number's bounds.
        """
        if as_positive_number("confidence", confidence) >= 1:
            raise InputError(f"confidence={confidence} is no fraction; give one such as 0.95.")
        ends = self._moved_by(np.outer([-1, 1], self._half_widths(confidence)))
        return pd.DataFrame(ends.clip(*self.limits).T, self.labels, ["low", "high"])

    def applied_to(self, x: Model) -> Model:
        """Put the fitted values into another problem, experiment or isotherm, to predict a new run.

        Fitted plates carry over as the height of a plate, so a column of twice the length gets twice the plates.
        Values that were fitted for ``each`` run stay as they are in `x`.

        Parameters
        ----------
        x : Problem, Experiment or Isotherm
            It takes the fitted values whose names it knows, and ignores the others.

        Returns
        -------
        Problem, Experiment or Isotherm
            A changed copy of `x`.
        """
        return self._applied(x, self.values)

    def draws(self, x: Model, count: int, seed: int = 0) -> list[Model]:
        """Make copies of `x` with values drawn from the fit's uncertainty, to put error bands on a prediction.

        The values follow a multivariate t distribution that is cut off at their bounds. They carry over as in
        `applied_to`.

        Parameters
        ----------
        x : Problem, Experiment or Isotherm
            What to put the values into.
        count : int
            The number of copies.
        seed : int
            The seed of the random numbers. The same seed gives the same copies.

        Returns
        -------
        list
            The copies of `x`.
        """
        self.applied_to(x)  # If x itself is refused, the user must see that error.
        check_count("count", count, 0, 10**6)
        check_count("seed", seed, 0, 2**63)
        rng = np.random.default_rng(seed)
        return [self._draw_one(x, rng) for _ in range(count)]

    def plot(self) -> Figure:
        """Draw the data and the fit above the residuals, and return the figure. Four or more runs get a panel each."""
        from ...plots.curves import Series, plot_fit, plot_runs

        if self.experiments:
            return plot_runs(self.experiments, self.signals)
        u, q, fitted, *curve = self.points
        names = [type(self.isotherm).__name__] if curve else [f"component {i + 1}" for i in range(fitted.shape[1])]
        line = (curve[0], curve[1]) if curve else None
        series = [Series(name, u[:, i], q[:, i], fitted[:, i], line) for i, name in enumerate(names)]
        return plot_fit([series], "concentration in the liquid, $u$", "on the solid, $q$")

    def __repr__(self) -> str:
        return f"Fit with rms {self.rms:.3g} and AIC {self.aic:.1f}\n{self.to_frame()}"

    def _half_widths(self, confidence: float) -> Array:
        """Give half the width of each interval, in the number or in its logarithm."""
        return stdtrit(self.degrees_of_freedom, (1 + confidence) / 2) * np.sqrt(np.diag(self.covariance))

    def _moved_by(self, changes: Array) -> Array:
        """Add each row of `changes` to the fitted numbers, or to their logarithms."""
        centre = flattened(self.values)
        return np.where(self.logarithmic, centre * np.exp(np.clip(changes, -100, 100)), centre + changes)

    def _draw_one(self, x: Model, rng: np.random.Generator) -> Model:
        """Give a copy of `x` with the first drawn values that lie within the bounds and that `x` accepts."""
        freedom, errors = self.degrees_of_freedom.mean(), np.sqrt(np.diag(self.covariance)) + 1e-100
        correlation = self.covariance / np.outer(errors, errors)  # The values' units may differ by many decades.
        normal = rng.multivariate_normal(0 * errors, correlation, _ATTEMPTS, check_valid="ignore", method="eigh")
        for drawn in self._moved_by(errors * normal * np.sqrt(freedom / rng.chisquare(freedom, (_ATTEMPTS, 1)))):
            if np.array_equal(drawn, drawn.clip(*self.limits)):
                with suppress(InputError):  # such as a pole of the isotherm within the feed's range
                    return self._applied(x, shaped_like(self.values, drawn))
        raise InputError("Hardly a draw lies within the bounds. Fix the values that the data do not determine.")

    def _applied(self, x: Model, values: dict[str, Any]) -> Model:
        """Give a copy of `x` with the shared ones among these values."""
        if not isinstance(x, Problem | Experiment | Isotherm):
            raise InputError(f"x is of type {type(x).__name__}; give one Problem, Experiment or isotherm.")
        return with_values(x, {key: values[key] for key in self.shared}, self.experiments)


def factored(jacobian: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the columns, and the matrix that turns a change along those into one of z."""
    basis, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return basis, directions.T / np.maximum(singular, 1e-12)


def cosine_covariance(jacobian: Array, residuals: Array, baselines: Array) -> tuple[Array, Array]:
    """Return the covariance of z and its degrees of freedom, for noise that varies in size and is correlated in time.

    The rows are in the order of time, channel after channel. `baselines` has a column for each further fitted term.

    This is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson, J. Bus. Econ. Stat. 36 (2018)
    541, with the bias reduction and Satterthwaite's degrees of freedom of Bell and McCaffrey, Surv. Methodol. 28
    (2002) 169. The cosines run over the cumulative leverage in place of the time, so empty baseline counts for nothing.
    """
    k, nuisance = jacobian.shape[1], np.linalg.qr(baselines)[0]
    basis, inverse = factored(jacobian - nuisance @ (nuisance.T @ jacobian))
    fitted, leverage = np.hstack([basis, nuisance]), np.sum(basis**2, axis=1) / k
    # More cosines would give narrower intervals, but assume a shorter memory of the noise.
    cosines = np.cos(np.pi * np.outer(np.cumsum(leverage) - leverage / 2, 1 + np.arange(max(6, 2 * k))))

    def unfitted(columns: Array) -> Array:  # the residuals lack what the fit has absorbed
        return columns - fitted @ (fitted.T @ columns)

    expected = sum(part.T @ part for part in (unfitted(basis * cosine[:, None]) for cosine in cosines.T))
    sizes, axes = np.linalg.eigh(expected)
    influences = basis @ (axes / np.sqrt(sizes.clip(min=_ABSORBED))) @ axes.T @ inverse.T  # unbiased for white noise
    scores, freedom = [], []
    for influence in influences.T:
        weights = unfitted(cosines * influence[:, None])
        scores.append(residuals @ weights)
        freedom.append(np.sum(weights**2) ** 2 / (np.sum((weights.T @ weights) ** 2) or 1))
    # The fit goes through samples that alone fix a value. For their noise, the largest residual has to stand in.
    unseen = inverse @ axes[:, sizes < _ABSORBED] * np.abs(residuals).max()
    return np.inner(scores, scores) + unseen @ unseen.T, np.maximum(freedom, 1)


def statistics(values: FreeValues, point: Point, size: float, baselines: Array | None = None) -> dict[str, Any]:
    """Give the fields of `Fit` that follow from a minimum, whose residuals were divided by `size`.

    Signals come with the columns of their `baselines`, and get `cosine_covariance`. Points of an isotherm come without,
    and get the covariance of ordinary least squares, since their errors are independent.
    """
    (n, k), inverse, slopes = point.jacobian.shape, factored(point.jacobian)[1], values.slopes(point.z)
    if baselines is None:
        covariance, freedom, widening = inverse @ inverse.T * point.misfit**2 / (n - k), np.full(k, n - k), 1
    else:
        covariance, freedom = cosine_covariance(point.jacobian, point.residuals, baselines)
        k, widening = k + baselines.shape[1], stdtrit(freedom, 0.975) / ndtri(0.975)
    units, directions = np.where(values.logarithmic, 1, slopes), inverse / np.linalg.norm(inverse, axis=1)[:, None]
    return dict(
        values=values.named(values.flat(point.z)),
        stderr=values.named(np.sqrt(np.diag(covariance)) * slopes * widening),
        aic=float(n * np.log(max((point.misfit * size) ** 2 / n, 1e-300)) + 2 * k),
        labels=values.labels,
        shared=values.shared,
        covariance=covariance * np.outer(units, units),
        degrees_of_freedom=freedom,
        logarithmic=values.logarithmic,
        limits=np.array(values.limits),
        correlation_matrix=directions @ directions.T,
    )
