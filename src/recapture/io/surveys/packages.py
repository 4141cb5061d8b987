"""Surveys that describe themselves: a Camtrap DP, or a folder made by `write_survey`.

Only files inside the package are read, whatever path or web address its descriptor gives.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from recapture.errors import InputError
from recapture.io.files import decode, read_stream
from recapture.io.surveys.settings import Settings, as_list
from recapture.io.tabular.finding import load
from recapture.io.tabular.log import Log

MANIFEST, FORMAT_VERSION = "survey.json", 1


class Export(NamedTuple):
    captures: Path
    detectors: list[tuple[str | None, Path]]
    sessions: list[str]
    settings: Settings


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
        captures, *files = (
            folder / Path(n).name for n in [manifest["captures"], *manifest["detectors"]]
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Export the survey again.") from error
    if settings.detector not in (None, stated["detector"]):
        del stated["trials"]
    stated["identified"] = [*as_list(stated["identified"]), *settings.identified]
    unset = {k: v for k, v in stated.items() if getattr(settings, k) is None or k == "identified"}
    names: list[Any] = sessions if len(files) == len(sessions) > 1 else [None]
    detectors = list(zip(names, files, strict=False))
    return Export(captures, detectors, sessions, replace(settings, **unset))


def _json(data: bytes, name: str) -> dict[str, Any]:
    try:
        content = json.loads(decode(data, name)[0])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}. Export it again.") from error
    return content if isinstance(content, dict) else {}


def folder_package(folder: Path, log: Log) -> list[tuple[str, bytes]]:
    """The name and content of the observations, then of the deployments."""
    found = [*folder.glob("*/*.*"), *folder.glob("*.*")]
    members = [path.relative_to(folder).as_posix() for path in found]
    return _tables(members, lambda member: load(folder / member, log), str(folder))


def zipped_package(data: bytes, name: str) -> list[tuple[str, bytes]]:
    """As `folder_package`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:

            def read(member: str) -> bytes:
                with archive.open(member) as stream:
                    return read_stream(stream, f"{name}/{member}")

            return _tables(archive.namelist(), read, name)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Unpack it yourself.") from error


def _tables(members: list[str], read: Callable[[str], bytes], name: str) -> list[tuple[str, bytes]]:
    def only(file: str) -> list[str]:
        found = [member for member in members if PurePosixPath(member).name.lower() == file]
        if len(found) > 1:
            raise InputError(f"{name} holds more than one {file}. Give one package at a time.")
        return found

    files = {"observations": "observations.csv", "deployments": "deployments.csv"}
    for descriptor in only("datapackage.json"):
        for resource in as_list(_json(read(descriptor), f"{name}/{descriptor}").get("resources")):
            if isinstance(resource, dict) and str(resource.get("name")) in files:
                files[resource["name"]] = PurePosixPath(str(resource.get("path"))).name.lower()
    if absent := [file for file in files.values() if not only(file)]:
        raise InputError(
            f"{name} has no {' or '.join(absent)}. Give a Camtrap DP with those tables in it, or "
            "the file of captures and the file of detectors."
        )
    return [(f"{name}/{member}", read(member)) for file in files.values() for member in only(file)]
