"""Says whether a run's results agree with the stored ones, and puts them in place. Timings are never compared."""

import contextlib
import io
import json
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pandas as pd
from PIL import Image

from .places import SHIPPED, write_all

NEW, AGREES = "new", "agrees"
#: The key under which a PNG file holds its figure's texts and a summary of its numbers. A GIF has only its comment.
CONTENT = "Content"
#: A column that says by how much its row's numbers may be off, since they rest on a solution to a tolerance.
UNCERTAINTY = "uncertainty"
_RELATIVE = 1e-3  # another processor's rounding can move an adaptive step, and with it a fourth digit
_ROUNDING = 1e-10  # errors as small as this differ from one machine to the next
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")


TIMINGS = ("cpu_s", "seconds")


def is_timing(column: object) -> bool:
    return column in TIMINGS


def timings_file(table: Path) -> Path:
    return table.with_name(f".{table.stem}.timings")


def uncertainty_last(table: pd.DataFrame) -> pd.DataFrame:
    """So that the columns of earlier releases keep their places."""
    return table.iloc[:, np.argsort(table.columns == UNCERTAINTY, kind="stable")]


def compare(files: dict[Path, bytes], out: Path) -> dict[Path, str]:
    """For each file, by its place under `out`: NEW, AGREES, or how it differs from the one that is there."""
    states = {name: _compare(out / name, content) for name, content in files.items()}
    for name in files:  # a PDF is the same figure as its PNG
        if name.suffix == ".pdf" and states[name] != NEW and states.get(name.with_suffix(".png"), NEW) != NEW:
            states[name] = states[name.with_suffix(".png")]
    return states


def store(files: dict[Path, bytes], out: Path, build: Path, renew: bool, check: bool = False) -> dict[Path, str]:
    """Compare, and write under `out`; but to `build` what agrees, and in a check everything."""
    states = dict.fromkeys(files, NEW) if out == build else compare(files, out)  # changed parameters are no rerun
    kept = {name for name in files if check or (states[name] == AGREES and not renew)}
    write_all({(build if name in kept else out) / name: files[name] for name in files})
    return {out / name: state for name, state in states.items()}


def _compare(stored: Path, content: bytes) -> str:
    if not stored.is_file():
        return NEW
    if (old := stored.read_bytes()) == content:
        return AGREES
    with contextlib.suppress(ValueError, KeyError, OSError):
        if stored.suffix == ".csv":
            return _compare_tables(*map(_table, (old, content)))
        if stored.suffix in (".png", ".gif"):
            return _compare_figures(*map(_figure, (old, content)))
    return "its content differs"


def _table(content: bytes) -> pd.DataFrame:
    """As text, without the note above it."""
    return pd.read_csv(io.BytesIO(re.sub(rb"\A(# .*\n)+", b"", content)), dtype=str)


def _figure(content: bytes) -> dict[str, list]:
    image = Image.open(io.BytesIO(content))
    return json.loads(image.info["comment" if image.format == "GIF" else CONTENT])


def _close(old: np.ndarray, new: np.ndarray, floor: float) -> bool:
    return old.shape == new.shape and np.allclose(old, new, _RELATIVE, floor, equal_nan=True)


def _same_text(old: str, new: str, floor: float) -> bool:
    before, after = (np.array(_NUMBER.findall(text), float) for text in (old, new))
    return _NUMBER.sub("", old) == _NUMBER.sub("", new) and _close(before, after, floor)


def _compare_tables(old: pd.DataFrame, new: pd.DataFrame) -> str:
    if list(old) != list(new) or len(old) != len(new):
        return "its rows or columns differ"
    moved, floors = [], np.full(len(old), _ROUNDING)
    if UNCERTAINTY in old:  # the stored one, so that a run cannot excuse itself; each of the two may be off by it
        floors += 2 * old[UNCERTAINTY].astype(float).fillna(0).to_numpy()
    for name in (name for name in old if name != UNCERTAINTY and not is_timing(name)):
        rows = zip(old[name].fillna(""), new[name].fillna(""), floors)
        if changed := [(a, b) for a, b, floor in rows if a != b and not _same_text(a, b, floor)]:
            moved.append(
                f"{name} in {len(changed)} of {len(old)} rows, first from {changed[0][0][:60]} to {changed[0][1][:60]}"
            )
    return "; ".join(moved) or AGREES


def _compare_figures(old: dict[str, list], new: dict[str, list]) -> str:
    if old["texts"] != new["texts"] or len(old["numbers"]) != len(new["numbers"]):
        return "its labels or curves differ"
    pairs = zip(old["numbers"], new["numbers"])
    moved = sum(
        not _close(np.array(a), np.array(b), _RELATIVE * np.abs(a).max(initial=0) + _ROUNDING) for a, b in pairs
    )
    return f"{moved} of its {len(old['numbers'])} series moved" if moved else AGREES


def record_environment(out: Path, build: Path, replace: bool) -> None:
    """What this run was made with: under `build`, and beside the results if they have no such record or are renewed."""
    facts = {
        name: version(name) for name in ("chromcore", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib")
    }
    facts |= {"Python": platform.python_version(), "system": platform.system(), "processor": llvm.get_host_cpu_name()}
    facts["commit"] = _commit()
    text = pd.Series(facts, name="value").rename_axis("what").to_csv(lineterminator="\n").encode()
    name = Path("data/results/environment.csv")
    if (out / name.parent).is_dir():
        write_all({(out if replace or not (out / name).exists() else build) / name: text})


def _commit() -> str:
    """Of the package's own checkout, if it is in one."""
    if not (SHIPPED / ".git").exists():
        return "unknown"
    try:
        commit, changes = (
            subprocess.check_output(["git", *words], cwd=SHIPPED, text=True, stderr=subprocess.DEVNULL).strip()
            for words in (["rev-parse", "--short", "HEAD"], ["status", "--porcelain", "chromcore"])
        )
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{commit} with changes" if changes else commit
