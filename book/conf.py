"""Sphinx's settings for the book, with formulas that need no network, and links from the text to the reference."""

import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math import latex2mathml
from sphinx import addnodes
from sphinx.ext.autosummary import autosummary_toc

import chromcore

sys.path.insert(0, str(Path(__file__).parents[1]))

from book.article_numbers import SUBSTITUTIONS  # noqa: E402

project = html_title = "chromcore"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb", "data/README.md"]
templates_path = [str(Path(__file__).parent / "templates")]  # autosummary would look for it beside the pages

html_theme = "furo"
html_static_path, html_css_files, html_js_files = ["static"], ["book.css"], ["fit_to_page.js"]
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False
html_math_renderer = "mathml"

nb_execution_mode = "off"
# Sliders that were saved from a live session have no kernel here.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
myst_enable_extensions = ["dollarmath", "substitution"]
myst_heading_anchors = 3
myst_substitutions = SUBSTITUTIONS

#: Members without an underscore that only the package itself uses. They are left out, and so are not public.
INTERNAL_MEMBERS = """
    argument_names between_steps changed dense_times driving_force held in_order lag_time laplace_capacity
    outlet_within pores run setup with_mixing_in_inlet
""".split()  # noqa: SIM905
autodoc_default_options = {"members": True, "exclude-members": ", ".join(INTERNAL_MEMBERS)}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give each type in words, with its shape and unit.
autodoc_inherit_docstrings = False
default_role = "py:obj"  # In a docstring, `name` links to that name's page.
napoleon_use_ivar = True
napoleon_use_rtype = False
# This page would share a file with that of `fit` on a disk that ignores case.
autosummary_filename_map = {"chromcore.Fit": "chromcore.Fit-class"}


def mathml(node: nodes.Element, as_block: bool = False) -> str:
    """Convert a formula to MathML, which browsers draw themselves. MathJax would be loaded from the network."""
    # docutils would put an accented letter's index beneath it, so the index gets an empty base.
    tex = re.sub(r"\\(?:hat|tilde|bar|dot|vec)(?: \w|\{\w\})(?=[_^])", r"\g<0>{}", node.astext().strip())
    return latex2mathml.tex2mathml(tex.replace(r"\dots", r"\ldots"), as_block=as_block)  # docutils lacks \dots.


def _write_inline_formula(translator: Any, node: nodes.math) -> None:
    translator.body.append(mathml(node))
    raise nodes.SkipNode


def _write_block_formula(translator: Any, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="formula">{mathml(node, as_block=True)}</div>')
    raise nodes.SkipNode


def _link_public_names(app: Any, page: nodes.document) -> None:
    """Turn inline code such as `cc.solve`, `Problem` or `Inlet.pulse` into a link to the reference.

    A name in lower case needs its "cc.", since `fit` or `isotherm` alone may be a variable.
    """
    for code in list(page.findall(nodes.literal)):
        found = re.fullmatch(r"(?:cc\.|(?=[A-Z]))([\w.]+)(?:\(.*\))?", code.astext().removeprefix("@"))
        if found and not isinstance(code.parent, nodes.reference | addnodes.pending_xref | nodes.title | nodes.inline):
            name = f"isotherms.{found[1]}" if found[1] in chromcore.isotherms.__all__ else found[1]
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"chromcore.{name}")
            code.replace_self(link)
            link += code


def _keep_reference_out_of_sidebar(app: Any, page: nodes.document) -> None:
    """Drop the reference's own table of contents. Drawing its entries into every sidebar would slow the build."""
    for contents in list(page.findall(autosummary_toc)):
        contents.parent.remove(contents)


def setup(app: Any) -> None:
    """Register the functions above with Sphinx."""
    app.add_html_math_renderer("mathml", (_write_inline_formula, None), (_write_block_formula, None))
    app.connect("doctree-read", _link_public_names)
    app.connect("doctree-read", _keep_reference_out_of_sidebar, priority=400)  # before Sphinx collects the contents
