"""Fits an isotherm to measured points of q against u."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.checks import Array, as_finite_array, check_type
from ...base.errors import InputError
from ...model.isotherm import Isotherm, changed_isotherm, get_declaration
from ..experiment import residual_weights
from .diagnostics import warn_of_doubts
from .free_values import FreeValues, isotherm_spec
from .minimise import LeastSquares, Point
from .result import Fit, statistics

#: So many of the starts that the points suggest are followed to their minimum. One alone may lead to a local minimum.
_TRIED = 6


def fit_isotherm(
    model: Isotherm | type[Isotherm],
    u: ArrayLike,
    q: ArrayLike,
    free: str | Sequence[str] | None = None,
    sigma: ArrayLike | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
) -> Fit:
    """Fit an isotherm to measured points of the loading q against the concentration u.

    Use this for batch experiments, or for the points that `frontal_analysis` gives. To fit chromatograms, use `fit`.

    Parameters
    ----------
    model : Isotherm or class
        An isotherm whose values are the start, such as ``Langmuir(a=2, b=1)``. A built-in model may also be given as
        its class, such as ``Langmuir``. The start is then found from the points.
    u : array_like, shape (n,) or (n, m)
        The concentrations in the liquid, with a column for each component. Any order and any units serve.
    q : array_like, shape (n,) or (n, m)
        The loading in equilibrium with each row of `u`. A modifier's column may be left out.
    free : str or list of str, optional
        The parameters to fit, or entries of them such as ``"a[1]"``. The default is all.
    sigma : float or array_like, optional
        The standard deviation of q's error, in the unit of q: one number, or one for each point, component or value.
        Give it if the errors differ in size. Only its ratios matter.
    bounds : dict, optional
        ``{name: (low, high)}``. None stands for no bound.

    Returns
    -------
    Fit
        The values with their errors, and the fitted `isotherm`.

    Warns
    -----
    AccuracyWarning
        If the points do not determine a value, if a bound holds one back, or if the search does not settle.

    Examples
    --------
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

    def search(start: Isotherm, by_logarithms: bool) -> tuple[Isotherm, FreeValues, Point]:
        specs = {name: isotherm_spec(start, name, highest) for name in start.parameters}
        if by_logarithms:
            specs = {name: spec._replace(logarithmic=spec.low == 0) for name, spec in specs.items()}
        values = FreeValues([start.parameters], lambda name, _: specs[name], free, bounds)
        values.check_enough(q.size)

        def evaluate(rows: Array, base: Point) -> Iterator[Point | None]:
            for z in rows:
                try:
                    yield Point(z, misfit(changed_isotherm(start, values.changes(z))))
                except InputError:  # such as a pole among the points
                    yield None

        # An isotherm is cheap to evaluate, so the search goes on to a thousandth of the misfit.
        squares = LeastSquares(evaluate, lambda r: 1e-3 * np.linalg.norm(r) + 1e-10, *values.bounds, is_rough=False)
        first = Point(values.start, misfit(changed_isotherm(start, values.changes(values.start))))
        found = squares.minimise(first, most_rounds=100)
        return changed_isotherm(start, values.changes(found.z)), values, found

    # Logarithms cross decades quickly. But near 0 they lose a value's slope, so the search ends without them.
    nearest = min((search(start, by_logarithms=True) for start in starts), key=lambda found: found[2].misfit)[0]
    isotherm, values, best = search(nearest, by_logarithms=False)
    rms = float(np.sqrt(np.mean((isotherm(u)[:, : q.shape[1]] - q) ** 2)))
    result = Fit(
        rms=rms,
        isotherm=isotherm,
        problems=[],
        experiments=[],
        signals=[],
        baselines=[],
        points=point_arrays(isotherm, u, q),
        **statistics(values, best, size),
    )
    warn_of_doubts(values, best, result, 1e-7, "measure over a wider range", least_tied=0.1)
    return result


def point_arrays(isotherm: Isotherm, u: Array, q: Array) -> list[Array]:
    """Give `Fit.points`, from which a fit can be drawn even where the isotherm's formula is not at hand."""
    arrays = [u, q, isotherm(u)[:, : u.shape[1] - get_declaration(isotherm).modifier]]
    if u.shape[1] > 1:  # In a mixture, q is no curve over the component's own u.
        return arrays
    along = np.linspace(u.min() if u.min() > 0.2 * u.max() else 1e-6 * u.max(), u.max(), 300)
    return [*arrays, along, isotherm(along[:, None])[:, 0]]


def _points(u: ArrayLike, q: ArrayLike, sigma: Any, modifier: int) -> tuple[Array, Array, Array]:
    """Check the points, and return u, q and the weights of q, each with a row for a point."""
    u = np.atleast_1d(as_finite_array("u", u, least=0, max_ndim=2))
    q = np.atleast_1d(as_finite_array("q", q, max_ndim=2))
    shapes = u.shape, q.shape
    u, q = (values[:, None] if values.ndim == 1 else values for values in (u, q))
    if len(u) != len(q) or not len(u) or q.shape[1] not in (u.shape[1], u.shape[1] - modifier):
        raise InputError(f"u has the shape {shapes[0]} and q {shapes[1]}; give a q for each u, as (n,) or (n, m).")
    if not (u.any() and q.any()):
        raise InputError("u or q is 0 throughout; give points at which something is bound.")
    return u, q, residual_weights(q, None if sigma is None else as_finite_array("sigma", sigma, max_ndim=2))


def free_names(start: Isotherm) -> list[str]:
    """List all names and entries of an isotherm that can be fitted."""
    names = []
    for name, value in start.parameters.items():
        if get_declaration(start).scale(name) == "ratio":  # the first entry sets the unit of the others
            names += [f"{name}[{i}]" for i in range(1, np.size(value))]
        elif get_declaration(start).scale(name) != "fixed":
            names.append(name)
    return names


def _starts(model: Any, u: Array, q: Array, misfit: Callable[[Isotherm], Array], bounds: Any) -> list[Isotherm]:
    """List the starts that the model declares for these points, the best first."""
    name, declaration = model.__name__, get_declaration(model)
    if declaration.starts is None:
        raise InputError(f"No starts are known for {name}; give it values, as in {name}(...).")
    solutes = u.shape[1] - declaration.modifier
    if solutes < 1:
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
    """Move starting values into the user's bounds."""
    with suppress(TypeError, ValueError):  # bounds that do not fit are left for the fit to name
        ends = {name: np.array(bounds[name], float) for name in values if name in (bounds or ())}
        return values | {name: np.fmin(np.fmax(values[name], low), high) for name, (low, high) in ends.items()}
    return values
