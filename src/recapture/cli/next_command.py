"""Turn a suggestion such as `recapture fit ... --buffer 400` into a command ready to paste."""

import re
import shlex
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from recapture.words import command_line

# The next command must not write over this one's files.
_NOT_REPEATED = {
    *("--json", "--check", "--no-check", "--report", "--save"),
    *("--surface", "--centres", "--pairs", "--save-draws", "--export", "--simulate"),
}
_DISPLACES = {"--buffer": {"--mask"}, "--variance": {"--arrays", "--profile"}}
_NAMING_PARAMETERS = {"--model", "--fix"}
_SPATIAL = "--detection"  # a flag of every spatial model, and of no other
_OF_DETECTION = {"g0", "sigma", "z", "w", "resistance"}
_OF_OCCASIONS = re.compile(r"\b(t|T)\b")


def complete_command(suggestion: str, context: Any) -> str:
    """Put the files and options of the running command in place of `...`.

    An option is left out if the suggestion sets it anew, or if the suggested command lacks it.
    """
    start, gap, end = suggestion.partition(" ...")
    if not gap or context is None or context.parent is None:
        return suggestion
    added, command = shlex.split(end), start.split()[-1]
    accepted = _options_of(command)
    dropped = _NOT_REPEATED.union(*(_DISPLACES.get(word, ()) for word in added))
    dropped |= {word for word in added if word in accepted and not accepted[word].multiple}
    reset = {_parameter(text) for flag, text in pairwise(added) if flag in _NAMING_PARAMETERS}
    words = []
    for flag, given in _given(context):
        is_kept = not flag.startswith("-") or (flag in accepted and flag not in dropped)
        if is_kept and flag in _NAMING_PARAMETERS:
            is_kept = _parameter(given[1]) not in reset and _carries(given[1], context, command)
        words += given * is_kept
    return f"{start} {command_line(words + added)}"


def _carries(setting: str, context: Any, command: str) -> bool:
    """Whether a formula or fixed value means the same to the suggested command."""
    source = context.info_name
    if command == source or ("posterior" in (command, source) and command in ("fit", "closed")):
        return True
    is_spatial = _SPATIAL in _options_of(command) and _SPATIAL in _options_of(source)
    if not is_spatial or "open" not in (command, source):
        return is_spatial
    # Periods number their occasions afresh, and give density a meaning of their own.
    return _parameter(setting) in _OF_DETECTION and not _OF_OCCASIONS.search(setting)


def running_command(context: Any) -> str:
    """The command line being run, for a report's record."""
    if context is None or context.parent is None:
        return ""
    words = [word for _, given in _given(context) for word in given]
    return command_line(["recapture", context.info_name, *words])


def _given(context: Any) -> Iterator[tuple[str, list[str]]]:
    """Each argument and option on the command line: its name, and the words that give it."""
    for parameter in context.command.params:
        if context.get_parameter_source(parameter.name).name != "COMMANDLINE":
            continue
        given, flag = context.params[parameter.name], parameter.opts[0]
        for value in given if isinstance(given, list | tuple) else [given]:
            if isinstance(value, bool):
                yield flag, [flag if value else parameter.secondary_opts[0]]
            else:
                text = f"{value:.15g}" if isinstance(value, float) else str(value)
                yield flag, [flag, text] if flag.startswith("-") else [text]


@cache
def _options_of(name: str) -> dict[str, Any]:
    import typer

    from recapture.cli.main import build_app

    group: Any = typer.main.get_command(build_app(name))
    return {flag: parameter for parameter in group.commands[name].params for flag in parameter.opts}


def _parameter(setting: str) -> str:
    """Of a formula or a fixed value. A model has just one of the three intercepts."""
    name = re.split("[~=]", setting)[0].strip()
    return "g0" if name in ("lambda0", "a0") else name
