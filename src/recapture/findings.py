"""The one stream of findings, from reading, fitting and checking."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal, Self

from recapture.errors import InputError
from recapture.plain import plain
from recapture.words import shell_word

Verdict = Literal["ok", "caution", "problem", "unchecked", "note", "refused"]
Severity = Literal["refusal", "warning", "note"]

# The topics of findings that were given as bare sentences.
READING, FITTING = "reading", "fitting"
_PARTICULARS = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)|\d[\d,.]*""")
_MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    """Something found in the files, in a fit, or by the check of an assumption.

    >>> found = Finding.warning("effort", "'C2' has an effort of 999.", "Correct it.")
    >>> found.severity, found.text
    ('warning', "'C2' has an effort of 999. Correct it.")

    Attributes:
        topic: its kind, in a few lower-case words, such as "mask" or "closure".
        verdict: of a check, "ok" (nothing found against it), "caution", "problem", or "unchecked"
            (it could not be made, which is not a pass). Also "note" and "refused".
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

    @classmethod
    def warning(cls, topic: str, evidence: str, remedy: str = "", command: str = "") -> Self:
        """The answer may be wrong because of this."""
        return cls(topic, "caution", evidence, remedy, command)

    @classmethod
    def note(cls, topic: str, evidence: str, remedy: str = "") -> Self:
        """A choice that does not move the answer."""
        return cls(topic, "note", evidence, remedy)

    @classmethod
    def refusal(cls, topic: str, evidence: str, remedy: str) -> Self:
        """The input has two readings. `remedy` gives the flag for each; raise `as_error()`."""
        return cls(topic, "refused", evidence, remedy)

    @property
    def is_flagged(self) -> bool:
        return self.verdict in ("caution", "problem")

    @property
    def severity(self) -> Severity:
        """How much it matters. It follows from the verdict, so the two cannot disagree."""
        if self.verdict == "refused":
            return "refusal"
        return "warning" if self.is_flagged else "note"

    @property
    def text(self) -> str:
        return f"{self.evidence} {self.remedy}".rstrip()

    def as_error(self) -> InputError:
        return InputError(self.text)

    def as_dict(self) -> dict[str, Any]:
        return plain({**vars(self), "severity": self.severity})


class Findings(tuple[Finding, ...]):
    """Findings, in order. `findings["closure"]` picks one by topic."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for finding in self:
            if finding.topic == key:
                return finding
        raise KeyError(f"No finding on {key!r}; there are: {[each.topic for each in self]}")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding that may change the answer."""
        return tuple(each.text for each in self if each.severity == "warning")

    @property
    def notes(self) -> tuple[str, ...]:
        """The harmless findings, one line for each kind."""
        kinds: dict[str, list[str]] = {}
        for each in self:
            if each.verdict == "note":
                kind = _pattern(each.text) if each.topic == READING else each.topic
                kinds.setdefault(kind, []).append(each.text)
        return tuple(map(_one_line, kinds.values()))

    def __repr__(self) -> str:
        return "\n".join(f"{each.topic}: {each.verdict}. {each.text}" for each in self)

    def _repr_html_(self) -> str:
        def row(tag: str, *cells: str) -> str:
            start = f'<{tag} style="text-align: left">'
            return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        rows = (
            row("td", each.topic, each.verdict, each.evidence, f"{each.remedy} {each.command}")
            for each in self
        )
        return f"<table>{row('th', 'Check', 'Verdict', 'Evidence', 'Next')}{''.join(rows)}</table>"


def distinct(findings: Iterable[Finding]) -> Findings:
    """One finding for each text: the first, unless a later one makes it a warning."""
    first: dict[str, Finding] = {}
    for finding in findings:
        if finding.is_flagged > first.setdefault(finding.text, finding).is_flagged:
            first[finding.text] = finding
    return Findings(first.values())


def findings_of(data: Any) -> Findings:
    """All that reading found in a `Survey` or `Histories`: its findings, and its bare notes."""
    notes = (Finding.note(READING, text) for text in getattr(data, "notes", ()))
    return distinct((*getattr(data, "findings", ()), *notes))


def _pattern(text: str) -> str:
    """A sentence without its names and numbers, which is the same for all of its kind."""
    return re.sub(r"#(?:(?:,| and) #)+", "#", _PARTICULARS.sub("#", text)).replace("s ", " ")


def _one_line(texts: list[str]) -> str:
    first, *rest = texts
    if not rest:
        return first
    said = set(_PARTICULARS.findall(first))
    quoted = (name for text in rest for name in _PARTICULARS.findall(text) if name[0] in "'\"")
    names = [name for name in dict.fromkeys(quoted) if name not in said]
    listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
    return f"{first} ({len(rest):,} more of this kind{': ' * bool(names)}{listed}.)"


def suggest(command: str, *options: str) -> str:
    """The `command` of a finding: the same files and options, with `options` changed."""
    return f"recapture {command} ... {' '.join(map(shell_word, options))}".rstrip()
