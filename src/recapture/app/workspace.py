"""The temporary folder of one page: its uploads, and a folder for each command that it runs."""

import io
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any, NamedTuple

from recapture.app.jobs import Job
from recapture.errors import InputError

EXAMPLE = "example"
_UNUSABLE = re.compile(r'[<>:"|?*\x00-\x1f\ud800-\udfff]|^[-. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)\b", re.I)  # on Windows
_LONGEST_NAME = 100


class Upload(NamedTuple):
    """A file or folder, and the name by which commands know it."""

    name: str
    path: Path


def safe_name(name: str) -> str:
    """The user's name for a file, changed only if it would be a path, a flag or a device."""
    name = _UNUSABLE.sub("_", re.split(r"[/\\]", name)[-1][-_LONGEST_NAME:])
    name = f"_{name}" if _DEVICE.match(name) else name
    return name if Path(name).suffix else f"{name or 'upload'}.txt"


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._jobs: list[Job] = []

    def keep(self, name: str, path: str | Path) -> Upload:
        """Take over an uploaded file."""
        return Upload(safe_name(name), Path(shutil.move(path, self._new_folder() / "upload")))

    def example(self, part: str) -> Upload:
        """The shipped survey, or with `part` one of its files."""
        with as_file(files("recapture") / EXAMPLE / part) as source:
            copy = _copy(source, self._new_folder() / "upload", shutil.copyfile)
        return Upload(part or EXAMPLE, copy)

    def start(self, arguments: Sequence[str], inputs: Iterable[Upload]) -> Job:
        """Run a command among its own copies, so that later uploads cannot change its record."""
        folder = self._new_folder()
        for name, path in inputs:
            if (folder / name).exists():
                raise InputError(f"Two files are called {name!r}. Remove or rename one.")
            _copy(path, folder / name, _link)
        self._jobs.append(Job(arguments, folder))
        return self._jobs[-1]

    def close(self) -> None:
        for job in self._jobs:
            job.cancel()
        if self.root.exists():
            shutil.rmtree(self.root)

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.root))


def zipped(folder: Path, commands: str) -> bytes:
    """A command's inputs and results, with the commands that repeat it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("command.txt", commands)
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.write(path, path.relative_to(folder))
    return buffer.getvalue()


def _copy(source: Path, target: Path, copy_file: Callable[[Any, Any], object]) -> Path:
    if source.is_dir():
        shutil.copytree(source, target, copy_function=copy_file)
    else:
        copy_file(source, target)
    return target


def _link(source: str, target: str) -> None:
    """A copy that takes no room. Commands never change their inputs."""
    try:
        os.link(source, target)
    except OSError:  # a disk without links
        shutil.copyfile(source, target)
