"""`read_mask`: the centres of square cells of habitat, with their covariates."""

import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.errors import InputError, check_choice
from recapture.io import coordinates
from recapture.io.coordinates import Frame
from recapture.io.files import read_bytes
from recapture.io.surveys.positions import check_heading, could_be_degrees, headed_units, read_xy
from recapture.io.surveys.roles import Sheet
from recapture.io.surveys.spellings import X, Y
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

    What was changed on the way is reported through the `recapture` logger.

    Args:
        survey: the mask is in the coordinates of this survey's files, and is put in its metres.
        units: "m", "km" or "degrees", if neither the headings nor `survey` give the right ones.
        object: which object of an .RData file, or which sheet of a workbook, to read.
        decimal: "point" or "comma".
    """
    log = Log()
    sheet = _sheet(_table(mask, object, decimal, log), log)
    source = sheet.table.source
    check_limit(f"Cells in {source}", len(sheet.table), MAX_MASK_CELLS, "Use a larger spacing.")
    sheet = _habitat_only(sheet, log)
    raw = read_xy(sheet, log)
    log.stop_on_problems()
    frame = _frame(sheet, raw, survey, units)
    covariates = read_covariates(sheet.table, sheet.spare, log)
    xy = coordinates.from_user(frame, raw)
    try:
        result = Mask(xy, covariates=covariates)
    except InputError as error:
        if frame.units != "degrees":
            raise InputError(*(f"{source}: {problem}" for problem in error.problems)) from error
        result = _resample(xy, covariates, source, log)
    for note in log.notes:
        logging.getLogger("recapture").warning("Note: %s", note)
    return result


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
        x = int(len(table.names) > 2 and (np.diff(table.parse(0)) == 1).all())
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
        log.note(
            f"{table.source}: {table.label(index)} is a covariate, and cells with 0 stay in the "
            "mask. To leave them out, as SPACECAP does, head it HABITAT."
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


def _resample(xy: Array, covariates: dict[str, Array], source: str, log: Log) -> Mask:
    """Square cells of the same area over a lattice that projection has stretched or turned."""
    from scipy.spatial import KDTree

    tree = KDTree(xy)
    basis = _lattice_steps(xy, tree, source)
    spacing = float(np.sqrt(abs(np.linalg.det(basis))))
    margin = np.abs(basis).sum(axis=0) / 2
    low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
    check_limit(f"Cells in {source}", np.prod((high - low) / spacing), MAX_MASK_CELLS, "Crop it.")
    axes = [np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True)]
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    nearest = tree.query(centres)[1]
    inside = np.abs((centres - xy[nearest]) @ np.linalg.inv(basis)).max(axis=1) <= 0.505
    log.note(
        f"{source}: its {len(xy):,} cells are not square once projected, and were redrawn as "
        f"{int(inside.sum()):,} squares of {spacing:.4g} m."
    )
    values = {name: column[nearest[inside]] for name, column in covariates.items()}
    return Mask(centres[inside], spacing, values)


def _lattice_steps(xy: Array, tree: Any, source: str) -> Array:
    """(2, 2): the usual step to the nearest cell, and to the nearest in another direction."""
    sample = xy[:: len(xy) // 200 + 1]
    neighbours = (
        tree.query(sample, k=list(range(2, min(len(xy), 14) + 1)))[1] if len(xy) > 3 else []
    )
    steps = (
        (xy[neighbours] - sample[:, None]).reshape(-1, 2) if len(neighbours) else np.zeros((0, 2))
    )
    basis: list[Array] = []
    while len(basis) < 2 and len(steps) and np.hypot(*steps.T).min() > 0:
        shortest = steps[np.hypot(*steps.T).argmin()]
        size = np.hypot(*shortest)
        alike = steps[np.hypot(*(steps - shortest).T) < 0.1 * size]
        if len(alike) < len(sample) / 3:
            break
        basis.append(alike.mean(axis=0))
        across = np.abs(steps @ [shortest[1], -shortest[0]]) / size
        steps = steps[across > 0.5 * np.hypot(*steps.T)]
    if len(basis) < 2:
        raise InputError(
            f"{source}: the points are not the centres of a regular grid, each listed once. Give "
            "such a grid, or use --buffer with --habitat."
        )
    return np.array(basis)
