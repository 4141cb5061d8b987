"""A session as named columns, for the writers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.io.coordinates import Frame, axis_names, to_user

Columns = dict[str, Any]


def place_columns(xy: Array, frame: Survey | Frame) -> Columns:
    return dict(zip(axis_names(frame), to_user(frame, xy).T, strict=True))


def joined(columns: Columns, covariates: Mapping[str, Any]) -> Columns:
    for name in covariates:
        if name in columns:
            raise InputError(f"The covariate {name!r} has the name of a fixed column. Rename it.")
    return {**columns, **covariates}


def capture_columns(
    session: Session, frame: Survey | Frame, *, name_shapes: bool = False
) -> Columns:
    """A row per detection, or secr's row NONE for a session without any.

    With `name_shapes`, a find names its polygon or transect, since those may touch or cross.
    """
    is_search = session.detectors.is_search
    if not session.n_detections:
        place = place_columns(np.zeros((1, 2)), Frame()).values() if is_search else [["0"]]
        names = axis_names(frame) if is_search else ["detector"]
        start: Columns = {
            "session": [session.name],
            "animal": ["NONE"],
            "occasion": [session.n_occasions],
        }
        start |= dict(zip(names, place, strict=True))
        return start
    leaves = np.zeros(session.n_detections, bool)
    leaves[session.first_detection[1:] - 1] = session.removed
    columns = {
        "session": [session.name] * session.n_detections,
        "animal": np.array(session.animals, object)[session.animal],
        "occasion": np.where(leaves, -1, 1) * (session.occasion + 1),
    }
    if is_search:
        columns |= place_columns(session.locations, frame)
    if not is_search or name_shapes:
        columns["detector"] = np.array(session.detectors.names, object)[session.detector]
    return joined(columns, {name: v[session.animal] for name, v in session.covariates.items()})


def detector_columns(session: Session, frame: Survey | Frame) -> tuple[Columns, Columns, Columns]:
    """Names and places, effort, and covariates, with a row per detector or vertex."""
    detectors = session.detectors
    sizes = [len(outline) for outline in detectors.vertices] or 1
    owner = np.repeat(np.arange(len(detectors)), sizes)
    places = {"detector": np.array(detectors.names, object)[owner]} | place_columns(
        detectors.points, frame
    )
    covariates: Columns = {}
    for name, values in detectors.covariates.items():
        covariates |= {name: values[owner]} if values.ndim == 1 else _run(name, values[owner])
    return places, _run("effort", session.effort[owner]), covariates


def _run(stem: str, values: Array) -> Columns:
    return {f"{stem}_{s}": column for s, column in enumerate(values.T, 1)}
