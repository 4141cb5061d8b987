"""A detector far from the rest, and a record far from its animal's others."""

import math
from collections import Counter
from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.detectors import Detectors
from recapture.data.plausibility.scale import (
    distances,
    layouts_of,
    linearity,
    neighbours,
    places,
    spacing_of,
)
from recapture.data.survey import Session, Survey
from recapture.findings import Finding
from recapture.words import counted, length, quoted

_ALONE, _APART = 4.0, 12.0  # times the usual distance: for one detector, and for two or three
_CHANCE = 5e-4  # of so far a record anywhere in a sound survey with normal ranges
_STANDS_OUT = 1.7  # times the next longest, so that a long-tailed range is not taken for a slip
_LEAST_STEPS = 2.2  # spacings: a move to a neighbour is never suspect
_SCATTERED, _WIDE, _ENOUGH_MOVES = 0.75, 5.5, 15  # of the variance; spacings across; recaptures
_MISPLACED, _MISPLACED_PAIR = 3.5, 4.5  # sigmas: for three animals or more, and for two
_EXAMINED, _MOST_NAMED, _MOST_PLACES = 24, 5, 500


def far_detectors(survey: Survey) -> list[Finding]:
    """A wrong digit or sign, or swapped x and y, puts a detector far from all the others."""
    strays: dict[str, str] = {}
    for detectors in layouts_of(survey):
        for k, gap in _strays(detectors):
            x, y = detectors.xy[k]
            at = f" at ({x:.10g}, {y:.10g})" * (survey.units == "m")
            strays[detectors.names[k]] = f"{detectors.names[k]!r}{at}, {length(gap)} away"
    if not strays:
        return []
    evidence = f"Far from all the other detectors: {'; '.join([*strays.values()][:_MOST_NAMED])}."
    remedy = "Check the coordinates for a wrong digit or sign, or for swapped x and y."
    return [Finding("far detector", "caution", evidence, remedy, figures={"detectors": [*strays]})]


def _strays(detectors: Detectors) -> list[tuple[int, float]]:
    xy = places(detectors.xy)
    if len(xy) < 4:
        return []
    near = neighbours(xy, 3 if len(xy) > 7 else 1)
    # The third neighbour, so that stations with two or three detectors count as one place.
    usual = np.quantile(near[:, -1], 0.75, method="lower")
    if len(xy) <= 7 or detectors.is_search:
        usual *= _APART / _ALONE
    gaps = np.where(near[:, 0] > _ALONE * usual, near[:, 0], 0)
    if len(xy) >= 15:
        gaps = np.where(near[:, -1] > _APART * usual, near[:, -1], gaps)
    return [
        (int(k), gaps[i])
        for i in np.flatnonzero(gaps)
        for k in np.flatnonzero((detectors.xy == xy[i]).all(axis=1))
    ]


def misplaced_detectors(survey: Survey, strays: Collection[str] = ()) -> list[Finding]:
    """Those within the array, but far from the other detections of most animals seen there.

    Records at `strays`, detectors already known to be far away, count for nothing.
    """
    names: list[str] = []
    gaps, scores = [], []
    for session in survey.sessions:
        if session.n_animals and not session.detectors.is_search:
            one = _visits(session)
            one = one[~np.isin(session.detectors.names, list(strays))[session.detector[one]]]
            animal, at = session.animal[one], session.locations[one]
            others = np.bincount(animal)[animal] - 1
            totals = np.column_stack([np.bincount(animal, axis) for axis in at.T])[animal]
            has = others > 0
            gap = np.hypot(*(at[has] - (totals - at)[has] / others[has, None]).T)
            names += [session.detectors.names[k] for k in session.detector[one][has]]
            gaps.append(gap)
            scores.append(gap / np.sqrt(1 + 1 / others[has]))
    if len(names) < 2 * _ENOUGH_MOVES:
        return []
    gap, score = np.concatenate(gaps), np.concatenate(scores)
    spacing = max(map(spacing_of, layouts_of(survey)))
    # The median is 1.18 sigma on a plane, and 0.67 along a line.
    median = 1.177 - 0.503 * max(map(linearity, layouts_of(survey)))
    score *= (gap > _LEAST_STEPS * spacing) / max(np.median(score) / median, 0.4 * spacing)
    seen, far = Counter(names), Counter(compress(names, score > _MISPLACED))
    very_far = Counter(compress(names, score > _MISPLACED_PAIR))
    found = [
        name
        for name, count in far.most_common()
        if count > seen[name] / 2 and (count > 2 or very_far[name] == 2)
    ]
    if not found:
        return []
    evidence = " ".join(
        f"Of {seen[name]} animals seen at detector {name!r} and elsewhere, {far[name]} were "
        f"otherwise far away, by up to {length(gap[np.array(names) == name].max())}."
        for name in found[:_MOST_NAMED]
    )
    remedy = "Check its coordinates, and that no two detectors were exchanged."
    return [Finding("far detector", "caution", evidence, remedy, figures={"detectors": found})]


def _visits(session: Session) -> Array:
    """The first record of each animal at each detector."""
    key = session.animal * len(session.detectors) + session.detector
    return np.unique(key, return_index=True)[1]


def scattered(survey: Survey) -> list[Finding]:
    """Each animal is seen all over the array, as when coordinates are sorted without names."""
    within = anywhere = 0.0
    for session in survey.sessions:
        xy, spacing = session.detectors.points, spacing_of(session.detectors)
        if session.n_animals < 2 or not spacing or np.ptp(xy, axis=0).max() < _WIDE * spacing:
            continue
        one = _visits(session)
        animal, at = session.animal[one], session.locations[one] - xy.mean(axis=0)
        sums = sum(np.bincount(animal, axis) ** 2 for axis in at.T)
        within += np.square(at).sum() - (sums / np.bincount(animal)).sum()
        anywhere += (len(one) - session.n_animals) * at.var(axis=0, ddof=1).sum()
    if survey.n_spatial_recaptures < _ENOUGH_MOVES or within <= _SCATTERED * anywhere:
        return []
    evidence = (
        "The places where one animal was detected are about as far apart as those of different "
        "animals, so the records say little of sigma."
    )
    remedy = (
        "Check that the coordinates belong to the detectors beside them, and that each name is one "
        "animal. If both hold, the array is too small for these ranges."
    )
    return [Finding.warning("scattered records", evidence, remedy)]


class _Split(NamedTuple):
    """An animal's records cut in two at their widest gap. `far` is the smaller part."""

    session: Session
    far: Array
    near: Array
    gap: float
    score: float  # the squared distance between the parts, which is sigma^2 x chi-square on 2 df
    squares: float  # what the animal's sum of squares loses when the parts are taken as two


def far_records(survey: Survey, strays: Collection[str] = ()) -> list[Finding]:
    """A wrong detector or animal in one row inflates sigma, and so deflates density.

    Records at `strays`, detectors already known to be far away, are not named again.
    """
    splits = _outlying(survey)
    far_ones = [[*_detectors(each, each.far)] for each in splits]
    suspects = [  # of two lone records, either may be the wrong one
        far + [*_detectors(each, each.near)] * (len(each.near) == 1)
        for each, far in zip(splits, far_ones, strict=True)
    ]
    both = ({*_detectors(each, each.far), *_detectors(each, each.near)} for each in splits)
    left = [i for i, names in enumerate(both) if names.isdisjoint(strays)]
    findings = []
    for name, count in Counter(name for i in left for name in suspects[i]).most_common(1):
        if count > 1:
            gap = max(splits[i].gap for i in left if name in suspects[i])
            evidence = (
                f"Detector {name!r} is far from the other detections of {count} animals seen "
                f"there, by up to {length(gap)}."
            )
            findings.append(Finding.warning("far detector", evidence, "Check its coordinates."))
            left = [i for i in left if name not in suspects[i]]
    findings += [_record_finding(splits[i]) for i in left[:_MOST_NAMED]]
    if others := [splits[i].session.animals[_animal(splits[i])] for i in left[_MOST_NAMED:]]:
        evidence = f"These animals too have records far from their others: {quoted(others)}."
        findings.append(Finding.warning("far record", evidence, "Check that each is one animal."))
    return findings


def _animal(split: _Split) -> int:
    return split.session.animal[split.far[0]]


def _detectors(split: _Split, records: Array) -> dict[str, None]:
    return dict.fromkeys(split.session.detectors.names[k] for k in split.session.detector[records])


def _record_finding(split: _Split) -> Finding:
    session, first = split.session, split.far[0]
    if len(split.near) == 1:
        name = session.detectors.names[session.detector[split.near[0]]]
        row = "" if session.lines is None else f"row {session.lines[split.near[0]]}, "
        others = f"the animal's only other record ({row}detector {name!r})"
    else:
        others = f"the animal's {len(split.near)} other records"
    these = "this record is"
    if len(split.far) > 1:
        these = f"this and {counted(len(split.far) - 1, 'other record')} are"
    evidence = (
        f"{session.place(first)}: {these} {length(split.gap)} from {others}, far beyond the usual "
        "moves, which makes sigma larger and density lower."
    )
    remedy = "Check the animal's name, the detector and its coordinates."
    return Finding.warning("far record", evidence, remedy)


def _outlying(survey: Survey) -> list[_Split]:
    """The longest splits, if they stand clear of all the rest. Several cannot hide each other."""
    reaches = []
    for j, session in enumerate(survey.sessions):
        if session.n_animals:
            away = np.hypot(*(session.locations - session.centroids[session.animal]).T)
            sizes = np.diff(session.first_detection)
            reach = np.maximum.reduceat(away, session.first_detection[:-1])
            reach *= np.sqrt(sizes / np.maximum(sizes - 1, 1))
            reaches += [(reach[i], j, i) for i in np.argsort(-reach)[:_EXAMINED] if reach[i] > 1e-6]
    longest = sorted(reaches, reverse=True)[:_EXAMINED]
    splits = sorted((_split(survey.sessions[j], i) for _, j, i in longest), key=lambda s: -s.score)
    spacing = max(map(spacing_of, layouts_of(survey)))
    dimensions = 2 - max(map(linearity, layouts_of(survey)))
    recaptures = survey.n_detections - survey.n_animals
    squares, found = 2 * recaptures * survey.spread**2, 0
    for count, split in enumerate(splits[: len(splits) // 2], start=1):
        squares -= split.squares
        df = dimensions * (recaptures - count)
        variance = max(squares / df, (0.3 * spacing) ** 2, 1e-12)
        log_chance = math.log(recaptures) - df / 2 * math.log1p(split.score / variance / df)
        if (
            log_chance < math.log(_CHANCE)
            and split.score > _STANDS_OUT**2 * splits[count].score
            and split.gap > _LEAST_STEPS * spacing
        ):
            found = count
    return splits[:found]


def _split(session: Session, i: int) -> _Split:
    records = np.arange(*session.first_detection[i : i + 2])
    xy = session.locations[records]
    points = places(xy)
    if len(points) > _MOST_PLACES:  # the outermost
        points = points[np.argsort(np.hypot(*(points - xy.mean(axis=0)).T))[-_MOST_PLACES:]]
    gap, side = _widest_gap(points)
    is_far = side[distances(xy, points).argmin(axis=1)]
    is_far ^= 2 * is_far.sum() > len(xy)
    far, near = records[is_far], records[~is_far]
    apart = float(np.square(xy[is_far].mean(axis=0) - xy[~is_far].mean(axis=0)).sum())
    score, squares = apart / (1 + 1 / len(near)), apart / (1 / len(far) + 1 / len(near))
    return _Split(session, far, near, gap, score, squares)


def _widest_gap(points: Array) -> tuple[float, Array]:
    """The longest edge of the minimum spanning tree (Prim), and the points on one side of it."""
    between, joined = distances(points, points), np.arange(len(points)) == 0
    nearest, widest, side = between[0], 0.0, joined
    for _ in range(len(points) - 1):
        k = np.where(joined, np.inf, nearest).argmin()
        if nearest[k] > widest:
            widest, side = float(nearest[k]), joined.copy()
        joined[k], nearest = True, np.minimum(nearest, between[k])
    return widest, side
