"""What a page does: it holds the uploads, starts commands from the form, and keeps the models."""

import shlex
from collections.abc import Callable
from typing import NamedTuple

from htmltools import TagChild
from shiny import Inputs, Outputs, Session, module, reactive, render, ui

from recapture.app import runs, view
from recapture.app.forms import ANSWERS, Form, Slot
from recapture.app.panel import Panel, Run
from recapture.app.workspace import Upload, Workspace
from recapture.errors import InputError
from recapture.words import command_line


class Request(NamedTuple):
    """All that decides a result."""

    arguments: list[str]
    inputs: list[Upload]


@module.server
def page_server(
    input: Inputs, output: Outputs, session: Session, form: Form, workspace: Workspace
) -> None:
    (FittingPage if form.reading else Page)(input, output, form, workspace)


class Page:
    """A form with one result, which is all that planning needs."""

    empty = "Fill in the form, or try the example, and press “Plan the survey”."

    def __init__(self, input: Inputs, output: Outputs, form: Form, workspace: Workspace) -> None:
        self.input, self.form, self.workspace = input, form, workspace
        self.held = {slot.name: reactive.value[list[Upload]]([]) for slot in form.slots}
        self.requests: dict[Run, Request] = {}
        self.result = self.panel("result", self.empty, output)
        for slot in form.slots:
            self._hold(slot, output)
        self.on("example", self.use_example)
        self.on("run", self.run)

        @output
        @render.ui
        def stale() -> TagChild:
            run = self.result.finished()
            return view.stale() if run and not self._is_current(run) else None

    def on(self, name: str, action: Callable[[], object]) -> None:
        @reactive.effect
        @reactive.event(self.input[name])
        def react() -> None:
            action()

    def panel(self, name: str, empty: str, output: Outputs) -> Panel:
        panel = Panel(name, empty, self.input, output)
        self.on(f"{name}_answer", lambda: self.answer(panel))
        return panel

    def request(self, command: str) -> Request:
        fields = self.form.reading if command == "check" else self.form.fields
        values = {field.name: self.input[f"set_{field.name}"]() for field in fields}
        names = {slot: [upload.name for upload in own()] for slot, own in self.held.items()}
        inputs = [upload for own in self.held.values() for upload in own()]
        return Request(self.form.arguments(command, names, values), inputs)

    def command(self) -> str:
        return next(iter(self.form.commands))

    def run(self) -> None:
        def begin() -> Run:
            request = self.request(self.command())
            self.requests[run := self.start(request)] = request
            return run

        self.result.attempt(begin)

    def start(self, request: Request) -> Run:
        return runs.planning(self.workspace, *request)

    def use_example(self) -> None:
        for own in self.held.values():
            own.set([])
        for name, value in self.form.example_values.items():
            self.enter(name, value)

    def enter(self, name: str, value: str) -> None:
        if next(field for field in self.form.fields if field.name == name).choices:
            ui.update_select(f"set_{name}", selected=value)
        else:
            ui.update_text(f"set_{name}", value=value)

    def answer(self, panel: Panel) -> None:
        """Choices go into the form, where they can be seen and undone."""
        if not (readings := panel.chosen()):
            ui.notification_show("Choose one from the list first.", type="warning")
            return
        if panel is self.result:
            panel.show(None)
        listed = {f"--{field.name}": field for field in self.form.fields if field.choices}
        box = ANSWERS if self.form.reading else self.form.settings[-1]
        lines = [self.input[f"set_{box.name}"]().strip()]
        for flag, value, *rest in readings:
            if flag in listed and not rest:
                self.enter(listed[flag].name, value)
            else:
                lines.append(shlex.join([flag, value, *rest]))
        self.enter(box.name, "\n".join(filter(None, lines)))

    def _is_current(self, run: Run) -> bool:
        try:
            return self.requests[run] == self.request(self.command())
        except InputError:  # the form now holds what could not be run
            return False

    def _hold(self, slot: Slot, output: Outputs) -> None:
        own = self.held[slot.name]

        def keep() -> None:
            files = self.input[slot.name]()
            own.set([self.workspace.keep(file["name"], file["datapath"]) for file in files])

        self.on(slot.name, keep)
        self.on(f"{slot.name}_remove", lambda: own.set([]))

        @output(id=f"{slot.name}_held")
        @render.ui
        def held() -> TagChild:
            return view.held(slot, [upload.name for upload in own()])


class FittingPage(Page):
    """It also shows what was read, and compares the models that were fitted."""

    empty = "Choose your files and a model, and press “Estimate”."

    def __init__(self, input: Inputs, output: Outputs, form: Form, workspace: Workspace) -> None:
        super().__init__(input, output, form, workspace)
        self.read = self.panel("read", "Choose your files, or try the example.", output)
        self.compared = self.panel("compare", "", output)
        self.models = reactive.value[dict[str, Run]]({})
        reactive.effect(priority=1)(lambda: self.read_files())  # a result's tab then stays on top
        self.on("compare", self.compare)
        self.on("earlier_show", lambda: self.result.show(self.models()[input.earlier_name()]))

        @reactive.effect
        @reactive.event(self.result.finished)
        def keep_model() -> None:
            if run := self.result.finished():
                self.models.set({**self.models(), run.name: run})

        @output
        @render.ui
        def earlier() -> TagChild:
            names = [name for name, run in self.models().items() if run is not self.result.run()]
            return view.earlier(names) if names and not self.result.is_busy else None

        @output
        @render.ui
        def models() -> TagChild:
            requests = ((name, self.requests[run]) for name, run in self.models().items())
            fits = ((name, words) for name, (words, _) in requests if words[0] != "analyse")
            return view.models((name, command_line(words)) for name, words in fits)

    def command(self) -> str:
        return self.input.command()

    def read_files(self) -> None:
        """Runs again whenever the files, or how to read them, change."""
        if not self.held["captures"]():
            self.read.show(None)
            return
        self.read.attempt(lambda: runs.reading(self.workspace, *self.request("check")))
        ui.update_navset("tab", "read")

    def run(self) -> None:
        super().run()
        ui.update_navset("tab", "result")

    def start(self, request: Request) -> Run:
        if not self.held["captures"]():
            raise InputError("There are no captures yet. Choose your file, or try the example.")
        return runs.fitting(self.workspace, *request, f"model-{len(self.models()) + 1}")

    def use_example(self) -> None:
        super().use_example()
        self.held["captures"].set([self.workspace.example(self.form.example_file)])

    def compare(self) -> None:
        chosen = {name: run for name, run in self.models().items() if name in self.input.compared()}
        self.compared.attempt(lambda: runs.comparing(self.workspace, chosen))
