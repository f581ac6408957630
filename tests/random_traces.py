"""Seeded, simulated traces with known peaks, for the tests and the study of `peaks`."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import exponnorm

import chromcore as cc

from .random_problems import log_uniform


class Detector:
    """A random detector, for peaks that are `width` samples wide at half height. Its basic noise has the size 1."""

    def __init__(self, rng, width):
        self.rng = rng
        self.kind = str(rng.choice(["analogue", "digitised", "thresholded", "counts"], p=[0.55, 0.15, 0.15, 0.15]))
        length = rng.uniform(0, width / 5)
        k = np.arange(int(6 * length) + 1)
        filters = [k == 0, k < length, np.exp(-k / length), 0.5 ** ((2 * (k - k.mean()) / length) ** 2) + 1e-99]
        self.kernel = 1.0 * filters[rng.integers(4)]  # none, a moving average, a time constant or a Gaussian
        self.proportional = log_uniform(rng, 0.001, 0.03) * (rng.random() < 0.35)
        self.ripple = log_uniform(rng, 0.3, 10) * (rng.random() < 0.25)
        self.period = log_uniform(rng, 3, width)
        self.step = {"digitised": rng.uniform(0.5, 5), "thresholded": rng.uniform(0.1, 3), "counts": 1}.get(
            self.kind, 0
        )
        self.background = log_uniform(rng, 0.02, 1000)  # counts in a sample
        self.has_baseline = self.kind in ("analogue", "digitised")

    def measure(self, signal):
        """Add the noise and the ripple to a signal, or count it."""
        rng, n = self.rng, len(signal)
        if self.kind == "counts":
            return rng.poisson(signal + self.background).astype(float)
        noise = fftconvolve(
            rng.normal(size=n + len(self.kernel) - 1), self.kernel / np.linalg.norm(self.kernel), "valid"
        )
        ripple = self.ripple * np.sin(2 * np.pi * (np.arange(n) / self.period + rng.random()))
        return signal + np.hypot(1, self.proportional * signal) * noise + ripple

    def record(self, y):
        """Round a measured signal to the detector's step, or set it to 0 below the threshold."""
        if self.kind == "digitised":
            return self.step * np.round(y / self.step)
        return np.where(y > self.step, y, 0) if self.kind == "thresholded" else y

    def noise(self, height, width):
        """The noise on a steady signal: of single samples, and of averages over `width` samples.

        Neither is taken to be less than the rounding error of the detector's step.
        """
        levels = []
        for length in (1, round(width)):
            if self.kind == "counts":
                level = np.sqrt((height + self.background) / length)
            else:
                gain = np.linalg.norm(np.convolve(self.kernel, np.ones(length) / length)) / np.linalg.norm(self.kernel)
                ripple = self.ripple / np.sqrt(2) * np.sinc(length / self.period) / np.sinc(1 / self.period)
                level = np.hypot(gain * np.hypot(1, self.proportional * height), ripple)
            levels.append(max(level, self.step / np.sqrt(12)))
        return levels


class Trace(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    clean: np.ndarray  # the peaks, the dips and the drift
    signals: np.ndarray  # (peak, sample)
    detector: Detector


def random_trace(seed):
    """A blank, or up to 20 tailing peaks over three decades, with fused pairs, drift, dips, gaps and uneven x."""
    rng = np.random.default_rng([seed, 4])
    width = log_uniform(rng, 4, 200)  # samples at half height
    sigma, detector = width / 2.355, Detector(rng, width)
    count = int(rng.integers(1, 21)) * (rng.random() > 0.15)
    places = (1.5 + rng.permutation(count + rng.integers(4, 15))) * rng.uniform(17, 50) * sigma
    length = places.max() + places.min()
    x = np.arange(np.ceil(length))
    if rng.random() < 0.3:
        steps = rng.uniform(0.5, 1.5, len(x)) * np.where(x > rng.uniform(0, length), rng.uniform(0.7, 1.4), 1)
        x = length * steps.cumsum() / steps.sum()
    lowest, signals = log_uniform(rng, 10, 300) * detector.noise(0, width)[1], []
    for k in range(count):
        spread, height = sigma * rng.uniform(0.8, 1.25), lowest * log_uniform(rng, 1, 1000)
        tail, centre = rng.uniform(0.05, 1.5), places[k] + sigma * rng.uniform(-3, 3)
        fused = k + 1 < count and rng.random() < 0.12
        for shift, share in [(0, 1), (rng.uniform(5, 7) * spread, log_uniform(rng, 0.5, 2))][: 1 + fused]:
            signal = exponnorm.pdf(x - shift, tail, centre, spread)
            signals.append(height * share * signal / signal.max())
    signals = np.reshape(signals[:count], (count, len(x)))
    baseline, offset = np.zeros(len(x)), 0
    if detector.has_baseline:
        drift, t = rng.uniform(-1, 1, 3) * log_uniform(rng, 1, 300) * length / (1000 * sigma), x / length
        baseline = drift[0] * t + drift[1] * t**2 + 0.2 * drift[2] * np.sin(t * rng.uniform(2, 8) + rng.uniform(0, 6))
        offset = rng.uniform(-1000, 1000)
        for place in places[count : count + rng.integers(4) * (count > 0)]:
            baseline -= (
                lowest * log_uniform(rng, 1, 100) * np.exp(-(((x - place) / (sigma * rng.uniform(0.7, 1))) ** 2) / 2)
            )
    y = detector.record(detector.measure(signals.sum(axis=0)) + baseline + offset)
    if rng.random() < 0.3:
        y[rng.random(len(x)) < 0.002] = np.nan
        y[np.abs(x - places[-1]) < sigma * rng.uniform(0.5, 4)] = np.nan
    return Trace(x, y, signals.sum(axis=0) + baseline, signals, detector)


def judge(seed):
    """Return the number of ghosts in a random trace, and a row for each of its true peaks.

    `rise` is the height over the higher valley, and a shoulder has none. A peak is separate if the other peaks add
    under 0.2% of its area where it stands. `least_error` is what the noise alone does to the area, if the true baseline
    is given and the limits lie at 0.1% of the height.
    """
    x, y, clean, signals, detector = random_trace(seed)
    with warnings.catch_warnings(action="ignore", category=cc.AccuracyWarning):
        table = cc.peaks(x, y, least_height=0)
    times, total, matched, rows = table["time"].to_numpy(), signals.sum(axis=0), set(), []
    for signal in signals:
        height, high, own = signal.max(), np.flatnonzero(signal > signal.max() / 2), signal > 1e-3 * signal.max()
        found = np.flatnonzero((times >= x[high[0] - 1]) & (times <= x[high[-1] + 1]))[:1]
        matched.update(found)
        top = high[clean[high].argmax()]
        valley = max(clean[own.argmax() : top + 1].min(), clean[top : np.flatnonzero(own)[-1] + 1].min())
        area = np.trapezoid(detector.record(signal) if detector.kind == "thresholded" else signal, x)
        noise = detector.measure(signal[own]) - signal[own] - detector.background * (detector.kind == "counts")
        sample_noise, width_noise = detector.noise(height, len(high))
        rows.append(
            {
                "place": x[top],
                "height": height,
                "rise": clean[top] - valley,
                "sample_noise": sample_noise,
                "width_noise": width_noise,
                "separate": (total - signal)[own].sum() < 2e-3 * signal.sum(),
                "error": table["area"][found[0]] / area - 1 if len(found) and area else np.nan,
                "least_error": noise.sum() / signal.sum(),
            }
        )
    return len(table) - len(matched), rows


def count_faults(seed):
    """Count the peaks of each class in a random trace, and the faults among them."""
    ghosts, rows = judge(seed)
    visible = [row for row in rows if row["rise"] > 20 * row["width_noise"]]
    counts = {"blank": not rows, "ghosts": ghosts, "visible": len(visible)}
    lost = [row["rise"] / row["width_noise"] for row in visible if np.isnan(row["error"])]
    counts |= {"lost": len(lost), "lost_above_30": sum(ratio > 30 for ratio in lost)}
    for noise in ("sample", "width"):
        tall = [row for row in rows if row["separate"] and row["height"] > 100 * row[f"{noise}_noise"]]
        counts[f"tall_{noise}"] = len(tall)
        counts[f"inexact_{noise}"] = sum(not abs(row["error"]) <= 0.02 for row in tall)
        counts[f"too_noisy_{noise}"] = sum(abs(row["least_error"]) > 0.02 for row in tall)
    return {name: int(count) for name, count in counts.items()}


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
    """Return the relative error of the total area that `peaks` gives for a random band."""
    x, y, area = random_band(seed)
    return {"error": abs(cc.peaks(x, y)["area"].sum() / area - 1)}
