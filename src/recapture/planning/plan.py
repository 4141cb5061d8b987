"""What `design_survey` returns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from recapture.data import Detectors, Session, Survey
from recapture.errors import InputError
from recapture.inference.fit import plain
from recapture.io.files import PathLike
from recapture.planning.cautions import cautions
from recapture.planning.layouts import Landscape
from recapture.planning.power import approximate_power
from recapture.planning.study_file import StudyWriter
from recapture.planning.target import search_effort, varied
from recapture.planning.trend import Monitoring, TrendPower, TrendStudy
from recapture.planning.trial import MOST_FAILURES, Trial

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_REPLICATES = 500
_FEWEST_REPLICATES = 10
_GOOD_POWER = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class SurveyPlan:
    """The settings that were tried, and the one to use.

    Attributes:
        asked: the settings that the user named; `trials` adds those of the search for a target.
        swept: the names of the settings that differ between them.
        crs, units: of the user's coordinates, as in `Survey`.
        replicates: simulated for each setting; 0 if the figures are only the approximate ones.
        monitoring, trend_powers: the yearly repeats of the chosen setting, if any are planned, and
            their simulated power for each number of years.
    """

    landscape: Landscape
    writer: StudyWriter
    asked: tuple[Trial, ...]
    trials: tuple[Trial, ...]
    swept: tuple[str, ...]
    target_rse: float | None
    crs: str | None
    units: str
    notes: tuple[str, ...]
    replicates: int = 0
    seed: int = 1
    monitoring: Monitoring | None = None
    trend_powers: tuple[TrendPower, ...] = ()

    def simulate(
        self,
        replicates: int = DEFAULT_REPLICATES,
        *,
        seed: int = 1,
        workers: int | None = None,
        progress: bool = False,
    ) -> Self:
        """This plan with every setting simulated and fitted `replicates` times."""
        from recapture.planning.simulation import Simulator

        if not isinstance(replicates, int | np.integer) or replicates < _FEWEST_REPLICATES:
            raise InputError(
                f"--replicates must be {_FEWEST_REPLICATES} or more, or 0 for no simulation."
            )
        simulator = Simulator(self.writer, int(replicates), seed, workers, progress)
        done = replace(self, trials=tuple(simulator.run(self.asked)))
        done = replace(done.searched(simulator.run), replicates=replicates, seed=seed)
        if (study := done.trend_study) is None:
            return done
        return replace(done, trend_powers=study.simulate(int(replicates), seed, workers, progress))

    def searched(self, run: Any = None) -> Self:
        """With the efforts that lead to the target, unless the user has named some."""
        if self.target_rse is None or {"count", "occasions"} & set(self.swept):
            return self
        base = min(self.trials, key=lambda trial: trial.error)
        one = run and (lambda trial: run([trial])[0])
        found = search_effort(base, self.landscape, self.target_rse, one)
        others = tuple(trial for trial in self.trials if trial is not base)
        return replace(self, trials=(*others, *found))

    @property
    def varied(self) -> tuple[str, ...]:
        """The settings that were swept or searched over."""
        searched = (varied(self.trials[-1]),) if len(self.trials) > len(self.asked) else ()
        return tuple(dict.fromkeys((*self.swept, *searched)))

    @property
    def reaches_target(self) -> bool | None:
        return None if self.target_rse is None else self.chosen.rse <= self.target_rse

    @property
    def chosen(self) -> Trial:
        """The least effort that reaches the target, or else the lowest RMSE."""
        enough = [trial for trial in self.trials if trial.rse <= (self.target_rse or 0)]
        if enough:
            return min(enough, key=lambda trial: (trial.effort, trial.error))
        return min(self.trials, key=lambda trial: (trial.error, trial.expected.rse or math.inf))

    @property
    def detectors(self) -> Detectors:
        """The chosen layout, in metres."""
        return self.chosen.detectors

    @property
    def estimator(self) -> str | None:
        """The estimator to use with the chosen setting. None before simulation."""
        return self.chosen.estimator

    @property
    def warnings(self) -> tuple[str, ...]:
        found = cautions(self.chosen, self.landscape.species)
        if self.reaches_target is False:
            found.append(
                f"No setting tried reaches an RSE of {self.target_rse:.0%}. Sweep over more "
                "detectors and occasions together, or over the spacing."
            )
        if (
            failed := max((power.failed for power in self.trend_powers), default=0)
        ) > MOST_FAILURES:
            found.append(
                f"Up to {failed:.0%} of the yearly series give no interval for the trend. They "
                "count as not showing it."
            )
        habitat = self.landscape.habitat
        return (*found, *(habitat.warnings((self.chosen.mask,)) if habitat else ()))

    @property
    def expected(self) -> "pd.DataFrame":
        """A row per setting: the counts to expect, and the approximate RSE."""
        return _frame(self.expected_rows())

    @property
    def simulated(self) -> "pd.DataFrame":
        """A row per setting and estimator, with the columns of `trial.Performance`."""
        return _frame(self._simulated_rows())

    @property
    def trend(self) -> "pd.DataFrame":
        """A row per number of years: the power of the chosen setting to show the trend."""
        return _frame(self.trend_rows)

    @property
    def trend_study(self) -> TrendStudy | None:
        if self.monitoring is None:
            return None
        return TrendStudy(self.monitoring, self.landscape.species, self.chosen)

    @cached_property
    def trend_rows(self) -> list[dict[str, Any]]:
        if (study := self.trend_study) is None:
            return []
        return [
            {
                "years": years,
                "overall_change": (1 + study.monitoring.trend) ** (years - 1) - 1,
                "approximate_power": study.approximate_power(years),
            }
            | (self.trend_powers[i]._asdict() if self.trend_powers else {})
            for i, years in enumerate(study.monitoring.years)
        ]

    @property
    def trend_answer(self) -> str:
        """For the fewest years tried that give a power of 80%, or else for the most."""
        if self.monitoring is None:
            return ""
        key = "power" if self.trend_powers else "approximate_power"
        rows, trend = self.trend_rows, self.monitoring.trend
        row = next((row for row in rows if (row[key] or 0) >= _GOOD_POWER), rows[-1])
        if row[key] is None:
            return "There would be too few data to estimate a trend."
        return (
            f"Over {row['years']} yearly surveys, a {'fall' if trend < 0 else 'rise'} of "
            f"{100 * abs(trend):.3g}% a year ({abs(row['overall_change']):.0%} in all) would be "
            f"shown in {'' if self.trend_powers else 'roughly '}{row[key]:.0%} of cases."
        )

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        result = {
            "species": self.landscape.species.model_dump(exclude_none=True),
            "detector": self.chosen.work.detector,
            "replicates": self.replicates,
            "seed": self.seed,
            "decline": self.writer.decline,
            "target_rse": self.target_rse,
            "reaches_target": self.reaches_target,
            "chosen": {**self._identify(self.chosen), "estimator": self.estimator},
            "expected": self.expected_rows(),
            "simulated": self._simulated_rows(),
            "warnings": self.warnings,
            "notes": self.notes,
        }
        if self.monitoring is not None:
            result |= {"monitoring": self.monitoring.model_dump(), "trend": self.trend_rows}
        return plain(result)

    def write(self, folder: PathLike) -> list[Path]:
        """Write the layout, the tables and the study file. Returns the main files."""
        from recapture.planning.folder import write_plan

        return write_plan(self, Path(folder))

    @property
    def frame(self) -> Survey:
        """An empty survey at the chosen detectors, which carries the user's coordinates."""
        session = empty_session(self.detectors, self.chosen.work.occasions)
        return Survey((session,), crs=self.crs, units=self.units)

    @property
    def answer(self) -> str:
        """The result in a sentence."""
        trial, best, approximate = self.chosen, self.chosen.best, self.chosen.expected.rse
        lead = "With" if len(self.trials) == 1 else "The best setting tried is"
        if self.reaches_target and len(self.trials) > 1:
            lead = f"The least effort found to reach an RSE of {self.target_rse:.0%} is"
        opening = f"{lead} {trial.label}{',' if lead == 'With' else ':'}"
        if best is None or best.rse is None:
            if trial.performance or approximate is None:
                return f"{opening} there would be too few data to estimate density."
            return f"{opening} the relative standard error of density is roughly {approximate:.0%}."
        return (
            f"{opening} density has a relative standard error of {best.rse:.0%} and a bias of "
            f"{round(100 * (best.bias or 0)):+d}%, and {best.coverage:.0%} of 95% intervals hold "
            "the truth."
        )

    def __repr__(self) -> str:
        table = self.simulated if self.replicates else self.expected
        answer = f"{self.answer} {self.trend_answer}".rstrip()
        return f"{answer}\n{table.to_string(index=False, float_format='{:.3g}'.format)}"

    def _identify(self, trial: Trial) -> dict[str, Any]:
        return {"setting": self.trials.index(trial) + 1, **trial.settings}

    def expected_rows(self) -> list[dict[str, Any]]:
        decline = self.writer.decline
        return [
            {
                **self._identify(trial),
                **trial.expected._asdict(),
                "approximate_rse": trial.expected.rse,
            }
            | (
                {"approximate_power": approximate_power(trial.expected.rse, decline)}
                if decline
                else {}
            )
            for trial in self.trials
        ]

    def _simulated_rows(self) -> list[dict[str, Any]]:
        idle = () if self.writer.decline else ("power", "power_mcse", "false_alarm")
        return [
            {**self._identify(trial), "estimator": name, "recommended": name == trial.estimator}
            | {key: value for key, value in scores._asdict().items() if key not in idle}
            for trial in self.trials
            for name, scores in trial.performance.items()
        ]


def empty_session(detectors: Detectors, occasions: int) -> Session:
    none = np.zeros(0, int)
    return Session(detectors, occasions, none, none, none, xy=none if detectors.is_search else None)


def _frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows)
