"""Overdispersion in the number of animals per detector, and intervals widened for it.

Bischof et al. (2020), Eq. 9, with expected counts from the fitted model rather than the truth.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.fit import Estimate, Fit
from recapture.inference.links import LOG, LOGIT, Z95
from recapture.spatial.expected import expected_at_detectors, has_formula
from recapture.spatial.gradual import spread_row
from recapture.spatial.result import SpatialFit

if TYPE_CHECKING:
    from recapture.diagnostics.replicates import Replicates

_COUNTS_AT_ONCE = 200_000
CAVEAT = (
    "Efford & Fletcher (2025) found the c-hat correction too weak where activity centres are "
    "clustered, so a widened interval for density may still be too narrow."
)


class Dispersion(NamedTuple):
    """Fletcher's c-hat, and the share of `simulated` values that reach it.

    `observed` and `expected` are animals at each detector in use, session after session.
    """

    chat: float
    p_value: float
    simulated: Array
    observed: Array
    expected: Array


def fletcher(observed: Array, expected: Array, n_parameters: int) -> Array:
    """X^2 / (K - p) / mean(observed / expected) along the last axis (Fletcher 2012).

    >>> float(fletcher(np.array([0, 2, 4]), np.array([2.0, 2.0, 2.0]), 1))
    2.0
    """
    pearson = ((observed - expected) ** 2 / expected).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return pearson / (observed.shape[-1] - n_parameters) / (observed / expected).mean(axis=-1)


def fletcher_chat(fit: SpatialFit) -> float | None:
    """c-hat from the animals at each detector; about 1 if they are independent.

    None if there are no more detectors than coefficients of density.
    """
    observed, expected = animals_per_detector(fit)
    used = expected > 0
    if used.sum() <= _n_density_parameters(fit):
        return None
    return float(fletcher(observed[used], expected[used], _n_density_parameters(fit)))


def animals_per_detector(
    fit: SpatialFit, replicates: "Replicates | None" = None
) -> tuple[Array, Array]:
    """Observed and expected numbers of different animals, session after session.

    For searches, losses on capture and most learned responses, the expectation is a mean over
    simulated surveys.
    """
    if replicates is None:
        require_spatial(fit)
    sessions, counts = fit.survey.sessions, []
    for session in sessions:
        size = len(session.detectors)
        visits = np.unique(session.animal * size + session.detector)
        counts.append(np.bincount(visits % size, minlength=size))
    observed = np.concatenate(counts)
    if has_formula(fit):
        expected = np.concatenate([expected_at_detectors(fit, j) for j in range(len(sessions))])
        return observed, np.maximum(expected, 1e-9 * (observed > 0))
    from recapture.diagnostics.replicates import Replicates

    replicates = replicates or Replicates(fit)
    totals = sum(counts.sum(axis=0) for counts in _simulated_counts(replicates))
    return observed, np.maximum(totals, 0.5 * (observed > 0)) / replicates.count


def simulate_chat(fit: SpatialFit, *, replicates: int = 399, seed: int = 1) -> Dispersion | None:
    """Test c-hat against its values in surveys simulated from `fit`. None if there is no c-hat."""
    from recapture.diagnostics.replicates import Replicates

    require_spatial(fit)
    return dispersion_in(Replicates(fit, replicates, seed))


def dispersion_in(replicates: "Replicates") -> Dispersion | None:
    from recapture.diagnostics.replicates import upper_tail

    fit = replicates.fit
    observed, expected = animals_per_detector(fit, replicates)
    used, n_parameters = expected > 0, _n_density_parameters(fit)
    if used.sum() <= n_parameters:
        return None
    observed, expected = observed[used], expected[used]
    design, parts = _density_design(fit)[used], []
    for counts in _simulated_counts(replicates):
        # One scoring step stands in for refitting density to each simulated survey.
        steps = (counts[:, used] - expected) @ design @ np.linalg.pinv(design.T * expected @ design)
        refitted = expected * np.maximum(1 + steps @ design.T, 0.05)
        parts.append(fletcher(counts[:, used], refitted, n_parameters))
    simulated = np.concatenate(parts)
    chat = float(fletcher(observed, expected, n_parameters))
    simulated = simulated[np.isfinite(simulated)]
    return Dispersion(chat, upper_tail(chat, simulated), simulated, observed, expected)


def inflate(fit: SpatialFit, chat: float | None = None) -> SpatialFit:
    """`fit` with every variance multiplied by c-hat on its link scale. Intervals never narrow.

    Args:
        chat: by default `fletcher_chat(fit)`. It is recorded in `details["variance"]`.
    """
    require_model_variance(fit)
    chat = fletcher_chat(fit) if chat is None else chat
    if chat is None:
        raise InputError(
            "c-hat needs more detectors than density has coefficients. Drop --variance."
        )
    if not 0 <= chat < math.inf:
        raise InputError(f"c-hat must be a finite number, 0 or more, not {chat}.")
    factor = max(chat, 1.0)
    root = math.sqrt(factor)
    done = "Variances were multiplied by it" if chat > 1 else "Being under 1, it changed nothing"
    widened = replace(
        fit,
        rows=tuple(_widened(row, root) for row in fit.rows),
        coefficients=tuple(c._replace(se=c.se and c.se * root) for c in fit.coefficients),
        optimum=replace(fit.optimum, information=fit.optimum.information / factor),
        warnings=(*fit.warnings, f"Fletcher's c-hat is {chat:.2f}. {done}. {CAVEAT}"),
        details={**fit.details, "variance": {"method": "chat", "chat": chat, "factor": factor}},
    )
    vars(widened)["likelihood"] = fit.likelihood  # saves building it again
    return widened


def require_spatial(fit: Fit) -> None:
    if not isinstance(fit, SpatialFit):
        raise InputError(
            "Overdispersion among detectors needs a fit made by fit_spatial. For capture "
            "histories, fit with c_hat='auto'."
        )
    fit.require_plain("--variance, like the test of overdispersion among detectors,")
    if fit.likelihood.spec.misreads:
        raise InputError(
            "--variance is not offered with --misreads, as it would count the false animals as "
            "real. Use `recapture analyse --misreads`, whose interval allows for patchy density."
        )


def require_model_variance(fit: Fit) -> None:
    require_spatial(fit)
    if "variance" in fit.details:
        raise InputError("This fit's variances were already adjusted. Start from the plain fit.")
    if any("profile_lower" in row.extra for row in fit.rows):
        raise InputError(
            "Profile limits cannot be adjusted. Use --profile or --variance, not both."
        )


def _simulated_counts(replicates: "Replicates") -> Iterator[Array]:
    """(surveys, detectors) animals, for as many surveys at a time as stay in the cache."""
    units = [np.arange(len(session.detectors)) for session in replicates.fit.survey.sessions]
    step = max(_COUNTS_AT_ONCE // sum(map(len, units)), 1)
    for first in range(0, replicates.count, step):
        size = min(step, replicates.count - first)
        pairs = zip(replicates.sessions, units, strict=True)
        yield np.hstack([each.of_surveys(first, size).animals_in(k, size) for each, k in pairs])


def _n_density_parameters(fit: SpatialFit) -> int:
    if fit.settings["conditional"]:
        return sum(session.n_animals > 0 for session in fit.survey.sessions)
    block = fit.likelihood.layout.slices.get("D", slice(0, 0))
    return block.stop - block.start


def _density_design(fit: SpatialFit) -> Array:
    """How log E(n_k) moves with each coefficient of density: as log density does beside k."""
    sessions, model = fit.survey.sessions, fit.likelihood.model
    sizes = [len(session.detectors) for session in sessions]
    if fit.settings["conditional"]:
        return np.repeat(np.eye(len(sessions)), sizes, axis=0)
    blocks = []
    for j, (session, mask) in enumerate(zip(sessions, fit.masks, strict=True)):
        rows = model.density_rows(j)[0]
        cells = np.zeros(sizes[j], int) if model.is_uniform else mask.cell_at(session.detectors.xy)
        blocks.append(np.where(cells[:, None] < 0, rows.mean(axis=0), rows[cells]))
    return np.vstack(blocks)


def _widened(row: Estimate, root: float) -> Estimate:
    if root == 1 or not (row.estimate and row.se and row.lower is not None and row.upper):
        return row
    if row.parameter.startswith("sd_"):
        return spread_row(row.parameter, row.estimate, row.se * root)
    known = row.caught
    if row.parameter in ("g0", "pmix"):
        link, se = LOGIT, row.se / (row.estimate * (1 - row.estimate))
    else:
        link, se = LOG, math.log((row.upper - known) / (row.estimate - known)) / Z95
    with np.errstate(over="ignore"):
        _, real_se, lower, upper = link.wald(link.forward(row.estimate - known), se * root)
    return replace(row, se=real_se, lower=known + lower, upper=known + upper)
