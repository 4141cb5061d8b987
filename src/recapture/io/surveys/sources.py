"""Finding the tables of a survey in files, frames, workbooks, folders and packages."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.limits import MAX_OCCASIONS
from recapture.errors import InputError, check_choice
from recapture.io.surveys import effort_long, packages
from recapture.io.surveys.pairing import file_label
from recapture.io.surveys.settings import Settings, as_list
from recapture.io.surveys.spellings import (
    CAPTURE_ROLES,
    DETECTOR_ROLES,
    SESSION,
    X,
    known_names,
    matches,
)
from recapture.io.surveys.stacking import stack, stack_sessions
from recapture.io.tabular.finding import find_table, grids_of, load, read_grids, read_table
from recapture.io.tabular.grid import Grid, build_grid
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.packed import unpacked
from recapture.io.tabular.rfiles import is_r_file
from recapture.io.tabular.table import Table
from recapture.io.tabular.workbook import is_workbook, is_zip

_EFFORT_NAME = re.compile(r"(?i)^(?!.*(trap|detector|station)).*(effort|usage|camop|operation)")
_SHEET_NAMES = {
    "captures": "capt|record|obs|edf|encounter",
    "detectors": "trap|detector|station|tdf",
}

Given = list[tuple[str | None, Any]]  # sources of detectors, each with its session if named


@dataclass
class Sources:
    """`settings` are the user's, completed by what the files say about themselves."""

    captures: Table
    detectors: list[tuple[str | None, Table]]  # each with its session, if the user named one
    settings: Settings
    efforts: list[Table] = field(default_factory=list)
    session_order: list[str] = field(default_factory=list)
    more_captures: list[tuple[str | None, Table]] = field(default_factory=list)
    spare: list[list[Table]] = field(default_factory=list)  # sheets of detectors in one workbook
    dates: dict[str, dict[str, Any]] = field(default_factory=dict)  # of an export's sessions
    export: packages.Export | None = None
    precision: float = 0.0  # degrees to which a package says that its coordinates were rounded


def gather(captures: Any, detectors: Any, settings: Settings, log: Log) -> Sources:
    given = _named_sources(detectors)
    for role in settings.sheet:
        check_choice("table in --sheet", role, ("captures", "detectors", "effort"))
    (session, first), *more = _named_sources(captures) or [(None, captures)]
    sources = _open_bundle(first, given, settings, log)
    further = [
        (name, table)
        for name, source in more
        for table in _choose(
            read_grids(source, log, settings.dialect, "captures"), "captures", settings, log
        )
    ]
    tables = [(session, sources.captures), *further, *sources.more_captures]
    sources.captures = stack_sessions(tables, sources.settings, log)
    _check_sheet_count(sources)
    settings = sources.settings
    known = [*DETECTOR_ROLES["detector"], *SESSION, *effort_long.HEADINGS]
    for source in as_list(settings.effort):
        sheet = settings.sheet.get("effort")
        sources.efforts.append(
            read_table(source, known, log=log, sheet=sheet, dialect=settings.dialect)
        )
    return sources


def gather_detectors(detectors: Any, settings: Settings, log: Log) -> Sources:
    """Detectors with a table of no captures."""
    header = ["animal", "occasion", "detector", "x", "y"]
    nothing = {"": build_grid("no captures", [(0, header)], named=True)}
    return _from_grids(nothing, _named_sources(detectors), settings, log)


def _named_sources(files: Any) -> Given:
    if isinstance(files, Mapping):
        return [(str(session), source) for session, source in files.items()]
    sources: Given = []
    for source in as_list(files):
        if isinstance(source, str) and "=" in source and not os.path.exists(source):  # noqa: PTH110 (Path.exists can raise)
            session, _, path = source.partition("=")
            sources.append((session, path))
        else:
            sources += [(None, each) for each in _expanded(source)]
    return sources


def _expanded(source: Any) -> list[Any]:
    """The files that a name such as traps*.txt stands for, which Windows' shells leave to us."""
    if not isinstance(source, str) or not re.search(r"[*?]", source) or os.path.exists(source):  # noqa: PTH110
        return [source]
    found = glob.glob(source.replace("[", "[[]"))  # noqa: PTH207 (the pattern may be absolute)
    # Excel keeps a hidden ~$NAME beside each open workbook.
    return sorted(name for name in found if not Path(name).name.startswith("~$")) or [source]


def _open_bundle(captures: Any, given: Given, settings: Settings, log: Log) -> Sources:
    """Open the first source, which may hold the whole survey."""
    if not isinstance(captures, str | os.PathLike):
        return _from_grids(
            read_grids(captures, log, settings.dialect, "captures"), given, settings, log
        )
    path = Path(captures)
    if path.is_dir():
        return _from_folder(path, given, settings, log)
    if path.name.lower() in (packages.MANIFEST, "datapackage.json"):
        load(path, log)
        return _from_folder(path.parent, given, settings, log)
    grids: dict[str, Grid] = {}
    with log.collecting():
        data = unpacked(load(path, log), str(path))
        if is_zip(data) and not is_workbook(data):
            return _from_package(packages.zipped_package(data, str(path)), settings, log)
        if is_r_file(data):
            from recapture.io.surveys.secr_objects import survey_grids

            grids, settings, order = survey_grids(data, str(path), settings, log)
            if order:
                return replace(_from_grids(grids, [], settings, log), session_order=order)
        elif settings.object is not None:
            raise InputError(f"--object applies to .RData files, and {path} is not one.")
        else:
            grids = grids_of(data, str(captures), log, settings.dialect)
    return _from_grids(grids, given, settings, log)


def _from_grids(grids: dict[str, Grid], given: Given, settings: Settings, log: Log) -> Sources:
    captures, detectors, efforts, more, sheets = [], [], [], [], []
    with log.collecting():
        captures = _choose(grids, "captures", settings, log) if grids else []
    for session, source in given:
        with log.collecting():
            own = read_grids(source, log, settings.dialect, "detectors")
            first = next(iter(own.values()))
            if len(given) > 1 and _EFFORT_NAME.match(file_label(first.source)):
                efforts.append(find_table(first, DETECTOR_ROLES["detector"], log, settings.dialect))
            elif len(given) > 1 and captures and _holds_captures(own, captures[0], settings):
                more += [(session, table) for table in _choose(own, "captures", settings, log)]
            else:
                sheets.append(tables := _choose(own, "detectors", settings, log))
                detectors += [(session, table) for table in tables]
    log.stop_on_problems()
    if given and not detectors:
        raise InputError("None of the files lists detectors with their x and y. Add that file.")
    if not given:
        used = {table.source for table in captures}
        rest = {title: grid for title, grid in grids.items() if grid.source not in used}
        if not rest:
            raise InputError(
                f"{captures[0].source} is one table, and a survey needs two. Give the captures "
                "and then the file of detectors."
            )
        detectors = [(None, table) for table in _choose(rest, "detectors", settings, log)]
        sheets.append([table for _, table in detectors])
        taken = {table.source for _, table in detectors}
        for title, grid in rest.items():
            chosen = settings.sheet.get("effort")
            is_effort = title == chosen if chosen else _EFFORT_NAME.match(title)
            if is_effort and grid.source not in taken and settings.effort is None:
                efforts.append(find_table(grid, DETECTOR_ROLES["detector"], log, settings.dialect))
    more += [(None, table) for table in captures[1:]]
    return Sources(captures[0], detectors, settings, efforts, more_captures=more, spare=sheets)


def _holds_captures(grids: dict[str, Grid], first: Table, settings: Settings) -> bool:
    """Whether a file given among the detectors is laid out as the first file, of captures, is."""
    if len(grids) > 1:
        return False
    known = known_names(CAPTURE_ROLES, dict(settings.column))
    table = find_table(next(iter(grids.values())), known, Log(), settings.dialect)
    if first.header and table.header:
        placed = table.find(*X) is not None and first.find(*X) is None
        return table.keys == first.keys or (_kind_of(table) == "captures" and not placed)
    if table.header or first.header or len(table.names) != len(first.names) or len(table.names) < 4:
        return False
    # In secr's order the first column is the session; a detector's name would not repeat so.
    one_session = len(table.column(0).levels) == 1 and settings.shape == "point"
    return one_session and bool((np.abs(table.parse(2)) <= MAX_OCCASIONS).all())


def _check_sheet_count(sources: Sources) -> None:
    """An old or spare sheet of detectors must not become a session without captures."""
    captures, settings = sources.captures, sources.settings
    index = captures.find(settings.column.get("session", "session"), *SESSION)
    n_sessions = 1 if index is None else len(set(captures.column(index).levels) - {""})
    for sheets in sources.spare:
        if len(sheets) > max(n_sessions, 1) and "detectors" not in settings.sheet:
            raise InputError(
                f"{quoted(file_label(table.source) for table in sheets)} all look like detectors, "
                f"for {counted(n_sessions, 'session')}. Name those to use with --sheet "
                "detectors=A,B."
            )


def _choose(grids: dict[str, Grid], what: str, settings: Settings, log: Log) -> list[Table]:
    """The sheet of captures, or the sheets of detectors."""
    roles = CAPTURE_ROLES if what == "captures" else DETECTOR_ROLES
    known = known_names(roles, dict(settings.column))
    titles = list(grids)
    if what in settings.sheet and titles != [""]:
        wanted = settings.sheet[what]
        titles = [wanted] if wanted in grids else wanted.split(",")
        for title in titles:
            check_choice(f"sheet for the {what}", title, grids)
    elif len(grids) > 1:
        tables = {
            title: find_table(grids[title], known, Log(), settings.dialect) for title in grids
        }
        titles = [title for title in grids if _kind_of(tables[title]) == what]
        titles = titles or [t for t in grids if re.search(_SHEET_NAMES[what], t, re.IGNORECASE)]
        if not titles or (len(titles) > 1 and what == "captures"):
            source = re.sub(r", (sheet|object) '.*", "", next(iter(grids.values())).source)
            raise InputError(
                f"{source}: cannot tell which of {quoted(titles or grids)} holds the {what}. Name "
                f"it with --sheet {what}=NAME, or one for each session with --sheet {what}=A,B."
            )
    if titles != [""] and not grids[titles[0]].named:
        log.note(f"The {what} are from sheet {quoted(titles)} (--sheet {what}=NAME to change).")
    return [find_table(grids[title], known, log, settings.dialect) for title in titles]


def _kind_of(table: Table) -> str | None:
    has = {role for role, names in CAPTURE_ROLES.items() if matches(names, table.keys)}
    placed = {"x", "y"} <= has
    if "animal" in has and has & {"occasion", "date", "time"} and ("detector" in has or placed):
        return "captures"
    if placed:
        return "detectors" if has & {"detector", "animal"} else None  # or it may be a mask
    return "captures" if {"animal", "detector"} <= has else None


def _from_folder(folder: Path, given: Given, settings: Settings, log: Log) -> Sources:
    if (folder / packages.MANIFEST).is_file():
        export = packages.read_manifest(folder, settings, log)
        grids = read_grids(export.captures, log, settings.dialect)
        sources = _from_grids(grids, given or list(export.detectors), export.settings, log)
        return replace(sources, session_order=export.sessions, dates=export.dates, export=export)
    if (folder / "captures.csv").is_file():
        given = given or [(None, folder / "detectors.csv")]
        return _open_bundle(folder / "captures.csv", given, settings, log)
    return _from_package(packages.folder_package(folder, log), settings, log)


def _from_package(package: packages.Package, settings: Settings, log: Log) -> Sources:
    def table(parts: list[tuple[str, bytes]], what: str) -> Table:
        grids = (grids_of(data, name, log, settings.dialect) for name, data in parts)
        tables = [_choose(own, what, settings, log)[0] for own in grids]
        # Only the first part of a table need have the header.
        first = tables[0]
        bare = [not own.header and len(own.names) == len(first.names) for own in tables]
        return stack(
            [replace(t, names=first.names) if b else t for t, b in zip(tables, bare, strict=True)]
        )

    detectors = table(package.deployments, "detectors")
    captures = table(package.observations, "captures")
    return Sources(captures, [(None, detectors)], settings, precision=package.precision)
