"""The manual's examples run, its links lead somewhere, and its verdicts are the computed ones."""

import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from chromcore.compendium.cli import NOTEBOOKS

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"-?\d+\.?\d*")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.compiled
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL):
        exec(code, names)
        printed = capsys.readouterr().out
        if shown:
            assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
            assert numbers(printed) == pytest.approx(numbers(shown), rel=0.01, abs=0.0015)  # The last digit may move.
    assert "cc" in names


def numbers(text):
    return [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_report_states_the_computed_verdicts():
    report, tables = (
        (ROOT / "docs" / "replication.md").read_text("utf-8"),
        sorted(ROOT.glob("data/results/*_verdicts.csv")),
    )
    assert len(tables) == 3
    for result, verdict, reason in pd.concat(map(pd.read_csv, tables)).itertuples(index=False):
        assert re.search(rf"\| \[{result}\].*\| {verdict} \|", report), result
        assert f"**{result}.** {reason}" in " ".join(report.split()), result


def test_each_page_is_listed_in_the_readme():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []


def test_each_figure_in_a_notebook_has_an_alt_text():
    for name in NOTEBOOKS:
        for cell in nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells:
            if any(kind.startswith("image/") for output in cell.get("outputs", ()) for kind in output.get("data", ())):
                assert len(cell.metadata.get("mystnb", {}).get("image", {}).get("alt", "")) > 20, (name, cell.source)


def results(name):
    return pd.read_csv(ROOT / "data" / "results" / f"{name}.csv")


def test_the_stored_results_bear_out_the_article_s_readings():
    for number in (2, 3, 4):
        assert results(f"table_{number}_reading")["ratio"].between(1 / 1.3, 1.3).all()
    measures = results("table_4_reading").set_index("method").drop("upwind")[["l1_against_ideal", "mean_square"]]
    assert set(measures.idxmax()) == {"MMOCAA"}


def test_the_stored_results_bear_out_where_the_repair_wins():
    table_4 = results("table_4").set_index("method")["l1_integral"]
    assert table_4.idxmin() == "FluxMMOC (ours)" and table_4.drop("upwind").idxmax() == "MMOCAA"
    race = results("work_precision")
    race["nx"] = race["call"].str.extract(r"nx=(\d+)").astype(float)
    errors = race.dropna(subset="nx").pivot(index=["example", "nx"], columns="method", values="error")
    koren_wins = errors["koren"] < errors["FluxMMOC (ours)"]
    assert koren_wins.tolist() == [example == 1 or (example == 2 and nx >= 360) for example, nx in errors.index]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebooks_are_committed_executed_and_hold_no_local_path(name):
    path = ROOT / "notebooks" / f"{name}.ipynb"
    checked = [cell for cell in nbformat.read(path, 4).cells if "nbval-check-output" in cell.metadata.get("tags", ())]
    assert checked and all(cell.outputs for cell in checked)
    assert not re.search(r'[" ]/(home|root|tmp|work|Users)/|site-packages', path.read_text("utf-8"))
    for cell in nbformat.read(path, 4).cells:  # only the notebooks are there after `chromcore init`
        links = re.findall(r"\]\(([^)]+)\)", cell.source) if cell.cell_type == "markdown" else []
        assert all(link.removesuffix(".ipynb") in NOTEBOOKS for link in links)
