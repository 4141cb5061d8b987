"""Immutable survey data, checked once on construction. Lengths are metres, areas hectares."""

from recapture.data.detectors import DETECTOR_KINDS, Detectors
from recapture.data.fixes import Fixes
from recapture.data.mask import Mask
from recapture.data.set_aside import SetAside
from recapture.data.survey import Session, Survey

__all__ = ["DETECTOR_KINDS", "Detectors", "Fixes", "Mask", "Session", "SetAside", "Survey"]
