"""`make bench`, or some of its parts by name: `python -m benchmarks race lab`."""

import sys

from . import (
    against_release,
    cadet,
    cadet_curves,
    everyday_race,
    fit_speed,
    kernels,
    lab,
    race,
    resources,
    saving,
    wider_race,
)

PARTS = {
    "race": race,
    "wider": wider_race,
    "release": against_release,
    "everyday": everyday_race,
    "curves": cadet_curves,
    "kernels": kernels,
    "resources": resources,
    "lab": lab,
    "fit": fit_speed,
    "saving": saving,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"{unknown} is unknown; choose from {', '.join(PARTS)}.")
    if not (program := cadet.find_program()):
        print("CADET was not found, so chromcore is timed alone. Install micromamba or conda, or set CADET.")
    for name in sys.argv[1:] or PARTS:
        PARTS[name].run(program)
