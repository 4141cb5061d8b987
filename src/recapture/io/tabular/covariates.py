"""Columns without a role become covariates: numbers if every known value is one, else text."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.labels import is_sex_column, is_spreadsheet_error, is_unknown
from recapture.errors import InputError
from recapture.io.surveys.roles import loose
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table

_NUMBERED = re.compile(r"(.*?)[\s._-]*(\d{1,5})(\.0)?")


def read_covariates(table: Table, columns: Iterable[int], log: Log) -> dict[str, Array]:
    """A value per row for each column that holds anything. Unnamed ones are V1, V2 and so on."""
    covariates: dict[str, Array] = {}
    unnamed = 0
    for j in columns:
        name = table.names[j]
        if not table.cells[:, j].any() or (not name and j == 0):  # R and pandas number rows there
            continue
        if not name:
            unnamed += 1
            name = f"V{unnamed}"
            log.note(f"{table.source}: column {j + 1} has no name and became covariate {name}.")
        if name in covariates:
            log.note(f"{table.source}: the second column called {name!r} became {name}_{j + 1}.")
            name = f"{name}_{j + 1}"
        covariates[name] = _read_column(table, j, log)
    return covariates


def _read_column(table: Table, index: int, log: Log) -> Array:
    column = table.column(index)
    # Sex is a label even when it is written 1 and 2, and what those mean is never guessed.
    name = table.names[index]
    if is_sex_column(name):
        unknown = column.map(lambda text: is_unknown(text, name))
    else:
        unknown = column.missing | column.map(is_spreadsheet_error)
        try:
            values = table.parse(index)
        except InputError as error:  # an unused column must not stop the reading
            log.note(f"{error} Until then it is text.")
            values = np.full(len(table), np.nan)
        wordy = np.isnan(values) & ~unknown
        if not wordy.any():
            return values
        if np.isfinite(values).any() and all(map(is_unknown, set(column.texts[wordy]))):
            return values
        if wordy.sum() < 0.5 * (~unknown).sum():
            log.note(
                f"{table.where(wordy)}: {table.text(int(wordy.argmax()), index)[:60]!r} is not a "
                f"number, so all of {table.label(index)} is read as text."
            )
    if variants := near_duplicates(column.levels[:1000], loose):
        log.note(f"{table.source}: {table.label(index)} has levels {variants}, kept apart.")
    return np.where(unknown, None, column.texts)  # type: ignore[call-overload]


def near_duplicates(labels: Iterable[str], reduce: Callable[[str], str]) -> str:
    """Labels that differ only in what `reduce` removes, worded for a note."""
    groups = defaultdict(list)
    for label in labels:
        groups[reduce(label)].append(label)
    return listing(" / ".join(map(repr, group)) for group in groups.values() if len(group) > 1)


def first_known(values: Array, owner: Array, n_owners: int) -> tuple[Array, Array]:
    """The first known value of each owner, and the rows whose known value differs from it."""
    known = np.flatnonzero(~is_missing(values))
    owners, first = np.unique(owner[known], return_index=True)
    result = np.full(n_owners, None if values.dtype == object else np.nan, values.dtype)
    result[owners] = values[known[first]]
    return result, known[values[known] != result[owner[known]]]


def per_owner(
    covariates: dict[str, Array], owner: Array, names: list[str], table: Table, noun: str, log: Log
) -> dict[str, Array]:
    """Reduce values per row to one per animal or detector, and report those that vary."""
    result = {}
    for name, values in covariates.items():
        result[name], differing = first_known(values, owner, len(names))
        if len(differing):
            owners = [names[j] for j in np.unique(owner[differing])]
            log.note(
                f"{table.where(differing)}: {name!r} varies within {counted(len(owners), noun)} "
                f"({quoted(owners, 4)}); the first known value of each was used."
            )
    return result


def numbered_runs(names: Iterable[tuple[int, str]]) -> dict[str, dict[int, int]]:
    """Columns named like wind_1, wind_2: for each stem, the column that has each number."""
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for index, name in names:
        if match := _NUMBERED.fullmatch(name):
            runs[match[1]][int(match[2])] = index
    return runs


def join_occasions(covariates: dict[str, Array], n_occasions: int) -> dict[str, Array]:
    """Make one (detectors, occasions) covariate of each run with a column per occasion."""
    names, result = list(covariates), dict(covariates)
    for stem, run in numbered_runs(enumerate(names)).items():
        wanted = range(1, n_occasions + 1)
        if not stem or stem == "V" or stem in result or not all(s in run for s in wanted):
            continue
        unused = [names[j] for s, j in run.items() if s not in wanted]
        plain = n_occasions == 1 and names[run[1]] != f"{stem}_1"
        if plain or not all(is_missing(covariates[name]).all() for name in unused):
            continue
        parts = [result.pop(names[run[s]]) for s in wanted]
        if any(part.dtype == object for part in parts):
            parts = [part if part.dtype == object else _as_labels(part) for part in parts]
        result = {name: values for name, values in result.items() if name not in unused}
        result[stem] = np.column_stack(parts)
    return result


def _as_labels(values: Array) -> Array:
    return np.array([None if np.isnan(value) else f"{value:.15g}" for value in values], object)
