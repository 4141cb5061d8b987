"""How every fitting command delivers its result."""

import json
import sys
from collections.abc import Sequence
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

    def deliver(self, fit: "Fit", extra: Sequence[str] = ()) -> None:
        from recapture.report.terminal import fit_text

        for warning in fit.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        print(json.dumps(fit.as_dict(), allow_nan=False) if self.as_json else fit_text(fit, extra))
        if self.save:
            from recapture.io.saved_fit import save_fit

            save_fit(fit, self.save)


@dataclass
class VarianceOptions:
    variance: Annotated[
        str,
        typer.Option(
            metavar="model|chat|arrays",
            help="Where intervals come from: the model; the model widened by Fletcher's c-hat; "
            "or, for density, the spread among replicate arrays of detectors.",
        ),
    ] = "model"
    arrays: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The detector column that names each replicate array.  [default: the sessions]",
        ),
    ] = None

    def apply(self, fit: "Fit") -> "Fit":
        return fit
