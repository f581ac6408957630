"""The problems whose CADET-Core curves are kept in cadet/. `make bench` writes those."""

from pathlib import Path

from chromcore import isotherms

from .cases import BASE, PAIR

FOLDER = Path(__file__).parent / "cadet"
CASES = {
    "Langmuir": PAIR.replace(plates=200),
    "BiLangmuir": PAIR.replace(plates=200, isotherm=isotherms.BiLangmuir([0.6, 1], [0.1, 0.2], [0.4, 1], [2, 4])),
    "AntiLangmuir": PAIR.replace(plates=200, isotherm=isotherms.AntiLangmuir([1, 2], [0.2, 0.4])),
    "Freundlich": BASE.replace(plates=100, isotherm=isotherms.Freundlich(1, 0.8), t_end=8),
}
