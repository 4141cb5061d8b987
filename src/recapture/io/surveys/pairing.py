"""Which sessions there are, and which records and detectors belong to each."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_unknown
from recapture.errors import InputError
from recapture.io.surveys.deployments import Timing
from recapture.io.surveys.identities import matcher
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.placing import labels_of
from recapture.io.surveys.records import Records
from recapture.io.surveys.roles import loose
from recapture.io.tabular.covariates import near_duplicates
from recapture.io.tabular.log import Log, listing, quoted


@dataclass(frozen=True)
class Part:
    """One session: its rows of the capture table, and its detectors."""

    name: str
    rows: Array
    layout: Layout


def natural(name: str) -> tuple[list[str | int], str]:
    """Sorts 2 before 10, and 'plot2' before 'plot10'."""
    parts = re.split(r"(\d{1,30})", name.casefold())
    return [int(part) if j % 2 else part for j, part in enumerate(parts)], name


def pair_sessions(records: Records, layouts: list[Layout], timing: Timing, log: Log) -> list[Part]:
    sheet = records.sheet
    if "session" not in sheet:
        parts = _from_detectors(records, layouts, timing, log)
    else:
        column = sheet["session"]
        # NA is a gap among other sessions, unless the detectors have a session of that name.
        listed = {layout.session for layout in layouts} - {""}
        vague = column.missing | column.map(lambda name: len(name) > 2 and is_unknown(name))
        gaps = vague & ~vague.all() & ~column.map(listed.__contains__)
        blank = gaps | column.map(lambda name: not name)
        reason = "names no session. Name it on every row."
        sheet.refuse(log, blank & records.detected, "session", reason)
        order = np.argsort(column.codes, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(column.codes))[:-1])
        rows = {name: own for name, own in zip(column.levels, groups, strict=False) if name}
        # A footnote under the table must not become a session without captures.
        filled = np.count_nonzero(sheet.table.cells, axis=1) > 1
        rows = {name: own for name, own in rows.items() if (filled & ~blank)[own].any()}
        parts = _from_captures(records, rows, layouts, timing, log)
    return sorted(parts, key=lambda part: natural(part.name))


def _from_captures(
    records: Records, rows: dict[str, Array], layouts: list[Layout], timing: Timing, log: Log
) -> list[Part]:
    nothing = np.zeros(0, int)
    if len(layouts) == 1 and (layouts[0].session is None or len(rows) == 1):
        if len(rows) > 1 and timing.spans(layouts[0]) is not None:
            raise InputError(
                f"{records.sheet.table.source} has sessions {quoted(rows)}, but the dates in "
                f"{layouts[0].table.source} do not say which they belong to. Add a session column "
                "there, or read all as one with --column session=none."
            )
        if variants := near_duplicates(rows, loose):
            log.problem(
                f"{records.sheet.table.source}: the sessions {variants} look like one. Spell them "
                "alike, or give them names that differ more."
            )
        return [Part(name, own, layouts[0]) for name, own in (rows or {"1": nothing}).items()]
    layouts = _spread_patterns(layouts, rows)
    if any(layout.session is None for layout in layouts):
        layouts = _name_files(records, rows, layouts, log)
    by_name = {str(layout.session): layout for layout in layouts}
    if len(by_name) < len(layouts):
        raise InputError("Two detector files have the same session. Give each session one.")
    similar = {loose(name): name for name in by_name}
    found: dict[str, list[Array]] = {name: [nothing] for name in by_name}
    for name, own in rows.items():
        if match := (name if name in by_name else similar.get(loose(name))):
            found[match].append(own)
        elif (records.detected | records.marker)[own].any():
            log.problem(
                f"{records.sheet.table.where(own)}: session {name!r} has no detectors; those "
                f"given are for {quoted(by_name)}. Name the sessions alike in both files."
            )
    return [Part(name, np.sort(np.concatenate(found[name])), by_name[name]) for name in by_name]


def _spread_patterns(layouts: list[Layout], sessions: Collection[str]) -> list[Layout]:
    """A file given as north*=FILE serves every session whose name fits."""
    spread = []
    for layout in layouts:
        wild = layout.session and "*" in layout.session and layout.session not in sessions
        names = list(filter(matcher([str(layout.session)]), sessions)) if wild else [layout.session]
        if not names:
            raise InputError(
                f"{layout.session!r} fits none of the sessions {quoted(sessions, 30)}."
            )
        spread += [replace(layout, session=name) for name in names]
    return spread


def file_label(source: str) -> str:
    """A sheet's name, or a file's without its folder and extension."""
    sheet = re.search(r", (?:sheet|object) '(.*)'$", source)
    return sheet[1] if sheet else Path(source).stem


def match_names(names: list[str], labels: list[str]) -> list[int] | None:
    """For each name, the one label that contains it as a word; None if that pairs them badly."""
    chosen = []
    for name in names:
        edge = "[^\\W\\d_]" if name[:1].isalpha() else "\\d"
        word = re.compile(rf"(?<!{edge})0*{re.escape(name)}(?!\d)", re.IGNORECASE)
        hits = [j for j, label in enumerate(labels) if word.search(label)]
        hits = hits or [j for j, label in enumerate(labels) if label.lower().endswith(name.lower())]
        if len(hits) != 1:
            return None
        chosen += hits
    return chosen if len(set(chosen)) == len(chosen) else None


def _name_files(
    records: Records, rows: dict[str, Array], layouts: list[Layout], log: Log
) -> list[Layout]:
    """Give each detector file its session: by name, by the detectors used, or else in order."""
    named = [layout for layout in layouts if layout.session is not None]
    files = [layout for layout in layouts if layout.session is None]
    names = [name for name in rows if name not in {layout.session for layout in named}]
    labels = [file_label(layout.table.source) for layout in files]
    chosen, how = match_names(names, labels), "by name"
    if chosen is None:
        chosen, how = _match_detectors(records, [rows[n] for n in names], files), "by detectors"
    if chosen is None and len(files) == len(names) and names == sorted(names, key=natural):
        chosen, how = list(range(len(files))), "in the order given"
    if chosen is None:
        raise InputError(
            f"Cannot tell which of the detector files {quoted(labels)} belongs to which of the "
            f"sessions {quoted(names)}. Give each as SESSION=FILE, where a * in SESSION "
            "stands for any text."
        )
    unused = [replace(files[j], session=labels[j]) for j in range(len(files)) if j not in chosen]
    for layout in unused:
        log.warn(
            "stray session",
            f"{layout.table.source} belongs to no session of the captures, so it is a session in "
            "which nothing was caught. That lowers density.",
            f"If that is so, give it as {layout.session}=FILE; if not, leave it out.",
        )
    files = [
        replace(files[j], session=name) for j, name in zip(chosen, names, strict=True)
    ] + unused
    pairs = (f"{layout.session!r} with {layout.table.source}" for layout in files)
    log.note(f"Sessions were paired with detector files {how}: {listing(pairs, 100)}.")
    return named + files


def _match_detectors(records: Records, rows: list[Array], files: list[Layout]) -> list[int] | None:
    if "detector" not in records.sheet:
        return None
    chosen, column = [], records.sheet["detector"]
    known = [set(labels_of(records.sheet, layout)) for layout in files]
    for own in rows:
        used = set(column.levels[np.unique(column.codes[own[records.detected[own]]])])
        hits = [j for j, labels in enumerate(known) if used <= labels]
        if len(hits) != 1:
            return None
        chosen += hits
    # Sessions may share a file, but not while another file is left over.
    return chosen if len(set(chosen)) in (len(chosen), len(files)) else None


def _from_detectors(
    records: Records, layouts: list[Layout], timing: Timing, log: Log
) -> list[Part]:
    """Records without a session take that of their detector, at their date if that is needed."""
    sheet = records.sheet
    if len(layouts) == 1:
        return [Part(layouts[0].session or "1", np.arange(len(sheet.table)), layouts[0])]
    if "detector" not in sheet:
        raise InputError(f"{sheet.table.source} needs a column of sessions, as the detectors have.")
    listed, in_time = [], []
    for layout in layouts:
        labels = set(map(loose, labels_of(sheet, layout)))
        listed.append(sheet["detector"].map(lambda name, known=labels: loose(name) in known))  # type: ignore[misc]
        times = [time for own in timing.spans(layout) or [] for span in own for time in span]
        when = timing.records
        if when is None or not times:
            in_time.append(listed[-1])
        else:
            in_time.append(listed[-1] & (when.ends >= min(times)) & (when.seconds < max(times)))
    fitting = np.where(np.any(in_time, axis=0), in_time, listed)
    unclear = records.detected & (fitting.sum(axis=0) > 1)
    reason = (
        "is a detector of several sessions. Add a column of sessions, or --column session=NAME."
    )
    sheet.refuse(log, unclear, "detector", reason)
    session = np.where(unclear, -1, fitting.argmax(axis=0))
    if len(session):
        log.note(
            f"{sheet.table.source} names no sessions, so each record took that of its detector."
        )
    names = [layout.session or file_label(layout.table.source) for layout in layouts]
    if len(set(names)) < len(names):
        raise InputError("Two detector files have the same name. Give each as SESSION=FILE.")
    return [Part(names[j], np.flatnonzero(session == j), own) for j, own in enumerate(layouts)]
