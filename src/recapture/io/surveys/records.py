"""Which rows of a capture table are detections of recognised animals of the right species."""

from dataclasses import dataclass

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import is_unidentified as is_unidentified
from recapture.data.limits import MAX_OCCASIONS, MAX_ROWS, check_limit
from recapture.errors import InputError
from recapture.io.surveys import identities
from recapture.io.surveys.doubtful_labels import flag_labels
from recapture.io.surveys.identities import refuse_rounded as refuse_rounded
from recapture.io.surveys.ledger import Ledger
from recapture.io.surveys.overrides import date_parts
from recapture.io.surveys.rivals import column_name
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.covariates import read_covariates
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import name_key


@dataclass(frozen=True)
class Records:
    """Attributes, each with an entry per row of `sheet`:
    detected: whether the row is a detection to use. The others still show when work was done.
    marker: whether it only marks a session without captures, as secr's NONE does.
    occasion: counted from 1, negative for a removal, 0 if not known; None if dates are used.
    times: how many detections the row stands for.
    ledger: why the others were set aside.
    """

    sheet: Sheet
    detected: Array
    marker: Array
    occasion: Array | None
    times: Array
    covariates: dict[str, Array]
    ledger: Ledger


def read_records(sheet: Sheet, settings: Settings, log: Log) -> Records:
    table, animal = sheet.table, sheet["animal"]
    dated = "date" in sheet and ("occasion" not in sheet or settings.occasion_length is not None)
    dummies = {"NONE", "None", "none", *settings.dummy} - set(settings.identified)
    marker = animal.map(dummies.__contains__)
    if marker.any():
        log.note(f"{table.where(marker)}: not captures, but marks of a session or occasion.")
    ledger, meaning = Ledger(sheet), identities.meanings(animal, settings)
    nameless = (meaning != "name")[animal.codes]
    identities.check_asked_labels(sheet, settings, log)
    detected = _camera_observations(sheet, ~marker, nameless, ledger, log)
    wanted = of_species(sheet, detected, nameless, dated, settings, log)
    ledger.add(detected & ~wanted, "species")
    ledger.count = times = _times(sheet, wanted, nameless, settings, log)
    detected = wanted & (times > 0)
    identities.set_aside_nameless(sheet, detected, meaning, settings, ledger, log)
    detected &= ~nameless
    if settings.marks_within is not None:
        sheet = ledger.sheet = identities.with_marks_within(
            sheet, detected, settings.marks_within, log
        )
    out = identities.left_out(sheet, detected, settings, log)
    ledger.add(out, "left out")
    detected &= ~out
    flag_labels(sheet, detected, settings, log)
    occasion = None if dated else _occasions(sheet, detected, log)
    kept = [*sheet.spare, *([sheet.roles["species"]] if "species" in sheet else [])]
    covariates = {}
    for name, values in read_covariates(table.take(detected), sorted(kept), log).items():
        covariates[name] = np.empty(len(table), values.dtype)
        covariates[name][detected] = values
    return Records(sheet, detected, marker, occasion, times, covariates, ledger)


def _camera_observations(
    sheet: Sheet, detected: Array, nameless: Array, ledger: Ledger, log: Log
) -> Array:
    """Camtrap DP also lists blanks and people, and may list each event again picture by picture."""
    table = sheet.table
    if (kind := table.find("observationType")) is not None:
        other = detected & table.column(kind).map(lambda text: name_key(text) not in ("animal", ""))
        if other.any():
            kinds = quoted(dict.fromkeys(table.texts(kind)[other]))
            log.note(
                f"{table.where(other)}: set aside {counted(int(other.sum()), 'row')}: {kinds}."
            )
        ledger.add(other, "no animal")
        detected = detected & ~other
    if (again := _further_pictures(sheet, detected, nameless)).any():
        log.note(
            f"{table.where(again)}: set aside {counted(int(again.sum()), 'observation')} of "
            "single pictures, whose animals are also recorded there by event."
        )
    ledger.add(again, "picture")
    return detected & ~again


def _further_pictures(sheet: Sheet, detected: Array, nameless: Array) -> Array:
    """All but one row for each animal and event. The event's own row is the one that stays."""
    table, again = sheet.table, np.zeros(len(detected), bool)
    level, event = table.find("observationLevel"), table.find("eventID")
    if level is None and table.find("mediaID", "observationType", "eventStart") is None:
        return again
    media = again if level is None else table.column(level).map(lambda t: name_key(t) == "media")
    numbered = again if event is None else ~table.column(event).missing
    place = sheet["detector"].codes if "detector" in sheet else 0
    pair = sheet["animal"].codes + len(table) * place
    # Without a number for the event, any event of that animal in that deployment may be the one.
    whole = detected & ~media
    loose_picture = np.isin(pair, pair[whole & ~numbered]) | (
        ~numbered & np.isin(pair, pair[whole])
    )
    again = detected & media & ~nameless & loose_picture
    if event is not None:
        rows = np.flatnonzero(detected & numbered & ~again & (media | ~nameless))
        keys = np.array([table.column(event).codes, pair])[:, rows]
        order = np.lexsort([media[rows], *keys])
        again[rows[order[1:]][~np.diff(keys[:, order]).any(axis=0)]] = True
    return again


def of_species(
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
        text = f"{table.source} has identified animals of several species: {quoted(named)}."
        remedy = "Choose with --species NAME, or keep them together with --species all."
        if dated:
            log.problem(f"{text} {remedy}")
        else:
            log.warn("species", text, remedy)
    if settings.species == ("all",) or not (settings.species or len(named)):
        return detected
    present = set(map(name_key, column.levels))
    for name in settings.species:
        if name_key(name) not in present:
            log.problem(f"{table.source} has no --species {name!r}, only {quoted(column.levels)}.")
    wanted = set(map(name_key, settings.species or named))
    chosen = column.map(lambda text: name_key(text) in wanted)
    chosen |= column.missing & (not settings.species)
    # The species is often written only at an animal's first capture.
    animal = sheet["animal"].codes
    chosen |= column.missing & ~nameless & np.isin(animal, animal[chosen])
    if (other := detected & ~chosen).any():
        names = quoted(column.levels[np.unique(column.codes[other])])
        log.note(f"{table.source}: set aside {counted(int(other.sum()), 'record')} of {names}.")
    return detected & chosen


def _times(sheet: Sheet, rows: Array, nameless: Array, settings: Settings, log: Log) -> Array:
    table, times = sheet.table, np.ones(len(sheet.table), int)
    detected = rows & ~nameless
    if "count" in sheet:
        values = table.parse(sheet.roles["count"])
        whole = (values >= 0) & (values % 1 == 0)
        sheet.refuse(log, detected & ~whole, "count", "is not a count. Give 0, 1, 2 and so on.")
        total = values[detected & whole].sum()
        check_limit(f"Detections in {table.source}", total, MAX_ROWS, "Check the counts.")
        log.note(
            f"{table.source}: {counted(int(detected.sum()), 'row')} hold {total:,.0f} records."
        )
        return np.where(rows & whole & (values <= MAX_ROWS), values, 1).astype(int)
    # In Camtrap DP a count is the number of animals in view.
    spellings = ("count", "counts", "n", "freq", "detections", "detected")
    index = None if "observationtype" in table.keys else table.find(*spellings)
    if (
        index is not None
        and (table.column(index).map(lambda t: t not in ("", "1")) & detected).any()
    ):
        declined = any(target.endswith("count") for target in settings.column)
        if not declined:
            reason = (
                f"may mean no detection. Give --column count={table.names[index]} if so, or else "
                "--column count=none."
            )
            table.refuse(log, detected & (table.texts(index) == "0"), index, reason)
        text = f"{table.source}: each row was read as one detection."
        remedy = (
            f"If {table.label(index)} says how many there were, give --column "
            f"count={table.names[index]}."
        )
        if settings.detector == "count" and not declined:
            log.warn("counts", text, f"{remedy} If not, give --column count=none.")
        else:
            log.note(f"{text} {remedy}")
    return times


def _occasions(sheet: Sheet, detected: Array, log: Log) -> Array:
    table = sheet.table
    if "occasion" not in sheet:
        if names := [column_name(table, j) for j in date_parts(table)]:
            log.warn(
                "occasions",
                f"{table.source}: the dates were not used, so all is one occasion.",
                f"To use them, give --column date={','.join(names)}.",
            )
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
