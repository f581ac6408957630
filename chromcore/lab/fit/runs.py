"""The experiments of a fit: their models at any values of the free names, and the residuals of their signals."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.checks import Array
from ...base.errors import InputError
from ...base.value import get_arguments
from ...model.problem import Problem, changed_arguments, owners
from ..experiment import Experiment, best_baseline, detector_signal, end_time, polynomials
from ..signal import checked_samples, find_saturated
from .free_values import (
    FreeValues,
    ParameterSpec,
    as_list,
    at_equal_plate_height,
    isotherm_spec,
    parse,
    take_detector,
    values_of,
)

_VOLUMES = ("mixer_ml", "tubing_ml", "detector_ml")
#: When the names that not every problem has can be fitted.
_CONDITIONS = {
    **dict.fromkeys(["feed", "duration"], "in an inlet made by Inlet.pulse"),
    **dict.fromkeys(_VOLUMES, "on a column made by Column.from_lab"),
    "initial": "if it is given as numbers",
}


class Channel(NamedTuple):
    """The measured values of one signal, in the order of time."""

    run: int
    rows: Array  #: Their places in the flattened y of that run.
    t: Array
    weights: Array


class Runs:
    """The experiments of one fit, with its free values. The arguments are those of `fit`.

    The residuals are weighted, divided by `size`, and listed channel after channel. So their norm is the misfit as a
    fraction of the signal.
    """

    net: list[tuple[Array, Array]]  #: Each run's `net_signal`.
    size: float  #: The norm of all weighted net signals.
    saturated: list[Array]  #: For each value of each run's y, whether the detector was at its limit.
    kinetic: Array  #: For each entry of z, whether it is a dispersion or a rate of transfer, which only widens a band.

    def __init__(self, experiments: list[Experiment], free: Any, bounds: Any, each: Any = ()) -> None:
        self.experiments, known = experiments, [values_of(experiment) for experiment in experiments]
        for name in {parse(key)[0] for key in as_list(free)}.difference(*known) & _CONDITIONS.keys():
            raise InputError(f"{name} can be fitted only {_CONDITIONS[name]}.")
        self.values = FreeValues(known, lambda name, run: _describe(experiments[run], name), free, bounds, each)
        shared_responses = [label for label in self.values.labels if label.startswith("response[") and "(" not in label]
        if len(shared_responses) > 1 and len({e.problem.components for e in experiments}) > 1:
            raise InputError(
                "response is free for each component, but the experiments differ in their number; fit them apart."
            )
        self.channels = [channel for run, e in enumerate(experiments) for channel in _channels(run, e)]
        self.values.check_enough(*self.baseline_terms().shape)
        self.net = [net_signal(experiment) for experiment in experiments]
        weighted = [y * e.in_order(e.weights())[2] for e, (_, y) in zip(experiments, self.net)]
        self.size = float(np.sqrt(sum(np.sum(y**2) for y in weighted))) or 1
        of_isotherm = np.isin(self.values.names, [name for e in experiments for name in e.problem.isotherm.parameters])
        self.kinetic = self.values.logarithmic & ~of_isotherm
        self.saturated = [_saturated(experiment) for experiment in experiments]
        self._weights = [experiment.weights() for experiment in experiments]

    def at(self, z: Array, run: int, horizon: float = 1) -> tuple[Problem, Any, float]:
        """Return a run's problem, response and delay at z. The problem lasts `horizon` times as long as the record."""
        experiment = self.experiments[run]
        changes = self.values.changes(
            z, run, lambda shared: at_equal_plate_height(shared, experiment, self.experiments)
        )
        response, delay = take_detector(experiment, changes).values()
        t_end = end_time(horizon * experiment.t.max(), delay)
        return experiment.problem.replace(t_end=t_end, **changes), response, delay

    def baseline(self, run: int, signal: Array) -> Array:
        """Fit the baseline under this signal of the model. Being linear, it needs no search (variable projection)."""
        experiment = self.experiments[run]
        return best_baseline(experiment, experiment.y - signal, self._weights[run] * ~self.saturated[run])

    def drop_false_saturation(self, signals: list[Array]) -> bool:
        """Count a flat top as measured after all, unless the fitted signal clearly rises above it. Say if any was.

        A broad band can look flat within its noise. Left as lower bounds, its top would bias the fit upwards.
        """
        count = sum(map(np.sum, self.saturated))
        for run, (experiment, signal) in enumerate(zip(self.experiments, signals)):
            y, scatter = experiment.y, np.nanstd(self.excess(run, signal))
            above = (signal + self.baseline(run, signal) - y)[self.saturated[run]]
            self.saturated[run] &= above.max(initial=0) > 5 * scatter + 0.005 * np.ptp(y[~np.isnan(y)])
        return sum(map(np.sum, self.saturated)) < count

    def baseline_terms(self) -> Array:
        """Return a column for each term of each channel's baseline, in the layout of the Jacobian."""
        blocks = (polynomials(c.t, self.experiments[c.run].baseline) * c.weights[:, None] for c in self.channels)
        return block_diag(*blocks)

    def excess(self, run: int, signal: Array) -> Array:
        """Return the model less the data. A saturated detector says only that the signal was at least so high."""
        excess = signal + self.baseline(run, signal) - self.experiments[run].y
        return np.where(self.saturated[run], np.minimum(excess, 0), excess)

    def residuals(self, run: int, signal: Array) -> Array:
        """Return one run's part of the residuals, for this signal of the model."""
        excess = self.excess(run, signal).ravel() / self.size
        return np.concatenate([excess[c.rows] * c.weights for c in self.channels if c.run == run])

    def by_channel(self, signals: list[Array]) -> list[Array]:
        """Pick each channel's measured samples from a signal for each run."""
        return [signals[channel.run].ravel()[channel.rows] for channel in self.channels]

    def split(self, residuals: Array) -> list[Array]:
        """Cut the residuals into those of each channel."""
        return np.split(residuals, np.cumsum([len(channel.rows) for channel in self.channels])[:-1])

    def order(self, z: Array) -> tuple[int, ...]:
        """Return the solutes of the first run in the order of their retention when they are dilute."""
        problem = self.at(z, 0)[0]
        dilute = problem.setup.equilibrium.lowest + 1e-3 * problem.setup.typical
        return tuple(np.argsort(np.diag(problem.slopes(dilute[None])[0])[: problem.setup.solutes]).tolist())

    def exchanges(self, z: Array) -> dict[tuple[int, ...], Array]:
        """Give the copies of z in which two solutes have exchanged their free values, by their `order`.

        There are none if any run has a channel for each solute, because the solutes then cannot be confused.
        """
        if any(experiment.y.ndim == 2 and experiment.y.shape[1] > 1 for experiment in self.experiments):
            return {}
        order, flat, labels, copies = self.order(z), self.values.flat(z), self.values.labels, {}
        for i, j in combinations(order, 2):
            exchanged = flat.copy()
            for here, label in enumerate(labels):
                partner = label.replace(f"[{i}]", f"[{j}]")
                if partner in labels:
                    exchanged[[here, labels.index(partner)]] = exchanged[[labels.index(partner), here]]
            if (exchanged != flat).any():
                new_order = tuple({i: j, j: i}.get(solute, solute) for solute in order)
                copies[new_order] = self.values.to_z(exchanged).clip(*self.values.bounds)
        return copies


def _channels(run: int, experiment: Experiment) -> list[Channel]:
    """List an experiment's channels, without the values that were not measured."""
    places = np.arange(experiment.y.size).reshape(experiment.y.shape)
    t, y, rows, weights = experiment.in_order(places, experiment.weights())
    measured = ~np.isnan(y.T)
    return [
        Channel(run, rows[known, i], t[known], weights[known, i]) for i, known in enumerate(measured) if known.any()
    ]


def net_signal(experiment: Experiment) -> tuple[Array, Array]:
    """Return rising times, and a column for each channel that is bridged over gaps and freed of its baseline.

    The baseline is a first guess. It takes the column to be at rest at both ends of the record: first at its initial
    state, and then at the last feed.
    """
    problem, t, (first, last) = experiment.problem, experiment.t, np.quantile(experiment.t, [0.02, 0.98])
    ordered, signals = experiment.in_order()
    bridged = [np.interp(t, ordered[y == y], y[y == y]) if (y == y).any() else 0 * t for y in signals.T]
    y = np.transpose(bridged).reshape(experiment.y.shape)
    states = np.where(t[:, None] <= first, problem.setup.start[-1], problem.inlet(last))
    at_ends = (np.ones(y.T.shape) * ((t <= first) | (t >= last))).T
    baseline = best_baseline(experiment, y - detector_signal(experiment, states, experiment.response), at_ends)
    return ordered, experiment.in_order(y - baseline)[2]


def plateaus(y: Array) -> Array:
    """Return a net signal's level at the start and at the end of the record, or 0 where it is near the baseline."""
    few = 1 + len(y) // 50
    ends = np.array([y[:few].mean(axis=0), y[-few:].mean(axis=0)])
    return np.where(np.abs(ends) > 0.2 * np.abs(y).max(axis=0), ends, 0)


def _saturated(experiment: Experiment) -> Array:
    """Tell which values of y lie on a flat top, such as a detector at its limit gives."""
    signals = experiment.y.reshape(len(experiment.t), -1)
    flags = np.zeros(signals.shape, bool)
    for y, flag in zip(signals.T, flags.T):
        if len(np.unique(experiment.t[y == y])) >= 20:
            samples = checked_samples(experiment.t, y)
            flag[:] = np.isin(experiment.t, samples.x[find_saturated(samples.y)]) & ~np.isnan(y)
    return flags.reshape(experiment.y.shape)


def _describe(experiment: Experiment, name: str) -> ParameterSpec:
    """Give the start, the bounds and the scale of one name in this experiment."""
    problem = experiment.problem
    column, typical = problem.column, problem.setup.typical
    if name in problem.isotherm.parameters:
        return isotherm_spec(problem.isotherm, name, typical)
    if name == "response":
        return ParameterSpec(_response_by_area(experiment))
    if name == "delay":
        return ParameterSpec(np.array(experiment.delay), scale=column.dead_time, least_size=0.02 * column.dead_time)
    given = np.array(values_of(problem)[name])
    if name in ("mixing", *_VOLUMES):
        void = column.dead_time * (column.flow_ml_min if name in _VOLUMES else 1)
        return ParameterSpec(given, 0, scale=0.1 * void, least_size=0.01 * void)
    if name in ("plates", "dispersion"):
        plates = np.array([0.5, 1e6])  # from a stirred tank to beyond any column
        low, high = plates if name == "plates" else column.length * column.velocity / 2 / plates[::-1]
        return ParameterSpec(given, low, high, logarithmic=True)
    if _accepts(problem, name, 1) and not _accepts(problem, name, 1.001):  # a fraction, as porosities are
        return ParameterSpec(given, 0, 1)
    of_transfer = owners(get_arguments(problem))[name] == "transfer"
    return ParameterSpec(given, 0, scale=typical.max() if name in ("initial", "feed") else 0, logarithmic=of_transfer)


def _accepts(problem: Problem, name: str, value: float) -> bool:
    """Say whether the part of the problem that owns this name takes this value."""
    try:
        changed_arguments(get_arguments(problem), {name: value})
    except InputError:
        return False
    return True


def _response_by_area(experiment: Experiment) -> Array:
    """Return the given response, or the one that gives the measured area if the given one is ten times off."""
    (t, y), given, setup = net_signal(experiment), np.array(experiment.response, float), experiment.problem.setup
    unit = np.where(given == 0, 1, given) if not setup.modifier or not given.any() else given
    measured = np.trapezoid(y, setup.flow.volume(t), axis=0)
    expected = detector_signal(experiment, setup.areas[None], unit)[0]
    if not measured.shape == given.shape == expected.shape:
        measured, expected = measured.sum(), expected.sum()
    factor = np.where(measured * expected != 0, measured / np.where(expected == 0, 1, expected), 1)
    return np.where((factor > 0.1) & (factor < 10), given, factor * unit)
