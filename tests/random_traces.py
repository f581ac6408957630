"""Seeded, simulated traces with known peaks, for the tests and the study of `peaks`."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.stats import exponnorm

import chromcore as cc

from .random_problems import log_uniform

LENGTH = 100


class Trace(NamedTuple):
    x: np.ndarray
    y: np.ndarray  # its noise has a standard deviation of 1
    signals: np.ndarray  # (peak, sample)


def random_trace(seed):
    """1 to 30 tailing peaks over three decades, fused pairs, drift, dips, white or filtered noise, gaps, uneven x."""
    rng = np.random.default_rng([seed, 4])
    n, count = int(rng.integers(12_000, 30_000)), int(rng.integers(1, 31))
    x = np.linspace(0, LENGTH, n)
    if rng.random() < 0.3:
        steps = rng.uniform(0.5, 1.5, n) * np.where(x > rng.uniform(0, LENGTH), rng.uniform(0.5, 2), 1)
        x = LENGTH * steps.cumsum() / steps.sum()
    lowest, typical = log_uniform(rng, 10, 300), log_uniform(rng, 0.05, 0.15)
    places = np.linspace(6, LENGTH - 8, 34)[rng.permutation(34)]
    signals = []
    for k in range(count):
        width, height = typical * rng.uniform(0.7, 1.4), lowest * log_uniform(rng, 1, 1000)
        shape = exponnorm(rng.uniform(0.05, 1.5), places[k] + rng.uniform(-0.4, 0.4), width)
        fused = k + 1 < count and rng.random() < 0.12
        for shift, share in [(0, 1), (rng.uniform(5, 7) * width, log_uniform(rng, 0.5, 2))][: 1 + fused]:
            signal = shape.pdf(x - shift)
            signals.append(height * share * signal / signal.max())
    signals = np.array(signals[:count])
    drift = rng.uniform(-1, 1, 3) * log_uniform(rng, 1, 300)
    y = signals.sum(axis=0) + rng.uniform(-1000, 1000) + drift[0] * x / LENGTH + drift[1] * (x / LENGTH) ** 2
    y += 0.2 * drift[2] * np.sin(x / LENGTH * rng.uniform(2, 8) + rng.uniform(0, 6))
    for place in places[30 : 30 + rng.integers(4)]:
        y -= lowest * log_uniform(rng, 1, 100) * np.exp(-(((x - place) / (typical * rng.uniform(0.5, 1))) ** 2) / 2)
    span = int(rng.choice([1, 1, 3, 5, 10]))
    y += np.convolve(rng.normal(size=n + span - 1), np.ones(span) / np.sqrt(span), "valid")
    if rng.random() < 0.3:
        y[rng.random(n) < 0.002] = np.nan
        y[np.abs(x - places[33]) < rng.uniform(0.05, 0.4)] = np.nan
    return Trace(x, y, signals)


def judge(seed):
    """Counts for one trace. A peak is separate if the others add under 0.2% of its area where it stands."""
    x, y, signals = random_trace(seed)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        table = cc.peaks(x, y, least_height=0)
    times, total, matched = table["time"].to_numpy(), signals.sum(axis=0), set()
    counts = dict.fromkeys(["visible", "lost", "separate", "inexact"], 0)
    for signal in signals:
        height, high, own = signal.max(), signal > signal.max() / 2, signal > 1e-3 * signal.max()
        rows = np.flatnonzero((times >= x[high][0]) & (times <= x[high][-1]))
        matched.update(rows[:1])
        top = np.flatnonzero(high)[total[high].argmax()]
        rise = total[top] - max(total[own][: top - own.argmax() + 1].min(), total[own][top - own.argmax() :].min())
        if rise > 20:  # a shoulder has no top to find
            counts["visible"] += 1
            counts["lost"] += not len(rows)
        if height > 100 and (total - signal)[own].sum() < 2e-3 * signal.sum():
            counts["separate"] += 1
            counts["inexact"] += not len(rows) or abs(table["area"][rows[0]] / np.trapezoid(signal, x) - 1) > 0.02
    return {key: int(value) for key, value in counts.items()} | {"ghosts": len(table) - len(matched)}


def random_band(seed):
    """x, y and the true area of an overloaded or slowly bound band, with noise and drift."""
    rng, models = np.random.default_rng([seed, 5]), cc.isotherms
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=log_uniform(rng, 200, 3000))
    a, load, kind = log_uniform(rng, 1, 10), log_uniform(rng, 1, 60), seed % 6
    isotherm = [
        cc.Langmuir(a, load),
        models.BiLangmuir(a / 4, load / 30, 3 * a / 4, 3 * load),
        models.Toth(a, load, 0.6),
        cc.Langmuir([a / rng.uniform(1.2, 2), a], [load / 2, load]),
        cc.Langmuir(a, load),
        models.Linear(a),
    ][kind]
    transfer = cc.LinearDrivingForce(log_uniform(rng, 1, 6) / a) if kind == 5 else None
    inlet = cc.Inlet.pulse([1, 1] if kind == 3 else 1, log_uniform(rng, 0.03, 0.3))
    t_end = (1.3 + a) * rng.uniform(1.5, 2.5) * (6 if transfer else 1)
    x = np.linspace(0, t_end, int(log_uniform(rng, 2000, 20_000)))
    solution = cc.solve(cc.Problem(column, isotherm, inlet, t_end, transfer=transfer), tol=1e-3)
    y = solution.outlet(x).sum(axis=1)[:: -1 if kind == 4 else 1]  # backwards, a band fronts
    area, height = np.trapezoid(y, x), y.max()
    if rng.random() < 0.5:  # an impurity, anywhere
        y = y + 0.03 * height * (small := np.exp(-(((x / t_end - rng.uniform(0.1, 0.9)) / 0.002) ** 2)))
        area += 0.03 * height * np.trapezoid(small, x)
    y = y + height * rng.choice([0, 0.02]) * rng.uniform(-1, 1) * x / t_end
    return x, y + height * rng.choice([0, 1e-5, 1e-4, 5e-4]) * rng.normal(size=len(x)), area


def judge_band(seed):
    x, y, area = random_band(seed)
    return {"error": abs(cc.peaks(x, y)["area"].sum() / area - 1)}
