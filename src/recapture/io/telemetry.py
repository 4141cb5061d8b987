"""`add_telemetry`: fixes of collared animals, as collars and Movebank export them."""

from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.data.fixes import Fixes
from recapture.data.labels import is_sex_column, is_unidentified
from recapture.errors import InputError
from recapture.io import coordinates
from recapture.io.additions import known_sessions, with_log
from recapture.io.coordinates import Frame
from recapture.io.surveys import spellings
from recapture.io.surveys.positions import check_heading, could_be_degrees, headed_units, read_xy
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.covariates import first_known, read_covariates
from recapture.io.tabular.dates import on_local_clock, parse_time, read_dates
from recapture.io.tabular.finding import Dialect, read_table
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table, first_appearance

_LONGITUDE = ("locationlong", "gpslongitude", *spellings.LONGITUDE)
_LATITUDE = ("locationlat", "gpslatitude", *spellings.LATITUDE)
_ROLES = {
    "session": spellings.SESSION,
    "animal": [
        *("individuallocalidentifier", "animalname", "individualname"),
        *(name for name in spellings.CAPTURE_ROLES["animal"] if name not in ("id", "tag", "tagid")),
        *("name", "id", "taglocalidentifier", "tag", "tagid", "collarid", "collar", "deviceid"),
    ],
    "date": [
        *("timestamp", "datetime", "acquisitiontime", "gpsfixtime", "fixtime", "datetimegmt"),
        *("datetimeutc", "date", "utcdate", "gmtdate", "fixdate", "localdate"),
    ],
    "time": ["time", "utctime", "gmttime", "localtime"],
}
_KNOWN = (*(n for names in _ROLES.values() for n in names), *spellings.X, *spellings.Y)
_OUTLIERS = ("manuallymarkedoutlier", "algorithmmarkedoutlier", "importmarkedoutlier", "outlier")
_STRAY = 6.0  # times the distance that holds nine tenths of an animal's fixes


def add_telemetry(
    survey: Survey,
    telemetry: Any,
    *,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> Survey:
    """`survey` with the fixes of collared animals.

    The table (path or DataFrame) has a row per fix: animal, x and y or longitude and latitude, and
    perhaps a time stamp, a session and a class such as sex. A Movebank export will do as it is.
    Failed, repeated and stray fixes are left out, and the survey's notes and findings say so.

    >>> import pandas as pd
    >>> from recapture.data import Detectors, Session
    >>> survey = Survey((Session(Detectors("count", [[0, 0], [500, 0]]), 1, [0], [0], [0]),))
    >>> table = pd.DataFrame({"animal": "F1", "x": [310, -120, 45], "y": [20, 400, -260]})
    >>> add_telemetry(survey, table).sessions[0].fixes
    <Fixes: 3 of 1 animals>

    Args:
        date_order, timezone, encoding: as in `read_survey`.

    Raises:
        InputError: with every problem found, each naming its file, line and remedy.
    """
    log = Log()
    known = (*_KNOWN, *_LONGITUDE, *_LATITUDE)
    table = read_table(telemetry, known, log=log, dialect=Dialect(encoding))
    sheet = _usable(_sheet(table, survey), survey, log)
    raw = read_xy(sheet, log)
    reason = "names no one animal. Name the animal of every fix, or remove the row."
    sheet.refuse(log, sheet["animal"].map(is_unidentified), "animal", reason)
    seconds = _times(sheet, date_order, timezone, log)
    log.stop_on_problems()
    xy = coordinates.from_user(_frame(sheet, raw, survey), raw)
    sheet.refuse(log, ~np.isfinite(xy.sum(axis=1)), "x", "is off the survey's map. Correct it.")
    session = _sessions(sheet, survey, log)
    log.stop_on_problems()
    sessions = []
    for j, own in enumerate(survey.sessions):
        rows, fixes = np.flatnonzero(session == j), None
        if len(rows):
            times = None if seconds is None else seconds[rows]
            fixes = _fixes(sheet.take(rows), xy[rows], times, survey, j, log)
        sessions.append(replace(own, fixes=fixes))
    kept = [own.fixes for own in sessions if own.fixes is not None]
    collars = counted(sum(len(fixes.animals) for fixes in kept), "collared animal")
    log.note(f"{table.source}: read {sum(map(len, kept)):,} fixes of {collars}.")
    return with_log(survey, sessions, log)


def _sheet(table: Table, survey: Survey) -> Sheet:
    """Degrees are preferred where they can be placed, since an export's UTM zone may be another."""
    if not table.header and len(table.names) == 5:  # secr's layout
        table = replace(table, names=("session", "animal", "occasion", "x", "y"))
    roles = {role: table.find(*names) for role, names in _ROLES.items()}
    degrees = table.find(*_LONGITUDE), table.find(*_LATITUDE)
    metric = table.find(*spellings.X), table.find(*spellings.Y)
    in_degrees = None not in degrees and (survey.crs is not None or None in metric)
    roles["x"], roles["y"] = degrees if in_degrees else metric
    if None in (roles["animal"], roles["x"], roles["y"]) or not len(table):
        raise InputError(
            f"{table.source} has {counted(len(table), 'row')} and the columns "
            f"{quoted(table.names, 12)}. Telemetry needs a row per fix, with columns called "
            "animal, x and y (or longitude and latitude)."
        )
    if roles["date"] is None and roles["time"] is not None:
        roles["date"], roles["time"] = roles["time"], None
    return Sheet(table, {role: j for role, j in roles.items() if j is not None})


def _usable(sheet: Sheet, survey: Survey, log: Log) -> Sheet:
    table = sheet.table
    failed = sheet["x"].missing & sheet["y"].missing
    if sheet.key("x") in _LONGITUDE:  # some collars write zeros
        failed = failed | (
            (table.parse(sheet.roles["x"]) == 0) & (table.parse(sheet.roles["y"]) == 0)
        )
    marked = np.zeros(len(table), bool)
    for j, key in enumerate(table.keys):
        if key == "visible" or key in _OUTLIERS:
            words = ("false", "0") if key == "visible" else ("true", "1")
            marked |= table.column(j).map(lambda text, words=words: text.lower() in words)  # type: ignore[misc]
    # Without its detections, such an animal would pass for one that was never seen.
    names = {loose(own.animal) for own in survey.set_aside if own.reason == "left out"}
    unwanted = sheet["animal"].map(lambda name: loose(name) in names)
    reasons = {"without a position": failed, "marked as outliers": marked & ~failed}
    for what, rows in (reasons | {"of animals left out on request": unwanted}).items():
        if rows.any():
            log.note(f"{table.where(rows)}: left out {counted(int(rows.sum()), 'row')} {what}.")
    if (failed | marked | unwanted).all():
        raise InputError(f"{table.source} holds no usable fix. Check its coordinates.")
    return sheet.take(~(failed | marked | unwanted))


def _times(sheet: Sheet, order: str | None, timezone: str | None, log: Log) -> Array | None:
    """None unless every fix has a time. Only the gaps between them matter."""
    if "date" not in sheet or sheet["date"].missing.all():
        return None
    table, index = sheet.table, sheet.roles["date"]
    if sheet.key("date") in _ROLES["time"] and not sheet["date"].map(lambda t: len(t) > 11).any():
        return None  # times of day alone, or a count of fixes
    stamps = read_dates([(table, index)], order, log)
    seconds = on_local_clock(stamps, timezone, Log())[0].seconds
    sheet.refuse(log, sheet["date"].missing, "date", "is no time. Fill it in, or remove the row.")
    if "time" in sheet and not stamps[0].timed.any():
        clock = sheet["time"].map(lambda text: parse_time(text)[0], float)
        sheet.refuse(log, np.isnan(clock), "time", "is not a time of day. Write it like 23:10.")
        return seconds + clock
    if stamps[0].timed.any():
        return seconds
    # Fixes of one day are spread over it in the order of their rows.
    day = np.unique(seconds + 1j * sheet["animal"].codes, return_inverse=True)[1]
    order_, sizes = np.argsort(day, kind="stable"), np.bincount(day)
    rank = np.empty(len(day))
    rank[order_] = np.arange(len(day)) - (np.cumsum(sizes) - sizes)[day[order_]]
    return seconds + DAY * rank / sizes[day]


def _frame(sheet: Sheet, raw: Array, survey: Survey) -> Frame:
    check_heading(sheet)
    source, degrees = sheet.table.source, could_be_degrees(raw).all()
    units = "degrees" if sheet.key("x") in _LONGITUDE else headed_units(sheet)
    if units is None:
        units = "m" if survey.units == "degrees" and not degrees else survey.units
    if units == "degrees" and not degrees:
        raise InputError(
            f"{sheet.table.where(~could_be_degrees(raw))}: the position is not a longitude and "
            "latitude. Correct it, or call the columns x and y if they are metres."
        )
    if units == "degrees" and survey.crs is None:
        raise InputError(
            f"{source} is in longitude and latitude, but the detectors' x and y are not tied to "
            "the globe. Name their projection, as in --crs EPSG:32633."
        )
    return Frame(units, survey.crs)


def _sessions(sheet: Sheet, survey: Survey, log: Log) -> Array:
    """As the table says, or else the one session in which the animal was detected."""
    session = known_sessions(sheet.table, sheet.roles.get("session"), survey, log)
    if (session < 0).any():
        names = [set(map(loose, own.animals)) for own in survey.sessions]
        column = sheet["animal"]
        seen = np.array([[loose(name) in own for own in names] for name in column.levels])
        session = np.where(seen.sum(axis=1) == 1, seen.argmax(axis=1), -1)[column.codes]
        reason = "cannot be placed in one session. Add a column of sessions."
        sheet.refuse(log, session < 0, "animal", reason)
    return session


def _fixes(
    sheet: Sheet, xy: Array, seconds: Array | None, survey: Survey, j: int, log: Log
) -> Fixes:
    table, session = sheet.table, survey.sessions[j]
    labels = sheet["animal"]
    names = np.array(_as_detected(labels.levels, session.animals, table.source, log), object)
    first, kind = first_appearance(names)
    names, animal = names[first], kind[labels.codes]
    wanted = {name for own in survey.sessions for name in own.covariates}
    covariates = {}
    for index in sheet.spare:
        heading = table.names[index].removeprefix("animal-")  # Movebank's
        for name in wanted:
            if heading == name or (is_sex_column(heading) and is_sex_column(name)):
                for values in read_covariates(table, [index], Log()).values():
                    covariates[name] = first_known(values, animal, len(names))[0]
    fixes = Fixes(tuple(names), animal, xy, seconds, covariates, table.source, table.lines)
    return _without_strays(_without_repeats(fixes, table, log), table, log)


def _as_detected(names: Array, detected: tuple[str, ...], source: str, log: Log) -> list[str]:
    """The names as the detections spell them, where only case, blanks or zeros differ."""
    similar = {loose(name): name for name in detected}
    if len(similar) < len(detected):
        return list(names)
    matched = [similar.get(loose(name), name) for name in names]
    if changed := [f"{a!r} as {b!r}" for a, b in zip(names, matched, strict=True) if a != b]:
        log.note(f"{source}: animals were matched despite case, blanks or zeros: {changed[0]}.")
    return matched


def _without_repeats(fixes: Fixes, table: Table, log: Log) -> Fixes:
    """Overlapping downloads list a fix twice."""
    if fixes.seconds is None:
        return fixes
    rows = np.column_stack([fixes.animal, fixes.seconds, fixes.xy])
    repeat = np.append(False, ~np.diff(rows, axis=0).any(axis=1))
    if not repeat.any():
        return fixes
    log.note(f"{_where(fixes, table, repeat)}: left out {counted(int(repeat.sum()), 'repeat')}.")
    return fixes.take(~repeat)


def _without_strays(fixes: Fixes, table: Table, log: Log) -> Fixes:
    """One wild fix would outweigh all the others in sigma."""
    parts = np.split(fixes.xy, fixes.first[1:-1])
    distances = [np.hypot(*(xy - np.median(xy, axis=0)).T) for xy in parts]
    distance = np.concatenate(distances)
    usual = np.array([np.quantile(own, 0.9, method="lower") for own in distances])
    limit = _STRAY * np.maximum(usual, np.quantile(distance, 0.9, method="lower"))[fixes.animal]
    stray = (distance > limit) & (limit > 0)
    if not stray.any():
        return fixes
    log.warn(
        "stray fixes",
        f"{_where(fixes, table, stray)}: left out {counted(int(stray.sum()), 'position')} up to "
        f"{distance[stray].max():,.0f} m from the rest of the animal's fixes.",
        "If they are real trips and not errors, the home ranges are wider than the model allows.",
    )
    return fixes.take(~stray)


def _where(fixes: Fixes, table: Table, chosen: Array) -> str:
    assert fixes.lines is not None
    return table.where(np.isin(table.lines, fixes.lines[chosen]))
