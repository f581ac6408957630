"""Does `peaks` find every peak, and no others, with the right areas? On simulated traces and overloaded bands."""

import chromcore as cc
from tests.random_traces import judge, judge_band

from .measure import report

if __name__ == "__main__":
    table = cc.sweep(judge, {"seed": range(10_000, 12_000)})
    bands = cc.sweep(judge_band, {"seed": range(10_000, 10_600)})
    summary = {
        "traces": len(table),
        "failed": (table["failure"] != "").sum() + (bands["failure"] != "").sum(),
        "peaks above 20 times the noise": table["visible"].sum(),
        "of those, lost": table["lost"].sum(),
        "traces with a ghost": (table["ghosts"] > 0).sum(),
        "separate peaks above 100 times the noise": table["separate"].sum(),
        "of those, with an area over 2% off": table["inexact"].sum(),
        "overloaded bands": len(bands),
        "bands with an area over 2% off": (bands["error"] > 0.02).sum(),
    }
    report("peak_study", [{"measure": name, "value": value} for name, value in summary.items()])
    too_many = (table["ghosts"] > 0).mean() > 0.01 or table["inexact"].sum() > 0.01 * table["separate"].sum()
    too_many |= summary["bands with an area over 2% off"] > 0.01 * len(bands)
    if summary["failed"] or summary["of those, lost"] or too_many:
        raise SystemExit(f"Too many faults:\n{table[(table['lost'] + table['ghosts'] > 0) | (table['failure'] != '')]}")
