"""A population in which animals die and are born during the survey (Dupont et al. 2019, 2.3.4)."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.simulate.demography_seasons import Hazard
from recapture.simulate.design import Design, Site
from recapture.simulate.detection import Detection
from recapture.simulate.landscape import scattered_in
from recapture.simulate.population import Population
from recapture.simulate.process import Simulation
from recapture.simulate.residents import MAX_ANIMALS, Residents
from recapture.simulate.settings import SettingsError, unknown

Rate = Annotated[float, Field(ge=0, le=1000)]
Date = Annotated[float, Field(ge=-100, le=100)]
Season = Annotated[float, Field(ge=0.002, le=20)]

# For each process: the key of its annual probability, that of its hazard, and its season's prefix.
_PROCESSES = (
    ("annual_survival", "death_hazard", "death"),
    ("annual_reproduction", "reproduction_hazard", "breeding"),
    ("annual_detection", "detection_hazard", "detection"),
)


@dataclass(frozen=True, eq=False)
class Lives(Population):
    """`born` and `died` are in years. Those present at the start were born at minus infinity."""

    born: Array = field(default_factory=lambda: np.zeros(0))
    died: Array = field(default_factory=lambda: np.zeros(0))

    def take(self, rows: Array) -> Self:
        return replace(super().take(rows), born=self.born[rows], died=self.died[rows])


class TimeToEvent(Residents):
    """`Residents` at the start of the survey, who then die and breed. Times are in years.

    Give each process an annual probability or a hazard per year. Without either it does not happen.

    Attributes:
        start, duration: of the survey. Its occasions divide `duration` equally.
        annual_survival, death_hazard: survival = exp(-hazard). Offspring share it.
        annual_reproduction, reproduction_hazard: of a litter; probability = 1 - exp(-hazard).
        annual_detection, detection_hazard: at a detector on the activity centre. With one of them
            g0 follows from the time alive (Eq. 5), and [detection] must have g0 = 1. Without,
            [detection] holds for an average occasion, and time alive multiplies the hazard.
        death_peak, breeding_peak, detection_peak: the time of year at which a hazard is highest.
        death_season, breeding_season, detection_season: how long its central 95% lasts.
        litter_size: the Poisson mean.
        breeders: the one class that has litters. By default all animals do.
        repeat_breeding: whether an animal can have more than one litter. Offspring have none.
        breed_after_death: draw litters without regard to the parent's death, as the paper does.
        offspring_centres: "parent", in whose group they then are, or "anywhere" in the habitat.
            By default "parent" for animals that live in groups.
        nonspatial_occasions: also record histories without places on this many occasions, every
            living animal being detected as if it sat on one detector.
    """

    start: Date = 0.0
    duration: Annotated[float, Field(gt=0, le=100)]
    annual_survival: Annotated[float, Field(gt=0, le=1)] | None = None
    death_hazard: Rate | None = None
    annual_reproduction: Annotated[float, Field(ge=0, lt=1)] | None = None
    reproduction_hazard: Rate | None = None
    annual_detection: Annotated[float, Field(gt=0, lt=1)] | None = None
    detection_hazard: Annotated[float, Field(gt=0, le=1000)] | None = None
    death_peak: Date | None = None
    death_season: Season | None = None
    breeding_peak: Date | None = None
    breeding_season: Season | None = None
    detection_peak: Date | None = None
    detection_season: Season | None = None
    litter_size: Annotated[float, Field(ge=0, le=100_000)] | None = None
    breeders: str | None = None
    repeat_breeding: bool = False
    breed_after_death: bool = False
    offspring_centres: Literal["parent", "anywhere"] | None = None
    nonspatial_occasions: Annotated[int, Field(ge=2, le=1000)] | None = None

    @model_validator(mode="after")
    def _check_demography(self) -> Self:
        self._refuse(("turnover", "drift", "density_cv"), 'it is for process = "residents".')
        given = {key for key, value in self if value is not None}
        faults = []
        for probability, hazard, name in _PROCESSES:
            if {probability, hazard} <= given:
                faults.append((hazard, f"give this or {probability}, not both."))
            peak, season = f"{name}_peak", f"{name}_season"
            if (peak in given) != (season in given):
                faults.append((peak, f"it goes with {season}. Give both or neither."))
            elif peak in given and name != "detection" and not {probability, hazard} & given:
                faults.append((peak, f"a season needs {probability} or {hazard}. Add one."))
        if self._breeding.total and self.litter_size is None:
            faults.append(("litter_size", "animals that breed need it. Add it."))
        if self.litter_size and not set(_PROCESSES[1]) & given:
            faults.append(("litter_size", "add annual_reproduction or reproduction_hazard."))
        if self.breeders is not None and self.breeders not in self.classes:
            text = unknown("class", self.breeders, list(self.classes))
            faults.append(("breeders", text if self.classes else "it needs `classes`. Add them."))
        if self.nonspatial_occasions and not self._detection.total:
            faults.append(("nonspatial_occasions", "add annual_detection or detection_hazard."))
        if faults:
            raise SettingsError(*(((key,), text) for key, text in faults))
        return self

    @property
    def _death(self) -> Hazard:
        total = self.death_hazard or -math.log(self.annual_survival or 1)
        return Hazard(total, self.death_peak, self.death_season)

    @property
    def _breeding(self) -> Hazard:
        total = self.reproduction_hazard or -math.log1p(-(self.annual_reproduction or 0))
        return Hazard(total, self.breeding_peak, self.breeding_season)

    @property
    def _detection(self) -> Hazard:
        total = self.detection_hazard or -math.log1p(-(self.annual_detection or 0))
        return Hazard(total, self.detection_peak, self.detection_season)

    def check(self, design: Design, detection: Detection) -> None:
        super().check(design, detection)
        if self._detection.total and detection is not None and detection.g0 != 1:
            text = (
                "the population's annual_detection or detection_hazard sets g0 from the time "
                "alive. Write g0 = 1 here (a class's g0 is then a multiplier), or drop that key."
            )
            raise SettingsError((("detection", "g0"), text))
        site = design.site(detection, np.random.default_rng(0))
        litters = self._breeding.total * math.ceil(self.duration)
        litters = litters if self.repeat_breeding else min(litters, 1)
        animals = self.expected_size(site.mask) * (1 + litters * max(self.litter_size or 0, 1))
        remedy = "Lower the population's size, litter_size or duration."
        check_limit("population: animals ever alive", animals, MAX_ANIMALS, remedy)
        cells = animals * max(site.n_occasions, self.nonspatial_occasions or 0)
        check_limit("population: animals x occasions", cells, MAX_EFFORT_CELLS, remedy)

    def simulate(
        self, design: Design, detection: Detection, rng: np.random.Generator
    ) -> Simulation:
        simulation = super().simulate(design, detection, rng)
        truth, lives = dict(simulation.truth), simulation.population
        assert isinstance(lives, Lives)
        if self._detection.total:  # that of an animal present throughout, on an average occasion
            ends = self._detection.elapsed(np.array([self.start, self.start + self.duration]))
            truth["g0"] *= -math.expm1(-self._detection.total * np.ptp(ends) / design.n_occasions)
        histories = None
        if self.nonspatial_occasions:
            hazard = self._detection.total * self._time_at_risk(lives, self.nonspatial_occasions)
            caught = rng.standard_exponential(hazard.shape) < hazard
            histories = Histories(caught[caught.any(axis=1)]) if caught.any() else None
        return replace(simulation, truth=truth, histories=histories)

    def draw(self, site: Site, rng: np.random.Generator) -> Lives:
        """Everyone alive at some time during the survey: first those there at its start."""
        first = super().draw(site, rng)
        n, end = len(first), self.start + self.duration
        died = self._death.next_event(np.full(n, self.start), rng)
        parent, born = self._offspring(first, died, rng)
        everyone = self._with_offspring(first, parent, site, rng)
        lives = Lives(
            **{item.name: getattr(everyone, item.name) for item in fields(Population)},
            born=np.concatenate([np.full(n, -np.inf), born]),
            died=np.concatenate([died, self._death.next_event(born, rng)]),
        )
        at_risk = self._time_at_risk(lives, site.n_occasions)
        exposure, scale = at_risk * site.n_occasions / self.duration, lives.intercept_scale
        if self._detection.total:
            # Eq. 5 gives g0 on the animal's fullest occasion; the others scale that one's hazard.
            fullest = at_risk.max(axis=1, keepdims=True)
            scale = scale * -np.expm1(-self._detection.total * fullest[:, 0])
            exposure = at_risk / np.where(fullest > 0, fullest, 1)
        years = (np.minimum(lives.died, end) - np.maximum(lives.born, self.start)).sum()
        sizes = {"ever": len(lives), "end": (lives.died > end).sum(), "mean": years / self.duration}
        truth = {f"N_{name}": float(size) for name, size in sizes.items()}
        return replace(
            lives,
            exposure=exposure,
            intercept_scale=scale,
            truth={**lives.truth, **truth},
            extra={**lives.extra, "ever_alive": len(lives)},
        )

    def _offspring(
        self, adults: Population, died: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The parent and the time of birth of each."""
        last = np.minimum(np.inf if self.breed_after_death else died, self.start + self.duration)
        last = np.broadcast_to(last, died.shape)
        breeding = np.arange(len(adults))
        if self.breeders is not None:
            breeding = breeding[adults.kind == adults.classes.index(self.breeders)]
        time = np.full(len(breeding), self.start)
        parents, births = [breeding[:0]], [time[:0]]
        while len(breeding):
            time = self._breeding.next_event(time, rng)
            in_time = time < last[breeding]
            breeding, time = breeding[in_time], time[in_time]
            litters = rng.poisson(self.litter_size or 0, len(breeding))
            parents.append(np.repeat(breeding, litters))
            births.append(np.repeat(time, litters))
            if not self.repeat_breeding:
                break
        return np.concatenate(parents), np.concatenate(births)

    def _with_offspring(
        self, adults: Population, parent: Array, site: Site, rng: np.random.Generator
    ) -> Population:
        n, young, mask = len(adults), len(parent), site.mask
        everyone = adults.take(np.concatenate([np.arange(n), parent]))
        if self.classes:
            everyone.kind[n:] = self._kinds(young, rng)
        usual = "parent" if self.group_size > 1 else "anywhere"
        if (self.offspring_centres or usual) == "anywhere":
            everyone.xy[n:] = scattered_in(mask, young, self._cell_shares(mask), rng)
            everyone.group[n:] = adults.group.max(initial=-1) + 1 + np.arange(young)
        return everyone

    def _time_at_risk(self, lives: Lives, occasions: int) -> Array:
        """(animals, occasions): years alive, weighted by the season of detection."""
        edges = self.start + self.duration * np.linspace(0, 1, occasions + 1)
        alive = np.clip(edges, lives.born[:, None], lives.died[:, None])
        return np.maximum(np.diff(self._detection.elapsed(alive), axis=1), 0.0)
