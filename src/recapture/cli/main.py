"""The table of commands, and the exit codes: 0 a result, 2 bad input, 3 a failed fit."""

import logging
import sys
from importlib import import_module

import typer

from recapture import __version__
from recapture.errors import FitError, InputError
from recapture.progress import show_progress

# Command -> module of this package with a function of the same name.
COMMANDS = {
    "fit": "fit",
    "check": "check",
    "open": "open",
    "grouped": "grouped",
    "posterior": "posterior",
    "closed": "nonspatial",
    "cjs": "nonspatial",
    "popan": "nonspatial",
    "robust": "nonspatial",
    "multistate": "nonspatial",
    "pradel": "nonspatial",
    "known-fate": "nonspatial",
    "recovery": "nonspatial",
    "live-dead": "nonspatial",
    "compare": "compare",
    "simulate": "study",
    "study": "study",
    "design": "design",
    "example": "example",
}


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
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_overview)
    for name in [only] if only in COMMANDS else COMMANDS:
        module = import_module(f"recapture.cli.{COMMANDS[name]}")
        app.command(name)(getattr(module, name.replace("-", "_")))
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
