"""The progress bar."""

import sys

import pytest

import chromcore as cc
from chromcore.base import progress
from tests.cases import BASE

pytestmark = pytest.mark.compiled


@pytest.mark.parametrize("terminal", [False, True])
def test_no_bar_goes_to_a_file_unasked(monkeypatch, capsys, terminal):
    cc.solve(BASE, cc.FiniteVolume(5))  # This may say that it compiles.
    capsys.readouterr()
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    cc.solve(BASE, cc.FiniteVolume(5), profiles=[1, 2])
    assert bool(capsys.readouterr().err) == terminal
