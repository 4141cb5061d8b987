"""`recapture check`: what was read and what looks wrong, without a fit."""

import json
from contextvars import Context
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from recapture.cli.groups import with_option_groups
from recapture.cli.help import OUTPUT
from recapture.cli.nonspatial import HistoryFiles, HistoryReading
from recapture.cli.survey_options import SurveyOptions, describe
from recapture.errors import InputError
from recapture.words import counted

if TYPE_CHECKING:
    from recapture.data import Survey
    from recapture.data.histories import Histories


@with_option_groups
def check(
    files: SurveyOptions,
    reading: HistoryReading,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result as JSON.", rich_help_panel=OUTPUT)
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write a page with a map.", rich_help_panel=OUTPUT),
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write the survey, as read, to this folder.", rich_help_panel=OUTPUT
        ),
    ] = None,
    export_format: Annotated[
        str,
        typer.Option("--format", metavar="csv|secr", help="Of the export.", rich_help_panel=OUTPUT),
    ] = "csv",
) -> None:
    """Say what was read from a survey or histories, and what looks wrong. Fits nothing."""
    from recapture.findings import findings_of
    from recapture.io.surveys.kinds import kind_advice, refuse_without_kind
    from recapture.io.surveys.reader import read_any_survey
    from recapture.io.surveys.settings import Settings
    from recapture.report.set_aside import set_aside_summary

    if export is None and (histories := _histories(files, reading)) is not None:
        print(_of_histories(histories, as_json, report))
        return
    for name in (name for name, value in vars(reading).items() if value):
        raise InputError(f"--{name} is for one file of capture histories. Leave it out here.")
    survey, typed = read_any_survey(files.captures, files.detectors, Settings(**files.keywords()))
    written = []
    if export is not None:
        if not typed:
            refuse_without_kind(survey)
        written = _export(survey, export, export_format, files)
    result: dict[str, Any] = {
        "detector": survey.kind if typed else None,
        "n_animals": survey.n_animals,
        "n_detections": survey.n_detections,
        "n_spatial_recaptures": survey.n_spatial_recaptures,
        "sessions": survey.summary(),
        "covariates": _covariates(survey),
        "units": survey.units,
        "crs": survey.crs,
        "set_aside": set_aside_summary(survey),
        "notes": list(findings_of(survey).notes),
        "findings": [finding.as_dict() for finding in findings_of(survey)],
        "warnings": [*findings_of(survey).warnings, *([] if typed else [kind_advice(survey)])],
        "sources": dict(survey.sources),
        "exported": [str(path) for path in written],
    }
    print(json.dumps(result) if as_json else _as_text(survey, result))
    if report:
        from recapture.report.data_page import survey_page

        facts = {"Detectors": result["detector"] or "type not given", "Units": survey.units}
        for owner, names in result["covariates"].items():
            facts |= {f"Covariates of each {owner}": ", ".join(names)} if names else {}
        survey_page(survey, result["warnings"], facts).write(report)


def _histories(files: SurveyOptions, reading: HistoryReading) -> "Histories | None":
    """A lone file that holds capture histories, and no survey."""
    from recapture.io.surveys.reader import read_any_survey
    from recapture.io.surveys.settings import Settings

    alone = HistoryFiles(**vars(files))
    if alone.is_survey:
        return None
    problems: tuple[str, ...] = ()
    if Path(files.captures).suffix.lower() != ".inp":
        try:
            read_any_survey(files.captures, None, Settings(**files.keywords()))
            return None  # a workbook with its detectors
        except InputError as error:
            if "a survey needs two" not in str(error):
                raise
            problems = error.problems
    try:
        return reading.from_file(alone)
    except InputError as error:
        lead = ["Nor can it be read as capture histories, without places:"] * bool(problems)
        raise InputError(*problems, *lead, *error.problems) from error


def _of_histories(histories: "Histories", as_json: bool, report: Path | None) -> str:
    from recapture.nonspatial.suits import advice

    histories, found, models = advice(histories)
    if report:
        from recapture.report.data_page import histories_page

        histories_page(histories, found, dict(models)).write(report)
    sizes = {
        name: getattr(histories, name) for name in ("n_animals", "n_detections", "n_occasions")
    }
    result = sizes | {
        "groups": list(histories.groups),
        "states": list(histories.state_names),
        "models": [{"command": command, "reason": reason} for command, reason in models],
        "covariates": {"animal": list(histories.covariates)},
        "notes": found.notes,
        "findings": [finding.as_dict() for finding in found],
        "warnings": found.warnings,
        "sources": dict(histories.sources),
    }
    if as_json:
        return json.dumps(result)
    lines = [
        f"Read {', '.join(map(counted, sizes.values(), ('animal', 'capture', 'occasion')))}.",
        "These are histories without places; for density, name the file of detectors too.",
        "Models that suit them:" if models else "No animal was caught twice, so no model suits.",
        *(f"  recapture {command}: {reason}" for command, reason in models),
    ]
    return "\n".join(lines + _remarks(result))


def _export(survey: "Survey", folder: Path, export_format: str, files: SurveyOptions) -> list[Path]:
    from recapture.io import write_survey
    from recapture.io.files import refuse_source

    for source in map(Path, [files.captures, *(files.detectors or [])]):
        own = source.stem.startswith(("captures", "detectors")) or source.name == "survey.json"
        if folder.resolve() == source.resolve() or (
            own and folder.resolve() == source.resolve().parent
        ):
            raise InputError(f"--export {folder} could overwrite {source}. Choose another folder.")
    if not (folder / "survey.json").is_file():  # only an earlier export may be replaced
        own_tables: tuple[str, ...] = ("captures.txt", "detectors*.txt", "read.R")
        if export_format == "csv":
            own_tables = ("captures.csv", "detectors.csv")
        for pattern in (*own_tables, "sessions.csv", "occasions.csv", "set-aside.csv"):
            for path in folder.glob(pattern):
                raise InputError(f"--export would overwrite {path}. Choose another folder.")
    for path in folder.glob("*"):  # such as an earlier export's sessions.csv, given as a flag
        if path.name.startswith(("sessions", "occasions", "captures", "detectors", "set-aside")):
            refuse_source(path, list(survey.sources))
    # Unguarded, since the writer reads the earlier export's manifest before replacing it.
    return Context().run(write_survey, survey, folder, format=export_format)


def _covariates(survey: "Survey") -> dict[str, list[str]]:
    sessions = survey.sessions
    tables = {
        "animal": [session.covariates for session in sessions],
        "detector": [session.detectors.covariates for session in sessions],
        "occasion": [session.occasion_covariates for session in sessions],
        "session": [survey.covariates],
    }
    return {
        owner: list(dict.fromkeys(name for table in own for name in table))
        for owner, own in tables.items()
    }


def _as_text(survey: "Survey", result: dict[str, Any]) -> str:
    rows = [[name.replace("_", " ") for name in result["sessions"][0]]]
    rows += [
        [value if isinstance(value, str) else f"{value:.10g}" for value in row.values()]
        for row in result["sessions"]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"Read {describe(survey)}.", ""]
    lines += ["  ".join(map(str.rjust, row, widths)) for row in rows]
    lines += ["", f"Detectors: {result['detector'] or 'type not given'}; units: {survey.units}"]
    for owner, names in result["covariates"].items():
        lines += [f"Covariates of each {owner}: {', '.join(names)}"] * bool(names)
    for row in result["set_aside"]:
        lines.append(f"Set aside: {counted(row['records'], 'record')} ({row['reason']}).")
    return "\n".join(lines + _remarks(result))


def _remarks(result: dict[str, Any]) -> list[str]:
    from recapture.report.tables import printable

    headings = {"notes": "Note", "warnings": "Warning", "exported": "Wrote"}
    return [
        f"{headings[key]}: {printable(text)}" for key in headings for text in result.get(key, ())
    ]
