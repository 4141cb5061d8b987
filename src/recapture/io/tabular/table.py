"""A table of text with named columns, whose rows know the lines they came from."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from recapture.data.columns import Array
from recapture.data.labels import fold, truth
from recapture.errors import InputError
from recapture.io.tabular import numerals
from recapture.io.tabular.log import Log, listing

# What R's read.csv makes of a byte-order mark, or of the '#' in secr's '#Session'.
_MANGLED = re.compile(
    r"^(?:ï\.\.|ï»¿|x\.u\.feff\.|x\.\.\.(?=[a-z]{2})"
    r"|x\.+(?=sess|trap|detector|poly|loc|station|animal|indiv|id$))"
)


def name_key(name: str) -> str:
    """A column's name without case, accents, punctuation or units: 'x_Coord (m)' gives 'xcoord'."""
    name = fold(_MANGLED.sub("", unicodedata.normalize("NFKC", name).casefold()))
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name)


@dataclass(frozen=True)
class Column:
    """`levels[codes]` are the texts; `levels` are in order of first appearance."""

    codes: Array
    levels: Array

    @property
    def texts(self) -> Array:
        return self.levels[self.codes]

    @classmethod
    def of(cls, texts: Array) -> Self:
        first, codes = first_appearance(np.asarray(texts, object))
        return cls(codes, np.asarray(texts, object)[first])

    def map(self, function: Callable[[str], Any], dtype: DTypeLike = bool) -> Array:
        """`function` of each row's text, called once per different text."""
        return np.array([function(level) for level in self.levels], dtype)[self.codes]

    @cached_property
    def missing(self) -> Array:
        lowered = map(str.lower, self.levels)
        return np.fromiter(map(numerals.MISSING.__contains__, lowered), bool)[self.codes]


def first_appearance(values: Array) -> tuple[Array, Array]:
    """Number the different values as they first appear: (first row of each, each row's number)."""
    if (
        values.dtype.kind == "i"
        and len(values)
        and 0 <= values.min() <= values.max() < 9 * len(values)
    ):
        # Small codes need no sort of the rows.
        row = np.full(values.max() + 1, len(values))
        np.minimum.at(row, values, np.arange(len(values)))
        first = np.sort(row[row < len(values)])
        row[values[first]] = np.arange(len(first))
        return first, row[values]
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


@dataclass(frozen=True)
class Table:
    """Attributes:
    source: the file, sheet or frame, for messages.
    names: a name per column; empty where the header gives none.
    cells: (rows, columns) indices into `words`. Every text is trimmed; 0 is the empty one.
    lines: (rows,) line numbers in the file.
    header: the names as found, which may be more or fewer than the columns.
    commented: whether the header stood behind a '#', where nothing held it to the columns.
    decimal: the decimal mark, if it is known.
    files, file: for a table stacked from several, their sources and the number of each row's.
    """

    source: str
    names: tuple[str, ...]
    cells: Array
    words: Array
    lines: Array
    header: tuple[str, ...] = ()
    commented: bool = False
    separator: str = ""
    decimal: str | None = None
    files: tuple[str, ...] = ()
    file: Array | None = None
    _columns: dict[int, Column] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(name_key, self.names))

    def find(self, *spellings: str) -> int | None:
        """The column with the first of these names, whatever its case and punctuation."""
        keys = (name_key(spelling) for spelling in spellings)
        return next((self.keys.index(key) for key in keys if key in self.keys), None)

    def column(self, index: int) -> Column:
        if index not in self._columns:
            first, codes = first_appearance(self.cells[:, index])
            self._columns[index] = Column(codes, self.words[self.cells[first, index]])
        return self._columns[index]

    def texts(self, index: int) -> Array:
        return self.words[self.cells[:, index]]

    def text(self, row: int, index: int) -> str:
        return self.words[self.cells[row, index]]

    def take(self, rows: Array) -> Self:
        part = replace(self, cells=self.cells[rows], lines=self.lines[rows])
        if self.file is None:
            return part
        source = listing(self.files[j] for j in np.unique(self.file[rows])) or self.source
        return replace(part, source=source, file=self.file[rows])

    def select(self, columns: Sequence[int]) -> Self:
        names = tuple(self.names[j] for j in columns)
        return replace(self, names=names, cells=self.cells[:, columns])

    @property
    def file_of_rows(self) -> Array:
        return np.zeros(len(self), int) if self.file is None else self.file

    def source_of(self, row: int) -> str:
        return self.source if self.file is None else self.files[self.file[row]]

    def with_column(self, index: int, column: Column, name: str | None = None) -> Self:
        """With a column replaced, or added if `index` is one past the last."""
        codes = np.where(column.levels == "", 0, len(self.words) + np.arange(len(column.levels)))
        cells = np.pad(self.cells, ((0, 0), (0, int(index == len(self.names)))))
        cells[:, index] = codes[column.codes]
        names = (*self.names[:index], name or self.names[index], *self.names[index + 1 :])
        words = np.concatenate([self.words, column.levels])
        return replace(self, names=names, cells=cells, words=words)

    def label(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.names[index] else f"column {index + 1}"

    def where(self, rows: Any) -> str:
        """'captures.csv, lines 4, 9' for a row, several rows or a Boolean selection."""
        if self.file is not None:
            chosen = np.atleast_1d(np.arange(len(self))[rows])
            parts = (self.take(chosen[self.file[chosen] == j]) for j in range(len(self.files)))
            return "; ".join(replace(p, file=None).where(slice(None)) for p in parts if len(p))
        lines = np.unique(self.lines[rows])
        noun = ("line" if self.separator else "row") + "s" * (len(lines) != 1)
        return f"{self.source}, {noun} {listing(lines.tolist())}"

    def refuse(self, log: Log, wrong: Array, index: int, reason: str) -> None:
        """Record a problem for each different value of a column on the rows that are `wrong`."""
        rows = np.flatnonzero(wrong)
        values = self.cells[rows, index]
        first, _ = first_appearance(values)
        log.many(
            (
                f"{self.where(rows[values == values[j]])}: {self.words[values[j]][:60]!r} in "
                f"{self.label(index)} {reason}"
                for j in first
            ),
            len(first),
        )

    def parse(self, index: int) -> Array:
        """A column as floats, with NaN for anything that is not a finite number."""
        column = self.column(index)
        return numerals.parse_numbers(column.levels, self._decimal_mark(index))[column.codes]

    def switches(self, index: int) -> Array:
        """As `parse`, with 1 and 0 for the likes of TRUE and FALSE."""
        values = self.parse(index)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), self.column(index).map(truth, float), values)
        return values

    def numbers(self, index: int, log: Log, *, required: bool = True) -> Array:
        """As `parse`, recording a problem for each text, and for each gap if `required`."""
        values = self.parse(index)
        wrong = np.isnan(values)
        if wrong.any():
            wrong &= required | ~self.column(index).missing
            self.refuse(log, wrong, index, "is not a number. Correct it, or remove the row.")
        return values

    def _decimal_mark(self, index: int) -> str:
        levels = self.column(index).levels
        mark = numerals.proven_mark(levels) if self.decimal is None else self.decimal
        if mark or not (doubtful := numerals.two_readings(levels)):
            return mark or "."
        comma = "," in doubtful[0]
        mixed = numerals.could_be_thousands(doubtful, levels)
        if not mixed and not comma and self.separator in (",", " "):
            # Points are decimals here, unless the file groups its thousands with them.
            grouped = re.compile(r"-?[1-9]\d{0,2}(\.\d{3}){2,}")
            return "," if any(map(grouped.fullmatch, self._sample)) else "."
        if mark := numerals.proven_mark(self._sample):
            return mark
        if not mixed and (not comma or self.separator == ";"):
            return "," if comma else "."
        row = np.flatnonzero(self.column(index).map(lambda t: numerals.plain(t) == doubtful[0]))[0]
        raise InputError(
            f"{self.where(row)}: {doubtful[0]!r} in {self.label(index)} may hold a decimal mark or "
            "a thousands mark. Say which with --decimal point or --decimal comma."
        )

    @cached_property
    def _sample(self) -> Array:
        return self.words[np.unique(self.cells[:2000])]
