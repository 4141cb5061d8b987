"""`design_survey`: from what the planner knows to a plan."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from recapture import io
from recapture.data import Detectors, Survey
from recapture.data.frames import is_true_to_scale
from recapture.data.habitat import Habitat
from recapture.errors import InputError
from recapture.inference.fit import Fit
from recapture.io.coordinates import is_geographic
from recapture.io.maps.habitat import Paths, read_habitat
from recapture.io.saved_fit import load_fit
from recapture.planning.fieldwork import Fieldwork, alternatives
from recapture.planning.layouts import Landscape
from recapture.planning.pilot import pilot_turnover, pilot_values
from recapture.planning.plan import DEFAULT_REPLICATES, SurveyPlan, empty_session
from recapture.planning.species import Species
from recapture.planning.study_file import StudyWriter, choose_estimators
from recapture.planning.trend import Monitoring
from recapture.planning.trial import Trial


def design_survey(
    detectors: Any = None,
    *,
    density: float | None = None,
    per: str | None = None,
    sigma: float | None = None,
    home_range: str | None = None,
    detection: str | None = None,
    g0: float | None = None,
    lambda0: float | None = None,
    z: float | None = None,
    w: float | None = None,
    male_range: float | None = None,
    male_detection: float | None = None,
    male_share: float | None = None,
    group_size: float | None = None,
    group_sizes: str | None = None,
    cohesion: float | None = None,
    survival: float | None = None,
    litters: float | None = None,
    litter_size: float | None = None,
    breeding_season: str | None = None,
    death_season: str | None = None,
    detector: str | None = None,
    layout: str | None = None,
    count: int | None = None,
    spacing: float | None = None,
    columns: int | None = None,
    cluster_size: int | None = None,
    cluster_spacing: float | None = None,
    occasions: int | None = None,
    occasion_length: str | None = None,
    start: str | None = None,
    habitat: Habitat | Paths | None = None,
    units: str | None = None,
    crs: str | None = None,
    pilot: Fit | str | PathLike[str] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    target_rse: float | None = None,
    decline: float | None = None,
    years: int | Iterable[int] | None = None,
    trend: float | None = None,
    move: float | None = None,
    estimator: str | Iterable[str] = (),
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> SurveyPlan:
    """Predict the precision and bias of density from a planned survey.

    >>> plan = design_survey(count=64, occasions=5, density=5, sigma=25, g0=0.2, replicates=0)
    >>> plan.expected["approximate_rse"][0] < 0.15
    np.True_

    Args:
        detectors: a detector file, DataFrame, `Detectors` or `Survey`, in `units` and `crs`. With
            `count`, the allowed sites. Without it, a layout is made.
        density, per: animals when the survey starts, per "ha" (the default), "km2" or "100km2".
        sigma, home_range: metres, or the area with 95% of the activity, such as "40km2".
        detection, g0, lambda0, z, w: the detection function and its values on one occasion.
        male_range, male_detection, male_share: a male's range and detection rate over a female's,
            whose values the others then are, and the share of animals that are male.
        group_size, group_sizes, cohesion: the mean size; "poisson", "geometric" or "equal"; and
            from 0 if members move apart to 1 if they are always together.
        survival, litters, litter_size: in a year. Seasons are written as "04-01:09-30".
        detector: "proximity" (the default), "count", "multi" or "single".
        layout, count, spacing: "grid", "cluster", "random" or "optimal"; how many detectors; and
            metres between them. `columns` shapes a grid, and the `cluster_` keywords clusters.
        occasions, occasion_length, start: how many; and, if animals die or are born, how long
            and from when, such as "1d" and "04-15".
        habitat: maps, or what `read_habitat` returns. Animals and made layouts keep within it.
        pilot: a fit or saved fit, which supplies whatever is not given.
        sweep: values to try, crossed, of "spacing", "count", "occasions" and "start".
        target_rse: find the least effort with this relative standard error, such as 0.15.
        decline: find the power to show this fall in density between two surveys, such as 0.3.
        years, trend: find the power of this many yearly surveys to show this change a year, such
            as -0.1. It needs `survival`. In place of `trend`, `decline` is the fall over all years.
        move: metres, the SD along each axis of a centre's step from one year to the next.
        estimator: which to try; by default each that deals with something stated of the species.
        replicates: of each setting. With 0 there is no simulation, and the answer is immediate.
    """
    values = _given(locals())
    for name, value in (("target_rse", target_rse), ("decline", decline)):
        if value is not None and not (isinstance(value, int | float) and 0 < value < 1):
            raise InputError(f"{name} must lie between 0 and 1, as 0.2 for 20%. It is {value!r}.")
    sweep = dict(sweep or {})
    notes: list[str] = []
    frame = _read_sites(detectors, units, crs, notes)
    yearly = {"years": years, "trend": trend, "move": move, "survival": survival}
    if pilot is not None:
        fit = pilot if isinstance(pilot, Fit) else load_fit(pilot)
        if years is not None:
            yearly |= pilot_turnover(fit, yearly, notes)
        supplied, remarks = pilot_values(fit, {**sweep, **values})
        values, notes = supplied | values, notes + remarks
        if frame is None and habitat is None and not {"count", "layout"} & {*values, *sweep}:
            frame = _read_sites(fit.survey, None, None, notes)  # type: ignore[attr-defined]
    if isinstance(detectors, Detectors | Survey) and frame is not None:
        values.setdefault("detector", frame.kind)
    monitoring = _monitoring(yearly, decline, values)
    if monitoring and not {"occasion_length", "litters", "death_season"} & set(values):
        values.pop("survival", None)  # it acts between the years only
    species = Species(**{k: v for k, v in values.items() if k in Species.model_fields})
    works = alternatives({k: v for k, v in values.items() if k in Fieldwork.model_fields}, sweep)
    _check_timing(species, works[0], sweep)
    land = _read_land(habitat, frame, crs)
    landscape = Landscape(species, land, frame.sessions[0].detectors if frame else None)
    asked = [estimator] if isinstance(estimator, str) else list(estimator)
    writer = StudyWriter(species, choose_estimators(species, works[0].detector, asked), decline)
    trials = tuple(Trial.of(work, landscape) for work in works)
    swept = tuple(name for name in sweep if len({getattr(work, name) for work in works}) > 1)
    system = frame or land
    coordinates = (system.crs, system.units) if system else (None, "m")
    plan = SurveyPlan(
        landscape, writer, trials, trials, swept, target_rse, *coordinates, tuple(notes)
    )
    plan = replace(plan, monitoring=monitoring)
    if replicates == 0:
        return replace(plan.searched(), seed=seed)
    return plan.simulate(replicates, seed=seed, workers=workers, progress=progress)


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    names = (*Species.model_fields, *Fieldwork.model_fields)
    return {name: arguments[name] for name in names if arguments[name] is not None}


def _monitoring(
    yearly: Mapping[str, Any], decline: float | None, values: Mapping[str, Any]
) -> Monitoring | None:
    if yearly["years"] is None:
        if yearly["trend"] is not None or yearly["move"] is not None:
            raise InputError("--trend and --move describe yearly surveys. Give --years, such as 5.")
        return None
    if yearly["survival"] is None:
        raise InputError(
            "With --years, give --survival, such as 0.7: the more animals are met again, the "
            "sooner a trend shows."
        )
    if values.get("group_size", 1) != 1:
        raise InputError(
            "--years is for solitary animals: the open model's intervals are too narrow for "
            "groups. Use --decline without --years, which compares two surveys."
        )
    if yearly["trend"] is not None:
        return Monitoring(**yearly)
    spans = Monitoring(**{**yearly, "trend": 1}).years
    if decline is None or len(spans) > 1:
        raise InputError("With --years, give the --trend to show, as -0.1 for a 10% fall a year.")
    return Monitoring(**{**yearly, "trend": (1 - decline) ** (1 / (spans[0] - 1)) - 1})


def _read_sites(source: Any, units: str | None, crs: str | None, notes: list[str]) -> Survey | None:
    """The sites as a survey, which also says what their coordinates are."""
    if source is None:
        if units is not None:
            raise InputError("--units describes a detector file, and none was given. Remove it.")
        return None
    if isinstance(source, Detectors):
        occasions = 1 if source.effort is None else source.effort.shape[1]
        frame = Survey((empty_session(source, occasions),), crs=crs)
    elif isinstance(source, Survey):
        frame = source
    else:
        frame = io.read_detectors(source, units=units, crs=crs)
        notes += frame.notes
    first = frame.sessions[0]
    if first.detectors.is_search:
        raise InputError("Plans are for point detectors. For searches, write a study file.")
    if len(frame.sessions) > 1:
        notes.append(f"Only the detectors of session {first.name!r} are used.")
    if first.detectors.effort is not None:
        notes.append("Recorded effort is set aside: every detector runs on every occasion.")
    return replace(frame, sessions=(first,), covariates={})


def _read_land(habitat: Any, frame: Survey | None, crs: str | None) -> Habitat | None:
    if habitat is None:
        if crs and frame is None:
            raise InputError(
                "--crs describes a detector file or a habitat. Give one, or remove it."
            )
        return None
    land = habitat if isinstance(habitat, Habitat) else read_habitat(habitat)
    if frame is not None:
        return land.for_survey(frame)
    if not crs or is_geographic(crs):
        return land
    land = replace(land, crs=crs, units="m")
    if land.bounds and not is_true_to_scale(crs, land.bounds):
        raise InputError(f"--crs {crs} distorts distances in this habitat. Use its UTM zone.")
    return land


def _check_timing(species: Species, work: Fieldwork, sweep: Mapping[str, Any]) -> None:
    has_seasons = species.breeding_season or species.death_season
    if species.is_open and work.occasion_length is None:
        raise InputError("With births or deaths, time matters. Give --occasion-length, such as 1d.")
    if has_seasons and work.start is None:
        raise InputError("With seasons, the date matters. Give --start, such as 04-15.")
    if "start" in sweep and not has_seasons:
        raise InputError("Start dates differ only with a --breeding-season or a --death-season.")
