"""Turn a suggestion such as `recapture fit ... --buffer 400` into a command ready to paste."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from typing import Any

# The next command must not write over this one's files.
_NOT_REPEATED = {
    *("--json", "--check", "--report", "--save"),
    *("--surface", "--centres", "--pairs", "--save-draws", "--export"),
}
_NONSPATIAL = {"closed", "cjs", "popan", "robust"}
_DISPLACES = {"--buffer": {"--mask"}, "--variance": {"--arrays", "--profile"}}


def complete_command(suggestion: str, context: Any) -> str:
    """Put the files and options of the running command in place of `...`.

    An option is left out if the suggestion sets it anew, or if the suggested command lacks it.
    """
    start, gap, end = suggestion.partition(" ...")
    if not gap or context is None or context.parent is None:
        return suggestion
    added = shlex.split(end)
    command = start.split()[-1]
    accepted = _options_of(command)
    if (command in _NONSPATIAL) != (context.info_name in _NONSPATIAL):
        accepted -= {"--model", "--fix"}  # the two families share no parameter
    dropped = _NOT_REPEATED.union(*(_DISPLACES.get(word, {word}) | {word} for word in added))
    remodelled = {_response(word) for word in added if "~" in word}
    words = []
    for flag, given in _given(context):
        if flag == "--model":
            is_kept = flag in accepted and _response(given[1]) not in remodelled
        else:
            is_kept = not flag.startswith("-") or flag in accepted - dropped
        words += given * is_kept
    return f"{start} {_quoted(words + added)}"


def running_command(context: Any) -> str:
    """The command line being run, for a report's record."""
    if context is None or context.parent is None:
        return ""
    words = [word for _, given in _given(context) for word in given]
    return _quoted(["recapture", context.info_name, *words])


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


def _quoted(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _options_of(name: str) -> set[str]:
    import typer

    from recapture.cli.main import build_app

    group: Any = typer.main.get_command(build_app(name))
    return {flag for parameter in group.commands[name].params for flag in parameter.opts}


def _response(formula: str) -> str:
    """The parameter of a formula. A model has just one of the three intercepts."""
    name = formula.partition("~")[0].strip()
    return "g0" if name in ("lambda0", "a0") else name
