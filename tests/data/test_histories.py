import numpy as np
import pytest

from recapture import InputError
from recapture.data import Detectors, Session, Survey
from recapture.data.histories import Histories, unique_rows


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"captures": [[1, 2]]}, "0 and 1"),
        ({"captures": [[1, 0], [1]]}, "0 and 1"),
        ({"captures": [[1, 0], [0, 0]]}, "History 2"),
        ({"captures": np.zeros((0, 3))}, "No animal"),
        ({"counts": [1.5]}, "whole number"),
        ({"counts": [np.inf]}, "limit"),
        ({"removed": [True, False]}, "one value per history"),
        ({"unsampled": [[True, False]]}, "no capture under it"),
        ({"covariates": {"sex": [None]}, "groups": "sex"}, "unknown for 1"),
        ({"intervals": [np.nan]}, "finite"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(InputError, match=words):
        Histories(**{"captures": [[1, 0]], **fields})


def test_fingerprint_ignores_order_and_merging_but_not_losses():
    merged = Histories([[1, 0], [1, 1]], counts=[2, 1])
    assert merged.fingerprint == Histories([[1, 0], [1, 1], [1, 0]]).fingerprint
    assert merged.fingerprint != Histories([[1, 0], [1, 1]], counts=[1, 2]).fingerprint
    assert merged.fingerprint != Histories(merged.captures, [2, 1], [True, False]).fingerprint


def test_collapse_joins_detectors_and_marks_idle_occasions():
    detectors = Detectors("proximity", [[0, 0], [1, 0]], effort=[[1, 0, 1], [1, 0, 0]])
    session = Session(detectors, 3, [0, 0, 0, 1], [0, 0, 2, 0], [0, 1, 0, 1], removed=[False, True])
    histories = Histories.from_survey(Survey((session,)))
    assert (histories.captures * 1).tolist() == [[1, 0, 1], [1, 0, 0]]
    assert histories.unsampled[0].tolist() == [False, True, False]
    assert histories.removed.tolist() == [False, True]


@pytest.mark.parametrize(("largest", "width"), [(3, 4), (300, 12)])
def test_unique_rows_is_numpy_unique(largest, width):
    table = np.random.default_rng(1).choice([0, 1, largest], (200, width))
    first, kind = unique_rows(table)
    assert (table[first] == np.unique(table, axis=0)).all()
    assert (table[first][kind] == table).all()
