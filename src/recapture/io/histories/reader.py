"""Capture histories from files: MARK's .inp, tables of histories, 0/1 matrices and long tables."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.errors import InputError, check_choice
from recapture.io.files import decode
from recapture.io.histories.fates import from_fates, holds_fates
from recapture.io.histories.inp import is_inp, read_inp, write_inp
from recapture.io.histories.long import from_long_table
from recapture.io.histories.rows import DATA_TYPES, ROLES, TIMES, Request, parse_groups, parse_names
from recapture.io.histories.summaries import from_recovery_table, recovery_columns
from recapture.io.histories.wide import (
    UNEVEN,
    column_of_strings,
    from_history_column,
    from_matrix,
    numbered_columns,
    series_names,
)
from recapture.io.surveys.settings import Settings, as_list
from recapture.io.tabular.covariates import near_duplicates, read_covariates
from recapture.io.tabular.finding import (
    find_header,
    find_table,
    grids_of,
    load,
    read_grids,
    read_table,
)
from recapture.io.tabular.grid import Grid
from recapture.io.tabular.log import Log, listing, quoted
from recapture.io.tabular.numerals import is_number
from recapture.io.tabular.table import Table, name_key
from recapture.io.tabular.workbook import is_workbook

__all__ = ["read_histories", "write_inp"]

_TABLES = {
    "ch": from_history_column,
    "matrix": from_matrix,
    "long": from_long_table,
    "fates": from_fates,
    "recoveries": from_recovery_table,
}
_DAYS = {"y": 365.25, "m": 365.25 / 12}
_CALENDAR = re.compile(r"(\d{1,6}\.?\d*)\s*(y|years?|mo|months?)")


def read_histories(
    source: Any,
    *,
    groups: str | Sequence[str] | Mapping[str, Sequence[str]] = (),
    covariates: str | Sequence[str] = (),
    intervals: str | Sequence[float] | None = None,
    occasions: int | str | None = None,
    occasion_length: str | None = None,
    occasion_covariates: Any = None,
    layout: str | None = None,
    column: Mapping[str, str] | Sequence[str] = (),
    unidentified: Sequence[str] = (),
    identified: Sequence[str] = (),
    sheet: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    data_type: str | None = None,
    dead: str | Sequence[str] = (),
    unsampled: str | Sequence[int] | None = None,
    species: str | Sequence[str] = (),
    leave_out: str | Sequence[str] = (),
    keep_only: str | Sequence[str] = (),
    marks_within: str | None = None,
    dummy: str | Sequence[str] = (),
) -> Histories:
    """Read capture histories. What was guessed or set aside is in `notes` and `findings`.

    Args:
        source: a path to a text file or workbook, a DataFrame, an array of 0 and 1, or a list
            of strings such as "0A0B".
        groups: for .inp, a label for each count column: "sex=female,male" or
            `{"sex": ["female", "male"]}`. For a table, the names of columns.
        covariates: for .inp, the names of the last columns. For a matrix, columns that are not
            occasions. Other tables' spare columns are covariates anyway.
        intervals: time from each occasion to the next; 0 within a primary period.
        occasions: how many there were, where the file cannot show it.
        occasion_length: for dated records, such as "1w" or "1y". By default each date is an
            occasion; known fates are by the week, and recoveries by the year.
        occasion_covariates: a table with a row per occasion.
        layout: "inp", "ch", "matrix", "long", "fates" or "recoveries", where it is not recognised.
        column: which column holds what, as in `{"animal": "Tag"}`. The roles are history, count,
            animal, occasion, date, session, caught, species, state, start, end, fate and released.
        unidentified, identified: labels in a long table that do not, or do, name one animal.
            A `dummy` label is set aside too.
        data_type: "multistate", "known-fate", "recovery" or "live-dead", if that is what the file
            is for. Dated records and tables of fates need it to be read as intended.
        dead: the labels in the column of fates that mean dead, where the words do not say.
        unsampled: the occasions, from 1, on which no animal could be caught.
        species, leave_out, keep_only: the rows to use. In names, * stands for any text.
        marks_within: the column of plots or groups, if the same marks were used in each.

    >>> rc.read_histories(["0A0B", "AAB0"]).state_names
    ('A', 'B')
    """
    if layout is not None:
        check_choice("--layout", layout, ["inp", *_TABLES])
    if data_type is not None:
        check_choice("data_type", data_type, DATA_TYPES)
    if found := _CALENDAR.fullmatch(str(occasion_length).strip().lower()):
        occasion_length = f"{float(found[1]) * _DAYS[found[2][0]]:.10g}d"
    settings = Settings(
        occasions=occasions,
        occasion_length=occasion_length,
        column=column,  # type: ignore[arg-type]
        unidentified=unidentified,
        identified=identified,
        date_order=date_order,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        species=species,
        leave_out=leave_out,
        keep_only=keep_only,
        marks_within=marks_within,
        dummy=dummy,
    )
    for role in settings.column:
        check_choice("role in --column", role, ROLES)
    fates, log = tuple(map(str, as_list(dead))), Log()
    request = Request(parse_groups(groups), parse_names(covariates), settings, data_type, fates)
    histories = _read(source, layout, sheet, request, log)
    histories = histories.as_live_dead() if request.has_deaths else histories
    if intervals is not None:
        histories = histories.with_intervals(intervals)
        settled = {found.text for found in log.findings if found.topic == UNEVEN}
        log.findings = [found for found in log.findings if found.text not in settled]
        log.notes = [text for text in log.notes if text not in settled]
    if unsampled is not None:
        histories = histories.with_unsampled(unsampled)
    if occasion_covariates is not None:
        values = _occasion_covariates(occasion_covariates, histories.n_occasions, settings, log)
        histories = replace(histories, occasion_covariates=values)
    if len(settings.occasions) == 1 and settings.occasions[0] not in (
        histories.n_occasions,
        *np.diff(histories.periods),
    ):
        raise InputError(
            f"--occasions is {settings.occasions[0]}, but the histories have "
            f"{histories.n_occasions}. Correct it or leave it out."
        )
    _note_groups(histories, log)
    _note_states(histories, log)
    notes = (*log.notes, *histories.notes)
    return replace(histories, notes=notes, sources=log.sources, findings=tuple(log.findings))


def _note_groups(histories: Histories, log: Log) -> None:
    """Sizes show a misspelt level, or labels given in the wrong order."""
    for name in histories.groups:
        levels, level = np.unique(histories.covariates[name], return_inverse=True)
        sizes = np.bincount(level, histories.counts)
        log.note(f"Animals by {name}: {listing(map('{} {:.0f}'.format, levels, sizes), 20)}.")
        if variants := near_duplicates(map(str, levels[:1000]), _letters):
            evidence = f"The groups {variants} of {name} were kept apart."
            log.warn("similar names", evidence, "If they are one, correct them.")


def _note_states(histories: Histories, log: Log) -> None:
    """Sizes show a slip, such as O for 0, that has made a state of its own."""
    if histories.states is None:
        return
    names = histories.state_names
    sizes = [histories.counts @ (histories.states == j + 1).sum(axis=1) for j in range(len(names))]
    log.note(f"Captures by state: {listing(map('{} {}'.format, names, sizes), 40)}.")
    slips = [name for name, n in zip(names, sizes, strict=True) if n <= 2 and sum(sizes) >= 100]
    if variants := near_duplicates(names, _letters):
        evidence = f"The states {variants} were kept apart."
        log.warn("similar names", evidence, "If they are one, correct them.")
    elif slips:
        evidence = f"Only one or two captures are in the state {quoted(slips)}."
        log.warn("stray state", evidence, "Correct it if it is mistyped, or merge it with another.")


def _letters(label: str) -> str:
    return label if is_number(label) else name_key(label) or label


def _read(
    source: Any, layout: str | None, sheet: str | None, request: Request, log: Log
) -> Histories:
    dialect = request.settings.dialect
    if isinstance(source, np.ndarray | list):
        import pandas as pd

        if len(source) and all(isinstance(item, str) for item in source):
            source, layout = pd.DataFrame({"ch": source}), "ch"
        else:
            source, layout = pd.DataFrame(source).rename(columns=lambda j: f"t{j + 1}"), "matrix"
    if isinstance(source, str | os.PathLike):
        data, name = load(source, log), str(source)
        if layout in (None, "inp") and not is_workbook(data):
            text = decode(data, name, dialect.encoding)[0]
            if layout or is_inp(text, Path(name).suffix):
                return read_inp(text, name, request, log)
        grids = grids_of(data, name, log, dialect)
    else:
        grids = read_grids(source, log, dialect, "histories")
    if layout == "inp":
        raise InputError("--layout inp needs a text file. Leave it out for a table.")
    table = _table(grids, sheet, request, log)
    return _TABLES[layout or _layout_of(table, request)](table, request, log)


def _table(grids: Mapping[str, Grid], sheet: str | None, request: Request, log: Log) -> Table:
    named = [*request.settings.column.values(), *request.groups, *request.covariates]
    known = {*(key for keys in ROLES.values() for key in keys), *map(name_key, named)}
    keys = {title: known | series_names(grid, known) for title, grid in grids.items()}
    if sheet is None:
        scores = {title: find_header(grid, keys[title])[1] for title, grid in grids.items()}
        best = [title for title, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise InputError(
                f"The sheets {quoted(best)} could each hold histories. Give --sheet, or --detector "
                "if this is a spatial survey."
            )
        sheet = best[0]
    check_choice("--sheet", sheet, grids)
    table = find_table(grids[sheet], keys[sheet], log, request.settings.dialect)
    if not len(table):
        raise InputError(f"{table.source} has no rows below its header. Check the file.")
    return table


def _layout_of(table: Table, request: Request) -> str:
    def has(role: str) -> bool:
        return request.find(table, role) is not None

    if has("history"):
        return "ch"
    if request.data_type == "recovery" and recovery_columns(table, request):
        return "recoveries"
    is_whole = holds_fates(table, request) and request.data_type != "multistate"
    is_whole &= request.has_deaths or not has("occasion")
    if is_whole and not numbered_columns(table, request) and column_of_strings(table) is None:
        return "fates"
    has_time = has("occasion") or has("date") or has("session") or table.find(*TIMES) is not None
    if has("animal") and has_time:
        # A matrix may also give each animal's date of marking.
        is_wide = len(table.column(request.find(table, "animal") or 0).levels) == len(table)
        if not (is_wide and (numbered_columns(table, request) or column_of_strings(table))):
            return "fates" if request.has_deaths else "long"
    if (
        request.data_type is None
        and recovery_columns(table, request)
        and not numbered_columns(table, request)
    ):
        return "recoveries"
    if request.has_deaths and (has("fate") or has("end")) and not numbered_columns(table, request):
        return "fates" if column_of_strings(table) is None else "ch"
    return "matrix" if column_of_strings(table) is None else "ch"


def _occasion_covariates(source: Any, count: int, settings: Settings, log: Log) -> dict[str, Array]:
    if isinstance(source, Mapping):
        return dict(source)
    table = read_table(source, ROLES["occasion"], log=log, dialect=settings.dialect)
    index = table.find(*ROLES["occasion"])
    numbers = [] if index is None else sorted(table.parse(index))
    # The weather of an interval has no value for the last occasion.
    if index is None or numbers != list(range(1, max(count - 1, min(len(numbers), count)) + 1)):
        raise InputError(
            f"{table.source} needs a column called 'occasion', with one row for each from 1 to "
            f"{count}."
        )
    table = table.take(np.argsort(table.parse(index)))
    columns = read_covariates(table, (j for j in range(len(table.names)) if j != index), log)
    blank = np.full(count - len(table), np.nan)
    return {name: np.append(values, blank) for name, values in columns.items()}
