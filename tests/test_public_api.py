"""The names and flags that users are promised, against the list in public_api.txt.

After adding one, run this file as a script to write the list again.
"""

import inspect
from importlib import import_module
from pathlib import Path

import typer

import recapture
from recapture.cli.main import build_app

LISTED = Path(__file__).with_name("public_api.txt")
MODULES = [
    "recapture",
    "recapture.diagnostics",
    "recapture.report",
    "recapture.report.figures",
    "recapture.simulate",
    "recapture.simulate.movement",
    "recapture.study",
]


def public_lines():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                for parameter in inspect.signature(thing).parameters.values():
                    bare = parameter.replace(annotation=parameter.empty)
                    yield f"{module.__name__}.{name}({bare})"
            for key in getattr(thing, "model_fields", ()):
                yield f"{module.__name__}.{name}({key})"
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"recapture {name} {flag}"


def test_nothing_was_removed_changed_or_exported_by_accident():
    assert sorted(public_lines()) == LISTED.read_text(encoding="utf-8").splitlines()


def test_the_manual_names_everything_public():
    manual = (Path(recapture.__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
    names = {name for module in MODULES for name in import_module(module).__all__}
    assert sorted(name for name in names if f"`{name}`" not in manual) == []


if __name__ == "__main__":
    LISTED.write_text("\n".join(sorted(public_lines())) + "\n", encoding="utf-8")
