"""Programs written against a release keep working.

Each file in released/ lists what that release offered: names, members, the place and default of
each argument, and flags. They are never rewritten. For a new release, run this file as a script.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import recapture
from recapture.cli.main import build_app

RELEASED = Path(__file__).with_name("released")
MODULES = "data diagnostics io report report.figures simulate simulate.movement study"
# Classes that public functions return, and those that the manual imports by their module.
FURTHER = [
    "data.habitat:Habitat",
    "grouped:IndependenceTest",
    "inference.compare:Comparison",
    "inference.fit:Coefficient",
    "inference.optimise:Optimum",
    "planning.trial:Performance",
    "planning.trial:Trial",
    "report.drawing:Chart",
    "report.page:Page",
    "simulate.demography:TimeToEvent",
    "study.effects:Effects",
]


def things():
    for module in (recapture, *(import_module(f"recapture.{name}") for name in MODULES.split())):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)
    for module, name in (place.split(":") for place in FURTHER):
        yield f"recapture.{module}.{name}", getattr(import_module(f"recapture.{module}"), name)


def arguments(label, function):
    yield f"{label}()"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        name, default = parameter.name, parameter.default
        yield f"{label}({name}=)"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{label}({name} at {place})"
        if default is parameter.empty:
            yield f"{label}({name} required)"
        elif default is None or isinstance(default, str | int | float | tuple):
            yield f"{label}({name}={default!r})"


def members(label, class_):
    from pydantic import BaseModel

    if issubclass(class_, BaseModel):
        yield from (f"{label}({name}=)" for name in class_.model_fields)
    elif dataclasses.is_dataclass(class_) or hasattr(class_, "_fields"):
        yield from arguments(label, class_)
    own = [base for base in class_.__mro__ if base.__module__.startswith("recapture.")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    for name in (name for name in names if not name.startswith(("_", "model_"))):
        yield f"{label}.{name}"
        if inspect.isfunction(member := inspect.getattr_static(class_, name, None)):
            yield from arguments(f"{label}.{name}", member)


def offered():
    for label, thing in things():
        yield label
        if inspect.isclass(thing):
            yield from members(label, thing)
        elif inspect.isfunction(thing):
            yield from arguments(label, thing)
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            flags = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"recapture {name} {flag}" for flag in flags if flag.startswith("-"))


@pytest.mark.parametrize("listed", sorted(RELEASED.glob("*.txt")), ids=lambda path: path.stem)
def test_all_that_was_released_is_still_offered(listed):
    then, now = set(listed.read_text(encoding="utf-8").splitlines()), set(offered())
    assert sorted(line for line in then - now if not line.endswith(" required)")) == []
    newly_required = [line for line in now - then if line.endswith(" required)")]
    assert [line for line in newly_required if re.sub(r"\(.*", "()", line) in then] == []


if __name__ == "__main__":
    with (RELEASED / f"{recapture.__version__}.txt").open("x", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in sorted(set(offered())))
