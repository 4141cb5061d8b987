"""Areas, spans of time and dates, as people write them."""

import re
from collections.abc import Mapping
from datetime import date

DAYS_IN_YEAR = 365.0
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6}
_DAYS = {"h": 1 / 24, "d": 1.0, "w": 7.0}


def square_metres(text: str) -> float:
    return _quantity(text, _SQUARE_METRES, "40km2, 0.5ha or 300m2")


def days(text: str) -> float:
    return _quantity(text, _DAYS, "12h, 1d or 2w")


def time_of_year(text: str) -> float:
    """The share of the year that has passed when the day `MM-DD` begins."""
    try:
        month, day = map(int, text.split("-"))
        return (date(2001, month, day) - date(2001, 1, 1)).days / DAYS_IN_YEAR
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a date. Write month and day, as in 04-15.") from None


def season(text: str) -> tuple[float, float]:
    """The middle and the length, in years, of `MM-DD:MM-DD`, which may span the new year."""
    if text.count(":") != 1:
        raise ValueError(f"{text!r} is not a season. Write its first and last day: 04-01:09-30.")
    first, last = map(time_of_year, text.split(":"))
    length = (last - first) % 1 + 1 / DAYS_IN_YEAR
    return (first + length / 2) % 1, length


def _quantity(text: str, units: Mapping[str, float], examples: str) -> float:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d*)?|\.\d+) ?([a-z]+2?)", text.strip().replace("²", "2"))
    if not match or match[2] not in units or not float(match[1]):
        raise ValueError(f"{text!r} needs a positive number and a unit, as in {examples}.")
    return float(match[1]) * units[match[2]]
