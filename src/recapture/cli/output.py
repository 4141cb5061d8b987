"""How every fitting command delivers its result."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from recapture.inference.fit import Fit


@dataclass
class Output:
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None
    save: Annotated[Path | None, typer.Option(help="Save the fit here, for `compare`.")] = None

    def deliver(self, fit: "Fit") -> None:
        for warning in fit.warnings:
            typer.echo(f"Warning: {warning}", err=True)
        print(json.dumps(fit.as_dict(), allow_nan=False) if self.as_json else repr(fit))
