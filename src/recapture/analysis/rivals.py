"""Every breach that suits a survey, traced and weighed."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from recapture.analysis.base import Base
from recapture.analysis.breaches import BREACHES, Breach, Unsuited
from recapture.analysis.weighing import Cases
from recapture.errors import FitError, InputError
from recapture.progress import track

_LEADING = math.log(20)  # the evidence from which a breach is also paired with each of the others
_AT_THE_END = 0.25  # of a rival's weight, in the last tenth of its sizes


class Rival(NamedTuple):
    """The base model with one breach or two. `cases.evidence` is its log Bayes factor.

    Attributes:
        settings: of the fit that estimates it freely.
        is_bounded: the data, and not the end of the trace, limit the size of its last breach.
        failures, has_gap: those of its `Trace`.
    """

    breaches: tuple[Breach, ...]
    settings: dict[str, Any]
    cases: Cases
    is_bounded: bool = True
    failures: tuple[tuple[float, str], ...] = ()
    has_gap: bool = False

    @property
    def name(self) -> str:
        return " + ".join(breach.name for breach in self.breaches) or "none"

    @property
    def words(self) -> str:
        return ", and ".join(breach.words for breach in self.breaches) or "nothing is broken"

    @property
    def is_averaged(self) -> bool:
        return all(breach.odds for breach in self.breaches)

    @property
    def weighted(self) -> Cases:
        """Its cases, times the prior odds."""
        return self.cases.times(sum(math.log(breach.odds) for breach in self.breaches))


class Omission(NamedTuple):
    """A breach that could arise in this survey, but was not offered, or whose fit `has_failed`."""

    name: str
    reason: str
    has_failed: bool = False


def find_rivals(
    base: Base, breaches: Sequence[Breach] = BREACHES, dispersion: float = 1.0
) -> tuple[list[Rival], list[Omission]]:
    rivals, omissions = [], []
    for breach in track(breaches, "Trying assumptions"):
        try:
            settings = breach.settings(base)
            trace = breach.trace(base, settings, breach.sizes)
        except Unsuited:
            continue
        except (FitError, InputError) as error:
            omissions.append(Omission(breach.name, str(error), isinstance(error, FitError)))
            continue
        cases = Cases.along(trace, breach.typical, breach.is_sd, dispersion)
        ends = np.where(cases.size > 0, trace.sizes[-1], trace.sizes[0])
        is_cut = len(trace.sizes) > 1 and cases.shares @ (cases.size / ends > 0.9) > _AT_THE_END
        rivals.append(Rival((breach,), settings, cases, not is_cut, trace.failures, trace.has_gap))
    return rivals, omissions


def find_pairs(
    base: Base, rivals: Iterable[Rival], dispersion: float = 1.0
) -> tuple[list[Rival], list[Omission]]:
    """The leading breach with each of the others.

    Without these, one clear breach would take all the weight, and hide doubt about the rest.
    """
    ranked = sorted(rivals, key=lambda each: -each.weighted.evidence)
    if not ranked or ranked[0].cases.evidence < _LEADING:
        return [], []
    (top,), able = ranked[0].breaches, [each for each in ranked if each.breaches[0].can_lead]
    is_ahead = not able or able[0].cases.evidence < ranked[0].cases.evidence - _LEADING
    if is_ahead:  # it cannot be a base, so it is added to one that no learned response is in
        able = [each for each in able if not each.breaches[0].sides]
    if not able or able[0].cases.evidence < _LEADING:
        return [], []
    leader = able[0]
    try:
        first = base.changed(leader.settings)
        widening = first.point.variance / base.point.variance
    except (FitError, InputError) as error:
        return [], [Omission(f"pairs with {leader.name}", str(error))]
    others = [each.breaches[0] for each in ranked if each is not leader and not is_ahead]
    others = [b for b in others if b is not top and not (first.spec.is_gradual and b.is_costly)]
    others += [top] * (ranked[0] is not leader)
    shift = float(leader.cases.shares @ leader.cases.shift)
    # The prior narrows the leader's own interval, and a free fit of it has none.
    se = math.sqrt(base.point.variance)
    widening = min(widening, (leader.cases.sd(se) / se) ** 2)
    seconds, omissions = find_rivals(first, others, dispersion)
    return [
        second._replace(
            breaches=(*leader.breaches, *second.breaches),
            cases=second.cases.times(leader.cases.evidence, shift, widening),
        )
        for second in seconds
    ], [each._replace(name=f"{leader.name} + {each.name}") for each in omissions if each.has_failed]
