"""The exact solution for a linear isotherm, by the Laplace transform.

In the Laplace domain, the concentration at any place is the feed's transform times the column's transfer
function. What remains is to invert the transform numerically, and there are two ways. `Contour` serves a column
in equilibrium, at any plate number. `FourierSeries` also takes mass transfer and a mixer.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.interpolate import make_interp_spline
from scipy.special import erfc

from ..base.checks import Array
from ..base.errors import InputError
from ..base.polyline import gauss_points, make_bend_test, refine_polyline
from ..model.setup import Setup
from ..model.solution import MassBalance, Solution


class Inverter(ABC):
    """Computes one component's u, less its initial value, from its Laplace transform.

    Places x are in column lengths. In their place, None asks for the flux through the inlet, divided by v.
    """

    least_error: ClassVar[float]  # the relative error that the inversion has at best
    points = 201  # the number of places that resolve a profile
    rounding: float  # roughly the area by which rounding spoils the outlet
    seeds: Array  # times that are so close together that no peak at the outlet can hide between them
    truncation = 0.0  # the largest mean error of w over the column that was measured in any profile so far

    def __init__(self, setup: Setup, i: int) -> None:
        self.setup, self.i = setup, i
        self.peclet = self.setup.length * self.setup.velocity / max(self.setup.dispersion[i], 1e-200)

    def transfer_function(self, s: Array, z: Array, x: Any, t: Any = 0) -> Array:
        """Return the transform at x divided by that of the feed, times exp(s t), which alone might overflow.

        It solves s u + u_x = u_xx / Pe, where Pe is the Peclet number L v / D. The two modes of that equation are
        exp(Pe (1 - z) x / 2) and exp(Pe (1 + z) x / 2), with z = sqrt(1 + 4 s / Pe).
        """
        pe, reflection = self.peclet, (1 - z) / (1 + z)  # at the outlet, where u_x = 0
        flux = (1 + z) / 2 * (1 - reflection**2 * np.exp(-pe * z))
        given = 1 - reflection * np.exp(-pe * z) if self.setup.dirichlet else flux
        if x is None:
            return flux / given * np.exp(s * t)
        return (1 - reflection * np.exp(-pe * z * (1 - x))) / given * np.exp(s * (t - 2 * x / (1 + z)))

    @abstractmethod
    def outlet(self, times: Array) -> Array:
        """Return the change of u at the outlet, at each time."""

    @abstractmethod
    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        """Return the change of u at each x at time t, integrated over time `integrals` times.

        With `total`, return the change of w instead, which includes what the stationary phase holds.
        """


class LinearSolution(Solution):
    """The linear model's solution. It has no grid, so the outlet is computed at the times that are asked for."""

    def __init__(self, setup: Setup, profiles: Array, inverter: type[Inverter]) -> None:
        self.setup, self._profile_times, self._inverter, self._start = setup, profiles, inverter, setup.start[0]
        self._places = np.linspace(0, 1, max(each.points for each in self._components))
        self._x = setup.length * self._places
        rounding = setup.velocity * np.array([each.rounding for each in self._components])
        self._profiles = [np.maximum(self._start + self._changes(self._places, t), 0) for t in profiles]
        truncation = setup.length * np.array([each.truncation for each in self._components])
        self.error_estimate = max(inverter.least_error, setup.max_relative_to_amount(rounding + truncation))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the inverters out of a pickle too, since they hold the setup."""
        state: Any = super().__getstate__()
        return {name: value for name, value in state.items() if name != "_components"}

    @cached_property
    def _components(self) -> list[Inverter]:
        """An inverter for each component."""
        return [self._inverter(self.setup, i) for i in range(self.setup.components)]

    @cached_property
    def _t(self) -> Array:  # type: ignore[override]
        """Times between which the outlet is nearly straight, for plots and tables."""
        seeds = [np.linspace(0, self.setup.t_end, 201), *(each.seeds for each in self._components)]
        times = np.unique(np.concatenate(seeds).clip(0, self.setup.t_end))
        allowed = 1e-5 * self.outlet_within(times).max(axis=0) + 1e-12 * self.setup.typical
        return refine_polyline(self.outlet_within, times, make_bend_test(allowed))[0]

    def between_steps(self) -> dict[str, Any]:
        return {"rule": "formula"}

    def outlet_within(self, times: Array) -> Array:
        """Invert each component's transform at the outlet."""
        return np.maximum(self._start + np.column_stack([each.outlet(times) for each in self._components]), 0)

    def _profile(self, index: int) -> Array:
        """Return one kept profile."""
        return self._profiles[index]

    def _changes(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        """Return `Inverter.invert` for all components, with a column for each."""
        return np.column_stack([each.invert(x, t, integrals, total) for each in self._components])

    def _time_integral(self, x: Array | None) -> Array:
        """Return the integral of u from t = 0 to t_end, at each x."""
        return self._start * self.setup.t_end + self._changes(x, self.setup.t_end, integrals=1)

    def mass_through(self) -> Array:
        """Return the time integral of u at each of the solution's points."""
        return np.maximum(self._time_integral(self._places), 0)

    def balance(self) -> MassBalance:
        """Compute the masses that entered, left and stayed, each by an inversion of its own."""
        setup, layer = self.setup, np.geomspace(1e-8, 0.02, 20)  # each end has a boundary layer
        x, weights = gauss_points(np.unique(np.concatenate([self._places[::5], layer, 1 - layer, [1]])), 8)
        gained = setup.length * weights.ravel() @ self._changes(x.ravel(), setup.t_end, total=True)
        entered, left = (setup.velocity * self._time_integral(end)[0] for end in (None, np.ones(1)))
        return MassBalance(entered, left, gained)


#: The points of the trapezoidal rule along the contour, in widths of the Gaussian. Beyond ten widths it is below 1e-21.
_HEIGHTS = (np.arange(40) + 0.5) / 4


class Contour(Inverter):
    """Inverts the transform along a parabola through its saddle point, for a column in equilibrium.

    In terms of z, the parabola is a vertical line. The transform falls off like a Gaussian along it, so the
    trapezoidal rule converges very fast. This gives the response to one jump or one ramp of the feed, and these
    responses are added up. The time tau is measured in the component's own retention times.
    """

    least_error = 3e-11

    def __init__(self, setup: Setup, i: int) -> None:
        super().__init__(setup, i)
        self.capacity = 1 + setup.phase_ratio * np.full(setup.components, setup.isotherm.a)[i]
        self.retention = self.capacity * setup.dead_time
        reach, corners = 1 + 80 / self.peclet, setup.inlet.times
        #: After a step in the feed, the outlet changes only between tau = 1 / settled and tau = settled.
        self.settled = reach + math.sqrt(reach**2 - 1)
        self.points = 1 + int(np.clip(8 * math.sqrt(self.peclet), 200, 20000))
        arrivals = self.retention * np.geomspace(1 / self.settled, self.settled, 40)
        self.seeds = np.add.outer(corners[:: 1 + len(corners) // 20], arrivals).ravel()
        # The responses to the two edges of a very short pulse cancel, and leave their rounding.
        self.rounding = 5e-16 * self.setup.typical[i] * min(self.retention * self.settled, setup.t_end)
        self._tables: dict[int, Callable[[Array], Array]] = {}

    def outlet(self, times: Array) -> Array:
        """Add up the responses at the outlet."""
        return self._superpose(np.ones(1), times)

    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        """Add up the responses at each x. In equilibrium, w is u times the capacity 1 + F a."""
        return (self.capacity if total else 1) * self._superpose(x, np.array([t]), integrals)

    def _superpose(self, x: Array | None, t: Array, integrals: int = 0) -> Array:
        """Write the feed as a sum of jumps and ramps, and add up the responses to them."""
        (times, first, last, *_), i, unit = self.setup.feed, self.i, self.retention
        starts, spans, changes = times[:-1], np.diff(times), (last - first)[:, i]
        # The difference of two ramps would cancel on a short piece, so that one counts as two jumps.
        short = spans < 1e-4 * unit * (self.settled - 1)
        jump_times = np.concatenate([starts, *gauss_points(times, 2)[0].T])
        jumps = first[:, i] - np.append(self.setup.start[0, i], last[:-1, i])
        jumps = np.concatenate([jumps, *[short * changes / 2] * 2])
        kinks = np.diff(np.where(short, 0, changes / spans * unit), prepend=0)
        if x is not None:
            x, t = np.broadcast_arrays(x[:, None], t[:, None])
        total = np.zeros(len(t))
        for order, (when, sizes) in enumerate([(jump_times, jumps), (starts, kinks)]):
            when, sizes = when[sizes != 0], sizes[sizes != 0]
            for part in np.array_split(np.arange(len(when)), 1 + len(when) * t.size // 10**6):
                tau = (t.reshape(-1, 1) - when[part]) / unit
                total += unit**integrals * self._step_response(x, tau, order + integrals) @ sizes[part]
        return total

    def _step_response(self, x: Array | None, tau: Array, integrals: int) -> Array:
        """Return the response to a unit step in the feed, integrated over time `integrals` times."""
        if x is not None and x.min(initial=1) == 1 and tau.size > 2000 and integrals < 2:  # the outlet, from a table
            if integrals not in self._tables:
                knots = np.geomspace(1 / self.settled, self.settled, 1000)
                values = self._contour_integral(1, knots[:, None], integrals)
                self._tables[integrals] = make_interp_spline(knots, values, k=7)
            result = self._tables[integrals](tau.clip(1 / self.settled, self.settled))
            return result + integrals * np.maximum(tau - self.settled, 0)
        result, begun = np.zeros(tau.shape), np.argwhere(tau > 1e-30)
        for rows, columns in (part.T for part in np.array_split(begun, 1 + len(begun) // 5000)):
            places = None if x is None else x[rows]
            result[rows, columns] = self._contour_integral(places, tau[rows, columns, None], integrals)
        return result

    def _contour_integral(self, x: Array | float | None, tau: Array, integrals: int) -> Array:
        """Evaluate the integral along the contour, and add the residue at s = 0 if the contour has passed that pole."""
        pe, width = self.peclet, np.sqrt(2 / (self.peclet * tau))
        # Through the saddle point, but clear of the poles on the imaginary axis and at z = 1, which is s = 0.
        line = np.maximum(0 if x is None else x / tau, 1.5 * width)
        line = np.where(np.abs(line - 1) < 1.5 * width, 1 + 1.5 * width, line)
        z = line + 1j * width * _HEIGHTS
        s = pe / 4 * (z - 1) * (z + 1)
        terms = self.transfer_function(s, z, x, tau) * z * width / s ** (integrals + 1)
        circle = min(0.5, pe / 16) * np.exp(2j * np.pi * np.arange(32) / 32)  # for the residue at s = 0
        near_zero = self.transfer_function(circle, np.sqrt(1 + 4 * circle / pe), x)
        residue = sum(
            (near_zero / circle**k).mean(axis=-1).real * tau[:, 0] ** (integrals - k) / math.factorial(integrals - k)
            for k in range(integrals + 1)
        )
        return terms.real.sum(axis=1) * pe / (8 * np.pi) + np.where(line[:, 0] < 1, residue, 0)


#: The series' period, as a multiple of the time that it must cover.
_PERIOD = 5
#: The damping rate times the period. Later periods then add a share of exp(-30), while rounding grows by exp(30 / 5).
_DAMPING = 30
#: The most terms that the outlet's series may have, which bounds its memory.
_MOST_TERMS = 2_000_000


class FourierSeries(Inverter):
    """Inverts the transform along a vertical line, where Bromwich's integral becomes a damped Fourier series.

    Mass transfer replaces s (1 + F a) by s capacity(s). That brings poles which `Contour` cannot pass. The series
    needs only as many terms as the column lets through to the outlet.
    """

    least_error = 1e-11

    def __init__(self, setup: Setup, i: int) -> None:
        super().__init__(setup, i)
        period, self.count = _PERIOD * setup.t_end, 1024
        while np.abs(self._response(*self._line(np.array([1, 1.5]) * self.count, period), 1)).max() > 1e-14:
            self.count = int(1.3 * self.count)
            if self.count > _MOST_TERMS:
                raise InputError(
                    "Exact cannot resolve fronts this sharp over so long a run; give the column some dispersion, "
                    "an earlier t_end, or use solve(problem, tol=...)."
                )
        self._outlet = self._outlet_spline(period)
        self.rounding = 1e-13 * np.abs(self._outlet.c).max() * setup.t_end
        halvings = min((2 * self.count // _PERIOD // 200).bit_length(), 7)  # All components' seeds then nest.
        self.seeds = np.linspace(0, setup.t_end, 1 + 200 * 2**halvings)

    def outlet(self, times: Array) -> Array:
        """Evaluate the outlet from its spline."""
        return self._outlet(times)

    def invert(self, x: Array | None, t: float, integrals: int = 0, total: bool = False) -> Array:
        """Add up the responses to separate windows of the feed, each by a series of its own.

        Near the inlet, a corner of the feed that lies just before t has left a front that is far sharper than any at
        the outlet. One series would need a vast number of terms for it. So the feed is cut into windows, each of which
        begins four times closer to t than the one before. A recent window gets a short period, and so resolves more.
        """
        corners, start = self.setup.feed.times, 0.0
        last_corner, result = corners[corners < t].max(initial=0), np.zeros(1 if x is None else len(x))
        while start < t:
            end = t if start >= last_corner else min(t - (t - start) / 4, last_corner)
            end = end if end > start else t  # The window is as short as rounding allows.
            result += self._invert_window(x, t, start, end, integrals, total)
            start = end
        return result

    def _invert_window(self, x: Array | None, t: float, start: float, end: float, integrals: int, total: bool) -> Array:
        """Return the response at time t to the feed from `start` to `end`. Double the terms until the sum settles."""
        elapsed, most = t - start, max(4 * self.count, 2**14)
        places = [None] if x is None else np.array_split(x[:, None], 1 + len(x) * most // 10**7)
        count, previous = 64, np.inf
        while True:
            terms = np.arange(2 * count)
            s, capacity = self._line(terms, _PERIOD * elapsed)
            signal = self._feed(s, start, end, runs_on=end == t) * _smooth_cutoff(terms, count)
            weights = 2 / (_PERIOD * elapsed) * signal * np.exp(s * elapsed) / s**integrals
            weights[0] /= 2
            weights = np.column_stack([weights, capacity * weights])  # These give u and w.
            u, w = np.vstack([self._response(s, capacity, part) @ weights for part in places]).real.T
            change = np.abs(w - previous).mean() / elapsed**integrals
            if change <= 1e-11 * abs(capacity[0]) * self.setup.typical[self.i] or count >= most:
                self.truncation = max(self.truncation, change)
                return w if total else u
            count, previous = 2 * count, w

    def _line(self, terms: Array, period: float) -> tuple[Array, Array]:
        """Return s for these terms of a series, and the capacity there: the transform of w divided by that of u."""
        s, a = (_DAMPING + 2j * np.pi * terms) / period, np.full(self.setup.components, self.setup.isotherm.a)
        return s, 1 + self.setup.phase_ratio * self.setup.transfer.laplace_capacity(s[:, None], a)[:, self.i]

    def _response(self, s: Array, capacity: Array, x: Array | float | None) -> Array:
        """Return the column's transfer function from the feed to the place x."""
        scaled = s * capacity * self.setup.dead_time
        return self.transfer_function(scaled, np.sqrt(1 + 4 * scaled / self.peclet), x)

    def _feed(self, s: Array, start: float, end: float, runs_on: bool) -> Array:
        """Return the Laplace transform of the feed from `start` to `end`, with time counted from `start`.

        If `runs_on`, the last linear piece continues for ever, so that the feed does not jump at `end`.
        """
        feed, i = self.setup.feed, self.i
        times, rates = feed.times.clip(start, end), (feed.last - feed.first)[:, i] / np.diff(feed.times)
        first = feed.first[:, i] + rates * (times[:-1] - feed.times[:-1]) - self.setup.start[0, i]
        spans, total = np.diff(times), 0 * s
        for p in np.flatnonzero((spans > 0) & ((first != 0) | (rates != 0))):
            delay, y = np.exp(-s * (times[p] - start)), s * spans[p]
            if runs_on and times[p + 1] == end:
                total += delay * (first[p] / s + rates[p] / s**2)
                continue
            mean = -np.expm1(-y) / y
            series = 1 / 2 - y / 3 + y**2 / 8 - y**3 / 30 + y**4 / 144  # For small y, the closed form would cancel.
            moment = np.where(np.abs(y) < 0.01, series, (mean - np.exp(-y)) / y)
            total += delay * spans[p] * (first[p] * mean + rates[p] * spans[p] * moment)
        return total / (1 + feed.mixing * s)

    def _outlet_spline(self, period: float) -> Any:
        """Sum the outlet's series at many even times by one fast Fourier transform, and put a spline through them."""
        terms = np.arange(2 * self.count)
        s, capacity = self._line(terms, period)
        signal = self._feed(s, 0, self.setup.t_end, runs_on=True) * _smooth_cutoff(terms, self.count)
        count = next_fast_len(6 * len(s), real=True)
        times = period / count * np.arange(count // _PERIOD + 10)
        series = irfft(self._response(s, capacity, 1) * signal, count)[: len(times)]
        return make_interp_spline(times, series * count / period * np.exp(_DAMPING / period * times), k=7)


def _smooth_cutoff(terms: Array, count: int) -> Array:
    """Return weights that fall smoothly from 1 at the term `count` to 0 at twice that.

    Near the inlet the terms never fade. Cut off smoothly, they still sum to the right value, as by Euler's method.
    """
    return erfc(11 * (terms / count - 1.5)) / 2
