"""Whether an isotherm makes a well-posed problem over the concentrations that a run will meet."""

import itertools

import numpy as np

from .arguments import Array, show
from .equilibrium import Equilibrium
from .errors import InputError
from .pointwise import uses


def states_between(states: Array, count: int = 257) -> Array:
    """Points on the segments that join the lowest and the most telling of `states`: (segment, point, component)."""
    spread = np.linspace(0, len(states) - 1, min(len(states), 6)).astype(int)
    chosen = states[[*states.argmax(axis=0), states.sum(axis=1).argmax(), *spread]]
    corners = np.array(sorted({tuple(states.min(axis=0)), *map(tuple, chosen)}))
    pairs = np.array(list(itertools.combinations(range(len(corners)), 2))[:64] or [(0, 0)])
    share = np.linspace(0, 1, count)[:, None]
    return corners[pairs[:, 0], None] * (1 - share) + corners[pairs[:, 1], None] * share


def _first_invalid(equilibrium: Equilibrium, points: Array) -> int:
    invalid = np.isnan(equilibrium.speeds(points))
    if not invalid.any() and equilibrium.components > 2:  # the determinant and the trace settle it only up to two
        stride = 1 + len(points) * equilibrium.components // 600
        rates = np.linalg.eigvals(equilibrium.phase_ratio[:, None] * equilibrium.slopes(points[::stride])).real
        rounding = 1e-12 * np.abs(rates).max(axis=1)
        invalid[::stride] = 1 + rates.min(axis=1) + rounding <= 0
    return int(invalid.argmax()) if invalid.any() else -1


def why_not_finite(equilibrium: Equilibrium, u: Array) -> str:
    fault = f"the isotherm's formula gives NaN or infinity from u = {show(u)}"
    if uses(equilibrium.formula, "root"):
        return f"{fault}: cc.root may find no sign change in its bracket. Widen the bracket"
    return f"{fault}. Extend it beyond there"


def fault_along(equilibrium: Equilibrium, segments: Array) -> str | None:
    """What is wrong with the isotherm at the first bad point of the segments, if there is one."""
    failed = _first_invalid(equilibrium, segments.reshape(-1, equilibrium.components))
    if failed < 0:
        return None
    segment, at = divmod(failed, segments.shape[1])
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
        return f"the isotherm has a pole at u = {show(bad)}. Keep the concentrations below it"
    if not (np.isfinite(q_beyond).all() and np.isfinite(equilibrium.slopes(bad[None])).all()):
        return why_not_finite(equilibrium, bad)
    return (
        f"w = u + F q falls as u rises, from u = {show(bad)}: an eigenvalue of dw/du has no positive "
        "real part. Change the isotherm, or keep the concentrations below that"
    )


def check_isotherm(equilibrium: Equilibrium, segments: Array) -> None:
    if fault := fault_along(equilibrium, segments):
        raise InputError(f"Between the initial state and the feed, {fault}.")
    if equilibrium.floor.max() > 0 and not equilibrium.lowest.all():
        # The floor hides a formula that has no limit at zero, such as log(u) or a salt of 0 in a denominator.
        corners = segments[:, [0, -1]].reshape(-1, equilibrium.components)
        nearby = np.where(corners == 0, 1e-15 * equilibrium.typical, corners)
        q, q_nearby, q_loaded = (np.abs(equilibrium.q(u)) for u in (corners, nearby, equilibrium.typical[None]))
        if (unbounded := (q > 2 * q_nearby + q_loaded.max() + equilibrium.typical.max()).any(axis=1)).any():
            raise InputError(
                f"The isotherm has a pole at u = {show(corners[unbounded.argmax()])}, which the initial state or the "
                "feed reaches. Give each a level above 0 of the component that the formula cannot do without."
            )
