"""The rivals of the base model: each breaks one assumption, by a size that has a prior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

from recapture.analysis.base import Base, Point, point_at
from recapture.analysis.traces import Held, Trace, walk
from recapture.errors import FitError, InputError
from recapture.inference.links import logit
from recapture.inference.optimise import Optimum
from recapture.spatial.cases import RESPONSES
from recapture.spatial.detection import LONGER_TAILED
from recapture.spatial.effects.kinds import check_offered
from recapture.spatial.effects.trace import tracer

_MOST_PERIODS = 8
_NO_TURNOVER = 1e-6
_OF_TIME = {*RESPONSES, "t", "time", "T", "Time"}


class Unsuited(InputError):
    """The assumption does not arise in this survey, or the user's model already drops it."""


Settings = Callable[[Base], dict[str, Any]]
Tracer = Callable[[Base, dict[str, Any], tuple[float, ...]], Trace]


@dataclass(frozen=True, eq=False)
class Breach:
    """One assumption, broken.

    Attributes:
        words: complete "if ...".
        settings: gives the keywords of the fit that estimates the size freely.
        trace: follows that model through `sizes`.
        odds: before the data, against the base model. With 0 it is shown but not averaged.
        typical: the mean of the prior on its size.
        sides: `words` for a negative size and a positive one.
        can_lead: its free fit can be the base of further breaches.
        is_costly: too slow to add to a model that has `hn`.
    """

    name: str
    words: str
    settings: Settings
    trace: Tracer
    sizes: tuple[float, ...] = ()
    _: KW_ONLY
    odds: float
    typical: float = 1.0
    sides: tuple[str, ...] = ()
    is_sd: bool = False
    can_lead: bool = True
    is_costly: bool = False


def _needs_occasions(base: Base, least: int) -> int:
    occasions = max(session.n_occasions for session in base.survey.sessions)
    if occasions < least:
        raise Unsuited(f"It needs {least} or more occasions.")
    return occasions


def _of_time(term: str, least: int, *alike: str) -> Settings:
    def settings(base: Base) -> dict[str, Any]:
        _needs_occasions(base, least)
        if {term, *alike} & set(base.spec.detection_variables):
            raise Unsuited("The model has it already.")
        return base.settings({base.spec.parameters[0]: term})

    return settings


def _trace_term(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
    """The size is the term's coefficient; for a trend, its change over the survey."""
    likelihood = base.likelihood_of(settings)
    new = [name for name in likelihood.layout.names if name not in base.likelihood.layout.names]
    if len(new) != 1:
        raise InputError("Its term cannot be told from those of your formulas.")
    span = _needs_occasions(base, 2) - 1 if new[0].endswith(".T") else 1
    return walk(
        Held(base, likelihood, lambda size: {new[0]: size / span}, point_at), base.point, sizes
    )


def _gradual(rate: float, sigma: float) -> tuple[Settings, Tracer]:
    """The SDs of the logs of lambda0 and sigma are the size times `rate` and `sigma`."""

    def slopes(base: Base) -> dict[str, float]:
        intercept = base.spec.parameters[0]
        found = {intercept: rate + 2 * sigma * (intercept == "a0"), "sigma": sigma}
        return {parameter: slope for parameter, slope in found.items() if slope}

    def settings(base: Base) -> dict[str, Any]:
        if base.spec.is_gradual or {"h2", "h3"} & set(base.spec.detection_variables):
            raise Unsuited("The model has it already.")
        return base.settings(dict.fromkeys(slopes(base), "hn"))

    def trace(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
        def coefficients(size: float) -> dict[str, float]:
            return {f"{parameter}.hn": size * slope for parameter, slope in slopes(base).items()}

        likelihood = base.likelihood_of(settings)
        if not likelihood.spec.is_gradual:
            raise InputError("A column of the survey is called hn. Rename it.")
        return walk(Held(base, likelihood, coefficients, point_at), base.point, sizes)

    return settings, trace


def _two_kinds(base: Base) -> dict[str, Any]:
    if base.spec.n_classes > 1:
        raise Unsuited("The model has classes already.")
    intercept = base.spec.parameters[0]
    return base.settings(dict.fromkeys([intercept] * (intercept == "a0") + ["sigma"], "h2"))


def _trace_kinds(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
    """The kinds are equally common, as sexes are. The size is the SD of log sigma."""

    def coefficients(size: float) -> dict[str, float]:
        return {"sigma.h2[T.2]": 2 * size, "a0.h2[T.2]": 4 * size, "pmix.2": 0.0}

    return walk(Held(base, base.likelihood_of(settings), coefficients, point_at), base.point, sizes)


def _long_tail(base: Base) -> dict[str, Any]:
    if base.spec.detection not in LONGER_TAILED:
        raise Unsuited("The curve is not half-normal.")
    if {"sigma", base.spec.parameters[0]} & set(base.spec.fixed):
        raise InputError("The fixed value belongs to the half-normal curve.")
    return base.settings(detection=LONGER_TAILED[base.spec.detection])


def _trace_curve(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
    return Trace.of({1.0: base.changed(settings).point}, base.point)


def _misreads(base: Base) -> dict[str, Any]:
    if base.spec.misreads:
        raise Unsuited("The model has it already.")
    return base.settings(misreads=True)


def _trace_misreads(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
    """The size is the number of false animals for each real one."""
    likelihood = base.likelihood_of(settings)
    held = Held(base, likelihood, lambda size: {"misread": math.sqrt(size)}, point_at)
    return walk(held, base.point, sizes)


def _turnover(base: Base) -> dict[str, Any]:
    occasions, settings = _needs_occasions(base, 3), base.settings()
    if len(base.survey.sessions) > 1:
        raise InputError("It is fitted to one session at a time.")
    if terms := sorted(_OF_TIME & set(base.spec.detection_variables)):
        raise InputError(f"The term {terms[0]} would start afresh in each period.")
    if base.spec.misreads or settings.pop("distribution") != "poisson":
        raise InputError("The open model has neither misreads nor a binomial n.")
    fixed = {**settings["fixed"], "lambda": 1.0}
    return settings | {"fixed": fixed, "periods": min(occasions, _MOST_PERIODS)}


def _trace_turnover(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
    """The size is the rate of death, and of entry, per head over the whole survey."""
    from recapture.open_population.densities import density_rows
    from recapture.open_population.search import open_population
    from recapture.open_population.spec import specify_open

    base = base.rough
    spec = specify_open(base.survey, distances=base.spec.distances, **settings)
    likelihood = open_population(spec).likelihood(base.masks)
    lengths, durations = spec.timing.lengths, spec.timing.durations
    assert durations is not None
    span = lengths.sum() + (durations[0] + durations[-1]) / 2

    def coefficients(size: float) -> Mapping[str, float]:
        return {"phi": logit(math.exp(-max(size, _NO_TURNOVER) / span))}

    def measure(likelihood: Any, optimum: Optimum) -> Point:
        row = next(r for r in density_rows(likelihood, optimum) if r.parameter == "D_mean")
        if not (row.estimate and row.se):
            raise FitError("The data do not determine density under it.")
        return Point(optimum.loglik, math.log(row.estimate), (row.se / row.estimate) ** 2)

    held = Held(base, likelihood, coefficients, measure)
    return walk(held, held(0.0), sizes)


def _effect(kind: str) -> tuple[Settings, Tracer]:
    """The size is the SD of the logs of the random effects."""

    def settings(base: Base) -> dict[str, Any]:
        if kind == "liking" and base.survey.sessions[0].detectors.traits.exclusive:
            raise Unsuited("In traps, the local response stands for it.")
        check_offered(base.survey, base.spec, kind)
        return base.settings(random=kind)

    def trace(base: Base, settings: dict[str, Any], sizes: tuple[float, ...]) -> Trace:
        base = base.rough
        maximum = tracer(base.likelihood, base.optimum, kind)
        return walk(lambda sd: point_at(base.likelihood, maximum(sd)), base.point, sizes)

    return settings, trace


_EITHER_WAY = (0.4, 0.9, 1.6, -0.4, -0.9, -1.6)
_OF_RANGES, _OF_EFFECTS = (0.2, 0.35, 0.55), (0.6, 1.1, 1.7)
_random = partial(Breach, is_sd=True, can_lead=False, is_costly=True)

# The odds are highest for the breaches that move density most while showing least.
BREACHES = (
    Breach(
        "response",
        "animals are shyer or bolder once detected",
        *(_of_time("b", 2), _trace_term, _EITHER_WAY),
        odds=0.3,
        typical=0.7,
        sides=("animals are shyer once detected", "animals are bolder once detected"),
    ),
    Breach(
        "local response",
        "animals avoid or seek a detector that they have met",
        *(_of_time("bk", 2, "Bk"), _trace_term, _EITHER_WAY),
        odds=0.15,
        typical=0.8,
        sides=tuple(f"animals {how} a detector that they have met" for how in ("avoid", "seek")),
    ),
    Breach(
        "trend",
        "detection falls or rises through the survey",
        *(_of_time("T", 2, "Time", "t", "time"), _trace_term, (0.5, 1.3, -0.5, -1.3)),
        odds=0.1,
        typical=0.5,
        sides=tuple(f"detection {how} through the survey" for how in ("falls", "rises")),
    ),
    Breach(
        "ranges",
        "animals differ in the size of their range",
        *(*_gradual(0, 1), _OF_RANGES),
        odds=0.15,
        typical=0.35,
        is_sd=True,
    ),
    Breach(
        "two kinds",
        "there are two unrecorded kinds of animal, with different ranges",
        *(_two_kinds, _trace_kinds, _OF_RANGES),
        odds=0.1,
        typical=0.35,
        is_sd=True,
        can_lead=False,
    ),
    Breach(
        "rates",
        "animals differ in their rate of detection",
        *(*_gradual(1, 0), (0.4, 0.8, 1.3)),
        odds=0.3,
        typical=0.7,
        is_sd=True,
    ),
    Breach(
        "compensation",
        "ranges differ, but larger ones are used more thinly",
        *(*_gradual(-2, 1), _OF_RANGES),
        odds=0.1,
        typical=0.3,
        is_sd=True,
    ),
    _random("liking", "animals have favourite places", *_effect("liking"), _OF_EFFECTS, odds=0.15),
    _random(
        "detectors",
        "some detectors are better than others",
        *(*_effect("detectors"), _OF_EFFECTS),
        odds=0.2,
    ),
    Breach("long tail", "detection has a long tail", _long_tail, _trace_curve, odds=0.1),
    Breach(
        "turnover",
        "animals came and went",
        *(_turnover, _trace_turnover, (0.3, 0.8, 1.6)),
        odds=0.3,
        typical=0.85,
        can_lead=False,
        is_costly=True,
    ),
    Breach(
        "misreads",
        "some records were misread as new animals",
        *(_misreads, _trace_misreads, (0.1, 0.3, 0.7)),
        odds=0.0,  # it mimics turnover and heterogeneity, and only the user knows if it can happen
        typical=0.2,
    ),
)
# It moves no estimate but widens them all, so it is weighed apart from the others.
PATCHES = _random(
    "patches", "density is patchy", *_effect("density"), (0.4, 0.8, 1.3), odds=0.3, typical=0.8
)
