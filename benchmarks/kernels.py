"""Ratios within chromcore: a user's isotherm against the built-in, many components against few, exact against grid.

Also the formula compiler against plain numba.
"""

import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import chromcore as cc
from chromcore.compendium.examples import example
from chromcore.compendium.tables import fewest
from chromcore.compiler.simd import apply
from chromcore.solve import relative_error
from tests.course import COURSE
from tests.rate_laws import AT_REST, RATE_LAWS, two_state_exchange

from .cases import CASES
from .measure import best_time, report

solve = partial(cc.solve, progress=False)


def ratio(name: str, slow: Callable[[], object], fast: Callable[[], object]) -> dict[str, object]:
    """Many short turns, so that a noisy second hits both alike."""
    slower, faster = np.min([[best_time(each, seconds=0.05) for each in (slow, fast)] for _ in range(5)], axis=0)
    return {"comparison": name, "first_s": slower, "second_s": faster, "ratio": slower / faster}


def newton_by_hand(w: np.ndarray, u: np.ndarray, a: float, b: float, n: float) -> None:
    """u from w for Toth's isotherm at F = 1, with the slope worked out on paper and no safeguards."""
    for j in range(len(w)):
        for _ in range(50):
            load = 1 + (b * u[j]) ** n
            ratio = a * load ** (-1 / n)
            step = (w[j] - u[j] * (1 + ratio)) / (1 + ratio / load)
            u[j] += step
            if abs(step) < 3e-7 * u[j]:
                break


def against_numba() -> list[dict[str, object]]:
    """Both invert w to rounding, from a guess that is 1% off as after a time step. Ours uses no table here."""
    values, u = (2.0, 1.0, 0.7), np.linspace(0.01, 1, 4096)[None]
    numba.njit(lambda x: x + 1)(1.0)  # numba's own start is no cost of a formula
    started = time.perf_counter()
    plain = numba.njit("void(f8[::1], f8[::1], f8, f8, f8)", fastmath=True, error_model="numpy")(newton_by_hand)
    between = time.perf_counter()
    model = cc.isotherm(lambda u, a, b, n: a * u * (1 + (b * u) ** n) ** (-1 / n))(*values)
    equilibrium = example(2).replace(isotherm=model, phase_ratio=1).setup.equilibrium
    kernels = equilibrium.kernels
    first, second = between - started, time.perf_counter() - between
    w = np.ascontiguousarray(equilibrium.w(u.T).T)

    def theirs() -> np.ndarray:
        plain(w[0], (found := 1.01 * u)[0], *values)
        return found

    def ours() -> np.ndarray:
        apply(kernels.inverse, w, found := 1.01 * u, kernels.parameters, 0, u.size)
        return found

    assert np.allclose([theirs(), ours()], u, rtol=1e-11, atol=0)
    name = "compiling u from w by plain numba / all of a new formula's kernels"
    compiling = {"comparison": name, "first_s": first, "second_s": second, "ratio": first / second}
    return [compiling, ratio("u from w for Toth, plain numba / the formula compiler", theirs, ours)]


def rate_law_rows() -> list[dict[str, object]]:
    """Time nearly instant rate laws against their isotherms on one grid, a fast law against a slower, and a new law."""
    rows = []
    for name, (rates, isotherm) in AT_REST.items():
        problem = RATE_LAWS[name]()
        grid = solve(problem, tol=1e-3).method
        fast = problem.replace(**{key: 1e6 * getattr(problem.isotherm, key) for key in rates})
        pair = (partial(solve, each, grid) for each in (fast, fast.replace(isotherm=isotherm)))
        rows.append(ratio(f"nearly instant rate law / its isotherm, {name}", *pair))
    column, pulse = cc.Column(length=1, velocity=1, porosity=0.5, plates=500), cc.Inlet.pulse(5, 0.5)
    overloaded = (cc.Problem(column, cc.isotherms.KineticLangmuir(50 * kd, kd, 1), pulse, 4.5) for kd in (1e6, 1e3))
    pair = (partial(solve, problem, tol=1e-3) for problem in overloaded)
    rows.append(ratio("overloaded Langmuir rate law, kd = 1e6 / kd = 1e3", *pair))
    # Two proteins with two bound states each, and a salt.
    constants = [[0.0355, 0.0077], [0.005, 0.001]], [[1e-10], [1e-13]], [[4.7, 3.7], [5.7, 4.7]], [[10], [15]]
    inlet, buffer = cc.Inlet.program((10, [1, 1, 50]), (1490, [0, 0, 50], [0, 0, 500])), [0, 0, 50]
    started = time.perf_counter()
    law = two_state_exchange(*constants, capacity=1200, k12=1e-5, k21=5e-5)
    solve(COURSE["film"]().replace(isotherm=law, inlet=inlet, initial=buffer), tol=1e-3)
    return [*rows, {"comparison": "a new rate law's first solution", "first_s": time.perf_counter() - started}]


def run(_: str | None) -> None:
    solve, rows = partial(cc.solve, progress=False), []
    solve(example(2), cc.RecoveryDG(4, 4))

    rows += against_numba()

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
        pair = (partial(solve, problem, tol=CASES[f"example_{number}"].target) for problem in (own, built_in))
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
    report("kernels", rows + rate_law_rows())
