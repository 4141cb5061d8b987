"""The settings of `fit` that another spatial estimator does not take, and what to do instead.

The command line, the functions and study files all refuse from this table.
"""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from recapture.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

_OF_FIT = (
    *("unmarked", "unidentified_marked", "marking_occasions", "marking_detector", "premarked"),
    *("marked", "thinning", "telemetry", "telemetry_type"),
    *("profile", "predict", "region", "heterogeneity", "surface", "centres", "variance", "arrays"),
)
_ONLY_FIT = dict.fromkeys(_OF_FIT, "only `recapture fit` has it. Drop it, or use that command.")
_CLOSED = "fitted only by maximum likelihood, to a closed population of independent animals"
_OWN_MODELS = {
    "misreads": f"false animals are {_CLOSED}. Drop it, or use `recapture analyse --misreads`.",
    "random": f"random effects are {_CLOSED}. Model what differs with covariates, or use "
    "`recapture fit --random`.",
}
_POISSON = "the number detected is taken as Poisson. Drop it."
_SHARED = "the members of a group share one chance of detection. Drop it, or use `recapture fit`."

NOT_OFFERED = {
    "analyse": {
        **_ONLY_FIT,
        "distribution": _POISSON,
        "random": "it tries random effects itself. Drop it, or use `recapture fit --random`.",
    },
    "grouped": {**_ONLY_FIT, **_OWN_MODELS, "classes": _SHARED, "conditional": _SHARED},
    "open": {**_ONLY_FIT, **_OWN_MODELS, "distribution": _POISSON},
    "posterior": {
        **_ONLY_FIT,
        **_OWN_MODELS,
        "conditional": "covariates of individuals work without it. Drop it.",
        "distribution": "N has a prior of its own. Drop it; --augment sets that prior's bound.",
    },
}


def require_offered(estimator: str, keyword: str) -> None:
    if why := NOT_OFFERED.get(estimator, {}).get(keyword):
        flag = f"--{keyword.replace('_', '-')}"
        raise InputError(f"{flag} is not offered with `{estimator}`: {why}")


def offered_part(estimator: str, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `estimator` takes. The others are refused, unless they have `fit`'s default."""
    others = NOT_OFFERED.get(estimator, {})
    for name in (name for name in keywords if name in others):
        if str(keywords[name]) not in ("None", "False", "poisson"):
            require_offered(estimator, name)
    return {name: value for name, value in keywords.items() if name not in others}


def refusing_for(estimator: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Gives a keyword of `fit_spatial` that the function lacks a reason, and not a TypeError."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        @wraps(function)
        def checked(*data: Any, **keywords: Any) -> R:
            return function(*data, **offered_part(estimator, keywords))

        return checked

    return decorate
