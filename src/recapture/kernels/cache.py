"""Numba's cache on disk, made safe for kernels that span files and for many writers.

Numba alone notices changes only in a kernel's own file, so an update could leave old machine code
in use. It also numbers a kernel's files in order of arrival, so processes on different CPUs can
overwrite each other's. Here the file's name follows from the source, signature and CPU.
"""

import inspect
import logging
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_IMPORT = re.compile(rb"^from ([\w.]+) import", re.MULTILINE)


def keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        _warn_once()


@cache
def _warn_once() -> None:
    logging.getLogger("recapture").warning(
        "There is no folder in which to keep compiled code, so every run will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_stamp(function.__module__)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run time, and this one nothing
            super().save_overload(signature, compiled)


class _Files:
    """An index of its own for each entry, so that all writers of a file write the same thing."""

    def __init__(self, folder: str, name: str, stamp: int) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def _index(self, key: Any) -> Any:
        tag = zlib.crc32(repr(key).encode(), self._stamp)
        return IndexDataCacheFile(self._folder, f"{self._name}-{tag:08x}", self._stamp)

    def load(self, key: Any) -> Any:
        return self._index(key).load(key)

    def save(self, key: Any, data: Any) -> None:
        self._index(key).save(key, data)


@cache
def _source_stamp(name: str) -> int:
    """A checksum of a module and of all that it imports from its own package."""
    package, sources, waiting = name.partition(".")[0], {}, [name]
    while waiting:
        name = waiting.pop()
        if name in sources or name.partition(".")[0] != package or name not in sys.modules:
            continue
        module = sys.modules[name]
        sources[name] = Path(inspect.getfile(module)).read_bytes()
        # What a package holds depends on the order of imports, so it is not followed.
        if not hasattr(module, "__path__"):
            waiting += [found.decode() for found in _IMPORT.findall(sources[name])]
            waiting += [item.__name__ for item in vars(module).values() if inspect.ismodule(item)]
    return zlib.crc32(b"".join(sources[name] for name in sorted(sources)))
