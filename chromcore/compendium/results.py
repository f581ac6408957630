"""Finds the project's files, compares a run's results with the stored ones, and puts results in place.

A result is named by its path under the output folder, such as ``figures/example_1_outlet.png``.
"""

import contextlib
import io
import json
import os
import platform
import re
import subprocess
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pandas as pd
from PIL import Image

from ..base.errors import InputError

_PACKAGE = Path(__file__).parents[1]
#: The folder that holds the shipped notebooks/ and data/. It lies inside an installed package, or is the checkout.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent

#: Two of the states of a result. Any other state is a sentence that says what has moved.
NEW, AGREES = "new", "agrees"
#: The key under which a PNG file holds its figure's texts and a summary of its numbers. A GIF uses its comment.
CONTENT = "Content"
#: The column that says by how much its row's numbers may be off, since they rest on a solution to a tolerance.
UNCERTAINTY = "uncertainty"
#: Columns that are always taken for timings, and never compared.
TIMINGS = ("cpu_s", "seconds")
#: The table that says with what the stored results were made.
ENVIRONMENT = Path("data/results/environment.csv")
_RELATIVE = 1e-3  # another processor's rounding can move an adaptive step, and with it a fourth digit
_ROUNDING = 1e-10  # errors as small as this differ from one machine to the next
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")


def project_root() -> Path:
    """Return the folder above notebooks/. Jupyter and nbval start in notebooks/, and papermill in the folder above."""
    return Path.cwd().parent if Path.cwd().name == "notebooks" else Path.cwd()


def local_or_shipped(relative: str) -> Path:
    """Return the reader's own copy of a shipped file if there is one, and otherwise the shipped file."""
    local = project_root() / relative
    return local if local.is_file() else SHIPPED / relative


def timings_file(table: Path) -> Path:
    """Return the hidden file in which `Report.table` lists a table's further timings. The CSV file stays plain."""
    return table.with_name(f".{table.stem}.timings")


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write all files under temporary names, and only then rename them, so that a failure leaves none half written."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()


def compare(new: Path, stored: Path) -> str:
    """Return the state of a file that a run has written: NEW, AGREES, or how it differs from the stored file."""
    if not stored.is_file():
        return NEW
    if stored.read_bytes() == new.read_bytes():
        return AGREES
    if new.suffix == ".pdf" and stored.with_suffix(".png").is_file() and new.with_suffix(".png").is_file():
        return compare(new.with_suffix(".png"), stored.with_suffix(".png"))  # the PNG file shows the same figure
    comparers = {".csv": _compare_tables, ".png": _compare_figures, ".gif": _compare_figures}
    with contextlib.suppress(ValueError, KeyError, TypeError, OSError):  # any other file must agree byte for byte
        return comparers[new.suffix](new, stored) or AGREES
    return "its content differs"


def store(folder: Path, record: Path, out: Path, build: Path, renew: bool, check: bool) -> dict[Path, str]:
    """Copy the files that a run wrote in `folder` to `out`, and return the state of each.

    A result that agrees with the stored one goes to `build` instead, unless `renew` is set. In a check all go there.
    `record` is the file that holds the run's parameters. It has a state only if they are not the stored ones.
    """
    names = [file.relative_to(folder) for file in sorted(folder.rglob("[!.]*")) if file.is_file()]
    is_rerun = out != build  # a run with changed parameters goes to `build`, where it has nothing to agree with
    states = {name: compare(folder / name, out / name) if is_rerun else NEW for name in names if name != record}
    with contextlib.suppress(ValueError, KeyError, TypeError, OSError):  # there may be no stored record
        new, old = (json.loads((place / record).read_bytes())["parameters"] for place in (folder, out))
        if is_rerun and (changed := [name for name in old | new if old.get(name) != new.get(name)]):
            states[record] = f"the parameters differ in {', '.join(changed)}"
    kept = {name for name in names if check or (states.get(name) == AGREES and not renew)}
    write_all({(build if name in kept else out) / name: (folder / name).read_bytes() for name in names})
    return states


def _compare_tables(new_file: Path, stored_file: Path) -> str:
    """Name the columns of a CSV file that have moved. Numbers within a sentence are compared as numbers too."""
    texts = (re.sub(r"\A(# .*\n)+", "", file.read_text("utf-8")) for file in (new_file, stored_file))  # drop the note
    new, old = (pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False) for text in texts)
    if list(old) != list(new) or len(old) != len(new):
        return "its rows or columns differ"
    timings = json.loads(timings_file(new_file).read_bytes()) if timings_file(new_file).exists() else []
    allowances = np.full(len(old), _ROUNDING)
    if UNCERTAINTY in old:  # Take the stored one, so that a run cannot excuse itself. Both runs may be off by it.
        allowances += 2 * pd.to_numeric(old[UNCERTAINTY]).fillna(0).to_numpy()
    moved = []
    for name in old.columns.difference([UNCERTAINTY, *TIMINGS, *timings], sort=False):
        rows = zip(old[name], new[name], allowances)
        if changed := [(a, b) for a, b, allowance in rows if a != b and not _texts_agree(a, b, allowance)]:
            before, after = changed[0]
            moved.append(f"{name} in {len(changed)} of {len(old)} rows, first from {before[:60]} to {after[:60]}")
    return "; ".join(moved)


def _compare_figures(new_file: Path, stored_file: Path) -> str:
    """Say what has moved in a figure, from the summary that `Report` stores inside its file."""
    images = (Image.open(io.BytesIO(file.read_bytes())) for file in (new_file, stored_file))
    new, old = (json.loads(image.info["comment" if image.format == "GIF" else CONTENT]) for image in images)
    if old["texts"] != new["texts"] or len(old["numbers"]) != len(new["numbers"]):
        return "its labels or curves differ"
    pairs = zip(old["numbers"], new["numbers"])
    moved = sum(not _numbers_agree(a, b, _RELATIVE * np.abs(a).max(initial=0) + _ROUNDING) for a, b in pairs)
    return f"{moved} of its {len(old['numbers'])} series moved" if moved else ""


def _texts_agree(old: str, new: str, allowance: float) -> bool:
    """Say whether two texts have the same words, and numbers that agree."""
    before, after = (_NUMBER.findall(text) for text in (old, new))
    return _NUMBER.sub("", old) == _NUMBER.sub("", new) and _numbers_agree(before, after, allowance)


def _numbers_agree(old: list, new: list, allowance: float) -> bool:
    """Say whether two lists agree to the relative tolerance, plus an absolute allowance."""
    return len(old) == len(new) and np.allclose(np.array(old, float), np.array(new, float), _RELATIVE, allowance)


def describe_environment() -> bytes:
    """Return a CSV table of the versions, the processor, and the commit of the package's own checkout if it has one."""
    packages = ("chromcore", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib")
    facts = {name: version(name) for name in packages}
    facts |= {"Python": platform.python_version(), "system": platform.system(), "processor": llvm.get_host_cpu_name()}
    facts["commit"] = "unknown"
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        command = ["git", "--git-dir=.git", "describe", "--always", "--exclude=*", "--dirty= with changes"]
        facts["commit"] = subprocess.check_output(command, cwd=SHIPPED, text=True, stderr=subprocess.PIPE).strip()
    return pd.Series(facts, name="value").rename_axis("what").to_csv(lineterminator="\n").encode()
