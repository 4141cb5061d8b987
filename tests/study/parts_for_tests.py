"""A study that costs next to nothing, so that the tests exercise only the engine."""

import os
import time
from pathlib import Path
from typing import ClassVar

from recapture.errors import FitError
from recapture.inference.fit import Estimate
from recapture.simulate import Process, Simulation
from recapture.study import Estimator, Excluded, Outcome, run_study


class Measurement(Process):
    needs: ClassVar[tuple[str, ...]] = ()
    mean: float = 10
    sd: float = 1
    blocks: int = 0

    def simulate(self, design, detection, rng):
        value = rng.normal(self.mean, self.sd)
        parts = tuple(Simulation(extra={"block": block}) for block in range(self.blocks))
        return Simulation(truth={"N": self.mean}, extra={"value": value}, parts=parts)


class Reading(Estimator):
    """Claims a standard error of 1. While the file $GATE exists, it stalls on a mean of 30."""

    parameters: tuple[str, ...] = ("N",)
    limit: float = 1e9

    def fit(self, simulation, rng):
        gate, value = Path(os.environ.get("GATE", "no such file")), simulation.extra["value"]
        if simulation.truth["N"] == 30 and gate.exists():
            gate.with_name(f"stalled-{os.getpid()}").touch()
            while gate.exists():
                time.sleep(0.02)
        if value > simulation.truth["N"] + self.limit:
            raise Excluded("too high")
        if value < simulation.truth["N"] - self.limit:
            raise FitError(f"{value:.3f} is too low.")
        row = Estimate("N", value, 1.0, value - 1.96, value + 1.96, extra={"mode": value - 1})
        return Outcome([row], {"noise": rng.random()})


STUDY = {
    "replicates": 40,
    "population": {"process": "measurement"},
    "estimators": {"reading": {"limit": 2.5}},
    "factors": {"mean": [10, 20, 30], "sd": [1, 2]},
}
PARTS = {"processes": {"measurement": Measurement}, "estimators": {"reading": Reading}}
RESULT_FILES = ("summary.csv", "failures.csv", "replicates.parquet")


def run(out, study=STUDY, **options):
    return run_study(study, out=out, **({"workers": 1} | PARTS | options))


def contents(folder):
    return {name: (Path(folder) / name).read_bytes() for name in RESULT_FILES}
