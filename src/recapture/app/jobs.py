"""One command, run in a child process: it can be stopped, and says what it says in a terminal."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from recapture.progress import WATCHED
from recapture.words import command_line

_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # it runs among uploads, and none of those may be imported
    "PYTHONIOENCODING": "utf-8",
    "TTY_COMPATIBLE": "0",  # lines of progress, never a drawn bar
    WATCHED: "1",
}


class Job:
    """`recapture ARGUMENTS`, started in `folder`. What it prints is kept beside that folder."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.arguments, self.folder = list(arguments), folder
        self.started, self.is_cancelled = time.monotonic(), False
        self._out, self._err = folder.with_suffix(".out"), folder.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "recapture", *arguments],
                cwd=folder,
                # A job that is cancelled cannot remove its temporary files; the page will.
                env=os.environ | _ENVIRONMENT | {"TMPDIR": str(folder.parent)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )

    @property
    def command(self) -> str:
        return command_line(["recapture", *self.arguments])

    @property
    def status(self) -> int | None:
        """The exit code, or None while it runs."""
        return self._process.poll()

    @property
    def printed(self) -> str:
        return self._out.read_text("utf-8", "replace")

    @property
    def remarks(self) -> str:
        """Standard error, without the lines of progress."""
        return "\n".join(line for line in self._lines() if not line.endswith(" ..."))

    @property
    def progress(self) -> str:
        steps = (line for line in reversed(self._lines()) if line.endswith(" ..."))
        return next(steps, "Starting ...")

    @property
    def errors(self) -> list[str]:
        """Why it failed, as the command line words it."""
        if self.status not in (2, 3):
            return [f"It stopped unexpectedly, with the code {self.status}. {self.remarks}"]
        found = re.findall(r"^Error: (.*(?:\n(?!Error: ).*)*)", self.remarks, re.M)
        return found or [self.remarks]

    def cancel(self) -> None:
        """Stop it and its workers, and wait until they have let go of their files."""
        if self.status is not None:
            return
        self.is_cancelled, workers = True, []
        with suppress(psutil.NoSuchProcess):
            workers = psutil.Process(self._process.pid).children(recursive=True)
        self._process.kill()
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                # A tracker frees what the others held, and then ends by itself.
                if "resource_tracker" not in " ".join(worker.cmdline()):
                    worker.kill()
        self._process.wait()
        psutil.wait_procs(workers, timeout=1)

    def _lines(self) -> list[str]:
        return self._err.read_text("utf-8", "replace").splitlines()
