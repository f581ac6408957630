"""What cuts, pools and breakthrough all ask of a solution's outlet.

One collected fraction.

Where to cut a chromatogram into fractions.

The dynamic binding capacity: how much a column holds when it starts to leak.
"""

import itertools
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from ..base.checks import Array, as_finite_array, as_positive_number, check_type, component_indices
from ..base.errors import AccuracyWarning, InputError, warn
from ..base.polyline import running_integral
from ..model.solution import Solution


def solutes_of(solution: Solution, ignore: Iterable[str | int] = ()) -> tuple[list[int], pd.Index]:
    """The components that count as product or impurity, and their names as a table's index."""
    check_type("solution", solution, Solution, "solve(problem)")
    names = solution.problem.names
    ignored = component_indices("ignore", ignore, names)
    solutes = [i for i in range(solution.problem.setup.solutes) if i not in ignored]
    return solutes, pd.Index([names[i] for i in solutes], name="component")


def eluted(solution: Solution, times: Array) -> Array:
    """Each component's area from the first of the times to each."""
    return running_integral(lambda t: np.maximum(solution.outlet_within(t), 0), times)


def crossing(signal: Callable[[Array], Array], level: float, times: Array, k: int) -> float:
    """When the signal passes the level between times[k - 1] and times[k]; beyond them, their first or last."""
    if not 0 < k < len(times):
        return times[min(k, len(times) - 1)]
    return brentq(lambda t: signal(np.array([t]))[0] - level, times[k - 1], times[k], xtol=1e-13 * times[k])


def recoveries(solution: Solution, areas: Array, components: list[int]) -> Array:
    """Areas as fractions of all that was loaded and fed. One is above 1 only with a warning."""
    loaded = solution.problem.setup.areas[components]
    recovered = areas / np.where(loaded > 0, loaded, np.inf)
    if recovered.max(initial=0) <= 1 + max(1e-6, solution.error_estimate or 0):
        return np.minimum(recovered, 1)
    name = solution.problem.names[components[recovered.argmax()]]
    if solution.mass_error < 0.1 * (recovered.max() - 1) and solution.problem.setup.dirichlet:
        cause = "dispersion carried in more than the feed, through the Dirichlet inlet"
    else:
        cause = f"the method made mass (its mass_error is {solution.mass_error:.2g}). Use a finer grid, or tol="
    warn(AccuracyWarning(f"The recovery of {name!r} is {recovered.max():.6g}: {cause}."))
    return recovered


def pool(
    solution: Solution,
    start: float | None = None,
    end: float | None = None,
    above: float | None = None,
    response: ArrayLike = 1,
    ignore: Iterable[str | int] = (),
    peak: str | int | None = None,
) -> pd.DataFrame:
    """One fraction, from `start` to `end`. The signal is the sum of `response` times u.

    peak: a component, by name or index. The fraction ends at the signal's valleys between it and its neighbours.
    above: within those limits, it runs from the signal's first rise past this level to its last fall.
    ignore: components that are no part of the signal or of the table. Declared modifiers are left out anyway.

    A row for each solute has `start`, `end`, `area`, `purity` (its fraction of the solutes' area), `recovery` (of all
    that was loaded and fed) and `concentration` (its mean in the fraction).

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=500)
    >>> problem = cc.Problem(column, cc.Langmuir(a=[1, 2], b=0), cc.Inlet.pulse([1, 1], 0.2), t_end=4)
    >>> pool(cc.solve(problem), peak="u2", above=0.05)["purity"].round(3).tolist()
    [0.0, 1.0]
    """
    (solutes, index), problem = solutes_of(solution, ignore), solution.problem
    weights = as_finite_array("response", response, max_ndim=1)
    if weights.shape in ((problem.setup.solutes,), (problem.components,)):
        weights = weights[solutes]
    if weights.shape not in ((), (len(solutes),)):
        raise InputError(f"response has {weights.size} values; give one, or {len(solutes)}: one for each solute.")

    def signal(t: Array) -> Array:
        return (solution.outlet_within(t)[:, solutes] * weights).sum(axis=1)

    first, last = (0.0, problem.t_end) if peak is None else _valleys(solution, signal, solutes, peak)
    start = first if start is None else float(as_finite_array("start", start, least=0, max_ndim=0))
    end = last if end is None else float(as_finite_array("end", end, max_ndim=0))
    if not start < end <= problem.t_end * (1 + 1e-12):
        raise InputError(f"start={start:g} and end={end:g} do not fit; give start < end <= t_end={problem.t_end:g}.")
    end = min(end, problem.t_end)
    if above is not None:
        start, end = _above(signal, _times_between(solution, start, end), as_positive_number("above", above))
    areas = eluted(solution, _times_between(solution, start, end))[-1, solutes]
    columns = {
        "start": start,
        "end": end,
        "area": areas,
        "purity": areas / (areas.sum() or np.inf),
        "recovery": recoveries(solution, areas, solutes),
        "concentration": areas / (end - start),
    }
    return pd.DataFrame(columns, index)


def _times_between(solution: Solution, start: float, end: float) -> Array:
    times = solution.dense_times()
    return np.concatenate([[start], times[(times > start) & (times < end)], [end]])


def _valleys(solution: Solution, signal: Callable[[Array], Array], solutes: list[int], peak: str | int) -> Array:
    """The times of the lowest signal between the peak's apex and the next solute's on each side; or 0 and t_end."""
    chosen, times = component_indices("peak", peak, solution.problem.names), solution.dense_times()
    if len(chosen) != 1 or chosen[0] not in solutes:
        raise InputError(f"peak={peak!r} does not fit; name one solute that is not ignored.")
    apexes, y = solution.outlet_within(times).argmax(axis=0), signal(times)
    own, apexes = apexes[chosen[0]], np.unique(apexes[solutes])
    valleys = [0, *(a + y[a : b + 1].argmin() for a, b in zip(apexes, apexes[1:])), -1]
    return times[valleys[apexes.searchsorted(own) :][:2]]


def _above(signal: Callable[[Array], Array], times: Array, level: float) -> tuple[float, float]:
    values = signal(times)
    high = np.flatnonzero(values > level)
    if not len(high):
        raise InputError(f"The signal reaches only {values.max():.4g}, and never above={level:g}; give a lower level.")
    if len(breaks := np.flatnonzero(np.diff(high) > 1)):
        where = f"from {times[high[breaks[0]]]:.5g} to {times[high[breaks[0] + 1]]:.5g}"
        warn(UserWarning(f"The signal is below {level:g} {where}, within the pool. Give peak, start or end."))
    return crossing(signal, level, times, high[0]), crossing(signal, level, times, high[-1] + 1)


_EDGE = 1e-4  # the fraction of a component that an edge leaves out, where purity does not set it
_MARGIN = 1e-5  # of the impurity allowed, kept back so that quadrature cannot cross the limit


def cuts(solution: Solution, purity: ArrayLike = 0.99, ignore: Iterable[str | int] = ()) -> pd.DataFrame:
    """For each component, the one window that recovers the most of it at `purity` or better.

    The table is indexed by name. `recovery` is a fraction of all that was loaded and fed, and `area` the
    component's integral over the window. Where no window is pure enough, both are 0 and the rest is NaN.
    `ignore` lists components, by name or index, that are neither product nor impurity. Declared modifiers
    are left out anyway.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=500)
    >>> problem = cc.Problem(column, cc.Langmuir(a=[1, 1.2], b=0), cc.Inlet.pulse([1, 1], 0.1), t_end=4)
    >>> cuts(cc.solve(problem), purity=0.95)["purity"].round(2).tolist()
    [0.95, 0.95]
    """
    (counted, index), names = solutes_of(solution, ignore), solution.problem.names
    wanted = as_finite_array("purity", purity, max_ndim=1)
    if wanted.shape in ((len(names),), (solution.problem.setup.solutes,)):
        wanted = wanted[counted]
    if wanted.shape not in ((), (len(counted),)) or ((wanted <= 0) | (wanted > 1)).any():
        raise InputError(f"purity={purity!r} does not fit; give a fraction in (0, 1], or one for each component.")
    amounts = solution.problem.setup.areas
    rows, out = [], eluted(solution, solution.dense_times())[-1]
    if late := [f"{names[i]!r} ({out[i] / amounts[i]:.0%})" for i in counted if out[i] < 0.99 * amounts[i]]:
        warn(UserWarning(f"Only part has eluted of {', '.join(late)}, which limits the recovery; raise t_end."))
    for i, least in zip(counted, np.broadcast_to(wanted, len(counted))):
        start, end, area, impurity = _window(solution, i, [k for k in counted if k != i], least)
        reached = [start, end, area / (area + impurity), area / amounts[i], area] if area > 0 else None
        rows.append(reached or [np.nan, np.nan, np.nan, 0.0, 0.0])
    table = pd.DataFrame(rows, index, ["start", "end", "purity", "recovery", "area"])
    table["recovery"] = recoveries(solution, table["area"].to_numpy(), counted)
    for (first, a), (second, b) in itertools.combinations(zip(index, rows), 2):
        if a[0] < b[1] and b[0] < a[1]:
            shared = f"from {max(a[0], b[0]):.5g} to {min(a[1], b[1]):.5g}"
            warn(UserWarning(f"The windows of {first!r} and {second!r} overlap {shared}; only one can have it."))
    return table


def _areas(solution: Solution, t: Array, own: int, others: list[int]) -> tuple[Array, Array]:
    """The running integrals of the component and of its impurities."""
    areas = eluted(solution, t)
    return areas[:, own], areas[:, others].sum(axis=1)


def _window(solution: Solution, own: int, others: list[int], purity: float) -> tuple[float, ...]:
    """The cut times, and the areas of the product and of the impurities between them."""
    t = solution.dense_times()
    product = _areas(solution, t, own, others)[0]
    if product[-1] <= 0:
        return 0, 0, 0, 0
    quantiles = np.interp(np.linspace(_EDGE, 1 - _EDGE, 1000) * product[-1], product, t)
    t = np.union1d(quantiles, t[(t > quantiles[0]) & (t < quantiles[-1])])
    for _ in range(4):
        product, impurity = _areas(solution, t, own, others)
        # A window is pure enough if this surplus is no lower at its end than at its start.
        surplus = (1 - purity) * (1 - _MARGIN) * product - purity * impurity
        ends = np.searchsorted(-np.maximum.accumulate(surplus[::-1])[::-1], -surplus, "right") - 1
        beyond = np.minimum(ends + 1, len(t) - 1)
        drop = surplus[ends] - surplus[beyond]
        part = (surplus[ends] - surplus) / np.where(drop > 0, drop, np.inf)
        first = int(np.argmax(product[ends] + part * (product[beyond] - product[ends]) - product))
        last = ends[first]
        window = t[first], t[last], product[last] - product[first], impurity[last] - impurity[first]
        # Edges stay on the grid, where the purity is known, and the grid closes in on them.
        t = np.union1d(t, [np.linspace(t[max(k - 1, 0)], t[min(k + 1, len(t) - 1)], 40) for k in (first, last)])
    return window if window[2] > 1e-9 * product[-1] else (0, 0, 0, 0)


_ACCURACY = 0.01  # a capacity that may be further off gets a warning


def binding_capacity(solution: Solution, at: float = 0.1) -> pd.Series:
    """For each solute, what the column holds when its outlet first reaches `at` times its feed. NaN if it never does.

    That is fed less eluted, per volume of the empty tube, in the feed's unit. It includes what is in the liquid.
    An initial load does not count. A feed that varies counts by its highest value. An `AccuracyWarning` says
    if the solution's `error_estimate` leaves a value open by over 1%.

    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=10, b=1), cc.Inlet([0], [1]), t_end=10)
    >>> binding_capacity(cc.solve(problem)).round(3).tolist()
    [3.0]
    """
    solutes, index = solutes_of(solution)
    if as_positive_number("at", at) >= 1:
        raise InputError(f"at={at:g} is no fraction of the feed; give one such as 0.1 for 10%.")
    feed = solution.problem.setup.feed
    levels = at * np.maximum(feed.first, feed.last).max(axis=0)
    return pd.Series([_capacity(solution, i, levels[i]) for i in solutes], index, float, "binding_capacity")


def _capacity(solution: Solution, i: int, level: float) -> float:
    problem, times = solution.problem, solution.dense_times()
    reached = solution.outlet_within(times)[:, i] >= level
    if not level or not reached.any():
        return np.nan
    if not (k := int(reached.argmax())):  # a loaded column leaks from the start
        return 0.0
    times = np.insert(times, k, crossing(lambda t: solution.outlet_within(t)[:, i], level, times, k))
    held = (problem.setup.feed.integral(times) - eluted(solution, times))[:, i]

    # Had the true front passed the level at another time, the area between the outlet and the level from then to
    # times[k] would all be error. So the L1 error bounds that time, and with it what the column held.
    error = (solution.error_estimate or 0) * problem.setup.areas[i]
    excess = solution.outlet_within(times)[:, i] - level
    between = cumulative_trapezoid(np.where(times < times[k], -excess, excess.clip(min=0)), times, initial=0)
    doubt = np.abs(np.interp(between[k] + np.array([-error, error]), between, held) - held[k]).max() + error
    if error and doubt > _ACCURACY * abs(held[k]):
        message = f"The binding capacity of {problem.names[i]!r} may be off by {doubt / abs(held[k]):.1%}"
        warn(AccuracyWarning(f"{message}: tol is too loose for this level. Use a smaller tol, or an earlier t_end."))
    return held[k] / problem.column.time_for(column_volumes=1)
