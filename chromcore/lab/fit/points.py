"""Fits an isotherm to measured points of q against u."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.checks import Array, as_finite_array, check_type
from ...base.errors import AccuracyWarning, InputError, warn
from ...model.isotherm import Isotherm, changed_isotherm, get_declaration
from ..experiment import residual_weights
from .free_values import FreeValues, ParameterSpec, flattened, parameter_of
from .minimise import Minimum, minimise
from .result import Fit
from .uncertainty import ordinary_covariance, statistics, warn_of_doubts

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

    model: an isotherm whose values are the start, or a class that declares starts, as the built-in ones do.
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
    if all(get_declaration(model).scale(name) == "fixed" for name in model.__signature__.parameters):
        raise InputError("This isotherm has nothing to fit. A table, as in Tabulated(u, q), goes through the points.")
    u, q, weights = _points(u, q, sigma, get_declaration(model).modifier)
    size = float(np.linalg.norm(q * weights))

    def misfit(isotherm: Isotherm) -> Array:
        return ((isotherm(u)[:, : q.shape[1]] - q) * weights).ravel() / size

    highest = np.where(u.any(axis=0), u.max(axis=0), u.max())
    starts: list[Any] = _starts(model, u, q, misfit, bounds)[:_TRIED] if from_data else [model]
    free = free_names(starts[0]) if free is None else free

    def search(
        start: Isotherm, describe: Callable[[ParameterSpec], ParameterSpec]
    ) -> tuple[Isotherm, FreeValues, Minimum]:
        values = FreeValues(
            [start.parameters], lambda name, _: describe(parameter_of(start, name, highest)), free, bounds
        )
        values.check_enough(q.size)

        def residuals(z: Array) -> Array:
            return misfit(changed_isotherm(start, values.changes(z)))

        found = minimise(residuals, values.start, values.bounds, 1e-7, tolerance=1e-10, most=300)
        return changed_isotherm(start, values.changes(found.z)), values, found

    # Logarithms cross decades quickly. But near 0 they lose a value's slope, so the search ends without them.
    tried = [search(start, lambda known: known._replace(logarithmic=known.low == 0)) for start in starts]
    nearest = min(tried, key=lambda found: found[2].misfit)[0]
    isotherm, values, best = search(nearest, lambda known: known)
    if not best.settled:
        warn(AccuracyWarning("The fit did not settle. Start nearer, give bounds, or free fewer values."))
    rms = float(np.sqrt(np.mean((isotherm(u)[:, : q.shape[1]] - q) ** 2)))
    found = statistics(values, best, size, 0, *ordinary_covariance(best.jacobian, best.residuals), widen=False)
    result = Fit(
        rms=rms,
        isotherm=isotherm,
        problems=[],
        experiments=[],
        signals=[],
        baselines=[],
        points=point_arrays(isotherm, u, q),
        **found,
    )
    warn_of_doubts(values, best, flattened(result.stderr), 1e-7, "measure over a wider range", least_tied=0.1)
    return result


def point_arrays(isotherm: Isotherm, u: Array, q: Array) -> list[Array]:
    """Give `Fit.points`, from which a fit can be drawn even where the isotherm's formula is not at hand."""
    arrays = [u, q, isotherm(u)[:, : u.shape[1] - get_declaration(isotherm).modifier]]
    if u.shape[1] > 1:  # In a mixture, q is no curve over the component's own u.
        return arrays
    along = np.linspace(u.min() if u.min() > 0.2 * u.max() else 1e-6 * u.max(), u.max(), 300)
    return [*arrays, along, isotherm(along[:, None])[:, 0]]


def _points(u: ArrayLike, q: ArrayLike, sigma: Any, modifier: int) -> tuple[Array, Array, Array]:
    u, q = (
        np.atleast_1d(as_finite_array("u", u, least=0, max_ndim=2)),
        np.atleast_1d(as_finite_array("q", q, max_ndim=2)),
    )
    shapes = u.shape, q.shape
    u, q = (values[:, None] if values.ndim == 1 else values for values in (u, q))
    if len(u) != len(q) or not len(u) or q.shape[1] not in (u.shape[1], u.shape[1] - modifier):
        raise InputError(f"u has the shape {shapes[0]} and q {shapes[1]}; give a q for each u, as (n,) or (n, m).")
    if not (u.any() and q.any()):
        raise InputError("u or q is 0 throughout; give points at which something is bound.")
    return u, q, residual_weights(q, None if sigma is None else as_finite_array("sigma", sigma, max_ndim=2))


def free_names(start: Isotherm) -> list[str]:
    """All that can be fitted."""
    names = []
    for name, value in start.parameters.items():
        if get_declaration(start).scale(name) == "ratio":  # the first entry sets the unit of the others
            names += [f"{name}[{i}]" for i in range(1, np.size(value))]
        elif get_declaration(start).scale(name) != "fixed":
            names.append(name)
    return names


def _starts(model: Any, u: Array, q: Array, misfit: Callable[[Isotherm], Array], bounds: Any) -> list[Isotherm]:
    """Those that the model declares, the best first."""
    name, declaration = model.__name__, get_declaration(model)
    if declaration.starts is None:
        raise InputError(f"No starts are known for {name}; give it values, as in {name}(...).")
    if (solutes := u.shape[1] - declaration.modifier) < 1:
        raise InputError(f"{name} needs the modifier too; give it as the last column of u.")
    scored, refusal = [], "Check the number of components."
    for values in declaration.starts(model, u, q[:, :solutes]):
        try:
            start = model(**_within(values, bounds))
            scored.append((float(np.linalg.norm(misfit(start))), start))
        except InputError as error:
            refusal = str(error)
    if not scored:
        raise InputError(f"No start for {name} fits these points. {refusal}")
    return [start for _, start in sorted(scored, key=lambda pair: pair[0])]


def _within(values: dict[str, Any], bounds: Any) -> dict[str, Any]:
    with suppress(TypeError, ValueError):  # bounds that do not fit are left for the fit to name
        ends = {name: np.array(bounds[name], float) for name in values if name in (bounds or ())}
        return values | {name: np.fmin(np.fmax(values[name], low), high) for name, (low, high) in ends.items()}
    return values
