"""The two decorators under which numba compiles the solvers' loops."""

import hashlib
import pickle
import sys
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

from . import simd

#: Without reference counting (_nrt), passing an array costs nothing. In return, a kernel cannot allocate one.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Any) -> Any:
    """Compile a function with numba when it is first called, and keep the machine code on disk for later sessions."""
    # numba renews its cache only when the function's own file changes, but it names the cache after the function.
    # With a fingerprint in that name, a change to any file that the function uses renews the cache too.
    function.__qualname__ += f"_{_fingerprint(sys.modules[function.__module__])}"
    compiled: Any = numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError):  # If no folder can be written, the function is compiled anew in each session.
        compiled._cache = _ExplainingCache(function)  # noqa: SLF001
    return compiled


class _ExplainingCache(FunctionCache):
    """numba's cache on disk, with a word to the user when it is empty or damaged."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the stored machine code, or None if the function must be compiled."""
        try:
            stored = super().load_overload(sig, target_context)
        except (EOFError, pickle.UnpicklingError):
            raise RuntimeError(
                f"The cache of compiled solvers is damaged. Delete the folder {self.cache_path}, and run again."
            ) from None
        if stored is None:
            _say_compiling()
        return stored


@cache
def _say_compiling() -> None:
    """Explain the wait, once in each session."""
    print("chromcore is compiling a solver for its first use. This may take half a minute.", file=sys.stderr)


def inline_kernel(function: Any) -> Any:
    """Compile a function that only other kernels call. It needs no interface to Python, which saves compiling one."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def _fingerprint(module: ModuleType) -> str:
    """Return a digest of all that can end up in a module's machine code: the files that it uses, and their
    constants.
    """
    digest, modules = hashlib.sha256(), [module, simd, sys.modules[__name__]]
    for each in modules:  # The list grows while it is read.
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
