"""Ratios within chromcore: a user's isotherm against the built-in, many components against few, exact against grid."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import chromcore as cc
from chromcore.compendium.compare import fewest, relative_error
from chromcore.compendium.examples import example
from tests.course import COURSE

from .measure import best_time, report
from .race_course import TARGETS


def ratio(name: str, slow: Callable[[], object], fast: Callable[[], object]) -> dict[str, object]:
    """Many short turns, so that a noisy second hits both alike."""
    slower, faster = np.min([[best_time(each, seconds=0.05) for each in (slow, fast)] for _ in range(5)], axis=0)
    return {"comparison": name, "first_s": slower, "second_s": faster, "ratio": slower / faster}


def run(_: str | None) -> None:
    solve, rows = partial(cc.solve, progress=False), []
    solve(example(2), cc.RecoveryDG(4, 4))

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
    for number in (2, 3):
        built_in = example(number)
        own = built_in.replace(isotherm=typed(**built_in.isotherm.parameters))
        pair = (partial(solve, problem, tol=TARGETS[number]) for problem in (own, built_in))
        rows.append(ratio(f"typed / built-in Langmuir, Example {number}", *pair))

    @cc.isotherm
    def toth(u: np.ndarray, a: np.ndarray, b: np.ndarray, n: float) -> np.ndarray:
        return a * u / (1 + np.sum(b * u) ** n) ** (1 / n)

    def mixture(m: int) -> cc.Problem:
        return example(2).replace(isotherm=toth(np.linspace(1, 2, m), 1, 0.7), feed=np.full(m, 1 / m), t_end=4)

    rows.append(ratio("typed Toth, 30 / 3 components", *(partial(solve, mixture(m), tol=1e-3) for m in (30, 3))))

    @cc.isotherm
    def implicit(u: np.ndarray, a: float, b: float, chi: float) -> list[object]:
        return [a / b * cc.root(lambda t: t * np.exp(-chi * t) - b * u[0] * (1 - t), 0, 1)]

    started = time.perf_counter()
    solve(fowler := example(2).replace(isotherm=implicit(1, 1, 0.5)))
    rows.append({"comparison": "an implicit formula's first solution", "first_s": time.perf_counter() - started})
    explicit = example(2).replace(isotherm=typed(1, 0.5))  # the same first two slopes
    rows.append(ratio("typed Fowler / typed Langmuir", partial(solve, fowler), partial(solve, explicit)))

    for number in (2, 3):
        pair = (
            partial(solve, example(number).replace(transfer=t), tol=1e-3) for t in (cc.LinearDrivingForce(1e8), None)
        )
        rows.append(ratio(f"very fast transfer / equilibrium, Example {number}", *pair))
    pair = (partial(solve, COURSE["transport"](), cc.ImplicitDG(n, 4, time_tol=1e-4)) for n in (1024, 128))
    rows.append(ratio("ImplicitDG, 1,024 / 128 elements", *pair))

    def peaks_of(points: int) -> Callable[[], object]:
        x = np.linspace(0, 100, points)
        y = 3 * x + sum(500 * np.exp(-(((x - centre) / 0.1) ** 2)) for centre in range(3, 98, 2))
        return partial(cc.peaks, x, y + np.random.default_rng(0).normal(size=points))

    rows.append(ratio("peaks, 4,000,000 / 1,000,000 points", peaks_of(4 * 10**6), peaks_of(10**6)))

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
