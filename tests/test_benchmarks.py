"""`make bench` and `make study` are run seldom, so check here that they still fit the package and its tests."""

import importlib
import re
from pathlib import Path

import pytest

from benchmarks import lowest_versions, mutation_study
from benchmarks.__main__ import PARTS

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("part", PARTS)
def test_each_part_of_the_benchmark_can_be_imported(part):
    assert callable(importlib.import_module(f"benchmarks.{PARTS[part]}").run)


@pytest.mark.parametrize("name", re.findall(r"-m (benchmarks\.\w+)", (ROOT / "Makefile").read_text("utf-8")))
def test_each_study_can_be_imported_and_has_something_to_run(name):
    assert 'if __name__ == "__main__":' in Path(importlib.import_module(name).__file__).read_text("utf-8")


@pytest.mark.parametrize("test", mutation_study.MUTATIONS)
def test_each_mutation_applies_in_one_place_and_names_a_test(test):
    path, name = test.split("::")
    assert f"def {name}(" in (ROOT / path).read_text("utf-8")
    for file, old, _ in mutation_study.MUTATIONS[test]:
        assert (ROOT / "chromcore" / file).read_text("utf-8").count(old) == 1, (file, old)


def test_the_check_of_lowest_versions_names_tests_that_exist():
    assert [path for path in lowest_versions.TESTS if not (ROOT / path).exists()] == []
