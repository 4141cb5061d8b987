"""What reading found, said once: notes at once, and warnings with the answer or the error."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_HELD: ContextVar[list[str]] = ContextVar("held")


@contextmanager
def announcing() -> Iterator[None]:
    """Round a command. Warnings that no answer has shown are printed as it ends, even in error."""
    from recapture.io.files import guarding_inputs

    held: list[str] = []
    token = _HELD.set(held)
    try:
        with guarding_inputs(), warnings.catch_warnings():
            # Overflow at a trial point is no news; a fit reports what it could not estimate.
            warnings.filterwarnings("ignore", category=RuntimeWarning, append=True)
            yield
    finally:
        _HELD.reset(token)
        say("Warning", held)


def announce(data: Any) -> None:
    """Print the notes of a `Survey` or `Histories`, and hold its warnings for the answer."""
    from recapture.findings import findings_of

    findings = findings_of(data)
    say("Note", findings.notes)
    if (held := _HELD.get(None)) is None:
        say("Warning", findings.warnings)
    else:
        held += findings.warnings


def shown(texts: Iterable[str]) -> None:
    """These warnings have been printed beside the answer."""
    held, said = _HELD.get([]), set(texts)
    held[:] = [text for text in held if text not in said]


def say(heading: str, texts: Iterable[str]) -> None:
    for text in texts:
        from recapture.report.tables import printable

        print(f"{heading}: {printable(text)}", file=sys.stderr)


def streams_meet() -> bool:
    """Whether standard output and standard error go to one place, as in a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):  # streams without a file, as in a notebook
        return False
