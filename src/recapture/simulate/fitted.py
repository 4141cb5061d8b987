"""Detections under a fitted model, with its covariates, classes, distances and learned responses.

Encounters are drawn at a hazard that bounds every fitted curve. Each is then kept with the
probability that its own occasion, detector and learned responses call for.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recapture.data import Session
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.simulate.design import Site
from recapture.simulate.encounters import Encounters, Meeting
from recapture.simulate.observe import hazards_at
from recapture.simulate.population import Population
from recapture.simulate.records import MEMORIES, records_of
from recapture.spatial.model import SpatialModel

_DIRECT_PAIRS = 200_000
_DIMENSIONS = {"point": 0, "line": 1, "polygon": 2}  # a search's curve is normalised over these


class Drawn(NamedTuple):
    """`records` are by animal and occasion. `kind` and `removed` have an entry per animal."""

    records: Encounters
    kind: Array
    removed: Array


class FittedSession:
    """Session j of `model` at the coefficients `theta`.

    Single-catch traps are simulated as multi-catch, since that is the model fitted. Animals are
    lost on capture at each occasion's observed rate.

    Args:
        weights: the share of each kind of animal, a class and then a profile of individual
            covariates. It is needed only where there are such covariates.
    """

    def __init__(
        self, model: SpatialModel, theta: Array, j: int, weights: Array | None = None
    ) -> None:
        if model.spec.misreads:
            raise InputError("Misread records are not simulated: use a fit without --misreads.")
        self.model, self.j, self.real = model, j, model.survey.sessions[j]
        self.weights = np.exp(model.log_pmix(theta, j)[0]) if weights is None else weights
        self.index = np.concatenate(model.curves[j])
        self.curves = model.curve_values(theta)
        self.paths = model.paths(theta, j) if model.spec.by_path else None
        detectors = self.real.detectors
        if detectors.traits.holds_one:
            detectors = replace(detectors, kind="multi")
        self.site = Site(detectors, self.real.n_occasions, model.masks[j])
        self._dimensions = _DIMENSIONS[detectors.traits.shape]

    def session(
        self, centres: Array, rng: np.random.Generator, multipliers: Array | None = None
    ) -> Session:
        """A new session of animals with these activity centres. Row i is named i + 1."""
        met, kind, removed = self.draw(centres, rng, None, multipliers)
        real, spec = self.real, self.model.spec
        seen, animal = np.unique(met.animal, return_inverse=True)
        class_, profile = np.divmod(kind[seen], self.model.grids[self.j].shape[1])
        like = np.unique(self.model.grids[self.j].profiles, return_index=True)[1]
        sources = self.model.detection_cases.sources if len(seen) else {}
        names = [name for name, source in sources.items() if source == "animal"]
        covariates = {name: real.covariates[name][like[profile]] for name in names}
        if spec.classes:  # known as often as in the real session
            known = self.model.known_classes(self.j) >= 0
            is_known = rng.random(len(seen)) * len(known) <= known.sum()
            labels = np.array(spec.class_names, object)[class_ // spec.n_nodes]
            covariates[spec.classes] = np.where(is_known, labels, np.array(None))
        return Session(
            real.detectors,
            real.n_occasions,
            animal,
            met.occasion,
            met.detector,
            name=real.name,
            animals=tuple((seen + 1).tolist()),
            xy=met.xy if real.detectors.is_search else None,
            removed=removed[seen],
            covariates=covariates,
            occasion_covariates=real.occasion_covariates,
        )

    def draw(
        self,
        centres: Array,
        rng: np.random.Generator,
        survey: Array | None = None,
        multipliers: Array | None = None,
        *,
        group: Array | None = None,
        cohesion: float = 0.0,
    ) -> Drawn:
        """What is recorded of animals at `centres`, which may belong each to its own `survey`.

        `multipliers`, (groups, detectors), act on the hazard. `group` and `cohesion` are as in
        `Population`: by default each animal is a group.
        """
        if not len(centres):
            return Drawn(Encounters.joined(), np.zeros(0, np.int64), np.zeros(0, bool))
        kind = rng.choice(len(self.weights), len(centres), p=self.weights / self.weights.sum())
        thirds = np.unique(self.curves[self.index, 2])
        animals = Population(centres, np.zeros(0) if group is None else group, cohesion)
        parts = [self._encounters(animals, kind, z, rng, multipliers) for z in thirds.tolist()]
        met = Encounters.joined(*(part[0] for part in parts))
        mark = np.concatenate([part[1] for part in parts])
        third = np.repeat(thirds, [len(part[1]) for part in parts])

        def happens(rows: Array, learned: Mapping[str, Array]) -> Array:
            case = self._case(met.occasion[rows], met.detector[rows], learned)
            intercept, sigma, z = self.curves[self.index[kind[met.animal[rows]], *case]].T
            hazard = self.model.spec.function.hazard(met.distance[rows], intercept, sigma, z)
            return (z == third[rows]) & (mark[rows] < hazard / sigma**self._dimensions)

        sources, is_fatal = self.model.detection_cases.sources, self._losses(met, rng)
        terms = [name for name, source in sources.items() if source in ("response", "site")]
        label = 0 if survey is None else survey[met.animal]
        rows = records_of(met, self.site, happens, terms, label, is_fatal)
        removed = np.zeros(len(centres), bool)
        if is_fatal is not None:
            removed[met.animal[rows[is_fatal[rows]]]] = True
        rows = rows[np.lexsort((met.detector[rows], met.occasion[rows], met.animal[rows]))]
        return Drawn(met.take(rows), kind, removed)

    def _case(self, occasion: Array, detector: Array, learned: Mapping[str, Array]) -> tuple:
        """Entries of the axes (b, B, bk, settings) of `index`."""
        layout, states = self.model.grids[self.j], dict.fromkeys(("pair", "detector"), 0)
        for term, value in learned.items():
            whose, state = MEMORIES[term]
            states[whose] = np.maximum(states.get(whose, 0), state * value)
        setting = layout.settings[occasion, detector]
        setting = setting - setting % layout.site_states + states["detector"]
        return 1 * learned.get("b", 0), 1 * learned.get("B", 0), states["pair"], setting

    def _encounters(
        self,
        animals: Population,
        kind: Array,
        z: float,
        rng: np.random.Generator,
        multipliers: Array | None,
    ) -> tuple[Encounters, Array]:
        """At a bound on the curves whose third value is `z`, each with a uniform mark under it."""
        values = self.curves[self.index.reshape(len(self.weights), -1)]
        intercept, sigma = values[..., 0] * (values[..., 2] == z), values[..., 1]
        widest = sigma.max(axis=1)
        peak = (intercept * (widest[:, None] / sigma) ** self._dimensions).max(axis=1)
        who, function = np.flatnonzero(peak[kind]), self.model.spec.function
        hazards = hazards_at(self.site, function, z, float(widest.min()), self.paths)
        ranges = hazards.ranges(animals.xy[who], peak[kind[who]], widest[kind[who]])
        meeting = Meeting(animals.take(who), ranges, self.site, hazards, _DIRECT_PAIRS, multipliers)
        met = meeting.draw(rng)
        height, width = ranges.intercept[met.animal], ranges.sigma[met.animal]
        bound = function.hazard(met.distance, height, width, z) / width**self._dimensions
        mark = met.shared_marks(rng) if animals.cohesion else rng.random(len(bound))
        return met._replace(animal=who[met.animal]), mark * bound

    def _losses(self, met: Encounters, rng: np.random.Generator) -> Array | None:
        """Whether each encounter falls on an occasion when capture would remove its animal."""
        real, occasions = self.real, self.real.n_occasions
        if not real.removed.any():
            return None
        caught = np.unique(real.animal * occasions + real.occasion) % occasions
        lost = real.occasion[real.first_detection[1:] - 1][real.removed]
        totals = np.maximum(np.bincount(caught, minlength=occasions), 1)
        chances, which = np.unique(met.animal * occasions + met.occasion, return_inverse=True)
        rates = np.bincount(lost, minlength=occasions) / totals
        return rng.random(len(chances))[which] < rates[met.occasion]
