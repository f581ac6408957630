"""Ratios within chromcore: compiled against NumPy, a user's isotherm against the built-in, exact against grid."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import chromcore as cc
from chromcore.compendium.compare import fewest, relative_error
from chromcore.compendium.examples import example
from tests import twins

from .measure import best_time, report


def ratio(name: str, slow: Callable[[], object], fast: Callable[[], object]) -> dict[str, object]:
    """Many short turns, so that a noisy second hits both alike."""
    slower, faster = np.min([[best_time(each, seconds=0.05) for each in (slow, fast)] for _ in range(15)], axis=0)
    return {"comparison": name, "first_s": slower, "second_s": faster, "ratio": slower / faster}


def run(_: str | None) -> None:
    solve, method = partial(cc.solve, progress=False), cc.MMOCAA(200, 800)
    twin, kernel = (partial(f, example(2), method) for f in (twins.mmocaa, solve))
    rows = [ratio("NumPy twin / MMOCAA, Example 2, 200 x 800", twin, kernel)]

    solve(example(2), cc.DG(4, 4))

    @cc.isotherm
    def typed(u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a * u / (1 + np.sum(b * u))

    @cc.isotherm
    def unseen(u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """It shares no compiled code with a built-in."""
        return a * u * np.exp(-u / 100) / (1 + np.sum(b * u)) ** 0.9

    for model, problem in ((typed, example(2)), (unseen, example(3).replace(plates=100))):
        started = time.perf_counter()
        solve(problem.replace(isotherm=model(**problem.isotherm.parameters)))
        name = f"a new formula's first solution, components: {problem.components}"
        rows.append({"comparison": name, "first_s": time.perf_counter() - started})
    for number, grid in ((2, cc.DG(48, 4)), (3, cc.DG(128, 4))):
        built_in = example(number)
        own = built_in.replace(isotherm=typed(**built_in.isotherm.parameters))
        rows.append(
            ratio(
                f"typed / built-in Langmuir, Example {number}",
                partial(solve, own, grid),
                partial(solve, built_in, grid),
            )
        )

    ideal = example(3).replace(dispersion=0)
    truth = solve(ideal, tol=1e-6)
    cells = fewest(lambda nx: relative_error(solve(ideal, cc.FiniteVolume(nx)), truth) <= 1e-3, 500)
    assert relative_error(solve(ideal, tol=1e-3), truth) <= 1e-3
    times = np.linspace(0, ideal.t_end, 4001)
    name = f"FiniteVolume({cells}) / Exact, ideal Example 3, error 1e-3"
    rows.append(
        ratio(
            name,
            lambda: solve(ideal, cc.FiniteVolume(cells)).outlet(times),
            lambda: solve(ideal, tol=1e-3).outlet(times),
        )
    )
    report("kernels", rows)
