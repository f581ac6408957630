"""Whether an isotherm makes a well-posed problem over the concentrations that a run will meet."""

import itertools

import numpy as np

from .arguments import Array, show
from .equilibrium import Equilibrium
from .errors import InputError


def states_between(states: Array, count: int = 257) -> Array:
    """Points on the segments that join zero and the most telling of `states`: (segment, point, component)."""
    spread = np.linspace(0, len(states) - 1, min(len(states), 6)).astype(int)
    chosen = states[[*states.argmax(axis=0), states.sum(axis=1).argmax(), *spread]]
    corners = np.array(sorted({(0.0,) * states.shape[1], *map(tuple, chosen)}))
    pairs = np.array(list(itertools.combinations(range(len(corners)), 2))[:64] or [(0, 0)])
    share = np.linspace(0, 1, count)[:, None]
    return corners[pairs[:, 0], None] * (1 - share) + corners[pairs[:, 1], None] * share


def _first_invalid(equilibrium: Equilibrium, points: Array) -> int:
    failed = equilibrium.run(equilibrium.speed, points, 1)[1]
    if failed < 0 and equilibrium.components > 2:  # the determinant and the trace settle it only up to two
        stride = 1 + len(points) // 200
        slopes = equilibrium.q_and_slopes(points[::stride])[1]
        falling = (1 + equilibrium.phase_ratio * np.linalg.eigvals(slopes).real <= 0).any(axis=1)
        return stride * int(falling.argmax()) if falling.any() else -1
    return failed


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
        good, bad = (middle, bad) if _first_invalid(equilibrium, middle[None]) < 0 else (good, middle)
        approach = good if halving == 15 else approach
    q, slopes = equilibrium.q_and_slopes(np.array([approach, good, bad]))
    if np.abs(q[1]).max() > 30 * np.abs(q[0]).max() > 0:
        return f"the isotherm has a pole at u = {show(bad)}. Keep the concentrations below it"
    if not (np.isfinite(q[2]).all() and np.isfinite(slopes[2]).all()):
        return f"the isotherm's formula gives NaN or infinity from u = {show(bad)}. Extend it beyond there"
    return (
        f"w = u + F q falls as u rises, from u = {show(bad)}: an eigenvalue of dw/du has no positive "
        "real part. Change the isotherm, or keep the concentrations below that"
    )


def check_isotherm(equilibrium: Equilibrium, segments: Array, at_zero: Array) -> None:
    if fault := fault_along(equilibrium, segments):
        raise InputError(f"Between zero, the initial state and the feed, {fault}.")
    if at_zero.any():
        typical = equilibrium.parameters[1 : 1 + equilibrium.components]
        near_zero, loaded = equilibrium.q_and_slopes(np.array([0 * typical, typical]))[0]
        limit_stays = np.isnan(at_zero) & (np.abs(near_zero) > 0.1 * np.abs(loaded))
        if limit_stays.any() or (np.abs(at_zero) > 1e-12 * np.abs(loaded)).any():
            q = np.where(np.isnan(at_zero), near_zero, at_zero)
            raise InputError(f"The isotherm gives q = {show(q)} at u = 0; q(0) must be 0, so take that off.")
