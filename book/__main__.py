"""Builds the site under build/book from the article, the notebooks, the docs and the docstrings, with no network."""

import re
import shutil
import sys
from pathlib import Path
from urllib.parse import unquote

from sphinx.cmd.build import build_main

SOURCE, SITE = Path("build/book_source"), Path("build/book")
_FOLDERS = ("docs", "notebooks", "figures", "data", "benchmarks", "chromcore", "tests")


def gather() -> None:
    """Copy all that a page may link to into one folder, with the article as the front page."""
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in _FOLDERS:
        shutil.copytree(folder, SOURCE / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    shutil.copy("book/article.md", SOURCE / "index.md")


def dead_links() -> list[str]:
    """Return the links to missing files or anchors, and anything that a page would load from the network."""
    dead = []
    for page in SITE.rglob("*.html"):
        for tag, link in re.findall(r'<(\w+) [^>]*?(?:href|src)="([^"]+)"', page.read_text("utf-8")):
            if link.startswith("data:") or (tag == "a" and link.startswith("http")):
                continue
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path.partition("?")[0] if path else page
            if not target.is_file() or (anchor and f'id="{anchor}"' not in target.read_text("utf-8")):
                dead.append(f"{page}: {link}")
    return dead


if __name__ == "__main__":
    gather()
    if build_main(["-q", "-W", "--keep-going", "-c", "book", "-d", str(SOURCE / ".doctrees"), str(SOURCE), str(SITE)]):
        sys.exit("The book has warnings.")
    if dead := dead_links():
        sys.exit("Dead links:\n" + "\n".join(dead))
    print(f"Open {SITE / 'index.html'}")
