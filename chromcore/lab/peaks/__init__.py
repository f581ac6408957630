"""A table of the peaks in a trace. The steps: detect the apexes, find each one's baseline, split clusters, measure."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...base.checks import as_finite_array
from ...base.errors import AccuracyWarning, warn
from ..signal import Samples, checked_samples
from .detect import maxima_of
from .integrate import LEAST_HEIGHT, integrate
from .measure import Shape, measure
from .split import Region

_COLUMNS = ["time", "height", "area", "mean", "variance", "plates", "tailing", "resolution"]
_FLOOR = 2e-3  # of the tallest peak
_ABOVE_NOISE = 12  # a million samples of noise span about ten standard deviations


class Peak(NamedTuple):
    shape: Shape
    region: Region


def peaks(x: ArrayLike, y: ArrayLike, least_height: float | None = None, negative: bool = False) -> pd.DataFrame:
    """A row for each peak that stands twelve times above the noise and reaches 0.2% of the tallest.

    least_height: replaces that 0.2%, in y's unit.
    negative: lists dips below the baseline too, with negative heights and areas.

    Fused peaks share a baseline and are split by a perpendicular drop; a rider is skimmed off. `plates` and
    `resolution` are by the width at half height, and `tailing` is the USP's, at 5%. NaN in y marks a missing value.
    `Chromatogram.plot(peaks=True)` shows each baseline and its limits.

    >>> x = np.linspace(0, 10, 1001)
    >>> peaks(x, 100 * np.exp(-((x - 5) ** 2) / 0.02))[["time", "height", "area"]].round(2).to_numpy().tolist()
    [[5.0, 100.0, 25.07]]
    """
    table = pd.DataFrame(
        [peak.shape for peak in find(x, y, least_height, negative)], columns=Shape._fields, dtype=float
    )
    table["resolution"] = 1.18 * table["time"].diff() / (table["width"] + table["width"].shift())
    return table[_COLUMNS]


def find(x: ArrayLike, y: ArrayLike, least_height: float | None, negative: bool) -> list[Peak]:
    """The peaks in the order of their times."""
    samples = checked_samples(x, y)
    y = samples.y
    detectable = max(_ABOVE_NOISE * samples.noise, 1e-9 * np.ptp(y), 1e-12 * np.abs(y).max(), 1e-100)
    if least_height is None:
        signs = (1, -1) if negative else (1,)
        floor = prominence = _FLOOR * max(maxima_of(sign * y, detectable)[1].max(initial=0) for sign in signs)
    else:  # a peak on a neighbour's flank can be high enough although it rises little above the valley
        floor = float(as_finite_array("least_height", least_height, least=0, max_ndim=0))
        prominence = floor / 4
    found, least = [], max(0.999 * floor, LEAST_HEIGHT * detectable)
    for region in integrate(samples, max(prominence, detectable)):
        shape = measure(samples, region)
        if shape and (abs(shape.height) if negative else shape.height) >= least:
            found.append(Peak(shape, region))
            _warn_of_doubts(samples, found[-1])
    return sorted(found, key=lambda peak: peak.shape.time)


def _warn_of_doubts(samples: Samples, peak: Peak) -> None:
    (shape, region), x = peak, samples.x
    time, doubts = shape.time, []
    rise = np.sign(shape.height) * (samples.y[region.stop - 1] - samples.y[region.start])
    higher_at_the_edge = region.stop >= len(x) - 3 if rise > 0 else region.start <= 3
    if higher_at_the_edge and abs(rise) > max(0.01 * abs(shape.height), 5 * samples.noise):
        time = x[region.start + (region.baseline + region.net).argmax()]
        doubts.append("runs into the record's end, so its baseline is unsure")
    if samples.is_clipped(region.start + int(np.abs(region.net).argmax()), abs(shape.height)):
        doubts.append("has a flat top: the detector was saturated, so its height and area are too low")
    for step in samples.gaps_within(region.start, region.stop, region.net):
        if np.abs(region.net[step - region.start :][:2]).max() > max(0.02 * abs(shape.height), 4 * samples.noise):
            doubts.append(f"has a gap from {x[step]:.5g} to {x[step + 1]:.5g}, which its area leaves out")
    if doubts:
        warn(AccuracyWarning(f"The peak at {time:.5g} {'; and it '.join(doubts)}."))
