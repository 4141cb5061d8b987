"""`--help`: flags in sections, and commands under the question that they answer."""

from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand, TyperGroup

from recapture.offered import require_offered

# A flag is in its `rich_help_panel`, or the `section` of its dataclass, or else in MODEL.
SECTIONS = FILES, ANIMALS, FIELDWORK, HABITAT, MODEL, OUTPUT, SIGHTINGS, READING = (
    "Files",
    "The animals",
    "The fieldwork",
    "Habitat",
    "Model",
    "Output",
    "Unmarked and collared animals",
    "If the files need explaining (a message will say which)",
)
_WIDEST_FLAG = 26
_FEW_FLAGS = 12  # need no sections
_VALUE_NAMES = {Path: "FILE", int: "N", float: "NUMBER"}


class Command(TyperCommand):
    """Its `epilog` is an example, which comes first."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A flag of `fit` that this command lacks gets a reason, and not "No such option"."""
        own = {flag for parameter in self.params for flag in parameter.opts}
        for flag in () if ctx.resilient_parsing else (word.partition("=")[0] for word in args):
            if flag.startswith("--") and flag not in own:
                require_offered(str(self.name), flag[2:].replace("-", "_"))
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.params if each.param_type_name == "argument")
        return [*map(_argument_name, arguments), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        formatter.write(f"\nExample:\n  {self.epilog}\n")  # unwrapped, so that it can be pasted
        hints, inherited = get_type_hints(self.callback), getattr(self.callback, "sections", {})
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in SECTIONS}
        for parameter in self.params:
            title = getattr(parameter, "rich_help_panel", None) or inherited.get(parameter.name)
            if parameter.param_type_name == "argument":
                text = getattr(parameter, "help", None) or ""
                sections[FILES].append((_argument_name(parameter).strip("[]."), text))
                continue
            parameter.metavar = parameter.metavar or _value_name(hints[str(parameter.name)])
            if record := parameter.get_help_record(ctx):
                sections[title or MODEL].append(record)
        if len(self.params) <= _FEW_FLAGS:
            sections = {"Options": [row for rows in sections.values() for row in rows]}
        _write(formatter, sections)


class Overview(TyperGroup):
    """A command's `rich_help_panel` is its question."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            summary = (command.help or "").partition("\n")[0]
            question = getattr(command, "rich_help_panel", "")
            sections.setdefault(question, []).append((name.ljust(width), summary))
        options = (each.get_help_record(ctx) for each in self.get_params(ctx))
        _write(formatter, sections | {"Options": list(filter(None, options))})


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for title, rows in sections.items():
        if rows:
            formatter.write(f"\n{title}{':' * (not title.endswith('?'))}\n")
            with formatter.indentation():
                formatter.write_dl(rows, col_max=_WIDEST_FLAG)


def _argument_name(parameter: Any) -> str:
    name = parameter.metavar or parameter.name.upper()
    return name if parameter.required or name.startswith("[") else f"[{name}]"


def _value_name(hint: Any) -> str:
    """What to call a value of such a type as `list[Path] | None`."""
    while parts := get_args(hint):
        hint = parts[0]
    return _VALUE_NAMES.get(hint, "TEXT")
