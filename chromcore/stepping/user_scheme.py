"""Takes a user's generator through the driver, and checks all that it yields.

A user's own scheme: a generator of (t, x, u) becomes a method.
"""

import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from ..base.checks import Array, read_only
from ..base.errors import InputError, SolverError
from ..base.polyline import interpolate_polyline
from ..base.value import FromFunction, make_function_class, parameter_signature
from ..model.problem import NotFiniteError, Problem
from ..model.setup import Setup
from ..model.solution import Solution
from .driver import Stepper, drive
from .method import Method, Request

_ROUNDING = 1e-9  # of t_end or the length: what a sum of many steps may miss them by


class GeneratorSteps(Stepper):
    """If x moves, profiles are interpolated to the first x."""

    def __init__(self, method: Method, setup: Setup, states: Iterator[Any]) -> None:
        self.method, self.setup, self.states = method, setup, states
        self.t = 0.0
        t, self.places, self.u = self._next()
        if t != 0:
            raise InputError(f"{method!r} first yields t = {t:g}; yield the initial state first, at t = 0.")
        self.x = self.places
        self.integral = np.zeros_like(self.u)  # the time integral of u at x
        self.eluted = np.zeros(setup.components)

    def advance(self, until: float) -> Array:
        t_end, rows = self.setup.t_end, [] if self.t else [[0, *self.u[-1]]]
        t, places, u = self._next()
        if not t > self.t:
            raise SolverError(
                f"{self.method!r} yields t = {t:g} after t = {self.t:g}; each step must advance the time."
            )
        if t > t_end * (1 + _ROUNDING):  # cut the last step short
            u = u + (t - t_end) / (t - self.t) * (interpolate_polyline(self.places, self.u, places) - u)
        if t > t_end * (1 - _ROUNDING):
            t = t_end
        before, outlet_before, dt = self.profile(), self.u[-1], t - self.t
        self.t, self.places, self.u = t, places, u
        self.integral += dt * (before + self.profile()) / 2
        self.eluted += dt * (outlet_before + u[-1]) / 2
        return np.array([*rows, [t, *u[-1]]])

    def _next(self) -> tuple[float, Array, Array]:
        stopped = f"{self.method!r} stopped after t = {self.t:.6g}"
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # what matters of these shows below
                state = next(self.states)
        except StopIteration:
            raise SolverError(f"{stopped}, short of t_end={self.setup.t_end:g}; yield up to that time.") from None
        except (NotFiniteError, SolverError) as error:
            raise SolverError(f"{stopped}, and may be unstable; try shorter steps. {error}") from error
        t, x, u = self._checked(state)
        # Growth like this ends in NaN, unless t_end comes first.
        huge = ~(np.abs(u) < 1e12 * self.setup.typical.max()).all(axis=1)
        if huge.any():
            raise SolverError(
                f"{self.method!r} blew up or gave NaN at t = {t:.6g}, x = {x[huge.argmax()]:.4g}: the scheme may be "
                "unstable; try shorter steps."
            )
        return t, x, u

    def _checked(self, state: Any) -> tuple[float, Array, Array]:
        try:
            t, x, u = state
            t, x, u = float(t), np.array(x, float), np.array(u, float)
        except (TypeError, ValueError):
            raise InputError(f"{self.method!r} must yield (t, x, u): a time, and two arrays of numbers.") from None
        m, length = self.setup.components, self.setup.length
        if x.ndim != 1 or not len(x) or u.shape != (len(x), m):
            raise InputError(f"{self.method!r} yields x of shape {x.shape} and u of {u.shape}; give (n,) and (n, {m}).")
        if not (x[0] >= -_ROUNDING * length and x[-1] <= length * (1 + _ROUNDING) and (x[1:] >= x[:-1]).all()):
            raise InputError(f"{self.method!r} yields an x that does not rise within 0 to {length:g}, inlet to outlet.")
        return t, x, u

    def profile(self) -> Array:
        return self.u if np.array_equal(self.places, self.x) else interpolate_polyline(self.places, self.u, self.x)

    def holdup(self) -> Array:
        # Each point stands for the stretch nearest to it: the midpoint rule on cells, the trapezoidal one on nodes.
        edges = np.concatenate([[0], (self.places[1:] + self.places[:-1]) / 2, [self.setup.length]])
        return np.diff(edges) @ self.setup.equilibrium.w(self.u)

    def outflow(self) -> Array:
        return self.setup.velocity * self.eluted

    def inflow(self) -> Array:
        setup, inside = self.setup, int(np.argmax(self.x > 0))
        if self.x[inside] <= 0:
            return setup.fed
        gradient = (self.integral[inside] - setup.fed / setup.velocity) / self.x[inside]
        return setup.fed - setup.dispersion * gradient

    def time_integral(self) -> Callable[[], Array]:
        return self.integral.copy


_WIDTHS = ("dx", "dt", "h")  # arguments that shrink as the grid gets finer


class Scheme(FromFunction, Method):
    """A generator, with values for its arguments. Each argument is also an attribute."""

    _generator: ClassVar[Callable[..., Iterator[Any]]]

    def __init__(self, /, *args: Any, **arguments: Any) -> None:
        given = self._bind(args, arguments)
        self._define({name: read_only(v.copy()) if isinstance(v, np.ndarray) else v for name, v in given.items()})

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self._arguments)

    @property
    def sizes(self) -> dict[str, Any]:
        """Whole numbers count cells or steps, unless they are options with a default; `dx`, `dt` and `h` are widths."""
        options = self._defaults().keys() - {"nx", "nt", "n"}
        sizes = {}
        for name, value in self._arguments.items():
            if name in _WIDTHS and isinstance(value, int | float | np.number) and value > 0:
                sizes[name] = 1 / value
            elif isinstance(value, int | np.integer) and not isinstance(value, bool) and name not in options:
                sizes[name] = value
        return sizes

    def _defaults(self) -> dict[str, Any]:
        parameters = type(self).__signature__.parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    def unknowns(self, solution: Solution) -> int:
        """As the paper counts them: a node at the inlet is left out."""
        return int(np.count_nonzero(solution.x > 0)) * solution.setup.components

    def finer(self, ratio: float) -> Method:
        given = self._arguments
        finer = {
            name: given[name] / ratio if name in _WIDTHS else math.ceil(given[name] * ratio) for name in self.sizes
        }
        return type(self)(**given | finer)

    def run(self, problem: Problem, request: Request) -> Solution:
        states = type(self)._generator(problem.with_mixing_in_inlet(), **self._arguments)
        return drive(self, GeneratorSteps(self, problem.setup, states), request)


def scheme(generator: Callable[..., Iterator[tuple[float, Array, Array]]]) -> type[Scheme]:
    """Turn `generator(problem, argument, ...)`, which yields `(t, x, u)` from t = 0 to `t_end`, into a method.

    u has the shape (len(x), m), and its last point is the outlet. The method is labelled by the function's name,
    and gets profiles, the mass balance, a progress bar, Ctrl-C, and a `SolverError` for NaN or a run that stops short.

    >>> @scheme
    ... def upwind(problem, nx, nt):
    ...     dx, dt = setup.length / nx, setup.t_end / nt
    ...     x = (np.arange(nx) + 0.5) * dx
    ...     u = setup.initial_at(x)
    ...     w = problem.w(u)
    ...     yield 0, x, u
    ...     for n in range(nt):
    ...         feed = np.diff(setup.inlet.integral([n * dt, (n + 1) * dt]), axis=0) / dt
    ...         w = w - setup.velocity * dt / dx * np.diff(np.vstack([feed, u]), axis=0)
    ...         u = problem.u(w)
    ...         yield (n + 1) * dt, x, u
    >>> upwind(100, nt=800)
    upwind(nx=100, nt=800)
    """
    signature = parameter_signature(generator, "scheme", "def steps(problem, nx, nt)")
    if not inspect.isgeneratorfunction(generator):
        raise InputError(f"@scheme got {generator!r}; put it above a function that yields (t, x, u).")
    return make_function_class(generator, Scheme, signature, _generator=staticmethod(generator))
