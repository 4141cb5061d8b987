"""The plain model of one session, cell by cell, in the form that random effects act on.

A *place* is a cell of the mask in one class. An *entry* is a place where a detected animal may be
centred; after all of those comes an entry at every place for the animals that were never detected.
"""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array, unique_rows
from recapture.data.limits import check_limit
from recapture.spatial.encounters import Encounters, Hazard, History, Missed, Row
from recapture.spatial.likelihood import SpatialLikelihood

MOST_VALUES = 30_000_000  # in any one array
TOO_LARGE = (
    "Give a larger --spacing, fit the sessions or parts of the survey apart, or drop --random."
)


class Values(NamedTuple):
    """The surfaces at some coefficients, or the slopes of something by each of them.

    Attributes:
        entries: log(expected centres x Pr(history | centre)).
        centres: (places,) log expected centres.
        hazards: (sources, places) per unit of effort; see `Sources`.
    """

    entries: Array
    centres: Array
    hazards: Array


class Sources:
    """The distinct hazards of a session: one for each detector and setting of its covariates.

    Attributes:
        number: (occasions, detectors) the source in use, where there is effort.
        effort: (occasions, detectors), times the number of trials.
        detector, occasion: of each source, the latter its first.
    """

    def __init__(self, plain: SpatialLikelihood, j: int) -> None:
        self.session = session = plain.model.survey.sessions[j]
        self.settings = settings = plain.model.grids[j].settings
        self.effort = session.effort.T * (session.detectors.trials or 1)
        s, k = np.nonzero(self.effort)
        keys = settings[s, k] * len(session.detectors) + k
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        self.number = np.zeros(self.effort.shape, np.int64)
        self.number[s, k] = which
        self.detector, self.occasion = k[first], s[first]

    def __len__(self) -> int:
        return len(self.detector)

    def exposures(self) -> "Exposures":
        from scipy.sparse import csr_array

        session, (occasions, detectors) = self.session, self.effort.shape
        last = session.occasion[session.first_detection[1:] - 1]
        ends = np.append(np.where(session.removed, last + 1, occasions), occasions)
        if session.detectors.traits.exclusive:
            first, kind = unique_rows(np.hstack([self.settings, self.effort]))
            spans = np.arange(occasions) == first[:, None]
            times = np.cumsum(kind == np.arange(len(first))[:, None], axis=1)[:, ends - 1]
            contests = np.zeros(times.shape)
            np.add.at(contests, (kind[session.occasion], session.animal), 1.0)
        else:
            distinct = np.unique(ends)[:, None]
            spans, times = np.arange(occasions) < distinct, distinct == ends
            contests = np.zeros(times.shape)
        o, s, k = np.nonzero(spans[:, :, None] & (self.effort > 0))
        places = (o * detectors + k, self.number[s, k])
        mix = csr_array((self.effort[s, k], places), (len(spans) * detectors, len(self)))
        return Exposures(mix, mix.T, times.astype(float), contests)


class Exposures(NamedTuple):
    """The spans of time over which hazards are summed.

    Where traps compete, each kind of occasion is one. Otherwise the whole survey is, and its first
    part for each occasion on which an animal was removed.

    Attributes:
        mix: sparse (spans x detectors, sources), from the sources' hazards to those of the spans.
        unmix: its transpose.
        times: (spans, animals + 1) how often each animal was at risk in each; last, one never seen.
        contests: the same for its captures, where traps compete.
    """

    mix: Array
    unmix: Array
    times: Array
    contests: Array


class Surfaces:
    """Session j of the `plain` likelihood.

    Args:
        theta: near the maximum. An animal's cells are those that then have at least `least` of the
            probability of its likeliest one.

    Attributes:
        owner, place: of each entry. The owner of the last ones is the number of animals.
        starts: (animals + 1,) each owner's first entry.
        sources: None without `hazards`.
    """

    def __init__(
        self, plain: SpatialLikelihood, theta: Array, j: int, least: float, hazards: bool
    ) -> None:
        model, spec = plain.model, plain.spec
        self.model, self.j, self.session = model, j, model.survey.sessions[j]
        self.n, self.n_cells = n, cells = self.session.n_animals, len(model.masks[j])
        self.n_places = cells * spec.n_classes
        self.sources = sources = Sources(plain, j) if hazards else None
        size = max(n, len(sources or ())) * self.n_places
        check_limit("Animals or detectors x mask cells", size, MOST_VALUES, TOO_LARGE)

        shares = plain.integrals.centres(theta, j, np.arange(n))
        near = [np.flatnonzero(row >= least * row.max()) for row in shares]
        classes, known = range(spec.n_classes), model.known_classes(j).tolist()
        own = [(i, c) for i in range(n) for c in classes if known[i] in (-1, c // spec.n_nodes)]
        rows: list[Row] = [History(j, i, c) for i, c in own]
        rows += [Missed(j, 0, c) for c in classes]
        wanted: list[Array | None] = [near[i] for i, _ in own] + [None] * len(classes)
        if sources is not None:
            uses = zip(sources.detector.tolist(), sources.occasion.tolist(), strict=True)
            rows += [Hazard(j, [k], [s], 0, c) for k, s in uses for c in classes]
            wanted += [None] * (len(rows) - len(wanted))
            self._per_effort = 1 / sources.effort[sources.occasion, sources.detector, None]
        self._encounters = Encounters(model, rows, wanted)

        own += [(n, c) for c in classes]
        owner, class_ = np.repeat(own, np.diff(self._encounters.bounds[: len(own) + 1]), axis=0).T
        self.owner = np.ascontiguousarray(owner)
        self.place = class_ * cells + np.concatenate(self._encounters.cells[: len(own)])
        self.starts = np.searchsorted(self.owner, np.arange(n + 1))
        self.seen, self.unseen = slice(self.starts[-1]), slice(self.starts[-1], None)
        rows_, offset = model.density_rows(j)
        self._density = np.broadcast_to(rows_, (cells, model.layout.size))
        self._offset = offset + np.log(model.masks[j].cell_area)

    def __call__(self, theta: Array) -> Values | None:
        """None where `theta` is too extreme to compute."""
        found, size = self._encounters(theta), len(self.place)
        density = self._density @ theta + self._offset
        if np.isnan(found[0]) or density.max() > 50:
            return None
        centres = (self.model.log_pmix(theta, self.j)[0][:, None] + density).ravel()
        hazards = found[size:].reshape(-1, self.n_places)
        if self.sources is not None:
            hazards *= self._per_effort
        return Values(found[:size] + centres[self.place], centres, hazards)

    def gradient(self, theta: Array, slopes: Values) -> Array:
        weights = slopes.entries
        if self.sources is not None:
            weights = np.concatenate([weights, (slopes.hazards * self._per_effort).ravel()])
        centres = (slopes.centres + self.by_place(slopes.entries)).reshape(-1, self.n_cells)
        return (
            self._encounters.gradient(theta, weights)
            + centres.sum(axis=0) @ self._density
            + centres.sum(axis=1) @ self.model.log_pmix(theta, self.j)[1]
        )

    def loglik(self, entries: Array, centres: Array) -> tuple[float, Array]:
        """With a Poisson n and up to a constant, and its slope by each entry."""
        seen, owner = entries[self.seen], self.owner[self.seen]
        tops = np.maximum.reduceat(seen, self.starts[:-1])
        weights = np.exp(np.concatenate([seen - tops[owner], entries[self.unseen]]))
        totals = self.by_animal(weights)
        weights[self.seen] /= totals[owner]
        detected = (np.exp(centres) - weights[self.unseen]).sum()
        return float((tops + np.log(totals)).sum() - detected), weights

    def by_animal(self, values: Array) -> Array:
        return np.add.reduceat(values[self.seen], self.starts[:-1])

    def by_place(self, values: Array) -> Array:
        """Sums over the last axis, which is of entries."""
        sums = [
            np.bincount(self.place, row, self.n_places)
            for row in values.reshape(-1, len(self.place))
        ]
        return np.reshape(sums, (*values.shape[:-1], self.n_places))

    def entries_of(self, animals: Array) -> tuple[Array, Array]:
        """Every entry of each of `animals`, and the position in `animals` that it belongs to."""
        return ranges(self.starts[animals], np.diff(self.starts)[animals])


def ranges(firsts: Array, sizes: Array) -> tuple[Array, Array]:
    """Runs of whole numbers, end to end, and the run that each belongs to."""
    check_limit("Detections x mask cells", int(sizes.sum()), MOST_VALUES, TOO_LARGE)
    run = np.repeat(np.arange(len(sizes)), sizes)
    return (firsts - np.cumsum(sizes) + sizes)[run] + np.arange(len(run)), run


def binary_finds(sources: Sources) -> tuple[Array, Array, Array, Array]:
    """The distinct (animal, source, effort) of detections that add log(exp(h) - 1), and how often.

    Sorted by animal. There are none where a detection adds log h.
    """
    session = sources.session
    traits, s, k = session.detectors.traits, session.occasion, session.detector
    finds = np.column_stack([session.animal, sources.number[s, k], session.effort[k, s]])
    is_binary = session.detectors.trials or (traits.binary and not traits.exclusive)
    finds = finds if is_binary else finds[:0]
    first, kind = unique_rows(finds)
    animal, source = finds[first, :2].T.astype(np.int64)
    return animal, source, finds[first, 2], np.bincount(kind, minlength=len(first)).astype(float)


LEAST_HAZARD = 1e-9


def saturation(hazard: Array) -> tuple[Array, Array]:
    """g(h) = log((exp(h) - 1) / h) and its derivative, for h of at least `LEAST_HAZARD`."""
    caught = -np.expm1(-hazard)
    return hazard + np.log(caught / hazard), 1 / caught - 1 / hazard


def saturation_bends(hazard: Array) -> tuple[Array, Array]:
    """The second and third derivatives of g. Their rounding errors vanish when times h^2 or h^3."""
    odds, inverse = -1 / np.expm1(-hazard), 1 / hazard
    product, square = odds * (odds - 1), inverse * inverse
    return square - product, product * (2 * odds - 1) - 2 * square * inverse
