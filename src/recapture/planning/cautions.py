"""What is wrong with a planned survey, in words."""

import math

import numpy as np

from recapture.planning.layouts import nearest_spacing
from recapture.planning.species import Species
from recapture.planning.trial import MOST_FAILURES, Trial

_NORMAL_RADIUS = math.sqrt(-2 * math.log(0.05))  # of a 95% home range, in sigmas
_FEW = 20
_FEW_SPATIAL = 10
_FEW_GROUPS = 10
_FULL_TRAPS = 0.6
_NOTABLE_BIAS = 0.05


def cautions(trial: Trial, species: Species) -> list[str]:
    return [*_layout(trial, species), *_samples(trial, species), *_results(trial, species)]


def _layout(trial: Trial, species: Species) -> list[str]:
    smallest, largest = species.sigmas
    radius = species.range_radius or _NORMAL_RADIUS
    xy, found = trial.detectors.xy, []
    angles = np.linspace(0, math.pi, 36, endpoint=False)
    span = np.ptp(xy @ [np.cos(angles), np.sin(angles)], axis=0).max()
    if span < 2 * radius * largest:
        found.append(
            f"The layout is too small: it spans {span:,.0f} m, and a home range "
            f"{2 * radius * largest:,.0f} m. Sigma and density will be poorly determined and can "
            "be biased. Spread the detectors, or add more."
        )
    widest = 3 * smallest * radius / _NORMAL_RADIUS
    if (spacing := nearest_spacing(xy)) > widest * 1.001:
        found.append(
            f"The layout is too sparse: detectors are {spacing:,.0f} m apart and sigma is "
            f"{smallest:,.0f} m, so few animals will meet two. Keep neighbours within "
            f"{widest:,.0f} m, in clusters if the area is large."
        )
    return found


def _samples(trial: Trial, species: Species) -> list[str]:
    animals, recaptures, spatial = trial.expected
    found = []
    if animals < _FEW:
        found.append(f"Only {animals:.0f} animals are expected. Cover a larger area.")
    if recaptures < _FEW:
        found.append(
            f"Only {recaptures:.0f} recaptures are expected. Add occasions, or close up the layout."
        )
    if spatial < _FEW_SPATIAL:
        found.append(
            f"Only {spatial:.0f} recaptures at another detector are expected, and sigma rests on "
            "them. The approximate RSE does not allow for that."
        )
    if species.group_size > 1 and not trial.performance:
        mean = species.group_size
        own_group = {"equal": mean, "poisson": mean + 1 - 1 / mean, "geometric": 2 * mean - 1}
        found.append(
            "The approximate RSE takes animals to be independent, so for groups it is too small, "
            f"by a factor of up to about {math.sqrt(own_group[species.group_sizes]):.1f}."
        )
    if species.group_size > 1 and (groups := animals / species.group_size) < _FEW_GROUPS:
        found.append(
            f"The animals expected amount to only {groups:.0f} groups. Cover a larger area."
        )
    if (
        trial.work.detector == "single"
        and (full := (animals + recaptures) / trial.effort) > _FULL_TRAPS
    ):
        found.append(
            f"About {full:.0%} of the traps will be full on each occasion. Set two at each site, "
            "or check them more often."
        )
    if species.is_open and not trial.performance:
        found.append("The expected counts leave out births and deaths. The simulation has them.")
    return found


def _results(trial: Trial, species: Species) -> list[str]:
    if not trial.performance:
        return []
    best, found = trial.best, []
    if best is None:
        return ["Too few simulated surveys gave an estimate to score. The survey needs more data."]
    if best.failed > MOST_FAILURES / 2:
        found.append(
            f"{best.failed:.0%} of surveys like this give no estimate. The scores describe the "
            "rest, and so flatter the design."
        )
    if best.bias is not None and abs(best.bias) - 2 * (best.bias_mcse or 0) > _NOTABLE_BIAS:
        remedy = " Shorten the survey or move it out of the breeding season." * bool(
            species.litters
        )
        found.append(f"Even the best estimator is biased, by {best.bias:+.0%}.{remedy}")
    if not best.covers:
        untried = " Try --estimator analyse." * ("analyse" not in trial.performance)
        found.append(
            f"No estimator gives honest intervals: at best, {best.coverage:.0%} of 95% intervals "
            f"hold the true density.{untried}"
        )
    plain = trial.performance.get("plain")
    if plain and plain is not best and plain.coverage is not None and not plain.covers:
        found.append(
            f"The plain model would mislead: its bias is {plain.bias:+.0%}, and only "
            f"{plain.coverage:.0%} of its 95% intervals hold the true density."
        )
    return found
