"""Labels that were read as individuals, but may not be."""

import re
from collections import defaultdict

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import flank, fold, is_provisional, is_suspect
from recapture.io.surveys.identities import matcher, refuse_rounded, repeated_flag
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.covariates import near_duplicates
from recapture.io.tabular.log import Log
from recapture.words import counted, quoted

_JOINER = re.compile(r"[/+&,;|]| and ")
_LETTERS = {"l": "left", "r": "right"}


def flag_labels(sheet: Sheet, detected: Array, settings: Settings, log: Log) -> None:
    animal, table = sheet["animal"], sheet.table
    codes, counts = np.unique(animal.codes[detected], return_counts=True)
    refuse_rounded(table, sheet.roles["animal"], detected, settings.identified, log)
    confirmed = matcher(settings.identified)
    records = {t: n for t, n in zip(animal.levels[codes], counts, strict=True) if not confirmed(t)}
    if variants := near_duplicates(records, _bare):
        log.warn(
            "similar names",
            f"{table.source}: the animals {variants} were kept apart.",
            "If they are one, correct them.",
        )
    numbers = sum(map(str.isdecimal, records)) > len(records) / 2
    for label in records:
        if is_suspect(label) or (label == "0" and not numbers):
            if label.isdecimal() and str(int(label) - 1) in records:
                continue
            log.warn(
                "labels that are not individuals",
                f"{table.where(detected & (animal.texts == label))}: {label!r} was read as one "
                "animal.",
                f'If it is not, give --unidentified "{label}", or --dummy "{label}" if it marks a '
                f'session without captures; if it is, --identified "{label}".',
            )
    _flag_provisional(records, table.source, log)
    _flag_joined(records, table.source, log)
    if settings.detector in (None, "proximity", "count"):
        labels = list(records)
        left, right = _sides_by_column(sheet, detected, labels) or _sides_by_label(labels)
        if left and right:
            _flag_flanks(left, right, labels, table.source, log)


def _bare(label: str) -> str:
    """So that BM2, BM-2 and bm02 are alike, but not 1-12 and 11-2."""
    label = re.sub(r"[*!'`,;]+$|^['`]", "", loose(fold(label)))
    return re.sub(r"(?<=[^\W\d_])[\W_]*0*(?=\d)", "", label)


def _flag_provisional(records: dict[str, int], source: str, log: Log) -> None:
    """U1, U2, U3, each seen once among animals that are seen often, are pictures never matched."""
    labels = [label for label in records if is_provisional(label)]
    others = {label: records[label] for label in records.keys() - labels}
    if len(labels) < 2 or len(others) < 3:
        return
    once = (list(others.values()).count(1) + 0.5) / (len(others) + 1)
    all_once = all(records[label] == 1 for label in labels) and once ** len(labels) < 0.05
    by_sex = any(_side_letters(label) & set("fm") for label in others)
    if all_once or (len(labels[0]) > 7 and not by_sex):
        stems = dict.fromkeys(re.sub(r"[\W_]*\d.*", "*", label) for label in labels)
        log.warn(
            "numbered unknowns",
            f"{source}: {quoted(labels)} were read as {len(labels)} animals. If "
            "they are records that could not be matched, density is too high.",
            f"Set them aside with {repeated_flag('unidentified', stems)}, or confirm them with "
            f"{repeated_flag('identified', stems)}.",
        )


def _flag_joined(records: dict[str, int], source: str, log: Log) -> None:
    """'F1+M2' is two animals in one picture, or a guess between them, and not a third."""
    parts = {label: _JOINER.split(label) for label in filter(_JOINER.search, records)}
    joined = [label for label, own in parts.items() if set(map(str.strip, own)) <= records.keys()]
    if joined:
        log.warn(
            "labels that are not individuals",
            f"{source}: {quoted(joined)} join the names of other animals, yet each was read as an "
            "animal of its own.",
            "Give each animal a row, or set them aside with "
            f"{repeated_flag('unidentified', joined)}.",
        )


def _sides_by_column(
    sheet: Sheet, detected: Array, labels: list[str]
) -> tuple[list[str], list[str]] | None:
    """The animals known from the left only and from the right only, by a column of sides."""
    index = sheet.table.find("side", "flank", "viewpoint", "flanco", "lado", "flanke", "seite")
    if index is None:
        return None
    column, animal = sheet.table.column(index), sheet["animal"]
    side = column.map(lambda text: flank(text) or _LETTERS.get(fold(text), "both"), object)
    seen, known = defaultdict(set), detected & ~column.missing
    for label, own in zip(animal.texts[known], side[known], strict=True):
        seen[label].add(own)
    left, right = ([label for label in labels if seen[label] == {own}] for own in _LETTERS.values())
    return (left, right) if left and right else None


def _sides_by_label(labels: list[str]) -> tuple[list[str], list[str]]:
    sides = {label: side for label in labels if (side := flank(label))}
    left, right = ([label for label in sides if sides[label] == own] for own in _LETTERS.values())
    if left and right:
        return left, right
    if not any(map(re.compile("[lL]").search, labels)):
        return [], []
    letters: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        for letter in _side_letters(label):
            letters[letter].append(label)
    left, right = letters.pop("l", []), letters.pop("r", [])
    # Among A1, B1, C1 and so on, or in toe codes such as L1R2, they are only letters.
    others = len(set(letters) - set("bfmu"))
    if others > 1 or min(len(left), len(right)) < 2 or set(left) & set(right):
        return [], []
    return left, right


def _flag_flanks(
    left: list[str], right: list[str], labels: list[str], source: str, log: Log
) -> None:
    """An animal seen from each side, and never from both at once, gets two names."""
    fewer = min(right, left, key=len)
    log.warn(
        "flanks",
        f"{source}: {counted(len(left), 'label')} seem to be of left flanks only "
        f"({quoted(left, 3)}) and {len(right)} of right flanks only ({quoted(right, 3)}). An "
        "animal with a name for each side is counted twice, and density is then too high.",
        f"Keep one side, as with {repeated_flag('leave-out', _common_pattern(fewer, labels))}; if "
        'every label is a different animal, give --identified "*".',
    )


def _side_letters(label: str) -> set[str]:
    """Lone letters before a number or at the end, as in L12, RF3 and J4_R."""
    text = fold(label)[:200]
    before = re.findall(r"(?<![a-z])([a-z])f?[\W_]*\d", text)
    after = re.findall(r"[\W\d_]([a-z])f?\W*$", text)
    return {*before, *after}


def _common_pattern(chosen: list[str], labels: list[str]) -> list[str]:
    """A pattern for exactly the `chosen` labels, or else those labels."""
    words = re.findall(r"[^\W\d_]+", chosen[0])
    for pattern in (form.format(w) for w in words for form in ("{}*", "*{}", "*{}*")):
        if list(filter(matcher([pattern]), labels)) == chosen:
            return [pattern]
    return chosen
