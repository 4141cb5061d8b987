"""What the user told the survey reader. Everything left as None is found from the files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from recapture.data import DETECTOR_KINDS
from recapture.data.columns import settle
from recapture.data.limits import MAX_OCCASIONS, check_limit
from recapture.errors import InputError, check_choice
from recapture.io.tabular.finding import DECIMALS, Dialect
from recapture.io.tabular.log import Log

DAY = 86_400.0  # seconds

CHOICES = {
    "detector": tuple(DETECTOR_KINDS),
    "units": ("m", "km", "degrees"),
    "date_order": ("dmy", "mdy", "ymd"),
    "layout": ("secr", "secr-xy"),
    "effort_form": ("total", "each", "digits", "dates", "none"),
    "when_off": ("stop", "drop", "amend"),
    "decimal": tuple(DECIMALS),
}
_LISTS = (
    *("species", "unidentified", "identified", "dummy"),
    *("leave_out", "keep_only", "leave_out_detector"),
)
_EXAMPLES = {"column": "animal=Tag", "sheet": "captures=Sheet1", "shift-clock": "S4=+12h"}
_LENGTH = re.compile(r"(\d+\.?\d*)\s*(h|hours?|d|days?|w|weeks?|)")


@dataclass(frozen=True)
class Settings:
    """The keywords of `read_survey`, checked, with lists as tuples."""

    detector: str | None = None
    occasions: Any = None
    trials: int | None = None
    units: str | None = None
    crs: str | None = None
    object: str | None = None
    occasion_length: Any = None
    start: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    species: Any = ()
    unidentified: Any = ()
    identified: Any = ()
    dummy: Any = ()
    column: Mapping[str, str] = field(default_factory=dict)
    layout: str | None = None
    sheet: Mapping[str, str] = field(default_factory=dict)
    effort: Any = None
    effort_form: str | None = None
    when_off: str = "stop"
    session_covariates: Any = None
    occasion_covariates: Any = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    leave_out: Any = ()
    keep_only: Any = ()
    leave_out_detector: Any = ()
    marks_within: str | None = None
    shift_clock: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        log = Log()
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                with log.collecting():
                    check_choice(f"--{name.replace('_', '-')}", getattr(self, name), choices)
        with log.collecting():
            settle(self, occasions=_occasions(self.occasions))
        with log.collecting():
            settle(self, column=_pairs("column", self.column), sheet=_pairs("sheet", self.sheet))
        with log.collecting():
            settle(self, shift_clock=_pairs("shift-clock", self.shift_clock))
        with log.collecting():
            _ = self.seconds_per_occasion
        if self.trials is not None and not (isinstance(self.trials, Integral) and self.trials > 0):
            log.problem(f"--trials must be a whole number, 1 or more, not {self.trials!r}.")
        if self.trials is not None and self.detector not in (None, "count"):
            log.problem("--trials applies only to --detector count. Leave one of them out.")
        log.stop_on_problems()
        for name in _LISTS:
            settle(self, **{name: tuple(map(str, as_list(getattr(self, name))))})

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.separator, self.decimal)

    @property
    def shape(self) -> str:
        return DETECTOR_KINDS[self.detector or "count"].shape

    @property
    def seconds_per_occasion(self) -> float | None:
        length = self.occasion_length
        if length is None:
            return None
        if hasattr(length, "total_seconds"):
            seconds = length.total_seconds()
        elif match := _LENGTH.fullmatch(str(length).strip().lower()):
            seconds = float(match[1]) * {"h": DAY / 24, "w": 7 * DAY}.get(match[2][:1], DAY)
        else:
            seconds = 0
        if not 1 <= seconds < 1e10:
            raise InputError(f"--occasion-length {length} is not a length. Try 1d, 12h or 2w.")
        return seconds


def as_list(value: Any) -> list[Any]:
    """One thing, several or none."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _occasions(value: Any) -> tuple[int, ...]:
    parts = value.split(",") if isinstance(value, str) else as_list(value)
    if not all(re.fullmatch(r"\s*0*[1-9]\d{0,17}\s*", str(part)) for part in parts):
        raise InputError(
            f"--occasions {value} is not a number of occasions. Give one such as 7, or one per "
            "session such as 7,5,7."
        )
    for part in parts:
        check_limit("Occasions", int(part), MAX_OCCASIONS, "Use longer occasions.")
    return tuple(map(int, parts))


def _pairs(flag: str, value: Mapping[str, Any] | Sequence[str] | None) -> dict[str, str]:
    if isinstance(value, Mapping):
        return {str(key): str(name) for key, name in value.items()}
    pairs = [str(text).partition("=") for text in as_list(value)]
    for key, _, name in pairs:
        if not name:
            raise InputError(
                f"--{flag} {key} lacks a name. Write it like --{flag} {_EXAMPLES[flag]}."
            )
    return {key.strip(): name.strip() for key, _, name in pairs}
