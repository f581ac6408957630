"""What is found out about an isotherm before a run, over the concentrations that the run will meet.

`check_isotherm` refuses an isotherm that makes no well-posed problem.

`with_cutoffs` decides how far down the isotherm's own formula is used. Schemes of high order undershoot, so q is needed
below zero. A kink at zero would bias these oscillations, and leave a lasting error. So a mixture's formula is followed
below zero as far as it is regular: with no pole, no fractional power and no kink. For one component the tangent at zero
has no kink, and does as well as the formula. A cut-off above zero marks a formula that is singular at zero.

`classify_convexity` says whether the isotherm has an inflection. If it has, a jump can move in several ways that all
conserve mass, and only a grid that resolves dispersion picks the real one.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.checks import Array, format_state
from ..base.errors import InputError
from .equilibrium import Equilibrium
from .formula import uses


def states_between(states: Array, count: int = 257) -> Array:
    """Return points on the lines that join the lowest and the extreme `states`, as (segment, point, component)."""
    spread = np.linspace(0, len(states) - 1, min(len(states), 6)).astype(int)
    chosen = states[[*states.argmax(axis=0), states.sum(axis=1).argmax(), *spread]]
    corners = np.array(sorted({tuple(states.min(axis=0)), *map(tuple, chosen)}))
    pairs = np.array(list(itertools.combinations(range(len(corners)), 2))[:64] or [(0, 0)])
    fraction = np.linspace(0, 1, count)[:, None]
    return corners[pairs[:, 0], None] * (1 - fraction) + corners[pairs[:, 1], None] * fraction


def _first_invalid(equilibrium: Equilibrium, points: Array) -> int:
    """Return the first point at which the isotherm is not finite or its waves do not move forwards, or -1."""
    invalid = np.isnan(equilibrium.speeds(points))
    if not invalid.any() and equilibrium.components > 2:  # the determinant and the trace settle it only up to two
        stride = 1 + len(points) * equilibrium.components // 600
        rates = np.linalg.eigvals(equilibrium.phase_ratio[:, None] * equilibrium.slopes(points[::stride])).real
        rounding = 1e-12 * np.abs(rates).max(axis=1)
        invalid[::stride] = 1 + rates.min(axis=1) + rounding <= 0
    return int(invalid.argmax()) if invalid.any() else -1


def why_not_finite(equilibrium: Equilibrium, u: Array) -> str:
    """Describe a formula that gives NaN or infinity at u, with a remedy."""
    fault = f"the isotherm's formula gives NaN or infinity from u = {format_state(u)}"
    if uses(equilibrium.formula, "root"):
        return f"{fault}: cc.root may find no sign change in its bracket. Widen the bracket"
    return f"{fault}. Extend it beyond there"


def fault_along(equilibrium: Equilibrium, segments: Array) -> str | None:
    """Describe what is wrong with the isotherm at the first bad point of the segments, or return None."""
    failed = _first_invalid(equilibrium, segments.reshape(-1, equilibrium.components))
    if failed < 0:
        return None
    segment, at = divmod(failed, segments.shape[1])
    # Bisect for the edge of the valid range. At a pole, q is far larger at that edge than a little before it.
    good, bad = segments[segment, 0], segments[segment, at]
    approach = (good + bad) / 2
    for halving in range(50):
        middle = (good + bad) / 2
        if _first_invalid(equilibrium, middle[None]) < 0:
            good = middle
        else:
            bad = middle
        if halving == 15:
            approach = good
    q_before, q_at_edge, q_beyond = equilibrium.q(np.array([approach, good, bad]))
    if np.abs(q_at_edge).max() > 30 * np.abs(q_before).max() > 0:
        return f"the isotherm has a pole at u = {format_state(bad)}. Keep the concentrations below it"
    if not (np.isfinite(q_beyond).all() and np.isfinite(equilibrium.slopes(bad[None])).all()):
        return why_not_finite(equilibrium, bad)
    return (
        f"the amount in the column, u + F q, falls as u rises, from u = {format_state(bad)} on. No real column can do "
        "that. Check the signs in the isotherm and its parameters, or keep the concentrations below that"
    )


def jump_along(equilibrium: Equilibrium, segments: Array) -> str | None:
    """Describe a jump of q on the segments, or return None.

    The interval over which q changes most is halved again and again. Only a jump keeps its size under that.
    """

    def change(before: Array, after: Array) -> Array:
        """Return the largest relative change of any w, for each pair of states."""
        return (np.abs(equilibrium.w(after) - equilibrium.w(before)) / equilibrium.typical).max(axis=1)

    starts, ends = (part.reshape(-1, equilibrium.components) for part in (segments[:, :-1], segments[:, 1:]))
    changes = change(starts, ends)
    low, high = starts[changes.argmax()], ends[changes.argmax()]
    for _ in range(40):
        points = np.linspace(low, high, 3)
        halves = change(points[:-1], points[1:])
        low, high = points[halves.argmax() :][:2]
    if not halves.max() > 0.5 * changes.max():
        return None
    cause = ", where cc.root may have several zeros" if uses(equilibrium.formula, "root") else ""
    remedy = "Make the isotherm continuous, or keep the concentrations below that"
    return f"q jumps at u = {format_state(high)}{cause}. {remedy}"


def _is_lost_in_rounding(equilibrium: Equilibrium, segments: Array) -> bool:
    """Say whether most of q's short steps disagree with its slopes at both their ends."""
    u = segments[:, segments.shape[1] // 2 :][:, :9]
    points, step, ratio = u.reshape(-1, equilibrium.components), u[:, 1] - u[:, 0], equilibrium.phase_ratio
    terms = equilibrium.slopes(points).reshape(*u.shape, -1) * step[:, None, None]
    q, expected = equilibrium.q(points).reshape(u.shape), terms.sum(axis=3)
    off = np.abs(np.diff(q, axis=1) - expected[:, 1:]) - np.abs(np.diff(expected, axis=1))
    allowed = 0.01 * (np.abs(step)[:, None] + ratio * np.abs(terms).sum(axis=3))
    allowed += 1e-12 * (equilibrium.typical + ratio * np.abs(q))
    return bool(((ratio * off > allowed[:, 1:]).mean(axis=1) > 0.5).any())


def check_isotherm(equilibrium: Equilibrium, segments: Array, modifiers: int) -> None:
    """Raise an `InputError` if the isotherm fails anywhere on the segments. So many components are `modifiers`."""
    fault = fault_along(equilibrium, segments)
    if fault:
        if modifiers and not equilibrium.lowest[-modifiers:].all():
            fault += ". If the formula needs the modifier, give that a level above 0 in initial and the feed"
        raise InputError(f"Between the initial state and the feed, {fault}.")
    if uses(equilibrium.formula, "exp", "log") and _is_lost_in_rounding(equilibrium, segments):
        raise InputError(
            f"The isotherm's formula loses its digits to rounding, up to u = {format_state(equilibrium.typical)}. "
            "Write np.expm1(x) for np.exp(x) - 1, and np.log1p(x) for np.log(1 + x)."
        )
    if equilibrium.cutoff.max() > 0 and not equilibrium.lowest.all():
        # The cut-off hides a formula that has no limit at zero, such as log(u) or a salt of 0 in a denominator.
        corners = segments[:, [0, -1]].reshape(-1, equilibrium.components)
        nearby = np.where(corners == 0, 1e-15 * equilibrium.typical, corners)
        q, q_nearby, q_loaded = (np.abs(equilibrium.q(u)) for u in (corners, nearby, equilibrium.typical[None]))
        unbounded = (q > 2 * q_nearby + q_loaded.max() + equilibrium.typical.max()).any(axis=1)
        if unbounded.any():
            raise InputError(
                f"The isotherm has a pole at u = {format_state(corners[unbounded.argmax()])}, which the run reaches. "
                "Give initial and the feed a level above 0 of the component that the formula cannot do without."
            )


TINY = 1e-30  # of a typical concentration: the cut-off that keeps a slope such as Freundlich's finite
#: The levels that are tried as the cut-off of a component that is never absent.
FRACTIONS_OF_LOWEST = np.array([1, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-3, 1e-6, 1e-12, 0])
_LEVELS = np.array([0, 0.02, 0.1, 0.3, 1])  # of their range, at which the other components are held meanwhile
_DEPTHS = 0.25 ** np.arange(13, 0, -1)  # below zero, as fractions of a typical concentration
#: The factor by which a chord below zero may differ from the slope above. With much more, an undershoot can make a
#: mixture ill posed.
_SLOPE_RATIO = 1.3


def with_cutoffs(equilibrium: Equilibrium) -> Equilibrium:
    """Return a copy with the lowest cut-offs that are safe."""
    tiny, m = TINY * equilibrium.typical, equilibrium.components
    unbounded = replace(equilibrium, cutoff=np.full(m, -np.inf))
    if equilibrium.inverse_formula is not None:  # the two formulas must agree, so both are taken as they stand
        return unbounded
    cutoff = tiny.copy()
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(equilibrium.lowest > tiny).tolist():
            cutoff[i] = _cutoff_above_zero(replace(equilibrium, cutoff=tiny), i)
        reach_zero = cutoff == tiny
        if reach_zero.any():
            depth = _depth_below_zero(replace(equilibrium, cutoff=np.where(reach_zero, -np.inf, cutoff)), reach_zero)
            if depth > 0:
                cutoff[reach_zero] = -(depth if m > 1 else TINY) * equilibrium.typical[reach_zero]
    return replace(equilibrium, cutoff=cutoff)


def _cutoff_above_zero(equilibrium: Equilibrium, i: int) -> float:
    """Find the cut-off of a component that is never absent, such as a salt in a denominator."""
    levels = np.maximum(FRACTIONS_OF_LOWEST * equilibrium.lowest[i], equilibrium.cutoff[i])
    u = np.tile([equilibrium.lowest, equilibrium.typical], (len(levels), 1, 1))
    u[:, :, i] = levels[:, None]
    points = u.reshape(-1, equilibrium.components)
    sizes = np.abs(equilibrium.w(points)).reshape(len(levels), -1).max(axis=1)
    posed = np.isfinite(equilibrium.speeds(points)).reshape(len(levels), -1).all(axis=1)
    regular = np.logical_and.accumulate(posed & (sizes <= 1e12 * sizes[0]))
    return levels[max(regular.sum() - 1, 0)]


def _depth_below_zero(equilibrium: Equilibrium, free: Array) -> float:
    """Find how far below zero the `free` components can go while the chords of w stay near its slope above zero."""
    m = equilibrium.components
    alone = np.eye(m, dtype=bool)
    # Which components undershoot together: all, each alone, and all but one. The others stand at several levels.
    negative = np.vstack([free, alone & free, ~alone & free]) if m > 1 else free[None]
    fractions = _LEVELS if m > 1 else _LEVELS[:1]
    levels = equilibrium.lowest + np.outer(fractions, equilibrium.typical - equilibrium.lowest)
    others = np.repeat(levels, len(negative), axis=0)
    negative = np.tile(negative, (len(fractions), 1))
    shifts = np.concatenate([[0, _DEPTHS[0]], -_DEPTHS])[:, None, None]
    u = np.where(negative, shifts * equilibrium.typical, others)
    w = equilibrium.w(u.reshape(-1, m)).reshape(u.shape)
    secants = (w[1:] - w[0]) / shifts[1:]
    ratios = np.where(negative, secants[1:] / secants[0], 1)
    posed = np.isfinite(equilibrium.speeds(u.reshape(-1, m))).reshape(len(u), -1)
    near_linear = (np.abs(np.log(ratios)) < np.log(_SLOPE_RATIO)).all(axis=(1, 2))
    # Zero itself counts: a whole power is regular on both sides of it, but its slope there is 0 / 0.
    regular = np.logical_and.accumulate((posed[0] & posed[2:]).all(axis=1) & near_linear)
    return _DEPTHS[regular].max(initial=0)


#: The fractions of a range at which w is sampled. They crowd towards 0, where a strong isotherm bends.
_SHARES = np.union1d(np.linspace(0, 1, 49), np.geomspace(1e-6, 1, 40))


class Convexity(NamedTuple):
    """How strongly an isotherm bends over the range of a run."""

    variation: float  #: the total variation of ln(dw/du); 0 for a linear isotherm
    #: The lesser of its total rise and its total fall. It is 0 if the slope moves one way only.
    inflection: float
    #: How many times thinner than D / v a shock layer can be, and at least 1.
    sharpness: float


def classify_convexity(equilibrium: Equilibrium, states: Array, solutes: int) -> Convexity:
    """Measure how the isotherm bends between the states.

    Each component's w is followed along its own axis, with the others low and high, and along the mixture's ray.
    """
    m, lowest, highest = equilibrium.components, equilibrium.lowest, states.max(axis=0)
    # A component that does not bind by itself, as a salt, sets the level for the others: it is held, and not mixed in.
    alone = equilibrium.q(np.vstack([lowest + np.diag(highest - lowest), lowest]))
    binds = ~(np.abs(alone.diagonal() - alone[-1]) <= 1e-12 * np.abs(alone[-1])) & (highest > lowest)
    if not binds.any():  # some may bind only in the presence of others
        binds = np.array([entry.varies for entry in equilibrium.formula]) & (highest > lowest)
    mixed = binds.copy()
    mixed[solutes:] = False  # a modifier that binds has its own axis, but is a level too
    span = np.where(binds, highest - lowest, 0)
    directions = np.diag(span)[span > 0]
    if mixed.sum() > 1:
        directions = np.vstack([directions, span * mixed])
    origins = [lowest, np.where(mixed, lowest, highest)] if (~mixed & (highest > lowest)).any() else [lowest]
    lines = itertools.product(origins, directions)
    u = np.array([np.where(way > 0, lowest, origin) + _SHARES[:, None] * way for origin, way in lines])
    if not u.size:
        return Convexity(variation=0.0, inflection=0.0, sharpness=1.0)
    w = equilibrium.w(u.reshape(-1, m)).reshape(u.shape)

    # In a mixture, the sum of the components in units of their ranges stands for all.
    weights = np.tile(directions > 0, (len(origins), 1)) / np.where(span > 0, span, 1)
    load = np.einsum("rpi,ri->rp", w - w[:, :1], weights)
    valid = np.isfinite(load).all(axis=1)  # an axis may lead where the run does not
    load = load[valid]
    sizes = np.einsum("ri,ri->r", np.abs(w).max(axis=1), weights)[valid, None]
    rounding = equilibrium.rounding * sizes / np.diff(_SHARES)
    slopes = np.maximum(np.diff(load) / np.diff(_SHARES), 1e-300)
    changes = np.diff(np.log(slopes))
    changes[np.abs(np.diff(slopes)) <= 10 * (rounding[:, 1:] + rounding[:, :-1])] = 0
    rise, fall = changes.clip(min=0).sum(axis=1), -changes.clip(max=0).sum(axis=1)
    inflection = float(np.minimum(rise, fall).max(initial=0))
    variation = float((rise + fall).max(initial=0)) if valid.all() else np.inf
    return Convexity(variation, inflection, _sharpness(load, slopes) if inflection else 1.0)


def _sharpness(load: Array, slopes: Array) -> float:
    """Return how many times thinner than D / v the thinnest shock layer can be.

    In a layer that moves at a chord's speed, u changes at the rate (v / D) |1 - slope / chord|.
    """
    first, last = np.triu_indices(len(_SHARES), 1)
    sharpest = 1.0
    for loads, own in zip(load, slopes):
        steepest = np.maximum.accumulate(np.triu(np.tile(own, (len(own), 1))), axis=1)[first, last - 1]
        chords = (loads[last] - loads[first]) / (_SHARES[last] - _SHARES[first])
        sharpest = max(sharpest, np.max(steepest[chords > 0] / chords[chords > 0], initial=0) - 1)
    return float(sharpest)
