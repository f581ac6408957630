"""What a `Solution` hands out."""

import numpy as np
import pytest

import chromcore as cc
from tests.cases import BASE, PAIR

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("method", [cc.FiniteVolume(9), cc.Exact()], ids=repr)
def test_a_solution_cannot_be_changed_through_its_arrays(method):
    solution = cc.solve(BASE.replace(b=0, plates=9), method, profiles=[1])
    views = [
        lambda: solution.t,
        lambda: solution.x,
        solution.outlet,
        solution.mass_through,
        lambda: solution.profile(1),
    ]
    before = [view().copy() for view in views]
    for view in views:
        view()[:] *= 60
    assert all(np.array_equal(view(), old) for view, old in zip(views, before))


def test_a_component_named_time():
    frame = cc.solve(PAIR.replace(b=0, names=["time", "time_"]), cc.Exact()).to_frame([1])
    assert frame.columns.tolist() == ["time", "time__", "time_"]
