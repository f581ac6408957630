"""The two loops over time. Both return to Python in chunks, so that Ctrl-C stops a run at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.arguments import Array
from ..model.errors import MAX_STEPS
from ..model.inlet import Pieces
from ..model.problem import Problem
from .compiled import helper
from .run import Method, Progress, WorkLimitError

#: Where an adaptive run stands: the time, the inlet's piece, the rows of the record that are filled, the
#: grid values updated, the last step, the share of the stable step in use, and the feed's fastest wave.
CLOCK = np.dtype(
    [("t", float), ("piece", np.int64), ("rows", np.int64), ("work", float)]
    + [(name, float) for name in ("dt", "throttle", "feed_speed")]
)
_CHUNK = 5e8  # operations between two returns to Python


def cost_per_update(problem: Problem) -> float:
    """Roughly the operations for one stage of one grid value."""
    equilibrium = problem._equilibrium
    return 20 + (2 * equilibrium.inverse.operations + equilibrium.speed.operations / 10) / problem.components


@helper
def feed_at(feed: Pieces, piece: int, i: int, t: float) -> float:
    share = (t - feed.times[piece]) / (feed.times[piece + 1] - feed.times[piece])
    return feed.first[piece, i] + share * (feed.last[piece, i] - feed.first[piece, i])


@helper
def note_outlet(now: Any, record: Array, u: Array, outlet: int, stop: int, work: float) -> bool:
    """Record the time and the outlet, once for each time. Says whether to return to Python."""
    if now["rows"] == 0 or record[now["rows"] - 1, 0] < now["t"]:
        record[now["rows"], 0] = now["t"]
        for i in range(len(u)):
            record[now["rows"], 1 + i] = u[i, outlet]
        now["rows"] += 1
    return now["piece"] == stop or now["rows"] == len(record) or now["work"] >= work


@helper
def fit_step(now: Any, feed: Pieces, wanted: float) -> float:
    """Set the next step: within the inlet's piece, and rounded as t will be, so that the steps add up to t."""
    now["dt"] = min(now["t"] + wanted, feed.times[now["piece"] + 1]) - now["t"]
    return now["dt"]


@helper
def tick(now: Any, feed: Pieces) -> bool:
    """Move the clock on by its step. Says whether it moved: a step may be below the resolution of t."""
    t, end = now["t"], feed.times[now["piece"] + 1]
    now["t"] = end if now["dt"] == end - t else min(t + now["dt"], end)
    now["piece"] += now["t"] == end
    return now["t"] > t


def adaptive_steps(
    method: Method,
    problem: Problem,
    profiles: Array,
    progress: Progress,
    advance: Callable[[Pieces, Any, Array, int, float], None],
    profile: Callable[[], Array],
    budget: float = np.inf,
) -> tuple[Array, list[Array], float]:
    """Steps that end on the inlet's points and on `profiles`. Gives the record, the profiles and the work.

    `advance(feed, clock, record, piece, work)` steps until it reaches that piece or that work, or has filled
    the record with rows of the time and the outlet.
    """
    feed = problem.inlet._pieces(problem.t_end, profiles) if len(profiles) else problem._feed
    clock = np.zeros(1, CLOCK)
    now, cost = clock[0], cost_per_update(problem)
    record = np.empty((2048, 1 + problem.components))
    kept: list[Array] = []
    for stop in np.searchsorted(feed.times, [*profiles, problem.t_end]):
        while now["piece"] < stop:
            if now["rows"] * problem.components >= MAX_STEPS or now["work"] * cost > budget:
                raise WorkLimitError(
                    f"{method!r} reached the limit on steps and work at t = {now['t']:.6g} of "
                    f"{problem.t_end:g}; take an earlier t_end or a coarser grid."
                )
            if now["rows"] == len(record):
                record = np.concatenate([record, np.empty_like(record)])
            advance(feed, clock, record, stop, now["work"] + _CHUNK / cost)
            progress.show(method, now["t"] / problem.t_end)
        if len(kept) < len(profiles):
            kept.append(profile())
    return record[: now["rows"]], kept, now["work"] * cost


def equal_steps(
    method: Any,
    problem: Problem,
    profiles: Array,
    progress: Progress,
    advance: Callable[[Array, int, int], None],
    profile: Callable[[], Array],
) -> tuple[Array, list[Array]]:
    """`method.nt` equal steps. Gives the times and the profiles, which are interpolated between steps.

    `advance(feed, first, last)` takes those steps; `feed[n]` is the inlet's mean over step n.
    """
    t, kept, step = np.linspace(0, problem.t_end, method.nt + 1), [], 0
    feed = np.maximum(np.diff(problem.inlet.integral(t), axis=0), 0) / t[1]
    chunk = 1 + int(_CHUNK / (100 * method.nx * problem.components**2 * cost_per_update(problem) / 20))

    def go_to(last: int) -> None:
        nonlocal step
        while step < last:
            first, step = step, min(step + chunk, last)
            advance(feed, first, step)
            progress.show(method, step / method.nt)

    before = after = profile()
    for time in profiles:
        last = min(int(time / t[1]) + 1, method.nt)
        if step < last:
            go_to(last - 1)
            before = profile()
            go_to(last)
            after = profile()
        kept.append(before + (time - t[last - 1]) / t[1] * (after - before))
    go_to(method.nt)
    return t, kept
