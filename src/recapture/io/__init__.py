"""Files to data objects and back. All guessing about files lives here."""

from recapture.lazy import lazy_names

_MODULES = {
    "load_fit": "saved_fit",
    "read_detectors": "surveys.reader",
    "read_habitat": "maps.habitat",
    "read_histories": "histories.reader",
    "read_mask": "surveys.mask_reader",
    "read_survey": "surveys.reader",
    "save_fit": "saved_fit",
    "write_inp": "histories.reader",
    "write_mask": "surveys.writer",
    "write_surface": "maps.surfaces",
    "write_survey": "surveys.writer",
}
__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
