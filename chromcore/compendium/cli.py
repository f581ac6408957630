"""The command line: `chromcore run` and `chromcore init`."""

import argparse
import csv
import os
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from .. import __version__
from ..base.checks import check_choice
from ..base.errors import InputError
from . import parameters
from .places import NOTEBOOKS, SHIPPED, write_all


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="chromcore", description="Regenerate the figures and tables.")
    parser.add_argument("--version", action="version", version=f"chromcore {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="execute notebooks with papermill", epilog="Shipped: " + ", ".join(NOTEBOOKS))
    run.add_argument("names", nargs="*", metavar="NAME", help="a notebook's stem or path; by default, all")
    run.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    run.add_argument("--out", type=Path, metavar="DIR", help="where results go: here, or with -p under build/")
    mode = run.add_mutually_exclusive_group()
    mode.add_argument("--renew", action="store_true", help="replace stored results even where they agree")
    mode.add_argument("--check", action="store_true", help="replace none, and fail if one moved or is missing")
    init = commands.add_parser("init", help="copy notebooks/ and data/ into a folder, to edit")
    init.add_argument("folder", type=Path, metavar="DIR")
    words = sys.argv[1:] if argv is None else argv
    # A marker keeps argparse from taking a value such as -1e-3 for an option.
    given = parser.parse_args([f"\0{word}" if k > 1 and words[k - 2] == "-p" else word for k, word in enumerate(words)])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if given.command == "init":
            return _init(given.folder)
        texts = {name: text[1:] for name, text in given.p}
        return _run(given.names or NOTEBOOKS, texts, given.out, given.renew, given.check)
    except InputError as error:
        print(f"chromcore: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nchromcore: interrupted. The results of finished notebooks are whole.", file=sys.stderr, flush=True)
        os._exit(130)  # papermill's thread would wait for its kernel, which is gone


def _init(folder: Path) -> int:
    sources = [*(SHIPPED / "notebooks" / f"{name}.ipynb" for name in NOTEBOOKS), SHIPPED / "data" / "README.md"]
    sources += [*SHIPPED.glob("data/published/*")]
    targets = {folder / source.relative_to(SHIPPED): source for source in sources}
    kept = [target for target in targets if os.path.lexists(target)]
    write_all({target: source.read_bytes() for target, source in targets.items() if target not in kept})
    for target in kept:
        print(f"kept your {target}")
    print(f"Copied {len(targets) - len(kept)} files. In {folder}, edit a notebook and use `chromcore run NAME`.")
    return 0


def _run(names: Any, texts: dict[str, str], out: Path | None, renew: bool, check: bool) -> int:
    from . import rerun, runner

    if "out" in texts:
        raise InputError("-p out is set by chromcore itself; use --out DIR.")
    kinds = {}
    for path in map(runner.find, names):
        try:
            kinds[path] = parameters.declared(runner.load(path))
        except SyntaxError as error:
            raise InputError(f"The parameters cell of {path} is not valid Python: {error}. Mend it.") from None
    for name in texts:
        check_choice("The parameter", name, dict.fromkeys(k for own in kinds.values() for k in own if k != "out"))
    values = {
        path: {name: parameters.parse(name, text, own[name]) for name, text in texts.items() if name in own}
        for path, own in kinds.items()
    }
    build = (out or Path()) / "build"
    out = out or (build if texts and not check else Path())
    try:
        build.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=build).close()
    except OSError as error:
        raise InputError(f"{build} cannot be written: {error.strerror}. Choose another folder with --out.") from None
    made: dict[Path, str] = {}
    failures = 0
    for count, path in enumerate(kinds, 1):
        print(f"[{count}/{len(kinds)}] {path.stem}", flush=True)
        started = time.monotonic()
        try:
            made |= rerun.store(runner.run(path, values[path], "out" in kinds[path], build), out, build, renew, check)
            print(f"      done in {time.monotonic() - started:.0f} s", flush=True)
        except runner.NotebookError as error:
            print(f"chromcore: {error}", file=sys.stderr, flush=True)
            failures += 1
    if made:
        rerun.record_environment(build if check else out, build, replace=renew or check)
    _list_verdicts([build / path.relative_to(out) if check else path for path in made])
    _summarise(made, check)
    return 1 if failures or (check and set(made.values()) - {rerun.AGREES}) else 0


def _list_verdicts(files: list[Path]) -> None:
    tables = (path.read_text("utf-8").splitlines() for path in files if path.name.endswith("_verdicts.csv"))
    if verdicts := [row for lines in tables for row in csv.DictReader(lines)]:
        print("\nVerdicts")
    for row in verdicts:
        print(f"  {row['result']:<26}{row['verdict']:<16}{row['reason']}")


def _summarise(made: dict[Path, str], check: bool) -> None:
    """`made` says for each file whether it is new, agrees with the stored one, or how it differs."""
    from .rerun import AGREES, NEW

    twins = {path for path in made if path.suffix == ".pdf" and made.get(path.with_suffix(".png")) == made[path]}
    listed = {path: state for path, state in made.items() if path not in twins}
    titles = {
        NEW: "Results of which none is stored" if check else "Files",
        AGREES: "Results that agree with the stored ones, which stay; this run's are under build/",
        "moved": "Results that moved" + ("; this run's are under build/" if check else ", and replace the stored ones"),
    }
    for kind, title in titles.items():
        if paths := [path for path, state in listed.items() if (state if state in titles else "moved") == kind]:
            print(f"\n{title}")
        for path in paths:
            pdf = " and .pdf" if path.suffix == ".png" and path.with_suffix(".pdf") in twins else ""
            print(f"  {path}{pdf}" + (f": {listed[path]}" if kind == "moved" else ""))
    if compared := [state for state in listed.values() if check or state != NEW]:
        print(f"\n{compared.count(AGREES)} of {len(compared)} results agree with the stored ones.")
