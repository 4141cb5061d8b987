"""`recapture closed`, `cjs`, `popan` and `robust`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from recapture.cli.fit_options import ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.output import Output
from recapture.cli.survey_options import SurveyOptions, Text, Texts
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.data.histories import Histories

_SURVEY_FILES = (".rdata", ".rda", ".rds", ".zip", ".json")
_SHARED_FLAGS = (
    *("occasions", "occasion_length", "occasion_covariates", "layout", "column", "date_order"),
    *("unidentified", "identified", "sheet", "encoding", "separator", "decimal"),
)

Conditional = Annotated[
    bool, Option("--conditional", help="Condition on capture (Huggins); allows covariates of p.")
]


@dataclass
class HistoryFiles(SurveyOptions):
    captures: Annotated[
        str,
        Argument(
            metavar="HISTORIES",
            help="A MARK .inp file; a table with a 'ch' column, a 0/1 column per occasion or a row "
            "per capture; or the captures of a spatial survey.",
        ),
    ]
    layout: Annotated[
        Text, Option(metavar="inp|ch|matrix|long", help="If it is not recognised from the file.")
    ] = None
    sheet: Annotated[Texts, Option(metavar="NAME", help="The sheet of a workbook.")] = None

    @property
    def is_survey(self) -> bool:
        path = Path(self.captures)
        stated = self.detectors or self.detector or self.object
        return bool(stated) or path.is_dir() or path.suffix.lower() in _SURVEY_FILES


@dataclass
class HistoryOptions:
    groups: Annotated[
        Texts,
        Option(
            metavar="NAME[=A,B]",
            help="A column that divides the population. For .inp, a label for each count column: "
            "sex=female,male. Repeatable.",
        ),
    ] = None
    covariates: Annotated[
        Texts, Option(metavar="A,B", help="Names for the covariate columns of a .inp file.")
    ] = None
    intervals: Annotated[
        Text,
        Option(metavar="0,1,0", help="Time from each occasion to the next; 0 within a period."),
    ] = None
    pool: Annotated[bool, Option("--pool", help="Make each primary period a single occasion.")] = (
        False
    )
    export: Annotated[
        Path | None, Option(metavar="FILE.inp", help="Also write the histories for Program MARK.")
    ] = None

    def read(self, files: HistoryFiles, sessions: str) -> "Histories":
        """Read them, and say so on standard error. See `prepare` for `sessions`."""
        from recapture.io.histories.reader import write_inp
        from recapture.io.tabular.log import counted

        histories = (
            self._from_survey(files, sessions) if files.is_survey else self._from_file(files)
        )
        histories = histories.pooled() if self.pool else histories
        sizes = {
            "animal": histories.n_animals,
            "capture": histories.n_detections,
            "occasion": histories.n_occasions,
        }
        summary = ", ".join(counted(size, noun) for noun, size in sizes.items())
        typer.echo(f"Read {summary}.", err=True)
        notes = histories.notes
        if self.export:
            notes += write_inp(histories, self.export)
        for note in notes:
            typer.echo(f"Note: {note}", err=True)
        return histories

    def _from_file(self, files: HistoryFiles) -> "Histories":
        from recapture.io.histories.reader import read_histories

        keywords = files.keywords()
        if spatial := [name for name in keywords if name not in _SHARED_FLAGS]:
            raise InputError(
                f"--{spatial[0].replace('_', '-')} is for a spatial survey. Name its detector file "
                "too, or leave the flag out."
            )
        keywords["sheet"] = files.sheet[-1] if files.sheet else None
        return read_histories(
            files.captures,
            groups=self.groups or (),
            covariates=self.covariates or (),
            intervals=self.intervals,
            **keywords,
        )

    def _from_survey(self, files: HistoryFiles, sessions: str) -> "Histories":
        from recapture.io import read_survey
        from recapture.io.histories.rows import parse_groups
        from recapture.nonspatial.model import prepare

        # Counts admit any records at point detectors, and the collapse makes the type irrelevant.
        options = replace(files, detector=files.detector or ("count" if files.detectors else None))
        survey = read_survey(files.captures, files.detectors, **options.keywords())
        groups = list(parse_groups(self.groups or ()))
        return prepare(survey, groups, self.intervals, sessions=sessions)


@dataclass
class FitOptions:
    model: Annotated[Texts, Option(help="A formula like 'p ~ t + sex'. Repeatable.")] = None
    fixed: Annotated[
        Texts, Option("--fix", help="Hold a probability: phi=1, or 'p[3]=0' at one time.")
    ] = None
    c_hat: Annotated[
        Text,
        Option(metavar="NUMBER|auto", help="Inflate variances by this factor, and give QAICc."),
    ] = None
    gof: Annotated[bool, Option(help="Test the goodness of fit.")] = True

    def keywords(self) -> dict[str, Any]:
        shared = ModelOptions(model=self.model, fixed=self.fixed).keywords()
        return {name: shared[name] for name in ("model", "fixed")} | {
            "c_hat": self.c_hat,
            "gof": self.gof,
        }


@with_option_groups
def closed(
    models: FitOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: Output,
    conditional: Conditional = False,
) -> None:
    """Estimate the size of a closed population: M0, Mt, Mb, Mh and Huggins."""
    from recapture.nonspatial import fit_closed

    histories = data.read(files, "groups")
    output.deliver(fit_closed(histories, conditional=conditional, **models.keywords()))


@with_option_groups
def cjs(models: FitOptions, data: HistoryOptions, files: HistoryFiles, output: Output) -> None:
    """Estimate apparent survival: Cormack-Jolly-Seber."""
    from recapture.nonspatial import fit_cjs

    output.deliver(fit_cjs(data.read(files, "occasions"), **models.keywords()))


@with_option_groups
def popan(
    models: FitOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: Output,
    conditional: Conditional = False,
) -> None:
    """Estimate survival, entry and the size of an open population: POPAN."""
    from recapture.nonspatial import fit_popan

    histories = data.read(files, "occasions")
    output.deliver(fit_popan(histories, conditional=conditional, **models.keywords()))


@with_option_groups
def robust(
    models: FitOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: Output,
    conditional: Conditional = False,
    emigration: Annotated[
        str, Option(metavar="none|random|markov", help="Temporary emigration between periods.")
    ] = "random",
) -> None:
    """Estimate survival, temporary emigration and abundance: the robust design."""
    from recapture.nonspatial import fit_robust

    keywords = {"conditional": conditional, "emigration": emigration, **models.keywords()}
    output.deliver(fit_robust(data.read(files, "periods"), **keywords))
