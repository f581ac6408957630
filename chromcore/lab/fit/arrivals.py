"""When a band's area arrives: what a fit matches first."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...model.arguments import Array
from ..experiment import Experiment

HORIZON = 3  # how far past the data a band is followed while it is still being looked for


def arrivals(times: Array, areas: Array) -> Array:
    """When each twentieth of the area arrives, on average. The outer two are left out, as noise rules them.

    Unlike signals, these times are nearly linear in the retention, however far off the band is.
    """
    shares = 20 * areas / np.where(areas[-1] == 0, 1, areas[-1])
    weights = np.convolve(np.diff(times), [0.5, 0.5])  # of the trapezoidal rule
    return weights @ np.clip(np.arange(2, 20) - shares[..., None], 0, 1).reshape(len(times), -1)


def plateaus(experiment: Experiment) -> Array:
    """The signal's level at the record's start and end; 0 where that is near the baseline."""
    y = experiment.in_order()[1]
    few = 1 + len(y) // 50
    ends = np.array([y[:few].mean(axis=0), y[-few:].mean(axis=0)])
    return np.where(np.abs(ends) > 0.2 * np.abs(y).max(axis=0), ends, 0)


def measured_arrivals(experiment: Experiment) -> tuple[Array, Array]:
    """Times up to the horizon, and the measured signal's `arrivals`. A plateau at an end goes on."""
    (t, y), (first, last) = experiment.in_order(), plateaus(experiment)
    times = np.concatenate([np.linspace(0, t[-1], 600), np.linspace(t[-1], HORIZON * t[-1], 400)[1:]])
    t, y = (np.concatenate([[min(t[0], 0), t[0]], t, [t[-1], times[-1]]]), np.vstack([first, first, y, last, last]))
    areas = np.column_stack([np.interp(times, t, column) for column in cumulative_trapezoid(y, t, axis=0, initial=0).T])
    return times, arrivals(times, areas - areas[0])
