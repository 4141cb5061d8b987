"""Clusters and association indices."""

import math

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

import recapture as rc
from recapture.simulate.movement import FissionFusion, Tracks, association_indices
from recapture.simulate.movement.clusters import best_clusters, k_means, silhouette
from recapture.simulate.movement.society import Herd


def plain_silhouette(distance, labels):
    values = []
    for i, own in enumerate(labels):
        mates = (labels == own) & (np.arange(len(labels)) != i)
        if mates.any():
            a = distance[i, mates].mean()
            b = min(distance[i, labels == other].mean() for other in set(labels) - {own})
            values.append((b - a) / max(a, b))
    return sum(values) / len(labels)


@pytest.mark.parametrize("k", [2, 5, 17])
def test_k_means_and_silhouette_match_plain_forms(k):
    xy = np.random.default_rng(k).normal(size=(30, 2))
    labels, spread, radius = k_means(xy, k, 1)
    centres = np.array([xy[labels == c].mean(axis=0) for c in range(k)])
    assert np.array_equal(kmeans2(xy, centres, minit="matrix")[1], labels)
    lengths = np.hypot(*(xy - centres[labels]).T)
    assert (spread, radius) == pytest.approx(((lengths**2).sum(), lengths.max()))
    distance = cdist(xy, xy)
    assert silhouette(distance, labels, k) == pytest.approx(plain_silhouette(distance, labels))


def test_the_number_of_clusters_is_found():
    truth = np.repeat(np.arange(4), [3, 8, 5, 6])
    xy = np.array([(0, 0), (20, 0), (0, 20), (25, 25)])[truth] + np.random.default_rng(1).normal(
        size=(22, 2)
    )
    for within in (5.0, math.inf):
        labels = best_clusters(xy, within, 0)
        assert np.array_equal(labels == labels[:, None], truth == truth[:, None])
    assert len(set(best_clusters(xy, 100.0, 0))) == 1
    assert len(set(best_clusters(xy, 1e-6, 0))) == 22
    assert len(set(best_clusters(np.zeros((5, 2)), math.inf, 0))) == 1


def test_indices_by_hand():
    together, apart = [(0, 0), (10, 0), (0, 10)], [(0, 0), (10, 0), (9000, 0)]
    herd = Herd(np.array([0, 0, 1]), np.zeros(3, int), *np.zeros((3, 1, 2)))
    xy = np.array([together, apart, apart, apart], float)
    tracks = Tracks(xy, np.arange(1.0, 5), herd, np.zeros((1, 2)), FissionFusion())
    table = association_indices(tracks)
    assert table.to_numpy().tolist() == [
        [1, 2, 1, True, 1],
        [1, 3, 1, False, 0.25],
        [2, 3, 1, False, 0.25],
    ]
    assert list(association_indices(tracks, days=(0, 2))["index"]) == [1, 0.5, 0.5]
    for arguments in ({"days": (9, 12)}, {"within": 0}):
        with pytest.raises(rc.InputError):
            association_indices(tracks, **arguments)
    with pytest.raises(rc.InputError, match="track_every"):
        association_indices(None)


def test_the_three_societies_have_the_papers_signatures():
    found = {}
    for social in ("individuals", "groups", "clans"):
        population = FissionFusion(social=social, density=0.1, days=350, track_every=24)
        tracks = rc.simulate_survey(population=population, seed=1).tracks
        table = association_indices(tracks, days=(300, 350))
        found[social] = table.groupby("same_group")["index"].median()
    assert found["individuals"].max() < 0.1
    assert found["groups"][False] < 0.5 < 0.7 < found["groups"][True]
    assert found["clans"].min() > 0.9
