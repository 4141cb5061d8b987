"""Simulated animals and surveys, with the truth behind them."""

from recapture.simulate.design import Design, Site
from recapture.simulate.detection import Detection
from recapture.simulate.entry import simulate_survey
from recapture.simulate.from_fit import simulate_fit
from recapture.simulate.observe import observe
from recapture.simulate.population import Population
from recapture.simulate.process import Process, Simulation
from recapture.simulate.residents import Residents
from recapture.simulate.settings import Settings

__all__ = [
    "Design",
    "Detection",
    "Population",
    "Process",
    "Residents",
    "Settings",
    "Simulation",
    "Site",
    "observe",
    "simulate_fit",
    "simulate_survey",
]
