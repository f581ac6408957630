"""The notebooks on the paper, changed as they invite: each gives a right result, or names the cause."""

import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.compendium import example, outlet_error
from tests.changed import NOTEBOOKS, cells, run, study

pytestmark = pytest.mark.compiled
SMALL = {
    "the_scheme": {"nx": 16, "nt": 32, "grids": [8]},
    "example_1": {"nx": 20, "nt": 80, "grids": [20, 40], "other_plates": [], "dg_target": 0.01, "dg_elements": 1},
    "example_2": {
        "fine_nx": 200,
        "fine_nt": 800,
        "nt_scan": [100],
        "eta_scan": [],
        "limiters": ["koren"],
        "reference_tol": 1e-5,
    },
    "example_3": {"nx": 40, "nt": 160, "grids": [20], "dg_target": 5.0},
    "ideal_model": {"grids": [50, 100], "rising_plates": [50], "tol": 1e-3},
    "numerical_dispersion": {"grids": [50], "allowed_loss": [0.5], "searched_plates": []},
    "work_precision": {"examples": [2], "unknowns": [20], "tols": [1e-3], "reference_tols": [1e-6] * 3},
}
LINEAR_FOOT = {" + s**2 * (right - 2 * centre + left) / 2": " + np.abs(s) * (right - 2 * centre + left) / 2"}


@pytest.fixture
def changed(tmp_path):
    return lambda name, **changes: run(name, tmp_path, **SMALL[name] | changes)


def claims_nothing(result, name):
    return set(result.table(f"{name}_verdicts")["verdict"]) == {"not checkable"}


def error_of(problem, method):
    return outlet_error(cc.solve(problem, method), cc.solve(problem, tol=1e-5), "l1_integral")


def own_isotherm(number):
    """Halves b in the notebook's own formula, so that the built-in Langmuir isotherm gives the right answer."""
    values = {"a": [0.5, 1], "b": [0.1, 0.2]} if number == 3 else {"a": 1, "b": 1}
    return {"edits": {"np.sum(b * u)": "np.sum(b * u) / 2"}, "isotherm": "own", "isotherm_parameters": values}


def scheme_errors(result):
    return result.names["errors"].set_index("method")["l1_integral"]


def test_the_scheme_in_numpy_is_the_compiled_one_until_a_line_is_changed(changed):
    before = changed("the_scheme")
    assert before.printed.count("to 1e-7: True") == 2
    old = scheme_errors(before)
    renamed = {"def my_scheme": "def mine", "own=my_scheme": "own=mine"}
    after = changed("the_scheme", edits=LINEAR_FOOT | renamed, after=before)
    assert after.printed.count("to 1e-7: False") == 2 and after.draws("mine") and not after.draws("my_scheme")
    new = scheme_errors(after)
    assert new["MMOCAA"] == old["MMOCAA"]
    assert new["mmocaa_steps"] > 1.02 * old["mmocaa_steps"]  # a straight line smears more than a parabola
    assert new["mine"] > 1.02 * old["my_scheme"]


@pytest.mark.parametrize(
    "edits", [{"adjust=switch, eta": "adjust=blend, eta"}, {"<= 1e-11 *": "<= 0.5 *"}], ids=["blend", "loose secant"]
)
def test_a_change_to_the_secant_form_shows_in_the_table_and_the_figure(changed, edits):
    result = changed("the_scheme", edits=edits)
    errors = scheme_errors(result)
    assert errors["mmocaa_steps"] != pytest.approx(errors["MMOCAA"], rel=1e-3) and result.draws("mmocaa_steps")


@study
@pytest.mark.parametrize("number, time", [(1, "time (min)"), (3, "time (s)")])
def test_the_scheme_takes_each_example_in_its_units(changed, number, time):
    result = changed("the_scheme", example_number=number)
    assert {time, "concentration at the outlet (mol/L)"} <= set(result.texts)
    assert result.printed.count("to 1e-7: True") == 2


def test_a_changed_scheme_from_a_file_and_a_changed_formula_reach_table_4(changed, tmp_path):
    # The reader copies the cells, as the notebook says, and changes the marked line so that it adjusts nothing.
    source = "\n\n".join(cell.source for cell in cells("the_scheme", "scheme"))
    (line,) = (line for line in source.splitlines() if line.endswith("# <- the line"))
    (tmp_path / "mine.py").write_text(source.replace(line, "    return plain"))
    result = changed("example_2", **own_isotherm(2), plates=50, scheme=f"{tmp_path}/mine.py:my_scheme", nx=20, nt=60)
    errors = result.table("table_4").set_index("method")["l1_integral"]
    problem = example(2, "dirichlet").replace(b=0.5, plates=50)
    assert errors["MMOCAA"] == pytest.approx(error_of(problem, cc.MMOCAA(20, 60)), rel=1e-3)
    assert errors["my_scheme"] == pytest.approx(error_of(problem, cc.MMOCAA(20, 60, "lagged", "none")), rel=1e-3)
    assert claims_nothing(result, "example_2") and not list(result.out.glob("data/results/*_reading.csv"))


@pytest.mark.parametrize(
    "name, changes, message",
    [
        ("the_scheme", {"example_number": 4}, "no Example 4"),
        ("work_precision", {"examples": [0]}, "no Example 0"),
        ("work_precision", {"reference_tols": [1e-6]}, "needs three values"),
        ("example_1", {"isotherm": "Toth"}, "Toth: missing.*'n'"),
        ("example_3", {"feed": [1, 1, 1]}, "components"),
        ("example_2", {"isotherm": "own", "edits": {"@cc.isotherm\n": ""}}, "my_isotherm has no decorator"),
        ("work_precision", {"edits": {'[lambda nx, nt: cc.FiniteVolume(nx, "minmod")]': "[cc.DG]"}}, "degree=400"),
        pytest.param("numerical_dispersion", {"allowed_loss": [10]}, "fractions between 0 and 1", marks=study),
    ],
)
def test_what_cannot_be_run_is_named(changed, name, changes, message):
    with pytest.raises(cc.InputError, match=message):
        changed(name, **changes)


@pytest.mark.parametrize("number, table, b", [(1, "table_2", 0.5), (3, "table_6", [0.05, 0.1])])
def test_an_example_follows_its_own_formula_and_scheme(changed, number, table, b):
    own_scheme = {"own-scheme": "other_schemes = [lambda nx, nt: cc.FiniteVolume(nx, 'upwind')]"}
    result = changed(f"example_{number}", **own_isotherm(number), plates=50, tagged=own_scheme)
    rows = result.table(table).set_index("method")
    nx, nt = rows.loc["MMOCAA", ["nx", "nt"]]
    problem = example(number, "dirichlet").replace(b=b, plates=50)
    for label, method in {"MMOCAA": cc.MMOCAA(nx, nt), "upwind": cc.FiniteVolume(nx, "upwind")}.items():
        assert rows.loc[label, "l1_integral"] == pytest.approx(error_of(problem, method), rel=0.01)
    assert "The isotherm is my_isotherm" in result.printed and claims_nothing(result, f"example_{number}")
    assert rows["paper_l1"].isna().all() and not list(result.out.glob("data/results/*_reading.csv"))


def test_the_ideal_model_follows_its_own_formula_and_says_what_is_missing_in_its_own_names(changed):
    with pytest.warns(UserWarning) as caught:
        result = changed(
            "ideal_model", **own_isotherm(2), grids=[50], courant=3.0, mixture_a=[0.5, 3], mixture_duration=2
        )
    messages = "\n".join(str(warning.message) for warning in caught)
    assert "Lax-Wendroff, conservative is left out: it breaks down at courant = 3.0" in messages
    assert "No band of u2 reaches the outlet by mixture_t_end = 40" in messages and "nt=" not in messages
    assert set(result.table("ideal_model")["method"]) == {"MMOCAA"}
    # The notebook's closed form for the shock, with F = a = 1, b = 0.5 and a pulse of 0.2.
    assert result.names["exact"].shocks["time"].item() == pytest.approx(1.2 + (1 - np.sqrt(0.1)) ** 2, rel=1e-4)


@study
def test_another_grid_gives_no_verdict_on_example_3(changed):
    result = changed("example_3", grids=[80, 40, 20])
    assert claims_nothing(result, "example_3") and result.table("table_6")["paper_l1"].isna().all()
    grids = result.table("example_3_grids")
    assert grids["nx"].tolist() == [20, 40, 80] and grids["l1_integral"].is_monotonic_decreasing


@study
def test_other_steps_stand_beside_no_printed_error(changed):
    result = changed("numerical_dispersion", steps_per_interval=40, rule_plates=40, allowed_loss=[0.5, 0.2])
    assert result.table("numerical_dispersion_table_3")["printed"].isna().all()
    rule = result.table("numerical_dispersion_rule")
    assert rule["plates_seen"].tolist() == pytest.approx([20, 32], rel=0.06)


@study
def test_the_ideal_model_with_a_front_that_spreads(changed):
    result = changed("ideal_model", isotherm="AntiLangmuir", isotherm_parameters={"a": 1, "b": 0.3}, t_end=4)
    (shock,) = result.names["exact"].shocks.itertuples()
    assert shock.before > shock.after == 0  # at the rear


def test_added_schemes_replace_no_line_of_the_work_precision_diagram_and_shift_no_colour(changed):
    own = {"own-scheme": "other_schemes = [lambda nx, nt: cc.MMOCAA(nx, 4 * nt), cc.FluxMMOC, cc.MMOCAA]"}
    result = changed("work_precision", tagged=own)
    calls = result.table("work_precision").groupby("method")["call"].first()
    assert "nt=80," in calls["MMOCAA"] and "nt=320," in calls["MMOCAA (yours)"]
    colours = {line.get_label(): line.get_color() for line in result.names["ax"].lines}
    assert len(colours) == 11
    assert (colours["MMOCAA"], colours["DG degree 8"], colours["tol="]) == ("C0", "C6", "darkred")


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
    coarse, fine = (outlet_error(solution, names["ideal"]) for solution in names["real"].values())
    assert fine < coarse / 2 and np.isfinite(names["table"]["l1_integral"]).all()


@study
def test_the_diagram_measures_a_tol_below_that_of_its_reference(changed):
    result = changed("work_precision", tols=[1e-6], reference_tols=[1e-3] * 3, boundary="dirichlet")
    assert result.table("work_precision").set_index("method").loc["tol=", "error"] < 1.4e-6
