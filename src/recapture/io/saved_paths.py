"""Saved fits get shared, so they name the user's files but not the folders that hold them."""

import os
import re
from itertools import count
from typing import Any

from recapture.io.saved_schema import LABELS

_ROOT = re.compile(r"(?<![^\s'\"(\[=,])(?:[A-Za-z]:[\\/]|\\\\|/)(?=[^\s/])")
_SEPARATOR = re.compile(r"[\\/]")
# Folders that are no longer there are told from prose by their form: a name ends at punctuation
# or at a file's ending, and the last is followed by a file.
_FOLDERS = re.compile(
    r"(?:(?!\s)(?:(?![,;:]\s|\.\w*\W?\s)[^\\/\n]){1,255}(?<!\s)[\\/]+){1,60}"
    r"(?=[^\\/\n]{1,255}\.[A-Za-z]\w*\b)"
)
_LONGEST_PATH = 4096


def without_folders(stored: Any, look_on_disk: bool = True) -> Any:
    """Encoded values, with each absolute path in their text cut to its last part."""
    if isinstance(stored, str):
        return _shorten(stored, look_on_disk)
    if isinstance(stored, list):
        return [without_folders(item, look_on_disk) for item in stored]
    if not isinstance(stored, dict) or stored["type"] == "array":
        return stored
    value = stored["value"]
    if not isinstance(value, dict):
        return stored | {"value": without_folders(value, look_on_disk)}
    fields = {
        name: item if name in LABELS and _is_text(item) else without_folders(item, look_on_disk)
        for name, item in value.items()
    }
    if isinstance(sources := fields.get("sources"), dict) and sources["type"] == "dict":
        fields["sources"] = sources | {"value": _by_file_name(sources["value"])}
    return stored | {"value": fields}


def _by_file_name(sources: dict[str, Any]) -> dict[str, Any]:
    """Files of one name in several folders were told apart by their paths: number them instead."""
    named: dict[str, Any] = {}
    for path, digest in sources.items():
        name = first = _SEPARATOR.split(path)[-1] if _ROOT.match(path) else path
        numbers = count(2)
        while name in named:
            name = f"{first} ({next(numbers)})"
        named[name] = digest
    return named


def _is_text(stored: Any) -> bool:
    """Whether this is one label or a collection of them. A survey's `sessions` are not."""
    items = stored["value"] if isinstance(stored, dict) else stored
    return not isinstance(items, list) or all(isinstance(item, str) for item in items)


def _shorten(text: str, look_on_disk: bool) -> str:
    position = 0
    while root := _ROOT.search(text, position):
        by_form = _FOLDERS.match(text, root.end())
        end = by_form.end() if by_form else root.start()
        if look_on_disk:
            for separator in _SEPARATOR.finditer(text, root.end(), root.end() + _LONGEST_PATH):
                # Path.is_dir raises on a name that is too long.
                if os.path.isdir(text[root.start() : separator.end()]):  # noqa: PTH112
                    end = max(end, separator.end())
        text, position = text[: root.start()] + text[end:], root.start() + 1
    return text
