"""The decorator `scheme`, which turns a user's generator of (t, x, u) into a method."""

from __future__ import annotations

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

#: A sum of many steps may miss t_end, or the column's length, by this fraction of it through rounding.
_ROUNDING = 1e-9


class GeneratorSteps(Stepper):
    """A stepper that takes its states from a user's generator, and checks each of them.

    The generator's points x may move from step to step. Profiles are then interpolated to its first points.
    """

    def __init__(self, method: Method, setup: Setup, states: Iterator[Any]) -> None:
        self.method, self.setup, self.states = method, setup, states
        self.t = 0.0
        t, self.places, self.u = self._next_state()
        if t != 0:
            raise InputError(f"{method!r} first yields t = {t:g}; yield the initial state first, at t = 0.")
        self.x = self.places
        self.integral = np.zeros_like(self.u)  # the time integral of u at x
        self.eluted = np.zeros(setup.components)

    def advance(self, until: float) -> Array:
        """Take one state from the generator, and add its step to the time integrals by the trapezoidal rule."""
        t_end, rows = self.setup.t_end, [] if self.t else [[0, *self.u[-1]]]
        t, places, u = self._next_state()
        if not t > self.t:
            raise SolverError(
                f"{self.method!r} yields t = {t:g} after t = {self.t:g}; each step must advance the time."
            )
        if t > t_end * (1 + _ROUNDING):  # The last step passed t_end, so interpolate back to it.
            u = u + (t - t_end) / (t - self.t) * (interpolate_polyline(self.places, self.u, places) - u)
        if t > t_end * (1 - _ROUNDING):
            t = t_end
        before, outlet_before, dt = self.profile(), self.u[-1], t - self.t
        self.t, self.places, self.u = t, places, u
        self.integral += dt * (before + self.profile()) / 2
        self.eluted += dt * (outlet_before + u[-1]) / 2
        return np.array([*rows, [t, *u[-1]]])

    def _next_state(self) -> tuple[float, Array, Array]:
        """Return the generator's next (t, x, u), or raise a `SolverError` if it has ended or blown up."""
        stopped = f"{self.method!r} stopped after t = {self.t:.6g}"
        try:
            with np.errstate(over="ignore", invalid="ignore"):  # NaN and overflow get a clearer error below.
                state = next(self.states)
        except StopIteration:
            raise SolverError(f"{stopped}, short of t_end={self.setup.t_end:g}; yield up to that time.") from None
        except (NotFiniteError, SolverError) as error:
            raise SolverError(f"{stopped}, and may be unstable; try shorter steps. {error}") from error
        t, x, u = self._check_state(state)
        # An unstable scheme grows without bound, but t_end may come before it overflows.
        huge = ~(np.abs(u) < 1e12 * self.setup.typical.max()).all(axis=1)
        if huge.any():
            raise SolverError(
                f"{self.method!r} blew up or gave NaN at t = {t:.6g}, x = {x[huge.argmax()]:.4g}: the scheme may be "
                "unstable; try shorter steps."
            )
        return t, x, u

    def _check_state(self, state: Any) -> tuple[float, Array, Array]:
        """Return (t, x, u) as numbers, or raise an `InputError` that says what the generator must yield."""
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
        """Return the present u at the generator's first points."""
        return self.u if np.array_equal(self.places, self.x) else interpolate_polyline(self.places, self.u, self.x)

    def holdup(self) -> Array:
        """Integrate w over the column."""
        # Each point stands for the stretch nearest to it: the midpoint rule on cells, the trapezoidal one on nodes.
        edges = np.concatenate([[0], (self.places[1:] + self.places[:-1]) / 2, [self.setup.length]])
        return np.diff(edges) @ self.setup.equilibrium.w(self.u)

    def outflow(self) -> Array:
        """Return v times the time integral of the outlet."""
        return self.setup.velocity * self.eluted

    def inflow(self) -> Array:
        """Return the fed mass, plus what dispersion carried in according to the gradient at the inlet."""
        setup, inside = self.setup, int(np.argmax(self.x > 0))
        if self.x[inside] <= 0:
            return setup.fed
        gradient = (self.integral[inside] - setup.fed / setup.velocity) / self.x[inside]
        return setup.fed - setup.dispersion * gradient

    def time_integral(self) -> Callable[[], Array]:
        """Return a function that gives a copy of the time integral of u."""
        return self.integral.copy


#: Arguments with these names are widths, which shrink as the grid gets finer.
_WIDTHS = ("dx", "dt", "h")


class Scheme(FromFunction, Method):
    """A user's generator together with values for its arguments. Each argument is also an attribute."""

    _generator: ClassVar[Callable[..., Iterator[Any]]]

    def __init__(self, /, *args: Any, **arguments: Any) -> None:
        given = self._bind(args, arguments)
        self._define({name: read_only(v.copy()) if isinstance(v, np.ndarray) else v for name, v in given.items()})

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments with which the method was made, by name."""
        return dict(self._arguments)

    @property
    def sizes(self) -> dict[str, Any]:
        """The numbers that grow as the grid gets finer, by name.

        A whole number counts cells or steps, unless it is an option with a default. A width counts by its
        reciprocal.
        """
        options = self._defaults().keys() - {"nx", "nt", "n"}
        sizes = {}
        for name, value in self._arguments.items():
            if name in _WIDTHS and isinstance(value, int | float | np.number) and value > 0:
                sizes[name] = 1 / value
            elif isinstance(value, int | np.integer) and not isinstance(value, bool) and name not in options:
                sizes[name] = value
        return sizes

    def _defaults(self) -> dict[str, Any]:
        """Return the default of each of the generator's arguments that has one."""
        parameters = type(self).__signature__.parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    def unknowns(self, solution: Solution) -> int:
        """Count the degrees of freedom as the paper does, which leaves out a node at the inlet."""
        return int(np.count_nonzero(solution.x > 0)) * solution.setup.components

    def finer(self, ratio: float) -> Method:
        """Return a copy with `ratio` times as many cells and steps."""
        given = self._arguments
        finer = {
            name: given[name] / ratio if name in _WIDTHS else math.ceil(given[name] * ratio) for name in self.sizes
        }
        return type(self)(**given | finer)

    def run(self, problem: Problem, request: Request) -> Solution:
        """Start the generator, and drive it to the end time."""
        states = type(self)._generator(problem.with_mixing_in_inlet(), **self._arguments)  # noqa: SLF001
        return drive(self, GeneratorSteps(self, problem.setup, states), request)


def scheme(generator: Callable[..., Iterator[tuple[float, Array, Array]]]) -> type[Scheme]:
    """Turn a generator function into a numerical method of your own.

    The method works wherever a built-in one does, under the function's name. It gets profiles, a mass balance and
    a progress bar, and Ctrl-C stops it. If it gives NaN or stops before the end time, `solve` raises a
    `SolverError`.

    Parameters
    ----------
    generator : function
        A generator function. Its first argument is the `Problem`, and the others are yours, such as the numbers
        of cells and steps. It yields ``(t, x, u)`` at t = 0 and after each step, up to ``problem.t_end``. ``x``
        holds n places from the inlet to the outlet. ``u`` holds the concentrations there, with shape (n, m) for m
        components, and its last row is the outlet.

    Returns
    -------
    type
        A class of methods. Call it with your arguments, and pass the result to `solve`.

    Examples
    --------
    This is the first-order upwind scheme for a column without dispersion.

    >>> import numpy as np
    >>> import chromcore as cc
    >>> @cc.scheme
    ... def upwind(problem, nx, nt):
    ...     dx = problem.column.length / nx
    ...     dt = problem.t_end / nt
    ...     x = (np.arange(nx) + 0.5) * dx
    ...     u = problem.initial_at(x)
    ...     w = problem.w(u)
    ...     yield 0, x, u
    ...     for n in range(nt):
    ...         feed = np.diff(problem.inlet.integral([n * dt, (n + 1) * dt]), axis=0) / dt
    ...         w = w - problem.column.velocity * dt / dx * np.diff(np.vstack([feed, u]), axis=0)
    ...         u = problem.u(w)
    ...         yield (n + 1) * dt, x, u
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.5), t_end=3)
    >>> cc.solve(problem, upwind(nx=20, nt=80)).method
    upwind(nx=20, nt=80)
    """
    signature = parameter_signature(generator, "scheme", "def steps(problem, nx, nt)")
    if not inspect.isgeneratorfunction(generator):
        raise InputError(f"@scheme got {generator!r}; put it above a function that yields (t, x, u).")
    return make_function_class(generator, Scheme, signature, "scheme", {}, _generator=staticmethod(generator))
