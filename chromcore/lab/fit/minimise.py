"""Least squares on a model that is dear, and that may refuse some values."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...base.checks import Array
from ...base.errors import InputError, SolverError

_MOST_STRETCH = 30  # keeps a step to about a tenth of a value, over which the model is still nearly straight


class Minimum(NamedTuple):
    z: Array
    residuals: Array
    jacobian: Array
    settled: bool

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residuals))

    @property
    def correlated_power(self) -> float:
        """The residuals' autocovariance at lag 1: their power, without that of white noise."""
        return float(self.residuals[1:] @ self.residuals[:-1])


def minimise(
    misfit: Callable[[Array], Array],
    start: Array,
    bounds: tuple[Array, Array],
    difference: float,
    tolerance: float,
    most: int,
    report: Callable[[Array], None] = lambda residuals: None,
    rough: bool = False,
) -> Minimum:
    """`difference` is the Jacobian's relative step, and `most` the limit on trial points.

    A `rough` model, as adaptive steps make one, gets central differences.
    """
    # least_squares takes its first step no longer than its start is from 0, so it works on z + shift, which is 1.
    # From the very edge its steps would be tiny too.
    room = np.minimum(1e-4, (bounds[1] - bounds[0]) / 4)
    start = np.clip(start, bounds[0] + room, bounds[1] - room)
    shift = 1 - start
    known_at, known = start + shift, misfit(start)  # at the start, errors are the user's to see
    last: Minimum | None = None
    near = min(100 * difference, 0.01)

    def residuals(shifted: Array) -> Array:
        nonlocal known_at, known
        if not np.array_equal(shifted, known_at):
            try:
                known_at, known = shifted.copy(), misfit(shifted - shift)
            except (InputError, SolverError):  # such as a pole: least_squares then takes a shorter step
                return np.full(len(known), np.inf)
        return known

    def differences(shifted: Array, here: Array, steps: Array, sides: int, guess: Array) -> Array:
        """The Jacobian from a difference along each row of `steps`. `guess` stands where both sides are refused."""
        changes = steps @ guess.T
        for k, step in enumerate(steps):
            tried = (sign * (residuals(shifted + sign * step) - here) for sign in (1, -1))
            if taken := list(islice((change for change in tried if np.isfinite(change).all()), sides)):
                changes[k] = np.mean(taken, axis=0)
        return np.linalg.solve(steps, changes).T

    def jacobian(shifted: Array) -> Array:
        nonlocal last
        here, steps = residuals(shifted), np.diag(difference * np.maximum(np.abs(shifted - shift), 0.1))
        # The chord method: so near the last Jacobian, a new one would differ by about a hundredth.
        if last and max(np.abs(shifted - last.z).max() / 5, np.linalg.norm(here - last.residuals)) < near:
            return last.jacobian
        if rough and last:
            slopes = last.jacobian
        else:
            slopes = differences(shifted, here, steps, 1, np.zeros((len(here), len(steps))))
        if rough:  # along the principal axes, and further along the weak ones, where roughness would pass for a slope
            _, singular, axes = np.linalg.svd(slopes @ steps, full_matrices=False)
            stretch = np.minimum((singular[0] + 1e-100) / (singular + 1e-100), _MOST_STRETCH)
            slopes = differences(shifted, here, stretch[:, None] * axes @ steps, 2, slopes)
        report(here)
        last = Minimum(shifted.copy(), here, slopes, False)
        return slopes

    limits = {"ftol": tolerance, "xtol": tolerance / 10, "gtol": 1e-14, "max_nfev": most}
    found = least_squares(residuals, start + shift, jacobian, (bounds[0] + shift, bounds[1] + shift), **limits)
    return Minimum(np.clip(found.x - shift, *bounds), found.fun, found.jac, found.success)
