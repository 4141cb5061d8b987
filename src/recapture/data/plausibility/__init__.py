"""What is legal in a survey but probably a slip, or too little to fit.

None of these checks needs a fit, so `recapture check` and every estimator say the same.
"""

from recapture.data.plausibility.outliers import (
    far_detectors,
    far_records,
    misplaced_detectors,
    scattered,
)
from recapture.data.plausibility.scale import wrong_unit
from recapture.data.plausibility.silences import separate_sites, silent_detectors, silent_occasions
from recapture.data.survey import Survey
from recapture.findings import Finding
from recapture.words import counted

RECAPTURES = "spatial recaptures"
_FEW_RECAPTURES = 10


def survey_findings(
    survey: Survey, *, units_stated: bool = False, cameras: bool = False
) -> list[Finding]:
    """Warnings about `survey`, each naming the detector, record or occasions at fault.

    Args:
        units_stated: the user or the files said what unit the coordinates are in.
        cameras: the records are known to be from camera traps.
    """
    found = [*wrong_unit(survey, units_stated, cameras), *far_detectors(survey)]
    if not survey.n_animals:
        return [*found, *_recaptures(survey)]
    found += misplaced_detectors(survey, _named(found))
    found += far_records(survey, _named(found)) or ([] if _named(found) else scattered(survey))
    found += separate_sites(survey) or silent_detectors(survey)
    return [*found, *silent_occasions(survey), *_recaptures(survey)]


def _named(findings: list[Finding]) -> set[str]:
    return {name for finding in findings for name in finding.figures.get("detectors", ())}


def was_read(survey: Survey) -> bool:
    """Whether its records were typed by someone, as those of a simulation study were not."""
    return bool(survey.sources) or any(session.lines is not None for session in survey.sessions)


def _recaptures(survey: Survey) -> list[Finding]:
    moves, remedy = survey.n_spatial_recaptures, ""
    if moves >= _FEW_RECAPTURES:
        return []
    if not survey.n_animals:
        text = "There are no detections of identified animals, so there is nothing to fit."
    elif survey.n_detections == survey.n_animals:
        text = "There are no recaptures, so density cannot be estimated."
        remedy = (
            "Check that the column of animals names individuals and not rows "
            "(--column animal=NAME)."
        )
    elif not moves:
        text = "No animal was recaptured at another place, so sigma cannot be estimated."
    else:
        text = (
            f"With only {counted(moves, 'spatial recapture')}, sigma and density will be imprecise."
        )
    return [Finding.warning(RECAPTURES, text, remedy)]
