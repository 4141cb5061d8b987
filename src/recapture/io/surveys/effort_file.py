"""Effort in a file of its own: a row per detector and a column per occasion."""

import re
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.surveys.effort import Effort, fill_gaps, is_date, read_columns, with_mistyped
from recapture.io.surveys.effort_long import widened
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.roles import loose
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import DETECTOR_ROLES, TOTALS, X, Y
from recapture.io.tabular.covariates import numbered_runs
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Column, Table, name_key

_SUFFIX = re.compile(r"__(SESS|CAM)_.*")
_SESSION = re.compile(r"__SESS_(.*?)(?:__CAM_|$)")
_LABELS = DETECTOR_ROLES["detector"]
_SUMS = ("total", "sum", "rowsum", "rowsums", *TOTALS)


def file_effort(
    table: Table, layout: Layout, session: str, last: int, settings: Settings, log: Log
) -> Effort:
    """Rows are labelled by detector, or are in the detectors' order."""
    if not table.cells.size:
        raise InputError(f"{table.source} holds no effort. Give a row for each detector.")
    table = widened(_with_header(table, len(layout.names)), settings, log)
    table = _by_station(table, layout, session, log)
    rows, labelled = _rows(table, layout)
    table = table.take(rows)
    effort = read_columns(table, _columns(table, labelled, log), last, settings, log)
    form = f"{effort.form} in {table.source}"
    return Effort(fill_gaps(effort.values, table, log), form, effort.headings, table)


def _by_station(table: Table, layout: Layout, session: str, log: Log) -> Table:
    """camtrapR labels its rows Station__SESS_x__CAM_y. A station is on if any camera is."""
    labels = table.texts(0)
    if not any(map(_SUFFIX.search, labels)) or set(layout.names) <= set(labels):
        return table
    own = [(found[1] if (found := _SESSION.search(label)) else "") for label in labels]
    if len(sessions := list(dict.fromkeys(own))) > 1:
        chosen = np.array([loose(name) == loose(session) for name in own])
        if not chosen.any():
            raise InputError(
                f"{table.source} has effort for the sessions {quoted(sessions)}, but the records' "
                f"is {session!r}. Give them a column of sessions with those names."
            )
        table = table.take(chosen)
        # Every session has a column for each day of the whole study, empty outside its own.
        used = [j for j in range(1, len(table.names)) if not table.column(j).missing.all()] or [1]
        table = table.select([0, *range(used[0], used[-1] + 1)])
    stations = Column.of(np.array([_SUFFIX.sub("", label) for label in table.texts(0)], object))
    table = table.with_column(0, stations)
    if len(stations.levels) == len(table):
        return table
    log.note(f"{table.source}: each station has the effort of whichever camera worked longest.")
    first = np.unique(stations.codes, return_index=True)[1]
    cells = table.cells[first]
    for j in range(1, len(table.names)):
        values = np.where(table.column(j).missing, -1, np.nan_to_num(table.switches(j), nan=np.inf))
        cells[:, j] = table.cells[np.lexsort([-values, stations.codes]), j][
            np.searchsorted(np.sort(stations.codes), np.arange(len(first)))
        ]
    return replace(table.take(first), cells=cells)


def _with_header(table: Table, n_detectors: int) -> Table:
    """A header such as 'trap,1,2,3' is mostly numbers, and so was taken for a row."""
    if table.header or len(table) <= n_detectors:
        return table
    first = tuple(table.words[table.cells[0]])
    if not first[0] and _is_counting(first[1:], start=0):  # as pandas writes a matrix
        first = ("", *(str(s) for s in range(1, len(first))))
    numbers = sorted((text for text in first if text.isdecimal()), key=int)
    if not (name_key(first[0]) in _LABELS or (not first[0] and _is_counting(numbers))):
        return table
    return replace(table.take(np.arange(1, len(table))), names=first, header=first)


def _rows(table: Table, layout: Layout) -> tuple[Array, bool]:
    """The row of each detector, and whether the first column holds labels and not effort."""
    names, labels = list(map(loose, layout.names)), list(map(loose, table.texts(0)))
    rows, several = np.arange(len(table)), len(table.names) > 1
    if several and set(names) <= set(labels) and len(set(labels[1:])) == len(labels) - 1:
        row_of = {label: row for row, label in enumerate(labels)}
        return np.array([row_of[name] for name in names]), True
    if len(table) == len(names) + 1 and _is_counting(table.words[table.cells[0]]):
        rows = rows[1:]
    if len(rows) != len(names):
        raise InputError(
            f"{table.source} has {counted(len(table), 'row')} of effort for the {len(names)} "
            f"detectors of {layout.table.source} ({listing(layout.names, 3)}). Give a row for "
            "each, in the same order or with its name first."
        )
    numbered = _is_counting(labels) or _is_counting(labels, start=0)  # by R or pandas
    wordy = np.isnan(table.switches(0)) & ~table.column(0).missing
    beside_dates = several and is_date(table.names[-1]) and not is_date(table.names[0])
    distinct = beside_dates and len(set(labels)) == len(labels) > 2 and table.keys[0] not in X + Y
    if several and (table.keys[0] in _LABELS or wordy.mean() > 0.5 or (distinct and not numbered)):
        absent = [name for name in layout.names if loose(name) not in labels]
        raise InputError(
            f"{table.source}: {table.label(0)} should name each detector of {layout.table.source} "
            f"once, and lacks {quoted(absent)}; it has {quoted(table.texts(0), 3)}. Name them "
            "alike in both files."
        )
    return rows, several and numbered and not table.names[0] and any(table.names)


def _columns(table: Table, labelled: bool, log: Log) -> list[int]:
    """Those that hold effort, in the order of the occasions."""
    columns = list(range(labelled, len(table.names)))
    rest = [j for j in columns if table.keys[j] not in (*X, *Y)]
    kept = [j for j in rest if table.keys[j] not in _SUMS] or rest or columns
    if dated := [j for j in kept if is_date(table.names[j])]:
        kept = with_mistyped(table, dated, kept)
    else:
        runs = numbered_runs((j, table.names[j]) for j in kept).values()
        run = max(runs, key=len, default={})
        in_runs = sum(map(len, runs))
        headed = sum(table.names[j][-1:].isdigit() for j in kept)
        if in_runs == len(run) >= headed and _is_counting([str(s) for s in sorted(run)]):
            repeated = name_key(table.names[run[1]].removesuffix(".1"))  # how R numbers twins
            if not any(table.keys[j] == repeated for j in kept if j != run[1]):
                kept = [run[s] for s in sorted(run)]
    if others := [table.label(j) for j in columns if j not in kept]:
        log.note(f"{table.source}: left out {listing(others)}, as not the effort of an occasion.")
    return kept


def _is_counting(texts: Array | list[str] | tuple[str, ...], start: int = 1) -> bool:
    return len(texts) > 1 and list(texts) == [str(start + s) for s in range(len(texts))]
