"""The exact solution of the ideal model, which has no dispersion.

Without dispersion, each concentration moves at its own speed. Where faster ones catch up with slower ones, a
shock forms. Where they fall behind, a band spreads into a "rarefaction fan". front_tracking.py follows all these
waves through the column, with each fan cut into many small steps.

This module chooses the variables in which the waves are simple, hands the feed to the tracker, and draws curves
through the fronts that come back. The waves of a mixture belong to "families", one for each component.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.checks import Array
from ..base.errors import MAX_UNKNOWNS, InputError, SolverError
from ..base.polyline import interpolate_polyline, make_bend_test, refine_polyline, running_integral
from ..base.progress import Progress
from ..model.isotherms import Langmuir, is_linear
from ..model.setup import Setup
from ..model.solution import MassBalance, Solution
from ..stepping.failures import warn_unmet
from .front_tracking import Tracker, Waves

if TYPE_CHECKING:
    from pandas import DataFrame


#: The invariants need different values of a. Equal ones are set this far apart, which balances shift and rounding.
_APART = 4e-9


class OneComponent:
    """The variables for one component with any isotherm. A state is (u, w, du/dw), and there is one family."""

    families, tracked = 1, np.array([0])

    def states(self, setup: Setup, u: Array) -> Array:
        """Return the state for each row of u."""
        equilibrium = setup.equilibrium
        return np.column_stack([u, equilibrium.w(u), equilibrium.speeds(u)])

    def concentrations(self, values: Array) -> Array:
        """Return u for the tracker's values, which are u already."""
        return values

    def waves(self, setup: Setup, pieces: int) -> Waves:
        """Choose the levels at which fans are cut: about `pieces` of them, and more where the speed changes quickly."""
        low, high = setup.states.min(), setup.states.max()
        slowest = 0.01 * min(setup.dead_time / setup.t_end, 1)  # slower ones stay put

        def too_coarse(left: Array, _: Array, right: Array) -> Array:
            fraction = (right[:, 0] - left[:, 0]) / (right[:, 0] - low + 1e-4 * (high - low))
            return fraction * np.abs(np.log((right[:, 2] + slowest) / (left[:, 2] + slowest))) > 4 / pieces**2

        u = np.unique(low + (high - low) * np.linspace(0, 1, pieces + 1) ** 2)
        levels = refine_polyline(lambda u: self.states(setup, u[:, None]), u, too_coarse)[1]
        turns = np.diff(np.sign(np.diff(levels[:, 2], prepend=levels[0, 2])), prepend=0) != 0
        turns[:2] = False
        return Waves(levels, np.empty(0), np.cumsum(turns))


class LangmuirMixture:
    """The variables for a Langmuir mixture: its Riemann invariants, of which each wave changes only one.

    The invariants omega are the eigenvalues of diag(a) - q b^T, and a state holds omega / a for each family.
    Components that compete for sites but do not bind make one more family, with a = 0, which comes first.
    """

    def __init__(self, a: Array, b: Array, binding: Array) -> None:
        self.tracked = np.flatnonzero(binding)[np.argsort(a[binding], kind="stable")]
        self._unretained = np.where(binding, 0, b)
        self._a, self._b, self.families = a[self.tracked], b[self.tracked], 1 + len(self.tracked)
        for k in range(1, len(self._a)):
            self._a[k] = max(self._a[k], self._a[k - 1] * (1 + _APART))
        self._gaps = (np.subtract.outer(self._a, self._a) + np.eye(len(self._a))).prod(axis=1)

    def states(self, setup: Setup, u: Array) -> Array:
        """Return the invariants for each row of u."""
        free, loads = 1 + u @ self._unretained, u[:, self.tracked] * self._b
        z = np.sqrt(self._a * loads / (free + loads.sum(axis=1))[:, None])
        omega = np.linalg.eigvalsh(np.diag(self._a) - z[:, :, None] * z[:, None, :])
        for i, a in enumerate(self._a):  # an absent component's a is an eigenvalue, and exactly so
            absent = np.flatnonzero(z[:, i] == 0)
            omega[absent, np.abs(omega[absent] - a).argmin(axis=1)] = a
        return np.column_stack([1 / free, np.sort(omega, axis=1) / self._a])

    def concentrations(self, r: Array) -> Array:
        """Return the concentrations of the tracked components, for each row of invariants r."""
        factors = self._a[:, None] / self._a - r[:, None, 1:]
        loads = factors.prod(axis=2) * self._a.prod() / self._gaps
        return np.maximum(loads / (self._a * self._b * r.prod(axis=1, keepdims=True)), 0)

    def waves(self, setup: Setup, pieces: int) -> Waves:
        """Choose `pieces` levels for each invariant, at which its fans are cut."""
        r = self.states(setup, setup.states)
        low, high = r.min(axis=0), r.max(axis=0)
        fraction = (1 - np.cos(np.linspace(0, np.pi, pieces + 1)))[:, None] / 2  # crowded where a component runs out
        retention = setup.phase_ratio * np.append(0, self._a)
        return Waves(low * (high / low) ** fraction, retention, np.zeros(0, np.int64))


def choose_coordinates(setup: Setup) -> tuple[OneComponent | LangmuirMixture | None, Array]:
    """Choose how to track the components that interact, and return that with the capacity dw/du of each component.

    The coordinates are None if no components interact. A component that is not tracked moves at the constant
    speed v / capacity.
    """
    m, isotherm, phase_ratio = setup.components, setup.isotherm, setup.phase_ratio
    remedy = "Use FiniteVolume, or give the column a little dispersion."
    if is_linear(isotherm):
        return None, 1 + phase_ratio * np.full(m, isotherm.a)
    if m == 1:
        return OneComponent(), np.ones(1)
    if not isinstance(isotherm, Langmuir):
        raise InputError(f"At dispersion=0, Exact covers mixtures under Langmuir or Linear only. {remedy}")
    present = setup.states.any(axis=0)
    a, b = np.full(m, isotherm.a), np.full(m, isotherm.b) * present
    binding = present & (a * phase_ratio > 0)
    if not binding.any() or b @ setup.typical < 1e-9:
        return None, 1 + phase_ratio * a
    if not b[binding].all():
        raise InputError(
            f"With b={isotherm.b}, a component binds without competing while another competes. "
            f"That can form a delta shock, which Exact does not cover. {remedy}"
        )
    return LangmuirMixture(a, b, binding), np.ones(m)


#: A polyline: rising places or times, and one column of values.
Line = tuple[Array, Array]
#: The most calls of the front tracker in one solve, which take about a minute.
_MOST_CHUNKS = 1500
#: Shocks whose times differ by less than this fraction are one shock, which `_APART` has split.
_TOGETHER = 3e-8


def solve_ideal(setup: Setup, profiles: Array, progress: Progress, tol: float) -> "IdealSolution":
    """Solve with the fans cut into twice as many steps each time, until two solutions agree within `tol`.

    One component is cheap, so it starts with enough steps to be right to 1e-6 at every point.
    """
    pieces = 1024 if setup.components == 1 else int(0.5 / np.sqrt(tol)) + 8
    coarse = IdealSolution(setup, np.empty(0), progress, pieces)
    while True:
        pieces *= 2
        fine = IdealSolution(setup, profiles, progress, pieces)
        edges = np.union1d(fine.outlet_edges(), coarse.outlet_edges())
        gap = running_integral(lambda t: np.abs(fine.outlet_within(t) - coarse.outlet_within(t)), edges)[-1]  # noqa: B023
        fine.error_estimate = max(setup.max_relative_to_amount(setup.velocity * gap), fine.mass_error)
        if fine.error_estimate <= tol:
            return fine
        if 5 * fine.chunks > _MOST_CHUNKS or pieces > 30_000:
            warn_unmet(tol, fine.error_estimate, "Ask for a larger tol, or use FiniteVolume.")
            return fine
        coarse = fine


def _boundary_data(setup: Setup, stops: Array, pieces: int, rank: Callable[[Array], Array]) -> Array:
    """Return the initial state and the feed as rows of (x, t, u), in the tracker's units.

    The rows go up the column at t = 0, from the outlet to the inlet, and then along the inlet in time. `rank(u)`
    counts the levels below u. The rows are so close that it changes by at most 1 from one to the next.
    """
    m = setup.components
    times, first, last, *_ = setup.feed_with_stops(stops)
    x, t = setup.knots[::-1] / setup.length, np.repeat(times, 2)[1:-1] / setup.dead_time
    u = np.vstack([setup.initial_at(setup.knots[::-1]), np.hstack([first, last]).reshape(-1, m)])
    corners = np.column_stack([np.append(x, 0 * t), np.append(0 * x, t), u])
    index = np.arange(len(corners), dtype=float)

    def sample(at: Array) -> Array:
        rows = interpolate_polyline(index, corners, at)
        if not setup.uniform_start and (inside := at < len(x) - 1).any():
            rows[inside, 2:] = setup.initial_at(rows[inside, 0] * setup.length)
        return np.hstack([rows, rank(rows[:, 2:])])

    def too_coarse(left: Array, middle: Array, right: Array) -> Array:
        length = np.abs(right - left)[:, :2].sum(axis=1)
        levels = (np.abs(middle - left) + np.abs(right - middle))[:, 2 + m :].max(axis=1)
        bent = make_bend_test(setup.typical / pieces**2)(*(rows[:, 2 : 2 + m] for rows in (left, middle, right)))
        return (length > 1e-12) & (bent | (levels * np.maximum(1, pieces * length) > 1))

    return refine_polyline(sample, index, too_coarse, most=10**6)[1][:, : 2 + m]


def _line_through_fronts(start: float, centres: Array, widths: Array, after: Array, bounds: Array) -> Line:
    """Return the curve through one family's fronts, each of which has a centre, a width and the value after it.

    A shock is a jump, and a step of a fan is a slope. A slope beside a shock is lengthened or cut off to meet it.
    """
    centres, before = np.maximum.accumulate(centres), np.append(start, after)[:-1]
    sharp = widths <= 1e-11
    slopes, middles = (after - before) / np.where(sharp, np.inf, widths), (after + before) / 2
    ends = centres[:, None] + np.where(sharp, 0, widths)[:, None] * [-0.5, 0.5]
    values, gaps = np.column_stack([before, after]), np.diff(centres)
    for side, step in ((0, -1), (1, 1)):
        own, shock = np.arange(len(gaps)) + 1 - side, np.arange(len(gaps)) + side
        meets = ~sharp[own] & sharp[shock] & (gaps < 1.5 * widths[own])
        own, shock = own[meets], shock[meets]
        ends[own, side] = centres[shock]
        reached = np.clip(middles[own] + slopes[own] * step * gaps[meets], *bounds)
        values[own, side] = values[shock, 1 - side] = reached
    next_shock = np.minimum.accumulate(np.where(sharp, centres, np.inf)[::-1])[::-1]
    places = np.maximum.accumulate(np.minimum(ends, next_shock[:, None]).ravel())
    return np.append(places[:1] if len(places) else 0, places), np.append(start, values)[:, None]


class IdealSolution(Solution):
    """The ideal model's solution, as polylines.

    There are polylines over t at the outlet, and over -x for each profile. Each list has one for each family,
    followed by one for each component that is not tracked.
    """

    def __init__(self, setup: Setup, profiles: Array, progress: Progress, pieces: int) -> None:
        self.setup, self._profile_times = setup, profiles
        self.chunks = 0
        capacities, stops = self._divide_components(), np.append(profiles, setup.t_end)
        passing, inside = self._track(stops, progress, pieces) if self._coordinates else ([], [[] for _ in stops])
        if len(self._free):
            data = _boundary_data(setup, stops[:0], 4 * pieces, lambda u: 0 * u)
            for i in self._free:
                arrival, u = data[:, 1] + (1 - data[:, 0]) * capacities[i], data[:, 2 + i, None]
                passing.append((arrival, u))
                for lines, stop in zip(inside, stops / setup.dead_time):
                    lines.append(((arrival - stop) / capacities[i] - 1, u))
        self._passing = [(t * setup.dead_time, values) for t, values in passing]
        self._inside = [[(x * setup.length, values) for x, values in lines] for lines in inside]

    @classmethod
    def from_waves(cls, setup: Setup, profiles: Array, passing: list[Line], inside: list[list[Line]]) -> Solution:
        """Make the solution from stored polylines, without tracking any front."""
        solution = cls.__new__(cls)
        vars(solution).update(setup=setup, _profile_times=profiles, _passing=passing, _inside=inside)
        cls._divide_components(solution)
        return solution

    def against_time(self, setup: Setup, profiles: Array) -> Solution:
        """Take this solution's times as volumes, and return the solution of the same run with the setup's flows."""
        flow, passing = setup.flow, []
        for volumes, values in self._passing:  # Each line gets a point where the flow changes, since it bends there.
            times = np.append(flow.time_for(volumes), flow.starts)
            values = np.vstack([values, interpolate_polyline(volumes, values, flow.volume(flow.starts))])
            order = times.argsort(kind="stable")
            passing.append((times[order], values[order]))
        solution = self.from_waves(setup, profiles, passing, self._inside)
        solution.error_estimate = self.error_estimate
        return solution

    def between_steps(self) -> dict[str, Any]:
        return {"rule": "waves", "waves": self._passing}

    def _divide_components(self) -> Array:
        """Decide which components are tracked as fronts and which move freely. Return dw/du for the free ones."""
        self._coordinates, capacities = choose_coordinates(self.setup)
        self._tracked = self._coordinates.tracked if self._coordinates else np.empty(0, int)
        self._free = np.setdiff1d(np.arange(self.setup.components), self._tracked)
        return capacities

    def _track(self, stops: Array, progress: Progress, pieces: int) -> tuple[list[Line], list[list[Line]]]:
        """Run the front tracker. Return the polylines at the outlet, and those inside the column at each stop."""
        coordinates: Any = self._coordinates
        waves: Waves = coordinates.waves(self.setup, pieces)
        levels, counts = waves.levels[:, : coordinates.families], np.arange(len(waves.levels))
        bounds = levels[[0, -1]].T
        varying = np.flatnonzero(bounds[:, 1] > bounds[:, 0] * (1 + 1e-12))

        def rank(u: Array) -> Array:
            states = coordinates.states(self.setup, u)
            return np.column_stack([0 * u[:, 0], *(np.interp(states[:, k], levels[:, k], counts) for k in varying)])

        data = _boundary_data(self.setup, stops, pieces, rank)
        states, lengths = coordinates.states(self.setup, data[:, 2:]), np.abs(np.diff(data[:, :2], axis=0))
        steps = np.hstack([(data[1:, :2] + data[:-1, :2]) / 2, lengths * (lengths > 1e-12), states[1:]])
        steps = np.ascontiguousarray(steps[(states[1:] != states[:-1]).any(axis=1)])
        tracker, dead_time, inside, kept = (Tracker(waves, states[0], steps), self.setup.dead_time, [], 0)

        def lines(start: Array, fronts: Array) -> list[Line]:
            own = (fronts[fronts[:, 2] == k] for k in range(coordinates.families))
            return [_line_through_fronts(start[k], f[:, 0], f[:, 1], f[:, 3], bounds[k]) for k, f in enumerate(own)]

        for stop in stops / dead_time:
            while (t := tracker.advance(stop) * dead_time) < np.inf:
                self.chunks += 1
                progress.show("Exact()", t / self.setup.t_end)
                if self.chunks > _MOST_CHUNKS:
                    raise SolverError(
                        f"Exact() reached its limit on work at t = {t:.6g}: too many fronts meet in the "
                        "column. Thin the inlet, or use FiniteVolume."
                    )
            at_outlet, rows = tracker.snapshot(stop)
            inside.append(lines(at_outlet, rows * [-1, 1, 1, 1, 1]))
            kept += 4 * len(rows)
            if kept > MAX_UNKNOWNS:
                raise InputError(f"The profiles pass the limit of {MAX_UNKNOWNS:,} numbers; ask for fewer.")
        # The slope of a front that is still inside may already reach the outlet.
        coming = np.column_stack([stop + (1 - rows[:, 0]) / rows[:, 4], rows[:, 1] / rows[:, 4], rows[:, 2:]])
        return lines(states[0], np.vstack([*tracker.exits, coming])), inside

    def _evaluate(self, lines: list[Line], at: Array) -> Array:
        """Interpolate the polylines, and convert their values to concentrations."""
        values = np.hstack([interpolate_polyline(*line, at) for line in lines])
        u, families = np.empty((len(at), self.setup.components)), len(lines) - len(self._free)
        u[:, self._free] = values[:, families:]
        if self._coordinates:
            u[:, self._tracked] = self._coordinates.concentrations(values[:, :families])
        return u

    @staticmethod
    def _edges(lines: list[Line], end: float) -> Array:
        """Return all corners of the polylines between 0 and `end`."""
        return np.unique(np.concatenate([[0, end], *(places for places, _ in lines)]).clip(min(0, end), max(0, end)))

    @staticmethod
    def _jumps(lines: list[Line], end: float) -> Array:
        """Return a row for each shock between 0 and `end`: a place just before it, and one just after it."""
        in_each_line = [x[1:][(np.diff(x) <= 1e-11 * abs(x[1:])) & (y[1:, 0] != y[:-1, 0])] for x, y in lines]
        at = np.sort(np.concatenate(in_each_line))
        at = at[(at > min(0, end)) & (at < max(0, end))]
        apart = np.diff(at, prepend=-np.inf, append=np.inf) > _TOGETHER * np.abs(np.append(at, 0))
        first, last = at[apart[:-1]], at[apart[1:]]
        return np.column_stack([first - 2e-11 * np.abs(first), last])

    def outlet_edges(self) -> Array:
        """Return the times of all corners of the outlet's polylines."""
        return self._edges(self._passing, self.setup.t_end)

    def outlet_within(self, times: Array) -> Array:
        """Evaluate the polylines at the outlet."""
        return self._evaluate(self._passing, times)

    def _profile(self, index: int) -> Array:
        """Evaluate the polylines of one profile."""
        return self._evaluate(self._inside[index], -self._x)

    @cached_property
    def _t(self) -> Array:  # type: ignore[override]
        """Times between which the outlet is nearly straight, including both sides of each shock."""
        jumps, t_end = self._jumps(self._passing, self.setup.t_end), self.setup.t_end
        t = np.union1d(self.outlet_edges(), np.linspace(0, t_end, 201))
        is_bent = make_bend_test(1e-6 * self.outlet_within(t).max(axis=0))
        t, _ = refine_polyline(self.outlet_within, np.union1d(t, jumps), is_bent)
        return np.union1d(t[np.searchsorted(jumps.ravel(), t) % 2 == 0], jumps)

    @cached_property
    def _x(self) -> Array:  # type: ignore[override]
        """Even places along the column, and both sides of each shock in the profiles."""
        length = self.setup.length
        jumps = [-self._jumps(lines, -length).ravel() for lines in self._inside[:-1]]
        return np.unique(np.concatenate([np.linspace(0, length, 2001), *jumps]).clip(0, length))

    def dense_times(self) -> Array:
        """Return `t`, between whose times the outlet is straight already."""
        return self.t

    @property
    def shocks(self) -> "DataFrame":
        """A table of the jumps at the outlet, with the columns `time`, `component`, `before` and `after`."""
        import pandas as pd

        jumps = self._jumps(self._passing, self.setup.t_end)
        before, after = self.outlet_within(jumps[:, 0]), self.outlet_within(jumps[:, 1])
        j, i = np.nonzero(np.abs(after - before) > 1e-6 * self._values.max(axis=0))
        flow = self.setup.flow
        times = flow.time_for(flow.volume(jumps[j, 1]) + self.setup.tubing) if self.setup.tubing else jumps[j, 1]
        names = np.array(self.problem.names, object)[i]
        table = pd.DataFrame({"time": times, "component": names, "before": before[j, i], "after": after[j, i]})
        return table[(times <= self.setup.t_end) & (self.setup.detector == 0)]  # A stirred volume smooths every jump.

    def _passed(self, x: Array) -> Array:
        """Return the mass that has passed each x: what was fed, less what the column before x has gained."""
        setup, lines = self.setup, self._inside[-1]
        edges = np.unique(np.concatenate([x, setup.knots, -self._edges(lines, -setup.length)]))
        w = setup.equilibrium.w
        gained = running_integral(lambda at: w(self._evaluate(lines, -at)) - w(setup.initial_at(at)), edges)
        return setup.fed - gained[np.searchsorted(edges, x)]

    def mass_through(self) -> Array:
        """Return the time integral of u at each of `x`, from the mass that has passed there."""
        return np.maximum(self._passed(self._x), 0) / self.setup.velocity

    def balance(self) -> MassBalance:
        """Return the masses that were fed, that left by the outlet's curve, and that the last profile has gained."""
        setup, edges = self.setup, self.outlet_edges()
        eluted = running_integral(lambda t: self.outlet_within(t) * setup.flow.at(t)[:, None], edges)[-1]
        return MassBalance(setup.fed, setup.velocity * eluted, gained=setup.fed - self._passed(setup.knots[-1:])[0])
