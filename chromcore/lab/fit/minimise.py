"""Bounded least squares for a model that is expensive, slightly rough, and may refuse some values.

This is the Gauss-Newton method in a trust region. SciPy's `least_squares` is not used, because three things here save
most of the solves. The search stops when a step would be small against the noise. It updates the Jacobian by Broyden's
formula between differences. And it can start from the Jacobian of a coarser grid.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ...base.checks import Array

#: A step goes at most this share of the way to a bound. On the bound, a site with no capacity would hide the slopes
#: of its other parameters, and the search could not come back.
_TOWARDS_BOUND = 0.9
#: The steps that one Jacobian may serve.
_MOST_STEPS = 8
#: The most that a difference may change the residuals, where 1 is the whole signal. A band then moves by little.
_MOST_CHANGE = 0.015
#: A Jacobian is kept if the minimum lies within this many negligible steps. Over so short a way it hardly changes.
_STILL_VALID = 30
#: If a step of fewer negligible steps fails, the cause is the wobble of the grid's error, and no shorter one will help.
_WITHIN_WOBBLE = 8
#: The shortest and the longest difference, relative to the values. The first keeps it clear of rounding, and the
#: second within the range over which a model is nearly straight.
_SHORTEST, _LONGEST = 1e-7, 0.25


class Point(NamedTuple):
    """The model at some values."""

    z: Array  #: The values, scaled as `FreeValues` does.
    residuals: Array
    runs: Any = None  #: What the model keeps of this point, in order to evaluate points near it.
    jacobian: Any = None
    settled: bool = False  #: Whether a Gauss-Newton step from here would change nothing that matters.

    @property
    def misfit(self) -> float:
        """The norm of the residuals."""
        return float(np.linalg.norm(self.residuals))


class LeastSquares(NamedTuple):
    """A problem of least squares, with the steps of the search for its minimum."""

    #: Takes rows of values and a point near them. Yields a point for each row, or None if the model refuses the row.
    evaluate: Callable[[Array, Point], Iterator[Point | None]]
    #: Takes the residuals, and gives the size of a negligible random error in each.
    negligible: Callable[[Array], Any]
    low: Array
    high: Array
    is_rough: bool = True  #: Whether the model is solved on a grid, whose error wobbles as the values move.

    def minimise(self, point: Point, most_rounds: int, report: Callable[[Point], None] = lambda _: None) -> Point:
        """Search from this point, and return the lowest point, with a Jacobian that holds there.

        A round takes a Jacobian, and steps for as long as that serves. The first round uses the start's Jacobian, if
        it has one. `report` is called with each point that has a new one.
        """
        is_first_guess = point.jacobian is None
        point, radius = self._with_new_jacobian(point) if is_first_guess else point, 1.0
        for count in range(most_rounds):
            before, step = point, self.step(point)
            point, radius = self._descend(point, radius)
            if count and point is before:
                break
            if (count or not is_first_guess) and self._size(before, step) < _STILL_VALID:
                kept = point._replace(jacobian=before.jacobian, settled=True)
                if self.distance(kept) < 1:
                    return kept
            point = self._with_new_jacobian(point._replace(jacobian=before.jacobian))
            report(point)
            # Where the grid's error is what slows the search, a finer grid is the better use of the time.
            gain, promised = before.misfit**2 - point.misfit**2, self._promised(before, step)
            if point.settled or (self.is_rough and count and gain < min(promised / 2, point.misfit**2 / 10)):
                break
            radius = max(radius, 0.01)
        return point

    def step(self, point: Point, radius: float = np.inf) -> Array:
        """Return the Gauss-Newton step, within the bounds and within `radius` times the size of each value."""
        sizes, count = np.maximum(np.abs(point.z), 1), len(point.z)
        least = np.maximum(_TOWARDS_BOUND * (self.low - point.z) / sizes, -radius)
        most = np.minimum(_TOWARDS_BOUND * (self.high - point.z) / sizes, radius)
        # A light penalty on the step keeps values that the data do not determine from chasing the noise.
        penalty = 0.1 * np.min(self.negligible(point.residuals))
        system = np.column_stack([point.jacobian * sizes, -point.residuals]) / penalty
        reduced = np.linalg.qr(np.vstack([system, np.eye(count, count + 1)])).R[:-1]
        return sizes * lsq_linear(reduced[:, :-1], reduced[:, -1], (least, most), method="bvls").x

    def distance(self, point: Point) -> float:
        """Measure the Gauss-Newton step from this point. Below 1, it is negligible."""
        return self._size(point, self.step(point))

    def _size(self, point: Point, step: Array) -> float:
        """Measure a step in units of the scatter that negligible errors of the residuals would give the values."""
        basis, triangle = np.linalg.qr(point.jacobian)
        return float(np.linalg.norm(np.linalg.lstsq(basis.T * self.negligible(point.residuals), triangle @ step)[0]))

    @staticmethod
    def _promised(point: Point, step: Array) -> float:
        """Return by how much a step would lower the sum of squares if the model were straight."""
        return point.misfit**2 - float(np.sum((point.residuals + point.jacobian @ step) ** 2))

    def _descend(self, point: Point, radius: float) -> tuple[Point, float]:
        """Take steps for as long as the Jacobian predicts them well. Return the lowest point and the new radius."""
        start = point
        for _ in range(_MOST_STEPS):
            step = self.step(point, radius)
            length, promised = np.abs(step / np.maximum(np.abs(point.z), 1)).max(), self._promised(point, step)
            size = self._size(point, step)
            if size < 0.5 or promised <= 0:
                break
            (trial,) = self.evaluate(point.z + step[None], point)
            if trial and point.misfit**2 - trial.misfit**2 < promised / 4:
                # In a curved valley, a straight step climbs the wall. A second step leads back to the floor.
                correction = self.step(trial._replace(jacobian=point.jacobian), length / 2)
                trial = next(self.evaluate(trial.z + correction[None], point)) or trial
            share = (point.misfit**2 - trial.misfit**2) / promised if trial else -1
            radius = length / 3 if share < 0.25 else min(max(radius, 2 * length), 1) if share > 0.75 else radius
            if trial and share > 0:
                point = trial._replace(jacobian=_updated(point, point.jacobian, [trial]))
            if share < 0.25 and (point is not start or (self.is_rough and size < _WITHIN_WOBBLE)):
                break
        return point, radius

    def _with_new_jacobian(self, point: Point) -> Point:
        """Take one forward difference for each value, or a backward one where the model refuses that.

        A short difference would take the wobble of a grid's error for a slope. That matters along a valley, where the
        true slope is small. So once there is a Jacobian, the differences follow its principal axes, and each is long
        enough to change the residuals by several times their size, which includes the grid's error.
        """
        sizes, guess = np.maximum(np.abs(point.z), 0.1), point.jacobian
        steps = np.diag(sizes * (5e-3 if self.is_rough else _SHORTEST))
        if guess is None:
            guess = np.zeros((len(point.residuals), len(sizes)))
        elif self.is_rough:
            _, slopes, axes = np.linalg.svd(guess * sizes, full_matrices=False)
            lengths = min(4 * point.misfit, _MOST_CHANGE) / (slopes + 1e-100)
            steps = lengths.clip(_SHORTEST, _LONGEST)[:, None] * axes * sizes
        forward = zip(self.evaluate(point.z + steps, point), steps)
        moved = (each or next(self.evaluate(point.z - step[None], point)) for each, step in forward)
        point = point._replace(jacobian=_updated(point, guess, [each._replace(runs=None) for each in moved if each]))
        return point._replace(settled=self.distance(point) < 1)


def _updated(point: Point, jacobian: Array, others: list[Point]) -> Array:
    """Change the Jacobian as little as it takes to pass through the other points (Broyden's update)."""
    steps = np.reshape([other.z - point.z for other in others], (-1, len(point.z)))
    changes = np.reshape([other.residuals - point.residuals for other in others], (-1, len(point.residuals)))
    return jacobian + (np.linalg.pinv(steps) @ (changes - steps @ jacobian.T)).T
