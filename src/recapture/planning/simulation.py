"""Run trials on the study engine, and score them."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from recapture.data.limits import check_limit
from recapture.planning.power import simulated_power
from recapture.planning.study_file import StudyWriter, names
from recapture.planning.trial import Performance, Trial
from recapture.study import StudyResults, run_study
from recapture.study.scores import variance

if TYPE_CHECKING:
    import pandas as pd

_MOST_ANIMALS = 20_000  # more usually means a density per km2 given as one per hectare


@dataclass(frozen=True)
class Simulator:
    writer: StudyWriter
    replicates: int
    seed: int
    workers: int | None
    progress: bool

    def run(self, trials: Sequence[Trial]) -> list[Trial]:
        """`trials` with their performance."""
        most = max(trial.expected.animals for trial in trials)
        remedy = "Check --density, --per and --sigma, or use --replicates 0."
        check_limit("Animals expected in a survey", most, _MOST_ANIMALS, remedy)
        with tempfile.TemporaryDirectory(prefix="recapture-", ignore_cleanup_errors=True) as folder:
            study = self.writer.write(Path(folder), trials, self.replicates, self.seed)
            out = Path(folder, "results")
            results = run_study(study, out=out, workers=self.workers, progress=self.progress)
            return [
                replace(
                    trial, performance={e: _score(results, name, e) for e in self.writer.estimators}
                )
                for trial, name in zip(trials, names(trials), strict=True)
            ]


def _score(results: StudyResults, setting: str, estimator: str) -> Performance:
    which = {"setting": setting, "estimator": estimator}
    has_decline = "survey" in results.factors
    first = {**which, "survey": "before"} if has_decline else which
    table = results.summary
    summary = table[(table[list(first)] == list(first.values())).all(axis=1)].iloc[0]
    rows = results.replicates(**first)
    fitted = rows[rows["status"] == "fitted"]
    figures = [
        *(summary["mean_rb"], summary["mean_rb_mcse"]),
        *_real_rse(fitted),
        summary["median_cv"],
        *(summary["relative_rmse"], summary["relative_rmse_mcse"]),
        *(summary["coverage"], summary["coverage_mcse"]),
        1 - len(fitted) / len(rows),
    ]
    if has_decline:
        before, after = _log_scale(rows), _log_scale(results.replicates(**which, survey="after"))
        figures += [*simulated_power(before, after), simulated_power(before, before)[0]]
    return Performance(*(float(v) if math.isfinite(v) else None for v in figures))  # type: ignore[arg-type]


def _real_rse(fitted: "pd.DataFrame") -> tuple[float, float]:
    """SD over mean of the estimates, and its Monte Carlo error."""
    if len(fitted) < 2:
        return math.nan, math.nan
    estimates = fitted["estimate"].to_numpy()
    spread = variance(estimates / estimates.mean(), fitted["replicate"].to_numpy())
    rse = math.sqrt(spread.value)
    return rse, spread.mcse / (2 * rse) if rse else math.nan


def _log_scale(rows: "pd.DataFrame") -> np.ndarray:
    """(replicates, 2): log density and its variance, NaN where the fit failed."""
    rows = rows.sort_values("replicate")
    estimate = rows["estimate"].where(rows["status"] == "fitted").to_numpy(float)
    cv = rows["se"].to_numpy(float) / estimate
    return np.column_stack([np.log(estimate), np.log1p(cv**2)])
