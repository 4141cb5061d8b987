"""Density by maximum likelihood."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import recapture  # for the readers, which sit above this layer and load on first use
from recapture.data import Survey
from recapture.errors import InputError
from recapture.findings import Finding
from recapture.spatial.assembly import assemble
from recapture.spatial.checks import require_recaptures
from recapture.spatial.mask_choice import choose_mask, closed_population
from recapture.spatial.masks import Masks
from recapture.spatial.resight.marks import choose_marks
from recapture.spatial.result import SpatialFit
from recapture.spatial.review import reviewed
from recapture.spatial.spec import specify

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable


def fit_spatial(
    survey: Survey,
    *,
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    distribution: str = "poisson",
    classes: str | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
    misreads: bool = False,
    random: str | None = None,
    unmarked: Any = None,
    unidentified_marked: Any = None,
    marking_occasions: str | Iterable[int] | None = None,
    marking_detector: str | None = None,
    premarked: bool = False,
    marked: int | str | Iterable[int] | None = None,
    thinning: bool = False,
    telemetry: Any = None,
    telemetry_type: str | None = None,
) -> SpatialFit:
    """Fit a spatial capture-recapture model (Borchers & Efford 2008).

    >>> survey = rc.simulate_survey(
    ...     population={"size": 60},
    ...     design={"columns": 6, "spacing": 30, "occasions": 5},
    ...     detection={"g0": 0.2, "sigma": 20},
    ...     seed=1,
    ... ).survey
    >>> density = rc.fit_spatial(survey).estimate("D")
    >>> density.unit, density.lower < density.estimate < density.upper
    ('animals/ha', True)

    Args:
        mask: where activity centres can be: one mask, or one per session.
        buffer, spacing: in metres, to build a mask instead. Whichever is left out is chosen so
            that doubling the buffer or halving the spacing moves density by under 0.5%.
        habitat: clips the mask and gives it covariates.
        detection: "halfnormal", "exponential", "hazard-rate", "annular-normal",
            "hazard-halfnormal", "hazard-exponential" or "hazard-variable-power". The default is
            "halfnormal", or "hazard-halfnormal" for searches, sightings, telemetry and models
            that name lambda0 or a0.
        model: formulas such as "g0 ~ b". Other parameters are constant.
        fixed: parameters held at a value, such as `{"z": 5}`.
        conditional: condition on the number detected, which allows individual covariates. Density
            is then the Horvitz-Thompson estimate.
        distribution: of the number detected. "binomial" takes the number in the mask as fixed.
        classes: an animal covariate that gives the mixture class where it is known.
        per: the area that density is given per: "ha", "km2" or "100km2".
        distance: "straight", or "habitat" for the shortest path through the mask. A formula such
            as "resistance ~ cover" implies paths, and estimates what slows them.
        distances: your own table for `mask`, in metres: see `read_distances`.
        misreads: estimate how many of the animals seen once are records misread as new animals.
        random: log-normal random effects, of "detectors", of "detector-patches" (neighbours are
            alike), of each animal's "liking" for each detector, or of "density" in patches.
        unmarked, unidentified_marked: counts of sightings, in any form that `add_sightings` takes.
            By default they are the survey's own, or its rows that name no animal.
        marking_occasions: mark-resight, with animals caught and marked on these occasions (from
            1) and only sighted on the others. The term `ts` tells the two kinds apart.
        marking_detector: "multi" if the marking occasions used traps.
        premarked: mark-resight, with marks that are natural or older than the survey.
        marked: the same, with this many marked animals in each session's mask.
        thinning: every animal can be recognised, but some records were too poor for that.
        telemetry: fixes, in any form that `add_telemetry` takes, or True for the survey's own.
        telemetry_type: collared animals could not be detected ("independent"), all were
            ("dependent"), or may have been ("concurrent"). By default their names decide.

    Raises:
        InputError: the data or settings cannot be used.
        FitError: no maximum was found, or density is not determined by the data.
    """
    if not isinstance(survey, Survey):
        raise InputError("The first argument must be a Survey. Make one with read_survey.")
    marks = choose_marks(
        survey,
        marking_occasions=marking_occasions,
        marking_detector=marking_detector,
        premarked=premarked,
        marked=marked,
        thinning=thinning,
        has_unmarked=unmarked is not None,
        has_unidentified=unidentified_marked is not None,
    )
    telemetry = None if telemetry is False else telemetry
    for finding in survey.findings:  # the files say that some occasions only sighted animals
        if finding.topic == "marking occasions" and marking_occasions is None:
            raise finding.as_error()
    has_collars = telemetry is not None or telemetry_type is not None
    if marks and has_collars:
        raise InputError(f"--telemetry is not offered with {marks.flag}. Leave one of them out.")
    if (misreads or random is not None) and (marks or has_collars):
        flag, other = (
            "--misreads" if misreads else "--random",
            marks.flag if marks else "--telemetry",
        )
        raise InputError(f"{flag} is not offered with {other}. Leave one of them out.")
    if unmarked is not None or unidentified_marked is not None:
        counts = {"unmarked": unmarked, "unidentified_marked": unidentified_marked}
        survey = recapture.add_sightings(survey, **counts)
    if telemetry is not None and telemetry is not True:
        survey = recapture.add_telemetry(survey, telemetry)
    keywords: dict[str, Any] = {
        "detection": detection,
        "model": model,
        "fixed": fixed,
        "conditional": conditional,
        "distribution": distribution,
        "classes": classes,
        "per": per,
        "distance": distance,
        "distances": distances,
    }
    where: dict[str, Any] = {"mask": mask, "buffer": buffer, "spacing": spacing, "habitat": habitat}
    fit: SpatialFit
    if marks:
        from recapture.spatial.resight.fit import fit_resight

        fit = fit_resight(survey, marks, keywords, where)
    elif has_collars:
        from recapture.spatial.telemetry.fit import fit_telemetry

        fit = fit_telemetry(survey, telemetry_type, keywords, where)
    elif random is not None:
        from recapture.spatial.effects.fit import fit_random

        fit = fit_random(survey, random, keywords | {"misreads": misreads}, where, _unused(survey))
    else:
        spec = specify(survey, **keywords, misreads=misreads)
        require_recaptures(survey, spec)
        choice = choose_mask(closed_population(survey, spec), **where)
        fit = assemble(SpatialFit, choice, findings=_unused(survey))
    return reviewed(
        fit,
        given_mask=mask is not None and habitat is None,
        automatic=mask is None and buffer is None,
    )


def _unused(survey: Survey) -> list[Finding]:
    """What the survey holds that the plain model leaves out."""
    held = {
        "unmarked": "counts of unmarked animals, so D is the density of marked ones. --premarked",
        "unidentified": "counts of unidentified animals. --thinning",
        "fixes": "fixes of collared animals. --telemetry-type",
    }
    return [
        (Finding.warning if name == "unmarked" else Finding.note)(
            f"unused {name}", f"The fit leaves out the survey's {what} would use them."
        )
        for name, what in held.items()
        if any(getattr(session, name) is not None for session in survey.sessions)
    ]
