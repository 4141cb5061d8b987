"""The fission-fusion population process: a society, its walk and its sampling."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.simulate.movement.blocks import block_data
from recapture.simulate.movement.fieldwork import Fieldwork
from recapture.simulate.movement.society import Herd
from recapture.simulate.movement.trapping import Trapping
from recapture.simulate.movement.walk import MAX_POSITIONS, Walk
from recapture.simulate.process import Process, Simulation


@dataclass(frozen=True, eq=False)
class Tracks:
    """Stored positions.

    Attributes:
        xy: (times, animals, 2), in metres.
        time: (times,) days since the start.
        traps: (traps, 2), where they first stood.
        settings: the process that was simulated.
    """

    xy: Array
    time: Array
    herd: Herd
    traps: Array
    settings: Trapping


@dataclass(frozen=True, eq=False, kw_only=True)
class MovementSimulation(Simulation):
    """`parts` has a data set per block, and `survey` a session per block."""

    herd: Herd = field(repr=False)
    tracks: Tracks | None = field(default=None, repr=False)


class FissionFusion(Trapping, Process):
    """Animals that follow one another through clan ranges, after Gupta et al. (2017).

    `Society` and `Trapping` describe the other keys.

    Attributes:
        spatial: whether to make spatial surveys as well as capture histories.
        track_every: store everyone's position after every so many steps; 0 stores none.
    """

    needs: ClassVar[tuple[str, ...]] = ()

    spatial: bool = True
    track_every: Annotated[int, Field(ge=0, le=10**9)] = 0

    def check(self, design: Any, detection: Any) -> None:
        if design is not None or detection is not None:
            raise InputError(
                "The fission-fusion process sets its own traps, with keys of `population` such as "
                "`traps` and `trap_radius`. Remove `design` and `detection`."
            )
        if self.track_every > self.days * self.steps_per_day:
            raise InputError("population.track_every: the walk has fewer steps. Lower it.")

    def simulate(self, design: Any, detection: Any, rng: np.random.Generator) -> MovementSimulation:
        herd = self.draw_herd(rng)
        # The traps are drawn last, so that one seed gives the same walk under every design.
        walk = Walk(self, herd, rng)
        fieldwork = Fieldwork(self, len(herd), rng)
        kept = self._kept_steps(len(herd))
        xy, filled = np.empty((len(kept), len(herd), 2), np.float32), 0
        for day, track in enumerate(islice(walk, self.days), start=1):
            fieldwork.record(day, track)
            while filled < len(kept) and kept[filled] <= walk.elapsed:
                xy[filled] = track[(kept[filled] - 1) % self.steps_per_day].T
                filled += 1
        parts = block_data(fieldwork, herd, self.spatial)
        sessions = tuple(part.survey.sessions[0] for part in parts if part.survey)
        traps = fieldwork.traps[0].reshape(-1, 2)
        return MovementSimulation(
            survey=Survey(sessions) if sessions else None,
            histories=parts[0].histories if self.blocks == 1 else None,
            truth={
                "D": float(np.mean([part.truth["D"] for part in parts])),
                "N": int(fieldwork.present.any(axis=(0, 1)).sum()),
                "N_population": len(herd),
            },
            parts=parts,
            herd=herd,
            tracks=Tracks(xy, kept / self.steps_per_day, herd, traps, self) if len(kept) else None,
        )

    def _kept_steps(self, animals: int) -> Array:
        count = self.days * self.steps_per_day // self.track_every if self.track_every else 0
        check_limit("Stored positions", count * animals, MAX_POSITIONS, "Raise `track_every`.")
        return np.arange(1, count + 1) * self.track_every
