"""The class of the models that `isotherm` and `rate_law` make.

What else the package needs of an isotherm is in functions here: a method's name would be lost to users' parameters.

The decorators `isotherm` and `rate_law`, which turn a user's formula into a model.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, overload

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, check_choice, check_count, check_type, unwrap_scalar
from ..base.errors import InputError
from ..base.value import FromFunction, FunctionClass, make_function_class, parameter_signature
from ..binding.equilibrium import Equilibrium
from ..binding.formula import Declaration, Parameters, Scale, Starts, open_roots
from ..binding.kinetics import RateLawSteadyState
from ..binding.validity import TINY, why_not_finite
from ..compiler.graph import total
from ..compiler.tracing import is_symbolic, symbols, to_nodes
from . import column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_Model = FunctionClass  # as stored pickles name it


class Isotherm(FromFunction):
    """A formula for q(u) or a rate law, with values for its parameters. Each parameter is also an attribute."""

    _declaration: Declaration
    _formula: ClassVar[Callable[..., Any]]  # in place of the declaration, in classes from pickles of format 1

    def __init__(self, /, *args: ArrayLike, **parameters: ArrayLike) -> None:
        given = {name: _accept(name, value) for name, value in self._bind(args, parameters).items()}
        declaration = get_declaration(type(self))
        self._define(given, _declaration=declaration)
        if open_roots.get() is None or not is_symbolic(list(given.values())):
            declaration.prepared(given, None)  # first, since it can give the reason for a bound
            declaration.check_bounds(given)

    @property
    def parameters(self) -> dict[str, Any]:
        """The values, by name."""
        return dict(self._arguments)

    def __call__(self, u: ArrayLike) -> Array:
        """q at each row of u, shape (n, m). A flat u is one mixture, or many values of one component.

        A rate law gives the total q at which it comes to rest from q = 0.
        """
        if open_roots.get() is not None:
            return self._within_a_formula(u)
        u = as_finite_array("u", u, max_ndim=2)
        if u.ndim == 2:
            m = u.shape[1]
        elif u.size % (m := least_components(self)):
            raise InputError(f"u has {u.size} values, and the isotherm {m} components; give rows of {m}.")
        states = u.reshape(-1, m)
        typical = np.abs(states).max(axis=0, initial=0)
        equilibrium = compile_equilibrium(self, 0, np.where(typical > 0, typical, 1), np.zeros(m))
        q = equilibrium.q(states)
        if not np.isfinite(q).all():
            where = states[~np.isfinite(q).all(axis=1)][0]
            raise InputError(f"{type(self).__name__}: {why_not_finite(equilibrium, where)}.")
        return q.reshape(u.shape).copy()

    def _within_a_formula(self, u: Any) -> Any:
        if self._declaration.states:
            raise InputError(f"{type(self).__name__} is a rate law, with no formula for q(u); write its rates out.")
        entries = to_nodes(u)
        parameters = self._declaration.prepared(self.parameters, len(entries))
        q = to_nodes(self._declaration.formula(symbols(entries, (len(entries),)), **parameters))
        return symbols(q, (len(q),) if isinstance(u, list | tuple) else u.shape if hasattr(u, "shape") else ())

    def plot(self, u_max: ArrayLike, ax: Axes | None = None) -> Axes:
        """Draw q along the line from zero to `u_max`, a number or one per component. A modifier stays at its value."""
        from ..plots.curves import plot_isotherm

        top = np.atleast_1d(as_finite_array("u_max", u_max, least=0, max_ndim=1))
        u = np.linspace(0, top if len(top) > 1 else np.repeat(top, least_components(self)), 401)
        solutes = u.shape[1] - self._declaration.modifier
        u[:, solutes:] = u[-1, solutes:]
        return plot_isotherm(type(self).__name__, u[:, :solutes], self(u)[:, :solutes], ax)

    def __reduce__(self) -> tuple[Any, ...]:
        model = type(self)
        importable = getattr(sys.modules.get(model.__module__), model.__qualname__, None) is model
        if importable and model.__module__ != "__main__":
            return super().__reduce__()
        # The copy gets a formula of its own, with the globals as they are now.
        return _restore, (cloudpickle.dumps((model, self._declaration, self._arguments)),)


def _accept(name: str, value: Any) -> Any:
    if open_roots.get() is not None and is_symbolic(value):  # a formula hands on its own parameters
        nodes = to_nodes(value)
        return symbols(nodes, (len(nodes),) if isinstance(value, list | tuple) else value.shape)
    return unwrap_scalar(as_finite_array(name, value))


def _restore(stored: bytes) -> Isotherm:
    """Stored pickles name this function."""
    model, declaration, parameters = cloudpickle.loads(stored)
    copy = model(**parameters)
    vars(copy).update(_declaration=declaration)
    return copy


def get_declaration(model: Isotherm | type[Isotherm]) -> Declaration:
    """What an isotherm or its class declares."""
    if hasattr(model, "_declaration"):
        return model._declaration
    return Declaration(model._formula)


def changed_isotherm(original: Isotherm, changes: Parameters) -> Isotherm:
    copy = type(original)(**original.parameters | changes)
    vars(copy).update(_declaration=get_declaration(original))
    return copy


def compile_equilibrium(model: Isotherm, phase_ratio: ArrayLike, typical: Array, lowest: Array) -> Equilibrium:
    """The isotherm compiled for concentrations in this range, and extended linearly below zero."""
    declaration = get_declaration(model)
    parameters = declaration.prepared(model.parameters, len(typical))
    try:
        formula, inverse = declaration.traced(parameters, len(typical))
    except InputError as error:  # the tracer's frames would only hide the user's line
        raise error.with_traceback(None) from error.__cause__
    m, values = len(typical), np.concatenate([[], *map(np.ravel, parameters.values())])
    scales = np.full(m, phase_ratio), typical, lowest, TINY * typical
    if declaration.states:
        return RateLawSteadyState(tuple(total(formula[i::m]) for i in range(m)), None, values, *scales, rates=formula)
    return Equilibrium(formula, inverse, values, *scales)


def least_components(model: Isotherm) -> int:
    """The number of components that its parameters and its formula suggest."""
    longest = max((max(np.shape(value), default=1) for value in model.parameters.values()), default=1)
    for m in (*range(longest, longest + 4), *range(1, longest)):
        try:
            return compile_equilibrium(model, 0, np.ones(m), np.zeros(m)).components
        except InputError:
            continue
    return compile_equilibrium(model, 0, np.ones(longest), np.zeros(longest)).components  # raises


PROBLEM_ARGUMENTS = ("column", "isotherm", "inlet", "t_end", "boundary", "initial", "names")
#: `Problem.replace` could not tell a parameter from these. Its other names give way to a parameter.
_TAKEN = (*column.ARGUMENTS, *column.LAB_ARGUMENTS, *PROBLEM_ARGUMENTS)
_MOST_STATES = 16

Bounds = Mapping[str, tuple[float | None, float | None]]
Prepare = Callable[[Parameters, int | None], Parameters]


@overload
def isotherm(formula: Callable[..., Any], **declarations: Any) -> type[Isotherm]: ...
@overload
def isotherm(**declarations: Any) -> Callable[[Callable[..., Any]], type[Isotherm]]: ...
def isotherm(  # type: ignore[misc]
    formula: Callable[..., Any] | None = None,
    *,
    bounds: Bounds | None = None,
    modifier: int = False,
    inverse: Callable[..., Any] | None = None,
    prepare: Prepare | None = None,
    scales: Mapping[str, Scale] | None = None,
    starts: Starts | None = None,
) -> Any:
    """Turn `formula(u, parameter, ...)`, which gives q for the vector u at one point, into a model.

    The Jacobian and the inverse are derived and compiled from the formula. It may declare:

    bounds: `(low, high)` by the parameter's name. Values are checked against them, and fits keep to them.
    modifier: so many of the last components are a solvent, a salt or pH; True is 1. They are no product or impurity,
        and have their own axes.
    inverse: a formula `inverse(w, phase_ratio, guess, parameter, ...)` for u, if one is known. Both formulas must
        then hold below zero too.
    prepare: `prepare(parameters, solutes)` gives the dict of values that the formula receives, or raises an
        `InputError`. `solutes` is None until the feed is known.
    scales: how fits measure a parameter, by its name; by default against its starting value. A function of the
        highest concentrations gives a size for a value at or near 0. "log" is for one that spans decades, "ratio" for
        weights of which only the ratios count, and "fixed" for one that `fit_isotherm` leaves alone.
    starts: `starts(model, u, q)` yields dicts of values, so that `fit_isotherm` can be given the class alone.

    >>> @isotherm(bounds={"a": (0, None), "b": (0, None)})
    ... def jovanovic(u, a, b):
    ...     return a / b * (1 - np.exp(-b * u))
    >>> jovanovic(a=2, b=1)([0, 1]).round(3).tolist()
    [0.0, 1.264]
    """
    if formula is None:
        return partial(
            isotherm, bounds=bounds, modifier=modifier, inverse=inverse, prepare=prepare, scales=scales, starts=starts
        )
    signature = parameter_signature(formula, "isotherm", "def q(u, a, b)")
    return _model(formula, signature, bounds, modifier, inverse=inverse, prepare=prepare, scales=scales, starts=starts)


@overload
def rate_law(formula: Callable[..., Any], **declarations: Any) -> type[Isotherm]: ...
@overload
def rate_law(**declarations: Any) -> Callable[[Callable[..., Any]], type[Isotherm]]: ...
def rate_law(  # type: ignore[misc]
    formula: Callable[..., Any] | None = None,
    *,
    states: int = 1,
    bounds: Bounds | None = None,
    modifier: int = False,
    prepare: Prepare | None = None,
    scales: Mapping[str, Scale] | None = None,
) -> Any:
    """Turn `formula(u, q, parameter, ...)`, which gives dq/dt at one point, into a model that stands for an isotherm.

    states: each component binds in so many states. With several, q and the result have a row for each.

    The rest is as for `isotherm`. Called with u, the model gives the total q at which it comes to rest from q = 0.

    >>> @rate_law
    ... def thomas(u, q, ka, kd, capacity):
    ...     return ka * u * (capacity - q) - kd * q
    >>> thomas(ka=2, kd=6, capacity=40)([1, 3]).round(6).tolist()
    [10.0, 20.0]
    """
    if formula is None:
        return partial(rate_law, states=states, bounds=bounds, modifier=modifier, prepare=prepare, scales=scales)
    check_count("states", states, 1, _MOST_STATES)
    signature = parameter_signature(formula, "rate_law", "def rate(u, q, ka, kd)", leading=2)
    return _model(formula, signature, bounds, modifier, prepare=prepare, scales=scales, states=int(states))


def _model(formula: Any, signature: inspect.Signature, bounds: Any, modifier: Any, **declared: Any) -> type[Isotherm]:
    for name in signature.parameters:
        if name in _TAKEN or name in dir(Isotherm):
            raise InputError(f"The parameter name {name!r} is taken by chromcore itself; rename it.")
    if not isinstance(modifier, int | np.integer | np.bool_) or modifier < 0:
        raise InputError(f"modifier={modifier!r} is not True, False or a count. Modifiers are the last components.")
    _check_scales(declared["scales"] or {}, signature)
    declaration = Declaration(formula, _checked_bounds(bounds, signature), int(modifier), **declared)
    return make_function_class(formula, Isotherm, signature, _declaration=declaration)


def _check_scales(scales: Any, signature: inspect.Signature) -> None:
    check_type("scales", scales, dict, '{"b": lambda u: 1 / u, "k": "log"}')
    for name, scale in scales.items():
        check_choice("The name in scales", name, signature.parameters)
        if not callable(scale):
            check_choice(f"The scale of {name}, which is no function,", scale, ("log", "ratio", "fixed"))


def _checked_bounds(bounds: Any, signature: inspect.Signature) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds={bounds!r} is no dict; give one like {{'n': (0, 1)}}.")
    checked = {}
    for name, pair in (bounds or {}).items():
        if name not in signature.parameters:
            raise InputError(f"bounds names {name!r}, which is no parameter; the formula has {signature}.")
        try:
            low, high = pair
            checked[name] = float(-np.inf if low is None else low), float(np.inf if high is None else high)
        except (TypeError, ValueError):
            checked[name] = np.nan, np.nan
        if not checked[name][0] < checked[name][1]:
            raise InputError(
                f"The bounds of {name} are {pair!r}; give (low, high) with low below high, or None for one."
            )
    return checked
