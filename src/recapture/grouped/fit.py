"""Density of animals that live in groups, with intervals that allow for it."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.errors import FitError, InputError, check_choice
from recapture.grouped import membership
from recapture.grouped.cautions import fit_warnings, loner_warnings, scatter_warnings
from recapture.grouped.latent import LatentGroups
from recapture.grouped.likelihood import GroupLikelihood, SolitaryLikelihood
from recapture.grouped.masks import group_masks
from recapture.grouped.maximum import maximise_groups
from recapture.grouped.model import GROUP_LINKS, SIZE, GroupModel, require_shared_detection
from recapture.grouped.one_thread import one_thread
from recapture.grouped.peak import Peak
from recapture.grouped.result import GroupedFit
from recapture.grouped.rows import coefficients, estimate_rows, nominal
from recapture.grouped.scattered import ScatteredGroups
from recapture.grouped.sizes import size_sd
from recapture.inference.fit import Estimate
from recapture.offered import refusing_for
from recapture.progress import Progress
from recapture.spatial.checks import require_reach
from recapture.spatial.landscape import distance_findings
from recapture.spatial.masks import Masks
from recapture.spatial.spec import Spec, specify

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable

_OF_GROUPS = ("group_density", "group_size", "cohesion")
_LEAST_LISTED = 0.25  # probability of a pair
_LARGE = 2e7  # detectors x cells, past which a local likelihood is the quicker
_RESAMPLES, _USUAL_RESAMPLES = range(20, 10_001), 200


@refusing_for("grouped")
@one_thread()
def fit_grouped(
    survey: Survey,
    *,
    group: str | None = None,
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    distribution: str = "poisson",
    sizes: str = "flexible",
    unlabelled: str = "unknown",
    scatter: bool = False,
    resamples: int = _USUAL_RESAMPLES,
    seed: int = 1,
    parameters: Collection[str] | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
) -> GroupedFit:
    """Estimate density where animals share activity centres, and perhaps detections.

    Args:
        group: the animal covariate that names each one's group. With None, grouping is inferred
            from pairs of animals, and widens the intervals of the ordinary fit.
        mask, buffer, spacing, habitat, detection, per, distance, distances: as in `fit_spatial`.
        model: formulas for D and detection, in terms of places, occasions and sessions.
        fixed: as in `fit_spatial`, and with `group` also "group_size" and "cohesion".
        distribution: of the number of groups in the mask. "binomial" takes it as fixed.
        sizes: with `group`: "poisson", "geometric", "flexible", which estimates their spread, or
            "loners", for lone animals among larger groups.
        unlabelled: with `group`, what a blank means: "unknown" or "solitary".
        scatter: with `group`, give each member a centre of its own, and estimate their SD in
            metres about the group's.
        resamples, seed: without `group` or with `scatter`, for the surveys simulated to calibrate
            the intervals.
        parameters: report only these, which saves the time that the other intervals take. Without
            `group`, "independence" names the test and the list of pairs.

    Raises:
        InputError: the data or settings cannot be used.
        FitError: no maximum was found, or density is not determined by the data.

    >>> packs = rc.simulate_survey(
    ...     population={"size": 128, "group_size": 4, "cohesion": 0.5},
    ...     design={"columns": 10, "spacing": 10, "occasions": 2},
    ...     detection={"g0": 0.1, "sigma": 15},
    ...     seed=1,
    ... )
    >>> size = fit_grouped(packs.survey, group="group", mask=packs.mask).estimate("group_size")
    >>> size.lower < 4 < size.upper
    True
    """
    membership.require_presence_data(survey)
    spec = specify(
        survey,
        detection=detection,
        model=_without_fixed(model, fixed or {}),
        fixed=fixed,
        distribution=distribution,
        per=per,
        distance=distance,
        distances=distances,
        population=GROUP_LINKS,
    )
    require_shared_detection(survey, spec)
    settings = {"group": group, **spec.settings()}
    del settings["conditional"], settings["classes"]
    settings |= _checked_options(spec, group, scatter, sizes, unlabelled, resamples, seed)
    labels = [] if group is None else membership.recorded_groups(survey, group, unlabelled)
    owners, is_marginal = labels, group is None or scatter
    if is_marginal:  # density and detection come from each animal on its own
        owners, spec = (
            membership.alone(survey),
            replace(spec, fixed={**spec.fixed, "group_size": 1}),
        )
    wanted, sigma = _wanted(spec, group, scatter, parameters), _rough_sigma(survey, owners, spec)
    with Progress("Fitting groups"):
        where = (mask, buffer, spacing, habitat)
        masks, record, warnings = group_masks(survey, spec, owners, sigma, *where)
        require_reach(survey, masks, max(sigma, masks[0].spacing))
        built = GroupModel(survey, masks, spec, sizes)
        size = max(len(s.detectors) * len(m) for s, m in zip(survey.sessions, masks, strict=True))
        is_ordinary = is_marginal and (size > _LARGE or spec.resistance)
        likelihood = (SolitaryLikelihood if is_ordinary else GroupLikelihood)(built, owners)
        peak = maximise_groups(likelihood, sigma)
        if group is None:
            results = _inferred(likelihood, peak, wanted, resamples, seed)
        elif scatter:
            results = _scattered(likelihood, peak, wanted, labels, resamples, seed)
            warnings += membership.label_warnings(survey, labels, group)
        else:
            results = _recorded(likelihood, peak, wanted, owners)
            warnings += membership.label_warnings(survey, owners, group)
            warnings += scatter_warnings(built, owners)
    results["findings"] = tuple(distance_findings(built, peak.optimum.theta[:SIZE]))
    return _result(built, settings, results, record, warnings)


def _without_fixed(model: str | Iterable[str], fixed: Mapping[str, float]) -> list[str]:
    """A constant's formula may stand beside its fixed value."""
    constants = {f"{name}~1" for name in fixed}
    texts = [model] if isinstance(model, str) else model
    return [text for text in texts if text.replace(" ", "") not in constants]


def _recorded(
    likelihood: GroupLikelihood, peak: Peak, wanted: Collection[str], owners: list[Array]
) -> dict[str, Any]:
    model, optimum = likelihood.model, peak.optimum
    rows = estimate_rows(likelihood, peak, wanted)
    is_alone = likelihood.largest_seen == 1 and not optimum.interior[SIZE]
    if is_alone and "cohesion" not in model.spec.fixed:
        rows = [Estimate("cohesion", None) if row.parameter == "cohesion" else row for row in rows]
    groups = sum(len(part.seen) for part in likelihood.sessions)
    warnings = fit_warnings(likelihood, optimum, rows, groups)
    return {
        "rows": tuple(rows),
        "coefficients": tuple(coefficients(model, optimum, nominal)),
        "loglik": float(optimum.loglik),
        "n_parameters": int(likelihood.bounds.free.sum()),
        "sample_size": groups,
        "basis": {"groups": _fingerprint(owners)},
        "warnings": warnings + loner_warnings(likelihood, optimum),
        "details": {
            "method": "Maximum likelihood for recorded groups, with profile-likelihood intervals.",
            "n_groups": groups,
            "group_size_sd": round(size_sd(model.size_table(optimum.theta)), 2),
        },
    }


def _fingerprint(owners: list[Array]) -> str:
    return hashlib.sha256(np.concatenate(owners).astype("<i8").tobytes()).hexdigest()


def _scattered(
    likelihood: GroupLikelihood,
    peak: Peak,
    wanted: Collection[str],
    owners: list[Array],
    resamples: int,
    seed: int,
) -> dict[str, Any]:
    model = likelihood.model
    groups = ScatteredGroups(model, peak.optimum, owners, resamples, seed)
    rows = estimate_rows(likelihood, peak, set(wanted) - set(_OF_GROUPS), groups.calibrate)
    place = sum(row.parameter in ("D", "N") for row in rows)
    rows[place:place] = [row for row in groups.rows() if row.parameter in wanted]
    return {
        "rows": tuple(rows),
        "coefficients": tuple(coefficients(model, peak.optimum, groups.calibrate)),
        "loglik": None,
        "n_parameters": int(likelihood.bounds.free.sum()) + 3,
        "sample_size": groups.groups_seen,
        "basis": {"groups": _fingerprint(owners)},
        "warnings": fit_warnings(likelihood, peak.optimum, rows, groups.groups_seen),
        "details": {
            "method": "Members' centres are scattered about their recorded group's: intervals are "
            "widened by the group size, cohesion and scatter that pairs of detections show.",
            "n_groups": groups.groups_seen,
        },
    }


def _inferred(
    likelihood: GroupLikelihood, peak: Peak, wanted: Collection[str], resamples: int, seed: int
) -> dict[str, Any]:
    model = likelihood.model
    latent = LatentGroups(model, peak.optimum, resamples, seed)
    rows = estimate_rows(likelihood, peak, set(wanted) - set(_OF_GROUPS), latent.calibrate)
    place = sum(row.parameter in ("D", "N") for row in rows)
    of_groups = {"group_size": latent.size_row, "cohesion": latent.cohesion_row}
    rows[place:place] = [row() for name, row in of_groups.items() if name in wanted]
    details: dict[str, Any] = {
        "method": "Groups were not recorded: intervals are widened by the group size and cohesion "
        "that pairs of animals suggest."
    }
    if "independence" in wanted:
        details["independence"] = asdict(latent.test())
        details["pairs"] = latent.likely_pairs(_LEAST_LISTED)
    return {
        "rows": tuple(rows),
        "coefficients": tuple(coefficients(model, peak.optimum, latent.calibrate)),
        "loglik": None,
        "n_parameters": int(likelihood.bounds.free.sum()) + 2,
        "sample_size": model.survey.n_animals,
        "basis": {"groups": "not recorded"},
        "warnings": fit_warnings(likelihood, peak.optimum, rows, latent.groups_seen),
        "details": details,
    }


def _result(
    model: GroupModel,
    settings: dict[str, Any],
    results: dict[str, Any],
    record: dict[str, Any],
    warnings: list[str],
) -> GroupedFit:
    survey = model.survey
    densities = [row.estimate for row in results["rows"] if row.parameter == "D"]
    if densities and not any(densities):
        raise FitError(
            "Density cannot be told apart from detection: there are too few recaptures for this "
            "model. Simplify it, or pool surveys as sessions."
        )
    results["basis"] |= {
        "data": survey.fingerprint,
        "mask": " ".join(mask.fingerprint for mask in model.masks),
        "likelihood": f"groups, {settings['distribution']} number",
    }
    results["warnings"] = (*results["warnings"], *warnings)
    results["details"]["mask"] = record
    return GroupedFit(
        family="grouped",
        settings=settings,
        n_animals=survey.n_animals,
        n_detections=survey.n_detections,
        survey=survey,
        masks=model.masks,
        **results,
    )


def _rough_sigma(survey: Survey, owners: list[Array], spec: Spec) -> float:
    spread = spec.fixed.get("sigma") or membership.spread_of_groups(survey, owners)
    if spread is None:
        raise InputError(
            "There are no spatial recaptures: no animal or group was detected in two places, so "
            "sigma cannot be estimated. Pool surveys as sessions, or take sigma from another study "
            "with --fix sigma=METRES."
        )
    return spread


def _wanted(
    spec: Spec, group: str | None, scatter: bool, parameters: Collection[str] | None
) -> set[str]:
    known = ["D", "N", "group_size", "cohesion", *spec.parameters]
    known += ["lambda0"] * ("a0" in known)
    known.append("independence" if group is None else "scatter" if scatter else "group_density")
    chosen = [parameters] if isinstance(parameters, str) else parameters or known
    for name in chosen:
        check_choice("parameter to report", name, known)
    return {"D" if name == "N" else name for name in chosen}


def _checked_options(
    spec: Spec,
    group: str | None,
    scatter: bool,
    sizes: str,
    unlabelled: str,
    resamples: int,
    seed: int,
) -> dict[str, Any]:
    """Those that the chosen method uses. Any other that was given is refused."""
    if group is not None and not scatter:
        if (resamples, seed) != (_USUAL_RESAMPLES, 1):
            raise InputError("With --group nothing is simulated. Drop --resamples and --seed.")
        return {"sizes": sizes, "unlabelled": unlabelled}
    given = [f"--fix {name}" for name in _OF_GROUPS if name in spec.fixed]
    given += ["--sizes"] * (sizes != "flexible")
    if group is None:
        given += ["--unlabelled"] * (unlabelled != "unknown") + ["--scatter"] * bool(scatter)
        if given:
            raise InputError(
                f"{given[0]} applies only to recorded groups. Add --group, or drop it."
            )
    elif given := given + ["distances by path or table"] * spec.by_path:
        raise InputError(f"--scatter is not offered with {given[0]}. Leave one of them out.")
    if not isinstance(resamples, int) or resamples not in _RESAMPLES:
        raise InputError(f"--resamples must be a whole number from 20 to 10,000, not {resamples}.")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"--seed must be a whole number, 0 or more, not {seed}.")
    own = {"scatter": True, "unlabelled": unlabelled} if scatter else {}
    return {"resamples": resamples, "seed": seed, **own}
