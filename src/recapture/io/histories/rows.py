"""What the readers of histories share: the user's request, and the step from rows to Histories."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import MAX_ANIMALS, Histories, check_size
from recapture.errors import InputError
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import CAPTURE_ROLES
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table, name_key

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
}
# O and I are more often slips for 0 and 1 than names of states.
HISTORY = re.compile(r"[0-9.A-HJ-NP-Z]+")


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

    def histories(self, log: Log) -> Histories:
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
        )


def read_strings(table: Table, index: int, log: Log, pad_to: int = 0) -> tuple[Array, Array]:
    """Captures and dots from a column like 0110. Short ones get leading zeros up to `pad_to`."""
    column = table.column(index)
    texts = [text.removeprefix("'").replace(" ", "") for text in column.levels]
    wrong = np.array([text == "NA" or not HISTORY.fullmatch(text) for text in texts])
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
    if states := sorted(set("".join(texts)) - set("01.")):
        log.note(f"{table.source}: the states {listing(states)} were read as captures, like 1.")
    dots = letters == b"."
    if dots.any():
        log.note(f"{table.where(dots.any(axis=1)[column.codes])}: a dot is 'not sampled'.")
    return ((letters != b"0") & ~dots)[column.codes], dots[column.codes]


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
