"""Refusing, before any work is done, to write a result over an input or over another result."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from recapture.errors import InputError

_WRITTEN = ("report", "save", "surface", "centres", "pairs", "save_draws", "export", "simulate")
_NUMBERED = ("surface", "centres")  # map.csv becomes map-1.csv and so on, one for each session
_BESIDE = (".dbf", ".shx", ".prj", ".cpg")
_IN_A_FOLDER = (
    *("captures.*", "detectors*", "sessions.csv", "occasions.csv", "survey.json"),
    "set-aside.csv",
    *("observations.*", "deployments.*", "media.*", "datapackage.json"),
)


def check_targets(options: Mapping[str, Any]) -> None:
    """`options` are a command's arguments and flags, by the names of its parameters."""
    inputs = [
        path
        for name, value in options.items()
        if name not in _WRITTEN
        for each in (value if isinstance(value, list | tuple) else [value])
        if isinstance(each, str | Path)
        for path in _files_of(str(each))
    ]
    flag_of: dict[Path, str] = {}
    for name in filter(options.get, _WRITTEN):
        flag, target = f"--{name.replace('_', '-')}", Path(options[name])
        if target.is_file() and any(map(target.samefile, inputs)):
            raise InputError(f"{flag} {target} would replace an input. Name a new file.")
        others = (Path(options[other]) for other in filter(options.get, _WRITTEN))
        for path in (*inputs, *others) if name in _NUMBERED else ():
            if _is_numbered(path, target):
                what = "an input" if path in inputs else "another output"
                raise InputError(
                    f"{flag} {target} writes a numbered file for each session, and {path} would "
                    f"replace {what}. Name a new file."
                )
        if (other := flag_of.setdefault(target.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} name the same file. Give each its own.")


def _is_numbered(path: Path, target: Path) -> bool:
    pattern = rf"{re.escape(target.stem)}-[1-9]\d*{re.escape(target.suffix)}"
    return any(
        each.parent.resolve() == target.parent.resolve() and re.fullmatch(pattern, each.name, re.I)
        for each in (path, path.resolve())
    )


def _files_of(text: str) -> Iterator[Path]:
    """The files that an option may stand for: itself, SESSION=FILE, or a survey's folder."""
    for path in map(Path, filter(None, (text, text.partition("=")[2]))):
        try:
            if path.is_file():
                yield path
                if path.suffix.lower() == ".shp":  # with its .dbf, .prj and the rest
                    yield from (
                        path.with_suffix(end) for end in _BESIDE if path.with_suffix(end).is_file()
                    )
            folder = path.parent if path.name in ("survey.json", "datapackage.json") else path
            for pattern in _IN_A_FOLDER if folder.is_dir() else ():
                yield from filter(Path.is_file, folder.glob(pattern))
        except (OSError, ValueError):  # most options are not paths at all
            continue
