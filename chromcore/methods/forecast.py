"""What can be said of a problem's errors before it is solved.

The constants come from 2,000 random problems, each solved on a ladder of DG grids of degree 4: docs/methods.md.
"""

import math
from functools import cached_property

import numpy as np

from ..model.problem import Problem
from ..model.transfer import LinearDrivingForce, Particles

#: The lowest orders of convergence that were seen, up to each cell Peclet number v h / D of the finer grid.
_PECLETS = (32, 64, 128, 1e9, math.inf)
_LOWEST_ORDERS = {
    "linear": (5.0, 5.0, 3.4, 1.6, 0.8),
    "smooth": (2.6, 1.9, 1.5, 1.1, 0.8),
    "rough": (1.9, 1.5, 1.3, 1.05, 0.8),  # a Dirichlet inlet, an initial profile, an infinite slope or an inflection
    "thin": (0.7, 1.3, 1.3, 1.05, 0.8),  # all grids blur alike what is much shorter than an element
}
_USUAL_ORDERS = {"linear": (6.3, 6.0, 5.0, 3.0, 1.5), "other": (4.6, 4.0, 3.2, 2.3, 1.5)}
#: Wrong waves lasted up to 22 for the cell Peclet number times the sharpness of the layers.
_ADMISSIBLE_PECLET = 16
_INLET_PECLET = 8  # above it, the error from a Dirichlet inlet's layer can stand still from grid to grid
_TRANSFER_UNITS = 7  # with fewer, a part of the sample passes without ever being held


class Forecast:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.setup, self.bends = problem, problem.setup, problem.setup.bends
        #: D / v, over the column's length. Mass transfer adds to it.
        self.layer = _least_dispersion(problem) / (self.setup.velocity * self.setup.length)

    @cached_property
    def sample(self) -> float:
        """The share of the column that the shortest injection fills."""
        setup, feed = self.setup, self.setup.feed
        peaks = setup.states[setup.states.argmax(axis=0)]
        w = setup.equilibrium.w(np.vstack([peaks, setup.equilibrium.lowest]))
        loads = w.diagonal() - w[-1]
        # Each injection rises and falls once, which counts them.
        path = np.stack([feed.first, feed.last], axis=1).reshape(-1, setup.components)
        injections = np.maximum(np.abs(np.diff(path, axis=0, prepend=0)).sum(axis=0) / (2 * setup.typical), 1)
        fed = (setup.fed > 0) & (loads > 0)
        lengths = setup.fed[fed] / (injections * loads)[fed]
        if isinstance(transfer := self.problem.transfer, Particles):  # it travels this far before the film takes it up
            uptake = np.broadcast_to(3 * transfer.film_transfer / transfer.particle_radius, fed.shape)[fed]
            lengths = np.maximum(lengths, setup.velocity / np.maximum(self.problem.column.phase_ratio * uptake, 1e-100))
        return float(lengths.min(initial=np.inf)) / setup.length

    def first_elements(self, tol: float) -> int:
        """About the coarser grid of the last pair, from a regression."""
        plates = min(0.5 / max(self.layer, 1e-300), 1e5)
        if self.setup.t_end < 0.6 * self.problem.column.dead_time and not self.setup.start.any():  # little can elute
            return max(round(math.sqrt(plates) / 2), 5)
        shortness = min(max(self.sample, plates**-0.5), 1) ** -0.2
        elements = 0.1 * math.sqrt(plates) * shortness * math.exp(0.4 * min(self.bends.spread, 2))
        elements *= (3 * tol if self.bends.linear else tol) ** -0.2
        if self.setup.dirichlet and not self.bends.linear and 0 < self.sample < self.layer:
            # Dispersion draws such a sample in, and grids that do not see how deep agree on a wrong amount.
            elements = max(elements, 1 / (4 * math.sqrt(self.sample * self.layer)))
        return min(max(round(elements), 5), 150)

    def _regime(self, elements: float) -> int:
        peclet = self.bends.sharpness / elements / self.layer if self.layer else math.inf
        return next(k for k, limit in enumerate(_PECLETS) if peclet <= limit)

    def _thinnest_feature(self) -> float:
        """The longest element that still sees the sample, and the layer at a Dirichlet inlet."""
        sample = 1.5 * (self.sample + self.layer)
        return min(sample, _INLET_PECLET * self.layer) if self.setup.dirichlet else sample

    def lowest_order(self, coarse: float, fine: float) -> float:
        """The order that may be relied on between two grids: a slower error can hide under the one that is seen."""
        setup = self.setup
        if self.bends.linear and not callable(self.problem.initial) and self.problem.transfer is None:
            kind = "linear"
        elif not self.bends.linear and 1 / coarse > self._thinnest_feature():
            kind = "thin"
        elif setup.dirichlet or callable(self.problem.initial) or self.bends.depth or setup.equilibrium.floor.max() > 0:
            kind = "rough"
        else:
            kind = "smooth"
        return _LOWEST_ORDERS[kind][self._regime(fine)]

    def usual_order(self, elements: float) -> float:
        return _USUAL_ORDERS["linear" if self.bends.linear else "other"][self._regime(elements)]

    @property
    def admissible_elements(self) -> float:
        """The fewest that resolve the dispersion well enough to pick the right wave, where there is a choice."""
        if not self.bends.depth:
            return 0
        return self.bends.sharpness / _ADMISSIBLE_PECLET / self.layer if self.layer else math.inf


def _least_dispersion(problem: Problem) -> float:
    """D, plus what slow transfer adds to a linear band: v^2 tau k / (1 + k)^2, for the retention factor k."""
    setup, transfer, phase_ratio = problem.setup, problem.transfer, problem.column.phase_ratio
    if transfer is None:
        return float(setup.dispersion[: setup.solutes].min())
    slopes = np.einsum("pii->pi", setup.equilibrium.slopes(setup.segments[:, ::64].reshape(-1, setup.components)))
    slopes = slopes.clip(1e-12, 1e12)
    with np.errstate(divide="ignore"):
        if isinstance(transfer, LinearDrivingForce):
            held, lag = slopes, 1 / np.asarray(transfer.mass_transfer)
        else:
            assert isinstance(transfer, Particles)
            porosity, radius = transfer.particle_porosity, np.asarray(transfer.particle_radius)
            held, lag = porosity + (1 - porosity) * slopes, radius / (3 * transfer.film_transfer)
            if transfer.pore_diffusion is not None:
                lag = lag + radius**2 / (15 * porosity * transfer.pore_diffusion)
            lag = held * lag
    retention, lag = phase_ratio * held, np.minimum(lag, 1e100)
    added = setup.velocity**2 * lag * retention / (1 + retention) ** 2
    added[retention * problem.column.dead_time < _TRANSFER_UNITS * lag] = 0
    return float((setup.dispersion + added.min(axis=0))[: setup.solutes].min())
