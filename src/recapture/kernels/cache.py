"""Numba's cache on disk, made safe for kernels that span files, many writers and damaged files.

Numba alone notices changes only in a kernel's own file, so an update could leave old machine code
in use. It also numbers a kernel's files in order of arrival, so processes on different CPUs can
overwrite each other's. Here the file's name follows from the source, signature and CPU.

This leans on Numba's private classes. Where they are not as we know them, its ordinary cache is
used.
"""

import inspect
import logging
import pickle
import re
import sys
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(rb"^from ([\w.]+) import", re.MULTILINE)
_LOG = logging.getLogger("recapture")


def keep_on_disk(dispatcher: Any) -> None:
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        _warn_once()
        return
    try:
        _replace_files(dispatcher)
    except (AttributeError, ImportError, TypeError) as change:
        _LOG.debug("Numba's ordinary cache is used, since its classes have changed: %s", change)


@cache
def _warn_once() -> None:
    _LOG.warning(
        "There is no folder in which to keep compiled code, so every run will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )


def _replace_files(dispatcher: Any) -> None:
    from numba.core.serialize import dumps

    ordinary = dispatcher._cache
    owner: Any = type(ordinary._cache_file)
    for method in ("load", "save"):
        if _arguments(owner, method) != _arguments(_Files, method):
            raise TypeError(f"{method} takes other arguments")
    stem = Path(ordinary.cache_path, ordinary._impl.filename_base)
    ordinary._cache_file = _Files(stem, _source_stamp(dispatcher.py_func.__module__), dumps)


@cache
def _arguments(owner: type, method: str) -> list[str]:
    return list(inspect.signature(getattr(owner, method)).parameters)


class _Files:
    """A file for each entry, so that all its writers write the same thing, led by a checksum."""

    def __init__(self, stem: Path, stamp: int, dumps: Callable[[Any], bytes]) -> None:
        self._stem, self._stamp, self._dumps = stem, stamp, dumps

    def _path(self, key: Any) -> Path:
        tag = zlib.crc32(repr((numba.__version__, key)).encode(), self._stamp)
        return Path(f"{self._stem}-{tag:08x}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        return zlib.crc32(content, self._stamp).to_bytes(4)

    def load(self, key: Any) -> Any:
        """None, which makes Numba compile, if the file is missing, empty, cut off or damaged."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if len(content) <= 4 or content[:4] != self._checksum(content[4:]):
            return None
        stored_key, data = pickle.loads(content[4:])
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        content, path = self._dumps((key, data)), self._path(key)
        partial = path.with_name(f"{uuid.uuid4().hex[:16]}.tmp")
        try:
            partial.write_bytes(self._checksum(content) + content)
            partial.replace(path)
        except OSError:  # a full disk costs the next run time, and this one nothing
            with suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}-*.nbc"):
            path.unlink(missing_ok=True)


@cache
def _source_stamp(name: str) -> int:
    """A checksum of a module and of all that it imports from its own package."""
    package, sources, waiting = name.partition(".")[0], {}, [name]
    while waiting:
        name = waiting.pop()
        if name in sources or name.partition(".")[0] != package or name not in sys.modules:
            continue
        if name == __name__:  # how code is stored does not change the code
            continue
        module = sys.modules[name]
        sources[name] = Path(inspect.getfile(module)).read_bytes()
        # What a package holds depends on the order of imports, so it is not followed.
        if not hasattr(module, "__path__"):
            waiting += [found.decode() for found in _IMPORT.findall(sources[name])]
            waiting += [item.__name__ for item in vars(module).values() if inspect.ismodule(item)]
    return zlib.crc32(b"".join(sources[name] for name in sorted(sources)))
