"""The table of columns on which chromcore is compared with CADET-Core. To add one, add a line to `CASES`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

import chromcore as cc
from chromcore.compendium.examples import example
from tests.cases import distance
from tests.course import COURSE
from tests.everyday import EVERYDAY
from tests.random_programs import three_flows_and_a_hold
from tests.rate_laws import RATE_LAWS


@dataclass
class Case:
    """A problem, and the error that both solvers must reach at its outlet."""

    group: str
    make_problem: Callable[[], cc.Problem]
    target: float = 1e-3
    samples: int = 2001  # the number of times at which the outlet is compared
    reference_method: Any = None  # without one, the reference is solved to a twentieth of the target

    @cached_property
    def problem(self) -> cc.Problem:
        return self.make_problem()

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.problem.t_end, self.samples)

    @cached_property
    def reference(self) -> np.ndarray:
        return self.outlet(self.reference_method, tol=None if self.reference_method else self.target / 20)

    def outlet(self, method: Any = None, tol: float | None = None) -> np.ndarray:
        """Solve with chromcore. All of this call is charged to it."""
        return cc.solve(self.problem, method, tol=tol, progress=False).outlet(self.times)

    def error(self, outlet: np.ndarray) -> float:
        """Measure an outlet's error as `tol` does."""
        return distance(outlet, self.reference, self.problem.setup.flow.volume(self.times), self.problem.setup.areas)


CASES = {
    "example_1": Case("examples", partial(example, 1), 1e-6, 2001, cc.Exact()),
    "example_2": Case("examples", partial(example, 2), 1e-4, 2001, cc.DG(256, 5)),
    "example_3": Case("examples", partial(example, 3), 1e-3, 4001, cc.DG(1024, 5)),
    **{name: Case("course", make) for name, make in COURSE.items()},
    **{name: Case("rate_laws", make) for name, make in RATE_LAWS.items()},
    **{name: Case("everyday", make, samples=8001) for name, make in EVERYDAY.items()},
    "three_flows_and_a_hold": Case("programs", three_flows_and_a_hold),
}


def chosen_cases(names: list[str]) -> list[str]:
    """Return the cases that have one of these names, or are in a group of that name. No names means all cases."""
    known = {*CASES, *(case.group for case in CASES.values())}
    if unknown := set(names) - known:
        raise SystemExit(f"{unknown} is unknown; choose from {', '.join(sorted(known))}.")
    return [name for name, case in CASES.items() if not names or name in names or case.group in names]
