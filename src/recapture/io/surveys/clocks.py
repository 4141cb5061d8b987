"""`--shift-clock`: correcting the records of a camera whose clock was set wrongly."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.dates import Stamps
from recapture.io.tabular.log import Log, counted, quoted

_SECONDS = {"w": 7 * DAY, "d": DAY, "h": 3600, "min": 60, "s": 1}
_MONTHS = {"y": 12, "mo": 1}
_PART = r"(\d{1,3}(?= ?(?:y|mo))|\d{1,5}(?:\.\d+)?(?! ?(?:y|mo))) ?(y|mo|w|d|h|min|s)[a-z]* ?"


def shift_clocks(captures: Sheet, when: Stamps, shifts: Mapping[str, str], log: Log) -> Stamps:
    table, seconds = captures.table, when.seconds.copy()
    for name, text in shifts.items():
        months, step = _parse(name, text)
        if "detector" not in captures:
            raise InputError(f"--shift-clock needs a column of detectors in {table.source}.")
        rows = captures["detector"].map(lambda own, name=name: loose(own) == loose(name))  # type: ignore[misc]
        if not rows.any():
            raise InputError(
                f"--shift-clock {name}={text}: {table.source} has no record of {name!r}. Give one "
                f"of {quoted(captures['detector'].levels)}."
            )
        rows &= np.isfinite(seconds)
        if step % DAY and not when.timed[rows].all():
            raise InputError(
                f"{table.where(rows & ~when.timed)}: the record has no time of day, so "
                f"--shift-clock {name}={text} cannot move it. Shift by whole days."
            )
        seconds[rows] = _months_later(seconds[rows], months) + step
        log.note(
            f"The clock of {name!r} was moved by {text} ({counted(int(rows.sum()), 'record')})."
        )
    return replace(when, seconds=seconds)


def _parse(name: str, text: str) -> tuple[int, float]:
    """Calendar months and seconds."""
    if not re.fullmatch(rf"[+-]?({_PART}){{1,7}}", text):
        raise InputError(
            f"--shift-clock {name}={text} is not a length of time. Write it like +12h, -1y, +1mo "
            "or -2d3h30min."
        )
    sign, parts = -1 if text[0] == "-" else 1, re.findall(_PART, text)
    months = sum(int(number) * _MONTHS[unit] for number, unit in parts if unit in _MONTHS)
    return sign * months, sign * sum(float(n) * _SECONDS.get(unit, 0) for n, unit in parts)


def _months_later(seconds: Array, months: int) -> Array:
    moment = seconds.astype("int64").astype("datetime64[s]")
    month = moment.astype("datetime64[M]")
    return ((month + np.timedelta64(months, "M")) + (moment - month)).astype("int64").astype(float)
