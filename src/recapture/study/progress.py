"""Progress on standard error: a bar in a terminal, a line now and then in a log."""

import sys
import time
from datetime import timedelta
from typing import Self

_LINE_SECONDS = 30


class Progress:
    """Counts replicates from `done` up to `total`. Silent unless `shown`."""

    def __init__(self, total: int, done: int, shown: bool) -> None:
        self.total, self.done, self.shown = total, done, shown
        self._start = time.monotonic()
        # The pace is measured from the first result: before it, workers are starting or queued.
        self._first: tuple[float, int] | None = None
        self._last_line = -float("inf")
        self._bar = None
        if shown:
            from rich import progress
            from rich.console import Console

            console = Console(stderr=True)
            if console.is_terminal or console.is_jupyter:
                columns = progress.BarColumn(), progress.TextColumn("{task.description}")
                self._bar = progress.Progress(*columns, console=console, refresh_per_second=2)
                self._task = self._bar.add_task(self._status(), total=total, completed=done)

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, count: int) -> None:
        self.done += count
        now = time.monotonic()
        self._first = self._first or (now, self.done)
        if self._bar is not None:
            self._bar.update(self._task, completed=self.done, description=self._status())
        elif now - self._last_line > _LINE_SECONDS or self.done == self.total:
            self._last_line = now
            self.say(self._status())

    def say(self, text: str) -> None:
        if self.shown:
            print(text, file=sys.stderr, flush=True)

    def _status(self) -> str:
        count = f"{self.done:,} of {self.total:,} replicates"
        now = time.monotonic()
        if self.done == self.total:
            return f"{count} in {timedelta(seconds=round(now - self._start))}"
        since, before = self._first or (now, self.done)
        if now - since < 3 or self.done == before:
            return count
        left = (now - since) / (self.done - before) * (self.total - self.done)
        return f"{count}, about {timedelta(seconds=round(left))} left"
