"""`read_survey`: from the files that people have to a `Survey`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from recapture.data import DETECTOR_KINDS, Session, Survey
from recapture.errors import InputError
from recapture.io import coordinates
from recapture.io.surveys import context, overlooked
from recapture.io.surveys.concerns import with_concerns
from recapture.io.surveys.deployments import date_columns, read_timing
from recapture.io.surveys.doubled import check_doubled
from recapture.io.surveys.effort import effort_columns
from recapture.io.surveys.effort_long import widened
from recapture.io.surveys.kinds import refuse_without_kind, stated_kind
from recapture.io.surveys.layouts import Layout, read_layouts
from recapture.io.surveys.overrides import check_named_columns
from recapture.io.surveys.pairing import Part, file_label, match_names, pair_sessions
from recapture.io.surveys.positions import read_xy, settle_frame
from recapture.io.surveys.precision import check_precision
from recapture.io.surveys.records import read_records
from recapture.io.surveys.roles import Sheet, capture_sheet, detector_sheet
from recapture.io.surveys.sessions import Reading, check_left_out_detectors, read_session
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.sources import Sources, gather, gather_detectors
from recapture.io.surveys.spellings import CAPTURE_ROLES, SESSION
from recapture.io.surveys.splits import check_splits
from recapture.io.surveys.strays import check_stray_sessions
from recapture.io.tabular.finding import read_table
from recapture.io.tabular.log import Log, listing, quoted
from recapture.io.tabular.table import Table


def read_survey(
    captures: Any,
    detectors: Any = None,
    *,
    detector: str | None = None,
    occasions: int | Sequence[int] | None = None,
    trials: int | None = None,
    units: str | None = None,
    crs: str | None = None,
    object: str | None = None,
    occasion_length: str | None = None,
    start: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    species: str | Sequence[str] = (),
    unidentified: str | Sequence[str] = (),
    identified: str | Sequence[str] = (),
    dummy: str | Sequence[str] = (),
    column: Mapping[str, str | int] | None = None,
    layout: str | None = None,
    sheet: Mapping[str, str] | None = None,
    effort: Any = None,
    effort_form: str | None = None,
    when_off: str = "stop",
    session_covariates: Any = None,
    occasion_covariates: Any = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    leave_out: str | Sequence[str] = (),
    keep_only: str | Sequence[str] = (),
    leave_out_detector: str | Sequence[str] = (),
    marks_within: str | None = None,
    shift_clock: Mapping[str, str] | None = None,
) -> Survey:
    """Read a spatial survey. `Survey.notes` accounts for everything guessed, changed or left out.

    `Survey.findings` holds what may change the answer, and `Survey.set_aside_table()` lists every
    record that is not among the detections.

    Args:
        captures: a table with a row per detection (path or DataFrame), a list with one per
            session, or a mapping from session to table; or the whole survey as a workbook, an
            .RData or .rds file, a Camtrap DP or a folder made by `write_survey`.
        detectors: a table with a row per detector, a list with one per session, or a mapping
            from session to table.
        detector: proximity, count, multi, single, polygon, polygon-exclusive or transect. Needed
            unless the files state it.
        occasions: how many there were, in all sessions or in each.
        trials: the binomial size of each count.
        units: of the coordinates: "m", "km" or "degrees".
        crs: the map projection of x and y, or the one to project degrees to.
        object: which object of an .RData file to read.
        occasion_length: for dated records, such as "1d", "12h" or "2w".
        start: the date or time of day at which the first occasion starts.
        date_order: "dmy", "mdy" or "ymd".
        timezone: of the study area, such as "Africa/Nairobi" or "+03:00".
        species: those to keep, or "all".
        unidentified: further labels that stand for no one animal.
        identified: labels that do name one animal, though they look like "unknown". Here and in
            other lists of animals, `*` stands for any text.
        dummy: labels that only mark a session without captures.
        column: a name or number for each role, such as {"animal": "Tag"}.
        layout: "secr" or "secr-xy" to read columns by position, whatever the header says.
        sheet: a sheet for "captures", "detectors" or "effort".
        effort: a detectors-by-occasions table of its own, or one per session.
        effort_form: "total", "each", "digits", "dates" or "none".
        when_off: "stop", "drop" or "amend", for records made while a detector was off.
        session_covariates: a table with a row per session.
        occasion_covariates: a table with a row per occasion.
        encoding: of text files, such as "cp1250".
        separator: "comma", "semicolon", "tab", "bar" or "space".
        decimal: "point" or "comma".
        leave_out: animals to leave out; "SESSION:NAME" for one session only.
        keep_only: the only animals to keep.
        leave_out_detector: detectors to leave out, with their records.
        marks_within: a column of plots or groups, on each of which the same marks were used again.
        shift_clock: the time to add to the records of a detector, such as {"S4": "+12h"}.

    Raises:
        InputError: with every problem found, each naming its file, line and remedy.

    >>> import pandas as pd
    >>> traps = pd.DataFrame({"trap": ["A", "B"], "x": [0, 50], "y": 0})
    >>> seen = pd.DataFrame({"id": ["a", "a", "unknown"], "occasion": [1, 2, 2], "trap": [*"ABA"]})
    >>> survey = rc.read_survey(seen, traps, detector="proximity")
    >>> survey.n_animals, survey.set_aside_table()[0]["reason"]
    (1, 'not identified')
    """
    keywords = {k: v for k, v in locals().items() if k not in ("captures", "detectors")}
    survey, typed = read_any_survey(captures, detectors, Settings(**keywords))
    if not typed:
        refuse_without_kind(survey)
    return survey


def read_any_survey(captures: Any, detectors: Any, settings: Settings) -> tuple[Survey, bool]:
    """The survey, and whether its type of detector is known. If not, every record is kept."""
    log = Log()
    with log.collecting():
        sources = gather(captures, detectors, settings, log)
        if not len(sources.captures):
            log.problem(
                f"{sources.captures.source} is empty below its header. List the detections."
            )
        sheet, detector_sheets = _sheets(sources, log)
        sources.settings = stated_kind(sheet, detector_sheets, sources.settings, log)
        survey = _assemble(sources, sheet, detector_sheets, log)
        if sources.export and (sources.export.extras or sources.export.warnings):
            from recapture.io.surveys.export_extras import with_extras

            survey = with_extras(survey, sources.export, sources.settings)
        return survey, bool(sources.settings.detector)
    raise InputError(*log.problems)


def read_detectors(
    detectors: Any,
    *,
    detector: str | None = None,
    occasions: int | None = None,
    trials: int | None = None,
    units: str | None = None,
    crs: str | None = None,
) -> Survey:
    """Read a layout for planning: a survey without animals, of proximity detectors by default.

    It has the occasions of the file's effort, or else `occasions`, or else one. The keywords are
    those of `read_survey`.

    >>> import pandas as pd
    >>> layout = rc.read_detectors(pd.DataFrame({"x": [0, 50], "y": 0}), occasions=5)
    >>> layout.sessions[0].effort.shape
    (2, 5)
    """
    kind = detector or ("count" if trials else "proximity")
    settings, log = Settings(kind, occasions, trials, units, crs), Log()
    with log.collecting():
        sources = gather_detectors(detectors, settings, log)
        return _assemble(sources, *_sheets(sources, log), log)
    raise InputError(*log.problems)


def _sheets(sources: Sources, log: Log) -> tuple[Sheet, list[Sheet]]:
    settings, captures = sources.settings, sources.captures
    tables = [table for _, table in sources.detectors]
    check_named_columns(settings, captures, [*tables, *sources.efforts])
    sheets = []
    for table in tables:
        with log.collecting():
            sheets.append(detector_sheet(widened(table, settings, log), captures, settings, log))
    sheet = capture_sheet(captures, sheets, settings, log)
    log.stop_on_problems()
    return sheet, sheets


def _assemble(sources: Sources, sheet: Sheet, detector_sheets: list[Sheet], log: Log) -> Survey:
    settings = sources.settings
    raw = [read_xy(own, log) for own in detector_sheets]
    frame = settle_frame(detector_sheets, raw, settings, log)
    layouts: list[Layout] = []
    for (session, _), own, xy in zip(sources.detectors, detector_sheets, raw, strict=True):
        layouts += read_layouts(own, coordinates.from_user(frame, xy), session, settings, log)
    records = read_records(sheet, settings, log)
    dated = _with_dates(detector_sheets, records.occasion is None, sources)
    for own in [] if settings.effort_form or sources.efforts else detector_sheets:
        overlooked.check_detectors(own, records.occasion is None, log)
    timing = read_timing(records, dated, settings, log)
    # Exports and secr objects have settled their sessions, as detector tables may have.
    if not sources.session_order and (len(layouts) == 1 or "session" in sheet):
        check_splits(records, layouts, timing, settings, log)
    parts = _in_order(pair_sessions(records, layouts, timing, log), sources.session_order, log)
    if settings.detector is not None and not DETECTOR_KINDS[settings.detector].binary:
        check_doubled(records, log)
    check_stray_sessions(parts, records, log)
    reading = Reading(records, timing, frame, settings, log, several=len(parts) > 1)
    sessions: list[Session] = []
    per_part = zip(parts, _wanted(parts, settings), _matrices(parts, sources, log), strict=True)
    for part, wanted, matrix in per_part:
        with log.collecting():
            sessions += filter(None, [read_session(part, wanted, matrix, reading)])
    check_left_out_detectors(layouts, settings, log)
    log.stop_on_problems()
    sessions = [
        replace(s, **sources.dates[s.name]) if s.name in sources.dates else s for s in sessions
    ]
    covariates = {}
    if (table := _extra_table(settings.session_covariates, settings, log)) is not None:
        covariates = context.session_covariates(table, [part.name for part in parts], log)
    if (table := _extra_table(settings.occasion_covariates, settings, log)) is not None:
        sessions = context.with_occasion_covariates(table, sessions, log)
    log.stop_on_problems()
    survey = Survey(tuple(sessions), covariates, frame.crs, frame.units, sources=log.sources)
    check_precision(detector_sheets, sources.precision, survey, log)
    survey = replace(
        survey,
        notes=tuple(log.notes),
        findings=tuple(log.findings),
        set_aside=records.ledger.entries(),
    )
    return with_concerns(survey, sheet, settings) if len(sheet.table) else survey


def _with_dates(sheets: list[Sheet], dated_records: bool, sources: Sources) -> list[Sheet]:
    """The detector tables whose dates are needed; the others' may stay ambiguous."""
    settings = sources.settings
    have = [sheet for sheet in sheets if date_columns(sheet)]
    for sheet in sheets:
        half = ("setup" in sheet) != ("retrieval" in sheet) and not effort_columns(sheet)
        if sheet not in have and (
            settings.effort_form == "dates" or (half and dated_records and not settings.effort_form)
        ):
            raise InputError(
                f"{sheet.table.source}: effort from dates needs two columns. Name them with "
                "--column setup=NAME --column retrieval=NAME, or give --effort-form none."
            )
    if settings.effort_form is not None:
        return have if settings.effort_form == "dates" else []
    if dated_records or settings.occasion_length is not None:
        return have
    return [sheet for sheet in have if not effort_columns(sheet) and not sources.efforts]


def _in_order(parts: list[Part], order: list[str], log: Log) -> list[Part]:
    parts = sorted(parts, key=lambda p: order.index(p.name) if p.name in order else len(order))
    if len(parts) > 1 and not order and not all(part.name.isdecimal() for part in parts):
        log.note(
            f"Sessions are in the order of their names: {quoted((p.name for p in parts), 30)}."
        )
    return parts


def _wanted(parts: list[Part], settings: Settings) -> list[int]:
    occasions = list(settings.occasions or [0])
    if len(occasions) not in (1, len(parts)):
        raise InputError(
            f"--occasions has {len(occasions)} numbers for the sessions "
            f"{quoted(part.name for part in parts)}. Give one for all, or one for each."
        )
    return occasions * (len(parts) // len(occasions))


def _matrices(parts: list[Part], sources: Sources, log: Log) -> list[Table | None]:
    """For each session, its rows of the effort that was given in files of its own."""
    tables, names = sources.efforts, [part.name for part in parts]
    if not tables:
        return [None] * len(parts)
    if len(tables) == 1:
        return [_of_session(tables[0], name) for name in names]
    chosen = match_names(names, [file_label(table.source) for table in tables])
    if chosen is None and len(tables) != len(parts):
        raise InputError(
            f"There are {len(tables)} files of effort for the sessions {quoted(names)}. Give one "
            "for all, or one for each."
        )
    tables = [tables[j] for j in chosen] if chosen else tables
    pairs = (f"{name!r} with {table.source}" for name, table in zip(names, tables, strict=True))
    log.note(f"Sessions were paired with effort files: {listing(pairs, 100)}.")
    return list(tables)


def _of_session(table: Table, name: str) -> Table:
    index = table.find(*SESSION)
    if index is None:
        return table
    table = table.take(table.texts(index) == name)
    keep = [j for j in range(len(table.names)) if j != index and table.cells[:, j].any()]
    if not keep:
        raise InputError(f"{table.source} has no effort for session {name!r}. Add its rows.")
    return table.select(keep)


def _extra_table(source: Any, settings: Settings, log: Log) -> Table | None:
    known = [*SESSION, *CAPTURE_ROLES["occasion"]]
    return None if source is None else read_table(source, known, log=log, dialect=settings.dialect)
