"""The flags of `recapture fit` for animals that were seen but not identified, and for collars."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from recapture.cli.help import SIGHTINGS

if TYPE_CHECKING:
    from recapture.cli.survey_options import SurveyOptions
    from recapture.data import Survey


@dataclass
class SightingOptions:
    section = SIGHTINGS

    unmarked: Annotated[
        Path | None, Option(help="Counts of unmarked animals by detector and occasion.")
    ] = None
    unidentified_marked: Annotated[
        Path | None, Option(help="Counts of marked animals that were not identified.")
    ] = None
    marking_occasions: Annotated[
        str | None,
        Option(metavar="1,2", help="Mark-resight: animals were marked on these occasions."),
    ] = None
    marking_detector: Annotated[
        str | None, Option(metavar="multi", help="The marking occasions used traps.")
    ] = None
    premarked: Annotated[
        bool, Option("--premarked", help="Mark-resight: marks are natural, or older.")
    ] = False
    marked: Annotated[
        str | None,
        Option(metavar="N", help="Mark-resight: N marked animals live in the mask (per session)."),
    ] = None
    thinning: Annotated[
        bool, Option("--thinning", help="Use the records that were too poor to identify.")
    ] = False
    telemetry: Annotated[
        Path | None, Option(help="Fixes of collared animals, such as a Movebank export.")
    ] = None
    telemetry_type: Annotated[
        str | None,
        Option(metavar="TYPE", help="independent, dependent or concurrent. Chosen if absent."),
    ] = None

    def read(self, files: "SurveyOptions") -> "Survey":
        """The survey, with these files read under the same flags."""
        import recapture as rc

        survey = files.read()
        dialect: dict[str, Any] = {
            name: getattr(files, name) for name in ("date_order", "timezone", "encoding")
        }
        if self.unmarked or self.unidentified_marked:
            survey = rc.add_sightings(
                survey,
                unmarked=self.unmarked,
                unidentified_marked=self.unidentified_marked,
                leave_out_detector=files.leave_out_detector or (),
                **dialect,
            )
        return rc.add_telemetry(survey, self.telemetry, **dialect) if self.telemetry else survey

    def keywords(self, survey: "Survey") -> dict[str, Any]:
        """Those of `fit_spatial`, for a survey that already holds the files."""
        from recapture.spatial.resight.marks import KEYWORDS, choose_marks

        marks = choose_marks(
            survey,
            **{name: getattr(self, name) for name in KEYWORDS},
            has_unmarked=self.unmarked is not None,
            has_unidentified=self.unidentified_marked is not None,
        )
        fixes = {"telemetry": True} if self.telemetry else {}
        return {
            **(marks.settings() if marks else {}),
            **fixes,
            "telemetry_type": self.telemetry_type,
        }
