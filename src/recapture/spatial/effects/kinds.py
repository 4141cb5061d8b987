"""The kinds of random effect, and the models that each is offered with."""

from typing import NamedTuple

from recapture.data import Survey
from recapture.data.limits import check_limit
from recapture.errors import InputError, check_choice
from recapture.spatial.cases import detection_cases
from recapture.spatial.spec import Spec

_FEWEST, _MOST = 5, 1000  # detectors with effects of their own
LARGEST_SD = 3.0
RANGE = 3.0  # in sigmas: a first guess, and what is assumed where it is not estimated


class Kind(NamedTuple):
    """`sd` and `range` name its parameters; independent effects have no range."""

    sd: str
    range: str | None


KINDS = {
    "detectors": Kind("sd_detectors", None),
    "detector-patches": Kind("sd_detectors", "range_detectors"),
    "liking": Kind("sd_liking", None),
    "density": Kind("sd_density", "range_density"),
}


def check_kind(kind: str) -> None:
    check_choice("kind of --random effect", kind, KINDS)


def check_offered(survey: Survey, spec: Spec, kind: str) -> None:
    check_kind(kind)
    others = {
        "--conditional": spec.conditional,
        "--distribution binomial": spec.distribution != "poisson",
        "--misreads": spec.misreads,
    }
    for other in (name for name, is_used in others.items() if is_used):
        raise InputError(f"--random {kind} is not offered with {other}. Leave one of them out.")
    for formula in spec.population.values():
        raise InputError(f"'{formula}': random effects have one SD and range. Drop the formula.")
    if spec.fixed.get(KINDS[kind].range or "") == 0:
        raise InputError(f"{KINDS[kind].range} cannot be fixed at 0. Give a length in metres.")
    if spec.fixed.get(KINDS[kind].sd, 0) > LARGEST_SD:
        raise InputError(f"{KINDS[kind].sd} is an SD of logs. Fix it at {LARGEST_SD:g} or less.")
    if kind == "density":
        return
    detectors = survey.sessions[0].detectors
    if kind == "liking" and detectors.traits.exclusive:
        raise InputError(
            f"--random liking is not offered for {detectors.kind} detectors, which compete for an "
            "animal. Use a response to each detector instead, as in "
            f"--model '{spec.parameters[0]} ~ bk'."
        )
    sizes = [len(each.detectors) for each in survey.sessions if kind != "liking"]
    remedy = "Pool neighbouring detectors, or fit parts of the survey apart."
    check_limit(
        f"Detectors in a session, for --random {kind}", max(sizes, default=0), _MOST, remedy
    )
    if sizes and sum(sizes) < _FEWEST:
        raise InputError(
            f"--random {kind} needs {_FEWEST} or more detectors to compare. Drop it, and give "
            "those few a covariate if they differ."
        )
    sources = detection_cases(survey, spec)[0].sources if spec.detection_variables else {}
    for name in (name for name, source in sources.items() if source == "response"):
        raise InputError(
            f"--random {kind} is not offered with the learned response {name}. Fit each alone, "
            "and `compare` them."
        )
