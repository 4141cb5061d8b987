import pickle

import numpy as np
import pytest

from recapture.data import Detectors, Mask, Session, Survey
from recapture.errors import InputError

XY = [[0, 0], [10, 0], [0, 0]]


def test_a_survey_says_what_it_holds():
    detectors = Detectors("count", XY, effort=[[1, 2], [0, 1], [1, 1]])
    session = Session(
        detectors, 2, [1, 0, 0, 0, 1], [0, 1, 0, 0, 1], [0, 1, 0, 0, 2], removed=[0, 1]
    )
    assert session.occasion.tolist() == [0, 0, 1, 0, 1]
    (row,) = Survey((session,)).summary()
    # Animal 2 was at two detectors that stand in one place, which is no spatial recapture.
    assert list(row.values()) == ["1", 2, 5, 1, 2, 3, 6.0, 1]
    with pytest.raises(ValueError, match="read-only"):
        session.detector[0] = 1


@pytest.mark.parametrize(
    "detectors, finds, message",
    [
        (
            Detectors("proximity", XY, effort=[[1], [0], [1]]),
            [(0, 0, 1)],
            "detector '2': the detector was off",
        ),
        (Detectors("proximity", XY), [(0, 0, 1)] * 2, "only 1 such"),
        (Detectors("multi", XY), [(0, 0, 0), (0, 0, 1)], "only 1 such"),
        (Detectors("count", XY, trials=2), [(0, 0, 1)] * 3, "only 2 such"),
        (Detectors("count", XY), [(0, 0, 3)], "detector indices"),
        (Detectors("count", XY), [(0, 0.5, 1)], "whole numbers"),
        (Detectors("count", XY), [(1, 0, 0)], "one detection or more"),
    ],
)
def test_impossible_detections_are_refused(detectors, finds, message):
    with pytest.raises(InputError, match=message):
        Session(detectors, 1, *np.array(finds).T)


def test_a_polygon_that_crosses_itself_is_refused():
    with pytest.raises(InputError, match="crosses itself"):
        Detectors.searched("polygon", [np.array([[0, 0], [1, 1], [1, 0], [0, 1]])])


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_a_mask_finds_its_spacing_through_rounding_and_gaps(decimals):
    index = np.indices((300, 20)).reshape(2, -1).T
    index = index[(index[:, 0] < 100) | (index[:, 0] > 270)]
    mask = Mask(np.round(index * 33.3333 + [2_674_702.17, 5_982_397.4], decimals))
    assert mask.spacing == pytest.approx(33.3333, rel=1e-4)
    assert np.array_equal(mask.index, index)
    assert mask.cell_at(mask.xy[[5, 7]] + [[12, -12], [0, 9000]]).tolist() == [5, -1]


def test_two_small_patches_far_apart_keep_their_spacing():
    patch = np.indices((4, 4)).reshape(2, -1).T * 25.0
    assert Mask(np.vstack([patch, patch + 100_000])).spacing == 25


@pytest.mark.parametrize(
    "xy, message",
    [
        ([[0, 0], [10, 0], [0, 0]], "twice"),
        ([[0, 0], [10, 0], [20, 0], [33, 10]], "not on a square lattice"),
    ],
)
def test_a_mask_that_is_no_lattice_is_refused(xy, message):
    with pytest.raises(InputError, match=message):
        Mask(xy)


def test_problems_survive_the_trip_from_a_worker():
    assert pickle.loads(pickle.dumps(InputError("a", "b"))).problems == ("a", "b")
