"""Search for CADET's fastest settings on each case but the everyday columns. It takes an hour, so `make study` runs it.

`python -m benchmarks.tune_cadet NAME...` renews those cases or groups alone.
"""

import itertools
import subprocess
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from chromcore.compendium.tables import fewest

from . import cadet
from .cases import CASES, chosen_cases
from .measure import report

#: For the wider course: the degrees to try, the elements of degree 4 to start from, and the particles' degrees.
_WIDER = {
    "solvent_gradient": ((4,), 160, (0,)),
    "strong_loading": ((3, 2, 4, 6), 8, (0,)),
    "ion_exchange": ((4, 3, 6), 12, (0,)),
    "transport": ((3, 4, 6), 14, (0,)),
    "film": ((4, 3, 6, 8), 2, (0,)),
    "pores": ((4, 3, 6), 2, (8, 6, 4)),
    "kinetic_langmuir": ((4, 3, 6), 16, (0,)),
    "kinetic_exchange": ((4, 3, 6), 2, (6, 4)),
    "two_states": ((4, 3, 6), 12, (0,)),
    "three_flows_and_a_hold": ((4, 3, 6), 3, (6, 4, 3)),
}


def search(program: str, name: str) -> Iterator[dict[str, object]]:
    """Try, for each degree and quadrature, the fewest elements and a few more, each at its loosest tolerance."""
    case = CASES[name]
    problem, times, target = case.problem, case.times, case.target
    fastest, is_slow = 60.0, name == "solvent_gradient"

    def attempt(setting: cadet.Setting) -> float:
        try:
            outlet, seconds = cadet.simulate(program, problem, times, setting, timeout=1 + 3 * fastest)
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        except subprocess.CalledProcessError:
            return np.inf
        return seconds if case.error(outlet) <= target else np.inf

    usual = (3, 4, 2, 5, 6, 8, 10, 12, 16, 24), np.sqrt(problem.column.plates) * 1.2, (0,)
    degrees, start, particle_degrees = _WIDER.get(name, usual)
    nodes = int(5 * start)
    for degree in degrees:
        for exact, inside in itertools.product((0,) if is_slow else (0, 1), particle_degrees):
            tight = cadet.Setting(degree, 0, target / (30 if is_slow else 10), exact, inside)
            try:
                least = fewest(
                    lambda n, tight=tight: attempt(tight._replace(elements=n)) < np.inf,
                    max(nodes // (degree + 1), 1),
                    most=8 * nodes // (degree + 1),
                    within=1.3 if is_slow else 1.07,
                )
                for elements in sorted({least, least if is_slow else round(1.12 * least)}) if least else ():
                    for share in (0.1, 0.03) if is_slow else (3, 2, 1, 0.7, 0.5, 0.3, 0.2, 0.1):
                        setting = tight._replace(elements=elements, reltol=float(f"{share * target:.1g}"))
                        if (seconds := attempt(setting)) < np.inf:
                            seconds = min(attempt(setting) for _ in range(5)) if seconds < 1 else seconds
                            fastest = min(fastest, seconds)
                            print(name, setting, seconds, flush=True)
                            yield {"case": name, **setting._asdict(), "seconds": seconds}
                            break
            except TimeoutError:  # three times slower than the best so far
                continue


if __name__ == "__main__":
    if program := cadet.find_program():
        for name in chosen_cases(sys.argv[1:] or ["examples", "course", "rate_laws", "programs"]):
            report("cadet_settings", pd.DataFrame(search(program, name)).sort_values("seconds"), key="case")
    else:
        print("CADET was not found, so its settings stay as they are.")
