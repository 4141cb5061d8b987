"""Columns without a role that divide the records as sessions or separate plots do."""

import re

import numpy as np

from recapture.data.columns import Array, distinct_pairs
from recapture.data.labels import fold, is_sex_column, is_unknown
from recapture.data.limits import MAX_OCCASIONS
from recapture.io.surveys.deployments import Timing
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.overrides import date_parts
from recapture.io.surveys.positions import nearest_gap
from recapture.io.surveys.records import Records
from recapture.io.surveys.rivals import column_flag, column_name
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.calendar_words import month_number
from recapture.io.tabular.log import Log, counted, quoted

_MOST_SESSIONS = 60
_PERIOD_HEADING = re.compile(
    r"(trap(ping)?|sampl(e|ing)|survey|study|capture|field)?"
    r"(sess\w*|year|yr|season|survey|period[eo]?|round|campaign|phase|trip|bout|series?|ano|anno"
    r"|annee|jahr|jaar|rok|saison|stagione|temporada|epoca|[ck]ampa(gn[ae]|na|nha)|muestreo|durchgang"
    r"|sitzung|visit)"
    r"(id|no|nr|num(ber)?|name|code)?"
)
_PERIOD_VALUE = re.compile(
    r"(?<!\d)(19[5-9]|20[0-9])\d(?!\d)|spring|summer|autumn|fall|winter|primavera|verano|otono"
    r"|invierno|printemps|automne|hiver|fruhling|fruhjahr|sommer|herbst|monsoon"
    r"|^(pre|post|before|after|wet|dry|rainy)(\W?season)?$"
    r"|^(sess\w*|season|survey|year|round|period|phase|trip)[\W_]*\w{1,2}$"
)
PLACE_HEADING = re.compile(
    r"(study|trap(ping)?)?(plot|site|grid|area|block|region|location|parcela|sitio|parcelle|gebiet"
    r"|flache)(id|no|name|code)?"
)
_TRAIT_HEADING = re.compile(
    r"sex|^age|age(class|group)|alter|edad|lifestage|class|colou?r|morph|size|weight|mass|length|species|group|pack|pride"
    r"|clan|herd|flank|side|status|repro|cond|birth|born|cohort|recap|new|count|observer|comment"
    r"|note|type|method|source|marked|tag|collar|^n$"
)
_TRAIT_VALUE = re.compile(
    r"[mf]|(fe)?male|(sub)?ad(ult)?|juv(enile)?|cub|young|true|false|yes|no|left|right|both"
    r"|[ap]\.?m\.?|day|night|dawn|dusk|morning|afternoon|evening"
)
_SURE_HEADING = re.compile(r"sess|year|yr|season|ano|anno|annee|jahr|jaar|saison|temporada")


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
        return np.unique(distinct_pairs(owner, self.codes)[0], return_counts=True)[1] > 1

    @property
    def in_blocks(self) -> bool:
        return int(np.count_nonzero(np.diff(self.codes))) == len(self.levels) - 1

    @property
    def names_periods(self) -> bool:
        texts = [fold(text) for text in self.levels]
        return all(_PERIOD_VALUE.search(text) or month_number(text) for text in texts)

    @property
    def holds_traits(self) -> bool:
        known = [fold(text) for text in self.levels if not is_unknown(text, "sex")]
        return all(map(_TRAIT_VALUE.fullmatch, known))

    @property
    def is_laid_out(self) -> bool:
        """Whether it stands where sessions do, with several animals and shared detectors."""
        animals = distinct_pairs(self.codes, self.of("animal"))[0]
        if len(self.rows) < 12 or np.bincount(animals).min() < 3 or "" in self.levels:
            return False
        mixes = "detector" not in self.sheet or self.spanning(self.of("detector")).mean() > 0.15
        return bool(mixes) and (self.in_blocks or self.index == 0)

    def __str__(self) -> str:
        return f"{self.sheet.table.label(self.index)} ({quoted(self.levels, 4)})"


def check_splits(
    records: Records, layouts: list[Layout], timing: Timing, settings: Settings, log: Log
) -> None:
    sheet, rows = records.sheet, np.flatnonzero(records.detected)
    asked = any(target.endswith("session") for target in settings.column)
    pooled = "session" not in sheet or len(np.unique(sheet["session"].codes[rows])) == 1
    undated = [] if "occasion" in sheet or "date" in sheet else date_parts(sheet.table)
    for index in [j for j in sheet.spare if j not in undated] if len(rows) > 1 else ():
        if len(sheet.table.column(index).levels) > 2 * _MOST_SESSIONS:
            continue
        column = _Column(records, index, rows)
        if not 2 <= len(column.levels) <= _MOST_SESSIONS:
            continue
        if pooled and not asked and _as_sessions(column, records, timing, log):
            asked = True
            continue
        if not pooled and not asked:
            _within_sessions(column, records, log)
        if settings.marks_within is None:
            _reused_marks(column, layouts, log)


def _as_sessions(column: _Column, records: Records, timing: Timing, log: Log) -> bool:
    why, certain = _why_sessions(column, records, timing)
    if not why:
        return False
    table = column.sheet.table
    evidence = f"{table.source}: {column} divides the records as sessions do: {why}."
    remedy = (
        f"Give {column_flag('session', table, column.index)} if those are separate surveys, or "
        "--column session=none if they are one."
    )
    if certain:
        log.problem(f"{evidence} {remedy}")
    else:
        log.warn("sessions pooled", f"{evidence} They were pooled as one population.", remedy)
    return True


def _why_sessions(column: _Column, records: Records, timing: Timing) -> tuple[str, bool]:
    """The evidence, if there is any, and whether it is too strong to go on without asking."""
    if column.holds_traits:
        return "", False
    seconds = timing.unused if timing.records is None else timing.records.seconds
    day = None if seconds is None else seconds[column.rows] // DAY
    if day is not None and np.isfinite(day).all() and (why := _apart_in_time(column, day)):
        return why, False
    moment = day if records.occasion is None else np.abs(records.occasion[column.rows])
    assert moment is not None
    moment = np.nan_to_num(moment).astype(int)
    several, moment = moment.max() > 1, moment - moment.min()
    together = column.spanning(moment).any()
    if not together and (why := _separate_animals(column, moment)):
        return why, False
    if "detector" in column.sheet and not column.spanning(column.of("detector")).any():
        return "", False
    if PLACE_HEADING.fullmatch(column.key) and "detector" in column.sheet:
        return "one detector has records under several of its values", False
    if records.occasion is None or not together:
        return "", False
    headed, laid_out = bool(_PERIOD_HEADING.fullmatch(column.key)), column.is_laid_out
    periods = column.names_periods
    if _TRAIT_HEADING.search(column.key) and not column.spanning(column.of("animal")).any():
        laid_out = periods = laid_out and periods  # a year of birth is no session
    elif _TRAIT_HEADING.search(column.key):
        laid_out = laid_out and column.in_blocks
    signs = headed + bool(_SURE_HEADING.match(column.key)) * headed + periods + laid_out
    why = "the same occasions and detectors occur under several of its values" * bool(signs)
    return why, signs > 1 and several


def _within_sessions(column: _Column, records: Records, log: Log) -> None:
    """Sessions that are sites, say, each of which holds several years."""
    sheet = column.sheet
    if records.occasion is None or not _PERIOD_HEADING.fullmatch(column.key) or column.holds_traits:
        return
    when = column.of("session") * (MAX_OCCASIONS + 1) + np.abs(records.occasion[column.rows])
    if column.spanning(when).mean() > 0.3:
        both = (column_name(sheet.table, j) for j in (sheet.roles["session"], column.index))
        log.warn(
            "sessions pooled",
            f"{sheet.table.source}: within a session, the same occasions occur under several "
            f"values of {column}. They were pooled as one population.",
            f"If those are separate surveys, give --column session={','.join(both)}.",
        )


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
    visits = distinct_pairs(animal, moment)[0]
    times = np.unique(visits, return_counts=True)[1]
    shares = np.bincount(column.codes) / len(column.codes)
    stay = (shares[:, None] ** times).sum(axis=0)
    crossed = int(column.spanning(animal).sum())
    if (1 - stay).sum() >= 7 and crossed <= (1 - stay).sum() / 12:
        return "each of its values has its own occasions and its own animals"
    return ""


def _reused_marks(column: _Column, layouts: list[Layout], log: Log) -> None:
    """Marks that recur across plots, or across the sexes, are two animals under one name."""
    sheet, table = column.sheet, column.sheet.table
    known = np.array([not is_unknown(text, column.key) for text in column.levels])[column.codes]
    is_sex = is_sex_column(column.key)
    if not known.any() or not (is_sex or PLACE_HEADING.fullmatch(column.key)):
        return
    animal = column.of("animal")
    owner = animal + len(table) * (column.of("session") if "session" in sheet else 0)
    pairs = distinct_pairs(owner[known], column.codes[known])
    owners, counts = np.unique(pairs[0], return_counts=True)
    crossing = owners[counts > 1]
    if len(crossing) and not is_sex:
        crossing = _far_apart(column, owner, crossing, layouts)
    if len(crossing := crossing % len(table)) < 2 - is_sex:
        return
    log.warn(
        "marks reused",
        f"{table.source}: {counted(len(crossing), 'mark')} "
        f"({quoted(sheet['animal'].levels[crossing], 4)}) occur under several values of {column}, "
        "and each was read as one animal" + (", with its first known sex." if is_sex else "."),
        f"If the same marks were used for each, give --marks-within "
        f"{column_name(table, column.index)}; otherwise check those records.",
    )


def _far_apart(column: _Column, owner: Array, crossing: Array, layouts: list[Layout]) -> Array:
    """Those `crossing` that did not just walk over from a plot that adjoins."""
    if "detector" not in column.sheet:
        return crossing[:0]
    at = {name: complex(*xy) for own in layouts for name, xy in zip(own.names, own.xy, strict=True)}
    places = column.sheet["detector"].map(lambda name: at.get(name, np.nan), complex)[column.rows]
    known = np.isfinite(places)
    places, owner, codes = places[known], owner[known], column.codes[known]
    order = np.lexsort([codes, owner])
    steps, same = np.abs(np.diff(places[order])), np.diff(owner[order]) == 0
    across = same & (np.diff(codes[order]) != 0)
    moves = steps[same & ~across & (steps > 0)]
    usual = np.median(moves) if len(moves) > 2 else nearest_gap(layouts[0].xy)
    far = np.unique(owner[order][1:][across & (steps > 4 * usual)])
    return np.intersect1d(far, crossing) if len(far) > len(crossing) / 3 else crossing[:0]
