"""The ANOVA beside statsmodels' formula interface, and on a study's results."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import recapture as rc
from recapture.study import Anova, analyse_effects, load_study

STUDY = {
    "replicates": 3,
    "population": {
        "process": "fission-fusion",
        "side": 12_000,
        "range_area": [30, 50],
        "days": 40,
        "burn_in": 10,
        "month": 10,
        "sampled_days": [1, 6],
        "spatial": False,
    },
    "estimators": {"closed": {}},
    "factors": {"trap_density": [3.0, 0.5], "density": [0.5, 1.0]},
    "scores": {"anova": [{"tukey": [["trap_density"]]}]},
}


@pytest.fixture
def data():
    table = pd.DataFrame(product("xyz", [1, 2], "pq", range(4)), columns=["a", "b", "c", "n"])
    noise = np.random.default_rng(1).normal(size=len(table))
    return table.assign(y=noise + (table.a == "x") * table.b)


@pytest.mark.parametrize("dropped", [[], [0, 1, 9, 30]])
def test_sums_of_squares_are_type_three(data, dropped):
    data = data.drop(dropped)
    table = Anova(data, response="y", factors=["a", "b", "c"]).table
    other = anova_lm(ols("y ~ C(a, Sum) * C(b, Sum) * C(c, Sum)", data).fit(), typ=3)[1:]
    other.index = other.index.str.replace(r"C\(|, Sum\)", "", regex=True).str.replace(":", " x ")
    other = other.rename({"Residual": "residual"}).loc[table.effect]
    assert np.allclose(table[["sum_sq", "df", "f", "p_value"]], other, equal_nan=True)
    assert np.allclose(table.eta_squared, table.sum_sq / data.y.var() / (len(data) - 1))


def test_tukey_on_one_factor_is_the_usual_test(data):
    pairs = Anova(data[3:], response="y", factors=["a"]).tukey("a")
    other = pairwise_tukeyhsd(data.y[3:], data.a[3:])
    assert np.allclose(pairs.difference, other.meandiffs)
    assert np.allclose(pairs[["lower", "upper"]], other.confint)
    assert np.allclose(pairs.p_value, other.pvalues)


def test_tukey_weighs_cells_equally_and_uses_the_whole_models_error(data):
    data = data[3:]
    model = Anova(data, response="y", factors=["a", "b"])
    (pair,) = model.tukey("b").itertuples()
    means = data.groupby(["a", "b"]).y.mean().groupby("b").mean()
    assert (pair.mean_first, pair.mean_second) == pytest.approx(tuple(means))
    assert pair.p_value == pytest.approx(model.table.p_value[1], rel=1e-5)
    assert len(model.tukey("a", "b")) == 15


def test_what_cannot_be_tested_is_refused(data):
    holed = data[(data.a != "x") | (data.b != 1)]
    assert len(Anova(holed, response="y", factors=["a", "b"], order=1).table) == 3
    for table, response, factors, message in (
        (holed, "y", ["a", "b"], "every combination"),
        (data, "y", ["a", "b", "c", "n"], "more than one"),
        (data.assign(y=1.0), "y", ["a"], "does not vary"),
        (data[data.b == 1], "y", ["b"], "two levels"),
        (data, "a", ["b"], "finite numbers"),
        (data, "y", ["d"], "Unknown column"),
    ):
        with pytest.raises(rc.InputError, match=message):
            Anova(table, response=response, factors=factors)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return rc.run_study(STUDY, out=tmp_path_factory.mktemp("anova"), workers=1)


def test_a_study_analyses_each_replicates_mean(results):
    rows = results.replicates(status="fitted")
    means = rows.groupby(["trap_density", "density", "replicate"]).rb.mean()
    assert len(rows) > len(means) == 12
    between = 6 * (means.groupby("trap_density").mean() - means.mean()).pow(2).sum()
    table = results.anova.set_index("effect")
    assert table.eta_squared["trap_density"] == pytest.approx(between / (11 * means.var()))
    assert table.df["residual"] == 8
    assert pd.read_csv(results.folder / "tukey.csv")[["first", "second"]].to_numpy().tolist() == [
        [3, 0.5]
    ]


def test_a_split_pools_the_factor_it_replaces(results):
    split = {"column": "actual_density", "at": 0.5, "replaces": "density"}
    effects = analyse_effects(results, split=split, within="trap_density")
    assert list(effects.tukey.subset) == ["trap_density=3.0", "trap_density=0.5"]
    rows = results.replicates(status="fitted", trap_density=3.0)
    high = rows[rows.actual_density > 0.5].groupby("replicate").rb.mean().mean()
    assert effects.tukey.mean_second[0] == pytest.approx(high)


def test_too_few_replicates_leave_a_note_and_mistakes_are_refused(results, tmp_path):
    (note,) = rc.run_study(STUDY, out=tmp_path, replicates=1, workers=1).anova.note
    assert "more replicates" in note
    with pytest.raises(rc.InputError, match=r"scores\.anova\.1\.within: unknown factor"):
        load_study(STUDY | {"scores": {"anova": [{"within": "dens"}]}})
    for keys in ({"estimators": ["popan"]}, {"response": "reason"}, {"response": "density"}):
        with pytest.raises(rc.InputError):
            analyse_effects(results, **keys)
