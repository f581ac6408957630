"""Makes an nbval run fail if a table or figure that it wrote is not the stored one, as `chromcore run --check` does."""

from pathlib import Path
from typing import Any

import pytest

from chromcore.compendium import results

ROOT = Path(__file__).resolve().parents[1]
EARLIER = pytest.StashKey[dict[Path, int]]()


def results_under(folder: Path) -> dict[Path, int]:
    """Return the time at which each figure and table was written, by its path under the folder."""
    paths = [*folder.glob("figures/[!.]*.*"), *folder.glob("data/results/*.csv")]
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in paths if path.name != "environment.csv"}


def pytest_configure(config: pytest.Config) -> None:
    """Note the files that earlier runs left in build/, so that only those of this run are compared."""
    config.stash[EARLIER] = results_under(ROOT / "build")


def pytest_collectstart(collector: Any) -> None:
    """Keep nbval from comparing stderr, since the machine's speed decides whether a progress bar appears there."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


def pytest_sessionfinish(session: pytest.Session) -> None:
    """Compare what the notebooks wrote under build/ with the stored results, and fail the run if they differ."""
    config, build = session.config, ROOT / "build"
    if hasattr(config, "workerinput"):  # xdist's controller compares, once all workers are done
        return
    written = sorted(name for name, time in results_under(build).items() if time != config.stash[EARLIER].get(name))
    states = {name: results.compare(build / name, ROOT / name) for name in written}
    faults = {name: "none is stored" if state == results.NEW else state for name, state in states.items()}
    ran_all = [Path(name).resolve() for name in config.args] == [ROOT / "notebooks"] and not config.option.keyword
    if ran_all and session.exitstatus == pytest.ExitCode.OK and not config.option.collectonly:
        faults |= {name: "no notebook wrote it" for name in results_under(ROOT) if name not in written}
    lines = [f"{name}: {fault}" for name, fault in faults.items() if fault != results.AGREES]
    print("", *lines, f"{len(faults) - len(lines)} of {len(faults)} files agree with the stored results.", sep="\n")
    if lines:
        print("If the change is meant, `make` stores the new results.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
