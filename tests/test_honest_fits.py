"""Fits that could give wrong values with small errors; and values that are each run's own."""

import numpy as np
import pytest

import chromcore as cc

from .cases import BASE, PAIR
from .noisy_fits import errors_in_stderrs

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


def test_filtered_noise_widens_the_errors():
    errors = np.array([errors_in_stderrs(seed, filtered=10) for seed in range(8)])
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.6  # as if white, it would be near 3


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


@pytest.mark.filterwarnings("error")
def test_a_response_that_counts_an_unseen_modifier_is_named_before_the_search():
    column = cc.Column(length=1, velocity=1, porosity=0.5, plates=100)
    inlet, t = cc.Inlet.program((0.2, [1, 0.1]), (5, [0, 0.1], [0, 0.8])), np.linspace(0, 6, 200)
    problem = cc.Problem(column, cc.isotherms.ModifierLangmuir([20], [1], 8), inlet, 6, initial=[0, 0.1])
    y = 100 * cc.solve(problem, tol=1e-2).outlet(t)[:, 0]
    with pytest.raises(cc.AccuracyWarning, match=r"response=\[100.0, 0\]"):
        cc.fit(cc.Experiment(problem, t, y, response=100), ["a"])
