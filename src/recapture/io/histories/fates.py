"""Tables of animals and their fates: a row for each animal, or for each time that it was found."""

import re

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, check_size
from recapture.data.labels import fold, is_unknown, truth
from recapture.errors import InputError
from recapture.io.histories.individuals import check_strays, wanted_rows
from recapture.io.histories.rows import TIMES, Request, Rows, read_counts
from recapture.io.histories.wide import name_groups
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.covariates import first_known, read_covariates
from recapture.io.tabular.dates import read_dates, show
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table

_DEAD = re.compile(
    r"((found )?dead|died|death|mort(e|o|a|ality)?|killed)\b.*|shot|harvest(ed)?|hunted|poached"
    r"|(de)?predat(ed|ion)|road ?kill|starv(ed|ation)|carcass|recover(ed|y)|tot|muert[oa]|dood"
)
_ALIVE = re.compile(
    r"(a?live|(right.)?censor(ed)?|lost)\b.*|surviv(ed|or|ing)|missing|released?|recap\w*|new"
    r"|(captur|resight|mark|band|ring|tagg?)(e|ed)?|end( of study)?|vivant|viv[oa]|lebend"
    r"|.*\b(fail(ed|ure)|dropped|slipped|shed|expired)\b.*|not (recovered|found)|emigrated"
)
_MEANS_DEAD = ("dead", "died", "death", "mortality", "mort", "event", "recovered")
_MEANS_ALIVE = ("alive", "survived", "censored", "censor")
_FOUND = re.compile(r"recover|found|death|died|dead")
_YEAR = 365.25 * DAY
_LARGEST_NUMBER = 20_000  # beyond it a number is a date: 20310304, or a spreadsheet's 47911


def said_dead(table: Table, index: int) -> Array:
    """The rows that say that the animal was dead: in words, or under a heading such as 'died'."""
    if (answers := _answers(table, index)) is not None:
        return answers
    return table.column(index).map(lambda text: bool(_DEAD.fullmatch(fold(text))))


def _answers(table: Table, index: int) -> Array | None:
    """For a column of yes and no whose heading says which is dead."""
    column, key = table.column(index), table.keys[index]
    if key not in (*_MEANS_DEAD, *_MEANS_ALIVE):
        return None
    yes = np.fmax(column.map(truth, float), table.parse(index))
    return yes == (key in _MEANS_DEAD) if (np.isin(yes, (0, 1)) | column.missing).all() else None


def holds_fates(table: Table, request: Request) -> bool:
    start, end, fate = (request.find(table, role) for role in ("start", "end", "fate"))
    return None not in (start, end) and (
        fate is not None or bool(_FOUND.search(table.keys[end or 0]))
    )


def from_fates(table: Table, request: Request, log: Log) -> Histories:
    roles = _roles(table, request)
    table = wanted_rows(table, roles.get("animal"), request, log, raw="end" not in roles)
    start, end, unit = _times(table, roles, request, log)
    dead = _deaths(table, roles, ~np.isnan(end), request, log)
    if "end" in roles:
        table.refuse(log, dead & np.isnan(end), roles["end"], "is not a time of death. Fill it in.")
        table.refuse(log, end < start, roles["end"], "comes before the start. Correct it.")
    log.stop_on_problems()
    check_strays(table, start, log)
    names = table.column(roles["animal"]) if "animal" in roles else None
    if names is not None:
        table.refuse(log, names.missing, roles["animal"], "is not a name. Give each animal one.")
        log.stop_on_problems()
    animal = np.arange(len(table)) if names is None else names.codes
    death = np.full(animal.max() + 1, np.inf)
    np.minimum.at(death, animal[dead], end[dead])
    if (ghosts := np.fmax(start, end) > death[animal]).any():
        log.problem(f"{table.where(ghosts)}: this animal had died already. Correct it.")
    log.stop_on_problems()
    kind = request.data_type or ("recovery" if np.isnan(end[~dead]).all() else "known-fate")
    length = _length(table, unit, kind, request, log)
    origin = start.min()
    if unit:
        log.note(f"{table.source}: the first interval starts on {show(origin)}.")
    start, end, death = ((times - origin) / length for times in (start, end, death))
    if kind == "known-fate":
        captures, intervals = _followed(table, roles, animal, start, end, dead, log)
    else:
        released = np.ones(len(table), bool) if "end" in roles else ~dead
        captures, intervals = _found(table, animal, start, released, death, request, log), None
    first = np.unique(animal, return_index=True)[1]
    spare = read_covariates(
        table, (j for j in range(len(table.names)) if j not in roles.values()), log
    )
    covariates = {
        name: first_known(column, animal, len(first))[0] for name, column in spare.items()
    }
    groups = name_groups(table, request, covariates, list(request.groups))
    counts = read_counts(table, [roles["count"]] if "count" in roles else [], log)[first]
    rows = Rows(table.take(first), captures, captures & False, counts, covariates, {}, groups)
    rows.animals = None if names is None else names.levels
    return rows.histories(log, live_dead=True, intervals=intervals)


def _roles(table: Table, request: Request) -> dict[str, int]:
    found = {r: request.find(table, r) for r in ("animal", "start", "end", "fate", "count")}
    for role in ("date", "occasion"):
        if found["start"] is None:
            found["start"] = request.find(table, role)
    if found["start"] is None:
        found["start"] = table.find(*TIMES)
    roles = {role: index for role, index in found.items() if index is not None}
    is_whole = "end" in roles and ("fate" in roles or _FOUND.search(table.keys[roles["end"]]))
    if "start" not in roles or not (is_whole or {"animal", "fate"} <= roles.keys()):
        raise InputError(
            f"{table.source} needs the columns 'start', 'end' and 'fate', or else 'animal', 'date' "
            f"and 'fate'; it has {quoted(table.names, 12)}. Name them like --column fate=Status."
        )
    return roles


def _times(
    table: Table, roles: dict[str, int], request: Request, log: Log
) -> tuple[Array, Array, bool]:
    """When each row starts and ends, and whether these are dates, in seconds."""
    columns = [roles["start"], roles.get("end", roles["start"])]
    times = [table.parse(j) for j in columns]
    is_dated = (
        not np.nanmax(np.abs(times[0]), initial=0) < _LARGEST_NUMBER or np.isnan(times[0]).all()
    )
    if is_dated:
        stamps = read_dates([(table, j) for j in columns], request.settings.date_order, log)
        times = [own.seconds for own in stamps]
    elif "end" in roles:
        table.numbers(roles["end"], log, required=False)
    table.refuse(log, np.isnan(times[0]), columns[0], "is not a time. Fill it in.")
    return times[0], times[1], bool(is_dated)


def _length(table: Table, is_dated: bool, kind: str, request: Request, log: Log) -> float:
    """Of an interval, in the unit of the times. Plain numbers count as days if it is given."""
    if (seconds := request.settings.seconds_per_occasion) is not None:
        return seconds if is_dated else seconds / DAY
    if not is_dated:
        return 1.0
    length, word = (7 * DAY, "week") if kind == "known-fate" else (_YEAR, "year")
    log.note(f"{table.source}: intervals last a {word}, so phi is per {word} (--occasion-length).")
    return length


def _deaths(table: Table, roles: dict[str, int], ended: Array, request: Request, log: Log) -> Array:
    if "fate" not in roles:
        return ended
    index, asked = roles["fate"], {fold(label) for label in request.dead}
    column = table.column(index)
    if strays := asked - set(map(fold, column.levels)):
        raise InputError(
            f"--dead {strays.pop()!r} is not in {table.label(index)}, which has "
            f"{quoted(column.levels)}."
        )
    if not asked and (answers := _answers(table, index)) is not None:
        return answers
    dead = column.map(lambda text: fold(text) in asked or bool(_DEAD.fullmatch(fold(text))))
    alive = column.map(lambda text: bool(_ALIVE.fullmatch(fold(text))) or is_unknown(text))
    if not asked and not (dead | alive).all():
        unread = list(dict.fromkeys(column.texts[~dead & ~alive]))
        raise InputError(
            f"{table.where(~dead & ~alive)}: cannot tell whether {quoted(unread)} in "
            f"{table.label(index)} means dead. Give --dead LABEL for each label that does, even if "
            "it is just 'dead'; all others then mean alive."
        )
    labels = [quoted(dict.fromkeys(column.texts[rows])) or "none" for rows in (dead, ~dead)]
    log.note(f"{table.source}: read as dead: {labels[0]}; as alive: {labels[1]} (--dead).")
    return dead


def _followed(
    table: Table,
    roles: dict[str, int],
    animal: Array,
    start: Array,
    end: Array,
    dead: Array,
    log: Log,
) -> tuple[Array, Array | None]:
    """An animal is at risk in the intervals that it was followed for most of, or died in."""
    if "end" in roles:
        reason = "is not a time. Give when the animal was last known alive."
        table.refuse(log, np.isnan(end), roles["end"], reason)
        log.stop_on_problems()
    else:  # it was followed from its first record
        first = np.full(animal.max() + 1, np.inf)
        np.minimum.at(first, animal, start)
        start = first[animal]
    span = max(round(float(end.max()), 9), 1e-9)
    check_size(len(table), 2 * int(np.ceil(span)))
    edges = np.append(np.arange(np.ceil(span)), span)
    middles, columns = (edges[1:] + edges[:-1]) / 2, np.arange(len(edges) - 1)
    entered = np.minimum(np.floor(start + 1e-9), columns[-1])
    fatal = dead[:, None] & (columns == np.maximum(np.ceil(end - 1e-9) - 1, entered)[:, None])
    captures = np.zeros((animal.max() + 1, len(middles), 2), bool)
    at_risk = ((start[:, None] < middles) & (end[:, None] >= middles)) | fatal
    np.logical_or.at(captures, animal, np.stack([at_risk, fatal], axis=2))
    return captures.reshape(len(captures), -1), np.diff(edges) if span % 1 else None


def _found(
    table: Table,
    animal: Array,
    start: Array,
    alive: Array,
    death: Array,
    request: Request,
    log: Log,
) -> Array:
    """Releases go to the nearest occasion, and deaths to the interval that they fall in."""
    found = np.flatnonzero(np.isfinite(death))
    count = int(max(start[alive].max(initial=0) + 0.5, death[found].max(initial=0))) + 1
    count = max(count, *request.settings.occasions, 0)
    check_size(len(death), 2 * count)
    occasion = np.rint(start[alive]).astype(int)
    if (far := int((np.abs(start[alive] - occasion) > 0.25).sum())) > len(occasion) / 5:
        log.warn(
            "occasions",
            f"{table.source}: {counted(far, 'live record')} lie more than a quarter of an interval "
            "from any occasion, but the model takes each occasion as an instant.",
            "Use a shorter --occasion-length, or keep only the main season of marking.",
        )
    captures = np.zeros((len(death), count, 2), bool)
    captures[animal[alive], occasion, 0] = True
    if (unmarked := ~captures[..., 0].max(axis=1)[animal]).any():
        raise InputError(f"{table.where(unmarked)}: this animal has no release. Add it.")
    last = count - 1 - captures[found, ::-1, 0].argmax(axis=1)
    captures[found, np.maximum(death[found].astype(int), last), 1] = True
    log.note(
        f"{table.source}: deaths were taken as reported to the end of {count} intervals "
        "(--occasions)."
    )
    return captures.reshape(len(death), -1)
