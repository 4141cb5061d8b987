"""Steps that bring the contents of an older saved fit up to today's format."""

from collections.abc import Callable
from typing import Any

from recapture.io.saved_paths import without_folders
from recapture.io.saved_schema import VERSION


def _from_1(stored: Any) -> Any:
    """Version 1 kept the folders of the user's files. Fields added since take their defaults."""
    return without_folders(stored, look_on_disk=False)


_STEPS: dict[int, Callable[[Any], Any]] = {1: _from_1}


def migrate(stored: Any, version: int) -> Any:
    for old in range(version, VERSION):
        stored = _STEPS[old](stored)
    return stored
