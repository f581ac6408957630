"""Runs the tutorial's code, to renew its figures and to print its outputs: ``python -m book.tutorial``."""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    names = {"__name__": "__main__"}
    plt.rcParams.update({"figure.figsize": (6.4, 3.4), "figure.constrained_layout.use": True})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL):
            exec(block, names)
    for number in plt.get_fignums():
        plt.figure(number).savefig(DOCS / "images" / f"tutorial_{number}.png", dpi=130)
