"""Rows of a detector table to detectors: a point, several deployments, or a shape's vertices."""

import re
from dataclasses import dataclass

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_spreadsheet_error
from recapture.io.surveys.precision import written_step
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import LONGITUDE
from recapture.io.tabular.covariates import near_duplicates
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Column, Table, first_appearance

_SAME_STATION = 25.0  # metres between two cameras, or two GPS fixes, of one station


@dataclass(frozen=True, eq=False)
class Layout:
    """The detectors of one session, or of every session if `session` is None.

    Attributes:
        whole: the detector table, of which `rows` belong here and make up `sheet`.
        owner: for each of those rows, its detector.
        first: for each detector, its first row in `sheet`.
        points: (rows, 2) metres.
    """

    session: str | None
    whole: Sheet
    rows: Array
    sheet: Sheet
    names: list[str]
    owner: Array
    first: Array
    points: Array

    @property
    def table(self) -> Table:
        return self.sheet.table

    @property
    def xy(self) -> Array:
        """(detectors, 2): the mean of each one's rows, and exactly the value if they agree."""
        shift = self.points - self.points[self.first][self.owner]
        sums = np.column_stack([np.bincount(self.owner, axis) for axis in shift.T])
        return self.points[self.first] + sums / np.bincount(self.owner)[:, None]

    @property
    def outlines(self) -> list[Array]:
        order = np.argsort(self.owner, kind="stable")
        return np.split(self.points[order], np.cumsum(np.bincount(self.owner))[:-1])

    @property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}


def read_layouts(
    sheet: Sheet, points: Array, session: str | None, settings: Settings, log: Log
) -> list[Layout]:
    """A layout for each session in a detector table. `session` names that of a whole file."""
    for role in ("session", "detector"):
        if role in sheet and (role != "detector" or "deployment" not in sheet):
            blank = sheet.table.cells[:, sheet.roles[role]] == 0
            sheet.refuse(log, blank, role, f"is empty. Give the {role} on every row.")
    groups = [(session, np.arange(len(points)))]
    if "session" in sheet and session is None:
        column = sheet["session"]
        if variants := near_duplicates(column.levels, loose):
            text = f"{sheet.table.source}: the sessions {variants} were kept apart."
            log.warn("stray session", text, "If they are one, spell them alike.")
        reason = "is a spreadsheet's error. Give the session on every row."
        sheet.refuse(log, column.map(is_spreadsheet_error), "session", reason)
        groups = [(n, np.flatnonzero(column.codes == j)) for j, n in enumerate(column.levels) if n]
    return [_layout(name, sheet, rows, points[rows], settings, log) for name, rows in groups]


def _layout(
    session: str | None, whole: Sheet, rows: Array, points: Array, settings: Settings, log: Log
) -> Layout:
    sheet = whole.take(rows)
    labels = _labels(sheet, points, settings, log)
    if (
        settings.shape != "point"
        and (empty := _without_extent(sheet, labels, points, settings, log)).any()
    ):
        return _layout(session, whole, rows[~empty], points[~empty], settings, log)
    first, _ = first_appearance(labels.codes)
    layout = Layout(session, whole, rows, sheet, list(labels.levels), labels.codes, first, points)
    _check_zones(sheet, points, log)
    if settings.shape == "point":
        _check_repeats(layout, log)
    return layout


def _without_extent(
    sheet: Sheet, labels: Column, points: Array, settings: Settings, log: Log
) -> Array:
    """The rows of the odd shape that has too few vertices to have been searched."""
    least, measure = (3, "area") if settings.shape == "polygon" else (2, "length")
    owners = np.unique(np.column_stack([labels.codes, np.nan_to_num(points)]), axis=0)[:, 0]
    short = np.bincount(owners.astype(int)) < least
    if not 0 < short.mean() <= 0.5:
        return np.zeros(len(points), bool)
    log.warn(
        "empty shape",
        f"{sheet.table.where(short[labels.codes])}: {quoted(labels.levels[short])} has under "
        f"{least} different vertices, so it has no {measure} and was set aside.",
        "If it was searched, add its other vertices.",
    )
    return short[labels.codes]


def _labels(sheet: Sheet, points: Array, settings: Settings, log: Log) -> Column:
    if "detector" not in sheet:
        if settings.shape != "point":
            return Column(np.zeros(len(points), int), np.array(["1"], object))
        log.note(f"{sheet.table.source} names no detectors, so they were numbered from 1.")
        return Column(
            np.arange(len(points)), np.arange(1, len(points) + 1).astype(str).astype(object)
        )
    if "deployment" not in sheet:
        return sheet["detector"]
    # Deployments at one place are one detector, named after its location where that is unique.
    places, deployments = sheet["detector"].texts, sheet["deployment"].texts
    anchors: dict[str, list[tuple[str, Array]]] = {}
    names, rounded = [], written_step(sheet) > 2 * _SAME_STATION
    for place, deployment, point in zip(places, deployments, points, strict=True):
        located = place and place != deployment
        # Rounding can put different cameras at one point.
        known = anchors.setdefault(place if located else deployment if rounded else str(point), [])
        near = [name for name, at in known if np.hypot(*(point - at)) <= _SAME_STATION]
        names.append(near[0] if near else place if located and not known else deployment)
        if not near:
            known.append((names[-1], point))
    first, codes = first_appearance(np.array(names))
    return Column(codes, np.array(names, object)[first])


def _check_zones(sheet: Sheet, points: Array, log: Log) -> None:
    """Eastings start again in each UTM zone, which puts neighbours hundreds of kilometres apart."""
    table, index = sheet.table, sheet.table.find("utmzone", "zone")
    if index is None or sheet.key("x") in LONGITUDE or not np.ptp(points[:, 0]) > 100_000:
        return
    zones = [re.fullmatch(r"(\d\d?) ?[A-Za-z]?", text) for text in table.column(index).levels]
    numbers = {int(zone[1]) for zone in zones if zone}
    if all(zones) and len(numbers) == 2 and max(numbers) - min(numbers) == 1:
        log.problem(
            f"{table.source}: {table.label(index)} has the UTM zones "
            f"{quoted(table.column(index).levels)}. Give longitude and latitude, or put all the "
            "coordinates in one zone and remove that column."
        )


def _check_repeats(layout: Layout, log: Log) -> None:
    sheet, owner = layout.sheet, layout.owner
    repeated = np.bincount(owner) > 1
    if not repeated.any():
        return
    if "setup" not in sheet or "retrieval" not in sheet:
        remedy = (
            "is listed more than once. Give each detector its own name; if names recur on each "
            "plot, add --column session=NAME; if these are vertices, give --detector polygon or "
            "transect."
        )
        sheet.refuse(log, repeated[owner] & ~sheet["detector"].missing, "detector", remedy)
        return
    moved = np.hypot(*(layout.points - layout.points[layout.first][owner]).T) > _SAME_STATION
    remedy = f"is listed at places over {_SAME_STATION:g} m apart. Give each place its own name."
    sheet.refuse(log, np.isin(owner, owner[moved]), "detector", remedy)
    names = [layout.names[k] for k in np.flatnonzero(repeated)]
    log.note(
        f"{sheet.table.source}: the rows of {counted(len(names), 'detector')} with several cameras "
        f"or deployments ({quoted(names, 4)}) were merged; each was on whenever one of them was."
    )
