"""Do the fits' intervals and bands hold, is a wrong model noticed, and does `fit_isotherm` find its own starts?

`linearised`, `long_filters` and `pattern` fit each clean record once, and then carry the noise through the fit's own
Jacobian and estimator. All other parts run a whole fit for each data set. Name some parts to run only those.
"""

import itertools
import sys
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import chromcore as cc
from chromcore.base.errors import holding_warnings
from chromcore.lab.fit import search
from chromcore.lab.fit.free_values import flattened
from chromcore.lab.fit.residuals import patterns
from chromcore.lab.fit.uncertainty import cosine_covariance, uncertainty_of
from tests.cases import BASE
from tests.noisy_fits import ALL_MODELS, NOISES, curve_error, isotherm_trial, noise_on
from tests.random_problems import log_uniform

from .measure import report

ONE = BASE.replace(plates=300)
FOUR = ONE.replace(isotherm=cc.Langmuir([0.6, 1.2, 2, 3], [0.3, 0.6, 1, 1.5]), inlet=cc.Inlet.pulse([0.5] * 4, 0.15))
#: The runs; the samples across each run's bands, of which the filter spans 5; and whether each solute has a channel.
FITS = {
    "one band": ([ONE], 100, False),
    "four solutes": ([FOUR], 400, False),
    "three runs": ([ONE.replace(feed=feed) for feed in (0.2, 1, 4)], 100, False),
    "four channels": ([FOUR], 400, True),
}
FREE, NOISE, SETS = ["a", "b", "plates"], 0.01, 200


def record(problem: cc.Problem, samples: int, long: bool, channels: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Cut to the bands, or with 95% of baseline round them."""
    fine = np.linspace(0, 30, 6001)
    solution = cc.solve(problem.replace(t_end=30), tol=1e-6)
    total = solution.outlet(fine).sum(axis=1)
    first, last = fine[total > 0.003 * total.max()][[0, -1]]
    margin = 9.5 * (last - first) * long
    t = np.linspace(first - margin, last + margin, samples * (20 if long else 1))
    u = solution.outlet(t.clip(max=30))
    return t, u if channels else u.sum(axis=1)


def clean_fit(experiments: list[cc.Experiment]) -> tuple[Any, Any, list[np.ndarray]]:
    """The runs, the minimum and the signals with which `fit` ends."""
    with mock.patch.object(search, "summarise", lambda *found, **_: found[:3]):
        return cc.fit(experiments, FREE)


def noisy(runs: Any, best: Any, signals: list, kind: str, size: float, rng: Any, filtered: int = 5) -> Iterator[Any]:
    """Minima for ever new noise, to first order in it."""
    terms = np.hstack([best.jacobian, runs.baseline_terms()])
    inverse = np.linalg.pinv(terms)
    while True:
        noise = [noise_on(signal, kind, size, rng, filtered) for signal in signals]
        noise = np.concatenate(runs.by_channel(noise)) / runs.size
        step = inverse @ noise
        yield best._replace(z=best.z + step[: len(best.z)], residuals=best.residuals + terms @ step - noise)


def linearised() -> None:
    rows, rng = [], np.random.default_rng(0)
    for (name, (problems, samples, channels)), long in itertools.product(FITS.items(), (False, True)):
        records = [record(problem, samples, long, channels) for problem in problems]
        for baseline in (None, "line") if not (channels and long) else ():
            runs, best, signals = clean_fit(
                [cc.Experiment(p, *r, baseline=baseline) for p, r in zip(problems, records)]
            )
            if baseline is None:
                tall = np.concatenate([signal > 0.05 * signal.max() for signal in runs.by_channel(signals)])
                slopes = best.jacobian[tall][:: 1 + tall.sum() // 50]
            truth, terms = runs.values.flat(best.z), runs.baseline_terms()
            for kind in NOISES:
                trials = []
                for found in itertools.islice(noisy(runs, best, signals, kind, NOISE, rng), SETS):
                    covariance = cosine_covariance(found.jacobian, found.residuals, terms)
                    spread = uncertainty_of(runs.values, found.z, *covariance)
                    band = np.quantile((runs.values.to_z(spread.draw(rng, 400)) - best.z) @ slopes.T, [0.025, 0.975], 0)
                    warned = patterns(runs, found, signals).any()
                    trials.append((spread.centre, *spread.interval(0.95), np.mean(band[0] * band[1] < 0), warned))
                values, low, high, bands, warned = map(np.array, zip(*trials))
                held = (low <= truth) & (truth <= high)
                rows.append(
                    {"fit": name, "record": "95% baseline" if long else "cut", "baseline": baseline or "none"}
                    | {"noise": kind, "data sets": SETS, "held": held.mean(), "worst value": held.mean(axis=0).min()}
                    | {"width": np.median((high - low) / (2 * 1.96 * values.std(axis=0)))}
                    | {"band held": bands.mean(), "warned": warned.mean()}
                )
    report("fit_study_linearised", table := pd.DataFrame(rows))
    print(table.describe().loc[["mean", "min", "50%", "max"]])
    require(0.93 <= table["held"].mean() <= 0.98 and table["held"].min() >= 0.88, "The intervals do not hold.")
    require(table["width"].median() <= 1.5, "The intervals are too wide.")
    require(0.93 <= table["band held"].mean() <= 0.98, "The bands do not hold.")
    require(table["warned"].max() <= 0.05, "Noise is too often taken for a pattern.")


def long_filters() -> None:
    """Where the estimator's assumption ends: noise that stays alike over a good part of one band."""
    runs, best, signals = clean_fit([cc.Experiment(ONE, *record(ONE, 100, True))])
    rows, rng, truth = [], np.random.default_rng(4), runs.values.flat(best.z)
    for span in (5, 10, 20):
        trials = []
        for found in itertools.islice(noisy(runs, best, signals, "filtered", NOISE, rng, span), 2 * SETS):
            covariance = cosine_covariance(found.jacobian, found.residuals, runs.baseline_terms())
            low, high = uncertainty_of(runs.values, found.z, *covariance).interval(0.95)
            trials.append((np.mean((low <= truth) & (truth <= high)), patterns(runs, found, signals).any()))
        held, warned = np.mean(trials, axis=0)
        rows.append({"filter over band": span / 100, "data sets": 2 * SETS, "held": held, "warned": warned})
    report("fit_filter_study", rows)


def whole_fit(
    problems: list[cc.Problem], records: list, kind: str, raw: bool, bands: bool, rng: Any
) -> dict[str, float]:
    """From a guess up to a fifth off in a, and a factor of two in the others."""
    truth = problems[0].isotherm.parameters | {"plates": problems[0].column.plates}
    guess = {name: value * (1.2 if name == "a" else 2) ** rng.uniform(-1, 1) for name, value in truth.items()}
    experiments = []
    for problem, (t, y) in zip(problems, records):
        y = y + noise_on(y, kind, NOISE, rng) + raw * y.max() * (0.3 + 0.2 * t / np.ptp(t))
        experiments.append(cc.Experiment(problem.replace(**guess), t, y, baseline="line" if raw else None))
    with holding_warnings() as said:
        found = cc.fit(experiments, FREE)
    low, high = found.intervals().to_numpy().T
    row = {"held": np.mean((low <= flattened(truth)) & (flattened(truth) <= high)), "band held": np.nan}
    if bands:
        t, y = records[0]
        t, y = t[y > 0.05 * y.max()], y[y > 0.05 * y.max()]
        method = cc.solve(problems[0]).method
        curves = [cc.solve(drawn, method).outlet(t).sum(axis=1) for drawn in found.draws(problems[0], 120)]
        low, high = np.quantile(curves, [0.025, 0.975], axis=0, method="weibull")
        row["band held"] = np.mean((low <= y) & (y <= high))
    return row | {"warned": any("pattern" in str(warning) or "stopped" in str(warning) for warning in said)}


def whole() -> None:
    """The noises and the baseline take turns within each row."""
    rows, rng = [], np.random.default_rng(1)
    for name, long, count in [
        ("one band", 0, 200),
        ("one band", 1, 48),
        ("three runs", 0, 32),
        ("four solutes", 0, 16),
    ]:
        problems, samples, _ = FITS[name]
        records = [record(problem, samples, bool(long)) for problem in problems]
        trials = [whole_fit(problems, records, NOISES[i % 4], i % 8 > 3, i < count / 4, rng) for i in range(count)]
        row = {"fit": name, "record": "95% baseline" if long else "cut", "data sets": count, "with bands": count // 4}
        rows.append(row | pd.DataFrame(trials).mean().to_dict())
    report("fit_study", table := pd.DataFrame(rows))
    require(table["held"].between(0.88, 0.995).all(), "The intervals of whole fits do not hold.")


def pattern() -> None:
    """Langmuir's model on bi-Langmuir bands, with noise of a third of the misfit: both as rms under the band."""
    rng, counts = np.random.default_rng(2), {kind: [] for kind in NOISES}
    for _ in range(40):
        sites = rng.uniform(0.5, 2), log_uniform(rng, 0.03, 0.5), rng.uniform(0.3, 2), log_uniform(rng, 2, 20)
        problem = ONE.replace(plates=log_uniform(rng, 100, 1000), feed=log_uniform(rng, 0.5, 4))
        t, y = record(problem.replace(isotherm=cc.isotherms.BiLangmuir(*sites)), rng.integers(100, 400), False)
        runs, best, signals = clean_fit([cc.Experiment(problem, t, y)])
        under = y > 0.01 * y.max()
        misfit = np.sqrt(np.mean((y - signals[0])[under] ** 2))
        for kind in NOISES:
            size = misfit / 3 / np.std([noise_on(signals[0], kind, 1, rng)[under] for _ in range(20)])
            minima = itertools.islice(noisy(runs, best, signals, kind, size, rng, len(t) // 20), 25)
            counts[kind] += [patterns(runs, found, signals).max() > 5 * search.FINAL_TOL for found in minima]
    rows = [{"noise": kind, "data sets": len(warned), "warned": np.mean(warned)} for kind, warned in counts.items()]
    report("fit_pattern_study", rows)
    require(min(row["warned"] for row in rows) >= 0.9, "A wrong model passes too often.")


def raw() -> None:
    """Toth's band on a drifting baseline. The work is the solver's unknowns times its steps."""
    column = cc.Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=800)
    truth, t = cc.Problem(column, cc.isotherms.Toth(3, 0.1, 0.8), cc.Inlet.pulse(6, 0.2), 8), np.linspace(0, 8, 801)
    y = 100 * cc.solve(truth, tol=1e-6).outlet(t)[:, 0] + np.random.default_rng(3).normal(0, 0.5, len(t))
    guess, rows, fits = truth.replace(a=2, b=0.05, n=0.9, plates=400), [], []
    for signal, baseline in ((y, None), (y + 12 + 1.5 * t, "line"), (y + 12 + 1.5 * t, None)):
        work = []

        def counted(*arguments: Any, work: list = work, **options: Any) -> cc.Solution:
            solution = cc.solve(*arguments, **options)
            work.append(solution.steps * solution.method.unknowns(solution))
            return solution

        with mock.patch.object(search, "solve", counted), holding_warnings() as said:
            fits.append(cc.fit(cc.Experiment(guess, t, signal, 100, baseline=baseline), ["a", "b", "n", "plates"]))
        gap = np.abs(flattened(fits[-1].values) - flattened(fits[0].values)) / flattened(fits[0].stderr)
        rows.append(
            {"file": "clean" if signal is y else "drifting", "baseline": baseline or "none", "solves": len(work)}
            | {"work": sum(work), "stderrs from the clean fit": gap.max(), "names it": "a baseline" in str(said)}
        )
    report("fit_baseline_study", rows)
    clean, fitted, ignored = rows
    require(
        fitted["stderrs from the clean fit"] < 1 and fitted["work"] < 2 * clean["work"], "A baseline costs too much."
    )
    require(ignored["names it"] and ignored["work"] < 2 * clean["work"], "A hopeless fit does not end well.")


def starts() -> None:
    table = pd.DataFrame(map(curve_error, range(1000, 1000 + 100 * len(ALL_MODELS))))
    rows = table.groupby("model")["error"].agg(
        **{"data sets": len, "found": lambda e: np.mean(e < 1e-3), "worst": "max"}
    )
    report("isotherm_start_study", rows.reset_index())
    require(rows["found"].min() >= 0.99, "Too few curves were found to 0.1%.")


def isotherms() -> None:
    """Noisy points, with their errors given as `sigma`."""
    table = pd.DataFrame(map(isotherm_trial, range(1000, 1500)))
    counts = table.groupby("model")[["found", "determined", "held"]].sum()
    counts.insert(0, "data sets", table.groupby("model").size())
    counts.loc["all"] = counts.sum()
    report("isotherm_fit_study", counts.reset_index())
    found, held = counts.loc["all", "found"] / len(table), counts.loc["all", "held"] / counts.loc["all", "determined"]
    require(found >= 0.98 and 0.91 <= held <= 0.98, f"Too few were found ({found:.1%}) or held ({held:.1%}).")


def require(met: bool, complaint: str) -> None:
    if not met:
        raise SystemExit(complaint)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cc.AccuracyWarning)
    parts = {part.__name__: part for part in (linearised, long_filters, whole, pattern, raw, starts, isotherms)}
    for name in sys.argv[1:] or parts:
        parts[name]()
