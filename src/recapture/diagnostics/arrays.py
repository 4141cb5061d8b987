"""The variance of density from the spread of counts among replicate arrays of detectors.

It needs no model of how animals are distributed, so it holds for clusters and groups.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.diagnostics.overdispersion import require_model_variance
from recapture.diagnostics.replicates import Records, Replicates
from recapture.errors import InputError, check_choice
from recapture.inference.fit import Estimate
from recapture.spatial.result import SpatialFit
from recapture.spatial.spec import class_labels
from recapture.spatial.targets import density_unit

_FEWEST, _ENOUGH = 3, 10
_MOST_SHARED = 0.1  # of animals seen at two arrays; beyond it the arrays are not independent


def array_variance(fit: SpatialFit, *, arrays: str | None = None) -> SpatialFit:
    """`fit` with one density for all arrays, whose interval comes from their spread.

    D = n / A, where A sums the arrays' effective areas, and CV(D)^2 = CV(n)^2 + CV(A)^2. CV(n) is
    estimator R2 of Fewster et al. (2009). The interval is log-normal, with Student's t on
    Satterthwaite's degrees of freedom. Rows of N, whose intervals assume independence, are dropped.

    Args:
        arrays: the detector covariate that names each array. By default each session is one.
    """
    require_model_variance(fit)
    if not fit.likelihood.model.is_uniform or "D" in fit.settings["fixed"]:
        raise InputError("--variance arrays estimates one density. Drop the D formula or --fix D.")
    areas, area_errors = _effective_areas(fit)
    counts, shares = _tally(fit, arrays, areas)
    if len(counts) < _FEWEST:
        what = f"{arrays} has {len(counts)} value(s)" if arrays else f"there are {len(counts)}"
        raise InputError(
            f"--variance arrays needs {_FEWEST} or more replicate arrays, but {what}. Give each "
            "array its own session, or name a detector column with --arrays COLUMN."
        )
    cv_n = count_cv(np.array(list(counts.values())), np.array([shares[name] for name in counts]))
    cv_area = area_errors.sum() / areas.sum()  # sessions share parameters, so errors add
    row, df = _density_row(fit, fit.n_animals / areas.sum(), cv_n, cv_area, len(counts))
    record = {"method": "arrays", "arrays": len(counts), "cv_n": cv_n, "cv_esa": cv_area, "df": df}
    few = f"With only {len(counts)} arrays, their variance is itself uncertain."
    return replace(
        fit,
        rows=(row, *(r for r in fit.rows if r.parameter not in ("D", "N", "N_realised"))),
        warnings=(*fit.warnings, *[few] * (len(counts) < _ENOUGH)),
        details={**fit.details, "variance": record},
    )


def count_cv(counts: Array, areas: Array) -> float:
    """sqrt(J / (J - 1) x sum (n_j - n a_j / A)^2) / n over J arrays.

    >>> round(float(count_cv(np.array([2, 4, 6]), np.ones(3))), 4)
    0.2887
    """
    residuals = counts - counts.sum() * areas / areas.sum()
    return math.sqrt(len(counts) / (len(counts) - 1) * residuals @ residuals) / counts.sum()


def _density_row(
    fit: SpatialFit, per_hectare: float, cv_n: float, cv_area: float, arrays: int
) -> tuple[Estimate, float]:
    from scipy.special import stdtrit

    density, cv = float(per_hectare * hectares_in(fit.settings["per"])), math.hypot(cv_n, cv_area)
    df = (arrays - 1) * (cv / cv_n) ** 4 if cv_n else math.inf
    factor = math.exp(stdtrit(min(df, 1e9), 0.975) * math.sqrt(math.log1p(cv**2)))
    unit = density_unit(fit.settings["per"])
    return Estimate("D", density, density * cv, density / factor, density * factor, unit), df


def _effective_areas(fit: SpatialFit) -> tuple[Array, Array]:
    rows = [row for row in fit.rows if row.parameter == "esa"]
    for session, row in zip(fit.survey.sessions, rows, strict=True):
        if row.estimate is None:
            raise InputError(
                f"The effective area of session {session.name!r} is not estimated, and leaving it "
                "out would bias density. Fit without --conditional, and with detection parameters "
                "that the sessions share."
            )
    return np.array([row.estimate for row in rows]), np.array([row.se or 0.0 for row in rows])


def _tally(
    fit: SpatialFit, column: str | None, areas: Array
) -> tuple[dict[str, float], dict[str, float]]:
    """Animals and effective area of each array. An array may be surveyed in several sessions."""
    sessions = fit.survey.sessions
    if column is None:
        names = [session.name for session in sessions]
        animals = (float(session.n_animals) for session in sessions)
        return dict(zip(names, animals, strict=True)), dict(zip(names, areas, strict=True))
    counts, shares, visits = Counter[str](), Counter[str](), 0
    labelled = [_arrays_of(session, column) for session in sessions]
    for session, (labels, units), simulated, area in zip(
        sessions, labelled, Replicates(fit).sessions, areas, strict=True
    ):
        real = Records.of(session)
        visits += real.animals_in(units, 1).sum()
        expected = _first_seen(simulated, units)
        counts.update(dict(zip(labels, _first_seen(real, units), strict=True)))
        shares.update(dict(zip(labels, area * expected / max(expected.sum(), 1), strict=True)))
    if visits - fit.n_animals > _MOST_SHARED * fit.n_animals:
        raise InputError(
            f"The arrays in {column} are not independent: the {fit.n_animals} animals were seen at "
            f"a further array {visits - fit.n_animals} times. Join neighbouring arrays into one."
        )
    used = [name for name in counts if shares[name] or counts[name]]
    return {name: counts[name] for name in used}, dict(shares)


def _first_seen(records: Records, units: Array) -> Array:
    return np.bincount(units[records.detector[records.is_first]], minlength=units.max() + 1)


def _arrays_of(session: Session, column: str) -> tuple[list[str], Array]:
    covariates = session.detectors.covariates
    check_choice("detector column for --arrays", column, covariates)
    labels = class_labels(covariates[column]) if covariates[column].ndim == 1 else [None]
    if None in labels:
        name = session.detectors.names[labels.index(None)]
        raise InputError(f"Detector {name!r} needs one value of {column}, naming its array.")
    names, units = np.unique(np.array(labels, str), return_inverse=True)
    return names.tolist(), units
