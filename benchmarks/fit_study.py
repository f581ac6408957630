"""Do fits reach their minimum, do their intervals hold, and is a wrong model noticed? All data are simulated.

`python -m benchmarks.fit_study` runs all parts. Name some to run only those: calibrations, starts, isotherms.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import chromcore as cc
from chromcore import isotherms as models
from chromcore.base.errors import holding_warnings
from tests.noisy_fits import ALL_MODELS, NOISES, curve_error, isotherm_trial, noise_on
from tests.random_problems import log_uniform

from .fit_cases import Calibration, excess_chi_square, numbers_in
from .measure import report

#: The search was developed on seeds below 2,000.
SEEDS = range(2000, 2200)


def random_calibration(rng: np.random.Generator, solutes: int, gradient: bool, pores: bool) -> Calibration:
    """Draw two runs under one detector: at two loads, or in two gradients. Each start is up to a factor of two off."""
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=log_uniform(rng, 100, 1000))
    feeds, spacing = rng.uniform(0.3, 1, solutes), np.cumprod(rng.uniform(1.3, 1.8, solutes))
    transfer = cc.Particles(0.01, 0.5, 1.0, log_uniform(rng, 1e-4, 1e-3)) if pores else None
    if gradient:
        eluent = [0] * solutes + [0.1]
        isotherm = models.ModifierLangmuir(a=log_uniform(rng, 10, 40) * spacing**2, b=1, s=rng.uniform(6, 10))
        sample = cc.Step([*0.1 * feeds, 0.1], duration=0.1)
        ramps = [cc.Step(eluent, ramp_to=[0] * solutes + [0.9], duration=length) for length in (4, 12)]
        problems = [
            cc.Problem(column, isotherm, [sample, ramp], t_end, initial=eluent, transfer=transfer)
            for ramp, t_end in zip(ramps, (9, 15))
        ]
    else:
        a = rng.uniform(0.6, 1.5) * spacing
        isotherm, t_end = cc.Langmuir(a, a * log_uniform(rng, 0.1, 0.5)), 1.6 * (1.5 + a[-1])
        inlets = [cc.Inlet.pulse(load * feeds, duration=0.2) for load in (0.3, 3)]
        problems = [cc.Problem(column, isotherm, inlet, t_end, transfer=transfer) for inlet in inlets]
    truth = {name: isotherm.parameters[name] for name in ("a", "s" if gradient else "b")}
    truth |= {"pore_diffusion": transfer.pore_diffusion} if transfer else {"plates": column.plates}
    start = {name: value * 2 ** rng.uniform(-1, 1, np.shape(value)) for name, value in truth.items()}
    return Calibration(problems, start, list(start), response=1, samples=int(rng.integers(1000, 3000)))


def fitted(runs: list[cc.Experiment], free: list[str], **options: Any) -> tuple[cc.Fit, str]:
    """Fit on one thread, and return the result with the text of its warnings."""
    with holding_warnings() as said:
        return cc.fit(runs, free, workers=1, **options), " ".join(map(str, said))


def with_wrong_model(case: Calibration, clean: list[np.ndarray], noises: list[np.ndarray]) -> str:
    """Fit a model whose residuals under the bands are three times the noise, and return the warnings.

    The wrong model lacks the pores if there are any. Otherwise the data come from an instrument with a stirred volume
    that the model lacks. What the wrong model's best fit leaves over is scaled to the wanted size.
    """
    problems, free = case.problems, [name.replace("pore_diffusion", "plates") for name in case.free]
    if problems[0].transfer:  # The liquid in the pores then counts as flowing, which keeps the retention.
        problems = [p.replace(transfer=None, porosity=0.75, velocity=2 / 3, plates=60) for p in problems]
    else:
        clean = [case.signal(cc.solve(problem.replace(mixing=0.15), tol=1e-2)) for problem in problems]
    runs = [cc.Experiment(p, case.times(p), y, sigma=y.max()) for p, y in zip(problems, clean)]
    best, runs = fitted(runs, free, tol=3e-2)[0], []
    for problem, y, noise in zip(best.problems, clean, noises):
        model = case.signal(cc.solve(problem, tol=3e-3))
        under = model > 0.01 * model.max()
        scale = np.sqrt(3**2 - 1) * np.linalg.norm(noise[under]) / np.linalg.norm((y - model)[under])
        runs.append(cc.Experiment(problem, case.times(problem), model + scale * (y - model) + noise, sigma=y.max()))
    return fitted(runs, free)[1]


def trial(seed: int) -> dict[str, Any]:
    """Draw one calibration, and fit it with the right model and with a wrong one."""
    rng = np.random.default_rng([seed, 34])
    solutes, gradient, pores = 1 + seed % 3, seed % 2 == 1, seed // 2 % 2 == 1
    case = random_calibration(rng, solutes, gradient, pores)
    size, kind = log_uniform(rng, 0.001, 0.03), NOISES[rng.integers(len(NOISES))]
    solutions = [cc.solve(problem, tol=min(size / 5, 1e-3)) for problem in case.problems]
    clean = [case.signal(solution) for solution in solutions]
    noises = [noise_on(y, kind, size, rng) for y in clean]
    runs = [case.experiment(p, y + noise, sigma=y.max()) for p, y, noise in zip(case.problems, clean, noises)]
    started = time.process_time()
    result, said = fitted(runs, case.free)
    seconds, (low, high) = time.process_time() - started, result.intervals().to_numpy().T
    truth = numbers_in(case.problems[0], result.labels)
    return {
        **{"seed": seed, "solutes": solutes, "gradient": gradient, "pores": pores, "noise": kind, "noise size": size},
        "excess chi-square": excess_chi_square(case, solutions, result),
        "values": len(truth),
        "held": int(np.sum((low <= truth) & (truth <= high))),
        "warned": bool(said),
        "warned of a misfit": "times its noise" in said,
        "wrong model noticed": "times its noise" in with_wrong_model(case, clean, noises),
        "cpu_s": seconds,
    }


def judge(table: pd.DataFrame) -> None:
    """Print the shares that the study is about, and fail if one misses its aim."""
    reached, held = table["excess chi-square"] < 1, table["held"].sum() / table["values"].sum()
    false_alarms, noticed = table["warned of a misfit"].mean(), table["wrong model noticed"].mean()
    print(f"reached {reached.mean():.1%}, held {held:.1%}, false alarms {false_alarms:.1%}, noticed {noticed:.1%}")
    require(reached.mean() >= 0.98 and table["warned"][~reached].all(), "Minima were missed.")
    require(0.92 <= held <= 0.99, "The intervals do not hold.")
    require(false_alarms <= 0.02 and noticed >= 0.99, "The test of the residuals errs too often.")


def calibrations() -> None:
    """Whole fits to random calibrations."""
    table = pd.DataFrame(map(trial, SEEDS))
    report("fit_study", table)
    judge(table)


def starts() -> None:
    """`fit_isotherm` on points without noise, from the starts that it finds itself."""
    table = pd.DataFrame(map(curve_error, range(1000, 1000 + 100 * len(ALL_MODELS))))
    rows = table.groupby("model")["error"].agg(
        **{"data sets": len, "found": lambda e: np.mean(e < 1e-3), "worst": "max"}
    )
    report("isotherm_start_study", rows.reset_index())
    require(rows["found"].min() >= 0.99, "Too few curves were found to 0.1%.")


def isotherms() -> None:
    """`fit_isotherm` on noisy points, with their errors given as `sigma`."""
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
    parts = {part.__name__: part for part in (calibrations, starts, isotherms)}
    for name in sys.argv[1:] or parts:
        parts[name]()
