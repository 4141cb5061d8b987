"""Several tables of captures as one: a file for each session, or the parts of one table."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.errors import InputError
from recapture.io.surveys import spellings
from recapture.io.surveys.pairing import file_label
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.grid import check_size
from recapture.io.tabular.log import Log, listing, quoted
from recapture.io.tabular.table import Column, Table

_ROLE_OF = {key: role for role, keys in spellings.CAPTURE_ROLES.items() for key in keys}


def stack(tables: list[Table]) -> Table:
    """Columns are matched by their headings, or by position where they have none."""
    if len(tables) == 1:
        return tables[0]
    names: dict[Any, str] = {}
    keys = [_column_keys(table) for table in tables]
    for table, own in zip(tables, keys, strict=True):
        names |= {key: name for key, name in zip(own, table.names, strict=True) if key not in names}
    source = listing(table.source for table in tables)
    check_size(source, sum(map(len, tables)), len(names))
    code_of, blocks = {"": 0}, []
    for table, own in zip(tables, keys, strict=True):
        codes = np.array([code_of.setdefault(word, len(code_of)) for word in table.words], np.int32)
        blocks.append(np.zeros((len(table), len(names)), np.int32))
        blocks[-1][:, [list(names).index(key) for key in own]] = codes[table.cells]
    first = tables[0]
    return replace(
        first,
        source=source,
        names=tuple(names.values()),
        header=first.header if first.commented or not first.header else tuple(names.values()),
        cells=np.concatenate(blocks),
        words=np.array(list(code_of), object),
        lines=np.concatenate([table.lines for table in tables]),
        files=tuple(table.source for table in tables),
        file=np.repeat(np.arange(len(tables)), list(map(len, tables))),
    )


def _column_keys(table: Table) -> list[Any]:
    """'ID' in one file and 'animal' in another are one column, unless a file has both."""
    roles = [_ROLE_OF.get(key) for key in table.keys]
    keys = [r if r and roles.count(r) == 1 else k for r, k in zip(roles, table.keys, strict=True)]
    return [key if key and key not in keys[:j] else j for j, key in enumerate(keys)]


def stack_sessions(given: list[tuple[str | None, Table]], settings: Settings, log: Log) -> Table:
    """Each table is the session that the user, its own column or else its file's name says."""
    tables = [table for _, table in given]
    if len(given) == 1 and given[0][0] is None:
        return tables[0]
    if len({table.source for table in tables}) < len(tables):
        tables = [replace(t, source=f"{t.source} {j}") for j, t in enumerate(tables, 1)]
    table, asked = stack(tables), settings.column.get("session")
    if asked == "none":
        return table
    index = table.find(*([asked] if asked else spellings.SESSION))
    if index is None and not table.header and len(table.names) > 3:
        index = 0  # as in secr
    stated = np.full(len(table), "", object) if index is None else table.texts(index)
    names = _short_names([file_label(own.source) for own in tables])
    for j, (session, _) in enumerate(given):
        rows = table.file_of_rows == j
        if session is not None or not stated[rows].any():
            stated[rows] = session or names[j]
    sessions = [list(dict.fromkeys(stated[table.file_of_rows == j])) for j in range(len(tables))]
    if not any(name for name, _ in given) and len({tuple(own) for own in sessions}) == 1:
        raise InputError(
            f"{table.source} all hold the session {quoted(sessions[0])}. If they are separate "
            "surveys, give each as SESSION=FILE; if parts of one, give --column session=none."
        )
    pairs = (f"{own.source} ({quoted(s, 4)})" for own, s in zip(tables, sessions, strict=True))
    log.note(
        f"Captures are from several tables, with these sessions: {listing(pairs, 100)}. If they "
        "are parts of one survey, give --column session=none."
    )
    if index is not None:
        return table.with_column(index, Column.of(stated))
    table = table.with_column(len(table.names), Column.of(stated), "session")
    if table.header:
        return replace(table, header=(*table.header, "session"))
    return table.select([-1, *range(len(table.names) - 1)])


def _short_names(labels: list[str]) -> list[str]:
    """'east' and 'west' from east_caps and west_caps: the words that differ."""
    words = [re.findall(r"\d+|[^\W\d_]+|[\W_]", label) for label in labels]
    head = _n_common(words)
    tail = _n_common([own[head:][::-1] for own in words])
    names = ["".join(own[head : len(own) - tail]) for own in words]
    return names if all(names) else labels


def _n_common(lists: list[list[str]]) -> int:
    alike = [len(set(items)) == 1 for items in zip(*lists, strict=False)]
    return [*alike, False].index(False)
