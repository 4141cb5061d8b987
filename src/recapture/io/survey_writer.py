"""Writing surveys and masks as clean CSV, or as the text files that secr and DENSITY read."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.io.coordinates import Frame, axis_names, to_user
from recapture.io.files import PathLike, write_atomic, write_csv
from recapture.io.records import is_unidentified
from recapture.io.sources import FORMAT_VERSION, MANIFEST

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, Any]


def write_survey(survey: Survey, folder: PathLike, *, format: str = "csv") -> list[Path]:
    """Write `survey` into `folder`, which `read_survey` reads back with no further arguments.

    "csv" gives captures.csv and detectors.csv in the user's own coordinates. "secr" gives
    captures.txt, a detector file per session, and read.R, which loads them in R; always in metres.
    Both add survey.json, and sessions.csv and occasions.csv if there are such covariates.

    Returns:
        The files written: the captures, the detectors, then the rest.
    """
    check_choice("export format", format, ("csv", "secr"))
    folder = Path(folder)
    if format == "secr":
        from recapture.io.secr_writer import write_secr

        frame, (survey, files) = Frame("m", survey.crs), write_secr(survey, folder)
    else:
        frame, files = Frame(survey.units, survey.crs), _write_tables(survey, folder)
    labels = {name for session in survey.sessions for name in session.animals}
    manifest = {
        "format_version": FORMAT_VERSION,
        "detector": survey.kind,
        "trials": survey.sessions[0].detectors.trials,
        "units": frame.units,
        "crs": frame.crs,
        "sessions": [session.name for session in survey.sessions],
        "identified": sorted(n for n in labels if is_unidentified(n) or n.lower() == "none"),
        "captures": files[0].name,
        "detectors": [path.name for path in files if path.stem.startswith("detectors")],
    }
    for noun, table in _context_tables(survey).items():
        files.append(folder / f"{noun}s.csv")
        write_csv(files[-1], table)
        manifest[f"{noun}_covariates"] = files[-1].name
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=2, default=int) + "\n")
    return [*files, folder / MANIFEST]


def write_mask(mask: Mask, path: PathLike, *, survey: Survey | None = None) -> None:
    """Write the cells as CSV: in metres, or in the coordinates of the files of `survey`."""
    write_csv(path, _stack([_joined(_places(mask.xy, survey or Frame()), mask.covariates)]))


def _write_tables(survey: Survey, folder: Path) -> list[Path]:
    files = [folder / "captures.csv", folder / "detectors.csv"]
    write_csv(files[0], _stack(capture_columns(session, survey) for session in survey.sessions))
    write_csv(files[1], _stack(_detector_table(session, survey) for session in survey.sessions))
    return files


def _stack(parts: Iterable[Columns]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.concat([pd.DataFrame(part) for part in parts], ignore_index=True)
    for name, column in table.items():
        if (
            column.dtype.kind == "f"
            and ((column.dropna() % 1 == 0) & (column.dropna().abs() < 1e15)).all()
        ):
            table[name] = column.astype("Int64")  # 3, not 3.0
    return table


def _places(xy: Array, frame: Survey | Frame) -> Columns:
    return dict(zip(axis_names(frame), to_user(frame, xy).T, strict=True))


def _joined(columns: Columns, covariates: Mapping[str, Any]) -> Columns:
    for name in covariates:
        if name in columns:
            raise InputError(f"The covariate {name!r} has the name of a fixed column. Rename it.")
    return {**columns, **covariates}


def capture_columns(session: Session, frame: Survey | Frame) -> Columns:
    """A row per detection, or secr's row NONE for a session without any."""
    is_search = session.detectors.is_search
    if not session.n_detections:
        place = _places(np.zeros((1, 2)), Frame()).values() if is_search else [["0"]]
        names = axis_names(frame) if is_search else ["detector"]
        start = {"session": [session.name], "animal": ["NONE"], "occasion": [session.n_occasions]}
        return start | dict(zip(names, place, strict=True))
    leaves = np.zeros(session.n_detections, bool)
    leaves[session.first_detection[1:] - 1] = session.removed
    columns = {
        "session": [session.name] * session.n_detections,
        "animal": np.array(session.animals, object)[session.animal],
        "occasion": np.where(leaves, -1, 1) * (session.occasion + 1),
    }
    if is_search:
        columns |= _places(session.locations, frame)
    if not is_search or (len(session.detectors) > 1 and isinstance(frame, Survey)):
        columns["detector"] = np.array(session.detectors.names, object)[session.detector]
    return _joined(columns, {name: v[session.animal] for name, v in session.covariates.items()})


def detector_columns(session: Session, frame: Survey | Frame) -> tuple[Columns, Columns, Columns]:
    """Names and places, effort, and covariates, with a row per detector or vertex."""
    detectors = session.detectors
    sizes = [len(outline) for outline in detectors.vertices] or 1
    owner = np.repeat(np.arange(len(detectors)), sizes)
    places = {"detector": np.array(detectors.names, object)[owner]} | _places(
        detectors.points, frame
    )
    covariates: Columns = {}
    for name, values in detectors.covariates.items():
        covariates |= {name: values[owner]} if values.ndim == 1 else _run(name, values[owner])
    return places, _run("effort", session.effort[owner]), covariates


def _run(stem: str, values: Array) -> Columns:
    return {f"{stem}_{s}": column for s, column in enumerate(values.T, 1)}


def _detector_table(session: Session, survey: Survey) -> Columns:
    places, effort, covariates = detector_columns(session, survey)
    columns = {"session": [session.name] * len(places["detector"])} | places | effort
    for name in covariates:
        if re.fullmatch(r"effort_\d+", name):
            raise InputError(f"The covariate {name!r} would be read back as effort. Rename it.")
    return _joined(columns, covariates)


def _context_tables(survey: Survey) -> dict[str, "pd.DataFrame"]:
    tables, sessions = {}, survey.sessions
    if survey.covariates:
        names = {"session": [session.name for session in sessions]}
        tables["session"] = _stack([_joined(names, survey.covariates)])
    if any(session.occasion_covariates for session in sessions):
        tables["occasion"] = _stack(
            _joined(
                {"session": s.name, "occasion": np.arange(1, s.n_occasions + 1)},
                s.occasion_covariates,
            )
            for s in sessions
        )
    return tables
