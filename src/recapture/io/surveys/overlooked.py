"""Columns that got no role, yet look as if leaving them out would change the estimate."""

import re

import numpy as np

from recapture.io.surveys.deployments import date_columns
from recapture.io.surveys.effort import effort_columns, is_on_off
from recapture.io.surveys.roles import Sheet
from recapture.io.tabular.covariates import numbered_runs
from recapture.io.tabular.dates import DateTexts
from recapture.io.tabular.log import Log, quoted
from recapture.io.tabular.numerals import is_number
from recapture.io.tabular.table import Table

_EFFORT = re.compile(
    "effort|usage|days|nights|active|operati|esfuerzo|esforco|aufwand|noches|nuits|nachte"
)


def check_detectors(sheet: Sheet, dated_records: bool, log: Log) -> None:
    """For a detector table that is the only source of effort."""
    table = sheet.table
    if effort_columns(sheet):
        return
    used = date_columns(sheet)
    spare = [j for j in sheet.spare if j < (sheet.slash or np.inf) and j not in used]
    dates = [table.names[j] for j in spare if _holds_dates(table, j)]
    if used:
        if len(dates) > 1:
            log.warn(
                "effort not used",
                f"{table.source}: the dates in {quoted(dates)} were NOT used.",
                "If they are outages, head them Problem1_from, Problem1_to and so on.",
            )
        return
    if len(dates) > 1:
        text = f"{table.source}: the dates in {quoted(dates)} may say when detectors worked."
        remedy = (
            "Name them with --column setup=NAME --column retrieval=NAME, or give --effort-form "
            "none."
        )
        if dated_records:
            log.problem(f"{text} {remedy}")
        else:
            log.warn("effort not used", text, remedy)
    runs = numbered_runs((j, table.names[j]) for j in spare).values()
    likely = [run[1] for run in runs if 1 in run and is_on_off(table, list(run.values()))]
    likely += [j for j in spare if _EFFORT.search(table.keys[j])]
    for j in likely[:1]:
        log.warn(
            "effort not used",
            f"{table.source}: {table.label(j)} is a covariate and NOT effort.",
            f"If it is effort, or the first column of it, give --column effort={j + 1}; if not, "
            "--effort-form none.",
        )


def _holds_dates(table: Table, index: int) -> bool:
    column = table.column(index)
    texts = np.unique(column.texts[~column.missing][:50])
    if not len(texts) or any(map(is_number, texts)):
        return False
    return any(np.isfinite(days).all() for days in DateTexts(texts).readings.values())
