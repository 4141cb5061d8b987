"""What detectors record of encounters, and what animals and detectors learn from the records."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from recapture.data.columns import Array
from recapture.simulate.design import Site
from recapture.simulate.encounters import Encounters

# Whose past each learned response reads, and the state of it from which the response holds.
# A state is 0 before any record, 2 after one on the previous occasion, and otherwise 1.
MEMORIES = {
    "b": ("animal", 1),
    "B": ("animal", 2),
    "bk": ("pair", 1),
    "Bk": ("pair", 2),
    "k": ("detector", 1),
    "K": ("detector", 2),
}


def records_of(
    met: Encounters,
    site: Site,
    happens: Callable[[Array, Mapping[str, Array]], Array],
    terms: Collection[str] = (),
    survey: Array | int = 0,
    is_fatal: Array | None = None,
) -> Array:
    """The rows of `met` that are recorded, taking the occasions in turn.

    Args:
        happens: given rows and the value of each of `terms` at them, says which of these
            encounters take place. `met` must be drawn at a hazard that bounds all such states.
        survey: per row, where `met` holds several surveys. A detector learns within each alone.
        is_fatal: per row, whether a record of it removes the animal.
    """
    rows = np.arange(len(met.animal))
    if not terms and is_fatal is None:
        return _recorded(met, rows[happens(rows, {})], site)
    size = len(site.detectors)
    keys = {
        "animal": met.animal,
        "pair": met.animal * size + met.detector,
        "detector": survey * size + met.detector,
    }
    whose = {name: _numbered(keys[name]) for name in {MEMORIES[term][0] for term in terms}}
    last = {name: np.full(len(rows), -2) for name in whose}  # the occasion of the latest record
    gone, kept = np.zeros(met.animal.max(initial=0) + 1, bool), []
    order = np.argsort(met.occasion, kind="stable")
    starts = np.searchsorted(met.occasion[order], np.arange(1, site.n_occasions))
    for occasion, rows in enumerate(np.split(order, starts)):
        rows, values = rows[~gone[met.animal[rows]]], {}
        for term in terms:
            name, state = MEMORIES[term]
            when = last[name][whose[name][rows]]
            values[term] = when == occasion - 1 if state == 2 else when >= 0
        kept.append(rows := _recorded(met, rows[happens(rows, values)], site))
        for name in whose:
            last[name][whose[name][rows]] = occasion
        if is_fatal is not None:
            gone[met.animal[rows[is_fatal[rows]]]] = True
    return np.concatenate(kept)


def _numbered(keys: Array) -> Array:
    return np.unique(keys, return_inverse=True)[1]


def _recorded(met: Encounters, rows: Array, site: Site) -> Array:
    """Those of `rows` that this kind of detector keeps."""
    detectors = site.detectors
    if not (detectors.traits.binary or detectors.trials):
        return rows
    rows = rows[np.argsort(met.time[rows])]
    occasion, detector = met.occasion[rows], met.detector[rows]
    key = met.animal[rows] * site.n_occasions + occasion
    if detectors.traits.holds_one:
        return rows[_first_come(key, detector * site.n_occasions + occasion)]
    if not detectors.traits.exclusive:
        key = key * len(detectors) + detector
    if detectors.trials:  # each trial is an equal slice of the occasion
        key = key * detectors.trials + (met.time[rows] * detectors.trials).astype(np.int64)
    return rows[np.unique(key, return_index=True)[1]]


def _first_come(animal: Array, trap: Array) -> Array:
    """Which arrivals, in order of time, find both the animal still free and the trap still set."""
    caught, sprung, rows = set(), set(), []
    for row, (who, where) in enumerate(zip(animal.tolist(), trap.tolist(), strict=True)):
        if who not in caught and where not in sprung:
            caught.add(who)
            sprung.add(where)
            rows.append(row)
    return np.array(rows, np.int64)
