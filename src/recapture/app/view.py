"""How the app looks. Users' text only ever becomes a text node or an attribute, so stays text."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import module, ui

from recapture.app.forms import DETECTORS, FORMS, Field, Form, Slot
from recapture.app.guard import UPLOAD_LIMIT
from recapture.app.readings import Question, Reading
from recapture.app.workspace import EXAMPLE
from recapture.io.tabular.dates import ORDERS
from recapture.words import command_line

_NONE: Any = []  # given None, Shiny would select the first
_MEANINGS = {
    "--detector": DETECTORS,
    "--date-order": ORDERS,
    "--units": {"m": "metres", "km": "kilometres", "degrees": "longitude and latitude"},
    "--decimal": {"point": "1.5 is one and a half", "comma": "1,5 is one and a half"},
    "--when-off": {"drop": "leave those records out", "amend": "the detector was working"},
    "--effort-form": {
        "total": "a total for the survey",
        "each": "the same on each occasion",
        "digits": "a digit for each occasion",
        "none": "every detector always worked",
    },
}


def whole_page() -> Tag:
    return ui.page_fluid(
        ui.head_content(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="app.css"),
            tags.script(src="app.js", defer=True),
        ),
        tags.header(tags.h1("recapture"), tags.p("Your files never leave this computer.")),
        tags.main(
            ui.navset_underline(
                *(ui.nav_panel(f.title, _page(f.name, f)) for f in FORMS), id="page"
            )
        ),
        tags.p(
            "This page has lost touch with the app. If that is still running, reload the page; "
            "otherwise run `recapture app` again.",
            id="stopped",
            role="alert",
        ),
        title="recapture",
        lang="en",
    )


@module.ui
def _page(form: Form) -> TagList:
    example = ui.input_action_button("example", "Try the example", class_="btn-outline-primary")
    limit = _hint(f"Up to {UPLOAD_LIMIT} each. The app's copies go when you close this page.")
    slots = {rare: [_slot(s) for s in form.slots if s.is_rare == rare] for rare in (False, True)}
    asked = {
        rare: [_field(f) for f in form.settings if f.is_rare == rare] for rare in (False, True)
    }
    label = "Estimate" if form.reading else "Plan the survey"
    run = ui.input_action_button("run", label, class_="btn-primary run")
    if form.reading:
        files = (*slots[False], limit, _folded("More files", *slots[True]))
        reading = [_folded("Choices", _field(f)) if f.is_rare else _field(f) for f in form.reading]
        see = tags.button("See what was read", type="button", class_="btn btn-outline-primary see")
        command = ui.input_radio_buttons("command", "What to do", dict(form.commands), width="100%")
        steps = [
            _step("1. Your files", example, *files, *reading, see),
            _step("2. Your model", command, *asked[False], _folded("More", *asked[True])),
        ]
        outcome: TagChild = ui.navset_pill(
            ui.nav_panel("What was read", *_outcome("read"), value="read"),
            ui.nav_panel(
                "Result",
                ui.output_ui("earlier"),
                ui.output_ui("stale"),
                *_outcome("result"),
                value="result",
            ),
            ui.nav_panel("Compare", ui.output_ui("models"), *_outcome("compare"), value="compare"),
            id="tab",
        )
    else:
        rare = _folded("Files", *slots[True], limit), _folded("More", *asked[True])
        steps = [_step("Your survey", example, *asked[False], *rare)]
        outcome = TagList(ui.output_ui("stale"), *_outcome("result"))
    return TagList(
        tags.p(form.lead, class_="lead"),
        tags.div(
            tags.div(*steps, run),
            tags.section(outcome, class_="outcome", tabindex="-1", aria_label="Results"),
            class_="columns",
        ),
    )


def _step(title: str, *contents: TagChild) -> Tag:
    return tags.section(tags.h2(title), *contents, class_="step")


def _outcome(name: str) -> tuple[Tag, Tag]:
    return ui.output_ui(f"{name}_state", aria_live="polite"), ui.output_ui(f"{name}_page")


def _folded(title: str, *contents: TagChild) -> Tag:
    return tags.details(tags.summary(title), *contents)


def _hint(text: str) -> Tag | None:
    return tags.span(text, class_="hint") if text else None


def _slot(slot: Slot) -> Tag:
    return tags.div(
        ui.input_file(
            slot.name,
            TagList(slot.label, _hint(slot.hint)),
            multiple=True,
            width="100%",
            button_label="Choose",
        ),
        ui.output_ui(f"{slot.name}_held"),
        class_="slot",
    )


def held(slot: Slot, names: Sequence[str]) -> Tag | None:
    label = f"Remove {slot.label.lower()}"
    remove = ui.input_action_link(f"{slot.name}_remove", "Remove", aria_label=label)
    names = ["the example, a simulated survey" if name == EXAMPLE else name for name in names]
    return tags.p(tags.span(", ".join(names)), remove, class_="held") if names else None


def _field(field: Field) -> Tag:
    name, label = f"set_{field.name}", TagList(field.label, _hint(field.hint))
    if field.choices:
        control = ui.input_select(name, label, dict(field.choices), width="100%")
    elif field.kind == "switch":
        control = ui.input_checkbox(name, label, width="100%")
    elif field.kind == "text":
        control = ui.input_text(name, label, width="100%", update_on="blur")
    else:
        control = ui.input_text_area(
            name, label, width="100%", rows=2, spellcheck="false", update_on="blur"
        )
    if not field.commands:
        return control
    return ui.panel_conditional(f"{list(field.commands)}.includes(input.command)", control)


def waiting(text: str) -> Tag | None:
    return tags.p(text, class_="waiting") if text else None


def stale() -> Tag:
    return tags.p("The files or the form have changed since this result was made.", class_="stale")


def running(name: str, title: str) -> Tag:
    return tags.div(
        tags.h3(title),
        tags.progress(aria_label=title),
        tags.div(ui.output_text(f"{name}_progress"), aria_live="off"),
        ui.input_action_button(f"{name}_cancel", "Cancel", class_="btn-outline-primary"),
        class_="running",
    )


def asked(name: str, prefix: str, questions: Sequence[Question]) -> Tag:
    """The messages, each with its readings. Nothing is chosen beforehand."""
    parts: list[TagChild] = []
    for j, (messages, readings) in enumerate(questions):
        parts += [tags.p(message, class_="message") for message in messages]
        if readings:
            choices = {str(k): _reading(each) for k, each in enumerate(readings)}
            parts.append(
                ui.input_radio_buttons(
                    f"{prefix}_{j}",
                    "Choose what is true of your data",
                    choices,
                    selected=_NONE,
                    width="100%",
                )
            )
    can_choose = any(question.readings for question in questions)
    title = "A question about your files" if can_choose else "This could not be done"
    button = ui.input_action_button(f"{name}_answer", "Use my choice", class_="btn-primary")
    other = _hint("Or correct the file and drop it in again, or type a flag under “Choices”.")
    hint = other if can_choose else _hint("All that you entered is kept.")
    return tags.div(
        tags.h3(title),
        *parts,
        button if can_choose else None,
        hint,
        class_="asked" if can_choose else "asked refused",
    )


def _reading(reading: Reading) -> TagList:
    flag, value, *_ = reading
    meaning = _MEANINGS.get(flag, {}).get(value, "")
    return TagList(meaning[:1].upper() + meaning[1:], " ", tags.code(command_line(reading)))


def downloads(name: str, title: str, labels: Mapping[str, str], commands: str, printed: str) -> Tag:
    buttons = (
        ui.download_button(f"{name}_{key}", label, class_="btn-outline-primary btn-sm")
        for key, label in labels.items()
    )
    how = _hint("Run it in the folder that holds your files.")
    return tags.div(
        tags.div(tags.strong(f"Download {title}"), *buttons, class_="buttons"),
        _folded("The command that repeats it all", tags.pre(commands, class_="command"), how),
        _folded("What the command printed", tags.pre(printed, tabindex="0")),
        class_="downloads",
    )


def report(html: str, title: str) -> Tag:
    # No scripts may run in it. It shares our origin only so that its height can be measured.
    return tags.iframe(srcdoc=html, sandbox="allow-same-origin", title=title, class_="report")


def earlier(names: Sequence[str]) -> Tag:
    return tags.div(
        ui.input_select("earlier_name", "Other results", list(names), width="auto"),
        ui.input_action_button("earlier_show", "Show", class_="btn-outline-primary"),
        class_="earlier",
    )


def models(described: Iterable[tuple[str, str]]) -> Tag | None:
    choices = {name: TagList(name, " ", tags.code(text)) for name, text in described}
    if len(choices) < 2:
        return waiting("Fit two or more models of your choice, and compare them here.")
    return tags.div(
        ui.input_checkbox_group("compared", "Models", choices, selected=[*choices], width="100%"),
        ui.input_action_button("compare", "Compare these", class_="btn-primary"),
        class_="compared",
    )
