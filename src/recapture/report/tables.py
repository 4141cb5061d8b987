"""Numbers and tables as text, shared by the terminal and the HTML page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Self

MISSING = "-"


def number(value: float | None, digits: int = 4) -> str:
    """`value` to `digits` significant figures, without an exponent unless it is extreme."""
    if value is None or not math.isfinite(value):
        return MISSING
    if isinstance(value, Integral) or (value == int(value) and abs(value) < 1e12):
        return f"{int(value):,}"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(digits - 1 - magnitude, 0)}f}"


def fixed(value: float | None, decimals: int = 2) -> str:
    return MISSING if value is None or not math.isfinite(value) else f"{value:.{decimals}f}"


def label(value: object) -> str:
    """A level or setting as the user would have written it."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {label(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "; ".join(map(label, value))
    return str(value)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@dataclass(frozen=True)
class Table:
    """Cells that are already text. `numeric` says which columns to align on the right."""

    block: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    caption: str = ""
    is_folded: bool = False  # on a page, until it is asked for

    @classmethod
    def of(cls, records: Iterable[Mapping[str, Any]], caption: str = "", digits: int = 4) -> Self:
        """From a dict per row, such as `frame.to_dict("records")`. Numbers are rounded."""
        records = list(records)
        header = list(dict.fromkeys(name for record in records for name in record))
        numeric = [
            all(_is_number(record.get(name)) for record in records if name in record)
            for name in header
        ]
        rows = [
            [
                number(record[name], digits)
                if right and name in record
                else label(record.get(name))
                for name, right in zip(header, numeric, strict=True)
            ]
            for record in records
        ]
        return cls(header, rows, numeric, caption)

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.rjust(width) if right else cell.ljust(width)
                for cell, width, right in zip(line, widths, self.numeric, strict=True)
            ).rstrip()
            for line in lines
        )


def _is_number(value: object) -> bool:
    return value is None or (isinstance(value, Real) and not isinstance(value, bool))
