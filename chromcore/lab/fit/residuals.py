"""Whether the residuals are noise, and what they suggest if they are not."""

import numpy as np
from scipy.fft import dct
from scipy.linalg import block_diag
from scipy.stats import beta

from ...base.checks import Array
from ..experiment import polynomials
from .minimise import Minimum
from .runs import Runs

BASELINE = 'a baseline: give baseline="line"'
POOR_FIT = 0.1  # a misfit that no finer grid could change much: ten times the search's MIDDLE_TOL
_SLOW_TERMS = 6
_SHARE = 0.65  # of the power. Noise that is filtered over up to a twentieth of a band puts less in so few terms.
_BY_CHANCE = 1e-3  # how often white noise may pass for a pattern in a signal of few samples


def patterns(runs: Runs, minimum: Minimum, signals: list[Array]) -> Array:
    """For each channel, the size of a pattern in its residuals: a slow wave, or a shift of a steep front."""
    whole, under_bands, shifts = runs.split(minimum.residuals), [], []
    for channel, residuals, signal in zip(runs.channels, whole, runs.by_channel(signals)):
        under_bands.append(residuals[np.abs(signal) >= 0.01 * np.abs(signal).max()])
        slope = _slope(channel.t, signal) * channel.weights
        shifts.append(np.array([residuals @ slope / (np.linalg.norm(slope) or 1)]))
    waves = [_beyond_noise([dct(r, norm="ortho")[:_SLOW_TERMS] for r in rs], rs) for rs in (whole, under_bands)]
    return np.max([*waves, _beyond_noise(shifts, under_bands)], axis=0)


def _beyond_noise(terms: list[Array], residuals: list[Array]) -> Array:
    """The norm of each channel's terms of an orthonormal expansion; or 0, if noise could put so much in them.

    One test pools all channels, since a test for each would multiply the false alarms.
    """
    few, many = np.concatenate(terms), np.concatenate(residuals)
    white = beta.isf(_BY_CHANCE, len(few) / 2, (len(many) - len(few)) / 2) if len(many) > len(few) else 2
    return np.array([np.linalg.norm(each) for each in terms]) * (few @ few > max(_SHARE, white) * (many @ many))


def _slope(t: Array, signal: Array) -> Array:
    times, first = np.unique(t, return_index=True)
    return np.interp(t, times, np.gradient(signal[first], times)) if len(times) > 1 else 0 * signal


def suggestion(runs: Runs, minimum: Minimum, signals: list[Array]) -> str:
    """The further terms that would explain most of the residuals, to first order: a score test for each kind."""
    pairs = list(zip(runs.channels, runs.by_channel(signals)))
    remedies = {
        BASELINE: [polynomials(c.t, "line").T * c.weights for c, _ in pairs],
        'another area: check the feed and the units, or free "response"': [y * c.weights for c, y in pairs],
        'a shift in time: check the dead volume, or free "delay"': [_slope(c.t, y) * c.weights for c, y in pairs],
    }

    def left_by(*terms: Array) -> float:
        basis = np.linalg.qr(np.hstack([minimum.jacobian, runs.baseline_terms(), *terms]))[0]
        return float(np.sum((minimum.residuals - basis @ (basis.T @ minimum.residuals)) ** 2))

    left = {remedy: left_by(block_diag(*terms).T) for remedy, terms in remedies.items()}
    best = min(left, key=left.__getitem__)
    return best if left[best] < left_by() / 2 else "another model, another unit of time, or other starting values"
