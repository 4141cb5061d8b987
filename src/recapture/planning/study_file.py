"""A plan as a study file. The planner runs this very file, so the two cannot disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data import DETECTOR_KINDS
from recapture.errors import InputError, check_choice
from recapture.io.files import write_atomic
from recapture.planning.species import Species
from recapture.planning.trial import Trial

STUDY, INPUTS = "study.toml", "study-inputs"

# Ties go to the earlier: the simplest, and a model of the cause before a widened interval.
ESTIMATORS = {
    "plain": "the plain model: recapture fit",
    "sex": "a model by sex: recapture fit --classes sex, with sex in both formulas",
    "grouped": "the model for recorded groups: recapture grouped --group COLUMN",
    "chat": "the plain model with widened intervals: recapture fit --variance chat",
    "sex-chat": "a sex model with widened intervals: recapture fit --classes sex --variance chat",
    "mixture": "a two-class mixture: recapture fit, with h2 in both formulas",
    "grouped-latent": "the model for groups of unknown membership: recapture grouped",
    "analyse": "the average over assumptions that may be broken: recapture analyse",
}


def choose_estimators(species: Species, detector: str, asked: Sequence[str]) -> tuple[str, ...]:
    """Those `asked` for, or by default those that deal with something stated of the species."""
    groups, sexes = species.group_size > 1, species.sexes_differ
    can_group = groups and DETECTOR_KINDS[detector].is_passive
    applies = {"plain": True, "chat": groups, "sex": sexes, "sex-chat": sexes and groups}
    applies["grouped"] = can_group
    for name in asked:
        check_choice("estimator", name, ESTIMATORS)
        if name.startswith("sex") and not sexes:
            raise InputError(f"The estimator {name!r} needs sexes that differ: give --male-range.")
        if name.startswith("grouped") and not can_group:
            raise InputError(
                f"The estimator {name!r} needs --group-size, and proximity or count detectors."
            )
    return tuple(name for name in ESTIMATORS if (name in asked if asked else applies.get(name)))


@dataclass(frozen=True)
class StudyWriter:
    species: Species
    estimators: tuple[str, ...]
    decline: float | None

    def write(self, folder: Path, trials: Sequence[Trial], replicates: int, seed: int) -> Path:
        """The study with a level of the factor `setting` for each trial, and its input files."""
        import tomlkit

        levels = [self._level(folder, number, trial) for number, trial in enumerate(trials, 1)]
        factors: dict[str, Any] = {
            "setting": {"levels": dict(zip(names(trials), levels, strict=True))}
        }
        if self.decline:
            after = {"population": {"density": self.species.density * (1 - self.decline)}}
            before = {"population": {"density": self.species.density}}
            factors["survey"] = {"levels": {"before": before, "after": after}}
        study = {
            "format": 1,
            "title": "Survey plan",
            "seed": seed,
            "replicates": replicates,
            "population": self.species.population_table(),
            "design": {"detector": trials[0].work.detector, "units": "m"},
            "detection": self.species.detection_table(),
            "estimators": {name: self._estimator(name) for name in self.estimators},
            "factors": factors,
        }
        write_atomic(folder / STUDY, tomlkit.dumps(study))
        return folder / STUDY

    def _level(self, folder: Path, number: int, trial: Trial) -> dict[str, Any]:
        return {"design": write_inputs(folder, number, trial)} | (
            {"population": trial.work.timing} if self.species.is_open else {}
        )

    def _estimator(self, name: str) -> dict[str, Any]:
        table: dict[str, Any] = {"method": name, "parameters": ["D"]}
        if name == "mixture":
            return table | {"method": "plain", "model": _formulas(self.species, "h2")}
        if name in ("sex", "sex-chat"):
            table["method"] = "chat" if name == "sex-chat" else "plain"
            return table | sex_model(self.species)
        return table


def sex_model(species: Species) -> dict[str, Any]:
    """An estimator's keys for detection that differs between the sexes."""
    return {"model": _formulas(species, "sex"), "classes": "sex"}


def _formulas(species: Species, term: str) -> list[str]:
    return [f"{species.function.intercept} ~ {term}", f"sigma ~ {term}"]


def write_inputs(folder: Path, number: int, trial: Trial) -> dict[str, Any]:
    """Write the trial's detectors and mask. Returns its keys of `[design]`."""
    design: dict[str, Any] = {"occasions": trial.work.occasions}
    for key, xy in (("detectors", trial.detectors.xy), ("mask", trial.mask.xy)):
        design[key] = f"{INPUTS}/{key}-{number}.csv"
        _write_points(folder / design[key], xy, numbered=key == "detectors")
    return design


def names(trials: Sequence[Trial]) -> list[str]:
    """The levels of the factor `setting`."""
    return [f"{number}: {trial.label}" for number, trial in enumerate(trials, 1)]


def _write_points(path: Path, xy: np.ndarray, numbered: bool) -> None:
    """In metres, to the micrometre so that the text is the same on every machine."""
    rows = [f"{x:.6f},{y:.6f}" for x, y in xy.tolist()]
    if numbered:
        rows = [f"{number},{row}" for number, row in enumerate(rows, 1)]
    write_atomic(path, "\n".join(["detector,x,y" if numbered else "x,y", *rows, ""]))
