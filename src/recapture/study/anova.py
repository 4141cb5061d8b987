"""Factorial analysis of variance, with eta squared and Tukey's comparisons."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.errors import InputError, check_choice

if TYPE_CHECKING:
    import pandas as pd

MAX_CELLS = 5_000
MAX_ENTRIES = 50_000_000
MAX_MEANS = 50


class Anova:
    """A linear model of `response` on fixed, crossed `factors` and their interactions.

    Sums of squares are of type III, which in a balanced design equal every other type. Rows with
    a missing value are dropped, and so is a factor with one level.

    Args:
        order: the most factors in one interaction; all of them by default.

    Attributes:
        table: effect, df, sum_sq, f, p_value and eta_squared = sum_sq / total sum of squares.
    """

    def __init__(
        self,
        data: "pd.DataFrame",
        *,
        response: str,
        factors: Sequence[str],
        order: int | None = None,
    ) -> None:
        from statsmodels.regression.linear_model import OLS

        for name in (response, *factors):
            check_choice("column", name, list(map(str, data.columns)))
        factors = [name for name in dict.fromkeys(factors) if name != response]
        data = data.dropna(subset=[response, *factors])
        if data[response].dtype.kind not in "iuf" or not np.isfinite(data[response]).all():
            raise InputError(f"The ANOVA's response {response!r} must hold finite numbers.")
        coded = {name: data[name].factorize(sort=True) for name in factors}
        self.levels = {name: list(found) for name, (_, found) in coded.items() if len(found) > 1}
        if not self.levels or (order is not None and order < 1):
            raise InputError(
                "An ANOVA needs a factor with two levels or more, and an order of 1 up."
            )
        sizes = range(1, min(order or len(factors), len(factors)) + 1)
        cells = math.prod(map(len, self.levels.values()))
        check_limit("Cells of the ANOVA", cells, MAX_CELLS, "Use fewer factors.")
        self._effects = [effect for size in sizes for effect in combinations(self.levels, size)]
        self._widths = [math.prod(len(self.levels[f]) - 1 for f in e) for e in self._effects]
        check_limit(
            "Size of the ANOVA", len(data) * sum(self._widths), MAX_ENTRIES, "Lower `order`."
        )
        design = self._design({name: coded[name][0] for name in self.levels})
        if (
            len(design) <= design.shape[1]
            or np.linalg.matrix_rank(design.T @ design) < design.shape[1]
        ):
            raise InputError(
                f"An ANOVA of {', '.join(self.levels)} needs results in every combination of "
                "levels, and more than one in some. Run more replicates, or use fewer factors or "
                "a lower `order`."
            )
        self._fit = OLS(data[response].to_numpy(float), design).fit(method="qr")
        if self._fit.ssr <= 1e-20 * self._fit.uncentered_tss:
            raise InputError(f"{response!r} does not vary within cells, so nothing can be tested.")
        self.table = self._tabulate()

    def tukey(self, *factors: str) -> "pd.DataFrame":
        """Tukey's HSD for all pairs of levels of a factor, or of combinations of several.

        Means weigh the levels of other factors equally, and the error is that of the whole model.
        Columns: effect, first, second, mean_first, mean_second, difference (second minus first),
        lower and upper (95% for the family), and p_value.
        """
        import pandas as pd
        from scipy.stats import studentized_range

        for name in factors or ("",):
            check_choice("factor", name, list(self.levels))
        factors = tuple(dict.fromkeys(factors))
        cells = list(product(*(self.levels[name] for name in factors)))
        check_limit("Means to compare", len(cells), MAX_MEANS, "Compare fewer factors at once.")
        codes = np.indices([len(self.levels[name]) for name in factors]).reshape(len(factors), -1)
        rows = self._design(dict(zip(factors, codes, strict=True)))
        first, second = np.triu_indices(len(cells), 1)
        test = self._fit.t_test(rows[second] - rows[first])
        shape = len(cells), self._fit.df_resid
        difference, scale = np.ravel(test.effect), np.ravel(test.sd) / math.sqrt(2)
        half, means = _critical_range(*shape) * scale, rows @ self._fit.params
        names = np.array([" / ".join(map(str, cell)) for cell in cells])
        return pd.DataFrame(
            {
                "effect": " x ".join(factors),
                "first": names[first],
                "second": names[second],
                "mean_first": means[first],
                "mean_second": means[second],
                "difference": difference,
                "lower": difference - half,
                "upper": difference + half,
                "p_value": np.clip(studentized_range.sf(np.abs(difference) / scale, *shape), 0, 1),
            }
        )

    def _design(self, codes: dict[str, Array]) -> Array:
        """Sum-to-zero contrasts. Those of a factor not in `codes` are 0, its average."""
        n = len(next(iter(codes.values())))
        contrasts = {}
        for name, levels in self.levels.items():
            coding = np.vstack([np.eye(len(levels) - 1), -np.ones(len(levels) - 1)])
            contrasts[name] = (
                coding[codes[name]] if name in codes else np.zeros((n, len(levels) - 1))
            )
        blocks = [np.ones((n, 1))]
        for effect in self._effects:
            block = blocks[0]
            for name in effect:
                block = (block[:, :, None] * contrasts[name][:, None, :]).reshape(n, -1)
            blocks.append(block)
        return np.hstack(blocks)

    def _tabulate(self) -> "pd.DataFrame":
        import pandas as pd

        fit, rows = self._fit, list[dict[str, Any]]()
        blocks = np.split(np.eye(len(fit.params))[1:], np.cumsum(self._widths)[:-1])
        for effect, block in zip(self._effects, blocks, strict=True):
            test = fit.f_test(block)
            f, df = float(test.fvalue), len(block)
            row = {"effect": " x ".join(effect), "df": df, "sum_sq": f * df * fit.scale}
            rows.append({**row, "f": f, "p_value": float(test.pvalue)})
        rows.append({"effect": "residual", "df": int(fit.df_resid), "sum_sq": fit.ssr})
        table = pd.DataFrame(rows)
        return table.assign(eta_squared=table["sum_sq"] / fit.centered_tss)


@cache
def _critical_range(means: int, df: float) -> float:
    from scipy.stats import studentized_range

    return float(studentized_range.ppf(0.95, means, df))
