"""The command line, and what it does when things go wrong."""

import json
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from chromcore.base.errors import InputError
from chromcore.compendium import cli
from chromcore.compendium.cli import NOTEBOOKS
from chromcore.compendium.results import SHIPPED, write_all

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


def notebook(*sources, parameters=PARAMETERS, path="own.ipynb"):
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), *map(new_code_cell, (WRITE, *sources))]
    write_all({Path(path): nbformat.writes(new_notebook(cells=cells)).encode()})
    return path


@pytest.fixture
def no_kernel(monkeypatch):
    """Runs the cells in this process, for tests of what happens around papermill. A kernel takes a second to start."""

    def execute_notebook(notebook, _, values, **options):
        names = {}
        for cell in notebook.cells:
            exec(cell.source, names)
            names |= values if "parameters" in cell.metadata.get("tags", ()) else {}

    monkeypatch.setattr(cli.papermill, "execute_notebook", execute_notebook)


def test_values_are_literals_or_text_and_never_replace_committed_results(here, monkeypatch):
    (spec := here / "kernels" / "python3" / "kernel.json").parent.mkdir(parents=True)
    spec.write_text('{"argv": ["false"], "display_name": "another", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(here))
    attack = '"+__import__("os").mkdir("run")+"\n\\é'
    values = {"n": "3", "x": "(-1e-3, 2)", "name": attack, "flag": "true", "table": "{'a': [1]}"}
    assert cli.main(["run", notebook(), *(word for pair in values.items() for word in ("-p", *pair))]) == 0
    assert Path("build/figures/result.txt").read_text("utf-8") == repr([3, [-0.001, 2], attack, True, {"a": [1]}])
    assert not Path("figures").exists() and not Path("run").exists()
    # The executed copy holds the values of its run, and they must not win over those of the next run.
    assert cli.main(["run", "build/own.ipynb", "-p", "n", "7"]) == 0
    assert Path("build/figures/result.txt").read_text("utf-8") == repr([7, 1.0, "a", False, {}])


@pytest.mark.parametrize(
    "words, message",
    [
        (["example_1", "-p", "plate", "3"], "Did you mean 'plates'"),
        (["example_1", "-p", "nx", "1.5"], "wrong type.*int"),
        (["example_1", "-p", "nx", "true"], "wrong type.*int"),
        (["example_1", "-p", "isotherm", "gone.py:q"], "no file gone.py"),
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


@pytest.mark.parametrize(
    "line, text, value",
    [
        ("y: Optional[float] = None", "2", 2),
        ("y: typing.Optional[float] = 1", "none", None),
        ("y: Union[int, List[int]] = 1", "(1, 2)", [1, 2]),
        ("y: tuple[float, float] = (0, 1)", "(2, 3)", [2, 3]),
        ("y: Path = Path()", "a/b", "a/b"),
        ("y = 'text'", "12", "12"),
        ("y = np.pi", "3", 3),
        ("y: Optional[float] = None", "hello", InputError),
        ("y: dict[str, float] = {}", "{'a': 1, 'b': 'c'}", InputError),
        ("y = {}", "{1: 2}", InputError),
    ],
)
def test_a_value_must_have_the_type_of_its_parameter(line, text, value):
    path = Path(notebook(parameters=line))
    if value is InputError:
        with pytest.raises(InputError, match="wrong type"):
            cli._parse_parameters([path], {"y": text})
    else:
        assert cli._parse_parameters([path], {"y": text}) == {path: {"y": value}}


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


def is_running(pid):
    """A process that has ended, but that its parent has not collected, is in the state Z."""
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "State:\tZ" not in status.read_text()


@pytest.mark.compiled
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "sent", ["SIGINT", *(pytest.param(s, marks=pytest.mark.study) for s in ("SIGTERM", "SIGKILL"))]
)
def test_a_stopped_run_leaves_no_kernel_and_no_half_result(sent, request):
    write_all({Path("figures/result.txt"): b"good"})
    busy = "import os\npathlib.Path('pid').write_text(str(os.getpid()))\nwhile True: pass"
    command = [sys.executable, "-m", "chromcore", "run", notebook(busy), notebook(path="next.ipynb")]
    process = subprocess.Popen(command, stderr=subprocess.PIPE)
    request.addfinalizer(process.kill)
    while process.poll() is None and not (Path("pid").exists() and Path("pid").read_text()):
        time.sleep(0.05)
    process.send_signal(signal.Signals[sent])
    assert b"Traceback" not in process.communicate(timeout=30)[1] and process.returncode in (130, -9)
    deadline = time.monotonic() + 10
    while is_running(Path("pid").read_text()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert Path("figures/result.txt").read_text() == "good" and not Path("build/next.ipynb").exists()


@pytest.mark.parametrize("stored, said", [(None, "none is stored"), (b"other", "moved"), (RESULT, "1 of 1 results")])
def test_a_check_changes_nothing_and_fails_unless_all_agrees(stored, said, capsys, no_kernel):
    result = Path("figures/result.txt")
    write_all({result: stored} if stored else {})
    assert cli.main(["run", notebook(), "--check"]) == (stored != RESULT)
    assert said in (output := capsys.readouterr().out) and str(result) in output
    assert (result.read_bytes() if result.exists() else None) == stored and ("build" / result).read_bytes() == RESULT


def test_with_no_names_the_user_s_notebooks_run_and_are_checked(capsys, no_kernel):
    assert [path.stem for path in cli.find_notebooks([])] == NOTEBOOKS  # there is no notebooks/ here yet
    Path("notebooks").mkdir()
    assert cli.main(["run"]) == 2 and "holds no notebook" in capsys.readouterr().err
    notebook(path="notebooks/mine.ipynb")
    assert cli.main(["run"]) == 0 and cli.main(["run", "--check"]) == 0
    notebook("(folder / 'result.txt').write_text('changed')", path="notebooks/mine.ipynb")
    assert cli.main(["run", "--check"]) == 1 and "result.txt: its content differs" in capsys.readouterr().out


def test_a_copied_notebook_does_not_overwrite_the_results_of_its_original(capsys, no_kernel):
    notebook(path="notebooks/example_1.ipynb")
    notebook(parameters=PARAMETERS.replace("= 1\n", "= 2\n"), path="notebooks/a_copy.ipynb")
    assert cli.main(["run"]) == 1 and "a_copy would overwrite figures/result.txt" in capsys.readouterr().err
    assert Path("figures/result.txt").read_bytes() == RESULT


def test_a_notebook_whose_results_cannot_be_collected_is_told_so(capsys, no_kernel):
    nbformat.write(new_notebook(cells=[new_code_cell("1 + 1")]), "own.ipynb")
    assert cli.main(["run", "own.ipynb", "--check"]) == 0 and "no parameter `out`" in capsys.readouterr().out


def test_a_run_records_its_parameters_and_formulas(capsys, no_kernel):
    in_cell = "import chromcore as cc\n@cc.isotherm\ndef in_cell(u, a):\n    return a * u"
    Path("mine.py").write_text("# the source, é", "utf-8")
    words = ["run", notebook(in_cell), "-p", "name", "mine.py:q", "--out", "there"]
    assert cli.main(words) == 0
    first = (record := Path("there/data/results/own.json")).read_bytes()
    assert json.loads(first) == {
        "parameters": {"n": 1, "x": 1.0, "name": "mine.py:q", "flag": False, "table": {}},
        "formulas": {"in_cell": in_cell, "mine.py:q": "# the source, é"},
    }
    assert cli.main(words) == 0 and record.read_bytes() == first
    assert cli.main([*words, "-p", "n", "2", "--check"]) == 1 and record.read_bytes() == first
    assert "own.json: the parameters differ in n\n" in capsys.readouterr().out


def test_a_column_that_is_declared_a_timing_is_not_compared(no_kernel):
    table = "pd.DataFrame({'x': [1], 'solve_time': [0.3]})"
    imports = "import pandas as pd\nfrom chromcore.compendium import Report"
    notebook(imports, f"Report('own', out).table('t', {table}, timings=['solve_time'])")
    assert cli.main(["run", "own.ipynb"]) == 0
    assert sorted(os.listdir("data/results")) == ["environment.csv", "own.json", "t.csv"]
    Path("data/results/t.csv").write_text("x,solve_time\n1,-5\n")
    assert cli.main(["run", "own.ipynb", "--check"]) == 0
    Path("data/results/t.csv").write_text("x,solve_time\n2,-5\n")
    assert cli.main(["run", "own.ipynb", "--check"]) == 1


@pytest.mark.parametrize("stored, code", [("x\n1.0001\n", 0), ("x\n1.01\n", 1)])
def test_nbval_fails_when_a_written_table_is_not_the_stored_one(stored, code, capsys):
    """Call the hooks of notebooks/conftest.py as pytest does, before and after a notebook writes its table."""
    write_all({Path("notebooks/conftest.py"): (SHIPPED / "notebooks" / "conftest.py").read_bytes()})
    hooks, options = runpy.run_path("notebooks/conftest.py"), SimpleNamespace(keyword="", collectonly=False)
    session = SimpleNamespace(config=SimpleNamespace(stash={}, args=["notebooks"], option=options), exitstatus=0)
    hooks["pytest_configure"](session.config)
    write_all({Path("data/results/t.csv"): stored.encode(), Path("build/data/results/t.csv"): b"x\n1\n"})
    hooks["pytest_sessionfinish"](session)
    assert session.exitstatus == code and f"{1 - code} of 1 files agree" in capsys.readouterr().out


def test_init_overwrites_nothing(capsys):
    write_all({Path("mine/notebooks/example_1.ipynb"): b"edited"})
    assert cli.main(["init", "mine"]) == 0 and "kept your" in capsys.readouterr().out
    assert Path("mine/notebooks/example_1.ipynb").read_text() == "edited"
    assert len(os.listdir("mine/notebooks")) == len(NOTEBOOKS) and Path("mine/data/published/tables.csv").exists()


@pytest.mark.compiled
def test_one_command_gives_the_paper_s_figure_and_table_for_a_formula_in_a_file(capsys):
    Path("mine.py").write_text("import chromcore as cc\n@cc.isotherm\ndef henry(u, a):\n    return a * u\n")
    own = ["-p", "isotherm", "mine.py:henry", "-p", "isotherm_parameters", "{'a': 0.5}", "-p", "feed", "1"]
    small = ["-p", "plates", "100", "-p", "nx", "40", "-p", "nt", "160", "-p", "grids", "[20]", "-p", "dg_target", "1"]
    assert cli.main(["run", "example_3", *own, *small, "--out", "there"]) == 0
    table = pd.read_csv("there/data/results/table_6.csv")
    assert table["paper_l1"].isna().all() and set(table["verdict"]) == {"not checkable"}
    assert re.search(r"Figure 4 +not checkable.*\n(.*\n)*.*example_3_outlet.png and .pdf", capsys.readouterr().out)
    executed = Path("there/build/example_3.ipynb").read_text("utf-8")
    assert "The isotherm is henry(a=0.5)" in executed and '"alt": "Two overlapping bands' in executed


def test_warnings_reach_the_terminal_and_a_refreshed_notebook_stores_none(capsys, monkeypatch):
    warn = "import warnings; warnings.warn('rough'); print(6 * 7)"
    picture = "display({'image/png': ''}, raw=True, metadata={'image/png': {'alt': 'A band.'}})"
    nbformat.write(new_notebook(cells=[new_code_cell(warn), new_code_cell(picture)]), "own.ipynb")
    monkeypatch.setattr(sys, "argv", ["refresh.py", "own.ipynb"])
    runpy.run_path(str(SHIPPED / "notebooks" / "refresh.py"), run_name="__main__")
    assert "UserWarning: rough" in capsys.readouterr().err
    first, second = nbformat.read("own.ipynb", 4).cells
    assert [output.text for output in first.outputs] == ["42\n"] and not first.metadata
    assert second.metadata == {"mystnb": {"image": {"alt": "A band."}}}


@pytest.mark.compiled
def test_the_wheel_works_where_nothing_can_be_cached(here):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", here], cwd=SHIPPED, check=True)
    shutil.unpack_archive(next(here.glob("*.whl")), site := here / "site", "zip")
    # Permissions do not bind root, so files stand where the caches' folders would go.
    for blocked in [here / "home", *(path.parent / "__pycache__" for path in site.rglob("__init__.py"))]:
        blocked.touch()
    installed = sorted(site.rglob("*"))
    script = (
        "import chromcore as cc; from chromcore.compendium import cli, example; cli.main(['init', 'mine']);"
        "print(cc.__file__, cc.solve(example(2), cc.FiniteVolume(20)).mass_error < 1e-12)"
    )
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(here / "home"))
    env = os.environ | home | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, "-c", script], env=env, encoding="utf-8")
    assert output.strip().endswith(f"{site / 'chromcore' / '__init__.py'} True")
    assert len(os.listdir("mine/notebooks")) == len(NOTEBOOKS) and sorted(site.rglob("*")) == installed


def test_a_second_cell_of_parameters_is_refused(capsys):
    written = nbformat.read(notebook(), 4)
    written.cells.insert(1, new_code_cell("y = 1", metadata={"tags": ["parameters"]}))
    nbformat.write(written, "own.ipynb")
    assert cli.main(["run", "own.ipynb", "-p", "y", "5"]) == 2 and "merge them" in capsys.readouterr().err


def test_a_cell_that_may_raise_fails_the_run_as_in_papermill_and_is_the_one_named(capsys):
    written = nbformat.read(notebook("1 / 0", "print('the last cell')"), 4)
    written.cells[-2].metadata.tags = ["raises-exception"]
    nbformat.write(written, "own.ipynb")
    assert cli.main(["run", "own.ipynb"]) == 1
    assert re.search(r"\(1 / 0\).*\nZeroDivisionError", capsys.readouterr().err)


@pytest.mark.parametrize("ending", ["import sys; sys.exit()", "import os; os._exit(0)"])
def test_a_notebook_that_ends_halfway_has_failed(ending, capsys):
    Path("build").mkdir()
    Path("build/own.ipynb").write_text("an earlier run")
    assert cli.main(["run", notebook(ending, "print('never')")]) == 1
    assert f"({ending})" in capsys.readouterr().err and not Path("figures").exists()
    assert ending in Path("build/own.ipynb").read_text("utf-8")


def test_a_full_disk_leaves_the_earlier_notebook_whole(monkeypatch, no_kernel):
    def half_written(path, content):
        with open(path, "wb") as file:
            file.write(content[:9])
        if ".ipynb" in path.name:
            raise OSError(28, "No space left on device")

    write_all({Path("build/own.ipynb"): b"an earlier run"})
    notebook()
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert cli.main(["run", "own.ipynb"]) == 2
    assert [path.read_text() for path in Path("build").glob("*own*")] == ["an earlier run"]
