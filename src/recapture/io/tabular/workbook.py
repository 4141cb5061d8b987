"""Sheets of Excel and OpenDocument workbooks. Stored values are read; formulas never run."""

import io
import lzma
import re
import zipfile
import zlib

from recapture.data.limits import MAX_FILE_BYTES, check_limit
from recapture.errors import InputError
from recapture.io.tabular.grid import Grid, as_text, build_grid, check_size

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
DAMAGED = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
"""What a damaged archive may raise."""


def is_workbook(data: bytes) -> bool:
    if data.startswith(_OLD_EXCEL):
        return True
    return is_zip(data) and (b"xl/workbook." in data or b"opendocument.spreadsheet" in data[:200])


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def workbook_grids(data: bytes, name: str) -> dict[str, Grid]:
    """The sheets that hold anything, by name."""
    from python_calamine import CalamineError, CalamineWorkbook

    grids = {}
    try:
        if is_zip(data):
            _check_unpacked_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            check_size(name, sheet.total_height, sheet.total_width)
            rows = ([as_text(v) for v in row] for row in sheet.to_python(skip_empty_area=False))
            grid = build_grid(f"{name}, sheet {title!r}", enumerate(rows, 1))
            if len(grid.cells):
                grids[title] = grid
    except InputError:
        raise
    except (CalamineError, *DAMAGED) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Remove any password and save it "
            "again, or save its sheets as CSV."
        ) from error
    return grids


def _check_unpacked_size(data: bytes, name: str) -> None:
    """A sheet is unpacked into a full rectangle, so one stray far cell can fill the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(f"Unpacked bytes in {name}", size, MAX_FILE_BYTES, "Save the sheets as CSV.")
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            sheet = archive.read(member)
            filled = rb'<c r="([A-Z]+)(\d+)"[^>/]*>'
            rows = columns = 0
            for cell in re.finditer(filled, sheet):
                rows = max(rows, int(cell[2]))
                if len(cell[1]) > 1:
                    letters = enumerate(reversed(cell[1]))
                    columns = max(columns, sum((c - 64) * 26**power for power, c in letters))
            check_size(name, rows, columns)
