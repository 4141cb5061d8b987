"""`recapture grouped`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from recapture.cli.fit_options import MaskOptions, ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.help import OUTPUT
from recapture.cli.output import Output
from recapture.cli.survey_options import SurveyOptions
from recapture.errors import InputError
from recapture.offered import offered_part

if TYPE_CHECKING:
    from recapture.grouped import GroupedFit

_PAIRS_SHOWN = 5


@with_option_groups
def grouped(
    files: SurveyOptions,
    masks: MaskOptions,
    models: ModelOptions,
    output: Output,
    group: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The column that names each animal's group, if recorded."),
    ] = None,
    distribution: Annotated[
        str, Option(help="Of the groups in the mask: poisson, or binomial for a fixed number.")
    ] = "poisson",
    sizes: Annotated[
        str, Option(help="With --group: how sizes vary; flexible, poisson, geometric or loners.")
    ] = "flexible",
    unlabelled: Annotated[
        str, Option(help="With --group: what a blank means; unknown or solitary.")
    ] = "unknown",
    scatter: Annotated[
        bool, Option("--scatter", help="With --group: members have centres of their own.")
    ] = False,
    pairs: Annotated[
        Path | None,
        Option(
            metavar="FILE.csv",
            help="Without --group: write the likely pairs here.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    resamples: Annotated[
        int,
        Option(help="Without --group, or with --scatter: surveys to simulate for intervals."),
    ] = 200,
    seed: Annotated[int, Option(help="Of those simulations.")] = 1,
) -> None:
    """Estimate density of animals that live in groups, with honest intervals."""
    from recapture.grouped import fit_grouped
    from recapture.io.files import write_csv

    options = offered_part("grouped", models.keywords())
    if pairs and group:
        raise InputError("--pairs infers who belongs together. Drop it, or drop --group.")
    survey = files.read()
    fit = fit_grouped(
        survey,
        group=group,
        distribution=distribution,
        sizes=sizes,
        unlabelled=unlabelled,
        scatter=scatter,
        resamples=resamples,
        seed=seed,
        **masks.keywords(survey),
        **options,
    )
    output.deliver(fit, extra=_about_groups(fit))
    if pairs:
        write_csv(pairs, fit.pairs)


def _about_groups(fit: "GroupedFit") -> list[str]:
    details = fit.details
    if fit.settings.get("scatter"):
        return [f"{details['n_groups']} groups were detected. group_size is a typical animal's."]
    if "independence" not in details:
        sd = details["group_size_sd"]
        return [
            f"{details['n_groups']} groups were detected. Group sizes have an SD of {sd:.2g}.",
            "Members are taken to share one home range. If they may not, add --scatter.",
        ]
    p_value = details["independence"]["p_value"]
    verdict = "animals are detected together too often" if p_value <= 0.05 else "no sign of groups"
    lines = [f"Test of independence: p = {p_value:.2g} ({verdict})."]
    likely = [pair for pair in details["pairs"] if pair["probability"] >= 0.5]
    if likely:
        named = (f"{p['first']} and {p['second']} ({p['probability']:.2f})" for p in likely)
        shown = "; ".join(list(named)[:_PAIRS_SHOWN])
        lines.append(
            f"{len(likely)} pair(s) probably share a group (see --pairs). Likeliest: {shown}."
        )
    return lines
