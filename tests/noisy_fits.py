"""Seeded fits to simulated, noisy data; for the tests and for `make study`."""

import warnings

import numpy as np

import chromcore as cc

from .cases import BASE
from .random_problems import log_uniform


def errors_in_stderrs(seed, filtered=1):
    """How many standard errors the fitted a, b and plates lie from the truth, with noise averaged over some samples."""
    rng = np.random.default_rng(seed)
    truth = {"a": rng.uniform(1, 3), "b": rng.uniform(0.3, 1.5), "plates": rng.uniform(150, 800)}
    problem, t = BASE.replace(**truth), np.linspace(0, 7, 500)
    y = cc.solve(problem, tol=1e-6).outlet(t)[:, 0]
    noise = rng.normal(0, rng.uniform(0.003, 0.02) * y.max(), len(t) + filtered - 1)
    y += np.convolve(noise, np.ones(filtered) / np.sqrt(filtered), "valid")
    guess = problem.replace(**{name: value * 2 ** rng.uniform(-1, 1) for name, value in truth.items()})
    result = cc.fit(cc.Experiment(guess, t, y), list(truth))
    return np.array([(result.values[name] - value) / result.stderr[name] for name, value in truth.items()])


def random_curve(rng, name, top):
    """A one-component model that bends over the range from 0 to `top`."""
    a, b = log_uniform(rng, 1e-2, 1e3), log_uniform(rng, 0.5, 50) / top
    values = {
        "Linear": {},
        "Langmuir": {"b": b},
        "BiLangmuir": {"b": b / 10, "a2": a * log_uniform(rng, 0.5, 10), "b2": b * log_uniform(rng, 2, 8)},
        "AntiLangmuir": {"b": rng.uniform(0.2, 0.9) / top},
        "Freundlich": {"n": log_uniform(rng, 0.25, 2)},
        "Toth": {"b": b, "n": log_uniform(rng, 0.4, 2)},
        "Sips": {"b": b, "n": log_uniform(rng, 0.5, 3.5)},
        "Moreau": {"b": b / 3, "interaction": log_uniform(rng, 0.3, 100)},
        "Fowler": {"b": b / 3, "chi": rng.uniform(-3, 3.5)},
        "BET": {"b": b, "b2": rng.uniform(0.2, 0.85) / top},
    }[name]
    return getattr(cc.isotherms, name)(a=a, **values)


MODELS = ["Linear", "Langmuir", "BiLangmuir", "AntiLangmuir", "Freundlich", "Toth", "Sips", "Moreau", "Fowler", "BET"]


def isotherm_trial(seed):
    """The curve is found if the fit is as near the points as the truth. A value is determined to within 10%."""
    rng, name = np.random.default_rng([seed, 5]), MODELS[seed % len(MODELS)]
    top, count = log_uniform(rng, 1e-6, 1e3), rng.integers(12, 40)
    truth, u = random_curve(rng, name, top), top * rng.permutation(np.append(rng.uniform(0.05, 1, count) ** 2, [1, 1]))
    sigma = rng.uniform(0.003, 0.03) * (truth(u) if rng.random() < 0.5 else np.full(len(u), truth(u).max() / 3))
    q = truth(u) + rng.normal(0, sigma)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        result = cc.fit_isotherm(type(truth), u, q, sigma=sigma)
    ours, theirs = (np.sum(((model(u) - q) / sigma) ** 2) for model in (result.isotherm, truth))
    true = truth.parameters
    if name == "BiLangmuir" and result.values["b"] > result.values["b2"]:  # the two sites have no order
        true = dict(a=true["a2"], b=true["b2"], a2=true["a"], b2=true["b"])
    table = result.to_frame().join(result.intervals()).assign(true=lambda rows: [true[key] for key in rows.index])
    sure = table[table["stderr"] < 0.1 * table["value"].abs()]
    held = sure["true"].between(sure["low"], sure["high"]).sum()
    return {"model": name, "found": int(ours <= theirs + 0.5), "determined": len(sure), "held": int(held)}
