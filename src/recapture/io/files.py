"""Bytes and text in and out: size limits, encodings, atomic writes, CSV that cannot run."""

import codecs
import hashlib
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PureWindowsPath
from typing import IO, TYPE_CHECKING

from recapture.data.limits import MAX_FILE_BYTES, check_limit
from recapture.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1256", "gbk", "cp932", "cp949", "big5"]
_FORMULA = re.compile(r"'*\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TOO_BIG = "Keep only the rows and columns of this survey."
ON_WINDOWS = os.name == "nt"
_WINDOWS_PATH = 260  # characters, unless long paths were switched on
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")
_WINDOWS_BANNED = re.compile(r'[<>:"|?*\x00-\x1f]')
_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5)  # seconds
_READ: ContextVar[list[Path]] = ContextVar("read")


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Within this, `write_atomic` refuses to replace any file that `read_bytes` has read."""
    token = _READ.set([])
    try:
        yield
    finally:
        _READ.reset(token)


def refuse_source(path: PathLike, sources: Iterable[PathLike]) -> None:
    """Refuse to write over any of the files that data came from.

    A mapping from names to SHA-256, as `Survey.sources` is, also knows a file in another folder.
    """
    if not os.path.isfile(path):  # noqa: PTH113 (never raises)
        return
    digest = sources.get(Path(path).name) if isinstance(sources, Mapping) else None
    same = digest and hashlib.sha256(Path(path).read_bytes()).hexdigest() == digest
    if same or any(map(Path(path).samefile, filter(os.path.isfile, sources))):
        raise InputError(f"{path} would replace an input. Name a new file.")


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or an `InputError` if it is absent, unreadable or too large."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        check_limit(f"Bytes in {path}", path.stat().st_size, MAX_FILE_BYTES, _TOO_BIG)
        _READ.get([]).append(path)
        with path.open("rb") as stream:
            return read_stream(stream, str(path))
    except PermissionError as error:
        raise InputError(f"{path}: {_why_denied(error)}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the name and the folder.") from error


def read_stream(stream: IO[bytes], name: str) -> bytes:
    """Read a pipe or a compressed stream, whose size is not known beforehand, up to the limit."""
    parts, size = [], 0
    while part := stream.read(1 << 22):
        size += len(part)
        check_limit(f"Bytes in {name}", size, MAX_FILE_BYTES, _TOO_BIG)
        parts.append(part)
    return b"".join(parts)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A text file in any usual encoding, with every line end turned into a line feed."""
    return decode(read_bytes(path), str(path), encoding)[0]


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page it was read in if that had to be guessed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec, guess = marked or encoding or _unmarked_utf16(data), None
    try:
        if codec and codec != "utf-8-sig":
            text = data.decode(codec)
        else:
            text, guess = _decode_unmarked(data)
    except LookupError as error:
        raise InputError(f"Unknown --encoding {encoding!r}. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {codec} text. Name its --encoding, or save it again as UTF-8."
        ) from error
    start = text[:4096]
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError(f"{name} is not a text file. Save the table as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guess


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2], data[1:2000:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.7 * len(even) and not odd.count(0) else None


def _decode_unmarked(data: bytes) -> tuple[str, str | None]:
    try:
        return data.decode("utf-8"), None
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    # Lone high bytes are western accents, alone or pasted into UTF-8. Runs are another script.
    if re.search(rb"[\x80-\xff]{3}", data) and re.search("[\udc80-\udcff]{2}", text):
        from charset_normalizer import from_bytes

        best = from_bytes(data, cp_isolation=_CODE_PAGES).best()
        if best is not None:
            return str(best), best.encoding
    western = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
    return text.translate(western), "cp1252"


def write_atomic(path: PathLike, data: str | bytes) -> None:
    """Write the whole file or leave the old one. Text is UTF-8; missing folders are made."""
    path = Path(path)
    refuse_source(path, _READ.get([]))
    if ON_WINDOWS:
        _check_windows_name(path)
    draft = path.parent / f".{uuid.uuid4().hex[:12]}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data.encode("utf-8", "replace") if isinstance(data, str) else data)
            move_into_place(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_why_unwritable(path, error)}") from error


def move_into_place(draft: Path, path: Path) -> None:
    """Windows refuses while a virus scanner or a syncing program holds either file, so wait."""
    for pause in _PAUSES if ON_WINDOWS else ():
        try:
            draft.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    draft.replace(path)


def _check_windows_name(path: Path) -> None:
    """Such a name would write to a device, or to a hidden stream of another file."""
    whole = PureWindowsPath(path)
    for name in whole.parts[bool(whole.anchor) :]:
        if banned := _WINDOWS_BANNED.search(name):
            raise InputError(f"Cannot write {path}: Windows bans {banned[0]!r} in names. Drop it.")
        if _WINDOWS_DEVICE.fullmatch(name):
            raise InputError(f"Cannot write {path}: Windows reserves {name!r}. Use another name.")


def _why_denied(error: OSError) -> str:
    """Windows locks a file that is open in a spreadsheet."""
    return f"{error.strerror}. Close it if it is open elsewhere, and check its permissions."


def _why_unwritable(path: Path, error: OSError) -> str:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise)
        return "it is a folder. Name a file in it."
    if blocking := next(filter(os.path.isfile, path.parents), None):
        return f"{blocking} is a file, not a folder. Choose another path."
    if isinstance(error, PermissionError):
        return _why_denied(error)
    if ON_WINDOWS and len(str(path.absolute())) > _WINDOWS_PATH - 20:  # the draft's may be longer
        return f"Windows allows paths of about {_WINDOWS_PATH} characters. Choose a shorter one."
    return f"{error.strerror}. Check the path, its permissions and the disk."


def escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text


def write_csv(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write `frame` without its index, atomically, so that no cell can become a formula."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufMm":
            column = frame.iloc[:, position].astype(object)
            safe.isetitem(position, column.map(escape_formula, na_action="ignore"))
    safe.columns = [escape_formula(name) for name in frame.columns]
    text = safe.to_csv(index=False, lineterminator="\n")
    # Without the mark, Excel reads UTF-8 in the local code page.
    write_atomic(path, text if text.isascii() else f"\ufeff{text}")
