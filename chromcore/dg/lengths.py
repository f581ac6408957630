"""The lengths that a grid must resolve before its agreement with another counts. Coarser ones can share an error."""

import math
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..model.setup import Setup
from .output import SmoothSolution

#: An element of degree 4 has four intervals, and follows a layer if each spans no more than a few of its decay lengths.
_LAYERS_PER_ELEMENT = 16


class ResolutionRequirement(NamedTuple):
    where: str  # "inlet", "column" or "particle"
    most: float  # the width of the first element, of any element, or of the outermost shell over the radius
    doubt: str
    harm: float = 1.0  # the error that may hide

    @property
    def size(self) -> str:
        return "shells" if self.where == "particle" else "elements"

    def shortfall(self, solution: SmoothSolution) -> float:
        """The factor by which that size must grow."""
        if self.where == "particle":  # Gauss points crowd towards the surface as the square of their number
            return 1.2 / math.sqrt(self.most) / solution.method.shells
        return solution.mesh.widths[0 if self.where == "inlet" else -1] / max(self.most, 1e-100)


def lengths_to_resolve(setup: Setup, tol: float) -> list[ResolutionRequirement]:
    convexity, lengths = setup.convexity, []
    layer = _LAYERS_PER_ELEMENT * dispersion_length(setup)
    thinnest = layer / convexity.sharpness
    if convexity.variation > tol:  # A linear problem's error does not depend on how a band began.
        first = _first_element(setup, tol, thinnest)
        lengths.append(ResolutionRequirement("inlet", first, "the sample is shorter than the first element"))
        if not setup.uniform_start:
            band = _initial_band(setup)
            widest = max(band, _dilution_length(setup, tol, thinnest, band)) / 2  # it may lie anywhere in an element
            lengths.append(ResolutionRequirement("column", widest, "the initial band is too narrow"))
    if convexity.inflection > tol:
        doubt = "the isotherm has an inflection, so a shock on this grid may violate the entropy condition"
        thinnest = max(thinnest, _uptake_lengths(setup)[: setup.solutes].min())
        lengths.append(ResolutionRequirement("column", thinnest, doubt, min(convexity.inflection, 1)))
    if setup.pores and not setup.pores.well_mixed:
        lengths.append(
            ResolutionRequirement(
                "particle", _penetration(setup, tol), "a solute enters only a thin layer of the particles"
            )
        )
    return lengths


def _first_element(setup: Setup, tol: float, layer: float) -> float:
    sample = sample_length(setup)
    if setup.dirichlet:  # the amount that enters depends on the sample's spread, however small it is
        return _dilution_length(setup, 0, layer, sample)
    return max(sample, _dilution_length(setup, tol, layer, sample))


def _dilution_length(setup: Setup, tol: float, layer: float, sample: float) -> float:
    """A sample that is shorter than a layer disperses over their geometric mean while it is still concentrated."""
    # Diluting it shifts the band by less than its own length. A Gaussian's L1 error is then below shift / sigma.
    sigma = math.sqrt(2 * layer / _LAYERS_PER_ELEMENT * setup.length)
    unseen = sample * min(setup.convexity.variation, 1) < tol * sigma
    return layer / 2 if unseen else min(math.sqrt(layer * sample), layer / 2)


def dispersion_length(setup: Setup) -> float:
    """D / v of the sharpest solute. Slow transfer adds v tau k / (1 + k)^2, at the lag tau and retention factor k."""
    added = np.zeros(setup.components)
    if not setup.at_equilibrium:
        states = setup.segments[:, ::64].reshape(-1, setup.components)
        slopes = np.einsum("pii->pi", setup.equilibrium.slopes(states)).clip(1e-12, 1e12)
        retention = setup.phase_ratio * setup.transfer.held(1, slopes)
        lag = setup.transfer.lag_time(slopes) + slopes / setup.equilibrium.uptake_rates(states).clip(min=1e-100)
        # With fewer transfer units than this, a thousandth of a sample passes without being held, and stays sharp.
        spreads = retention * setup.dead_time > math.log(1000) * lag
        added = np.where(spreads, setup.velocity * lag * retention / (1 + retention) ** 2, 0).min(axis=0)
    return float((setup.dispersion / setup.velocity + added)[: setup.solutes].min())


def _highest_states(setup: Setup) -> Array:
    """For each component, the state in which it is highest."""
    return setup.states[setup.states.argmax(axis=0)]


def sample_length(setup: Setup) -> float:
    """The stretch of the column that the shortest injection fills."""
    feed = setup.feed
    w = setup.equilibrium.w(np.vstack([_highest_states(setup), setup.equilibrium.lowest]))
    loads = w.diagonal() - w[-1]
    # Each injection rises and falls once, which counts them.
    path = np.stack([feed.first, feed.last], axis=1).reshape(-1, setup.components)
    injections = np.maximum(np.abs(np.diff(path, axis=0, prepend=0)).sum(axis=0) / (2 * setup.typical), 1)
    fed = (setup.fed > 0) & (loads > 0)
    lengths = setup.fed[fed] / (injections * loads)[fed]
    return float(np.maximum(lengths, _uptake_lengths(setup)[fed]).min(initial=np.inf))


def _uptake_lengths(setup: Setup) -> Array:
    """How far each solute travels before a film, or a rate law at its fastest, can take it up. Otherwise 0."""
    rates = setup.equilibrium.uptake_rates(setup.segments[:, ::64].reshape(-1, setup.components)).max(axis=0)
    rates = setup.pores.porosity * setup.pores.film if setup.pores else rates
    return setup.velocity / np.maximum(setup.phase_ratio * rates, 1e-100)


def _initial_band(setup: Setup) -> float:
    """The width of the narrowest band: its area over its height."""
    above = setup.start - setup.start.min(axis=0)
    heights = np.abs(np.diff(above, axis=0, prepend=0, append=0)).sum(axis=0) / 2
    return float((np.trapezoid(above, setup.knots, axis=0)[heights > 0] / heights[heights > 0]).min(initial=np.inf))


def _penetration(setup: Setup, tol: float) -> float:
    """The least depth to which a solute diffuses by t_end, over the radius. A thicker shell holds it back too long."""
    pores = setup.pores
    assert pores is not None
    highest = _highest_states(setup)
    held = np.abs(setup.binding.w(highest) - setup.binding.w(highest * (1 - np.eye(setup.components)))).diagonal()
    held = held / setup.typical + 1e-100
    depth = np.sqrt((pores.diffusion + pores.surface_diffusion * abs(held - 1)) * setup.t_end / held)
    delay = 3 * depth * held * pores.porosity * setup.phase_ratio * setup.dead_time
    eluted = np.array([math.erfc(each / 2 / setup.t_end) for each in delay])  # as from particles of no end
    return float(depth[np.minimum(eluted, 1 - eluted) > 0.1 * tol].min(initial=1))
