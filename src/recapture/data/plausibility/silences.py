"""Stretches of detectors or occasions that were in use, and have nothing where much is expected.

Each test bounds the chance that a sound survey has so long a silence anywhere, and speaks only if
that is small. `rates` are per session, (detectors, occasions) detections expected up to a factor:
the effort, unless a fitted model knows better.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.plausibility.scale import distances, spacing_of
from recapture.data.survey import Session, Survey
from recapture.findings import Finding
from recapture.words import counted, length, quoted

SILENT_DETECTORS, SILENT_OCCASIONS = "silent detectors", "silent occasions"
_CHANCE = 2e-3
_REACH = 3.0  # sigmas within which a detector is taken to detect
_MOST_CENTRES, _MOST_WEIGHED, _MOST_NAMED = 400, 12, 3
_MOST_LINKED = 3000  # detectors whose sites are sought


class _Silence(NamedTuple):
    log_chance: float
    evidence: str


def silent_occasions(survey: Survey, rates: Sequence[Array] | None = None) -> list[Finding]:
    tried = math.log(sum(session.n_occasions for session in survey.sessions))
    found = [
        each.evidence
        for j, session in enumerate(survey.sessions)
        for each in _occasion_runs(survey, session, session.effort if rates is None else rates[j])
        if each.log_chance + tried < math.log(_CHANCE)
    ]
    remedy = (
        "Check for lost records or a mistyped occasion or date. If the detectors were not in use "
        "then, give them an effort of 0."
    )
    return _warning(SILENT_OCCASIONS, found, remedy)


def _occasion_runs(survey: Survey, session: Session, rate: Array) -> Iterator[_Silence]:
    weights, counts = rate.sum(axis=0), np.bincount(session.occasion, minlength=session.n_occasions)
    if not session.n_animals or counts.all():
        return
    visits = len(np.unique(session.animal * session.n_occasions + session.occasion))
    used = np.flatnonzero(weights)
    for run in _runs(used, counts[used] == 0):
        share = min(weights[run].sum() / weights.sum(), 1 - 1e-9)
        span = (
            f"occasions {run[0] + 1} to {run[-1] + 1}" if len(run) > 1 else f"occasion {run[0] + 1}"
        )
        text = (
            f"{_label(survey, session)}Nothing was detected on {span}, where the other occasions "
            f"suggest about {session.n_detections * share / (1 - share):,.0f} detections."
        )
        beyond = (
            np.flatnonzero(session.occasion > run[-1]),
            np.flatnonzero(session.occasion < run[0]),
        )
        for side, records in zip(("after", "before"), beyond, strict=True):
            if 0 < len(records) <= 2:
                text += f" Only {len(records)} came {side} that ({session.place(records[0])})."
        yield _Silence(visits * math.log1p(-share), text)


def silent_detectors(survey: Survey, rates: Sequence[Array] | None = None) -> list[Finding]:
    """Runs in the order of the file, as when a page is lost, and patches on the ground."""
    if survey.sessions[0].detectors.is_search:
        return []
    tried = sum(len(session.detectors) for session in survey.sessions)
    found = []
    for j, session in enumerate(survey.sessions):
        rate, middle = session.effort if rates is None else rates[j], session.n_occasions // 2
        spans = [(0, session.n_occasions)]
        spans += [(middle, session.n_occasions), (0, middle)] * (middle > 1)
        for first, stop in spans:
            limit = math.log(_CHANCE / tried / (1 if stop - first == session.n_occasions else 4))
            if silence := _longest_silence(survey, session, rate, first, stop, limit):
                found.append(silence.evidence)
                break
    remedy = (
        "Density is an average that counts that ground as empty. Check for lost records, and for "
        "detectors listed but not in use (give them an effort of 0). If the ground really is "
        "empty, model density with a covariate."
    )
    return _warning(SILENT_DETECTORS, found, remedy)


def _longest_silence(
    survey: Survey, session: Session, rate: Array, first: int, stop: int, limit: float
) -> _Silence | None:
    during = (session.occasion >= first) & (session.occasion < stop)
    weights, xy = rate[:, first:stop].sum(axis=1), session.detectors.xy
    heard = np.bincount(session.detector[during], minlength=len(xy)) > 0
    if not heard.any() or not weights[~heard].any():
        return None
    weights, detections = weights / weights.sum(), int(during.sum())
    # Were detections independent, the chance would be smaller still: most stretches stop here.
    least = -math.expm1(limit / detections)
    stretches = {each.tobytes(): each for each in _stretches(xy, heard, weights, least)}
    if not stretches:
        return None
    animals = len(np.unique(session.animal[during]))
    sigma = max(1.1 * survey.spread, spacing_of(session.detectors) / 4, 1e-3)
    ranges = _Ranges(xy, weights, sigma, detections / animals)
    largest = sorted(stretches.values(), key=lambda each: -weights[each].sum())[:_MOST_WEIGHED]
    stretch = max(largest, key=ranges.share_seen_at)
    log_chance = animals * math.log1p(-min(ranges.share_seen_at(stretch), 1 - 1e-9))
    if log_chance >= limit:
        return None
    share, names = weights[stretch].sum(), (session.detectors.names[k] for k in stretch)
    when = f" on occasions {first + 1} to {stop}" * (stop - first < session.n_occasions)
    text = (
        f"{_label(survey, session)}Nothing was detected{when} at "
        f"{counted(len(stretch), 'detector')} ({quoted(names)}), where the others suggest about "
        f"{detections * share / max(1 - share, 1e-9):,.0f} detections."
    )
    return _Silence(log_chance, text)


def _stretches(xy: Array, heard: Array, weights: Array, least: float) -> Iterator[Array]:
    """Those with more than the `least` of the weights."""
    used = weights > 0
    silent = np.flatnonzero(used & ~heard)
    yield from (r for r in _runs(np.flatnonzero(used), ~heard[used]) if weights[r].sum() > least)
    along = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1], [1, -1], [-1, 1]]) @ xy.T
    beyond = along[:, silent] > along[:, heard].max(axis=1, keepdims=True)  # the last detection
    centres = xy[silent[:: len(silent) // _MOST_CENTRES + 1]]
    radii = distances(centres, xy[heard]).min(axis=1)
    for patches in (beyond, distances(centres, xy[silent]) < radii[:, None]):
        yield from (silent[inside] for inside in patches[patches @ weights[silent] > least])


class _Ranges:
    """A rough half-normal model, to count the animals that a stretch of detectors would see."""

    def __init__(self, xy: Array, weights: Array, sigma: float, per_animal: float) -> None:
        steps = np.arange(-math.ceil(_REACH), math.ceil(_REACH) + 1)
        scaled = (xy - xy.min(axis=0)) / sigma  # cells have a side of sigma
        cells = np.rint(scaled.T)[..., None] + steps
        across, down = np.exp(-0.5 * np.square(cells - scaled.T[..., None]))
        column, row = (np.unique(own, return_inverse=True)[1].reshape(own.shape) for own in cells)
        self._cell = (column[:, None] * (row.max() + 1) + row[..., None]).reshape(len(xy), -1)
        if self._cell.max() > self._cell.size:  # scattered detectors leave most cells empty
            self._cell = np.unique(self._cell, return_inverse=True)[1].reshape(len(xy), -1)
        self._hazard = weights[:, None] * (across[:, None] * down[..., None]).reshape(len(xy), -1)
        total = np.bincount(self._cell.ravel(), self._hazard.ravel())
        scale = 1 / total.max()
        for _ in range(30):  # until detected animals have the detections that they had
            scale *= max(per_animal, 1.01) * -np.expm1(-scale * total).sum() / (scale * total.sum())
        self._hazard *= scale
        self._seen = -np.expm1(-scale * total).sum()

    def share_seen_at(self, stretch: Array) -> float:
        hazard = np.bincount(self._cell[stretch].ravel(), self._hazard[stretch].ravel())
        return float(-np.expm1(-hazard).sum() / self._seen)


def separate_sites(survey: Survey) -> list[Finding]:
    """Sessions that were each given every site's detectors, and use only their own."""
    sharing: dict[bytes, list[Session]] = {}
    for session in survey.sessions:
        if session.n_animals and len(session.detectors) <= _MOST_LINKED:
            sharing.setdefault(session.detectors.xy.tobytes(), []).append(session)
    for sessions in (each for each in sharing.values() if len(each) > 1):
        detectors = sessions[0].detectors
        site, gap = _sites(detectors.xy, max(3 * survey.spread, 2.5 * spacing_of(detectors)))
        chances, parts, kinds = [], [], set()
        for session in sessions:
            effort = np.bincount(site, session.effort.sum(axis=1))
            own = np.unique(site[session.detector])
            kinds.add(own.tobytes())
            ways = math.log(math.comb(np.count_nonzero(effort), len(own)))
            chances.append(ways + session.n_animals * math.log(effort[own].sum() / effort.sum()))
            if len(own) < np.count_nonzero(effort):
                names = (detectors.names[k] for k in np.flatnonzero(np.isin(site, own)))
                parts.append(f"{session.name!r} only at {quoted(names, 3)}")
        least = min(sum(chances), min(chances) + math.log(len(chances)))
        if len(kinds) > 1 and least < math.log(_CHANCE):
            evidence = (
                f"The sessions use separate groups of detectors, {length(gap)} or more apart "
                f"({'; '.join(parts[:_MOST_NAMED])}), but each was given all {len(detectors)}. "
                "The unused ones count as empty ground, so density is too low."
            )
            remedy = (
                "Give each session its own: add a session column to the detector file, or name a "
                "file for each as SESSION=FILE."
            )
            return [Finding("separate sites", "problem", evidence, remedy)]
    return []


def _sites(xy: Array, link: float) -> tuple[Array, float]:
    """Each detector's site, joining those within `link`; and the narrowest gap between sites."""
    between, site = distances(xy, xy), np.full(len(xy), -1)
    while (site < 0).any():
        number, new = site.max() + 1, np.array([site.argmin()])
        while len(new):
            site[new] = number
            new = np.flatnonzero((between[new] <= link).any(axis=0) & (site < 0))
    return site, float(between[site[:, None] != site].min(initial=np.inf))


def _runs(items: Array, is_silent: Array) -> Iterator[Array]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_silent, [0]])))
    return (items[start:stop] for start, stop in edges.reshape(-1, 2))


def _label(survey: Survey, session: Session) -> str:
    return f"Session {session.name!r}: " * (len(survey.sessions) > 1)


def _warning(topic: str, sentences: list[str], remedy: str) -> list[Finding]:
    if not sentences:
        return []
    more = len(sentences) - _MOST_NAMED
    rest = f" There are {more} more such stretches." if more > 1 else " And one more." * (more == 1)
    return [Finding.warning(topic, " ".join(sentences[:_MOST_NAMED]) + rest, remedy)]
