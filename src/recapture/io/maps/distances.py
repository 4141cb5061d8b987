"""`read_distances`: the user's own distance from each mask cell to each detector."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io import coordinates
from recapture.io.surveys.spellings import X, Y
from recapture.io.tabular.finding import Dialect, read_table
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table, name_key

_ENDLESS = ("inf", "+inf", "infinity", "∞")
_SHAPE = "Give a row for each cell of --mask and a column for each detector, headed by its name."


def read_distances(
    distances: Any, *, survey: Survey, mask: Mask | None = None, decimal: str | None = None
) -> dict[str, Array]:
    """Read a table (path or DataFrame) of metres, for the `distances` of a spatial fit.

    It has a row per mask cell, in the mask's order, and a column per detector, headed by its name.
    `Inf` is out of reach. With columns x and y, the rows may come in any order. A table with a row
    per detector, as secr's `userdist` has, is read if its first column names them.

    Args:
        mask: the one that the rows belong to, against which they are checked.
        decimal: "point" or "comma".

    >>> import pandas as pd, recapture as rc
    >>> cameras = rc.Detectors("proximity", [[0, 0], [90, 0]], names=("A", "B"))
    >>> survey = rc.Survey((rc.Session(cameras, 1, [0], [0], [0]),))
    >>> read_distances(pd.DataFrame({"B": [140, 0], "A": [0, "Inf"]}), survey=survey)["A"]
    array([ 0., inf])
    """
    log = Log()
    names = list(dict.fromkeys(name for each in survey.sessions for name in each.detectors.names))
    known = [*names, *(f"X{name}" for name in names)]
    table = read_table(distances, known, log=log, dialect=Dialect(decimal=decimal))
    columns = _match(names, table.names, table.source)
    if len(columns) < len(names) and (rows := _detector_rows(table, names)):
        values = np.array([_metres(table, j, log) for j in range(1, len(table.names))])
        found = {name: values[:, row] for name, row in rows.items()}
        log.note(f"{table.source} has a row for each detector, so its columns are the cells.")
    else:
        _require_columns(table, names, columns)
        found = {name: _metres(table, j, log) for name, j in columns.items()}
        log.stop_on_problems()
        spare = [j for j in range(len(table.names)) if j not in columns.values()]
        x, y = (table.find(*axis) for axis in (X, Y))
        if mask is not None and x in spare and y in spare:
            order = _rows_of_cells(table, (x, y), mask, survey, log)
            found = {name: column[order] for name, column in found.items()}
    log.stop_on_problems()
    size = len(found[names[0]])
    if mask is not None and size != len(mask):
        raise InputError(
            f"{table.source} has distances to {counted(size, 'cell')}, but the mask has "
            f"{len(mask):,}. {_SHAPE} If cells were left out of the mask, add columns x and y."
        )
    for note in log.notes:
        logging.getLogger("recapture").warning("Note: %s", note)
    return found


def _match(names: Sequence[str], headings: Sequence[str], source: str) -> dict[str, int]:
    """The place of each name among `headings`, as it is or as R or a spreadsheet rewrites it."""
    for name, count in Counter(headings).items():
        if count > 1 and name in names:
            raise InputError(f"{source} names detector {name!r} {count} times. Keep one of them.")
    exact = {heading: j for j, heading in enumerate(headings)}
    found = {name: exact[name] for name in names if name in exact}
    left = [(_loosely(text), j) for j, text in enumerate(headings) if j not in set(found.values())]
    wanted = [(_loosely(name), name) for name in names if name not in found]
    times, places = Counter(key for key, _ in (*left, *wanted)), dict(left)
    return found | {name: places[key] for key, name in wanted if times[key] == 2 and key in places}


def _loosely(name: str) -> str:
    """R puts an X before a digit and dots for other signs; a spreadsheet drops leading zeros."""
    key = name_key(name)
    return key.removeprefix("x").lstrip("0") if key.removeprefix("x")[:1].isdigit() else key


def _detector_rows(table: Table, names: Sequence[str]) -> dict[str, int]:
    """Each detector's row, if the first column names them all and the cells run across."""
    if len(table.names) <= len(table):
        return {}
    rows = _match(names, table.texts(0).tolist(), table.source)
    return rows if len(rows) == len(names) else {}


def _require_columns(table: Table, names: Sequence[str], columns: dict[str, int]) -> None:
    missing = [name for name in names if name not in columns]
    if missing:
        has = f"the headings {quoted(table.names, 4)}" if any(table.names) else "no header"
        raise InputError(
            f"{table.source} has no column for {counted(len(missing), 'detector')} of "
            f"{len(names)}: {quoted(missing, 4)}. It has {counted(len(table), 'row')}, "
            f"{counted(len(table.names), 'column')} and {has}. {_SHAPE}"
        )


def _metres(table: Table, j: int, log: Log) -> Array:
    values = table.parse(j)
    if np.isnan(values).any():
        values[table.column(j).map(lambda text: text.lower() in _ENDLESS)] = np.inf
    if not (values >= 0).all() and len(log.problems) < 10:
        reason = "is not a distance. Give metres, or Inf where the detector cannot be reached."
        table.refuse(log, ~(values >= 0), j, reason)
    return values


def _rows_of_cells(
    table: Table, axes: tuple[Any, Any], mask: Mask, survey: Survey, log: Log
) -> Array:
    """The row of each cell of `mask`, found by its position."""
    xy = np.column_stack([table.numbers(j, log) for j in axes])
    log.stop_on_problems()
    cells = mask.cell_at(xy)
    if (cells < 0).all() and survey.units != "m":
        cells = mask.cell_at(coordinates.from_user(coordinates.Frame(survey.units, survey.crs), xy))
    rows, count = np.full(len(mask), -1), np.bincount(cells[cells >= 0], minlength=len(mask))
    rows[cells[cells >= 0]] = np.flatnonzero(cells >= 0)
    for cell in np.flatnonzero(count != 1)[:1]:
        x, y = mask.xy[cell]
        raise InputError(
            f"{table.source} has {counted(int(count[cell]), 'row')} for the mask cell at "
            f"({x:.10g}, {y:.10g}), and {counted(int((count != 1).sum()), 'cell')} in all have "
            "none or several. Give each cell of --mask one row, in the same coordinates."
        )
    return rows
