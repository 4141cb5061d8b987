"""The tables that sum up a study: scores, failures and regressions."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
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
    """Built a scenario at a time. Only the numbers of one row's replicates are held at once."""

    factors: list[str]
    reference: Mapping[str, Level]
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _failures: list[dict[str, Any]] = field(default_factory=list)
    _variances: dict[tuple[str, str, str], Score] = field(default_factory=dict)

    def add(self, levels: Mapping[str, Level], chunks: Callable[[], Iterable[pa.Table]]) -> None:
        """`chunks()` gives the scenario's rows, with no replicate split between two tables."""
        labels: dict[tuple[str, str], None] = {}
        reasons: Counter[tuple[str, ...]] = Counter()
        for table in chunks():
            labels |= dict.fromkeys(_count(table, ["estimator", "parameter"]))
            lost = table.filter(pc.not_equal(table["status"], "fitted"))
            sets = _count(lost, ["estimator", "status", "reason", "replicate", "part"])
            reasons.update(key[:3] for key in sets)
        for estimator, parameter in labels:
            figures, variance = _figures(_rows_of(t, estimator, parameter) for t in chunks())
            self._rows.append({**levels, "estimator": estimator, "parameter": parameter, **figures})
            self._variances[level_key(levels), estimator, parameter] = variance
        self._failures += [{**levels, **row} for row in _merge_reasons(reasons)]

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


def _count(table: pa.Table, names: list[str]) -> dict[Any, int]:
    """Rows for each combination of values, in order of appearance."""
    counts = table.group_by(names, use_threads=False).aggregate([([], "count_all")]).to_pydict()
    keys = zip(*(counts[name] for name in names), strict=True)
    return dict(zip(keys, counts["count_all"], strict=True))


def _rows_of(table: pa.Table, estimator: str, parameter: str) -> pa.Table:
    is_mine = pc.equal(table["estimator"], estimator), pc.equal(table["parameter"], parameter)
    return table.filter(pc.and_(*is_mine))


def _figures(chunks: Iterable[pa.Table]) -> tuple[dict[str, Any], Score]:
    counts = Counter(dict.fromkeys(("fitted", "excluded", "failed"), 0))
    kept = []
    for rows in chunks:
        counts.update({status: n for (status,), n in _count(rows, ["status"]).items()})
        counts.update(data_sets=len(rows), replicates=len(rows["replicate"].unique()))
        kept.append(rows.drop_columns(list(LABELS)).filter(pc.equal(rows["status"], "fitted")))
    fitted = pa.concat_tables(kept, promote_options="default")
    columns = {name: np.asarray(fitted[name].to_numpy(), float) for name in fitted.column_names}
    scored, variance = scores.score(columns)
    replicate = columns["replicate"]
    figures = {
        **counts,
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


def _merge_reasons(reasons: Mapping[tuple[str, ...], int]) -> list[dict[str, Any]]:
    """Reasons for failure that differ only in their numbers count as one, with # for each."""
    kinds: dict[tuple[str, str, str], dict[str, int]] = {}
    for (estimator, status, reason), count in reasons.items():
        kind = _NUMBER.sub("#", reason) if status == "failed" else reason
        kinds.setdefault((estimator, status, kind), {})[reason] = count
    return [
        {
            "estimator": estimator,
            "status": status,
            "reason": kind if len(counts) > 1 else next(iter(counts)),
            "data_sets": sum(counts.values()),
        }
        for (estimator, status, kind), counts in sorted(kinds.items())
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
