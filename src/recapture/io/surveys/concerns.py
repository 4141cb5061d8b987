"""The last step of reading: asking whether the finished survey is plausible."""

from recapture.data import Survey
from recapture.data.plausibility import survey_findings
from recapture.findings import Finding
from recapture.io.surveys.kinds import shared_traps
from recapture.words import counted


def concerns(survey: Survey, *, units_stated: bool = False, cameras: bool = False) -> list[Finding]:
    """See `survey_findings` for the keywords."""
    found = survey_findings(survey, units_stated=units_stated, cameras=cameras)
    if survey.kind == "single" and (shared := sum(map(shared_traps, survey.sessions))):
        evidence = f"A single-catch trap held a second animal {counted(shared, 'time')}."
        remedy = "If that is usual, give --detector multi."
        found.append(Finding.warning("shared traps", evidence, remedy))
    return found
