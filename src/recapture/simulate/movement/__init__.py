"""Individual-based movement of animals in fission-fusion societies."""

from recapture.simulate.movement.association import association_indices
from recapture.simulate.movement.process import FissionFusion, MovementSimulation, Tracks

__all__ = ["FissionFusion", "MovementSimulation", "Tracks", "association_indices"]
