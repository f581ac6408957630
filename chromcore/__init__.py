"""Accurate chromatograms from the equilibrium-dispersive model. Only the names in `__all__` are public."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from .base.errors import AccuracyWarning, InputError, SolverError
from .binding.formula import root
from .dg.methods import DG, ImplicitDG, RecoveryDG
from .model import isotherms
from .model.column import Column
from .model.inlet import Inlet
from .model.isotherm import isotherm, rate_law
from .model.isotherms import Langmuir
from .model.problem import Problem
from .model.solution import Solution
from .model.transfer import LinearDrivingForce, Particles
from .paper.exact import Exact
from .paper.finite_volume import FiniteVolume
from .paper.lax_wendroff import LaxWendroff
from .paper.mmocaa import MMOCAA
from .solve import convergence, solve
from .stepping.user_scheme import scheme
from .variants.flux_mmoc import FluxMMOC
from .variants.rothe import Rothe

if TYPE_CHECKING:
    from .lab.experiment import Experiment
    from .lab.explore import explore
    from .lab.files import Chromatogram, read_chromatogram
    from .lab.fit import fit
    from .lab.fit.cross_validation import cross_validate
    from .lab.fit.points import fit_isotherm
    from .lab.fractions import binding_capacity, cuts, pool
    from .lab.frontal import characteristic_points, frontal_analysis
    from .lab.peaks import peaks
    from .lab.sweep import sweep

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "Chromatogram",
    "Column",
    "DG",
    "Exact",
    "Experiment",
    "FiniteVolume",
    "FluxMMOC",
    "ImplicitDG",
    "Inlet",
    "InputError",
    "Langmuir",
    "LaxWendroff",
    "LinearDrivingForce",
    "MMOCAA",
    "Particles",
    "Problem",
    "RecoveryDG",
    "Rothe",
    "Solution",
    "SolverError",
    "binding_capacity",
    "characteristic_points",
    "convergence",
    "cross_validate",
    "cuts",
    "explore",
    "fit",
    "fit_isotherm",
    "frontal_analysis",
    "isotherm",
    "isotherms",
    "peaks",
    "pool",
    "rate_law",
    "read_chromatogram",
    "root",
    "scheme",
    "solve",
    "sweep",
]

sys.modules[f"{__name__}.isotherms"] = isotherms  # for `from chromcore.isotherms import Toth`

# These need pandas or scipy, so they load on first use.
_LAB_MODULES = {
    "Chromatogram": "files",
    "Experiment": "experiment",
    "binding_capacity": "fractions",
    "characteristic_points": "frontal",
    "cross_validate": "fit.cross_validation",
    "cuts": "fractions",
    "explore": "explore",
    "fit": "fit",
    "fit_isotherm": "fit.points",
    "frontal_analysis": "frontal",
    "peaks": "peaks",
    "pool": "fractions",
    "read_chromatogram": "files",
    "sweep": "sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _LAB_MODULES:
        raise AttributeError(f"module 'chromcore' has no attribute {name!r}")
    return getattr(importlib.import_module(f".lab.{_LAB_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
