"""Renews the outputs that the committed notebooks store, for nbval to compare with: `make refresh`."""

import sys
from pathlib import Path

import nbformat

from .places import NOTEBOOKS, write_all
from .runner import execute, find, load


def refresh(path: Path) -> None:
    executed = Path("build") / path.name
    execute(path, {}, executed)
    notebook = load(executed)
    # Metadata and warnings record times and this machine's paths.
    notebook.metadata = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
                    cell.metadata["mystnb"] = {"image": {"alt": alt}}  # where the book looks for it
    write_all({path: (nbformat.writes(notebook) + "\n").encode()})


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        print(name, flush=True)
        refresh(find(name))
