"""The way from the starting values to the best ones."""

from collections import deque
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...base.checks import Array
from ...base.errors import AccuracyWarning, InputError, SolverError, holding_warnings, warn
from ...base.progress import Progress
from ...model.problem import Problem
from ...model.solution import Solution
from ...solve import solve
from ..experiment import detector_signal
from .arrivals import HORIZON, arrivals, measured_arrivals, plateaus
from .minimise import Minimum, minimise
from .residuals import POOR_FIT, patterns
from .result import Fit
from .runs import Runs
from .summary import is_rival, summarise

ROUGH_TOL, MIDDLE_TOL, FINAL_TOL = 5e-2, 1e-2, 2e-4
_ROUGH_STEP = 1e-2  # a coarse grid's ripples move with the parameters, and would swamp a short difference
_REACH = 1.5  # how far the logarithm of the dispersion may grow on one grid, whose steps shrink in proportion
_GRIDS, _TRIALS = 4, 40  # the most that one stage may take, and the trial points on each grid


class FixedGridSolver:
    """Solves on a grid that stays fixed during a search, so that the result is smooth in the parameters."""

    difference_step = 1e-4

    def __init__(self) -> None:
        self._recent: deque[Solution] = deque(maxlen=16)  # a stage starts and ends where its grids were chosen

    def choose(self, problem: Problem, tol: float) -> Any:
        self._recent.append(solve(problem, tol=tol, progress=False))
        return self._recent[-1].method

    def roughness(self, method: Any) -> float:
        """By how much the outlet may jump as a value moves: what follows its own error does not move smoothly."""
        switched_off = method.arguments.get("inner_tol", 0) / 10  # the most that the active set neglects
        return max(method.arguments.get("time_tol", 0), switched_off)

    def outlet(self, problem: Problem, method: Any, times: Array) -> Array:
        for known in self._recent:
            if known.method == method and known.problem == problem:
                return known.outlet(times)
        return solve(problem, method, progress=False).outlet(times)


class Search:
    """First matches arrival times, which pulls together bands that do not overlap; then the signals."""

    def __init__(self, runs: Runs, engine: FixedGridSolver, progress: Progress, tol: float = FINAL_TOL) -> None:
        self.runs, self.engine, self.progress, self.tol = runs, engine, progress, tol
        self.experiments, self.values, self._rounds = runs.experiments, runs.values, 0
        self._status, self._middle_tol = "fit", max(tol, MIDDLE_TOL)

    def run(self) -> Fit:
        with holding_warnings():  # of the solver, at values that are passed on the way
            candidates = self._candidates()
            if hopeless := candidates[0].misfit > POOR_FIT:  # or only noisy, or not yet near
                candidates[0], signals = self._refine(candidates[0].z, self._middle_tol, tolerance=1e-2)
                hopeless = self._is_hopeless(candidates[0], signals)
        if hopeless:
            return summarise(self.runs, candidates[0], signals, self._middle_tol, hopeless=True)
        least = candidates[0].misfit
        refined = [
            self._refine(found.z, self.tol) for found in candidates if found.misfit < 1.3 * least + 3 * MIDDLE_TOL
        ]
        lowest = min((found for found, _ in refined), key=lambda found: found.misfit)
        equals = [pair for pair in refined if pair[0] is lowest or is_rival(self.runs, lowest, pair[0], self.tol)]
        # Where the data cannot choose, the user's start does.
        (best, signals), *rivals = sorted(equals, key=lambda pair: np.linalg.norm(pair[0].z - self.values.start))
        if not best.settled:
            warn(AccuracyWarning("The fit did not settle. Start nearer, give bounds, or free fewer values."))
        for rival, _ in rivals[:1]:
            others = ", ".join(
                f"{name} = {value:.4g}" for name, value in zip(self.values.labels, self.values.flat(rival.z))
            )
            message = f"A rival minimum, with two components in the other order, fits about as well: {others}."
            warn(AccuracyWarning(f"{message} Add a run of one component alone, or with another ratio of the two."))
        return summarise(self.runs, best, signals, self.tol)

    def _candidates(self) -> list[Minimum]:
        """Rough minima, the best first. Under one detector, two components in each other's places make one too."""
        near = self._approach(self._match_arrivals(self.values.start))
        # Arrival times mislead where the record cuts a band, or lies on a baseline.
        cut = any(e.baseline or plateaus(y).any() for e, (_, y) in zip(self.experiments, self.runs.net))
        if near.misfit > (POOR_FIT / 2 if cut else POOR_FIT):
            near = min(near, self._approach(self.values.start), key=lambda found: found.misfit)
        candidates = [near]
        for z in self.runs.other_orders(near.z):
            with suppress(InputError, SolverError):
                other = self._approach(z)
                if all(np.abs(other.z - known.z).max() > 0.02 for known in candidates):
                    candidates.append(other)
        return sorted(candidates, key=lambda found: found.misfit)

    def _is_hopeless(self, found: Minimum, signals: list[Array]) -> bool:
        return bool(found.correlated_power > 0.5 or np.linalg.norm(patterns(self.runs, found, signals)) > POOR_FIT)

    def _match_arrivals(self, z: Array) -> Array:
        targets = [measured_arrivals(*net) for net in self.runs.net]
        lateness = cache(partial(self._lateness, self._choose(z, max(self.tol, ROUGH_TOL), HORIZON), targets))

        def misfit(z: Array) -> Array:
            # Times say little of the plates, and on so coarse a grid less. What they cannot tell stays where it is.
            return np.append(1e-3 * (z - 1), lateness(*np.where(self.runs.kinetic, 1, z)))

        return minimise(misfit, z, self.values.bounds, _ROUGH_STEP, 3e-2, 30, self._report).z

    def _approach(self, z: Array) -> Minimum:
        """The fine grid's cost depends on the plates, so come near them first: from below, where grids resolve them."""
        z = np.clip(z + 0.7 * self.runs.broadening, *self.values.bounds)
        for _ in range(5):
            found = self._fit_signals(
                self._choose(z, self._middle_tol), z, 10 * self.engine.difference_step, 0.1, most=6
            )
            moved, z = np.abs(found.z - z).max(), found.z
            if moved < 1:
                break
        return found

    def _refine(self, z: Array, tol: float, tolerance: float = 1e-5) -> tuple[Minimum, list[Array]]:
        """The minimum, on grids that agree there with those that `tol` asks for; and the model's signals."""
        needed = self._choose(z, tol)
        for _ in range(_GRIDS):
            methods = needed
            found = self._fit_signals(methods, z, self.engine.difference_step, tolerance, _TRIALS)
            broadened = np.max((found.z - z) * self.runs.broadening) > 0.9 * _REACH
            z, needed = found.z, self._choose(found.z, tol)
            signals, checks = self._signals(methods, z), self._signals(needed, z)
            agree = (np.abs(ours - right).sum() <= tol * np.abs(right).sum() for ours, right in zip(signals, checks))
            if all(agree) and not broadened:
                return found, signals
        return found._replace(settled=False), signals

    def _fit_signals(self, methods: list[Any], z: Array, difference: float, tolerance: float, most: int) -> Minimum:
        roughness = max(map(self.engine.roughness, methods))
        step = max(difference, min(0.1 * np.sqrt(roughness), _ROUGH_STEP))
        misfit, rough = partial(self._misfit, methods), step > 2 * difference
        (low, high), broadening = self.values.bounds, self.runs.broadening
        low = np.where(broadening < 0, np.fmax(low, z - _REACH), low)
        high = np.where(broadening > 0, np.fmin(high, z + _REACH), high)
        return minimise(misfit, z, (low, high), step, max(tolerance, roughness), most, self._report, rough)

    def _misfit(self, methods: list[Any], z: Array) -> Array:
        return self.runs.residuals(self._signals(methods, z))

    def _report(self, residuals: Array) -> None:
        self._rounds += 1
        self._status = f"fit, misfit {np.linalg.norm(residuals):.3g}"

    def _choose(self, z: Array, tol: float, horizon: float = 1) -> list[Any]:
        return [self.engine.choose(self.runs.at(z, run, horizon).problem, tol) for run in range(len(self.experiments))]

    def _signal(self, z: Array, run: int, method: Any, times: Array, horizon: float = 1) -> Array:
        problem, response, delay = self.runs.at(z, run, horizon)
        u = self.engine.outlet(problem, method, times - delay)
        self.progress.show(f"{self._status}, iteration {self._rounds + 1}")  # one iteration can take minutes
        return detector_signal(self.experiments[run], u, response)

    def _signals(self, methods: list[Any], z: Array) -> list[Array]:
        return [self._signal(z, run, method, self.experiments[run].t) for run, method in enumerate(methods)]

    def _lateness(self, methods: list[Any], targets: list[tuple[Array, Array]], *z: float) -> Array:
        misfits = []
        for run, (method, (times, target)) in enumerate(zip(methods, targets)):
            experiment, signal = self.experiments[run], self._signal(np.array(z), run, method, times, HORIZON)
            if self.runs.saturated[run].any():
                tops = np.where(self.runs.saturated[run].any(axis=0), self.runs.net[run][1].max(axis=0), np.inf)
                signal = np.minimum(signal, tops)
            signal = signal * ~np.isnan(experiment.y).all(axis=0)
            areas = cumulative_trapezoid(signal, times, axis=0, initial=0)
            misfits.append((arrivals(times, areas) - target) / experiment.t.max())
        return np.concatenate(misfits)
