"""Capture histories from files: MARK's .inp, tables of histories, 0/1 matrices and long tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.errors import InputError, check_choice
from recapture.io.files import decode
from recapture.io.histories.inp import is_inp, read_inp, write_inp
from recapture.io.histories.long import TIMES, from_long_table
from recapture.io.histories.rows import ROLES, Request, parse_groups, parse_names
from recapture.io.histories.wide import (
    column_of_strings,
    from_history_column,
    from_matrix,
    numbered_columns,
    series_names,
)
from recapture.io.surveys.settings import Settings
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

_TABLES = {"ch": from_history_column, "matrix": from_matrix, "long": from_long_table}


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
) -> Histories:
    """Read capture histories. What was guessed or set aside is in the result's `notes`.

    Args:
        source: a path to a text file or workbook, a DataFrame, or an array of 0 and 1.
        groups: for .inp, a label for each count column: "sex=female,male" or
            `{"sex": ["female", "male"]}`. For a table, the names of columns.
        covariates: for .inp, the names of the last columns. For a matrix, columns that are not
            occasions. Other tables' spare columns are covariates anyway.
        intervals: time from each occasion to the next; 0 within a primary period.
        occasions: how many there were, where the file cannot show it.
        occasion_length: for dated records, such as "1w". By default each date is an occasion.
        occasion_covariates: a table with a row per occasion.
        layout: "inp", "ch", "matrix" or "long", where it is not recognised.
        column: which column holds what, as in `{"animal": "Tag"}`. The roles are history, count,
            animal, occasion, date, session and caught.
        unidentified, identified: labels in a long table that do not, or do, name one animal.
    """
    if layout is not None:
        check_choice("--layout", layout, ["inp", *_TABLES])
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
    )
    for role in settings.column:
        check_choice("role in --column", role, ROLES)
    request, log = Request(parse_groups(groups), parse_names(covariates), settings), Log()
    histories = _read(source, layout, sheet, request, log)
    if intervals is not None:
        histories = histories.with_intervals(intervals)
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
    return replace(histories, notes=(*log.notes, *histories.notes), sources=log.sources)


def _note_groups(histories: Histories, log: Log) -> None:
    """Sizes show a misspelt level, or labels given in the wrong order."""
    for name in histories.groups:
        levels, level = np.unique(histories.covariates[name], return_inverse=True)
        sizes = np.bincount(level, histories.counts)
        log.note(f"Animals by {name}: {listing(map('{} {:.0f}'.format, levels, sizes), 20)}.")
        if variants := near_duplicates(map(str, levels[:1000]), _letters):
            log.note(f"The groups {variants} of {name} were kept apart. If one, correct them.")


def _letters(label: str) -> str:
    return label if is_number(label) else name_key(label) or label


def _read(
    source: Any, layout: str | None, sheet: str | None, request: Request, log: Log
) -> Histories:
    dialect = request.settings.dialect
    if isinstance(source, np.ndarray | list):
        import pandas as pd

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
    has_time = has("occasion") or has("date") or has("session") or table.find(*TIMES) is not None
    if has("animal") and has_time:
        # A matrix may also give each animal's date of marking.
        is_wide = len(table.column(request.find(table, "animal") or 0).levels) == len(table)
        if not (is_wide and (numbered_columns(table, request) or column_of_strings(table))):
            return "long"
    return "matrix" if column_of_strings(table) is None else "ch"


def _occasion_covariates(source: Any, count: int, settings: Settings, log: Log) -> dict[str, Array]:
    if isinstance(source, Mapping):
        return dict(source)
    table = read_table(source, ROLES["occasion"], log=log, dialect=settings.dialect)
    index = table.find(*ROLES["occasion"])
    if index is None or sorted(table.parse(index)) != list(range(1, count + 1)):
        raise InputError(
            f"{table.source} needs a column called 'occasion', with one row for each from 1 to "
            f"{count}."
        )
    table = table.take(np.argsort(table.parse(index)))
    return read_covariates(table, (j for j in range(len(table.names)) if j != index), log)
