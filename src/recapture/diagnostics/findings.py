"""Verdicts from statistical tests."""

from collections.abc import Iterable

from recapture.findings import Finding, Findings, Verdict, suggest

__all__ = ["Finding", "Findings", "Verdict", "p_text", "skipped", "suggest", "verdict_from"]

# A fit faces several tests at once, so each must be strict for a sound survey to pass them all.
CAUTION_P = 0.02
PROBLEM_P = 0.005
SKIPPED = "It is not among the quick checks."


def verdict_from(p_value: float) -> Verdict:
    """The verdict on an assumption whose test gave `p_value`."""
    if p_value <= PROBLEM_P:
        return "problem"
    return "caution" if p_value <= CAUTION_P else "ok"


def skipped(topics: Iterable[str], made: Iterable[Finding]) -> list[Finding]:
    """A finding for each of `topics` that a quick check left out."""
    done = {finding.topic for finding in made}
    remedy = "Add --check to make it."
    return [Finding(topic, "unchecked", SKIPPED, remedy) for topic in topics if topic not in done]


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"
