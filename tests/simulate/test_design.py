import json

import numpy as np
import pytest

import recapture as rc
from recapture.simulate import Design, Detection

DETECTION = Detection(g0=0.1, sigma=15)


def site(seed=0, **settings):
    return Design(**settings).site(DETECTION, np.random.default_rng(seed))


def test_the_mask_of_the_appendix_of_bischof_et_al():
    mask = site(columns=12, spacing=10, buffer=45, mask_columns=64).mask
    assert (len(mask), mask.spacing, mask.area) == (4096, 3.125, pytest.approx(4))


def test_default_habitat_reaches_past_four_sigma_in_half_sigma_cells():
    mask = site(columns=3, rows=1, spacing=10).mask
    assert mask.spacing <= 7.5
    assert (mask.xy.min(axis=0) - mask.spacing / 2 < -60).all()


def test_clusters_are_labelled():
    detectors = site(
        layout="cluster", columns=2, spacing=10, clusters=(3, 1), cluster_spacing=500
    ).detectors
    assert detectors.xy[detectors.covariates["cluster"] == "3"].tolist() == [
        [1000, 0], [1010, 0], [1000, 10], [1010, 10],
    ]  # fmt: skip


def test_a_random_layout_is_redrawn_unless_it_has_a_seed():
    random = {"layout": "random", "count": 20, "width": 100, "height": 50}
    one, two = site(1, **random), site(2, **random)
    assert one.mask is two.mask
    assert not np.array_equal(one.detectors.xy, two.detectors.xy)
    assert ((one.detectors.xy >= 0) & (one.detectors.xy <= [100, 50])).all()
    kept = [site(seed, layout_seed=7, **random).detectors.xy for seed in (1, 2)]
    assert np.array_equal(*kept)


def test_given_detectors_keep_their_effort_and_can_change_kind():
    given = rc.Detectors("proximity", [[0, 0], [10, 0]], effort=[[1, 0, 2], [1, 1, 1]])
    found = site(detectors=given, detector="count", effort=[1, 1, 3])
    assert (found.n_occasions, found.detectors.kind) == (3, "count")
    assert found.detectors.effort.tolist() == [[1, 0, 6], [1, 1, 3]]


@pytest.mark.parametrize(
    "layout", [{"columns": 9, "spacing": 100}, {"layout": "random", "count": 30}]
)
def test_detectors_and_animals_stay_in_the_habitat(tmp_path, layout):
    triangle = [[5000, 5000], [6000, 5000], [5000, 6000], [5000, 5000]]
    path = tmp_path / "park.geojson"
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [triangle]}))
    found = site(habitat=rc.read_habitat(path), **layout)
    assert len(found.detectors) >= 30
    for xy in (found.detectors.xy, found.mask.xy):
        assert (xy >= 5000).all()
        assert (xy.sum(axis=1) <= 11_000).all()
