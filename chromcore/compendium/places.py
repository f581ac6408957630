"""Where the shipped notebooks and data are, and how files are put in place without being left half written."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..base.errors import InputError

_PACKAGE = Path(__file__).parents[1]
#: Holds notebooks/ and data/: inside an installed package, or the checkout itself.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
#: In reading order, in which they also run.
NOTEBOOKS = (
    "start_here",
    "the_scheme",
    "example_1",
    "example_2",
    "example_3",
    "numerical_dispersion",
    "ideal_model",
    "work_precision",
    "new_isotherm",
    "measure_isotherm",
    "gradient_and_displacement",
    "mass_transfer",
    "binding_kinetics",
    "ion_exchange",
    "fit_isotherm",
    "design_separation",
)


def project_root() -> Path:
    """Jupyter and nbval start in notebooks/, and papermill in the caller's folder."""
    return Path.cwd().parent if Path.cwd().name == "notebooks" else Path.cwd()


def local_or_shipped(relative: str) -> Path:
    """The reader's own copy of a shipped file, if there is one."""
    local = project_root() / relative
    return local if local.is_file() else SHIPPED / relative


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its place first, and only then rename them all."""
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
