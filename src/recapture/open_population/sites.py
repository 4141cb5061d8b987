"""Whether the sessions sample one population, with each animal keeping its name."""

from typing import TYPE_CHECKING

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.findings import Finding

if TYPE_CHECKING:
    from recapture.open_population.spec import OpenSpec

_APART = 8.0  # spreads between two arrays: no animal is detected at both unless it moves
_MANY = 10  # animals
_SAMPLE = 300
_AS_IF_RANDOM = 0.85  # of the distance between two different animals
_SITES = 'To compare sites, use `recapture fit --model "D ~ session"`.'


def require_one_population(spec: "OpenSpec") -> list[Finding]:
    """Refuse what cannot be one population over time, and warn of what may not be."""
    survey, animals = spec.survey, spec.animals
    _require_recaptures(spec)
    if spec.timing.durations is not None:
        return []
    names = [session.name for session in survey.sessions]
    shared = animals.seen.T.astype(float) @ animals.seen > 0
    _require_one_place(spec, shared)
    if _is_renumbered(spec):
        raise InputError(
            "The animals are numbered from 1 in every session, so one name is not one animal, and "
            "survival cannot be estimated. Give each animal a name that it keeps through all "
            f"sessions. {_SITES}"
        )
    findings = []
    group = _components(shared)
    large = [
        g
        for g in np.unique(group)
        if np.isin(animals.first, np.flatnonzero(group == g)).sum() >= _MANY
    ]
    if len(large) > 1:
        first, second = (", ".join(np.array(names)[group == g][:6]) for g in large[:2])
        evidence = f"No animal of session {first} was ever seen in session {second}."
        remedy = "If these are different sites, fit each alone. Check that names were kept."
        findings.append(Finding.warning("sites", evidence, remedy))
    if spec.movement != "independent" and (ratio := _shift_ratio(spec)) > _AS_IF_RANDOM:
        evidence = (
            f"An animal seen again was {ratio:.0%} as far from its earlier place as one picked at "
            "random, as if names were used again for other animals or at other sites."
        )
        remedy = "Check that each name is one animal throughout."
        findings.append(Finding.warning("sites", evidence, remedy))
    return findings


def _require_recaptures(spec: "OpenSpec") -> None:
    animals, fixed = spec.animals, spec.spatial.fixed
    if not len(animals):
        raise InputError("No animal was detected, so there is nothing to estimate.")
    if not len(animals.returns[0]):
        if spec.timing.durations is not None:
            raise InputError(
                "No animal was detected in two periods, so survival cannot be estimated. Use more "
                "--periods, or `recapture fit` if there are too few recaptures."
            )
        raise InputError(
            "No animal was detected in more than one session, so survival cannot be estimated. "
            "Either the sessions are different sites, not visits to one population, or the "
            f"animals did not keep their names. {_SITES}"
        )
    if "sigma" not in fixed and not spec.about_one_centre.n_spatial_recaptures:
        within = " within a session" * (spec.movement != "static")
        raise InputError(
            f"No animal was detected in two places{within}, so sigma cannot be estimated. Take it "
            "from another study with --fix sigma=METRES."
        )


def _require_one_place(spec: "OpenSpec", shared: Array) -> None:
    """Arrays may shift between sessions, but not out of each other's reach."""
    sessions = spec.survey.sessions
    used = [
        s.detectors.points if s.detectors.is_search else s.detectors.xy[s.effort.any(axis=1)]
        for s in sessions
    ]
    if len({points.tobytes() for points in used}) == 1:
        return
    from scipy.spatial import KDTree

    trees, near = [KDTree(points) for points in used], np.eye(len(used), dtype=bool)
    gaps = np.zeros(near.shape)
    for a, b in zip(*np.triu_indices(len(used), 1), strict=True):
        if len(used[a]) and len(used[b]):
            gaps[a, b] = gaps[b, a] = trees[a].query(used[b])[0].min()
        extent = max(np.ptp(used[k], axis=0).max() if len(used[k]) else 0.0 for k in (a, b))
        reach = _APART * spec.survey.spread
        # A shared name joins arrays farther apart, but not so far that it must be a coincidence.
        near[a, b] = near[b, a] = len(used[a]) * len(used[b]) > 0 and gaps[a, b] <= (
            max(reach, extent) if shared[a, b] else reach
        )
    group, sampled = _components(near), [j for j, points in enumerate(used) if len(points)]
    for j in sampled:
        if group[j] != group[sampled[0]]:
            raise InputError(
                f"Sessions {sessions[sampled[0]].name!r} and {sessions[j].name!r} are different "
                f"sites: their detectors are {gaps[sampled[0], j]:,.0f} m apart at the nearest. An "
                "open model follows one population through time. Give sites that were surveyed in "
                f"the same season one session name. {_SITES}"
            )


def _components(joined: Array) -> Array:
    """For each session, the first of those that it is joined to, directly or through others."""
    group = np.arange(len(joined))
    for a, b in zip(*np.nonzero(np.triu(joined, 1)), strict=True):
        low, high = sorted((group[a], group[b]))
        group[group == high] = low
    return group


def _is_renumbered(spec: "OpenSpec") -> bool:
    """Each session holds exactly the animals 1 to n, and they are not where they were."""
    sessions = [session for session in spec.survey.sessions if session.n_animals]
    for session in sessions:
        digits = {name.lstrip("0") for name in session.animals}
        if digits != {str(number + 1) for number in range(session.n_animals)}:
            return False
    return _shift_ratio(spec, conclusive=False) > _AS_IF_RANDOM - 0.25


def _shift_ratio(spec: "OpenSpec", conclusive: bool = True) -> float:
    """The mean shift of an animal seen again, over the mean distance between different ones.

    It is 0 with few returns and, if it must be `conclusive`, on an array the size of a home range.
    """
    animals = spec.animals
    i, before, after = (column[:: -(-len(column) // _SAMPLE)] for column in animals.returns)
    if len(i) < _MANY:
        return 0.0
    steps = animals.centroids[i, after][:, None] - animals.centroids[i, before]
    distances = np.hypot(steps[..., 0], steps[..., 1])
    others = distances[i[:, None] != i]
    if not others.any() or (conclusive and others.mean() < 3 * spec.survey.spread):
        return 0.0
    return float(distances.diagonal().mean() / others.mean())
