"""Findings that are particular to a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from recapture.diagnostics.findings import Finding, p_text, verdict_from

_ONLY_BY_LIKELIHOOD = ("--variance", "--c-hat")


def for_posterior(finding: Finding) -> Finding:
    """A finding on the maximum-likelihood twin, with its next step for the posterior."""
    name = finding.command.removeprefix("recapture ").partition(" ")[0]
    if name not in ("fit", "closed") or any(f in finding.command for f in _ONLY_BY_LIKELIHOOD):
        return finding
    return replace(finding, command=finding.command.replace(name, "posterior", 1))


def predictive_finding(table: Sequence[Mapping[str, Any]]) -> Finding:
    """From `PosteriorFit.predictive_check`. Its tails are conservative, so none is adjusted."""
    topic, worst = "posterior predictive", min(table, key=_two_sided)
    figures = {"p_value": _two_sided(worst), "statistics": table}
    verdict = verdict_from(_two_sided(worst))
    if verdict == "ok":
        evidence = (
            f"Data simulated from the posterior match the real data in {len(table)} respects."
        )
        return Finding(topic, verdict, evidence, figures=figures)
    evidence = (
        f"The posterior predicts {worst['lower']:.4g} to {worst['upper']:.4g} for "
        f"{worst['statistic']}, which is {worst['observed']:.4g} ({p_text(_two_sided(worst))})."
    )
    remedy = "Try a model with more of the variation in detection."
    return Finding(topic, verdict, evidence, remedy, figures=figures)


def _two_sided(row: Mapping[str, Any]) -> float:
    return 2 * min(row["p_value"], 1 - row["p_value"])
