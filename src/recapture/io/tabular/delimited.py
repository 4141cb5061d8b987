"""Splitting text into fields, with the separator found from the text itself."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from recapture.errors import InputError, check_choice
from recapture.io.tabular.bulk import bulk_grid
from recapture.io.tabular.grid import Grid, build_grid, check_size

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
BULK_CHARACTERS = 5_000_000  # below this, importing Arrow costs more than it saves

_TOKEN = re.compile(r'"([^"]*)"|([^\s"]+)')
_WRAPPED = re.compile(r'^"((?:[^"\n]|"")*)"$', re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_NOT_DATA = re.compile(r'\A"?sep=(.)"?[,;\t]*$|^```\w*$', re.MULTILINE)

Rows = Iterator[tuple[int, list[str]]]


def text_grid(text: str, source: str, separator: str | None = None) -> Grid:
    """Split `text`, whose line ends are line feeds. `separator` is a name or the character."""
    check_size(source, text.count("\n"), 1)
    if separator is not None and separator not in SEPARATORS.values():
        check_choice("--separator", separator, SEPARATORS)
        separator = SEPARATORS[separator]
    if found := _NOT_DATA.match(text):
        separator = separator or found[1]
        text = _NOT_DATA.sub("", text)
    text = _unwrap(text)
    sample = list(islice((line for line in _lines(text) if line.strip(" \t,;\n")), 200))
    sample = [line for line in sample if not line.lstrip('" ').startswith("#")] or sample
    separator = separator or _find_separator(sample)
    if (
        separator != " "
        and len(text) > BULK_CHARACTERS
        and (grid := bulk_grid(text, source, separator))
    ):
        return grid
    if separator == " ":
        rows: Rows = enumerate(map(split_blanks, _lines(text)), 1)
    else:
        rows = _split(text, source, separator, _agreement(sample, separator)[1])
    return build_grid(source, rows, separator=separator, quoted=text.startswith('"'))


def _unwrap(text: str) -> str:
    """A spreadsheet that held each line in one cell saves each line in quotes."""
    top = [line.strip() for line in islice(_lines(text), 200) if line.strip()]
    if len(top) < 2 or not all(map(_WRAPPED.fullmatch, top)):
        return text
    if not any(all(line.count(separator) > 1 for line in top) for separator in ",;\t"):
        return text
    return _WRAPPED.sub(lambda line: line[1].replace('""', '"'), text)


def _lines(text: str) -> Iterator[str]:
    """The lines with their ends, a block at a time: StringIO takes four bytes a character."""
    blocks = re.finditer(r"(?s:.{1,65536}).*\n?", text)
    return chain.from_iterable(io.StringIO(block[0]) for block in blocks)


def split_blanks(line: str) -> list[str]:
    """Fields between blanks or quotes. As in secr, ' # ' starts a comment and '/' covariates."""
    if '"' in line:
        return [inside or bare for inside, bare in _TOKEN.findall(line)]
    if "#" in line and not line.lstrip().startswith("#"):
        line = re.sub(r"\s#\s.*", "", line)
    if "/" in line:
        line = re.sub(r"(?<=\s)/|/(?=\s)", " / ", line)
    return line.split()


def _split(text: str, source: str, separator: str, width: int) -> Rows:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    line = 1
    unclosed = "a quote opens here and swallows the rows below. Close or remove it."
    try:
        for fields in reader:
            if reader.line_num > line and any(
                part.count(separator) == width - 1 > 0
                for field in fields
                for part in field.split("\n")[1:]
            ):
                raise InputError(f"{source}, line {line}: {unclosed}")
            yield line, fields
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: a field is far too long, or {unclosed}"
        ) from error


def _agreement(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines split into the commonest number of fields (two or more), and that number."""
    if separator == " ":
        split = (split_blanks(_DECIMAL_COMMA.sub("0", line)) for line in lines)
        counts = [len(row) for row in split if not any("," in f or ";" in f for f in row)]
    else:
        counts = [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in lines]
    tally = Counter(count for count in counts if count > 1)
    return max(((times, width) for width, times in tally.items()), default=(0, 1))


def _find_separator(lines: list[str]) -> str:
    scores = {separator: _agreement(lines, separator) for separator in SEPARATORS.values()}
    best = max("\t;,|", key=lambda separator: scores[separator][0])
    (agreeing, width), (by_blanks, blank_width) = scores[best], scores[" "]
    if best == "\t" and any(re.search(r"^\t|\t\t", line.rstrip()) for line in lines):
        # Two tabs in a row are an empty cell, unless they only line the columns up.
        return " " if by_blanks == len(lines) > agreeing else best
    mixed = best == "," or width < 3  # decimal commas, or tabs and blanks on one line
    if by_blanks > agreeing or (by_blanks == agreeing and mixed and blank_width >= max(3, width)):
        return " "
    return best if agreeing else " "
