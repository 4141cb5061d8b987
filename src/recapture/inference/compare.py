"""Rank models of the same data, test the nested ones, and average their estimates."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from itertools import pairwise, permutations
from typing import TYPE_CHECKING, Any

from recapture.errors import InputError, check_choice
from recapture.inference.averaging import applied_c_hat, average
from recapture.inference.fit import Estimate, Fit, plain
from recapture.inference.nesting import RatioTest, is_nested, ratio_test

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = {"aicc": "AICc", "aic": "AIC"}
# Settings that tell models apart, besides their formulas.
FORMS = (
    "emigration",
    "sizes",
    "recruitment",
    "movement",
    "form",
    "unobservable",
    "age_classes",
    "random",
)
_EXTENDS = {"random-effects": "spatial"}  # families whose likelihood holds that of another


@dataclass(frozen=True, eq=False)
class Comparison:
    """Models side by side. `table`, `tests` and `estimates` are DataFrames.

    Attributes:
        criterion: what the models are ranked by: AIC, AICc, QAIC or QAICc.
        fits: by name, best first.
        ranking: a row of plain values per model, best first.
        ratio_tests: one for each nested pair.
        rows: the model-averaged estimates.
    """

    criterion: str
    c_hat: float
    fits: Mapping[str, Fit]
    ranking: tuple[Mapping[str, Any], ...]
    ratio_tests: tuple[RatioTest, ...]
    rows: tuple[Estimate, ...]
    warnings: tuple[str, ...]

    @property
    def best(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def table(self) -> "pd.DataFrame":
        return _frame(self.ranking)

    @property
    def tests(self) -> "pd.DataFrame":
        return _frame(map(asdict, self.ratio_tests), list(RatioTest.__annotations__))

    @property
    def estimates(self) -> "pd.DataFrame":
        return _frame(row.as_dict() for row in self.rows)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return plain(
            {
                "criterion": self.criterion,
                "c_hat": self.c_hat,
                "models": self.ranking,
                "tests": [asdict(test) for test in self.ratio_tests],
                "estimates": [row.as_dict() for row in self.rows],
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        table = self.table[
            ["name", "n_parameters", "loglik", self.criterion.lower(), "delta", "weight"]
        ]
        return table.to_string(index=False, float_format="{:.3f}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="", float_format="{:.3f}".format)


def compare(
    fits: Iterable[Fit] | Mapping[str, Fit], *, criterion: str = "aicc", c_hat: float | None = None
) -> Comparison:
    """Compare fits of the same data by the same likelihood; others are refused.

    With K parameters and sample size n, QAIC = -2 loglik / c_hat + 2K, and QAICc adds
    2K(K + 1) / (n - K - 1). As in Program MARK, `c_hat` is not counted in K.

    Args:
        fits: two or more, with names if a mapping. Otherwise they are named by their formulas.
        criterion: "aicc" or "aic".
        c_hat: the overdispersion of the most general model. Above 1 it gives QAICc or QAIC,
            divides the test statistics and multiplies the variances. By default, the value that
            the models were fitted with.

    >>> histories = rc.Histories([[1, 0], [0, 1], [1, 1]], counts=[60, 20, 20])
    >>> fits = {"M0": rc.fit_closed(histories), "Mt": rc.fit_closed(histories, model="p ~ t")}
    >>> list(rc.compare(fits).fits)
    ['Mt', 'M0']
    """
    check_choice("criterion", criterion, CRITERIA)
    named = _named(fits)
    _check_comparable(named, criterion)
    c_hat = _common_c_hat(named, c_hat)
    scores = {name: _score(fit, criterion, c_hat) for name, fit in named.items()}
    named = dict(sorted(named.items(), key=lambda item: scores[item[0]]))
    label = ("Q" if c_hat > 1 else "") + CRITERIA[criterion]
    ranking = _ranking(named, scores, label)
    tests = tuple(
        ratio_test(named[a], named[b], (a, b), c_hat)
        for a, b in permutations(named, 2)
        if is_nested(named[a], named[b])
    )
    rows, left_out = average(list(named.values()), [row["weight"] for row in ranking], c_hat)
    warnings = _warnings(named, left_out)
    return Comparison(label, c_hat, named, ranking, tests, tuple(rows), warnings)


def describe(fit: Fit) -> str:
    """The model in a line, such as `halfnormal, g0 ~ b`."""
    settings = fit.settings
    model = settings.get("model") or ()
    formulas = [model] if isinstance(model, str) else list(model)
    fixed = [f"{name} = {value:g}" for name, value in (settings.get("fixed") or {}).items()]
    forms = [f"{name.replace('_', ' ')} {settings[name]}" for name in FORMS if settings.get(name)]
    parts = [settings.get("detection"), *forms]
    return ", ".join(filter(None, [*parts, *formulas, *fixed])) or "constant"


def _named(fits: Iterable[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    values = list(fits.values() if isinstance(fits, Mapping) else fits)
    if len(values) < 2 or not all(isinstance(fit, Fit) for fit in values):
        raise InputError("A comparison needs two fits or more.")
    if isinstance(fits, Mapping):
        return dict(zip(map(str, fits), values, strict=True))
    names = [describe(fit) for fit in values]
    repeats = Counter(names)
    return {
        name if repeats[name] == 1 else f"{name} ({number})": fit
        for number, (name, fit) in enumerate(zip(names, values, strict=True), start=1)
    }


def _check_comparable(fits: Mapping[str, Fit], criterion: str) -> None:
    problems = []
    first_name, first = next(iter(fits.items()))
    for name, fit in fits.items():
        keys = dict.fromkeys([*first.basis, *fit.basis])
        different = [key for key in keys if fit.basis.get(key) != first.basis.get(key)]
        if fit.loglik is None:
            problems.append(f"{name!r} has no maximised likelihood, so no AIC. Leave it out.")
        elif not fit.converged:
            problems.append(f"{name!r} did not converge. Simplify it or leave it out.")
        elif len({_EXTENDS.get(each.family, each.family) for each in (fit, first)}) > 1:
            problems.append(
                f"{name!r} is a {fit.family} model and {first_name!r} a {first.family} one. Their "
                "likelihoods are not comparable: compare within one kind."
            )
        elif different:
            problems.append(
                f"{name!r} and {first_name!r} differ in their {' and '.join(different)}, so their "
                "likelihoods are not comparable. Fit both with the same data and options"
                + (", and the same --mask, or --buffer and --spacing." if "mask" in keys else ".")
            )
        elif criterion == "aicc" and fit.aicc is None:
            problems.append(
                f"{name!r} has too many parameters for AICc with a sample of {fit.sample_size:g}. "
                "Leave it out, or use --criterion aic."
            )
    if problems:
        raise InputError(*problems)


def _common_c_hat(fits: Mapping[str, Fit], c_hat: float | None) -> float:
    applied = {applied_c_hat(fit) for fit in fits.values()}
    if c_hat is None and len(applied) > 1:
        raise InputError(
            f"The fits were widened by different values of c-hat ({min(applied):.3g} to "
            f"{max(applied):.3g}). Give one for all with --c-hat: that of the most general model."
        )
    c_hat = applied.pop() if c_hat is None else c_hat
    if not 1 <= c_hat < math.inf:
        raise InputError(f"--c-hat must be 1 or more, not {c_hat}. Use 1 for a smaller estimate.")
    return c_hat


def _score(fit: Fit, criterion: str, c_hat: float) -> float:
    assert fit.loglik is not None
    return getattr(fit, criterion) + 2 * fit.loglik * (1 - 1 / c_hat)


def _ranking(
    fits: Mapping[str, Fit], scores: Mapping[str, float], label: str
) -> tuple[dict[str, Any], ...]:
    lowest = min(scores.values())
    support = {name: math.exp((lowest - score) / 2) for name, score in scores.items()}
    return tuple(
        {
            "name": name,
            "model": describe(fit),
            "n_parameters": fit.n_parameters,
            "loglik": fit.loglik,
            "aic": fit.aic,
            "aicc": fit.aicc,
            label.lower(): scores[name],
            "delta": scores[name] - lowest,
            "weight": support[name] / sum(support.values()),
        }
        for name, fit in fits.items()
    )


def _warnings(fits: Mapping[str, Fit], left_out: list[str]) -> tuple[str, ...]:
    raised_by: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in fit.warnings:
            raised_by.setdefault(warning, []).append(name)
    warnings = [
        warning if len(names) == len(fits) else f"{'; '.join(names)}: {warning}"
        for warning, names in raised_by.items()
    ]
    for (a, one), (b, other) in pairwise(fits.items()):
        assert one.loglik is not None and other.loglik is not None
        if one.n_parameters == other.n_parameters and abs(one.loglik - other.loglik) < 1e-6:
            warnings.append(
                f"{a!r} and {b!r} appear to be the same model, which then counts twice in the "
                "weights. Leave one out."
            )
    if left_out:
        warnings.append(
            f"Not averaged: {', '.join(left_out)}. The models do not all estimate the same "
            "quantity, in the same unit, under that name."
        )
    return tuple(warnings)


def _frame(rows: Iterable[Mapping[str, Any]], columns: list[str] | None = None) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=columns)
