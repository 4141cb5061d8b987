"""`recapture open`."""

from typing import Annotated

from typer import Option

from recapture.cli.fit_options import MaskOptions, ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.help import FILES
from recapture.cli.output import Output
from recapture.cli.survey_options import SurveyOptions
from recapture.errors import InputError


@with_option_groups
def open(
    files: SurveyOptions,
    masks: MaskOptions,
    models: ModelOptions,
    output: Output,
    intervals: Annotated[
        str | None,
        Option(
            metavar="1,1,2",
            help="Time between sessions.  [default: from the dates, or 1]",
            rich_help_panel=FILES,
        ),
    ] = None,
    time_unit: Annotated[
        str | None, Option(metavar="year|month|week|day", help="Of the rates. Chosen if absent.")
    ] = None,
    periods: Annotated[
        int | None, Option(metavar="N", help="Split one long survey, to allow for turnover in it.")
    ] = None,
    recruitment: Annotated[
        str | None,
        Option(metavar="f|lambda|pent", help="Which to fit; the others follow.  [default: f]"),
    ] = None,
    movement: Annotated[
        str,
        Option(help="Of centres between sessions: static, normal, exponential or independent."),
    ] = "static",
    equal_steps: Annotated[
        bool, Option("--equal-steps", help="The same step in every interval, however long.")
    ] = False,
    conditional: Annotated[
        bool, Option("--conditional", help="Condition on n; allows individual covariates.")
    ] = False,
) -> None:
    """Estimate density, survival and recruitment over several sessions."""
    from recapture.open_population.fit import fit_open

    lengths = None if intervals is None else _lengths(intervals)
    survey = files.read(linked=True)
    result = fit_open(
        survey,
        intervals=lengths,
        periods=periods,
        time_unit=time_unit,
        recruitment=recruitment,
        movement=movement,
        equal_steps=equal_steps,
        conditional=conditional,
        **masks.keywords(survey),
        **models.keywords(),
    )
    output.deliver(result)


def _lengths(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"Cannot read --intervals {text!r}. Write it like 1,1,2.5.") from None
