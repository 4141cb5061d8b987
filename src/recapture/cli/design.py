"""`recapture design`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from recapture.cli.design_options import FieldworkOptions, Real, SpeciesOptions, Text, Whole
from recapture.cli.groups import with_option_groups
from recapture.cli.help import FILES, HABITAT, OUTPUT
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.planning import SurveyPlan

Texts = list[str] | None


@with_option_groups
def design(
    species: SpeciesOptions,
    fieldwork: FieldworkOptions,
    detectors: Annotated[
        Path | None, Argument(help="Planned detectors, or with --count the allowed sites.")
    ] = None,
    habitat: Annotated[
        Texts,
        Option(metavar="FILE", help="Where animals and detectors can be.", rich_help_panel=HABITAT),
    ] = None,
    habitat_exclude: Annotated[
        Texts, Option(metavar="FILE", help="Land that is not habitat.", rich_help_panel=HABITAT)
    ] = None,
    habitat_where: Annotated[
        Texts, Option(help="Keep only such habitat, like 'cover=wood'.", rich_help_panel=HABITAT)
    ] = None,
    units: Annotated[
        Text, Option(metavar="m|km", help="Of the detector file.", rich_help_panel=FILES)
    ] = None,
    crs: Annotated[
        Text, Option(help="The system of x and y, like EPSG:32633.", rich_help_panel=FILES)
    ] = None,
    pilot: Annotated[
        Path | None, Option(help="A saved fit; supplies what is not given.", rich_help_panel=FILES)
    ] = None,
    sweep: Annotated[
        Texts,
        Option(
            metavar="NAME=A,B,...",
            help="Values of spacing, count, occasions or start to try. Repeat to cross them.",
        ),
    ] = None,
    target_rse: Annotated[
        Real, Option(help="Find the least effort for this RSE, like 0.15.")
    ] = None,
    decline: Annotated[Real, Option(help="Find the power to show this decline, like 0.3.")] = None,
    years: Annotated[
        Text,
        Option(metavar="N[,N...]", help="Find the power of N yearly surveys to show the --trend."),
    ] = None,
    trend: Annotated[
        Real, Option(help="Change a year, like -0.1 for a 10% fall. Needs --years and --survival.")
    ] = None,
    move: Annotated[
        Real, Option(help="With --years: SD of a centre's yearly step on each axis, in metres.")
    ] = None,
    estimator: Annotated[
        Texts,
        Option(
            help="plain, chat, sex, sex-chat, mixture, grouped, grouped-latent or analyse. "
            "Repeatable.  [default: those that apply]"
        ),
    ] = None,
    replicates: Annotated[int, Option(help="Simulated surveys per setting; 0 for none.")] = 500,
    seed: Annotated[int, Option(help="Of the simulation.")] = 1,
    workers: Annotated[Whole, Option(help="Processes.  [default: one per core]")] = None,
    out: Annotated[
        Path | None,
        Option(
            help="Folder for the report, layout, tables and study file.",
            rich_help_panel=OUTPUT,
            metavar="DIR",
        ),
    ] = None,
    report: Annotated[
        Path | None, Option(help="Write only the HTML report, here.", rich_help_panel=OUTPUT)
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print the result as JSON.", rich_help_panel=OUTPUT)
    ] = False,
) -> None:
    """Predict the precision and bias of a planned survey."""
    from recapture.io.maps.habitat import read_habitat
    from recapture.planning import design_survey
    from recapture.planning.folder import check_folder
    from recapture.report.design import expected_text, plan_text

    if out:
        check_folder(out, years is not None)
    land = None
    if habitat or habitat_exclude or habitat_where:
        land = read_habitat(habitat or (), exclude=habitat_exclude or (), where=habitat_where or ())
    plan = design_survey(
        detectors,
        habitat=land,
        units=units,
        crs=crs,
        pilot=pilot,
        sweep=_sweeps(sweep or []),
        target_rse=target_rse,
        decline=decline,
        years=_years(years),
        trend=trend,
        move=move,
        estimator=estimator or (),
        replicates=0,
        seed=seed,
        **vars(species),
        **vars(fieldwork),
    )
    for note in plan.notes:
        print(f"Note: {note}", file=sys.stderr)
    if not as_json:
        print(expected_text(plan), end="\n\n", flush=True)
    if replicates:
        plan = plan.simulate(replicates, seed=seed, workers=workers, progress=True)
    for warning in plan.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(json.dumps(plan.as_dict(), allow_nan=False) if as_json else plan_text(plan))
    _write(plan, out, report)


def _years(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"Cannot read --years {text!r}. Write it like 5, or 3,5,8.") from None


def _sweeps(texts: list[str]) -> dict[str, list[str]]:
    sweeps: dict[str, list[str]] = {}
    for text in texts:
        name, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"Cannot read --sweep {text!r}. Write it like spacing=200,400,600.")
        sweeps.setdefault(name.strip(), []).extend(filter(None, map(str.strip, values.split(","))))
    return sweeps


def _write(plan: "SurveyPlan", out: Path | None, report: Path | None) -> None:
    from recapture.planning.folder import REPORT
    from recapture.report.design import plan_page

    written = plan.write(out) if out else []
    pages = [path for path in (out and out / REPORT, report) if path]
    if pages:
        page = plan_page(plan)
        written += [page.write(path) for path in pages]
        print(f"Wrote {', '.join(map(str, written))}", file=sys.stderr)
    if out and plan.crs is None:
        print("Note: GeoJSON and GPX need the layout's system. Give --crs.", file=sys.stderr)
