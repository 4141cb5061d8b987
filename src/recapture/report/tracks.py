"""Where simulated animals went, and with whom."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from recapture.errors import InputError
from recapture.io.files import PathLike, write_atomic, write_csv
from recapture.report.drawing import BLUE, COLOURS, GREY, INK, ORANGE, Chart, new_chart, new_panels
from recapture.simulate.movement import Tracks, association_indices
from recapture.simulate.movement.association import MAX_CLAN

if TYPE_CHECKING:
    import pandas as pd

_KM = 1000.0
_SIGHTINGS_DAYS = 50


def plot_tracks(tracks: Tracks | None, *, days: float = 30, clan: int | None = None) -> Chart:
    """Everyone's last position, beside the last `days` of one clan's tracks, coloured by group.

    Clans are numbered from 1. The default is the one whose range is the most central.
    """
    if tracks is None:
        raise InputError("No positions were stored. Simulate with `track_every` above 0.")
    centres = tracks.herd.centre
    if clan is None:
        clan = int(np.hypot(*(centres - tracks.settings.side / 2).T).argmin()) + 1
    if clan not in range(1, len(centres) + 1) or not days > 0:
        raise InputError(f"`clan` must be from 1 to {len(centres)}, and `days` above 0.")
    chart, (whole, near) = new_panels(2, 2, 4.6, 4.6)
    _draw_positions(whole, tracks, int(clan) - 1)
    _draw_clan(near, tracks, int(clan) - 1, days)
    for axes in (whole, near):
        axes.set(aspect="equal", adjustable="datalim", xlabel="x (km)", ylabel="y (km)")
    return chart


def plot_association(indices: "pd.DataFrame") -> Chart:
    """The distribution of `association_indices`, within clans and within groups."""
    chart, axes = new_chart()
    draw_association(axes, indices)
    axes.legend(frameon=False, loc="upper center")
    return chart


def draw_association(axes: Axes, indices: "pd.DataFrame") -> None:
    edges = np.linspace(0, 1, 11)
    series = (("Clan-mates", indices, BLUE), ("Group-mates", indices[indices.same_group], ORANGE))
    for place, (name, pairs, colour) in enumerate(series):
        share = np.histogram(pairs["index"], edges)[0] / max(len(pairs), 1)
        axes.bar(edges[:-1] + 0.03 + 0.04 * place, share, 0.04, color=colour, label=name)
    axes.set(xlabel="Association index", ylabel="Share of pairs", xlim=(0, 1), ylim=(0, 1))


def write_tracks(tracks: Tracks, folder: PathLike) -> list[Path]:
    """Write the positions and their plot, and the association indices of the last 50 days."""
    import pandas as pd

    folder, (times, animals, _) = Path(folder), tracks.xy.shape
    tables = {
        "positions.csv": pd.DataFrame(
            {
                "day": np.repeat(tracks.time.round(4), animals),
                "animal": np.tile(np.arange(animals) + 1, times),
                "group": np.tile(tracks.herd.group + 1, times),
                "clan": np.tile(tracks.herd.clan + 1, times),
                "x": tracks.xy[..., 0].ravel(),
                "y": tracks.xy[..., 1].ravel(),
            }
        )
    }
    charts = {"tracks.png": plot_tracks(tracks)}
    if np.bincount(tracks.herd.clan).max() <= MAX_CLAN:
        last = tracks.time[-1]
        tables["association.csv"] = association_indices(tracks, days=(last - _SIGHTINGS_DAYS, last))
        charts["association.png"] = plot_association(tables["association.csv"])
    for name, table in tables.items():
        write_csv(folder / name, table)
    for name, chart in charts.items():
        write_atomic(folder / name, chart.png())
    return [folder / name for name in (*tables, *charts)]


def _draw_positions(axes: Axes, tracks: Tracks, clan: int) -> None:
    plan = tracks.settings
    edges = np.linspace(0, plan.side / _KM, plan.across + 1)
    axes.hlines(edges, 0, edges[-1], color=INK, linewidth=0.7)
    axes.vlines(edges, 0, edges[-1], color=INK, linewidth=0.7)
    traps, last = tracks.traps / _KM, tracks.xy[-1] / _KM
    axes.scatter(traps[:, 0], traps[:, 1], s=1.2, color=GREY, linewidths=0)
    colours = np.array(COLOURS)[tracks.herd.clan % len(COLOURS)]
    axes.scatter(last[:, 0], last[:, 1], s=7, c=colours, linewidths=0)
    _draw_range(axes, tracks, clan)
    axes.set_title(f"Day {tracks.time[-1]:g}: animals by clan, traps in grey", fontsize=10)


def _draw_clan(axes: Axes, tracks: Tracks, clan: int, days: float) -> None:
    recent = tracks.xy[tracks.time >= tracks.time[-1] - days] / _KM
    for animal in np.flatnonzero(tracks.herd.clan == clan):
        colour = COLOURS[tracks.herd.group[animal] % len(COLOURS)]
        axes.plot(*recent[:, animal].T, color=colour, linewidth=0.5, alpha=0.6)
        axes.plot(*recent[-1, animal], "o", color=colour, markersize=4, mec=INK, mew=0.5, zorder=3)
    _draw_range(axes, tracks, clan)
    shown = min(days, tracks.time[-1])
    axes.set_title(f"Clan {clan + 1} in its range: last {shown:g} days, by group", fontsize=10)


def _draw_range(axes: Axes, tracks: Tracks, clan: int) -> None:
    centre, extent = tracks.herd.centre[clan] / _KM, tracks.herd.extent[clan] / _KM
    axes.add_patch(Rectangle(centre - extent / 2, *extent, fill=False, color=INK, linestyle="--"))
    axes.autoscale_view()
