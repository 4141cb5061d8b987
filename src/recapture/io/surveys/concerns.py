"""The last step of reading: asking whether the finished survey is plausible."""

from dataclasses import replace

from recapture.data import Survey
from recapture.data.plausibility import survey_findings
from recapture.findings import Finding
from recapture.io.surveys.kinds import shared_traps
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.settings import Settings
from recapture.words import counted


def with_concerns(survey: Survey, captures: Sheet, settings: Settings) -> Survey:
    cameras = captures.key("date") in ("datetimeoriginal", "eventstart")
    found = concerns(survey, units_stated=settings.units is not None, cameras=cameras)
    return replace(survey, findings=(*survey.findings, *found))


def concerns(survey: Survey, *, units_stated: bool = False, cameras: bool = False) -> list[Finding]:
    """See `survey_findings` for the keywords."""
    found = survey_findings(survey, units_stated=units_stated, cameras=cameras)
    if survey.kind == "single" and (shared := sum(map(shared_traps, survey.sessions))):
        evidence = f"A single-catch trap held a second animal {counted(shared, 'time')}."
        remedy = "If that is usual, give --detector multi."
        found.append(Finding.warning("shared traps", evidence, remedy))
    return found
