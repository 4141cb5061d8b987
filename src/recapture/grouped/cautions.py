"""What the user must hear about a group fit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc, stdtr

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.grouped.companions import Pairs, observed_pairs
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.model import SIZE, SPREAD, GroupModel
from recapture.grouped.peak import find_peak
from recapture.inference.fit import Estimate
from recapture.inference.optimise import Optimum
from recapture.spatial.landscape import ground_curves

_FEW_GROUPS = 5
_CLEARLY_BETTER = 1.0  # log-likelihood: 2 units of AIC


def fit_warnings(
    likelihood: GroupLikelihood, peak: Optimum, rows: Sequence[Estimate], groups: float
) -> list[str]:
    """`groups` is the number detected, or an estimate of it."""
    model, warnings = likelihood.model, []
    if model.survey.kind == "count":
        warnings.append(
            "Counts were reduced to detected or not on each occasion. Shorter occasions keep more "
            "of the information, and show better which animals came together."
        )
    if groups < _FEW_GROUPS:
        warnings.append(
            f"The survey detected about {max(round(groups), 1)} group(s). However many animals "
            "they hold, that is the sample size for density, so the estimates are fragile."
        )
    blank = [row.parameter for row in rows if row.estimate is None and row.parameter != "cohesion"]
    if blank:
        warnings.append(
            f"Some values of {', '.join(dict.fromkeys(blank))} cannot be estimated, and are left "
            "blank. Prefer a simpler model."
        )
    if any(row.parameter == "cohesion" and row.estimate is None for row in rows):
        warnings.append("Nothing suggests that any animals share a group, so cohesion is blank.")
    sigma = ground_curves(model, peak.theta)[:, 1].min()
    events = max(np.diff(part.first).max(initial=1) for part in likelihood.sessions)
    spacing, enough = (
        max(mask.spacing for mask in model.masks),
        sigma * min(1, 3 / math.sqrt(events)),
    )
    if spacing > enough:
        warnings.append(
            f"The mask's cells ({spacing:g} m) are coarse for these data. Use a --spacing below "
            f"{enough / 2:.2g} m."
        )
    return warnings + _open_limits(likelihood, rows)


def loner_warnings(likelihood: GroupLikelihood, peak: Optimum) -> list[str]:
    """Sizes with one mode take lone animals for members of groups that were mostly missed."""
    model = likelihood.model
    are_alike = peak.theta[SPREAD] > math.log(2)  # more so than Poisson sizes
    if model.sizes == "loners" or are_alike or likelihood.largest_seen < 3:
        return []
    start = peak.theta.copy()
    start[SPREAD] = math.log(1.5)
    rival = GroupLikelihood(model.with_sizes("loners"), likelihood.owners)
    gain = find_peak(rival, start).optimum.loglik - peak.loglik
    if gain < _CLEARLY_BETTER + (model.sizes != "flexible"):  # the others have a parameter fewer
        return []
    return [
        f"A mix of lone animals and larger groups fits better, by {gain:.1f} in log-likelihood. "
        "Group size and density are then too high as shown. Refit with --sizes loners."
    ]


def scatter_warnings(model: GroupModel, owners: Sequence[Array]) -> list[str]:
    """Cohesion blinds the first test, and the second needs several groups."""
    if _members_differ(model.survey, owners) > 0.01 and _companions_differ(model, owners) > 0.025:
        return []
    return [
        "Members of a group were detected in different places, so they do not share one home "
        "range. sigma then describes the whole group, and density is too low. Check the labels, "
        "then refit with --scatter."
    ]


def _members_differ(survey: Survey, owners: Sequence[Array]) -> float:
    """An F test: do a group's members differ in place by more than each one's detections do?"""
    between = within = others = repeats = 0.0
    for session, owner in zip(survey.sessions, owners, strict=True):
        known = owner[session.animal] >= 0
        animal, group = session.animal[known], owner[session.animal][known]
        for axis in session.locations[known].T:
            own, shared = (_means(axis, labels) for labels in (animal, group))
            between += ((own - shared) ** 2).sum()
            within += ((axis - own) ** 2).sum()
            others += (owner >= 0).sum() - (owner.max(initial=-1) + 1)
            repeats += len(animal) - (owner >= 0).sum()
    if not (others and within > 0):
        return 1.0
    return float(fdtrc(others, repeats, between / others / (within / repeats)))


def _means(values: Array, labels: Array) -> Array:
    return np.bincount(labels, values)[labels] / np.bincount(labels)[labels]


def _companions_differ(model: GroupModel, owners: Sequence[Array]) -> float:
    """A one-sided t test of `Pairs.spread`, with its error from leaving out each group in turn."""
    groups = np.hstack(list(map(observed_pairs, model.sites, owners)))
    total, freedom = groups.sum(axis=1), groups.shape[1] - 1
    with np.errstate(all="ignore"):
        variance = freedom * Pairs(*(total[:, None] - groups)).spread.var()
        statistic = Pairs(*total).spread / np.sqrt(variance + 1e-12)
    return float(stdtr(freedom, -statistic)) if np.isfinite(statistic) else 1.0


def _open_limits(likelihood: GroupLikelihood, rows: Sequence[Estimate]) -> list[str]:
    """Limits that come from the bounds of the search, or do not exist."""
    model, (lower, upper) = likelihood.model, likelihood.bounds
    ends = {"group_size": {"upper": upper[SIZE]}}
    for name in model.spec.parameters[1:]:
        if (place := model.constant(name)) is not None:
            ends[name] = {"lower": lower[place], "upper": upper[place]}
    warnings = []
    for row in rows:
        if row.estimate is None or row.parameter in (*model.spec.fixed, "N"):
            continue
        for side in ("lower", "upper"):
            limit, end = getattr(row, side), ends.get(row.parameter, {}).get(side)
            if limit is None:
                warnings.append(f"The data set no {side} limit on {row.parameter}.")
            elif end is not None and math.isclose(math.log(limit), end, abs_tol=1e-9):
                source = "the mask can represent" if row.parameter == "sigma" else "was tried"
                warnings.append(
                    f"The data set no {side} limit on {row.parameter}: the one shown is only the "
                    f"{'least' if side == 'lower' else 'most'} that {source}."
                )
    return list(dict.fromkeys(warnings))
