"""Counts in place of histories: recovery matrices, and MARK's numbers at risk and dying."""

import re
from collections.abc import Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import MAX_ANIMALS, Histories, check_size
from recapture.errors import InputError
from recapture.io.histories.rows import TIMES, Request, Rows, read_counts
from recapture.io.histories.wide import name_groups
from recapture.io.tabular.covariates import numbered_runs, read_covariates
from recapture.io.tabular.log import Log, listing
from recapture.io.tabular.table import Table

BLOCK = re.compile(r"^[ \t]*(recovery\s+matrix|known\s+fate)\b[^;\n]*;", re.I | re.M)
Lines = list[tuple[str, list[int]]]


def from_blocks(text: str, source: str, request: Request, log: Log) -> Histories:
    """MARK's `recovery matrix group=1;` or `known fate group=1;`, each followed by its lines."""
    heads = list(BLOCK.finditer(text))
    if len({head[1][0].lower() for head in heads}) > 1 or text[: heads[0].start()].strip():
        raise InputError(f"{source} mixes kinds of data. Keep one kind of block, and no histories.")
    parts = []
    for head, stop in zip(heads, [*(h.start() for h in heads[1:]), len(text)], strict=True):
        lines = _lines(text, head.end(), stop, source)
        if not lines:
            raise InputError(f"{source}: {head[0].strip()!r} has no numbers after it.")
        parts.append((_recoveries if head[1][0] in "rR" else _fates)(lines))
    if len({captures.shape[1] for captures, _ in parts}) > 1:
        raise InputError(f"{source}: the groups differ in their number of intervals. Add zeros.")
    group = np.repeat(np.arange(len(parts)), [len(counts) for _, counts in parts])
    labels = dict(request.groups) or ({"group": ()} if len(parts) > 1 else {})
    labels = {k: v or tuple(map(str, range(1, len(parts) + 1))) for k, v in labels.items()}
    if request.covariates or any(len(levels) != len(parts) for levels in labels.values()):
        raise InputError(
            f"{source} has {len(parts)} group(s) and no covariates. Give --groups a label for each."
        )
    if heads[0][1][0] in "kK":
        log.note(
            f"{source}: animals were taken to stay from one interval to the next if they could."
        )
    return Histories(
        np.concatenate([captures for captures, _ in parts]),
        np.concatenate([counts for _, counts in parts]),
        covariates={name: np.array(levels, object)[group] for name, levels in labels.items()},
        groups=tuple(labels),
        live_dead=True,
    )


def _lines(text: str, start: int, stop: int, source: str) -> Lines:
    lines, number = [], text.count("\n", 0, start) + 1
    for record in text[start:stop].split(";"):
        place = (
            f"{source}, line {number + record[: len(record) - len(record.lstrip())].count(chr(10))}"
        )
        number += record.count("\n")
        for word in record.split():
            if not re.fullmatch(r"[0-9]{1,10}", word) or int(word) > MAX_ANIMALS:
                raise InputError(f"{place}: {word[:60]!r} is not a count of animals. Correct it.")
        lines += [(place, list(map(int, record.split())))] * bool(record.split())
    return lines


def _recoveries(lines: Lines) -> tuple[Array, Array]:
    """A line of recoveries for each cohort, from its own interval on; then the numbers released."""
    *cohorts, (place, released) = lines
    width = len(lines[0][1])
    if len(released) != len(cohorts) or len(cohorts) > width:
        raise InputError(
            f"{place}: the last line of a recovery matrix is the number released in each of its "
            f"{len(cohorts)} cohorts, but has {len(released)} values. Check the semicolons."
        )
    check_size(len(cohorts) * (width + 1), 2 * width)
    found = np.zeros((len(cohorts), width), int)
    for j, (place, values) in enumerate(cohorts):
        if len(values) not in (width - j, width):
            raise InputError(
                f"{place}: cohort {j + 1} needs {width - j} values, not {len(values)}."
            )
        found[j, width - len(values) :] = values
    places = [place for place, _ in cohorts]
    return _from_matrix(np.arange(len(cohorts)), np.array(released), found, places)[:2]


def _from_matrix(
    cohort: Array, released: Array, found: Array, places: Sequence[str]
) -> tuple[Array, Array, Array]:
    """Histories, their counts, and the row of the matrix that each is from."""
    width = found.shape[1]
    faults = {
        "more are recovered than were released": found.sum(axis=1) > released,
        "a count is negative": (found < 0).any(axis=1),
        "animals are recovered before their release; the columns must be calendar intervals": (
            (found > 0) & (np.arange(width) < cohort[:, None])
        ).any(axis=1),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{places[int(rows.argmax())]}: {fault}. Correct it.")
    counts = np.column_stack([found, released - found.sum(axis=1)])
    row, interval = np.nonzero(counts)
    check_size(len(row), 2 * width)
    pairs = np.arange(width) == np.array([cohort[row], interval])[..., None]
    return np.moveaxis(pairs, 0, 2).reshape(len(row), 2 * width), counts[row, interval], row


def _fates(lines: Lines) -> tuple[Array, Array]:
    """A line for each interval: animals at risk, and deaths. The longest followed leave first."""
    check_size(3 * len(lines), 2 * len(lines))
    spells: list[tuple[int, int, bool, int]] = []  # entry, last interval, whether dead, animals
    followed: list[list[int]] = []

    def leave(animals: int, last: int, dead: bool) -> None:
        while animals > 0:
            taken = min(animals, followed[0][1])
            spells.append((followed[0][0], last, dead, taken))
            animals, followed[0][1] = animals - taken, followed[0][1] - taken
            if not followed[0][1]:
                followed.pop(0)

    for t, (place, values) in enumerate([*lines, ("", [0, 0])]):
        if len(values) != 2 or values[1] > values[0]:
            raise InputError(f"{place}: give the animals at risk, and then how many of them died.")
        change = values[0] - sum(animals for _, animals in followed)
        leave(-change, t - 1, False)
        followed += [[t, change]] * (change > 0)
        leave(values[1], t, True)
    entry, last, dead, counts = np.array(spells, int).reshape(-1, 4).T[..., None]
    times = np.arange(len(lines))
    pairs = np.stack([(times >= entry) & (times <= last), (times == last) & (dead > 0)], axis=2)
    return pairs.reshape(len(spells), 2 * len(lines)), counts[:, 0]


def recovery_columns(table: Table, request: Request) -> dict[int, int]:
    """For a matrix with a column of the numbers released, the column of each numbered interval."""
    released = request.find(table, "released")
    if released is None or request.find(table, "animal") is not None:
        return {}
    runs = numbered_runs((j, name) for j, name in enumerate(table.names) if j != released)
    run = max(runs.values(), key=len, default={})
    return run if len(run) > 1 and (table.parse(released) > 1).any() else {}


def from_recovery_table(table: Table, request: Request, log: Log) -> Histories:
    run, released = recovery_columns(table, request), request.find(table, "released")
    numbers = sorted(run)
    if released is None or not run or numbers[-1] - numbers[0] >= len(numbers):
        raise InputError(
            f"{table.source} needs a column 'released', and one of recoveries for every interval, "
            "headed like 2001, 2002. Name the first like --column released=Banded."
        )
    index = request.find(table, "occasion")
    index = table.find("cohort", *TIMES) if index is None else index
    cohort = np.arange(len(table)) if index is None else table.numbers(index, log) - numbers[0]
    if not np.isin(cohort, np.arange(len(numbers))).all():
        raise InputError(
            f"{table.source}: each row needs its cohort, one of {listing(numbers)}, in a column "
            "called 'year' or 'cohort'."
        )
    found = np.column_stack([table.numbers(run[n], log, required=False) for n in numbers])
    for k, n in enumerate(numbers):
        wrong = (found[:, k] % 1 > 0) | (np.abs(found[:, k]) > MAX_ANIMALS)
        table.refuse(log, wrong, run[n], "is not a count of animals. Correct it.")
    totals = read_counts(table, [released], log)[:, 0]
    log.stop_on_problems()
    places = [table.where(row) for row in range(len(table))]
    if (blank := np.isnan(found).all(axis=0)).any():
        idle = listing(np.array(numbers)[blank])
        log.note(f"{table.source}: {idle} is all blank, so no recoveries were sought in it.")
    found = np.nan_to_num(found).astype(int)
    captures, counts, row = _from_matrix(cohort.astype(int), totals, found, places)
    spare = (j for j in range(len(table.names)) if j not in (*run.values(), released, index))
    covariates = {name: own[row] for name, own in read_covariates(table, spare, log).items()}
    groups = name_groups(table, request, covariates, list(request.groups))
    dots = np.zeros(captures.shape, bool)
    dots[:, 1::2] = blank
    rows = Rows(table.take(row), captures, dots, counts[:, None], covariates, {}, groups)
    return rows.histories(log, live_dead=True)
