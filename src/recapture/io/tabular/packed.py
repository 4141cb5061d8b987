"""Tables that are compressed, or in Parquet."""

import bz2
import gzip
import io
import lzma
import zipfile
from typing import Any

from recapture.data.limits import MAX_FILE_BYTES, check_limit
from recapture.errors import InputError
from recapture.io.files import read_stream
from recapture.io.tabular.grid import Grid, check_size, frame_grid
from recapture.io.tabular.workbook import DAMAGED, is_workbook, is_zip

_CODECS: dict[tuple[bytes, ...], Any] = {
    (b"\x1f\x8b",): gzip,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2,
    (b"\xfd7zXZ",): lzma,
}


def unpacked(data: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip of one file; or else `data`."""
    try:
        for marks, codec in _CODECS.items():
            if data.startswith(marks):
                with codec.open(io.BytesIO(data)) as stream:
                    return read_stream(stream, name)
        if is_zip(data) and not is_workbook(data):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                files = [
                    n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n
                ]
                if len(files) == 1:
                    with archive.open(files[0]) as stream:
                        return read_stream(stream, name)
    except InputError:
        raise
    except DAMAGED as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Copy it again.") from error
    return data


def first_bytes(data: bytes) -> bytes:
    """The start of the content, without unpacking the rest. Empty if that is damaged."""
    codec = next((codec for marks, codec in _CODECS.items() if data.startswith(marks)), None)
    if codec is None:
        return data[:16]
    try:
        with codec.open(io.BytesIO(data)) as stream:
            return stream.read(16)
    except DAMAGED:
        return b""  # `unpacked` says so


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data[:100]


def parquet_grid(data: bytes, name: str) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        facts = file.metadata
        check_size(name, facts.num_rows, facts.num_columns)
        size = sum(facts.row_group(j).total_byte_size for j in range(facts.num_row_groups))
        check_limit(f"Unpacked bytes in {name}", size, MAX_FILE_BYTES, "Keep only this survey.")
        flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        frame = file.read(flat).to_pandas(ignore_metadata=True, integer_object_nulls=True)
        return frame_grid(frame, name)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"{name} cannot be read as Parquet. Save it again, or as CSV.") from error
