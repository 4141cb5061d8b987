"""secr's capthist and mask objects, and data frames, as the tables that the readers take."""

from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_ROWS, check_limit
from recapture.errors import InputError, check_choice
from recapture.io.surveys.secr_sightings import sighting_kinds, sighting_rows
from recapture.io.surveys.settings import Settings
from recapture.io.tabular.grid import Grid, as_text
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.rfiles import RValue, read_r
from recapture.io.tabular.rframes import Columns, frame_columns, frame_grids, stacked_grid

SECR_KINDS = {
    **{kind: kind for kind in ("proximity", "count", "multi", "single", "polygon", "transect")},
    "polygonX": "polygon-exclusive",
}


def survey_grids(
    data: bytes, name: str, settings: Settings, log: Log
) -> tuple[dict[str, Grid], Settings, list[str]]:
    """The tables, the settings that the object implies, and its sessions if it is a capthist."""
    objects = read_r(data, name)
    surveys = _of_class(objects, "capthist", "capthist")
    frames = _of_class(objects, "data.frame")
    if not surveys and frames and settings.object is None:
        return frame_grids(objects, name), settings, []
    survey = _chosen(surveys, settings.object, name, "survey (capthist)")
    try:
        return _from_capthist(survey, name, settings, log)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, KeyError, AttributeError) as error:
        raise InputError(
            f"{name}: the parts of the capthist do not fit together. Run secr's verify() on it, "
            "or export it with write.capthist()."
        ) from error


def mask_grid(data: bytes, name: str, wanted: str | None) -> Grid:
    """The cells of a mask; with a column of sessions if it is a list of masks."""
    objects = read_r(data, name)
    lists = {k: v for k, v in objects.items() if v.items and not v.is_a("data.frame")}
    lists = {k: v for k, v in lists.items() if all(m.is_a("mask") for m in v.items.values())}
    mask = _chosen(_of_class(objects, "mask", "mask") | lists, wanted, name, "mask")
    if mask.is_a("data.frame"):
        return stacked_grid(
            name, [_beside(frame_columns(mask), frame_columns(mask.get("covariates")))]
        )
    parts = {
        k: _beside(frame_columns(m), frame_columns(m.get("covariates")))
        for k, m in mask.items.items()
    }
    return stacked_grid(
        name, [_beside({"session": [k] * len(p.get("x", ()))}, p) for k, p in parts.items()]
    )


def _of_class(objects: dict[str, RValue], kind: str, part: str = "") -> dict[str, RValue]:
    """The objects of a class. A fitted model stands for its `part` when there is no other."""
    found = {name: value for name, value in objects.items() if value.is_a(kind)}
    fits = {
        name: v.items[part] for name, v in objects.items() if v.is_a("secr") and part in v.items
    }
    return found or fits


def _chosen(objects: dict[str, RValue], wanted: str | None, name: str, noun: str) -> RValue:
    if not objects:
        raise InputError(f"{name} holds no secr {noun}. Save one in R, or export it as CSV.")
    if wanted is not None and "" not in objects:
        check_choice(f"{noun} in {name}:", wanted, objects)
        return objects[wanted]
    if len(objects) > 1:
        remedy = "Choose with --object NAME" if noun != "mask" else "Save one with saveRDS()"
        raise InputError(f"{name} holds more than one {noun}: {quoted(objects, 30)}. {remedy}.")
    return next(iter(objects.values()))


def _beside(columns: Columns, covariates: Columns) -> Columns:
    return columns | {f"{k}_covariate" if k in columns else k: v for k, v in covariates.items()}


def _from_capthist(
    survey: RValue, name: str, settings: Settings, log: Log
) -> tuple[dict[str, Grid], Settings, list[str]]:
    several = isinstance(survey.value, list)
    histories = survey.value if several else [survey]
    sessions = list(survey.items) if several else survey.texts("session")[:1] or ["1"]
    kinds = {kind for history in histories for kind in history.get("traps").texts("detector")}
    kinds = sighting_kinds(histories, name, log) or kinds
    if len(kinds) != 1 or not kinds <= set(SECR_KINDS):
        raise InputError(
            f"{name}: its detectors are {quoted(sorted(kinds)) or 'missing'}. A survey must use "
            f"one of: {', '.join(SECR_KINDS)}. Convert it in R with secr's reduce()."
        )
    kind = SECR_KINDS[kinds.pop()]
    if settings.detector not in (None, kind):
        log.note(f"{name} has {kind} detectors, which were read as {settings.detector}.")
    detectors = [_detectors(h, s) for h, s in zip(histories, sessions, strict=True)]
    captures = [_captures(h, s, name, log) for h, s in zip(histories, sessions, strict=True)]
    labels = {label for part in captures for label in part["animal"]} - {"NONE"}
    for history, session in zip(histories, sessions, strict=True):
        captures += sighting_rows(history, session, _names(history.get("traps"))[0], name, log)
    settings = replace(
        settings,
        detector=settings.detector or kind,
        units=settings.units or "m",
        identified=tuple(labels - set(settings.unidentified)),
    )
    tables = {"captures": captures, "detectors": detectors}
    return (
        {k: stacked_grid(f"{name} ({k})", parts) for k, parts in tables.items()},
        settings,
        sessions,
    )


def _names(traps: RValue) -> tuple[Array, Array]:
    """The names of the detectors, and the detector of each row of `traps`."""
    shapes, rows = traps.get("polyID"), traps.get("row.names").value
    if shapes.value is not None and len(set(shapes.array)) < len(shapes.value):
        return np.array(shapes.texts("levels"), object), shapes.value.astype(int) - 1
    owner = np.arange(len(traps.items["x"].value))
    compact = rows.dtype != object and np.isnan(rows[0])  # how R stores the row names 1 to n
    return np.array([as_text(n) for n in (owner + 1 if compact else rows)], object), owner


def _detectors(history: RValue, session: str) -> Columns:
    traps = history.get("traps")
    (names, owner), usage = _names(traps), traps.get("usage").array
    effort = np.ones((len(names), history.array.shape[1])) if usage is None else usage
    columns = {"session": [session] * len(owner), "detector": names[owner]}
    columns |= {axis: traps.items[axis].value for axis in "xy"}
    columns |= {f"effort_{s}": values[owner] for s, values in enumerate(effort.T, 1)}
    covariates = frame_columns(traps.get("covariates"))
    listed = list(covariates.items())
    for stem, chosen in traps.get("timevaryingcov").items.items():
        run = [
            listed[int(j) - 1] if isinstance(j, float) else (j, covariates[j]) for j in chosen.value
        ]
        covariates |= {f"{stem}_{s}": values for s, (_, values) in enumerate(run, 1)}
    return _beside(columns, {k: np.asarray(values)[owner] for k, values in covariates.items()})


def _captures(history: RValue, session: str, name: str, log: Log) -> Columns:
    counts, finds = history.array, frame_columns(history.get("detectedXY"))
    if not np.isfinite(counts).all():
        raise InputError(
            f"{name}: the capthist has NA among its counts. Run secr's verify() on it."
        )
    detectors = _names(history.get("traps"))[0]
    if counts.ndim == 2:  # before secr 3, traps had the number of the trap in each cell
        counts = np.sign(counts)[..., None] * (
            np.abs(counts)[..., None] == np.arange(1, len(detectors) + 1)
        )
    check_limit(f"Detections in {name}", np.abs(counts).sum(), MAX_ROWS, "Check the counts.")
    # secr lists the places of finds by detector, then occasion, then animal.
    detector, occasion, animal = np.nonzero(counts.T)
    value = counts[animal, occasion, detector]
    each = np.repeat(np.arange(len(value)), np.abs(value).astype(int))
    if not len(each):
        return {
            "session": [session],
            "animal": ["NONE"],
            "occasion": [counts.shape[1]],
            "detector": ["0"],
        }
    if unseen := len(counts) - len(set(animal)):
        log.note(f"{name}: set aside {counted(unseen, 'animal')} with no detections.")
    labels = (history.get("dimnames").value or [RValue()])[0].value
    labels = np.arange(1, len(counts) + 1).astype(str) if labels is None else labels
    if len(set(labels)) < len(labels):
        raise InputError(f"{name}: two animals of session {session!r} share a name. Rename one.")
    order = np.argsort(animal[each], kind="stable")
    each = each[order]
    columns = {
        "session": [session] * len(each),
        "animal": labels[animal[each]],
        "occasion": (np.sign(value) * (occasion + 1))[each],
        "detector": detectors[detector[each]],
    }
    columns |= {axis: finds[axis][order] for axis in "xy" if axis in finds}
    covariates = frame_columns(history.get("covariates"))
    return _beside(
        columns, {k: np.asarray(v)[animal[each]] for k, v in covariates.items() if len(v)}
    )
