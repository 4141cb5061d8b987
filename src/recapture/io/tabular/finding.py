"""Finding the table in a file: below titles, behind '#', above totals, on any sheet."""

import hashlib
import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.io.files import decode, read_bytes
from recapture.io.tabular.delimited import text_grid
from recapture.io.tabular.grid import Grid, frame_grid
from recapture.io.tabular.log import Log, counted, listing, quoted
from recapture.io.tabular.numerals import is_number
from recapture.io.tabular.packed import is_parquet, parquet_grid, unpacked
from recapture.io.tabular.rfiles import is_r_file, read_r
from recapture.io.tabular.rframes import frame_grids
from recapture.io.tabular.table import Table, name_key
from recapture.io.tabular.workbook import is_workbook, workbook_grids

DECIMALS = {"point": ".", "comma": ","}

_TOP = 60  # rows searched for the header
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|k?m|[cm]m|k?g|met(er|re)s|deg(rees)?|°|%|days?|units?|text|-|[dmy/.-]{6,}", re.I
)
_PHRASE = re.compile(
    r"\b((trap|poly|animal|station|loc)\0id|no\.?\0of\0active\0days|effort\0session\0\w+"
    r"|(setup|retrieval|start|end|take\0down)\0date|[xy]\0coord)\b|\0\(\w+\)",
    re.IGNORECASE,
)

Known = Collection[str] | Callable[[str], object]


@dataclass(frozen=True)
class Dialect:
    """What the user said about the files; the rest is found from each file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None


def read_table(
    source: Any,
    known: Known = (),
    *,
    log: Log | None = None,
    sheet: str | None = None,
    dialect: Dialect | None = None,
) -> Table:
    """Read a delimited text file, a sheet of a workbook or a DataFrame.

    Args:
        known: names that the header may hold, or a test of a name's `name_key`. They tell the
            header from titles and notes, and choose among sheets. With no header, `names` are "".
        log: receives notes on what was skipped or guessed, and the file's hash.
    """
    log, dialect = log or Log(), dialect or Dialect()
    grids = read_grids(source, log, dialect)
    if sheet is not None:
        check_choice(f"sheet of {source}", sheet, grids)
        return find_table(grids[sheet], known, log, dialect)
    scores = {title: find_header(grid, known)[1] for title, grid in grids.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{source}: the sheets {quoted(best)} could each hold the table. Save one as CSV."
        )
    return find_table(grids[best[0]], known, log, dialect)


def read_grids(source: Any, log: Log, dialect: Dialect, what: str = "table") -> dict[str, Grid]:
    """Every sheet of a workbook by name, or the one grid of a text file or DataFrame."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return {"": frame_grid(source, f"the {what} DataFrame")}
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The {what} must be a path or a DataFrame, not {type(source).__name__}.")
    return grids_of(load(source, log), str(source), log, dialect)


def load(path: str | os.PathLike[str], log: Log) -> bytes:
    """The bytes of a file, whose hash goes in the log."""
    data = read_bytes(path)
    digest, name = hashlib.sha256(data).hexdigest(), Path(path).name
    log.sources[name if log.sources.get(name, digest) == digest else str(path)] = digest
    return data


def grids_of(data: bytes, name: str, log: Log, dialect: Dialect) -> dict[str, Grid]:
    data = unpacked(data, name)
    if is_parquet(data):
        grids = {"": parquet_grid(data, name)}
    elif is_r_file(data):
        grids = frame_grids(read_r(data, name), name)
    elif is_workbook(data):
        grids = workbook_grids(data, name)
    else:
        text, guess = decode(data, name, dialect.encoding)
        if guess:
            log.note(f"{name} is not UTF-8 and was read as {guess} (--encoding to change).")
        grids = {"": text_grid(text, name, dialect.separator)}
    if not any(len(grid.cells) for grid in grids.values()):
        raise InputError(f"{name} is empty. Check that it was saved or exported in full.")
    return grids


def find_header(grid: Grid, known: Known) -> tuple[int | None, int]:
    """The row that names the columns, if one does, and how many known names it has."""
    test = known if callable(known) else {name_key(name) for name in known}.__contains__
    top = range(min(len(grid.cells), 1 if grid.named else _TOP))
    best, score = None, 0
    for index in top:
        names = _names(grid, index)
        found = len({key for key in map(name_key, names) if test(key)})
        prose = len(names) > 2 * grid.widths[-1] + 2  # a comment that mentions 'x' and 'y'
        # Of equals the last comment wins, being next to the rows; a repeated header does not.
        if not prose and (found > score or (found == score > 0 and _is_comment(grid, best or 0))):
            best, score = index, found
    if grid.named:
        return 0, score
    if score >= 2:
        return best, score
    full = [index for index in top if not _is_comment(grid, index) and _is_full(grid, index)]
    if full and not any(map(_is_value, grid.row(full[0])[:3])):
        return full[0], score
    if score and best is not None and (not full or best <= full[0]):
        wordy = sum(map(is_number, _names(grid, best))) == 0
        return (best, score) if wordy and not _is_comment(grid, best) else (None, 0)
    return None, 0


def _is_value(text: str) -> bool:
    return is_number(text) or text.lower() in ("na", "nan", "true", "false")


def _is_comment(grid: Grid, index: int) -> bool:
    return grid.words[grid.cells[index, 0]].startswith("#")


def _is_full(grid: Grid, index: int) -> bool:
    """Whether a row has enough cells to be part of the table, not a title."""
    usual = np.median(np.count_nonzero(grid.cells[-_TOP:], axis=1))
    filled = np.count_nonzero(grid.cells[index])
    return bool(filled >= min(usual, 3))


def _names(grid: Grid, index: int) -> list[str]:
    names = grid.row(index)
    if _is_comment(grid, index) and not grid.named:
        names[0] = names[0].lstrip("# \t")
        if not names[0] and len(names) > np.median(grid.widths[index:][:_TOP]) * (
            grid.separator != " "
        ):
            del names[0]
        if len(names) == 1:  # a comment need not use the separator of the rows
            names = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", names[0]) else r"\s+", names[0])
            return _rejoin(names)
    return _rejoin(names) if grid.separator == " " else names


def _rejoin(names: list[str]) -> list[str]:
    """Undo the split of names with a blank in them, such as 'trap ID' and 'x (m)'."""
    line = _PHRASE.sub(lambda match: match[0].replace("\0", " "), "\0".join(names))
    return line.split("\0")


def find_table(grid: Grid, known: Known, log: Log, dialect: Dialect) -> Table:
    """Cut the table out of a grid, and account for the rows that are not part of it."""
    if not len(grid.cells):
        raise InputError(f"{grid.source} is empty. Give a table with named columns.")
    at, _ = find_header(grid, known)
    header = [] if at is None else _names(grid, at)
    commented = at is not None and _is_comment(grid, at) and not grid.named
    rows = _data_rows(grid, at, commented, log)
    cells = grid.cells[rows]
    width = int(np.flatnonzero(cells.any(axis=0)).max(initial=-1)) + 1
    names = header
    if grid.quoted and not commented and header and _has_row_names(grid, rows, len(header)):
        names = header = ["", *header]
    if not commented or not len(rows):
        width = max(width, len(header))
    elif grid.separator != " ":
        width = max(width, min(len(header), int(grid.widths[rows].max())))
    cells = np.pad(cells, ((0, 0), (0, max(0, width - cells.shape[1]))))[:, :width]
    names = (names + [""] * width)[:width]
    keep = [j for j in range(width) if names[j] or cells[:, j].any()]
    if dialect.decimal is not None:
        check_choice("--decimal", dialect.decimal, DECIMALS)
    table = Table(
        grid.source,
        tuple(names[j] for j in keep),
        cells[:, keep],
        grid.words,
        grid.lines[rows],
        tuple(name for j, name in enumerate(header) if name or j in keep),
        commented,
        grid.separator,
        DECIMALS[dialect.decimal] if dialect.decimal else None,
    )
    if (padded := grid.padded[rows]).any():
        log.note(f"{table.where(padded)}: blanks were trimmed from the ends of values.")
    return table


def _has_row_names(grid: Grid, rows: Array, n_names: int) -> bool:
    """R's write.table starts each row with a name of its own, and gives that no heading."""
    wider = (grid.widths[rows] == n_names + 1).all() and grid.cells[rows, -1].any()
    return bool(wider and len(np.unique(grid.cells[rows, 0])) == len(rows))


def _data_rows(grid: Grid, header: int | None, commented: bool, log: Log) -> Array:
    rows = np.arange(0 if header is None else header + 1, len(grid.cells))
    if grid.named:
        return rows
    above = [index for index in range(header or 0) if not _is_comment(grid, index)]
    skipped = {"above the header": above}
    starts, codes = np.unique(grid.cells[rows, 0], return_inverse=True)
    hashed = np.array([word.startswith("#") for word in grid.words[starts]], bool)[codes]
    if header is not None and not commented:
        # Under an ordinary header, a full row that starts with '#12' is animal number 12.
        filled = np.count_nonzero(grid.cells[rows], axis=1)
        hashed &= (filled < min(3, len(grid.row(header)))) | (grid.words[starts] == "#")[codes]
    first_data = rows[~hashed].min(initial=len(grid.cells))
    among = rows > first_data
    if header is not None and first_data < len(grid.cells):  # or a first row, commented out
        among |= grid.widths[rows] == grid.widths[first_data]
    skipped["as comments"] = rows[hashed & among].tolist()
    rows = rows[~hashed]
    if header is None:
        titles = [index for index in rows[:_TOP] if not _is_full(grid, index)]
        skipped["as titles"] = [t for j, t in enumerate(titles) if t == rows[j]]
    elif len(rows):
        repeats = (grid.cells[rows] == grid.cells[header]).all(axis=1)
        skipped["as repeats of the header"] = rows[repeats].tolist()
        if all(_UNIT.fullmatch(text) for text in grid.row(rows[0]) if text):
            skipped["as units"] = [rows[0]]
    skipped["as footnotes"] = _footnotes(grid, rows)
    rows = rows[: len(rows) - len(skipped["as footnotes"])]
    if len(rows) > 1 and _TOTAL.fullmatch(next(text for text in grid.row(rows[-1]) if text)):
        before = grid.cells[rows[-2]]
        if not any(_TOTAL.fullmatch(word) for word in grid.words[before]):
            skipped["as totals"] = [rows[-1]]
    for reason, indices in skipped.items():
        if len(indices):
            lines = listing(grid.lines[indices].tolist())
            log.note(f"{grid.source}: skipped {counted(len(indices), 'row')} {reason} ({lines}).")
            rows = rows[~np.isin(rows, indices)]
    return rows


def _footnotes(grid: Grid, rows: Array) -> list[int]:
    """The last rows, if each is a lone sentence under a table of three columns or more."""
    found: list[int] = []
    for index in rows[::-1][:_TOP]:
        texts = [text for text in grid.row(index) if text]
        if len(texts) > 1 or len(re.findall(r"[^\W\d_]{2,}", texts[0])) < 3 or " " not in texts[0]:
            return found if len(texts) >= 3 else []
        found.insert(0, index)
    return []
