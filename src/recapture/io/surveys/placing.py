"""Finding the detector of each record, by its name or by where the record was made."""

import numpy as np

from recapture.data.columns import Array
from recapture.io import coordinates
from recapture.io.coordinates import Frame
from recapture.io.surveys.layouts import Layout
from recapture.io.surveys.positions import headed_units, nearest_gap, read_xy
from recapture.io.surveys.roles import Sheet, loose
from recapture.io.tabular.log import Log, counted

_ON_LINE = 0.01  # metres
_GPS_ERROR = 25.0  # metres by which a find may miss its transect


def place(
    sheet: Sheet, layout: Layout, shape: str, frame: Frame, log: Log
) -> tuple[Array, Array | None]:
    """The detector of each row (-1, and a problem, if it has none), and the places of finds."""
    if not len(sheet.table):
        return np.zeros(0, int), None if shape == "point" else np.zeros((0, 2))
    if shape == "point" and "detector" in sheet:
        return by_name(sheet, layout, log), None
    if "x" not in sheet or "y" not in sheet:
        log.problem(
            f"{sheet.table.source}: a search needs the x and y of each find. Name them with "
            "--column captures.x=NAME --column captures.y=NAME."
        )
        return np.full(len(sheet.table), -1), None
    raw = read_xy(sheet, log)
    if headed_units(sheet) == "degrees" and frame.crs:
        frame = Frame("degrees", frame.crs)
    xy = coordinates.from_user(frame, raw)
    if not np.isfinite(layout.points).all():
        return np.full(len(xy), -1), None
    if shape == "point":
        return _by_position(sheet, layout, xy, log), None
    return _by_shape(sheet, layout, xy, shape, log)


def labels_of(sheet: Sheet, layout: Layout) -> dict[str, int]:
    """The detector for each label that the records may use."""
    if "deployment" not in layout.sheet:
        return layout.index
    deployed = dict(zip(layout.sheet["deployment"].texts, layout.owner.tolist(), strict=True))
    by_deployment = sheet.key("detector") == "deploymentid"
    return layout.index | deployed if by_deployment else deployed | layout.index


def by_name(sheet: Sheet, layout: Layout, log: Log) -> Array:
    index, column = labels_of(sheet, layout), sheet["detector"]
    detector = column.map(lambda name: index.get(name, -1), int)
    if (detector < 0).any():
        similar: dict[str, int] = {}
        for name, k in index.items():
            similar[loose(name)] = k if similar.get(loose(name), k) == k else -1
        guess = column.map(lambda name: similar.get(loose(name), -1), int)
        if (mended := (detector < 0) & (guess >= 0)).any():
            row = int(mended.argmax())
            log.note(
                f"{sheet.table.where(mended)}: detectors were matched despite case, blanks or "
                f"zeros, such as {column.texts[row]!r} to {layout.names[guess[row]]!r}."
            )
        detector = np.where(mended, guess, detector)
        session = f" for session {layout.session!r}" if layout.session else ""
        reason = (
            f"is not a detector in {layout.table.source}{session}. Correct it, or add it there."
        )
        sheet.refuse(log, detector < 0, "detector", reason)
    return detector


def _by_position(sheet: Sheet, layout: Layout, xy: Array, log: Log) -> Array:
    from scipy.spatial import KDTree

    known, detector = np.isfinite(xy).all(axis=1), np.full(len(xy), -1)
    distance, nearest = KDTree(layout.xy).query(xy[known], k=2)
    close = distance[:, 0] <= min(0.05 * nearest_gap(layout.xy), _GPS_ERROR)
    detector[known] = np.where(close, nearest[:, 0], -1)
    _refuse_places(
        sheet, known & (detector < 0), f"is at no detector of {layout.table.source}", log
    )
    shared = np.zeros(len(xy), bool)
    shared[known] = close & (distance[:, 0] == distance[:, 1])
    _refuse_places(sheet, shared, "has two detectors, so the record must name one", log)
    return detector


def _by_shape(sheet: Sheet, layout: Layout, xy: Array, shape: str, log: Log) -> tuple[Array, Array]:
    import shapely

    build, least = (shapely.Polygon, 3) if shape == "polygon" else (shapely.LineString, 2)
    detector, outlines = np.full(len(xy), -1), layout.outlines
    if short := [k for k, outline in enumerate(outlines) if len(outline) < least]:
        log.problem(
            f"{layout.table.where(layout.first[short])}: a {shape} needs {least} vertices or more. "
            "Give a row per vertex, or choose a --detector that stands at a point."
        )
        return detector, xy
    # Only about 0 can a side be so short that its square vanishes, and GEOS divides by that.
    shapes = np.array([build(np.where(abs(each) < 1e-9, 0, each)) for each in outlines], object)
    rows = np.flatnonzero(np.isfinite(xy).all(axis=1))
    points = shapely.points(xy[rows])
    if "detector" in sheet:
        detector = by_name(sheet, layout, log)
        points, rows = points[detector[rows] >= 0], rows[detector[rows] >= 0]
    else:
        found, nearest = shapely.STRtree(shapes).query_nearest(points, all_matches=False)
        detector[rows[found]] = nearest
    own = shapes[detector[rows]]
    miss = shapely.distance(points, own)
    # Rounding can put a find just outside a plot; a GPS can put it well off a line.
    allowed = np.minimum(shapely.length(own) * (2.5e-4 if least == 3 else 0.05), _GPS_ERROR)
    far = np.isin(np.arange(len(xy)), rows[miss > allowed])
    _refuse_places(sheet, far, f"is not on a searched {shape} of {layout.table.source}", log)
    if (moved := (miss > _ON_LINE) & (miss <= allowed)).any():
        xy = xy.copy()
        lines = shapely.shortest_line(own[moved], points[moved])
        xy[rows[moved]] = shapely.get_coordinates(lines)[::2]
        log.note(
            f"{sheet.table.where(rows[moved])}: {counted(int(moved.sum()), 'find')} moved onto the "
            f"nearest searched {shape}, by at most {miss[moved].max():.2g} m."
        )
    return np.where(far, -1, detector), xy


def _refuse_places(sheet: Sheet, wrong: Array, reason: str, log: Log) -> None:
    table, rows = sheet.table, np.flatnonzero(wrong)
    x, y = sheet.roles["x"], sheet.roles["y"]
    log.many(
        (
            f"{table.where(row)}: ({table.text(row, x)}, {table.text(row, y)}) {reason}. Check "
            "the coordinates and their units."
            for row in rows.tolist()
        ),
        len(rows),
    )
