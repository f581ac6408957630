"""Pictures, films and sliders."""

import io

import numpy as np
import pytest
from PIL import Image, ImageSequence

import chromcore as cc
from tests.cases import BASE

COLUMN = cc.Column.from_lab(length_mm=100, diameter_mm=10, flow_ml_min=2, porosity=0.5, plates=20)
RUN = cc.Problem(
    COLUMN,
    cc.isotherms.ModifierLangmuir([2, 20], 0, 0.01),
    cc.Inlet.program((0.5, [1, 1, 0]), (10, [0, 0, 0], [0, 0, 400])),
    t_end=14,
    names=["<b>$A$", "_B", "salt"],
)


@pytest.fixture(scope="module")
def solution():
    return cc.solve(RUN, cc.FiniteVolume(8), profiles=np.linspace(0, 14, 4))


@pytest.mark.parametrize(
    "against, label, end",
    [("time", "time (min)", 14), ("ml", "volume (mL)", 28), ("column_volumes", "column volumes", 3.565)],
)
def test_axes_have_their_units_and_the_modifier_its_own(solution, against, label, end):
    ax = solution.plot(against=against, cuts=cc.pool(solution, 2, 4))
    assert ax.get_xlabel() == label and ax.lines[0].get_xdata()[-1] == pytest.approx(end, rel=1e-3)
    assert len(ax.lines) == 2 and ax.figure.axes[1].get_ylabel() == "salt" and ax.get_ylim()[1] < 5
    (window,) = ax.patches
    assert window.get_x() == pytest.approx(2 * end / 14, rel=1e-3)


def test_two_runs_share_the_axes_under_their_labels(solution):
    ax = solution.plot(label="first", components=["_B", -1])
    solution.plot(ax, label="second", components=[1, "salt"])
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    texts = [text.partition(" (")[0] for text in texts]
    assert texts == ["first", "second", "first, salt", "second, salt"] and len(ax.figure.axes) == 2


def test_the_inside_as_a_map_and_as_a_film(solution, tmp_path):
    ax = solution.plot_inside()
    assert ax.get_xlabel() == "place in the column (cm)" and ax.get_ylim() == (0, 14)
    (film := solution.animate()).save(tmp_path / "film.gif")
    assert Image.open(tmp_path / "film.gif").n_frames == 4 and "data:image/gif" in film._repr_html_()
    frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(film.gif())))]
    assert len({frame.tobytes() for frame in frames}) == 4


def test_the_legend_notes_a_band_that_has_not_eluted():
    def legend(**changes):
        problem = BASE.replace(b=0, plates=1e5, **changes)  # the band lasts 0.2, and starts to elute at t = 4
        return cc.solve(problem, cc.Exact()).plot().get_legend().get_texts()[0].get_text()

    assert legend(t_end=4.05) == "u1 (75% not eluted by t_end)"
    assert legend(t_end=3) == "u1 (100% not eluted by t_end)"
    assert legend(t_end=4.5) == legend(duration=9) == "u1"  # neither a whole band nor a front gets a note


def test_a_problem_shows_itself_and_its_names_stay_text():
    page = RUN._repr_html_()
    assert "&lt;b&gt;$A$" in page and "<b>" not in page and "ModifierLangmuir" in page and "image/png" in page


@pytest.mark.compiled
def test_sliders_redraw_and_a_bad_value_is_told_in_place():
    panel = cc.explore(BASE, b=(-1, 2), plates=(100, 5000))
    first = panel.image.value
    panel.sliders["b"].value = 0.2
    assert panel.problem.isotherm.b == pytest.approx(0.2) and panel.image.value != first and not panel.message.value
    good = panel.image.value
    panel.sliders["b"].value = -1
    assert "b holds -1" in panel.message.value and panel.image.value == good
    assert Image.open(io.BytesIO(good)).size == (576, 306)


@pytest.mark.compiled
def test_a_slider_has_a_step_at_the_problem_s_own_value_even_outside_its_range():
    problem = BASE.replace(plates=1000, b=3, duration=0.3)
    panel = cc.explore(problem, b=(0, 1), plates=(100, 5000), duration=(0.07, 1))
    assert [slider.value for slider in panel.sliders.values()] == pytest.approx([3, 1000, 0.3])
    for name, place in {"b": 3, "plates": np.log10(1000), "duration": 0.3}.items():
        steps = (place - panel.sliders[name].min) / panel.sliders[name].step
        assert steps == pytest.approx(round(steps), abs=1e-9)


def test_misuse_is_named(solution):
    for call, message in [
        (lambda: solution.plot(against="litres"), "column_volumes"),
        (lambda: solution.plot(components="C"), "unknown"),
        (lambda: cc.solve(BASE, cc.FiniteVolume(4)).plot(against="ml"), "from_lab"),
        (lambda: cc.solve(BASE, cc.FiniteVolume(4)).animate(), r"profiles=np.linspace\(0, 7, 100\)"),
        (lambda: cc.explore(BASE, plate=(1, 2)), "plates"),
        (lambda: cc.explore(BASE, b=(2, 1)), "no range"),
    ]:
        with pytest.raises(cc.InputError, match=message):
            call()
