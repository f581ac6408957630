"""The notebook on rate laws, changed as it invites."""

import numpy as np
import pytest

import chromcore as cc
from tests.changed import run, study

pytestmark = pytest.mark.compiled
#: Only the reader's own law, on a column with few plates.
QUICK = {"sections": [1, 2], "plates": 100}
HENRY = "@cc.rate_law\ndef henry(u, q, on, off):\n    return on * u - off * q\n"


def own_law(source, name):
    """The notebook's own cell, holding another law."""
    return {"own-law": f"{source}\nformula = find_formula(rate_law, own={name})"}


def mean_volumes(made):
    """The mean of each band, in dead volumes. For a linear law it is 1 + F q / u, plus half the injection."""
    return [np.average(made.names["volumes"], weights=curve.sum(axis=1)) for curve in made.names["curves"].values()]


def test_a_changed_law_shows_in_the_bands_and_in_the_figure(tmp_path):
    values = {"law_parameters": {"on": 40, "off": 5}, "run_volumes": 30, "velocities": [0.1, 2]}
    made = run("binding_kinetics", tmp_path, tagged=own_law(HENRY, "henry"), **values, **QUICK)
    assert "henry at equilibrium" in made.texts
    assert mean_volumes(made) == pytest.approx([9.25, 9.25], rel=5e-3)
    table = made.table("binding_kinetics")
    assert table["velocity"].tolist() == [2, 0.1]
    assert table["difference"].is_monotonic_decreasing


def test_a_law_that_lost_its_decorator_is_refused_and_the_previous_one_is_not_drawn(tmp_path):
    first = run("binding_kinetics", tmp_path, sections=[1])
    with pytest.raises(cc.InputError, match="thomas has no decorator.*@cc.rate_law"):
        run("binding_kinetics", tmp_path, {"@cc.rate_law\ndef thomas": "def thomas"}, after=first, **QUICK)


def test_a_rerun_from_section_2_uses_the_reader_s_law_and_not_a_later_one(tmp_path):
    first = run("binding_kinetics", tmp_path, plates=100, velocities=[1], unfolding_rates=[], tol=1e-2)
    values = {"law_parameters": {"ka": 0.5, "kd": 8, "capacity": 24}, "feed": 1e-4, "velocities": [1]}
    second = run("binding_kinetics", tmp_path, after=first, sections=[2], plates=100, **values)
    assert "thomas at equilibrium" in second.texts
    assert mean_volumes(second) == pytest.approx([1 + 0.5 * 24 / 8 + 0.25], rel=5e-3)


@pytest.mark.parametrize(
    "ka, kd, capacity", [pytest.param(1, 0.1, 3, marks=study), pytest.param(5, 0.1, 1, marks=study), (0.5, 0, 1)]
)
def test_strong_and_irreversible_laws_are_drawn_beside_their_equilibrium_band(tmp_path, ka, kd, capacity):
    values = {"law_parameters": {"ka": ka, "kd": kd, "capacity": capacity}, "velocities": [1, 0.01]}
    made = run("binding_kinetics", tmp_path, **values, **QUICK)
    assert {"equilibrium", "velocity 1", "velocity 0.01"} <= set(made.texts)
    assert "Raise run_volumes" in made.printed

    volumes, band = made.names["volumes"], made.names["equilibrium_curve"]
    if kd == 0:  # the solid keeps its capacity, and the remainder of the injected 2.5 elutes
        assert np.trapezoid(band[:, 0], volumes) == pytest.approx(2.5 - capacity, rel=5e-3)
    else:
        column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
        langmuir = cc.Langmuir(a=capacity * ka / kd, b=ka / kd)
        expected = cc.solve(cc.Problem(column, langmuir, cc.Inlet.pulse(5, 0.5), t_end=9)).outlet(volumes)
        assert np.abs(band - expected).sum() / expected.sum() < 3e-3


@study
def test_a_mixture_at_equilibrium_has_langmuir_s_bands(tmp_path):
    values = {"law_parameters": {"ka": [0.5, 1], "kd": 4, "capacity": 24}, "feed": [2, 1], "velocities": [1]}
    made = run("binding_kinetics", tmp_path, **values, **QUICK)
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    problem = cc.Problem(column, cc.Langmuir([3, 6], [1 / 8, 1 / 4]), cc.Inlet.pulse([2, 1], 0.5), t_end=9)
    expected = cc.solve(problem).outlet(made.names["volumes"])
    assert (np.abs(made.names["equilibrium_curve"] - expected).sum(axis=0) < 2e-3 * expected.sum(axis=0)).all()


@study
def test_a_law_can_come_from_a_file(tmp_path):
    file = tmp_path / "laws.py"
    file.write_text(f"import chromcore as cc\n{HENRY}")
    made = run("binding_kinetics", tmp_path, rate_law=f"{file}:henry", law_parameters={"on": 40, "off": 20}, **QUICK)
    assert "henry at equilibrium" in made.texts
    assert mean_volumes(made) == pytest.approx([3.25] * 3, rel=5e-3)


@study
def test_a_law_with_two_states_can_be_pasted_in(tmp_path):
    values = {"ka": 0.5, "kd": 4, "k12": 0.01, "k21": 1, "capacity": 24, "spread_capacity": 8}
    pasted = own_law("from tests.rate_laws import spreading", "spreading")
    made = run("binding_kinetics", tmp_path, tagged=pasted, law_parameters=values, **QUICK)
    assert "spreading at equilibrium" in made.texts
    assert made.table("binding_kinetics")["difference"].iloc[-1] < 0.1


@study
def test_a_pasted_law_s_modifier_stays_at_its_level_and_is_no_band(tmp_path):
    source = """@cc.rate_law(modifier=True)
def salted(u, q, on, off):
    return [on * u[1] * u[0] - off * q[0], 0]"""
    values = {"law_parameters": {"on": 20, "off": 10}, "feed": [1, 1.5]}
    made = run("binding_kinetics", tmp_path, tagged=own_law(source, "salted"), **values, **QUICK)
    assert mean_volumes(made) == pytest.approx([4.25] * 3, rel=5e-3)


@study
def test_too_little_salt_shows_as_a_low_recovery(tmp_path):
    with pytest.warns(UserWarning, match="Only part has eluted of 'protein B'"):
        cuts = run("binding_kinetics", tmp_path, final_salt=0.08, plates=100, unfolding_rates=[]).names["cuts"]
    assert cuts.loc["protein A", "recovery"] > 0.9
    assert cuts.loc["protein B", "recovery"] < 0.3
