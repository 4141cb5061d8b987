"""The model to start from: the user's, with what the records themselves show of sex and time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from recapture.analysis.base import settings_with
from recapture.data import Session, Survey
from recapture.errors import FitError, InputError
from recapture.findings import Finding
from recapture.spatial.fit import fit_spatial
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import sex_column

TOPIC = "starting model"
_IRREGULAR = 0.01  # p-value
_FEWEST_OCCASIONS, _MOST_OCCASIONS = 4, 15


def starting_fit(
    survey: Survey, model: Mapping[str, Any], where: Mapping[str, Any]
) -> tuple[SpatialFit, list[Finding]]:
    """`model` and `where` hold keywords of `fit_spatial`; the second, those of the mask."""
    fit, notes = fit_spatial(survey, **model, **where), list[Finding]()
    for extended in (_with_sexes, _with_occasions):
        if found := extended(fit):
            settings, what = found
            try:
                richer = fit_spatial(survey, **settings, distances=model["distances"], **where)
            except (FitError, InputError) as error:
                notes.append(Finding.note(TOPIC, f"Detection could not differ {what}. {error}"))
                continue
            if _is_better(richer, fit, settings.get("classes"), model, where):
                fit = richer
                notes.append(Finding.note(TOPIC, f"In every model, detection differs {what}."))
    return fit, notes


def _is_better(
    richer: SpatialFit,
    fit: SpatialFit,
    classes: str | None,
    model: Mapping[str, Any],
    where: Mapping[str, Any],
) -> bool:
    """By AIC. Known classes are data, so both fits must have them."""
    if classes != fit.settings["classes"]:
        alike = {**fit.settings, "classes": classes, "distances": model["distances"]}
        fit = fit_spatial(fit.survey, **alike, **where)
    assert richer.aic is not None and fit.aic is not None
    return richer.aic < fit.aic and not richer.optimum.flat.size


def _with_sexes(fit: SpatialFit) -> tuple[dict[str, Any], str] | None:
    spec = fit.likelihood.spec
    column = spec.classes or sex_column(fit.survey)
    used = {*spec.class_terms, column} & set(spec.detection_variables)
    if column is None or used or not column.isidentifier():
        return None
    free = [name for name in spec.parameters[:2] if name in spec.formulas]
    settings = settings_with(spec, dict.fromkeys(free, column)) | {"classes": column}
    return (settings, f"by {column}") if free else None


def _with_occasions(fit: SpatialFit) -> tuple[dict[str, Any], str] | None:
    """Good and bad days hardly move density, but they would pass for a learned response."""
    from scipy.special import chdtrc

    spec, sessions = fit.likelihood.spec, fit.survey.sessions
    occasions = max(session.n_occasions for session in sessions)
    timed = {"t", "time", *(name for each in sessions for name in each.occasion_covariates)}
    if not _FEWEST_OCCASIONS <= occasions <= _MOST_OCCASIONS:
        return None
    if timed & set(spec.detection_variables) or spec.parameters[0] not in spec.formulas:
        return None
    chi_square, freedom = _scatter([each for each in sessions if each.n_animals], occasions)
    if freedom < 1 or chdtrc(freedom, chi_square) > _IRREGULAR:
        return None
    return settings_with(spec, {spec.parameters[0]: "t"}), "between occasions"


def _scatter(sessions: list[Session], occasions: int) -> tuple[float, int]:
    """Of each occasion's detections about a parabola, which a learned response could give."""
    counts, expected = np.zeros((2, occasions))
    for each in sessions:
        counts += np.bincount(each.occasion, minlength=occasions)
        expected[: each.n_occasions] += each.n_detections * each.effort.sum(0) / each.effort.sum()
    used = np.flatnonzero(expected)
    if len(used) < _FEWEST_OCCASIONS:
        return 0.0, 0
    # Roots of counts have a variance of a quarter, whatever their mean.
    roots, weights = np.sqrt(counts[used] + 0.375), np.sqrt(expected[used])
    design = np.vander(used / occasions, 3) * weights[:, None]
    residuals = roots - design @ np.linalg.lstsq(design, roots)[0]
    return float(4 * residuals @ residuals), len(used) - 3
