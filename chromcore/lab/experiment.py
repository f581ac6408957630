"""One measured run."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.arguments import Array, Value, check_type, numbers, plain
from ..model.errors import InputError
from ..model.problem import Problem


class Experiment(Value):
    """A detector's signal `y` at the times `t`, for the run that `problem` describes.

    `y` is (n, m), or (n,) for a detector that reads the sum of `response` times u. `delay` is the time
    spent outside the column. `sigma`, a number or one for each value or component, weights the residuals.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.4, plates=250)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
    >>> run = cc.Experiment(problem, t=[1, 2, 3], y=[0, 30, 0], response=200, delay=0.05)
    """

    problem: Problem
    t: Array
    y: Array
    response: Any
    delay: float
    sigma: Any

    def __init__(
        self,
        problem: Problem,
        t: ArrayLike,
        y: ArrayLike,
        response: ArrayLike = 1,
        delay: float = 0,
        sigma: ArrayLike | None = None,
    ) -> None:
        check_type("problem", problem, Problem, "Problem(column, isotherm, inlet, t_end=10)")
        t, y, m = numbers("t", t, max_ndim=1), numbers("y", y, max_ndim=2), problem.components
        if t.size < 2 or t.max() <= max(t.min(), 0) or y.shape not in (t.shape, (len(t), m)):
            raise InputError(
                f"t has the shape {t.shape} and y {y.shape}; give several times after 0, "
                f"and for each one value of y, or {m}: one for each component."
            )
        response = numbers("response", response, max_ndim=1)
        if response.shape not in ((), (m,)):
            raise InputError(f"response has {response.size} values; give one, or {m}: one for each component.")
        if sigma is not None:
            sigma = plain(numbers("sigma", sigma))
            if np.min(sigma, initial=1) <= 0 or np.shape(sigma) not in ((), y.shape, t.shape, y.shape[1:]):
                raise InputError("sigma does not fit; give a number above 0, or one for each value of y.")
        given = {"problem": problem, "t": t, "y": y, "response": plain(response)}
        given |= {"delay": float(numbers("delay", delay, max_ndim=0)), "sigma": sigma}
        self._define(given, **given)

    def in_order(self, *fitted: Array) -> list[Array]:
        """Rising times; then the signal, and any fit to it, with a column for each channel."""
        order = np.argsort(self.t, kind="stable")
        return [self.t[order], *(y[order].reshape(len(order), -1) for y in (self.y, *fitted))]

    def weights(self) -> Array:
        """1 / sigma for each value of y."""
        sigma = np.asarray(1.0 if self.sigma is None else self.sigma)
        if self.y.ndim == 2 and sigma.shape == self.t.shape:
            sigma = sigma[:, None]
        return np.broadcast_to(1 / sigma, self.y.shape)
