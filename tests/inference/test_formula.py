import numpy as np
import pytest

from recapture.errors import InputError
from recapture.inference.formula import Factor, parse_model

COLUMNS = {
    "w": np.array([1.0, 2, 4, 8, 16, 32]),
    "sex": np.array(["m", "f", "m", "f", "f", "m"], object),
    "t": Factor(np.array([0, 0, 1, 1, 2, 2]), ("1", "2", "10")),
    "tree cover": np.array([0.0, 1, 1, 0, 1, 0]),
}


def design(text, columns=COLUMNS):
    return parse_model(f"g0 ~ {text}", ["g0"])["g0"].design(columns, 6)


def test_coefficients_keep_their_meaning_in_the_working_basis():
    found = design("sex + t + log(w) + `tree cover`")
    assert found.names == ("Intercept", "sex[T.m]", "t[T.2]", "t[T.10]", "log(w)", "tree cover")
    t = COLUMNS["t"].codes
    raw = [
        np.ones(6),
        COLUMNS["sex"] == "m",
        t == 1,
        t == 2,
        np.log(COLUMNS["w"]),
        COLUMNS["tree cover"],
    ]
    assert found.matrix == pytest.approx(np.column_stack(raw) @ found.basis)


def test_redundant_columns_are_dropped():
    assert design("w + I(2 * w) + I(w - w)").names == ("Intercept", "w")


def test_new_values_use_the_fitted_knots_and_levels():
    found = design("bs(w, df=3) + sex")
    assert found.at({name: column[1:2] for name, column in COLUMNS.items()}, 1) == pytest.approx(
        found.matrix[1:2]
    )
    with pytest.raises(InputError, match="outside of the nominated levels"):
        found.at({"w": np.array([2.0]), "sex": np.array(["?"], object)}, 1)


@pytest.mark.parametrize(
    "text",
    [
        "I(open('{file}', 'w'))",
        "{{open('{file}', 'w')}}",
        "I(__import__('os').mkdir('{file}'))",
        "I(w.tofile('{file}'))",
        "np.save('{file}', w)",
        "I([open('{file}', 'w') for a in w])",
        "I((lambda: open('{file}', 'w'))())",
        "C(w, levels=open('{file}', 'w'))",
        "I(w + 9 ** 9 ** 9)",
        "I(w ** 9999999)",
        "I('a' * abs(99999999999))",
        "bs(w, df=99999999)",
        "(w + sex + t) ** 99999999",
    ],
)
def test_formulas_cannot_run_code_or_exhaust_the_machine(text, tmp_path):
    with pytest.raises(InputError, match="not allowed"):
        design(text.format(file=(tmp_path / "made").as_posix()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text, message",
    [
        ("w +", "Cannot read"),
        ("w ~ t", "Cannot read"),
        ("0", "no terms"),
        ("log(w - 1)", "infinite"),
        ("W", "Unknown term"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        design(text)


def test_missing_values_are_not_dropped_silently():
    with pytest.raises(InputError, match="missing"):
        design("w", {"w": np.array([1, 2, np.nan, 4, 5, 6])})
