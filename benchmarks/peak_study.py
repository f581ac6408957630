"""Does `peaks` find every peak, and no others, with the right areas? On simulated traces and overloaded bands."""

import pandas as pd

import chromcore as cc
from tests.random_traces import count_faults, judge_band

from .measure import report


def summarise(traces: pd.DataFrame, bands: pd.DataFrame) -> dict[str, int]:
    """Add up the rows that `count_faults` and `judge_band` gave."""
    summary = {
        "traces": len(traces),
        "blanks": traces["blank"].sum(),
        "failed": (traces["failure"] != "").sum() + (bands["failure"] != "").sum(),
        "traces with a ghost": (traces["ghosts"] > 0).sum(),
        "blanks with a ghost": (traces["blank"] * traces["ghosts"] > 0).sum(),
        "peaks above 20 times the noise at their width": traces["visible"].sum(),
        "of those, lost": traces["lost"].sum(),
        "lost peaks above 30 times the noise at their width": traces["lost_above_30"].sum(),
    }
    for noise, name in [("sample", "of single samples"), ("width", "at their width")]:
        summary[f"separate peaks above 100 times the noise {name}"] = traces[f"tall_{noise}"].sum()
        summary[f"of those ({noise}), with an area over 2% off"] = traces[f"inexact_{noise}"].sum()
        summary[f"of those ({noise}), over 2% off even with the true baseline"] = traces[f"too_noisy_{noise}"].sum()
    return summary | {"overloaded bands": len(bands), "bands with an area over 2% off": (bands["error"] > 0.02).sum()}


if __name__ == "__main__":
    # The method was developed on seeds below 32,000.
    traces = cc.sweep(count_faults, {"seed": range(40_000, 42_000)})
    bands = cc.sweep(judge_band, {"seed": range(10_000, 10_600)})
    summary = summarise(traces, bands)
    report("peak_study", [{"measure": name, "value": value} for name, value in summary.items()])
    # Each share comes with a limit, which guards against a change for the worse from what docs/performance.md reports.
    shares = {
        "traces with a ghost": ((traces["ghosts"] > 0).mean(), 0.01),
        "lost peaks": (traces["lost"].sum() / traces["visible"].sum(), 0.001),
        "tall peaks with a wrong area": (traces["inexact_sample"].sum() / traces["tall_sample"].sum(), 0.01),
        "bands with a wrong area": ((bands["error"] > 0.02).mean(), 0.01),
    }
    exceeded = {name: share for name, (share, limit) in shares.items() if share > limit}
    if summary["failed"] or exceeded:
        faulty = traces[(traces["lost"] + traces["ghosts"] > 0) | (traces["failure"] != "")]
        raise SystemExit(f"Too many faults: {exceeded}\n{faulty}")
