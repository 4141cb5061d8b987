"""The table of commands, and the exit codes: 0 a result, 2 bad input, 3 a failed fit."""

import logging
import sys
from importlib import import_module

import typer

from recapture import __version__
from recapture.cli.help import Command, Overview
from recapture.errors import FitError, InputError
from recapture.progress import show_progress

_SURVEY = "captures.csv detectors.csv --detector proximity"
# Under its question, each command has the module of this package that holds a function of the
# same name, and the arguments of an example.
QUESTIONS = {
    "Where do I start?": {
        "app": ("app", "--port 8000"),
        "example": ("example", "cats"),
        "check": ("check", _SURVEY),
    },
    "How many animals are there, from where they were detected?": {
        "analyse": ("analyse", f"{_SURVEY} --report density.html"),
        "fit": ("fit", f'{_SURVEY} --model "g0 ~ b" --report fit.html'),
        "grouped": ("grouped", f"{_SURVEY} --group pack"),
        "posterior": ("posterior", f"{_SURVEY} --save-draws draws.csv"),
    },
    "How many are there, from capture histories without places?": {
        "closed": ("nonspatial", 'mice.inp --model "p ~ t"'),
    },
    "How do their numbers change?": {
        "open": ("open", f"{_SURVEY} --movement normal"),
        "popan": ("nonspatial", 'dippers.inp --model "pent ~ t"'),
        "pradel": ("nonspatial", "dippers.inp --recruitment lambda"),
        "robust": ("nonspatial", "voles.inp --intervals 0,0,1,0,0,1,0,0"),
    },
    "How many survive, and where do they go?": {
        "cjs": ("nonspatial", 'dippers.inp --groups sex=female,male --model "phi ~ sex"'),
        "multistate": ("nonspatial", 'geese.inp --model "phi ~ state"'),
        "known-fate": ("nonspatial", "collars.csv --dead predated"),
        "recovery": ("nonspatial", "rings.inp --form seber"),
        "live-dead": ("nonspatial", "geese.inp --report geese.html"),
    },
    "Which model is best?": {
        "compare": ("compare", "plain.json learned.json"),
    },
    "What survey would do better?": {
        "design": ("design", "--density 5 --sigma 25 --g0 0.2 --count 36 --occasions 5"),
        "simulate": ("study", "scenario.toml --out survey"),
        "study": ("study", "bischof-2020 --out results --replicates 20"),
    },
}
COMMANDS = {name: row for commands in QUESTIONS.values() for name, row in commands.items()}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"recapture {__version__}")
        raise typer.Exit


def _overview(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Animal density and abundance from capture-recapture surveys."""


def build_app(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        cls=Overview,
        context_settings={"max_content_width": 100},
        epilog="For its flags and an example:  recapture COMMAND --help",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_overview)
    for question, commands in QUESTIONS.items():
        for name in commands.keys() & {only} if only in COMMANDS else commands:
            module, example = commands[name]
            function = getattr(import_module(f"recapture.cli.{module}"), name.replace("-", "_"))
            epilog = f"recapture {name} {example}"
            app.command(name, cls=Command, epilog=epilog, rich_help_panel=question)(function)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        # Users' names must not crash a console that cannot show them.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("recapture")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler(sys.stderr)]
    try:
        with show_progress():
            build_app(arguments[0] if arguments else None)(arguments, prog_name="recapture")
    except InputError as error:
        _stop(2, *error.problems)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(2, f"{place}{error.strerror or error}. Check the path, its permissions and the disk.")
    except FitError as error:
        _stop(3, f"the fit failed. {error}")


def _stop(code: int, *messages: str) -> None:
    for message in messages:
        print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
