"""A fitted model of capture histories."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.inference.fit import Estimate, Fit
from recapture.nonspatial.cautions import check_idle_occasions, check_starts
from recapture.nonspatial.estimates import Estimates, name_of
from recapture.nonspatial.goodness import SIGNIFICANT, Goodness
from recapture.nonspatial.identify import identified
from recapture.nonspatial.likelihood import Likelihood
from recapture.nonspatial.routines import FULL
from recapture.nonspatial.search import maxima
from recapture.progress import Progress

_FEW_DF = 10  # c-hat then has a CV above 45%
_MOST_NAMED = 8
_DERIVED = ("N_t", "N_gross", "N_total", "births", "births_gross", "survival")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HistoryFit(Fit):
    """A `Fit` that holds its `histories`.

    `details` may have "goodness_of_fit" and "closure" (tests), "c_hat" and "qaicc" (where variance
    was inflated), and always has "n_estimable", "boundary" and "confounded".
    """

    histories: Histories = field(repr=False)


def inflation(c_hat: float | str | None, goodness: Goodness | None) -> float:
    """The factor for variances. "auto" is the estimate of c-hat, but never less than 1."""
    if c_hat is None:
        return 1.0
    if c_hat == "auto":
        if goodness is None:
            raise InputError(
                "The data are too sparse to estimate c-hat. Give a number, or leave --c-hat out."
            )
        return max(goodness.c_hat, 1.0)
    try:
        factor = float(c_hat)
    except (TypeError, ValueError):
        factor = math.nan
    if not 1 <= factor < math.inf:
        raise InputError(f"--c-hat must be 'auto' or a number of 1 or more, not {c_hat!r}.")
    return factor


def fit(likelihood: Likelihood, c_hat: float | str | None, gof: bool) -> HistoryFit:
    """Maximise, test and tabulate any model of histories."""
    with Progress("Fitting"):
        return _fit(likelihood, c_hat, gof)


def _fit(likelihood: Likelihood, c_hat: float | str | None, gof: bool) -> HistoryFit:
    found = maxima(likelihood)
    optimum, family, sample_size = found[0], likelihood.family, likelihood.sample_size
    goodness = likelihood.goodness(optimum) if gof or c_hat == "auto" else None
    estimates = identified(likelihood, optimum, factor := inflation(c_hat, goodness))
    check_idle_occasions(estimates)
    if likelihood.compares_starts:
        check_starts(estimates, found)
    if gof:
        likelihood.add_tests(estimates)
    model, histories, k = likelihood.model, likelihood.histories, likelihood.layout.size
    settings = {**model.settings, "groups": list(histories.groups)}
    settings |= {"c_hat": c_hat if c_hat in (None, "auto") else factor, "gof": gof}
    results = {
        **estimates.details,
        "n_estimable": k - optimum.flat.shape[1],
        "boundary": [name_of(row) for row in estimates.boundary],
        "confounded": [name_of(row) for row in estimates.confounded],
    }
    notes = [*model.warnings, *_named(estimates), *estimates.warnings]
    if goodness is not None:
        results["goodness_of_fit"] = goodness.as_dict()
        if goodness.p_value < SIGNIFICANT and c_hat is None:
            notes.append(goodness.warning())
        if c_hat == "auto" and goodness.total.df < _FEW_DF:
            notes.append(f"c-hat rests on {goodness.total.df} df, so it is itself very uncertain.")
    if c_hat is not None:
        penalty = 2 * k * sample_size / (sample_size - k - 1) if sample_size > k + 1 else math.nan
        results |= {"c_hat": factor, "qaicc": penalty - 2 * optimum.loglik / factor}
    basis = {"data": histories.fingerprint, "likelihood": family}
    if "conditional" in settings:
        basis["likelihood"] += ", full" if likelihood.mode == FULL else ", conditional"
    if likelihood.mode == FULL:
        basis["groups"] = ", ".join(sorted(histories.groups))
    if family != "closed":  # phi is per unit of these, and `compare` averages it
        settings["intervals"] = histories.lengths.tolist()
        basis["intervals"] = ", ".join(f"{length:.6g}" for length in histories.lengths)
    if family == "robust":
        basis["primary periods"] = str(histories.periods.tolist())
    return HistoryFit(
        family=family,
        settings=settings,
        rows=tuple(estimates.rows),
        coefficients=estimates.coefficients,
        loglik=optimum.loglik,
        n_parameters=k,
        sample_size=sample_size,
        n_animals=histories.n_animals,
        n_detections=histories.n_detections,
        basis=basis,
        warnings=tuple(notes),
        findings=tuple(estimates.findings),
        optimum=optimum,
        details=results,
        histories=histories,
    )


def _named(estimates: Estimates) -> list[str]:
    warnings = []
    if estimates.boundary:
        warnings.append(
            f"At a boundary, so without a standard error: {_listed(estimates.boundary)}. The other "
            "standard errors take these values as known."
        )
    if estimates.confounded:
        warnings.append(
            f"Confounded or not determined by the data, so left blank: "
            f"{_listed(estimates.confounded)}. A simpler model may estimate them."
        )
    return warnings


def _listed(rows: Sequence[Estimate]) -> str:
    """The model's own parameters, since what is derived from them follows."""
    rows = [row for row in rows if row.parameter not in _DERIVED] or rows
    names = [
        name_of(row) if row.estimate is None else f"{name_of(row)} = {row.estimate:g}"
        for row in rows[:_MOST_NAMED]
    ]
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    return "; ".join(names) + more
