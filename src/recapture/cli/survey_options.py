"""The arguments and flags of every command that reads a spatial survey."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from recapture.cli.announce import announce
from recapture.cli.help import FILES, READING

if TYPE_CHECKING:
    from recapture.data import Survey


def _flag(metavar: str, text: str, section: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=section)


Text = str | None
Texts = list[str] | None


@dataclass
class SurveyOptions:
    section = READING

    captures: Annotated[
        str,
        typer.Argument(
            metavar="CAPTURES",
            help="A table of detections, or a whole survey: workbook, R file, Camtrap DP.",
        ),
    ]
    detectors: Annotated[
        Texts,
        typer.Argument(
            metavar="[DETECTORS]...",
            help="A table of detectors, or one per session (FILE or SESSION=FILE); further tables "
            "of captures may stand here too.",
            show_default=False,
        ),
    ] = None
    detector: Annotated[
        Text,
        _flag(
            "TYPE", "proximity, count, multi, single, polygon, polygon-exclusive, transect.", FILES
        ),
    ] = None
    occasions: Annotated[
        Text, _flag("N", "How many occasions: 7, or per session 7,5,7.", FILES)
    ] = None
    trials: Annotated[int | None, _flag("N", "Counts are binomial, out of N.")] = None
    units: Annotated[Text, _flag("m|km|degrees", "Of the coordinates in the files.", FILES)] = None
    crs: Annotated[Text, _flag("CODE", "Map projection of x and y, such as EPSG:32633.", FILES)] = (
        None
    )
    object: Annotated[Text, _flag("NAME", "The survey to read from an .RData file.")] = None
    occasion_length: Annotated[Text, _flag("LENGTH", "For dated records: 1d, 12h, 2w.", FILES)] = (
        None
    )
    start: Annotated[Text, _flag("WHEN", "Start of the first occasion: a date, or 12:00.")] = None
    date_order: Annotated[Text, _flag("dmy|mdy|ymd", "How to read 3/4/2031.")] = None
    timezone: Annotated[Text, _flag("ZONE", "Of the study area: Africa/Nairobi, +03:00.")] = None
    species: Annotated[Texts, _flag("NAME", "Keep this species (repeatable), or all.", FILES)] = (
        None
    )
    unidentified: Annotated[Texts, _flag("LABEL", "Set this animal label aside.")] = None
    identified: Annotated[
        Texts, _flag("LABEL", "Keep this label as one animal; * is any text.")
    ] = None
    dummy: Annotated[Texts, _flag("LABEL", "This label marks a session without captures.")] = None
    column: Annotated[Texts, _flag("ROLE=NAME", "Say what a column holds: animal=Tag.")] = None
    layout: Annotated[Text, _flag("secr|secr-xy", "Read columns by position, as secr does.")] = None
    sheet: Annotated[Texts, _flag("TABLE=NAME", "Sheet for captures, detectors or effort.")] = None
    effort: Annotated[Texts, _flag("FILE", "Effort as a detectors-by-occasions table.", FILES)] = (
        None
    )
    effort_form: Annotated[Text, _flag("FORM", "total, each, digits, dates or none.")] = None
    when_off: Annotated[
        Text, _flag("stop|drop|amend", "For records made while a detector was off.")
    ] = None
    session_covariates: Annotated[Text, _flag("FILE", "A table with a row per session.", FILES)] = (
        None
    )
    occasion_covariates: Annotated[
        Text, _flag("FILE", "A table with a row per occasion.", FILES)
    ] = None
    encoding: Annotated[Text, _flag("NAME", "Of text files, such as cp1250.")] = None
    separator: Annotated[Text, _flag("NAME", "comma, semicolon, tab, bar or space.")] = None
    decimal: Annotated[Text, _flag("point|comma", "The decimal mark.")] = None
    leave_out: Annotated[Texts, _flag("ANIMAL", "Leave this animal out; * is any text.")] = None
    keep_only: Annotated[Texts, _flag("ANIMAL", "Leave out all animals but these.")] = None
    leave_out_detector: Annotated[
        Texts, _flag("NAME", "Leave out this detector and its records.")
    ] = None
    marks_within: Annotated[
        Text, _flag("COLUMN", "Marks are reused on each plot or group of this column.")
    ] = None
    shift_clock: Annotated[
        Texts, _flag("DETECTOR=TIME", "Correct one camera's clock: S4=+12h, S7=-1y.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as keywords of `read_survey`."""
        values = {field.name: getattr(self, field.name) for field in fields(SurveyOptions)[2:]}
        return {name: value for name, value in values.items() if value not in (None, [])}

    def read(self, *, linked: bool = False) -> "Survey":
        """Read the survey, and say on standard error what was read and changed."""
        from recapture.io import read_survey

        survey = read_survey(self.captures, self.detectors, **self.keywords())
        typer.echo(f"Read {describe(survey, linked)}.", err=True)
        announce(survey)
        return survey


def describe(survey: "Survey", linked: bool = False) -> str:
    """With `linked`, a name means the same animal in every session."""
    from recapture.io.tabular.log import counted

    sessions = survey.sessions
    effort = sum(float(session.effort.sum()) for session in sessions)
    names = {name for session in sessions for name in session.animals}
    parts = [
        counted(len(names) if linked else survey.n_animals, "animal"),
        counted(survey.n_detections, "detection"),
        counted(survey.n_spatial_recaptures, "spatial recapture"),
        counted(sum(session.n_occasions for session in sessions), "occasion"),
        f"total effort {effort:,.10g}",
    ]
    return ", ".join(parts) + f", in {len(sessions)} sessions" * (len(sessions) > 1)
