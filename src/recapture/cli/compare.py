"""`recapture compare`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from recapture.cli.targets import check_targets


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Files written by --save.")],
    criterion: Annotated[str, typer.Option(metavar="aicc|aic", help="What to rank by.")] = "aicc",
    c_hat: Annotated[
        float | None,
        typer.Option(help="Overdispersion of the most general model; gives QAICc or QAIC."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
) -> None:
    """Rank saved fits by AICc, test the nested ones and average their estimates."""
    from recapture.errors import InputError
    from recapture.inference import compare as library
    from recapture.io.saved_fit import load_fit
    from recapture.report.comparison import comparison_page, comparison_text

    check_targets({"fits": fits, "report": report})
    if len({path.resolve() for path in fits}) < len(fits):
        raise InputError("A file is named twice, and would count twice. Name each fit once.")
    has_own_stem = len({path.stem for path in fits}) == len(fits)
    named = {path.stem if has_own_stem else str(path): load_fit(path) for path in fits}
    comparison = library.compare(named, criterion=criterion, c_hat=c_hat)
    for warning in comparison.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps(comparison.as_dict()) if as_json else comparison_text(comparison))
    if report:
        comparison_page(comparison).write(report)
