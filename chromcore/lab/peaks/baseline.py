"""The integration limits of a peak and the baseline between them, which are chosen together.

A baseline is a polynomial, fitted by least squares to two anchors: stretches of the trace just outside the limits.
Limits that cut into a tail or a neighbour show as a misfit there. Of many limits, those are taken that leave the area
least uncertain. The constants were chosen on simulated traces other than the study's.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...base.checks import Array
from .detect import Apex, moving_mean

HOST_RATIO = 4  # a peak so many times wider than another is its host, and part of its baseline
_DEGREES = np.array([[1], [2], [3]])
_NEAREST = 1.8  # half widths from the apex to the nearest limits: three standard deviations of a Gaussian
_FUSED = 5  # half widths, within which even a tailing peak has ended
_ANCHOR_LENGTHS = [1, 0.4, 0.15]  # over the distance between the limits
_BLOCK_EDGES = np.array([[0], [0.1], [0.3], [0.6], [1]])  # an anchor is averaged in blocks, finest at the limit
_CORRELATED = 10  # samples over which a detector's filter may correlate the noise
_TOLERANCE = 0.01  # of the peak's height: the bias that a baseline may have
_MOST_BEND = 0.2  # of that height: a curve that is further from the line has followed the peak itself


class Baseline(NamedTuple):
    start: int
    stop: int
    curve: Polynomial
    fits: bool  # if not, it is a tangent
    extent: slice  # with its anchors


class Anchors:
    """Finds the baselines of one trace. `least` is the height of its lowest peak."""

    def __init__(self, x: Array, y: Array, noise: float, apexes: list[Apex], least: float) -> None:
        self.x, self.y, self.noise, self.least = x, y, noise, least
        maxima = np.array([(apex.sample, apex.half_width) for apex in apexes if apex.sign > 0], int)
        self._maxima, self._half_widths = maxima.reshape(-1, 2).T
        self._sums = [np.append(0, np.cumsum(values - values[0])) for values in (x, y)]

    def _candidates(self, apex: Apex) -> tuple[Array, Array]:
        """A column for each pair of anchors: the first sample of each of their eight blocks, and its size."""
        last = len(self.y) - 1
        doublings = np.arange(0, np.log2(2 * last / apex.half_width), 0.3)
        distances = np.ceil(_NEAREST * apex.half_width * 2**doublings).astype(int)
        starts = np.unique((apex.sample - distances).clip(min=1))
        ends = np.unique((apex.sample + distances).clip(max=last - 1))
        start, end, length = (grid.ravel() for grid in np.meshgrid(starts, ends, _ANCHOR_LENGTHS))
        length = np.maximum(length * (end - start), 4)
        left = start + 1 - np.ceil(_BLOCK_EDGES[::-1] * np.minimum(length, start + 1)).astype(int)
        right = end + np.ceil(_BLOCK_EDGES * np.minimum(length, last + 1 - end)).astype(int)
        # One peak in an anchor shows as a misfit, but a train of them would average out.
        free = (_count(self._maxima, left[0], start) < 2) & (_count(self._maxima, end, right[-1]) < 2)
        first = np.vstack([left[:-1], right[:-1]]).clip(max=last)
        size = np.vstack([np.diff(left, axis=0), np.diff(right, axis=0)]).clip(min=1)
        return first[:, free], size[:, free]

    def baseline(self, apex: Apex) -> Baseline | None:
        """None if the apex does not stand out from its best baseline."""
        x, y, top, (first, size) = self.x, self.y, apex.sample, self._candidates(apex)
        t, level = (
            (sums[first + size] - sums[first]) / size - (values[top] - values[0])
            for sums, values in zip(self._sums, (x, y))
        )
        rounding = 1e-5 * np.abs(level).max(axis=0) + 1e-6 * self.least  # so that a trace with no noise has weights
        errors = self.noise * np.sqrt(np.minimum(_CORRELATED / size, 1)) + rounding
        at_apex, deviation, misfit = _least_squares(t / np.abs(t).max(axis=0), level, errors)
        height, span = np.maximum(-apex.sign * at_apex, self.least), first[4] - first[3]
        # A misfit grows as it is carried from the anchors to the apex. A curve needs both anchors to be long.
        lengths = size.reshape(2, 4, -1).sum(axis=1)
        leverage = np.where(_DEGREES > 1, span / lengths.min(axis=0), span / lengths.mean(axis=0))
        bias = np.maximum(misfit, errors.mean(axis=0)) * leverage**_DEGREES
        error = deviation + 2 * bias
        fits = (bias < _TOLERANCE * height + self.noise / 2) & (np.abs(at_apex - at_apex[0]) < _MOST_BEND * height)
        beneath = np.abs(self._maxima - top) < 2 * self._half_widths
        hosts = self._maxima[beneath & (self._half_widths > HOST_RATIO * apex.half_width)]
        fits[-1] &= len(hosts) > 0  # only a host's flank needs the cubic
        if (riding := fits & (_count(hosts, first[3], first[4]) == 0)).any():
            fits = riding
        cost = np.where(fits, error * span, np.inf) if fits.any() else (error / height)[:1]
        row, k = np.unravel_index(cost.argmin(), cost.shape)
        if height[row, k] <= self.least:
            return None
        extent = slice(first[0, k], first[-1, k] + size[-1, k])
        # Noise hides a tail before its area is negligible, so the innermost blocks go to the peak.
        own, outer = slice(first[3, k], first[4, k] + size[4, k]), [0, 1, 2, 5, 6, 7]
        if fits.any():
            curve = Polynomial.fit(x[top] + t[outer, k], y[top] + level[outer, k], 1 + row, w=1 / errors[outer, k])
            crossed = apex.sign * (curve(x[own]) - y[own]) > _TOLERANCE * height[row, k] + self.least
            if crossed.mean() < 1 / 3:  # a negative peak may cross it, but not for long
                return Baseline(own.start, own.stop, curve, True, extent)
        # A minimum gets no tangent, or every valley would be a negative peak.
        return self._tangent(apex, height[row, k], extent) if apex.sign > 0 else None

    def _tangent(self, apex: Apex, height: float, nearby: slice) -> Baseline:
        """The line from valley to valley, under the peak and all that are fused with it, but for any host."""
        alike = self._half_widths <= HOST_RATIO * apex.half_width
        low, high = (np.sort(self._maxima[alike] + side * _FUSED * self._half_widths[alike]) for side in (-1, 1))
        apart = low[1:] > high[:-1]
        low, high = low[np.append(True, apart)], high[np.append(apart, True)]
        k = high.searchsorted(apex.sample)
        window = slice(max(min(low[k], nearby.start), 0), min(max(high[k], nearby.stop), len(self.y)))
        x, y = self.x[window], moving_mean(self.y[window], apex.half_width, self.noise, height)
        ends = np.array(tangent(x, y, 0, apex.sample - window.start, len(y) - 1))
        start, end = window.start + ends
        return Baseline(start, end + 1, Polynomial.fit(x[ends], y[ends], 1), False, window)


def _count(indices: Array, start: Array, stop: Array) -> Array:
    return indices.searchsorted(stop) - indices.searchsorted(start)


def _least_squares(t: Array, y: Array, errors: Array) -> Array:
    """For each degree and column: the value at t = 0, its standard error, and the misfit that noise does not explain.

    By Forsythe's orthogonal polynomials, which take all columns at once.
    """
    basis: list[tuple[Array, Array]] = []
    found, residual = [], y / errors
    value, variance = np.zeros((2, t.shape[1]))
    column, origin = 1 / errors, np.ones(t.shape[1])
    for _ in range(1 + len(_DEGREES)):
        for other, other_origin in basis:
            overlap = (column * other).sum(axis=0)
            column, origin = column - overlap * other, origin - overlap * other_origin
        norm = np.sqrt((column**2).sum(axis=0)) + 1e-100
        column, origin = column / norm, origin / norm
        basis.append((column, origin))
        coefficient = (residual * column).sum(axis=0)
        residual, value, variance = residual - coefficient * column, value + coefficient * origin, variance + origin**2
        found.append((value, np.sqrt(variance), ((np.abs(residual) - 1.5) * errors).max(axis=0)))
        column, origin = column * t, 0 * origin
    return np.array(found[1:]).swapaxes(0, 1)


def tangent(x: Array, y: Array, start: int, apex: int, end: int) -> tuple[int, int]:
    """Where one line touches the trace from below, on each side of the apex."""
    before, after = np.arange(start, max(apex, start + 1)), np.arange(min(apex + 1, end), end + 1)
    a = start
    for _ in range(8):  # from each end in turn; it settles in two or three
        b = after[np.argmin((y[after] - y[a]) / (x[after] - x[a]))]
        a = before[np.argmax((y[b] - y[before]) / (x[b] - x[before]))]
    return int(a), int(b)
