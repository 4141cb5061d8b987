"""Columns that got no role, yet look as if leaving them out would change the estimate."""

import re

import numpy as np

from recapture.io.surveys.deployments import date_columns
from recapture.io.surveys.effort import effort_columns, is_on_off
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.covariates import numbered_runs
from recapture.io.tabular.dates import DateTexts
from recapture.io.tabular.log import Log, quoted
from recapture.io.tabular.numerals import is_number
from recapture.io.tabular.table import Table

_EFFORT = re.compile("effort|usage|days|nights|active|operati")
_PERIODS = ("year", "season", "survey", "period")
_PLACES = ("plot", "site", "grid", "area", "studyarea")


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
            log.note(
                f"{table.source}: the dates in {quoted(dates)} were NOT used. If they are outages, "
                "head them Problem1_from, Problem1_to and so on."
            )
        return
    if len(dates) > 1:
        (log.problem if dated_records else log.note)(
            f"{table.source}: the dates in {quoted(dates)} may say when detectors worked. Name "
            "them with --column setup=NAME --column retrieval=NAME, or give --effort-form none."
        )
    runs = numbered_runs((j, table.names[j]) for j in spare).values()
    likely = [run[1] for run in runs if 1 in run and is_on_off(table, list(run.values()))]
    likely += [j for j in spare if _EFFORT.search(table.keys[j])]
    for j in likely[:1]:
        log.note(
            f"{table.source}: {table.label(j)} is a covariate and NOT effort. If it is effort, or "
            f"the first column of it, give --column effort={j + 1}."
        )


def _holds_dates(table: Table, index: int) -> bool:
    column = table.column(index)
    texts = np.unique(column.texts[~column.missing][:50])
    if not len(texts) or any(map(is_number, texts)):
        return False
    return any(np.isfinite(days).all() for days in DateTexts(texts).readings.values())


def check_captures(sheet: Sheet, dated: bool, settings: Settings, log: Log) -> None:
    """Years or plots that reuse detector names are pooled unless they are named as sessions."""
    if "session" in sheet or "detector" not in sheet or "session" in settings.column:
        return
    table, detector = sheet.table, sheet["detector"]
    for j in sheet.spare:
        if table.keys[j] in _PLACES or (table.keys[j] in _PERIODS and not dated):
            column = table.column(j)
            known = ~column.missing & ~detector.missing
            pairs = np.unique(detector.codes[known] + len(table) * column.codes[known])
            if len(pairs) > len(np.unique(detector.codes[known])):
                log.note(
                    f"{table.source}: one detector has records under several values of "
                    f"{table.label(j)}, and they were pooled. If those are separate surveys, give "
                    f"--column session={table.names[j]}."
                )
