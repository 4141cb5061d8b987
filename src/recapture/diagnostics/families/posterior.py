"""Bayesian fits, spatial or closed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from recapture.diagnostics.families import CheckOptions, Family, Records
from recapture.diagnostics.families.spatial import SPATIAL_TOPICS, plain_twin, spatial_findings
from recapture.diagnostics.findings import Finding, skipped, suggest
from recapture.errors import FitError, InputError


def _checks(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    """A model's assumptions do not depend on how it is fitted, so most checks use its twin."""
    from recapture.diagnostics.posterior_checks import for_posterior, predictive_finding

    quick = options.quick
    if fit.survey is None:
        findings = list(_closed_twin(fit, quick))
    elif twin := plain_twin(fit):
        twin = replace(twin, details={"mask": fit.details.get("mask", {})})
        findings = list(spatial_findings(twin, options))
        findings += skipped(SPATIAL_TOPICS, findings)
    else:
        evidence = "The checks use the same model by maximum likelihood, which could not be fitted."
        findings = [Finding("assumptions", "unchecked", evidence, "", suggest("fit"))]
    yield from map(for_posterior, findings)
    if "predictive_check" in fit.details:
        yield predictive_finding(fit.details["predictive_check"])
    elif not quick:
        yield predictive_finding(fit.predictive_check().details["predictive_check"])


def _closed_twin(fit: Any, quick: bool) -> Iterator[Finding]:
    from recapture.diagnostics.history_checks import history_findings, recaptures_finding
    from recapture.nonspatial import fit_closed

    try:
        twin = fit_closed(fit.histories, model=fit.settings["model"], fixed=fit.settings["fixed"])
    except (FitError, InputError) as error:
        yield recaptures_finding(fit)
        evidence = f"The checks use the same model by maximum likelihood, which failed. {error}"
        yield Finding("assumptions", "unchecked", evidence)
        return
    yield from (each for each in history_findings(twin, not quick) if each.topic != "estimability")


def _methods(fit: Any) -> Iterator[str]:
    model = "a spatial (Royle & Young 2008)" if fit.survey else "a closed-population"
    yield (f"It was {model} capture-recapture model with data augmentation (Royle & Dorazio 2012).")
    draws = f"{fit.settings['chains']} chains of {fit.settings['draws']:,}"
    how = {
        "quadrature": "numerical quadrature",
        "independence": f"{draws} draws from an independence Metropolis-Hastings sampler",
        "nuts": f"{draws} No-U-Turn draws",
    }[fit.details["method"]]
    priors = "; ".join(f"{name} ~ {text}" for name, text in fit.details["priors"].items())
    yield f"Latent variables were summed out, and the posterior was explored by {how}."
    if fit.is_conditional:
        yield "Covariates of undetected animals were drawn from the values seen (Dirichlet prior)."
    yield f"The priors were: {priors}."


def _tables(fit: Any) -> Iterator[tuple[str, Records]]:
    if priors := fit.details.get("priors"):
        yield "Priors.", [{"Parameter": name, "Prior": text} for name, text in priors.items()]


POSTERIOR = Family(
    title="Bayesian capture-recapture",
    estimates="abundance from the posterior of a Bayesian model",
    checks=_checks,
    topics=("heterogeneity", "posterior predictive"),
    methods=_methods,
    intervals="We report posterior means, standard deviations and central 95% credible intervals.",
    tables=_tables,
)
