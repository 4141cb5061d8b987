"""The Bayesian fit of a spatial survey, or of capture histories."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.bayes.checks import posterior_warnings, sampler_warnings
from recapture.bayes.convergence import effective_size, rhat
from recapture.bayes.posterior import MAX_AUGMENT, Posterior, Quantity, explore, whole_number
from recapture.bayes.result import PosteriorFit
from recapture.bayes.summary import Marginal
from recapture.data import Survey
from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.inference.fit import Coefficient, Estimate
from recapture.offered import refusing_for

if TYPE_CHECKING:
    from recapture.bayes.model import Model
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable
    from recapture.spatial.masks import Masks

_PLOTTED = 64  # points on each curve in `details`


@refusing_for("posterior")
def fit_posterior(
    data: Survey | Histories,
    *,
    mask: "Masks | None" = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    classes: str | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
    groups: str | Sequence[str] | None = None,
    augment: int | None = None,
    sigma_max: float | None = None,
    prior: str | Iterable[str] = (),
    method: str = "auto",
    chains: int = 4,
    draws: int = 500,
    seed: int = 0,
) -> PosteriorFit:
    """The posterior of the data-augmentation model (Royle & Dorazio 2012; Dupont et al. 2019).

    N is uniform on 0..M, separately for each session or group. The undetected animals and the
    activity centres are summed out exactly, so M costs nothing. Where D follows Session or a
    session covariate, or is fixed, each N is Poisson given D, and M bounds D instead.

    Args:
        data: a survey, for the spatial model; or histories, for the closed model without space.
        mask, buffer, spacing, habitat: as in `fit_spatial`.
        detection, classes, per, distance, distances: likewise.
        model, fixed: as in `fit_spatial`, or for histories as in `fit_closed`.
        groups: for histories, covariates whose levels each have their own N.
        augment: M, the detected animals included. By default about ten times the estimate of N.
        sigma_max: in metres, the end of sigma's uniform prior. By default the mask's diagonal.
        prior: texts such as "g0 ~ beta(2, 8)". The result's `details["priors"]` states them all.
        method: "quadrature", "independence" (a sampler that hands over to NUTS if the posterior
            is irregular), "nuts", or "auto": quadrature for up to three coefficients.
        chains, draws: the number of chains, and of draws in each.
        seed: of the draws. Under quadrature the summaries do not depend on it.

    Raises:
        InputError: the data or settings cannot be used.
        FitError: the posterior could not be explored, as when chains disagree.

    >>> histories = Histories([[1, 0], [0, 1], [1, 1]], counts=[25, 25, 25])
    >>> fit_posterior(histories).estimate("N").extra["mode"]
    98.0
    """
    prior = [prior] if isinstance(prior, str) else list(prior)
    run: dict[str, Any] = {
        "augment": None if augment is None else whole_number("augment", augment, 1, MAX_AUGMENT),
        "prior": prior,
        "method": method,
        "chains": whole_number("chains", chains, 2, 64),
        "draws": whole_number("draws", draws, 25, 250_000),
    }
    seed = whole_number("seed", seed, 0, 2**63)
    where = {"mask": mask, "buffer": buffer, "spacing": spacing, "habitat": habitat}
    what = {
        "detection": detection,
        "classes": classes,
        "distance": distance,
        "distances": distances,
    }
    fields: dict[str, Any]
    if isinstance(data, Survey):
        if groups is not None:
            raise InputError("--groups is for capture histories. For a survey, use --classes.")
        _check_sigma_max(sigma_max, prior, fixed)
        built, fields = _spatial(data, where, sigma_max, model=model, fixed=fixed, per=per, **what)
    elif isinstance(data, Histories):
        spatial = {**where, **what, "sigma-max": sigma_max, "per": None if per == "ha" else per}
        if idle := [f"--{name}" for name, value in spatial.items() if value is not None]:
            raise InputError(f"Capture histories have no places. Drop {', '.join(idle)}.")
        built, fields = _closed(data, model=model, fixed=fixed, groups=groups)
    else:
        raise InputError("Give a Survey from read_survey, or Histories from read_histories.")
    posterior = explore(built, rng=np.random.default_rng(seed), **run)
    return _result(posterior, data, {**run, "augment": posterior.augment, "seed": seed}, fields)


def _check_sigma_max(sigma_max: Any, prior: list[str], fixed: Mapping[str, float] | None) -> None:
    if sigma_max is None:
        return
    if not (isinstance(sigma_max, int | float | np.number) and 0 < sigma_max < math.inf):
        raise InputError(f"--sigma-max must be a positive number of metres, not {sigma_max!r}.")
    if "sigma" in [*(fixed or ()), *(str(text).partition("~")[0].strip() for text in prior)]:
        raise InputError("--sigma-max sets sigma's prior, but sigma has one or is fixed. Keep one.")


def _spatial(
    survey: Survey, where: dict[str, Any], sigma_max: float | None, **keywords: Any
) -> tuple["Model", dict[str, Any]]:
    from recapture.bayes.spatial_setup import choose_masks, spatial_model, specify_posterior

    spec = specify_posterior(survey, **keywords)
    masks, record, warnings = choose_masks(survey, spec, **where)
    model, details = spatial_model(survey, masks, spec, sigma_max), {"mask": record}
    return model, {"survey": survey, "masks": model.masks, "warnings": warnings, "details": details}


def _closed(histories: Histories, **keywords: Any) -> tuple["Model", dict[str, Any]]:
    from recapture.bayes.closed import ClosedModel

    model = ClosedModel(histories, **keywords)
    return model, {"histories": model.histories, "warnings": [], "details": {}}


def _result(
    posterior: Posterior, data: Survey | Histories, run: dict[str, Any], fields: dict[str, Any]
) -> PosteriorFit:
    model, found, summaries = posterior.model, posterior.found, posterior.summaries()
    rows = tuple(estimate_of(*pair, run["chains"]) for pair in summaries)
    warnings = [*posterior_warnings(posterior), *fields.pop("warnings")]
    if posterior.is_sampled:
        warnings += sampler_warnings(rows, found.divergences)
    betas = posterior.rule_theta @ model.layout.basis.T
    means = found.rule.weights @ betas
    spreads = np.sqrt(found.rule.weights @ (betas - means) ** 2)
    sizes = "Poisson, given D" if model.shares_density else f"uniform(0, {posterior.augment})"
    details = {
        **fields.pop("details"),
        "method": posterior.method,
        "evaluations": found.evaluations,
        "divergences": found.divergences,
        "priors": {"N": sizes, **posterior.target.priors.describe()},
        "marginals": [_curve(*pair) for pair in summaries],
    }
    fit = PosteriorFit(
        family="posterior",
        settings={**model.settings, **run},
        rows=rows,
        coefficients=tuple(map(Coefficient, model.layout.names, means.tolist(), spreads.tolist())),
        loglik=None,
        n_parameters=model.layout.size + len(model.detected) * (not model.shares_density),
        sample_size=data.n_animals,
        n_animals=data.n_animals,
        n_detections=data.n_detections,
        basis={"data": data.fingerprint, "likelihood": "posterior"},
        warnings=tuple(warnings),
        details=details,
        theta=posterior.theta,
        sizes=posterior.sizes,
        **fields,
    )
    vars(fit)["_model"] = model  # saves building it again
    return fit


def estimate_of(quantity: Quantity, marginal: Marginal, chains: int | None) -> Estimate:
    """The row of a fit. Without `chains`, it has no R-hat or effective sample size."""
    extra: dict[str, float | None] = {"median": marginal.median, "mode": marginal.mode}
    if chains:
        draws = quantity.draws.reshape(chains, -1)
        extra |= {"rhat": rhat(draws), "ess": effective_size(draws)}
    figures = (marginal.mean, marginal.sd, marginal.lower, marginal.upper)
    return Estimate(quantity.parameter, *figures, quantity.unit, dict(quantity.levels), extra)


def _curve(quantity: Quantity, marginal: Marginal) -> dict[str, Any]:
    every = math.ceil(len(marginal.x) / _PLOTTED)
    x, density = ([float(f"{v:.6g}") for v in line[::every].tolist()] for line in marginal[6:])
    names = {
        "parameter": quantity.parameter,
        "levels": dict(quantity.levels),
        "unit": quantity.unit,
    }
    return {**names, "x": x, "density": density}
