"""The tables that sum up a study: scores, failures and regressions."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recapture.errors import InputError
from recapture.simulate.settings import unknown
from recapture.study import scores
from recapture.study.columns import LABELS, REPLICATE_COLUMNS, SUMMARY_COLUMNS
from recapture.study.factors import Level
from recapture.study.scenario import level_key
from recapture.study.scores import Score

REGRESSION_COLUMNS = (
    *("estimator", "parameter", "response", "predictor", "degree", "scenarios"),
    *("intercept", "linear", "quadratic", "r2", "adjusted_r2"),
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+([.,]\d+)*(e[+-]?\d+)?")


@dataclass
class Summary:
    """Built a scenario at a time, so that no more than one is ever in memory."""

    factors: list[str]
    reference: Mapping[str, Level]
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _failures: list[dict[str, Any]] = field(default_factory=list)
    _variances: dict[tuple[str, str, str], Score] = field(default_factory=dict)

    def add(self, levels: Mapping[str, Level], table: pa.Table) -> None:
        labels = table.group_by(["estimator", "parameter"], use_threads=False).aggregate([])
        for label in labels.to_pylist():
            is_mine = [pc.equal(table[name], value) for name, value in label.items()]
            rows = table.filter(pc.and_(*is_mine))
            figures, variance = _figures(rows)
            self._rows.append({**levels, **label, **figures})
            self._variances[level_key(levels), label["estimator"], label["parameter"]] = variance
        self._failures += [{**levels, **row} for row in _count_failures(table)]

    def scores(self) -> pd.DataFrame:
        for row in self._rows:
            row["relative_variance"], row["relative_variance_mcse"] = self._relative_variance(row)
        fixed = [*self.factors, *SUMMARY_COLUMNS]
        extras = sorted({name for row in self._rows for name in row} - set(fixed))
        return pd.DataFrame(self._rows, columns=fixed + extras)

    def failures(self) -> pd.DataFrame:
        columns = [*self.factors, "estimator", "status", "reason", "data_sets"]
        return pd.DataFrame(self._failures, columns=columns)

    def _relative_variance(self, row: Mapping[str, Any]) -> Score:
        levels = {name: row[name] for name in self.factors}
        own, base = (
            self._variances.get((level_key(at), row["estimator"], row["parameter"]), Score())
            for at in (levels, {**levels, **self.reference})
        )
        if not self.reference:
            return Score()
        return Score(1.0, 0.0) if own is base and own.value > 0 else scores.ratio(own, base)


def _figures(rows: pa.Table) -> tuple[dict[str, Any], Score]:
    statuses = {e["values"]: e["counts"] for e in rows["status"].value_counts().to_pylist()}
    fitted = rows.drop_columns(list(LABELS)).filter(pc.equal(rows["status"], "fitted"))
    columns = {name: fitted[name].to_numpy().astype(float) for name in fitted.column_names}
    scored, variance = scores.score(columns)
    replicate = columns["replicate"]
    figures = {
        "replicates": len(rows["replicate"].unique()),
        "data_sets": len(rows),
        **{status: statuses.get(status, 0) for status in ("fitted", "excluded", "failed")},
        "intervals": np.count_nonzero(~np.isnan(columns["lower"]) & ~np.isnan(columns["upper"])),
        "warned": np.count_nonzero(columns["warnings"]),
        "mean_truth": scores.mean(columns["truth"], replicate).value,
        "mean_estimate": scores.mean(columns["estimate"], replicate).value,
    }
    for name, (value, mcse) in scored.items():
        figures |= {name: value, f"{name}_mcse": mcse}
    for name in columns.keys() - set(REPLICATE_COLUMNS):
        figures[f"median_{name}"] = scores.median(columns[name], replicate).value
    return figures, variance


def _count_failures(table: pa.Table) -> list[dict[str, Any]]:
    """Data sets by reason. Reasons for failure that differ only in their numbers count as one."""
    names = ["estimator", "status", "reason"]
    lost = table.filter(pc.not_equal(table["status"], "fitted"))
    sets = lost.group_by(["replicate", "part", *names], use_threads=False).aggregate([])
    reasons = sets.group_by(names, use_threads=False).aggregate([([], "count_all")])
    counts: Counter[tuple[str, str, str]] = Counter()
    example: dict[tuple[str, str, str], str] = {}
    for row in reasons.to_pylist():
        kind = _NUMBER.sub("#", row["reason"]) if row["status"] == "failed" else row["reason"]
        key = row["estimator"], row["status"], kind
        counts[key] += row["count_all"]
        example[key] = row["reason"] if example.get(key, row["reason"]) == row["reason"] else kind
    return [
        {"estimator": key[0], "status": key[1], "reason": example[key], "data_sets": count}
        for key, count in sorted(counts.items())
    ]


def regress(summary: pd.DataFrame, asked: Mapping[str, Any]) -> dict[str, Any]:
    """Least squares of one score on a polynomial in the predictor, over scenarios."""
    numeric = list(summary.select_dtypes("number"))
    name = asked["predictor"]
    predictor = name if name in numeric else f"median_{name}"
    if predictor not in numeric:
        known = [c.removeprefix("median_") for c in numeric if c not in SUMMARY_COLUMNS]
        text = unknown(f"predictor {name!r}", name, known)
        raise InputError(f"scores.regressions: {text} Correct it and run again: no work is lost.")
    is_asked = (summary.estimator == asked["estimator"]) & (summary.parameter == asked["parameter"])
    points = summary.loc[is_asked, [predictor, asked["response"]]].to_numpy(float)
    x, y = points[np.isfinite(points).all(axis=1)].T
    terms = asked["degree"] + 1
    row = {**asked, "scenarios": len(x)}
    if len(x) <= terms or len(np.unique(x.round(12))) < terms or not np.ptp(y):
        return row
    curve = np.polynomial.Polynomial.fit(x, y, asked["degree"])
    r2 = 1 - np.sum((y - curve(x)) ** 2) / np.sum((y - y.mean()) ** 2)
    coefficients = [*curve.convert().coef, math.nan, math.nan]
    row |= dict(zip(("intercept", "linear", "quadratic"), coefficients, strict=False))
    return row | {"r2": r2, "adjusted_r2": 1 - (1 - r2) * (len(x) - 1) / (len(x) - terms)}
