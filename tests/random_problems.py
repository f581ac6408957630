"""Seeded random problems, for the tests and for `make study`."""

import numpy as np

import chromcore as cc

from .cases import distance


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_inlet(rng, feed):
    kind = rng.choice(["pulse", "pulse", "step", "ramp", "two pulses"])
    duration = log_uniform(rng, 0.01, 3)
    if kind == "step":
        return cc.Inlet([0], [feed])
    if kind == "ramp":
        return cc.Inlet(np.cumsum([0, duration, duration * rng.uniform(0, 1)]), [0 * feed, feed, 0 * feed])
    inlet = cc.Inlet.pulse(feed, duration)
    if kind == "two pulses":
        inlet = inlet + cc.Inlet.pulse(feed * rng.uniform(0, 1, len(feed)), duration / 2, rng.uniform(0.1, 3))
    return inlet


def random_isotherm(rng, a, b, kind):
    if kind == "Toth":
        return cc.isotherms.Toth(a, b, rng.uniform(0.5, 1))
    if kind == "BiLangmuir":
        return cc.isotherms.BiLangmuir(a / 2, b / 5, a / 2, b)
    if kind == "Moreau":
        return cc.isotherms.Moreau(a / 2, b / 2, rng.uniform(3, 8))
    if kind == "Sips":
        return cc.isotherms.Sips(a, b, rng.uniform(0.7, 2))
    if kind == "Freundlich":
        return cc.isotherms.Freundlich(a, rng.uniform(0.4, 0.9))
    return cc.Langmuir(a, b * (kind != "linear"))


def random_problem(seed, most_plates=10_000, ideal=False):
    """1 to 4 components, linear to heavily overloaded, any inlet, and sometimes a preloaded column."""
    rng = np.random.default_rng(seed)
    m = int(rng.choice([1, 1, 2, 2, 3, 4]))
    a, feed = np.sort(log_uniform(rng, 0.3, 8, m)), log_uniform(rng, 0.1, 10, m)
    b = a / a.max() * log_uniform(rng, 0.01, 20) / feed.sum() * rng.uniform(0.7, 1.4, m)
    kinds = ["linear", *["Langmuir"] * 5]
    kinds += ["Toth", "BiLangmuir"] * (m == 1 or not ideal) + ["Moreau", "Moreau", "Sips", "Freundlich"] * (m == 1)
    isotherm, inlet = random_isotherm(rng, a, b, rng.choice(kinds)), random_inlet(rng, feed)
    level, centre = feed * rng.uniform(0, 1, m), rng.uniform(0.2, 0.8)
    initial = [
        *[0] * 7,
        level,
        lambda x: np.outer(np.exp(-(((x - centre) / 0.1) ** 2)), level),
        lambda x: np.outer(x < centre, level),
    ][rng.integers(10)]
    spread = {"dispersion": 0} if ideal else {"plates": log_uniform(rng, 10, most_plates)}
    column = cc.Column(length=1, velocity=1, porosity=rng.uniform(0.35, 0.8), **spread)
    t_end = (inlet.times[-1] + 1 + column.phase_ratio * a.max()) * rng.uniform(0.8, 1.8)
    return cc.Problem(column, isotherm, inlet, t_end, str(rng.choice(["danckwerts", "dirichlet"])), initial)


def random_tol(seed, problem):
    """1e-2 to 1e-8, the expensive ones less often; above 1,000 plates, to 1e-5."""
    weights = np.array([20, 20, 20, 15, 11, 7, 7][: 4 if problem.column.plates > 1000 else 7])
    return float(f"1e-{2 + np.random.default_rng([seed, 1]).choice(len(weights), p=weights / weights.sum())}")


def true_error(solution, reference, samples=20_001):
    """The measure that `tol` bounds, on times that neither solution chose."""
    problem = solution.problem
    after_corners = problem.setup.feed.times[:-1][:6, None] + np.geomspace(1e-6, 1, samples // 4) * problem.t_end
    times = np.union1d(np.linspace(0, problem.t_end, samples), after_corners[after_corners < problem.t_end])
    return distance(solution.outlet(times), reference.outlet(times), times, problem.setup.areas)
