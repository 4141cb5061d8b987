"""`read_mask`: the centres of square cells of habitat, with their covariates."""

import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, MAX_OCCASIONS, check_limit
from recapture.errors import InputError, check_choice
from recapture.findings import findings_of
from recapture.io import coordinates
from recapture.io.coordinates import Frame
from recapture.io.files import read_bytes
from recapture.io.surveys.lattices import is_sparse, lattice_steps, redrawn
from recapture.io.surveys.positions import check_heading, could_be_degrees, headed_units, read_xy
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.surveys.settings import as_list
from recapture.io.surveys.spellings import SESSION, X, Y
from recapture.io.tabular.covariates import read_covariates
from recapture.io.tabular.finding import Dialect, find_table, read_table
from recapture.io.tabular.log import Log, counted, quoted
from recapture.io.tabular.rfiles import is_r_file
from recapture.io.tabular.table import Table


def read_mask(
    mask: Any,
    *,
    survey: Survey | None = None,
    units: str | None = None,
    object: str | None = None,
    decimal: str | None = None,
) -> Mask:
    """Read a habitat mask from a table (path or DataFrame) or from secr's .RData or .rds.

    What was changed on the way is reported through the `recapture` logger, and in its `findings`.

    Args:
        survey: the mask is in the coordinates of this survey's files, and is put in its metres.
        units: "m", "km" or "degrees", if neither the headings nor `survey` give the right ones.
        object: which object of an .RData file, or which sheet of a workbook, to read.
        decimal: "point" or "comma".

    >>> import pandas as pd
    >>> rc.read_mask(pd.DataFrame({"x": [0, 100, 0], "y": [0, 0, 100]}))
    <Mask: 3 cells of 100 m, 3 ha>
    """
    masks = _read(mask, survey, units, object, decimal)
    if len({own.fingerprint for own in masks.values()}) > 1:
        raise InputError(
            f"There is a mask for each of the sessions {quoted(masks)}, where one is needed. Use "
            "read_masks, or save the one to use by itself."
        )
    return next(iter(masks.values()))


def read_masks(
    masks: Any,
    *,
    survey: Survey,
    units: str | None = None,
    object: str | None = None,
    decimal: str | None = None,
) -> tuple[Mask, ...]:
    """Read a mask for each session of `survey`. The keywords are those of `read_mask`.

    Args:
        masks: secr's list of masks in an R file, a table with a column `session`, a list of
            tables in the order of the sessions, or one mask for all.

    >>> import pandas as pd
    >>> survey = rc.read_detectors(pd.DataFrame({"session": ["a", "b"], "x": [0, 900], "y": 0}))
    >>> cells = pd.DataFrame({"session": list("bbaaa"), "x": [900, 950, 0, 50, 100], "y": 0})
    >>> [len(mask) for mask in rc.read_masks(cells, survey=survey)]
    [3, 2]
    """
    names = [session.name for session in survey.sessions]
    files = [_read(source, survey, units, object, decimal) for source in as_list(masks)]
    labels = [label for file in files for label in file]
    found = [mask for file in files for mask in file.values()]
    if len(found) == 1:
        return tuple(found * len(names))
    by_name = dict(zip(map(loose, labels), found, strict=True))
    if all(loose(name) in by_name for name in names):
        return tuple(by_name[loose(name)] for name in names)
    unnamed = all(label in ("", str(j)) for j, label in enumerate(labels, 1))
    if len(found) != len(names) or not unnamed:
        raise InputError(
            f"There are {len(found)} masks{f' ({quoted(labels)})' * (not unnamed)}. Give one Mask, "
            f"or one for each of the sessions {quoted(names)}."
        )
    return tuple(found)


def _read(
    source: Any, survey: Survey | None, units: str | None, name: str | None, decimal: str | None
) -> dict[str, Mask]:
    """The masks of a file by session, or its only one under ''."""
    log = Log()
    sheet = _sheet(_table(source, name, decimal, log), log)
    table, index = sheet.table, sheet.table.find(*SESSION)
    check_limit(f"Cells in {table.source}", len(table), MAX_MASK_CELLS, "Use a larger spacing.")
    parts = {"": sheet}
    if index is not None and len((column := table.column(index)).levels) > 1:
        check_limit(f"Sessions in {table.source}", len(column.levels), MAX_OCCASIONS, "Check them.")
        sheet = replace(sheet, roles=sheet.roles | {"session": index})
        parts = {name: sheet.take(column.codes == j) for j, name in enumerate(column.levels)}
    masks = {session: _mask(part, survey, units, log) for session, part in parts.items()}
    for note in log.notes:
        logging.getLogger("recapture").warning("Note: %s", note)
    return masks


def _mask(sheet: Sheet, survey: Survey | None, units: str | None, log: Log) -> Mask:
    source, sheet = sheet.table.source, _habitat_only(sheet, log)
    raw = read_xy(sheet, log)
    log.stop_on_problems()
    frame = _frame(sheet, raw, survey, units)
    covariates = read_covariates(sheet.table, sheet.spare, log)
    xy = coordinates.from_user(frame, raw)
    try:
        mask = Mask(xy, covariates=covariates)
    except InputError as error:
        if not np.isfinite(xy).all() or (steps := lattice_steps(xy)) is None:
            raise InputError(*(f"{source}: {problem}" for problem in error.problems)) from error
        mask = redrawn(xy, steps, covariates, source, log)
    else:
        # Whole metres all lie on a lattice of 1 m, however far apart the cells are.
        if is_sparse(mask):
            if (steps := lattice_steps(xy)) is None:
                raise InputError(
                    f"{source}: the points are not the centres of a regular grid. Give such a "
                    "grid, or use --buffer with --habitat."
                )
            mask = redrawn(xy, steps, covariates, source, log)
    return replace(mask, findings=findings_of(log))


def _table(source: Any, name: str | None, decimal: str | None, log: Log) -> Table:
    if isinstance(source, str | os.PathLike) and is_r_file(data := read_bytes(source)):
        from recapture.io.surveys.secr_objects import mask_grid

        return find_table(mask_grid(data, str(source), name), (), log, Dialect())
    return read_table(source, [*X, *Y], log=log, sheet=name, dialect=Dialect(decimal=decimal))


def _sheet(table: Table, log: Log) -> Sheet:
    if len(table.header) + 1 == len(table.names) > 2 and len(table.column(0).levels) == len(table):
        table = replace(table, names=("", *table.header))  # R's row names
    x, y = table.find(*X), table.find(*Y)
    if not table.header and len(table.names) > 1:
        # secr writes a row number first if asked to.
        first = table.parse(0)
        x = int(len(table.names) > 2 and (first[1:] == first[:-1] + 1).all())
        y = x + 1
        log.note(f"{table.source} has no header, so columns {x + 1} and {y + 1} are x and y.")
    if x is None or y is None or not len(table):
        raise InputError(
            f"{table.source}: a mask needs columns called x and y, and a row for the centre of "
            f"each cell. It has {counted(len(table), 'row')} and the columns {quoted(table.names)}."
        )
    return Sheet(table, {"x": x, "y": y})


def _habitat_only(sheet: Sheet, log: Log) -> Sheet:
    """SPACECAP lists every cell of a rectangle, and marks those that are habitat with a 1."""
    table, index = sheet.table, sheet.table.find("habitat")
    if index is None or set(table.parse(index).tolist()) != {0, 1}:
        return sheet
    if sheet.key("x") != "xcoord" and table.names[index] != "HABITAT":
        log.warn(
            "mask cells",
            f"{table.source}: {table.label(index)} is a covariate, and cells with 0 stay in the "
            "mask.",
            "To leave them out, as SPACECAP does, head it HABITAT; otherwise rename it.",
        )
        return sheet
    keep = table.parse(index) == 1
    log.note(f"{table.source}: left out {counted(int((~keep).sum()), 'cell')} with habitat 0.")
    return Sheet(table.take(keep), sheet.roles | {"habitat": index})


def _frame(sheet: Sheet, raw: Array, survey: Survey | None, units: str | None) -> Frame:
    source, degrees = sheet.table.source, could_be_degrees(raw).all()
    headed = headed_units(sheet)
    if units is None:
        check_heading(sheet)
    if units is None and (headed != "degrees" or degrees):
        units = headed
    if units is None and survey is not None and survey.units != "m":
        units = _nearer_units(raw, survey)
    check_choice("units", units := units or "m", ("m", "km", "degrees"))
    crs = None if survey is None else survey.crs
    if units == "degrees" and not (crs and degrees):
        raise InputError(
            f"{source}: a mask in longitude and latitude must be within their range, and needs a "
            "survey that is in degrees or has a --crs. Give both in the same coordinates."
        )
    return Frame(units, crs)


def _nearer_units(raw: Array, survey: Survey) -> str:
    """The survey's own units, unless only metres put the mask around the detectors."""
    if survey.units == "degrees":
        return "degrees" if could_be_degrees(raw).all() else "m"
    points = np.concatenate([session.detectors.points for session in survey.sessions])
    low, high = raw.min(axis=0), raw.max(axis=0)
    inside = ((low <= points) & (points <= high)).all(axis=1)
    return "m" if inside.mean() > 0.5 else "km"
