"""The two decorators under which the package's loops are compiled by numba."""

import hashlib
import sys
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from . import simd

# Without reference counting (_nrt), passing arrays around is free; in return, a kernel cannot allocate.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Any) -> Any:
    """Compile on first use, and cache."""
    # numba watches only the kernel's own file, but names its cache after the function.
    name = function.__qualname__
    function.__qualname__ = f"{name}_{_fingerprint(sys.modules[function.__module__])}"
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:  # no folder can be written
        return numba.njit(function, nogil=True, **_OPTIONS)


def inline_kernel(function: Any) -> Any:
    """A kernel that only other kernels call, which spares compiling its interface to Python."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def _fingerprint(module: ModuleType) -> str:
    """A digest of all that can end up in the module's machine code: helpers' files, and imported constants."""
    digest, modules = hashlib.sha256(), [module, simd, sys.modules[__name__]]
    for each in modules:  # grows as it is read
        loader: Any = each.__loader__
        digest.update(loader.get_data(each.__file__))
        for value in vars(each).values():
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif is_jitted(value) and sys.modules[value.__module__] not in modules:
                modules.append(sys.modules[value.__module__])
    return digest.hexdigest()[:12]
