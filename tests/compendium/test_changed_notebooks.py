"""The notebooks on one's own column, changed as they invite."""

import re

import numpy as np
import pytest

from tests.changed import run, study

pytestmark = pytest.mark.compiled


JOVANOVIC = "@cc.isotherm\ndef jovanovic(u, a, b):\n    return a / b * (1 - np.exp(-b * u))"
SMALL = {"plates": 100, "nx": 50, "gallery": {"Linear": {"a": 1}}}


def mean_time(solution):
    t = np.linspace(0, solution.problem.t_end, 4001)
    u = solution.outlet(t)
    return t @ u / u.sum(axis=0)


def test_new_isotherm_follows_a_renamed_and_changed_formula_in_the_same_kernel(tmp_path):
    first = run("new_isotherm", tmp_path, feeds=[1e-6], **SMALL)
    edits = {"def quadratic(": "def doubled(", "return a * u * (1 + k": "return 2 * a * u * (1 + k"}
    second = run("new_isotherm", tmp_path, edits, after=first, feeds=[1e-6], **SMALL)
    assert "doubled" in second.texts and "quadratic" not in second.texts + second.printed.split()
    assert [mean_time(each) for each in second.names["bands"].values()] == [pytest.approx(0.1 + 3, rel=2e-3)]
    assert "quadratic is Langmuir" in first.printed and "doubled differs by 100% from Langmuir" in second.printed


def test_new_isotherm_needs_only_its_cell_and_its_values(tmp_path):
    values = {"isotherm_parameters": {"a": 12, "b": 0.5}, "feeds": [4, 0.01]}
    made = run("new_isotherm", tmp_path, tagged={"own-isotherm": JOVANOVIC}, **values, **SMALL)
    assert made.printed.count("100% has eluted") == 2 and "jovanovic is not checked" in made.printed
    assert mean_time(made.names["bands"]["feed 0.01"]) == pytest.approx(0.1 + 13, rel=2e-3)
    assert made.names["converged"] is made.names["bands"]["feed 4"] and {"MMOCAA", "converged"} <= set(made.texts)


@study
def test_new_isotherm_holds_a_salt_at_its_level_and_takes_it_for_no_solute(tmp_path):
    source = """@cc.isotherm(modifier=True)
def exchange(u, a, b, charge):
    affinity = (u[1] / 100) ** -charge
    return [a * affinity * u[0] / (1 + b * affinity * u[0]), 0]"""
    values = {"isotherm_parameters": {"a": 32, "b": 3, "charge": 4}, "feeds": [[2, 190], [0.001, 200]]}
    limit = {"limit_parameters": {"a": 1, "b": 1, "charge": 0}}
    made = run("new_isotherm", tmp_path, tagged={"own-isotherm": source}, **values, **limit, **SMALL)
    assert mean_time(made.names["bands"]["feed [0.001, 200]"])[0] == pytest.approx(0.1 + 3, rel=2e-3)
    assert made.names["converged"] is made.names["bands"]["feed [2, 190]"] and "exchange is Langmuir" in made.printed
    assert not any("u2" in text for text in made.texts)


@study
@pytest.mark.filterwarnings("ignore:The least error")  # on an empty outlet all methods agree
@pytest.mark.parametrize(
    "changes, eluted",
    [
        ({"isotherm_parameters": {"a": 5, "b": 1, "k": 1}}, ["100%"] * 4),
        ({"isotherm_parameters": {"a": 5, "b": 1, "k": 1}, "t_end": 3.5, "feeds": [0.05]}, ["0%"]),
        ({"isotherm_parameters": {"a": [1, 2], "b": [1, 2], "k": 1}, "feeds": [[0.1, 0.1], [2, 1]]}, ["100%"] * 2),
        ({"length": 15, "velocity": 0.1, "duration": 20, "feeds": [1]}, ["100%"]),
    ],
)
def test_new_isotherm_says_how_much_has_eluted(tmp_path, changes, eluted):
    assert re.findall(r"(\d+%) has eluted", run("new_isotherm", tmp_path, **changes).printed) == eluted


@study
def test_start_here_with_a_third_component_and_values_beyond_the_sliders(tmp_path):
    values = {"a": [1, 3, 8], "b": [0.5, 1.5, 4], "feed": [0.1] * 3, "plates": 80, "injection_ml": 0.05, "minutes": 14}
    made = run("start_here", tmp_path, {"cc.explore(": "panel = cc.explore("}, **values)
    assert [made.names["panel"].sliders[name].value for name in ("b[2]", "plates")] == pytest.approx([4, 80])
    assert re.search(r"u3 .* 0.99", made.printed) and (tmp_path / "figures" / "inside_the_column.gif").exists()


@study
def test_start_here_names_a_run_that_ends_too_soon(tmp_path):
    with pytest.warns(UserWarning, match="Only part has eluted.*raise t_end"):
        run("start_here", tmp_path, minutes=0.5)


def test_a_gradient_waits_for_a_late_solute_and_a_weak_displacer_is_told(tmp_path):
    gradient = {"gradient_a": [0, 200], "gradient_b": 0, "gradient_s": 3, "gradient_feed": [1, 1], "gradient_time": 2}
    made = run("gradient_and_displacement", tmp_path, plates=200, train_a=[1, 6, 4.5], **gradient)
    # The ramp moves the solute by 2 (e^3 - 1) / (3 k) of the column, and the rest is isocratic.
    late = 1 + 2 + 200 * np.exp(-3) * (1 - 2 * np.expm1(3) / 600)
    table = made.names["retention_times"](made.names["gradient"])
    assert table["equation"].tolist() == pytest.approx([1, late], rel=1e-3)
    assert table["simulated"].tolist() == pytest.approx([1.01, late], rel=2e-3)
    assert re.search(r"solute 1 .*runs ahead.*\n *solute 2 .*more strongly than the displacer", made.printed)


@study
@pytest.mark.parametrize(
    "changes, remark",
    [
        ({"length": 3, "plates": 3000}, "at its plateau"),
        ({"train_duration": 1.5}, "the column is too short to part it"),
        ({"train_feed": [0.5, 0]}, "is not fed"),
        ({"train_t_end": 2}, "train_t_end cuts the train short"),
        ({"plates": 50}, "dispersion wears its plateau down"),
    ],
)
def test_the_remark_on_a_displacement_train_is_computed(tmp_path, changes, remark):
    assert run("gradient_and_displacement", tmp_path, **changes).names["remark"][1] == remark


@study
def test_slow_pores_keep_their_tail_in_the_plate_height(tmp_path):
    made = run("mass_transfer", tmp_path, pore_cm2_s=1e-8, flows=[2, 1], fast_flows=[1], loading_flows=[1])
    heights, capacity = made.table("van_deemter"), made.table("binding_capacity")
    assert heights["simulated_um"].tolist() == pytest.approx(heights["closed_form_um"].tolist(), rel=5e-3)
    assert 0 < capacity["dynamic_g_l"][0] < 0.9 * capacity["static_g_l"][0]


def test_small_particles_come_near_the_capacity_at_equilibrium(tmp_path):
    flows = {"flows": [5, 1], "fast_flows": [5], "loading_flows": [200, 10]}
    made = run("mass_transfer", tmp_path, particle_um=10, length_mm=30, feed=0.5, a=0, **flows)
    heights, capacity = made.table("van_deemter"), made.table("binding_capacity")
    static = 0.4 * 0.5 + 0.6 * (0.6 * 0.5 + 0.4 * 200 * 0.5 / (1 + 2 * 0.5))
    assert capacity["static_g_l"].tolist() == pytest.approx([static] * 2)
    assert capacity["dynamic_g_l"][0] < capacity["dynamic_g_l"][1] == pytest.approx(static, rel=0.05)
    assert heights["simulated_um"].tolist() == pytest.approx(heights["closed_form_um"].tolist(), rel=5e-3)
