"""Executes notebooks with papermill, and puts their results in place only if they finish."""

import contextlib
import logging
import re
import sys
import tempfile
import threading
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ..base.checks import check_choice
from ..base.errors import InputError
from .parameters import declared_in
from .places import NOTEBOOKS, local_or_shipped, project_root, write_all


class NotebookError(RuntimeError):
    """A cell failed. The message names the notebook, the cell and the cause."""


def find(name: str) -> Path:
    """A path to a notebook, or the stem of one in notebooks/ or among those shipped."""
    if Path(name).is_file():
        return Path(name)
    if Path(name).suffix == ".ipynb" or len(Path(name).parts) > 1:
        raise InputError(f"There is no notebook at {name}. Check the path.")
    local = sorted(path.stem for path in (project_root() / "notebooks").glob("*.ipynb"))
    check_choice("The notebook", name, dict.fromkeys([*NOTEBOOKS, *local]))
    return local_or_shipped(f"notebooks/{name}.ipynb")


def load(path: Path) -> Any:
    try:
        return nbformat.read(path, as_version=4)
    except Exception as error:  # nbformat has many ways to say it
        raise InputError(f"{path} is no notebook ({str(error)[:80]}). Save it again from Jupyter.") from None


def _with_later_parameters(notebook: Any, values: dict[str, Any]) -> Any:
    """papermill sets the values after the first cell of parameters. A later one would set its defaults again."""
    tagged = [k for k, cell in enumerate(notebook.cells) if "parameters" in cell.metadata.get("tags", ())]
    for k in reversed(tagged[1:]):
        if lines := [f"{name} = {values[name]!r}" for name in declared_in(notebook.cells[k]) if name in values]:
            notebook.cells.insert(k + 1, nbformat.v4.new_code_cell("\n".join(lines)))
    return notebook


def execute(path: Path, parameters: dict[str, Any], executed: Path) -> None:
    """Run the notebook in this very Python, and save it to `executed` even if a cell fails."""
    managers: list[Any] = []
    seen: dict[str, Any] = {}  # the notebook that is being filled, and its last cell that started
    outcome: Future[None] = Future()

    class ThisPython(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, a user's own "python3" kernel cannot win.
            super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            managers.append(self)

    def work() -> None:
        try:
            papermill.execute_notebook(
                _with_later_parameters(load(path), parameters),
                None,  # its own saves could leave half a file
                parameters,
                kernel_name="python3",
                language="python",
                kernel_manager_class=ThisPython,
                extra_arguments=["--log-level=CRITICAL"],
                progress_bar=sys.stderr.isatty() and {"leave": False, "desc": path.stem},
                request_save_on_cell_execute=False,
                on_notebook_start=lambda notebook: seen.update(notebook=notebook),
                on_cell_execute=lambda cell, cell_index: seen.update(cell=cell, count=seen.get("count", 0) + 1),
            )
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    # On a thread of its own, papermill leaves Ctrl-C to us. On Windows only a wait with a limit can be interrupted.
    threading.Thread(target=work, daemon=True).start()
    try:
        while not wait([outcome], timeout=0.1).done:
            pass
    finally:
        for manager in managers:
            with contextlib.suppress(AttributeError, OSError):  # it has ended by itself
                manager.provisioner.process.kill()
    if "notebook" in seen:
        write_all({executed: nbformat.writes(seen["notebook"]).encode()})
    else:
        executed.unlink(missing_ok=True)  # an earlier run's would pass for this one's
    if cause := _failure(outcome.exception(), seen.get("cell")):
        if "cell" not in seen:
            raise NotebookError(f"{path.stem} did not start: {cause}")
        first_line = next((line for line in seen["cell"].source.splitlines() if line.strip()), "")
        raise NotebookError(
            f"{path.stem} failed in cell [{seen['count']}] ({first_line}), saved in {executed}:\n{cause}"
        )


def _failure(error: BaseException | None, last_cell: Any) -> str:
    if isinstance(error, papermill.PapermillExecutionError):
        return re.sub(r"\x1b\[[\d;]*m", "", f"{error.ename}: {error.evalue}")
    if error:
        return f"{type(error).__name__}: {error}"
    if last_cell and any(output.get("ename") == "SystemExit" for output in last_cell.outputs):
        return "SystemExit: it called sys.exit() before its end."  # which papermill takes for success
    return ""


def run(path: Path, parameters: dict[str, Any], takes_out: bool, build: Path) -> dict[Path, bytes]:
    """Run one notebook, and give the files that it made, by their place under `out`."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as staging:
        executed = build / path.name
        if executed.resolve() == path.resolve():
            executed = executed.with_suffix(".executed.ipynb")
        execute(path, parameters | ({"out": staging} if takes_out else {}), executed)
        made = {f.relative_to(staging): f.read_bytes() for f in sorted(Path(staging).rglob("*")) if f.is_file()}
    for message in _warnings_in(load(executed)):
        print(f"      {message}", file=sys.stderr, flush=True)
    return made


def _warnings_in(notebook: Any) -> list[str]:
    """A kernel prints its warnings into the notebook, where the command's user would not see them."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    text = "\n".join(output.text for output in outputs if output.get("name") == "stderr")
    return list(dict.fromkeys(re.findall(r":\d+: ((?:Accuracy|User)Warning: .*)", text)))
