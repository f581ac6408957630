"""The local noise and the test for saturation, which `peaks`, `fit` and `frontal_analysis` share."""

import numpy as np
import pytest

from chromcore.lab.signal import WHITE_CURVATURE, find_saturated, local_noise, smoothed_copies

X = np.arange(8000.0)
BAND = np.exp(-(((X - 4000) / 300) ** 2) / 2)


def test_the_curvature_of_white_noise_falls_with_the_root_of_the_width():
    for width, _, curvature in list(smoothed_copies(np.random.default_rng(0).normal(size=100_000)))[:5]:
        assert curvature.std() * np.sqrt(width) == pytest.approx(WHITE_CURVATURE, rel=0.04)


@pytest.mark.parametrize("length", [1, 4, 20])
def test_local_noise_follows_the_signal_behind_a_filter(length):
    noise = np.convolve(np.random.default_rng(0).normal(size=len(X)), np.ones(length) / np.sqrt(length), "same")
    true = 1 + 9 * BAND
    ratio = local_noise(1000 * BAND + true * noise) / true
    assert (ratio[:2000].mean(), ratio[3700:4300].mean()) == pytest.approx((1, 1), rel=0.25)


@pytest.mark.parametrize("before, after", [(0, 0), (0.002, 0), (0.02, 0), (0, 0.002)])
def test_only_the_clipped_samples_are_saturated(before, after):
    noise = np.random.default_rng(0).normal(size=len(X))
    y = BAND + before * noise
    saturated = find_saturated(np.minimum(y, 0.7) + after * noise)
    assert saturated[y > 0.7].all() and not saturated[y < 0.67].any()
    assert not find_saturated(y + after * noise).any()
