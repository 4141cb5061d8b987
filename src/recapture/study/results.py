"""A finished study's folder, as tables."""

import io
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from recapture.errors import InputError, check_choice
from recapture.io.files import read_text, unescape_formula
from recapture.study.columns import LABELS
from recapture.study.factors import Level, select
from recapture.study.schema import as_list
from recapture.study.store import MANIFEST, read_manifest
from recapture.study.summary import REGRESSION_COLUMNS

_REBUILD = "Run the study again with this --out: finished batches are not repeated."


@dataclass(frozen=True, eq=False)
class StudyResults:
    """The tables in a study's folder; docs/study-files.md defines their columns.

    Attributes:
        factors: the levels of each, in the study's order.
        manifest: study.json: the study's text, every scenario's settings, versions, CPU seconds.
    """

    folder: Path
    name: str
    title: str
    description: str
    seed: int
    factors: Mapping[str, list[Level]]
    manifest: Mapping[str, Any]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per scenario, estimator and parameter."""
        return self._read("summary.csv")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """How many `data_sets` were excluded or failed, by scenario, estimator and reason."""
        return self._read("failures.csv")

    @cached_property
    def regressions(self) -> pd.DataFrame:
        """A row for each that the study asks for."""
        if not self.manifest["scores"]["regressions"]:
            return pd.DataFrame(columns=REGRESSION_COLUMNS)
        return self._read("regressions.csv")

    @cached_property
    def anova(self) -> pd.DataFrame:
        """The ANOVAs that the study asks for; `analyse_effects` makes others."""
        return self._read("anova.csv") if self.manifest["scores"].get("anova") else pd.DataFrame()

    def replicates(self, columns: Sequence[str] | None = None, **equal: Any) -> pd.DataFrame:
        """Every estimate, or those picked as in `replicates(parameter="D", group_size=[1, 8])`."""
        path = self.folder / "replicates.parquet"
        wanted = {name: as_list(value) for name, value in equal.items()}
        wanted |= select(self.factors, {k: v for k, v in equal.items() if k in self.factors})
        filters = [(name, "in", values) for name, values in wanted.items()]
        try:
            with path.open("rb") as stream:
                known = pq.read_schema(stream).names
                for name in (*wanted, *(columns or ())):
                    check_choice("column", name, known)
                picked = None if columns is None else list(columns)
                table = pq.read_table(stream, columns=picked, filters=filters or None)
        except (pa.ArrowInvalid, OSError):
            raise InputError(f"{path} is missing or damaged. {_REBUILD}") from None
        return table.to_pandas()

    def _read(self, name: str) -> pd.DataFrame:
        path = self.folder / name
        if not path.exists():
            raise InputError(f"{path} is missing: the study has not finished. {_REBUILD}")
        worded = [factor for factor, levels in self.factors.items() if isinstance(levels[0], str)]
        worded += LABELS
        text = read_text(path, "utf-8")
        if not text.endswith("\n"):
            raise InputError(f"{path} is cut short. {_REBUILD}")
        # As text first: a level called "NA" or "007" is not a number.
        table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        table = table.rename(columns=unescape_formula)
        for name, cells in table.items():
            table[name] = cells.map(unescape_formula) if name in worded else _typed(cells)
        return table

    def __repr__(self) -> str:
        return f"<StudyResults: {self.title}, in {self.folder}>"


def _typed(cells: pd.Series) -> pd.Series:
    for read in (int, lambda cell: float(cell or "nan")):
        with suppress(ValueError):
            return cells.map(read)
    return cells.map(unescape_formula)


def read_results(folder: str | os.PathLike[str]) -> StudyResults:
    """The results that `run_study` or `recapture study` wrote to `folder`.

    >>> study = {
    ...     "population": {"process": "unplaced", "size": 100, "occasions": 5, "p": [0.3]},
    ...     "estimators": {"closed": {}},
    ... }
    >>> _ = rc.run_study(study, out="trial", replicates=5, workers=1)
    >>> len(read_results("trial").replicates(parameter="N"))
    5
    """
    manifest = read_manifest(Path(folder))
    names = ("name", "title", "description", "seed", "factors")
    if manifest is None or not {*names, "scores"} <= manifest.keys():
        raise InputError(f"{folder} has no readable {MANIFEST}. Name a study's --out folder.")
    return StudyResults(Path(folder), **{name: manifest[name] for name in names}, manifest=manifest)
