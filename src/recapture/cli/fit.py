"""`recapture fit`."""

from typing import Annotated

from typer import Option

from recapture.cli.fit_extras import Extras
from recapture.cli.fit_options import MaskOptions, ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.output import Output, VarianceOptions
from recapture.cli.sighting_options import SightingOptions
from recapture.cli.survey_options import SurveyOptions


@with_option_groups
def fit(
    files: SurveyOptions,
    masks: MaskOptions,
    models: ModelOptions,
    sightings: SightingOptions,
    variance: VarianceOptions,
    output: Output,
    extras: Extras,
    conditional: Annotated[
        bool, Option("--conditional", help="Condition on n; allows individual covariates.")
    ] = False,
    distribution: Annotated[
        str, Option(help="Of n: poisson, or binomial for a fixed number in the mask.")
    ] = "poisson",
    misreads: Annotated[
        bool, Option("--misreads", help="Estimate the records misread as new animals.")
    ] = False,
    random: Annotated[
        str | None,
        Option(
            metavar="KIND", help="Random effects: detectors, detector-patches, liking, density."
        ),
    ] = None,
) -> None:
    """Estimate density by maximum likelihood."""
    from recapture.spatial.fit import fit_spatial

    extras.check()
    survey = sightings.read(files)
    result = fit_spatial(
        survey,
        conditional=conditional,
        distribution=distribution,
        misreads=misreads,
        random=random,
        **masks.keywords(survey),
        **models.keywords(),
        **sightings.keywords(survey),
    )
    output.deliver(variance.apply(extras.add_to(result)))
    extras.write_maps(result)
