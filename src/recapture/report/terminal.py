"""A fit and its checks as plain text."""

import re
import shutil
import textwrap
from collections.abc import Sequence

from recapture.diagnostics.findings import SKIPPED, Finding
from recapture.inference.fit import Fit
from recapture.report import summary
from recapture.report.by_session import estimates_tables
from recapture.report.details import family_tables
from recapture.report.tables import printable

_VERDICTS = {"ok": "ok", "caution": "CAUTION", "problem": "PROBLEM", "unchecked": "not checked"}
_WIDEST = 100


def fit_text(
    fit: Fit,
    extra: Sequence[str] = (),
    findings: Sequence[Finding] = (),
    checks: Sequence[Finding] = (),
) -> str:
    """The answer, its warnings, the tables and the `checks`. `findings` replace the fit's own."""
    alarms = [each.topic for each in checks if each.is_flagged and each.text not in fit.warnings]
    counts = f"{fit.n_animals:,} animals, {fit.n_detections:,} detections"
    paragraphs = [
        f"{summary.title(fit)}: {counts}",
        wrap(summary.answer(fit).replace("²", "2")),
        warnings_text(findings or fit.findings),
        wrap(f"Before relying on it, read the checks below: {', '.join(alarms)}.") * bool(alarms),
        *map(str, estimates_tables(fit)),
        summary.likelihood_line(fit),
        *(f"{table.caption.rstrip('.')}\n{table}" for table in family_tables(fit)),
        "\n".join(printable(line) for lines in extra for line in lines.split("\n")),
        findings_text(checks) if checks else "",
    ]
    return "\n\n".join(filter(None, paragraphs))


def warnings_text(findings: Sequence[Finding]) -> str:
    """Each on one line, so that it can be searched for."""
    lines = []
    for finding in (each for each in findings if each.is_flagged):
        lines.append(f"Warning: {printable(finding.text)}")
        lines += [f"    Next: {printable(finding.command)}"] * bool(finding.command)
    return "\n".join(lines)


def findings_text(findings: Sequence[Finding]) -> str:
    """The verdict and evidence of each finding, and the remedy where one is called for."""
    lines = ["Checks"]
    for finding in (each for each in findings if each.evidence != SKIPPED):
        text = f"{finding.topic.capitalize()}: {_VERDICTS[finding.verdict]}. {finding.evidence}"
        if finding.verdict != "ok":
            text += f" {finding.remedy}"
        lines.append(wrap(text, "  ", "    "))
        if finding.command and finding.verdict != "ok":
            lines.append(f"    Next: {printable(finding.command)}")
    if left := [finding.topic for finding in findings if finding.evidence == SKIPPED]:
        more = f"Skipped: {', '.join(left)}. Add --check or --report FILE.html for every check."
        lines.append(wrap(more, "  ", "    "))
    return "\n".join(lines)


def wrap(text: str, first: str = "", rest: str = "") -> str:
    width = min(max(shutil.get_terminal_size((_WIDEST, 0)).columns, 40), _WIDEST)
    glued = re.sub(" ([=<]) ", "\0\\1\0", printable(text))  # keeps "p = 0.3" on one line
    wrapper = textwrap.TextWrapper(
        width, first, rest, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(glued).replace("\0", " ")
