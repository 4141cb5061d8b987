"""`recapture posterior`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from recapture.cli.fit_options import MaskOptions, ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.help import OUTPUT
from recapture.cli.nonspatial import HistoryFiles, HistoryOptions
from recapture.cli.output import Output
from recapture.errors import InputError, import_extra

if TYPE_CHECKING:
    from recapture.bayes import PosteriorFit


@dataclass
class DataOptions(HistoryFiles):
    captures: Annotated[
        str,
        Argument(metavar="CAPTURES", help="As for `fit`; with --closed, as for `closed`."),
    ]
    layout: Annotated[
        str | None, Option(metavar="NAME", help="secr or secr-xy; inp, ch, matrix or long.")
    ] = None
    sheet: Annotated[
        list[str] | None, Option(metavar="[TABLE=]NAME", help="The sheet of a workbook.")
    ] = None


@dataclass
class PosteriorOptions:
    augment: Annotated[
        int | None,
        Option(metavar="M", help="The largest N allowed. By default about ten times its estimate."),
    ] = None
    sigma_max: Annotated[
        float | None,
        Option(
            metavar="METRES", help="End of sigma's uniform prior. By default the mask's diagonal."
        ),
    ] = None
    prior: Annotated[
        list[str] | None,
        Option(
            help="Like 'g0 ~ beta(2, 8)': uniform, normal, lognormal, gamma, beta or halfcauchy. "
            "Repeatable."
        ),
    ] = None
    method: Annotated[
        str,
        Option(
            help="auto, quadrature (up to three coefficients), or a sampler: independence or nuts."
        ),
    ] = "auto"
    chains: Annotated[int, Option(help="Chains of draws.")] = 4
    draws: Annotated[int, Option(help="Draws in each chain.")] = 500
    seed: Annotated[int, Option(help="Of the draws.")] = 0


@dataclass
class Exports:
    section = OUTPUT

    save_draws: Annotated[
        Path | None, Option(metavar="FILE.csv|.nc", help="Write the draws; .nc is for ArviZ.")
    ] = None
    centres: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write 100 draws of all activity centres.")
    ] = None
    surface: Annotated[
        Path | None, Option(metavar="FILE.csv|.tif", help="Write the map of realised density.")
    ] = None

    def check(self, closed: bool) -> None:
        """Refuse before the fit what could not be written after it."""
        from recapture.io.maps.surfaces import check_surface_path

        if closed and (self.centres or self.surface):
            raise InputError("The closed model has no places. Drop --centres and --surface.")
        for path, endings in ((self.save_draws, (".csv", ".nc")), (self.centres, (".csv",))):
            if path and path.suffix.lower() not in endings:
                raise InputError(f"{path}: this is written as {' or '.join(endings)}. Rename it.")
        if self.save_draws and self.save_draws.suffix.lower() == ".nc":
            import_extra("arviz", "bayes")
        if self.surface:
            check_surface_path(self.surface)

    def write(self, fit: "PosteriorFit") -> None:
        if self.save_draws:
            _write_draws(self.save_draws, fit)
        if self.centres:
            _write_centres(self.centres, fit)
        if self.surface:
            _write_density(self.surface, fit)


@with_option_groups
def posterior(
    files: DataOptions,
    masks: MaskOptions,
    models: ModelOptions,
    histories: HistoryOptions,
    options: PosteriorOptions,
    exports: Exports,
    output: Output,
    closed: Annotated[
        bool, Option("--closed", help="Fit the closed model without space; implied by a .inp file.")
    ] = False,
    predictive: Annotated[
        bool, Option("--predictive", help="Compare the data with surveys simulated from the fit.")
    ] = False,
) -> None:
    """Estimate density or abundance by Bayesian inference."""
    from recapture.bayes import fit_posterior

    closed = closed or files.captures.lower().endswith(".inp")
    exports.check(closed)
    data: Any
    if closed:
        _refuse_given(masks, "is for the spatial model. Drop it or --closed")
        data, where = histories.read(files, "groups"), {}
    else:
        _refuse_given(histories, "is for capture histories. Add --closed")
        data = files.read()
        where = masks.keywords(data)
    keywords = {**where, **models.keywords(), **vars(options), "prior": options.prior or ()}
    fit = fit_posterior(data, **keywords)
    if predictive:
        fit = fit.predictive_check()
    output.deliver(fit)
    exports.write(fit)


def _refuse_given(options: object, reason: str) -> None:
    for name, value in vars(options).items():
        if value is not None and value is not False and value != []:
            raise InputError(f"--{name.replace('_', '-')} {reason}.")


def _write_draws(path: Path, fit: "PosteriorFit") -> None:
    import tempfile

    from recapture.io.files import write_atomic, write_csv

    if path.suffix.lower() == ".csv":
        return write_csv(path, fit.draws)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "draws.nc"
        fit.to_arviz().to_netcdf(str(draft))
        return write_atomic(path, draft.read_bytes())


def _write_centres(path: Path, fit: "PosteriorFit") -> None:
    import pandas as pd

    from recapture.io.coordinates import axis_names, to_user
    from recapture.io.files import write_csv

    assert fit.survey is not None
    tables = {session.name: fit.centre_draws(session.name) for session in fit.survey.sessions}
    table = pd.concat(tables, names=["session"]).reset_index(level="session")
    place = to_user(fit.survey, table[["x", "y"]].to_numpy()).T
    columns = dict(zip(axis_names(fit.survey), place, strict=True))
    write_csv(path, table.drop(columns=["x", "y"]).assign(**columns))


def _write_density(path: Path, fit: "PosteriorFit") -> None:
    """With several sessions there is a file for each, numbered in their order."""
    from recapture.io.maps.surfaces import write_surface

    assert fit.survey is not None
    for number, (session, mask) in enumerate(zip(fit.survey.sessions, fit.masks, strict=True), 1):
        numbered = path.with_stem(f"{path.stem}-{number}") if len(fit.masks) > 1 else path
        columns = {"realised_density": fit.realised_density(session.name)}
        write_surface(numbered, mask, columns, fit.survey)
