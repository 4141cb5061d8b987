"""Fits saved as JSON, whole: estimates, covariance, data and masks.

A file is an object with `format`, `version`, `written_by`, `sha256` (of the fit) and `fit`.
Opening one builds only the classes of `saved_schema`, and runs nothing from the file.
"""

import hashlib
import json
from os import PathLike
from pathlib import Path
from typing import Any

from recapture import __version__
from recapture.data.limits import MAX_FILE_BYTES, check_limit
from recapture.errors import InputError
from recapture.inference.fit import Fit
from recapture.io.files import refuse_source, write_atomic
from recapture.io.saved_migrations import migrate
from recapture.io.saved_paths import without_folders
from recapture.io.saved_schema import VERSION
from recapture.io.saved_types import decode, encode

FORMAT = "recapture-fit"


def save_fit(fit: Fit, path: str | PathLike[str]) -> None:
    """Write `fit` to `path`, with the survey's records and locations, but no folder names.

    >>> save_fit(rc.fit_closed(rc.Histories([[1, 1, 0], [0, 1, 1], [1, 0, 0]])), "fit.json")
    """
    if not isinstance(fit, Fit):
        raise InputError(f"save_fit takes a fit and then a path, not a {type(fit).__name__}.")
    sessions = getattr(getattr(fit, "survey", None), "sessions", ())
    refuse_source(path, [*getattr(fit.data, "sources", ()), *(each.source for each in sessions)])
    stored = without_folders(encode(fit))
    header = {"format": FORMAT, "version": VERSION, "written_by": f"recapture {__version__}"}
    text = json.dumps({**header, "sha256": _digest(stored), "fit": stored}, allow_nan=False)
    check_limit("Bytes in the saved fit", len(text), MAX_FILE_BYTES, "Use a coarser mask.")
    write_atomic(Path(path), text + "\n")


def load_fit(path: str | PathLike[str]) -> Fit:
    """The fit that `save_fit` or `--save` wrote to `path`.

    >>> save_fit(rc.fit_closed(rc.Histories([[1, 1, 0], [0, 1, 1], [1, 0, 0]])), "fit.json")
    >>> load_fit("fit.json").n_animals
    3
    """
    document = _read_document(Path(path))
    try:
        if _digest(document["fit"]) != document["sha256"]:
            raise ValueError("its contents do not match its checksum")
        fit = decode(migrate(document["fit"], int(document["version"])))
        if not isinstance(fit, Fit):
            raise ValueError("it holds no fit")
        fit.as_dict()  # so that fields of the wrong kind are met here
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RuntimeError) as bad:
        raise InputError(
            f"{path}: the saved fit is damaged or was edited ({bad}). Fit and save it again."
        ) from bad
    return fit


def _digest(stored: Any) -> str:
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode("ascii")).hexdigest()


def _read_document(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    check_limit(f"Bytes in {path}", path.stat().st_size, MAX_FILE_BYTES, "Is it a saved fit?")
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        if FORMAT.encode() in content[:200]:
            raise InputError(
                f"{path}: the saved fit is damaged or cut short. Fit and save it again."
            ) from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{path} is not a saved fit. Write one with --save; the output of --json is not enough."
        )
    version = document.get("version")
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r}, written by {document.get('written_by')!r}. "
            f"This is recapture {__version__}, which reads up to version {VERSION}: upgrade it."
        )
    return document
