"""The size of a layout, and coordinates in the wrong unit."""

import numpy as np

from recapture.data.columns import Array, once_for_each
from recapture.data.detectors import Detectors
from recapture.data.survey import Survey
from recapture.findings import Finding
from recapture.words import length

_CLOSEST, _CLOSEST_CAMERAS = 2.0, 20.0  # metres between neighbours
_WIDEST_RANGE = (
    60_000.0  # metres between neighbours; surveys of bears and wolves stay well below it
)
_UNLIKE = 200  # ratio of two sessions' spacings
_TRAPS = ("multi", "single")
_MOST_BY_HAND = 1500  # points, beyond which a tree repays importing SciPy
_SAMPLE = 100


def neighbours(xy: Array, count: int) -> Array:
    """(points, count) distances to the nearest others; there must be more than `count`."""
    if len(xy) > _MOST_BY_HAND:
        from scipy.spatial import KDTree

        return KDTree(xy).query(xy, count + 1)[0][:, 1:]
    return np.sort(np.partition(distances(xy, xy), count, axis=1)[:, : count + 1], axis=1)[:, 1:]


def distances(first: Array, second: Array) -> Array:
    x, y = second.T.copy()
    return np.sqrt((first[:, :1] - x) ** 2 + (first[:, 1:] - y) ** 2)


def places(xy: Array) -> Array:
    """The distinct rows of `xy`."""
    points = np.unique(xy[:, 0] + 1j * xy[:, 1])
    return np.column_stack([points.real, points.imag])


@once_for_each
def spacing_of(detectors: Detectors) -> float:
    """The usual distance between neighbours. 0 for a search, or for a single place."""
    xy = places(detectors.xy)
    if detectors.is_search or len(xy) < 2:
        return 0.0
    between = distances(xy[:: len(xy) // _SAMPLE + 1], xy)
    return float(np.median(np.where(between > 0, between, np.inf).min(axis=1)))


def linearity(detectors: Detectors) -> float:
    """1 where neighbouring detectors lie along lines, as on trails, and near 0 on a grid."""
    xy = places(detectors.xy)
    if detectors.is_search or len(xy) < 5:
        return float(detectors.traits.shape == "line")
    sample = xy[:: len(xy) // _SAMPLE + 1]
    nearest = np.argpartition(distances(sample, xy), 4, axis=1)[:, :5]
    squares = ((xy[nearest] - sample[:, None]) @ [1, 1j]) ** 2
    return float(np.median(np.abs(squares.sum(axis=1)) / np.abs(squares).sum(axis=1))) ** 2


def layouts_of(survey: Survey) -> list[Detectors]:
    """Each distinct layout once."""
    each = (session.detectors for session in survey.sessions)
    return list({detectors.points.tobytes(): detectors for detectors in each}.values())


def wrong_unit(survey: Survey, units_stated: bool, cameras: bool) -> list[Finding]:
    layouts = [each for each in layouts_of(survey) if len(places(each.points)) > 2]
    if not layouts:
        return []
    gaps = [spacing_of(each) or np.ptp(each.points, axis=0).max() / 10 for each in layouts]
    gap, sigma = min(gaps), survey.spread
    sizes = f"neighbouring detectors are {length(gap)} apart"
    sizes += f" and sigma is about {length(sigma)}" * (sigma > 0)
    if max(gaps) > _UNLIKE * gap and gap < _CLOSEST_CAMERAS:
        evidence = (
            f"Detectors are {length(gap)} apart in one session, {length(max(gaps))} in another."
        )
        return [Finding.warning("units", evidence, "Give all coordinates in the same unit.")]
    if gap > _WIDEST_RANGE and (sigma == 0 or sigma > _WIDEST_RANGE / 4):
        evidence = f"With coordinates in {survey.units}, {sizes}, too far for any animal."
        return [Finding.warning("units", evidence, "Check their unit, and give it with --units.")]
    if units_stated or survey.units != "m":
        return []
    x, y = np.abs(layouts[0].points).mean(axis=0)
    like_map_km = 160 < x < 840 and 1000 < y < 10_000  # as UTM eastings and northings would be
    least = _CLOSEST_CAMERAS if cameras or (like_map_km and survey.kind not in _TRAPS) else _CLOSEST
    if max(gap, sigma) >= least:  # detectors in close pairs do not make the animals' moves short
        return []
    evidence = f"With coordinates read as metres, {sizes}, which suggests another unit."
    remedy = (
        "If they are kilometres or degrees, give --units km or --units degrees. If they number the "
        "rows and columns of a grid, multiply them by its spacing. If they are metres, --units m."
    )
    return [Finding.warning("units", evidence, remedy)]
