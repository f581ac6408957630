"""The experiments of a fit, and their models at any values of the free names."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.checks import Array
from ...base.errors import AccuracyWarning, InputError, warn
from ...base.value import get_arguments
from ...model.problem import Problem, changed_arguments, owners
from ..experiment import Experiment, best_baseline, detector_signal, end_time, polynomials
from ..signal import checked_samples, find_saturated
from .arrivals import net_signal
from .free_values import FreeValues, ParameterSpec, as_list, parameter_of
from .named_values import at_equal_plate_height, parse, take_detector, values_of

_ONLY = dict.fromkeys(["feed", "duration"], "in an inlet made by Inlet.pulse") | {
    "initial": "if it is given as numbers"
}


class Run(NamedTuple):
    """An experiment's model at some values."""

    problem: Problem
    response: Any
    delay: float


class Channel(NamedTuple):
    """The measured values of one signal, in the order of time."""

    run: int
    rows: Array  # their places in the flattened y
    t: Array
    weights: Array


class Runs:
    """The residuals of a fit are weighted, divided by `size`, and listed channel after channel."""

    def __init__(self, experiments: list[Experiment], free: Any, bounds: Any, each: Any = ()) -> None:
        self.experiments, known = experiments, [values_of(experiment) for experiment in experiments]
        for name in {parse(key)[0] for key in as_list(free)}.difference(*known) & _ONLY.keys():
            raise InputError(f"{name} can be fitted only {_ONLY[name]}.")
        self.values = FreeValues(known, lambda name, run: _describe(experiments[run], name), free, bounds, each)
        shared_responses = [label for label in self.values.labels if label.startswith("response[") and "(" not in label]
        if len(shared_responses) > 1 and len({e.problem.components for e in experiments}) > 1:
            raise InputError(
                "response is free for each component, but the experiments differ in their number; fit them apart."
            )
        self.channels = [channel for run, e in enumerate(experiments) for channel in _channels(run, e)]
        self.values.check_enough(*self.baseline_terms().shape)
        self.net = [net_signal(experiment) for experiment in experiments]
        for run, experiment in enumerate(experiments):
            _check_modifier_is_seen(run + 1, experiment)
        weighted = [y * e.in_order(e.weights())[2] for e, (_, y) in zip(experiments, self.net)]
        self.size = float(np.sqrt(sum(np.sum(y**2) for y in weighted))) or 1
        # Dispersion and rates of transfer set a band's width, and leave its first moment alone.
        of_isotherm = np.isin(self.values.names, [name for e in experiments for name in e.problem.isotherm.parameters])
        self.kinetic = self.values.logarithmic & ~of_isotherm
        self.broadening = self.kinetic * [{"dispersion": 1, "plates": -1}.get(name, 0) for name in self.values.names]
        self.saturated = [_saturated(experiment) for experiment in experiments]
        self._baseline_weights = [e.weights() * ~flags for e, flags in zip(experiments, self.saturated)]
        self._timed = [experiment.problem for experiment in experiments]  # from which copies are quicker

    def at(self, z: Array, run: int, horizon: float = 1) -> Run:
        """The model runs until the detector has reached `horizon` times its last time."""
        experiment = self.experiments[run]
        changes = self.values.changes(
            z, run, lambda shared: at_equal_plate_height(shared, experiment, self.experiments)
        )
        detector = take_detector(experiment, changes)
        t_end = end_time(horizon * experiment.t.max(), detector["delay"])
        if self._timed[run].t_end != t_end and "delay" not in self.values.names:
            self._timed[run] = experiment.problem.replace(t_end=t_end)
        return Run(self._timed[run].replace(t_end=t_end, **changes), **detector)

    def baseline(self, run: int, signal: Array) -> Array:
        """The best one under this signal of the model. Being linear, it needs no search: variable projection."""
        return best_baseline(self.experiments[run], self.experiments[run].y - signal, self._baseline_weights[run])

    def baseline_terms(self) -> Array:
        """A column for each, as in the Jacobian of the residuals."""
        blocks = (polynomials(c.t, self.experiments[c.run].baseline) * c.weights[:, None] for c in self.channels)
        return block_diag(*blocks)

    def excess(self, run: int, signal: Array) -> Array:
        """Of the model over the data. A saturated detector says only that the signal was at least so high."""
        excess = signal + self.baseline(run, signal) - self.experiments[run].y
        return np.where(self.saturated[run], np.minimum(excess, 0), excess)

    def residuals(self, signals: list[Array]) -> Array:
        excesses = self.by_channel([self.excess(run, signal) for run, signal in enumerate(signals)])
        return np.concatenate([excess * c.weights for excess, c in zip(excesses, self.channels)]) / self.size

    def by_channel(self, signals: list[Array]) -> list[Array]:
        return [signals[channel.run].ravel()[channel.rows] for channel in self.channels]

    def split(self, residuals: Array) -> list[Array]:
        return np.split(residuals, np.cumsum([len(channel.rows) for channel in self.channels])[:-1])

    def other_orders(self, z: Array) -> list[Array]:
        """z with the values of two components exchanged, if one detector sees them all and could confuse them."""
        if any(experiment.y.ndim == 2 and experiment.y.shape[1] > 1 for experiment in self.experiments):
            return []
        problem, flat, labels = self.at(z, 0).problem, self.values.flat(z), self.values.labels
        names, dilute = problem.isotherm.parameters, problem.setup.equilibrium.lowest + 1e-3 * problem.setup.typical
        retention = np.diag(problem.slopes(dilute[None])[0])  # only neighbours in retention can change places
        order, orders = np.argsort(retention[: problem.setup.solutes]), []
        for i, j in zip(order, order[1:]):
            exchanged = flat.copy()
            for pair in ([f"{name}[{i}]", f"{name}[{j}]"] for name in names):
                if set(pair) <= set(labels):
                    places = [labels.index(label) for label in pair]
                    exchanged[places] = flat[places[::-1]]
            if (exchanged != flat).any():
                orders.append(np.clip(self.values.to_z(exchanged), *self.values.bounds))
        return orders


def _channels(run: int, experiment: Experiment) -> list[Channel]:
    t, y, rows, weights = experiment.in_order(
        np.arange(experiment.y.size).reshape(experiment.y.shape), experiment.weights()
    )
    return [
        Channel(run, rows[known, i], t[known], weights[known, i]) for i, known in enumerate(y.T == y.T) if known.any()
    ]


def _check_modifier_is_seen(number: int, experiment: Experiment) -> None:
    """One `response` counts the modifiers too. Said before the search, which would be long and in vain."""
    setup, y = experiment.problem.setup, experiment.y[~np.isnan(experiment.y)]
    if setup.modifier and experiment.y.ndim == 1 and not np.ndim(experiment.response):
        fed = experiment.problem.inlet(experiment.t)[:, setup.solutes :].sum(axis=1)
        if np.median(fed) > 0 and abs(np.median(y)) < 0.02 * np.ptp(y):
            weights = [experiment.response] * setup.solutes
            message = f"One response counts the modifier as signal, but run {number} does not show it."
            warn(AccuracyWarning(f"{message} Give response={weights}."))


def _saturated(experiment: Experiment) -> Array:
    """Which values of y lie on a flat top that a detector at its limit would give."""
    signals = experiment.y.reshape(len(experiment.t), -1)
    flags = np.zeros(signals.shape, bool)
    for y, flag in zip(signals.T, flags.T):
        if len(np.unique(experiment.t[y == y])) >= 20:
            samples = checked_samples(experiment.t, y)
            flag[:] = np.isin(experiment.t, samples.x[find_saturated(samples.y)]) & ~np.isnan(y)
    return flags.reshape(experiment.y.shape)


def _describe(experiment: Experiment, name: str) -> ParameterSpec:
    problem = experiment.problem
    arguments, column, typical = get_arguments(problem), problem.column, problem.setup.typical.max()
    if name in problem.isotherm.parameters:
        return parameter_of(problem.isotherm, name, problem.setup.typical)
    if name == "response":
        return ParameterSpec(_response_by_area(experiment))
    if name == "delay":
        return ParameterSpec(np.array(experiment.delay), scale=column.dead_time, least_size=0.02 * column.dead_time)
    given, half = np.array(values_of(problem)[name]), column.length * column.velocity / 2
    if name == "mixing":
        return ParameterSpec(given, 0, scale=0.1 * column.dead_time, least_size=0.01 * column.dead_time)
    if name in ("plates", "dispersion"):
        return ParameterSpec(given, *((0.5, 1e6) if name == "plates" else (half / 1e6, half / 0.5)), logarithmic=True)
    if _accepts(problem, name, 1) and not _accepts(problem, name, 1.001):  # a fraction, as porosities are
        return ParameterSpec(given, 0, 1)
    of_transfer = owners(arguments)[name] == "transfer"
    return ParameterSpec(given, 0, scale=typical if name in ("initial", "feed") else 0, logarithmic=of_transfer)


def _accepts(problem: Problem, name: str, value: float) -> bool:
    try:
        changed_arguments(get_arguments(problem), {name: value})
    except InputError:
        return False
    return True


def _response_by_area(experiment: Experiment) -> Array:
    """The given response; or, where that is ten times off, the one that gives the measured area."""
    (t, y), given = net_signal(experiment), np.array(experiment.response, float)
    unit = np.where(given == 0, 1, given) if not experiment.problem.setup.modifier or not given.any() else given
    measured, expected = (
        np.trapezoid(y, t, axis=0),
        detector_signal(experiment, experiment.problem.setup.areas[None], unit)[0],
    )
    if not measured.shape == given.shape == expected.shape:
        measured, expected = measured.sum(), expected.sum()
    factor = np.where(measured * expected != 0, measured / np.where(expected == 0, 1, expected), 1)
    return np.where((factor > 0.1) & (factor < 10), given, factor * unit)
