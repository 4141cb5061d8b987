"""Writing surveys and masks as clean CSV, or as the text files that secr and DENSITY read."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Mask, Session, Survey
from recapture.data.labels import is_unidentified
from recapture.errors import InputError, check_choice
from recapture.io.coordinates import Frame
from recapture.io.files import PathLike, refuse_source, write_atomic, write_csv
from recapture.io.surveys.columns import (
    Columns,
    capture_columns,
    detector_columns,
    joined,
    place_columns,
)
from recapture.io.surveys.export_extras import extra_tables, lasting_warnings
from recapture.io.surveys.packages import EXTRAS, FORMAT_VERSION, MANIFEST, exported_extras

if TYPE_CHECKING:
    import pandas as pd

_WRITTEN = {"csv": ("captures.csv", "detectors.csv"), "secr": ("captures.txt", "detectors*.txt")}


def write_survey(survey: Survey, folder: PathLike, *, format: str = "csv") -> list[Path]:
    """Write `survey` into `folder`, which `read_survey` reads back with no further arguments.

    "csv" gives captures.csv and detectors.csv in the user's own coordinates. "secr" gives
    captures.txt, a detector file per session, and read.R, which loads them in R; always in metres.
    Both add survey.json, and whichever of these the survey needs: sessions.csv and occasions.csv
    for covariates, unmarked.csv and unidentified-marked.csv for sightings, telemetry.csv for fixes,
    and set-aside.csv, with the reason for each record that was left out.

    Returns:
        The files written: the captures, the detectors, then the rest.

    >>> session = rc.Session(rc.Detectors("count", [[0, 0], [50, 0]]), 2, [0, 0], [0, 1], [0, 1])
    >>> [path.name for path in rc.write_survey(rc.Survey((session,)), "clean")]
    ['captures.csv', 'detectors.csv', 'survey.json']
    """
    check_choice("export format", format, ("csv", "secr"))
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():  # an earlier export may be replaced
        for pattern in _WRITTEN[format] + ("sessions.csv", "occasions.csv"):
            for path in folder.glob(pattern):
                refuse_source(path, survey.sources)
    earlier = exported_extras(folder)
    for key, parts in extra_tables(survey, Frame()):
        if parts and key not in earlier and (path := folder / EXTRAS[key]).exists():
            raise InputError(f"The export would overwrite {path}. Choose another folder.")
    if format == "secr":
        from recapture.io.surveys.secr_writer import write_secr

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
    if dates := {s.name: [s.start, s.end] for s in survey.sessions if s.start and s.end}:
        manifest["dates"] = dates
    for noun, table in _context_tables(survey).items():
        files.append(folder / f"{noun}s.csv")
        write_csv(files[-1], table)
        manifest[f"{noun}_covariates"] = files[-1].name
    for key, parts in extra_tables(survey, frame):
        if parts:
            files.append(folder / EXTRAS[key])
            write_csv(files[-1], _stack(parts))
            manifest[key] = EXTRAS[key]
        elif key in earlier:
            (folder / EXTRAS[key]).unlink(missing_ok=True)
    if warnings := lasting_warnings(survey):
        manifest["warnings"] = warnings
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=2, default=int) + "\n")
    return [*files, folder / MANIFEST]


def write_mask(mask: Mask, path: PathLike, *, survey: Survey | None = None) -> None:
    """Write the cells as CSV: in metres, or in the coordinates of the files of `survey`.

    >>> rc.write_mask(rc.Mask([[0, 0], [100, 0]]), "mask.csv")
    >>> rc.read_mask("mask.csv").area
    2.0
    """
    refuse_source(path, survey.sources if survey else {})
    write_csv(path, _stack([joined(place_columns(mask.xy, survey or Frame()), mask.covariates)]))


def _write_tables(survey: Survey, folder: Path) -> list[Path]:
    files = [folder / "captures.csv", folder / "detectors.csv"]
    # The detector table lists every session, so an empty one needs no row here.
    caught = [session for session in survey.sessions if session.n_animals] or survey.sessions
    several = any(len(session.detectors) > 1 for session in survey.sessions)
    write_csv(
        files[0],
        _stack(capture_columns(session, survey, name_shapes=several) for session in caught),
    )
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


def _detector_table(session: Session, survey: Survey) -> Columns:
    places, effort, covariates = detector_columns(session, survey)
    columns = {"session": [session.name] * len(places["detector"])} | places | effort
    for name in covariates:
        if re.fullmatch(r"effort_\d+", name):
            raise InputError(f"The covariate {name!r} would be read back as effort. Rename it.")
    return joined(columns, covariates)


def _context_tables(survey: Survey) -> dict[str, "pd.DataFrame"]:
    tables, sessions = {}, survey.sessions
    if survey.covariates:
        names = {"session": [session.name for session in sessions]}
        tables["session"] = _stack([joined(names, survey.covariates)])
    if any(session.occasion_covariates for session in sessions):
        tables["occasion"] = _stack(
            joined(
                {"session": s.name, "occasion": np.arange(1, s.n_occasions + 1)},
                s.occasion_covariates,
            )
            for s in sessions
        )
    return tables
