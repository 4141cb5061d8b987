"""The quick designs against Formulaic's, which brackets force."""

import numpy as np
import pytest

from recapture.errors import InputError
from recapture.inference.formula import Factor, parse_model

COLUMNS = {
    "t": Factor(np.array([2, 0, 1, 1, 0, 2, 2, 0]), ("9", "10", "11", "unused")),
    "sex": np.array([*"mfmmffFm"], object),
    "same": np.array(["x"] * 8, object),
    "weight": np.array([3.0, 1, 4, 1, 5, 9, 2, 6]),
}


def design(text):
    return parse_model(f"p ~ {text}", ["p"])["p"].design(COLUMNS, 8)


@pytest.mark.parametrize("text", ["t", "weight+sex", "sex + same + t + weight + sex"])
def test_columns_and_names_are_formulaics(text):
    quick, slow = design(text), design(f"({text})")
    assert quick.names == slow.names
    assert quick.matrix == pytest.approx(slow.matrix)
    new = {name: column[np.array([4, 0])] for name, column in COLUMNS.items()}
    assert quick.at(new, 2) == pytest.approx(slow.at(new, 2))


@pytest.mark.parametrize("values", [np.array(["juvenile"], object), np.array([1.0])])
def test_an_unseen_level_is_refused(values):
    with pytest.raises(InputError, match="Cannot evaluate"):
        design("sex").at({"sex": values}, 1)
