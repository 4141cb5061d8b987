"""The cells of a file, sheet or DataFrame as text, before any of them has a meaning.

Each different text is stored once and cells hold its code, so cleaning and parsing cost one
step per different value, and the rest is NumPy.
"""

import datetime
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, MAX_ROWS, check_limit
from recapture.io.files import unescape_formula

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\u2060\ufeff]")
_SMALLER = "Keep only the rows and columns of this survey."


@dataclass(frozen=True)
class Grid:
    """Attributes:
    source: the name of the file, sheet or frame, for messages.
    cells: (rows, columns) indices into `words`, of which the first is the empty text.
    lines: (rows,) the line of the file, or row of the sheet, on which each row starts.
    widths: (rows,) fields on each row, empty ones included.
    padded: (rows,) whether blanks were trimmed from a cell of the row.
    separator: between the fields of a text file; " " for any blanks; "" if it is not text.
    named: whether the first row is known to hold the names of the columns.
    quoted: whether the file starts with a quote, as R writes it.
    """

    source: str
    cells: Array
    words: Array
    lines: Array
    widths: Array
    padded: Array
    separator: str = ""
    named: bool = False
    quoted: bool = False

    def row(self, index: int) -> list[str]:
        """The texts of a row, up to the last that is not empty."""
        return list(self.words[np.trim_zeros(self.cells[index], "b")])


def build_grid(source: str, rows: Iterable[tuple[int, Sequence[str]]], **facts: Any) -> Grid:
    """Gather (line number, fields) pairs. Rows with nothing in them are left out."""
    code_of: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    codes, lines, widths = [np.zeros(0, np.int32)], array("q"), array("q")
    rows, widest = iter(rows), 1
    while chunk := list(islice(rows, 200)):
        numbers, fields = zip(*chunk, strict=True)
        lines.extend(numbers)
        widths.extend(map(len, fields))
        widest = max(widest, *widths[-len(chunk) :])
        check_size(source, len(lines), widest)
        codes.append(np.fromiter(map(code_of.__getitem__, chain.from_iterable(fields)), np.int32))
    return assemble_grid(
        source, list(code_of), np.concatenate(codes), np.array(lines), np.array(widths), **facts
    )


def assemble_grid(
    source: str, raw: list[str], codes: Array, lines: Array, widths: Array, **facts: Any
) -> Grid:
    """From the `codes` in `raw` of all the fields, row after row. `raw[0]` is the empty text."""
    cells = np.zeros((len(lines), widths.max(initial=1)), np.int32)
    cells[np.arange(cells.shape[1]) < widths[:, None]] = codes
    words, recode, trimmed = _clean(raw)
    padded: Any = trimmed[cells].any(axis=1)
    cells = recode[cells]
    keep = cells.any(axis=1)
    return Grid(source, cells[keep], words, lines[keep], widths[keep], padded[keep], **facts)


def check_size(source: str, rows: int, columns: int) -> None:
    check_limit(f"Rows in {source}", rows, MAX_ROWS, _SMALLER)
    check_limit(f"Cells in {source}", rows * columns, MAX_EFFORT_CELLS, _SMALLER)


def _clean(raw: list[str]) -> tuple[Array, Array, Array]:
    """The cleaned words, the new code of each raw one, and which of those lost blanks."""
    clean = [
        text.strip() if text.isascii() and text.isprintable() and "'" not in text else _tidy(text)
        for text in raw
    ]
    code_of: dict[str, int] = defaultdict(count().__next__)
    recode = np.fromiter(map(code_of.__getitem__, clean), np.int32)
    trimmed = np.array([text != text.strip() for text in raw]) & (recode > 0)
    return np.array(list(code_of), object), recode, trimmed


def _tidy(text: str) -> str:
    # macOS stores an accent apart from its letter; both spellings must be one name.
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return unescape_formula(text.replace("\u00a0", " ").replace("\u202f", " ").strip())


def as_text(value: object) -> str:
    """A cell of a sheet or frame as a person would type it: 12.0 is '12', dates are ISO."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).upper()
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e16 else str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)


def frame_grid(frame: Any, source: str) -> Grid:
    """A DataFrame. Its rows are numbered from 1, and a named index counts as a column."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    check_size(source, *frame.shape)
    columns = [_column_texts(frame.iloc[:, j]) for j in range(frame.shape[1])]
    header = [as_text(name) or " " for name in frame.columns]
    rows = chain([header], zip(*columns, strict=True))
    return build_grid(source, enumerate(rows), named=True)


def _column_texts(series: Any) -> Array:
    codes, values = series.factorize()
    texts = [as_text(value) for value in values]
    if series.dtype.kind == "M" and all(text.endswith("T00:00:00") for text in texts):
        texts = [text[:10] for text in texts]  # pandas has no type for a date without a time
    return np.array([*texts, ""], object)[codes]
