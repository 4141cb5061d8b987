"""Numbers as people type them: decimal commas, grouped thousands, typographic minus signs."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from recapture.data.columns import Array
from recapture.data.labels import MISSING as MISSING

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,500 and 1.500 have two readings
_BY_MARK = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def plain(text: str) -> str:
    """`text` with ASCII digits, blanks and a leading minus sign."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(
            {0x2212: "-", 0x2013: "-", 0x2019: "'"}
        )
    if text.endswith(")") and text.startswith("("):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def parse_numbers(texts: Iterable[str], mark: str = ".") -> Array:
    """Floats, with NaN for whatever is not a finite number under this decimal mark."""
    texts = list(texts)
    values = _parse_ordinary(texts) if mark == "." else None
    if values is None:
        pattern = _BY_MARK[mark]
        table = str.maketrans({",": None, ".": None, " ": None, "'": None} | {mark: "."})
        values = np.array(
            [
                float(t.translate(table)) if pattern.fullmatch(t) else np.nan
                for t in map(plain, texts)
            ]
        )
    return np.where(np.isfinite(values), values, np.nan)


def _parse_ordinary(texts: list[str]) -> Array | None:
    try:
        values = np.array([float(text or "nan") for text in texts])
    except ValueError:
        return None
    return None if "_" in "".join(texts) else values  # Python reads 1_2 as twelve


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(plain(text)) for pattern in _BY_MARK.values())


def proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for text in map(plain, texts):
        if "," in text or "." in text:
            marks = [mark for mark, pattern in _BY_MARK.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def two_readings(texts: Iterable[str]) -> list[str]:
    return [text for text in map(plain, texts) if _EITHER.fullmatch(text)]


def could_be_thousands(doubtful: list[str], texts: Iterable[str]) -> bool:
    """Whether a column mixes the likes of 1.500 and 750, which no format of decimals writes."""
    return any(text.endswith("0") for text in doubtful) and any(
        re.fullmatch(r"-?[1-9]\d{1,2}", text) for text in texts
    )
