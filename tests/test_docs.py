"""The manual's examples run, its links lead somewhere, and its verdicts are the computed ones."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.compiled
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert "cc" in names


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
        assert re.search(rf"\| {result} \|.*\| {verdict} \| {re.escape(reason)}", report), result
