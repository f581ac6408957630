"""Puts a run's results in place, and says whether they agree with the stored ones. Timings are never compared."""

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
from PIL import Image, ImageSequence

from .places import SHIPPED, write_all

NEW, AGREES = "new", "agrees"
#: The key under which a PNG file holds its figure's texts and a summary of its numbers.
CONTENT = "Content"
_RELATIVE = 1e-3  # another processor's rounding can move an adaptive step, and with it a fourth digit
_ROUNDING = 1e-10  # errors as small as this differ from one machine to the next
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")


def is_timing(column: object) -> bool:
    return column in ("cpu_s", "seconds")


def store(files: dict[Path, bytes], out: Path, build: Path, renew: bool) -> dict[Path, str]:
    """For each file under `out`: NEW, AGREES, or how it differs. One that agrees stays, and the new goes to `build`."""
    states = {name: _compare(out / name, content) for name, content in files.items()}
    for name in files:  # a PDF is the same figure as its PNG
        if name.suffix == ".pdf" and states[name] != NEW and states.get(name.with_suffix(".png"), NEW) != NEW:
            states[name] = states[name.with_suffix(".png")]
    if out == build:  # results with changed parameters are no rerun
        states = dict.fromkeys(states, NEW)
    write_all({(build if states[name] == AGREES and not renew else out) / name: files[name] for name in files})
    return {out / name: state for name, state in states.items()}


def _compare(stored: Path, content: bytes) -> str:
    if not stored.is_file():
        return NEW
    if (old := stored.read_bytes()) == content:
        return AGREES
    try:
        if stored.suffix == ".csv":
            return _compare_tables(
                *(pd.read_csv(io.BytesIO(_without_note(each)), dtype=str) for each in (old, content))
            )
        if stored.suffix == ".png":
            return _compare_figures(
                *(json.loads(Image.open(io.BytesIO(each)).info[CONTENT]) for each in (old, content))
            )
        if stored.suffix == ".gif":
            first, second = (_frames(each) for each in (old, content))
            if first.shape == second.shape and np.abs(first - second).mean() < 0.05:
                return AGREES
    except (ValueError, KeyError, OSError):
        pass
    return "its content differs"


def _frames(film: bytes) -> np.ndarray:
    return np.array([frame.convert("L") for frame in ImageSequence.Iterator(Image.open(io.BytesIO(film)))], float)


def _without_note(table: bytes) -> bytes:
    return re.sub(rb"\A(# .*\n)+", b"", table)


def _close(old: np.ndarray, new: np.ndarray, floor: float) -> bool:
    return old.shape == new.shape and np.allclose(old, new, _RELATIVE, floor, equal_nan=True)


def _same_text(old: str, new: str, floor: float) -> bool:
    before, after = (np.array(_NUMBER.findall(text), float) for text in (old, new))
    return _NUMBER.sub("", old) == _NUMBER.sub("", new) and _close(before, after, floor)


def _compare_tables(old: pd.DataFrame, new: pd.DataFrame) -> str:
    if list(old) != list(new) or len(old) != len(new):
        return "its rows or columns differ"
    moved = []
    for name in (name for name in old if not is_timing(name)):
        pairs = zip(old[name].fillna(""), new[name].fillna(""))
        if changed := [(a, b) for a, b in pairs if a != b and not _same_text(a, b, _ROUNDING)]:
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
