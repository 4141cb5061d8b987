"""The records of a survey's files that are not among its detections, and why."""

from dataclasses import dataclass

from recapture.data.columns import Array, frozen, settle
from recapture.errors import InputError, check_choice

REASONS = {
    "blank": "no animal named",
    "unknown": "not identified",
    "unmarked": "unmarked",
    "marked": "marked, but not identified",
    "doubtful": "identity in doubt",
    "numbered": "a numbered unknown",
    "species": "another species",
    "no animal": "not of an animal",
    "picture": "another picture of the same event",
    "left out": "animal left out on request",
    "detector": "detector left out on request",
    "outside": "outside the occasions",
    "off": "the detector was off",
    "repeat": "a repeat at one detector on one occasion",
}
UNIDENTIFIED = ("blank", "unknown", "unmarked", "marked", "doubtful", "numbered")
"""The reasons of records that are true detections of the species, but of no known animal."""


@dataclass(frozen=True, eq=False)
class SetAside:
    """The records of one label in one session that were set aside for one reason.

    Attributes:
        reason: a key of `REASONS`.
        animal: the label, as written.
        session: its name; empty if the records name none.
        source, lines: the file and, per record, its line there.
        occasion, detector: per record, counted from 0 in that session; -1 where not known.
        count: per record, how many detections it stands for.
    """

    reason: str
    animal: str
    session: str
    source: str
    lines: Array
    occasion: Array
    detector: Array
    count: Array

    def __post_init__(self) -> None:
        check_choice("reason to set a record aside", self.reason, REASONS)
        names = ("lines", "occasion", "detector", "count")
        settle(self, **{name: frozen(getattr(self, name), "int64") for name in names})
        if {getattr(self, name).shape for name in names} != {(self.lines.size,)}:
            raise InputError("Records set aside need a line, occasion, detector and count each.")

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def why(self) -> str:
        return REASONS[self.reason]
