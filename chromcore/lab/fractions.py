"""Judge a simulated run as a lab would: collect a fraction, choose cut times, or read off a binding capacity.

All three work on the outlet of a `Solution`. An amount is given as an area, which is the integral of a
concentration over time. Declared modifiers, such as a salt, are neither product nor impurity.

At a constant flow, read "volume" in this file as time. With steps at several flows, it is the volume that has passed,
divided by the flow that was given to the `Column`. So a faster step counts for more in each area, and a hold adds
nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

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
#: Cycles whose outlets differ by more than this share of a cycle's feed have not reached a cyclic steady state.
_CYCLE_DIFFERENCE = 0.01


class _Effluent:
    """What leaves the detector in a whole run, against volume."""

    slack = 1e-6  #: A recovery may pass 1 by this much without a warning, as rounding can make it.

    def __init__(self, solution: Solution, at_column_end: bool = False) -> None:
        self.solution, self.setup = solution, solution.problem.setup
        self._outlet = solution.outlet_within if at_column_end else solution.outlet
        #: Volumes that are close enough to follow the outlet.
        self.grid = np.unique(self.setup.flow.volume(solution.step_times if at_column_end else solution.dense_times()))
        #: The area of all that was loaded and fed. The first filling of the tubing and the detector elutes too.
        self.loaded = self.setup.areas + (self.setup.tubing + self.setup.detector) * self.setup.start[-1]

    def __call__(self, volumes: Array) -> Array:
        """Return the concentrations at these volumes, with shape (n, m)."""
        return self._outlet(self.setup.flow.time_for(volumes).clip(max=self.setup.t_end))

    def time(self, volume: Any) -> Any:
        """Convert volumes to times."""
        return np.minimum(self.setup.flow.time_for(volume), self.setup.t_end)

    def limits(self, start: float | None, end: float | None) -> Array:
        """Check the times that the user gave for a fraction, and return its two limits as volumes."""
        t_end = self.setup.t_end
        first = 0.0 if start is None else float(as_finite_array("start", start, least=0, max_ndim=0))
        last = t_end if end is None else float(as_finite_array("end", end, max_ndim=0))
        if not first < last <= t_end * (1 + 1e-12):
            raise InputError(f"start={first:g} and end={last:g} do not fit; give start < end <= t_end={t_end:g}.")
        return self.setup.flow.volume(np.array([first, min(last, t_end)]))

    def between(self, first: float, last: float) -> Array:
        """Return the grid from one volume to another, with both ends."""
        return np.concatenate([[first], self.grid[(self.grid > first) & (self.grid < last)], [last]])

    def areas(self, volumes: Array) -> Array:
        """Integrate each component from the first of the volumes to each. Undershoots count as zero."""
        return running_integral(lambda volumes: np.maximum(self(volumes), 0), volumes)

    def spans(self, component: int, impurities: list[int]) -> list[Array]:
        """Return the grids within which to look for a component's window. A whole run has one."""
        return [self.grid]


class _LastCycle(_Effluent):
    """The last whole period of a repeated program, continued periodically into the period before it."""

    slack = _CYCLE_DIFFERENCE

    def __init__(self, solution: Solution, cycle: float, solutes: list[int]) -> None:
        super().__init__(solution)
        setup, self.cycle_time = self.setup, as_positive_number("cycle", cycle)
        # A run that goes on after the program's last period is only being washed out.
        periods = min(
            np.floor(setup.t_end / self.cycle_time + 1e-9), np.ceil(setup.inlet.times[-1] / self.cycle_time - 1e-9)
        )
        self.start_time = (periods - 1) * self.cycle_time
        self.start_volume, last = setup.flow.volume(
            np.array([self.start_time, min(periods * self.cycle_time, setup.t_end)])
        )
        self.cycle_volume = last - self.start_volume
        if periods < 1 or not self.cycle_volume:
            raise InputError(f"cycle={cycle:g} leaves no whole period with a flow before t_end={setup.t_end:g}.")
        self.one_turn = self.between(self.start_volume, last)
        self.grid = np.concatenate([self.one_turn[:-1] - self.cycle_volume, self.one_turn])
        self.loaded = np.diff(setup.feed_by_volume.integral(self.one_turn[[0, -1]]), axis=0)[0]
        earlier = solution.outlet(setup.flow.time_for(self.one_turn - self.cycle_volume))
        changes = np.trapezoid(np.abs(self(self.one_turn) - earlier), self.one_turn, axis=0)
        change = (changes / np.where(self.loaded > 0, self.loaded, np.inf))[solutes].max(initial=0)
        if change > _CYCLE_DIFFERENCE:
            remedy = f"run more cycles, and check that the program repeats every cycle={cycle:g}"
            warn(UserWarning(f"The last two periods differ by {change:.1%} of a cycle's feed; {remedy}."))

    def __call__(self, volumes: Array) -> Array:
        return super().__call__(np.where(volumes < self.start_volume, volumes + self.cycle_volume, volumes))

    def time(self, volume: Any) -> Any:
        earlier = volume < self.start_volume
        return super().time(volume + earlier * self.cycle_volume) - earlier * self.cycle_time

    def limits(self, start: float | None, end: float | None) -> Array:
        """Turn the user's times into volumes: the end within the last period, and the start at most a period before."""
        first = self.start_time if start is None else float(as_finite_array("start", start, max_ndim=0))
        last = self.start_time if end is None else float(as_finite_array("end", end, max_ndim=0))
        # These are the times since the start of a period. They are above 0, and at most one period.
        offsets = self.cycle_time - (self.start_time - np.array([first, last])) % self.cycle_time
        volumes = self.setup.flow.volume(self.start_time + offsets)
        starts_in_period_before = offsets[0] > offsets[1] - 1e-9 * self.cycle_time
        return volumes - [self.cycle_volume if starts_in_period_before else 0, 0]

    def spans(self, component: int, impurities: list[int]) -> list[Array]:
        """Return grids of one period each, within which to look for a component's window.

        A window may cross the end of a period. So try periods that start where the component is lowest, and where each
        impurity is highest.
        """
        u = self(self.one_turn)
        openings = self.one_turn[[u[:, component].argmin(), *u[:, impurities].argmax(axis=0)]]
        return [self.between(opening - self.cycle_volume, opening) for opening in openings]


def pool(
    solution: Solution,
    start: float | None = None,
    end: float | None = None,
    above: float | None = None,
    response: ArrayLike = 1,
    ignore: Iterable[str | int] = (),
    peak: str | int | None = None,
    cycle: float | None = None,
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
    cycle : float, optional
        The period of a program that repeats, such as stacked injections. The result is then for the last whole period,
        taken as a circle, and ``recovery`` is per cycle. A fraction that straddles two periods starts in the earlier
        one. A warning says when the last two periods still differ by over 1%.

    Returns
    -------
    pandas.DataFrame
        A row for each solute. ``start`` and ``end`` are the fraction's limits, and ``area`` is the integral of the
        solute's concentration between them. ``purity`` is the solute's share of all areas, ``recovery`` its share
        of all that was loaded and fed, and ``concentration`` its mean in the fraction. For a column from
        `Column.from_lab`, ``volume_ml`` is the fraction's volume. If the flow changes, it weights all of these, so that
        ``area`` times the column's own flow is the amount.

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
    effluent = _Effluent(solution) if cycle is None else _LastCycle(solution, cycle, solutes)

    def signal(volumes: Array) -> Array:
        return effluent(volumes)[:, solutes] @ weights

    first, last = effluent.limits(start, end)
    if first == last:
        raise InputError(f"Nothing flows between start={start} and end={end}, which lie in a hold; give other limits.")
    if isinstance(effluent, _LastCycle) and start is None and end is None and (peak, above) != (None, None):
        last = effluent.one_turn[signal(effluent.one_turn).argmin()]  # No peak straddles the lowest signal.
        first = last - effluent.cycle_volume
    if peak is not None:
        apex = _apex(effluent, solutes, peak, effluent.between(first, last))
        valleys = _valleys(effluent, solutes, weights)
        first = valleys[valleys < apex].max(initial=first) if start is None else first
        last = valleys[valleys > apex].min(initial=last) if end is None else last
    if above is not None:
        first, last = _limits_above(effluent, signal, effluent.between(first, last), as_positive_number("above", above))

    areas = effluent.areas(effluent.between(first, last))[-1, solutes]
    columns = {
        "start": first,
        "end": last,
        "area": areas,
        "purity": areas / (areas.sum() or np.inf),
        "recovery": _recoveries(effluent, areas, solutes),
        "concentration": areas / (last - first),
    }
    return _with_times(effluent, pd.DataFrame(columns, _table_index(solution, solutes)))


def _apex(effluent: _Effluent, solutes: list[int], peak: str | int, volumes: Array) -> float:
    """Return the one of `volumes` at which the component `peak` is highest."""
    chosen = component_indices("peak", peak, effluent.solution.problem.names)
    if len(chosen) != 1 or chosen[0] not in solutes:
        raise InputError(f"peak={peak!r} does not fit; name one solute that is not ignored.")
    return volumes[effluent(volumes)[:, chosen[0]].argmax()]


def _valleys(effluent: _Effluent, solutes: list[int], weights: Array) -> Array:
    """Find the minima of the signal that the solution's numerical error cannot explain.

    A scheme leaves ripples on plateaus and beside steep fronts. A minimum could be such a ripple if a small change
    removed it: filling it up to its lower rim, or levelling the hill on either side. It is a valley only if each of
    these three changes has a larger area than the error that the solution may have there.
    """
    volumes = effluent.grid
    contributions = effluent(volumes)[:, solutes] * weights
    signal = contributions.sum(axis=1)
    areas = cumulative_trapezoid(contributions, volumes, axis=0, initial=0)
    errors = (effluent.solution.error_estimate or _ASSUMED_ERROR) * np.abs(weights) * effluent.loaded[solutes]

    def exceeds_error(first: int, last: int, level: float) -> bool:
        within = areas[last] - areas[first]
        change = abs(within.sum() - level * (volumes[last] - volumes[first]))
        # A solute's error in this stretch is at most all of its area there. The 1.001 keeps rounding from deciding.
        return change > 1.001 * np.minimum(np.abs(within), errors).sum()

    # Even across the whole run, a shallower dip would hold less than the error of any solute.
    least_depth = errors[errors > 0].min(initial=np.inf) / np.ptp(volumes)
    minima, found = find_peaks(-signal, prominence=least_depth)
    valleys = []
    for k, rim in zip(minima, signal[minima] + found["prominences"]):
        left, right = _stretch_around(k, signal >= signal[k])
        both_hills = exceeds_error(left, k, signal[k]) and exceeds_error(k, right, signal[k])
        if both_hills and exceeds_error(*_stretch_around(k, signal < rim * (1 - 1e-9)), rim):
            valleys.append(volumes[k])
    return np.array(valleys)


def _stretch_around(k: int, holds: Array) -> tuple[int, int]:
    """Return the first and last index of the unbroken stretch around `k` in which `holds` is true."""
    breaks = np.flatnonzero(~holds)
    return breaks[breaks < k].max(initial=-1) + 1, breaks[breaks > k].min(initial=len(holds)) - 1


def _limits_above(effluent: _Effluent, signal: Callable, volumes: Array, level: float) -> tuple[float, float]:
    """Return the volumes at which the signal first rises past `level`, and at which it last falls below it."""
    values = signal(volumes)
    high = np.flatnonzero(values > level)
    if not len(high):
        raise InputError(f"The signal reaches only {values.max():.4g}, and never above={level:g}; give a lower level.")
    gaps = np.flatnonzero(np.diff(high) > 1)
    if len(gaps):
        where = f"from {effluent.time(volumes[high[gaps[0]]]):.5g} to {effluent.time(volumes[high[gaps[0] + 1]]):.5g}"
        warn(UserWarning(f"The signal is below {level:g} {where}, within the pool. Give peak, start or end."))
    return _crossing(signal, level, volumes, high[0]), _crossing(signal, level, volumes, high[-1] + 1)


def cuts(
    solution: Solution, purity: ArrayLike = 0.99, ignore: Iterable[str | int] = (), cycle: float | None = None
) -> pd.DataFrame:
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
    cycle : float, optional
        The period of a program that repeats, such as stacked injections. The result is then for the last whole period,
        taken as a circle, and ``recovery`` is per cycle. A window that straddles two periods starts in the earlier
        one. A warning says when the last two periods still differ by over 1%.

    Returns
    -------
    pandas.DataFrame
        A row for each solute. ``start`` and ``end`` are the window's limits, and ``purity`` is what it reaches.
        ``recovery`` is the window's share of all that was loaded and fed, and ``area`` is the integral of the
        solute's concentration over it. For a column from `Column.from_lab`, ``volume_ml`` is its volume. Where no
        window is pure enough, ``recovery`` and ``area`` are 0 and the other values are NaN. A changing flow weights
        these values as it does in `pool`.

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
    effluent = _Effluent(solution) if cycle is None else _LastCycle(solution, cycle, solutes)
    names, loaded = solution.problem.names, effluent.loaded
    eluted = effluent.areas(effluent.between(*effluent.limits(None, None)))[-1]
    late = [f"{names[i]!r} ({eluted[i] / loaded[i]:.0%})" for i in solutes if eluted[i] < 0.99 * loaded[i]]
    if late:
        remedy = "raise t_end" if cycle is None else "run more cycles"
        warn(UserWarning(f"Only part has eluted of {', '.join(late)}, which limits the recovery; {remedy}."))

    windows = []
    for i, least in zip(solutes, purities):
        impurities = [other for other in solutes if other != i]
        found = [_best_window(effluent, span, i, impurities, least) for span in effluent.spans(i, impurities)]
        windows.append(max(found, key=lambda window: round(window.area / (eluted[i] or 1), 5)))  # the first of equals
    table = pd.DataFrame(windows, _table_index(solution, solutes), _Window._fields)
    table.insert(3, "recovery", _recoveries(effluent, table["area"].to_numpy(), solutes))
    table = _with_times(effluent, table)
    for one, other in itertools.combinations(table.itertuples(), 2):
        for shift in (-cycle, 0, cycle) if cycle else (0,):
            if one.start < other.end + shift and other.start + shift < one.end:
                shared = f"from {max(one.start, other.start + shift):.5g} to {min(one.end, other.end + shift):.5g}"
                both = f"{one.Index!r} and {other.Index!r}"
                warn(UserWarning(f"The windows of {both} overlap {shared}; only one can have it."))
    return table


class _Window(NamedTuple):
    """The volumes between which one product is collected. The defaults say that there is none."""

    start: float = np.nan
    end: float = np.nan
    purity: float = np.nan
    area: float = 0.0


def _best_window(effluent: _Effluent, volumes: Array, component: int, impurities: list[int], purity: float) -> _Window:
    """Find the window within these volumes that holds the most of one component at this purity."""
    product = effluent.areas(volumes)[:, component]
    if product[-1] <= 0:
        return _Window()
    shares = np.linspace(_SHARE_LEFT_AT_EDGE, 1 - _SHARE_LEFT_AT_EDGE, 1000)
    quantiles = np.interp(shares * product[-1], product, volumes)
    volumes = np.union1d(quantiles, volumes[(volumes > quantiles[0]) & (volumes < quantiles[-1])])
    # The edges stay on the grid of volumes, where the purity is known. Each pass refines the grid around them.
    for _ in range(4):
        areas = effluent.areas(volumes)
        product, impurity = areas[:, component], areas[:, impurities].sum(axis=1)
        first, last = _best_edges(product, surplus=(1 - purity) * (1 - _PURITY_MARGIN) * product - purity * impurity)
        start, end = volumes[first], volumes[last]
        near_edges = [
            np.linspace(volumes[max(k - 1, 0)], volumes[min(k + 1, len(volumes) - 1)], 40) for k in (first, last)
        ]
        volumes = np.union1d(volumes, near_edges)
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
    fed at that level or above. So neither an elution peak nor a later injection counts as a breakthrough. The outlet is
    taken at the column's own end, so the tubing and the detector do not count as capacity.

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
    feed = solution.problem.setup.feed_by_volume
    levels = at * np.maximum(feed.first, feed.last).max(axis=0)
    areas = np.array([_area_held_at_breakthrough(solution, i, levels[i]) for i in solutes])
    capacities = areas / solution.problem.setup.column.time_for(column_volumes=1)
    return pd.Series(capacities, _table_index(solution, solutes), float, "binding_capacity")


def _area_held_at_breakthrough(solution: Solution, component: int, level: float) -> float:
    """Return what the column has taken up of a component at its breakthrough, on a finer grid if need be."""
    effluent = _Effluent(solution, at_column_end=True)
    volume = _breakthrough(effluent, component, level)
    if not volume > 0:  # NaN without a breakthrough, and 0 for a loaded column that leaks from the start
        return volume
    held = _area_held(effluent, component, volume)
    allowed = _CAPACITY_ACCURACY * abs(held)
    can_refine = solution.error_estimate and solution.method  # Another program's solution has no method.
    if not can_refine or _worst_error(effluent, component, level, volume) <= allowed:
        return held
    # The worst case puts all of the run's error at the foot of the front, which is rare. So measure the error.
    problem = solution.problem.replace(t_end=effluent.time(1.5 * volume))
    for ratio in (1.5, 1.5**2, 1.5**3):
        tol = (solution.error_estimate or 0) / ratio**2 if solution.method.takes_tol else None
        with holding_warnings():
            finer = _Effluent(solve(problem, solution.method.finer(ratio), tol=tol), at_column_end=True)
        volume = _breakthrough(finer, component, level)
        if np.isnan(volume):  # the coarser grid's breakthrough was a ripple, so search the whole run from now on
            problem = solution.problem
        coarser, held = held, _area_held(finer, component, volume) if volume > 0 else volume
        # At first order, a grid that is 1.5 times finer leaves twice the error that it removes.
        if 2 * abs(held - coarser) <= _CAPACITY_ACCURACY * abs(held) or np.isnan([held, coarser]).all():
            return held
    message = f"The binding capacity of {problem.names[component]!r} still changes by {abs(coarser / held - 1):.1%}"
    warn(AccuracyWarning(f"{message} from grid to grid. Solve with a smaller tol, or choose a higher level."))
    return held


def _breakthrough(effluent: _Effluent, component: int, level: float) -> float:
    """Return the volume at which the outlet first reaches `level` during the load, or NaN if it does not."""
    if not level:
        return np.nan
    # The inlet is linear between its corners, and a jump is two corners at one volume.
    feed = effluent.setup.feed_by_volume
    corners = np.repeat(feed.times, 2)[1:-1]
    fed = np.column_stack([feed.first[:, component], feed.last[:, component]]).ravel()
    first, last = _stretch_around(int(np.argmax(fed >= level)), fed >= level)
    # Each edge of the load lists the corner with the lower feed first, as np.interp needs.
    rising, falling = [max(first - 1, 0), first], [min(last + 1, len(fed) - 1), last]
    load = [np.interp(level, fed[edge], corners[edge]) for edge in (rising, falling)]

    def outlet(volumes: Array) -> Array:
        return effluent(volumes)[:, component]

    volumes = effluent.between(*load)
    reached = outlet(volumes) >= level
    return _crossing(outlet, level, volumes, int(reached.argmax())) if reached.any() else np.nan


def _area_held(effluent: _Effluent, component: int, volume: float) -> float:
    """Return what the column has taken up of a component by this volume, as an area."""
    setup, solution = effluent.setup, effluent.solution
    if setup.dirichlet and setup.dispersion[component]:
        # Dispersion carries more than the feed through this inlet, and only a mass balance up to `volume` has that.
        with holding_warnings():
            until_then = solve(solution.problem.replace(t_end=effluent.time(volume)), solution.method)
        return until_then.balance().gained[component] / setup.velocity
    volumes = effluent.between(0, volume)
    return (setup.feed_by_volume.integral(volumes) - effluent.areas(volumes))[-1, component]


def _worst_error(effluent: _Effluent, component: int, level: float, volume: float) -> float:
    """Bound the error of the area that is held at the breakthrough `volume`, from the solution's error estimate.

    To move the breakthrough to another volume, the outlet must be wrong by the area between it and the level, over the
    distance moved. So find how far the estimated error can move it each way, and what the column holds there.
    """
    setup, volumes = effluent.setup, np.union1d(effluent.grid, [volume])
    k = volumes.searchsorted(volume)
    error = (effluent.solution.error_estimate or 0) * setup.areas[component]
    held = (setup.feed_by_volume.integral(volumes) - effluent.areas(volumes))[:, component]
    excess = effluent(volumes)[:, component] - level
    gap = np.where(volumes < volume, np.abs(excess), excess.clip(min=0))
    error_to_move = cumulative_trapezoid(gap, volumes, initial=0)
    held_when_moved = np.interp([error_to_move[k] - error, error_to_move[k] + error], error_to_move, held)
    return np.abs(held_when_moved - held[k]).max() + error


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


def _with_times(effluent: _Effluent, table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's limits from volumes into times. Add each fraction's volume in mL, if the column has units."""
    column, first, last = effluent.setup.column, table["start"].to_numpy(float), table["end"].to_numpy(float)
    if column.has_units:
        table["volume_ml"] = (last - first) * column.flow_ml_min
    # A window that lies wholly in the period before the last is moved into the last one.
    shift = effluent.cycle_volume * (last <= effluent.start_volume) if isinstance(effluent, _LastCycle) else 0
    return table.assign(start=effluent.time(first + shift), end=effluent.time(last + shift))


def _crossing(signal: Callable[[Array], Array], level: float, volumes: Array, k: int) -> float:
    """Return where the signal passes `level` between volumes[k - 1] and volumes[k]; beyond them, the nearer end."""
    if not 0 < k < len(volumes):
        return volumes[min(k, len(volumes) - 1)]
    return brentq(lambda v: signal(np.array([v]))[0] - level, *volumes[k - 1 : k + 1], xtol=1e-13 * np.ptp(volumes))


def _recoveries(effluent: _Effluent, areas: Array, solutes: list[int]) -> Array:
    """Divide the areas by all that was loaded and fed. A result above 1 comes with a warning that names its cause."""
    solution, loaded = effluent.solution, effluent.loaded[solutes]
    recovered = areas / np.where(loaded > 0, loaded, np.inf)
    if recovered.max(initial=0) <= 1 + max(effluent.slack, solution.error_estimate or 0):
        return np.minimum(recovered, 1)
    name = solution.problem.names[solutes[recovered.argmax()]]
    if isinstance(effluent, _LastCycle):
        cause = "the last period still gives off more than it is fed. Run more cycles"
    elif solution.mass_error < 0.1 * (recovered.max() - 1) and solution.problem.setup.dirichlet:
        cause = "dispersion carried in more than the feed, through the Dirichlet inlet"
    else:
        cause = f"the method made mass (its mass_error is {solution.mass_error:.2g}). Use a finer grid, or tol="
    warn(AccuracyWarning(f"The recovery of {name!r} is {recovered.max():.6g}: {cause}."))
    return recovered
