"""How detectable the simulated animals are."""

import math
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from recapture.data.columns import Array
from recapture.data.units import M2_PER_HA
from recapture.simulate.population import Population
from recapture.simulate.settings import CV, Positive, Probability, Settings, SettingsError, unknown
from recapture.simulate.variation import log_sd
from recapture.spatial.detection import DETECTION_FUNCTIONS, DetectionFunction, detection_function

_TAIL = 1e-4  # of detection at the centre: where the default habitat ends


class ClassDetection(Settings):
    """The values in which one class differs from `[detection]`."""

    g0: Annotated[float, Field(gt=0, le=1)] | None = None
    lambda0: Positive | None = None
    sigma: Positive | None = None
    sigma_ratio: Positive | None = None


class Detection(ClassDetection):
    """A detection function and its parameters, per occasion at an effort of 1.

    Attributes:
        function: a name that `fit_spatial` takes. By default "halfnormal" with `g0` and
            "hazard-halfnormal" with `lambda0`.
        sigma: in metres.
        z, w: the third parameter of the functions that have one. `w` is in metres.
        classes: other values for classes of the population, as in `{"male": {"sigma": 900}}`.
            A class's `sigma_ratio` multiplies its sigma.
        animal_cv, sigma_cv: between animals, in g0 or lambda0 and in sigma.
        detector_cv, detector_patch: between detectors, in the hazard; and the size in metres of
            patches of like detectors, if they are not independent.
        liking_cv: between pairs of an animal (or its group) and a detector, in the hazard.
            Like the other CVs it is that of a lognormal multiplier with a mean of 1.
        misreads: the probability that a record is put down to a new animal, never seen again.
        response, response_ratio: a learned response, named as in formulas, and the factor by
            which it multiplies the hazard. The other values are then those of a naive animal.
        distance: "straight", "habitat" for paths through the mask, or "table" for the design's
            `distances`. It follows from `resistance` or `distances` where they are given.
        resistance: slopes of log resistance on mask covariates, as in `{"cover": 1.5}`.
    """

    function: str = "halfnormal"
    z: Positive | None = None
    w: Positive | None = None
    classes: dict[str, ClassDetection] = Field(default_factory=dict)
    response: Literal["b", "B", "bk", "Bk", "k", "K"] | None = None
    response_ratio: Annotated[float, Field(gt=0, le=100)] | None = None
    distance: Literal["straight", "habitat", "table"] | None = None
    resistance: dict[str, float] = Field(default_factory=dict)
    animal_cv: CV = 0.0
    sigma_cv: Annotated[float, Field(ge=0, le=2)] = 0.0
    detector_cv: CV = 0.0
    detector_patch: Positive | None = None
    liking_cv: CV = 0.0
    misreads: Probability = 0.0

    @model_validator(mode="before")
    @classmethod
    def _choose_function(cls, values: Any) -> Any:
        classes = values.get("classes")
        tables = [values, *(classes.values() if isinstance(classes, dict) else ())]
        hazard = any(dict(t).get("lambda0") for t in tables if isinstance(t, dict | Settings))
        return {"function": "hazard-halfnormal", **values} if hazard else values

    @field_validator("function")
    @classmethod
    def _known_function(cls, name: str) -> str:
        detection_function(name)
        return name

    @model_validator(mode="after")
    def _suit_function(self) -> Self:
        if (self.response is None) != (self.response_ratio is None):
            raise SettingsError(
                (("response",), "it goes with response_ratio. Give both or neither.")
            )
        if self.detector_patch and "detector_cv" not in self.model_fields_set:
            raise SettingsError((("detector_patch",), "it goes with `detector_cv`. Add that."))
        if self.sigma_ratio is not None:
            raise SettingsError((("sigma_ratio",), "it belongs to a class, as in classes.male."))
        takes = self.curve.parameters
        tables: dict[tuple[str, ...], ClassDetection] = {(): self}
        tables |= {("classes", name): table for name, table in self.classes.items()}
        for key, table in tables.items():
            for name in ("g0", "lambda0", "z", "w"):
                if name not in takes and getattr(table, name, None) is not None:
                    text = f"the function {self.function!r} takes only {', '.join(takes)}."
                    raise SettingsError(((*key, name), text))
        for name in takes:
            by_class = [getattr(table, name, None) for table in self.classes.values()]
            if getattr(self, name) is None and not (by_class and all(by_class)):
                raise SettingsError(((name,), f"the function {self.function!r} needs it. Add it."))
        # Unless the curve falls faster than 1 / d^2 far away, its total over the plane has no end.
        if self.z and self.curve.values(1e9, 1.0, self.z)[2] <= 2:
            text = (
                f"{self.z:g} is too small: most detections would be of animals endlessly far off."
            )
            raise SettingsError((("z",), f"{text} Raise it (above 2 for hazard-rate)."))
        if self.resistance and self.distance not in (None, "habitat"):
            text = "it acts on paths through the habitat. Drop `distance`."
            raise SettingsError((("resistance",), text))
        return self

    @property
    def third(self) -> float | None:
        return self.z or self.w

    @property
    def curve(self) -> DetectionFunction:
        return DETECTION_FUNCTIONS[self.function]

    def by_class(self, classes: tuple[str, ...]) -> tuple[Array, Array]:
        """The intercept and sigma of each of `classes`; one of each if there are no classes."""
        for name in self.classes.keys() - set(classes):
            text = unknown("class", name, list(classes)) if classes else "no class has this name."
            remedy = " Classes and their shares are set by population.classes."
            raise SettingsError((("detection", "classes", name), text + remedy))
        columns = []
        for key in (self.curve.intercept, "sigma"):
            own = [getattr(self.classes.get(name), key, None) for name in classes or [""]]
            values = [value or getattr(self, key) for value in own]
            if None in values:
                name = classes[values.index(None)]
                raise SettingsError((("detection", key), f"class {name!r} has no value. Add one."))
            columns.append(np.array(values))
        ratios = [getattr(self.classes.get(name), "sigma_ratio", None) for name in classes or [""]]
        return columns[0], columns[1] * [ratio or 1.0 for ratio in ratios]

    def by_animal(self, population: Population) -> tuple[Array, Array]:
        """The intercept and sigma of each animal."""
        intercept, sigma = (column[population.kind] for column in self.by_class(population.classes))
        intercept = intercept * population.intercept_scale
        if self.curve.is_probability:
            intercept = np.minimum(intercept, 1.0)
        return intercept, sigma * population.sigma_scale

    @property
    def sigmas(self) -> list[float]:
        tables = (self, *self.classes.values())
        scaled = [(t.sigma or self.sigma or 0) * (t.sigma_ratio or 1) for t in tables]
        return [sigma for sigma in scaled if sigma]

    @property
    def reach(self) -> float:
        """The distance in metres at which the widest animals are all but undetectable."""
        widest = max(self.sigmas) * math.exp(2 * log_sd(self.sigma_cv))
        return _reach(self.function, widest, self.third)

    def describe(self, shares: dict[str, float]) -> tuple[dict[str, float], dict[str, float]]:
        """True parameters, as means over classes, and their variation between classes.

        The CVs are Eq. 2 of Efford & Mowat (2014), with a0 = 2 pi lambda0 sigma^2 in hectares.
        """
        weights = np.array(list(shares.values()) or [1.0])
        weights = weights / weights.sum()
        intercept, sigma = self.by_class(tuple(shares))
        name, a0 = self.curve.intercept, 2 * np.pi * intercept * sigma**2 / M2_PER_HA
        truth = {name: float(weights @ intercept), "sigma": float(weights @ sigma)}
        if not self.curve.is_probability:
            truth["a0"] = float(weights @ a0)
        if self.third is not None:
            truth[self.curve.parameters[2]] = self.third
        if not self.classes:
            return truth, {}
        cv = {name: _cv(intercept, weights), "sigma2": _cv(sigma**2, weights)}
        cv |= {"pooled": math.hypot(*cv.values()), "a0": _cv(a0, weights)}
        return truth, {f"cv_{key}": value for key, value in cv.items()}


def _cv(values: Array, weights: Array) -> float:
    mean = weights @ values
    return float(np.sqrt(weights @ (values - mean) ** 2) / mean)


@lru_cache(maxsize=64)
def _reach(function: str, sigma: float, third: float | None) -> float:
    """To the next tenth of a sigma."""
    steps = np.arange(1, 1003) / 10
    is_near = detection_function(function).curve(steps[:-1] * sigma, sigma, third) >= _TAIL
    return float(steps[np.flatnonzero(is_near).max(initial=-1) + 1]) * sigma
