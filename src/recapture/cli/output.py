"""How every fitting command delivers its result."""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from recapture.cli.announce import announce, say, shown, streams_meet
from recapture.cli.help import OUTPUT
from recapture.cli.next_command import complete_command, running_command
from recapture.errors import FitError, InputError, check_choice

if TYPE_CHECKING:
    from recapture.diagnostics import Finding
    from recapture.inference.fit import Fit
    from recapture.spatial.result import SpatialFit

__all__ = ["Output", "VarianceOptions", "announce"]


@dataclass
class Output:
    section = OUTPUT

    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report, with every check.")
    ] = None
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the fit here, for `compare`.")
    ] = None
    check: Annotated[
        bool | None,
        typer.Option(
            "--check/--no-check",
            help="Run every check of the assumptions, or none.  [default: the quick ones; with "
            "--json, none]",
        ),
    ] = None
    context: typer.Context = None  # type: ignore[assignment]  # Typer fills it in

    def deliver(self, fit: "Fit", extra: Sequence[str] = ()) -> None:
        """Print the result, with `extra` lines under its table, and only then write any files."""
        checks: list[Finding] = []
        try:
            checks = self._checks(fit)
        finally:  # the answer is given even if the checks are interrupted
            self._print(fit, extra, checks)
        self._write_files(fit, checks)

    def _print(self, fit: "Fit", extra: Sequence[str], checks: Sequence["Finding"]) -> None:
        from recapture.findings import findings_of
        from recapture.report import terminal

        sources = (fit.data, *(getattr(fit, "masks", None) or ()))  # their readers said the notes
        read = {finding.text for source in sources for finding in findings_of(source)}
        say("Note", (f.text for f in fit.findings if f.verdict == "note" and f.text not in read))
        shown([*fit.warnings, *read])
        if not self.as_json:
            say("Warning", () if streams_meet() else fit.warnings)
            own, ready = self._ready_to_run(fit.findings), self._ready_to_run(checks)
            print(terminal.fit_text(fit, extra, own, ready), flush=True)
            return
        fit = _with_alarms(fit, checks)
        say("Warning", fit.warnings)
        lists = {"findings": fit.findings} | ({"checks": checks} if checks else {})
        result = {key: [f.as_dict() for f in self._ready_to_run(lists[key])] for key in lists}
        print(json.dumps(fit.as_dict() | result, allow_nan=False), flush=True)

    def _write_files(self, fit: "Fit", checks: Sequence["Finding"]) -> None:
        import recapture as rc

        problems = []
        if self.save:
            problems += _attempt(
                "--save", self.save, partial(rc.save_fit, _with_alarms(fit, checks))
            )
        if self.report:
            findings, command = self._ready_to_run(checks), running_command(self.context)
            write = partial(rc.write_report, fit, findings=findings, command=command)
            problems += _attempt("--report", self.report, write)
        if problems:
            raise InputError(*problems)

    def _checks(self, fit: "Fit") -> list["Finding"]:
        thorough = bool(self.check or self.report)
        if self.check is False or (self.as_json and not thorough):
            return []
        from recapture.diagnostics import Finding, check_fit

        try:
            return list(check_fit(fit, quick=not thorough))
        except (FitError, InputError) as error:  # the fit itself stands, and must be delivered
            return [Finding("assumptions", "unchecked", f"The checks could not be made. {error}")]

    def _ready_to_run(self, findings: Sequence["Finding"]) -> tuple["Finding", ...]:
        return tuple(
            replace(f, command=complete_command(f.command, self.context)) for f in findings
        )


def _with_alarms(fit: "Fit", checks: Sequence["Finding"]) -> "Fit":
    """A check that failed is one more warning of the fit."""
    alarms = [each for each in checks if each.is_flagged]
    return fit.with_findings(*alarms) if alarms else fit


def _attempt(flag: str, path: Path, write: Callable[[Path], object]) -> list[str]:
    """Write one file. A failure is returned, so that the next file is still tried."""
    try:
        write(path)
    except InputError as error:
        return list(error.problems)
    except OSError as error:
        return [f"{flag} {path}: {error.strerror or error}. Check the path and the disk."]
    print(f"Wrote {path}.", file=sys.stderr)
    return []


@dataclass
class VarianceOptions:
    variance: Annotated[
        str,
        typer.Option(
            metavar="model|chat|arrays",
            help="Where intervals come from: the model; the model widened by Fletcher's c-hat; "
            "or, for density, the spread among replicate arrays of detectors.",
        ),
    ] = "model"
    arrays: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The detector column that names each replicate array.  [default: the sessions]",
        ),
    ] = None

    def __post_init__(self) -> None:
        check_choice("--variance", self.variance, ("model", "chat", "arrays"))
        if self.arrays is not None and self.variance != "arrays":
            raise InputError("--arrays goes with --variance arrays. Add that, or drop it.")

    def apply(self, fit: "SpatialFit") -> "SpatialFit":
        if self.variance == "chat":
            from recapture.diagnostics.overdispersion import inflate

            return inflate(fit)
        if self.variance == "arrays":
            from recapture.diagnostics.arrays import array_variance

            return array_variance(fit, arrays=self.arrays)
        return fit
