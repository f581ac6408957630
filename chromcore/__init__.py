"""Accurate chromatograms from the equilibrium-dispersive model.

Describe a run with `Column`, an isotherm such as `Langmuir`, and `Inlet`. Join them in a `Problem`, and `solve` it.
The public names are listed in ``__init__.pyi``, and each has a page in the manual's reference.

>>> import chromcore as cc
>>> column = cc.Column(length=1, velocity=1, porosity=0.5, plates=250)
>>> problem = cc.Problem(column, cc.Langmuir(a=1, b=1), cc.Inlet.pulse(feed=1, duration=0.2), t_end=3)
>>> cc.solve(problem).outlet(2.0).round(3).tolist()
[[0.149]]
"""

import sys
from types import ModuleType

import lazy_loader

from .base.value import _unpickle  # noqa: F401  (Pickles look for it here.)
from .model import isotherms
from .solve import solve  # noqa: F401  (Importing the module `solve` later would hide the function of that name.)

__version__ = "0.3.0"

# The lab's tools need pandas, SciPy or matplotlib, which take a second to import. Names therefore load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# lazy_loader gives the package a class of its own, which cloudpickle refuses. A typed function that uses `cc` could
# then not travel to a sweep's workers.
sys.modules[__name__].__class__ = ModuleType

sys.modules[f"{__name__}.isotherms"] = isotherms  # This allows `from chromcore.isotherms import Toth`.
