"""Which factors of a study move relative bias: the ANOVAs of its replicates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from recapture.errors import InputError, check_choice
from recapture.io.files import write_csv
from recapture.study.anova import Anova
from recapture.study.schema import AnovaPlan

if TYPE_CHECKING:
    from recapture.study.results import StudyResults

_KEYS = ["analysis", "estimator", "parameter", "subset"]


class Effects(NamedTuple):
    """The rows of `Anova.table` and `Anova.tukey`, after analysis, estimator, parameter, subset.

    An ANOVA that the results cannot support is one row of `anova`, with the reason in `note`.
    """

    anova: pd.DataFrame
    tukey: pd.DataFrame


def analyse_effects(
    results: "StudyResults",
    *,
    name: str = "",
    estimators: Sequence[str] = (),
    parameters: Sequence[str] = (),
    response: str = "rb",
    factors: Sequence[str] = (),
    within: str | None = None,
    order: int | None = None,
    split: Mapping[str, Any] | None = None,
    tukey: Sequence[Sequence[str]] | None = None,
) -> Effects:
    """An ANOVA for each estimator and parameter. The keywords are those of `[[scores.anova]]`."""
    keys = {key: value for key, value in locals().items() if key in AnovaPlan.model_fields}
    plan = AnovaPlan.from_table(keys)
    plan.check(list(results.factors))
    tables, pairs = [], []
    for key, means, crossed in _data_sets(results, plan):
        labels = dict(zip(_KEYS, (plan.name, *key), strict=True))
        try:
            model = Anova(means, response=plan.response, factors=crossed, order=plan.order)
            effects = [[name] for name in model.levels] if plan.tukey is None else plan.tukey
            compared = [model.tukey(*e) for e in effects if set(e) <= set(model.levels)]
        except InputError as error:
            tables.append(pd.DataFrame([{**labels, "note": str(error)}]))
            continue
        tables.append(model.table.assign(**labels))
        pairs += [table.assign(**labels) for table in compared]
    columns = ["effect", "df", "sum_sq", "f", "p_value", "eta_squared", "note"]
    return Effects(_joined(tables).reindex(columns=[*_KEYS, *columns]), _joined(pairs))


def write_effects(results: "StudyResults", plans: list[dict[str, Any]]) -> Effects | None:
    """Write anova.csv and tukey.csv, or remove those of an earlier run if there are no `plans`."""
    paths = [results.folder / f"{name}.csv" for name in Effects._fields]
    for path in paths:
        path.unlink(missing_ok=True)
    if not plans:
        return None
    found = [analyse_effects(results, **plan) for plan in plans]
    effects = Effects(*(_joined(list(tables)) for tables in zip(*found, strict=True)))
    for path, table in zip(paths, effects, strict=True):
        write_csv(path, table)
    return effects


def _data_sets(
    results: "StudyResults", plan: AnovaPlan
) -> Iterator[tuple[tuple[str, str, str], pd.DataFrame, list[str]]]:
    """A mean for each replicate, over the data sets that were fitted in it."""
    rows, scenario = _rows(results, plan), plan.available(list(results.factors))
    factors = [name for name in plan.factors or scenario if name != plan.within]
    by = ["estimator", "parameter", *([plan.within] if plan.within else [])]
    for (estimator, parameter, *level), subset in rows.groupby(by, observed=True):
        fitted = subset[subset.status == "fitted"]
        replicates = fitted.groupby([*scenario, "replicate"], observed=True)
        means = replicates[plan.response].mean().reset_index()
        yield (estimator, parameter, f"{plan.within}={level[0]}" if level else ""), means, factors


def _rows(results: "StudyResults", plan: AnovaPlan) -> pd.DataFrame:
    """The stored rows that `plan` asks for, with each factor's levels in the study's order."""
    split = plan.split
    figures = [plan.response, *([split.column] if split else [])]
    columns = [*results.factors, "replicate", "estimator", "parameter", "status", *figures]
    rows = results.replicates(list(dict.fromkeys(columns)))
    for name in figures:
        if rows[name].dtype.kind not in "iuf":
            raise InputError(
                f"The ANOVA cannot use {name!r}. Name a column of figures, such as rb."
            )
    for name, wanted in (("estimator", plan.estimators), ("parameter", plan.parameters)):
        for value in wanted:
            check_choice(name, value, list(rows[name].unique()))
        rows = rows[rows[name].isin(wanted)] if wanted else rows
    levels = {name: pd.Categorical(rows[name], found) for name, found in results.factors.items()}
    if split:
        sides = [f"up to {split.at:g}", f"above {split.at:g}"]
        levels[split.column] = pd.cut(rows[split.column], [-np.inf, split.at, np.inf], labels=sides)
    return rows.assign(**levels)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    table = pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=_KEYS)
    return table[[*_KEYS, *(name for name in table if name not in _KEYS)]]
