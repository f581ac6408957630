"""Fits that could give wrong values with small errors, and what they warn of."""

import numpy as np
import pytest

import chromcore as cc
from chromcore.lab.fit.result import cosine_covariance
from tests.cases import BASE, PAIR
from tests.noisy_fits import errors_in_stderrs, noise_on

pytestmark = pytest.mark.compiled
T = np.linspace(0, 7, 400)
TRUTH = BASE.replace(plates=150)


def signal(problem, delay=0, noise=1e-3):
    return cc.solve(problem, tol=1e-6).outlet(T - delay).sum(axis=1) + np.random.default_rng(0).normal(0, noise, len(T))


@pytest.mark.parametrize("start", [0.5, 1e-9, 30])
def test_huge_bounds_count_as_none(start):
    experiment = cc.Experiment(TRUTH.replace(a=1.7, b=start if start > 1e-3 else 0), T, signal(TRUTH))
    free, bounded = (cc.fit(experiment, ["a", "b"], bounds) for bounds in (None, {"b": (0, 1e30), "a": (-1e99, 1e99)}))
    assert abs(bounded.values["b"] - free.values["b"]) < 0.1 * free.stderr["b"] and abs(free.values["b"] - 1) < 0.01


def test_two_components_under_one_detector_do_not_end_swapped():
    truth = PAIR.replace(a=[1.8, 2.1], b=[0.3, 0.4], feed=[1, 0.6], plates=300)
    found = cc.fit(cc.Experiment(truth.replace(a=[2.3, 1.6], b=[0.4, 0.3]), T, signal(truth)), ["a", "b"])
    assert found.values["a"] == pytest.approx([1.8, 2.1], rel=0.01)


def test_a_rival_order_is_named():
    truth = PAIR.replace(a=[1.5, 2.2], b=0, feed=[1, 0.999], plates=300)
    with pytest.warns(cc.AccuracyWarning, match="rival minimum"):
        found = cc.fit(cc.Experiment(truth.replace(a=[1.4, 2.5]), T, signal(truth, noise=3e-3)), "a")
    assert found.values["a"] == pytest.approx([1.5, 2.2], rel=0.01)


@pytest.mark.parametrize("noise_after", [0, 1e-3])
def test_a_saturated_top_is_a_lower_bound(noise_after):
    y = signal(TRUTH, noise=1e-3 - noise_after)
    y = np.minimum(y, 0.6 * y.max()) + np.random.default_rng(1).normal(0, noise_after, len(T))
    with pytest.warns(cc.AccuracyWarning, match="saturated.*lower bounds"):
        found = cc.fit(cc.Experiment(TRUTH.replace(a=1.8, b=0.7, plates=100), T, y), ["a", "b", "plates"])
    for name, value in {"a": 2, "b": 1, "plates": 150}.items():
        assert abs(found.values[name] - value) < 4 * found.stderr[name] < 0.1 * value


@pytest.mark.filterwarnings("error")
def test_a_top_that_only_looks_flat_counts_as_measured(monkeypatch):
    run = cc.Experiment(TRUTH.replace(a=1.8), T, signal(TRUTH, noise=3e-3))
    plain = cc.fit(run, ["a", "response"])
    monkeypatch.setattr("chromcore.lab.fit.runs.find_saturated", lambda y: y > 0.7 * y.max())
    assert (
        abs(cc.fit(run, ["a", "response"]).values["response"] - plain.values["response"])
        < 0.3 * plain.stderr["response"]
    )


def test_filtered_noise_widens_the_errors():
    errors = np.array([errors_in_stderrs(seed, filtered=4) for seed in range(8)])
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 1.4  # as if white, it would be near 2


def test_each_run_has_its_own_delay():
    delays, feeds = [0.05, 0.2, 0.11], [0.3, 1, 3]
    runs = [(TRUTH.replace(feed=feed), delay) for feed, delay in zip(feeds, delays)]
    experiments = [cc.Experiment(run.replace(a=1.7, b=0.6), T, signal(run, delay)) for run, delay in runs]
    found = cc.fit(experiments, ["a", "b", "delay"], each=["delay"])
    assert found.values["delay"] == pytest.approx(delays, abs=0.01) and found.stderr["delay"].shape == (3,)
    assert (found.values["a"], found.values["b"]) == pytest.approx((2, 1), rel=0.01)
    assert found.to_frame().index[-1] == "delay (run 3)"


def test_the_injection_and_the_mixing_can_be_fitted():
    runs = [TRUTH.replace(feed=feed, duration=0.8, mixing=0.15) for feed in (1, 2)]
    experiments = [cc.Experiment(run.replace(feed=1.4, duration=0.6, mixing=0), T, signal(run)) for run in runs]
    found = cc.fit(experiments, ["duration", "mixing"], each="feed")
    assert found.values["feed"] == pytest.approx([1, 2], rel=0.02) and found.problems[1].inlet(0)[0, 0] > 1.9
    assert (found.values["duration"], found.values["mixing"]) == pytest.approx((0.8, 0.15), rel=0.03)


def test_empty_baseline_adds_no_knowledge():
    truth = BASE.replace(isotherm=cc.isotherms.Linear(1), plates=300, duration=0.1, t_end=20)
    t, rng, held = np.arange(0, 20, 0.01), np.random.default_rng(0), 0
    clean = cc.solve(truth, cc.Exact()).outlet(t)[:, 0]
    for _ in range(20):
        y = clean + rng.normal(0, 0.02 * clean.clip(min=0) + 1e-4)
        found = cc.fit(cc.Experiment(truth, t, y), ["a", "plates"])
        held += found.intervals().loc["a", "low"] < 1 < found.intervals().loc["a", "high"]
    cut = cc.fit(cc.Experiment(truth, t[160:360], y[160:360]), ["a", "plates"])
    assert held >= 17 and found.stderr == pytest.approx(cut.stderr, rel=0.1)


def test_the_cosine_estimator_has_no_bias_under_white_noise():
    t, rng = np.linspace(-1, 1, 80), np.random.default_rng(0)
    jacobian, line = np.exp(-20 * t[:, None] ** 2) * np.vander(t, 2), np.vander(t, 2)
    both = np.hstack([jacobian, line])
    residuals = rng.normal(size=(2000, 80)) @ (np.eye(80) - both @ np.linalg.pinv(both))
    found = np.array([np.diag(cosine_covariance(jacobian, each, line)[0]) for each in residuals])
    assert found.mean(axis=0) == pytest.approx(np.diag(np.linalg.inv(both.T @ both))[:2], rel=0.05)
    freedom = cosine_covariance(jacobian, residuals[0], line)[1]
    assert 2 * found.mean(axis=0) ** 2 / found.var(axis=0) == pytest.approx(freedom, rel=0.2)


def test_a_value_that_one_sample_fixes_is_not_exact():
    covariance, freedom = cosine_covariance(np.eye(9)[:, :1], np.append(0, np.full(8, 0.1)), np.empty((9, 0)))
    assert covariance[0, 0] == pytest.approx(0.01) and freedom[0] == 1


def test_errors_do_not_depend_on_the_start_and_intervals_keep_to_the_bounds():
    y = signal(TRUTH.replace(b=0.002), noise=3e-3)
    with pytest.warns(cc.AccuracyWarning, match="^b is not determined"):
        first, second = (cc.fit(cc.Experiment(TRUTH.replace(b=b), T, y), ["a", "b"]) for b in (1e-9, 3))
    assert first.stderr == pytest.approx(second.stderr, rel=0.03) and first.intervals().loc["b", "low"] == 0
    assert min(drawn.b for drawn in first.draws(TRUTH.isotherm, 100)) > 0


def test_a_wrong_model_is_noticed():
    y = signal(TRUTH.replace(isotherm=cc.isotherms.BiLangmuir(1.5, 0.3, 0.5, 8)))
    with pytest.warns(cc.AccuracyWarning, match="times its noise, .* They suggest another model"):
        cc.fit(cc.Experiment(TRUTH, T, y), ["a", "b", "plates"])


@pytest.mark.parametrize(
    "spoil, free, message",
    [
        (lambda y: y + 0.01 + 0.003 * T, ["a", "b", "plates"], "They suggest a baseline"),
        (lambda y: y + 0.004, ["a", "b", "plates"], "They suggest a baseline"),
        (lambda y: 1.04 * y, ["a"], "They suggest another area"),
        (lambda y: y / 10, ["a", "b", "plates"], r"area of 0\.0[12]\d*, where the injection gives 0\.2\."),
        (lambda y: np.interp(T - 0.02, T, y), ["plates"], "They suggest a shift in time"),
        (lambda y: np.roll(y, -160), ["a", "b"], "times its noise"),
    ],
)
def test_a_poor_fit_ends_and_says_what_the_residuals_suggest(spoil, free, message):
    with pytest.warns(cc.AccuracyWarning, match=message) as said:
        found = cc.fit(cc.Experiment(TRUTH, T, spoil(signal(TRUTH, noise=3e-4))), free)
    assert len(said) == 1 and np.isfinite(found.to_frame().join(found.intervals())).all(axis=None)


@pytest.mark.parametrize("kind", ["white", "filtered and proportional"])
def test_much_noise_on_a_long_record_is_no_misfit(kind):
    t = np.linspace(-20, 7, 3000)
    y = cc.solve(TRUTH).outlet(t)[:, 0]
    found = cc.fit(cc.Experiment(TRUTH.replace(a=2.4), t, y + noise_on(y, kind, 0.15, np.random.default_rng(0))), "a")
    assert abs(found.values["a"] - 2) < 4 * found.stderr["a"] < 0.15


@pytest.mark.parametrize("capacity, determined", [(1200, True), (300, False)])
def test_adaptive_steps_neither_stall_the_search_nor_pass_for_knowledge(capacity, determined):
    """On the weaker resin the protein leaves before the gradient, which fixes only a product of k and the charge."""
    column, rng, runs = cc.Column(length=1, velocity=1.25, porosity=0.8, plates=100), np.random.default_rng(1), []
    for length in 8, 30:
        inlet = cc.Inlet.program((2, [0.005, 50]), (4, [0, 50]), (length, [0, 50], [0, 500]))
        resin, t = cc.isotherms.StericMassAction(0.0077, 3.7, 10, capacity), np.linspace(0, length + 8, 300)
        truth = cc.Problem(column, resin, inlet, t[-1], initial=[0, 50])
        y = cc.solve(truth, tol=1e-4).outlet(t)[:, 0]
        y += rng.normal(0, 0.01 * y.max(), len(t))
        runs.append(cc.Experiment(truth.replace(k=0.01, charge=4), t, y, response=[1], sigma=y.max()))
    with pytest.warns(cc.AccuracyWarning, match="cannot be told apart") as said:
        found = cc.fit(runs, ["k", "charge"], tol=2e-3)
    assert ("not determined" not in str(said[0].message)) == determined
    assert abs(found.values["charge"] - 3.7) < 3 * found.stderr["charge"]


def test_a_fitted_baseline_does_not_hide_a_wrong_area():
    experiment = cc.Experiment(TRUTH, T, 0.4 * signal(TRUTH) + 0.03 + 0.01 * T, baseline="line")
    with pytest.warns(cc.AccuracyWarning, match=r"area of 0\.0[78]\d*, where the injection gives 0\.(2|19)"):
        cc.fit(experiment, ["a", "b", "plates"])


def racemate(feed):
    phase = cc.isotherms.BiLangmuir(a=0.8, b=0.02, a2=[0.6, 1.2], b2=[0.8, 1.3])
    return PAIR.replace(isotherm=phase, feed=[feed, feed], plates=300)


def test_a_misfit_in_the_details_of_several_bands_is_noticed():
    """Langmuir's bands miss these by a ripple that changes its sign many times, and by no slow wave."""
    runs = []
    for feed in (0.2, 2, 8):
        y = signal(racemate(feed), noise=0)
        y += np.random.default_rng(0).normal(0, 0.003 * y.max(), len(T))
        runs.append(cc.Experiment(racemate(feed).replace(isotherm=cc.Langmuir([1.3, 2], [0.2, 0.4])), T, y))
    with pytest.warns(cc.AccuracyWarning, match=r"^The residuals of run \d are [\d.]+ times its noise"):
        cc.fit(runs, ["a", "b", "plates"])


@pytest.mark.filterwarnings("error")
def test_an_exchange_that_only_renames_the_solutes_of_a_racemate_is_no_rival():
    run = cc.Experiment(racemate(1).replace(a2=[0.5, 1.4]), T, signal(racemate(1)))
    assert cc.fit(run, ["a2", "b2"]).values["a2"] == pytest.approx([0.6, 1.2], rel=0.02)


def test_the_first_and_the_last_of_three_solutes_are_exchanged_too():
    """Their feeds are nearly equal and the middle one's is not, so no exchange of neighbours comes nearer."""
    truth = BASE.replace(isotherm=cc.Langmuir([1, 1.7, 2.6], 0), inlet=cc.Inlet.pulse([1, 0.3, 0.9], 0.2), plates=300)
    found = cc.fit(cc.Experiment(truth.replace(a=[2.5, 1.6, 1.1]), T, signal(truth, noise=8e-3)), "a")
    assert found.values["a"] == pytest.approx([1, 1.7, 2.6], rel=0.02)


def test_a_wrong_order_that_hides_in_the_noise_is_mended():
    truth = PAIR.replace(a=[1.5, 2.2], b=0, feed=[1, 0.9], plates=300)
    found = cc.fit(cc.Experiment(truth.replace(a=[2.3, 1.4]), T, signal(truth, noise=8e-3)), "a")
    assert found.values["a"] == pytest.approx([1.5, 2.2], rel=0.01)


@pytest.mark.filterwarnings("ignore:.*(not determined|told apart)")
@pytest.mark.parametrize("model", [cc.Langmuir(2, 1), cc.isotherms.Freundlich(1, 0.7)])
def test_a_response_that_is_too_high_is_named_even_if_the_model_can_tail_out_of_the_record(model):
    run = cc.Experiment(TRUTH.replace(isotherm=model), T[:300], signal(TRUTH)[:300], response=1.18)
    with pytest.warns(cc.AccuracyWarning, match=r'area of 0\.(2|19)\d*, where the injection gives 0\.236.*"response"'):
        cc.fit(run, [*model.parameters, "plates"])
