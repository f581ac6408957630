"""When a band's area arrives: what a fit matches first."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...base.checks import Array
from ..experiment import Experiment, best_baseline, detector_signal

HORIZON = 3  # how far past the data a band is followed while it is still being looked for


def arrivals(times: Array, areas: Array) -> Array:
    """When each twentieth of the area arrives, on average. The outer two are left out, as noise rules them.

    Unlike signals, these times are nearly linear in the retention, however far off the band is.
    """
    shares = 20 * areas / np.where(areas[-1] == 0, 1, areas[-1])
    weights = np.convolve(np.diff(times), [0.5, 0.5])  # of the trapezoidal rule
    return weights @ np.clip(np.arange(2, 20) - shares[..., None], 0, 1).reshape(len(times), -1)


def net_signal(experiment: Experiment) -> tuple[Array, Array]:
    """Rising times, and a column for each channel, bridged over gaps and less a first guess at the baseline.

    That guess takes the column to be at rest at both ends of the record: at its initial state, and at the last feed.
    """
    problem, t, (first, last) = experiment.problem, experiment.t, np.quantile(experiment.t, [0.02, 0.98])
    ordered, signals = experiment.in_order()
    bridged = [np.interp(t, ordered[y == y], y[y == y]) if (y == y).any() else 0 * t for y in signals.T]
    y = np.transpose(bridged).reshape(experiment.y.shape)
    states = np.where(t[:, None] <= first, problem.setup.start[-1], problem.inlet(last))
    at_ends = (np.ones(y.T.shape) * ((t <= first) | (t >= last))).T
    baseline = best_baseline(experiment, y - detector_signal(experiment, states, experiment.response), at_ends)
    return ordered, experiment.in_order(y - baseline)[2]


def plateaus(y: Array) -> Array:
    """A net signal's level at the record's start and end; 0 where that is near the baseline."""
    few = 1 + len(y) // 50
    ends = np.array([y[:few].mean(axis=0), y[-few:].mean(axis=0)])
    return np.where(np.abs(ends) > 0.2 * np.abs(y).max(axis=0), ends, 0)


def measured_arrivals(t: Array, y: Array) -> tuple[Array, Array]:
    """Times up to the horizon, and a net signal's `arrivals`. A plateau at an end goes on."""
    first, last = plateaus(y)
    times = np.concatenate([np.linspace(0, t[-1], 600), np.linspace(t[-1], HORIZON * t[-1], 400)[1:]])
    t, y = (np.concatenate([[min(t[0], 0), t[0]], t, [t[-1], times[-1]]]), np.vstack([first, first, y, last, last]))
    areas = np.column_stack([np.interp(times, t, column) for column in cumulative_trapezoid(y, t, axis=0, initial=0).T])
    return times, arrivals(times, areas - areas[0])
