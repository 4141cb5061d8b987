"""Assembling one session, with the checks that need both records and detectors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recapture.data import DETECTOR_KINDS, Detectors, Session
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.coordinates import Frame
from recapture.io.surveys import occasions
from recapture.io.surveys.alignment import check_alignment
from recapture.io.surveys.deployments import Timing, date_columns, days_worked
from recapture.io.surveys.effort import Effort, effort_columns, table_effort
from recapture.io.surveys.effort_file import file_effort
from recapture.io.surveys.identities import matcher
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.occasions import Fieldwork, Schedule
from recapture.io.surveys.pairing import Part
from recapture.io.surveys.periods import session_dates
from recapture.io.surveys.placeholders import check_deployments
from recapture.io.surveys.placing import by_name, place
from recapture.io.surveys.records import Records
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.covariates import join_occasions, per_owner, read_covariates
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.table import Table, first_appearance


@dataclass(frozen=True)
class Reading:
    """What all the sessions of a survey share."""

    records: Records
    timing: Timing
    frame: Frame
    settings: Settings
    log: Log
    several: bool

    @property
    def kind(self) -> str:
        return self.settings.detector or "count"

    @cached_property
    def last_occasion(self) -> int:
        """The latest occasion in any session, or the number of dates with a record."""
        if self.records.occasion is not None:
            return int(np.abs(self.records.occasion).max(initial=1))
        assert self.timing.records is not None
        seconds = self.timing.records.seconds
        return max(1, len(np.unique(seconds[np.isfinite(seconds)] // DAY)))

    def label(self, part: Part) -> str:
        return f"Session {part.name!r}: " if self.several else ""


@dataclass(frozen=True)
class Detections:
    """Arrays with an entry per detection; `row` is its row in the capture table."""

    row: Array
    animal: Array
    occasion: Array
    detector: Array
    xy: Array | None

    def take(self, keep: Array) -> "Detections":
        arrays = (self.row, self.animal, self.occasion, self.detector)
        row, animal, occasion, detector = (array[keep] for array in arrays)
        return Detections(
            row, animal, occasion, detector, None if self.xy is None else self.xy[keep]
        )


def read_session(part: Part, wanted: int, matrix: Table | None, reading: Reading) -> Session | None:
    """The session, or None once the log holds a problem. `matrix` is its own file of effort."""
    records, log = reading.records, reading.log
    detected = records.detected[part.rows]
    detector, xy = np.full(len(part.rows), -1), None
    sheet = records.sheet.take(part.rows[detected])
    detector[detected], places = place(
        sheet, part.layout, reading.settings.shape, reading.frame, log
    )
    if places is not None:
        xy = np.zeros((len(part.rows), 2))
        xy[detected] = places
    unwanted = np.array(list(map(matcher(reading.settings.leave_out_detector), part.layout.names)))
    dropped = (detector >= 0) & unwanted[detector]
    detector[dropped] = -1
    schedule = _schedule(part, detector, wanted, matrix, reading)
    if reading.timing.readable:  # or these would only repeat the fault in the dates
        check_alignment(
            part, detector, schedule, records, reading.timing.records, reading.settings, log
        )
    _account(part, detector, dropped, unwanted, schedule, reading)
    animal = records.sheet["animal"].codes[part.rows]
    found = Detections(part.rows, animal, schedule.occasion, detector, xy)
    found = found.take((schedule.occasion >= 0) & ~schedule.off)
    found = found.take(np.repeat(np.arange(len(found.row)), records.times[found.row]))
    first, animal = first_appearance(found.animal)
    names = list(records.sheet["animal"].levels[found.animal[first]])
    found = replace(found, animal=animal).take(np.argsort(found.occasion, kind="stable"))
    removed = _removals(found, names, reading)
    values = {name: column[found.row] for name, column in records.covariates.items()}
    table = records.sheet.table.take(found.row)
    covariates = per_owner(values, found.animal, names, table, "animal", log)
    found = _apply_kind(found, names, schedule.n_occasions, len(part.layout.names), reading)
    detectors = _detectors(part, schedule, reading)
    if detectors is None:
        return None
    if not names and len(records.detected):
        log.note(f"Session {part.name!r} has no captures. It is kept, since that is evidence too.")
    start, end = session_dates(part, schedule, reading.timing)
    detector = (np.cumsum(~unwanted) - 1)[found.detector]
    return Session(
        _without(detectors, unwanted, reading),
        *(schedule.n_occasions, found.animal, found.occasion, detector),
        start=start,
        end=end,
        starts=schedule.starts,
        occasion_seconds=None if schedule.starts is None else float(schedule.length),
        name=part.name,
        animals=tuple(names),
        xy=found.xy,
        removed=removed,
        source=table.source,
        lines=records.sheet.table.lines[found.row],
        covariates=covariates,
    )


def _account(
    part: Part,
    detector: Array,
    dropped: Array,
    unwanted: Array,
    schedule: Schedule,
    reading: Reading,
) -> None:
    """Enter this session's rows in the ledger. Those set aside are placed if they can be."""
    records, when = reading.records, reading.timing.records
    ledger, detector = records.ledger, detector.copy()
    ledger.add(part.rows[dropped], "detector")
    ledger.add(part.rows[schedule.off], "off")
    ledger.add(part.rows[(detector >= 0) & (schedule.occasion < 0)], "outside")
    others = (ledger.reason[part.rows] >= 0) & (detector < 0)
    if "detector" in records.sheet:
        detector[others] = by_name(records.sheet.take(part.rows[others]), part.layout, Log())
    elif others.any():
        with Log().collecting():
            sheet, shape = records.sheet.take(part.rows[others]), reading.settings.shape
            detector[others] = place(sheet, part.layout, shape, reading.frame, Log())[0]
    if records.occasion is not None:
        occasion = np.abs(records.occasion[part.rows]) - 1
    elif when is not None and schedule.starts is not None:
        occasion = schedule.occasion_at(when.seconds[part.rows])
    else:
        occasion = schedule.occasion
    occasion = np.where(occasion < schedule.n_occasions, occasion, -1)
    number = np.append(np.where(unwanted, -1, np.cumsum(~unwanted) - 1), -1)
    ledger.place(part.name, part.rows, occasion, number[detector])


def check_left_out_detectors(layouts: list[Layout], settings: Settings, log: Log) -> None:
    names = [name for layout in layouts for name in layout.names]
    for pattern in settings.leave_out_detector:
        if not any(map(matcher([pattern]), names)):
            log.problem(f"--leave-out-detector {pattern!r} is none of {quoted(names)}. Correct it.")


def _without(detectors: Detectors, unwanted: Array, reading: Reading) -> Detectors:
    if not unwanted.any():
        return detectors
    if unwanted.all():
        raise InputError("--leave-out-detector leaves a session with no detector. Name fewer.")
    names = quoted(np.array(detectors.names, object)[unwanted])
    reading.log.note(f"Left out {names} on request, with the records made there.")
    return detectors.subset(~unwanted)


def _schedule(
    part: Part, detector: Array, wanted: int, matrix: Table | None, reading: Reading
) -> Schedule:
    records, settings, log, layout = reading.records, reading.settings, reading.log, part.layout
    when, spans, last = reading.timing.records, reading.timing.spans(layout), reading.last_occasion
    effort: Effort | None = None
    if matrix is not None:
        effort = file_effort(matrix, layout, part.name, max(last, wanted), settings, log)
    elif settings.effort_form not in ("none", "dates"):
        if spans is None or len(effort_columns(layout.whole)) > 1:
            effort = table_effort(layout, part.name, max(last, wanted), settings, log)
        elif effort_columns(layout.whole):
            log.note(f"{layout.table.source}: effort is from the dates, not its column of totals.")
    if spans is not None:
        days = days_worked(spans, np.array([-np.inf, np.inf]))[:, 0]
        check_deployments(days, layout.names, layout.table.source, log)
    source = layout.table.source if matrix is None else matrix.source
    table = records.sheet.table.take(part.rows)
    work = Fieldwork(
        reading.label(part), source, table, detector, len(layout.names), effort, spans, wanted, last
    )
    if when is not None:
        return occasions.dated(work, when.take(part.rows), settings, log)
    assert records.occasion is not None
    schedule = occasions.numbered(work, np.abs(records.occasion[part.rows]), settings, log)
    if last == 1 < schedule.n_occasions and (detector >= 0).sum() > 1:
        text = f"{table.source} puts every detection in one occasion, of {schedule.n_occasions}."
        remedy = (
            "Give each its own occasion (--column occasion=NAME), or give the effort as one total."
        )
        if "occasion" in records.sheet:
            log.warn("occasions", text, remedy)
        else:
            log.problem(f"{text} {remedy}")
    return schedule


def _removals(found: Detections, names: list[str], reading: Reading) -> Array:
    """Which animals have a negative occasion, which marks a death or removal on capture."""
    occasion, last = reading.records.occasion, np.full(len(names), np.inf)
    if occasion is None or not (leaving := occasion[found.row] < 0).any():
        return np.zeros(len(names), bool)
    np.minimum.at(last, found.animal[leaving], found.occasion[leaving])
    table, late = reading.records.sheet.table, np.flatnonzero(found.occasion > last[found.animal])
    reading.log.note(
        f"{table.where(found.row[leaving])}: a negative occasion was read as a capture followed by "
        "the animal's removal."
    )
    reading.log.many(
        (
            f"{table.where(found.row[j])}: animal {names[found.animal[j]]!r} is detected after its "
            f"removal on occasion {last[found.animal[j]] + 1:.0f}. Correct its name or the sign."
            for j in late
        ),
        len(late),
    )
    return np.isfinite(last)


def _apply_kind(
    found: Detections, names: list[str], n_occasions: int, n_detectors: int, reading: Reading
) -> Detections:
    """Collapse repeats that this type of detector cannot count; refuse what it cannot record."""
    traits, trials = DETECTOR_KINDS[reading.kind], reading.settings.trials
    table, log = reading.records.sheet.table, reading.log
    if traits.binary:
        key = (found.animal * n_occasions + found.occasion) * n_detectors + found.detector
        if found.xy is not None:  # two finds are a repeat only at the very same place
            key = np.unique(np.column_stack([key, found.xy]), axis=0, return_inverse=True)[1]
        repeat = np.ones(len(key), bool)
        repeat[np.unique(key, return_index=True)[1]] = False
        if repeat.any():
            hint = " --detector count would use them." * (reading.kind == "proximity")
            log.note(
                f"{table.where(np.unique(found.row[repeat]))}: merged "
                f"{counted(int(repeat.sum()), 'repeat')} of an animal at one detector on one "
                f"occasion.{hint}"
            )
        reading.records.ledger.add(np.setdiff1d(found.row[repeat], found.row[~repeat]), "repeat")
        found = found.take(~repeat)
    if traits.exclusive or trials:
        key = found.animal * n_occasions + found.occasion
        key = key if traits.exclusive else key * n_detectors + found.detector
        keys, first, counts = np.unique(key, return_index=True, return_counts=True)
        over = np.flatnonzero(counts > (trials or 1))
        limit = f"--trials {trials}" if trials else f"a {reading.kind} detector"
        log.many(
            (
                f"{table.where(np.unique(found.row[key == keys[j]]))}: animal "
                f"{names[found.animal[first[j]]]!r} has {counts[j]} records on occasion "
                f"{found.occasion[first[j]] + 1}, more than {limit} allows. Correct them, or "
                "choose another --detector."
                for j in over
            ),
            len(over),
        )
    return found


def _detectors(part: Part, schedule: Schedule, reading: Reading) -> Detectors | None:
    layout, log, kind = part.layout, reading.log, reading.kind
    effort = None if schedule.effort is None else schedule.effort.values
    covariates = join_occasions(_covariates(layout, reading), schedule.n_occasions)
    if log.problems:
        return None
    if schedule.effort is not None:
        _describe_effort(schedule.effort, part, reading)
    if reading.settings.shape != "point":
        return Detectors.searched(kind, layout.outlines, layout.names, effort, covariates)
    xy = layout.xy
    _, spot, counts = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True, return_counts=True)
    if twins := [layout.names[k] for k in np.flatnonzero(counts[spot] > 1)]:
        log.note(f"{layout.table.source}: {quoted(twins)} share their places with one another.")
    return Detectors(kind, xy, tuple(layout.names), effort, covariates, (), reading.settings.trials)


def _covariates(layout: Layout, reading: Reading) -> dict[str, Array]:
    whole = layout.whole
    taken = set(date_columns(whole))
    if reading.settings.effort_form != "none":
        taken |= set(effort_columns(whole))
    # Types are settled on the whole table, so that every session agrees on them.
    spare = {*whole.spare, *(j for role, j in whole.roles.items() if role == "effort")} - taken
    values = read_covariates(whole.table, sorted(spare), reading.log)
    values = {name: column[layout.rows] for name, column in values.items()}
    return per_owner(values, layout.owner, layout.names, layout.table, "detector", reading.log)


def _describe_effort(effort: Effort, part: Part, reading: Reading) -> None:
    label, names = reading.label(part), part.layout.names
    reading.log.note(
        f"{label}Effort is {effort.form}, and sums to {effort.values.sum():,.10g}.", "effort"
    )
    if idle := [names[k] for k in np.flatnonzero(~effort.values.any(axis=1))]:
        reading.log.note(f"{label}{counted(len(idle), 'detector')} never worked: {quoted(idle)}.")
