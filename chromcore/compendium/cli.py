"""The command line, which runs notebooks with papermill and puts their results in place only if they finish.

A notebook writes into a temporary folder, which it is given as its parameter ``out``. Once it has finished, each file
is compared with the stored one. docs/notebooks.md describes the commands.
"""

import argparse
import ast
import contextlib
import json
import logging
import re
import signal
import sys
import tempfile
import time
import typing
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
import papermill
import typeguard
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from .. import InputError, __version__
from ..base.checks import check_choice
from . import results
from .examples import find_user_file
from .results import AGREES, ENVIRONMENT, NEW, SHIPPED, write_all

#: The shipped notebooks in reading order, in which they also run.
NOTEBOOKS = """
    start_here the_scheme example_1 example_2 example_3 numerical_dispersion ideal_model work_precision new_isotherm
    measure_isotherm gradient_and_displacement mass_transfer binding_kinetics ion_exchange fit_isotherm
    design_separation
""".split()  # noqa: SIM905
_WORDS = {"true": "True", "false": "False", "none": "None", "null": "None"}
_HOW_TO_QUOTE = """Put a list or a dict in quotes, as in "[1, 2]", "['one', 'two']" or "{'a': 1}"."""
_CHECK_ALL_ITEMS = typeguard.CollectionCheckStrategy.ALL_ITEMS
_DECORATED = re.compile(r"^@(?:\w+\.)?(?:isotherm|rate_law|scheme)\b.*?^def (\w+)", re.MULTILINE | re.DOTALL)


class NotebookError(RuntimeError):
    """A notebook failed. The message names the notebook, the cell and the cause."""


class ThisPython(AsyncKernelManager):
    """Starts kernels in the Python that runs chromcore, even if the user has installed another one as "python3"."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def main(argv: list[str] | None = None) -> int:
    """Run a command. Return 0 for success, 1 if a notebook or a check failed, 2 for bad input, and 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(prog="chromcore", description="Regenerate the figures and tables.")
    parser.add_argument("--version", action="version", version=f"chromcore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="execute notebooks with papermill", epilog="Shipped: " + ", ".join(NOTEBOOKS))
    run.add_argument("names", nargs="*", metavar="NAME", help="a name or path; by default, all in notebooks/")
    run.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    run.add_argument("--out", type=Path, metavar="DIR", help="where results go: here, or with -p under build/")
    mode = run.add_mutually_exclusive_group()
    mode.add_argument("--renew", action="store_true", help="replace stored results even where they agree")
    mode.add_argument("--check", action="store_true", help="replace none, and fail if one moved or is missing")
    init = commands.add_parser("init", help="copy notebooks/ and data/ into a folder, to edit")
    init.add_argument("folder", type=Path, metavar="DIR")
    words = sys.argv[1:] if argv is None else argv
    # A marker before each value of -p keeps argparse from taking a value such as -1e-3 for an option.
    given = parser.parse_args([f"\0{word}" if k > 1 and words[k - 2] == "-p" else word for k, word in enumerate(words)])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if given.command == "init":
            return _init(given.folder)
        texts = {name: text[1:] for name, text in given.p}
        return _run(find_notebooks(given.names), texts, given.out, given.renew, given.check)
    except InputError as error:
        print(f"chromcore: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nchromcore: interrupted. The results of finished notebooks are whole.", file=sys.stderr)
        return 130


def _init(folder: Path) -> int:
    """Copy the shipped notebooks and the published data into a folder, and overwrite nothing."""
    sources = [*(SHIPPED / "notebooks" / f"{name}.ipynb" for name in NOTEBOOKS), SHIPPED / "data" / "README.md"]
    sources += SHIPPED.glob("data/published/*")
    targets = {folder / source.relative_to(SHIPPED): source for source in sources}
    kept = [target for target in targets if target.exists() or target.is_symlink()]
    write_all({target: source.read_bytes() for target, source in targets.items() if target not in kept})
    for target in kept:
        print(f"kept your {target}")
    print(f"Copied {len(targets) - len(kept)} files. In {folder}, edit a notebook and use `chromcore run NAME`.")
    return 0


def _run(paths: list[Path], texts: dict[str, str], out: Path | None, renew: bool, check: bool) -> int:
    """Run notebooks with the values of -p in `texts`, store or check their results, and print a summary."""
    values = _parse_parameters(paths, texts)
    records = {path: _describe_run(path, values[path]) for path in paths}
    build = (out or Path()) / "build"
    out = out or (build if texts and not check else Path())
    environment = results.describe_environment()  # before the run's own results change the checkout
    write_all({build / ENVIRONMENT: environment})  # so that a folder that cannot be written is refused before any run
    states: dict[Path, str] = {}
    failed = False
    for count, path in enumerate(paths, 1):
        print(f"[{count}/{len(paths)}] {path.stem}", flush=True)
        started = time.monotonic()
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                execute(path, values[path], build, folder)
                record = Path("data/results") / f"{path.stem}.json"
                for name in [record, *states]:
                    if (folder / name).exists():
                        raise NotebookError(f"{path.stem} would overwrite {name}; give its result another name.")
                write_all({folder / record: records[path].encode()})
                states |= results.store(Path(folder), record, out, build, renew, check)
            print(f"      done in {time.monotonic() - started:.0f} s", flush=True)
        except NotebookError as error:
            print(f"chromcore: {error}", file=sys.stderr, flush=True)
            failed = True
    if states and not check and (renew or not (out / ENVIRONMENT).exists()):
        write_all({out / ENVIRONMENT: environment})
    for name in (name for name in states if name.name.endswith("_verdicts.csv")):
        print(f"\nVerdicts of {name.name.removesuffix('_verdicts.csv')}")
        for row in pd.read_csv((build if check else out) / name).itertuples():
            print(f"  {row.result:<12}{row.verdict:<16}{row.reason}")
    _print_summary({out / name: state for name, state in states.items()}, check)
    return 1 if failed or (check and set(states.values()) - {AGREES}) else 0


def _print_summary(states: dict[Path, str], check: bool) -> None:
    """List the files that are new, that agree with the stored ones, and that moved. A figure's two files count once."""
    listed = {p: s for p, s in states.items() if p.suffix != ".pdf" or states.get(p.with_suffix(".png")) != s}
    titles = {
        NEW: "Results of which none is stored" if check else "Files",
        AGREES: "Results that agree with the stored ones, which stay; this run's are under build/",
        "moved": "Results that moved" + ("; this run's are under build/" if check else ", and replace the stored ones"),
    }
    for kind, title in titles.items():
        if paths := [path for path, state in listed.items() if (state if state in titles else "moved") == kind]:
            print(f"\n{title}")
        for path in paths:
            pdf = " and .pdf" if path.suffix == ".png" and states.get(path.with_suffix(".pdf")) == states[path] else ""
            print(f"  {path}{pdf}" + (f": {listed[path]}" if kind == "moved" else ""))
    if compared := [state for state in listed.values() if check or state != NEW]:
        print(f"\n{compared.count(AGREES)} of {len(compared)} results agree with the stored ones.")


def find_notebooks(names: list[str]) -> list[Path]:
    """Return the notebooks with these names or paths. With no names: all in notebooks/, or else the shipped ones."""
    folder = results.project_root() / "notebooks"
    local = sorted(path.stem for path in folder.glob("[!.]*.ipynb"))
    known = dict.fromkeys([*NOTEBOOKS, *local])
    paths = []
    for name in names or [stem for stem in known if stem in local or not folder.is_dir()]:
        is_path = name.endswith(".ipynb") or len(Path(name).parts) > 1
        if not is_path:
            check_choice("The notebook", name, known)
        paths.append(Path(name) if is_path else results.local_or_shipped(f"notebooks/{name}.ipynb"))
    if not paths:
        raise InputError(f"{folder} holds no notebook; `chromcore init .` copies the shipped ones there.")
    return list(dict.fromkeys(paths))


def load_notebook(path: Path) -> Any:
    """Read a notebook. If it is the executed copy of an earlier run, drop the values that papermill put in."""
    if not path.is_file():
        raise InputError(f"There is no notebook at {path}. Check the path.")
    try:
        notebook = nbformat.read(path, as_version=4)
    except Exception as error:  # nbformat has many ways to say it
        raise InputError(f"{path} is no notebook ({str(error)[:80]}). Save it again from Jupyter.") from None
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", ())]
    return notebook


def notebook_parameters(path: Path) -> dict[str, tuple[Any, str]]:
    """Read each parameter's default and type from a notebook's cell tagged "parameters", without running it.

    A default that is no literal is given as its source text. A parameter with no annotation has its default's type.
    """
    sources = [cell.source for cell in load_notebook(path).cells if "parameters" in cell.metadata.get("tags", ())]
    if len(sources) > 1:  # papermill sets its values after the first, so the second would undo them
        raise InputError(f"{path} has {len(sources)} cells tagged 'parameters'; merge them into one.")
    try:
        statements = ast.parse(re.sub(r"(?m)^[%!].*", "", "".join(sources))).body  # IPython's magics are not Python
    except SyntaxError as error:
        raise InputError(f"The parameters cell of {path} is not valid Python: {error}. Mend it.") from None
    parameters = {}
    for statement in statements:
        match statement:
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                parameters[name] = _read_literal(ast.unparse(value))[0], ast.unparse(annotation)
            case ast.Assign([ast.Name(name), *_], value):
                default, *is_literal = _read_literal(ast.unparse(value))
                kind = type(default).__name__ if is_literal and default is not None else "Any"
                parameters[name] = default, "float" if kind == "int" else kind
    return parameters


def _read_literal(text: str) -> list[Any]:
    """Return what a text may mean: first its value as a Python literal, if it is one, and then the text itself.

    papermill can hand on only what JSON holds, so a tuple becomes a list, and infinity or a set stays text.
    """
    with contextlib.suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        value = ast.literal_eval(_WORDS.get(text.lower(), text))
        as_json = json.loads(json.dumps(value, allow_nan=False))
        if not isinstance(value, dict) or value.keys() == as_json.keys():  # JSON would turn the key 1 into "1"
            return [as_json, text]
    return [text]


def _parse_parameters(paths: list[Path], texts: dict[str, str]) -> dict[Path, dict[str, Any]]:
    """Turn the texts given with -p into values, for each notebook that has such a parameter."""
    if "out" in texts:
        raise InputError("-p out is set by chromcore itself; use --out DIR.")
    declared = {path: notebook_parameters(path) for path in paths}
    known = dict.fromkeys(name for parameters in declared.values() for name in parameters if name != "out")
    for name in texts:
        check_choice("The parameter", name, known)
    return {
        path: {name: _parse_value(name, texts[name], kind) for name, (_, kind) in own.items() if name in texts}
        for path, own in declared.items()
    }


def _parse_value(name: str, text: str, annotation: str) -> Any:
    """Return the text as a value of the annotated type. The text is never run as code."""
    kind: Any = Any
    if "tuple" not in annotation.lower():  # a tuple arrives as a list, and would never pass
        with contextlib.suppress(NameError):  # a type that the notebook imports cannot be checked here
            kind = eval(annotation, {**vars(typing), "typing": typing})
    for value in _read_literal(text):
        if isinstance(value, bool) and "bool" not in annotation and kind is not Any:
            continue  # to Python, True is also a number
        with contextlib.suppress(typeguard.TypeCheckError):
            return typeguard.check_type(value, kind, collection_check_strategy=_CHECK_ALL_ITEMS)
    raise InputError(f"-p {name} {text!r} has the wrong type; give a value of the type {annotation}. {_HOW_TO_QUOTE}")


def _describe_run(path: Path, values: dict[str, Any]) -> str:
    """Return a run's parameters and the source of its formulas as JSON, with nothing that a rerun would change."""
    parameters = {name: default for name, (default, _) in notebook_parameters(path).items() if name != "out"} | values
    code = [cell.source for cell in load_notebook(path).cells if cell.cell_type == "code"]
    formulas = {name: source for source in code for name in _DECORATED.findall(source)}
    for value in parameters.values():
        for item in value if isinstance(value, list | dict) else [value]:
            if re.fullmatch(r".+\.py:\w+", str(item)):
                formulas[item] = find_user_file(item.rpartition(":")[0]).read_text("utf-8-sig", errors="replace")
    return json.dumps({"parameters": parameters, "formulas": formulas}, indent=1, ensure_ascii=False) + "\n"


def execute(path: Path, values: dict[str, Any], build: Path, out: str | None = None) -> Any:
    """Execute a notebook with papermill and return it. A copy is saved under `build`, even if a cell fails."""
    if out and "out" in notebook_parameters(path):
        values = values | {"out": out}
    elif out:
        print("      It has no parameter `out`, so its results are neither stored nor checked.")
    copy = build / path.name
    if copy.resolve() == path.resolve():
        copy = copy.with_suffix(".executed.ipynb")
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    notebooks, started_cells, cause = [load_notebook(path)], [], ""
    try:
        papermill.execute_notebook(
            notebooks[0],
            None,  # its own saves could leave half a file
            values,
            kernel_name="python3",
            language="python",
            kernel_manager_class=ThisPython,
            extra_arguments=["--log-level=CRITICAL"],
            progress_bar=sys.stderr.isatty() and {"leave": False, "desc": path.stem},
            on_notebook_start=lambda notebook: notebooks.append(notebook),  # papermill fills in a copy
            on_cell_execute=lambda cell, cell_index: started_cells.append(cell),
        )
    except Exception as error:  # a cell failed, or the kernel died
        cause = f"{type(error).__name__}: {error}"
    write_all({copy: nbformat.writes(notebooks[-1]).encode()})
    for number, cell in enumerate(started_cells, 1):
        # A kernel prints its warnings into the notebook, where the command's user would not see them.
        stderr = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
        for message in dict.fromkeys(re.findall(r":\d+: ((?:Accuracy|User)Warning: .*)", stderr)):
            print(f"      {message}", file=sys.stderr, flush=True)
        # This finds sys.exit() too, which papermill takes for success although the notebook has not finished.
        errors = [f"{output.ename}: {output.evalue}" for output in cell.outputs if output.output_type == "error"]
        if errors or (cause and number == len(started_cells)):
            where = f"cell [{number}] ({cell.source.strip().splitlines()[0]}), saved in {copy}"
            raise NotebookError(f"{path.stem} failed in {where}:\n" + re.sub(r"\x1b\[[\d;]*m", "", [*errors, cause][0]))
    if cause:
        raise NotebookError(f"{path.stem} did not start: {cause}")
    return notebooks[-1]
