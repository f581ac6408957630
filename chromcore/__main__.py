"""`python -m chromcore` is the command line."""

from .compendium.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
