"""The notebooks' toolkit: formulas by name, tables of errors, verdicts, figures, and the comparison of results."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import chromcore as cc
from chromcore.compendium import (
    Report,
    error_table,
    example,
    find_formula,
    is_example,
    judge_figure,
    judge_table,
    outlet_error,
    plot_outlets,
    print_table,
    results,
    smallest_dg,
    solve_reference,
    tables,
)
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
    table, overall, _ = judge_table(3, ours, uses_paper_values=True)
    assert table["verdict"].tolist() == [verdict, "replicated", "not checkable"] and overall == verdict
    assert table["paper_l1"].tolist()[:2] == [0.03, 0.015]


def test_nothing_is_claimed_without_the_paper_s_parameters_or_grid():
    ours = rows(("MMOCAA", 50, 200, 50, 0.03))
    table, overall, _ = judge_table(3, ours, uses_paper_values=False)
    assert overall == "not checkable" and table["paper_l1"].isna().all()
    table, overall, _ = judge_table(6, ours, uses_paper_values=True)
    assert overall == "not checkable" and table["paper_l1"].tolist() == [0.05]
    graded = [judge_figure(deviation, "", same)[0] for deviation, same in ((0.01, 1), (0.05, 1), (0.2, 1), (0, 0))]
    assert tuple(graded) == tables.VERDICTS


def test_the_paper_s_problem_is_recognised_however_it_is_spelt():
    paper = example(2, "dirichlet")
    assert is_example(paper.replace(isotherm=cc.Langmuir(a=[1], b=1.0)), 2)
    changes = {"b": 2, "boundary": "danckwerts", "initial": 1, "mixing": 1, "transfer": cc.LinearDrivingForce(10)}
    assert [name for name, value in changes.items() if is_example(paper.replace(**{name: value}), 2)] == []


def test_a_comparison_of_outlets_says_which_band_is_cut_off():
    early = example(2).replace(t_end=1.8)
    solutions = {"whole": cc.solve(example(2), cc.FiniteVolume(50)), "early": cc.solve(early, cc.FiniteVolume(50))}
    reference, whole, cut_off = plot_outlets(solutions, solutions["whole"]).get_legend_handles_labels()[1]
    assert (reference, whole) == ("reference", "whole")
    assert "not eluted by t_end" in cut_off


FORMULAS = """
import chromcore as cc
SLOPE = 2
def plain(u, a):
    return SLOPE * a * u
henry = cc.isotherm(plain)
@cc.rate_law
def law(u, q, k):
    return k * (u - q)
@cc.scheme
def steps(problem, nx, nt):
    yield
"""


def test_a_formula_is_found_by_its_name_or_in_a_file(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    (file := tmp_path / "my file.py").write_text(FORMULAS)
    monkeypatch.chdir(tmp_path / "notebooks")  # as Jupyter does
    assert find_formula("Toth") is cc.isotherms.Toth and find_formula("own", own=cc.Langmuir) is cc.Langmuir
    assert find_formula("my file.py:henry")(a=3)(1.0) == 6
    assert repr(find_formula(f"{file}:law")(k=1)) == "law(k=1.0)"
    assert find_formula("../my file.py:steps")(4, 8).label == "steps"
    file.write_text(FORMULAS.replace("= 2", "= 3"))  # within the same second, and of the same size
    assert find_formula("my file.py:henry")(a=3)(1.0) == 9


@pytest.mark.parametrize(
    "name, message",
    [
        ("mine.py:plain", "plain has no decorator.*@cc.rate_law"),
        ("mine.py:henri", "In mine.py.*Did you mean 'henry'"),
        ("mine.py", "FILE.py:NAME"),
        ("other.py:henry", "no file other.py"),
        ("Langmur", "Did you mean 'Langmuir'"),
        ("own", "'own' is unknown"),
    ],
)
def test_a_formula_that_cannot_be_found_is_named(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FORMULAS)
    with pytest.raises(cc.InputError, match=message):
        find_formula(name)


def test_errors_are_measured_in_each_norm():
    exact, doubled = (solve_reference(LINEAR.replace(inlet=cc.Inlet.pulse(feed, 3))) for feed in (1, 2))
    area = exact.mass_through()[-1, 0]
    assert outlet_error(exact, doubled) == pytest.approx(area / 3, rel=1e-6)
    assert outlet_error(exact, doubled, "l1_integral") == pytest.approx(area, rel=1e-6)
    assert outlet_error(exact, doubled, "mean_square") == pytest.approx(np.mean(exact.outlet() ** 2), rel=1e-6)
    table = error_table(LINEAR, [cc.MMOCAA(n, 2 * n, adjust="none") for n in (20, 40)], exact, order=True)
    assert table["l1_integral"].tolist() == pytest.approx(3 * table["l1_mean"]) and 0.6 < table["order"][1] < 1.2
    assert table.iloc[0, :4].tolist() == ["MMOCAA, adjust=none", 20, 40, 20]
    assert tables.fewest(lambda n: n >= 137, 5, within=1) == 137 and tables.fewest(lambda n: False, 5, 99) is None


def test_a_band_that_stays_in_the_column_is_not_taken_for_a_small_error():
    early = LINEAR.replace(t_end=0.5)
    with pytest.warns(cc.AccuracyWarning, match="reaches the outlet by t_end=0.5"):
        error_table(early, [cc.MMOCAA(20, 40)], solve_reference(early))


def test_users_text_stays_text_in_tables(tmp_path, capsys):
    table = pd.DataFrame({"=1+1": [-1.5], "name": ["@x"], "cpu_s": [3]}, pd.Index(["-A"], name="component"))
    assert Report("own", str(tmp_path)).table("t", table).read_text() == "component,'=1+1,name,cpu_s\n'-A,-1.5,'@x,3\n"
    print_table(table)
    assert "cpu_s" not in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_rerun_changes_no_byte_of_a_figure(tmp_path):
    solution = cc.solve(PAIR.replace(dispersion=0, b=0, names=["$x", "_y"]))
    for run in ("first", "second"):
        report = Report("own", tmp_path / run)
        ax = plot_outlets({"$a": solution}, solution, "b")
        report.figure("outlets")
    assert len(ax.lines) == 4 and len(ax.get_legend().get_texts()) == 3
    files = sorted((tmp_path / "first" / "figures").iterdir())
    assert len(files) == 2
    assert all(file.read_bytes() == (tmp_path / "second" / "figures" / file.name).read_bytes() for file in files)


def test_a_misspelt_timing_is_refused(tmp_path):
    with pytest.raises(cc.InputError, match="Did you mean 'solve_time'"):
        Report("own", tmp_path).table("t", pd.DataFrame({"solve_time": [1]}), timings="solvetime")


def test_the_search_for_a_grid_stops_where_it_would_take_long(monkeypatch, capsys):
    monkeypatch.setattr(tables, "_MOST_UPDATES", 2000)
    assert smallest_dg(LINEAR, 1, cc.solve(LINEAR, cc.Exact()), 1e-12).elements < 30
    assert "does not reach" in capsys.readouterr().out


def test_row_labels_are_written(tmp_path):
    frame = pd.DataFrame({"a": ["x", "y"], "b": [1, 1], "c": [2.0, 4.0]})
    report = Report("own", str(tmp_path))
    assert report.table("t", frame.set_index(["a", "b"])).read_text() == "a,b,c\nx,1,2\ny,1,4\n"
    assert "\nmean,1,3\n" in report.table("t", frame.describe()).read_text()
    assert report.table("t", frame.iloc[::-1]).read_text() == "a,b,c\ny,1,4\nx,1,2\n"
    assert report.table("t", frame.set_axis([50, 100])).read_text() == "index,a,b,c\n50,x,1,2\n100,y,1,4\n"


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_a_rerun_keeps_what_agrees_and_names_what_moved(tmp_path):
    def run(error, seconds, renew=False):
        report = Report("own", str(staging := tmp_path / f"{error}-{seconds}"), units={"time": "s"})
        table = pd.DataFrame({"method": "A", "error": [error, error / 9], "cpu_s": [seconds, 1]})
        report.table("errors", table)
        (line,) = plt.loglog(table["cpu_s"], table["error"])
        line.axes.set(xlabel="CPU time", ylabel="error")
        report.figure("against_time", timings=True)
        plt.loglog([1, 2], table["error"])
        report.figure("against_grid")
        assert (line.axes.get_xlabel(), line.axes.get_ylabel()) == ("CPU time (s)", "error")
        folders = tmp_path / "out", tmp_path / "build"
        return set(results.store(staging, Path("no record"), *folders, renew=renew, check=False).values())

    stored = tmp_path / "out" / "data" / "results" / "errors.csv"
    assert run(0.1, 2) == {results.NEW} and run(0.100001, 3) == {results.AGREES} and "A,0.1,2" in stored.read_text()
    assert "A,0.100001,3" in (tmp_path / "build" / "data" / "results" / "errors.csv").read_text()
    assert run(0.1, 4, renew=True) == {results.AGREES} and "A,0.1,4" in stored.read_text()
    assert run(0.11, 2) == {"error in 2 of 2 rows, first from 0.1 to 0.11", "1 of its 1 series moved", results.AGREES}


def test_a_row_may_move_by_its_stored_uncertainty_and_no_more(tmp_path):
    def state(row):
        (tmp_path / "new.csv").write_text(f"error,uncertainty\n{row}\n")
        return results.compare(tmp_path / "new.csv", tmp_path / "t.csv")

    (tmp_path / "t.csv").write_text("error,uncertainty\n1e-5,1e-6\n")
    assert state("1.1e-5,2e-6") == results.AGREES and state("1.3e-5,1").startswith("error in 1 of 1 rows")


def test_a_film_is_compared_by_its_numbers(tmp_path):
    def film(feed):
        problem = LINEAR.replace(inlet=cc.Inlet.pulse(feed, 1))
        solution = cc.solve(problem, cc.FiniteVolume(10), profiles=np.linspace(0, 3, 3))
        Report("own", str(tmp_path / str(feed))).film("f", solution.animate())
        return tmp_path / str(feed) / "figures" / "f.gif"

    stored = film(1)
    assert results.compare(film(1.00001), stored) == results.AGREES and "moved" in results.compare(film(1.02), stored)
