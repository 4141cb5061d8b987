"""Capture-recapture without places: closed populations, open ones and the robust design."""

from recapture.nonspatial.cjs import fit_cjs
from recapture.nonspatial.closed import fit_closed
from recapture.nonspatial.popan import fit_popan
from recapture.nonspatial.result import HistoryFit
from recapture.nonspatial.robust import fit_robust

__all__ = ["HistoryFit", "fit_cjs", "fit_closed", "fit_popan", "fit_robust"]
