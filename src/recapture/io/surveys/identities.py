"""Which labels in the column of animals are individuals, and which of those the user wants."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import animal_label, fold
from recapture.errors import InputError
from recapture.io.surveys.ledger import Ledger
from recapture.io.surveys.overrides import locate
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Column, Table
from recapture.words import shell_word

_MANY_UNIDENTIFIED = 0.1  # of the records
_ROUNDED = re.compile(r"\d[.,]\d{1,8}E\+[1-9]\d")


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """A test for any of these labels, in which * stands for any text."""
    exact = set(patterns)
    wild = [pattern.split("*") for pattern in patterns if "*" in pattern]
    return lambda text: text in exact or any(_fits(text, parts) for parts in wild)


def _fits(text: str, parts: list[str]) -> bool:
    first, *middle, last = parts
    at = len(first)
    for part in middle:
        at = text.find(part, at) + len(part) if part in text[at:] else len(text) + 1
    return text.startswith(first) and text.endswith(last) and at <= len(text) - len(last)


def meanings(animal: Column, settings: Settings) -> Array:
    """For each different label, "name" or the reason that it is none."""
    named = matcher(settings.identified)
    unknown = matcher([label.casefold() for label in settings.unidentified])

    def meaning(text: str) -> str:
        if text and named(text):
            return "name"
        found = animal_label(text)
        if found in ("name", "numbered", "doubtful") and unknown(text.casefold()):
            return "unknown"
        return found

    return np.array([meaning(text) for text in animal.levels], object)


def check_asked_labels(sheet: Sheet, settings: Settings, log: Log) -> None:
    labels = set(sheet["animal"].levels)
    for flag in ("identified", "unidentified", "dummy"):
        for pattern in getattr(settings, flag):
            if pattern in labels:
                continue
            case = str.casefold if flag == "unidentified" else str
            if not any(map(matcher([case(pattern)]), map(case, labels))):
                log.warn("label not found", *_no_such(sheet, flag, pattern))


def _no_such(sheet: Sheet, flag: str, pattern: str) -> tuple[str, str]:
    near = [text for text in sheet["animal"].levels if fold(pattern.strip("*")) in fold(text)]
    hint = f"Labels like it are {quoted(near, 4)}; " if near else "Check the spelling; "
    return (
        f"--{flag} {pattern!r} matches no animal in {sheet.table.source}.",
        f"{hint}a * stands for any text.",
    )


def set_aside_nameless(
    sheet: Sheet, detected: Array, meaning: Array, settings: Settings, ledger: Ledger, log: Log
) -> None:
    """Account for the `detected` rows whose label is no name."""
    table, animal = sheet.table, sheet["animal"]
    for kind in set(meaning) - {"name"}:
        ledger.add(detected & (meaning == kind)[animal.codes], kind)
    n_animals = len(np.unique(animal.codes[detected & (meaning == "name")[animal.codes]]))
    if (rows := detected & (meaning == "numbered")[animal.codes]).any():
        labels = list(dict.fromkeys(animal.texts[rows]))
        stems = dict.fromkeys(re.sub(r"[\W_]*\d.*", "*", label) for label in labels)
        log.warn(
            "numbered unknowns",
            f"{table.where(rows)}: set aside {counted(int(rows.sum()), 'record')} under "
            f"{counted(len(labels), 'numbered label')} ({quoted(labels, 30)}). If each is an "
            f"animal of its own, {len(labels) / (len(labels) + n_animals):.0%} of the animals are "
            "left out and density is too low.",
            f"Keep them with {repeated_flag('identified', stems)}; if they may be animals that "
            f"also have a name, confirm it with {repeated_flag('unidentified', stems)}.",
        )
    if (rows := detected & (meaning == "doubtful")[animal.codes]).any():
        labels = list(dict.fromkeys(animal.texts[rows]))
        log.warn(
            "doubtful labels",
            f"{table.where(rows)}: set aside {counted(int(rows.sum()), 'record')} of unidentified "
            f"animals whose names are in doubt ({quoted(labels)}).",
            "Correct those that can be settled, keep a label as an animal of its own with "
            "--identified LABEL, or confirm with --unidentified LABEL.",
        )
    if (rows := detected & ~np.isin(meaning, ("name", "numbered", "doubtful"))[animal.codes]).any():
        labels = list(dict.fromkeys(animal.texts[rows]))
        text = (
            f"{table.where(rows)}: set aside {counted(int(rows.sum()), 'record')} of "
            f"unidentified animals ({quoted(labels, 5)})."
        )
        remedy = "If a label names one animal, give --identified."
        if (rows & (meaning == "unmarked")[animal.codes]).any():
            remedy += " A fit with --premarked would use the unmarked animals."
        else:
            remedy += " A fit with --thinning would use these records."
        asked = matcher([label.casefold() for label in settings.unidentified])
        rows &= ~animal.map(lambda label: asked(label.casefold()))
        share = rows.sum() / detected.sum()
        is_many = share > _MANY_UNIDENTIFIED or len(set(animal.texts[rows])) > 3
        if (rows.sum() > 2 and is_many) or (rows & (meaning == "unmarked")[animal.codes]).any():
            text += (
                f" They are {share:.0%} of the records: density is too low if some animals can "
                "never be identified."
            )
            log.warn("unidentified records", text, remedy)
        else:
            log.note(f"{text} {remedy}", "unidentified records")


def repeated_flag(flag: str, values: Collection[str]) -> str:
    return " ".join(
        f"--{flag} {shell_word(value)}" for value in list(values)[:12]
    ) + " and so on" * (len(values) > 12)


def left_out(sheet: Sheet, detected: Array, settings: Settings, log: Log) -> Array:
    """The rows of animals that --leave-out or --keep-only excludes."""
    if not settings.leave_out and not settings.keep_only:
        return np.zeros(len(detected), bool)
    columns = [sheet["animal"]]
    if "session" in sheet:
        columns.append(Column.of(sheet["session"].texts + ":" + sheet["animal"].texts))

    def rows_of(flag: str, patterns: Sequence[str]) -> Array:
        rows = np.zeros(len(detected), bool)
        for pattern in patterns:
            own = np.any([c.map(matcher([pattern])) for c in columns[: 1 + (":" in pattern)]], 0)
            if not own.any():
                log.problem(" ".join(_no_such(sheet, flag, pattern)))
            rows |= own
        return rows

    out = rows_of("leave-out", settings.leave_out)
    if settings.keep_only:
        out |= ~rows_of("keep-only", settings.keep_only)
    if (out := out & detected).any():
        names = list(dict.fromkeys(sheet["animal"].texts[out]))
        log.note(
            f"{sheet.table.source}: left out {counted(len(names), 'animal')} on request "
            f"({quoted(names)}), with {counted(int(out.sum()), 'record')}. Density is that of the "
            "others."
        )
    return out


def with_marks_within(sheet: Sheet, detected: Array, name: str, log: Log) -> Sheet:
    """Put the plot or group before each mark, as in 'west:12'."""
    table, index = sheet.table, locate(sheet.table, name)
    if index is None:
        raise InputError(
            f"--marks-within {name}: there is no such column in {table.source}. Give one of: "
            f"{quoted(filter(None, table.names))}."
        )
    reason = "is empty, so the mark could be that of any group. Fill it in."
    table.refuse(log, detected & table.column(index).missing, index, reason)
    marks = sheet["animal"].texts
    names = np.where(detected, table.texts(index) + ":" + marks, marks)
    log.note(f"{table.source}: a mark is one animal only within one value of {table.label(index)}.")
    return replace(sheet, table=table.with_column(sheet.roles["animal"], Column.of(names)))


def refuse_rounded(
    table: Table, index: int, rows: Array, identified: Collection[str], log: Log
) -> None:
    """A spreadsheet saves a long tag number as 9.85121E+14, which makes many animals one."""
    rounded = table.column(index).map(lambda t: bool(_ROUNDED.fullmatch(t)) and t not in identified)
    reason = (
        "is a tag number that a spreadsheet rounded, so animals cannot be told apart. Save the "
        "column as text from the original."
    )
    table.refuse(log, rows & rounded, index, reason)
