"""What `recapture fit` can add to a fit, and the maps it can write."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from recapture.cli.help import OUTPUT

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit


@dataclass
class Extras:
    section = OUTPUT

    profile: Annotated[
        bool, Option("--profile", help="Add profile-likelihood limits to the estimates.")
    ] = False
    predict: Annotated[
        Path | None, Option(help="A table of covariate values: add estimates at each row.")
    ] = None
    region: Annotated[
        str | None, Option(metavar="FILE", help="Polygons, a raster or a mask: add N in there.")
    ] = None
    heterogeneity: Annotated[
        str | None,
        Option(metavar="h2|COLUMN", help="Measure variation in detection, and the bias it causes."),
    ] = None
    surface: Annotated[
        Path | None, Option(help="Write expected and realised density by cell (.csv or .tif).")
    ] = None
    centres: Annotated[
        Path | None, Option(help="Write where each animal is probably centred (.csv or .tif).")
    ] = None

    def check(self) -> None:
        """Refuse before the fit what would be refused after it."""
        for path in filter(None, (self.surface, self.centres)):
            from recapture.io.maps.surfaces import check_surface_path

            check_surface_path(path)

    def add_to(self, fit: "SpatialFit") -> "SpatialFit":
        if self.profile:
            fit = fit.profile()
        if self.heterogeneity:
            from recapture.diagnostics.heterogeneity import with_heterogeneity

            fit = with_heterogeneity(fit, self.heterogeneity)
        if self.predict:
            from recapture.io.tabular.finding import read_table

            table = read_table(self.predict, known=fit.likelihood.model.variables)
            values = {name: table.texts(j) for j, name in enumerate(table.names)}
            shown = [(row.parameter, row.levels) for row in fit.rows]
            new = [r for r in fit.predicted_rows(values) if (r.parameter, r.levels) not in shown]
            fit = replace(fit, rows=(*fit.rows, *new))
        if self.region:
            import recapture as rc

            region: Any
            if Path(self.region).suffix.lower() in (".csv", ".txt", ".xlsx"):
                region = rc.read_mask(self.region, survey=fit.survey)
            else:
                region = rc.read_habitat(self.region)
            rows = [fit.abundance(region, session.name) for session in fit.survey.sessions]
            named = {"region": Path(self.region).stem}
            fit = replace(
                fit, rows=(*fit.rows, *(replace(r, levels={**r.levels, **named}) for r in rows))
            )
        return fit

    def write_maps(self, fit: "SpatialFit") -> None:
        """With several sessions there is a file for each, numbered in their order."""
        if not (self.surface or self.centres):
            return
        from recapture.io.maps.surfaces import write_surface

        sessions = fit.survey.sessions
        for number, (session, mask) in enumerate(zip(sessions, fit.masks, strict=True), start=1):
            maps = {}
            if self.surface:
                maps[self.surface] = {
                    "density": fit.density_surface(session.name),
                    "realised_density": fit.realised_density(session.name),
                }
            if self.centres and session.n_animals:
                names = (f"animal_{name}" for name in session.animals)
                maps[self.centres] = dict(
                    zip(names, fit.activity_centres(session.name), strict=True)
                )
            for path, columns in maps.items():
                numbered = path.with_stem(f"{path.stem}-{number}") if len(sessions) > 1 else path
                write_surface(numbered, mask, columns, fit.survey)
