"""The account of one reading: what was changed or guessed, and everything that is wrong."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

from recapture.errors import InputError
from recapture.findings import Finding
from recapture.words import counted as counted
from recapture.words import listing as listing
from recapture.words import quoted as quoted

MOST_LISTED = 20  # problems of one kind that are spelled out; the rest are counted


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)  # SHA-256 by file name
    findings: list[Finding] = field(default_factory=list)

    def note(self, text: str, topic: str = "") -> None:
        """Notes of one `topic` are shown as one line."""
        if text not in self.notes:
            self.notes.append(text)
            self.findings += [Finding.note(topic, text)] * bool(topic)

    def warn(self, topic: str, evidence: str, remedy: str = "", command: str = "") -> None:
        """Record what may change the answer. It is a note too, since those are the full account."""
        finding = Finding.warning(topic, evidence, remedy, command)
        if finding not in self.findings:
            self.findings.append(finding)
        self.note(finding.text)

    def problem(self, *texts: str) -> None:
        self.problems += [text for text in dict.fromkeys(texts) if text not in self.problems]

    def many(self, texts: Iterable[str], count: int) -> None:
        """Record `count` problems of one kind, of which only the first few are worded."""
        self.problem(*islice(texts, MOST_LISTED))
        if count > MOST_LISTED:
            self.problems.append(f"... and {count - MOST_LISTED:,} more of the same kind.")

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Turn a refusal into recorded problems, so that the next step can add its own."""
        try:
            yield
        except InputError as error:
            self.problem(*error.problems)

    def stop_on_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)
