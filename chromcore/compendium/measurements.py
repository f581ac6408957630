"""What the notebooks that fit share: the user's files, a ranking of models, and a table of the fitted values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.checks import Array, check_choice
from ..base.errors import AccuracyWarning, InputError, SolverError, holding_warnings, warn
from ..lab.files import read_chromatogram
from ..lab.fit.result import Fit
from ..lab.frontal import breakthrough_of, loading
from ..lab.signal import checked_samples
from ..model import isotherms
from ..model.column import Column
from ..model.isotherm import Isotherm, get_declaration, least_components
from .examples import minutes_per


class Trace(NamedTuple):
    name: str
    feed: float
    t: Array  # in minutes
    y: Array
    unit: str | None = None


@contextmanager
def prefix_messages(subject: object) -> Iterator[None]:
    """Errors and warnings from within start with the file or the model that they are about."""
    try:
        with holding_warnings() as held:
            yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    for warning in held:
        warn(type(warning)(f"{subject}: {warning}"))


def read_traces(
    files: Any, feeds: Any, channel: str | int | None, minutes_per_x: float | None, flow_ml_min: float
) -> list[Trace]:
    """A trace for each file and its feed. One file or feed needs no list."""
    files, feeds = [files] if isinstance(files, str | Path) else files, np.ravel(feeds).tolist()
    traces: list[Trace] = []
    if len(files) != len(feeds):
        raise InputError(f"files has {len(files)} entries and feeds {len(feeds)}; give one feed for each file.")
    for file, feed in zip(files, feeds):
        read = read_chromatogram(file, channel)
        with prefix_messages(file):
            t = read.x * (minutes_per_x or minutes_per(read.x_unit, flow_ml_min))
            if traces and read.y_unit != traces[0].unit:
                raise InputError(f"its unit is {read.y_unit}, but {files[0]} has {traces[0].unit}; export them alike.")
        traces.append(Trace(str(file), feed, t, read.y, read.y_unit))
    return traces


def frontal_points(column: Column, traces: Sequence[Trace], delay: float) -> tuple[pd.DataFrame, list[Trace]]:
    """`u` and `q` from raw breakthrough curves, by rising feed; and the curves as concentrations."""
    traces, loads, responses, curves = sorted(traces, key=lambda trace: trace.feed), [], [], []
    for trace in traces:
        with prefix_messages(trace.name):
            front = breakthrough_of(samples := checked_samples(trace.t, trace.y), column.dead_time)
            loads.append(loading(column, front.time - delay, trace.feed))
        responses.append(front.height / trace.feed)
        curves.append(trace._replace(t=samples.x, y=front.fraction * trace.feed))
    shares = np.divide(responses, np.median(responses))
    if odd := [f"{trace.name} ({share:.0%})" for trace, share in zip(traces, shares) if abs(share - 1) > 0.1]:
        message = f"For its feed, the plateau is unlike the others in {', '.join(odd)}."
        warn(AccuracyWarning(f"{message} Check that files and feeds are paired, and that the detector is linear."))
    return pd.DataFrame({"u": [trace.feed for trace in traces], "q": loads}), curves


def model_named(name: str) -> type[Isotherm]:
    check_choice("The isotherm", name, isotherms.__all__)
    return getattr(isotherms, name)


def rank(models: Iterable[str], fit: Callable[[str], Fit]) -> tuple[pd.DataFrame, dict[str, Fit]]:
    """The models that can be fitted, by rising AIC. Only the best one's warnings are passed on."""
    fits, doubts, refusals = {}, {}, []
    for name in models:
        try:
            with holding_warnings() as doubts[name]:
                fits[name] = fit(name)
        except (InputError, SolverError) as error:
            refusals.append(f"{name} was not fitted: {error}")
    if not fits:
        raise InputError(" ".join(refusals) or "models is empty; name at least one.")
    fits = dict(sorted(fits.items(), key=lambda pair: pair[1].aic))
    for refusal in refusals:
        warn(UserWarning(refusal))
    for doubt in doubts[best := next(iter(fits))]:
        warn(type(doubt)(f"{best}: {doubt}"))
    table = pd.DataFrame([(name, each.rms, each.aic) for name, each in fits.items()], columns=["model", "rms", "aic"])
    return table.assign(above_best=table["aic"] - fits[best].aic), fits


def estimates(fit: Fit, concentration: str, **units: str) -> pd.DataFrame:
    """Each value beside its 95% interval, as text with the digits that this allows.

    An isotherm's declared scales give the power of the `concentration` in its parameters' units.
    """
    declaration, ones, rows = get_declaration(fit.isotherm), np.ones(least_components(fit.isotherm)), {}
    for name in fit.isotherm.parameters:
        power = np.log2(declaration.size(name, 2 * ones) / declaration.size(name, ones)).max()
        units.setdefault(name, {1: concentration, -1: f"1/({concentration})"}.get(power, ""))
    for label, (value, _, low, high) in fit.to_frame().join(fit.intervals()).iterrows():
        # The Particle Data Group's rule: two digits of an error that starts below 3.55, and else one.
        error = min(high - value, value - low) or high - low or 1e-12  # a value may lie on its bound
        places = -int(np.floor(np.log10(max(error, 1e-8 * abs(value)) / 3.55)))
        undetermined = high - low > 10 * abs(value) > 0 and low >= 0  # its interval may span many decades
        value, low, high = (
            f"{x:.2g}" if undetermined else f"{round(x, places):.{max(places, 0)}f}" for x in (value, low, high)
        )
        rows[label] = value, f"{low} to {high}", units.get(str(label).split("[")[0], "")
    return pd.DataFrame.from_dict(rows, "index", columns=["value", "95% interval", "unit"])
