"""Surveys that describe themselves: a Camtrap DP, or a folder made by `write_survey`.

Only files inside the package are read, whatever path or web address its descriptor gives.
"""

import csv
import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from recapture.errors import InputError
from recapture.io.files import decode, read_stream
from recapture.io.surveys.settings import Settings, as_list
from recapture.io.tabular.finding import load
from recapture.io.tabular.grid import as_text, check_size
from recapture.io.tabular.log import Log
from recapture.io.tabular.workbook import DAMAGED

MANIFEST, FORMAT_VERSION = "survey.json", 1
EXTRAS = {
    "unmarked": "unmarked.csv",
    "unidentified_marked": "unidentified-marked.csv",
    "telemetry": "telemetry.csv",
    "set_aside": "set-aside.csv",
}
"""The tables that an export has only if it needs them, by their key in the manifest."""
_ENDINGS = (".csv", ".csv.gz", ".parquet", ".csv.zip", ".tsv")


class Export(NamedTuple):
    captures: Path
    detectors: list[tuple[str | None, Path]]
    sessions: list[str]
    settings: Settings
    dates: dict[str, dict[str, Any]]
    extras: dict[str, Path]
    warnings: list[tuple[str, str, str]]


def read_manifest(folder: Path, settings: Settings, log: Log) -> Export:
    """The manifest stands in for the flags that the user leaves out."""
    path = folder / MANIFEST
    manifest = _json(load(path, log), str(path))
    if manifest.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest.get('format_version')!r}, and this recapture "
            f"reads version {FORMAT_VERSION}. Upgrade, or name the two tables instead."
        )
    try:
        stated = {k: manifest[k] for k in ("detector", "trials", "units", "crs", "identified")}
        for key in {"session_covariates", "occasion_covariates"} & set(manifest):
            stated[key] = folder / Path(manifest[key]).name
        sessions = [str(name) for name in manifest["sessions"]]
        dates = {
            name: {"start": _moment(start), "end": _moment(end)}
            for name, (start, end) in dict(manifest.get("dates", {})).items()
        }
        captures, *files = (
            folder / Path(n).name for n in [manifest["captures"], *manifest["detectors"]]
        )
        warnings = [(str(a), str(b), str(c)) for a, b, c in manifest.get("warnings", ())]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Export the survey again.") from error
    if settings.detector not in (None, stated["detector"]):
        del stated["trials"]
    stated["identified"] = [*as_list(stated["identified"]), *settings.identified]
    unset = {k: v for k, v in stated.items() if getattr(settings, k) is None or k == "identified"}
    names: list[Any] = sessions if len(files) == len(sessions) > 1 else [None]
    detectors = list(zip(names, files, strict=False))
    extras = {key: folder / name for key, name in EXTRAS.items() if key in manifest}
    settings = replace(settings, **unset)
    return Export(captures, detectors, sessions, settings, dates, extras, warnings)


def exported_extras(folder: Path) -> set[str]:
    """The keys of `EXTRAS` that an earlier export in `folder` wrote."""
    text = (folder / MANIFEST).read_bytes() if (folder / MANIFEST).is_file() else b""
    return {key for key, name in EXTRAS.items() if f'"{name}"'.encode() in text}


def _moment(text: str) -> str:
    return datetime.fromisoformat(text).isoformat(" ", "minutes")[:16].removesuffix(" 00:00")


def _json(data: bytes, name: str) -> dict[str, Any]:
    try:
        content = json.loads(decode(data, name)[0])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Export it again.") from error
    return content if isinstance(content, dict) else {}


class Package(NamedTuple):
    """The name and content of each part of the two tables, and the rounding of coordinates."""

    observations: list[tuple[str, bytes]]
    deployments: list[tuple[str, bytes]]
    precision: float


def folder_package(folder: Path, log: Log) -> Package:
    found = [*folder.glob("*/*.*"), *folder.glob("*.*")]
    members = [path.relative_to(folder).as_posix() for path in found]
    return _tables(members, lambda member: load(folder / member, log), str(folder))


def zipped_package(data: bytes, name: str) -> Package:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:

            def read(member: str) -> bytes:
                with archive.open(member) as stream:
                    return read_stream(stream, f"{name}/{member}")

            return _tables(archive.namelist(), read, name)
    except InputError:
        raise
    except DAMAGED as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Unpack it yourself.") from error


def _tables(members: list[str], read: Callable[[str], bytes], name: str) -> Package:
    def only(*files: str) -> list[str]:
        for file in files:
            found = [member for member in members if PurePosixPath(member).name.lower() == file]
            if len(found) > 1:
                raise InputError(f"{name} holds more than one {file}. Give one package at a time.")
            if found:
                return found
        return []

    def parts(table: str) -> list[tuple[str, bytes]]:
        resources = (r for r in as_list(descriptor.get("resources")) if isinstance(r, dict))
        resource = next((r for r in resources if r.get("name") == table), {})
        if "data" in resource and "path" not in resource:
            return [(f"{name}, {table}", _inline(resource["data"], name))]
        paths = as_list(resource.get("path")) or [f"{table}.csv"]
        found = []
        for file in (PurePosixPath(str(path)).name.lower() for path in paths):
            stem = file.partition(".")[0]
            own = only(file, *(stem + ending for ending in _ENDINGS))
            if not own:
                raise InputError(
                    f"{name} has no {file}. Give a Camtrap DP with its tables in it, or the file "
                    "of captures and the file of detectors."
                )
            found.append((f"{name}/{own[0]}", read(own[0])))
        return found

    descriptor: dict[str, Any] = {}
    for member in only("datapackage.json"):
        descriptor = _json(read(member), f"{name}/{member}")
    precision = descriptor.get("coordinatePrecision")
    known = isinstance(precision, int | float) and 0 < precision <= 10
    return Package(parts("observations"), parts("deployments"), precision if known else 0.0)  # type: ignore[arg-type]


def _inline(data: Any, name: str) -> bytes:
    """Rows that stand in the descriptor itself, as CSV."""
    if isinstance(data, str):
        return data.encode("utf-8", "replace")
    rows = as_list(data)
    if all(isinstance(row, dict) for row in rows):
        names = list(dict.fromkeys(key for row in rows for key in row))
        check_size(name, len(rows), len(names))
        rows = [names, *([row.get(key) for key in names] for row in rows)]
    text = io.StringIO()
    csv.writer(text).writerows([as_text(value) for value in as_list(row)] for row in rows)
    return text.getvalue().encode("utf-8", "replace")
