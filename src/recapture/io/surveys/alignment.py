"""Whether the records of a session fall where and when its detectors were working."""

import numpy as np

from recapture.data.columns import Array, distinct_pairs
from recapture.io.surveys.occasions import MANY_OFF, Schedule
from recapture.io.surveys.pairing import Part
from recapture.io.surveys.records import Records
from recapture.io.surveys.settings import DAY, Settings
from recapture.io.tabular.dates import Stamps
from recapture.io.tabular.log import Log, counted, quoted

_BY_CHANCE = 1e-4
_MOST_SHIFT = 60  # occasions
_BURST = 60  # seconds within which two records are pictures of one visit


def check_alignment(
    part: Part,
    detector: Array,
    schedule: Schedule,
    records: Records,
    when: Stamps | None,
    settings: Settings,
    log: Log,
) -> None:
    """`detector` is that of each row of the session, or -1 for a row that is no detection."""
    if schedule.off.any():
        _report_off(part, detector, schedule, records, when is not None, settings, log)
    if not log.problems:
        _idle_ends(part, schedule, records, log)
    if settings.detector == "count" and when is not None:
        _bursts(part, detector, records, when, log)


def _report_off(
    part: Part,
    detector: Array,
    schedule: Schedule,
    records: Records,
    dated: bool,
    settings: Settings,
    log: Log,
) -> None:
    sheet, off, layout = records.sheet, np.flatnonzero(schedule.off), part.layout
    where, total = sheet.table.where(part.rows[off]), int((detector >= 0).sum())
    own_file = None if schedule.effort is None else schedule.effort.table
    efforts = layout.table.take(layout.first) if own_file is None else own_file
    many = len(off) > max(3, MANY_OFF * total)
    evidence = (
        f"{where}: {len(off)} of {total} records fall where the detector was off, by "
        f"{efforts.source}"
    )
    if settings.when_off == "drop":
        if many:
            cause = _cause(part, detector, schedule, dated)
            log.warn("records while off", f"{evidence}, and were dropped.", cause)
        else:
            log.note(
                f"{where}: dropped {counted(len(off), 'record')} made while the detector was off."
            )
    elif many:
        log.problem(
            f"{evidence}. {_cause(part, detector, schedule, dated)} Only if both files are right, "
            "give --when-off drop or --when-off amend."
        )
    else:
        role = "date" if dated else "occasion"
        log.many(
            (
                f"{sheet.table.where(row)}: detector {layout.names[k]!r} was off on {role} "
                f"{sheet.table.text(row, sheet.roles[role]) if role in sheet else 1}, by "
                f"{efforts.where(k)}. Correct one of them, or give --when-off drop or --when-off "
                f"amend{'; for a wrong clock, --shift-clock NAME=+1d' * dated}."
                for row, k in zip(part.rows[off], detector[off], strict=True)
            ),
            len(off),
        )


def _cause(part: Part, detector: Array, schedule: Schedule, dated: bool) -> str:
    at_fault = [part.layout.names[k] for k in np.unique(detector[schedule.off])]
    if len(at_fault) <= 2 < len(np.unique(detector[detector >= 0])):
        clock = ", and its clock (--shift-clock NAME=+1d corrects one)" * dated
        return f"All are at {quoted(at_fault)}: check its effort{clock}."
    cause = f"The {'dates' if dated else 'occasions'} probably do not line up with the effort"
    if (schedule.occasion[schedule.off] >= 0).all() and (shift := _best_shift(detector, schedule)):
        side = "later" if shift > 0 else "earlier"
        cause += f": they would fit {counted(abs(shift), 'occasion')} {side}"
    else:
        counts = np.bincount(detector[schedule.off])
        cause += f" ({counts.max()} are at {part.layout.names[counts.argmax()]!r})"
    if dated:
        return f"{cause}. Check the years, --date-order and any --start."
    return f"{cause}. Number them so that occasion 1 is the first column of effort."


def _best_shift(detector: Array, schedule: Schedule) -> int:
    """The least move of all occasions that puts nearly every record on a working detector."""
    assert schedule.effort is not None
    rows, on = schedule.occasion >= 0, schedule.effort.values > 0
    reach = min(schedule.n_occasions, _MOST_SHIFT)
    on = np.pad(on, ((0, 0), (reach, reach)))
    for shift in sorted(range(-reach, reach + 1), key=abs):
        left = (~on[detector[rows], schedule.occasion[rows] + shift + reach]).sum()
        if left <= schedule.off.sum() / 10:
            return shift
    return 0


def _idle_ends(part: Part, schedule: Schedule, records: Records, log: Log) -> None:
    """Days of the year, or numbers that run on from the last session, add occasions of no work."""
    used = (schedule.occasion >= 0) & ~schedule.off
    rows, occasion = part.rows[used], schedule.occasion[used]
    # An animal's records on one occasion come together, so they count once.
    visits = distinct_pairs(occasion, records.sheet["animal"].codes[rows])[0]
    if len(visits) < 2:
        return
    table, given = records.sheet.table, schedule.effort is not None
    work = (
        np.ones(schedule.n_occasions)
        if schedule.effort is None
        else schedule.effort.values.sum(axis=0)
    )
    before = np.append(0, np.cumsum(work)) / work.sum()
    first, label = int(visits[0]), f"Session {part.name!r}: " * ("session" in records.sheet)
    if first > 1 and (1 - before[first]) ** len(visits) < _BY_CHANCE * (1 if given else 20):
        log.warn(
            "late start",
            f"{label}The first record is on occasion {first + 1} "
            f"({table.where(rows[occasion == first])}), so {first} occasions count as work that "
            "caught nothing.",
            "Check that the occasions line up with the effort."
            if given or schedule.starts is not None
            else "If work began later, number the occasions from 1.",
        )
    if given or len(visits) < 8:
        return
    for strays in (1, 2):
        last, stray = int(visits[-strays - 1]), int(visits[-strays])
        if stray > last + 2 and ((last + 1) / stray) ** (len(visits) - strays) < _BY_CHANCE / 10:
            log.warn(
                "stray occasion",
                f"{table.where(rows[occasion >= stray])}: this is on occasion {stray + 1}, and all "
                f"else by {last + 1}, so the occasions between count as work that caught nothing.",
                "Correct it if it is mistyped.",
            )
            return


def _bursts(part: Part, detector: Array, records: Records, when: Stamps, log: Log) -> None:
    """Counts must be of visits, or their variance is far too small."""
    used = (detector >= 0) & when.timed[part.rows] & (when.seconds[part.rows] % DAY != 0)
    rows = part.rows[used]
    keys = np.array([when.seconds[rows], detector[used], records.sheet["animal"].codes[rows]])
    order = np.lexsort(keys)
    steps = np.diff(keys[:, order])
    again = (steps[0] <= _BURST) & ~steps[1:].any(axis=0)
    if again.sum() > max(2, 0.05 * len(rows)):
        log.warn(
            "pictures counted as visits",
            f"{records.sheet.table.where(rows[order[1:][again]])}: {again.sum()} of {len(rows)} "
            "records repeat an animal at one detector within a minute, and each was counted as a "
            "visit of its own.",
            "Keep one record for each visit, or give --detector proximity.",
        )
