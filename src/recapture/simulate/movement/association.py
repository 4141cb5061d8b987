"""How often clan-mates are found together."""

from typing import TYPE_CHECKING

import numpy as np

from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.simulate.movement.clusters import best_clusters
from recapture.simulate.movement.process import Tracks

if TYPE_CHECKING:
    import pandas as pd

MAX_CLAN = 300  # the work for one sighting grows with the cube of this


def association_indices(
    tracks: Tracks | None, *, days: tuple[float, float] | None = None, within: float | None = None
) -> "pd.DataFrame":
    """The share of sightings in which each pair of clan-mates is in the same k-means cluster.

    Every stored time is a sighting of every animal. Columns: `first` and `second` (animals,
    numbered from 1 as in the survey), `clan`, `same_group` and `index`.

    Args:
        days: use the times after the first and up to the second. All by default.
        within: the furthest, in metres, that a cluster's member may be from its centre. By default
            the sensing distance. With `math.inf` the silhouette alone decides; it then splits
            every clan, however close together its members are.
    """
    import pandas as pd

    if tracks is None:
        raise InputError("No positions were stored. Simulate with `track_every` above 0.")
    within = tracks.settings.sensing if within is None else within
    if not within > 0:
        raise InputError(f"`within` must be a distance above 0, not {within!r}.")
    after, until = days or (0, np.inf)
    sightings = np.flatnonzero((tracks.time > after) & (tracks.time <= until))
    if not len(sightings):
        stored = f"{tracks.time[0]:g} to {tracks.time[-1]:g}"
        raise InputError(f"No position was stored in days {days}. They cover days {stored}.")
    herd, pairs = tracks.herd, []
    sizes = np.bincount(herd.clan)
    check_limit("Animals in a clan", sizes.max(), MAX_CLAN, "Simulate smaller clans to cluster.")
    rng = np.random.default_rng(0)  # only the starts of k-means
    for start, size in zip(np.cumsum(sizes) - sizes, sizes, strict=True):
        first, second = np.triu_indices(size, 1)
        together = np.zeros(len(first))
        for xy in tracks.xy[sightings, start : start + size].astype(float, order="C"):
            labels = best_clusters(xy, float(within), int(rng.integers(2**62)))
            together += labels[first] == labels[second]
        pairs.append((start + first, start + second, together / len(sightings)))
    first, second, index = map(np.concatenate, zip(*pairs, strict=True))
    return pd.DataFrame(
        {
            "first": first + 1,
            "second": second + 1,
            "clan": herd.clan[first] + 1,
            "same_group": herd.group[first] == herd.group[second],
            "index": index,
        }
    )
