"""The path that nbval does not take: run a notebook as JupyterLab does, save it, reopen it, and build the book."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, output_from_msg

ROOT = Path(__file__).parents[2]
WIDGET = "application/vnd.jupyter.widget-view+json"
CELLS = {
    "setup": """import chromcore as cc
from chromcore.compendium.examples import example
from chromcore.base import progress
progress._PATIENCE = progress._INTERVAL = 0
problem = example(2).replace(plates=50)""",
    "solve": "print('kept')\nband = cc.solve(problem, cc.FiniteVolume(20), profiles=[1, 2])",
    "sweep": """from concurrent.futures import ThreadPoolExecutor
table = cc.sweep(lambda x: {'y': x}, {'x': [1, 2, 3]}, ThreadPoolExecutor(1))""",
    "fit": "found = cc.fit(cc.Experiment(problem, band.t, cc.solve(problem, progress=False).outlet(band.t)), ['a'])",
    "interrupted": """try:
    with progress.Progress(None) as bar:
        bar.show('<b>', 0.999)
        raise KeyboardInterrupt
except KeyboardInterrupt:
    pass""",
    "explore": "cc.explore(problem, b=(0, 2))",
}

pytestmark = [pytest.mark.compiled, pytest.mark.xdist_group("live")]


def run_live(client, source):
    """The cell as it would be saved, and each frame that it showed on the way."""
    cell, frames, by_id = new_code_cell(source), [], {}

    def receive(message):
        kind, content = message["msg_type"], message["content"]
        if kind == "update_display_data":
            by_id[content["transient"]["display_id"]].data = content["data"]
            frames.extend(content["data"].values())
        elif kind in ("stream", "display_data", "execute_result", "error"):
            cell.outputs.append(output_from_msg(message))
            by_id[content.get("transient", {}).get("display_id")] = cell.outputs[-1]

    reply = client.execute_interactive(source, allow_stdin=True, output_hook=receive, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    return cell, frames


@pytest.fixture(scope="module")
def session():
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.start_kernel(cwd=str(ROOT))
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(60)
        return {name: run_live(client, source) for name, source in CELLS.items()}
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize(
    "name, frame",
    [
        ("solve", r'<progress value="0.3\d+"></progress> FiniteVolume\(.*\), 33%, \d+ s'),
        ("sweep", r'<progress value="1.000"></progress> sweep, 3 of 3, \d+ s'),
        ("fit", r"<progress></progress> fit, misfit .*, iteration 2, \d+ s"),
        ("interrupted", r'<progress value="0.999"></progress> &lt;b&gt;, 99%, \d+ s'),
    ],
)
def test_a_bar_says_what_is_known_and_leaves_nothing(session, name, frame):
    cell, frames = session[name]
    assert any(re.fullmatch(frame, shown) for shown in frames), frames
    left = [output.get("text") or output.data for output in cell.outputs]
    assert [each for each in left if each] == (["kept\n"] if name == "solve" else [])


def test_the_sliders_picture_is_saved_apart_from_them_and_reaches_the_book(session, tmp_path):
    cells = [new_markdown_cell("# A live session"), *(cell for cell, _ in session.values())]
    (tmp_path / "notebooks").mkdir()
    notebook = new_notebook(cells=cells, metadata={"language_info": {"name": "python"}})
    nbformat.write(notebook, path := tmp_path / "notebooks" / "live.ipynb")
    sliders, still = nbformat.read(path, 4).cells[-1].outputs
    assert WIDGET in sliders.data and WIDGET not in still.data and "image/png" in still.data

    (tmp_path / "index.md").write_text("# Book\n```{toctree}\nnotebooks/live\n```\n")
    build = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", ROOT / "book", tmp_path, tmp_path / "site"]
    subprocess.run(build, check=True, cwd=ROOT)
    page = (tmp_path / "site" / "notebooks" / "live.html").read_text("utf-8")
    assert 'alt="A chromatogram"' in page and "Run this cell to get its sliders" in page
    assert "<progress" not in page and "stderr" not in page and "widget-view" not in page
