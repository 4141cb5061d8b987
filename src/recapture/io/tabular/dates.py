"""Dates and times in any usual spelling, as seconds on the survey's local clock."""

import datetime
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.bulk import bulk_groups
from recapture.io.tabular.calendar_words import ZONES, month_number
from recapture.io.tabular.log import Log
from recapture.io.tabular.table import Table, first_appearance

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
BULK_TEXTS = 100_000  # different times in a column, past which Arrow splits them

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal() - _EPOCH
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(del?|of|den|der|the)\b")
_DAY_AND_TIME = r"(?s)^(?P<day>.*?)(?:[T ](?P<time>[0-9][0-9]?[:h][0-9][0-9].*))?$"
_YEAR_LAST = re.compile(r"(.*\D \d\d?) (\d\d?:\d\d(?::\d\d)?(?: [A-Za-z]{3,4})?) (\d{4})")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_TIME = re.compile(
    r"(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\b\.?)? ?(?:uhr|h\b)? ?"
    r"\(?((?i:z|utc|gmt)|(?-i:[A-Z]{1,3}T|MES?Z|MSK|WIB|WITA))?\)? ?([+-][\d:]+)?",
    re.I,
)
_LOCAL_ZONE = re.compile(r"(?<![A-Za-z])(?!GMT)([A-Z]{1,3}T|MES?Z|MSK|WIB|WITA)\)?$")


@dataclass(frozen=True)
class Stamps:
    """Attributes:
    seconds: since 1970 on the clock as written; NaN where there is no date.
    offset: seconds by which that clock is ahead of UTC; NaN where it is not stated.
    timed: False for a date without a time, which stands for that whole day.
    local: whether the offsets come from names such as CEST, which are those of the local clock.
    """

    seconds: Array
    offset: Array
    timed: Array
    local: bool = False

    def take(self, rows: Array) -> Self:
        return type(self)(self.seconds[rows], self.offset[rows], self.timed[rows], self.local)

    @property
    def ends(self) -> Array:
        return self.seconds + DAY * ~self.timed


def show(seconds: float) -> str:
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(seconds))
    return moment.isoformat(" ", "minutes").removesuffix(" 00:00")


def parse_day(text: str, order: str) -> float:
    """Days since 1970, or NaN. A four-digit year or a month's name overrules `order`."""
    if _SERIAL.fullmatch(text):
        return float(text.replace(",", ".")) + _EXCEL_EPOCH
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d_]{3,}", _FILLERS.sub(" ", text.lower()))
    if len(parts) == 4 and parts[0].isalpha():  # the day of the week
        del parts[0]
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return np.nan
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif _month(parts[0]):
        order = "mdy"
    elif _month(parts[1]) and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _month(month) if month.isalpha() else int(month)
        century = {2: 1900 if int(year) > 68 else 2000, 4: 0}[len(year)]
        date = datetime.date(century + int(year), number, int(day))
    except (KeyError, ValueError):
        return np.nan
    return date.toordinal() - _EPOCH if 1800 < date.year < 2200 else np.nan


def _month(word: str) -> int:
    return month_number(word) or month_number(word[:3])


def parse_time(text: str) -> tuple[float, float]:
    """Seconds since midnight and the offset from UTC, each NaN if it cannot be read."""
    match = _TIME.fullmatch(text)
    if not match:
        return np.nan, np.nan
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if match[4] and hour <= 12:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    zone = 3600 * ZONES.get((match[5] or "").lower(), np.nan)
    offset = parse_offset(match[6]) if match[6] else zone
    valid = minute < 60 and second < 61 and seconds <= DAY and not (match[6] and np.isnan(offset))
    return (seconds if valid else np.nan), offset


def parse_offset(text: str) -> float:
    match = re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?", text)
    return float(f"{match[1]}{3600 * int(match[2]) + 60 * int(match[3] or 0)}") if match else np.nan


def _groups(texts: Array, pattern: str) -> list[tuple[list[str], Array]]:
    """As `bulk_groups`."""
    found = [match.groups("") for text in texts if (match := re.match(pattern, text))]
    columns = np.array(found, object).reshape(-1, 2).T
    numbered = [(column, *first_appearance(column)) for column in columns]
    return [(list(column[first]), codes) for column, first, codes in numbered]


class DateTexts:
    """The different texts of a column, split into a day and a time that are each parsed once."""

    def __init__(self, texts: Array) -> None:
        if any(map(_YEAR_LAST.fullmatch, texts[:5])):  # as in 'Tue Apr 9 23:10:00 CEST 2031'
            texts = np.array([_YEAR_LAST.sub(r"\1 \3 \2", text[:60]) for text in texts], object)
        split = bulk_groups if len(texts) > BULK_TEXTS else _groups
        (self.days, self.codes), (times, time_codes) = split(texts, _DAY_AND_TIME)
        clocks = [parse_time(time) if time else (-1.0, np.nan) for time in times]
        self.time, self.offset = np.array(clocks).reshape(-1, 2)[time_codes].T
        zoned = [time for time, clock in zip(times, clocks, strict=True) if np.isfinite(clock[1])]
        self.local = all(map(_LOCAL_ZONE.search, zoned))
        self.readings = {
            order: np.array([parse_day(day, order) for day in self.days], float) for order in ORDERS
        }

    def orders(self) -> list[str]:
        """The orders under which most of the days are real dates."""
        valid = {order: np.isfinite(days).sum() for order, days in self.readings.items()}
        return [order for order in ORDERS if valid[order] == max(valid.values())]

    def doubtful(self, orders: list[str]) -> list[str]:
        """The days that depend on the choice among `orders`."""
        days = np.nan_to_num([self.readings[order] for order in orders])
        return [self.days[j] for j in np.flatnonzero(np.ptp(days, axis=0))]

    def swapped(self, order: str) -> str | None:
        """A day that a spreadsheet of another country misread, leaving later ones as text."""
        days = self.readings[order]
        known = np.flatnonzero(np.isfinite(days))
        iso = {j: m for j in known if (m := _ISO.fullmatch(self.days[j]))}
        typed = [j for j in known if j not in iso]
        if not (iso and typed) or any(int(match[3]) > 12 for match in iso.values()):
            return None
        if any(np.isfinite(self.readings["dmy"][typed] + self.readings["mdy"][typed])):
            return None
        turned = days.copy()
        turned[list(iso)] = [parse_day(f"{m[1]}-{m[3]}-{m[2]}", "ymd") for m in iso.values()]
        if np.ptp(turned[known]) >= np.ptp(days[known]):
            return None
        return self.days[next(j for j in iso if turned[j] != days[j])]

    def stamps(self, order: str) -> Stamps:
        days = self.readings[order][self.codes]
        seconds = np.round(days * DAY + np.maximum(self.time, 0))
        return Stamps(seconds, self.offset, (self.time != -1) | (days % 1 > 0).any(), self.local)


def read_dates(columns: list[tuple[Table, int]], order: str | None, log: Log) -> list[Stamps]:
    """Parse columns together, so that one that could be read two ways can follow the others."""
    parsed = [DateTexts(table.column(j).levels) for table, j in columns]
    result = []
    for (table, j), texts in zip(columns, parsed, strict=True):
        beside = [other for (t, _), other in zip(columns, parsed, strict=True) if t is table]
        orders = [order] if order else _narrow(texts, beside, parsed)
        column = table.column(j)
        if doubtful := texts.doubtful(orders):
            row = np.argmax(texts.codes[column.codes] == texts.days.index(doubtful[0]))
            log.problem(
                f"{table.where(row)}: {doubtful[0]!r} in {table.label(j)} could be "
                f"{' or '.join(ORDERS[o] for o in orders)}. Say which with "
                f"{' or '.join(f'--date-order {o}' for o in orders)}."
            )
        elif not order and texts.doubtful(list(ORDERS)):
            log.note(f"{table.source}: dates were read {ORDERS[orders[0]]} (--date-order).")
        if not order and (swapped := texts.swapped(orders[0])):
            row = np.argmax(texts.codes[column.codes] == texts.days.index(swapped))
            log.problem(
                f"{table.where(row)}: {swapped!r} in {table.label(j)} seems to have day and month "
                "swapped, as when a spreadsheet converts only the dates up to the 12th. Correct "
                f"those, or give --date-order {orders[0]} if they are right."
            )
        stamps = texts.stamps(orders[0]).take(column.codes)
        if (wrong := np.isnan(stamps.seconds)).any():
            reason = f"is not a date when read {ORDERS[orders[0]]}. Write it like 2031-04-09 23:10."
            table.refuse(log, wrong & ~column.missing, j, reason)
        result.append(stamps)
    return result


def _narrow(texts: DateTexts, beside: list[DateTexts], everywhere: list[DateTexts]) -> list[str]:
    orders = texts.orders()
    for others in (beside, everywhere):
        agreed = [order for order in orders if all(order in other.orders() for other in others)]
        orders = agreed or orders
    # With two-digit years, days taken for years would spread a survey over decades.
    spans = {}
    for order in orders:
        days = np.concatenate([other.readings[order] for other in beside])
        spans[order] = np.ptp(days[np.isfinite(days)]) if np.isfinite(days).any() else 0
    return [order for order in orders if spans[order] < min(spans.values()) + 3 * 365]


def on_local_clock(columns: list[Stamps], timezone: str | None, log: Log) -> list[Stamps]:
    """Move times that state an offset to `timezone`, or else to the first offset stated."""
    zone = None if timezone is None else _zone(timezone)
    stated = next((s for s in columns if np.isfinite(s.seconds + s.offset).any()), None)
    if stated is None:
        return columns
    if zone is None:
        offsets = np.concatenate([s.offset for s in columns])
        if all(s.local for s in columns) and np.nanmax(offsets) - np.nanmin(offsets) <= 3600:
            return columns
        if any((s.timed & np.isnan(s.offset) & np.isfinite(s.seconds)).any() for s in columns):
            raise InputError(
                "Some times state their offset from UTC and some do not. Name the zone of those "
                "that do not, as in --timezone Europe/Ljubljana or --timezone +02:00."
            )
        earliest = np.nanargmin(stated.seconds + stated.offset) if len(stated.seconds) else 0
        zone = datetime.timezone(datetime.timedelta(seconds=stated.offset[earliest]))
    log.note(f"Days run by the clock of {zone} (--timezone to change).")
    return [_shift(stamps, zone) for stamps in columns]


def _zone(name: str) -> datetime.tzinfo:
    from zoneinfo import ZoneInfo

    if np.isfinite(offset := parse_offset(str(name))):
        return datetime.timezone(datetime.timedelta(seconds=offset))
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError) as error:
        if str(name).lower() in ZONES:
            return datetime.timezone(datetime.timedelta(hours=ZONES[str(name).lower()]))
        raise InputError(
            f"Unknown --timezone {name!r}. Give a name such as Africa/Nairobi, or +03:00."
        ) from error


def _shift(stamps: Stamps, zone: datetime.tzinfo) -> Stamps:
    utc = stamps.seconds - stamps.offset
    stated = np.isfinite(utc)
    # Clocks change only on a quarter of an hour.
    quarters, codes = np.unique(utc[stated] // 900 * 900, return_inverse=True)
    epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moments = ((epoch + datetime.timedelta(seconds=q)).astimezone(zone) for q in quarters)
    offsets = np.array([(m.utcoffset() or datetime.timedelta()).total_seconds() for m in moments])
    seconds = stamps.seconds.copy()
    seconds[stated] = utc[stated] + offsets[codes]
    return Stamps(seconds, stamps.offset, stamps.timed)
