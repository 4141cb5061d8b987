"""Effort as a total, a column per occasion or a string of digits."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import pairwise

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import MISSING, truth
from recapture.errors import InputError
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.placeholders import check_placeholders
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import Settings
from recapture.io.surveys.spellings import DETECTOR_ROLES, TOTALS
from recapture.io.tabular.covariates import first_known, numbered_runs
from recapture.io.tabular.dates import ORDERS, parse_day
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.table import Table, name_key

# What stands before the number in the heading of an occasion's effort, the most trusted first.
_STEMS = ["effort", "usage", "so", "occasion", "occ", "", "o", "x", "day", "night", "week", "visit"]
_ON_OFF_STEMS = ("s", "oc", "occassion", "ocasion", "t", "k", "u", "d", "n", "e")  # if 0 or 1
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY_OF_MONTH = re.compile(rf"x?\d\d?\W?{_MONTH}|{_MONTH}\W?\d\d?|\d\d?/\d\d?", re.IGNORECASE)
_SESSION_TOTAL = re.compile(r"(?:effort|usage)[\W_]*session[\W_]*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Effort:
    """`values` is (detectors, occasions), or (detectors,) for one number per detector."""

    values: Array
    form: str
    headings: tuple[str, ...] = ()  # dates of the occasions, where they head the columns
    table: Table | None = None  # a row for each detector, if the effort is in a file of its own


def effort_columns(sheet: Sheet) -> list[int]:
    """The columns of a detector table that hold effort, in the order of the occasions."""
    table, spare = sheet.table, [j for j in sheet.spare if j < (sheet.slash or np.inf)]
    if dated := [j for j in spare if is_date(table.names[j])]:
        return with_mistyped(table, dated, spare)
    named = sheet.roles.get("effort")
    if named is not None and (run := _run_from(table, named, spare)):
        return _in_order(table, run, None, [named, *spare], asked=True)
    days = [j for j in spare if _DAY_OF_MONTH.fullmatch(table.names[j])]
    if is_on_off(table, days):
        return days
    runs = numbered_runs((j, table.names[j]) for j in spare)
    by_stem = {name_key(stem): run for stem, run in runs.items()}
    for stem in _STEMS:
        run = by_stem.get(stem, {})
        if len(run) > 1 or (1 in run and stem in _STEMS[:6]):
            return _in_order(table, run, named, spare)
    if by_session := [j for j in spare if _SESSION_TOTAL.fullmatch(table.names[j])]:
        return by_session
    for stem in _ON_OFF_STEMS if named is None else ():
        if 1 in (run := by_stem.get(stem, {})) and is_on_off(table, list(run.values())):
            return _in_order(table, run, None, spare)
    start = sheet.roles.get("effort", max(sheet.roles["x"], sheet.roles["y"]))
    columns = [start] * ("effort" in sheet)
    for j in range(start + 1, len(table.names)):
        unnamed = table.keys[j] in ("", sheet.key("effort"))
        if j not in spare or not unnamed or np.isnan(table.switches(j)).all():
            break
        columns.append(j)
    return columns


def _run_from(table: Table, first: int, spare: list[int]) -> dict[int, int]:
    """The numbered columns of which the user named the first, as in --column effort=S1."""
    if _SESSION_TOTAL.fullmatch(table.names[first]) or not table.names[first][-1:].isdigit():
        return {}
    runs = numbered_runs((j, table.names[j]) for j in (first, *spare)).values()
    stem = _stem(table.names[first])
    return next((r for r in runs if len(r) > 1 and _stem(table.names[min(r.values())]) == stem), {})


def _stem(heading: str) -> str:
    return re.sub(r"[\W\d_]+$", "", heading)


def is_on_off(table: Table, columns: list[int]) -> bool:
    """Whether these are several columns with nothing but 0, 1 and gaps."""
    return len(columns) > 1 and all(table.column(j).map(_is_switch).all() for j in columns)


def _is_switch(text: str) -> bool:
    return text in ("0", "1") or text.lower() in MISSING or truth(text) in (0, 1)


def _in_order(
    table: Table, run: dict[int, int], plain: int | None, spare: list[int], asked: bool = False
) -> list[int]:
    """By their numbers if those are in order; by position if the odd one is only mistyped."""
    if plain is not None and table.names[run[min(run)]] == f"{table.names[plain]}.1":
        return [plain, *run.values()]  # how R and pandas number repeated headings
    stem = _stem(table.names[min(run.values())])
    alike = [j for j in spare if _stem(table.names[j]) == stem and table.names[j][-1:].isdigit()]
    alike = sorted({*alike, *run.values()})
    if sorted(run) == list(range(1, len(alike) + 1)):
        return [run[number] for number in sorted(run)]
    columns = with_mistyped(table, alike, spare)
    wrong = misnumbered(table, columns)
    # After a gap every number is out of place: a column is lost, and position would mislead.
    if asked or (
        len(wrong) <= max(1, len(columns) // 10) and not _after_gap(table, columns, wrong)
    ):
        return columns
    j, expected = columns[wrong[0]], wrong[0] + 1
    raise InputError(
        f"{table.source}: the columns {quoted(table.names[j] for j in columns)} look like effort, "
        f"but are not numbered 1, 2, 3 without gaps: column {j + 1} is {table.names[j]!r} where "
        f"{expected} is due. Renumber them, adding any that is lost; or read them as they stand, "
        f"as occasions 1 to {len(columns)}, with --column effort={columns[0] + 1}."
    )


def _number(heading: str) -> int | None:
    found = re.search(r"\d{1,9}(?=(\.0)?$)", heading)
    return int(found[0]) if found else None


def _after_gap(table: Table, columns: list[int], wrong: list[int]) -> bool:
    return len(columns) - 1 in wrong and _number(table.names[columns[-1]]) == len(columns) + 1


def misnumbered(table: Table, columns: list[int]) -> list[int]:
    return [s for s, j in enumerate(columns) if _number(table.names[j]) != s + 1]


def with_mistyped(table: Table, columns: list[int], spare: Collection[int]) -> list[int]:
    """`columns`, and any between two of them that holds numbers under a similar heading."""

    def belongs(j: int) -> bool:
        near = SequenceMatcher(None, table.names[j][:40], table.names[j - 1][:40]).ratio() >= 0.5
        return (
            j in spare
            and (near or not table.names[j])
            and bool(np.isfinite(table.switches(j)).any())
        )

    odd = [a + 1 for a, b in pairwise(columns) if b == a + 2 and belongs(a + 1)]
    return sorted([*columns, *odd]) if len(odd) <= max(1, len(columns) // 10) else columns


def note_headings(table: Table, columns: list[int], log: Log) -> None:
    """Name each heading that does not fit its place in a run of effort."""
    names = [table.names[j] for j in columns]
    if len(columns) < 3 or _SESSION_TOTAL.fullmatch(names[0]):
        return
    if is_date(names[0]):
        wrong = [s for s, name in enumerate(names) if not is_date(name) or name in names[:s]]
    else:
        wrong = misnumbered(table, columns)
        wrong += [
            s
            for s in range(1, len(names) - 1)
            if _stem(names[s - 1]) == _stem(names[s + 1]) != _stem(names[s])
        ]
    if 0 < len(set(wrong)) <= len(columns) / 2:
        odd = (
            f"column {columns[s] + 1} ({names[s]!r}) as occasion {s + 1}"
            for s in sorted(set(wrong))
        )
        log.warn(
            "effort headings",
            f"{table.source}: effort was read by position, with {listing(odd, 4)}.",
            "Check the headings, and that no column is lost or doubled.",
        )


def is_date(heading: str) -> bool:
    day = re.sub(r"[T ]\d\d?:\d\d(:\d\d)?$", "", date_of(heading))
    return any(np.isfinite(parse_day(day, order)) for order in ORDERS)


def date_of(heading: str) -> str:
    """Without the X that R puts before a digit, or a midnight; with camtrapR's '+12h' as a time."""
    heading = re.sub(r"(?<=\d\d)[+.](\d\d?)h$", r" \1:00", heading)
    return re.sub(r"^X|[T ]0?0:00(:00)?$", "", heading)


def table_effort(
    layout: Layout, session: str, last: int, settings: Settings, log: Log
) -> Effort | None:
    """The effort in a detector table. `last` is the latest occasion known to have been used."""
    table, columns = layout.table, effort_columns(layout.whole)
    _warn_after_slash(layout.sheet, log)
    if not columns:
        return None
    labels = [match[1] for j in columns if (match := _SESSION_TOTAL.fullmatch(table.names[j]))]
    if len(labels) > 1:
        if loose(session) not in map(loose, labels):
            raise InputError(
                f"{table.source} has effort for sessions {quoted(labels)} but not for {session!r}. "
                "Add its column, or name the sessions alike in both files."
            )
        columns = [columns[[loose(label) for label in labels].index(loose(session))]]
    elif "session" in layout.sheet:  # sessions with fewer occasions leave the last columns empty
        while columns and table.column(columns[-1]).missing.all():
            columns = columns[:-1]
    if not any(table.cells[:, j].any() for j in columns):
        return None
    effort = read_columns(table, columns, last, settings, log)
    values = _per_detector(effort.values, layout, log)
    return Effort(values, effort.form, effort.headings)


def _warn_after_slash(sheet: Sheet, log: Log) -> None:
    for j in sheet.spare:
        if j > (sheet.slash or np.inf) and sheet.table.keys[j] in DETECTOR_ROLES["effort"]:
            log.warn(
                "effort not used",
                f"{sheet.table.source}: {sheet.table.label(j)} stands after the slash, so it is a "
                "covariate and NOT effort.",
                f"To use it as effort, give --column effort={j + 1}.",
            )


def _per_detector(values: Array, layout: Layout, log: Log) -> Array:
    """Deployments add up; the vertices of a shape repeat one value or leave it out."""
    table, n_detectors = layout.table, len(layout.names)
    matrix = values.reshape(len(table), -1)
    if len(table) == n_detectors:
        result = matrix
    elif "setup" in layout.sheet:
        result = np.zeros((n_detectors, matrix.shape[1]))
        np.add.at(result, layout.owner, np.nan_to_num(matrix))
    else:
        parts = [first_known(column, layout.owner, n_detectors) for column in matrix.T]
        result = np.column_stack([part for part, _ in parts])
        if len(differing := np.unique(np.concatenate([rows for _, rows in parts]))):
            log.problem(
                f"{table.where(differing)}: the effort differs from that on the detector's first "
                "row. Give it once, or the same on every row."
            )
    return fill_gaps(result, table.take(layout.first), log).reshape(-1, *values.shape[1:])


def fill_gaps(values: Array, table: Table, log: Log) -> Array:
    gaps = np.isnan(values).reshape(len(values), -1)
    if gaps.any():
        log.note(
            f"{table.where(gaps.any(axis=1))}: {counted(int(gaps.sum()), 'missing effort value')} "
            "read as 0 (detector off)."
        )
    return np.nan_to_num(values)


def read_columns(
    table: Table, columns: list[int], last: int, settings: Settings, log: Log
) -> Effort:
    first = table.names[columns[0]]
    numbered = is_date(first) or (first[-1:].isdigit() and not _SESSION_TOTAL.fullmatch(first))
    lone = len(columns) == 1 and not numbered
    if lone and _is_digits(table, columns[0], last, settings):
        values = _split_digits(table, columns[0], log)
        check_placeholders(table, columns * values.shape[1], values, log)
        return Effort(values, "a digit per occasion")
    note_headings(table, columns, log)
    values = np.column_stack([table.switches(j) for j in columns])
    for j, own in zip(columns, values.T, strict=True):
        if not (own >= 0).all():
            reason = "is not a number. Correct it, or give 0 where the detector was off."
            table.refuse(log, np.isnan(own) & ~table.column(j).missing, j, reason)
            table.refuse(log, own < 0, j, "is negative. Give 0 where the detector was off.")
        if not lone:
            table.refuse(log, own > 1e15, j, "is too large for an effort. Correct it.")
    check_placeholders(table, columns, np.clip(values, 0, 1e15), log)
    if lone:
        reason = "looks like usage that a spreadsheet rounded. Store that column as text."
        table.refuse(log, values[:, 0] > 1e9, columns[0], reason)
        return Effort(values[:, 0], "one total per detector")
    headings = tuple(date_of(table.names[j]) for j in columns) if is_date(first) else ()
    return Effort(values, "a column per occasion", headings)


def _is_digits(table: Table, index: int, last: int, settings: Settings) -> bool:
    """Whether 110 is 'on, on, off' or a hundred and ten. Asks if the survey does not tell."""
    if settings.effort_form:
        return settings.effort_form == "digits"
    column = table.column(index)
    texts = list(dict.fromkeys(column.texts[~column.missing]))
    length = max(map(len, texts), default=0)
    if length < 2 or table.keys[index] in TOTALS or not "".join(texts).isdecimal():
        return False
    even, highest = all(len(text) == length for text in texts), max("".join(texts))
    binary, usage = highest <= "1", table.keys[index] in ("usage", "")
    zero_led = any(len(text) > 1 and text[0] == "0" for text in texts)
    if last > 1:
        # A total of four or five digits, such as the length of a transect, is still possible.
        small = (binary or (even and highest <= "2")) and (length == last or usage)
        if length > 5 or (length > 3 and small) or (zero_led and (even or binary)):
            return True
        if even and binary and usage:
            return True
        doubt = binary or (even and length >= last)
    else:
        doubt = zero_led or (binary and (length > 3 or usage))
    if doubt:
        raise InputError(
            f"{table.source}: values such as {texts[0]!r} in {table.label(index)} could be a total "
            "or a digit per occasion. Say which with --effort-form total or --effort-form digits."
        )
    return False


def _split_digits(table: Table, index: int, log: Log) -> Array:
    column = table.column(index)
    good = column.map(lambda text: text.isascii() and text.isdecimal())
    lengths = column.map(len, int)
    length = int(lengths[good].max(initial=1))
    short = good & (lengths < length)
    if short.any() and column.map(lambda text: len(text) > 1 and text[0] == "0").any():
        length = int(np.bincount(lengths[good]).argmax())
        good &= lengths == length
    elif short.any():
        log.note(
            f"{table.where(short)}: usage has fewer than {length} digits, as when a spreadsheet "
            "drops leading zeros. They were put back."
        )
    reason = f"is not a string of {length} digits like the others. Give a digit per occasion."
    table.refuse(log, ~good & ~column.missing, index, reason)
    values = np.full((len(table), length), np.nan)
    digits = "".join(text.zfill(length) for text in column.texts[good]).encode()
    values[good] = np.frombuffer(digits, np.uint8).reshape(-1, length) - ord("0")
    return values


def spread_total(effort: Effort, n_occasions: int, source: str, settings: Settings) -> Effort:
    """Turn one number per detector into effort on each occasion."""
    values, form = np.repeat(effort.values[:, None], n_occasions, axis=1), settings.effort_form
    if n_occasions == 1:
        return Effort(values, effort.form)
    if form == "each" or (form is None and np.isin(effort.values, (0, 1)).all()):
        return Effort(values, "one value per detector, the same on each occasion")
    # Poisson counts depend on effort only through its total, so sharing it out loses nothing.
    if form == "total" or (
        settings.detector in ("count", "transect", "polygon", None) and not settings.trials
    ):
        return Effort(values / n_occasions, f"{effort.form}, shared evenly among the occasions")
    raise InputError(
        f"{source} gives one effort per detector, but there are {n_occasions} occasions. Give "
        "--effort-form total to share it evenly among them, --effort-form each if it holds for "
        "each one, or --detector count, for which totals are enough."
    )
