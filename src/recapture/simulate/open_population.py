"""A population surveyed in several sessions, between which animals die, arrive and move."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.nonspatial.recruitment import Turnover
from recapture.simulate.design import Design, Site
from recapture.simulate.detection import Detection
from recapture.simulate.landscape import scattered_in
from recapture.simulate.observe import observe, varied
from recapture.simulate.population import Population
from recapture.simulate.process import Simulation
from recapture.simulate.residents import MAX_ANIMALS, Residents
from recapture.simulate.settings import Positive, SettingsError

Survival = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(ge=0, le=1000)]
Length = Annotated[float, Field(gt=0, le=10_000)]
_MOST_REDRAWS = 10_000


class OpenPopulation(Residents):
    """`Residents` in the first session, and then the model of `fit_open`.

    Recruits are Poisson about their expected number. The design is repeated in every session.

    Attributes:
        sessions, intervals: how many, and the time from each to the next; 1 by default.
        phi: survival per unit of time. One value, or one for each interval.
        f, growth: recruits per head, or lambda = phi + f, per unit of time. Give one.
        movement: of centres between sessions. A step that leaves the habitat is drawn again.
        move: the scale of a step over one unit of time, in metres.

    >>> from recapture.simulate import simulate_survey
    >>> simulation = simulate_survey(
    ...     population=OpenPopulation(density=4, sessions=3, phi=0.7, growth=0.9),
    ...     design={"columns": 6, "spacing": 40, "occasions": 4},
    ...     detection={"lambda0": 0.3, "sigma": 30},
    ...     seed=1,
    ... )
    >>> len(simulation.survey.sessions), round(simulation.truth["D_last"], 2)
    (3, 3.24)
    """

    sessions: Annotated[int, Field(ge=2, le=500)]
    intervals: tuple[Length, ...] | None = None
    phi: Survival | tuple[Survival, ...]
    f: Rate | tuple[Rate, ...] | None = None
    growth: Rate | tuple[Rate, ...] | None = None
    movement: Literal["static", "normal", "exponential", "independent"] = "static"
    move: Positive | None = None

    @model_validator(mode="after")
    def _check_turnover(self) -> Self:
        self._refuse(("turnover", "drift", "density_cv"), 'it is for process = "residents".')
        faults = [
            (key, f"give a value for each of the {self.sessions - 1} intervals.")
            for key in ("intervals", "phi", "f", "growth")
            if isinstance(value := getattr(self, key), tuple) and len(value) != self.sessions - 1
        ]
        if (self.f is None) == (self.growth is None):
            faults.append(("f", "give either `f` or `growth`."))
        elif not faults and self._rates[1].min() < 0:
            faults.append(("growth", "it cannot be below phi, which is growth without recruits."))
        if (self.movement in ("normal", "exponential")) != (self.move is not None):
            faults.append(("move", 'it goes with movement = "normal" or "exponential".'))
        if self.group_size > 1:
            faults.append(("group_size", "the animals of an open population are solitary."))
        if faults:
            raise SettingsError(*(((key,), text) for key, text in faults))
        return self

    @property
    def lengths(self) -> Array:
        return np.array(self.intervals or [1.0] * (self.sessions - 1))

    @property
    def _rates(self) -> tuple[Array, Array]:
        """phi and f in each interval."""
        ones = np.ones(self.sessions - 1)
        phi = ones * self.phi
        return phi, ones * self.f if self.f is not None else np.array(self.growth) - phi

    @property
    def _turnover(self) -> Turnover:
        phi, f = self._rates
        with np.errstate(all="ignore"):  # phi of 1 and f of 0 are infinite on their links
            return Turnover("f", np.log(phi / (1 - phi)), np.log(f), self.lengths)

    def check(self, design: Design, detection: Detection) -> None:
        super().check(design, detection)
        for key in filter(vars(detection).get, ("detector_cv", "liking_cv", "misreads")):
            text = "it is for a survey of one session. Drop it."
            raise SettingsError((("detection", key), text))
        mask, first = design.site(detection, np.random.default_rng(0)).mask, self._turnover.entry[0]
        ever = self.expected_size(mask) / first if first > 0 else np.inf
        remedy = "Lower the population's size, growth or sessions."
        check_limit("population: animals ever present", ever, MAX_ANIMALS, remedy)

    def simulate(
        self, design: Design, detection: Detection, rng: np.random.Generator
    ) -> Simulation:
        site, turnover = design.site(detection, rng), self._turnover
        first = self.draw(site, rng)
        ever = float(first.truth["N_expected"] / turnover.entry[0])
        recruits = rng.poisson(ever * turnover.entry[1:])
        everyone = varied(self._joined(first, int(recruits.sum()), site, rng), detection, rng)
        lasting = detection.model_copy(update={"animal_cv": 0.0, "sigma_cv": 0.0})  # not redrawn
        entered = np.repeat(np.arange(self.sessions), [len(first), *recruits])
        xy, present, sessions, sizes = everyone.xy.copy(), np.flatnonzero(entered == 0), [], []
        for j in range(self.sessions):
            if j:
                present = present[rng.random(len(present)) < turnover.survival[j - 1]]
                xy[present] = self._moved(xy[present], self.lengths[j - 1], site.mask, rng)
                present = np.concatenate([present, np.flatnonzero(entered == j)])
            seen = observe(replace(everyone.take(present), xy=xy[present]), site, lasting, rng)
            assert seen.survey is not None
            session = seen.survey.sessions[0]
            names = tuple(str(present[int(name) - 1] + 1) for name in session.animals)
            sessions.append(replace(session, name=str(j + 1), animals=names))
            sizes.append(len(present))
        truth, extra = detection.describe(self.classes)
        truth |= {**first.truth, **self._truth(ever * turnover.present, ever, site.mask)}
        return Simulation(
            survey=Survey(tuple(sessions), covariates={"elapsed": np.cumsum([0, *self.lengths])}),
            truth={**truth, "N_last": sizes[-1], "N_ever": len(everyone)},
            mask=site.mask,
            population=everyone,
            detection_function=detection.function,
            extra={**extra, "ever_alive": len(everyone)},
        )

    def _joined(
        self, first: Population, count: int, site: Site, rng: np.random.Generator
    ) -> Population:
        """Everyone ever present, each where it entered."""
        parts = [first]
        if count:
            exactly = {"size": count, "density": None, "distribution": "binomial"}
            parts.append(self.model_copy(update=exactly).draw(site, rng))
        return Population(
            np.concatenate([part.xy for part in parts]),
            kind=np.concatenate([part.kind for part in parts]),
            classes=first.classes,
            class_column=first.class_column,
            hidden_classes=first.hidden_classes,
        )

    def _moved(self, xy: Array, length: float, mask: Mask, rng: np.random.Generator) -> Array:
        if self.movement == "independent":
            return scattered_in(mask, len(xy), self._cell_shares(mask), rng)
        if self.move is None:
            return xy
        moved, outside = xy.copy(), np.arange(len(xy))
        for _ in range(_MOST_REDRAWS):
            steps = rng.standard_normal((len(outside), 2))
            if self.movement == "exponential":
                steps *= (rng.gamma(2, size=len(outside)) / np.hypot(*steps.T))[:, None]
            moved[outside] = xy[outside] + self.move * np.sqrt(length) * steps
            outside = outside[mask.cell_at(moved[outside]) < 0]
            if not len(outside):
                return moved
        text = "nearly every step leaves the habitat. Lower it, or widen the design's buffer."
        raise SettingsError((("population", "move"), text))

    def _truth(self, expected: Array, ever: float, mask: Mask) -> dict[str, float]:
        """Rates are true values only if they are the same in every interval."""
        (phi, f), densities = self._rates, (expected / mask.area).tolist()
        overall = densities[-1] / densities[0]
        truth = {f"D_{j}": density for j, density in enumerate(densities, start=1)}
        truth |= {"D_last": densities[-1], "D_super": ever / mask.area, "growth_overall": overall}
        truth["trend"] = overall ** (1 / float(self.lengths.sum()))
        rates = {"phi": phi, "f": f, "lambda": phi + f}
        truth |= {name: float(rate[0]) for name, rate in rates.items() if np.ptp(rate) < 1e-12}
        return truth | ({} if self.move is None else {"move": self.move})
