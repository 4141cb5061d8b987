"""Files to data objects and back. All guessing about files lives here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from recapture.io.mask_reader import read_mask
    from recapture.io.survey_reader import read_detectors, read_survey
    from recapture.io.survey_writer import write_mask, write_survey

__all__ = ["read_detectors", "read_mask", "read_survey", "write_mask", "write_survey"]

# Loaded on first use, so that a module that only writes a file does not import every reader.
_MODULES = {
    "read_detectors": "survey_reader",
    "read_mask": "mask_reader",
    "read_survey": "survey_reader",
    "write_mask": "survey_writer",
    "write_survey": "survey_writer",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
