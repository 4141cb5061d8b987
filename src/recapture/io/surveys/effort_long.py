"""Effort with a row for each detector and occasion, turned into a column for each occasion."""

from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_OCCASIONS, check_limit
from recapture.errors import InputError
from recapture.io.surveys.overrides import locate
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.surveys.spellings import CAPTURE_ROLES, DETECTOR_ROLES, SESSION, X, Y
from recapture.io.tabular.dates import read_dates, show
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table, first_appearance

_WHEN = [*CAPTURE_ROLES["occasion"], *CAPTURE_ROLES["date"], "day", "night", "week", "visit"]
_WHEN += ["nacht", "jour", "nuit", "dia", "noche", "noite"]
_HOW_MUCH = [
    *DETECTOR_ROLES["effort"],
    *("aktiv", "aufwand", "actif", "activo", "esfuerzo", "esforco"),
    *("active", "operational", "operating", "working", "on", "open", "used", "status", "value"),
]
HEADINGS = [*_WHEN, *_HOW_MUCH]


def widened(table: Table, settings: Settings, log: Log) -> Table:
    """`table` with a row per detector, if it has one per detector and occasion.

    A detector was off on an occasion for which it has no row.
    """
    name = _find(table, "detector", DETECTOR_ROLES["detector"], settings)
    when = _find(table, "occasion", _WHEN, settings)
    if name is None or when is None or table.find(*DETECTOR_ROLES["retrieval"]) is not None:
        return table
    session = table.find(*SESSION)
    owner = table.column(name).codes
    if session is not None:
        owner = owner + len(table) * table.column(session).codes
    first, owner = first_appearance(owner)
    if len(first) == len(table) or len(table.column(when).levels) == 1:
        return table
    place = [j for j in (table.find(*X), table.find(*Y)) if j is not None]
    if place and (settings.shape != "point" or _varying(table, place, first, owner)):
        return table
    amount = _amount(table, {name, when, session, *place}, bool(place), settings)
    occasion, headings = _occasions(table, when, settings, log)
    remedy = f"Check {table.label(when)}."
    check_limit("Detectors x occasions", len(first) * len(headings), MAX_EFFORT_CELLS, remedy)
    _, cell, times = np.unique(
        owner * len(headings) + occasion, return_inverse=True, return_counts=True
    )
    reason = f"has more than one row for one value of {table.label(when)}. Keep one."
    table.refuse(log, times[cell] > 1, name, reason)
    words = np.append(table.words, "1")
    if amount is not None:
        wrong = ~(table.switches(amount) >= 0) & ~table.column(amount).missing
        table.refuse(log, wrong, amount, "is not an effort. Give 0 where the detector was off.")
    log.stop_on_problems()
    effort = np.zeros((len(first), len(headings)), table.cells.dtype)
    effort[owner, occasion] = len(table.words) if amount is None else table.cells[:, amount]
    others = [j for j in range(len(table.names)) if j not in (name, when, amount)] * bool(place)
    varying = _varying(table, others, first, owner)
    kept = table.take(first).select([name, *(j for j in others if j not in varying)])
    log.note(
        f"{table.source}: {counted(len(table), 'row')} give the effort of each detector on each "
        "occasion; without a row it was off."
        + f" Left out {quoted(table.names[j] for j in varying)}, which vary."
        * bool(varying)
    )
    names = (*kept.names, *headings)
    return replace(
        kept, names=names, header=names, cells=np.hstack([kept.cells, effort]), words=words
    )


def _find(table: Table, role: str, spellings: list[str], settings: Settings) -> int | None:
    given = settings.column.get(f"detectors.{role}", settings.column.get(role, ""))
    index = locate(table, given) if given and not given.isdecimal() else None
    return table.find(*spellings) if index is None else index


def _varying(table: Table, columns: list[int], first: Array, owner: Array) -> list[int]:
    return [j for j in columns if (table.cells[:, j] != table.cells[first, j][owner]).any()]


def _amount(table: Table, taken: set[int | None], placed: bool, settings: Settings) -> int | None:
    """The column of effort. With none, a row means that the detector worked."""
    index = _find(table, "effort", _HOW_MUCH, settings)
    rest = [j for j, name in enumerate(table.names) if j not in taken and name]
    rest = [j for j in rest if np.isfinite(table.switches(j)).any()]
    if index is not None or not rest or settings.column.get("effort") == "none":
        return index
    if len(rest) == 1 and not placed and _is_on_off(table, rest[0]):
        return rest[0]
    if placed:
        rest = [j for j in rest if _is_on_off(table, j)]
        if not rest:
            return None
    raise InputError(
        f"{table.source} has a row for each detector and occasion, but which of "
        f"{quoted(table.names[j] for j in rest)} is effort? Head it 'effort', or give --column "
        "effort=none if each row means that the detector worked."
    )


def _is_on_off(table: Table, index: int) -> bool:
    return set(np.nan_to_num(table.switches(index))) == {0, 1}


def _occasions(table: Table, index: int, settings: Settings, log: Log) -> tuple[Array, list[str]]:
    """The occasion of each row, from 0, and the heading of each occasion."""
    numbers = table.parse(index)
    good = (numbers >= 1) & (numbers <= MAX_OCCASIONS) & (np.nan_to_num(numbers) % 1 == 0)
    if good.mean() > 0.5 or table.keys[index] in CAPTURE_ROLES["occasion"]:
        table.refuse(log, ~good, index, "is not an occasion. Number them 1, 2, 3.")
        log.stop_on_problems()
        return numbers.astype(int) - 1, [f"effort_{s + 1}" for s in range(int(numbers.max()))]
    seconds = read_dates([(table, index)], settings.date_order, log)[0].seconds
    table.refuse(log, table.column(index).missing, index, "is empty. Give the date.")
    log.stop_on_problems()
    days, occasion = np.unique(seconds // DAY, return_inverse=True)
    check_limit("Occasions", len(days), MAX_OCCASIONS, "Use longer occasions.")
    return occasion, [show(day * DAY) for day in days]
