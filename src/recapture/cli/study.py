"""`recapture simulate` and `recapture study`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from recapture.errors import FitError, InputError

if TYPE_CHECKING:
    from recapture.simulate import Simulation
    from recapture.study import Scenario, StudyResults

_MOST_ROWS = 40
_SHOWN = ("estimator", "parameter", "replicates", "fitted", "mean_rb", "median_rb", "median_cv")
_NAME_HELP = "A shipped study (see `recapture study --list`) or a TOML file."

Where = Annotated[
    list[str] | None,
    typer.Option(metavar="FACTOR=VALUE", help="Only this level, or these: a,b. Repeatable."),
]
Seed = Annotated[int | None, typer.Option(min=0, help="In place of the file's seed.")]


def simulate(
    scenario: Annotated[str, typer.Argument(help=_NAME_HELP)],
    out: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")],
    where: Where = None,
    seed: Seed = None,
    replicate: Annotated[int, typer.Option(min=1, help="Which of the study's replicates.")] = 1,
    tracks: Annotated[
        bool, typer.Option("--tracks", help="Also write and plot where moving animals went.")
    ] = False,
) -> None:
    """Simulate one survey, as files that the other commands read, with its truth."""
    from recapture.study import load_study, write_simulation
    from recapture.study.scenario import describe

    plan = load_study(scenario)
    chosen, *others = plan.select(_parse_where(where, plan.factors))
    if others:
        _say(
            f"Simulating the first of {len(others) + 1} scenarios: {describe(chosen.levels)}. "
            "Choose another with --where."
        )
    if tracks:
        chosen = _with_tracks(chosen)
    simulation = chosen.simulate(plan.seed if seed is None else seed, replicate)
    paths = write_simulation(simulation, out, crs=chosen.design.crs if chosen.design else None)
    if stored := getattr(simulation, "tracks", None):
        from recapture.report.tracks import write_tracks

        paths += write_tracks(stored, out)
    print(_describe_simulation(simulation))
    names = dict.fromkeys(path.relative_to(out).parts[0] for path in paths)
    print(f"Wrote to {out}: {', '.join(names)}")
    if "mask.csv" in names and simulation.survey and simulation.survey.n_animals:
        print(f'To fit it: recapture fit "{out}" --mask "{out / "mask.csv"}"')


def study(
    name: Annotated[str | None, typer.Argument(metavar="NAME|FILE", help=_NAME_HELP)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results, new or not.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="In place of the file's number.")] = None,
    where: Where = None,
    seed: Seed = None,
    workers: Annotated[int | None, typer.Option(help="Processes; all cores by default.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    anova: Annotated[
        bool, typer.Option("--anova", help="Add a factorial ANOVA of relative bias.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Name the shipped studies.")] = False,
    copy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Copy a shipped study here, to edit.")
    ] = None,
) -> None:
    """Run a simulation study. Running it again resumes it, or adds replicates."""
    from recapture import study as api

    if listing:
        titles = api.shipped_studies()
        width = max(map(len, titles))
        print("\n".join(f"{key:{width}}  {title}" for key, title in titles.items()))
        return
    if name is None:
        raise InputError(
            "Name a study or a TOML file. `recapture study --list` shows those shipped."
        )
    if copy is not None:
        if out is not None:
            raise InputError("--copy does not run the study. Copy it first, then run the copy.")
        print(f"Wrote {api.copy_study(name, copy)}")
        return
    plan = api.load_study(name)
    if anova and not plan.scores.anova:
        from recapture.study.schema import AnovaPlan

        plan = replace(plan, scores=plan.scores.model_copy(update={"anova": [AnovaPlan()]}))
    if out is None:
        raise InputError("Add --out DIR, the folder for the results.")
    try:
        results = api.run_study(
            plan,
            out=out,
            replicates=replicates,
            where=_parse_where(where, plan.factors),
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    except KeyboardInterrupt:
        _say("Interrupted. Finished batches are kept: run the same command to carry on.")
        raise typer.Exit(130) from None
    _deliver(results)


def _with_tracks(scenario: "Scenario") -> "Scenario":
    """The same animals and seeds, with their positions kept once a day if none were asked for."""
    from recapture.simulate.movement import FissionFusion

    process = scenario.population
    if not isinstance(process, FissionFusion):
        raise InputError('--tracks needs animals that move: set process = "fission-fusion".')
    every = process.track_every or process.steps_per_day
    return replace(scenario, population=process.model_copy(update={"track_every": every}))


def _parse_where(conditions: list[str] | None, factors: Mapping[str, list]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for condition in conditions or ():
        name, equals, value = (part.strip() for part in condition.partition("="))
        if not (name and equals and value):
            raise InputError(f"--where {condition}: write it as factor=value, as in cohesion=0.5.")
        # A level's own name may hold a comma.
        values = [value] if value in factors.get(name, ()) else value.split(",")
        wanted.setdefault(name, []).extend(part.strip() for part in values)
    return wanted


def _deliver(results: "StudyResults") -> None:
    from recapture.report.study import write_study_report

    report, summary = write_study_report(results), results.summary
    if len(summary) <= _MOST_ROWS:
        table = summary[[*results.factors, *_SHOWN, "coverage"]]
        formats = dict.fromkeys((*_SHOWN[4:], "coverage"), "{:.3f}".format)
        print(table.to_string(index=False, na_rep="", formatters=formats), end="\n\n")
    if len(results.regressions):
        print(
            results.regressions.to_string(index=False, na_rep="", float_format="%.3g"), end="\n\n"
        )
    print(f"Wrote {results.folder / 'summary.csv'} ({len(summary)} rows) and {report}.")
    if results.manifest["scores"]["anova"]:
        print(f"The analysis of variance is in anova.csv and tukey.csv, in {results.folder}.")
    failures = results.failures
    for (estimator, status), lost in failures.groupby(["estimator", "status"], sort=False):
        reason = lost.groupby("reason").data_sets.sum().idxmax()
        _say(f"{estimator}: {lost.data_sets.sum():,} {status}; most often: {reason}")
    if not summary.fitted.any() and summary.failed.any():
        raise FitError(f"No replicate could be fitted: see {results.folder / 'failures.csv'}.")


def _describe_simulation(simulation: "Simulation") -> str:
    lines = []
    for part in simulation.data_sets():
        data = part.survey or part.histories
        animals, detections = (data.n_animals, data.n_detections) if data else (0, 0)
        lines.append(f"Simulated {detections} detections of {animals} animals.")
    truth = ", ".join(f"{name} = {value:.4g}" for name, value in simulation.truth.items())
    return "\n".join([*lines, f"Truth (metres; D per hectare): {truth}"] if truth else lines)


def _say(text: str) -> None:
    typer.echo(text, err=True)
