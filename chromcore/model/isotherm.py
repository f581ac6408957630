"""The `isotherm` decorator, and the class of the models that it makes."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from . import column, pointwise
from .arguments import Array, Value, numbers, plain
from .equilibrium import Equilibrium
from .errors import InputError
from .formula.graph import leaves
from .formula.native import Kernel
from .formula.tracing import nodes_of, symbols

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROBLEM_ARGUMENTS = ("column", "isotherm", "inlet", "t_end", "boundary", "initial", "names")
_EXPERIMENT_ARGUMENTS = ("problem", "t", "y", "response", "delay", "sigma")
_TAKEN = (*column.ARGUMENTS, *column.LAB_ARGUMENTS, *PROBLEM_ARGUMENTS, *_EXPERIMENT_ARGUMENTS)


class Isotherm(Value):
    """A formula for q(u), with values for its parameters. Each parameter is also an attribute."""

    _formula: ClassVar[Callable[..., Any]]
    __signature__: ClassVar[inspect.Signature]

    def __init__(self, *args: ArrayLike, **parameters: ArrayLike) -> None:
        signature = type(self).__signature__
        try:
            call = signature.bind(*args, **parameters)
        except TypeError as error:
            raise InputError(f"{type(self).__name__}: {error}; it takes {signature}.") from None
        call.apply_defaults()
        self._define({name: plain(numbers(name, value)) for name, value in call.arguments.items()})
        self._check()

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._arguments)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_arguments", ()):
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}")
        return self._arguments[name]

    def __call__(self, u: ArrayLike) -> Array:
        """q at each row of u, shape (n, m). A flat u is one mixture, or many values of one component."""
        u = numbers("u", u, max_ndim=2)
        states = u if u.ndim == 2 else u.reshape(-1, self._least_components())
        typical = np.abs(states).max(axis=0, initial=0)
        q = self._equilibrium(0, np.where(typical > 0, typical, 1)).q_and_slopes(states)[0]
        q[~states.any(axis=1)] = np.nan_to_num(self._at_zero(states.shape[1]))
        return q.reshape(u.shape)

    def plot(self, u_max: ArrayLike, ax: "Axes | None" = None) -> "Axes":
        """Draw q along the line from zero to `u_max`, a number or one per component."""
        from .plots import plot_isotherm

        top = np.atleast_1d(numbers("u_max", u_max, least=0, max_ndim=1))
        u = np.linspace(0, top if len(top) > 1 else np.repeat(top, self._least_components()), 401)
        return plot_isotherm(type(self).__name__, u, self(u), ax)

    def _check(self, components: int | None = None) -> None:
        """Refuse parameters that the model cannot take. A user's formula takes any."""

    def _least(self, name: str) -> float:
        """The lowest value of a parameter that makes sense."""
        return -np.inf

    def _inverse(self, formula: pointwise.Formula, parameters: dict[str, Any]) -> Kernel:
        """A model may put a fast path here."""
        return pointwise.newton_inverse(formula)

    def _speed(self, formula: pointwise.Formula, parameters: dict[str, Any]) -> Kernel:
        """And one here."""
        return pointwise.speed(formula)

    def _trace(self, m: int) -> tuple[pointwise.Formula, dict[str, Any]]:
        name, first, parameters = type(self).__name__, 1 + m, {}
        for key, value in self._arguments.items():
            parameters[key] = symbols(leaves("parameter", np.size(value), first), np.shape(value))
            first += np.size(value)
        shapes = ", ".join(f"{key} has the shape {np.shape(value)}" for key, value in self._arguments.items())
        sizes = f"The feed has {m} component{'s' * (m > 1)}{', and ' * bool(shapes)}{shapes}; make them agree."
        try:
            formula = tuple(nodes_of(type(self)._formula(symbols(leaves("source", m), (m,)), **parameters)))
        except Exception as error:
            # NumPy wraps what a symbol raises while it is being stored.
            if isinstance(cause := error.__cause__ or error, InputError):
                raise InputError(f"The formula of {name} cannot be compiled: {cause}") from error
            hint = sizes if isinstance(error, ValueError | IndexError) else "Mend it; it must return q."
            raise InputError(f"The formula of {name} failed: {type(error).__name__}: {error}. {hint}") from error
        if len(formula) != m:
            raise InputError(f"The isotherm {name} gives q for {len(formula)} components. {sizes}")
        return formula, parameters

    def _equilibrium(self, phase_ratio: float, typical: Array) -> Equilibrium:
        self._check(len(typical))
        formula, parameters = self._trace(len(typical))
        values = np.concatenate([[phase_ratio], typical, *map(np.ravel, self._arguments.values())])
        return Equilibrium(formula, values, *(partial(f, formula, parameters) for f in (self._inverse, self._speed)))

    def _at_zero(self, m: int) -> Array:
        """q(0) by the formula itself: NaN where that is only a limit, such as 0 times infinity."""
        parameters = {key: np.array(value)[()] for key, value in self._arguments.items()}
        with np.errstate(all="ignore"):
            q = type(self)._formula(np.zeros(m), **parameters)
        return np.hstack(q if isinstance(q, list | tuple) else [np.ravel(q)]).astype(float)

    def _least_components(self) -> int:
        longest = max((max(np.shape(value), default=1) for value in self._arguments.values()), default=1)
        for m in (*range(longest, longest + 4), *range(1, longest)):
            try:
                self._check(m)
                return len(self._trace(m)[0])
            except InputError:
                continue
        return len(self._trace(longest)[0])


def _parameters_of(formula: Callable[..., Any]) -> inspect.Signature:
    return inspect.Signature(list(inspect.signature(formula).parameters.values())[1:])


def isotherm(formula: Callable[..., Any], *, _base: type[Isotherm] = Isotherm) -> type[Isotherm]:
    """Turn `formula(u, parameter, ...)`, which gives q for the vector u at one point, into a model.

    The Jacobian and the inverse are derived and compiled from the formula.
    """
    if not inspect.isfunction(formula) or not inspect.signature(formula).parameters:
        raise InputError(f"@isotherm got {formula!r}; put it above a function such as `def q(u, a, b)`.")
    for name, parameter in _parameters_of(formula).parameters.items():
        if name in _TAKEN or name in dir(Isotherm):
            raise InputError(f"The parameter name {name!r} is taken by chromcore itself; rename it.")
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(f"The parameter {parameter} cannot be given by its name; list each one plainly.")
    copied = {key: getattr(formula, key) for key in ("__module__", "__qualname__", "__doc__")}
    members = {**copied, "_formula": staticmethod(formula), "__signature__": _parameters_of(formula)}
    return type(formula.__name__, (_base,), members)
