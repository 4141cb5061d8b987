"""The chance that a survey repeated every year shows a trend.

The same animals are met again, so the years are not independent. They are analysed together by the
open model, and a trend is shown if its 95% interval lies wholly on the true side of no change.
"""

import math
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from recapture.data import Detectors
from recapture.errors import FitError, InputError
from recapture.inference.links import Z95
from recapture.io.files import write_atomic
from recapture.planning.species import Species
from recapture.planning.study_file import sex_model, write_inputs
from recapture.planning.trial import Trial
from recapture.simulate.settings import Positive, Settings, SettingsError

if TYPE_CHECKING:
    import pandas as pd

STUDY = "trend.toml"
_LARGE_SAMPLE = 3000  # animals detected, summed over years: the SE is then known to about 3%
_MOST_DETECTIONS = 200_000


class Monitoring(Settings):
    """Surveys a year apart, at the same detectors.

    Attributes:
        years: how many surveys. Several numbers are each tried.
        trend: the change in expected density from one year to the next, as -0.1 for a 10% fall.
        survival: the share of animals still there a year later. Recruits make up the rest.
        move: metres, the SD along each axis of a centre's step from one year to the next.
    """

    years: Annotated[
        tuple[Annotated[int, Field(ge=2, le=100)], ...], Field(min_length=1, max_length=20)
    ]
    trend: Annotated[float, Field(gt=-1, le=2)]
    survival: Annotated[float, Field(gt=0, lt=1)]
    move: Positive | None = None

    @field_validator("years", mode="before")
    @classmethod
    def _one_or_many(cls, years: Any) -> Any:
        return years if isinstance(years, Iterable) and not isinstance(years, str) else (years,)

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(years)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.trend:
            raise SettingsError(
                (("trend",), "give the change to be shown, as -0.1 for a 10% fall.")
            )
        if 1 + self.trend < self.survival + 1e-9:
            text = (
                f"with a survival of {self.survival:g}, density falls by {1 - self.survival:.0%} a "
                "year even without recruits. Give a smaller fall, or a lower survival."
            )
            raise SettingsError((("trend",), text))
        return self


class TrendPower(NamedTuple):
    """By simulation. A survey without an interval for the trend shows none.

    Attributes:
        false_alarm: how often the same trend is shown where there is none.
        bias: the median estimate of yearly growth over the true one, less 1.
        coverage: of the intervals that there were.
        failed: the share of surveys without an interval.
    """

    power: float
    power_mcse: float
    false_alarm: float
    bias: float | None
    coverage: float | None
    failed: float


@dataclass(frozen=True)
class TrendStudy:
    """The monitoring of `species` by the survey `trial`."""

    monitoring: Monitoring
    species: Species
    trial: Trial

    def approximate_power(self, years: int) -> float | None:
        """From the Fisher information, measured by fitting one very dense population."""
        from recapture.open_population.fit import fit_open
        from recapture.simulate import simulate_survey
        from recapture.simulate.open_population import OpenPopulation

        trial, growth = self.trial, 1 + self.monitoring.trend
        animals, recaptures, _ = trial.expected
        surveys = sum(growth**year for year in range(years))
        scale = min(
            _LARGE_SAMPLE / max(animals, 1e-9), _MOST_DETECTIONS / max(animals + recaptures, 1e-9)
        )
        scale /= surveys
        kind = trial.work.unfilled
        dense = self._population()
        dense |= {"density": self.species.density * scale, "sessions": years, "growth": growth}
        try:
            survey = simulate_survey(
                population=OpenPopulation(**dense),
                design={
                    "detectors": Detectors(kind, trial.detectors.xy),
                    "occasions": trial.work.occasions,
                    "mask": trial.mask,
                },
                detection=self.species.detection_table(),
                seed=0,
            ).survey
            assert survey is not None
            function = self.species.function_name
            found = fit_open(survey, mask=trial.mask, detection=function, **self._model())
        except (FitError, InputError):  # no recaptures even then
            return None
        row = found.estimate("trend")
        if not row.se or not row.estimate:
            return None
        z = abs(math.log(growth)) / (row.se / row.estimate * math.sqrt(scale))
        return 0.5 * math.erfc((Z95 - z) / math.sqrt(2))

    def write(self, folder: Path, number: int, replicates: int, seed: int) -> Path:
        """The study file. `number` names the trial's input files."""
        import tomlkit

        design = {"detector": self.trial.work.detector, "units": "m"}
        growths = {"trend": 1 + self.monitoring.trend, "none": 1.0}
        study = {
            "format": 1,
            "title": "Power to show a trend",
            "seed": seed,
            "replicates": replicates,
            "population": {"process": "open", **self._population()},
            "design": design | write_inputs(folder, number, self.trial),
            "detection": self.species.detection_table(),
            "estimators": {"open": {"parameters": ["trend"], **self._model()}},
            "factors": {
                "years": {"key": "population.sessions", "values": list(self.monitoring.years)},
                "change": {
                    "levels": {k: {"population": {"growth": v}} for k, v in growths.items()}
                },
            },
        }
        write_atomic(folder / STUDY, tomlkit.dumps(study))
        return folder / STUDY

    def simulate(
        self, replicates: int, seed: int, workers: int | None, progress: bool
    ) -> tuple[TrendPower, ...]:
        """For each number of years."""
        from recapture.study import run_study

        with tempfile.TemporaryDirectory(prefix="recapture-", ignore_cleanup_errors=True) as folder:
            study, out = self.write(Path(folder), 1, replicates, seed), Path(folder, "results")
            results = run_study(study, out=out, workers=workers, progress=progress)
            return tuple(
                self._score(*(results.replicates(years=n, change=c) for c in ("trend", "none")))
                for n in self.monitoring.years
            )

    def _score(self, changing: "pd.DataFrame", steady: "pd.DataFrame") -> TrendPower:
        falls = self.monitoring.trend < 0
        power, false_alarm = (
            float((rows["upper"] < 1 if falls else rows["lower"] > 1).mean())
            for rows in (changing, steady)
        )
        known = changing.dropna(subset=["lower", "upper"])
        held = (known["lower"] <= known["truth"]) & (known["truth"] <= known["upper"])
        return TrendPower(
            power,
            math.sqrt(power * (1 - power) / len(changing)),
            false_alarm,
            float(known["rb"].median()) if len(known) else None,
            float(held.mean()) if len(known) else None,
            1 - len(known) / len(changing),
        )

    def _population(self) -> dict[str, Any]:
        species, move = self.species, self.monitoring.move
        table: dict[str, Any] = {"density": species.density, "per": species.per}
        table["phi"] = self.monitoring.survival
        if species.sexes_differ:
            table["classes"] = species.population_table()["classes"]
        return table | ({"movement": "normal", "move": move} if move else {})

    def _model(self) -> dict[str, Any]:
        table = sex_model(self.species) if self.species.sexes_differ else {}
        return table | ({"movement": "normal"} if self.monitoring.move else {})
