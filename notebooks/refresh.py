"""Executes notebooks and stores their outputs inside them, for the book to show and for nbval to compare with.

`make refresh` runs it on all notebooks, and `python notebooks/refresh.py NAME ...` on some.
"""

import sys
from pathlib import Path
from typing import Any

import nbformat

from chromcore.compendium.cli import execute, find_notebooks
from chromcore.compendium.results import write_all


def save_with_outputs(notebook: Any, path: Path) -> None:
    """Write an executed notebook without its metadata and warnings, which record times and this machine's paths."""
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
                    cell.metadata["mystnb"] = {"image": {"alt": alt}}  # where the book looks for it
    write_all({path: (nbformat.writes(notebook) + "\n").encode()})


if __name__ == "__main__":
    for path in find_notebooks(sys.argv[1:]):
        print(path.stem, flush=True)
        save_with_outputs(execute(path, {}, Path("build")), path)
