"""Judge a simulated run as a lab would: collect a fraction, choose cut times, or read off a binding capacity.

All three work on the outlet of a `Solution`. An amount is given as an area, which is the integral of a
concentration over time. Declared modifiers, such as a salt, are neither product nor impurity.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.signal import find_peaks

from ..base.checks import Array, as_finite_array, as_positive_number, check_type, component_indices
from ..base.errors import AccuracyWarning, InputError, holding_warnings, warn
from ..base.polyline import running_integral
from ..model.solution import Solution
from ..solve import solve

#: A band's tails never reach zero, so a window would span the whole run. Each edge leaves out this share instead.
_SHARE_LEFT_AT_EDGE = 1e-4
#: The share of the allowed impurity that is kept back, so that quadrature errors cannot cross the purity limit.
_PURITY_MARGIN = 1e-5
#: The relative error that is assumed for a solution on a fixed grid, which has no estimate of its own.
_ASSUMED_ERROR = 1e-3
#: A binding capacity that may be further off than this gets a warning.
_CAPACITY_ACCURACY = 0.01


def pool(
    solution: Solution,
    start: float | None = None,
    end: float | None = None,
    above: float | None = None,
    response: ArrayLike = 1,
    ignore: Iterable[str | int] = (),
    peak: str | int | None = None,
) -> pd.DataFrame:
    """Collect one fraction at the outlet, and report what is in it.

    The result is all that elutes between two times, which are either given or read from the detector's signal
    alone, as a fraction collector reads them. The signal is the sum of `response` times each solute's concentration.

    Parameters
    ----------
    solution : Solution
        The run, from `solve`.
    start, end : float, optional
        The fraction's limits, in the problem's unit of time. The default is the whole run, or the valleys that
        `peak` finds.
    above : float, optional
        A level of the signal. Within the limits, the fraction then runs from the signal's first rise past this
        level to its last fall below it.
    response : float or array_like, default 1
        The signal per unit of concentration: one number, or one for each solute.
    ignore : list of str or int, optional
        Components, by name or index, that count neither in the signal nor in the table. Declared modifiers are
        always left out.
    peak : str or int, optional
        A component, by name or index. The limits become the signal's nearest valleys before and after that
        component's highest point. An impurity that makes no valley is collected too. A dip that is no larger than
        the solution's numerical error is no valley.

    Returns
    -------
    pandas.DataFrame
        A row for each solute. ``start`` and ``end`` are the fraction's limits, and ``area`` is the integral of the
        solute's concentration between them. ``purity`` is the solute's share of all areas, ``recovery`` its share
        of all that was loaded and fed, and ``concentration`` its mean in the fraction. For a column from
        `Column.from_lab`, ``volume_ml`` is the fraction's volume.

    See Also
    --------
    cuts : Find the limits that recover the most at a given purity.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=500)
    >>> problem = cc.Problem(column, cc.Langmuir(a=[1, 2], b=0), cc.Inlet.pulse([1, 1], 0.2), t_end=4)
    >>> fraction = cc.pool(cc.solve(problem), peak="u2", above=0.05)
    >>> fraction["purity"].round(3).tolist()
    [0.0, 1.0]
    """
    solutes = _counted_solutes(solution, ignore)
    weights = _per_solute("response", response, solution, solutes)
    t_end = solution.problem.t_end

    def signal(times: Array) -> Array:
        return solution.outlet_within(times)[:, solutes] @ weights

    first = 0.0 if start is None else float(as_finite_array("start", start, least=0, max_ndim=0))
    last = t_end if end is None else float(as_finite_array("end", end, max_ndim=0))
    if not first < last <= t_end * (1 + 1e-12):
        raise InputError(f"start={first:g} and end={last:g} do not fit; give start < end <= t_end={t_end:g}.")
    last = min(last, t_end)
    if peak is not None:
        apex = _apex_time(solution, solutes, peak, _times_between(solution, first, last))
        valleys = _valley_times(solution, solutes, weights)
        first = valleys[valleys < apex].max(initial=first) if start is None else first
        last = valleys[valleys > apex].min(initial=last) if end is None else last
    if above is not None:
        first, last = _limits_above(signal, _times_between(solution, first, last), as_positive_number("above", above))

    areas = _eluted_areas(solution, _times_between(solution, first, last))[-1, solutes]
    columns = {
        "start": first,
        "end": last,
        "area": areas,
        "purity": areas / (areas.sum() or np.inf),
        "recovery": _recoveries(solution, areas, solutes),
        "concentration": areas / (last - first),
    }
    return _with_volume(solution, pd.DataFrame(columns, _table_index(solution, solutes)))


def _apex_time(solution: Solution, solutes: list[int], peak: str | int, times: Array) -> float:
    """Return the one of `times` at which the component `peak` is highest."""
    chosen = component_indices("peak", peak, solution.problem.names)
    if len(chosen) != 1 or chosen[0] not in solutes:
        raise InputError(f"peak={peak!r} does not fit; name one solute that is not ignored.")
    return times[solution.outlet_within(times)[:, chosen[0]].argmax()]


def _valley_times(solution: Solution, solutes: list[int], weights: Array) -> Array:
    """Find the minima of the signal that the solution's numerical error cannot explain.

    A scheme leaves ripples on plateaus and beside steep fronts. A minimum could be such a ripple if a small change
    removed it: filling it up to its lower rim, or levelling the hill on either side. It is a valley only if each of
    these three changes has a larger area than the error that the solution may have there.
    """
    times = solution.dense_times()
    contributions = solution.outlet_within(times)[:, solutes] * weights
    signal = contributions.sum(axis=1)
    areas = cumulative_trapezoid(contributions, times, axis=0, initial=0)
    errors = (solution.error_estimate or _ASSUMED_ERROR) * np.abs(weights) * solution.problem.setup.areas[solutes]

    def exceeds_error(first: int, last: int, level: float) -> bool:
        within = areas[last] - areas[first]
        change = abs(within.sum() - level * (times[last] - times[first]))
        # A solute's error in this stretch is at most all of its area there. The 1.001 keeps rounding from deciding.
        return change > 1.001 * np.minimum(np.abs(within), errors).sum()

    # Even across the whole run, a shallower dip would hold less than the error of any solute.
    least_depth = errors[errors > 0].min(initial=np.inf) / times[-1]
    minima, found = find_peaks(-signal, prominence=least_depth)
    valleys = []
    for k, rim in zip(minima, signal[minima] + found["prominences"]):
        left, right = _stretch_around(k, signal >= signal[k])
        both_hills = exceeds_error(left, k, signal[k]) and exceeds_error(k, right, signal[k])
        if both_hills and exceeds_error(*_stretch_around(k, signal < rim * (1 - 1e-9)), rim):
            valleys.append(times[k])
    return np.array(valleys)


def _stretch_around(k: int, holds: Array) -> tuple[int, int]:
    """Return the first and last index of the unbroken stretch around `k` in which `holds` is true."""
    breaks = np.flatnonzero(~holds)
    return breaks[breaks < k].max(initial=-1) + 1, breaks[breaks > k].min(initial=len(holds)) - 1


def _limits_above(signal: Callable[[Array], Array], times: Array, level: float) -> tuple[float, float]:
    """Return when the signal first rises past `level`, and when it last falls below it."""
    values = signal(times)
    high = np.flatnonzero(values > level)
    if not len(high):
        raise InputError(f"The signal reaches only {values.max():.4g}, and never above={level:g}; give a lower level.")
    gaps = np.flatnonzero(np.diff(high) > 1)
    if len(gaps):
        where = f"from {times[high[gaps[0]]]:.5g} to {times[high[gaps[0] + 1]]:.5g}"
        warn(UserWarning(f"The signal is below {level:g} {where}, within the pool. Give peak, start or end."))
    return _crossing_time(signal, level, times, high[0]), _crossing_time(signal, level, times, high[-1] + 1)


def cuts(solution: Solution, purity: ArrayLike = 0.99, ignore: Iterable[str | int] = ()) -> pd.DataFrame:
    """Find when to collect each component.

    The result is, for each solute, the one window of time that recovers the most of it at `purity` or better.
    An edge that the purity does not set leaves out 0.01% of the solute. Each window is chosen by itself, so a
    warning says when two overlap. Another says when over 1% of a solute has not eluted by ``t_end``.

    Parameters
    ----------
    solution : Solution
        The run, from `solve`.
    purity : float or array_like, default 0.99
        The least share of the product in its window, above 0 and at most 1: one number, or one for each solute.
    ignore : list of str or int, optional
        Components, by name or index, that are neither product nor impurity. Declared modifiers are always left out.

    Returns
    -------
    pandas.DataFrame
        A row for each solute. ``start`` and ``end`` are the window's limits, and ``purity`` is what it reaches.
        ``recovery`` is the window's share of all that was loaded and fed, and ``area`` is the integral of the
        solute's concentration over it. For a column from `Column.from_lab`, ``volume_ml`` is its volume. Where no
        window is pure enough, ``recovery`` and ``area`` are 0 and the other values are NaN.

    See Also
    --------
    pool : Collect a fraction between given times, or by the detector's signal.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=500)
    >>> problem = cc.Problem(column, cc.Langmuir(a=[1, 1.2], b=0), cc.Inlet.pulse([1, 1], 0.1), t_end=4)
    >>> windows = cc.cuts(cc.solve(problem), purity=0.95)
    >>> windows["purity"].round(2).tolist()
    [0.95, 0.95]
    """
    solutes = _counted_solutes(solution, ignore)
    purities = _per_solute("purity", purity, solution, solutes)
    if ((purities <= 0) | (purities > 1)).any():
        raise InputError(f"purity={purity!r} does not fit; give a fraction above 0 and at most 1, such as 0.99.")
    names, loaded = solution.problem.names, solution.problem.setup.areas
    eluted = _eluted_areas(solution, solution.dense_times())[-1]
    late = [f"{names[i]!r} ({eluted[i] / loaded[i]:.0%})" for i in solutes if eluted[i] < 0.99 * loaded[i]]
    if late:
        warn(UserWarning(f"Only part has eluted of {', '.join(late)}, which limits the recovery; raise t_end."))

    windows = [_best_window(solution, i, solutes, least) for i, least in zip(solutes, purities)]
    table = pd.DataFrame(windows, _table_index(solution, solutes), _Window._fields)
    table.insert(3, "recovery", _recoveries(solution, table["area"].to_numpy(), solutes))
    for (name, window), (other_name, other) in itertools.combinations(zip(table.index, windows), 2):
        if window.start < other.end and other.start < window.end:
            shared = f"from {max(window.start, other.start):.5g} to {min(window.end, other.end):.5g}"
            warn(UserWarning(f"The windows of {name!r} and {other_name!r} overlap {shared}; only one can have it."))
    return _with_volume(solution, table)


class _Window(NamedTuple):
    """A time in which one product is collected. The defaults say that there is none."""

    start: float = np.nan
    end: float = np.nan
    purity: float = np.nan
    area: float = 0.0


def _best_window(solution: Solution, component: int, solutes: list[int], purity: float) -> _Window:
    """Find the window that holds the most of one component at this purity, among the other `solutes`."""
    impurities = [i for i in solutes if i != component]
    times = solution.dense_times()
    product = _eluted_areas(solution, times)[:, component]
    if product[-1] <= 0:
        return _Window()
    shares = np.linspace(_SHARE_LEFT_AT_EDGE, 1 - _SHARE_LEFT_AT_EDGE, 1000)
    quantiles = np.interp(shares * product[-1], product, times)
    times = np.union1d(quantiles, times[(times > quantiles[0]) & (times < quantiles[-1])])
    # The edges stay on the grid of times, where the purity is known. Each pass refines the grid around them.
    for _ in range(4):
        areas = _eluted_areas(solution, times)
        product, impurity = areas[:, component], areas[:, impurities].sum(axis=1)
        first, last = _best_edges(product, surplus=(1 - purity) * (1 - _PURITY_MARGIN) * product - purity * impurity)
        start, end = times[first], times[last]
        near_edges = [np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], 40) for k in (first, last)]
        times = np.union1d(times, near_edges)
    area = product[last] - product[first]
    if area <= 1e-9 * product[-1]:  # only rounding made this window pure
        return _Window()
    return _Window(start, end, area / (area + impurity[last] - impurity[first]), area)


def _best_edges(product: Array, surplus: Array) -> tuple[int, int]:
    """Return the two indices between which `product` grows the most while `surplus` does not fall.

    Both are running integrals. The surplus is the impurity that the purity allows, less the impurity collected.
    So a window is pure enough if the surplus at its end is at least that at its start.
    """
    highest_later = np.maximum.accumulate(surplus[::-1])[::-1]
    ends = np.searchsorted(-highest_later, -surplus, "right") - 1  # the last possible end for each start
    # The true end lies within the next interval. Counting that part keeps the grid from deciding between starts.
    beyond = np.minimum(ends + 1, len(surplus) - 1)
    drop = surplus[ends] - surplus[beyond]
    part = (surplus[ends] - surplus) / np.where(drop > 0, drop, np.inf)
    collected = product[ends] + part * (product[beyond] - product[ends]) - product
    first = int(collected.argmax())
    return first, ends[first]


def binding_capacity(solution: Solution, at: float = 0.1) -> pd.Series:
    """Compute the dynamic binding capacity: how much the column holds when it starts to leak.

    The result is, for each solute, what the column has taken up when the outlet first reaches `at` times the feed
    during the load, and NaN if the load ends before that. The load is the first unbroken time in which the solute is
    fed at that level or above. So neither an elution peak nor a later injection counts as a breakthrough.

    Parameters
    ----------
    solution : Solution
        The run, from `solve`.
    at : float, default 0.1
        The level of breakthrough, as a fraction of the solute's highest feed concentration.

    Returns
    -------
    pandas.Series
        For each solute, the amount per volume of the empty tube, in the feed's unit of concentration. It includes
        what is in the liquid, and leaves out what the column held at t = 0.

    Warns
    -----
    AccuracyWarning
        If a value cannot be settled to 1%. Where the solution's ``error_estimate`` does not promise that, the load is
        solved again on up to three finer grids, and the value comes from the first that confirms the one before.

    Examples
    --------
    >>> import chromcore as cc
    >>> column = cc.Column(length=1, velocity=1, porosity=0.5, dispersion=0)
    >>> problem = cc.Problem(column, cc.Langmuir(a=10, b=1), cc.Inlet([0], [1]), t_end=10)
    >>> cc.binding_capacity(cc.solve(problem)).round(3).tolist()
    [3.0]
    """
    solutes = _counted_solutes(solution)
    if as_positive_number("at", at) >= 1:
        raise InputError(f"at={at:g} is no fraction of the feed; give one such as 0.1 for 10%.")
    feed = solution.problem.setup.feed
    levels = at * np.maximum(feed.first, feed.last).max(axis=0)
    areas = np.array([_area_held_at_breakthrough(solution, i, levels[i]) for i in solutes])
    capacities = areas / solution.problem.column.time_for(column_volumes=1)
    return pd.Series(capacities, _table_index(solution, solutes), float, "binding_capacity")


def _area_held_at_breakthrough(solution: Solution, component: int, level: float) -> float:
    """Return what the column has taken up of a component at its breakthrough, on a finer grid if need be."""
    time = _breakthrough_time(solution, component, level)
    if not time > 0:  # NaN without a breakthrough, and 0 for a loaded column that leaks from the start
        return time
    held = _area_held(solution, component, time)
    if not solution.error_estimate or _worst_error(solution, component, level, time) <= _CAPACITY_ACCURACY * abs(held):
        return held
    # The worst case puts all of the run's error at the foot of the front, which is rare. So measure the error.
    problem = solution.problem.replace(t_end=min(1.5 * time, solution.problem.t_end))
    for ratio in (1.5, 1.5**2, 1.5**3):
        tol = solution.error_estimate / ratio**2 if solution.method.takes_tol else None
        with holding_warnings():
            finer = solve(problem, solution.method.finer(ratio), tol=tol)
        time = _breakthrough_time(finer, component, level)
        if np.isnan(time):  # the coarser grid's breakthrough was a ripple, so search the whole run from now on
            problem = solution.problem
        coarser, held = held, _area_held(finer, component, time) if time > 0 else time
        # At first order, a grid that is 1.5 times finer leaves twice the error that it removes.
        if 2 * abs(held - coarser) <= _CAPACITY_ACCURACY * abs(held) or np.isnan([held, coarser]).all():
            return held
    message = f"The binding capacity of {problem.names[component]!r} still changes by {abs(coarser / held - 1):.1%}"
    warn(AccuracyWarning(f"{message} from grid to grid. Solve with a smaller tol, or choose a higher level."))
    return held


def _breakthrough_time(solution: Solution, component: int, level: float) -> float:
    """Return when the component's outlet first reaches `level` during its load, or NaN if it does not."""
    if not level:
        return np.nan
    # The inlet is linear between its corners, and a jump is two corners at one time.
    feed = solution.problem.setup.feed
    corners = np.repeat(feed.times, 2)[1:-1]
    fed = np.column_stack([feed.first[:, component], feed.last[:, component]]).ravel()
    first, last = _stretch_around(int(np.argmax(fed >= level)), fed >= level)
    rising, falling = [max(first - 1, 0), first], [min(last + 1, len(fed) - 1), last]
    load = [np.interp(level, fed[edge], corners[edge]) for edge in (rising, falling)]

    def outlet(times: Array) -> Array:
        return solution.outlet_within(times)[:, component]

    times = _times_between(solution, *load)
    reached = outlet(times) >= level
    return _crossing_time(outlet, level, times, int(reached.argmax())) if reached.any() else np.nan


def _area_held(solution: Solution, component: int, time: float) -> float:
    """Return what the column has taken up of a component by this time, as an area."""
    problem = solution.problem
    if problem.setup.dirichlet and problem.setup.dispersion[component]:
        # Dispersion carries more than the feed through this inlet, and only a mass balance up to `time` has that.
        with holding_warnings():
            until_then = solve(problem.replace(t_end=time), solution.method)
        return until_then.balance().gained[component] / problem.column.velocity
    times = _times_between(solution, 0, time)
    return (problem.setup.feed.integral(times) - _eluted_areas(solution, times))[-1, component]


def _worst_error(solution: Solution, component: int, level: float, time: float) -> float:
    """Bound the error of the area that is held at the breakthrough `time`, from the solution's error estimate.

    Had the true front passed the level at another time, the area between the outlet and the level from then until
    `time` would all be error. So the estimate limits how far the breakthrough can move, and with it what is held.
    """
    setup, times = solution.problem.setup, np.union1d(solution.dense_times(), [time])
    k = times.searchsorted(time)
    error = (solution.error_estimate or 0) * setup.areas[component]
    held = (setup.feed.integral(times) - _eluted_areas(solution, times))[:, component]
    excess = solution.outlet_within(times)[:, component] - level
    between = cumulative_trapezoid(np.where(times < time, np.abs(excess), excess.clip(min=0)), times, initial=0)
    extremes = np.interp([between[k] - error, between[k] + error], between, held)
    return np.abs(extremes - held[k]).max() + error


def _counted_solutes(solution: Solution, ignore: Iterable[str | int] = ()) -> list[int]:
    """Return the indices of the components that count as product or impurity."""
    check_type("solution", solution, Solution, "solve(problem)")
    ignored = component_indices("ignore", ignore, solution.problem.names)
    return [i for i in range(solution.problem.setup.solutes) if i not in ignored]


def _per_solute(name: str, given: ArrayLike, solution: Solution, solutes: list[int]) -> Array:
    """Return a value for each of `solutes`, from one number or a list that may cover other components too."""
    values = as_finite_array(name, given, max_ndim=1)
    if values.shape in ((solution.problem.setup.solutes,), (solution.problem.components,)):
        return values[solutes]
    if values.shape not in ((), (len(solutes),)):
        raise InputError(f"{name} has {values.size} values; give one, or {len(solutes)}: one for each solute.")
    return np.broadcast_to(values, len(solutes))


def _table_index(solution: Solution, solutes: list[int]) -> pd.Index:
    """Label a table's rows with the solutes' names."""
    return pd.Index([solution.problem.names[i] for i in solutes], name="component")


def _with_volume(solution: Solution, table: pd.DataFrame) -> pd.DataFrame:
    """Add each fraction's volume as the last column, if the column's flow is known."""
    column = solution.problem.column
    return table.assign(volume_ml=(table["end"] - table["start"]) * column.flow_ml_min) if column.has_units else table


def _times_between(solution: Solution, start: float, end: float) -> Array:
    """Return times from `start` to `end` that are close enough to follow the outlet."""
    times = solution.dense_times()
    return np.concatenate([[start], times[(times > start) & (times < end)], [end]])


def _eluted_areas(solution: Solution, times: Array) -> Array:
    """Integrate each component's outlet from the first of the times to each. Undershoots count as zero."""
    return running_integral(lambda t: np.maximum(solution.outlet_within(t), 0), times)


def _crossing_time(signal: Callable[[Array], Array], level: float, times: Array, k: int) -> float:
    """Return when the signal passes `level` between times[k - 1] and times[k]; beyond `times`, their nearer end."""
    if not 0 < k < len(times):
        return times[min(k, len(times) - 1)]
    return brentq(lambda t: signal(np.array([t]))[0] - level, times[k - 1], times[k], xtol=1e-13 * times[k])


def _recoveries(solution: Solution, areas: Array, solutes: list[int]) -> Array:
    """Divide the areas by all that was loaded and fed. A result above 1 comes with a warning that names its cause."""
    loaded = solution.problem.setup.areas[solutes]
    recovered = areas / np.where(loaded > 0, loaded, np.inf)
    if recovered.max(initial=0) <= 1 + max(1e-6, solution.error_estimate or 0):
        return np.minimum(recovered, 1)
    name = solution.problem.names[solutes[recovered.argmax()]]
    if solution.mass_error < 0.1 * (recovered.max() - 1) and solution.problem.setup.dirichlet:
        cause = "dispersion carried in more than the feed, through the Dirichlet inlet"
    else:
        cause = f"the method made mass (its mass_error is {solution.mass_error:.2g}). Use a finer grid, or tol="
    warn(AccuracyWarning(f"The recovery of {name!r} is {recovered.max():.6g}: {cause}."))
    return recovered
