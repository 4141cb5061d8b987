"""secr's detector files, in which a slash in the rows divides effort from covariates."""

import re
from dataclasses import replace

import numpy as np

from recapture.io.surveys.spellings import DETECTOR_ROLES
from recapture.io.tabular.table import Table, name_key

_JOINED = re.compile(r"(-?[\d.]*)\s*/\s*([^/]*)")
_HEADINGS = ("", "sep", "covariates")


def align_slash(table: Table) -> tuple[Table, int | None]:
    """Find the slash, and put the header's names over the columns on their side of it."""
    table = _part_joined(table)
    columns = range(2, len(table.names))
    slash = next((j for j in columns if set(table.column(j).levels) - {""} == {"/"}), None)
    if slash is None:
        return table, None
    header, n_after = list(table.header), len(table.names) - slash - 1
    if len(header) == len(table.names) and name_key(header[slash]) in _HEADINGS:
        return replace(table, names=tuple(header)), slash
    marks = [j for j, name in enumerate(header) if name and name_key(name) in _HEADINGS]
    if marks:
        before, after = header[: marks[0]], header[marks[0] + 1 :]
    else:
        efforts = [j + 1 for j, n in enumerate(header) if name_key(n) in DETECTOR_ROLES["effort"]]
        cut = max(3, len(header) - n_after, *(j for j in efforts if j <= slash))
        before, after = header[:cut], header[cut:]
    names = [*(before + [""] * slash)[:slash], "/", *(after + [""] * n_after)[:n_after]]
    return replace(table, names=tuple(names)), slash


def _part_joined(table: Table) -> Table:
    """Give the slash a column of its own where it shares one, as in '0111/scrub' or '/2.5'."""
    for j in range(2, len(table.names)):
        column = table.column(j)
        parts = [match for text in column.levels if (match := _JOINED.fullmatch(text))]
        if len(parts) < len(column.levels) or set(column.levels) == {"/"}:
            continue
        if any(part[1] for part in parts) and table.header and not table.commented:
            continue  # a fraction or a month under an ordinary heading
        pieces = [[part[1] for part in parts], ["/"] * len(parts), [part[2] for part in parts]]
        pieces = [piece for piece in pieces if any(piece)]
        words = np.concatenate([table.words, *(np.array(piece, object) for piece in pieces)])
        codes = len(table.words) + len(parts) * np.arange(len(pieces)) + column.codes[:, None]
        cells = np.hstack([table.cells[:, :j], codes, table.cells[:, j + 1 :]])
        names = (*table.names, *[""] * (len(pieces) - 1))
        header = tuple(p for name in table.header for p in re.split(r"\s*(/)\s*", name) if p)
        return replace(table, names=names, cells=cells, words=words, header=header)
    return table
