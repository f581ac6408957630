"""Narrow peaks on a slope, such as a wide peak's flank. From their tops down, they would seem as wide as it."""

import numpy as np

from ...model.arguments import Array
from .limits import Reach
from .outline import Outline
from .samples import Samples

_BESIDE = np.array([4.5, 7])  # the stretch that shows the slope, in standard deviations from the top


def on_slopes(samples: Samples, reaches: list[Reach]) -> list[Outline | None]:
    """For each peak, its outline if it is such a one."""
    gaps = np.diff([-np.inf, *(reach.top for reach in reaches), np.inf])
    rooms = np.minimum(gaps[1:], gaps[:-1])
    return [_on_a_slope(samples, reach.top, reach.narrowest, room) for reach, room in zip(reaches, rooms)]


def _on_a_slope(samples: Samples, top: int, narrowest: int, room: float) -> Outline | None:
    """The peak above a cubic, if one fits a slope on both sides. The next top is `room` samples off."""
    x, y = samples.x, samples.y
    spread = np.mean([_steepest(side, narrowest, samples.noise) for side in (y[top::-1], y[top:])])
    near, far = np.ceil(_BESIDE * spread + [0, 2])
    if not (near < room and far <= top < len(y) - far):
        return None
    under, outer = np.arange(-int(near), int(near) + 1) + top, np.arange(int(near), int(far) + 1)
    lower, upper = sorted((top - outer, top + outer), key=lambda side: y[side].mean())
    fall = y[upper].mean() - y[lower].mean()
    if fall <= 0.1 * (y[top] - y[under].min()) + 10 * samples.noise:
        return None
    # Beside a peak that only tails, or that has a neighbour of like width, the two slopes do not make up the fall.
    below, above = (np.polyfit(side - top, y[side], 1)[0] * (upper - lower).mean() / fall for side in (lower, upper))
    if below < 0.4 or abs(below + above - 2) > 0.7:
        return None
    beside = np.concatenate([lower, upper])
    cubic = np.polynomial.Polynomial.fit(x[beside], y[beside], 3)
    net = y[under] - cubic(x[under])
    fits = np.std(cubic(x[beside]) - y[beside]) < 0.01 * net.max() + 1.3 * samples.noise
    return Outline(int(under[0]), y[under] - net, net) if fits else None


def _steepest(side: Array, lag: int, noise: float) -> float:
    """The distance to the first inflection, which a slope beneath does not move. Infinite if there is none nearby."""
    side = side[: 20 * lag]
    falls = side[:-lag] - side[lag:]
    eases = falls < 0.8 * np.maximum.accumulate(falls) - 3 * noise
    return max(falls[: eases.argmax()].argmax() + lag / 2, 1) if eases[1:].any() and not eases[0] else np.inf
