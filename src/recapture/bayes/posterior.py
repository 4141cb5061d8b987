"""Explores a model's posterior, and summarises each quantity in it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from recapture.bayes import summary
from recapture.bayes.model import Levels, Model, Real
from recapture.bayes.priors import Priors
from recapture.bayes.quadrature import MAX_DIMENSIONS
from recapture.bayes.target import Exploration, Target
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.progress import Progress

METHODS = ("auto", "quadrature", "independence", "nuts")
MAX_AUGMENT = 2_000_000_000
_ROOM = 10  # the default M, in estimates of N


class Quantity(NamedTuple):
    parameter: str
    unit: str
    levels: Levels
    draws: Array
    real: Real | None = None

    @property
    def name(self) -> str:
        """Such as `sigma[sex=male]`."""
        levels = (f"{k}={v if isinstance(v, str) else f'{v:g}'}" for k, v in self.levels.items())
        return f"{self.parameter}[{', '.join(levels)}]" if self.levels else self.parameter


def quantities(model: Model, theta: Array, sizes: Array) -> list[Quantity]:
    """All that is reported, from draws of theta (draws, d) and of N (draws, populations)."""
    found = [
        Quantity("D", f"animals/{model.settings['per']}", levels, size * factor)
        for levels, size, factor in zip(model.levels, sizes.T, model.per_animal, strict=False)
    ]
    for levels, size in zip(model.levels, sizes.T, strict=True):
        found.append(Quantity("N", "animals", levels, size))
    if len(model.levels) > 1 and not model.is_spatial:
        found.append(Quantity("N_total", "animals", {}, sizes.sum(axis=1)))
    found += [Quantity(r.parameter, r.unit, r.levels, r.of(theta), r) for r in model.reals()]
    return sorted(found, key=lambda quantity: quantity.parameter != "D")


@dataclass(frozen=True, eq=False)
class Posterior:
    """`theta` (draws, d) and `sizes` (draws, populations) are the draws, chain after chain."""

    model: Model
    target: Target
    found: Exploration
    theta: Array
    sizes: Array

    @property
    def method(self) -> str:
        return self.found.method

    @property
    def is_sampled(self) -> bool:
        return self.method != "quadrature"

    @property
    def augment(self) -> int:
        return self.target.populations[0].limit

    @cached_property
    def rule_theta(self) -> Array:
        return self.target.priors.theta(self.found.rule.z)

    @cached_property
    def abundances(self) -> list[tuple[Array, Array]]:
        """Per population, values of N and their probabilities."""
        rule = self.found.rule
        pairs = zip(self.target.populations, rule.logit.T, strict=True)
        return [population.distribution(logit, rule.weights) for population, logit in pairs]

    def summaries(
        self, only: Collection[str] | None = None
    ) -> list[tuple[Quantity, summary.Marginal]]:
        """From the quadrature rule and the exact distribution of N, rather than from the draws."""
        model, weights = self.model, self.found.rule.weights
        sizes = [summary.of_counts(*abundance) for abundance in self.abundances]
        densities = [size.scaled(f) for size, f in zip(sizes, model.per_animal, strict=False)]
        counts, found = iter([*densities, *sizes]), []
        for quantity in quantities(model, self.theta, self.sizes):
            if quantity.parameter == "N_total":
                marginal = summary.of_drawn_counts(quantity.draws)
            elif quantity.real is None:
                marginal = next(counts)
            elif only is None or quantity.parameter in only:
                values = quantity.real.of(self.rule_theta)
                marginal = summary.of_points(values, weights, random=self.is_sampled)
            else:
                continue
            found.append((quantity, marginal))
        return found


def explore(
    model: Model,
    *,
    augment: int | None,
    prior: Sequence[str],
    method: str,
    chains: int,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    """`draws` is the number in each chain."""
    method = _choose_method(model, method)

    def target_for(limit: int) -> Target:
        defaults = model.priors(limit)
        priors = Priors(model.layout, model.links, defaults, prior, model.ordered, model.spreads)
        return Target(model.parts, priors, model.populations(limit))

    starts = model.starts()
    if augment is None:
        # On a twin, so that giving the M found here repeats the draws exactly.
        given_n = replace(target_for(MAX_AUGMENT), parts=model.fresh().parts, populations=())
        augment = _generous_augment(model, given_n, starts)
    elif augment <= max(model.detected):
        raise InputError(
            f"--augment {augment} must be above the {max(model.detected)} animals detected. It is "
            "the largest N allowed, these included. Raise it, or leave it out."
        )
    target = target_for(augment)
    with Progress("Exploring the posterior"):
        mode = target.mode(starts)
        if others := model.starts_beside(target.priors.at(mode.theta)[0]):
            mode = max(mode, target.mode(others), key=lambda peak: peak.loglik)
        if method == "quadrature":
            found = target.integrate(mode, chains * draws, rng)
        else:
            found = target.sample(mode, method, chains, draws, rng)
    theta = target.priors.theta(found.draws.z)
    if model.is_varied:
        varied = replace(found.draws, logit=model.varied_logits(found.draws.logit, rng))
        found = replace(found, rule=varied, draws=varied)
    pairs = zip(target.populations, found.draws.logit.T, strict=True)
    sizes = np.column_stack([population.draw(logit, rng) for population, logit in pairs])
    return Posterior(model, target, found, theta, sizes)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (number and least <= value <= most and value == int(value)):
        raise InputError(
            f"--{name} must be a whole number from {least} to {most:,}, not {value!r}."
        )
    return int(value)


def _choose_method(model: Model, method: str) -> str:
    check_choice("method", method, METHODS)
    few = model.layout.size <= MAX_DIMENSIONS
    if method == "quadrature" and not few:
        raise InputError(
            f"Quadrature takes up to {MAX_DIMENSIONS} coefficients, and this model has "
            f"{model.layout.size}. Leave out --method, or use --method nuts."
        )
    if method == "quadrature" and model.is_varied:
        raise InputError(
            "Quadrature cannot sum over the covariates of undetected animals. Leave out --method."
        )
    if method != "auto":
        return method
    return "quadrature" if few and not model.is_varied else "independence"


def _generous_augment(model: Model, given_n: Target, starts: list[Array]) -> int:
    """Ten times the largest n / p, rounded up, so that M matters only if the data say little."""
    logit = given_n.at(given_n.mode(starts).theta)[2][: len(model.detected)]
    most = _ROOM * float(((np.array(model.detected) + 1) * (1 + np.exp(-logit))).max())
    unit = 10 ** int(math.log10(most))
    return min(math.ceil(most / unit) * unit, MAX_AUGMENT)
