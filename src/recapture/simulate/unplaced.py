"""A closed population without space, for studies of the non-spatial models."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from recapture.data.histories import Histories
from recapture.data.limits import MAX_OCCASIONS, MAX_ROWS, check_limit
from recapture.simulate.process import Process, Simulation
from recapture.simulate.settings import Count


class Unplaced(Process):
    """`size` animals, each caught independently on each occasion.

    `p` lists the capture probability of each of one or more equally likely classes.
    """

    needs: ClassVar[tuple[str, ...]] = ()

    size: Count
    occasions: Annotated[int, Field(ge=2, le=MAX_OCCASIONS)]
    p: Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], Field(min_length=1)]

    def check(self, design: Any, detection: Any) -> None:
        cells = self.size * self.occasions
        check_limit("population: size x occasions", cells, 10 * MAX_ROWS, "Use fewer.")

    def simulate(self, design: Any, detection: Any, rng: np.random.Generator) -> Simulation:
        p = np.array(self.p)
        caught = rng.random((self.size, self.occasions)) < rng.choice(p, (self.size, 1))
        return Simulation(
            histories=Histories(caught[caught.any(axis=1)]),
            truth={"N": self.size, "p": float(p.mean())},
            extra={"cv_p": float(p.std() / p.mean())},
        )
