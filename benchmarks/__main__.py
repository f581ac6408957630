"""Run all benchmarks, as `make bench` does, or some of them by name: `python -m benchmarks solves kernels`."""

import importlib
import sys

from . import cadet

#: Each part is a module with a function `run(program)`, which gets the path of CADET, or None.
PARTS = {
    "solves": "solves",
    "cadet": "against_cadet",
    "curves": "cadet_curves",
    "programs": "programs",
    "kernels": "kernels",
    "resources": "resources",
    "lab": "lab",
    "fit": "fit_speed",
    "saving": "saving",
}
NEED_CADET = {"cadet", "curves", "lab"}

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if unknown := set(names) - set(PARTS):
        raise SystemExit(f"{unknown} is unknown; choose from {', '.join(PARTS)}.")
    program = cadet.find_program() if NEED_CADET.intersection(names) else None
    for name in names:
        importlib.import_module(f"benchmarks.{PARTS[name]}").run(program)
