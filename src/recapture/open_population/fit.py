"""Density, survival and recruitment by maximum likelihood."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from recapture.data import Survey
from recapture.errors import InputError
from recapture.offered import refusing_for
from recapture.open_population.cautions import cautions, extrapolation, require_density
from recapture.open_population.densities import density_rows
from recapture.open_population.rates import detection_rows, rate_rows
from recapture.open_population.result import OpenFit
from recapture.open_population.search import open_population
from recapture.open_population.sites import require_one_population
from recapture.open_population.spec import specify_open
from recapture.progress import Progress
from recapture.spatial.mask_choice import choose_mask
from recapture.spatial.masks import Masks
from recapture.spatial.review import mask_edge

if TYPE_CHECKING:
    from recapture.data.habitat import Habitat
    from recapture.spatial.distances import DistanceTable

_DERIVED_LAST = ("growth", "pent", "N")


@refusing_for("open")
def fit_open(
    survey: Survey,
    *,
    intervals: Sequence[float] | None = None,
    periods: int | None = None,
    time_unit: str | None = None,
    recruitment: str | None = None,
    movement: str = "static",
    equal_steps: bool = False,
    conditional: bool = False,
    mask: Masks | None = None,
    buffer: float | None = None,
    spacing: float | None = None,
    habitat: "Habitat | None" = None,
    detection: str | None = None,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    classes: str | None = None,
    per: str = "ha",
    distance: str | None = None,
    distances: "DistanceTable | None" = None,
) -> OpenFit:
    """Fit an open-population spatial model (Efford & Schofield 2020).

    Each session is closed; between them animals die, arrive and perhaps move. An animal is known
    by its name, which it must keep.

    Args:
        intervals: the time from each session to the next. By default from the dates, or from
            sessions named as years, or else 1.
        periods: split one long session into this many. Adds `D_start`, `D_mean` and `D_ever`.
        time_unit: of rates from dates: "year", "month", "week" or "day". Chosen if absent.
        recruitment: "f" (the default), "lambda" or "pent". The other two are derived.
        movement: of centres between sessions: "static", a "normal" or "exponential" step of scale
            `move`, or "independent" for a fresh place in the mask.
        equal_steps: take the same step in every interval. By default its variance grows with time.
        model: formulas, which phi, the recruitment and move can have too, such as "phi ~ session".
            One for D says where animals enter.

    The other arguments are those of `fit_spatial`. One mask serves all sessions.

    Raises:
        InputError: the data or settings cannot be used, as when sessions are different sites.
        FitError: no maximum was found, or density is not determined by the data.

    >>> import recapture as rc
    >>> from recapture.simulate.open_population import OpenPopulation
    >>> simulation = rc.simulate_survey(
    ...     population=OpenPopulation(density=6, sessions=4, phi=0.7, f=0.2),
    ...     design={"columns": 7, "spacing": 40, "occasions": 4},
    ...     detection={"g0": 0.3, "sigma": 25},
    ...     seed=1,
    ... )
    >>> fit = rc.fit_open(simulation.survey, mask=simulation.mask)
    >>> fit.estimate("phi").lower < 0.7 < fit.estimate("phi").upper
    True
    """
    if not isinstance(survey, Survey):
        raise InputError("The first argument must be a Survey. Make one with read_survey.")
    spec = specify_open(
        survey,
        intervals=intervals,
        periods=periods,
        time_unit=time_unit,
        recruitment=recruitment,
        movement=movement,
        equal_steps=equal_steps,
        conditional=conditional,
        detection=detection,
        model=model,
        fixed=fixed,
        classes=classes,
        per=per,
        distance=distance,
        distances=distances,
    )
    findings = (*spec.findings, *require_one_population(spec))
    if movement == "independent" and mask is None and buffer is None:
        raise InputError(
            "With --movement independent the animals range over the whole mask, so the data cannot "
            "choose it. Give the --mask, or the --buffer and any --habitat, that confines them."
        )
    with Progress("Fitting"):
        solution, record, warnings = choose_mask(
            open_population(spec), mask, buffer, spacing, habitat
        )
    likelihood, optimum = solution.likelihood, solution.optimum
    fitted, animals, durations = likelihood.open, spec.animals, spec.timing.durations
    densities = density_rows(likelihood, optimum)
    require_density(densities)
    rows = (*densities, *rate_rows(fitted, optimum), *detection_rows(fitted, optimum))
    rows = tuple(sorted(rows, key=lambda row: row.parameter in _DERIVED_LAST))
    fit = OpenFit(
        family="open",
        settings=spec.settings(),
        rows=rows,
        coefficients=fitted.layout.coefficients(optimum),
        loglik=float(optimum.loglik),
        n_parameters=fitted.layout.size,
        sample_size=len(animals),
        n_animals=len(animals),
        n_detections=survey.n_detections,
        basis={
            "data": survey.fingerprint,
            "mask": fitted.mask.fingerprint,
            "likelihood": f"open, {'conditional' if conditional else 'full'}",
            "known classes": classes or "none",
            "animals' names": _links(survey),
            # Rates and sessions must mean the same in fits that are averaged.
            "intervals or periods": " ".join(f"{length:.6g}" for length in spec.timing.lengths),
        },
        findings=(*findings, *cautions(fitted, optimum, rows)),
        warnings=tuple(warnings),
        optimum=optimum,
        details={
            "mask": record,
            "sessions": [session.name for session in spec.survey.sessions],
            "intervals": spec.timing.lengths.tolist(),
            "time_unit": spec.timing.unit,
            "durations": None if durations is None else durations.tolist(),
            "window_slack": likelihood.reach and likelihood.reach.slack,
        },
        survey=survey,
        mask=fitted.mask,
    )
    vars(fit)["solution"] = solution  # saves building it again
    is_given = mask is not None and habitat is None and movement != "independent"
    further = (*(mask_edge(fit) if is_given else ()), *extrapolation(fit))
    fit = replace(
        fit, findings=(*fit.findings, *further), details={**fit.details, "trend": fit.trend}
    )
    vars(fit)["solution"] = solution
    return fit


def _links(survey: Survey) -> str:
    """Equal for surveys whose sessions are joined by the same animals."""
    numbers: dict[str, int] = {}
    order = [numbers.setdefault(a, len(numbers)) for s in survey.sessions for a in s.animals]
    return hashlib.sha256(repr(order).encode()).hexdigest()
