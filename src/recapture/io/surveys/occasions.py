"""The occasions of one session, the effort on each, and the occasion of each record."""

from dataclasses import dataclass, replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_OCCASIONS, check_limit
from recapture.errors import InputError
from recapture.io.surveys.deployments import Span, days_worked, union, was_working
from recapture.io.surveys.effort import Effort, spread_total
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.dates import ORDERS, DateTexts, Stamps, parse_time, show
from recapture.io.tabular.log import Log, counted
from recapture.io.tabular.table import Table

MANY_OFF = 0.1  # of the records: more made while detectors were off is no stray slip


@dataclass(frozen=True)
class Fieldwork:
    """What the files say about the timing of one session.

    Attributes:
        table: its rows of the capture table, to which the arrays below belong.
        detector: of each row; -1 for one that is no detection, but shows a day of work.
        wanted: the number of occasions that the user gave, or 0.
        fallback: the number of occasions to assume when nothing tells it.
    """

    label: str  # for messages: "Session 'a': ", or nothing if there is only one
    source: str
    table: Table
    detector: Array
    n_detectors: int
    effort: Effort | None
    spans: list[list[Span]] | None
    wanted: int
    fallback: int


@dataclass(frozen=True)
class Schedule:
    """`occasion` counts from 0 and is -1 for a row left out; `off` rows had no working detector.

    `starts` and `length` are the occasions in seconds, if they come from dates.
    """

    n_occasions: int
    effort: Effort | None
    occasion: Array
    off: Array
    starts: Array | None = None
    length: float = DAY

    def occasion_at(self, seconds: Array) -> Array:
        """-1 for a moment that is in none."""
        assert self.starts is not None
        return _occasion_at(seconds, self.starts, self.length)


def _occasion_at(seconds: Array, starts: Array, length: float) -> Array:
    occasion = np.searchsorted(starts, seconds, "right") - 1
    return np.where(seconds < starts[occasion] + length, occasion, -1)


def numbered(work: Fieldwork, occasion: Array, settings: Settings, log: Log) -> Schedule:
    """Records that give their occasion, counted from 1."""
    last = int(occasion.max(initial=0))
    effort = work.effort
    if effort is None and work.spans is not None:
        effort = _effort_from_dates(work, max(work.fallback, work.wanted), settings, log)
    elif settings.occasion_length is not None:
        raise InputError(
            f"--occasion-length needs dates, and {work.table.source} has none. Leave it out, or "
            "name them with --column date=NAME."
        )
    if effort is not None and effort.values.ndim == 2:
        n_occasions = effort.values.shape[1]
    else:
        n_occasions = work.wanted or last or work.fallback
        if not work.wanted and effort is None and last:
            log.note(
                "No effort was given, so every detector is taken to have worked on every occasion "
                "up to the last one recorded (--occasions if there were more)."
            )
    late = (occasion > n_occasions) & (work.detector >= 0)
    if late.any():
        stated_by = "--occasions" if effort is None else work.source
        log.problem(
            f"{work.table.where(late)}: occasion {occasion[late][0]} is past the "
            f"{counted(n_occasions, 'occasion')} of {stated_by}. Correct one of them."
        )
    return _finish(work, n_occasions, effort, np.where(late, 0, occasion) - 1, settings, log)


def _effort_from_dates(work: Fieldwork, last: int, settings: Settings, log: Log) -> Effort:
    assert work.spans is not None
    if settings.occasion_length is not None:
        edges = _edges(work, _extent(work.spans), settings, log)
        return Effort(days_worked(work.spans, edges), "days of work, from the dates")
    if last > 1:
        raise InputError(
            f"{work.source} gives dates and {work.table.source} numbered occasions. Say how long "
            "those were, as in --occasion-length 1d (and --start, unless the first began with "
            "the first detector), or ignore the dates with --effort-form none."
        )
    days = days_worked(work.spans, np.array([-np.inf, np.inf]))
    return Effort(days, "total days of work, from the dates")


def dated(work: Fieldwork, when: Stamps, settings: Settings, log: Log) -> Schedule:
    """Records that give their date or time."""
    matrix = work.effort if work.effort is not None and work.effort.values.ndim == 2 else None
    if work.spans is not None and matrix is None:
        return _deployed(work, work.spans, when, settings, log)
    known = when.seconds[np.isfinite(when.seconds)]
    if matrix is not None and matrix.headings:
        starts, length = _headed(work, matrix.headings, settings)
        if (np.diff(starts) < length).any():
            matrix, starts = _lumped(matrix, starts, length)
            work = replace(work, effort=matrix)
    elif not len(known):
        return numbered(work, np.zeros(len(when.seconds), int), _undated(settings), log)
    elif _by_visit(work, matrix, known, settings):
        starts, length = np.unique(known // DAY) * DAY, DAY
        log.note(
            f"{work.label}Each of the {len(starts)} dates with a record is an occasion. If work "
            "went on between them, give --occasion-length or the dates of the detectors."
        )
        if starts[-1] - starts[0] > 366 * DAY:
            ends = np.isin(when.seconds // DAY * DAY, starts[[0, -1]])
            log.warn(
                "long survey",
                f"{work.label}The records run from {show(starts[0])} to {show(starts[-1])} "
                f"({work.table.where(ends)}), yet the population is taken as closed.",
                "Check the years, or split them into sessions.",
            )
    else:
        extent = (known.min(), known.max() + 1) if work.spans is None else _extent(work.spans)
        if matrix is not None and (settings.start or work.spans is not None):
            work = replace(work, wanted=work.wanted or matrix.values.shape[1])
        edges = _edges(work, extent, settings, log)
        starts, length = edges[:-1], edges[1] - edges[0]
    if matrix is not None and len(starts) != matrix.values.shape[1]:
        raise InputError(
            f"{work.label}The dates in {work.table.source} make {len(starts)} occasions, "
            f"but the effort has {matrix.values.shape[1]}. Give --start and --occasion-length, or "
            "head the effort's columns with their dates."
        )
    occasion = _locate(work, when, starts, length, settings, log)
    schedule = _finish(work, len(starts), work.effort, occasion, settings, log)
    return replace(schedule, starts=starts, length=length)


def _undated(settings: Settings) -> Settings:
    return replace(settings, occasion_length=None)


def _by_visit(work: Fieldwork, matrix: Effort | None, known: Array, settings: Settings) -> bool:
    """Whether the occasions are the dates of the records, as for traps checked now and then."""
    if settings.start or work.spans is not None:
        return False
    n_dates = len(np.unique(known // DAY))
    if matrix is not None:
        return n_dates == matrix.values.shape[1] and settings.seconds_per_occasion in (None, DAY)
    return settings.occasion_length is None and work.wanted in (0, n_dates)


def _deployed(
    work: Fieldwork, spans: list[list[Span]], when: Stamps, settings: Settings, log: Log
) -> Schedule:
    usable = (work.detector >= 0) & np.isfinite(when.seconds)
    off = usable & ~was_working(spans, work.detector, when)
    if settings.when_off == "amend" and off.any():
        spans = [list(own) for own in spans]
        for k, day in zip(work.detector[off], when.seconds[off] // DAY * DAY, strict=True):
            spans[k] = union([*spans[k], (day, day + DAY)])
        _note_amended(work, off, "the detector was off, and now counts as on that day.", log)
        off[:] = False
    edges = _edges(work, _extent(spans), settings, log)
    effort = Effort(days_worked(spans, edges), "days of work, from the dates")
    # A record at the very moment of retrieval belongs to the occasion that ends then.
    nudged = replace(when, seconds=when.seconds + 0.5)
    ending = when.timed & usable & ~off & ~was_working(spans, work.detector, nudged)
    when = replace(when, seconds=np.where(off, np.nan, when.seconds - 0.5 * ending))
    occasion = _locate(work, when, edges[:-1], edges[1] - edges[0], settings, log)
    schedule = _finish(work, len(edges) - 1, effort, occasion, settings, log)
    return replace(schedule, off=schedule.off | off, starts=edges[:-1], length=edges[1] - edges[0])


def _note_amended(work: Fieldwork, off: Array, what: str, log: Log) -> None:
    text, total = f"{work.table.where(off)}: {what}", int((work.detector >= 0).sum())
    if off.sum() > max(2, MANY_OFF * total):
        log.warn(
            "records while off",
            f"{text} That is {off.sum()} of {total} records; turning detectors on only when they "
            "caught something overstates detection.",
            "Check that the occasions line up with the effort.",
        )
    else:
        log.note(text)


def _extent(spans: list[list[Span]]) -> Span:
    times = [time for own in spans for span in own for time in span]
    if not times:
        raise InputError("By its dates, no detector ever worked. Check setups and retrievals.")
    return min(times), max(times)


def _edges(work: Fieldwork, extent: Span, settings: Settings, log: Log) -> Array:
    """The moments that divide occasions of equal length, from midnight or `--start`."""
    length = settings.seconds_per_occasion or DAY
    origin = extent[0] // DAY * DAY
    if settings.start and np.isfinite(hour := parse_time(str(settings.start))[0]):
        origin = (extent[0] - hour) // DAY * DAY + hour
    elif settings.start:
        origin = _dates([str(settings.start)], "--start", settings)[0]
        if work.label:  # a later session skips the occasions before its own
            origin += max(0, (extent[0] - origin) // length) * length
    count = work.wanted or np.ceil((extent[1] - origin) / length)
    if count < 1:
        raise InputError(f"{work.label}--start is after the last day of work, {show(extent[1])}.")
    remedy = f"Check the dates, {show(extent[0])} to {show(extent[1])}, or --occasion-length."
    check_limit("Occasions", count, MAX_OCCASIONS, remedy)
    check_limit("Detectors x occasions", count * work.n_detectors, MAX_EFFORT_CELLS, remedy)
    log.note(
        f"{work.label}Made {counted(int(count), 'occasion')} of {length / DAY:g} d from "
        f"{show(origin)} (--occasion-length, --start)."
    )
    if count * length > 366 * DAY:
        log.warn(
            "long survey",
            f"{work.label}The occasions span over a year, yet the population is taken as closed.",
            "Check the years; or split them into sessions, or shorten them with --start and "
            "--occasions.",
        )
    return origin + length * np.arange(int(count) + 1)


def _dates(texts: list[str], what: str, settings: Settings) -> Array:
    parsed = DateTexts(np.array(texts, object))
    orders = [settings.date_order] if settings.date_order else parsed.orders()
    if doubtful := parsed.doubtful(orders):
        raise InputError(
            f"{what}: {doubtful[0]!r} could be {' or '.join(ORDERS[o] for o in orders)}. Say "
            "which with --date-order."
        )
    seconds = parsed.stamps(orders[0]).seconds
    if not (np.isfinite(seconds).all() and (np.diff(seconds) > 0).all()):
        wrong = np.isnan(seconds) | np.append(False, np.diff(seconds) <= 0)
        raise InputError(
            f"{what}: give dates like 2031-04-09, in order, not {texts[wrong.argmax()]!r}."
        )
    return seconds


def _headed(work: Fieldwork, headings: tuple[str, ...], settings: Settings) -> tuple[Array, float]:
    starts = _dates(list(headings), f"{work.source}, headings of effort", settings)
    steps = np.unique(np.diff(starts))
    return starts, settings.seconds_per_occasion or (steps[0] if len(steps) == 1 else DAY)


def _lumped(effort: Effort, starts: Array, length: float) -> tuple[Effort, Array]:
    """Effort by day, summed over occasions that are longer."""
    occasion = ((starts - starts[0]) // length).astype(int)
    check_limit("Occasions", occasion[-1] + 1, MAX_OCCASIONS, "Check the dates of the effort.")
    values = np.zeros((occasion[-1] + 1, len(effort.values)))
    np.add.at(values, occasion, effort.values.T)
    form = f"{effort.form}, summed over {length / DAY:g} d"
    lumped = replace(effort, values=values.T, form=form, headings=())
    return lumped, starts[0] + length * np.arange(len(values))


def _locate(
    work: Fieldwork, when: Stamps, starts: Array, length: float, settings: Settings, log: Log
) -> Array:
    table, usable = work.table, (work.detector >= 0) & np.isfinite(when.seconds)
    occasion = _occasion_at(when.seconds, starts, length)
    inside = occasion >= 0
    if (split := usable & inside & (when.ends > starts[occasion] + length)).any():
        log.problem(
            f"{table.where(split)}: the record has a date but no time, and that day falls in two "
            "occasions. Add the time, or use whole days from midnight."
        )
    if (outside := usable & ~inside).any():
        if settings.start or settings.occasions:
            count = counted(int(outside.sum()), "record")
            log.note(f"{table.where(outside)}: set aside {count} from outside the occasions.")
        else:
            log.problem(
                f"{table.where(outside)}: {show(when.seconds[outside][0])} is in none of the "
                f"occasions of {work.source}. Correct the date, or give --occasion-length."
            )
    return np.where(usable & inside, occasion, -1)


def _finish(
    work: Fieldwork,
    n_occasions: int,
    effort: Effort | None,
    occasion: Array,
    settings: Settings,
    log: Log,
) -> Schedule:
    cells = n_occasions * work.n_detectors
    check_limit("Detectors x occasions", cells, MAX_EFFORT_CELLS, "Use longer occasions.")
    if work.wanted not in (0, n_occasions):
        log.problem(
            f"{work.label}--occasions says {work.wanted}, but the effort in {work.source} has "
            f"{n_occasions}. Leave the flag out, or correct the file."
        )
    occasion, off = np.where(work.detector >= 0, occasion, -1), np.zeros(len(occasion), bool)
    if effort is not None:
        if effort.values.ndim == 1:
            spread = spread_total(effort, n_occasions, work.source, settings)
            effort = replace(spread, table=effort.table)
        rows = np.flatnonzero(occasion >= 0)
        off[rows] = effort.values[work.detector[rows], occasion[rows]] == 0
    if effort is not None and settings.when_off == "amend" and off.any():
        values = effort.values.copy()
        usual = float(np.median(values[values > 0])) if (values > 0).any() else 1.0
        values[work.detector[off], occasion[off]] = usual
        _note_amended(work, off, f"the detector was off; its effort is now {usual:g}.", log)
        effort, off = replace(effort, values=values), np.zeros_like(off)
    return Schedule(n_occasions, effort, occasion, off)
