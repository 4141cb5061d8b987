"""Compile with Numba, cached on disk.

Numba checks only a kernel's own file for changes. After editing a function that kernels in other
files call, delete their `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """For functions called from Python. They release the GIL, so threads can share the work."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def routine(function: F) -> F:
    """For functions called only from kernels. Without Python wrappers they compile sooner."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))
