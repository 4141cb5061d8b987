"""What the planner expects of the animals."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from recapture.data.units import hectares_in
from recapture.planning import quantities
from recapture.planning.sample_sizes import Animals
from recapture.simulate.detection import Detection
from recapture.simulate.settings import NonNegative, Positive, Probability, Settings, SettingsError
from recapture.spatial.detection import DetectionFunction, detection_function

_PARSERS = {
    "home_range": quantities.square_metres,
    "breeding_season": quantities.season,
    "death_season": quantities.season,
}
# A setting, and the one that it means nothing without.
_NEEDS = (
    ("litters", "litter_size"),
    ("litter_size", "litters"),
    ("breeding_season", "litters"),
    ("death_season", "survival"),
)

Ratio = Annotated[float, Field(ge=0.01, le=100)]


class Species(Settings):
    """Where the sexes differ, `sigma`, `home_range`, `g0` and `lambda0` are a female's.

    Attributes:
        density: animals per `per`, when the survey starts.
        sigma, home_range: metres, or the area with 95% of the activity, such as "40km2".
        g0, lambda0: detection per occasion at the centre of the range.
        male_range: a male's home-range area over a female's.
        male_detection: a male's detection rate at the centre over a female's. By default
            1 / `male_range`, as when detection follows the time spent (Efford & Mowat 2014).
        group_size, group_sizes, cohesion: as in `simulate.Residents`.
        survival, litters: a year's survival, and the litters that a female has in one.
        breeding_season, death_season: when 95% of births or deaths fall, as "04-01:09-30".
    """

    density: Positive
    per: Literal["ha", "km2", "100km2"] = "ha"
    sigma: Positive | None = None
    home_range: str | None = None
    detection: str | None = None
    g0: Annotated[float, Field(gt=0, lt=1)] | None = None
    lambda0: Positive | None = None
    z: Positive | None = None
    w: Positive | None = None
    male_range: Ratio = 1.0
    male_detection: Ratio | None = None
    male_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    group_size: Annotated[float, Field(ge=1, le=10_000)] = 1.0
    group_sizes: Literal["poisson", "geometric", "equal"] = "poisson"
    cohesion: Probability | None = None
    survival: Annotated[float, Field(gt=0, le=1)] | None = None
    litters: Annotated[NonNegative, Field(le=100)] | None = None
    litter_size: Positive | None = None
    breeding_season: str | None = None
    death_season: str | None = None

    @field_validator(*_PARSERS)
    @classmethod
    def _readable(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is not None:
            _PARSERS[str(info.field_name)](text)
        return text

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None}
        takes = self.function.parameters
        faults = [(b, f"{a} needs it. Add it.") for a, b in _NEEDS if a in given and b not in given]
        if len(given & {"sigma", "home_range"}) != 1:
            faults.append(("sigma", "give either this, in metres, or home_range."))
        elif self.home_range and self.range_radius is None:
            faults.append(("home_range", f"the {self.function_name} function needs sigma instead."))
        for name in ("g0", "lambda0", "z", "w"):
            if (name in takes) != (name in given):
                text = f"the {self.function_name} function takes {', '.join(takes)}."
                faults.append((name, f"{text} {'Add' if name in takes else 'Remove'} it."))
        if self.group_size > 1 and self.cohesion is None:
            text = "groups need it: 0 if members move apart, 1 if they are always together."
            faults.append(("cohesion", text))
        if self.cohesion and self.group_size == 1:
            faults.append(("group_size", "cohesion needs groups of more than 1."))
        if faults:
            raise SettingsError(*(((key,), text) for key, text in faults))
        Detection(**self.detection_table())  # refuses a curve without a finite total
        return self

    @property
    def function_name(self) -> str:
        is_hazard = self.lambda0 is not None and self.g0 is None
        return self.detection or ("hazard-halfnormal" if is_hazard else "halfnormal")

    @property
    def function(self) -> DetectionFunction:
        return detection_function(self.function_name)

    @property
    def range_radius(self) -> float | None:
        """In sigmas, of 95% of the activity. None for a curve with a third parameter."""
        return None if self.function.shape.third else self.function.radius(0.95, 1.0)

    @property
    def male_rate(self) -> float:
        return self.male_detection or 1 / self.male_range

    @property
    def sexes_differ(self) -> bool:
        return self.male_range != 1 or self.male_rate != 1

    @property
    def is_open(self) -> bool:
        return bool(self.litters) or (self.survival or 1) < 1

    @property
    def classes(self) -> tuple[Animals, ...]:
        """Females and males, or one class if they do not differ."""
        sigma = self.sigma or math.sqrt(
            quantities.square_metres(self.home_range or "") / math.pi
        ) / (self.range_radius or 1)
        density = self.density / hectares_in(self.per)
        intercept = self.g0 or self.lambda0 or 0.0
        female = Animals(density, self.function, intercept, sigma, self.z or self.w)
        if not self.sexes_differ:
            return (female,)
        rate = self.male_rate
        male = female._replace(
            density=density * self.male_share,
            intercept=1 - (1 - self.g0) ** rate if self.g0 else female.intercept * rate,
            sigma=sigma * math.sqrt(self.male_range),
        )
        return female._replace(density=density - male.density), male

    @property
    def sigmas(self) -> tuple[float, float]:
        """The smallest and the largest."""
        sigmas = [animals.sigma for animals in self.classes]
        return min(sigmas), max(sigmas)

    def detection_table(self) -> dict[str, Any]:
        """`[detection]` of a study file."""
        values = [{self.function.intercept: a.intercept, "sigma": a.sigma} for a in self.classes]
        table: dict[str, Any] = {"function": self.function_name, **values[0]}
        table |= dict.fromkeys(self.function.parameters[2:], self.z or self.w)
        return table | ({"classes": {"male": values[1]}} if self.sexes_differ else {})

    def population_table(self) -> dict[str, Any]:
        """`[population]` of a study file, but for the start and duration of the survey."""
        table: dict[str, Any] = {"process": "time-to-event" if self.is_open else "residents"}
        table |= {"density": self.density, "per": self.per}
        if self.group_size > 1:
            table |= {key: getattr(self, key) for key in ("group_size", "group_sizes", "cohesion")}
        if self.sexes_differ or self.litters:
            table["classes"] = {"female": 1 - self.male_share, "male": self.male_share}
        if (self.survival or 1) < 1:
            table |= {"annual_survival": self.survival, **_season("death", self.death_season)}
        if self.litters:
            table |= {"reproduction_hazard": self.litters, "litter_size": self.litter_size}
            table |= {"breeders": "female", "repeat_breeding": True}
            table |= _season("breeding", self.breeding_season)
        return table


def _season(process: str, text: str | None) -> dict[str, float]:
    if text is None:
        return {}
    return dict(zip((f"{process}_peak", f"{process}_season"), quantities.season(text), strict=True))
