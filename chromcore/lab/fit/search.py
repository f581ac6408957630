"""The way from the starting values to the best ones. docs/fitting.md describes it in words.

The search first matches the times at which the bands arrive. It then matches the signals, on finer and finer grids.
If that leaves a misfit, or if two solutes could have been confused, it starts again from other values.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...base.checks import Array
from ...base.errors import InputError, SolverError, holding_warnings
from ...base.progress import Progress
from ...dg.methods import ImplicitDG
from ...model.problem import Problem
from ...model.solution import Solution
from ...solve import solve
from ...stepping.method import Budget, Request
from ..experiment import detector_signal
from .diagnostics import Minimum, is_rival, lack_of_fit
from .minimise import LeastSquares, Point
from .runs import Runs, plateaus

#: The `tol` of the first grids, and the factor by which each refinement lowers it.
_FIRST_TOL, _TIGHTENING = 0.1, 4
#: A finer grid has at least this many times the unknowns. Grids that are closer may agree by chance.
_LEAST_GROWTH = 1.45
#: The most grids that one search may use, and the most rounds on each. They end a search that does not converge.
_MOST_GRIDS, _MOST_ROUNDS = 10, 12
#: How far the logarithm of a dispersion or a rate may move on one grid. A grid that cannot resolve the bands would
#: otherwise drive the plates to their bound, where the next grid would be huge.
_REACH = 1.5
#: The largest `time_tol`. With longer implicit steps, the outlet of a steep isotherm jumps about as the values move.
_TIME_TOL = 1e-4
#: A trial point may take this many times the work of the point that it steps from. Otherwise it is refused.
_MOST_WORK = 5
#: The search on one grid ends when a step would move the values by less than this many standard errors, all together.
_SETTLED = 0.4
#: Refining ends when it moves the values by less than this. The finer grid's own error is then a fraction of that.
_CONVERGED = 2.5
#: A misfit of this share of the signal suggests that a band was not found. Less comes from a band of the wrong shape.
_FAR_OFF = 0.05
#: While the bands are still being looked for, the model runs this many times as long as the record.
_HORIZON = 3
#: What it costs, as a misfit of the arrival times, to change a value by its own size. Without it, the values that
#: shape a band would be bent to make up for the plates, which are still wrong.
_SPRING = 0.03
#: A solve of fewer operations is mostly Python, so threads would only wait for each other.
_WORTH_A_THREAD = 5e7


class Solved(NamedTuple):
    """One run's model at some values."""

    solution: Solution
    signal: Array  #: Without a baseline.
    residuals: Array


#: Takes the number of a run, its solution, its response and its delay, and compares the model with the data.
Comparison = Callable[[int, Solution, Any, float], Solved]


def replayable(solution: Solution) -> Solution:
    """Return the solution, solved again on the same grid if its implicit steps are too long to be replayed."""
    if isinstance(solution.method, ImplicitDG) and solution.method.time_tol > _TIME_TOL:
        return solve(solution.problem, replace(solution.method, time_tol=_TIME_TOL), progress=False)
    return solution


def replay(problem: Problem, base: Solution) -> Solution:
    """Solve a problem on the grid of a similar problem's solution, and with its time steps as far as they serve.

    The outlet is then smooth in the values, so one short difference gives a slope. This is Bock's internal numerical
    differentiation. Explicit steps need no plan, since they follow the stability limit, which moves smoothly.
    """
    if problem == base.problem:
        return base
    budget, plan = Budget(_MOST_WORK * _work(base)), getattr(base, "step_plan", np.empty(0))
    solution = base.method.run(problem, Request(np.empty(0), Progress(False), budget=budget, step_plan=plan))
    solution.problem = problem
    return solution


def _work(solution: Solution) -> float:
    """Return the operations that a solution took. An exact one has no grid, and counts none."""
    return getattr(solution, "work", np.inf)


def _unknowns(solution: Solution) -> int:
    """Count the unknowns on a solution's grid."""
    return solution.method.unknowns(solution)


class Search:
    """The search of one fit. `tol` is the smallest error of the solver that is worth reaching."""

    #: The lowest point so far that has a Jacobian. If the search is interrupted, this is its result.
    best: Point | None = None

    def __init__(self, runs: Runs, tol: float, pool: Executor | None, progress: Progress) -> None:
        self.runs, self.tol, self._pool, self._progress = runs, tol, pool, progress
        self._status, self._first_tols = "fit", [max(tol, _FIRST_TOL)] * len(runs.experiments)

    def run(self) -> list[Minimum]:
        """Return the best minimum, followed by any rivals that fit about as well."""
        start = self.runs.values.start
        minima = [self._refine(self._match_arrivals(start))]
        if self._is_far_off(minima[0]):  # One band may have been left behind. The plates are now known better.
            minima = self._with_another(minima, minima[0].point.z, by_arrivals=True)
        tried = {self.runs.order(minima[0].point.z)}
        while True:  # An exchange that lowers the misfit may open the way to another.
            exchanges = self.runs.exchanges(minima[0].point.z)
            untried = [order for order in exchanges if order not in tried]
            if not untried:
                break
            tried.add(untried[0])
            if self._is_promising(exchanges[untried[0]], minima[0]):
                minima = self._with_another(minima, exchanges[untried[0]], by_arrivals=self._is_far_off(minima[0]))
        if self._is_far_off(minima[0]):  # Arrival times mislead where the record cuts a band, or lies on a baseline.
            minima = self._with_another(minima, start, by_arrivals=False)
        if self.runs.drop_false_saturation(minima[0].signals):
            minima[0] = self._refine(minima[0].point.z)
        equals = [minima[0], *(other for other in minima[1:] if is_rival(self.runs, minima[0], other, self.tol))]
        # Among minima within a chi-square of 1, or within the solver's error, the user's start decides.
        tie = minima[0].point.misfit ** 2 * (1 + 1 / len(minima[0].point.residuals)) + self.tol**2
        return sorted(equals, key=lambda each: (each.point.misfit**2 > tie, np.linalg.norm(each.point.z - start)))

    def _with_another(self, minima: list[Minimum], z: Array, by_arrivals: bool) -> list[Minimum]:
        """Search from another start, and return all minima with the lowest first."""
        with suppress(InputError, SolverError):
            other = self._refine(self._match_arrivals(z) if by_arrivals else z, to_beat=minima[0].point.misfit)
            return sorted([*minima, other], key=lambda found: found.point.misfit)
        return minima

    def _is_far_off(self, best: Minimum) -> bool:
        """Say whether the misfit is too large to come from the noise or from the shape of the bands."""
        return best.point.misfit > _FAR_OFF and bool(lack_of_fit(self.runs, best, self.tol).any())

    def _is_promising(self, z: Array, best: Minimum) -> bool:
        """Say whether to search from z, in which two solutes of the best minimum are exchanged.

        That is worth it if the best minimum leaves a misfit, or if z would fit nearly as well after one linear step.
        """
        point = best.point
        (exchanged,) = self._evaluate(self._compare_signals, 1, z[None], point)
        if exchanged is None or np.linalg.norm(exchanged.residuals - point.residuals) < self.tol:
            return False  # The exchange is refused, or it only renames the two solutes, as in a racemate.
        left = exchanged.residuals - point.jacobian @ np.linalg.lstsq(point.jacobian, exchanged.residuals)[0]
        return bool(np.linalg.norm(left) < 2 * point.misfit or lack_of_fit(self.runs, best, self.tol).any())

    def _match_arrivals(self, start: Array) -> Array:
        """Find the values at which the bands arrive when the measured ones do.

        Unlike signals, arrival times are nearly linear in the retention, even where the bands do not overlap. They say
        little about rates and plates, so those stay at their start. A weak spring holds the other values near theirs.
        """
        compare = partial(self._compare_arrivals, [_measured_arrivals(self.runs, run) for run in self._numbers])

        def evaluate(rows: Array, base: Point) -> Iterator[Point | None]:
            points = self._evaluate(compare, _HORIZON, np.where(self.runs.kinetic, start, rows), base)
            for z, point in zip(rows, points):
                yield point and Point(z, np.append(point.residuals, _SPRING * (z - start)), point.runs)

        # The times need only come near: to a thousandth of the record, or to what the model can reach.
        times = LeastSquares(evaluate, lambda late: 0.3 * np.linalg.norm(late) + 3e-3, *self.runs.values.bounds)
        first = self._on_new_grids(compare, _HORIZON, start, self._first_tols)
        return times.minimise(first._replace(residuals=np.append(first.residuals, 0 * start)), _MOST_ROUNDS).z

    def _refine(self, z: Array, to_beat: float = np.inf) -> Minimum:
        """Minimise the misfit on finer and finer grids, until that no longer moves the values (nested iteration).

        Stop early if even an exact solver could not bring the misfit below `to_beat`.
        """
        evaluate = partial(self._evaluate, self._compare_signals, 1)
        signals = LeastSquares(evaluate, self._negligible, *self.runs.values.bounds)
        reach, tols = np.where(self.runs.kinetic, _REACH, np.inf), self._first_tols
        point = self._on_new_grids(self._compare_signals, 1, z, tols)
        for _ in range(_MOST_GRIDS):
            nearby = signals._replace(low=np.fmax(signals.low, z - reach), high=np.fmin(signals.high, z + reach))
            found = nearby.minimise(point, _MOST_ROUNDS, self._report)
            # A grid that was chosen for far other values must be chosen again before it is refined.
            suits, is_stuck = np.all(np.abs(found.z - z) < 0.8 * reach), found.misfit > 0.999 * point.misfit
            z, tols = found.z, [max(tol / _TIGHTENING, self.tol) for tol in tols] if suits else tols
            point = self._on_new_grids(self._compare_signals, 1, z, tols, found if suits else None)
            point, error = point._replace(jacobian=found.jacobian), point.residuals - found.residuals
            change = np.linalg.norm(error)
            if suits and point.misfit - change > 1.5 * to_beat:
                break
            # The Jacobian gives the standard errors, so its grid must also have erred by less than the noise.
            if suits and change < max(point.misfit / 2, self.tol) and signals.distance(point) < _CONVERGED / _SETTLED:
                (last,) = evaluate(z + signals.step(point, radius=1)[None], point)
                point = last._replace(jacobian=found.jacobian) if last and last.misfit < point.misfit else point
                if signals.distance(point) < 1 / _SETTLED:  # The last check: one more step would gain nothing.
                    return Minimum(point._replace(settled=True), error)
            elif is_stuck and change < point.misfit / 100:  # The grid is not what holds the search up.
                break
        return Minimum(point, error)

    def _negligible(self, residuals: Array) -> Array:
        """Give, for each residual, the size of a change that would move the values by `_SETTLED` standard errors.

        Each channel has its own noise. Errors that stay alike for longer than a detector's filter count as larger.
        Data without noise are matched to a tenth of `tol`.
        """
        sizes = []
        for part in self.runs.split(residuals):
            alike = np.sqrt(2) * np.linalg.norm(part) / (np.linalg.norm(np.diff(part, prepend=0)) or 1)
            sizes.append(np.full(len(part), np.sqrt(np.mean(part**2) * max(alike / 3, 1))))
        return _SETTLED * np.concatenate(sizes).clip(min=0.1 * self.tol)

    @property
    def _numbers(self) -> range:
        """The numbers of the runs, from 0."""
        return range(len(self.runs.experiments))

    def _on_new_grids(
        self, compare: Comparison, horizon: float, z: Array, tols: list[float], coarser: Point | None = None
    ) -> Point:
        """Evaluate z with each run solved to its entry of `tols`.

        Two tolerances may lead to nearly the same grid, whose agreement would prove nothing. So a run's tolerance is
        lowered, in the list, until its grid is clearly finer than the `coarser` point's.
        """

        def solved(run: int) -> Solved:
            problem, response, delay = self.runs.at(z, run, horizon)
            least = _LEAST_GROWTH * _unknowns(coarser.runs[run].solution) if coarser else 0
            with holding_warnings():  # The comparison of grids judges the solver here.
                solution = solve(problem, tol=tols[run], progress=False)
                while _unknowns(solution) < least and tols[run] > self.tol:
                    tols[run] = max(tols[run] / _TIGHTENING, self.tol)
                    solution = solve(problem, tol=tols[run], progress=False)
            return compare(run, replayable(solution), response, delay)

        return _joined(z, list(self._map(solved, self._numbers, coarser)))

    def _evaluate(self, compare: Comparison, horizon: float, rows: Array, base: Point) -> Iterator[Point | None]:
        """Yield the point for each row of values, on the grids of `base`. Yield None if a row cannot be solved."""

        def solved(job: tuple[Array, int]) -> Solved | None:
            z, run = job
            with holding_warnings(), suppress(InputError, SolverError):  # such as a pole, or too much work
                problem, response, delay = self.runs.at(z, run, horizon)
                return compare(run, replay(problem, base.runs[run].solution), response, delay)
            return None

        results = self._map(solved, [(z, run) for z in rows for run in self._numbers], base)
        for z in rows:
            parts = [next(results) for _ in self._numbers]
            yield _joined(z, parts) if all(parts) else None

    def _map(self, function: Callable[[Any], Any], jobs: Iterable[Any], like: Point | None) -> Iterator[Any]:
        """Yield the result of each job in turn. Use the threads unless the solves of the point `like` were small."""
        small = like is not None and max(_work(run.solution) for run in like.runs) < _WORTH_A_THREAD
        for result in map(function, jobs) if small or self._pool is None else self._pool.map(function, jobs):
            self._progress.show(self._status)
            yield result

    def _report(self, point: Point) -> None:
        """Keep the point if it is the lowest so far, and show its misfit in the progress bar."""
        if self.best is None or point.misfit < self.best.misfit:
            self.best, self._status = point, f"fit, misfit {point.misfit:.3g}"

    def _compare_signals(self, run: int, solution: Solution, response: Any, delay: float) -> Solved:
        """Compare a run's signal with the measured one."""
        experiment = self.runs.experiments[run]
        signal = detector_signal(experiment, solution.outlet(experiment.t - delay), response)
        return Solved(solution, signal, self.runs.residuals(run, signal))

    def _compare_arrivals(
        self, targets: list[Array], run: int, solution: Solution, response: Any, delay: float
    ) -> Solved:
        """Compare a run's arrival times with the measured ones."""
        experiment, saturated = self.runs.experiments[run], self.runs.saturated[run]
        t = np.union1d(solution.t, np.linspace(0, solution.problem.t_end, 500))
        signal = detector_signal(experiment, solution.outlet(t), response) * ~np.isnan(experiment.y).all(axis=0)
        signal = np.minimum(signal, np.where(saturated.any(axis=0), self.runs.net[run][1].max(axis=0), np.inf))
        return Solved(solution, signal, _arrivals(self.runs, run, t + delay, signal) - targets[run])


def _joined(z: Array, parts: list[Solved]) -> Point:
    """Join the runs of one set of values into a point."""
    return Point(z, np.concatenate([part.residuals for part in parts]), parts)


def _arrivals(runs: Runs, run: int, t: Array, signal: Array) -> Array:
    """Return when each twentieth of a signal's area arrives on average, as a fraction of the run's record.

    Time is counted by the volume that has passed. The outer two twentieths are left out, because noise rules them.
    """
    experiment = runs.experiments[run]
    volumes = experiment.problem.setup.flow.volume(np.append(t, experiment.t.max()))
    volumes = volumes[:-1] / (volumes[-1] or 1)
    areas = cumulative_trapezoid(signal, volumes, axis=0, initial=0)
    twentieths = 20 * areas / np.where(areas[-1] == 0, 1, areas[-1])
    still_to_come = np.clip(np.arange(2, 20) - twentieths[..., None], 0, 1).reshape(len(t), -1)
    return volumes[0] + np.trapezoid(still_to_come, volumes, axis=0)


def _measured_arrivals(runs: Runs, run: int) -> Array:
    """Return the `_arrivals` of a run's data. A plateau at either end of the record is taken to go on."""
    t, y = runs.net[run]
    first, last = plateaus(y)
    before, after = np.linspace(min(t[0], 0), t[0], 200), np.linspace(t[-1], _HORIZON * t[-1], 400)
    signal = np.vstack([np.tile(first, (len(before), 1)), y, np.tile(last, (len(after), 1))])
    return _arrivals(runs, run, np.concatenate([before, t, after]), signal)
