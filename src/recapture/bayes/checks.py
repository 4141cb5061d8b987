"""Warnings that a posterior owes more to a bound, a prior or the sampler than to the data."""

from collections.abc import Sequence

import numpy as np

from recapture.bayes.posterior import Posterior, Quantity
from recapture.bayes.priors import SPREAD, TERM
from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.fit import Estimate

# A bound presses if this much lies in the last tenth of the way to it from the median. For a normal
# posterior, that is a bound within 2.5 standard deviations.
_PRESSED = 0.005
_LONG_TAIL = 0.01  # share of the variance in that last tenth, where M is over 4 SD away
_RHAT_FAILS, _RHAT_WARNS = 1.1, 1.02
_FEW_DRAWS = 200


def posterior_warnings(posterior: Posterior) -> list[str]:
    typical = posterior.found.rule.weights @ posterior.rule_theta
    checks = [_pressing_on_m, _of_long_tails, _of_many_populations, _of_priors]
    checks = [_of_priors] if posterior.model.shares_density else checks  # M then bounds D, not N
    return [*posterior.model.warnings(typical), *(w for check in checks for w in check(posterior))]


def _last_tenth(bound: float, values: Array, weights: Array) -> Array:
    distance = np.abs(values - bound)
    order = np.argsort(distance)
    median = distance[order[np.searchsorted(np.cumsum(weights[order]), 0.5)]]
    return distance <= median / 10


def _near(bound: float, values: Array, weights: Array) -> float:
    return float(weights[_last_tenth(bound, values, weights)].sum())


def _pressing_on_m(posterior: Posterior) -> list[str]:
    names = [
        Quantity("N", "", levels, values).name
        for levels, (values, weights) in zip(
            posterior.model.levels, posterior.abundances, strict=True
        )
        if _near(posterior.augment, values, weights) > _PRESSED
    ]
    warning = (
        f"The posterior of {', '.join(names)} presses on M = {posterior.augment:,}, so its mean "
        "and upper limit depend on M. Raise --augment; if they keep rising, the data put no "
        "upper limit on N."
    )
    return [warning] if names else []


def _of_long_tails(posterior: Posterior) -> list[str]:
    """With one or two recaptures, a larger M leaves less mass near it but keeps raising the SD."""
    limit, names = posterior.augment, []
    for levels, (values, weights) in zip(posterior.model.levels, posterior.abundances, strict=True):
        mean, last = weights @ values, _last_tenth(limit, values, weights)
        squares = weights * (values - mean) ** 2
        far = weights[last].sum() <= _PRESSED and (limit - mean) ** 2 > 16 * squares.sum()
        if far and squares[last].sum() > _LONG_TAIL * squares.sum():
            names.append(Quantity("N", "", levels, values).name)
    warning = (
        f"The posterior of {', '.join(names)} has so long a tail that its mean and SD depend on "
        f"M = {limit:,}. Report the median and the interval."
    )
    return [warning] if names else []


def _of_many_populations(posterior: Posterior) -> list[str]:
    """Each uniform N weights the posterior by 1 / p. Where p is shared, those weights multiply."""
    rule, count = posterior.found.rule, len(posterior.model.levels)
    if count == 1:
        return []
    log_p = -np.logaddexp(0.0, -rule.logit)
    covariance = np.cov(log_p.T, aweights=rule.weights, bias=True)
    variance = covariance.diagonal()
    shift = covariance.sum(axis=1) - variance  # of log N, by the other populations' priors
    moved = shift[shift > np.sqrt(variance) + 0.01]
    if not moved.size:
        return []
    return [
        f"The {count} sessions or groups share detection but each has a uniform prior on N, and "
        f"together those priors raise every N by roughly {np.expm1(np.median(moved)):.0%}. Compare "
        "the fit by maximum likelihood, or pool sparse sessions."
    ]


def _of_priors(posterior: Posterior) -> list[str]:
    rule, warnings, unlearned = posterior.found.rule, [], []
    for coordinate, z in zip(posterior.target.priors.coordinates, rule.z.T, strict=True):
        values, name = coordinate.value(z), coordinate.name
        for bound in coordinate.imposed_bounds:
            if _near(bound, values, rule.weights) > _PRESSED:
                flags = "--sigma-max or --prior" if name.startswith("sigma") else "--prior"
                flags = "--augment" if name == "D" else flags
                warnings.append(
                    f"The posterior of {name} presses on its prior's bound of {bound:g}, so the "
                    f"estimates depend on that bound. Unless it is known, move it with {flags}."
                )
        spread = np.sqrt(rule.weights @ (values - rule.weights @ values) ** 2)
        if coordinate.prior is SPREAD:  # the size of a normal value has 0.6 of its SD
            spread = np.sqrt(np.cov(np.abs(values), aweights=rule.weights)) / 0.6
        is_default = coordinate.prior is TERM or coordinate.prior is SPREAD
        if is_default and spread > 0.75 * coordinate.prior.arguments[1]:
            unlearned.append(name)
    if unlearned:
        warnings.append(
            f"The data say little about {', '.join(unlearned)}: the posterior is almost as wide as "
            "the default prior. Simplify the model, or give a --prior that you can defend."
        )
    return warnings


def sampler_warnings(rows: Sequence[Estimate], divergences: int) -> list[str]:
    """Raises `FitError` if the chains have not met, by the rule of Dupont et al. (2019)."""
    rhat, worst = max((row.extra["rhat"] or 1.0, row.parameter) for row in rows)
    ess, slowest = min((row.extra["ess"] or np.inf, row.parameter) for row in rows)
    remedy = "Raise --draws, simplify the model, or narrow the priors."
    if rhat > _RHAT_FAILS:
        raise FitError(f"The chains disagree: R-hat is {rhat:.2f} for {worst}. {remedy}")
    warnings = []
    if rhat > _RHAT_WARNS:
        warnings.append(
            f"The chains have not fully mixed: R-hat is {rhat:.3f} for {worst}. {remedy}"
        )
    elif ess < _FEW_DRAWS:
        warnings.append(f"There are only {ess:.0f} effective draws of {slowest}. Raise --draws.")
    if divergences:
        warnings.append(
            f"The sampler diverged {divergences} time(s), so it may have missed a narrow part of "
            "the posterior. Compare another --seed, or narrow the priors."
        )
    return warnings
