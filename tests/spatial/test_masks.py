import numpy as np
import pytest
import shapely

import recapture as rc
from recapture.data import Detectors
from recapture.spatial.masks import thinned_mask
from recapture.spatial.tiles import tiles_of
from tests.spatial.surveys import OUTLINES, grid_survey


def test_a_buffer_holds_exactly_the_cells_within_it():
    xy = np.array([[0, 0], [130, 40], [9000, 7000]], float)
    mask = rc.make_mask(Detectors("multi", xy), buffer=100, spacing=20)
    lattice = np.indices((460, 360)).reshape(2, -1).T * 20.0 - 90
    near = np.hypot(*(lattice[:, None] - xy).T).min(axis=0) <= 100
    assert sorted(map(tuple, mask.xy)) == sorted(map(tuple, lattice[near]))


def test_a_search_is_buffered_from_its_whole_shape():
    mask = rc.make_mask(Detectors.searched("polygon", OUTLINES), buffer=8, spacing=0.5)
    area = shapely.MultiPolygon(map(shapely.Polygon, OUTLINES)).buffer(8).area
    assert mask.area == pytest.approx(area / 1e4, rel=0.005)


def test_an_absurd_mask_is_refused_before_it_is_made():
    with pytest.raises(rc.InputError, match="larger --spacing"):
        rc.make_mask(Detectors("multi", [[0, 0]]), buffer=1e7, spacing=0.01)


@pytest.mark.parametrize("detection", ["halfnormal", "exponential"])
@pytest.mark.parametrize("settings", [{}, {"conditional": True}, {"model": "sigma ~ b"}])
def test_the_chosen_mask_is_as_good_as_a_lavish_one(detection, settings):
    survey, _ = grid_survey(5, side=5)
    chosen = rc.fit_spatial(survey, detection=detection, **settings)
    lavish = rc.fit_spatial(survey, detection=detection, buffer=500, spacing=5, **settings)
    assert chosen.estimate("D").estimate == pytest.approx(lavish.estimate("D").estimate, rel=0.005)
    assert not chosen.warnings


def test_a_poor_first_mask_is_replaced(monkeypatch):
    survey, mask = grid_survey(5)
    monkeypatch.setattr("recapture.spatial.mask_choice.rough_sigma", lambda *_: 7.0)
    fit = rc.fit_spatial(survey)
    assert fit.details["mask"]["buffer"] > 60
    assert fit.estimate("D").estimate == pytest.approx(
        rc.fit_spatial(survey, mask=mask).estimate("D").estimate, rel=0.005
    )


def test_a_tail_too_long_for_any_buffer_is_reported(monkeypatch):
    monkeypatch.setattr("recapture.spatial.mask_choice._MOST_CELLS", 5000)
    survey, _ = grid_survey(5, side=5)
    fit = rc.fit_spatial(survey, detection="hazard-rate", fixed={"z": 1.5, "sigma": 20}, spacing=25)
    assert any("on a wider mask" in warning for warning in fit.warnings)


def test_a_given_mask_that_is_too_narrow_is_measured():
    survey, mask = grid_survey(5)
    narrow, enough = (rc.fit_spatial(survey, buffer=buffer, spacing=10) for buffer in (30, 60))
    change = enough.estimate("D").estimate / narrow.estimate("D").estimate - 1
    assert change < -0.05
    assert narrow.check_mask()["wider"] == pytest.approx(change, abs=0.005)
    assert any("--buffer" in warning for warning in narrow.warnings)
    sound = rc.fit_spatial(survey, mask=mask).check_mask()
    assert abs(sound["wider"]) < 0.002 and abs(sound["finer"]) < 0.002


@pytest.mark.parametrize("apart", [0, 90_000])
def test_the_cell_at_a_point_is_the_nearest_within_half_a_side(rng, apart):
    xy = np.indices((9, 7)).reshape(2, -1).T[rng.random(63) < 0.7] * 10.0
    mask = rc.Mask(np.vstack([xy, xy + np.array([100, apart])]), 10.0)
    points = np.vstack([rng.uniform(-40, 220, (2000, 2)), mask.xy, [[1e300, 0], [np.nan, 0]]])
    gaps = np.abs(points[:, None] - mask.xy).max(axis=2)
    assert np.array_equal(
        mask.cell_at(points), np.where(gaps.min(axis=1) < 5, gaps.argmin(axis=1), -1)
    )


def test_thinning_keeps_the_area_and_leaves_a_river_alone():
    square = rc.Mask(np.indices((48, 48)).reshape(2, -1).T * 10.0, 10.0)
    river = square.subset(square.index[:, 1] % 6 == 0)
    assert [thinned_mask(square, each).spacing for each in (15, 25, 500)] == [10, 20, 30]
    assert thinned_mask(square, 35).area == pytest.approx(square.area)
    assert thinned_mask(rc.Mask(np.vstack([river.xy, river.xy + 480]), 10.0), 35).spacing == 10
    tiles = tiles_of(square, 3)
    places = tiles.corners[tiles.cells // 64] + 30 * np.stack(
        np.divmod(tiles.cells % 64, 8)[::-1], 1
    )
    assert places + square.origin == pytest.approx(thinned_mask(square, 35).xy)
