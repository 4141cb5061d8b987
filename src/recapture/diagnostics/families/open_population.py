"""Density, survival and recruitment of an open population."""

from collections.abc import Iterable, Iterator
from typing import Any

from recapture.diagnostics.families import CheckOptions, Family, by_likelihood
from recapture.findings import Finding

_MOVEMENTS = {
    "static": "stayed where they were",
    "normal": "took a bivariate normal step",
    "exponential": "took a step with an exponential kernel",
    "independent": "were drawn afresh within the mask",
}
_RECRUITMENTS = {
    "f": "recruits per head (f)",
    "lambda": "the rate of growth (lambda)",
    "pent": "probabilities of entry (Schwarz & Arnason 1996)",
}


def _checks(fit: Any, options: CheckOptions) -> Iterable[Finding]:
    from recapture.diagnostics.open_checks import open_findings

    return open_findings(fit, options)


def _methods(fit: Any) -> Iterator[str]:
    settings, details = fit.settings, fit.details
    if settings["periods"]:
        yield f"We split the survey into {settings['periods']} periods, each taken as closed."
    lengths = ", ".join(f"{length:.3g}" for length in details["intervals"])
    yield (
        f"Rates are per {details['time_unit']}, and the intervals were {lengths}. Recruitment was "
        f"modelled as {_RECRUITMENTS[settings['recruitment']]}."
    )
    steps = settings["movement"] in ("normal", "exponential") and not settings["equal_steps"]
    growing = ", whose variance was in proportion to the interval" * steps
    yield f"Between sessions, activity centres {_MOVEMENTS[settings['movement']]}{growing}."
    yield from by_likelihood(fit)


OPEN = Family(
    title="Open-population spatial capture-recapture",
    estimates="density, apparent survival and recruitment by open-population spatial "
    "capture-recapture (Efford & Schofield 2020)",
    headline=("D_start", "D"),
    also=("D_mean", "D_ever", "phi"),
    sentences=lambda fit: [fit.trend],
    meanings={
        "D_start": "density at the start",
        "D_mean": "mean density over the survey",
        "D_ever": "density of all animals ever present",
        "D_super": "density of all animals present in any session",
        "D_class": "density of one kind of animal",
        "trend": "mean growth of density",
        "growth_overall": "last density over first",
        "growth": "next density over this one",
        "f": "recruits per head",
        "lambda": "rate of growth, phi + f",
        "pent": "share of D_super that enters after the session",
        "move": "scale of a centre's step",
    },
    checks=_checks,
    topics=(
        *("mask", "spatial recaptures", "closure", "transients", "goodness of fit"),
        *("movement", "detection over time"),
    ),
    methods=_methods,
    plots="trend.trend_plots",
    unplotted=("D", "pent"),
    references={
        "Efford & Schofield 2020": "Efford, M. G. & Schofield, M. R. (2020). A spatial "
        "open-population capture-recapture model. Biometrics 76: 392-402."
    },
)
