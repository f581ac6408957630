"""The notebooks on the paper, changed as they invite: each gives a right result, or names the cause."""

import nbformat
import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.compendium import compare
from chromcore.compendium.examples import example
from tests.changed import NOTEBOOKS, run, study

pytestmark = pytest.mark.compiled
TOTH = "@cc.isotherm\ndef my_toth(u, a, b, n):\n    return a * u / (1 + np.sum(b * u) ** n) ** (1 / n)"
SMALL = {
    "the_scheme": {"nx": 16, "nt": 32, "grids": [8, 16]},
    "example_1": {"nx": 20, "nt": 80, "grids": [20, 40], "other_plates": [], "dg_target": 0.01, "dg_elements": 1},
    "example_2": {"fine_nx": 200, "fine_nt": 800, "nt_scan": [100, 200], "reference_tol": 1e-5},
    "example_3": {"nx": 40, "nt": 160, "grids": [20], "dg_target": 5.0},
    "ideal_model": {"grids": [50, 100], "rising_plates": [50], "tol": 1e-3},
    "numerical_dispersion": {"grids": [50], "allowed_loss": [0.5], "searched_plates": []},
    "work_precision": {"examples": [2], "unknowns": [20, 40], "tols": [1e-3]},
}
LINEAR_FOOT = {" + s**2 * (right - 2 * centre + left) / 2": " + np.abs(s) * (right - 2 * centre + left) / 2"}


@pytest.fixture
def changed(tmp_path):
    return lambda name, **changes: run(name, tmp_path, **SMALL[name] | changes)


def claims_nothing(result, name):
    return set(result.table(f"{name}_verdicts")["verdict"]) == {"not checkable"}


def error_of(problem, method):
    return compare.l1_errors(cc.solve(problem, method), cc.solve(problem, tol=1e-5)).sum()


def test_a_renamed_and_changed_scheme_stands_beside_the_unchanged_one(changed):
    before = changed("the_scheme")
    assert before.printed.count("to 1e-7: True") == 2
    after = changed("the_scheme", edits={"def paper_scheme": "def mine", **LINEAR_FOOT}, after=before)
    assert after.printed.count("to 1e-7: False") == 2 and "mine, jacobian=lagged" in after.texts
    assert "paper_scheme" not in after.printed + str(after.texts)
    errors = after.names["table"].groupby("method")["error"].last()
    unchanged = cc.convergence(example(2, "dirichlet"), [cc.MMOCAA(16, 32, "lagged")])["error"].item()
    assert errors["MMOCAA, jacobian=lagged"] == pytest.approx(unchanged, rel=0.01)
    assert errors["mine, jacobian=lagged"] > 1.02 * unchanged  # a straight line smears more than a parabola


@pytest.mark.parametrize("number, time", [(1, "time (min)"), (3, "time (s)")])
def test_the_scheme_takes_each_example_in_its_units(changed, number, time):
    result = changed("the_scheme", example_number=number)
    assert {time, "concentration at the outlet (mol/L)"} <= set(result.texts)
    assert result.printed.count("to 1e-7: True") == 2


def test_the_saved_scheme_joins_table_4(changed, tmp_path, monkeypatch):
    chapter = nbformat.read(NOTEBOOKS / "the_scheme.ipynb", 4)
    for cell in chapter.cells:
        cell.source = cell.source.replace("def paper_scheme", "def mine")
    (tmp_path / "notebooks").mkdir()
    nbformat.write(chapter, tmp_path / "notebooks" / "the_scheme.ipynb")
    monkeypatch.chdir(tmp_path / "notebooks")
    result = changed("example_2", edits={"[cc.FluxMMOC]": "[compare.your_scheme()]"}, nx=20, nt=60)
    errors = result.table("table_4").set_index("method")["l1_integral"]
    assert errors["mine"] == pytest.approx(errors["MMOCAA"], rel=1e-4) and claims_nothing(result, "example_2")


@pytest.mark.parametrize(
    "name, changes, message",
    [
        ("the_scheme", {"example_number": 4}, "no Example 4"),
        ("work_precision", {"examples": [0]}, "no Example 0"),
        ("work_precision", {"reference_tols": [1e-6]}, "needs three values"),
        ("example_1", {"isotherm": "Toth"}, "Toth: missing.*'n'"),
        ("example_3", {"feed": [1, 1, 1]}, "components"),
        ("ideal_model", {"mixture_t_end": 5}, "No band reaches the outlet by mixture_t_end"),
        ("numerical_dispersion", {"allowed_loss": [10]}, "fractions between 0 and 1"),
    ],
)
def test_what_cannot_be_run_is_named(changed, name, changes, message):
    with pytest.raises(cc.InputError, match=message):
        changed(name, **changes)


@pytest.mark.parametrize(
    "name, number, table", [("example_1", 1, "table_2"), ("example_2", 2, "table_4"), ("example_3", 3, "table_6")]
)
def test_an_example_follows_a_renamed_formula(changed, name, number, table):
    values = {"a": [0.5, 1], "b": [0.05, 0.1], "n": 0.7} if number == 3 else {"a": 1, "b": 0.5, "n": 0.7}
    result = changed(name, tagged={"own-isotherm": TOTH}, isotherm="own", isotherm_parameters=values, plates=50)
    row = result.table(table).set_index("method").loc["MMOCAA"]
    problem = example(number, "dirichlet").replace(isotherm=cc.isotherms.Toth(**values), plates=50)
    assert row["l1_integral"] == pytest.approx(error_of(problem, cc.MMOCAA(row["nx"], row["nt"])), rel=0.01)
    assert "The isotherm is my_toth" in result.printed and claims_nothing(result, name)
    assert result.table(table)["paper_l1"].isna().all() and not list(result.out.glob("data/results/*_reading.csv"))


def test_a_band_that_stays_in_the_column_is_not_taken_for_a_small_error(changed):
    with pytest.raises(cc.AccuracyWarning, match="No band reaches the outlet by t_end=3"):
        changed("example_2", velocity=0.2)


def test_one_component_that_stays_in_the_column_is_named(changed):
    with pytest.raises(cc.AccuracyWarning, match="No band of u2 reaches the outlet by mixture_t_end=40"):
        changed("ideal_model", grids=[50], mixture_a=[0.5, 3], mixture_duration=2)


def test_another_grid_gives_no_verdict_on_example_3(changed):
    result = changed("example_3", grids=[80, 40, 20])
    assert claims_nothing(result, "example_3") and result.table("table_6")["paper_l1"].isna().all()
    grids = result.table("example_3_grids")
    assert grids["nx"].tolist() == [20, 40, 80] and grids["l1_integral"].is_monotonic_decreasing


def test_other_steps_stand_beside_no_printed_error(changed):
    result = changed("numerical_dispersion", steps_per_interval=40, rule_plates=40, allowed_loss=[0.5, 0.2])
    assert result.table("numerical_dispersion_table_3")["printed"].isna().all()
    rule = result.table("numerical_dispersion_rule")
    assert rule["plates_seen"].tolist() == pytest.approx([20, 32], rel=0.06)


def test_the_ideal_model_with_a_front_that_spreads_and_too_long_steps(changed):
    values = {"a": 1, "b": 0.3}
    result = changed("ideal_model", isotherm="AntiLangmuir", isotherm_parameters=values, t_end=4, courant=3.0)
    assert "left out" in result.printed and set(result.table("ideal_model")["method"]) == {"MMOCAA"}
    (shock,) = result.names["exact"].shocks.itertuples()
    assert shock.before > shock.after == 0  # at the rear


def test_a_reader_s_method_of_the_same_name_replaces_none_in_the_race(changed):
    own = {"own-scheme": "other_schemes = [lambda n: cc.MMOCAA(n, 16 * n)]"}
    result = changed("work_precision", tagged=own, unknowns=[40, 20])
    calls = result.table("work_precision").groupby("method")["call"].first()
    assert "nt=80," in calls["MMOCAA"] and "nt=320," in calls["MMOCAA (yours)"]


@study
def test_a_reader_s_mmocaa_has_no_part_in_the_verdict(tmp_path):
    result = run("example_2", tmp_path, tagged={"own-scheme": "other_schemes = [lambda nx, nt: cc.MMOCAA(nx, 50)]"})
    stored = pd.read_csv(NOTEBOOKS.parent / "data" / "results" / "example_2_verdicts.csv")
    assert result.table("example_2_verdicts").equals(stored)
    assert result.table("table_4")["verdict"].tolist()[-2:] == ["not replicated", "not checkable"]


@study
@pytest.mark.parametrize("name", ["example_1", "example_2", "example_3"])
@pytest.mark.parametrize(
    "changes",
    [{"boundary": "danckwerts"}, {"initial": 0.2}, {"jacobian": "lagged", "adjust": "blend"}, {"length": 0.5}],
    ids=str,
)
def test_a_changed_example_is_measured_as_it_is(changed, name, changes):
    result = changed(name, plates=100, **changes)
    table = result.table({"example_1": "table_2", "example_2": "table_4", "example_3": "table_6"}[name])
    (row,) = table[table["method"].str.startswith("MMOCAA")].itertuples()
    options = {key: value for key, value in changes.items() if key in ("jacobian", "adjust")}
    others = {key: value for key, value in changes.items() if key not in options}
    problem = example(int(name[-1]), "dirichlet").replace(plates=100, **others)
    assert row.l1_integral == pytest.approx(error_of(problem, cc.MMOCAA(row.nx, row.nt, **options)), rel=0.01)
    assert claims_nothing(result, name)


@study
@pytest.mark.parametrize("plates", [200, 5000])
def test_the_rule_for_the_steps_holds_for_other_columns(changed, plates):
    rule = changed("numerical_dispersion", rule_plates=plates, allowed_loss=[0.7, 0.3]).table(
        "numerical_dispersion_rule"
    )
    assert rule["plates_seen"].tolist() == pytest.approx([0.3 * plates, 0.7 * plates], rel=0.02)


@study
@pytest.mark.parametrize(
    "changes",
    [
        {"mixture_b": [0.0, 0.0]},
        {"mixture_a": [0.5, 1, 1.5], "mixture_b": [0.05, 0.1, 0.15], "mixture_feed": [5, 5, 5], "mixture_t_end": 60},
        {"feed": [1, 1], "isotherm_parameters": {"a": [1, 2], "b": [1, 2]}, "t_end": 4},
    ],
    ids=["linear", "three components", "a pair in the schemes"],
)
def test_real_columns_approach_other_ideal_ones(changed, changes):
    names = changed("ideal_model", rising_plates=[50, 500], **changes).names
    coarse, fine = (compare.relative_error(solution, names["ideal"]) for solution in names["real"].values())
    assert fine < coarse / 2 and np.isfinite(names["table"]["l1_integral"]).all()


@study
def test_the_race_measures_a_tol_below_that_of_its_reference(changed):
    result = changed("work_precision", tols=[1e-6], reference_tols=[1e-3] * 3, boundary="dirichlet")
    assert result.table("work_precision").set_index("method").loc["tol=", "error"] < 1.4e-6
