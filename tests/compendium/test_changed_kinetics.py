"""The notebook on rate laws, changed as it invites."""

import inspect

import numpy as np
import pytest

import chromcore as cc
from tests import rate_laws
from tests.changed import run, study
from tests.random_problems import true_error

pytestmark = pytest.mark.compiled
QUICK = {"plates": 100, "tol": 1e-3, "unfolding_rates": [0.01]}


def test_a_mixture_at_rest_has_langmuir_s_bands_whatever_the_order_of_the_velocities(tmp_path):
    values = {"ka": [0.5, 1], "kd": 4, "capacity": 24}
    made = run("binding_kinetics", tmp_path, law_parameters=values, feed=[2, 1], velocities=[0.1, 2], **QUICK)
    at_rest = made.names["at_rest"]
    assert true_error(at_rest, cc.solve(at_rest.problem.replace(isotherm=cc.Langmuir([3, 6], [1 / 8, 1 / 4])))) < 2e-3
    table = made.table("binding_kinetics")
    assert table["velocity"].tolist() == [2, 0.1] and table["difference"].is_monotonic_decreasing


@study
def test_another_law_needs_only_its_cell_and_its_values(tmp_path):
    source = "@cc.rate_law\ndef henry(u, q, on, off):\n    return on * u - off * q"
    made = run("binding_kinetics", tmp_path, tagged={"own-law": source}, law_parameters={"on": 40, "off": 5}, **QUICK)
    assert "henry at rest" in made.texts
    for curve in made.names["curves"].values():
        assert np.average(made.names["volumes"], weights=curve[:, 0]) == pytest.approx(9.25, rel=5e-3)


@study
def test_a_law_with_two_states_can_be_pasted_in(tmp_path):
    source = "@cc.rate_law(states=2)\n" + inspect.getsource(rate_laws.spreading._declaration.formula).partition("\n")[2]
    values = {"ka": 0.5, "kd": 4, "k12": 0.01, "k21": 1, "capacity": 24, "spread_capacity": 8}
    made = run("binding_kinetics", tmp_path, tagged={"own-law": source}, law_parameters=values, **QUICK)
    assert "spreading at rest" in made.texts and made.table("binding_kinetics")["difference"].iloc[-1] < 0.1


@study
def test_a_pasted_law_s_modifier_stays_at_its_level_and_is_no_band(tmp_path):
    source = """@cc.rate_law(modifier=True)
def salted(u, q, on, off):
    return [on * u[1] * u[0] - off * q[0], 0]"""
    changes = {"tagged": {"own-law": source}, "law_parameters": {"on": 20, "off": 10}, "feed": [1, 1.5]}
    made = run("binding_kinetics", tmp_path, **changes, **QUICK)
    for curve in made.names["curves"].values():
        assert np.average(made.names["volumes"], weights=curve.sum(axis=1)) == pytest.approx(4.25, rel=5e-3)


@study
def test_a_tail_that_outlasts_the_plot_is_reported(tmp_path):
    slow = {"law_parameters": {"ka": 0.05, "kd": 0.01, "capacity": 24}, "feed": 1, "injected": 0.1}
    made = run("binding_kinetics", tmp_path, **slow, velocities=[1, 0.1], **QUICK)
    band, printed = made.names["bands"][1], made.names["table"].iloc[0, -1]
    share = np.trapezoid(band.outlet()[:, 0], band.t) / 0.1
    assert share < 0.99 and float(printed[:-1]) == pytest.approx(100 * share, abs=1)


@study
def test_a_law_that_never_lets_go_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="still in the column"):
        run("binding_kinetics", tmp_path, law_parameters={"ka": 0.5, "kd": 0, "capacity": 24}, **QUICK)


@study
def test_too_little_salt_shows_as_a_low_recovery(tmp_path):
    with pytest.warns(UserWarning, match="Only part has eluted of 'protein B'"):
        cuts = run("binding_kinetics", tmp_path, final_salt=0.08, **QUICK).names["cuts"]
    assert cuts.loc["protein A", "recovery"] > 0.9 > 0.3 > cuts.loc["protein B", "recovery"]
