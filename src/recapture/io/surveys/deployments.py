"""When each record was made and each detector was working, on one clock."""

import re
from dataclasses import dataclass

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import truth
from recapture.io.surveys.clocks import shift_clocks
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.records import Records
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.dates import DateTexts, Stamps, on_local_clock, parse_time, read_dates
from recapture.io.tabular.log import Log
from recapture.io.tabular.table import Table

_OUTAGE = re.compile(r"((?:problem|outage|inactive|malfunction|failure)\d*)(from|start)")

Span = tuple[float, float]


@dataclass(frozen=True)
class Timing:
    """`records` has an entry per capture row; `working`, spans per row of each detector table."""

    records: Stamps | None
    working: dict[int, list[list[Span]]]  # by id() of the table's Sheet
    readable: bool  # whether every date has one reading
    unused: Array | None = None  # seconds per capture row, if dates stand beside numbered occasions

    def spans(self, layout: Layout) -> list[list[Span]] | None:
        """For each detector, the separate spans in which it worked, in order."""
        if id(layout.whole) not in self.working:
            return None
        spans: list[list[Span]] = [[] for _ in layout.names]
        for row, detector in zip(layout.rows, layout.owner, strict=True):
            spans[detector] += self.working[id(layout.whole)][row]
        return [union(own) for own in spans]


def outage_columns(sheet: Sheet) -> list[tuple[int, int | None]]:
    """The (from, to) columns of camtrapR's Problem1_from, Problem1_to and so on."""
    starts = [(j, m) for j, key in enumerate(sheet.table.keys) if (m := _OUTAGE.fullmatch(key))]
    return [(j, sheet.table.find(f"{m[1]}to", f"{m[1]}end")) for j, m in starts]


def date_columns(sheet: Sheet) -> list[int]:
    """Setup, retrieval, then the outages; none unless the first two are both there."""
    if "setup" not in sheet or "retrieval" not in sheet:
        return []
    outages = [j for pair in outage_columns(sheet) for j in pair if j is not None]
    return [sheet.roles["setup"], sheet.roles["retrieval"], *outages]


def read_timing(records: Records, sheets: list[Sheet], settings: Settings, log: Log) -> Timing:
    """Parse the dates of the records, if they are used, and of the detector tables `sheets`."""
    captures = records.sheet
    columns = [(sheet.table, j) for sheet in sheets for j in date_columns(sheet)]
    if records.occasion is None:
        columns.append((captures.table, captures.roles["date"]))
    n_problems = len(log.problems)
    stamps = read_dates(columns, settings.date_order, log)
    if records.occasion is None:
        reason = "is empty. Give the date of every detection, or remove the row."
        captures.refuse(log, records.detected & captures["date"].missing, "date", reason)
        if "time" in captures and not stamps[-1].timed.any():
            stamps[-1] = _add_times(stamps[-1], captures.table, captures.roles["time"], log)
    for k, (table, j) in enumerate(columns[: len(columns) - (records.occasion is None)]):
        clock = table.find(table.keys[j].replace("date", "time"))  # Setup_time beside Setup_date
        if clock is not None and "date" in table.keys[j] and not stamps[k].timed.any():
            stamps[k] = _add_times(stamps[k], table, clock, log)
    readable = len(log.problems) == n_problems
    stamps = on_local_clock(stamps, settings.timezone, log)
    working = {}
    for sheet in sheets:
        own = {j: s for (t, j), s in zip(columns, stamps, strict=True) if t is sheet.table}
        working[id(sheet)] = _working(sheet, own, log if readable else Log())
    if records.occasion is None:
        _check_flagged_clocks(sheets, log)
        when = shift_clocks(captures, stamps[-1], settings.shift_clock, log)
        return Timing(when, working, readable)
    if settings.shift_clock:
        log.problem(
            f"--shift-clock needs dates, and {captures.table.source} is read by its numbered "
            "occasions. Leave it out, or give --occasion-length."
        )
    return Timing(None, working, readable, _unused_dates(captures, settings))


def _unused_dates(captures: Sheet, settings: Settings) -> Array | None:
    """Dates that are not needed never stop the reading: they are dropped unless all are clear."""
    if "date" not in captures:
        return None
    log = Log()
    stamps = read_dates([(captures.table, captures.roles["date"])], settings.date_order, log)
    return None if log.problems else stamps[0].seconds


def _check_flagged_clocks(sheets: list[Sheet], log: Log) -> None:
    for table in (sheet.table for sheet in sheets):
        index = table.find("timestampIssues")
        if index is not None and (rows := table.column(index).map(truth, float) == 1).any():
            log.warn(
                "clocks",
                f"{table.where(rows)}: {table.label(index)} says that these cameras' clocks were "
                "wrong, so their records may be on the wrong occasions.",
                "Correct one with --shift-clock NAME=+12h, or give --leave-out-detector NAME.",
            )


def _add_times(days: Stamps, table: Table, index: int, log: Log) -> Stamps:
    column = table.column(index)
    # A spreadsheet holds a time of day as a fraction, or as a moment in 1899.
    texts = [re.sub(r"^18\d\d-\d\d-\d\d[T ]", "", text) for text in column.levels]
    clocks = [
        (float(t) * DAY, np.nan) if re.fullmatch(r"0\.\d{3,}", t) else parse_time(t) for t in texts
    ]
    time, offset = np.array(clocks).reshape(-1, 2)[column.codes].T
    if (unread := np.isnan(time) & ~column.missing).any():
        log.note(f"{table.where(unread)}: the time is not like 23:10, so only the date was used.")
    local = DateTexts(np.array([f" {text}" for text in texts], object)).local
    return Stamps(days.seconds + np.nan_to_num(time), offset, np.isfinite(time), local)


def _working(sheet: Sheet, stamps: dict[int, Stamps], log: Log) -> list[list[Span]]:
    table = sheet.table
    start, end = stamps[sheet.roles["setup"]].seconds, stamps[sheet.roles["retrieval"]].ends
    for role in ("setup", "retrieval"):
        reason = "is empty. Give the date, or remove the row if the detector was never set."
        sheet.refuse(log, sheet[role].missing, role, reason)
    sheet.refuse(log, end < start, "retrieval", "is before the setup. Check it, and --date-order.")
    spans = [[(a, b)] if a < b else [] for a, b in zip(start.tolist(), end.tolist(), strict=True)]
    for first, last in outage_columns(sheet):
        since = stamps[first].seconds
        until = np.full(len(table), np.nan) if last is None else stamps[last].ends
        table.refuse(log, until < since, first, "is after the outage's end. Correct the dates.")
        reason = "is empty, but the outage has an end. Give its start."
        table.refuse(log, np.isnan(since) & np.isfinite(until), first, reason)
        reason = "starts an outage outside the deployment. Correct the dates."
        table.refuse(log, (since > end) | (until < start), first, reason)
        if (unended := np.isfinite(since) & np.isnan(until)).any():
            log.note(f"{table.where(unended)}: an outage has no end, so it lasts until retrieval.")
        for row in np.flatnonzero(np.isfinite(since)):
            spans[row] = _without(spans[row], since[row], np.nan_to_num(until[row], nan=np.inf))
    return spans


def _without(spans: list[Span], since: float, until: float) -> list[Span]:
    parts = [part for a, b in spans for part in ((a, min(b, since)), (max(a, until), b))]
    return [(a, b) for a, b in parts if a < b]


def union(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def was_working(spans: list[list[Span]], detector: Array, when: Stamps) -> Array:
    """Whether each record falls in a span of its detector: a time, or any part of a whole day."""
    working, order = np.zeros(len(detector), bool), np.argsort(detector, kind="stable")
    bounds = np.searchsorted(detector[order], np.arange(len(spans) + 1))
    for k, own in enumerate(spans):
        rows = order[bounds[k] : bounds[k + 1]]
        time, timed = when.seconds[rows], when.timed[rows]
        for start, end in own:
            instant, day = (start <= time) & (time <= end), (start < time + DAY) & (time < end)
            working[rows] |= np.where(timed, instant, day)
    return working


def days_worked(spans: list[list[Span]], edges: Array) -> Array:
    """(detectors, occasions) days of work between the `edges` of the occasions."""
    effort = np.zeros((len(spans), len(edges) - 1))
    for k, own in enumerate(spans):
        for start, end in own:
            effort[k] += np.diff(np.clip(edges, start, end))
    return effort / DAY
