"""`peaks` under the noise of real detectors: filtered, growing with the signal, periodic, or counted."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.stats import exponnorm

import chromcore as cc
from tests.marks import first_few
from tests.random_traces import count_faults

from .test_peaks import gaussian

SEEDS = first_few(1, range(3))


def moving_average(rng, size, length):
    return np.convolve(rng.normal(size=size + length - 1), np.ones(length) / np.sqrt(length), "valid")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("share, filtered", [(0.005, 1), (0.03, 1), (0.03, 5)])
@pytest.mark.parametrize("least_height", [None, 1])
def test_noise_that_follows_the_signal_does_not_cut_a_peak(share, filtered, least_height, seed):
    x = np.linspace(0, 10, 2001)
    y = 100 * gaussian(x, 5, 0.1)
    y += (share * y + 0.02) * moving_average(np.random.default_rng(seed), len(x), filtered)
    assert cc.peaks(x, y, least_height)["area"].tolist() == pytest.approx([25.07], rel=0.02)


BLANKS = {
    "moving average": lambda rng, n: moving_average(rng, n, 10),
    "Gaussian filter": lambda rng, n: gaussian_filter1d(rng.normal(size=n), 6),
    "ripple": lambda rng, n: 8 * np.sin(np.arange(n) / 5) + rng.normal(size=n),
    "rare counts": lambda rng, n: rng.poisson(0.03, n),
    "thresholded": lambda rng, n: (noise := moving_average(rng, n, 10)) * (noise > 2),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", BLANKS)
def test_a_blank_has_no_peaks(kind, seed):
    assert cc.peaks(np.arange(6001), BLANKS[kind](np.random.default_rng(seed), 6001)).empty


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("phase", [0, 2])
@pytest.mark.parametrize("period, amplitude", [(0.05, 1), (0.2, 0.1)])
def test_a_pump_s_ripple_takes_no_area(period, amplitude, phase, noise):
    x = np.arange(0, 15, 0.005)
    y = 100 * gaussian(x, 6, 0.08) + 10 * gaussian(x, 12, 0.12) + amplitude * np.sin(2 * np.pi * x / period + phase)
    y += np.random.default_rng(0).normal(0, noise, len(x))
    assert cc.peaks(x, y)["area"].tolist() == pytest.approx([20.05, 3.01], rel=0.02)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("share, decay", [(10, 2), (3, 2), (10, 0.5), (30, 1)])
def test_a_sharp_peak_keeps_its_long_low_tail(share, decay, noise, direction):
    x = np.arange(0, 30, 0.005)
    y = (100 - share) * exponnorm.pdf(x, 0.5, 8, 0.03) + share * exponnorm.pdf(x, decay / 0.03, 8, 0.03)
    y = y[::direction] + np.random.default_rng(0).normal(0, noise, len(x))
    assert cc.peaks(x, y)["area"].tolist() == pytest.approx([100], rel=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_scattered_counts_on_zeros_are_no_peaks(seed):
    rng, x = np.random.default_rng(seed), np.arange(0, 5, 0.002)
    counts = (rng.random(len(x)) < 0.1) * rng.uniform(500, 700, len(x))
    table = cc.peaks(x, 1e5 * gaussian(x, 2, 0.02) + 4e4 * gaussian(x, 3.5, 0.02) + counts)
    assert table["area"].tolist() == pytest.approx([5013, 2005], rel=0.02)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("least_height", [None, 1])
def test_a_short_record_that_is_full_of_peaks(least_height, seed):
    rng, x = np.random.default_rng(seed), np.arange(0, 301, 2.0)
    heights = rng.permutation(np.linspace(4, 95, 10))
    y = sum(height * gaussian(x, centre, 3.6) for height, centre in zip(heights, np.linspace(25, 275, 10)))
    table = cc.peaks(x, y + rng.normal(0, 0.002, len(x)), least_height)
    areas = heights * 3.6 * np.sqrt(2 * np.pi)
    # The peaks overlap at their feet, so a low peak between two tall ones is uncertain by a share of their areas.
    assert table["area"].tolist() == pytest.approx(areas, rel=0.02, abs=0.003 * areas.max())


def test_least_height_overrules_the_noise_that_crowded_peaks_seem_to_be():
    rng, x = np.random.default_rng(0), np.arange(1500.0)
    y = sum(rng.uniform(5, 50) * gaussian(x, centre, 4) for centre in range(20, 1490, 22)) + rng.normal(0, 0.01, len(x))
    assert len(cc.peaks(x, y)) == 67
    y += 1000 * gaussian(x, 20, 4)  # beside this peak, the others look like a ripple
    assert len(cc.peaks(x, y)) < 10 and len(cc.peaks(x, y, least_height=2)) >= 66


@pytest.mark.parametrize("noise", [0, 0.5])
def test_saturation_at_a_level_that_creeps(noise):
    x = np.linspace(40, 60, 1001)
    y = np.minimum(5000 * gaussian(x, 50, 1), 1000 + 6 * (x - 50) / 3.6)
    with pytest.warns(cc.AccuracyWarning, match="saturated"):
        table = cc.peaks(x, y + np.random.default_rng(0).normal(0, noise, len(x)))
    assert table["time"].tolist() == pytest.approx([50], abs=0.05)


def test_a_strong_drift_does_not_count_as_signal_that_makes_noise():
    assert count_faults(31081)["lost"] == 0


@pytest.mark.parametrize("seed", [30334, 31373])
def test_filtered_noise_in_proportion_to_the_signal_does_not_split_a_tall_top(seed):
    assert count_faults(seed)["ghosts"] == 0
