from pathlib import Path

import numpy as np
import pytest

import chromcore as cc
from chromcore.lab.fit import search
from tests.cases import BASE, PAIR, STEP
from tests.noisy_fits import errors_in_stderrs

compiled = pytest.mark.compiled
TIMES = np.linspace(0, 6, 601)


def measured(problem, noise=1e-3, times=TIMES, response=1, delay=0):
    y = (response * cc.solve(problem, tol=1e-5).outlet(times - delay)).sum(axis=1)
    return y + np.random.default_rng(0).normal(0, noise * y.max(), len(times))


def assert_found(result, **truth):
    for name, value in truth.items():
        assert (np.abs(result.values[name] - np.array(value)) < 4 * result.stderr[name]).all(), name
        assert result.values[name] == pytest.approx(value, rel=0.02)


@compiled
@pytest.mark.parametrize("a, b, plates", [(1, 2, 1000), (4, 0.5, 250), (4, 0, 1000), (1, 0.5, 250)])
def test_guesses_off_by_two_and_bands_that_do_not_overlap(a, b, plates):
    times = np.linspace(2, 5, 400)
    guess = BASE.replace(a=a, b=b, plates=plates, t_end=5)
    result = cc.fit(cc.Experiment(guess, times, measured(BASE, times=times)), ["a", "b", "plates"])
    assert_found(result, a=2, b=1, plates=500)
    assert result.problems[0].isotherm.a == result.values["a"]


@compiled
def test_the_grid_is_not_fitted_as_plates():
    truth, times = (BASE.replace(b=0, plates=20_000, inlet=cc.Inlet.pulse(1, 0.01)), np.linspace(3.5, 4.5, 1000))
    y = cc.solve(truth, cc.Exact()).outlet(times)
    result = cc.fit(cc.Experiment(truth.replace(a=1, plates=2000), times, y), ["a", "plates"])
    assert result.values == pytest.approx({"a": 2, "plates": 20_000}, rel=1e-3)


@compiled
def test_a_summed_signal_with_responses_and_a_delay_over_two_runs():
    runs = [PAIR, PAIR.replace(inlet=cc.Inlet.pulse([0.1, 0.3], 0.1))]
    signals = [measured(run, response=np.array([30, 80]), delay=0.2) for run in runs]
    experiments = [
        cc.Experiment(r.replace(a=[0.7, 3], b=[0.5, 0.5]), TIMES, y, [50, 50], sigma=y.max())
        for r, y in zip(runs, signals)
    ]
    result = cc.fit(experiments, ["a", "b[1]", "response", "delay"])
    assert_found(result, a=[1, 2], response=[30, 80], delay=0.2, **{"b[1]": 1})
    assert result.to_frame().index.tolist() == ["a[0]", "a[1]", "b[1]", "response[0]", "response[1]", "delay"]


@compiled
def test_a_breakthrough_with_a_user_s_isotherm_from_a_measured_inlet():
    model, knots = cc.isotherm(lambda u, k: k * np.log(1 + u)), np.linspace(0, 1, 200)
    for inlet in (STEP, cc.Inlet(knots, np.sin(np.pi * knots) ** 2)):
        truth = BASE.replace(isotherm=model(1.5), inlet=inlet)
        assert_found(cc.fit(cc.Experiment(truth.replace(k=3), TIMES, measured(truth)), "k"), k=1.5)


@compiled
def test_repeated_uneven_and_unsorted_times():
    times = np.random.default_rng(1).uniform(0, 6, 500).round(2)
    assert_found(cc.fit(cc.Experiment(BASE.replace(a=3), times, measured(BASE, times=times)), ["a", "b"]), a=2, b=1)


@compiled
@pytest.mark.parametrize("noise, b", [(3e-3, 1), (0, 0)])
def test_b_is_not_determined_by_a_linear_peak(noise, b):
    truth = BASE.replace(inlet=cc.Inlet.pulse(1e-4, 0.2), b=b)
    with pytest.warns(cc.AccuracyWarning, match="^b is not determined"):
        result = cc.fit(cc.Experiment(truth.replace(a=3, b=0.5), TIMES, measured(truth, noise)), ["a", "b"])
    assert result.values["a"] == pytest.approx(2, rel=2e-3)


@compiled
@pytest.mark.parametrize("other", ["porosity", "delay"])
def test_values_that_one_peak_cannot_tell_apart(other):
    truth = BASE.replace(b=0)
    with pytest.warns(cc.AccuracyWarning, match=f"a and {other} cannot be told apart"):
        cc.fit(cc.Experiment(truth.replace(a=2.5), TIMES, measured(truth)), ["a", other])


@compiled
def test_an_area_that_disagrees_with_the_injection():
    experiment = cc.Experiment(BASE, TIMES, 1.2 * measured(BASE))
    with pytest.warns(cc.AccuracyWarning, match=r"area of 0\.2[34]\d*, where the injection gives 0\.2"):
        cc.fit(experiment, ["a"])
    assert_found(cc.fit(experiment, ["a", "response"]), a=2, response=1.2)


@compiled
def test_standard_errors_have_the_right_size():
    errors = np.array([errors_in_stderrs(seed) for seed in range(8)])
    assert 0.55 < np.sqrt(np.mean(errors**2)) < 1.3  # a little below 1, since stderr allows for few degrees of freedom


@pytest.mark.filterwarnings("ignore:The residuals of run 1")
def test_bounds_statistics_and_the_plot(monkeypatch):
    monkeypatch.setattr(search, "solve", lambda problem, **_: cc.solve(problem, cc.Exact()))  # needs no compiling
    truth, times = BASE.replace(b=0, plates=30), TIMES[::10]
    y = cc.solve(truth, cc.Exact()).outlet(times)
    with pytest.warns(cc.AccuracyWarning, match="^a ends on its bound, 1.95"):
        result = cc.fit([cc.Experiment(truth.replace(a=1), times, y, sigma=0.1)], ["a", "plates"], {"a": (None, 1.95)})
    residuals = y - cc.solve(result.problems[0], cc.Exact()).outlet(times)
    assert result.values["a"] == pytest.approx(1.95, rel=1e-4) and result.rms == pytest.approx(
        np.sqrt(np.mean(residuals**2))
    )
    assert result.aic == pytest.approx(61 * np.log(np.mean((residuals / 0.1) ** 2)) + 4)
    assert result.plot().axes[1].lines[0].get_ydata() == pytest.approx(residuals[:, 0], abs=1e-9)
    assert "plates" in repr(result)


@pytest.mark.parametrize(
    "free, bounds, message",
    [(["plate"], None, "Did you mean 'plates'"), (["a[1]"], None, "no such entry"), ([], None, "empty")]
    + [
        (["a", "a"], None, "twice"),
        (["a"], {"a": (3, 4)}, "starting value"),
        (["a"], {"b": (0, 1)}, "name in bounds 'b'"),
    ]
    + [(["plates", "dispersion"], None, "only one"), (["a b"], None, "free holds"), (["a"], {"a": 1}, "low, high")],
)
def test_a_bad_request_is_named(free, bounds, message):
    with pytest.raises(cc.InputError, match=message):
        cc.fit(cc.Experiment(BASE, TIMES, TIMES), free, bounds)


@pytest.mark.parametrize(
    "wrong, message",
    [
        ({"y": TIMES[1:]}, r"and y \(600,\)"),
        ({"y": TIMES * np.nan}, "y is NaN throughout"),
        ({"y": TIMES + np.inf}, "^y=.*infinity"),
        ({"y": ["1"] * 601}, "^y=.*not numeric"),
        ({"sigma": 0}, "sigma does not fit"),
        ({"sigma": TIMES * np.nan}, "sigma does not fit"),
        ({"response": [1, 2]}, "response has 2 values"),
        ({"baseline": "linear"}, "Did you mean 'line'"),
    ],
)
def test_a_bad_experiment_is_named(wrong, message):
    with pytest.raises(cc.InputError, match=message):
        cc.Experiment(**{"problem": BASE, "t": TIMES, "y": TIMES} | wrong)


def test_only_a_pulse_has_a_feed_to_fit():
    with pytest.raises(cc.InputError, match="feed can be fitted only in an inlet made by Inlet.pulse"):
        cc.fit(cc.Experiment(BASE.replace(inlet=STEP), TIMES, TIMES), "feed")


@compiled
@pytest.mark.filterwarnings("ignore:Run 1 has an area")
@pytest.mark.parametrize("name, feed, porosity", [("non_pore", 0.0005, 0.42), ("pore", 131.75, 0.98)])
def test_measured_tracer_pulses(name, feed, porosity):
    path = Path(__file__).parents[4] / "shared" / "measured" / f"{name}_penetrating_tracer.csv"
    if not path.exists():
        pytest.skip("the measured pulses are absent")
    trace = cc.read_chromatogram(path)
    column = cc.Column.from_lab(length_mm=100, diameter_mm=7.7, flow_ml_min=0.5, porosity=0.6, plates=300)
    problem = cc.Problem(column, cc.isotherms.Linear(0), cc.Inlet.pulse(feed, 0.1), t_end=12)
    with pytest.warns(cc.AccuracyWarning, match="times its noise"):  # they tail
        result = cc.fit(cc.Experiment(problem, trace.x / 60, trace.y), ["porosity", "plates"])
    assert result.values["porosity"] == pytest.approx(porosity, abs=0.015)
    residuals = result.plot().axes[1].lines[0].get_ydata()
    tail = (trace.x > trace.x[trace.y.argmax()]) & (trace.y < 0.1 * trace.y.max()) & (trace.y > 0.02 * trace.y.max())
    assert (residuals[tail] > 0).all()


@compiled
@pytest.mark.parametrize("response", [1e-4, 100, 1e6, -50])
def test_a_free_response_may_start_far_off(response):
    result = cc.fit(cc.Experiment(BASE.replace(a=3), TIMES, response * measured(BASE)), ["response", "a", "b"])
    assert_found(result, response=response, a=2, b=1)


@compiled
@pytest.mark.parametrize("start, end", [(0, 3.1), (3, 3.5), (3.1, 6)])
def test_a_record_that_cuts_the_band(start, end):
    times = np.linspace(start, end, 600)
    result = cc.fit(cc.Experiment(BASE.replace(a=2.05), times, measured(BASE, 1e-4, times)), ["a", "b"])
    assert_found(result, a=2, b=1)


@compiled
def test_a_model_that_tails_past_the_record_does_not_blame_the_feed():
    times = TIMES[:460]
    tailing = BASE.replace(isotherm=cc.isotherms.Freundlich(1, 0.5), plates=100)
    with pytest.warns(cc.AccuracyWarning, match="times its noise.* They suggest another model"):
        result = cc.fit(cc.Experiment(tailing, times, measured(BASE, times=times)), "a")
    assert np.trapezoid(cc.solve(result.problems[0], tol=1e-2).outlet(times)[:, 0], times) < 0.18


@compiled
@pytest.mark.filterwarnings("ignore:.*cannot be told apart")
def test_a_free_name_counts_in_the_experiments_that_have_it():
    outside = BASE.replace(a=0, b=0, plates=100, duration=0.05, t_end=3)
    inside, times = outside.replace(transfer=cc.Particles(0.01, 0.6, 0.3)), np.linspace(0, 3, 200)
    guesses = outside.replace(plates=60), inside.replace(plates=60, particle_porosity=0.4, film_transfer=0.1)
    runs = [cc.Experiment(guess, times, measured(run, times=times)) for guess, run in zip(guesses, (outside, inside))]
    result = cc.fit(runs, ["plates", "particle_porosity"], each="film_transfer")
    assert_found(result, plates=100, particle_porosity=0.6, film_transfer=[0.3])
    assert result.to_frame().index[-1] == "film_transfer (run 2)" and result.problems[0].transfer is None


@compiled
def test_the_measured_pulses_give_both_porosities():
    folder = Path(__file__).parents[4] / "shared" / "measured"
    if not folder.exists():
        pytest.skip("the measured pulses are absent")
    column, runs = cc.Column.from_lab(length_mm=100, diameter_mm=7.7, flow_ml_min=0.5, porosity=0.5, plates=300), []
    for name, feed, beads in ("non_pore", 0.0005, None), ("pore", 131.75, cc.Particles.from_lab(68, 0.7, 0.01)):
        trace = cc.read_chromatogram(folder / f"{name}_penetrating_tracer.csv")
        problem = cc.Problem(column, cc.isotherms.Linear(0), cc.Inlet.pulse(feed, 0.1), 12, transfer=beads)
        runs.append(cc.Experiment(problem, trace.x / 60, trace.y, sigma=trace.y.max()))
    with pytest.warns(cc.AccuracyWarning, match="times its noise"):
        found = cc.fit(runs, ["porosity", "particle_porosity"], each="plates").values
    total = found["porosity"] + (1 - found["porosity"]) * found["particle_porosity"]
    assert (found["porosity"], total) == pytest.approx((0.42, 0.98), abs=0.015)


@compiled
def test_tol_bounds_the_solver_s_error_at_the_fitted_values():
    truth = BASE.replace(b=0, plates=3000)
    run = cc.Experiment(truth.replace(a=2.2, plates=1000), TIMES, cc.solve(truth, cc.Exact()).outlet(TIMES))
    loose, tight = (cc.fit(run, ["a", "plates"], tol=tol) for tol in (3e-2, 1e-7))
    assert tight.values["plates"] == pytest.approx(3000, rel=1e-6) and 100 * tight.rms < loose.rms < 0.01
    with pytest.raises(cc.InputError, match="tol=0 is not positive"):
        cc.fit(run, "a", tol=0)
