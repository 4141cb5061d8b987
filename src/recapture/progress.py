"""Progress of long steps, on standard error: a bar in a terminal, a line now and then in a log.

The library is silent unless asked with `show_progress`, as the command does. Even then a step shows
only once it has taken two seconds, so wrapping a quick one costs nothing.
"""

import os
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Self, TypeVar

T = TypeVar("T")

WATCHED = "RECAPTURE_WATCHED"  # set by the app, which shows the last line and so wants them often
QUIET_SECONDS = 2.0
_BAR_SECONDS, _LINE_SECONDS = 0.25, 15.0
_is_wanted: ContextVar[bool] = ContextVar("progress is wanted", default=False)
_outermost: ContextVar["Progress | None"] = ContextVar("outermost step", default=None)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show (or hide) the progress of any long step inside this block.

    >>> with show_progress():
    ...     sum(track(range(4), "Adding"))
    6
    """
    token = _is_wanted.set(shown)
    try:
        yield
    finally:
        _is_wanted.reset(token)


class Progress:
    """One step, as a context manager. Steps inside another share its line.

    Args:
        title: what is being done, such as "Simulating surveys".
        total, unit: how many of what there are to `advance` through, if that is known.
        done: how many were finished beforehand.
        shown: by default, whether `show_progress` asked for it.
    """

    def __init__(
        self,
        title: str,
        total: int | None = None,
        unit: str = "",
        *,
        done: int = 0,
        shown: bool | None = None,
    ) -> None:
        self.title, self.total, self.unit, self.done = title, total, unit, done
        self.shown = _is_wanted.get() if shown is None else shown
        self._start = time.monotonic()
        # The pace is measured from the first result: before it, work is starting or queued.
        self._first: tuple[float, int] | None = None
        self._steps = [self]

    def __enter__(self) -> Self:
        self._outer = _outermost.get()
        if self.shown and self._outer is not None:
            self._outer._steps.append(self)
        elif self.shown:
            _outermost.set(self)
            self._ended = threading.Event()
            # A thread, so that one long call shows too.
            self._watcher = threading.Thread(target=self._watch, daemon=True)
            self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.shown and self._outer is not None:
            self._outer._steps.remove(self)
        elif self.shown:
            _outermost.set(None)
            self._ended.set()
            self._watcher.join()

    def advance(self, count: int = 1) -> None:
        self.done += count
        self._first = self._first or (time.monotonic(), self.done)

    def say(self, text: str) -> None:
        """Print a line that stays, however soon."""
        if self.shown:
            print(text, file=sys.stderr, flush=True)

    def __str__(self) -> str:
        if self.total is None:
            return self.title
        count = f"{self.done:,} of {self.total:,} {self.unit}".rstrip()
        count = f"{self.title}: {count}" if self.title else count
        now = time.monotonic()
        if self.done >= self.total:
            return f"{count} in {timedelta(seconds=round(now - self._start))}"
        since, before = self._first or (now, self.done)
        if now - since < 3 or self.done == before:
            return count
        left = (now - since) / (self.done - before) * (self.total - self.done)
        return f"{count}, about {timedelta(seconds=round(left))} left"

    def _line(self) -> str:
        return " > ".join(map(str, tuple(self._steps)))

    def _watch(self) -> None:
        if self._ended.wait(QUIET_SECONDS):
            return
        from rich.console import Console

        console = Console(stderr=True)
        if not (console.is_terminal or console.is_jupyter):
            self.say(f"{self._line()} ...")
            while not self._ended.wait(_BAR_SECONDS if WATCHED in os.environ else _LINE_SECONDS):
                self.say(f"{self._line()} ...")
            return
        from rich import progress

        columns = progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False)
        with progress.Progress(
            *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(self._line(), total=self.total)
            while not self._ended.wait(_BAR_SECONDS):
                bar.update(task, completed=self.done, description=self._line(), refresh=True)


def track(items: Collection[T], title: str, unit: str = "") -> Iterator[T]:
    """Each of `items`, counted as a step of that `title`."""
    with Progress(title, len(items), unit) as step:
        for item in items:
            yield item
            step.advance()
