"""The notebooks that fit and design, changed as they invite. The raw files come from the tests' finite volumes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.compendium.examples import eluted_share
from chromcore.compendium.measurements import estimates
from tests import centred_volumes
from tests.changed import run, study

pytestmark = pytest.mark.compiled
COLUMN = cc.Column.from_lab(length_mm=150, diameter_mm=4.6, flow_ml_min=1, porosity=0.65, plates=150)
TRUTH, FEEDS = cc.Langmuir(a=3, b=0.2), [0.3, 1, 2, 4, 7, 12]
LANGMUIR = {"Langmuir": {"a": 2.0, "b": 0.05}}
JOVANOVIC = "@cc.isotherm\ndef jovanovic(u, top, k):\n    return -top * np.expm1(-k * u)"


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


def test_raw_bands_give_their_isotherm(tmp_path):
    files = [exported(tmp_path, feed, 0.2) for feed in (7, 1)]
    models = {"Freundlich": {"a": 2.0, "n": 0.9}} | LANGMUIR
    made = run("fit_isotherm", tmp_path, files=files, feeds=[7, 1], models=models)
    assert made.table("fit_ranking")["model"].tolist() == ["Langmuir", "Freundlich"]
    assert_holds_the_truth(made.names["best"], plates=150)
    assert "1/(g/L)" in made.printed and "e+0" not in made.printed


def test_one_file_in_seconds_and_another_unit(tmp_path):
    file = exported(tmp_path, 7, 0.2, "Time (s),UV (AU)", per_minute=60, per_mau=1e-3)
    made = run("fit_isotherm", tmp_path, files=file, feeds=7, models=LANGMUIR, also_free=["plates", "response"])
    assert_holds_the_truth(made.names["best"], response=0.1)
    assert "signal (AU)" in made.texts and "mAU" not in made.printed + str(made.texts)


@pytest.mark.parametrize(
    "header, message", [("Time (min),UV (AU)", "its unit is AU"), ("Volume (CV),UV (mAU)", ".*set minutes_per_x")]
)
def test_an_error_about_a_file_names_it(tmp_path, header, message):
    files = [exported(tmp_path, 1, 0.2), exported(tmp_path, 7, 0.2, header)]
    with pytest.raises(cc.InputError, match=f"feed 7.csv: {message}"):
        run("fit_isotherm", tmp_path, files=files, feeds=[1, 7])


def test_a_band_that_the_record_lacks_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="simulated_band_1.csv: there is no band"):
        run("fit_isotherm", tmp_path, simulated={"a": 30, "b": 0.01, "plates": 200})


@study
def test_negative_bands_are_fitted_with_a_negative_response(tmp_path):
    files = [exported(tmp_path, feed, 0.2, per_mau=-1) for feed in (7, 1)]
    made = run("fit_isotherm", tmp_path, files=files, feeds=[7, 1], models=LANGMUIR, response=-100)
    assert_holds_the_truth(made.names["best"], plates=150)


@study
def test_bands_that_are_paired_with_the_wrong_feeds(tmp_path):
    files = [exported(tmp_path, feed, 0.2) for feed in (7, 1)]
    with pytest.warns(cc.AccuracyWarning, match="Run 1 has an area of .* Check the feed"):
        run("fit_isotherm", tmp_path, files=files, feeds=[1, 7], models=LANGMUIR)


@study
@pytest.mark.filterwarnings("ignore:.*cannot be told apart")
def test_a_renamed_formula_is_the_one_that_is_fitted(tmp_path):
    first = run("fit_isotherm", tmp_path, models={"own": {"a": 2.0, "b": 0.05}}, feeds=[8])
    models = {"own": {"top": 20.0, "k": 0.1}}
    with pytest.warns(cc.AccuracyWarning, match="^own: The residuals of run 1 show a pattern"):
        made = run("fit_isotherm", tmp_path, tagged={"own-isotherm": JOVANOVIC}, after=first, models=models, feeds=[8])
    assert made.table("fit_values")["parameter"].tolist() == ["top", "k", "plates"]


def test_raw_fronts_give_the_same_band_in_any_order(tmp_path):
    files, given = (
        [exported(tmp_path, feed, 9) for feed in FEEDS],
        {"plates": 150, "models": ["Langmuir", "Freundlich"]},
    )
    rising = run("measure_isotherm", tmp_path, files=files, feeds=FEEDS, **given)
    falling = run("measure_isotherm", tmp_path, files=files[::-1], feeds=FEEDS[::-1], **given)
    assert falling.printed == rising.printed
    assert falling.table("measured_points")["q"].to_numpy() == pytest.approx(TRUTH(FEEDS), rel=3e-3)
    assert_holds_the_truth(falling.names["best"])
    assert all(cc.pool(band)["recovery"].item() > 0.99 for band in falling.names["bands"].values())


def test_fronts_that_are_paired_with_the_wrong_feeds(tmp_path):
    files = [exported(tmp_path, feed, 9) for feed in (0.3, 1, 4, 2, 7, 12)]
    with pytest.warns(cc.AccuracyWarning) as said:
        run("measure_isotherm", tmp_path, files=files, feeds=FEEDS, plates=150, models=["Langmuir"])
    assert "feed 4.csv (200%)" in str(said[0].message) and "feed 2.csv (50%)" in str(said[0].message)


def test_four_fronts_rank_the_models_that_can_be_fitted(tmp_path):
    feeds, models = [1, 4, 4, 7], ["BiLangmuir", "Langmuir", "Freundlich"]
    files = [exported(tmp_path, feed, 9) for feed in feeds]
    with pytest.warns(UserWarning) as said:
        made = run("measure_isotherm", tmp_path, files=files, feeds=feeds, plates=150, models=models)
    assert made.table("measure_ranking")["model"].tolist() == ["Langmuir", "Freundlich"]
    assert [str(each.message)[:25] for each in said] == ["BiLangmuir was not fitted", "The band is not within th"]


def test_a_band_in_place_of_a_front_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="feed 7.csv: The curve shows no step"):
        run("measure_isotherm", tmp_path, files=[exported(tmp_path, 7, 0.2)], feeds=[7])


@study
def test_a_high_load_pools_from_the_valley(tmp_path):
    made = run("ion_exchange", tmp_path, load_cv=40, gradient_cv=40)
    assert made.names["fraction"].loc["protein C", "purity"] > 0.98
    found = made.table("ion_exchange_fit")
    assert (abs(found["charge"] - found["true_charge"]) < 4 * found["charge_stderr"]).all()


@study
def test_one_other_protein_from_two_gradients_without_a_wash(tmp_path):
    protein = {"names": ["mine"], "k": [1e-4], "charge": [7.0], "shielding": [30.0], "feed": [0.02]}
    made = run("ion_exchange", tmp_path, **protein, fitted_cv=[10, 30], wash_cv=0)
    assert made.table("ion_exchange_fit")["charge"].item() == pytest.approx(7, rel=0.02)
    assert "needs three gradients" in made.printed


def test_a_protein_that_stays_bound_is_named(tmp_path):
    with pytest.raises(cc.InputError, match="protein C'] did not elute .* high_salt"):
        run("ion_exchange", tmp_path, high_salt=200)


SMALL = {"plates": 200, "durations": [2, 0.5, 2], "feeds": [4, 2], "elution_time": 40}


@pytest.fixture
def interrupt_after(monkeypatch):
    """Sweeps in this process, and ends as Ctrl-C would after so many points."""

    def patch(count):
        def sweep(function, grid, executor):
            points = [{"duration": d, "feed": f} for d in grid["duration"] for f in grid["feed"]][:count]
            rows = [point | function(**point) | {"failure": ""} for point in points]
            return pd.DataFrame(rows, columns=None if rows else [*grid, "failure"])

        monkeypatch.setattr(cc, "sweep", sweep)

    return patch


def test_a_sweep_that_was_interrupted_says_so(tmp_path, interrupt_after):
    interrupt_after(0)
    with pytest.raises(cc.InputError, match="interrupted at once"):
        run("design_separation", tmp_path, **SMALL)
    interrupt_after(3)
    with pytest.warns(UserWarning, match="only 3 of 4 points"):
        made = run("design_separation", tmp_path, **SMALL)
    assert "only 3 of 4 points" in made.printed and "incomplete" in made.texts
    assert (tmp_path / "data/results/design_separation.csv").read_text().startswith("# The sweep has only 3 of 4")


def test_the_optimum_beats_the_grid_and_keeps_the_recovery(tmp_path):
    made = run("design_separation", tmp_path, **SMALL | {"durations": [4, 0.5, 4]})
    best, table = made.names["best"], made.table("design_separation")
    assert len(table) == 4 and best["recovery"] == pytest.approx(0.903, abs=0.003)
    assert best["productivity"] > 1.2 * table.query("recovery >= 0.9")["productivity"].max()


@study
def test_the_middle_one_of_three_components(tmp_path):
    mixture = {"isotherm_parameters": {"a": [0.3, 0.7, 1.2], "b": [0.03, 0.07, 0.12]}, "composition": [1, 3, 1]}
    made = run("design_separation", tmp_path, **mixture, purity=0.95, elution_time=45)
    aims, _, _, recoveries, counts = zip(*made.names["rows"])
    held = [int(count.split()[0]) for count in counts]
    assert 15 <= held[0] <= 35 and held[-1] >= 48 and recoveries[-1] < recoveries[0] and aims[0] == 0.95


@study
@pytest.mark.parametrize(
    "change, message",
    [({"elution_time": 10}, "outlasts elution_time"), ({"plates": 5, "elution_time": 200, "purity": 1}, "No point")],
)
def test_a_design_that_cannot_work_is_named(tmp_path, change, message):
    with pytest.raises(cc.InputError, match=message), warnings.catch_warnings(action="ignore", category=UserWarning):
        run("design_separation", tmp_path, **SMALL | change)


def test_values_have_the_digits_that_their_errors_allow():
    u = np.array([1.0, 2, 4, 8, 16, 32])
    fit = cc.fit_isotherm(cc.Langmuir, u, cc.Langmuir(2300, 0.25)(u) + [9, -9, 9, -9, 9, -9])
    for (value, interval, _), (low, high) in zip(estimates(fit, "mM").to_numpy(), fit.intervals().to_numpy()):
        last_digit = 10.0 ** -len(value.partition(".")[2])
        assert 7 <= (high - low) / last_digit <= 72 and float(interval.split()[0]) == pytest.approx(low, abs=last_digit)
    assert estimates(fit, "mM")["unit"].tolist() == ["", "1/(mM)"]


@study
def test_a_fast_column_s_band_is_predicted_whole(tmp_path):
    fast = {"length_mm": 50, "diameter_mm": 2.1, "flow_ml_min": 1.5, "plates": 300, "band_ml": 0.005}
    made = run("measure_isotherm", tmp_path, **fast, models=["Langmuir", "BiLangmuir"])
    assert eluted_share(cc.solve(made.names["problem"])) > 0.99
