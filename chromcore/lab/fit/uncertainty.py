"""How far the values at a minimum can be trusted."""

from typing import Any

import numpy as np
from scipy.stats import norm
from scipy.stats import t as student

from ...base.checks import Array
from ...base.errors import AccuracyWarning, warn
from .free_values import FreeValues
from .minimise import Minimum

_COLLINEAR = 0.997  # a correlation at which two values are not told apart
_ABSORBED = 1e-6  # a share of the noise that is left in the residuals, below which rounding would stand for it


def factored(jacobian: Array) -> tuple[Array, Array]:
    """An orthonormal basis of its columns, and the matrix that turns a change along those into one of the values."""
    basis, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return basis, directions.T / np.maximum(singular, 1e-12)


def ordinary_covariance(jacobian: Array, residuals: Array) -> tuple[Array, Array]:
    """The covariance and the degrees of freedom of ordinary least squares, for independent errors of one size."""
    (n, k), inverse = jacobian.shape, factored(jacobian)[1]
    return inverse @ inverse.T * (residuals @ residuals) / (n - k), np.full(k, n - k)


def cosine_covariance(jacobian: Array, residuals: Array, baselines: Array) -> tuple[Array, Array]:
    """The same for noise that varies in size and is correlated in time. The rows are in order, signal after signal.

    It is the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson, J. Bus. Econ. Stat. 36 (2018) 541,
    with the bias reduction and Satterthwaite's degrees of freedom of Bell and McCaffrey, Surv. Methodol. 28 (2002) 169.
    The cosines run over the cumulative leverage in place of the time, so that empty baseline counts for nothing.
    `baselines` has a column for each further term that was fitted.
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


def statistics(
    values: FreeValues, minimum: Minimum, size: float, terms: int, covariance: Array, freedom: Array, widen: bool = True
) -> Any:
    """The fields of `Fit` that follow from a minimum and the covariance of z. The baselines have so many `terms`."""
    n, units = len(minimum.residuals), np.where(values.logarithmic, 1, values.slopes(minimum.z))
    flat, errors = values.flat(minimum.z), np.sqrt(np.diag(covariance)) * values.slopes(minimum.z)
    return dict(
        stderr=values.named(errors * (student.ppf(0.975, freedom) / norm.ppf(0.975) if widen else 1)),
        values=values.named(flat),
        aic=float(n * np.log(max((minimum.misfit * size) ** 2 / n, 1e-300)) + 2 * (len(minimum.z) + terms)),
        labels=values.labels,
        shared=values.shared,
        covariance=covariance * np.outer(units, units),
        degrees_of_freedom=freedom,
        logarithmic=values.logarithmic,
        limits=np.array(values.limits),
        correlation_matrix=correlation_of(minimum.jacobian),
    )


def correlation_of(jacobian: Array) -> Array:
    inverse = factored(jacobian)[1]
    rows = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
    return rows @ rows.T


def warn_of_doubts(
    values: FreeValues, minimum: Minimum, stderr: Array, resolved: float, remedy: str, least_tied: float = 0
) -> None:
    """Names values that the data do not fix, or that a bound holds back.

    resolved: a change of the residuals that the model's own error could hide.
    least_tied: the relative error below which a high correlation does not matter.
    """
    (basis, inverse), flat, labels = factored(minimum.jacobian), values.flat(minimum.z), values.labels
    slopes, correlation = values.slopes(minimum.z), correlation_of(minimum.jacobian)
    hidden = resolved * np.linalg.norm(inverse, axis=1) * slopes
    vague = [labels[i] for i in np.flatnonzero(np.fmax(2 * stderr, hidden) > np.fmax(np.abs(flat), values.least_size))]
    doubts = [f"{', '.join(vague)} {'are' if vague[1:] else 'is'} not determined by these data"] if vague else []
    loose = stderr >= least_tied * np.abs(flat)
    ties = np.triu(np.abs(correlation), 1) * (loose | loose[:, None])
    if ties.max() > _COLLINEAR:
        i, j = np.unravel_index(ties.argmax(), ties.shape)
        doubts.append(f"{labels[i]} and {labels[j]} cannot be told apart (correlation {correlation[i, j]:.4f})")
    if doubts:
        warn(AccuracyWarning("; ".join(doubts) + f". Fix such a value, or {remedy}."))
    unbounded = minimum.z - inverse @ (basis.T @ minimum.residuals)  # one more Gauss-Newton step
    slack = np.fmax(2 * stderr, hidden) / slopes
    for side, bound in zip((-1, 1), values.bounds):
        for i in np.flatnonzero((side * (unbounded - bound) > slack) & (np.abs(minimum.z - bound) < 0.01)):
            message = f"{labels[i]} ends on its bound, {flat[i]:.4g}, and the data ask for a value beyond it."
            warn(AccuracyWarning(f"{message} The other values and their errors are then biased."))
