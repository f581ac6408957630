"""Real export files. They are not ours to ship, so these tests skip where the folder is absent."""

import json
from pathlib import Path

import numpy as np
import pytest

import chromcore as cc

FOLDER = Path(__file__).parents[4] / "shared" / "instruments"
EXPECTED = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.exists() else {}
pytestmark = pytest.mark.skipif(not EXPECTED, reason="the instruments' files are absent")


@pytest.mark.parametrize("name", EXPECTED)
def test_real_file_gives_its_expected_values(name):
    for kind, expected in EXPECTED[name].items():
        if expected is None:
            continue
        wanted = expected.get("short_name") or expected["channel"] or expected.get("channel_index")
        trace = cc.read_chromatogram(FOLDER / name, None if kind == "default" else wanted)
        found = {
            "channel": trace.channel,
            "points": len(trace.y),
            "x_first": trace.x[0],
            "x_last": trace.x[-1],
            "x_unit": trace.x_unit,
            "y_unit": trace.y_unit,
            "y_max": np.nanmax(trace.y),
            "x_at_max": trace.x[np.nanargmax(trace.y)],
        }
        for key, value in found.items():
            number = isinstance(expected[key], float)
            assert value == (pytest.approx(expected[key], rel=1e-7) if number else expected[key]), key
