"""R's data frames as grids."""

import datetime
from collections.abc import Iterable
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from recapture.errors import InputError
from recapture.io.tabular.grid import Grid, as_text, build_grid
from recapture.io.tabular.rfiles import RValue

Columns = dict[str, Any]

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def frame_grids(objects: dict[str, RValue], name: str) -> dict[str, Grid]:
    """The plain data frames among the objects of an R file."""
    frames = {k: v for k, v in objects.items() if v.is_a("data.frame") and not v.is_a("traps")}
    if not frames:
        raise InputError(f"{name} holds no plain data frame. Export the table from R as CSV.")
    return {
        key: stacked_grid(f"{name}, object {key!r}" if key else name, [frame_columns(frame)])
        for key, frame in frames.items()
    }


def frame_columns(frame: RValue) -> Columns:
    columns = {}
    for name, column in frame.items.items():
        if not isinstance(column.value, np.ndarray):
            continue
        columns[name] = column.array
        if column.is_a("Date"):
            columns[name] = [text[:10] for text in _moments(column.value, 86_400, [])]
        elif column.is_a("POSIXct"):
            columns[name] = _moments(column.value, 1, column.texts("tzone"))
    return columns


def _moments(values: Any, unit: int, zones: list[str]) -> list[str]:
    """On the clock of the column's own zone, if it names one, so that days end at its midnight."""
    zone: datetime.tzinfo
    try:
        zone = ZoneInfo(zones[0]) if zones and zones[0] else datetime.UTC
    except (KeyError, ValueError, OSError):  # a name that only that computer knew
        zone = datetime.UTC
    return [
        (_EPOCH + datetime.timedelta(seconds=int(value * unit))).astimezone(zone).isoformat()
        if isinstance(value, float) and abs(value) < 1e10 / unit
        else as_text(value)
        for value in values
    ]


def stacked_grid(source: str, parts: list[Columns]) -> Grid:
    """Stack tables that need not have the same columns."""
    names = list(dict.fromkeys(name for part in parts for name in part))

    def rows(part: Columns) -> Iterable[tuple[str, ...]]:
        length = len(next(iter(part.values()), []))
        if any(len(column) != length for column in part.values()):
            raise InputError(f"{source}: its columns differ in length. Save it again from R.")
        return zip(*(map(as_text, part.get(name, [""] * length)) for name in names), strict=True)

    return build_grid(source, enumerate(chain([names], *map(rows, parts))), named=True)
