"""Animals in groups are fewer independent units: a wider interval, and weaker evidence."""

import re
from typing import NamedTuple

import numpy as np

from recapture.analysis.base import Base
from recapture.data import Survey
from recapture.data.labels import fold, group_label
from recapture.grouped.independence import field_of
from recapture.grouped.membership import recorded_groups
from recapture.grouped.pairs import fit_pairs
from recapture.spatial.abundance import Abundance
from recapture.spatial.influence import animal_effects
from recapture.spatial.result import SpatialFit

_COLUMN = re.compile(r"(group|pack|pride|herd|troop|clan|family|pod|flock|sounder)\W?_?(id|name)?")
_COHESIONS = np.array([0, 0.25, 0.5, 0.75, 0.9])
_CLEAR = 6.0  # a pairwise log-likelihood ratio that under 1% of solitary surveys reach
_MOST_PAIRS = 500_000
_FEWEST_GROUPS = 8  # below it, a column of "groups" is more likely one of treatments or plots


class Grouping(NamedTuple):
    """What groups do to an analysis.

    Attributes:
        widening: the least factor on the variance of log density.
        dispersion: divides the evidence for the other breaches.
        source: the column of groups, or "pairs" if they were inferred.
    """

    widening: float = 1.0
    dispersion: float = 1.0
    source: str = "pairs"


def group_column(survey: Survey) -> str | None:
    """A column that is named for groups, and puts the animals in a fair number of them."""
    sessions = [session for session in survey.sessions if session.n_animals]
    for name in (name for name in sessions[0].covariates if _COLUMN.fullmatch(fold(name))):
        labels = [
            {label for label in each.covariates.get(name, ()) if group_label(label) == "name"}
            for each in sessions
        ]
        if all(labels) and _FEWEST_GROUPS <= sum(map(len, labels)) < survey.n_animals:
            return name
    return None


def grouping_in(fit: SpatialFit, base: Base, column: str | None) -> Grouping | None:
    """From pairs that are detected together, and any recorded groups. None if neither tells."""
    inferred = _from_pairs(fit)
    if column is None:
        return inferred
    recorded = _design_effect(base, column)
    if inferred and inferred.widening > recorded:
        return inferred
    return Grouping(max(recorded, 1.0), inferred.dispersion if inferred else 1.0, column)


def _from_pairs(fit: SpatialFit) -> Grouping | None:
    sizes = {j: each.n_animals for j, each in enumerate(fit.survey.sessions) if each.n_animals > 1}
    pairs = sum(n * (n - 1) // 2 for n in sizes.values())
    if not 0 < pairs <= _MOST_PAIRS or fit.survey.sessions[0].detectors.is_search:
        return None
    fields = [field_of(fit, j) for j in sizes]
    found = fit_pairs(fields, [field.observed for field in fields], _COHESIONS)
    if found.loglik[found.best] < _CLEAR:
        return Grouping()
    seen = np.average([field.companions_seen(_COHESIONS) for field in fields], 0, [*sizes.values()])
    companions = float((found.companions * seen)[found.best])  # detected, of a detected animal
    return Grouping(1 + companions, 1 + companions * min(2 * float(_COHESIONS[found.best]), 1.0))


def _design_effect(base: Base, column: str) -> float:
    """The sum of squares of the groups' influence on log density, over that of the animals'."""
    likelihood, optimum = base.likelihood, base.optimum
    effects = animal_effects(likelihood, optimum, Abundance(likelihood, optimum).overall()[1])
    sizes = [session.n_animals for session in base.survey.sessions]
    total, owners = 0.0, recorded_groups(base.survey, column, "unknown")
    for own, owner in zip(np.split(effects, np.cumsum(sizes)[:-1]), owners, strict=True):
        known = owner >= 0
        total += (np.bincount(owner[known], own[known]) ** 2).sum() + (own[~known] ** 2).sum()
    return float(total / (effects @ effects))
