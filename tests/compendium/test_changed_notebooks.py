"""The notebooks on one's own column, changed as they invite."""

import re
import shlex
import subprocess
import sys

import nbformat
import numpy as np
import pytest

import chromcore as cc
from tests.changed import NOTEBOOKS, run, study

pytestmark = pytest.mark.compiled

JOVANOVIC = "@cc.isotherm\ndef jovanovic(u, a, b):\n    return a / b * (1 - np.exp(-b * u))"
SMALL = {"plates": 100, "nx": 50, "gallery": {"Linear": {"a": 1}}, "tol": 1e-3}


def own_isotherm(source, name):
    """The notebook's own cell, holding another formula."""
    return {"own-isotherm": f"{source}\nformula = find_formula(isotherm, own={name})"}


def mean_time(solution):
    """For a small band it is the dead time times (1 + F a), plus half the injection."""
    t = np.linspace(0, solution.problem.t_end, 4001)
    u = solution.outlet(t)
    return t @ u / u.sum(axis=0)


def test_new_isotherm_follows_the_reader_s_formula_and_values_in_one_kernel(tmp_path):
    small = SMALL | {"feeds": [1e-6], "t_end": 9}
    first = run("new_isotherm", tmp_path, **small)
    assert "quadratic differs from Langmuir by 0.0000%" in first.printed

    # Section 6 has defined another formula since, which a rerun from section 2 must not pick up.
    values = {"a": 3, "b": 1, "k": 8}
    second = run("new_isotherm", tmp_path, after=first, sections=[2, 3], isotherm_parameters=values, **small)
    assert "quadratic" in second.texts
    assert mean_time(second.names["bands"]["feed 1e-06"]) == pytest.approx(0.1 + 4, rel=2e-3)

    edits = {"def quadratic(": "def doubled(", "own=quadratic": "own=doubled", "return a * u *": "return 2 * a * u *"}
    third = run("new_isotherm", tmp_path, edits, after=second, sections=[1, 2, 3, 5], **small)
    assert "doubled" in third.texts
    assert "quadratic" not in third.texts
    assert mean_time(third.names["bands"]["feed 1e-06"]) == pytest.approx(0.1 + 3, rel=2e-3)
    assert "doubled differs from Langmuir by 100.0000%" in third.printed


@study
def test_new_isotherm_needs_only_its_cell_and_its_values(tmp_path):
    values = {"isotherm_parameters": {"a": 12, "b": 0.5}, "feeds": [4, 0.01], "t_end": 22}
    made = run("new_isotherm", tmp_path, tagged=own_isotherm(JOVANOVIC, "jovanovic"), **values, **SMALL)
    assert made.printed.count("100% has eluted") == 2
    assert "jovanovic is not checked" in made.printed
    assert mean_time(made.names["bands"]["feed 0.01"]) == pytest.approx(0.1 + 13, rel=2e-3)
    assert made.names["largest_band"] is made.names["bands"]["feed 4"]
    assert {"MMOCAA", "converged"} <= set(made.texts)


@study
def test_new_isotherm_holds_a_salt_at_its_level_and_takes_it_for_no_solute(tmp_path):
    source = """@cc.isotherm(modifier=True)
def exchange(u, a, b, charge):
    affinity = (u[1] / 100) ** -charge
    return [a * affinity * u[0] / (1 + b * affinity * u[0]), 0]"""
    values = {"isotherm_parameters": {"a": 32, "b": 3, "charge": 4}, "feeds": [[2, 190], [0.001, 200]], "t_end": 6}
    values["limit_parameters"] = {"a": 1, "b": 1, "charge": 0}
    made = run("new_isotherm", tmp_path, tagged=own_isotherm(source, "exchange"), **values, **SMALL)
    assert mean_time(made.names["bands"]["feed [0.001, 200]"])[0] == pytest.approx(0.1 + 3, rel=2e-3)
    assert made.names["largest_band"] is made.names["bands"]["feed [2, 190]"]
    assert "exchange differs from Langmuir by 0.0000%" in made.printed
    assert not any("u2" in text for text in made.texts)


@study
@pytest.mark.parametrize(
    "changes, eluted",
    [
        ({"isotherm_parameters": {"a": 5, "b": 1, "k": 1}, "feeds": [0.05]}, ["0%"]),
        ({"isotherm_parameters": {"a": [1, 2], "b": [1, 2], "k": 1}, "feeds": [[2, 1]], "t_end": 4}, ["100%"]),
        ({"length": 15, "velocity": 0.1, "duration": 20, "feeds": [1], "t_end": 500}, ["100%"]),
    ],
)
def test_new_isotherm_says_how_much_has_eluted(tmp_path, changes, eluted):
    made = run("new_isotherm", tmp_path, sections=[1, 2, 3], **changes)
    assert re.findall(r"(\d+%) has eluted", made.printed) == eluted


@study
@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_commands_at_the_end_of_new_isotherm_give_the_paper_s_figures(tmp_path, number):
    text = nbformat.read(NOTEBOOKS / "new_isotherm.ipynb", 4).cells[-1].source
    formula, commands = re.findall(r"```\w+\n(.*?)```", text, re.DOTALL)
    (tmp_path / "my_isotherm.py").write_text(formula)
    words = shlex.split(commands.replace("\\\n", "").splitlines()[number - 1])
    subprocess.run([sys.executable, "-m", *words], cwd=tmp_path, check=True)
    assert (tmp_path / "quadratic" / "figures" / f"example_{number}_outlet.png").is_file()
    assert "def quadratic" in (tmp_path / "quadratic" / "data" / "results" / f"example_{number}.json").read_text()


@pytest.mark.parametrize("changes", [{"a": [8, 12], "feed": [0.1, 0.1]}, {"minutes": 3.6}])
def test_start_here_says_which_value_to_raise_when_a_band_is_cut_off(tmp_path, changes):
    made = run("start_here", tmp_path, sections=[1], plates=100, **changes)
    assert "Raise `minutes`" in made.printed
    assert any("not eluted" in text for text in made.texts)


@study
def test_start_here_with_a_third_component_and_values_beyond_the_sliders(tmp_path):
    values = {"a": [1, 3, 8], "b": [0.5, 1.5, 4], "feed": [0.1] * 3, "plates": 80, "injection_ml": 0.05, "minutes": 14}
    made = run("start_here", tmp_path, {"cc.explore(": "panel = cc.explore("}, **values)
    assert [made.names["panel"].sliders[name].value for name in ("b[2]", "plates")] == pytest.approx([4, 80])
    assert made.names["cuts"].loc["u3", "purity"] >= 0.99
    assert "Raise" not in made.printed
    assert (tmp_path / "figures" / "inside_the_column.gif").exists()


LATE_SOLUTE = {"gradient_a": [0, 200], "gradient_b": 0, "gradient_s": 3, "gradient_feed": [1, 1], "gradient_time": 2}


def test_a_solute_that_outlasts_the_gradient_is_reported_and_elutes_in_a_hold(tmp_path):
    cut_off = run("gradient_and_displacement", tmp_path, sections=[1], plates=200, **LATE_SOLUTE)
    assert re.search(r"solute 2 +0%\s*\n", cut_off.printed)
    assert any("not eluted" in text for text in cut_off.texts)

    held = run("gradient_and_displacement", tmp_path, sections=[1], plates=200, gradient_hold=16, **LATE_SOLUTE)
    # The ramp moves the solute by 2 (e^3 - 1) / (3 k) of the column, and the remainder is isocratic.
    late = 1 + 2 + 200 * np.exp(-3) * (1 - 2 * np.expm1(3) / 600)
    table = held.names["retention_times"](held.names["gradient"])
    assert table["equation"].tolist() == pytest.approx([1, late], rel=1e-3)
    assert table["simulated"].tolist() == pytest.approx([1.01, late], rel=2e-3)


@pytest.mark.parametrize(
    "changes, message",
    [({"gradient_feed": [0.002, 0, 0.002]}, "a solute with no band"), ({"displacer": 0}, "displacer=0 feeds no")],
)
def test_a_feed_of_zero_gets_a_message_in_place_of_a_blank_figure(tmp_path, changes, message):
    with pytest.raises(cc.InputError, match=message):
        run("gradient_and_displacement", tmp_path, sections=[1, 3], plates=50, **changes)


@study
@pytest.mark.parametrize(
    "changes, remark",
    [
        ({"length": 3, "plates": 3000}, "at its plateau"),
        ({"train_a": [1, 1.2, 4.5]}, "runs ahead as an ordinary peak"),
        ({"train_a": [1, 6, 4.5]}, "binds more strongly than the displacer"),
        ({"train_duration": 1.5}, "the column is too short to separate it"),
        ({"train_feed": [0.5, 0]}, "is not fed"),
        ({"train_t_end": 2}, "train_t_end cuts the train short"),
        ({"plates": 50}, "dispersion lowers its plateau"),
    ],
)
def test_the_remark_on_a_displacement_train_is_computed(tmp_path, changes, remark):
    made = run("gradient_and_displacement", tmp_path, sections=[1, 3], **changes)
    assert made.names["heights"]["remark"][1] == remark


@study
def test_slow_pores_keep_their_tail_in_the_plate_height(tmp_path):
    made = run("mass_transfer", tmp_path, pore_cm2_s=1e-8, flows=[2, 1], fast_flows=[1], loading_flows=[1])
    heights, capacity = made.table("van_deemter"), made.table("binding_capacity")
    assert heights["simulated_um"].tolist() == pytest.approx(heights["closed_form_um"].tolist(), rel=5e-3)
    assert 0 < capacity["dynamic_g_l"][0] < 0.9 * capacity["static_g_l"][0]


@study
def test_small_particles_come_near_the_capacity_at_equilibrium(tmp_path):
    flows = {"flows": [5, 1], "fast_flows": [5], "loading_flows": [200, 10]}
    made = run("mass_transfer", tmp_path, particle_um=10, length_mm=30, feed=0.5, a=0, **flows)
    heights, capacity = made.table("van_deemter"), made.table("binding_capacity")
    static = 0.4 * 0.5 + 0.6 * (0.6 * 0.5 + 0.4 * 200 * 0.5 / (1 + 2 * 0.5))
    assert capacity["static_g_l"].tolist() == pytest.approx([static] * 2)
    assert capacity["dynamic_g_l"][0] < capacity["dynamic_g_l"][1] == pytest.approx(static, rel=0.05)
    assert heights["simulated_um"].tolist() == pytest.approx(heights["closed_form_um"].tolist(), rel=5e-3)
