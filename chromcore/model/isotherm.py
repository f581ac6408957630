"""The decorators `isotherm` and `rate_law`, which turn a user's formula into a model, and the class of those models.

What else the package needs of a model is in functions here. As methods, their names could not be used for parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from inspect import Signature
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..base.checks import Array, as_finite_array, check_choice, check_count, check_type, parse_bounds, unwrap_scalar
from ..base.errors import InputError
from ..base.value import FromFunction, make_function_class, parameter_signature
from ..binding.equilibrium import Equilibrium
from ..binding.formula import Declaration, Parameters, Scale, Starts, open_roots
from ..binding.kinetics import RateLawSteadyState
from ..binding.validity import TINY, why_not_finite
from ..compiler.graph import total
from ..compiler.tracing import is_symbolic, symbols, to_nodes
from . import column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Isotherm(FromFunction):
    """An isotherm or a rate law, with values for its parameters.

    The decorators `isotherm` and `rate_law` make subclasses of it, such as `Langmuir`. Each parameter is an attribute.
    Call the model to get the loading q, or give it to `Problem`.

    Examples
    --------
    >>> import chromcore as cc
    >>> model = cc.Langmuir(a=2, b=1)
    >>> model.a, model([1, 3]).tolist()
    (2.0, [1.0, 1.5])
    """

    _declaration: ClassVar[Declaration]

    def __init__(self, /, *args: ArrayLike, **parameters: ArrayLike) -> None:
        given = {name: _checked_parameter(name, value) for name, value in self._bind(args, parameters).items()}
        self._define(given)
        if open_roots.get() is None or not is_symbolic(list(given.values())):
            self._declaration.prepared(given, None)  # first, since it can give the reason for a bound
            self._declaration.check_bounds(given)

    @property
    def parameters(self) -> dict[str, Any]:
        """A dict of the parameters' values, by name."""
        return dict(self._arguments)

    @property
    def modifier_count(self) -> int:
        """How many of the last components are modifiers, such as a solvent, a salt or pH."""
        return self._declaration.modifier

    def __call__(self, u: ArrayLike) -> Array:
        """Return the loading q that is in equilibrium with the concentrations u.

        For a rate law, this is the total q at the steady state that it reaches from q = 0.

        Parameters
        ----------
        u : array_like, shape (n, m) or (n,)
            A row of m concentrations for each point. A flat u is one mixture, or many values of one component.

        Returns
        -------
        ndarray
            q, in the shape of u.
        """
        if open_roots.get() is not None:
            return self._call_on_symbols(u)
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

    def _call_on_symbols(self, u: Any) -> Any:
        """Evaluate the formula while another formula, which calls this model, is being traced."""
        if self._declaration.states:
            raise InputError(f"{type(self).__name__} is a rate law, with no formula for q(u); write its rates out.")
        entries = to_nodes(u)
        parameters = self._declaration.prepared(self.parameters, len(entries))
        q = to_nodes(self._declaration.formula(symbols(entries, (len(entries),)), **parameters))
        return symbols(q, (len(q),) if isinstance(u, list | tuple) else u.shape if hasattr(u, "shape") else ())

    def plot(self, u_max: ArrayLike, ax: Axes | None = None) -> Axes:
        """Draw q against u, along the straight line from zero to `u_max`.

        Parameters
        ----------
        u_max : float or array_like
            The highest concentration: one number, or one for each component. A modifier stays at this value.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..plots.curves import plot_isotherm

        top = np.atleast_1d(as_finite_array("u_max", u_max, least=0, max_ndim=1))
        u = np.linspace(0, top if len(top) > 1 else np.repeat(top, least_components(self)), 401)
        solutes = u.shape[1] - self._declaration.modifier
        u[:, solutes:] = u[-1, solutes:]
        return plot_isotherm(type(self).__name__, u[:, :solutes], self(u)[:, :solutes], ax)


def _checked_parameter(name: str, value: Any) -> Any:
    """Return a parameter's value as a float or a read-only array."""
    if open_roots.get() is not None and is_symbolic(value):  # a formula hands on its own parameters
        nodes = to_nodes(value)
        return symbols(nodes, (len(nodes),) if isinstance(value, list | tuple) else value.shape)
    return unwrap_scalar(as_finite_array(name, value))


def get_declaration(model: Isotherm | type[Isotherm]) -> Declaration:
    """Return what a model or its class declared to the decorator."""
    return model._declaration  # noqa: SLF001


def changed_isotherm(original: Isotherm, changes: Parameters) -> Isotherm:
    """Return a copy with some parameters changed."""
    return type(original)(**original.parameters | changes)


def compile_equilibrium(model: Isotherm, phase_ratio: ArrayLike, typical: Array, lowest: Array) -> Equilibrium:
    """Compile the model for concentrations from `lowest` to about `typical`. Below zero, it goes on straight."""
    declaration = get_declaration(model)
    parameters = declaration.prepared(model.parameters, len(typical))
    try:
        formula, inverse = declaration.traced(parameters, len(typical))
    except InputError as error:  # the tracer's frames would only hide the user's line
        raise error.with_traceback(None) from error.__cause__
    m, values = len(typical), np.concatenate([[], *map(np.ravel, parameters.values())])
    scales = np.full(m, phase_ratio), typical, lowest, TINY * typical
    if declaration.states:
        totals = tuple(total(formula[i::m]) for i in range(m))
        return RateLawSteadyState(totals, None, values, *scales, rates=formula, floors=np.zeros(m + len(formula)))
    return Equilibrium(formula, inverse, values, *scales)


def least_components(model: Isotherm) -> int:
    """Return the number of components that the parameters' shapes suggest, and that the formula accepts."""
    longest = max((max(np.shape(value), default=1) for value in model.parameters.values()), default=1)
    for m in (*range(longest, longest + 4), *range(1, longest)):
        try:
            return compile_equilibrium(model, 0, np.ones(m), np.zeros(m)).components
        except InputError:
            continue
    return compile_equilibrium(model, 0, np.ones(longest), np.zeros(longest)).components  # raises


#: `Problem.replace` could not tell a parameter from these names. Any other name that it knows gives way to a parameter.
_RESERVED_NAMES = (*column.ARGUMENTS, *column.LAB_ARGUMENTS, *dir(Isotherm))
_RESERVED_NAMES += ("column", "isotherm", "inlet", "t_end", "boundary", "initial", "names")
#: The compiled code grows with the square of the number of states, so a mistyped count would compile for hours.
_MAX_STATES = 16


def isotherm(
    formula: Callable[..., Any] | None = None,
    *,
    bounds: dict[str, tuple] | None = None,
    modifier: int = False,
    inverse: Callable[..., Any] | None = None,
    prepare: Callable[..., Parameters] | None = None,
    scales: Mapping[str, Scale] | None = None,
    starts: Starts | None = None,
) -> Any:
    """Turn a formula for the loading q into a model that every solver and fit can use.

    Write ``@cc.isotherm`` above the function, or ``@cc.isotherm(bounds=...)`` to declare more about it. The Jacobian
    and the inverse are derived from the formula, and all three are compiled.

    Parameters
    ----------
    formula : function
        ``formula(u, parameter, ...)`` takes the m concentrations at one point, and returns the m loadings. It may use
        arithmetic, indexing, `root`, and NumPy's ``sum``, ``exp``, ``log``, ``sqrt``, ``where`` and the like.
    bounds : dict, optional
        ``(low, high)`` by the parameter's name, with None for no bound. Values are checked against the bounds, and fits
        keep to them.
    modifier : bool or int, optional
        How many of the last components are modifiers, such as a solvent, a salt or pH. True means one. A modifier
        counts as neither product nor impurity, and is drawn on an axis of its own.
    inverse : function, optional
        ``inverse(w, phase_ratio, guess, parameter, ...)`` returns the u at which u + phase_ratio q(u) = w, if a closed
        form is known. Both formulas must then hold below zero too.
    prepare : function, optional
        ``prepare(parameters, solutes)`` checks or converts the dict of values, and returns the dict that the formula
        receives. It raises `InputError` for bad values. `solutes` is their number, or None until the feed is known.
    scales : dict, optional
        How fits measure a parameter, by its name. By default, they measure it against its starting value. A function
        of the highest concentrations, such as ``lambda u: 1 / u``, gives a size for a value at or near 0. "log" suits
        a value that spans decades. "ratio" is for weights of which only the ratios count, and `fit_isotherm` then holds
        the first. "fixed" is for a value that `fit_isotherm` leaves alone.
    starts : function, optional
        ``starts(model, u, q)`` yields dicts of starting values, so that `fit_isotherm` needs only the class.

    Returns
    -------
    type
        A class with the formula's name. Call it with the parameters' values to get a model.

    Examples
    --------
    >>> import numpy as np
    >>> from chromcore import isotherm
    >>> @isotherm(bounds={"a": (0, None), "b": (0, None)})
    ... def jovanovic(u, a, b):
    ...     return a / b * (1 - np.exp(-b * u))
    >>> jovanovic(a=2, b=1)([0, 1]).round(3).tolist()
    [0.0, 1.264]
    """
    return _make_model(**locals())


def rate_law(
    formula: Callable[..., Any] | None = None,
    *,
    states: int = 1,
    bounds: dict[str, tuple] | None = None,
    modifier: int = False,
    prepare: Callable[..., Parameters] | None = None,
    scales: Mapping[str, Scale] | None = None,
) -> Any:
    """Turn a formula for the rate of binding, dq/dt, into a model that can stand wherever an isotherm can.

    Calling the model with u gives the total q at the steady state that it reaches from q = 0.

    Parameters
    ----------
    formula : function
        ``formula(u, q, parameter, ...)`` takes the concentrations and the loadings at one point, and returns dq/dt, in
        loading per time. It may contain all that the formula of an `isotherm` may.
    states : int, optional
        The number of states in which each component can be bound. With several, q and the result have a row for each.
    bounds, modifier, prepare, scales : optional
        As for `isotherm`.

    Returns
    -------
    type
        A class with the formula's name. Call it with the parameters' values to get a model.

    Examples
    --------
    >>> from chromcore import rate_law
    >>> @rate_law
    ... def thomas(u, q, ka, kd, capacity):
    ...     return ka * u * (capacity - q) - kd * q
    >>> thomas(ka=2, kd=6, capacity=40)([1, 3]).round(6).tolist()
    [10.0, 20.0]
    """
    check_count("states", states, 1, _MAX_STATES)
    states = int(states)
    return _make_model(**locals())


def _make_model(formula: Any, *, bounds: Any, modifier: Any, **declared: Any) -> Any:
    """Check a decorator's arguments, and make the model's class. Without a formula, return the decorator for one."""
    if formula is None:
        return partial(_make_model, bounds=bounds, modifier=modifier, **declared)
    if "states" in declared:
        signature = parameter_signature(formula, "rate_law", "def rate(u, q, ka, kd)", leading=2)
    else:
        signature = parameter_signature(formula, "isotherm", "def q(u, a, b)")
    for name in signature.parameters:
        if name in _RESERVED_NAMES:
            raise InputError(f"The parameter name {name!r} is taken by chromcore itself; rename it.")
    if not isinstance(modifier, int | np.integer | np.bool_) or modifier < 0:
        raise InputError(f"modifier={modifier!r} is not True, False or a count. Modifiers are the last components.")
    for name, scale in _by_parameter("scales", declared["scales"], signature, '{"b": lambda u: 1 / u, "k": "log"}'):
        if not callable(scale):
            check_choice(f"The scale of {name}, which is no function,", scale, ("log", "ratio", "fixed"))
    pairs = _by_parameter("bounds", bounds, signature, '{"n": (0, 1)}')
    limits: Any = {name: tuple(map(float, parse_bounds(name, pair))) for name, pair in pairs}
    declaration = Declaration(formula, limits, int(modifier), **declared)
    decorator = "rate_law" if "states" in declared else "isotherm"
    keywords = {"bounds": limits, "modifier": int(modifier), **declared}
    return make_function_class(formula, Isotherm, signature, decorator, keywords, _declaration=declaration)


def _by_parameter(argument: str, given: Any, signature: Signature, example: str) -> Any:
    """Return the items of a decorator's optional dict, whose keys must be names of the formula's parameters."""
    check_type(argument, given or {}, dict, example)
    for name in given or {}:
        check_choice(f"The name in {argument}", name, signature.parameters)
    return (given or {}).items()
