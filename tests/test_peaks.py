import numpy as np
import pytest
from scipy.stats import exponnorm

import chromcore as cc


def gaussian(x, centre, before, after=None):
    return np.exp(-(((x - centre) / np.where(x < centre, before, after or before)) ** 2) / 2)


@pytest.mark.parametrize("step, offset", [(0.01, 0), (0.1, 0.03)])
def test_two_half_gaussians(step, offset):
    x = np.arange(80, 125, step) + offset
    (peak,) = cc.peaks(x, gaussian(x, 100, 1, 2)).itertuples()
    assert (peak.time, peak.tailing, peak.plates) == pytest.approx((100, 1.5, 4444.4), rel=3e-4 + step / 50)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_drift_do_not_spoil_the_moments(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(np.append(np.linspace(0, 60, 6000), rng.uniform(0, 60, 500)).round(3))
    y = 2 * exponnorm.pdf(x, 2, 15, 0.4) + gaussian(x, 40, 0.6) + 5 - 0.02 * x + rng.normal(0, 0.003, len(x))
    table = cc.peaks(x, y)
    assert table["area"].tolist() == pytest.approx([2, 0.6 * np.sqrt(2 * np.pi)], rel=0.01)
    assert table["mean"].tolist() == pytest.approx([15.8, 40], abs=0.02)
    assert table["variance"].tolist() == pytest.approx([0.8, 0.36], rel=0.08)
    assert table["plates"][1] == pytest.approx((40 / 0.6) ** 2, rel=0.02)


def test_fused_peaks_are_parted_at_their_valley():
    x = np.linspace(0, 40, 4001)
    table = cc.peaks(x, gaussian(x, 18, 1) + gaussian(x, 23, 1) + 1)
    assert table["area"].tolist() == pytest.approx([np.sqrt(2 * np.pi)] * 2, rel=2e-3)
    assert table["resolution"][1] == pytest.approx(5 / 4, rel=5e-3)


def test_a_saturated_peak_is_one_and_noise_is_none():
    x, noise = np.linspace(0, 40, 4001), np.random.default_rng(0).normal(0, 1, 4001)
    assert len(cc.peaks(x, np.minimum(900 * gaussian(x, 20, 2) + 3 * noise, 500))) == 1
    assert cc.peaks(x, noise).empty and cc.peaks(x, 0 * x).empty and cc.peaks(x, x).empty
    with pytest.raises(cc.InputError, match="shape"):
        cc.peaks(x, x[1:])
