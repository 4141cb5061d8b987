"""What each family of model is called, how it is described, and which checks it gets.

The terminal, the report and `check_fit` read nothing else about a family. A new one is a file in
this package and a line in `FAMILIES`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from recapture.findings import Finding
from recapture.inference.fit import Fit

# `Fit.family` -> the module of this package, and the `Family` in it.
FAMILIES = {
    "spatial": "spatial.SPATIAL",
    "analysis": "analysis.ANALYSIS",
    "resight": "resight.RESIGHT",
    "thinning": "resight.THINNING",
    "telemetry": "resight.TELEMETRY",
    "random-effects": "effects.RANDOM_EFFECTS",
    "open": "open_population.OPEN",
    "grouped": "grouped.GROUPED",
    "posterior": "posterior.POSTERIOR",
    "closed": "histories.CLOSED",
    "cjs": "histories.CJS",
    "popan": "histories.POPAN",
    "robust": "histories.ROBUST",
    "multistate": "histories.MULTISTATE",
    "pradel": "histories.PRADEL",
    "known-fate": "histories.KNOWN_FATE",
    "recovery": "histories.RECOVERY",
    "live-dead": "histories.LIVE_DEAD",
}

Records = Sequence[Mapping[str, Any]]
"""A table, as a dict of heading and value for each row."""


class CheckOptions(NamedTuple):
    """The keywords of `check_fit`."""

    quick: bool
    replicates: int
    seed: int


def _nothing(fit: Any) -> tuple[()]:
    return ()


def _no_checks(fit: Any, options: CheckOptions) -> list[Finding]:
    return [Finding("assumptions", "unchecked", "This kind of model has no checks.")]


def by_likelihood(fit: Any) -> list[str]:
    """The sentence on how a model was fitted, for a family with nothing more to say."""
    survey, settings = getattr(fit, "survey", None), fit.settings
    if settings.get("conditional"):
        return [
            "We maximised the likelihood conditional on detection (Huggins 1991), and derived "
            f"{'density' if survey else 'abundance'} by the Horvitz-Thompson estimator."
        ]
    if survey and (name := settings.get("distribution")):
        name = name.replace("poisson", "Poisson")
        return [
            f"We maximised the full likelihood, taking the number of animals detected as {name}."
        ]
    return ["Parameters were estimated by maximum likelihood."]


@dataclass(frozen=True, kw_only=True)
class Family:
    """One family of model. Each function takes the fit.

    Attributes:
        title: heads the terminal's summary and the report.
        estimates: completes "We estimated ..." in the methods paragraph.
        headline: parameters that could answer the user's question; the first that a fit has does.
        also: parameters that get a sentence of their own after it.
        sentences: further ones for the answer.
        meanings: of parameters, where `report.summary.MEANINGS` lacks or mistakes them.
        checks: gives a finding on each assumption.
        topics: all that `checks` covers, so that those a quick check leaves out can be named.
        methods: sentences on how the model was fitted.
        constant: whether a parameter without a formula is constant over animals and occasions.
        intervals: a sentence on how the intervals were made.
        tables: further tables, each with its caption, for the terminal and the report.
        plots: "module.function" in `report`, which gives the plots that come first.
        unplotted: parameters that those make it needless to plot.
        references: works cited above that `report.references` lacks, by their citation.
    """

    title: str
    estimates: str = "the model"
    headline: tuple[str, ...] = ("D", "N_total", "N", "phi")
    also: tuple[str, ...] = ()
    sentences: Callable[[Any], Iterable[str]] = _nothing
    meanings: Mapping[str, str] = field(default_factory=dict)
    checks: Callable[[Any, CheckOptions], Iterable[Finding]] = _no_checks
    topics: tuple[str, ...] = ()
    methods: Callable[[Any], Iterable[str]] = by_likelihood
    constant: bool = True
    intervals: str = "Intervals are 95% Wald intervals on the link scale, or log-normal if derived."
    tables: Callable[[Any], Iterable[tuple[str, Records]]] = _nothing
    plots: str = ""
    unplotted: tuple[str, ...] = ()
    references: Mapping[str, str] = field(default_factory=dict)


def family_of(fit: Fit) -> Family:
    """A fit of the user's own family, which is not listed, is shown plainly."""
    if fit.family not in FAMILIES:
        return Family(title=fit.family, constant=False)
    module, name = FAMILIES[fit.family].split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
