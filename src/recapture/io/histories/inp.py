"""Program MARK's .inp files: a history, a count for each group, covariates and a semicolon."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import Histories, unique_rows
from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.io.files import PathLike, refuse_source, write_atomic
from recapture.io.histories.rows import HISTORY, Request, Rows, read_counts, read_strings
from recapture.io.histories.summaries import BLOCK, from_blocks
from recapture.io.tabular.finding import DECIMALS
from recapture.io.tabular.grid import build_grid, check_size
from recapture.io.tabular.log import Log, counted, listing
from recapture.io.tabular.table import Table

FORMAT_VERSION = 1

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_OWN_HEADER = re.compile(r"/\* recapture (\{.*\}) \*/")
_RECORD = re.compile(r"[ \t]*[0-9.]{2,}([ \t]+[-+.,\deE]+)+[ \t]*(;.*)?")
_STATES_RECORD = re.compile(r"[0-9.A-Z]{2,}([ \t]+[-+.\deE]+)+[ \t]*;\s*")
_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ123456789"
_COMMAND = re.compile(r"proc|glabel\b.*|```\w*", re.IGNORECASE)  # of RELEASE files


def is_inp(text: str, suffix: str) -> bool:
    """By name, or else by a first line such as `0110 3;`."""
    if suffix.lower() == ".inp":
        return True
    first = _COMMENT.sub(" ", text[:100_000]).strip().partition("\n")[0]
    return bool(_RECORD.fullmatch(first) or _STATES_RECORD.fullmatch(first) or BLOCK.match(first))


def read_inp(text: str, source: str, request: Request, log: Log) -> Histories:
    header = _own_header(text, source)
    groups = request.groups or header.get("groups", {})
    names = request.covariates or header.get("covariates", ())
    if not any(groups.values()) and header.get("groups"):
        groups = {**groups, **header["groups"]}
    request.refuse_names(source)
    if request.settings.species:
        raise InputError(f"--species was given, but {source} has no column of species. Drop it.")
    if BLOCK.search(text := _without_comments(text, source)):
        return from_blocks(text, source, request, log)
    table = _as_table(_records(text, source, log), source, request)
    captures, dots, states = read_strings(table, 0, request, log)
    states = states[0], tuple(header.get("states", {}).get(name, name) for name in states[1])
    labels = {name: levels for name, levels in groups.items() if levels}
    count = _count_columns(table, labels, names)
    if not labels and count > 1:
        name = next((name for name in groups if name not in names), "group")
        labels = {name: [str(j + 1) for j in range(count)]}
        log.note(
            f"{source}: {count} count columns were read as {name} 1 to {count}. Name them like "
            "--groups sex=female,male."
        )
    extra = range(1 + count, len(table.names))
    if len(extra) and not names:
        names = [f"V{j + 1}" for j in range(len(extra))]
        log.note(f"{source}: read the covariates {listing(names)}. Name them with --covariates.")
    if len({*names, *labels}) < len(names) + len(labels):
        raise InputError("--groups and --covariates must give each column a name of its own.")
    if unknown := [name for name in groups if name not in labels and name not in names]:
        raise InputError(
            f"--groups {unknown[0]}: {source} has no such column. Label its count columns like "
            "--groups sex=female,male, or name its covariates with --covariates."
        )
    covariates = {
        n: table.numbers(j, log, required=False) for n, j in zip(names, extra, strict=True)
    }
    counts = read_counts(table, range(1, 1 + count), log)
    by_covariate = [name for name in groups if name not in labels]
    rows = Rows(table, captures, dots, counts, covariates, labels, by_covariate, None, states)
    return rows.histories(
        log, intervals=header.get("intervals"), live_dead=header.get("live_dead", False)
    )


def _own_header(text: str, source: str) -> dict[str, Any]:
    """The flags that `write_inp` recorded in a comment."""
    found = _OWN_HEADER.search(text)
    if not found:
        return {}
    try:
        header = json.loads(found[1])
        if header["format"] > FORMAT_VERSION:
            raise InputError(f"{source} is from a newer recapture. Upgrade to read it.")
        return {
            "groups": {name: tuple(map(str, labels)) for name, labels in header["groups"].items()},
            "covariates": tuple(map(str, header["covariates"])),
            "intervals": header["intervals"],
            "states": {letter: str(name) for letter, name in header.get("states", {}).items()},
            "live_dead": bool(header.get("live_dead")),
        }
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{source}: the comment that starts '/* recapture' is damaged. Delete it, and give "
            "--groups, --covariates and --intervals instead."
        ) from None


def _without_comments(text: str, source: str) -> str:
    def blank(comment: re.Match[str]) -> str:
        # An unclosed comment runs to the end of the next one, and hides the histories between.
        head, opened, _ = comment[0][2:].partition("/*")
        if not comment[1] or (opened and re.search(r"\d\s*;\s*$", head)):
            line = text.count("\n", 0, comment.start()) + 1
            raise InputError(f"{source}, line {line}: this comment is never closed. Add '*/'.")
        return " " + "\n" * comment[0].count("\n")

    check_size(source, text.count("\n"), 1)
    return _COMMENT.sub(blank, text)


def _records(text: str, source: str, log: Log) -> Iterator[tuple[int, list[str]]]:
    """The line and fields of each history. As in MARK, one may continue on the next line."""
    fields: list[str] = []
    start, length, unended = 0, 0, []
    for number, line in enumerate(text.split("\n"), 1):
        for position, part in enumerate(line.split(";")):
            words = [] if part.lstrip().startswith("#") else part.split()
            restarts = words and len(words[0]) == length > 1 and len(fields) > 1
            if fields and (position or (restarts and HISTORY.fullmatch(words[0]))):
                unended += [start] * (not position)
                yield start, fields
                fields = []
            if words and not fields and _COMMAND.fullmatch(words[0]):
                log.note(f"{source}: commands such as PROC and GLABEL were ignored.")
            elif words:
                start = start if fields else number
                length = length or len(words[0])
                fields += words
    if fields:
        yield start, fields
    if unended and ";" in text:
        log.note(f"{source}: a semicolon is missing on line {listing(unended)}, and was supplied.")


def _as_table(records: Iterator[tuple[int, list[str]]], source: str, request: Request) -> Table:
    grid = build_grid(source, records)
    if not len(grid.cells):
        raise InputError(f"{source} holds no histories. Each line should look like '0110 1;'.")
    usual = int(np.bincount(grid.widths).argmax())
    mark = DECIMALS.get(request.settings.decimal or "")
    table = Table(source, ("",) * usual, grid.cells, grid.words, grid.lines, (), False, " ", mark)
    odd = np.flatnonzero(grid.widths != usual)
    if len(odd):
        raise InputError(
            *(
                f"{table.where(row)}: {' '.join(grid.row(row))[:60]!r} has {grid.widths[row]} "
                f"field(s), but other histories have {usual}. Correct it, or put text in /* */."
                for row in odd[:20]
            )
        )
    return table


def _count_columns(table: Table, labels: Mapping[str, Sequence[str]], names: Sequence[str]) -> int:
    """How many of the columns after the history are counts. Refused where it is in doubt."""
    width, sizes = len(table.names) - 1, {len(levels) for levels in labels.values()}
    if len(sizes) > 1:
        raise InputError(
            "Each --groups needs a label for every count column, as in --groups sex=f,f,m,m "
            "--groups age=young,old,young,old."
        )
    values = np.array([table.parse(j + 1) for j in range(width)]).reshape(width, len(table))
    whole = int(np.cumprod((np.nan_to_num(values) % 1 == 0).all(axis=1)).sum())
    if sizes or names:
        count = sizes.pop() if sizes else width - len(names)
        unnamed = not names and count == whole
        if count >= 1 and (count + len(names) == width or unnamed):
            return count
        raise InputError(
            f"{table.source} has {counted(width, 'column')} after the history, but the flags "
            f"describe {counted(max(count, 1), 'count')} and {counted(len(names), 'covariate')}. "
            "Label every count with --groups, and name the rest with --covariates."
        )
    # Every history must belong to some group; further whole numbers could be either.
    needed = int((values[:whole] != 0).argmax(axis=0).max()) + 1 if whole else min(width, 1)
    if needed < whole:
        raise InputError(
            f"{table.source}: column {needed + 2} could be a group's counts or a covariate. Label "
            "the counts like --groups sex=female,male, or name the covariates: --covariates mass."
        )
    return needed


def write_inp(histories: Histories, path: PathLike) -> tuple[str, ...]:
    """Write a file for Program MARK, which `read_histories` reads back without flags.

    MARK has only numeric covariates without gaps. Text becomes an indicator column for each level
    but the first, and a covariate with unknown values is left out. Returns notes that say so.

    >>> rc.write_inp(rc.Histories([[1, 0, 1], [0, 1, 1]], counts=[4, 9]), "birds.inp")
    ()
    >>> rc.read_histories("birds.inp").n_animals
    13
    """
    refuse_source(path, histories.sources)
    groups, group = _group_columns(histories)
    covariates, notes = _numeric_covariates(histories)
    intervals = None if histories.intervals is None else histories.intervals.tolist()
    header: dict[str, Any] = {
        "groups": groups,
        "covariates": list(covariates),
        "intervals": intervals,
    }
    names = histories.state_names
    if not set(names) <= set(_LETTERS) or names == ("1",):
        check_limit("States in a .inp file", len(names), len(_LETTERS), "Merge some.")
        header["states"] = dict(zip(_LETTERS, names, strict=False))
        histories = replace(histories, state_names=tuple(header["states"]))
        codes = listing(map(" = ".join, header["states"].items()), len(names))
        notes.append(f"In the .inp file the states are {codes}.")
    header |= {"live_dead": True} if histories.live_dead else {}
    flags = json.dumps({"format": FORMAT_VERSION, **header}).replace("/", "\\/")
    width = int(group.max()) + 1
    sizes = (histories.n_occasions, "occasion"), (width, "group"), (len(covariates), "covariate")
    lines = [f"/* {', '.join(counted(*size) for size in sizes)} */", f"/* recapture {flags} */"]
    counts = np.where(histories.removed, -histories.counts, histories.counts)
    for row, history in enumerate(histories.strings()):
        fields = [history, *["0"] * width]
        fields[1 + group[row]] = str(counts[row])
        fields += [repr(float(values[row])).removesuffix(".0") for values in covariates.values()]
        name = re.sub(r"[^ -~]|[*;]", "_", histories.animals[row]) if histories.animals else ""
        lines.append(f"/* {name} */ " * bool(name) + " ".join(fields) + ";")
    write_atomic(path, "\r\n".join(lines) + "\r\n")
    return tuple(notes)


def _group_columns(histories: Histories) -> tuple[dict[str, list[str]], Array]:
    """The labels of the count columns, and each row's column."""
    texts = {
        name: np.array(
            [v if isinstance(v, str) else f"{v:.12g}" for v in histories.covariates[name]]
        )
        for name in histories.groups
    }
    codes = [np.unique(values, return_inverse=True)[1] for values in texts.values()]
    first, group = unique_rows(np.column_stack([0 * histories.counts, *codes]))
    return {name: values[first].tolist() for name, values in texts.items()}, group


def _numeric_covariates(histories: Histories) -> tuple[dict[str, Array], list[str]]:
    columns, notes = {}, []
    for name, values in histories.covariates.items():
        if name in histories.groups:
            continue
        if is_missing(values).any():
            notes.append(f"{name} has unknown values, so it was left out of the .inp file.")
        elif values.dtype != object:
            columns[name] = values
        elif 2 <= len(levels := sorted(set(values))) <= 20:
            columns |= {f"{name}_{level}": values == level for level in levels[1:]}
            notes.append(f"In the .inp file {name} is coded 0 or 1, with {levels[0]} as baseline.")
        else:
            notes.append(f"{name} is text, so it was left out of the .inp file.")
    return columns, notes
