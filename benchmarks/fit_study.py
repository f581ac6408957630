"""Do the fit's 95% intervals hold the true value 95% of the time?"""

import numpy as np

import chromcore as cc
from tests.noisy_fits import errors_in_stderrs

from .measure import report

NAMES = ["a", "b", "plates"]

if __name__ == "__main__":
    table = cc.sweep(lambda seed: dict(zip(NAMES, errors_in_stderrs(seed))), {"seed": range(1000, 1400)})
    held = (np.abs(table[NAMES]) <= 1.96).mean()
    report("fit_study", [{"value": name, "data sets": len(table), "held": share} for name, share in held.items()])
    if (table["failure"] != "").any() or not held.between(0.91, 0.98).all():
        raise SystemExit("A fit failed, or an interval holds the truth outside 91% to 98% of the time.")
