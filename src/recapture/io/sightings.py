"""`add_sightings`: counts of animals that were seen but not identified."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_ROWS
from recapture.errors import InputError
from recapture.io.additions import known_sessions, with_log
from recapture.io.surveys.identities import matcher
from recapture.io.surveys.roles import loose
from recapture.io.surveys.settings import DAY, as_list
from recapture.io.surveys.spellings import CAPTURE_ROLES, DETECTOR, SESSION, VAGUE, X, Y
from recapture.io.tabular.covariates import numbered_runs
from recapture.io.tabular.dates import on_local_clock, read_dates
from recapture.io.tabular.finding import Dialect, read_table
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table

_COUNT = (
    *("count", "counts", "n", "number", "sightings", "detections", "photos", "photographs"),
    *("records", "freq", "frequency", "unmarked", "unidentified", "tu", "tm"),
)
_DETECTOR = (*DETECTOR, *VAGUE)
_KNOWN = (*SESSION, *_DETECTOR, *CAPTURE_ROLES["occasion"], *CAPTURE_ROLES["date"], *_COUNT)


def add_sightings(
    survey: Survey,
    *,
    unmarked: Any = None,
    unidentified_marked: Any = None,
    leave_out_detector: Sequence[str] = (),
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """`survey` with counts of sightings by detector and occasion.

    Each is a table (path or DataFrame) in one of two forms, or a (detectors, occasions) array.
    The long form has the columns detector, occasion or date, and perhaps count and session; absent
    rows are zero. The wide form has a row per detector and a column per occasion.

    >>> import pandas as pd
    >>> from recapture.data import Detectors
    >>> cameras = Detectors("count", [[0, 0], [500, 0]], ("A", "B"))
    >>> survey = Survey((Session(cameras, 2, [0], [0], [0]),))
    >>> table = pd.DataFrame({"detector": ["B"], "occasion": [2], "count": [3]})
    >>> add_sightings(survey, unmarked=table).sessions[0].unmarked.tolist()
    [[0, 0], [0, 3]]

    Args:
        unmarked: sightings of animals that carry no mark.
        unidentified_marked: sightings of marked animals that could not be told apart.
        leave_out_detector, date_order, timezone, encoding: as in `read_survey`.

    Raises:
        InputError: with every problem found, each naming its file, line and remedy.
    """
    log, sessions = Log(), list(survey.sessions)
    for name, source in {"unmarked": unmarked, "unidentified": unidentified_marked}.items():
        if source is None:
            continue
        with log.collecting():
            if isinstance(source, np.ndarray | list | tuple):
                counts = _arrays(source, survey)
            else:
                table = read_table(source, _KNOWN, log=log, dialect=Dialect(encoding))
                if leave_out_detector:
                    unwanted = matcher(as_list(leave_out_detector))
                    table = table.take(~table.column(table.find(*_DETECTOR) or 0).map(unwanted))
                counts = _counts(table, survey, date_order, timezone, log)
            fields: list[dict[str, Any]] = [{name: own} for own in counts]
            sessions = [replace(s, **own) for s, own in zip(sessions, fields, strict=True)]
    return with_log(survey, sessions, log)


def _arrays(source: Any, survey: Survey) -> list[Array]:
    """One matrix, or one per session. A session checks its own."""
    each = list(source) if len(source) and np.ndim(source[0]) == 2 else [source]
    if len(each) != len(survey.sessions):
        raise InputError(
            f"There are {counted(len(each), 'array')} of sightings for "
            f"{counted(len(survey.sessions), 'session')}. Give one for each."
        )
    return each


def _counts(
    table: Table, survey: Survey, order: str | None, timezone: str | None, log: Log
) -> list[Array]:
    if not len(table):
        raise InputError(
            f"{table.source} is empty below its header. List the sightings, or leave it out."
        )
    when = table.find(*CAPTURE_ROLES["occasion"], *CAPTURE_ROLES["date"])
    is_total = table.find(*_COUNT) is not None and len(table.names) <= 3
    if when is None and not is_total:
        counts = _wide(table, survey, log)
    else:
        counts = _long(table, survey, when, order, timezone, log)
    log.stop_on_problems()
    log.note(f"{table.source}: read {counted(sum(int(c.sum()) for c in counts), 'sighting')}.")
    return counts


def _long(
    table: Table,
    survey: Survey,
    when: int | None,
    order: str | None,
    timezone: str | None,
    log: Log,
) -> list[Array]:
    column = table.find(*_DETECTOR)
    if column is None or (when is None and max(s.n_occasions for s in survey.sessions) > 1):
        raise InputError(
            f"{table.source} has the columns {quoted(table.names)}. Sightings need detector, "
            "occasion (or date) and count, or else a row per detector and a column per occasion."
        )
    session, detector = _places(table, survey, table.find(*SESSION), column, log)
    number = _numbers(table, {column, when, table.find(*SESSION)}, log)
    occasion, seconds = np.zeros(len(table)), None
    if when is not None and table.keys[when] in CAPTURE_ROLES["date"]:
        stamps = on_local_clock(read_dates([(table, when)], order, log), timezone, log)[0]
        seconds = stamps.seconds + DAY / 2 * ~stamps.timed  # a date alone stands for its noon
    elif when is not None:
        occasion = table.numbers(when, log) - 1
    log.stop_on_problems()
    result = []
    for j, own in enumerate(survey.sessions):
        mine = (session == j) & (number > 0)
        if seconds is not None and mine.any():
            occasion = _dated(table, own, seconds)
        wrong = mine & ~np.isin(occasion, np.arange(own.n_occasions))
        reason = f"is in none of the {counted(own.n_occasions, 'occasion')}. Correct or remove it."
        table.refuse(log, wrong, when or 0, reason)
        rows = np.flatnonzero(mine & ~wrong)
        result.append(_tally(table, own, rows, detector[rows], occasion[rows], number[rows], log))
    return result


def _numbers(table: Table, taken: set[int | None], log: Log) -> Array:
    """How many sightings each row stands for."""
    index = table.find(*_COUNT)
    if index is not None:
        return _whole(table, index, np.ones(len(table), bool), log)
    for j in (j for j, name in enumerate(table.names) if name and j not in taken):
        if table.keys[j] not in (*X, *Y) and np.isfinite(table.parse(j)).all() and len(table):
            raise InputError(
                f"{table.source} has no column called 'count', but {table.label(j)} holds numbers. "
                "If they are the sightings, call it 'count'; if each row is one, remove it."
            )
    log.note(f"{table.source} has no column of counts, so each row is one sighting.")
    return np.ones(len(table))


def _whole(table: Table, index: int, needed: Array, log: Log) -> Array:
    values = table.parse(index)
    good = (values >= 0) & (values % 1 == 0) & (values <= MAX_ROWS)
    wrong = ~good & (needed | ~table.column(index).missing)
    table.refuse(log, wrong, index, "is not a count. Give 0, 1, 2 and so on.")
    return np.where(good, values, 0)


def _dated(table: Table, session: Session, seconds: Array) -> Array:
    if session.starts is None:
        raise InputError(
            f"{table.source} gives dates, but the occasions of the survey have none. Number the "
            "occasions there, in a column called 'occasion'."
        )
    occasion = np.searchsorted(session.starts, seconds, "right") - 1
    is_inside = seconds < session.starts[occasion] + (session.occasion_seconds or 0)
    return np.where(is_inside, occasion, -1)


def _wide(table: Table, survey: Survey, log: Log) -> list[Array]:
    """A row per detector. Before the counts may stand its name, its session, or both."""
    table = _with_header(table, survey)
    labels = {loose(name) for s in survey.sessions for name in s.detectors.names}
    columns = [j for j, key in enumerate(table.keys) if key not in (*X, *Y, "total", "sum")]
    by_session, by_name = table.find(*SESSION), table.find(*_DETECTOR)
    spare = len(columns) - max(s.n_occasions for s in survey.sessions)
    for j in (j for j in columns[: min(max(spare, 0), 2)] if j not in (by_session, by_name)):
        found = set(map(loose, table.column(j).levels))
        if by_name is None and len(found & labels) > max(len(found) / 2, len(survey.sessions)):
            by_name = j
        elif by_session is None and len(found) <= len(survey.sessions):
            by_session = j  # as in secr's files
        elif (table.parse(j) == table.parse(j)[0] + np.arange(len(table))).all():
            columns = [k for k in columns if k != j]  # rows numbered by R or pandas
    columns = [j for j in columns if j not in (by_session, by_name)]
    wanted = list(range(1, max(s.n_occasions for s in survey.sessions) + 1))
    for run in numbered_runs((j, table.names[j]) for j in columns).values():
        if sorted(run) == wanted:  # day1, day2 and so on, in any order and among other columns
            columns = [run[s] for s in wanted]
    if len(columns) != len(wanted):
        raise InputError(
            f"{table.source} has {counted(len(columns), 'column')} of counts for "
            f"{counted(len(wanted), 'occasion')}. Give a row per "
            "detector with its name and a count for every occasion, or the columns detector, "
            "occasion and count."
        )
    session, detector = _places(table, survey, by_session, by_name, log)
    log.stop_on_problems()
    result = []
    for j, own in enumerate(survey.sessions):
        rows = np.flatnonzero(session == j)
        part, k = table.take(rows), detector[rows]
        _check_each_once(part, own, k, log)
        effort = np.pad(own.effort, ((0, 0), (0, len(columns) - own.n_occasions)))[k]
        values = np.column_stack(
            [_whole(part, index, effort[:, s] > 0, log) for s, index in enumerate(columns)]
        )
        row, s = np.nonzero(values)
        result.append(_tally(part, own, row, k[row], s, values[row, s], log))
    return result


def _with_header(table: Table, survey: Survey) -> Table:
    """A header such as 'trap,1,2,3' is mostly numbers, and so was taken for a row."""
    if table.header or not len(table):
        return table
    first = tuple(table.words[table.cells[0]])
    n = max(s.n_occasions for s in survey.sessions)
    if n < 3 or first[-n:] not in (tuple(map(str, range(s, s + n))) for s in (0, 1)):
        return table
    return replace(table.take(np.arange(1, len(table))), names=first, header=first)


def _check_each_once(table: Table, session: Session, detector: Array, log: Log) -> None:
    times = np.bincount(detector, minlength=len(session.detectors))
    names = np.array(session.detectors.names, object)
    if (twice := times[detector] > 1).any():
        log.problem(f"{table.where(twice)}: {quoted(names[times > 1])} has two rows. Keep one.")
    if (absent := (times == 0) & session.effort.any(axis=1)).any():
        log.warn(
            "sightings",
            f"{table.source} has no row for {quoted(names[absent])}, so they saw none.",
            "If their sightings are missing, density is too low: add their rows.",
        )


def _places(
    table: Table, survey: Survey, by_session: int | None, by_name: int | None, log: Log
) -> tuple[Array, Array]:
    """The session and detector of each row. Without names, rows are in the detectors' order."""
    sessions = survey.sessions
    session = known_sessions(table, by_session, survey, log)
    if by_name is None:
        return _in_order(table, survey, session)
    column, found = table.column(by_name), []
    for j, own in enumerate(sessions):
        names = own.detectors.names
        similar = {loose(name): k for k, name in enumerate(names)}
        index = (similar if len(similar) == len(names) else {}) | {
            n: k for k, n in enumerate(names)
        }
        detector = np.array([index.get(n, index.get(loose(n), -1)) for n in column.levels], int)
        found.append(np.where((session < 0) | (session == j), detector[column.codes], -1))
    homes = (np.array(found) >= 0).sum(axis=0)
    table.refuse(log, homes == 0, by_name, "is not a detector of the survey. Correct or remove it.")
    table.refuse(log, homes > 1, by_name, "is in several sessions. Add a column of sessions.")
    return np.argmax(found, axis=0), np.max(found, axis=0)


def _in_order(table: Table, survey: Survey, session: Array) -> tuple[Array, Array]:
    sizes = [len(s.detectors) for s in survey.sessions]
    if (session < 0).all() and len(table) == sum(sizes):
        session = np.repeat(np.arange(len(sizes)), sizes)
    if (session < 0).any() or np.bincount(session, minlength=len(sizes)).tolist() != sizes:
        raise InputError(
            f"{table.source} has {counted(len(table), 'row')} for the survey's {sum(sizes)} "
            "detectors. Give a row for each in their order, or put their names first."
        )
    detector = np.empty(len(table), int)
    detector[np.argsort(session, kind="stable")] = np.concatenate([np.arange(n) for n in sizes])
    return session, detector


def _tally(
    table: Table,
    session: Session,
    rows: Array,
    detector: Array,
    occasion: Array,
    number: Array,
    log: Log,
) -> Array:
    occasion, last = occasion.astype(int), session.n_occasions - 1
    off = (occasion > last) | (session.effort[detector, np.minimum(occasion, last)] == 0)
    log.many(
        (
            f"{table.where(row)}: detector {session.detectors.names[k]!r} has sightings on "
            f"occasion {s + 1}, when it had no effort. Correct the count or the effort."
            for row, k, s in zip(rows[off], detector[off], occasion[off], strict=True)
        ),
        int(off.sum()),
    )
    counts = np.zeros(session.effort.shape, np.int64)
    np.add.at(counts, (detector[~off], occasion[~off]), number[~off].astype(np.int64))
    return counts
