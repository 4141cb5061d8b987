"""An analysis in words and in a table, so that a referee can follow it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from recapture.analysis.grouping import Grouping
from recapture.analysis.rivals import Omission, Rival
from recapture.analysis.weighing import Cases
from recapture.findings import Finding, suggest

CLEAR = math.log(20)  # as a log Bayes factor; its negative rules a breach out
_MOVES = 0.05  # in log density
_SHOWN_PAIR, _DECIDED = 0.02, 0.9  # of the weight
_MOST_NAMED = 4
_FAR = 1.6  # the estimate over the plain one, or the reverse
_VAGUE = 6.0  # the upper limit over the lower


def command_for(rival: Rival, plain: Mapping[str, Any]) -> str:
    """The fit that estimates `rival` freely, with what differs from the user's options."""
    settings, options = rival.settings, []
    if settings["detection"] != "halfnormal":
        options += ["--detection", settings["detection"]]
    for formula in settings["model"]:
        options += ["--model", formula]
    for name in (name for name in ("classes", "random", "periods") if settings.get(name)):
        options += [f"--{name}", str(settings[name])]
    for name in (name for name in settings["fixed"] if name not in plain["fixed"]):
        options += ["--fix", f"{name}={settings['fixed'][name]:g}"]
    options += ["--misreads"] * bool(settings.get("misreads"))
    return suggest("open" if "periods" in settings else "fit", *options)


def change_in_words(shift: float) -> str:
    return f"{abs(math.expm1(shift)):.0%} {'higher' if shift > 0 else 'lower'}"


def odds_in_words(evidence: float) -> str:
    if evidence > math.log(1000):
        return "over 1,000 to 1"
    return f"{float(f'{math.exp(evidence):.2g}'):g} to 1"


def words_for(rival: Rival) -> str:
    """What is true under it, with the direction of a response where the data show one."""
    if len(rival.breaches) != 1 or not (sides := rival.breaches[0].sides):
        return rival.words
    rising = float(rival.cases.shares @ (rival.cases.size > 0))
    return rival.words if 0.1 < rising < 0.9 else sides[round(rising)]


@dataclass(frozen=True)
class Account:
    """All that an analysis found.

    Attributes:
        rivals: the first breaks nothing. All shifts are from the plain fit.
        patches: patchy density, if it was fitted.
        cases: of the average.
        density, se: of the plain fit over all sessions; the second is that of its log.
    """

    rivals: Sequence[Rival]
    patches: Sequence[Rival]
    grouping: Grouping | None
    omissions: Sequence[Omission]
    cases: Cases
    density: float
    se: float

    @cached_property
    def weights(self) -> dict[str, float]:
        counted = [each for each in self.rivals if each.is_averaged]
        total = Cases.joined(each.weighted for each in counted).evidence
        return {each.name: math.exp(each.weighted.evidence - total) for each in counted}

    def _support(self, single: Rival) -> float:
        """Its weight, with that of the pairs that it is in."""
        within = (each for each in self.rivals if single.breaches[0] in each.breaches)
        return sum(self.weights[each.name] for each in within)

    def _shift(self, rival: Rival) -> float:
        return rival.cases.quantiles(self.se, [0.5])[0]

    def details(self, plain: Mapping[str, Any]) -> dict[str, Any]:
        shown = [
            each
            for each in (*self.rivals, *self.patches)
            if len(each.breaches) < 2 or self.weights[each.name] >= _SHOWN_PAIR
        ]
        rows = [self._row(each, plain) for each in shown]
        if rest := [w for name, w in self.weights.items() if name not in {r.name for r in shown}]:
            rows.append({"assumption": "other pairs", "meaning": "", "weight": sum(rest)})
        omitted = [{"assumption": each.name, "reason": each.reason} for each in self.omissions]
        failed = [
            {"assumption": each.name, "size": size, "reason": reason}
            for each in (*self.rivals, *self.patches)
            for size, reason in each.failures
        ]
        return {
            "assumptions": rows,
            "not_fitted": omitted,
            "failed_sizes": failed,
            "groups": self.grouping and self.grouping._asdict(),
            "overall": dict(
                zip(("estimate", "lower", "upper"), self._limits(self.cases), strict=True)
            ),
            "account": " ".join(self._sentences()),
        }

    def _limits(self, cases: Cases) -> list[float]:
        return [self.density * math.exp(each) for each in cases.quantiles(self.se)]

    def _row(self, rival: Rival, plain: Mapping[str, Any]) -> dict[str, Any]:
        estimate, lower, upper = self._limits(rival.cases)
        has_size = rival.breaches and rival.breaches[-1].sizes
        return {
            "assumption": rival.name,
            "meaning": words_for(rival),
            "log_bayes_factor": rival.cases.evidence,
            "weight": self.weights.get(rival.name),
            "size": float(rival.cases.shares @ rival.cases.size) if has_size else None,
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "command": command_for(rival, plain),
        }

    def _sentences(self) -> Iterator[str]:
        none, *others = self.rivals
        singles = [each for each in others if len(each.breaches) == 1]
        counted = sorted(
            (r for r in singles if r.name in self.weights), key=lambda r: -self._support(r)
        )
        level = self._shift(none)
        if none.settings.get("misreads"):
            yield f"Allowing for misread records makes density {change_in_words(level)}."
        leading = [each for each in counted if each.cases.evidence > CLEAR][:1]
        pairs = (each for each in others if len(each.breaches) > 1)
        leading = [each for each in pairs if self.weights[each.name] > _DECIDED] or leading
        for rival in leading:
            shift = self._shift(rival) - level
            effect = f"makes density {change_in_words(shift)}"
            effect = effect if abs(shift) > _MOVES else "hardly moves density"
            yield (
                f"The data favour, by {odds_in_words(rival.cases.evidence)}, that "
                f"{words_for(rival)}, which {effect}."
            )
        if not leading:
            yield "The data show no clear breach of the plain model's assumptions."
        yield from self._on_doubts(leading)
        if leading and not any(len(each.breaches) > 1 for each in others):
            yield "No further breach could be tried on top of it."
        yield from self._on_clumping()
        for rival in (each for each in singles if each.name not in self.weights):
            if rival.cases.evidence > max(r.cases.evidence for r in (none, *counted)) - CLEAR:
                yield (
                    f"The interval takes every identity as right. If {rival.words}, density would "
                    f"be about {change_in_words(self._shift(rival))} than the plain fit's; "
                    "--misreads allows for that."
                )
        if self.omissions:
            names = ", ".join(each.name for each in self.omissions)
            yield f"These could not be tried, so the interval leaves them out: {names}."
        yield "It also assumes that no kind of animal is all but undetectable."

    def _on_doubts(self, leading: Sequence[Rival]) -> Iterator[str]:
        """Rivals that fit nearly as well as the best, and would move density from there."""
        best = leading[0] if leading else self.rivals[0]
        level, floor = self._shift(best), best.cases.evidence - CLEAR
        doubts: dict[str, str] = {}  # each breach once, where it moves the average most
        rivals = (each for each in self.rivals[1:] if each.name in self.weights)
        pulls = [(self.weights[each.name], self._shift(each) - level, each) for each in rivals]
        for weight, shift, rival in sorted(pulls, key=lambda pull: -pull[0] * abs(pull[1])):
            added = [each for each in rival.breaches if each not in best.breaches]
            is_possible = rival.cases.evidence > floor or weight > _SHOWN_PAIR
            if added and is_possible and abs(shift) > _MOVES:
                is_added = set(best.breaches) < set(rival.breaches) and best is not self.rivals[0]
                words = f"{added[0].words} as well" if is_added else words_for(rival)
                doubts.setdefault(added[0].name, f"{words} ({change_in_words(shift)})")
        if doubts:
            named = list(doubts.values())[:_MOST_NAMED]
            listed = "; that ".join(named[:-1]) + "; or that " * (len(named) > 1) + named[-1]
            yield f"This survey cannot rule out that {listed}. The interval allows for each."

    def _on_clumping(self) -> Iterator[str]:
        if self.grouping is None:
            yield "Groups were not looked for, and would make the interval too narrow."
        elif self.grouping.widening > 1.1:
            how = "Animals are found together, in groups or at good places, more than chance allows"
            if self.grouping.source != "pairs":
                how = f"Animals live in the groups of the column {self.grouping.source!r}"
            yield f"{how}, so the variance is at least {self.grouping.widening:.1f} times as large."
        if any(each.cases.evidence > CLEAR for each in self.patches):
            yield (
                "Density is patchy, so the interval is for the mean over such patches, and wider "
                "than one for the surveyed ground alone."
            )

    def findings(self) -> Iterator[Finding]:
        for rival in self.rivals:
            if not rival.is_bounded and self.weights.get(rival.name, 0.0) > 0.2:
                evidence = (
                    f"The data suggest that {rival.breaches[-1].words}, by more than the largest "
                    "amount tried, so the interval may not reach far enough."
                )
                remedy = "Check the records, and model the cause if it was recorded."
                yield Finding.warning("extreme breach", evidence, remedy)
        if gaps := [each.name for each in (*self.rivals, *self.patches) if each.has_gap]:
            evidence = (
                f"A fit failed at a size that matters for: {', '.join(gaps)}. The weight of each "
                "is rough, and so the interval may be too."
            )
            remedy = "Compare its free fit, whose command is in the table of assumptions."
            yield Finding.warning("failed size", evidence, remedy)
        best = max(each.cases.evidence for each in self.rivals if each.name in self.weights)
        for rival in (each for each in self.rivals if each.name not in self.weights):
            if rival.cases.evidence > best + CLEAR / 2:
                evidence = (
                    "More animals were seen just once than any model here explains. If "
                    f"{rival.words}, density is about {change_in_words(self._shift(rival))} than "
                    "the plain fit's. Passing transients would look the same."
                )
                remedy = "Check those identities, or allow for them."
                yield Finding.warning(
                    rival.name, evidence, remedy, suggest("analyse", "--misreads")
                )
        estimate, lower, upper = self._limits(self.cases)
        if abs(shift := math.log(estimate / self.density)) > math.log(_FAR):
            evidence = (
                f"Density is {change_in_words(shift)} than the plain fit's. So large a correction "
                "rests on the shape assumed for the breach, which the data hardly test, and a few "
                "wrong records can cause it."
            )
            remedy = "Settle any other warning, and report the table of assumptions with it."
            yield Finding.warning("large correction", evidence, remedy)
        if upper > _VAGUE * lower:
            evidence = (
                f"The upper limit is {upper / lower:.0f} times the lower. An interval this wide "
                "depends much on the sizes of breach that are taken as plausible."
            )
            yield Finding.warning("precision", evidence, "Pool surveys as sessions, if you can.")
