"""What a fit holds, and how its values carry over to other runs."""

import numpy as np
import pytest

import chromcore as cc

from ...cases import BASE

pytestmark = pytest.mark.compiled
TIMES = np.linspace(0, 18, 900)
SHORT = BASE.replace(b=0, plates=100, t_end=18)


def exact_run(truth, **guess):
    return cc.Experiment(truth.replace(**guess), TIMES, cc.solve(truth, cc.Exact()).outlet(TIMES))


def test_the_height_of_a_plate_carries_over_to_another_length():
    found, longer = cc.fit(exact_run(SHORT, plates=60), "plates"), SHORT.replace(length=3)
    assert found.values["plates"] == pytest.approx(100, rel=1e-3)
    for problem in (found.applied_to(longer), *found.draws(longer, 3)):
        assert problem.column.plates == pytest.approx(300, rel=0.01)


def test_columns_of_several_lengths_share_the_height_of_a_plate():
    runs = [exact_run(SHORT.replace(length=length, plates=100 * length), plates=150) for length in (2, 1)]
    found = cc.fit(runs, "plates")
    assert found.values["plates"] == pytest.approx(200, rel=1e-3)  # those of the first column
    assert found.problems[1].column.plates == pytest.approx(100, rel=1e-3)
    assert found.applied_to(runs[1]).problem.column.plates == pytest.approx(100, rel=1e-3)
