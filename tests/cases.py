"""Problems and measures that many tests share."""

import numpy as np

import chromcore as cc

BASE = cc.Problem(
    cc.Column(length=1, velocity=1, porosity=0.4, plates=500), cc.Langmuir(a=2, b=1), cc.Inlet.pulse(1, 0.2), t_end=7
)
PAIR = BASE.replace(isotherm=cc.Langmuir(a=[1, 2], b=[0.5, 1]), inlet=cc.Inlet.pulse([1, 0.5], 0.2))
STEP = cc.Inlet([0], [1])


def hump(x):
    return 0.5 * np.exp(-(((x - 0.4) / 0.07) ** 2))


#: Nothing jumps, nothing is fed, and no shock forms.
SMOOTH = BASE.replace(inlet=cc.Inlet([0], [0]), initial=hump, a=1, b=0.1, t_end=0.4)


def moments(solution, samples=200_001):
    """Each component's area, mean time and variance at the outlet."""
    t = np.union1d(np.linspace(0, solution.problem.t_end, samples), solution.t)
    u, times = solution.outlet(t), t[:, None]
    area = np.trapezoid(u, t, axis=0)
    mean = np.trapezoid(times * u, t, axis=0) / area
    return area, mean, np.trapezoid((times - mean) ** 2 * u, t, axis=0) / area


def front_time(solution, feed=1):
    return solution.problem.t_end - moments(solution)[0] / feed


def distance(outlet, reference, times=None, areas=None):
    """Return the worst component's relative L1 distance between two outlets, with a row for each time.

    Without `times`, the rows are evenly spaced. Each integral is divided by the component's entry of `areas`, which is
    by default the reference's own area. With the areas of all that was loaded and fed, `tol` bounds this distance.
    """
    if areas is None:
        areas = np.trapezoid(np.abs(reference), times, axis=0)
    return float(np.max(np.trapezoid(np.abs(outlet - reference), times, axis=0) / areas))


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])
