"""Capture-recapture without places: one hidden Markov chain, and a file for each model."""

from recapture.nonspatial.cjs import fit_cjs
from recapture.nonspatial.closed import fit_closed
from recapture.nonspatial.known_fate import fit_known_fate
from recapture.nonspatial.live_dead import fit_live_dead
from recapture.nonspatial.multistate import fit_multistate
from recapture.nonspatial.popan import fit_popan
from recapture.nonspatial.pradel import fit_pradel
from recapture.nonspatial.recovery import fit_recovery
from recapture.nonspatial.result import HistoryFit
from recapture.nonspatial.robust import fit_robust
from recapture.nonspatial.simulation import simulate_histories

__all__ = [
    "HistoryFit",
    "fit_cjs",
    "fit_closed",
    "fit_known_fate",
    "fit_live_dead",
    "fit_multistate",
    "fit_popan",
    "fit_pradel",
    "fit_recovery",
    "fit_robust",
    "simulate_histories",
]
