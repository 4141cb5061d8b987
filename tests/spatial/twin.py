"""The spatial likelihood written straight from its equations, with no thought for speed."""

import math
from collections import Counter
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import shapely
from scipy.sparse.csgraph import floyd_warshall
from scipy.special import gammaln


def curve(name, d, sigma, z):
    if name.endswith("halfnormal"):
        return np.exp(-(d**2) / (2 * sigma**2))
    if name.endswith("exponential"):
        return np.exp(-d / sigma)
    if name == "annular-normal":
        return np.exp(-((d - z) ** 2) / (2 * sigma**2))
    if name == "hazard-variable-power":
        return np.exp(-((d / sigma) ** z))
    with np.errstate(divide="ignore"):
        return 1 - np.exp(-((d / sigma) ** -z))


def point_hazard(name, centres, place, intercept, sigma, z):
    return hazard_at(name, np.hypot(*(centres - place).T), intercept, sigma, z)


def hazard_at(name, d, intercept, sigma, z):
    value = intercept * curve(name, d, sigma, z)
    return value if name.startswith("hazard-") and name != "hazard-rate" else -np.log(1 - value)


def path_distances(mask, places, resistance):
    """(places, cells) by the least-cost path from the nearest cell, between all pairs of cells."""
    number = {tuple(index): m for m, index in enumerate(mask.index.tolist())}
    cost = np.zeros((len(mask), len(mask)))
    for (x, y), m in number.items():
        for i, j in product(range(-2, 3), repeat=2):
            crossed = [(x + round(i * f), y + round(j * f)) for f in (0.4, 0.6)]
            if abs(i) == abs(j) == 1:
                is_open = (x + i, y) in number or (x, y + j) in number
            else:
                is_open = i * i + j * j in (1, 5) and all(cell in number for cell in crossed)
            if is_open and (other := number.get((x + i, y + j))) is not None:
                cost[m, other] = (
                    mask.spacing * math.hypot(i, j) * (resistance[m] + resistance[other]) / 2
                )
    nearest = [np.hypot(*(mask.xy - place).T).argmin() for place in places]
    return floyd_warshall(cost)[nearest]


def search_total(kind, name, sigma):
    """The curve's integral over the plane, or along an endless line through the centre."""
    if kind != "transect":
        return 2 * np.pi * sigma**2
    return sigma * (np.sqrt(2 * np.pi) if name.endswith("halfnormal") else 2)


def search_points(kind, outline):
    """Gauss-Legendre points and weights along a transect, or over a polygon's triangles."""
    u, w = np.polynomial.legendre.leggauss(400 if kind == "transect" else 40)
    u, w = (u + 1) / 2, w / 2
    points, weights = [], []
    if kind == "transect":
        for a, b in pairwise(outline):
            points.append(a + np.outer(u, b - a))
            weights.append(w * np.hypot(*(b - a)))
    else:
        for triangle in shapely.constrained_delaunay_triangles(shapely.Polygon(outline)).geoms:
            a, b, c = np.array(triangle.exterior.coords)[:3]
            s, t = (grid.ravel() for grid in np.meshgrid(u, u, indexing="ij"))
            points.append(a + np.outer(s, b - a) + np.outer(s * t, c - b))
            weights.append(np.outer(w, w).ravel() * s * 2 * triangle.area)
    return np.vstack(points), np.concatenate(weights)


class Twin:
    """`detect(case)` gives (intercept, sigma, z); `density(j, mask)` gives D in each cell."""

    def __init__(
        self,
        survey,
        mask,
        detection,
        detect,
        density,
        pmix=lambda j: (1.0,),
        classes=None,
        distances=None,
    ):
        self.survey, self.mask, self.name = survey, mask, detection
        self.detect, self.density, self.pmix, self.classes = detect, density, pmix, classes
        self.searched, self.distances = {}, distances

    def hazard(self, j, k, values):
        detectors = self.survey.sessions[j].detectors
        if self.distances:
            return hazard_at(self.name, self.distances[j][k], *values)
        if not detectors.is_search:
            return point_hazard(self.name, self.mask.xy, detectors.xy[k], *values)
        if (detectors, k, values) not in self.searched:
            points, weights = search_points(detectors.kind, detectors.vertices[k])
            total = [point_hazard(self.name, points, xy, *values) @ weights for xy in self.mask.xy]
            scale = search_total(detectors.kind, self.name, values[1])
            self.searched[detectors, k, values] = np.array(total) / scale
        return self.searched[detectors, k, values]

    def history(self, j, i, c, detected=True):
        """Pr(animal i's history | centre) in class c; or Pr(no detection) for one like it."""
        session = self.survey.sessions[j]
        detectors, kind = session.detectors, session.detectors.kind
        own = np.flatnonzero((session.animal == i) & detected)
        finds = [(session.occasion[r], session.detector[r], session.locations[r]) for r in own]
        end = finds[-1][0] + 1 if finds and session.removed[i] else session.n_occasions
        probability = np.ones(len(self.mask))
        for s in range(end):
            values, h = [], []
            for k in range(len(detectors)):
                case = SimpleNamespace(session=session, j=j, i=i, c=c, s=s, k=k)
                case.b = any(when < s for when, _, _ in finds)
                case.B = any(when == s - 1 for when, _, _ in finds)
                case.bk = any(when < s and where == k for when, where, _ in finds)
                case.Bk = any(when == s - 1 and where == k for when, where, _ in finds)
                case.caught_before = (session.occasion[session.detector == k] < s).any()
                case.caught_last = s - 1 in session.occasion[session.detector == k]
                values.append(self.detect(case))
                h.append(session.effort[k, s] * self.hazard(j, k, values[k]))
            now = [(k, place) for when, k, place in finds if when == s]
            counts = Counter(k for k, _ in now)
            if kind == "proximity" or detectors.trials:
                size = detectors.trials or 1
                for k in range(len(detectors)):
                    p, y = -np.expm1(-h[k]), counts[k]
                    probability *= math.comb(size, y) * p**y * (1 - p) ** (size - y)
                continue
            total = sum(h)
            for k, place in now:
                rate = session.effort[k, s] * point_hazard(
                    self.name, self.mask.xy, place, *values[k]
                )
                if detectors.is_search:
                    rate /= search_total(kind, self.name, values[k][1])
                probability *= rate if detectors.is_search else h[k]
            if now and kind in ("multi", "single", "polygon-exclusive"):
                probability *= -np.expm1(-total) / np.maximum(total, 1e-300)
            else:
                probability *= np.exp(-total)
            if kind == "count":
                probability /= math.prod(math.factorial(y) for y in counts.values())
        return probability

    def joint(self, j, i):
        """Density x Pr(history) in each cell, over the classes the animal can be of."""
        known = self.classes(j, i) if self.classes else None
        terms = (
            p * self.history(j, i, c) for c, p in enumerate(self.pmix(j)) if known in (None, c)
        )
        return sum(terms) * self.density(j, self.mask) * self.mask.cell_area

    def seen(self, j, i=0):
        missed = sum(p * self.history(j, i, c, detected=False) for c, p in enumerate(self.pmix(j)))
        return (1 - missed) * self.density(j, self.mask) * self.mask.cell_area

    def loglik(self, conditional=False, distribution="poisson"):
        value = 0.0
        for j, session in enumerate(self.survey.sessions):
            n = session.n_animals
            histories = Counter(
                (*session.occasion[session.animal == i], *session.detector[session.animal == i])
                for i in range(n)
            )
            value += gammaln(n + 1) - sum(gammaln(count + 1) for count in histories.values())
            shared = None if conditional else self.seen(j).sum()
            for i in range(n):
                value += np.log(self.joint(j, i).sum() / (shared or self.seen(j, i).sum()))
            if conditional:
                continue
            if distribution == "poisson":
                value += n * np.log(shared) - shared - gammaln(n + 1)
            else:
                total = (
                    np.sum(self.density(j, self.mask) * np.ones(len(self.mask)))
                    * self.mask.cell_area
                )
                value += gammaln(total + 1) - gammaln(n + 1) - gammaln(total - n + 1)
                value += n * np.log(shared / total) + (total - n) * np.log(1 - shared / total)
        return value
