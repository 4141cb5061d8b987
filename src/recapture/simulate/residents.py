"""Animals with home ranges: solitary or in groups, alike or in classes, and by default closed."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.data.units import hectares_in
from recapture.simulate import groups, variation
from recapture.simulate.design import Design, Site
from recapture.simulate.detection import Detection
from recapture.simulate.landscape import covariate, paths_in, scattered_in
from recapture.simulate.observe import check_detectable, observe
from recapture.simulate.population import Population
from recapture.simulate.process import Process, Simulation
from recapture.simulate.settings import (
    CV,
    NonNegative,
    Positive,
    Probability,
    SettingsError,
)

MAX_ANIMALS = 5_000_000


class Residents(Process):
    """Groups placed independently in the habitat (Bischof et al. 2020); by default, of one.

    Attributes:
        size, density: the number of animals in the habitat, or per `per`. Give one.
        distribution: of the number of groups. "binomial" fixes the number of animals, and is the
            default with `size`; "poisson" is the default with `density`.
        surface: a mask covariate to which density is proportional.
        slopes: of log density on mask covariates, or on x and y in metres.
        group_size, group_sizes, group_size_sd: mean, distribution and spread.
        cohesion: see `Population`.
        scatter: the SD, in metres, of members' centres about their group's.
        classes: the expected share of each, as in `{"female": 0.5, "male": 0.5}`.
        hidden_classes: the survey does not record them.
        density_cv, density_patch: random patches of density, and their size in metres. With a
            Poisson number of groups, `density` is then the mean over all such landscapes.
        turnover: the share of the first animals that are gone by the end of the survey. Others
            arrive at the same steady rate, so `density` holds at any one time.
        drift: the SD along each axis, in metres, of a centre's random walk from the first
            occasion to the last. A group drifts as one.
    """

    size: Annotated[int, Field(ge=1, le=MAX_ANIMALS)] | None = None
    density: Positive | None = None
    per: Literal["ha", "km2", "100km2"] = "ha"
    distribution: Literal["poisson", "binomial"] | None = None
    surface: str | None = None
    slopes: dict[str, float] = Field(default_factory=dict)
    group_size: Annotated[float, Field(ge=1, le=100_000)] = 1.0
    group_sizes: groups.GroupSizes = "equal"
    group_size_sd: Annotated[float, Field(gt=0, le=100_000)] | None = None
    cohesion: Probability = 0.0
    scatter: NonNegative = 0.0
    classes: dict[str, Positive] = Field(default_factory=dict)
    class_column: Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")] = "sex"
    hidden_classes: bool = False
    density_cv: CV = 0.0
    density_patch: Positive | None = None
    turnover: Annotated[float, Field(ge=0, lt=1)] = 0.0
    drift: NonNegative = 0.0

    @field_validator("classes")
    @classmethod
    def _in_order(cls, shares: dict[str, float]) -> dict[str, float]:
        # The order of keys in a file must not change the draws.
        return dict(sorted(shares.items()))

    @model_validator(mode="after")
    def _check_residents(self) -> Self:
        if (self.size is None) == (self.density is None):
            raise ValueError("give either `size` or `density`.")
        if (self.group_sizes == "negative-binomial") != (self.group_size_sd is not None):
            raise ValueError('`group_size_sd` and group_sizes = "negative-binomial" go together.')
        if self.group_size_sd is not None and self.group_size_sd**2 <= self.group_size - 1:
            text = f"it must be above {np.sqrt(self.group_size - 1):.4g}, that of Poisson sizes."
            raise SettingsError((("group_size_sd",), text))
        if self.classes and abs(sum(self.classes.values()) - 1) > 0.011:
            text = f"the shares sum to {sum(self.classes.values()):g}. Make them sum to 1."
            raise SettingsError((("classes",), text))
        if self.class_column in ("animal", "occasion", "detector", "session", "group", "x", "y"):
            raise SettingsError((("class_column",), "the survey has this column. Use another."))
        if self.density_patch and "density_cv" not in self.model_fields_set:
            raise SettingsError((("density_patch",), "it goes with `density_cv`. Add that."))
        if self.density_cv and self.density_patch is None:
            raise SettingsError((("density_patch",), "`density_cv` needs it. Add it, in metres."))
        return self

    @property
    def is_fixed(self) -> bool:
        """Whether every replicate has the same number of animals."""
        return self.distribution == "binomial" or (not self.distribution and self.size is not None)

    def expected_size(self, mask: Mask) -> float:
        size = self.size or (self.density or 0) / hectares_in(self.per) * mask.area
        check_limit("population: animals", size, MAX_ANIMALS, "Check `density` and `per`.")
        if self.is_fixed and round(size) == 0:
            raise SettingsError((("population", "density"), "the habitat would hold no animal."))
        return round(size) if self.is_fixed else size

    def check(self, design: Design, detection: Detection) -> None:
        site = design.site(detection, np.random.default_rng(0))
        ever = self.expected_size(site.mask) * (1 - math.log1p(-self.turnover))
        self._cell_shares(site.mask)
        if self.turnover or self.drift:
            cells, remedy = ever * site.n_occasions, "Lower the population's size or turnover."
            check_limit("population: animals x occasions", cells, MAX_EFFORT_CELLS, remedy)
        if self.drift and site.n_occasions == 1:
            text = "centres drift between occasions, and the design has only one. Add more."
            raise SettingsError((("population", "drift"), text))
        if self.size is not None and self.group_size > self.size:
            text = f"{self.group_size:g} is more than the whole population of {self.size}."
            raise SettingsError((("population", "group_size"), text))
        if detection is not None:
            detection.by_class(tuple(self.classes))
            check_detectable(site, detection)
            paths_in(site, detection, max(detection.sigmas))

    def _refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """For a process that has its own account of what these keys describe."""
        for key in keys:
            if getattr(self, key):
                raise SettingsError(((key,), f"{reason} Drop it."))

    def simulate(
        self, design: Design, detection: Detection, rng: np.random.Generator
    ) -> Simulation:
        site = design.site(detection, rng)
        simulation = observe(self.draw(site, rng), site, detection, rng)
        truth, extra = detection.describe(self.classes)
        return replace(
            simulation, truth={**truth, **simulation.truth}, extra={**extra, **simulation.extra}
        )

    def draw(self, site: Site, rng: np.random.Generator) -> Population:
        """The animals, before any is detected. Override this to add to them."""
        mask, expected = site.mask, self.expected_size(site.mask)
        law = (self.group_sizes, self.group_size, self.group_size_sd)
        shares, richness = self._landscape(mask, rng)
        if self.is_fixed:
            sizes = groups.fill(int(expected), *law, rng)
        else:
            sizes = groups.draw_sizes(rng.poisson(expected * richness / self.group_size), *law, rng)
        centres = scattered_in(mask, len(sizes), shares, rng)
        group = np.repeat(np.arange(len(sizes)), sizes)
        xy = centres[group]
        if self.scatter:
            xy = groups.moved_within(xy, rng.normal(0, self.scatter, xy.shape), mask)
        kind = self._kinds(len(xy), rng)
        truth = {
            "D": expected / mask.area,
            "N": len(xy),
            "N_realised": len(xy),
            "N_expected": expected,
            "group_size": self.group_size,
            "cohesion": self.cohesion,
            "scatter": self.scatter,
        }
        classes = (kind, tuple(self.classes), self.class_column)
        animals = Population(
            xy, group, self.cohesion, *classes, truth=truth, hidden_classes=self.hidden_classes
        )
        if self.turnover:
            arrivals = rng.poisson(-math.log1p(-self.turnover) * expected * richness)
            animals = self._turned_over(animals, arrivals, shares, site, rng)
        if self.drift:
            animals = replace(animals, drift=self._drift(animals, site, rng))
        return animals

    def _kinds(self, count: int, rng: np.random.Generator) -> Array:
        if not self.classes:
            return np.zeros(count, np.int64)
        shares = np.array(list(self.classes.values()))
        return rng.choice(len(shares), count, p=shares / shares.sum())

    def _landscape(self, mask: Mask, rng: np.random.Generator) -> tuple[Array | None, float]:
        """Each cell's share of the centres, and their expected number relative to the mean."""
        shares = self._cell_shares(mask)
        if not (self.density_cv and self.density_patch):
            return shares, 1.0
        weights = variation.in_patches(self.density_cv, self.density_patch, mask.xy, rng)
        weights *= 1 / len(mask) if shares is None else shares
        return weights / weights.sum(), 1.0 if self.is_fixed else float(weights.sum())

    def _turned_over(
        self,
        first: Population,
        arrivals: int,
        shares: Array | None,
        site: Site,
        rng: np.random.Generator,
    ) -> Population:
        """Everyone present at some time. Newcomers join a group, unless animals live alone."""
        n, occasions = len(first), site.n_occasions
        if self.group_size > 1 and n:
            hosts = rng.integers(n, size=arrivals)
            xy, group = first.xy[hosts], first.group[hosts]
        else:
            xy, group = scattered_in(site.mask, arrivals, shares, rng), n + np.arange(arrivals)
        came = np.append(np.zeros(n), rng.random(arrivals) * occasions)
        left = came + rng.exponential(occasions / -math.log1p(-self.turnover), len(came))
        return replace(
            first,
            xy=np.concatenate([first.xy, xy]),
            group=np.append(first.group, group),
            kind=np.append(first.kind, self._kinds(arrivals, rng)),
            intercept_scale=np.ones(len(came)),
            sigma_scale=np.ones(len(came)),
            exposure=np.diff(np.clip(np.arange(occasions + 1), came[:, None], left[:, None])),
            truth={**first.truth, "N_ever": len(came)},
        )

    def _drift(self, animals: Population, site: Site, rng: np.random.Generator) -> Array:
        step, places = self.drift / math.sqrt(max(site.n_occasions - 1, 1)), [animals.xy]
        for _ in range(1, site.n_occasions):
            steps = rng.normal(0, step, (animals.group.max(initial=0) + 1, 2))
            places.append(groups.moved_within(places[-1], steps[animals.group], site.mask))
        return np.stack(places, axis=1) - animals.xy[:, None]

    def _cell_shares(self, mask: Mask) -> Array | None:
        """The probability that a group's centre is in each cell. None if all are equal."""
        if self.surface is None and not self.slopes:
            return None
        log = np.zeros(len(mask))
        for name, slope in sorted(self.slopes.items()):
            log += slope * covariate(mask, name, ("population", "slopes", name))
        weights = np.exp(log - log.max())
        if self.surface is not None:
            weights *= covariate(mask, self.surface, ("population", "surface"))
            if weights.min() < 0 or not weights.any():
                text = "its values cannot be negative, and some must be above 0."
                raise SettingsError((("population", "surface"), text))
        return weights / weights.sum()
