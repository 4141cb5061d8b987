"""Options shared by the commands that fit spatial models."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from recapture.cli.help import HABITAT, OUTPUT
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.data import Mask, Survey


@dataclass
class MaskOptions:
    section = HABITAT

    mask: Annotated[
        list[Path] | None, Option(help="Centres of habitat cells. Repeat for a mask per session.")
    ] = None
    buffer: Annotated[
        float | None,
        Option(help="Metres of habitat around the detectors. Chosen if absent.", metavar="METRES"),
    ] = None
    spacing: Annotated[
        float | None,
        Option(help="Side of a mask cell in metres. Chosen if absent.", metavar="METRES"),
    ] = None
    habitat: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Polygons or a raster: clips the mask, gives it covariates."),
    ] = None
    habitat_exclude: Annotated[
        list[str] | None, Option(metavar="FILE", help="Polygons that are not habitat, like lakes.")
    ] = None
    habitat_where: Annotated[
        list[str] | None,
        Option(help="Keep only such habitat, like 'cover=forest,scrub'.", metavar="FIELD=A,B"),
    ] = None
    distance: Annotated[
        str | None,
        Option(
            metavar="straight|habitat",
            help="habitat: go round what is not in the mask. --model 'resistance ~ COVARIATE' "
            "also estimates what slows movement.  [default: straight]",
        ),
    ] = None
    distances: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Your own metres: a row per cell of --mask, a column per detector. One per mask.",
        ),
    ] = None

    def keywords(self, survey: "Survey") -> dict[str, Any]:
        import recapture as rc
        from recapture.io import read_masks

        masks = read_masks(self.mask, survey=survey) if self.mask else ()
        habitat = None
        if self.habitat or self.habitat_exclude or self.habitat_where:
            habitat = rc.read_habitat(
                self.habitat or (),
                survey=survey,
                exclude=self.habitat_exclude or (),
                where=self.habitat_where or (),
            )
        given: dict[str, Any] = {"distance": self.distance} if self.distance else {}
        if self.distances:
            masks = self._with_tables(masks, survey)
            given["distances"] = masks[0].distances
        mask = masks[0] if len(set(masks)) == 1 else masks or None
        sizes = {"buffer": self.buffer, "spacing": self.spacing}
        return {"mask": mask, **sizes, "habitat": habitat, **given}

    def _with_tables(self, masks: "tuple[Mask, ...]", survey: "Survey") -> "tuple[Mask, ...]":
        """Each table goes into its mask, and so loses the same cells to any --habitat."""
        from recapture.data import Survey
        from recapture.io.maps.distances import read_distances

        paths, parts = self.distances or [], [survey]
        if len(paths) > 1 or len(set(masks)) != 1:
            parts = [Survey((s,), crs=survey.crs, units=survey.units) for s in survey.sessions]
        if not masks or len(paths) != len(parts):
            raise InputError(
                "The rows of a --distances table are the cells of a --mask. Give one of each, or "
                "one of each for every session."
            )
        filled = tuple(
            replace(mask, distances=read_distances(path, survey=part, mask=mask))
            for path, mask, part in zip(paths, masks, parts, strict=False)
        )
        return filled * (len(masks) // len(filled))


@dataclass
class ModelOptions:
    detection: Annotated[
        str | None,
        Option(
            help="halfnormal (the default), exponential, hazard-rate, annular-normal, "
            "hazard-halfnormal, hazard-exponential or hazard-variable-power.",
            metavar="NAME",
        ),
    ] = None
    model: Annotated[
        list[str] | None, Option(help="A formula like 'g0 ~ b'. Repeatable.", metavar="FORMULA")
    ] = None
    fixed: Annotated[
        list[str] | None,
        Option("--fix", help="Hold a parameter, like z=5. Repeatable.", metavar="NAME=VALUE"),
    ] = None
    classes: Annotated[
        str | None,
        Option(
            help="Column with each animal's class, like sex; blank if unknown.", metavar="COLUMN"
        ),
    ] = None
    per: Annotated[
        str,
        Option(help="Give density per ha, km2 or 100km2.", rich_help_panel=OUTPUT, metavar="AREA"),
    ] = "ha"

    def keywords(self) -> dict[str, Any]:
        return {
            "detection": self.detection,
            "model": self.model or [],
            "fixed": dict(map(_fixed_value, self.fixed or ())),
            "classes": self.classes,
            "per": self.per,
        }


def _fixed_value(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"Cannot read --fix {text!r}. Write it like --fix sigma=250.") from None
