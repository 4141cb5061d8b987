"""Whether a rival model fits better, and puts density outside the fit's interval."""

import math

from scipy.special import ndtr

from recapture.analysis.account import change_in_words, command_for, odds_in_words, words_for
from recapture.analysis.base import Base
from recapture.analysis.rivals import Rival, find_rivals
from recapture.analysis.weighing import Cases
from recapture.errors import FitError
from recapture.findings import Finding, suggest
from recapture.grouped.one_thread import one_thread
from recapture.inference.links import Z95
from recapture.spatial.result import SpatialFit

TOPIC = "rival models"
_MISREAD_ODDS = 0.15  # `analyse` asks the user, but a check has nobody to ask
_CAUTION, _PROBLEM = 0.27, 0.6  # chances that the interval misses
_MOST_WORK = 2e5  # cells x coefficients x classes: some seconds


@one_thread()
def rivals_finding(fit: SpatialFit) -> Finding:
    cells = sum(map(len, set(fit.masks)))
    if cells * fit.n_parameters * fit.likelihood.spec.n_classes > _MOST_WORK:
        evidence = "With so large a survey or model, fitting its rivals would take long."
        return Finding(TOPIC, "unchecked", evidence, "`analyse` fits them.", suggest("analyse"))
    try:
        base = Base.of(fit)
        se = math.sqrt(base.point.variance)
    except FitError as error:
        return Finding(TOPIC, "unchecked", f"The fit could not be compared with rivals. {error}")
    rivals, omissions = find_rivals(base)
    if not rivals:
        return Finding(TOPIC, "unchecked", "No rival suits this model and survey.")
    weighted = [
        each.cases.times(math.log(each.breaches[0].odds or _MISREAD_ODDS)) for each in rivals
    ]
    total = Cases.joined([Cases.unchanged(), *weighted]).evidence
    misses = [math.exp(each.evidence - total) * _outside(each, se) for each in weighted]
    chance = sum(misses) + math.exp(-total) * _outside(Cases.unchanged(), se)
    figures = {"chance_of_missing": chance, "evidence": {r.name: r.cases.evidence for r in rivals}}
    left = [each.name for each in omissions] + [f"{r.name} in full" for r in rivals if r.has_gap]
    untried = f" These could not be tried: {', '.join(left)}." * bool(left)
    if chance < _CAUTION:
        evidence = f"Of {len(rivals)} rivals, none both fits clearly better and moves density."
        return Finding(TOPIC, "ok", evidence + untried, figures=figures)
    worst = rivals[misses.index(max(misses))]
    return Finding(
        TOPIC,
        "problem" if chance > _PROBLEM else "caution",
        _evidence(worst, se, chance) + untried,
        "Use the interval of `analyse`, which allows for such rivals.",
        suggest("analyse", *["--misreads"] * (worst.name == "misreads" or base.spec.misreads)),
        figures | {"rival": worst.name, "fit": command_for(worst, fit.settings)},
    )


def _outside(cases: Cases, se: float) -> float:
    """The chance that density is outside the fit's interval."""
    sd = se * cases.widening**0.5
    return float(cases.shares @ sum(ndtr((s * cases.shift - Z95 * se) / sd) for s in (-1, 1)))


def _evidence(rival: Rival, se: float, chance: float) -> str:
    shift = rival.cases.quantiles(se, [0.5])[0]
    return (
        f"The data favour, by {odds_in_words(rival.cases.evidence)}, that {words_for(rival)}. "
        f"Density is then {change_in_words(shift)}. Over all rivals, the chance that this fit's "
        f"interval misses is about {min(chance, 0.99):.0%}."
    )
