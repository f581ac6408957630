import numpy as np
import pandas as pd
import pytest
from scipy.stats import exponnorm

import chromcore as cc
from tests.cases import BASE
from tests.marks import first_few
from tests.random_traces import count_faults, judge_band


def gaussian(x, centre, before, after=None):
    return np.exp(-(((x - centre) / np.where(x < centre, before, after or before)) ** 2) / 2)


@pytest.mark.parametrize("step, offset", [(0.01, 0), (0.1, 0.03)])
def test_two_half_gaussians(step, offset):
    x = np.arange(80, 125, step) + offset
    (peak,) = cc.peaks(x, gaussian(x, 100, 1, 2)).itertuples()
    assert (peak.time, peak.tailing, peak.plates) == pytest.approx((100, 1.5, 4444.4), rel=3e-4 + step / 50)


@pytest.mark.parametrize("seed", first_few(2, range(5)))
def test_noise_and_drift_do_not_spoil_the_moments(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(np.append(np.linspace(0, 60, 6000), rng.uniform(0, 60, 500)).round(3))
    y = 2 * exponnorm.pdf(x, 2, 15, 0.4) + gaussian(x, 40, 0.6) + 5 - 0.02 * x + rng.normal(0, 0.003, len(x))
    table = cc.peaks(x, y)
    assert table["area"].tolist() == pytest.approx([2, 0.6 * np.sqrt(2 * np.pi)], rel=0.01)
    assert table["mean"].tolist() == pytest.approx([15.8, 40], abs=0.02)
    assert table["variance"].tolist() == pytest.approx([0.8, 0.36], rel=0.08)
    assert table["plates"][1] == pytest.approx((40 / 0.6) ** 2, rel=0.02)


def test_fused_peaks_are_split_at_their_valley():
    x = np.linspace(0, 40, 4001)
    table = cc.peaks(x, gaussian(x, 18, 1) + gaussian(x, 23, 1) + 1)
    assert table["area"].tolist() == pytest.approx([np.sqrt(2 * np.pi)] * 2, rel=2e-3)
    assert table["resolution"][1] == pytest.approx(5 / 4, rel=5e-3)


def test_a_saturated_peak_is_one_and_noise_is_none():
    x, noise = np.linspace(0, 40, 4001), np.random.default_rng(0).normal(0, 1, 4001)
    with pytest.warns(cc.AccuracyWarning, match="saturated"):
        assert len(cc.peaks(x, np.minimum(900 * gaussian(x, 20, 2) + 3 * noise, 500))) == 1
    assert cc.peaks(x, noise).empty and cc.peaks(x, 0 * x).empty and cc.peaks(x, x).empty
    with pytest.raises(cc.InputError, match="shape"):
        cc.peaks(x, x[1:])


@pytest.mark.parametrize("filtered", [1, 5, 20])
@pytest.mark.parametrize("sparse_step", [0.002, 0.02])
def test_filtered_or_unevenly_sampled_noise_makes_no_peaks(filtered, sparse_step):
    x = np.concatenate([np.arange(0, 8, sparse_step), np.arange(8, 12, 0.002), np.arange(12, 20, sparse_step)])
    noise = np.convolve(np.random.default_rng(0).normal(0, 0.002, len(x)), np.ones(filtered) / filtered**0.5, "same")
    assert cc.peaks(x, gaussian(x, 10, 0.2) + noise)["area"].tolist() == pytest.approx([0.5013], rel=0.02)


def test_crowded_peaks_are_not_taken_for_noise():
    x, centres = np.linspace(0, 100, 2001), np.arange(3, 98, 1.5)
    y = sum(gaussian(x, centre, 0.25) for centre in centres)
    assert cc.peaks(x, y)["time"].tolist() == pytest.approx(centres, abs=0.01)


@pytest.mark.parametrize("dips, drift, noise", [([3, 9], 0, 0), ([3], -0.01, 0), ([3, 12, 18], 0.01, 0.002)])
def test_negative_dips_do_not_spoil_a_peak(dips, drift, noise):
    x = np.linspace(0, 20, 4001)
    y = gaussian(x, 15, 0.2) - sum(0.3 * gaussian(x, at, 0.1) for at in dips) + drift * x
    (peak,) = cc.peaks(x, y + np.random.default_rng(0).normal(0, noise, len(x))).itertuples()
    assert (peak.area, peak.mean, peak.variance) == pytest.approx((0.5013, 15, 0.04), rel=0.03)


@pytest.mark.parametrize("centre", [0.6, 19.4])
def test_a_peak_that_the_record_cuts_is_named(centre):
    x = np.linspace(0, 20, 4001)
    with pytest.warns(cc.AccuracyWarning, match=f"peak at {centre} runs into"):
        cc.peaks(x, gaussian(x, centre, 0.3))


def test_sharp_peaks_are_skimmed_off_a_gradient_s_drift():
    x, centres = np.linspace(0, 50, 10_001), [12, 20, 31]
    drift = np.interp(x, [0, 5, 42, 45, 50], [0, 0, 0.2, 0, 0])
    table = cc.peaks(x, drift + sum(gaussian(x, centre, 0.05) for centre in centres))
    assert table["area"][:3].tolist() == pytest.approx([0.05 * np.sqrt(2 * np.pi)] * 3, rel=0.01)
    assert table["variance"][:3].tolist() == pytest.approx([0.0025] * 3, rel=0.02)


def test_a_baseline_drops_to_a_valley_that_it_would_cross():
    x = np.linspace(0, 40, 4001)
    table = cc.peaks(x, gaussian(x, 16, 1) + gaussian(x, 24, 1) + 0.03 * np.abs(x - 20))
    assert table["area"].tolist() == pytest.approx([np.sqrt(2 * np.pi)] * 2, rel=0.03)


@pytest.mark.filterwarnings("ignore:The peak at")
@pytest.mark.parametrize("seed", first_few(12, range(40)))
def test_any_trace_gives_positive_areas_and_variances(seed):
    rng = np.random.default_rng(seed)
    n = int(10 ** rng.uniform(0.7, 3.3))
    steps = rng.normal(size=n)
    y = [steps.cumsum(), steps.cumsum().cumsum(), steps * (rng.random(n) < 0.05), 1 / np.abs(steps)][seed % 4]
    table = cc.peaks(np.sort(rng.uniform(0, 1, n)), y)
    assert (table["area"] > 0).all() and not (table["variance"] <= 0).any() and not np.isinf(table.to_numpy()).any()


T = np.linspace(0, 10, 2001)
MAIN = 100 * gaussian(T, 5, 0.1)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("at, depth", [(at, depth) for at in (4.4, 5.6) for depth in (0.5, 2, 10, 30)] + [(4, 30)])
def test_a_dip_beside_a_peak(at, depth, noise):
    y = MAIN - depth * gaussian(T, at, 0.05) + np.random.default_rng(0).normal(0, noise, len(T))
    (peak,) = cc.peaks(T, y).itertuples()
    assert (peak.height, peak.area) == pytest.approx((100, 25.07), rel=2e-3)
    both = cc.peaks(T, y, negative=True).sort_values("height")
    assert both["height"].tolist() == pytest.approx([-depth, 100], rel=0.02)
    assert both["area"].tolist() == pytest.approx([-depth * 0.1253, 25.07], rel=0.03)


def test_a_gap_is_named_and_adds_no_area():
    with pytest.warns(cc.AccuracyWarning, match=r"gap from 5\.09\d* to 6"):
        (peak,) = cc.peaks(T, np.where((T >= 5.1) & (T <= 6), np.nan, MAIN)).itertuples()
    assert 20 < peak.area < 21.2


@pytest.mark.parametrize("half_range", [0.04, 0.05, 0.5])
def test_dense_samples_at_the_top_alone(half_range):
    x = np.union1d(np.arange(0, 1001, 5), np.arange(500 - half_range, 500 + half_range, 0.001).round(6))
    assert cc.peaks(x, 39.894 * gaussian(x, 500, 0.01))["area"].tolist() == pytest.approx([1], rel=2e-3)


@pytest.mark.compiled
def test_a_solver_s_own_steps():
    problem = BASE.replace(b=0, porosity=0.5, plates=2000, duration=0.01, t_end=5000)
    solution = cc.solve(problem)
    assert cc.peaks(solution.t, solution.outlet())["plates"].tolist() == pytest.approx([2000], rel=0.02)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_saturated_peak_is_named_and_timed(noise):
    y = np.minimum(300 * gaussian(T, 5, 0.2), 100) + np.random.default_rng(0).normal(0, noise, len(T))
    with pytest.warns(cc.AccuracyWarning, match="saturated"):
        assert cc.peaks(T, y)["time"].tolist() == pytest.approx([5], abs=0.005)


def test_a_true_plateau_is_not_called_saturated():
    y = (np.tanh((T - 3) / 0.2) - np.tanh((T - 7) / 0.2)) / 2
    assert cc.peaks(T, y)["area"].tolist() == pytest.approx([4], rel=1e-3)


def test_peaks_of_like_size_are_split_and_not_skimmed():
    x = np.linspace(0, 20, 2001)
    y = sum(h * gaussian(x, c, s) for h, c, s in [(22, 9, 0.35), (18, 10.3, 0.35), (13, 11.1, 0.38), (6, 11.7, 0.7)])
    assert cc.peaks(x, y)["area"].tolist() == pytest.approx([19.4, 19.4, 19.2], abs=0.15)


def test_a_small_peak_is_skimmed_off_its_host_s_tail():
    y = 100 * exponnorm.pdf(T, 4, 2, 0.2) + 3 * gaussian(T, 4.9, 0.08)
    host, rider = cc.peaks(T, y)["area"]
    assert rider == pytest.approx(0.6, rel=0.1) and host + rider == pytest.approx(100.6, rel=5e-3)


def test_a_noisy_train_that_never_returns_to_its_baseline():
    x = np.arange(20 * 20 * np.pi)
    table = cc.peaks(x, 100 * np.sin(x / 20) ** 2 + np.random.default_rng(0).normal(size=len(x)))
    assert len(table) == 20 and table["area"].median() == pytest.approx(1000 * np.pi, rel=0.025)


def test_a_baseline_does_not_bridge_a_decaying_drift():
    x = np.linspace(0, 55, 3301)
    y = 120 * exponnorm.pdf(x, 1, 28, 1.5) / 0.2 - 11 * (1 - np.exp(-x / 13))
    assert cc.peaks(x, y)["area"].tolist() == pytest.approx([600], rel=0.025)


def test_coarsely_sampled_peaks():
    x = np.arange(78.0)
    table = cc.peaks(x, sum((10 + i) * gaussian(x, 6 + 6 * i, 0.9) for i in range(12)))
    assert table["area"].tolist() == pytest.approx((10 + np.arange(12)) * 0.9 * np.sqrt(2 * np.pi), rel=0.01)


def test_least_height_replaces_the_floor():
    y = MAIN + 0.05 * gaussian(T, 2, 0.1) + 3 * gaussian(T, 8, 0.1)
    assert [len(cc.peaks(T, y, least_height=least)) for least in (None, 0.01, 5)] == [2, 3, 1]


def test_a_trace_draws_its_baselines():
    ax = cc.Chromatogram(T, MAIN + 1 + 0.1 * T, "min", "mAU", "UV", ["UV"]).plot(peaks=True)
    x, baseline = ax.lines[1].get_data()
    assert x[0] < 4.65 and x[-1] > 5.35 and baseline == pytest.approx(1 + 0.1 * x, abs=0.01)


@pytest.mark.compiled
def test_a_part_of_the_study_of_random_traces():
    counts = pd.DataFrame(map(count_faults, range(12))).sum()
    assert counts["lost"] == counts["ghosts"] == 0
    assert counts["tall_sample"] > 30 and counts["inexact_sample"] <= 0.02 * counts["tall_sample"]


def ideal_band(x):
    return np.where((x > 1.372) & (x < 5.3), np.sqrt(4 / np.maximum(x - 1.3, 1e-9)) - 1, 0)


@pytest.mark.parametrize("points", [1000, 8000])
@pytest.mark.parametrize("direction", [1, -1])
def test_an_overloaded_band_keeps_its_long_tail_or_front(points, direction):
    x = np.linspace(0, 8, points)
    y = ideal_band(x)[::direction]
    noise = np.random.default_rng(0).normal(0, 0.002, points)
    assert cc.peaks(x, y + 3 + 0.02 * x + noise)["area"].tolist() == pytest.approx([np.trapezoid(y, x)], rel=0.01)


def test_an_impurity_rides_on_a_long_tail():
    x = np.linspace(0, 8, 8000)
    table = cc.peaks(x, ideal_band(x) + 0.3 * gaussian(x, 4, 0.02))
    assert table["area"].tolist() == pytest.approx([3, 0.3 * 0.02 * np.sqrt(2 * np.pi)], rel=0.02)


def test_a_long_tail_that_the_record_cuts_gets_a_warning():
    x = np.linspace(0, 4.5, 4000)
    with pytest.warns(cc.AccuracyWarning, match="record's end"):
        cc.peaks(x, ideal_band(x))


def test_a_step_in_the_baseline_is_no_tail():
    x = np.linspace(0, 100, 10_000)
    table = cc.peaks(x, gaussian(x, 20, 0.3) + 0.02 * np.tanh((x - 20) / 0.3))
    assert table["area"].tolist() == pytest.approx([0.3 * np.sqrt(2 * np.pi)], rel=0.02)


@pytest.mark.compiled
@pytest.mark.parametrize("seed", first_few(6, range(12)))
def test_simulated_bands_keep_their_area(seed):
    assert judge_band(seed)["error"] < 0.02


@pytest.mark.parametrize(
    "centre, width, height", [(6, 0.03, 0.2), (5.5, 0.03, 0.05), (3.5, 0.05, 0.3), (7, 0.03, 0.05)]
)
def test_a_narrow_peak_rides_anywhere_on_a_wide_one(centre, width, height):
    x = np.linspace(0, 10, 4001)
    areas = cc.peaks(x, gaussian(x, 5, 1) + height * gaussian(x, centre, width))["area"]
    assert sorted(areas / np.sqrt(2 * np.pi)) == pytest.approx([height * width, 1], rel=0.02)


def test_equal_ripples_on_a_plateau_are_one_peak():
    x = np.linspace(0, 10, 2001)
    band = np.minimum((np.tanh(8 * (x - 3)) - np.tanh(8 * (x - 7))) / 2 + 1e-7 * np.sin(9 * x), 1)
    assert cc.peaks(x, band)["area"].tolist() == pytest.approx([4], rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("height", [50, 300])
def test_whole_counts_are_no_saturation(height):
    x = np.linspace(0, 10, 2001)
    counts = np.round(height * gaussian(x, 5, 0.1))
    assert cc.peaks(x, counts)["area"].tolist() == pytest.approx([np.trapezoid(counts, x)], rel=0.01)
    with pytest.warns(cc.AccuracyWarning, match="saturated"):
        cc.peaks(x, np.minimum(counts, height // 2))


@pytest.mark.parametrize("centre", [7, 9.5, 10, 13])
@pytest.mark.parametrize("tail", [0.01, 2])
def test_a_tailing_peak_rides_on_a_hump_s_flank_or_crest(centre, tail):
    x = np.linspace(0, 20, 6001)
    y = 30 * gaussian(x, 10, 2.5) + 1.5 * exponnorm.pdf(x, tail, centre, 0.05)
    areas = cc.peaks(x, y + np.random.default_rng(0).normal(0, 0.02, len(x)))["area"]
    assert sorted(areas) == pytest.approx([1.5, 75 * np.sqrt(2 * np.pi)], rel=0.02)


@pytest.mark.parametrize("length", [62, 64, 65, 70, 100, 300])
def test_a_coarse_train_of_falling_peaks_in_any_record(length):
    x = np.arange(float(length))
    table = cc.peaks(x, sum((20 - i) * gaussian(x, 7 + 7 * i, 1) for i in range(8)))
    assert table["area"].tolist() == pytest.approx((20 - np.arange(8)) * np.sqrt(2 * np.pi), rel=0.01)


def test_a_low_band_that_the_record_cuts_gets_a_warning_too():
    x = np.linspace(0, 5.4, 1000)
    y = 25 * gaussian(x, 5, 0.2) + np.random.default_rng(0).normal(0, 0.4, len(x))
    with pytest.warns(cc.AccuracyWarning, match="record's end"):
        cc.peaks(x, y)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("height", [2000, 100])
def test_a_load_s_plateau_right_after_the_start_is_not_lost(height, noise):
    x = np.arange(0, 225, 0.2)
    load = height * (np.tanh((x - 4.5) / 0.5) - np.tanh((x - 85) / 0.5)) / 2
    y = load + 700 * gaussian(x, 100, 0.7) + np.random.default_rng(0).normal(0, noise, len(x))
    assert cc.peaks(x, y)["area"].tolist() == pytest.approx([80.5 * height, 490 * np.sqrt(2 * np.pi)], rel=0.01)
