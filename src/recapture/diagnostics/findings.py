"""What a check of a fit found, as data."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

from recapture.inference.fit import plain

Verdict = Literal["ok", "caution", "problem", "unchecked"]

# A fit faces several tests at once, so each must be strict for a sound survey to pass them all.
CAUTION_P = 0.02
PROBLEM_P = 0.005


@dataclass(frozen=True)
class Finding:
    """The verdict on one assumption.

    Attributes:
        topic: the assumption, such as "mask" or "closure".
        verdict: "ok" (nothing found against it), "caution", "problem", or "unchecked" (the check
            could not be made, which is not a pass).
        evidence: what was measured, in a sentence or two.
        remedy: what to do about it.
        command: what to run next. `...` stands for the files and options of the fit.
        figures: the numbers behind the evidence, as plain values.
    """

    topic: str
    verdict: Verdict
    evidence: str
    remedy: str = ""
    command: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def is_flagged(self) -> bool:
        return self.verdict in ("caution", "problem")

    def as_dict(self) -> dict[str, Any]:
        return plain(vars(self))


class Findings(tuple[Finding, ...]):
    """The findings on one fit, in order. `findings["closure"]` picks one by topic."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for finding in self:
            if finding.topic == key:
                return finding
        raise KeyError(f"No finding on {key!r}; there are: {[each.topic for each in self]}")

    def __repr__(self) -> str:
        return "\n".join(
            f"{each.topic}: {each.verdict}. {each.evidence} {each.remedy}".rstrip() for each in self
        )

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            start = f'<{tag} style="text-align: left">'
            return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        rows = (
            row("td", each.topic, each.verdict, each.evidence, f"{each.remedy} {each.command}")
            for each in self
        )
        return f"<table>{row('th', 'Check', 'Verdict', 'Evidence', 'Next')}{''.join(rows)}</table>"


def verdict_from(p_value: float) -> Verdict:
    """The verdict on an assumption whose test gave `p_value`."""
    if p_value <= PROBLEM_P:
        return "problem"
    return "caution" if p_value <= CAUTION_P else "ok"


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def suggest(command: str, *options: str) -> str:
    """The `command` of a finding: the same files and options, with `options` changed."""
    return f"recapture {command} ... {shlex.join(options)}".rstrip()
