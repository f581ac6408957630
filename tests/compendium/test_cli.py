"""The command line, and what it does when things go wrong."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from chromcore.base.errors import InputError
from chromcore.compendium import cli, refresh, runner
from chromcore.compendium.places import NOTEBOOKS, SHIPPED, write_all

PARAMETERS = 'n: int = 1\nx: float | list[float] = 1.0\nname = "a"\nflag = False\ntable = {}\nout = None'
WRITE = """import pathlib
folder = pathlib.Path(out) / "figures"
folder.mkdir()
(folder / "result.txt").write_text(repr([n, x, name, flag, table]), "utf-8")"""
RESULT = repr([1, 1.0, "a", False, {}]).encode()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (folder := tmp_path / "déjà vu {x}").mkdir()
    monkeypatch.chdir(folder)
    handler = signal.getsignal(signal.SIGTERM)
    yield folder
    signal.signal(signal.SIGTERM, handler)


def notebook(*sources):
    cells = [new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}), *map(new_code_cell, (WRITE, *sources))]
    nbformat.write(new_notebook(cells=cells), "own.ipynb")
    return "own.ipynb"


def test_values_are_literals_or_text_and_never_replace_committed_results(here, monkeypatch):
    (spec := here / "kernels" / "python3" / "kernel.json").parent.mkdir(parents=True)
    spec.write_text('{"argv": ["false"], "display_name": "another", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(here))
    attack = '"+__import__("os").mkdir("run")+"\n\\é'
    values = {"n": "3", "x": "(-1e-3, 2)", "name": attack, "flag": "true", "table": "{'a': [1]}"}
    assert cli.main(["run", notebook(), *(word for pair in values.items() for word in ("-p", *pair))]) == 0
    assert Path("build/figures/result.txt").read_text("utf-8") == repr([3, [-0.001, 2], attack, True, {"a": [1]}])
    assert not Path("figures").exists() and not Path("run").exists() and Path("build/own.ipynb").exists()


@pytest.mark.parametrize(
    "words, message",
    [
        (["example_1", "-p", "plate", "3"], "Did you mean 'plates'"),
        (["example_1", "-p", "nx", "1.5"], "wrong type.*int"),
        (["example_1", "-p", "length", "1+1"], "wrong type"),
        (["example_1", "-p", "grids", "[1, 'a']"], r"list\[int\]"),
        (["example_1", "-p", "boundary", "open"], "dirichlet"),
        (["-p", "plates", "1e999"], "wrong type"),
        (["example_1", "-p", "out", "x"], "--out"),
        (["example_9"], "Did you mean"),
        (["gone/a.ipynb"], "no notebook at"),
        ([__file__], "is no notebook"),
        (["example_1", "--out", __file__], "cannot be written"),
    ],
)
def test_a_bad_request_is_refused_before_anything_runs(words, message, capsys, here):
    assert cli.main(["run", *words]) == 2
    assert re.search(message, capsys.readouterr().err) and not any(here.iterdir())


def test_a_failing_cell_is_named_and_leaves_earlier_results_whole(capsys):
    write_all({Path("figures/result.txt"): b"good"})
    assert cli.main(["run", notebook("raise ValueError('no such luck')")]) == 1
    error = capsys.readouterr().err
    assert re.search(r"own failed in cell \[\d\].*\nValueError: no such luck", error) and "Traceback" not in error
    assert Path("figures/result.txt").read_text() == "good"


def test_if_one_file_cannot_be_written_none_is_replaced():
    write_all({Path("good"): b"old"})
    with pytest.raises(InputError, match="cannot be written"):
        write_all({Path("good"): b"new", Path("good/below"): b""})
    assert Path("good").read_text() == "old" and os.listdir() == ["good"]


@pytest.mark.compiled
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_kernel_and_no_half_result(sent, request):
    write_all({Path("figures/result.txt"): b"good"})
    busy = "import os\npathlib.Path('pid').write_text(str(os.getpid()))\nwhile True: pass"
    process = subprocess.Popen([sys.executable, "-m", "chromcore", "run", notebook(busy)], stderr=subprocess.PIPE)
    request.addfinalizer(process.kill)
    while process.poll() is None and not (Path("pid").exists() and Path("pid").read_text()):
        time.sleep(0.05)
    kernel = psutil.Process(int(Path("pid").read_text()))
    process.send_signal(signal.Signals[sent])
    assert b"Traceback" not in process.communicate(timeout=20)[1] and process.returncode in (130, -9)
    for _ in range(200):
        if ended := not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE:
            break
        time.sleep(0.05)
    assert ended and Path("figures/result.txt").read_text() == "good"


@pytest.mark.parametrize("stored, said", [(None, "none is stored"), (b"other", "moved"), (RESULT, "1 of 1 results")])
def test_a_check_changes_nothing_and_fails_unless_all_agrees(stored, said, capsys):
    result = Path("figures/result.txt")
    write_all({result: stored} if stored else {})
    assert cli.main(["run", notebook(), "--check"]) == (stored != RESULT)
    assert said in (output := capsys.readouterr().out) and str(result) in output
    assert (result.read_bytes() if result.exists() else None) == stored and ("build" / result).read_bytes() == RESULT


@pytest.mark.compiled
@pytest.mark.parametrize("stored, code", [("x\n1.0001\n", 0), ("x\n1.01\n", 1)])
def test_nbval_fails_when_a_written_table_is_not_the_stored_one(stored, code):
    write_all({Path("data/results/t.csv"): stored.encode(), Path("build/data/results/t.csv"): b"stale"})
    write_all({Path("notebooks/conftest.py"): (SHIPPED / "notebooks" / "conftest.py").read_bytes()})
    cell = new_code_cell("with open('../build/data/results/t.csv', 'w') as file: file.write('x\\n1\\n')")
    nbformat.write(new_notebook(cells=[cell]), "notebooks/own.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env", "notebooks"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == code and f"{1 - code} of 1 files agree" in result.stdout


def test_init_overwrites_nothing(capsys):
    write_all({Path("mine/notebooks/example_1.ipynb"): b"edited"})
    assert cli.main(["init", "mine"]) == 0 and "kept your" in capsys.readouterr().out
    assert Path("mine/notebooks/example_1.ipynb").read_text() == "edited"
    assert len(os.listdir("mine/notebooks")) == len(NOTEBOOKS) and Path("mine/data/published/tables.csv").exists()


@pytest.mark.compiled
def test_with_changed_parameters_a_notebook_runs_and_claims_nothing(capsys):
    toth = ["-p", "isotherm", "Toth", "-p", "isotherm_parameters", "{'a': [0.5, 1], 'b': [0.05, 0.1], 'n': 0.7}"]
    small = ["-p", "plates", "100", "-p", "nx", "40", "-p", "nt", "160", "-p", "grids", "[20, 40]"]
    assert cli.main(["run", "example_3", *toth, *small, "--out", "there"]) == 0
    table = pd.read_csv("there/data/results/table_6.csv")
    assert table["paper_l1"].isna().all() and set(table["verdict"]) == {"not checkable"}
    assert re.search(r"Figure 4 +not checkable.*\n(.*\n)*.*example_3_outlet.png and .pdf", capsys.readouterr().out)


def test_refreshing_stores_outputs_but_no_warnings_or_timings():
    nbformat.write(
        new_notebook(cells=[new_code_cell("import warnings; warnings.warn('x'); print(6 * 7)")]), "own.ipynb"
    )
    refresh.refresh(Path("own.ipynb"))
    (cell,) = nbformat.read("own.ipynb", 4).cells
    assert [output.text for output in cell.outputs] == ["42\n"] and not cell.metadata


@pytest.mark.compiled
def test_nbval_fails_when_a_stored_result_changes():
    book = nbformat.read(SHIPPED / "notebooks" / "ideal_model.ipynb", 4)
    book.cells = book.cells[
        : 1 + next(k for k, c in enumerate(book.cells) if "nbval-check-output" in c.metadata.get("tags", ()))
    ]
    (output,) = (output for output in book.cells[-1].outputs if "1.50557" in output.get("text", ""))
    output.text = output.text.replace("1.50557", "1.50558")
    nbformat.write(book, "changed.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env", "changed.ipynb"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and "1 failed" in result.stdout and "1.50557" in result.stdout


def test_a_notebook_s_warnings_reach_the_terminal(capsys):
    assert (
        cli.main(["run", notebook("import warnings, chromcore; warnings.warn('rough', chromcore.AccuracyWarning)")])
        == 0
    )
    assert "AccuracyWarning: rough" in capsys.readouterr().err


@pytest.mark.compiled
def test_the_wheel_works_where_nothing_can_be_cached(here):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", here], cwd=SHIPPED, check=True)
    shutil.unpack_archive(next(here.glob("*.whl")), site := here / "site", "zip")
    # Permissions do not bind root, so files stand where the caches' folders would go.
    for blocked in [here / "home", *(path.parent / "__pycache__" for path in site.rglob("__init__.py"))]:
        blocked.touch()
    installed = sorted(site.rglob("*"))
    script = (
        "import chromcore as cc; from chromcore.compendium import cli, examples; cli.main(['init', 'mine']);"
        "print(cc.__file__, cc.solve(examples.example(2), cc.FiniteVolume(20)).mass_error < 1e-12)"
    )
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(here / "home"))
    env = os.environ | home | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, "-c", script], env=env, encoding="utf-8")
    assert output.strip().endswith(f"{site / 'chromcore' / '__init__.py'} True")
    assert len(os.listdir("mine/notebooks")) == len(NOTEBOOKS) and sorted(site.rglob("*")) == installed


def test_a_later_cell_of_parameters_takes_its_values_too():
    later = new_code_cell("size = 1\nn = 5", metadata={"tags": ["parameters"]})
    written = nbformat.read(notebook("assert (size, n) == (7, 3)"), 4)
    written.cells.insert(1, later)
    nbformat.write(written, "own.ipynb")
    assert cli.main(["run", "own.ipynb", "-p", "size", "7", "-p", "n", "3"]) == 0


@pytest.mark.parametrize("ending", ["import sys; sys.exit()", "import os; os._exit(0)"])
def test_a_notebook_that_ends_halfway_has_failed(ending, capsys):
    Path("build").mkdir()
    Path("build/own.ipynb").write_text("an earlier run")
    assert cli.main(["run", notebook(ending, "print('never')")]) == 1
    assert f"({ending})" in capsys.readouterr().err and not Path("figures").exists()
    assert ending in Path("build/own.ipynb").read_text("utf-8")


def test_a_full_disk_leaves_the_earlier_notebook_whole(monkeypatch):
    def half_written(path, content):
        with open(path, "wb") as file:
            file.write(content[:9])
        raise OSError(28, "No space left on device")

    Path("build").mkdir()
    Path("build/own.ipynb").write_text("an earlier run")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert cli.main(["run", notebook()]) == 2
    assert [path.read_text() for path in Path("build").iterdir()] == ["an earlier run"]


def test_the_wait_for_a_notebook_is_in_short_turns(monkeypatch):
    """On Windows, Ctrl-C cannot end a wait without a limit."""
    limits, wait = [], runner.wait
    monkeypatch.setattr(runner, "wait", lambda futures, timeout=None: limits.append(timeout) or wait(futures, timeout))
    assert cli.main(["run", notebook()]) == 0 and len(limits) > 1 and max(limits) < 1
