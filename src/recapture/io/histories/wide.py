"""Tables with a row per history: RMark's `ch` column, or a column per occasion."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import MAX_STATES, Histories, unique_rows
from recapture.data.labels import is_unidentified
from recapture.errors import InputError
from recapture.io.histories.individuals import wanted_rows
from recapture.io.histories.rows import (
    ROLES,
    Request,
    Rows,
    number_states,
    read_counts,
    read_strings,
)
from recapture.io.surveys.identities import matcher
from recapture.io.surveys.rivals import column_name
from recapture.io.tabular.covariates import read_covariates
from recapture.io.tabular.grid import Grid
from recapture.io.tabular.log import Log, listing, quoted
from recapture.io.tabular.numerals import MISSING
from recapture.io.tabular.table import Table, name_key

WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n"), 0.0),
}
UNEVEN = "uneven occasions"
_TRAITS = re.compile(r"(is)?(sex|male|female|age|adult|juvenile|group|treatment|removed|dead)")


def from_history_column(table: Table, request: Request, log: Log) -> Histories:
    index = request.find(table, "history")
    index = column_of_strings(table) if index is None else index
    if index is None:
        raise InputError(f"{table.source} has no column 'ch'. Name it with --column history=NAME.")
    table = wanted_rows(table, request.find(table, "animal"), request, log, raw=False)
    captures, dots, states = read_strings(table, index, request, log, may_pad=True)
    return replace(_rows(table, [index], captures, dots, request, log), states=states).histories(
        log
    )


def column_of_strings(table: Table) -> int | None:
    """The one column that looks like 0110, whatever it is called."""
    found = [
        j
        for j in range(len(table.names))
        if all(re.fullmatch(r"[01.]{2,}", text) for text in table.column(j).levels)
        and any(not re.fullmatch(r"[01]\.0*", text) for text in table.column(j).levels)
    ]
    return found[0] if len(found) == 1 else None


def from_matrix(table: Table, request: Request, log: Log) -> Histories:
    columns = numbered_columns(table, request) or _binary_columns(table, request)
    table = wanted_rows(table, request.find(table, "animal"), request, log, raw=False)
    names = [table.names[j] or str(j + 1) for j in columns]
    log.note(f"{table.source}: the {len(columns)} occasions are the columns {listing(names, 20)}.")
    if all(map(str.isdecimal, names)) and len(set(np.diff(list(map(float, names))))) > 1:
        steps = ",".join(f"{step:g}" for step in np.diff(list(map(float, names))))
        evidence = (
            f"{table.source}: the occasions are numbered unevenly, but their intervals are equal."
        )
        log.warn(UNEVEN, evidence, f"If the numbers are times, give --intervals {steps}.")
    if request.data_type == "multistate":
        return _from_states(table, columns, request, log)
    values = np.column_stack([_values(table, j) for j in columns])
    gaps = np.column_stack([table.column(j).missing for j in columns])
    has_zeros = (values == 0).any()
    for k, j in enumerate(columns):
        wrong = ~gaps[:, k] & ~((values[:, k] % 1 == 0) & (values[:, k] >= -1))
        table.refuse(log, wrong, j, "is not a capture. Write 1, 0, or NA for not sampled.")
        reason = "is blank among zeros. Write 0 for not caught, or NA for not sampled."
        table.refuse(log, has_zeros & (table.cells[:, j] == 0), j, reason)
    captures = np.nan_to_num(values) != 0
    if (many := (values > 1).any(axis=1)).any():
        log.note(f"{table.where(many)}: values above 1 were read as one capture.")
    if gaps.any():
        meaning = "not sampled" if has_zeros else "not caught"
        log.note(f"{table.where(gaps.any(axis=1))}: missing values were read as {meaning}.")
    removal = values < 0
    if (ghosts := (captures & (removal.cumsum(axis=1) > removal)).any(axis=1)).any():
        log.problem(f"{table.where(ghosts)}: a capture follows a removal (-1). Correct it.")
    rows = _rows(table, columns, captures, gaps & has_zeros, request, log)
    rows.counts = np.where(removal.any(axis=1, keepdims=True), -np.abs(rows.counts), rows.counts)
    return rows.histories(log)


def _from_states(table: Table, columns: list[int], request: Request, log: Log) -> Histories:
    """Each cell is the name of a state, or 0."""
    cells = table.cells[:, columns]
    gaps = np.column_stack([table.column(j).missing for j in columns])
    labels = [
        "" if re.fullmatch(r"0(\.0*)?", word) else word.removesuffix(".0") for word in table.words
    ]
    states = number_states(cells * ~gaps, labels)
    assert states[0] is not None
    has_zeros = ((states[0] == 0) & ~gaps).any()
    if gaps.any():
        meaning = "not sampled" if has_zeros else "not caught"
        log.note(f"{table.where(gaps.any(axis=1))}: missing values were read as {meaning}.")
    rows = _rows(table, columns, states[0] > 0, gaps & has_zeros, request, log)
    return replace(rows, states=states).histories(log)


def _values(table: Table, index: int) -> Array:
    words = table.column(index).map(lambda text: WORDS.get(text.lower(), np.nan), float)
    return np.where(np.isnan(words), table.parse(index), words)


def _is_binary(table: Table, index: int, share: float = 1.0) -> bool:
    values = _values(table, index)
    return bool(
        np.mean((values == 0) | (np.abs(values) == 1) | table.column(index).missing) >= share
    )


def _pattern(name: str) -> str:
    """`name` with its numbers and months hidden; empty if it has none."""
    months = r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
    hidden = re.sub(rf"\d+|{months}", "#", name.lower())
    return hidden if "#" in hidden else ""


def _spare(table: Table, request: Request) -> list[int]:
    """The columns that the user and the usual names give no other meaning."""
    named = [*request.covariates, *request.groups, *(x for v in request.groups.values() for x in v)]
    taken = {request.find(table, role) for role in ("animal", "count")}
    taken |= {table.find(name) for name in named if not name.isdecimal()}
    return [j for j in range(len(table.names)) if j not in taken]


def numbered_columns(table: Table, request: Request) -> list[int]:
    """Occasions, if their names are alike but for numbers: occ1, occ2 or 2005, 2006."""

    def could_be(table: Table, index: int) -> bool:
        if request.data_type != "multistate":
            return _is_binary(table, index, 0.5)
        return len(table.column(index).levels) <= MAX_STATES + 2 and (
            "0" in table.column(index).levels or bool(np.isnan(table.parse(index)).all())
        )

    runs = defaultdict(list)
    for j in _spare(table, request):
        runs[_pattern(table.names[j])].append(j)
    found = [
        run
        for pattern, run in runs.items()
        if pattern and len(run) > 1 and np.mean([could_be(table, j) for j in run]) > 0.5
    ]
    if len(found) > 1:
        raise InputError(
            f"{table.source}: the columns like {quoted(table.names[run[0]] for run in found)} "
            "could each be the occasions. Name those alike, and list the rest in --covariates."
        )
    if not found:
        return []
    columns, names = found[0], [table.names[j] for j in found[0]]
    if len(set(names)) < len(names):
        raise InputError(f"{table.source}: two occasions have the same name. Rename one.")
    if between := [j for j in _spare(table, request) if columns[0] < j < columns[-1]]:
        strays = [table.names[j] for j in between if j not in columns and _is_binary(table, j)]
        if strays:
            raise InputError(
                f"{table.source}: {quoted(strays)} stands among the occasions but is named "
                "unlike them. Rename it, or list it in --covariates."
            )
    # Tools that sort names as text put occ10 before occ2.
    if all(
        re.fullmatch(r"\D*\d{1,9}\D*", name) and _pattern(name).count("#") == 1 for name in names
    ):
        columns.sort(key=lambda j: int(re.sub(r"\D", "", table.names[j])))
    return columns


def _binary_columns(table: Table, request: Request) -> list[int]:
    spare = [j for j in _spare(table, request) if not _TRAITS.fullmatch(table.keys[j])]
    columns = [j for j in spare if table.cells[:, j].any() and _is_binary(table, j, 0.9)]
    if len(columns) < 2 or columns[-1] - columns[0] >= len(columns):
        found = f"Its columns are {quoted(table.names, 12)}" if table.header else "It has no header"
        raise InputError(
            f"{table.source}: found no capture histories. {found}. Give a column 'ch' of strings "
            "like 0110; or adjacent columns of 0 and 1; or a row per capture, with 'animal' and "
            "'occasion' or 'date'. Other names can be given like --column animal=Tag. For a "
            "spatial survey, name the detector file too."
        )
    return columns


def series_names(grid: Grid, known: Collection[str]) -> set[str]:
    """Names in the first row that reads like `id, 1, 2, 3`, which would not pass as a header."""
    for index in range(min(len(grid.cells), 60)):
        cells = grid.row(index)
        keys, numbered = set(map(name_key, cells)), [cell for cell in cells if _pattern(cell)]
        if keys.intersection(ROLES["released"]):  # the years of a recovery matrix
            return set(map(name_key, numbered))
        if len(keys.intersection(known)) > 1:
            break
        alike = [a for a, b in pairwise(numbered) if _pattern(a) == _pattern(b)]
        distinct = len(set(numbered)) == len(numbered) and not {"0", "0.0"} & set(numbered)
        if alike and distinct and len(numbered) > len(cells) / 2 and len(cells) > 2:
            is_string = re.fullmatch(r"[01.]{3,}", cells[0])
            return set() if is_string else {name_key(cell) for cell in numbered}
        if {"0", "1"} & set(cells):
            break
    return set()


def _rows(
    table: Table, used: Sequence[int], captures: Array, dots: Array, request: Request, log: Log
) -> Rows:
    """Add the counts, groups, names and covariates that the other columns hold."""
    labels = {k: v for k, v in request.groups.items() if v and table.find(k) is None}
    if len(labels) > 1:
        raise InputError(f"{table.source} has no column {next(iter(labels))!r} for --groups.")
    counts = [request.locate(table, x, f"--groups {k}") for k, v in labels.items() for x in v]
    count, animal = request.find(table, "count"), request.find(table, "animal")
    counts = counts or ([] if count is None else [count])
    spare = [j for j in range(len(table.names)) if j not in (*used, *counts, animal)]
    if not table.header and any(j > used[-1] for j in spare):
        raise InputError(
            f"{table.source} has no header, so column {spare[-1] + 1} could be a count or a "
            "covariate. Add a row of names, with 'freq' over counts, or give --column count=NUMBER."
        )
    if not table.header:
        spare = []
    covariates = read_covariates(table, spare, log)
    groups = name_groups(table, request, covariates, [k for k in request.groups if k not in labels])
    names = None if animal is None else table.texts(animal)
    if animal is not None and len(table.column(animal).levels) < len(table):
        repeated = np.bincount(table.column(animal).codes)[table.column(animal).codes] > 1
        if (repeated := repeated & ~table.column(animal).missing).any():
            log.warn(
                "repeated names",
                f"{table.where(repeated)}: rows with the same name were read as different animals.",
                "If they are one, merge them or delete the copy; if marks were reused on each "
                "plot, give --marks-within COLUMN.",
            )
    if animal is not None:
        column = table.column(animal)
        named = column.missing | column.map(matcher(request.settings.identified))
        if (vague := column.map(is_unidentified) & ~named).any():
            log.warn(
                "labels that are not individuals",
                f"{table.where(vague)}: {quoted(dict.fromkeys(column.texts[vague]))} was read as "
                "one animal's history.",
                "If it pools animals that were not identified, give --leave-out LABEL; if it is "
                "one animal, --identified LABEL.",
            )
    numeric = [name for name, values in covariates.items() if values.dtype != object]
    whole = [j for j in spare if _could_count(table, j) and not request.names(table, j)]
    keys = table.cells[:, [*used, *(j for j in spare if j not in whole)]]
    # Without names, animals repeat one another's histories, unless the rows are totals.
    is_short = len(table) >= 7 and 2.0 ** min(captures.shape[1], 60) < len(table) ** 2 / 5
    if (
        whole
        and is_short
        and not counts
        and animal is None
        and "count" not in request.settings.column
    ):
        if len(unique_rows(keys)[0]) == len(table):
            log.warn(
                "counts",
                f"{table.source}: no two rows have the same history, so {table.label(whole[0])} "
                "may count animals. Each row was read as one.",
                f"Give --column count={column_name(table, whole[0])}, or --column count=none.",
            )
    elif not counts and numeric:
        log.note(
            f"{table.source}: each row is one animal, with the covariates {quoted(numeric)}. If "
            "one holds counts, give --column count=NAME."
        )
    return Rows(
        table, captures, dots, read_counts(table, counts, log), covariates, labels, groups, names
    )


def _could_count(table: Table, index: int) -> bool:
    values = table.parse(index)
    return bool((values % 1 == 0).all() and values.min() >= 0 and values.max() > 2)


def name_groups(
    table: Table, request: Request, covariates: dict[str, Array], groups: Sequence[str]
) -> list[str]:
    """Check `--groups` and `--covariates` against the table; give columns the user's spelling."""
    for name in dict.fromkeys([*groups, *request.covariates]):
        flag = "--groups" if name in groups else "--covariates"
        index = request.locate(table, name, flag)
        if table.names[index] not in covariates:
            role = next((role for role in ROLES if request.find(table, role) == index), "captures")
            raise InputError(f"{flag} {name}: that column is empty or holds the {role}.")
        covariates[name] = covariates.pop(table.names[index])
        levels = [text for text in table.column(index).levels if text.lower() not in MISSING]
        labels = request.groups.get(name)
        if labels and (others := [level for level in levels if level not in labels]):
            raise InputError(
                f"--groups {name}: {table.source} also has {quoted(others)}. Write just --groups "
                f"{name}, since the table holds the labels."
            )
    return list(groups)
