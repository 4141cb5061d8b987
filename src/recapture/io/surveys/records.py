"""Which rows of a capture table are detections of recognised animals of the right species."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_suspect, is_unidentified
from recapture.data.limits import MAX_OCCASIONS, MAX_ROWS, check_limit
from recapture.errors import InputError
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.covariates import near_duplicates, read_covariates
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table, name_key

_ROUNDED = re.compile(r"\d[.,]\d{1,8}E\+[1-9]\d")


@dataclass(frozen=True)
class Records:
    """Attributes, each with an entry per row of `sheet`:
    detected: whether the row is a detection to use. The others still show when work was done.
    marker: whether it only marks a session without captures, as secr's NONE does.
    occasion: counted from 1, negative for a removal, 0 if not known; None if dates are used.
    times: how many detections the row stands for.
    """

    sheet: Sheet
    detected: Array
    marker: Array
    occasion: Array | None
    times: Array
    covariates: dict[str, Array]


def read_records(sheet: Sheet, settings: Settings, log: Log) -> Records:
    table, animal = sheet.table, sheet["animal"]
    dated = "date" in sheet and ("occasion" not in sheet or settings.occasion_length is not None)
    dummies = {"NONE", "None", "none", *settings.dummy} - set(settings.identified)
    marker = animal.map(dummies.__contains__)
    if marker.any():
        log.note(f"{table.where(marker)}: not captures, but marks of a session or occasion.")
    labels = {label.casefold() for label in settings.unidentified}
    nameless = animal.map(
        lambda text: (
            (is_unidentified(text) or text.casefold() in labels) and text not in settings.identified
        )
    )
    detected = _camera_observations(sheet, ~marker, nameless, log)
    detected = _of_species(sheet, detected, nameless, dated, settings, log)
    if (aside := detected & nameless).any():
        found = quoted(dict.fromkeys(animal.texts[aside]), 5)
        log.note(
            f"{table.where(aside)}: set aside {counted(int(aside.sum()), 'record')} of "
            f"unidentified animals ({found}). If a label names one animal, give --identified."
        )
    times = _times(sheet, detected & ~nameless, settings, log)
    detected &= ~nameless & (times > 0)
    _flag_labels(sheet, detected, settings, log)
    occasion = None if dated else _occasions(sheet, detected, log)
    kept = [*sheet.spare, *([sheet.roles["species"]] if "species" in sheet else [])]
    covariates = {}
    for name, values in read_covariates(table.take(detected), sorted(kept), log).items():
        covariates[name] = np.empty(len(table), values.dtype)
        covariates[name][detected] = values
    return Records(sheet, detected, marker, occasion, times, covariates)


def _camera_observations(sheet: Sheet, detected: Array, nameless: Array, log: Log) -> Array:
    """Camtrap DP also lists blanks and people, and may list each event again picture by picture."""
    table = sheet.table
    if (kind := table.find("observationType")) is not None:
        other = detected & table.column(kind).map(lambda text: name_key(text) not in ("animal", ""))
        if other.any():
            kinds = quoted(dict.fromkeys(table.texts(kind)[other]))
            log.note(
                f"{table.where(other)}: set aside {counted(int(other.sum()), 'row')}: {kinds}."
            )
        detected = detected & ~other
    if (level := table.find("observationLevel")) is not None:
        media = table.column(level).map(lambda text: name_key(text) == "media")
        # Only an event of the same animal in the same deployment can repeat a picture.
        place = sheet["detector"].codes if "detector" in sheet else 0
        pair = sheet["animal"].codes + len(table) * place
        again = detected & media & ~nameless & np.isin(pair, pair[detected & ~media])
        if again.any():
            log.note(
                f"{table.where(again)}: set aside {counted(int(again.sum()), 'observation')} of "
                "single pictures, whose animals are also recorded there by event."
            )
        detected = detected & ~again
    return detected


def _of_species(
    sheet: Sheet, detected: Array, nameless: Array, dated: bool, settings: Settings, log: Log
) -> Array:
    table = sheet.table
    if "species" not in sheet:
        if settings.species:
            raise InputError(
                f"--species was given, but {table.source} has no column of species. Name it with "
                "--column species=NAME."
            )
        return detected
    column = sheet["species"]
    named = column.levels[np.unique(column.codes[detected & ~nameless & ~column.missing])]
    if not settings.species and len(set(map(name_key, named))) > 1:
        # A prepared table may pool species on purpose; raw records never do.
        report = log.problem if dated else log.note
        report(
            f"{table.source} has identified animals of several species: {quoted(named)}. Choose "
            "with --species NAME, or keep them together with --species all."
        )
    if not settings.species or settings.species == ("all",):
        return detected
    present = set(map(name_key, column.levels))
    for name in settings.species:
        if name_key(name) not in present:
            log.problem(f"{table.source} has no --species {name!r}, only {quoted(column.levels)}.")
    wanted = set(map(name_key, settings.species))
    chosen = column.map(lambda text: name_key(text) in wanted)
    # The species is often written only at an animal's first capture.
    animal = sheet["animal"].codes
    chosen |= column.missing & ~nameless & np.isin(animal, animal[chosen])
    if (other := detected & ~chosen).any():
        names = quoted(column.levels[np.unique(column.codes[other])])
        log.note(f"{table.source}: set aside {counted(int(other.sum()), 'record')} of {names}.")
    return detected & chosen


def _times(sheet: Sheet, detected: Array, settings: Settings, log: Log) -> Array:
    table, times = sheet.table, np.ones(len(sheet.table), int)
    if "count" in sheet:
        values = table.parse(sheet.roles["count"])
        whole = (values >= 0) & (values % 1 == 0)
        sheet.refuse(log, detected & ~whole, "count", "is not a count. Give 0, 1, 2 and so on.")
        total = values[detected & whole].sum()
        check_limit(f"Detections in {table.source}", total, MAX_ROWS, "Check the counts.")
        log.note(
            f"{table.source}: {counted(int(detected.sum()), 'row')} hold {total:,.0f} records."
        )
        return np.where(detected & whole, values, 0).astype(int)
    # In Camtrap DP a count is the number of animals in view.
    spellings = ("count", "counts", "n", "freq", "detections", "detected")
    index = None if "observationtype" in table.keys else table.find(*spellings)
    if (
        index is not None
        and (table.column(index).map(lambda t: t not in ("", "1")) & detected).any()
    ):
        if not any(target.endswith("count") for target in settings.column):
            reason = (
                f"may mean no detection. Give --column count={table.names[index]} if so, or else "
                "--column count=none."
            )
            table.refuse(log, detected & (table.texts(index) == "0"), index, reason)
        log.note(
            f"{table.source}: each row was read as one detection. If {table.label(index)} says "
            f"how many there were, give --column count={table.names[index]}."
        )
    return times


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


def _bare(label: str) -> str:
    """So that BM2, BM-2 and bm02 are alike, but not 1-12 and 11-2."""
    return re.sub(r"(?<=[^\W\d_])[\W_]*0*(?=\d)", "", loose(label))


def _flag_labels(sheet: Sheet, detected: Array, settings: Settings, log: Log) -> None:
    animal, source = sheet["animal"], sheet.table.source
    labels = animal.levels[np.unique(animal.codes[detected])]
    refuse_rounded(sheet.table, sheet.roles["animal"], detected, settings.identified, log)
    if variants := near_duplicates(labels, _bare):
        log.note(
            f"{source}: the animals {variants} were kept apart. If they are one, correct them."
        )
    for label in labels:
        if is_suspect(label) and label not in settings.identified:
            log.note(
                f"{source}: {label!r} was read as one animal. If it is not, give --unidentified "
                f"{label}, or --dummy {label} if it marks a session without captures."
            )


def _occasions(sheet: Sheet, detected: Array, log: Log) -> Array:
    table = sheet.table
    if "occasion" not in sheet:
        log.note(
            f"{table.source} has no column of occasions or dates, so all is one occasion. If it "
            "has, name it with --column occasion=NAME or --column date=NAME."
        )
        return np.ones(len(table), int)
    values = table.parse(sheet.roles["occasion"])
    whole = (values % 1 == 0) & (values != 0)
    reason = "is not an occasion. Number them 1, 2, 3; if these are dates, give --column date=NAME."
    sheet.refuse(log, detected & ~whole, "occasion", reason)
    huge = np.abs(values) > MAX_OCCASIONS
    reason = f"is past the limit of {MAX_OCCASIONS:,} occasions. Number them 1, 2, 3."
    sheet.refuse(log, detected & whole & huge, "occasion", reason)
    return np.where(whole & ~huge, values, 0).astype(int)
