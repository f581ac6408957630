"""From a raw signal to a prediction: baselines, gaps, modifiers, and what follows a fit."""

import pickle

import numpy as np
import pytest

import chromcore as cc
from tests.cases import BASE, PAIR, STEP

pytestmark = pytest.mark.compiled
T = np.linspace(0, 7, 400)
TRUTH, FREE = BASE.replace(plates=150), ["a", "b", "plates"]
GUESS = TRUTH.replace(a=1.3, b=0.5, plates=250)


def signal(problem, seed=0, delay=0):
    u = cc.solve(problem, tol=1e-6).outlet(T - delay)
    return np.squeeze(100 * u + np.random.default_rng(seed).normal(0, 0.1, u.shape))


def assert_near(found, truth, stderrs=3):
    for name, value in truth.items():
        assert np.all(np.abs(found.values[name] - value) < stderrs * found.stderr[name]), name
        assert found.values[name] == pytest.approx(value, rel=0.03)


@pytest.mark.parametrize("inlet, free", [(TRUTH.inlet, FREE), (STEP, ["a", "plates"])], ids=["pulse", "step"])
@pytest.mark.parametrize(
    "baseline, drift", [("constant", -300 + 0 * T), ("line", 12 + 1.5 * T), ("line", 1e5 - 40 * T)]
)
def test_a_baseline_is_fitted_with_the_model(inlet, free, baseline, drift):
    truth = TRUTH.replace(inlet=inlet)
    guess, y = truth.replace(a=1.3, plates=250), signal(truth)
    clean = cc.fit(cc.Experiment(guess, T, y, 100), free)
    raw = cc.fit(cc.Experiment(guess, T, y + drift, 100, baseline=baseline), free)
    assert_near(raw, clean.values, stderrs=1)
    assert raw.baselines[0] == pytest.approx(drift, abs=0.05) and not clean.baselines[0].any()
    assert list(raw.values) == free and raw.rms == pytest.approx(0.1, rel=0.1)
    assert raw.aic == pytest.approx(400 * np.log(raw.rms**2) + 2 * (len(free) + 1 + (baseline == "line")))


def test_a_baseline_counts_in_the_errors():
    t, y = T[160:250], signal(TRUTH)[160:250]  # so little of it is seen that it trades off with the response
    known, fitted = (cc.fit(cc.Experiment(TRUTH, t, y, 90, baseline=b), "response") for b in (None, "line"))
    assert fitted.stderr["response"] > 1.3 * known.stderr["response"]


def test_each_channel_has_its_own_baseline_and_gaps():
    truth, lines = PAIR.replace(plates=150), np.column_stack([5 - T, 2 * T])
    y = signal(truth) + lines
    y[::3, 0] = y[180:200, 1] = np.nan
    order = np.random.default_rng(0).permutation(len(T))
    run = cc.Experiment(
        truth.replace(a=[1.3, 2.6]), T[order], y[order], 100, sigma=(0 * y + 0.1)[order], baseline="line"
    )
    found = cc.fit(run, ["a", "b"])
    assert_near(found, {"a": [1, 2], "b": [0.5, 1]})
    assert found.baselines[0] == pytest.approx(lines[order], abs=0.05)
    assert pickle.loads(pickle.dumps(run)) == run


def test_nan_is_as_if_the_sample_were_not_there():
    y, known = signal(TRUTH), (np.abs(T - 1) > 0.3) & (np.abs(T - 3.3) > 0.1)
    masked = cc.fit(cc.Experiment(GUESS, T, np.where(known, y, np.nan), 100), FREE)
    dropped = cc.fit(cc.Experiment(GUESS, T[known], y[known], 100), FREE)
    assert masked.to_frame().to_numpy() == pytest.approx(dropped.to_frame().to_numpy(), rel=0.03)
    assert (masked.rms, masked.aic) == pytest.approx((dropped.rms, dropped.aic), rel=1e-4)


def test_a_saturated_top_on_a_baseline():
    y = np.minimum(signal(TRUTH) + 30 + T, 48)
    with pytest.warns(cc.AccuracyWarning, match="flat top at 48"):
        assert_near(cc.fit(cc.Experiment(GUESS, T, y, 100, baseline="line"), FREE), {"a": 2, "b": 1})


@pytest.mark.parametrize("channels, response", [(True, 100), (True, [100, 100]), (False, [100, 100])])
def test_an_entry_for_each_solute_leaves_out_the_modifier(channels, response):
    inlet = cc.Inlet.program((0.2, [1, 0.5, 0.1]), (6, [0, 0, 0.1], [0, 0, 0.8]))
    model = cc.isotherms.ModifierLangmuir([8, 30], 1, 8)
    truth = TRUTH.replace(isotherm=model, inlet=inlet, initial=[0, 0, 0.1], plates=60)
    y = signal(truth)[:, :2]
    run = cc.Experiment(truth.replace(a=[10, 24]), T, y if channels else y.sum(axis=1), response)
    assert_near(cc.fit(run, "a"), {"a": [8, 30]})


def test_an_experiment_simulates_and_draws_its_model():
    y = signal(TRUTH, delay=0.3) + 4 - T
    run = cc.Experiment(TRUTH.replace(t_end=1), T, y, 100, delay=0.3, baseline="line")
    assert np.std(run.simulate() - y) == pytest.approx(0.1, rel=0.1)
    assert run.plot().axes[0].lines[0].get_ydata() == pytest.approx(run.simulate())


@pytest.fixture(scope="module")
def runs():
    problems = [TRUTH.replace(feed=feed) for feed in (0.2, 1, 2, 4)]
    guesses = [problem.replace(a=1.7, b=0.7) for problem in problems]
    return [cc.Experiment(g, T, signal(p, seed, 0.1), 80) for seed, (g, p) in enumerate(zip(guesses, problems))]


@pytest.fixture(scope="module")
def found(runs):
    return cc.fit(runs, ["a", "b", "response"], each="delay")


def test_a_fit_is_applied_to_what_knows_its_values(runs, found):
    other = cc.Experiment(GUESS.replace(feed=3), T, T, delay=0.7, sigma=2, baseline="line")
    applied, values = found.applied_to(other), {name: found.values[name] for name in "ab"}
    assert applied == cc.Experiment(other.problem.replace(**values), T, T, found.values["response"], 0.7, 2, "line")
    assert found.applied_to(other.problem) == applied.problem and found.applied_to(GUESS.isotherm) == found.isotherm
    with pytest.raises(cc.InputError, match="a has 1 in the fit and 2 values here"):
        found.applied_to(PAIR)
    with pytest.raises(cc.InputError, match="x is of type list"):
        found.applied_to(runs)


def test_one_fitted_entry_leaves_the_others():
    truth = PAIR.replace(plates=100)
    result = cc.fit(cc.Experiment(truth, T, signal(truth), 100), "a[1]")
    assert result.applied_to(truth.replace(a=[7, 8])).isotherm.a.tolist() == [7, result.values["a[1]"]]


def test_draws_spread_as_the_intervals_say(found):
    drawn = found.draws(TRUTH.isotherm, 2000)
    values, (low, high) = np.array([(each.a, each.b) for each in drawn]), found.intervals()[:2].to_numpy().T
    assert np.mean((low < values) & (values < high), axis=0) == pytest.approx(0.95, abs=0.025)
    assert drawn[:3] == found.draws(TRUTH.isotherm, 3) != found.draws(TRUTH.isotherm, 3, seed=1)


def test_each_of_four_runs_has_a_panel(runs, found):
    assert [len(ax.lines) for ax in found.plot().axes] == [2] * 8
    assert len(cc.fit(runs[:3], ["a", "b", "response", "delay"]).plot().axes) == 2


def test_a_fit_is_stored_without_pandas(found):
    assert found.correlation.shape == (7, 7)
    stored = pickle.dumps(found)
    assert b"pandas" not in stored and pickle.loads(stored).draws(TRUTH, 2) == found.draws(TRUTH, 2)


def test_cross_validation_finds_the_run_that_differs(runs):
    free = ["a", "b", "response", "delay"]
    table = cc.cross_validate(runs[1:], free)
    assert table["rms"].to_numpy() == pytest.approx(0.1, rel=0.2) and table.index.tolist() == [1, 2, 3]
    assert table[["time_error", "height_error"]].abs().max(axis=None) < 0.02
    late = cc.Experiment(runs[1].problem, 1.05 * T, runs[1].y / 1.25)
    with pytest.warns(cc.AccuracyWarning):
        odd = cc.cross_validate([*runs[2:], late], free).loc[3]
    assert odd["time_error"] == pytest.approx(1 / 1.05 - 1, abs=0.012)
    assert odd["height_error"] == pytest.approx(0.25, abs=0.025)  # The samples may miss so sharp an apex.
    with pytest.raises(cc.InputError, match="two or more"):
        cc.cross_validate(runs[0], free)


@pytest.mark.parametrize("size", [1, 3, -1])
def test_a_baseline_that_is_not_fitted_is_named_and_the_fit_ends(size):
    truth = TRUTH.replace(isotherm=cc.isotherms.Toth(2, 1, 0.8))
    run = cc.Experiment(truth.replace(a=1.5, b=0.5, n=0.9), T, signal(truth) + size * (1.2 + 0.15 * T), 100)
    with pytest.warns(cc.AccuracyWarning, match="They suggest a baseline") as said:
        found = cc.fit(run, [*FREE, "n"])
    assert len(said) == 1 and found.values["plates"] > 10
