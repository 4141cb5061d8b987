"""From a name, a file or a dictionary to a checked `Study`."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.io.files import read_text
from recapture.simulate import Design, Detection, Process
from recapture.simulate.entry import check_together
from recapture.simulate.settings import SettingsError, unknown
from recapture.study.catalogue import shipped_files
from recapture.study.columns import SUMMARY_COLUMNS
from recapture.study.design_files import DesignFiles
from recapture.study.estimator import Estimator
from recapture.study.factors import SECTIONS, Level, apply_levels, combinations, expand, select
from recapture.study.identity import digest, plain_values
from recapture.study.parts import ESTIMATORS, PROCESSES, find_part
from recapture.study.scenario import Scenario, Study, describe
from recapture.study.schema import Scores, StudyFile, Table, as_list

MAX_STUDY_BYTES = 2_000_000
StudySource = str | os.PathLike[str] | Mapping[str, Any]


def load_study(
    study: StudySource,
    *,
    processes: Mapping[str, type[Process]] | None = None,
    estimators: Mapping[str, type[Estimator]] | None = None,
) -> Study:
    """Read and check a shipped study, a TOML file, or a dictionary with the same keys.

    `processes` and `estimators` add your own classes, by the names that the study uses for them.
    """
    for given, base in ((processes, Process), (estimators, Estimator)):
        for name, part in (given or {}).items():
            if not (isinstance(part, type) and issubclass(part, base)):
                raise InputError(f"{name!r} must be a subclass of {base.__name__}, not {part!r}.")
    parts = {**PROCESSES, **(processes or {})}, {**ESTIMATORS, **(estimators or {})}
    if isinstance(study, Mapping):
        return _Builder(*parts, DesignFiles(Path())).study(study, "study", "")
    path = _locate(study)
    text = read_text(path)
    try:
        return _Builder(*parts, DesignFiles(path.parent)).study(_parse(text), path.stem, text)
    except InputError as error:
        raise InputError(*(f"{study}: {problem}" for problem in error.problems)) from None


def _locate(study: str | os.PathLike[str]) -> Path:
    shipped, path = shipped_files(), Path(study)
    if not path.is_file() and str(study) in shipped:
        return shipped[str(study)]
    if not path.exists():
        choices = unknown("study", str(study), list(shipped))
        raise InputError(f"{study}: no such file, and {choices}")
    check_limit(f"Bytes in {path}", path.stat().st_size, MAX_STUDY_BYTES, "Name a TOML study file.")
    return path


def _parse(text: str) -> Table:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!a}" if place else ""
        raise InputError(
            f'this is not valid TOML. {error}{line}. Put text in straight "quotes", write '
            "decimals as 0.5, use / in paths, and give each key once."
        ) from None
    if not table:
        raise InputError("the file is empty. `recapture study NAME --copy FILE` gives a start.")
    return table


@dataclass
class _Builder:
    processes: Mapping[str, Any]
    estimators: Mapping[str, Any]
    files: DesignFiles

    def study(self, table: Mapping[str, Any], name: str, text: str) -> Study:
        file = StudyFile.from_table(table)
        keys = self._keys(file)
        factors = expand(file.factors, keys)
        base = {section: getattr(file, section) for section in SECTIONS}
        scenarios = []
        for levels in combinations(factors, file.crossings):
            try:
                scenarios.append(self._scenario(levels, apply_levels(base, factors, levels)))
            except InputError as error:
                place = f" (First met at {describe(levels)}.)" if levels else ""
                raise InputError(*(problem + place for problem in error.problems)) from None
        names = {label: list(factor) for label, factor in factors.items()}
        return Study(
            name=name,
            title=file.title or name,
            description=file.description.strip(),
            seed=file.seed,
            replicates=file.replicates,
            factors=names,
            scenarios=tuple(scenarios),
            scores=_checked_scores(file.scores, names, scenarios),
            text=text,
        )

    def _process(self, population: Table) -> tuple[str, type[Process]]:
        name = population.get("process", "residents")
        return name, find_part(name, self.processes, "process", ("population", "process"))

    def _keys(self, file: StudyFile) -> dict[str, list[str]]:
        process = self._process(file.population)[1]
        keys = {"population": ["process", *process.model_fields]}
        for section, part in (("design", Design), ("detection", Detection)):
            if section in process.needs or getattr(file, section) is not None:
                keys[section] = list(part.model_fields)  # type: ignore[attr-defined]
        return keys

    def _scenario(self, levels: dict[str, Level], tables: Table) -> Scenario:
        name, kind = self._process(tables["population"])
        process = kind.from_table(_without(tables["population"], "process"), "population")
        design, detection = check_together(
            process, tables["design"] and self.files.resolve(tables["design"]), tables["detection"]
        )
        values = {
            "population": {"process": name, **plain_values(process)},
            "design": _design_values(design, detection),
            "detection": plain_values(detection),
        }
        estimators, methods = {}, {}
        for label, table in tables["estimators"].items():
            where = ("estimators", label)
            if not isinstance(table, dict):
                raise SettingsError((where, "give a table of options."))
            method = table.get("method", label)
            part = find_part(method, self.estimators, "method", (*where, "method"))
            estimators[label] = part.from_table(_without(table, "method"), *where)
            methods[label] = {"method": method, **plain_values(estimators[label])}
        return Scenario(levels, process, design, detection, estimators, values, methods)


def _without(table: Table, key: str) -> Table:
    return {name: value for name, value in table.items() if name != key}


def _design_values(design: Design | None, detection: Detection | None) -> Any:
    if design is None or design.habitat is None:
        return plain_values(design)
    # A habitat is known by what it does to the site, wherever its files are kept.
    site = design.site(detection, np.random.default_rng(0))
    rest = plain_values(design.model_copy(update={"habitat": None}))
    return {**rest, "habitat": digest(plain_values(site))}


def _checked_scores(
    scores: Scores, factors: Mapping[str, list[Level]], scenarios: list[Scenario]
) -> Scores:
    reference = select(factors, scores.reference, "scores", "reference")
    for name in reference:
        if len(as_list(scores.reference[name])) > 1:
            raise SettingsError((("scores", "reference", name), "give one level."))
    scored: dict[str, set[str]] = {}
    for scenario in scenarios:
        for label, estimator in scenario.estimators.items():
            scored.setdefault(label, set()).update(estimator.scored)
    for number, regression in enumerate(scores.regressions, start=1):
        choices = {
            "estimator": list(scored),
            "parameter": sorted(scored.get(regression.estimator, ())),
            "response": list(SUMMARY_COLUMNS[2:]),
        }
        for key, known in choices.items():
            if (value := getattr(regression, key)) not in known:
                where = ("scores", "regressions", str(number), key)
                raise SettingsError((where, unknown(f"{key} {value!r}", value, known)))
    for number, plan in enumerate(scores.anova, start=1):
        plan.check(list(factors), "scores", "anova", str(number))
    levels = {name: found[0] for name, found in reference.items()}
    return scores.model_copy(update={"reference": levels})
