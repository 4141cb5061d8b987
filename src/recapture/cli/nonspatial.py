"""The commands that fit capture histories: `closed`, `cjs`, `multistate` and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from recapture.cli.announce import announce, say
from recapture.cli.fit_options import ModelOptions
from recapture.cli.groups import with_option_groups
from recapture.cli.help import FILES, OUTPUT
from recapture.cli.output import Output
from recapture.cli.survey_options import SurveyOptions, Text, Texts
from recapture.errors import InputError

if TYPE_CHECKING:
    from recapture.data.histories import Histories

_SURVEY_FILES = (".rdata", ".rda", ".rds", ".zip", ".json")
_SHARED_FLAGS = (
    *("occasions", "occasion_length", "occasion_covariates", "layout", "column", "date_order"),
    *("unidentified", "identified", "sheet", "encoding", "separator", "decimal"),
    *("species", "leave_out", "keep_only", "marks_within", "dummy"),
)

Conditional = Annotated[
    bool, Option("--conditional", help="Condition on capture (Huggins); allows covariates of p.")
]
Dead = Annotated[Texts, Option(metavar="LABEL", help="A fate that means dead. Repeatable.")]


@dataclass
class HistoryFiles(SurveyOptions):
    captures: Annotated[
        str,
        Argument(
            metavar="HISTORIES",
            help="A MARK .inp file; a table with a 'ch' column, a 0/1 column per occasion or a row "
            "per capture; a table of fates; or the captures of a spatial survey.",
        ),
    ]
    layout: Annotated[
        Text, Option(metavar="NAME", help="inp, ch, matrix, long, fates or recoveries.")
    ] = None
    sheet: Annotated[Texts, Option(metavar="NAME", help="The sheet of a workbook.")] = None

    @property
    def is_survey(self) -> bool:
        path = Path(self.captures)
        stated = self.detectors or self.detector or self.object
        return bool(stated) or path.is_dir() or path.suffix.lower() in _SURVEY_FILES


@dataclass
class HistoryReading:
    section = FILES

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
    unsampled: Annotated[
        Text, Option(metavar="3,6", help="Occasions on which no animal could be caught.")
    ] = None

    def from_file(self, files: HistoryFiles, **own: Any) -> "Histories":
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
            unsampled=self.unsampled,
            **keywords,
            **own,
        )


@dataclass
class HistoryOptions(HistoryReading):
    pool: Annotated[bool, Option("--pool", help="Make each primary period a single occasion.")] = (
        False
    )
    export: Annotated[
        Path | None,
        Option(
            metavar="FILE.inp",
            help="Also write the histories for Program MARK.",
            rich_help_panel=OUTPUT,
        ),
    ] = None

    def read(self, files: HistoryFiles, sessions: str, **own: Any) -> "Histories":
        """Read them, and say so on standard error. `own` go to `read_histories`."""
        from recapture.io.histories.reader import write_inp
        from recapture.io.tabular.log import counted

        if files.is_survey and own:
            raise InputError(
                f"{files.captures} is taken for a spatial survey, which has no states or deaths. "
                "Give one file of histories."
            )
        histories = (
            self._from_survey(files, sessions) if files.is_survey else self.from_file(files, **own)
        )
        histories = histories.pooled() if self.pool else histories
        deaths = int(histories.counts @ histories.dead.any(axis=1))
        second = {"death": deaths} if histories.live_dead else {"capture": histories.n_detections}
        sizes = {"animal": histories.n_animals, **second, "occasion": histories.n_occasions}
        summary = ", ".join(counted(size, noun) for noun, size in sizes.items())
        typer.echo(f"Read {summary}.", err=True)
        announce(histories)
        if self.export:
            say("Note", write_inp(histories, self.export))
        return histories

    def _from_survey(self, files: HistoryFiles, sessions: str) -> "Histories":
        from recapture.io import read_survey
        from recapture.io.histories.rows import parse_groups
        from recapture.nonspatial.model import prepare

        # Counts admit any records at point detectors, and the collapse makes the type irrelevant.
        options = replace(files, detector=files.detector or ("count" if files.detectors else None))
        survey = read_survey(files.captures, files.detectors, **options.keywords())
        groups = list(parse_groups(self.groups or ()))
        histories = prepare(survey, groups, self.intervals, sessions=sessions)
        return histories.with_unsampled(self.unsampled) if self.unsampled else histories


@dataclass
class FitOptions:
    model: Annotated[
        Texts, Option(help="A formula like 'p ~ t + sex'. Repeatable.", metavar="FORMULA")
    ] = None
    fixed: Annotated[
        Texts,
        Option(
            "--fix",
            help="Hold a value: phi=1; 'p[3]=0' at one time; 'psi[B:A]=0'.",
            metavar="NAME=VALUE",
        ),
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


@dataclass
class AgeOptions:
    initial_age: Annotated[
        Text,
        Option(
            metavar="NUMBER|COLUMN",
            help="Age at marking, for the terms age and Age. For classes: stage=young:0,adult:1.",
        ),
    ] = None
    age_classes: Annotated[
        Text, Option(metavar="0,1,3", help="The ages at which the levels of age start.")
    ] = None


@dataclass
class OpenOutput(Output):
    simulate: Annotated[
        Path | None, Option(metavar="FILE.inp", help="Write histories simulated from the fit.")
    ] = None
    seed: Annotated[int | None, Option(min=0, help="For --simulate.")] = None

    def deliver(self, fit: Any, extra: Sequence[str] = ()) -> None:
        from recapture.io.files import refuse_source
        from recapture.io.histories.reader import write_inp
        from recapture.nonspatial import simulate_histories

        super().deliver(fit, extra)
        if self.simulate:
            refuse_source(self.simulate, fit.histories.sources)
            say("Note", write_inp(simulate_histories(fit, seed=self.seed), self.simulate))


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
def cjs(
    models: FitOptions,
    ages: AgeOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
) -> None:
    """Estimate apparent survival: Cormack-Jolly-Seber."""
    from recapture.nonspatial import fit_cjs

    output.deliver(fit_cjs(data.read(files, "occasions"), **models.keywords(), **vars(ages)))


@with_option_groups
def popan(
    models: FitOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    conditional: Conditional = False,
) -> None:
    """Estimate survival, entry and the size of an open population: POPAN."""
    from recapture.nonspatial import fit_popan

    histories = data.read(files, "occasions")
    output.deliver(fit_popan(histories, conditional=conditional, **models.keywords()))


@with_option_groups
def robust(
    models: FitOptions,
    ages: AgeOptions,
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
    output.deliver(fit_robust(data.read(files, "periods"), **keywords, **vars(ages)))


@with_option_groups
def multistate(
    models: FitOptions,
    ages: AgeOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    unobservable: Annotated[
        Texts, Option(metavar="NAME", help="A further state, in which animals are never seen.")
    ] = None,
    starts: Annotated[int, Option(metavar="N", help="Random starts, besides the usual ones.")] = 0,
) -> None:
    """Estimate survival, detection and moves between states or sites."""
    from recapture.nonspatial import fit_multistate

    histories = data.read(files, "occasions", data_type="multistate")
    keywords = {"unobservable": unobservable or (), "starts": starts, **models.keywords()}
    output.deliver(fit_multistate(histories, **keywords, **vars(ages)))


@with_option_groups
def pradel(
    models: FitOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    recruitment: Annotated[
        str, Option(metavar="f|lambda|seniority", help="Which is modelled; the others are derived.")
    ] = "f",
) -> None:
    """Estimate survival, recruitment, seniority and population growth."""
    from recapture.nonspatial import fit_pradel

    histories = data.read(files, "occasions")
    output.deliver(fit_pradel(histories, recruitment=recruitment, **models.keywords()))


@with_option_groups
def known_fate(
    models: FitOptions,
    ages: AgeOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    dead: Dead = None,
) -> None:
    """Estimate survival and its curve from animals whose fate is known, as with collars."""
    from recapture.nonspatial import fit_known_fate

    histories = data.read(files, "occasions", data_type="known-fate", dead=dead or ())
    output.deliver(fit_known_fate(histories, **models.keywords(), **vars(ages)))


@with_option_groups
def recovery(
    models: FitOptions,
    ages: AgeOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    dead: Dead = None,
    form: Annotated[
        str, Option(metavar="brownie|seber", help="With a rate of recovery, or of reporting.")
    ] = "brownie",
) -> None:
    """Estimate true survival from marked animals that are found dead."""
    from recapture.nonspatial import fit_recovery

    histories = data.read(files, "occasions", data_type="recovery", dead=dead or ())
    output.deliver(fit_recovery(histories, form=form, **models.keywords(), **vars(ages)))


@with_option_groups
def live_dead(
    models: FitOptions,
    ages: AgeOptions,
    data: HistoryOptions,
    files: HistoryFiles,
    output: OpenOutput,
    dead: Dead = None,
) -> None:
    """Estimate true survival and site fidelity from live recaptures and dead recoveries."""
    from recapture.nonspatial import fit_live_dead

    histories = data.read(files, "occasions", data_type="live-dead", dead=dead or ())
    output.deliver(fit_live_dead(histories, **models.keywords(), **vars(ages)))
