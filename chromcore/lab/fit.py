"""The inverse method: fits parameters to measured bands."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

from ..methods.progress import Progress
from ..methods.solve import solve
from ..model.arguments import Array, check_type
from ..model.errors import AccuracyWarning, InputError, SolverError, warn
from ..model.problem import Problem
from .arrivals import HORIZON, arrivals, measured_arrivals, plateaus
from .experiment import Experiment
from .fit_result import Fit, summarise
from .free_values import FreeValues, Run

ROUGH_TOL, MIDDLE_TOL, FINAL_TOL = 5e-2, 1e-2, 2e-4
_ROUGH_STEP = 1e-2  # a coarse grid's ripples move with the parameters, and would swamp a short difference


class Engine:
    """Solves on a grid that stays fixed during a search, so that the result is smooth in the parameters."""

    difference_step = 1e-4

    def choose(self, problem: Problem, tol: float) -> Any:
        return solve(problem, tol=tol, progress=False).method

    def suffices(self, method: Any, needed: Any) -> bool:
        return 1.2 * getattr(method, "elements", 0) >= getattr(needed, "elements", 0)

    def outlet(self, problem: Problem, method: Any, times: Array) -> Array:
        return solve(problem, method, progress=False).outlet(times)


def fit(
    experiments: Experiment | Sequence[Experiment],
    free: str | Sequence[str],
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
) -> Fit:
    """Fit the values named in `free` to all `experiments` at once, starting from the first one's.

    `free` lists names that `Problem.replace` knows, "response" or "delay", or one entry such as "a[1]".
    `bounds` is {name: (low, high)}.
    """
    experiments = list(experiments) if isinstance(experiments, Sequence) else [experiments]
    for experiment in experiments or [None]:  # type: ignore[list-item]
        check_type("experiments", experiment, Experiment, "Experiment(problem, t, y)")
    bounds = {} if bounds is None else bounds
    check_type("bounds", bounds, Mapping, '{"b": (0, 10)}')  # type: ignore[type-abstract]
    values = FreeValues(experiments, list(free) if np.iterable(free) and not isinstance(free, str) else [free], bounds)
    if (points := sum(experiment.y.size for experiment in experiments)) <= len(values.labels):
        raise InputError(f"{points} measured values cannot fix {len(values.labels)} free ones; give more data.")
    if not any(experiment.y.any() for experiment in experiments):
        raise InputError("y is 0 throughout; give a signal that holds a band.")
    with Progress(None) as progress:
        return Search(experiments, values, Engine(), progress).run()


class Search:
    """First matches arrival times, which pulls together bands that do not overlap; then the signals."""

    def __init__(self, experiments: list[Experiment], values: FreeValues, engine: Engine, progress: Progress) -> None:
        self.experiments, self.values, self.engine, self.progress = experiments, values, engine, progress
        self._rounds = 0
        self._size = np.sqrt(sum(np.sum((e.y * e.weights()) ** 2) for e in experiments))

    def run(self) -> Fit:
        start = np.clip(np.ones(len(self.values.labels)), *self.values.bounds)
        z, misfit = self._approach(self._match_arrivals(start))
        # What was taken for a plateau may be a band that the record cuts, whose arrival times mislead.
        if misfit > 0.05 and any(np.any(plateaus(experiment)) for experiment in self.experiments):
            z = min((z, misfit), self._approach(start), key=lambda found: found[1])[0]
        methods = self._choose(z, FINAL_TOL)
        for _ in range(8):
            result = self._minimise(
                partial(self._misfit, methods), z, self.engine.difference_step, tolerance=1e-5, most=60
            )
            z, needed = result.x, self._choose(result.x, FINAL_TOL)
            if settled := all(map(self.engine.suffices, methods, needed)):
                break
            methods = [m if self.engine.suffices(m, n) else n for m, n in zip(methods, needed)]
        if not (settled and result.success):
            warn(AccuracyWarning("The fit did not settle. Start nearer, give bounds, or free fewer values."), 3)
        residuals = np.split(result.fun * self._size, np.cumsum([e.y.size for e in self.experiments])[:-1])
        fitted = [e.y + r.reshape(e.y.shape) / e.weights() for e, r in zip(self.experiments, residuals)]
        runs = [self.values.apply(e, z, e.t.max()) for e in self.experiments]
        problems = [
            r.problem.replace(t_end=max(r.problem.t_end, e.problem.t_end)) for r, e in zip(runs, self.experiments)
        ]
        return summarise(self.experiments, self.values, result, self._size, fitted, problems)

    def _match_arrivals(self, z: Array) -> Array:
        targets = [measured_arrivals(experiment) for experiment in self.experiments]
        lateness = cache(partial(self._lateness, self._choose(z, ROUGH_TOL, HORIZON), targets))

        def misfit(z: Array) -> Array:
            # Times say little of the plates, and on so coarse a grid less. What they cannot tell stays where it is.
            return np.append(1e-3 * (z - 1), lateness(*np.where(self.values.spreading, 1, z)))

        return self._minimise(misfit, z, _ROUGH_STEP, tolerance=3e-2, most=30).x

    def _approach(self, z: Array) -> tuple[Array, float]:
        """The fine grid's cost depends on the plates, so come near them first: from below, where grids resolve them."""
        z = self.values.broadened(z)
        for _ in range(5):
            misfit = partial(self._misfit, self._choose(z, MIDDLE_TOL))
            result = self._minimise(misfit, z, 10 * self.engine.difference_step, tolerance=0.1, most=6)
            moved, z = np.abs(result.x - z).max(), result.x
            if moved < 1:
                break
        return z, float(np.linalg.norm(result.fun))

    def _choose(self, z: Array, tol: float, horizon: float = 1) -> list[Any]:
        return [self.engine.choose(self.values.apply(e, z, horizon * e.t.max()).problem, tol) for e in self.experiments]

    def _signal(self, experiment: Experiment, run: Run, method: Any, times: Array) -> Array:
        u = self.engine.outlet(run.problem, method, times - run.delay) * run.response
        return u if experiment.y.ndim == 2 else u.sum(axis=1)

    def _misfit(self, methods: list[Any], z: Array) -> Array:
        signals = (
            self._signal(e, self.values.apply(e, z, e.t.max()), m, e.t) for e, m in zip(self.experiments, methods)
        )
        return (
            np.concatenate([((s - e.y) * e.weights()).ravel() for s, e in zip(signals, self.experiments)]) / self._size
        )

    def _lateness(self, methods: list[Any], targets: list[tuple[Array, Array]], *z: float) -> Array:
        misfits = []
        for experiment, method, (times, target) in zip(self.experiments, methods, targets):
            signal = self._signal(experiment, self.values.apply(experiment, np.array(z), times[-1]), method, times)
            areas = cumulative_trapezoid(signal, times, axis=0, initial=0)
            misfits.append((arrivals(times, areas) - target) / experiment.t.max())
        return np.concatenate(misfits)

    def _minimise(
        self, misfit: Callable[[Array], Array], z: Array, difference: float, tolerance: float, most: int
    ) -> Any:
        last = [z.copy(), misfit(z)]  # at the start, errors are the user's to see

        def residuals(z: Array) -> Array:
            if not np.array_equal(z, last[0]):
                try:
                    last[:] = z.copy(), misfit(z)
                except (InputError, SolverError):  # such as a pole: least_squares then takes a shorter step
                    return np.full(len(last[1]), np.inf)
            return last[1]

        def jacobian(z: Array) -> Array:
            here = residuals(z)
            slopes = np.zeros((len(here), len(z)))
            for k in range(len(z)):
                for step in np.array([1, -1]) * difference * max(abs(z[k]), 0.1):
                    if np.isfinite(there := residuals(z + step * (np.arange(len(z)) == k))).all():
                        slopes[:, k] = (there - here) / step
                        break
            self._rounds += 1
            self.progress.show(f"fit, misfit {np.linalg.norm(here):.3g}", 1 - 0.9**self._rounds)
            return slopes

        limits = {"ftol": tolerance, "xtol": tolerance / 10, "gtol": 1e-14, "max_nfev": most}
        return least_squares(residuals, z, jacobian, self.values.bounds, **limits)
