"""Do the fits' 95% intervals hold the true value 95% of the time? And does `fit_isotherm` find its own starts?"""

import sys
import warnings

import numpy as np

import chromcore as cc
from tests.noisy_fits import errors_in_stderrs, isotherm_trial

from .measure import report

NAMES = ["a", "b", "plates"]


def bands() -> None:
    def trial(filtered: int, seed: int) -> dict[str, float]:
        return dict(zip(NAMES, errors_in_stderrs(seed, filtered)))

    table = cc.sweep(trial, {"filtered": [1, 10], "seed": range(1000, 1400)})
    held = (np.abs(table[NAMES]) <= 1.96).groupby(table["filtered"]).mean()
    rows = [(filtered, name, len(table) // 2, held.loc[filtered, name]) for filtered in held.index for name in NAMES]
    report("fit_study", [dict(zip(["noise filtered over", "value", "data sets", "held"], row)) for row in rows])
    if (table["failure"] != "").any() or not held.stack().between(0.90, 0.98).all():
        raise SystemExit("A fit failed, or an interval holds the truth outside 90% to 98% of the time.")


def isotherms() -> None:
    table = cc.sweep(isotherm_trial, {"seed": range(1000, 1500)})
    counts = table.groupby("model")[["found", "determined", "held"]].sum()
    counts.insert(0, "data sets", table.groupby("model").size())
    counts.loc["all"] = counts.sum()
    report("isotherm_fit_study", counts.reset_index())
    found, held = counts.loc["all", "found"] / len(table), counts.loc["all", "held"] / counts.loc["all", "determined"]
    if (table["failure"] != "").any() or found < 0.98 or not 0.91 <= held <= 0.98:
        raise SystemExit(f"A fit failed, or too few were found ({found:.1%}) or held ({held:.1%}).")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cc.AccuracyWarning)
    for part in sys.argv[1:] or ["bands", "isotherms"]:
        {"bands": bands, "isotherms": isotherms}[part]()
