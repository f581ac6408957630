"""The notebooks that fit and design, changed as they invite. The raw files come from the tests' finite volumes."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import chromcore as cc
from tests import centred_volumes
from tests.changed import run, study

pytestmark = pytest.mark.compiled
COLUMN = cc.Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=150)
TRUTH = cc.Langmuir(a=3, b=0.2)
FEEDS = [0.3, 1, 2, 4, 7, 12]
LANGMUIR = {"Langmuir": {"a": 2.0, "b": 0.05}}
#: Turns the notebooks' own Langmuir formula into one whose `a` counts twice.
DOUBLED = {"return a * u /": "return 2 * a * u /"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    """The notebooks save their fits under the current folder."""
    monkeypatch.chdir(tmp_path)


@cache
def outlet(feed, duration):
    problem = cc.Problem(COLUMN, TRUTH, cc.Inlet.pulse(feed, duration), t_end=8)
    reference, t = centred_volumes.reference(problem, 1e-3), np.linspace(0, 8, 801)
    return t, np.interp(t, reference.times, reference.outlet[:, 0])


def exported(folder, feed, duration, header="Time (min),UV (mAU)", per_minute=1, per_mau=1):
    """A detector's file: with an offset, a drift, the solvent's peak at the dead time, and noise."""
    (t, u), path = outlet(feed, duration), folder / f"feed {feed}.csv"
    y = 100 * u + 12 + 1.5 * t + 60 * np.exp(-(((t - COLUMN.dead_time - 0.05) / 0.08) ** 2))
    y += np.random.default_rng(int(10 * feed)).normal(0, 0.1, len(t))
    np.savetxt(path, np.column_stack([t * per_minute, y * per_mau]), delimiter=",", header=header, comments="")
    return str(path)


def assert_holds_the_truth(fit, **values):
    for name, value in (TRUTH.parameters | values).items():
        assert fit.values[name] == pytest.approx(value, rel=0.01), name


def test_raw_bands_from_a_pattern_are_fitted_with_the_reader_s_formula(tmp_path):
    for feed in (2, 12):  # by name alone, "feed 12" would come first
        exported(tmp_path, feed, 0.2)
    models = {"own": {"a": 1.0, "b": 0.05}}
    made = run("fit_isotherm", tmp_path, DOUBLED, files="feed *.csv", feeds=[2, 12], models=models)
    assert "feed 2.csv has the feed 2 g/L.\nfeed 12.csv has the feed 12 g/L." in made.printed
    assert "The fitted values of own" in made.printed
    assert_holds_the_truth(made.names["chosen_fit"], a=TRUTH.a / 2, plates=150)
    assert cc.load("build/fit_isotherm.zip", models=[made.names["own"]]).values == made.names["chosen_fit"].values


@study
def test_bands_rank_the_models_and_the_reader_chooses_which_is_shown(tmp_path):
    files = [exported(tmp_path, feed, 0.2) for feed in (7, 1)]
    models = {"Freundlich": {"a": 2.0, "n": 0.9}} | LANGMUIR
    with pytest.warns(cc.AccuracyWarning, match="^Freundlich: "):
        made = run("fit_isotherm", tmp_path, files=files, feeds=[7, 1], models=models, model="Freundlich")
    assert made.table("fit_ranking")["model"].tolist() == ["Langmuir", "Freundlich"]
    assert made.table("fit_values")["parameter"].tolist() == ["a", "n", "plates"]
    assert set(made.table("fit_values")["model"]) == {"Freundlich"}
    assert_holds_the_truth(made.names["fits"]["Langmuir"], plates=150)


@study
def test_a_response_that_is_too_high_is_named_whichever_model_wins(tmp_path):
    files = [exported(tmp_path, feed, 0.2) for feed in (7, 1)]
    models = {"Freundlich": {"a": 2.0, "n": 0.9}} | LANGMUIR
    with pytest.warns(cc.AccuracyWarning, match="has an area of"):
        made = run("fit_isotherm", tmp_path, files=files, feeds=[7, 1], models=models, response=118)
    for caught in made.names["fit_warnings"].values():
        assert re.search(r'has an area of .* add "response" to free', str(caught[0].message))


@study
def test_one_file_in_seconds_and_another_unit(tmp_path):
    file = exported(tmp_path, 7, 0.2, "Time (s),UV (AU)", per_minute=60, per_mau=1e-3)
    made = run("fit_isotherm", tmp_path, files=file, feeds=7, models=LANGMUIR, also_free=["plates", "response"])
    assert_holds_the_truth(made.names["chosen_fit"], response=0.1)
    assert "signal (AU)" in made.texts
    assert "mAU" not in made.printed + str(made.texts)


@pytest.mark.parametrize(
    "header, message", [("Time (min),UV (AU)", "its unit is AU"), ("Volume (CV),UV (mAU)", ".*set minutes_per_x")]
)
def test_an_error_about_a_file_names_it(tmp_path, header, message):
    files = [exported(tmp_path, 2, 0.2), exported(tmp_path, 12, 0.2, header)]
    with pytest.raises(cc.InputError, match=f"feed 12.csv: {message}"):
        run("fit_isotherm", tmp_path, files=files, feeds=[2, 12])


@pytest.mark.parametrize("notebook", ["fit_isotherm", "measure_isotherm"])
def test_a_pattern_that_matches_no_file_is_not_replaced_by_simulated_data(tmp_path, notebook):
    with pytest.raises(cc.InputError, match=r"files \[\]; give one feed for each file"):
        run(notebook, tmp_path, files="missing_*.csv")


@study
def test_a_band_that_the_record_lacks_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="simulated_band_1.csv: there is no band"):
        run("fit_isotherm", tmp_path, simulated={"a": 30, "b": 0.01, "plates": 200})


@study
def test_negative_bands_are_fitted_with_a_negative_response(tmp_path):
    files = [exported(tmp_path, feed, 0.2, per_mau=-1) for feed in (7, 1)]
    made = run("fit_isotherm", tmp_path, files=files, feeds=[7, 1], models=LANGMUIR, response=-100)
    assert_holds_the_truth(made.names["chosen_fit"], plates=150)


@study
def test_bands_that_are_paired_with_the_wrong_feeds(tmp_path):
    files = [exported(tmp_path, feed, 0.2) for feed in (7, 1)]
    with pytest.warns(cc.AccuracyWarning, match="Run 1 has an area of .* Check the feed"):
        run("fit_isotherm", tmp_path, files=files, feeds=[1, 7], models=LANGMUIR)


@pytest.mark.filterwarnings("error::chromcore.AccuracyWarning")
def test_raw_fronts_from_a_pattern_are_paired_with_their_feeds_in_plain_sight(tmp_path):
    for feed in FEEDS:
        exported(tmp_path, feed, 9)
    given = {"files": "feed *.csv", "feeds": FEEDS, "plates": 150, "models": ["Freundlich", "Langmuir"]}
    made = run("measure_isotherm", tmp_path, sections=[1, 2, 3], **given)
    assert re.findall(r"feed (\S+)\.csv +(\S+)", made.printed) == [(str(feed), str(feed)) for feed in FEEDS]
    assert made.table("measured_points")["q"].to_numpy() == pytest.approx(TRUTH(FEEDS), rel=3e-3)
    assert "Langmuir misses no point" in made.printed
    assert cc.load("build/measure_isotherm.zip").isotherm == made.names["chosen_fit"].isotherm
    assert_holds_the_truth(made.names["chosen_fit"])


def test_fronts_that_are_paired_with_the_wrong_feeds(tmp_path):
    files = [exported(tmp_path, feed, 9) for feed in (0.3, 1, 4, 2, 7, 12)]
    with pytest.warns(cc.AccuracyWarning) as said:
        run("measure_isotherm", tmp_path, sections=[1, 2], files=files, feeds=FEEDS)
    named = [re.match(r"(.*): the plateau is (\d+)%", str(each.message)).groups() for each in said]
    assert [name for name, _ in named] == ["feed 4.csv", "feed 2.csv"]
    assert [int(share) for _, share in named] == pytest.approx([200, 50], rel=0.02)


def test_a_band_in_place_of_a_front_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="feed 12.csv: The curve shows no step"):
        run("measure_isotherm", tmp_path, files=[exported(tmp_path, 12, 0.2)], feeds=[12])


@study
def test_fronts_in_falling_order_are_fitted_with_a_formula_from_a_file(tmp_path):
    source = "import chromcore as cc\n@cc.isotherm\ndef mine(u, top, half):\n    return top * u / (half + u)"
    (tmp_path / "mine.py").write_text(source)
    files = [exported(tmp_path, feed, 9) for feed in FEEDS[::-1]]
    models = {"models": ["Langmuir", "mine.py:mine"], "first_guesses": {"mine.py:mine": {"top": 10, "half": 1}}}
    given = {"files": files, "feeds": FEEDS[::-1], "plates": 150, "band_minutes": 8, "model": "mine.py:mine"}
    made = run("measure_isotherm", tmp_path, **models, **given)
    assert made.names["chosen_fit"].values == pytest.approx({"top": 15, "half": 5}, rel=0.01)
    assert all(cc.pool(band)["recovery"].item() > 0.99 for band in made.names["bands"].values())


@study
def test_four_fronts_rank_the_models_that_can_be_fitted(tmp_path):
    feeds, models = [1, 4, 4, 7], ["BiLangmuir", "Langmuir", "Freundlich"]
    files = [exported(tmp_path, feed, 9) for feed in feeds]
    with pytest.warns(UserWarning) as said:
        made = run("measure_isotherm", tmp_path, files=files, feeds=feeds, plates=150, models=models)
    assert made.table("measure_ranking")["model"].tolist() == ["Langmuir", "Freundlich"]
    assert [str(each.message)[:25] for each in said] == ["BiLangmuir was not fitted", "The band is not within th"]


@study
def test_a_predicted_band_that_is_cut_off_names_the_value_to_raise(tmp_path):
    with pytest.warns(UserWarning, match="raise band_minutes"):
        run("measure_isotherm", tmp_path, sections=[1, 2, 3, 4], plates=300, models=["BiLangmuir"], band_minutes=4)


def test_a_small_pool_is_printed_with_significant_digits_and_its_volume(tmp_path):
    made = run("ion_exchange", tmp_path, sections=[1], feed=[0.005] * 3, load_cv=0.5, threshold=1e-4, tol=0.1)
    pool = made.names["fraction"].loc["protein C"]
    printed_area = float(re.search(r"protein C +(\S+)", made.printed)[1])
    assert printed_area == pytest.approx(pool["area"], rel=5e-3)
    assert printed_area == pytest.approx(0.005 * 0.5, rel=0.05)
    assert f"its volume is {pool['end'] - pool['start']:.3g} mL" in made.printed  # the flow is 1 mL/min


def test_a_protein_that_stays_bound_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="protein C'] did not elute .* high_salt"):
        run("ion_exchange", tmp_path, high_salt=200, tol=0.1)


@study
def test_a_high_load_pools_from_the_valley(tmp_path):
    made = run("ion_exchange", tmp_path, load_cv=40, gradient_cv=40)
    assert made.names["fraction"].loc["protein C", "purity"] > 0.98
    found = made.table("ion_exchange_fit")
    assert (abs(found["charge"] - found["true_charge"]) < 4 * found["charge_stderr"]).all()


@study
def test_one_other_protein_from_two_gradients_without_a_wash(tmp_path):
    protein = {"names": ["mine"], "k": [1e-4], "charge": [7.0], "shielding": [30.0], "feed": [0.02]}
    made = run("ion_exchange", tmp_path, **protein, product="mine", fitted_cv=[10, 30], wash_cv=0)
    assert made.table("ion_exchange_fit")["charge"].item() == pytest.approx(7, rel=0.02)
    assert "needs three gradients" in made.printed
    assert cc.load("build/ion_exchange.zip")["mine"].values == made.names["fits"]["mine"].values


SMALL = {"plates": 200, "durations": [4, 0.5, 4], "feeds": [4, 2], "elution_time": 40}


@pytest.fixture
def sweep_here(monkeypatch):
    """Sweeps without starting processes. Setting `rows` keeps only so many rows, as Ctrl-C would."""
    real_sweep = cc.sweep

    def sweep(function, grid):
        with ThreadPoolExecutor(1) as executor:
            return real_sweep(function, grid, executor).iloc[: sweep.rows]

    sweep.rows = None
    monkeypatch.setattr(cc, "sweep", sweep)
    return sweep


def test_a_changed_formula_shows_in_the_sweep(tmp_path, sweep_here):
    built_in = run("design_separation", tmp_path / "built_in", sections=[1, 2], **SMALL)
    halved = {"isotherm": "own", "isotherm_parameters": {"a": [0.25, 0.5], "b": [0.05, 0.1]}}
    own = run("design_separation", tmp_path / "own", DOUBLED, sections=[1, 2], **halved, **SMALL)
    expected = built_in.table("design_separation")["productivity"].tolist()
    assert len(expected) == 4
    assert own.table("design_separation")["productivity"].tolist() == pytest.approx(expected, rel=5e-3)


def test_the_optimum_beats_the_grid_and_its_draws_get_the_grid_that_tol_chose(tmp_path, sweep_here):
    made = run("design_separation", tmp_path, **SMALL)
    best, table = made.names["best"], made.table("design_separation")
    assert best["recovery"] == pytest.approx(0.903, abs=0.003)
    assert best["productivity"] > 1.2 * table.query("recovery >= 0.9")["productivity"].max()
    assert cc.load("build/design_separation.zip")["best_run"].problem == made.names["best_problem"]

    drawn = made.names["drawn_runs"][0]
    assert drawn.method == made.names["fitted_run"].method
    accurate = cc.solve(drawn.problem, tol=1e-7)
    assert cc.convergence(drawn.problem, [drawn.method], accurate)["error"].item() < 2e-3


@study
def test_a_sweep_that_was_interrupted_says_so(tmp_path, sweep_here):
    sweep_here.rows = 0
    with pytest.raises(cc.InputError, match="It was interrupted"):
        run("design_separation", tmp_path, **SMALL)
    sweep_here.rows = 3
    with pytest.warns(UserWarning, match="only 3 of 4 points"):
        made = run("design_separation", tmp_path, sections=[1, 2, 3], **SMALL)
    assert "only 3 of 4 points" in made.printed
    assert "incomplete" in made.texts
    assert (tmp_path / "data/results/design_separation.csv").read_text().startswith("# The sweep has only 3 of 4")


@study
def test_the_middle_one_of_three_components(tmp_path):
    mixture = {"isotherm_parameters": {"a": [0.3, 0.7, 1.2], "b": [0.03, 0.07, 0.12]}, "composition": [1, 3, 1]}
    table = run("design_separation", tmp_path, **mixture, purity=0.95, elution_time=45).names["robustness"]
    assert table["purity aimed at"][0] == pytest.approx(0.95)
    assert 15 <= table["pure enough, of 50"][0] <= 35
    assert table["pure enough, of 50"][2] >= 48
    assert table["mean recovery"].is_monotonic_decreasing


@study
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "change, message",
    [({"elution_time": 10}, "outlasts elution_time"), ({"plates": 5, "elution_time": 200, "purity": 1}, "No point")],
)
def test_a_design_that_cannot_work_is_named(tmp_path, sweep_here, change, message):
    with pytest.raises(cc.InputError, match=message):
        run("design_separation", tmp_path, **SMALL | change)
