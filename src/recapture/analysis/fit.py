"""`analyse`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from recapture.analysis.account import Account
from recapture.analysis.base import Base, Point
from recapture.analysis.breaches import BREACHES, PATCHES
from recapture.analysis.grouping import Grouping, group_column, grouping_in
from recapture.analysis.result import Analysis
from recapture.analysis.rivals import Rival, find_pairs, find_rivals
from recapture.analysis.start import starting_fit
from recapture.analysis.weighing import Cases
from recapture.data import Survey
from recapture.data.units import hectares_in
from recapture.errors import FitError, InputError
from recapture.grouped.one_thread import one_thread
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95
from recapture.offered import refusing_for
from recapture.progress import Progress
from recapture.spatial.abundance import Abundance
from recapture.spatial.assembly import hazard_by_default
from recapture.spatial.masks import Masks
from recapture.spatial.result import SpatialFit

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable


@refusing_for("analyse")
def analyse(
    survey: Survey,
    *,
    misreads: bool = False,
    group: str | None = None,
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    classes: str | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
) -> Analysis:
    """Density, with an interval that allows for the assumptions that may be broken.

    Nothing in it is random, so the same survey always gives the same answer.

    >>> survey = rc.simulate_survey(
    ...     population={"size": 60},
    ...     design={"columns": 6, "spacing": 30, "occasions": 5},
    ...     detection={"g0": 0.2, "sigma": 20},
    ...     seed=1,
    ... ).survey
    >>> result = rc.analyse(survey)
    >>> result.estimate("D").unit, float(result.assumptions.weight.sum().round(6))
    ('animals/ha', 1.0)

    Args:
        misreads: some records may have been misread as new animals.
        group: the animal covariate that names each one's group. By default it is found by name.
        model: formulas that every candidate keeps.

    The other arguments are those of `fit_spatial`. The default curve is "hazard-halfnormal".

    Raises:
        InputError: the data or settings cannot be used.
        FitError: density is not determined even by the plain model.
    """
    if not isinstance(survey, Survey):
        raise InputError("The first argument must be a Survey. Make one with read_survey.")
    keywords = hazard_by_default(
        {"detection": detection, "model": model, "fixed": {**(fixed or {})}}
    )
    keywords |= {"conditional": conditional, "classes": classes, "per": per, "distance": distance}
    if "D" in (fixed or ()):
        raise InputError("`analyse` estimates D, so it cannot be fixed. Use `recapture fit`.")
    where = {"mask": mask, "buffer": buffer, "spacing": spacing, "habitat": habitat}
    with one_thread(), Progress("Analysing"):
        fit, notes = starting_fit(survey, keywords | {"distances": distances}, where)
        settings = {"misreads": bool(misreads), "group": group, **keywords}
        return analysis_of(fit.with_findings(*notes), settings)


def analysis_of(fit: SpatialFit, settings: Mapping[str, Any]) -> Analysis:
    """From the fit that breaks no assumption."""
    try:
        plain = Base.of(fit)
        null = plain.point
    except FitError as error:
        raise FitError(
            "Density is not determined in every session even by the plain model, so there is "
            "nothing to average. Simplify the model, or see what `recapture fit` says."
        ) from error
    base = plain.changed(plain.settings(misreads=True)) if settings["misreads"] else plain
    grouping = grouping_in(fit, plain, settings["group"] or group_column(fit.survey))
    least, dispersion, _ = grouping or Grouping()

    singles, omissions = find_rivals(base, BREACHES, dispersion)
    pairs, unpaired = find_pairs(base, (r for r in singles if r.is_averaged), dispersion)
    patches, unpatched = find_rivals(plain, [PATCHES], dispersion)
    rivals = [Rival((), base.settings(), Cases.unchanged()), *singles, *pairs]
    # Every case so far is a change from `base`, which with misreads is not the plain model.
    change = base.point.log_density - null.log_density, base.point.variance / null.variance
    rivals = [each._replace(cases=each.cases.times(0.0, *change)) for each in rivals]
    counted = [each.weighted for each in rivals if each.is_averaged]
    clumping = Cases.joined([Cases.unchanged(), *(each.weighted for each in patches)])
    cases = Cases.joined(counted).widened(clumping, least)

    rows = tuple(_averaged(row, cases) for row in _densities(fit))
    told = Account(
        rivals, patches, grouping, [*omissions, *unpaired, *unpatched], cases, *_overall(fit, null)
    )
    return Analysis(
        family="analysis",
        settings=settings,
        rows=rows,
        coefficients=(),
        loglik=None,
        n_parameters=fit.n_parameters,
        sample_size=fit.sample_size,
        n_animals=fit.n_animals,
        n_detections=fit.n_detections,
        basis={name: fit.basis[name] for name in ("data", "mask")},
        findings=(*fit.findings, *told.findings()),
        warnings=fit.warnings,
        details={"mask": fit.details["mask"], "start": fit.settings, **told.details(fit.settings)},
        survey=fit.survey,
        masks=fit.masks,
    )


def _densities(fit: SpatialFit) -> Sequence[Estimate]:
    return [row for row in fit.rows if row.parameter in ("D", "N")]


def _overall(fit: SpatialFit, null: Point) -> tuple[float, float]:
    """Plain density over all sessions, in the user's unit, and the SE of its log."""
    log_density, _, se = Abundance(fit.likelihood, fit.optimum).overall()
    return math.exp(log_density) * hectares_in(fit.settings["per"]), se or math.sqrt(null.variance)


def _averaged(row: Estimate, cases: Cases) -> Estimate:
    if not (row.estimate and row.lower and row.upper):
        return row
    se = math.log(row.upper / row.lower) / (2 * Z95)
    estimate, lower, upper = (row.estimate * math.exp(each) for each in cases.quantiles(se))
    return replace(row, estimate=estimate, se=estimate * cases.sd(se), lower=lower, upper=upper)
