"""Compile with Numba, cached on disk."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from recapture.kernels.cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])
_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Explains the wait, once. Loading from the cache is not compiling, and stays silent."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given:
            self.given = True
            logging.getLogger("recapture").info(
                "Compiling for this computer; it happens only once."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: F, **options: Any) -> F:
    """For functions called from Python. They release the GIL, so threads can share the work."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def routine(function: F) -> F:
    """For functions called only from kernels. Without Python wrappers they compile sooner."""
    return cast(F, numba.njit(**_INNER)(function))


def inlined(function: F) -> F:
    """For small routines on `lanes`, whose values must stay in registers."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def portable(function: F) -> F:
    """Like `inlined`, but Python can call it too, with arrays in place of `lanes`."""
    return cast(F, register_jitable(forceinline=True, error_model="numpy")(function))


def bare(function: F) -> F:
    """For kernels and routines that allocate nothing: drops the counting of array references.

    Goes above the other decorators.
    """
    cast(Any, function).targetoptions["_nrt"] = False
    return function
