"""The lengths that a grid must resolve before `tol` can accept it.

Refinement stops when two grids agree. But if a feature is smaller than the elements of both grids, both may smear
it in the same way, and agree on a wrong answer. This module lists those features, and the widths that resolve
them. docs/error-control.md explains each.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.checks import Array
from ..model.setup import Setup
from .output import SmoothSolution

#: Dispersion smooths a front over a distance of about D / v. An element of degree 4 has four intervals between its
#: nodes, and resolves the front if each interval spans at most four such distances.
_LAYERS_PER_ELEMENT = 16


class ResolutionRequirement(NamedTuple):
    """A limit on the width of the elements, or of the outermost shell of the particles."""

    region: str  #: "inlet" for the first element, "column" for every element, or "particle" for the outermost shell.
    max_width: float  #: The largest width allowed there. For a shell, it is a fraction of the particle's radius.
    reason: str  #: What may be wrong on a coarser grid, as a warning words it.
    error_bound: float = 1.0  #: The relative error that a coarser grid may hide.

    @property
    def size(self) -> str:
        """The grid size that must grow to meet the requirement: "shells" or "elements"."""
        return "shells" if self.region == "particle" else "elements"

    def shortfall(self, solution: SmoothSolution) -> float:
        """Return the factor by which that size must still grow. The requirement is met if it is 1 or less."""
        if self.region == "particle":  # Gauss points crowd towards the surface as the square of their number
            return 1.2 / math.sqrt(self.max_width) / solution.method.shells
        return solution.mesh.widths[0 if self.region == "inlet" else -1] / max(self.max_width, 1e-100)


def resolution_requirements(setup: Setup, tol: float) -> list[ResolutionRequirement]:
    """List the requirements that a grid must meet for this problem and this tolerance.

    If the flow changes, the grid must meet the requirements of both the slowest flow and the fastest.
    """
    return [each for steady in setup.at_extreme_flows() for each in _requirements_at_one_flow(steady, tol)]


def _requirements_at_one_flow(setup: Setup, tol: float) -> list[ResolutionRequirement]:
    """List the requirements for a run at the setup's own velocity."""
    convexity, requirements = setup.convexity, []
    layer = _LAYERS_PER_ELEMENT * dispersion_length(setup)
    thinnest = layer / convexity.sharpness
    if convexity.variation > tol:  # A linear problem's error does not depend on how a band began.
        first = _widest_first_element(setup, tol, thinnest)
        requirements.append(ResolutionRequirement("inlet", first, "the sample is shorter than the first element"))
        if not setup.uniform_start:
            band = _initial_band_width(setup)
            widest = max(band, _dilution_length(setup, tol, thinnest, band)) / 2  # it may lie anywhere in an element
            requirements.append(ResolutionRequirement("column", widest, "the initial band is too narrow"))
    if convexity.inflection > tol:
        reason = "the isotherm has an inflection, so a shock on this grid may violate the entropy condition"
        thinnest = max(thinnest, _uptake_lengths(setup)[: setup.solutes].min())
        requirements.append(ResolutionRequirement("column", thinnest, reason, min(convexity.inflection, 1)))
    if setup.pores and not setup.pores.well_mixed:
        requirements.append(
            ResolutionRequirement(
                "particle", _penetration_depth(setup, tol), "a solute enters only a thin layer of the particles"
            )
        )
    return requirements


def _widest_first_element(setup: Setup, tol: float, layer: float) -> float:
    """Return the largest width of the first element at which it does not dilute a short sample wrongly.

    `layer` is the width of an element that just resolves the thinnest front.
    """
    sample = sample_length(setup)
    if setup.dirichlet:  # the amount that enters depends on the sample's spread, however small it is
        return _dilution_length(setup, 0, layer, sample)
    return max(sample, _dilution_length(setup, tol, layer, sample))


def _dilution_length(setup: Setup, tol: float, layer: float, sample: float) -> float:
    """Return the width that resolves how a sample of this length is diluted as it starts to move.

    A sample that is shorter than a front's `layer` disperses over the geometric mean of the two lengths, while it
    is still concentrated. That need not be resolved if it would shift the band by too little to matter at `tol`.
    """
    # Diluting it shifts the band by less than its own length. A Gaussian's L1 error is then below shift / sigma.
    sigma = math.sqrt(2 * layer / _LAYERS_PER_ELEMENT * setup.length)
    shift_is_negligible = sample * min(setup.convexity.variation, 1) < tol * sigma
    return layer / 2 if shift_is_negligible else min(math.sqrt(layer * sample), layer / 2)


def dispersion_length(setup: Setup) -> float:
    """Return the distance D / v over which the sharpest solute's fronts are smoothed.

    Slow mass transfer smooths them further. It adds v tau k / (1 + k)^2, where tau is the time by which the solid
    lags and k is the retention factor.
    """
    added = np.zeros(setup.components)
    if not setup.at_equilibrium:
        states = setup.sampled_states
        slopes = np.einsum("pii->pi", setup.equilibrium.slopes(states)).clip(1e-12, 1e12)
        retention = setup.phase_ratio * setup.transfer.held(1, slopes)
        lag = setup.transfer.lag_time(slopes) + slopes / setup.equilibrium.uptake_rates(states).clip(min=1e-100)
        # With fewer than ln(1000) transfer units, a thousandth of a sample passes without being held at all.
        # That part stays sharp, so the transfer does not count as spreading the band.
        spreads = retention * setup.dead_time > math.log(1000) * lag
        added = np.where(spreads, setup.velocity * lag * retention / (1 + retention) ** 2, 0).min(axis=0)
    return float((setup.dispersion / setup.velocity + added)[: setup.solutes].min())


def _highest_states(setup: Setup) -> Array:
    """Return a row for each component: the state of the feed or the start in which that component is highest."""
    return setup.states[setup.states.argmax(axis=0)]


def sample_length(setup: Setup) -> float:
    """Return the length of column that the shortest injection fills."""
    feed = setup.feed_by_volume
    w = setup.equilibrium.w(np.vstack([_highest_states(setup), setup.equilibrium.lowest]))
    loads = w.diagonal() - w[-1]
    # Each injection rises and falls once, so the feed's total variation counts the injections.
    path = np.stack([feed.first, feed.last], axis=1).reshape(-1, setup.components)
    injections = np.maximum(np.abs(np.diff(path, axis=0, prepend=0)).sum(axis=0) / (2 * setup.typical), 1)
    fed = (setup.fed > 0) & (loads > 0)
    lengths = setup.fed[fed] / (injections * loads)[fed]
    return float(np.maximum(lengths, _uptake_lengths(setup)[fed]).min(initial=np.inf))


def _uptake_lengths(setup: Setup) -> Array:
    """Return how far each solute travels before a film, or a rate law at its fastest, can take it up.

    Without a film or a rate law, the uptake is instant and the length is 0.
    """
    rates = setup.equilibrium.uptake_rates(setup.sampled_states).max(axis=0)
    rates = setup.pores.porosity * setup.pores.film if setup.pores else rates
    return setup.velocity / np.maximum(setup.phase_ratio * rates, 1e-100)


def _initial_band_width(setup: Setup) -> float:
    """Return the width of the narrowest band in the initial state, as its area over its height."""
    above = setup.start - setup.start.min(axis=0)
    heights = np.abs(np.diff(above, axis=0, prepend=0, append=0)).sum(axis=0) / 2
    return float((np.trapezoid(above, setup.knots, axis=0)[heights > 0] / heights[heights > 0]).min(initial=np.inf))


def _penetration_depth(setup: Setup, tol: float) -> float:
    """Return the least depth to which a solute diffuses into a particle by t_end, as a fraction of the radius.

    A thicker outermost shell would hold the solute back for too long. A solute does not count if almost all or
    almost none of it would elute anyway.
    """
    pores = setup.pores
    assert pores is not None
    highest = _highest_states(setup)
    held = np.abs(setup.binding.w(highest) - setup.binding.w(highest * (1 - np.eye(setup.components)))).diagonal()
    held = held / setup.typical + 1e-100
    depth = np.sqrt((pores.diffusion + pores.surface_diffusion * abs(held - 1)) * setup.t_end / held)
    delay = 3 * depth * held * pores.porosity * setup.phase_ratio * setup.dead_time
    eluted = np.array([math.erfc(each / 2 / setup.t_end) for each in delay])  # for infinitely deep particles
    return float(depth[np.minimum(eluted, 1 - eluted) > 0.1 * tol].min(initial=1))
