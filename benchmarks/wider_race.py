"""The race against CADET-Core on six columns beyond the paper's: gradients, strong loads and mass transfer."""

from functools import partial

import numpy as np

from tests.course import COURSE

from . import cadet
from .measure import best_time, machine, report
from .race import cadet_settings, ours
from .race_course import course


def heat(program: str | None, name: str) -> dict[str, object]:
    """The contestants take turns, and each keeps its best time."""
    race, own, theirs, winner = course(name), np.inf, np.nan, None
    for setting in cadet_settings(name) * (1 if name == "solvent_gradient" else 3):
        own = min(own, best_time(partial(ours, race, tol=race.target), repeats=10))
        if program:
            outlet, seconds = cadet.simulate(program, race.problem, race.times, setting)
            if race.error(outlet) <= race.target and not seconds >= theirs:
                theirs, winner = seconds, setting
    return {
        "case": name,
        "cadet": winner and f"degree {winner.degree}, {winner.elements} elements, reltol {winner.reltol:g}",
        "cadet_s": theirs,
        "tol_error": race.error(ours(race, tol=race.target)),
        "tol_s": own,
        "tol_lead": theirs / own,
    }


def run(program: str | None) -> None:
    ran_on = machine() + (f"; CADET-Core {cadet.version(program)}" if program else "")
    report("wider_race", [heat(program, name) for name in COURSE], ran_on)
