"""Columns without a role that divide the records as sessions or separate plots do."""

import re

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import fold, is_sex_column, is_unknown
from recapture.io.surveys.deployments import Timing
from recapture.io.surveys.records import Records
from recapture.io.surveys.rivals import column_flag, column_name
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.calendar_words import month_number
from recapture.io.tabular.log import Log, counted, quoted

_MOST_SESSIONS = 60
_PERIOD_HEADING = re.compile(
    r"(trap(ping)?|sampl(e|ing)|survey|study|capture|field)?"
    r"(sess\w*|year|yr|season|survey|period[eo]?|round|campaign|phase|trip|bout|series?|ano|anno"
    r"|annee|jahr|jaar|rok|saison|stagione|temporada|epoca|campa(gn[ae]|na|nha)|muestreo|durchgang)"
    r"(id|no|nr|num(ber)?|name|code)?"
)
_PERIOD_VALUE = re.compile(
    r"(?<!\d)(19[5-9]|20[0-9])\d(?!\d)|spring|summer|autumn|fall|winter|primavera|verano|otono"
    r"|invierno|printemps|automne|hiver|fruhling|fruhjahr|sommer|herbst"
    r"|^(sess\w*|season|survey|year|round|period|phase|trip)[\W_]*\w{1,2}$"
)
PLACE_HEADING = re.compile(
    r"(study|trap(ping)?)?(plot|site|grid|area|block|region|location|parcela|sitio|parcelle|gebiet"
    r"|flache)(id|no|name|code)?"
)
_TRAIT_HEADING = re.compile(
    r"sex|age|alter|edad|stage|class|colou?r|morph|size|weight|mass|length|species|group|pack|pride"
    r"|clan|herd|flank|side|status|repro|cond|birth|born|cohort|recap|new|count|observer|comment"
    r"|note|type|method|source|marked|tag|collar|^n$"
)
_TRAIT_VALUE = re.compile(r"[mf]|(fe)?male|(sub)?ad(ult)?|juv(enile)?|true|false|yes|no")


class _Column:
    """A spare column over the detections, and how it lies against their other columns."""

    def __init__(self, records: Records, index: int, rows: Array) -> None:
        self.sheet, self.index, self.rows = records.sheet, index, rows
        column = self.sheet.table.column(index)
        used, self.codes = np.unique(column.codes[rows], return_inverse=True)
        self.levels, self.key = list(column.levels[used]), self.sheet.table.keys[index]

    def of(self, role: str) -> Array:
        return self.sheet[role].codes[self.rows]

    def spanning(self, owner: Array) -> Array:
        """For each different owner, whether it has records under several values."""
        pairs = np.unique(owner.astype(np.int64) * len(self.levels) + self.codes)
        return np.unique(pairs // len(self.levels), return_counts=True)[1] > 1

    @property
    def in_blocks(self) -> bool:
        return int(np.count_nonzero(np.diff(self.codes))) == len(self.levels) - 1

    @property
    def names_periods(self) -> bool:
        texts = [fold(text) for text in self.levels]
        return all(_PERIOD_VALUE.search(text) or month_number(text) for text in texts)

    @property
    def is_trait(self) -> bool:
        known = [fold(text) for text in self.levels if not is_unknown(text, "sex")]
        return bool(_TRAIT_HEADING.search(self.key)) or all(map(_TRAIT_VALUE.fullmatch, known))

    def __str__(self) -> str:
        return f"{self.sheet.table.label(self.index)} ({quoted(self.levels, 4)})"


def check_splits(records: Records, timing: Timing, settings: Settings, log: Log) -> None:
    sheet, rows = records.sheet, np.flatnonzero(records.detected)
    asked = any(target.endswith("session") for target in settings.column)
    pooled = "session" not in sheet or len(np.unique(sheet["session"].codes[rows])) == 1
    for index in sheet.spare if len(rows) > 1 else ():
        if len(sheet.table.column(index).levels) > 2 * _MOST_SESSIONS:
            continue
        column = _Column(records, index, rows)
        if not 2 <= len(column.levels) <= _MOST_SESSIONS:
            continue
        if pooled and not asked and _as_sessions(column, records, timing, log):
            asked = True
        elif settings.marks_within is None:
            _reused_marks(column, log)


def _as_sessions(column: _Column, records: Records, timing: Timing, log: Log) -> bool:
    table, index = column.sheet.table, column.index
    headed = bool(_PERIOD_HEADING.fullmatch(column.key))
    placed = bool(PLACE_HEADING.fullmatch(column.key))
    if column.is_trait and not headed and not placed:
        return False
    shared = "detector" not in column.sheet or column.spanning(column.of("detector")).any()
    if records.occasion is None:
        assert timing.records is not None
        moment = timing.records.seconds[column.rows] // DAY
        why = _apart_in_time(column, moment) if np.isfinite(moment).all() else ""
    else:
        moment, why = np.abs(records.occasion[column.rows]), ""
    if not why and not column.spanning(np.nan_to_num(moment)).any():
        why = _separate_animals(column, moment)
    certain = False
    if not why and shared and placed and "detector" in column.sheet:
        why = "one detector has records under several of its values"
    elif not why and records.occasion is not None and column.spanning(moment).any():
        rich = len(column.rows) >= 12 and np.bincount(column.codes).min() >= 3
        laid_out = rich and (column.in_blocks or index == 0) and "" not in column.levels
        laid_out &= shared and ("detector" not in column.sheet or _mixes_detectors(column))
        if (shared and (headed or column.names_periods)) or laid_out:
            why = "the same occasions and detectors occur under several of its values"
            certain = (headed or (column.names_periods and laid_out)) and moment.max() > 1
    if not why:
        return False
    evidence = f"{table.source}: {column} divides the records as sessions do: {why}."
    remedy = (
        f"Give {column_flag('session', table, index)} if those are separate surveys, or --column "
        "session=none if they are one."
    )
    if certain:
        log.problem(f"{evidence} {remedy}")
    else:
        log.warn("sessions pooled", f"{evidence} They were pooled as one population.", remedy)
    return True


def _mixes_detectors(column: _Column) -> bool:
    """Whether detectors are shared by more than a mistyped row or two."""
    return bool(column.spanning(column.of("detector")).mean() > 0.15)


def _apart_in_time(column: _Column, day: Array) -> str:
    order = np.argsort(day, kind="stable")
    changes = np.diff(column.codes[order]) != 0
    if changes.sum() != len(column.levels) - 1 or np.bincount(column.codes).min() < 3:
        return ""
    gaps = np.diff(day[order])
    if gaps[changes].min() > max(20, 3 * gaps[~changes].max(initial=0)):
        return f"{gaps[changes].min():.0f} days or more without a record lie between its values"
    return ""


def _separate_animals(column: _Column, moment: Array) -> str:
    """Stretches of occasions that share next to no animals, where chance would share many."""
    animal = column.of("animal")
    visits = np.unique([animal, np.nan_to_num(moment).astype(int)], axis=1)[0]
    times = np.unique(visits, return_counts=True)[1]
    shares = np.bincount(column.codes) / len(column.codes)
    stay = (shares[:, None] ** times).sum(axis=0)
    crossed = int(column.spanning(animal).sum())
    if (1 - stay).sum() >= 7 and crossed <= (1 - stay).sum() / 12:
        return "each of its values has its own occasions and its own animals"
    return ""


def _reused_marks(column: _Column, log: Log) -> None:
    """Marks that recur across plots, or across the sexes, are two animals under one name."""
    sheet, table = column.sheet, column.sheet.table
    known = np.array([not is_unknown(text, column.key) for text in column.levels])[column.codes]
    is_sex = is_sex_column(column.key)
    if not known.any() or not (is_sex or PLACE_HEADING.fullmatch(column.key)):
        return
    animal = column.of("animal")
    owner = animal + len(table) * (column.of("session") if "session" in sheet else 0)
    pairs = np.unique([owner[known], column.codes[known]], axis=1)
    owners, counts = np.unique(pairs[0], return_counts=True)
    crossing = owners[counts > 1] % len(table)
    if not len(crossing) or not (is_sex or _beyond_chance(column, owner, len(crossing))):
        return
    log.warn(
        "marks reused",
        f"{table.source}: {counted(len(crossing), 'mark')} "
        f"({quoted(sheet['animal'].levels[crossing], 4)}) occur under several values of {column}, "
        "and each was read as one animal" + (", with its first known sex." if is_sex else "."),
        f"If the same marks were used for each, give --marks-within "
        f"{column_name(table, column.index)}; otherwise check those records.",
    )


def _beyond_chance(column: _Column, owner: Array, crossing: int) -> bool:
    """Animals do cross between plots that adjoin, but seldom a fifth of those caught again."""
    again = int((np.unique(owner, return_counts=True)[1] > 1).sum())
    return crossing >= max(3, again / 5) and len(column.levels) <= len(np.unique(owner)) / 3
