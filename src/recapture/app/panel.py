"""One place on a page where a command runs: its progress, then its refusal or its report."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta

from htmltools import TagChild
from shiny import Inputs, Outputs, reactive, render

from recapture.app import view
from recapture.app.jobs import Job
from recapture.app.readings import Question, Reading, questions

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Download:
    label: str
    name: str
    content: Callable[[], bytes]


@dataclass(frozen=True, eq=False)
class Run:
    """A job, the page that it writes, and what it offers once it has succeeded."""

    job: Job
    title: str
    report: str
    name: str = ""
    commands: str = ""
    downloads: Mapping[str, Download] = field(default_factory=dict)
    warnings: Callable[[], list[str]] = list  # those that a choice might settle


class Panel:
    def __init__(self, name: str, empty: str, input: Inputs, output: Outputs) -> None:
        self.name, self._input = name, input
        self.run = reactive.value[Run | None](None)
        self.finished = reactive.value[Run | None](None)  # the run, once it has succeeded
        self.questions = reactive.value[list[Question]]([])
        self._said = reactive.value[TagChild](view.waiting(empty))
        self._empty, self._asked = empty, 0

        @output(id=f"{name}_state", suspend_when_hidden=False)
        @render.ui
        def state() -> TagChild:
            return self._said()

        @output(id=f"{name}_page")
        @render.ui
        def page() -> TagChild:
            if (run := self.finished()) is None:
                return None
            labels = {key: each.label for key, each in run.downloads.items()}
            printed = f"{run.job.remarks}\n\n{run.job.printed}".strip()
            return [
                view.downloads(name, run.name, labels, run.commands, printed) if labels else None,
                view.report((run.job.folder / run.report).read_text("utf-8"), run.title),
            ]

        @output(id=f"{name}_progress")
        @render.text
        def progress() -> str:
            if (run := self.run()) is None or run.job.status is not None:
                return ""
            reactive.invalidate_later(2 * _POLL_SECONDS)
            return (
                f"{timedelta(seconds=int(time.monotonic() - run.job.started))} {run.job.progress}"
            )

        @reactive.effect
        def watch() -> None:
            if (run := self.run()) is None:
                return
            if run.job.status is None:
                reactive.invalidate_later(_POLL_SECONDS)
            else:
                with reactive.isolate():
                    self._finish(run)

        @reactive.effect
        @reactive.event(input[f"{name}_cancel"])
        def cancel() -> None:
            if run := self.run():
                run.job.cancel()

        for key in ("report", "tables", "fit", "command", "all"):
            self._offer(key, output)

    def _offer(self, key: str, output: Outputs) -> None:
        def offered() -> Download:
            run = self.finished()
            assert run is not None  # there is no button before
            return run.downloads[key]

        @output(id=f"{self.name}_{key}", suspend_when_hidden=False)
        @render.download_button(filename=lambda: offered().name)
        def download() -> Iterator[bytes]:
            yield offered().content()

    def show(self, run: Run | None) -> None:
        """Stop and replace whatever is here."""
        with reactive.isolate():
            if (earlier := self.run()) is not None:
                earlier.job.cancel()
        self.run.set(run)
        self.finished.set(None)
        self.questions.set([])
        self._said.set(view.running(self.name, run.title) if run else view.waiting(self._empty))

    @property
    def is_busy(self) -> bool:
        self._said()  # which changes as a job ends
        return (run := self.run()) is not None and run.job.status is None

    def attempt(self, start: Callable[[], Run]) -> None:
        """Show a new run, or why it could not start. An error let through would end the page."""
        try:
            self.show(start())
        except (ValueError, OSError) as error:
            self.show(None)
            self._ask(questions([str(error)]))

    def chosen(self) -> list[Reading]:
        picked = (self._input[f"{self._prefix}_{j}"] for j in range(len(self.questions())))
        return [
            question.readings[int(value())]
            for question, value in zip(self.questions(), picked, strict=True)
            if question.readings and value() is not None
        ]

    @property
    def _prefix(self) -> str:
        """New for each asking, so that an earlier answer cannot stand for a later question."""
        return f"{self.name}_question_{self._asked}"

    def _ask(self, asked: list[Question]) -> None:
        self._asked += 1
        self.questions.set(asked)
        self._said.set(view.asked(self.name, self._prefix, asked) if asked else None)

    def _finish(self, run: Run) -> None:
        if run.job.is_cancelled:
            self._said.set(view.waiting("Cancelled. All that you entered is kept."))
        elif run.job.status:
            self._ask(questions(run.job.errors))
        elif not (run.job.folder / run.report).is_file():  # as after --help among the options
            self._ask([Question([run.job.printed], ())])
        else:
            self._ask([each for each in questions(run.warnings()) if each.readings])
            self.finished.set(run)
