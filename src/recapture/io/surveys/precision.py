"""Positions that were rounded, as publishers do to protect a species."""

from collections.abc import Sequence

import numpy as np

from recapture.data import Survey
from recapture.data.columns import Array
from recapture.io.surveys.positions import headed_units, nearest_gap
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.spellings import LONGITUDE
from recapture.io.tabular.log import Log

_DEGREE = 111_000.0  # metres
_STEPS = {
    "degrees": (1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 0.01, 0.005, 0.002, 0.001, 1e-4),
    "m": (10_000, 5000, 2000, 1000, 500, 250, 200, 100, 50),
    "km": (10, 5, 2, 1, 0.5, 0.1),
}
# Rounding to a step of this many sigmas inflates sigma by 1%, and so lowers density by 2%.
_COARSE = 0.5


def written_step(sheet: Sheet, units: str | None = None) -> float:
    """In metres, the coarsest round step of which every coordinate is a multiple; or 0.

    Without `units` only degrees are judged, since a grid in metres is often round by design.
    """
    if (units := units or ("degrees" if sheet.key("x") in LONGITUDE else None)) is None:
        return 0.0
    values = np.concatenate([sheet.table.parse(sheet.roles[role]) for role in "xy"])
    if headed_units(sheet) == "degrees" and not (np.abs(values) <= 360).all():
        return 0.0
    steps = (s for s in _STEPS[units] if (np.abs(values / s - np.rint(values / s)) < 1e-6).all())
    return next(steps, 0) * {"degrees": _DEGREE, "km": 1000, "m": 1}[units]


def check_precision(sheets: Sequence[Sheet], stated: float, survey: Survey, log: Log) -> None:
    """`stated` is the step in degrees that a package says its coordinates were rounded to."""
    layouts = [session.detectors.xy for session in survey.sessions]
    if survey.sessions[0].detectors.is_search or max(map(len, layouts)) < 5:
        return
    spread = survey.spread if survey.n_spatial_recaptures >= 5 else nearest_gap(layouts[0])
    shared = max(layouts, key=_n_shared)
    for sheet in sheets:
        step = written_step(sheet, survey.units)
        causes = [
            (stated * _DEGREE, f"the package's coordinatePrecision is {stated:g} degrees, or"),
            (_uncertainty(sheet) * np.sqrt(2), "by coordinateUncertainty they are known only to"),
            (step * (survey.units == "degrees" or _collapsed(shared)), "they are all multiples of"),
        ]
        for size, cause in causes:
            if size > _COARSE * spread > 0:
                count = _n_shared(shared)
                twins = f" {count} detectors share a place with another." * bool(count)
                log.warn(
                    "rounded positions",
                    f"{sheet.table.source}: the positions seem to be rounded: {cause} about "
                    f"{float(f'{size:.2g}'):,.0f} m. That is coarse beside the animals' movements, "
                    f"so sigma is probably too large and density too low.{twins}",
                    "Ask the owner of the data for coordinates of full precision.",
                )
                return


def _uncertainty(sheet: Sheet) -> float:
    index = sheet.table.find("coordinateUncertainty", "coordinateUncertaintyInMeters")
    return 0.0 if index is None else float(np.median(np.nan_to_num(sheet.table.parse(index))))


def _counts(xy: Array) -> Array:
    return np.unique(xy[:, 0] + 1j * xy[:, 1], return_counts=True)[1]


def _n_shared(xy: Array) -> int:
    return int((counts := _counts(xy))[counts > 1].sum())


def _collapsed(xy: Array) -> bool:
    """Whether detectors share places as rounding makes them, and not as pairs of cameras do."""
    counts = _counts(xy)
    return bool((counts > 1).sum() >= 2 and _n_shared(xy) >= len(xy) / 5 and (counts != 2).any())
