"""Turn a suggestion such as `recapture fit ... --buffer 400` into a command ready to paste."""

import os
import shlex
import subprocess
from typing import Any

_NOT_REPEATED = {"--json", "--report", "--save", "--check"}
_DISPLACES = {"--buffer": {"--mask"}, "--variance": {"--arrays"}}


def complete_command(suggestion: str, context: Any) -> str:
    """Put the files and options of the running command in place of `...`.

    An option is left out if the suggestion sets it anew, or if the suggested command lacks it.
    """
    start, gap, end = suggestion.partition(" ...")
    if not gap or context is None or context.parent is None:
        return suggestion
    added = shlex.split(end)
    accepted = _options_of(start.split()[-1])
    dropped = _NOT_REPEATED.union(*(_DISPLACES.get(word, {word}) | {word} for word in added))
    remodelled = {_response(word) for word in added if "~" in word}
    words = []
    for parameter in context.command.params:
        if context.get_parameter_source(parameter.name).name != "COMMANDLINE":
            continue
        given, flag = context.params[parameter.name], parameter.opts[0]
        values = [_text(each) for each in (given if isinstance(given, list | tuple) else [given])]
        if not flag.startswith("-"):
            words += values
        elif flag == "--model" and flag in accepted:
            words += _pairs(flag, [each for each in values if _response(each) not in remodelled])
        elif flag in accepted - dropped and isinstance(given, bool):
            words.append(flag if given else parameter.secondary_opts[0])
        elif flag in accepted - dropped:
            words += _pairs(flag, values)
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return f"{start} {quote(words + added)}"


def _options_of(name: str) -> set[str]:
    import typer

    from recapture.cli.main import build_app

    group: Any = typer.main.get_command(build_app(name))
    return {flag for parameter in group.commands[name].params for flag in parameter.opts}


def _response(formula: str) -> str:
    return formula.partition("~")[0].strip()


def _pairs(flag: str, values: list[str]) -> list[str]:
    return [word for value in values for word in (flag, value)]


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
