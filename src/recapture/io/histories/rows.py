"""What the readers of histories share: the user's request, and the step from rows to Histories."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import MAX_ANIMALS, MAX_STATES, Histories, check_size
from recapture.errors import InputError
from recapture.io.surveys.pairing import natural
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import CAPTURE_ROLES
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table, name_key


def _dated(words: str) -> list[str]:
    """Such as enddate, dateend and end. Alone, 'death' and 'fate' are not times."""
    forms = ("{}date", "date{}", "dateof{}", "{}time", "{}day", "{}week", "{}year", "year{}", "{}")
    names = (form.format(word) for form in forms for word in words.split())
    return [name for name in names if name not in ("death", "fate", "capture")]


ROLES = {
    "history": [
        "ch",
        "history",
        "capturehistory",
        "encounterhistory",
        "caphist",
        "histories",
        "eh",
    ],
    "count": ["freq", "frequency", "count", "counts", "n"],
    "animal": [*CAPTURE_ROLES["animal"], "band", "ring", "mark", "pittag", "eartag"],
    "occasion": [*CAPTURE_ROLES["occasion"], "visit"],
    "date": CAPTURE_ROLES["date"],
    "session": CAPTURE_ROLES["session"],
    "caught": ["caught", "captured", "capture", "detected", "detection", "seen", "observed"],
    "species": CAPTURE_ROLES["species"],
    "state": ["state", "stratum", "strata"],
    "fate": [
        *("fate", "dead", "died", "death", "mortality", "outcome", "status", "event", "alive"),
        *("survived", "censored", "censor", "condition"),
    ],
    "start": _dated(
        "start entry enter begin first collared collar deployed deploy release released"
        " ringed ringing banded banding marked marking tagged tagging capture"
    ),
    "end": _dated("end exit stop last lastseen recovered recovery found death fate"),
    "released": [
        form.format(word)
        for word in ("released", "releases", "banded", "ringed", "marked", "tagged")
        for form in ("{}", "n{}", "no{}", "number{}")
    ],
}
TIMES = ("year", "t", "time", "day", "night", "week", "period")  # occasions, if nothing else is
DATA_TYPES = ("multistate", "known-fate", "recovery", "live-dead")
# O and I are more often slips for 0 and 1 than names of states.
HISTORY = re.compile(r"[0-9.A-HJ-NP-Z]+")
_ANY_STATES = re.compile(r"[0-9.A-Za-z]+")


States = tuple[Array | None, tuple[str, ...]]
"""`Histories.states` and `state_names`."""


def number_states(codes: Array, labels: Sequence[str]) -> States:
    """From `codes` into `labels`, where "" is no capture, with the states in natural order."""
    names = sorted(
        {labels[code] for code in np.flatnonzero(np.bincount(codes.ravel())).tolist()} - {""},
        key=natural,
    )
    if len(names) > MAX_STATES:
        raise InputError(
            f"There are {len(names)} states ({listing(names)}), past the limit of {MAX_STATES}. "
            "Merge some, or check that these are states."
        )
    number = {name: j + 1 for j, name in enumerate(names)}
    return np.array([number.get(label, 0) for label in labels], np.int8)[codes], tuple(names)


def parse_names(names: str | Sequence[str]) -> tuple[str, ...]:
    """From "a,b", or a list of such."""
    texts = [names] if isinstance(names, str) else names
    found = tuple(part.strip() for text in texts for part in str(text).split(","))
    if "" in found:
        raise InputError(f"A name is missing in {names!r}. Write the list like a,b,c.")
    return found


def parse_groups(
    groups: str | Sequence[str] | Mapping[str, Sequence[str]],
) -> dict[str, tuple[str, ...]]:
    """Each grouping's labels; none where only its name was given."""
    if isinstance(groups, Mapping):
        return {str(name): tuple(map(str, labels)) for name, labels in groups.items()}
    parsed: dict[str, tuple[str, ...]] = {}
    for text in [groups] if isinstance(groups, str) else groups:
        left, equals, right = str(text).partition("=")
        if equals and len(parse_names(left)) > 1:
            raise InputError(f"Cannot read --groups {text}. Repeat --groups for each factor.")
        parsed |= dict.fromkeys(parse_names(left), parse_names(right) if equals else ())
    return parsed


@dataclass(frozen=True)
class Request:
    groups: Mapping[str, tuple[str, ...]]
    covariates: tuple[str, ...]
    settings: Settings
    data_type: str | None = None
    dead: tuple[str, ...] = ()

    @property
    def has_deaths(self) -> bool:
        return self.data_type not in (None, "multistate")

    def names(self, table: Table, index: int, groups_only: bool = False) -> bool:
        """Whether the user gave this column as a group or a covariate."""
        given = (*self.groups, *(() if groups_only else self.covariates))
        return table.keys[index] in map(name_key, given)

    def refuse_names(self, source: str) -> None:
        """For a file without a column of animals."""
        for flag in ("leave_out", "keep_only", "marks_within"):
            if getattr(self.settings, flag):
                raise InputError(
                    f"--{flag.replace('_', '-')} needs the names of animals, and {source} has "
                    "none. Leave it out, or name their column with --column animal=NAME."
                )

    def find(self, table: Table, role: str) -> int | None:
        """The column that plays `role`: as the user says, or else by its name."""
        name = self.settings.column.get(role)
        if name is None:
            own = {name_key(name) for name in self.covariates}
            index = table.find(*(key for key in ROLES[role] if key not in own))
            twins = [
                j
                for j, key in enumerate(table.keys)
                if index is not None and key == table.keys[index]
            ]
            if any((table.cells[:, j] != table.cells[:, index]).any() for j in twins):
                raise InputError(
                    f"{table.source}: columns {listing(j + 1 for j in twins)} have the same name. "
                    f"Rename all but the one that holds the {role}."
                )
            return index
        if name == "none":
            return None
        if name.isdecimal() and name not in table.names and 0 < int(name) <= len(table.names):
            return int(name) - 1
        return self.locate(table, name, f"--column {role}={name}")

    @staticmethod
    def locate(table: Table, name: str, flag: str) -> int:
        index = table.names.index(name) if name in table.names else table.find(name)
        if index is None:
            raise InputError(
                f"{flag}: {table.source} has no column {name!r}. Its columns are "
                f"{quoted(table.names, 12)}."
            )
        return index


@dataclass
class Rows:
    """Histories as a file has them, before empty ones are dropped.

    Attributes:
        counts: (rows, count columns); negative for losses on capture.
        labels: for each grouping, the level of each count column.
        groups: covariates that are groupings too.
    """

    table: Table
    captures: Array
    unsampled: Array
    counts: Array
    covariates: dict[str, Array] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    groups: Sequence[str] = ()
    animals: Array | None = None
    states: States = (None, ())

    def histories(self, log: Log, **fields: Any) -> Histories:
        log.stop_on_problems()
        table, seen = self.table, np.asarray(self.captures.any(axis=1))
        if not seen.all():
            rows = counted(int((~seen).sum()), "row")
            log.note(f"{table.where(~seen)}: set aside {rows} without a capture.")
        if (nobody := seen & ~self.counts.any(axis=1)).any():
            log.note(f"{table.where(nobody)}: set aside, since the count is 0.")
        row, column = np.nonzero(self.counts * seen[:, None])
        if not len(row):
            raise InputError(f"{table.source} holds no captures. Check that it is the right file.")
        counts = self.counts[row, column]
        if lost := int(-counts[counts < 0].sum()):
            log.note(f"{table.where(row[counts < 0])}: {counted(lost, 'animal')} lost on capture.")
        covariates = {name: values[row] for name, values in self.covariates.items()}
        for name in self.groups:
            if (unknown := is_missing(covariates[name])).any():
                raise InputError(
                    f"{table.where(row[unknown])}: {name} is unknown, so it cannot make groups. "
                    "Fill it in, or give these animals a level of their own, such as 'other'."
                )
        return Histories(
            self.captures[row],
            counts=np.abs(counts),
            removed=counts < 0,
            unsampled=self.unsampled[row],
            covariates=covariates
            | {k: np.array(v, object)[column] for k, v in self.labels.items()},
            groups=(*self.labels, *self.groups),
            animals=() if self.animals is None else tuple(self.animals[row]),
            states=None if self.states[0] is None else self.states[0][row],
            state_names=self.states[1],
            **fields,
        )


def read_strings(
    table: Table, index: int, request: Request, log: Log, may_pad: bool = False
) -> tuple[Array, Array, States]:
    """Captures, dots and states from a column like 0110. Short ones may get leading zeros."""
    pad_to = max(request.settings.occasions, default=0) * (1 + request.has_deaths) * may_pad
    pattern = _ANY_STATES if request.data_type == "multistate" else HISTORY
    column = table.column(index)
    texts = [text.removeprefix("'").replace(" ", "") for text in column.levels]
    wrong = np.array([text in ("NA", "nan") or not pattern.fullmatch(text) for text in texts])
    reason = (
        "is not a capture history. Write a 0 or 1 for each occasion; in a spreadsheet, store the "
        "column as text."
    )
    table.refuse(log, wrong[column.codes], index, reason)
    log.stop_on_problems()
    lengths = np.array([len(text) for text in texts])[column.codes]
    stripped = not any(text[0] == "0" and text != "0" for text in texts)
    # Past 15 digits a spreadsheet has changed the last ones too.
    if stripped and lengths.min() < pad_to and lengths.max() <= min(pad_to, 15):
        log.note(f"{table.source}: leading zeros were restored, to make {pad_to} occasions.")
        texts, lengths = [text.zfill(pad_to) for text in texts], np.full(len(table), pad_to)
    values, times = np.unique(lengths, return_counts=True)
    usual = int(values[-1] if stripped else values[times.argmax()])
    if len(values) > 1 and stripped:
        raise InputError(
            f"{table.source}: the histories differ in length and none starts with 0, so leading "
            "zeros were lost, as in a spreadsheet. Give --occasions N to restore them (up to 15), "
            "or export the column as text."
        )
    reason = f"does not have {usual} occasions, as the other histories do. Correct it."
    table.refuse(log, lengths != usual, index, reason)
    log.stop_on_problems()
    check_size(len(table), usual)
    letters = np.frombuffer("".join(texts).encode(), "S1").reshape(-1, usual)
    states: States = (None, ())
    if set("".join(texts)) - set("01."):
        labels = ["" if chr(code) in "0." else chr(code) for code in range(128)]
        states = number_states(letters.view(np.uint8)[column.codes], labels)
    dots = letters == b"."
    if dots.any():
        log.note(f"{table.where(dots.any(axis=1)[column.codes])}: a dot is 'not sampled'.")
    return ((letters != b"0") & ~dots)[column.codes], dots[column.codes], states


def read_counts(table: Table, columns: Sequence[int], log: Log) -> Array:
    """(rows, columns) of whole numbers; one column of 1 if there are none."""
    counts = np.ones((len(table), max(len(columns), 1)), np.int64)
    for k, j in enumerate(columns):
        values = table.parse(j)
        whole = (values % 1 == 0) & (np.abs(values) <= MAX_ANIMALS)
        reason = "is not a count of animals. Give a whole number, negative for losses on capture."
        table.refuse(log, ~whole, j, reason)
        counts[:, k] = np.where(whole, values, 0)
    return counts
