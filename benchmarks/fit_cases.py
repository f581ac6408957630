"""Simulated calibrations of a laboratory's size, and an independent judge of whether a fit reached its minimum."""

from typing import Any, NamedTuple

import numpy as np

import chromcore as cc
from chromcore import isotherms

#: The standard deviation of the noise in the four named calibrations, as a fraction of each run's height.
NOISE = 0.002


class Calibration(NamedTuple):
    """The problems at the true values, and what a fit to their signals is given."""

    problems: list[cc.Problem]
    start: dict[str, Any]  #: The values that are wrong at first.
    free: list[str]
    response: float
    samples: int

    def times(self, problem: cc.Problem) -> np.ndarray:
        """Return the times at which the detector is read."""
        return np.linspace(0, problem.t_end, self.samples)

    def signal(self, solution: cc.Solution) -> np.ndarray:
        """Return what one detector reads: the sum of the solutes."""
        problem = solution.problem
        return self.response * solution.outlet(self.times(problem))[:, : problem.setup.solutes].sum(axis=1)

    def experiment(self, problem: cc.Problem, y: np.ndarray, **options: Any) -> cc.Experiment:
        """Pair a signal with its problem at the starting values."""
        return cc.Experiment(problem.replace(**self.start), self.times(problem), y, self.response, **options)

    def measured(self, solutions: list[cc.Solution]) -> list[cc.Experiment]:
        """Add white noise to the signals of the true problems' solutions."""
        rng, runs = np.random.default_rng(0), []
        for solution in solutions:
            y = self.signal(solution)
            runs.append(self.experiment(solution.problem, y + rng.normal(0, NOISE * y.max(), len(y))))
        return runs


def hplc_column(plates: float) -> cc.Column:
    return cc.Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=plates)


def enantiomers() -> Calibration:
    """A racemate on a chiral phase with two kinds of site, at three loads. Its minimum lies in a curved valley."""
    phase = isotherms.BiLangmuir(a=4, b=0.02, a2=[3, 5], b2=[0.8, 1.3])
    injections = [cc.Inlet.pulse([feed, feed], duration=0.1) for feed in (0.2, 3, 15)]
    start = {"a": 3.3, "b": 0.03, "a2": [3.6, 6], "b2": [0.6, 1], "plates": 1500}
    problems = [cc.Problem(hplc_column(2500), phase, inlet, t_end=12) for inlet in injections]
    return Calibration(problems, start, list(start), response=100, samples=1500)


def scouting() -> Calibration:
    """Three dilute solutes in a steep and a shallow solvent gradient. Its peaks are narrow."""
    phase, weak, strong = isotherms.ModifierLangmuir(a=[200, 900, 4000], b=2, s=[9, 10, 11.5]), 0.1, 0.9
    sample, eluent = cc.Step([0.001, 0.002, 0.003, weak], duration=0.02), [0, 0, 0, weak]
    gradients = [cc.Step(eluent, ramp_to=[0, 0, 0, strong], duration=minutes) for minutes in (8, 24)]
    problems = [
        cc.Problem(hplc_column(5000), phase, [sample, gradient], t_end, initial=eluent)
        for gradient, t_end in zip(gradients, (10, 26))
    ]
    start = {"a": [150, 1100, 3000], "s": [9.5, 10, 11], "plates": 3000}
    return Calibration(problems, start, list(start), response=1e5, samples=4000)


def capture() -> Calibration:
    """An antibody that breaks through a Protein A column at three flows. Its isotherm is nearly rectangular."""
    column = cc.Column.from_lab(length_mm=100, diameter_mm=7.7, flow_ml_min=1, porosity=0.36, plates=300)
    beads = cc.Particles.from_lab(85, 0.8, film_cm_s=2e-3, pore_cm2_s=5e-8)
    load = cc.Problem(column, cc.Langmuir(a=15_000, b=50), cc.Inlet([0], [4]), t_end=180, transfer=beads)
    problems = [load.replace(flow_ml_min=flow, t_end=180 / flow) for flow in (0.8, 1.2, 2.4)]
    start = {"a": 12_000, "b": 50, "pore_diffusion": 5e-6}
    return Calibration(problems, start, list(start), response=100, samples=600)


def polishing() -> Calibration:
    """A monomer and its aggregate in salt gradients on an ion exchanger with pores: three light loads, one heavy."""
    column = cc.Column.from_lab(length_mm=200, diameter_mm=10, flow_ml_min=2.6, porosity=0.38, plates=400)
    resin = isotherms.StericMassAction(k=[0.02, 0.05], charge=[8, 9.5], shielding=45, capacity=700)
    beads, buffer = cc.Particles.from_lab(50, 0.6, film_cm_s=1.5e-3, pore_cm2_s=[2e-7, 1.2e-7, 7e-6]), [0, 0, 60]
    problems = []
    for load, gradient in (0.3, 10), (0.3, 20), (0.3, 40), (8, 20):
        steps = [
            cc.Step([0.03, 0.005, 60], column_volumes=load),
            cc.Step(buffer, column_volumes=3),
            cc.Step(buffer, ramp_to=[0, 0, 600], column_volumes=gradient),
        ]
        t_end = column.time_for(column_volumes=load + gradient + 4)
        problems.append(cc.Problem(column, resin, steps, t_end, initial=buffer, transfer=beads))
    start = {"k": [0.03, 0.04], "charge": [7.5, 10], "shielding": 35, "pore_diffusion": [2e-5, 1e-5, 4.2e-4]}
    free = ["k", "charge", "shielding", "pore_diffusion[0]", "pore_diffusion[1]"]
    return Calibration(problems, start, free, response=1e4, samples=1500)


CALIBRATIONS = {case.__name__: case for case in (enantiomers, scouting, capture, polishing)}


def _whole_value(problem: cc.Problem, name: str) -> np.ndarray:
    """Return a copy of a value of the isotherm, the particles or the column."""
    owner = next(part for part in (problem.isotherm, problem.transfer, problem.column) if hasattr(part, name))
    return np.array(getattr(owner, name), float)


def _places(labels: list[str]) -> list[tuple[str, Any]]:
    """Split labels such as "a[1]" into a name and an index."""
    return [(name, int(index[:-1]) if index else ()) for name, _, index in (label.partition("[") for label in labels)]


def numbers_in(problem: cc.Problem, labels: list[str]) -> np.ndarray:
    """Return the numbers of a problem that a fit's labels mean."""
    return np.array([_whole_value(problem, name)[index] for name, index in _places(labels)])


def with_numbers(problem: cc.Problem, labels: list[str], numbers: np.ndarray) -> cc.Problem:
    """Return a problem with these numbers in the places of a fit's labels."""
    changes = {name: _whole_value(problem, name) for name, _ in _places(labels)}
    for (name, index), number in zip(_places(labels), numbers):
        changes[name][index] = number
    return problem.replace(**changes)


def excess_chi_square(case: Calibration, solutions: list[cc.Solution], result: cc.Fit) -> float:
    """Return by how much a fit's chi-square exceeds that of a search from the truth.

    Both are evaluated on the fine grids of the true problems' `solutions`. The search shares no code with `fit`. It
    takes two Gauss-Newton steps in the logarithms, with one Jacobian from differences of a few standard errors.
    """

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        problems = [with_numbers(each.problem, result.labels, np.exp(logarithms)) for each in solutions]
        return weighted([cc.solve(problem, each.method) for problem, each in zip(problems, solutions)])

    def weighted(solved: list[cc.Solution]) -> np.ndarray:
        return np.concatenate([(case.signal(s) - e.y) * e.weights() for s, e in zip(solved, result.experiments)])

    fitted, truth = result.to_frame()["value"].to_numpy(), np.log(numbers_in(solutions[0].problem, result.labels))
    scales = np.where(result.logarithmic, 1, fitted)
    variances, axes = np.linalg.eigh(result.covariance / np.outer(scales, scales))
    steps = (axes * np.minimum(3 * np.sqrt(np.abs(variances)), 0.2)).T
    here, at = weighted(solutions), truth
    jacobian, sums = np.transpose([residuals(truth + step) - here for step in steps]), [here @ here]
    for _ in range(2):
        step = np.linalg.lstsq(jacobian, -here)[0] @ steps
        at = at + step / max(1, np.abs(step).max())  # A value that is hardly determined must stay in range.
        here = residuals(at)
        sums.append(here @ here)
    ours = residuals(np.log(fitted))
    return float((ours @ ours - min(sums)) / (min(sums) / len(ours)))
