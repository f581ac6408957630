"""One seeded fit to a simulated, noisy band; for the tests and for `make study`."""

import numpy as np

import chromcore as cc

from .cases import BASE


def errors_in_stderrs(seed):
    """How many standard errors the fitted a, b and plates lie from the truth."""
    rng = np.random.default_rng(seed)
    truth = {"a": rng.uniform(1, 3), "b": rng.uniform(0.3, 1.5), "plates": rng.uniform(150, 800)}
    problem, t = BASE.replace(**truth), np.linspace(0, 7, 500)
    y = cc.solve(problem, tol=1e-6).outlet(t)[:, 0]
    y += rng.normal(0, rng.uniform(0.003, 0.02) * y.max(), len(t))
    guess = problem.replace(**{name: value * 2 ** rng.uniform(-1, 1) for name, value in truth.items()})
    result = cc.fit(cc.Experiment(guess, t, y), list(truth))
    return np.array([(result.values[name] - value) / result.stderr[name] for name, value in truth.items()])
