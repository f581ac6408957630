"""Verdicts, tables and figures."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.base import progress as stopwatch
from chromcore.compendium import compare, figures, rerun, verdicts
from chromcore.compendium.examples import example, is_example, isotherm_named, minutes_per
from chromcore.compendium.report import Report, show
from tests.cases import PAIR

LINEAR = example(1).replace(plates=10, t_end=3)


def rows(*entries):
    table = pd.DataFrame(entries, columns=["method", "nx", "nt", "dofs", "l1_integral"])
    return table.assign(l1_mean=table["l1_integral"] / 100, cpu_s=1.0)


@pytest.mark.parametrize(
    "factor, verdict",
    [
        (1.4, "replicated"),
        (140, "not replicated"),
        (0.5, "partly"),
        (2.9, "partly"),
        (3.1, "not replicated"),
        (0.1, "not replicated"),
    ],
)
def test_a_row_is_judged_by_its_ratio_in_one_norm(factor, verdict):
    ours = rows(("MMOCAA", 50, 200, 50, 0.03 * factor), ("MMOCAA", 100, 400, 100, 0.015), ("MMOCAA", 60, 240, 60, 1))
    table, (overall, _) = verdicts.judge_table(3, ours, as_printed=True)
    assert table["verdict"].tolist() == [verdict, "replicated", "not checkable"] and overall == verdict
    assert table.columns.tolist() == verdicts.COLUMNS and table["paper_l1"].tolist()[:2] == [0.03, 0.015]


def test_nothing_is_claimed_without_the_paper_s_parameters_or_grid():
    ours = rows(("MMOCAA", 50, 200, 50, 0.03))
    table, (overall, _) = verdicts.judge_table(3, ours, as_printed=False)
    assert overall == "not checkable" and table["paper_l1"].isna().all()
    table, (overall, _) = verdicts.judge_table(6, ours, as_printed=True)
    assert overall == "not checkable" and table["paper_l1"].tolist() == [0.05]
    graded = [
        verdicts.judge_figure(deviation, "", same)[0] for deviation, same in ((0.01, 1), (0.05, 1), (0.2, 1), (0, 0))
    ]
    assert tuple(graded) == verdicts.VERDICTS


def test_the_paper_s_problem_is_recognised_however_it_is_spelt():
    paper = example(2, "dirichlet")
    assert is_example(paper.replace(isotherm=isotherm_named("Langmuir", {"a": [1], "b": 1.0})), 2)
    assert not any(is_example(paper.replace(**c), 2) for c in ({"b": 2}, {"boundary": "danckwerts"}, {"initial": 1}))


def test_errors_are_measured_in_both_norms():
    exact, doubled = (compare.reference_for(LINEAR.replace(inlet=cc.Inlet.pulse(feed, 3))) for feed in (1, 2))
    assert compare.relative_error(exact, doubled) == pytest.approx(exact.mass_through()[-1, 0] / 3, rel=1e-6)
    table = compare.with_orders(compare.measure(LINEAR, [cc.MMOCAA(n, 2 * n, adjust="none") for n in (20, 40)], exact))
    assert table["l1_integral"].tolist() == pytest.approx(3 * table["l1_mean"]) and 0.6 < table["order"][1] < 1.2
    assert table["method"][0] == "MMOCAA, adjust=none"
    assert compare.fewest(lambda n: n >= 137, 5, within=1) == 137 and compare.fewest(lambda n: False, 5, 99) is None
    assert compare.those_that_run(LINEAR, [[cc.LaxWendroff(4, 9)], [cc.FiniteVolume(4)]]) == [[cc.FiniteVolume(4)]]


def test_users_text_stays_text_in_tables(tmp_path, capsys):
    table = pd.DataFrame({"=1+1": [-1.5], "name": ["@x"], "cpu_s": [3]}, pd.Index(["-A"], name="component"))
    assert Report("own", str(tmp_path)).table("t", table).read_text() == "component,'=1+1,name,cpu_s\n'-A,-1.5,'@x,3\n"
    show(table)
    assert "cpu_s" not in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_rerun_changes_no_figure(tmp_path):
    times = np.linspace(0, 7, 3)
    solution = cc.solve(PAIR.replace(dispersion=0, b=0, names=["$x", "_y"]), profiles=times)
    table = pd.DataFrame({"method": "A", "x": [1, 1, 2, 2], "y": [1, 2, 1, 2], "z": [4, 3, 2, 1], "paper_l1": 1})
    for run in ("first", "second"):
        report, axes = Report("own", str(tmp_path / run)), figures.panels(4)
        figures.outlets({"$a": solution}, ("b", solution), axes[0])
        figures.log_log(table, "x", "z", "x", "z", ax=axes[1])
        figures.grid_map(table, "x", "y", "z", axes[2], table.iloc[0])
        front = figures.trade_off(table, "x", "z", axes[3], table.iloc[0]).lines[1]
        report.figure("panels")
        figures.distance_time(solution, times)
        report.figure("field")
    assert front.get_xydata().tolist() == [[2, 2], [1, 4]]
    assert figures.mass_along({"a": solution}).lines[0].get_ydata() == pytest.approx(0.3)
    assert len(figures.with_modifier(solution).lines) == 1
    files = sorted((tmp_path / "first" / "figures").iterdir())
    assert len(files) == 4 and all(
        f.read_bytes() == (tmp_path / "second" / "figures" / f.name).read_bytes() for f in files
    )


def test_a_file_s_unit_gives_its_minutes():
    assert [minutes_per(unit, 2) for unit in (None, "Minutes", "s", "mL")] == [1, 1, 1 / 60, 0.5]
    with pytest.raises(cc.InputError, match="minutes_per_x"):
        minutes_per("CV", 2)


def test_the_search_for_a_grid_stops_where_it_would_take_long(monkeypatch, capsys):
    monkeypatch.setattr(compare, "_QUICK", 2000)
    assert compare.smallest_dg(LINEAR, 1, cc.solve(LINEAR, cc.Exact()), 1e-12).elements < 30
    assert "stops short" in capsys.readouterr().out


def test_row_labels_are_written(tmp_path):
    frame = pd.DataFrame({"a": ["x", "y"], "b": [1, 1], "c": [2.0, 4.0]})
    report = Report("own", str(tmp_path))
    assert report.table("t", frame.set_index(["a", "b"])).read_text() == "a,b,c\nx,1,2\ny,1,4\n"
    assert "\nmean,1,3\n" in report.table("t", frame.describe()).read_text()
    assert report.table("t", frame.iloc[1:]).read_text() == "a,b,c\ny,1,4\n"


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_rerun_keeps_what_agrees_and_names_what_moved(tmp_path):
    def run(error, seconds, renew=False):
        report = Report("own", str(staging := tmp_path / f"{error}-{seconds}"), units={"time": "s"})
        table = pd.DataFrame({"method": "A", "error": [error, error / 9], "cpu_s": [seconds, 1]})
        report.table("errors", table)
        ax = figures.log_log(table, "cpu_s", "error", "CPU time", "error")
        report.figure("against_time")  # its table is compared, with each row's uncertainty
        figures.log_log(table.assign(nx=[1, 2]), "nx", "error", "nx", "error")
        report.figure("against_grid")
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("CPU time (s)", "error")
        files = {path.relative_to(staging): path.read_bytes() for path in staging.rglob("*.*")}
        return set(rerun.store(files, tmp_path / "out", tmp_path / "build", renew).values())

    stored = tmp_path / "out" / "data" / "results" / "errors.csv"
    assert run(0.1, 2) == {rerun.NEW} and run(0.100001, 3) == {rerun.AGREES} and "A,0.1,2" in stored.read_text()
    assert "A,0.100001,3" in (tmp_path / "build" / "data" / "results" / "errors.csv").read_text()
    assert run(0.1, 4, renew=True) == {rerun.AGREES} and "A,0.1,4" in stored.read_text()
    assert run(0.11, 2) == {"error in 2 of 2 rows, first from 0.1 to 0.11", "1 of its 1 series moved", rerun.AGREES}


def test_a_row_may_move_by_its_stored_uncertainty_and_no_more(tmp_path):
    def state(row):
        return rerun.compare({Path("t.csv"): f"error,uncertainty\n{row}\n".encode()}, tmp_path)[Path("t.csv")]

    (tmp_path / "t.csv").write_text("error,uncertainty\n1e-5,1e-6\n")
    assert state("1.1e-5,2e-6") == rerun.AGREES and state("1.3e-5,1").startswith("error in 1 of 1 rows")


def test_a_film_is_compared_by_its_numbers(tmp_path):
    def film(feed):
        problem = LINEAR.replace(inlet=cc.Inlet.pulse(feed, 1))
        solution = cc.solve(problem, cc.FiniteVolume(10), profiles=np.linspace(0, 3, 3))
        Report("own", str(tmp_path / str(feed))).film("f", solution.animate())
        return {Path("figures/f.gif"): (tmp_path / str(feed) / "figures" / "f.gif").read_bytes()}

    film(1)
    states = [rerun.compare(film(feed), tmp_path / "1")[Path("figures/f.gif")] for feed in (1.00001, 1.02)]
    assert states[0] == rerun.AGREES and "moved" in states[1]


def test_a_short_run_is_timed_on_a_clock_as_coarse_as_that_of_windows(monkeypatch):
    now = [0.0]

    def spend(seconds):
        now[0] += seconds
        return now[0] // 0.0156 * 0.0156

    monkeypatch.setattr(time, "thread_time", lambda: spend(1e-6))
    assert stopwatch.least_seconds(lambda: spend(0.001), once=0) == pytest.approx(0.001, rel=0.1)
    assert stopwatch.least_seconds(lambda: pytest.fail("a long run is not repeated"), once=2) == 2
