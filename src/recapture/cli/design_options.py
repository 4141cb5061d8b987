"""The options of `recapture design` that describe the animals and the fieldwork."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from recapture.cli.help import ANIMALS, FIELDWORK

Real = float | None
Whole = int | None
Text = str | None


@dataclass
class SpeciesOptions:
    section = ANIMALS

    density: Annotated[Real, Option(help="Expected animals per unit of area.")] = None
    per: Annotated[Text, Option(metavar="ha|km2|100km2", help="That unit.  [default: ha]")] = None
    sigma: Annotated[Real, Option(help="Spatial scale of detection, in metres.")] = None
    home_range: Annotated[
        Text, Option(metavar="AREA", help="Instead of sigma: the 95% home range, like 40km2.")
    ] = None
    g0: Annotated[
        Real, Option(help="Chance of detection per occasion at the centre of the range.")
    ] = None
    lambda0: Annotated[Real, Option(help="Instead of g0: expected detections there.")] = None
    detection: Annotated[Text, Option(help="Detection function, as for `fit`.")] = None
    z: Annotated[Real, Option(help="Shape of a detection function that has one.")] = None
    w: Annotated[Real, Option(help="Radius of the annular-normal's ring, in metres.")] = None
    male_range: Annotated[
        Real, Option(help="Male over female home-range area. Sigma and g0 are then the female's.")
    ] = None
    male_detection: Annotated[
        Real, Option(help="Male over female detection rate.  [default: 1 / male range]")
    ] = None
    male_share: Annotated[Real, Option(help="Share of animals that are male.  [default: 0.5]")] = (
        None
    )
    group_size: Annotated[Real, Option(help="Mean number in a group.")] = None
    group_sizes: Annotated[
        Text, Option(metavar="poisson|geometric|equal", help="How they vary.  [default: poisson]")
    ] = None
    cohesion: Annotated[
        Real, Option(help="0 if members move apart, 1 if they are always together.")
    ] = None
    survival: Annotated[Real, Option(help="Annual survival.")] = None
    litters: Annotated[Real, Option(help="Litters per female per year.")] = None
    litter_size: Annotated[Real, Option(help="Young per litter that can be detected.")] = None
    breeding_season: Annotated[
        Text, Option(metavar="MM-DD:MM-DD", help="When 95% of young appear.  [default: all year]")
    ] = None
    death_season: Annotated[
        Text, Option(metavar="MM-DD:MM-DD", help="When 95% of deaths fall.  [default: all year]")
    ] = None


@dataclass
class FieldworkOptions:
    section = FIELDWORK

    detector: Annotated[
        Text, Option(metavar="proximity|count|multi|single", help="[default: proximity]")
    ] = None
    layout: Annotated[
        Text, Option(metavar="grid|cluster|random|optimal", help="[default: grid]")
    ] = None
    count: Annotated[
        Whole, Option(help="Number of detectors. With a file, the best of its sites are chosen.")
    ] = None
    spacing: Annotated[Real, Option(help="Metres between detectors. Chosen if absent.")] = None
    columns: Annotated[Whole, Option(help="Columns of a rectangular grid.")] = None
    cluster_size: Annotated[Whole, Option(help="Detectors in a cluster.  [default: 9]")] = None
    cluster_spacing: Annotated[Real, Option(help="Metres between centres of clusters.")] = None
    occasions: Annotated[Whole, Option(help="Number of occasions.")] = None
    occasion_length: Annotated[
        Text, Option(help="Like 1d or 2w. Needed with births or deaths.")
    ] = None
    start: Annotated[Text, Option(metavar="MM-DD", help="First day. Needed with seasons.")] = None
