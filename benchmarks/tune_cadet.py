"""Searches for CADET's fastest settings on each race. It takes half an hour, so `make study` runs it."""

import subprocess
from collections.abc import Iterator

import numpy as np

from chromcore.compendium.compare import fewest

from . import cadet
from .measure import relative_error, report
from .race_course import TARGETS, course


def search(program: str, number: int) -> Iterator[dict[str, object]]:
    """For each degree and quadrature: the fewest elements and a few more, each at its loosest tolerance."""
    problem, times, reference, target = course(number)
    fastest = 60.0

    def attempt(setting: cadet.Setting) -> float:
        try:
            outlet, seconds = cadet.simulate(program, problem, times, setting, timeout=1 + 3 * fastest)
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        except subprocess.CalledProcessError:
            return np.inf
        return seconds if relative_error(outlet, reference) <= target else np.inf

    nodes = int(np.sqrt(problem.column.plates) * 6)
    for degree in (3, 4, 2, 5, 6, 8, 10, 12, 16, 24):
        for exact in (0, 1):
            tight = cadet.Setting(degree, 0, target / 10, exact)
            try:
                least = fewest(
                    lambda n, tight=tight: attempt(tight._replace(elements=n)) < np.inf,
                    max(nodes // (degree + 1), 1),
                    within=1.07,
                )
                for elements in sorted({least, round(1.12 * least)}):
                    for share in (3, 2, 1, 0.7, 0.5, 0.3, 0.2, 0.1):
                        setting = tight._replace(elements=elements, reltol=float(f"{share * target:.1g}"))
                        if (seconds := attempt(setting)) < np.inf:
                            seconds = min(attempt(setting) for _ in range(5)) if seconds < 1 else seconds
                            fastest = min(fastest, seconds)
                            print(number, setting, seconds, flush=True)
                            yield {"example": number, **setting._asdict(), "seconds": seconds}
                            break
            except TimeoutError:  # three times slower than the best so far
                continue


if __name__ == "__main__":
    if program := cadet.find_program():
        rows = [row for number in TARGETS for row in search(program, number)]
        report("cadet_settings", sorted(rows, key=lambda row: (row["example"], row["seconds"])))
    else:
        print("CADET was not found, so its settings stay as they are.")
