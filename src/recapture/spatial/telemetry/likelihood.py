"""The spatial likelihood with the fixes of collared animals, and its exact gradient.

Fixes are draws from the detection curve, scaled to total 1 over the plane. With f(x) their density
for a centre at x, and I and S as in `spatial.likelihood`, a collared animal multiplies it by

    independent   the mean over the mask of f(x)
    dependent     the sum of D(x) Pr(history | x) f(x), over I
    concurrent    the mean of Pr(history | x) f(x), which may be of no detection; over I / S if it
                  was detected

A concurrent animal's history is thus not conditioned on detection, as its collar is why it is
known. It still counts towards n if it was detected. No assumption is made about where collars are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.spatial.encounters import Encounters, History, Missed
from recapture.spatial.integrals.histories import history_constants
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import Spec
from recapture.spatial.telemetry.collars import Collar, Collars

_FALL = 22.0  # centres are left out where the fixes are exp(-22) times as likely as at the best
_ROOM = 1.4  # times the present sigma, for which the cells are chosen
_FIXES_AT_ONCE = 200


class Posterior(NamedTuple):
    """Where the collared animals are centred. An *entry* is one cell of one row.

    Attributes:
        totals: per animal, the log of its sum.
        shares: per entry, its part of that sum.
        row_shares: per row.
        by_sigma: per row, its part of the derivative of `totals` by log sigma, through the fixes.
    """

    totals: Array
    shares: Array
    row_shares: Array
    by_sigma: Array


class CollarSums:
    """Each collared animal's sum over the cells near its fixes. A *row* is an animal in a class.

    Attributes:
        animal, class_, sigma_rows: per row; log sigma is `sigma_rows @ theta` and an offset.
        cells: per row. They are None for an undetected animal beyond the mask, which is summed
            over the mask's lattice, continued.
        power: of distance in the log of the curve.
    """

    def __init__(self, model: SpatialModel, collars: Collars, sigma: float) -> None:
        self._model, self.collars, self._unit = model, collars, sigma
        _, log_k, by_sigma, _ = model.spec.function.values(1.0, 1.0, 1.0)
        self.power = float(-by_sigma / log_k)
        named, nodes = [self._classes(each) for each in collars.animals], model.spec.n_nodes
        rows = [
            (a, c * nodes + z) for a, own in enumerate(named) for c in own for z in range(nodes)
        ]
        self.animal, self.class_ = np.array(rows).T
        self._each = each = [collars.animals[a] for a in self.animal]
        self._session = np.array([own.session for own in each])
        self._fixes = np.array([own.effective for own in each])
        curves = [
            model.curves[own.session][c, self._profile(own)].item(0)
            for own, c in zip(each, self.class_, strict=True)
        ]
        self.sigma_rows = model.jacobian[curves, 1]
        # A class that is known says something of pmix only if the collars sample this population.
        is_unknown = np.array([len(own) > 1 for own in named])
        self._is_mixed = is_unknown[self.animal] | (collars.kind != "independent")
        self._lay_out(_ROOM * sigma)

    def _profile(self, collar: Collar) -> int:
        profiles = self._model.grids[collar.session].profiles
        return int(profiles[collar.detected]) if collar.detected >= 0 else 0

    def _classes(self, collar: Collar) -> Sequence[int]:
        names = self._model.spec.class_names
        if len(names) > 1 and collar.detected >= 0:
            known = int(self._model.known_classes(collar.session)[collar.detected])
            if known >= 0:
                return [known]
        return range(len(names)) if collar.label is None else [names.index(collar.label)]

    def _lay_out(self, widest: float) -> None:
        model, kind, self._widest = self._model, self.collars.kind, widest
        near = [self._near(each, widest) for each in self.collars.animals]
        self.cells = [near[a][0] for a in self.animal]
        self._log_k = np.concatenate([near[a][1] for a in self.animal])
        self._sizes = np.array([len(near[a][1]) for a in self.animal])
        self.bounds = np.append(0, np.cumsum(self._sizes))
        self._starts = self.bounds[np.searchsorted(self.animal, np.arange(len(near)))]
        self._owner = np.repeat(self.animal, self._sizes)
        masks = [model.masks[j] for j in self._session]
        areas = [mask.cell_area if kind == "dependent" else 1 / len(mask) for mask in masks]
        assert model.spec.function.shape.search is not None
        self._constants = np.log(areas) - self._fixes * math.log(
            model.spec.function.shape.search.plane
        )

        exposed = np.array([kind != "independent" and cells is not None for cells in self.cells])
        self._exposed: Array | slice = (
            slice(None) if exposed.all() else np.repeat(exposed, self._sizes)
        )
        rows = [
            History(own.session, own.detected, c)
            if own.detected >= 0
            else Missed(own.session, 0, c)
            for own, c, is_exposed in zip(self._each, self.class_.tolist(), exposed, strict=True)
            if is_exposed
        ]
        cells = [own for own, is_exposed in zip(self.cells, exposed, strict=True) if is_exposed]
        self._encounters = Encounters(model, rows, cells) if rows else None
        self._density = None
        if kind == "dependent" and not model.is_uniform:
            pairs = zip(self._session, self.cells, strict=True)
            self._density = np.vstack([model.density_rows(j)[0][own] for j, own in pairs])

    def _near(self, collar: Collar, widest: float) -> tuple[Array | None, Array]:
        """The cells that could hold its centre, and the summed log curve of its fixes in each."""
        mask, function = self._model.masks[collar.session], self._model.spec.function
        gap = collar.gap_to(mask)
        if is_beyond := collar.detected < 0 and self.collars.is_outside(
            collar, gap, mask, self._unit
        ):
            gap = 0.0
        radius = function.reach(widest, 1.0, _FALL / collar.effective) + collar.spread + gap
        side = np.arange(-(steps := min(int(radius / mask.spacing) + 1, 400)), steps + 1)
        middle = np.rint((collar.centre - mask.origin) / mask.spacing)
        x, y = mask.origin[:, None] + mask.spacing * (middle[:, None] + side)
        log_k = np.zeros((len(x), len(y)))
        if function.shape.separable:  # the mean and spread of the fixes are all that matters
            squares = np.add.outer((x - collar.centre[0]) ** 2, (y - collar.centre[1]) ** 2)
            log_k -= len(collar.xy) * (squares + collar.spread**2) / (2 * self._unit**2)
        else:
            for part in np.array_split(collar.xy, -(-len(collar.xy) // _FIXES_AT_ONCE)):
                dx, dy = x - part[:, :1], y - part[:, 1:]
                distance = np.sqrt(dx[:, :, None] ** 2 + dy[:, None] ** 2)
                log_k += function.values(distance, self._unit, 1.0)[1].sum(axis=0)
        log_k = collar.weight * log_k.ravel()
        cells = None
        if not is_beyond:
            cells = mask.cell_at(np.column_stack([np.repeat(x, len(y)), np.tile(y, len(x))]))
            cells, log_k = cells[cells >= 0], log_k[cells >= 0]
            if not len(cells):
                raise InputError(outside_mask(collar, gap))
        keep = log_k >= log_k.max() - _FALL * (widest / self._unit) ** self.power
        return None if cells is None else cells[keep], log_k[keep]

    def posterior(self, theta: Array, shift: float = 0.0, alone: bool = False) -> Posterior:
        """With `shift` added to the log sigma of the fixes; `alone`, without the histories."""
        model = self._model
        log_sigma = self.sigma_rows @ theta + model.offset[1] + shift
        if log_sigma.max() > math.log(1.2 * self._widest):
            self._lay_out(_ROOM * math.exp(log_sigma.max()))
        by_row = self._constants - 2 * self._fixes * log_sigma
        if model.spec.n_classes > 1:
            log_shares = model.all_log_pmix(theta)[0][self._session, self.class_]
            by_row = by_row + np.where(self._is_mixed, log_shares, model.node_logits[self.class_])
        scale = np.exp(self.power * (math.log(self._unit) - log_sigma))
        log_k = self._log_k * np.repeat(scale, self._sizes)
        terms = log_k + np.repeat(by_row, self._sizes)
        if self._encounters is not None and not alone:
            terms[self._exposed] += self._encounters(theta)
        if self._density is not None:
            terms += self._density @ theta
        peaks = np.maximum.reduceat(terms, self._starts)
        shares = np.exp(terms - peaks[self._owner])
        sums = np.add.reduceat(shares, self._starts)
        shares /= sums[self._owner]
        row_shares = np.add.reduceat(shares, self.bounds[:-1])
        by_sigma = -self.power * np.add.reduceat(shares * log_k, self.bounds[:-1])
        return Posterior(
            peaks + np.log(sums), shares, row_shares, by_sigma - 2 * self._fixes * row_shares
        )

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The sum of the animals' log sums, and its gradient."""
        found = self.posterior(theta)
        gradient = found.by_sigma @ self.sigma_rows
        if len(self._model.spec.class_names) > 1:
            slopes = self._model.all_log_pmix(theta)[1][self._session, self.class_]
            gradient += (found.row_shares * self._is_mixed) @ slopes
        if self._encounters is not None:
            gradient += self._encounters.gradient(theta, found.shares[self._exposed])
        if self._density is not None:
            gradient += found.shares @ self._density
        return found.totals.sum(), gradient

    @property
    def information(self) -> Array:
        """Per animal, about what its fixes tell of log sigma."""
        return 2 * self.power * np.array([each.effective - 1 for each in self.collars.animals])


def outside_mask(collar: Collar, gap: float) -> str:
    return (
        f"{collar.place}: the fixes of this collar centre {gap:,.0f} m outside the mask. Check "
        "that telemetry and detectors use the same coordinates and units; then extend the mask, or "
        "remove the animal's fixes."
    )


class TelemetryLikelihood(SpatialLikelihood):
    """`plain` is the likelihood of the detections alone, and `sums` that of the collars."""

    def __init__(
        self, survey: Survey, masks: Sequence[Mask], spec: Spec, collars: Collars, sigma: float
    ) -> None:
        super().__init__(survey, masks, spec)
        self.sums = CollarSums(self.model, collars, sigma)
        # The weight of each of the plain integrals in what the collars replace.
        self._replaced = np.zeros(survey.n_animals + len(self.stratum_size))
        self._repeated = 0.0  # constants, which both the plain likelihood and the histories hold
        first = np.cumsum([0, *(session.n_animals for session in survey.sessions)])
        for j, session in enumerate(survey.sessions):
            own = [c.detected for c in collars.animals if c.session == j and c.detected >= 0]
            self._replaced[first[j] + np.array(own, int)] = 1.0
            self._repeated += history_constants(session)[own].sum() if own else 0.0
            if collars.kind == "concurrent":
                strata = (
                    np.searchsorted(self.stratum_session, j) + self.model.grids[j].profiles[own]
                )
                np.subtract.at(self._replaced, survey.n_animals + strata, 1.0)

    def plain(self, theta: Array) -> tuple[float, Array]:
        return super().__call__(theta)

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.plain(theta)
        found = self.integrals(theta)
        if found is None or not math.isfinite(value):
            return value, gradient
        own, slope = self.sums(theta)
        value += float(own - self._replaced @ found[0] - self._repeated)
        return value, gradient + slope - self._replaced @ found[1]

    def rough_information(self, theta: Array) -> Array:
        plain, sums = super().rough_information(theta), self.sums
        each = (sums.information / np.bincount(sums.animal))[sums.animal]
        return plain + (sums.sigma_rows.T * each) @ sums.sigma_rows
