"""The path that nbval does not take: run a notebook as JupyterLab does, save it, reopen it, and build the book."""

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
problem = example(2).replace(plates=50)""",
    "explore": "cc.explore(problem, b=(0, 2))",
}

pytestmark = [pytest.mark.compiled, pytest.mark.study]


def run_live(client, source):
    """Run a cell as JupyterLab does, and return it as it would be saved."""
    cell = new_code_cell(source)

    def receive(message):
        if message["msg_type"] in ("stream", "display_data", "execute_result", "error"):
            cell.outputs.append(output_from_msg(message))

    reply = client.execute_interactive(source, allow_stdin=True, output_hook=receive, timeout=300)
    assert reply["content"]["status"] == "ok", reply["content"]
    return cell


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


def test_the_sliders_picture_is_saved_apart_from_them_and_reaches_the_book(session, tmp_path):
    cells = [new_markdown_cell("# A live session"), *session.values()]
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
    assert "stderr" not in page and "widget-view" not in page
