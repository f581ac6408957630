"""The paper's three problems. docs/replication.md lists the values that we had to assume."""

from ..model.column import Column
from ..model.inlet import Inlet
from ..model.isotherms import Langmuir
from ..model.problem import Problem


def example(number: int, boundary: str = "danckwerts") -> Problem:
    velocity, porosity, plates, a, b, feed, duration, t_end = {
        1: (1, 0.4, 250, 1, 0, 1, 3, 7),
        2: (1, 0.5, 250, 1, 1, 1, 0.2, 3),
        3: (0.1, 0.4, 5000, [0.5, 1], [0.05, 0.1], [10, 10], 12, 40),
    }[number]
    column = Column(length=1, velocity=velocity, porosity=porosity, plates=plates)
    return Problem(column, Langmuir(a=a, b=b), Inlet.pulse(feed, duration), t_end, boundary)  # type: ignore
