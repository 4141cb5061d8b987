"""A closed population with fixed home ranges: solitary or in groups, alike or in classes."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.data.units import hectares_in
from recapture.simulate import groups
from recapture.simulate.design import Design, Site
from recapture.simulate.detection import Detection
from recapture.simulate.landscape import covariate, paths_in
from recapture.simulate.observe import check_detectable, observe
from recapture.simulate.population import Population
from recapture.simulate.process import Process, Simulation
from recapture.simulate.settings import (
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
        self.expected_size(site.mask)
        self._cell_shares(site.mask)
        if self.size is not None and self.group_size > self.size:
            text = f"{self.group_size:g} is more than the whole population of {self.size}."
            raise SettingsError((("population", "group_size"), text))
        if detection is not None:
            detection.by_class(tuple(self.classes))
            check_detectable(site, detection)
            paths_in(site, detection, max(detection.sigmas))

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
        if self.is_fixed:
            sizes = groups.fill(int(expected), *law, rng)
        else:
            sizes = groups.draw_sizes(rng.poisson(expected / self.group_size), *law, rng)
        cells = rng.choice(len(mask), len(sizes), p=self._cell_shares(mask))
        centres = mask.xy[cells] + (rng.random((len(sizes), 2)) - 0.5) * mask.spacing
        group = np.repeat(np.arange(len(sizes)), sizes)
        xy = centres[group]
        if self.scatter:
            xy = groups.scatter_members(xy, self.scatter, mask, rng)
        kind = np.zeros(len(xy), np.int64)
        if self.classes:
            shares = np.array(list(self.classes.values()))
            kind = rng.choice(len(shares), len(xy), p=shares / shares.sum())
        truth = {
            "D": expected / mask.area,
            "N": len(xy),
            "N_realised": len(xy),
            "N_expected": expected,
            "group_size": self.group_size,
            "cohesion": self.cohesion,
        }
        return Population(
            xy, group, self.cohesion, kind, tuple(self.classes), self.class_column, truth=truth
        )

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
