"""Do the straight lines of a fit cross ground where its animals cannot live?"""

from dataclasses import replace
from typing import TYPE_CHECKING

from recapture.errors import FitError, InputError
from recapture.findings import Finding, suggest
from recapture.progress import Progress
from recapture.spatial.landscape import crossing_share

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit

SOME, MUCH = 0.01, 0.05  # of the expected detections
_CLEAR = 4.0  # in AIC
_MOST_PAIRS = 20_000_000  # cells x detectors, for a refit


def with_barriers(finding: Finding, fit: "SpatialFit", quick: bool, command: str) -> Finding:
    """The `finding` on the mask of `fit`, with what its gaps say about straight distances.

    Unless `quick`, the model is refitted with paths through the habitat, and the data decide.
    """
    model = fit.likelihood.model
    if model.spec.by_path or fit.survey.sessions[0].detectors.is_search:
        return finding
    share = crossing_share(model, fit.optimum.theta)
    if share < SOME:
        return finding
    evidence = f"For {share:.0%} of the expected detections, the straight line crosses non-habitat."
    is_doubtful, figures = share >= MUCH, {**finding.figures, "crossing": share}
    if (other := None if quick else _by_paths(fit)) is not None:
        assert other.loglik is not None and fit.loglik is not None
        gain, change = 2 * (other.loglik - fit.loglik), _total(other) / _total(fit) - 1
        figures |= {"habitat_aic_gain": gain, "habitat_change": change}
        evidence += (
            f" Paths round it fit {'better' if gain > 0 else 'worse'} (by {abs(gain):.1f} in AIC) "
            f"and change density by {change:+.1%}."
        )
        is_doubtful = gain > _CLEAR or (is_doubtful and gain > -_CLEAR)
    elif not is_doubtful:
        return finding
    finding = replace(finding, evidence=f"{finding.evidence} {evidence}".strip(), figures=figures)
    if not is_doubtful:
        return finding
    remedy = "If animals go round lakes, fjords or fences, use --distance habitat."
    if finding.is_flagged:
        return replace(finding, remedy=f"{finding.remedy} {remedy}")
    paths = suggest(command, "--distance", "habitat")
    return replace(finding, verdict="caution", remedy=remedy, command=paths)


def _by_paths(fit: "SpatialFit") -> "SpatialFit | None":
    """None if it is too large, or has no answer: an animal may have crossed to an island."""
    from recapture.spatial.fit import fit_spatial

    pairs = zip(fit.masks, fit.survey.sessions, strict=True)
    if sum(len(mask) * len(session.detectors) for mask, session in pairs) > _MOST_PAIRS:
        return None
    try:
        with Progress("Refitting with paths through the habitat"):
            return fit_spatial(fit.survey, mask=fit.masks, **fit.settings, distance="habitat")
    except (FitError, InputError):
        return None


def _total(fit: "SpatialFit") -> float:
    from recapture.spatial.expected import animals_per_cell

    return sum(animals_per_cell(fit, j).sum() for j in range(len(fit.masks)))
