"""`recapture analyse`."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from recapture.cli.fit_options import MaskOptions, ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.next_command import complete_command
from recapture.cli.output import Output
from recapture.cli.survey_options import SurveyOptions


@with_option_groups
def analyse(
    files: SurveyOptions,
    masks: MaskOptions,
    models: ModelOptions,
    output: Output,
    misreads: Annotated[
        bool, Option("--misreads", help="Some records may have been misread as new animals.")
    ] = False,
    group: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Names each animal's group.  [default: found by its name]"),
    ] = None,
    conditional: Annotated[
        bool, Option("--conditional", help="Condition on n; allows individual covariates.")
    ] = False,
) -> None:
    """Estimate density, allowing for assumptions that may be broken."""
    from recapture.analysis.fit import analyse

    survey = files.read()
    result = analyse(
        survey,
        misreads=misreads,
        group=group,
        conditional=conditional,
        **masks.keywords(survey),
        **models.keywords(),
    )
    rows = [
        row | {"command": complete_command(row.get("command", ""), output.context)}
        for row in result.details["assumptions"]
    ]
    output.deliver(replace(result, details={**result.details, "assumptions": rows}))
