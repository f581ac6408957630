"""Fits an isotherm to measured points of q against u."""

import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...model.arguments import Array, check_choice, check_type, numbers
from ...model.errors import AccuracyWarning, InputError, warn
from ...model.isotherm import Isotherm, changed_isotherm, declared
from ...model.isotherms import Freundlich, Tabulated
from .free_values import FreeValues, Quantity
from .minimise import Minimum, minimise
from .result import Fit
from .starts import starts_for
from .uncertainty import uncertainty_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRIED = 6  # of the starts that the data suggest


def fit_isotherm(
    model: Isotherm | type[Isotherm],
    u: ArrayLike,
    q: ArrayLike,
    free: str | Sequence[str] | None = None,
    sigma: ArrayLike | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
) -> Fit:
    """Fit measured points, of shape (n,) or (n, m), in any order and any units. A modifier's q may be left out.

    model: an isotherm whose values are the start, or a built-in class, whose starts come from the data.
    free: the names to fit, or entries such as "a[1]"; by default all.
    sigma: the size of the error of q: one number, or one for each point, component or value.
    bounds: {name: (low, high)}.

    The result is like `fit`'s, and has the fitted `.isotherm`.

    >>> import chromcore as cc
    >>> found = fit_isotherm(cc.Langmuir, u=[0.5, 1, 2, 4, 8], q=[0.67, 1.0, 1.33, 1.6, 1.78])
    >>> round(found.isotherm.a, 1), round(found.isotherm.b, 1)
    (2.0, 1.0)
    """
    from_data = inspect.isclass(model) and issubclass(model, Isotherm)
    if not from_data:
        check_type("model", model, Isotherm, "Langmuir, or Langmuir(a=2, b=1) to start from those values")
    if model is Tabulated or isinstance(model, Tabulated):
        raise InputError("Tabulated has nothing to fit: Tabulated(u, q) goes through the points.")
    u, q, weights = _points(u, q, sigma, declared(model).modifier)
    size = float(np.linalg.norm(q * weights))

    def misfit(isotherm: Isotherm) -> Array:
        return ((isotherm(u)[:, : q.shape[1]] - q) * weights).ravel() / size

    starts = starts_for(model, u, q, misfit, bounds)[:_TRIED] if from_data else [model]  # type: ignore[arg-type]
    tried = [_fit_from(start, misfit, free, bounds, u) for start in starts]  # type: ignore[arg-type]
    start, values, best = min(tried, key=lambda found: found[2].misfit)
    values.check_enough(q.size)
    if not best.settled:
        warn(AccuracyWarning("The fit did not settle. Start nearer, give bounds, or free fewer values."))
    isotherm = changed_isotherm(start, values.changes(best.z))
    fitted = isotherm(u)[:, : q.shape[1]]
    spread = uncertainty_of(values, best, [np.arange(q.size)], 1e-7, "measure over a wider range", ordered=False)
    rms = float(np.sqrt(np.mean((fitted - q) ** 2)))
    return Fit.at(
        best, values, spread, size, rms=rms, problems=[], isotherm=isotherm, draw=partial(_draw, isotherm, u, q)
    )


def _points(u: ArrayLike, q: ArrayLike, sigma: Any, modifier: bool) -> tuple[Array, Array, Array]:
    u, q = np.atleast_1d(numbers("u", u, least=0, max_ndim=2)), np.atleast_1d(numbers("q", q, max_ndim=2))
    shapes = u.shape, q.shape
    u, q = (values[:, None] if values.ndim == 1 else values for values in (u, q))
    if len(u) != len(q) or not len(u) or q.shape[1] not in (u.shape[1], u.shape[1] - 1 if modifier else None):
        raise InputError(f"u has the shape {shapes[0]} and q {shapes[1]}; give a q for each u, as (n,) or (n, m).")
    if not (u.any() and q.any()):
        raise InputError("u or q is 0 throughout; give points at which something is bound.")
    errors = numbers("sigma", 1 if sigma is None else sigma, max_ndim=2)
    if errors.shape not in ((), q.shape, q.shape[:1], q.shape[1:]) or errors.min(initial=1) <= 0:
        raise InputError("sigma does not fit; give a number above 0, or one for each point, component or value of q.")
    return u, q, np.broadcast_to(1 / (errors[:, None] if errors.shape == q.shape[:1] else errors), q.shape)


def _fit_from(start: Isotherm, misfit: Any, free: Any, bounds: Any, u: Array) -> tuple[Isotherm, FreeValues, Minimum]:
    def describe(name: str, run: int) -> Quantity:
        check_choice("The free name", name, start.parameters)
        low, high = declared(start).limits(name)
        scale = 1 / u.max() if name in ("b", "b2") else 1.0
        near_zero = name in ("chi", "s")  # these pass through 0
        size = 1 / u[:, -1].max() if name == "s" and u[:, -1].any() else scale
        return Quantity(np.array(start.parameters[name]), low, high, size, low == 0, size if near_zero else 0)

    values = FreeValues(describe, _all_names(start) if free is None else free, bounds)

    def residuals(z: Array) -> Array:
        return misfit(changed_isotherm(start, values.changes(z)))

    return start, values, minimise(residuals, values.start, values.bounds, 1e-7, tolerance=1e-10, most=300)


def _all_names(start: Isotherm) -> list[str]:
    if isinstance(start, Freundlich):  # only the ratios of its weights count
        return ["a", "n", *(f"b[{i}]" for i in range(1, np.size(start.b)))]
    return list(start.parameters)


def _draw(isotherm: Isotherm, u: Array, q: Array) -> "Figure":
    from ...plots.fits import Series, plot_fit

    name, fitted = type(isotherm).__name__, isotherm(u)
    if u.shape[1] == 1:
        along = np.linspace(u.min() if u.min() > 0.2 * u.max() else 1e-6 * u.max(), u.max(), 300)
        series = [Series(name, u[:, 0], q[:, 0], fitted[:, 0], (along, isotherm(along[:, None])[:, 0]))]
    else:  # a mixture's q is no curve over its own u
        solutes = u.shape[1] - 1 if declared(isotherm).modifier else u.shape[1]
        series = [Series(f"component {i + 1}", u[:, i], q[:, i], fitted[:, i], None) for i in range(solutes)]
    return plot_fit(series, "concentration in the liquid, $u$", "on the solid, $q$")
