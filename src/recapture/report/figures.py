"""The figures of a fit's report, one by one. Each is a Matplotlib figure: restyle it or save it.

Where a survey has several sessions, `session` names one; the default has the most animals.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from recapture.data import Survey
from recapture.data.histories import Histories
from recapture.diagnostics.findings import Finding
from recapture.errors import InputError, check_choice
from recapture.inference.fit import Estimate, Fit
from recapture.report import maps
from recapture.report.curves import plot_detection_curve
from recapture.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    VERMILION,
    Chart,
    legend_above,
    literal,
    new_chart,
    new_panels,
    series_style,
)
from recapture.report.landscape import plot_home_range, plot_resistance
from recapture.report.study_figures import plot_regression, plot_scores
from recapture.report.summary import MEANINGS, levels_in_words, unit_in_words
from recapture.report.tables import label
from recapture.report.tracks import plot_association, plot_tracks

__all__ = [
    "plot_association",
    "plot_captures",
    "plot_chat",
    "plot_density",
    "plot_detection_curve",
    "plot_detections",
    "plot_estimates",
    "plot_home_range",
    "plot_posterior",
    "plot_regression",
    "plot_resistance",
    "plot_scores",
    "plot_tracks",
]

_TIMES = ("t", "time", "T", "Time", "session", "Session")
_MOST_SERIES, _MOST_LABELS, _MOST_MARGINALS = 6, 12, 12


def plot_detections(source: Fit | Survey, *, session: str | None = None) -> Chart:
    """A map of the detectors, the detections, and the moves between them."""
    survey = source if isinstance(source, Survey) else _survey_of(source)
    j, masks = maps.session_index(survey, session), getattr(source, "masks", ())
    return maps.detection_map(survey, j, masks[j] if masks else None)


def plot_density(fit: Any, *, session: str | None = None, realised: bool = True) -> Chart:
    """A map of where the animals are probably centred, or with `realised=False` of the D model."""
    survey, method = _survey_of(fit), "realised_density" if realised else "density_surface"
    if not hasattr(fit, method):
        raise InputError(f"A {fit.family} fit has no {method.replace('_', ' ')} to map.")
    j = maps.session_index(survey, session)
    values = getattr(fit, method)(survey.sessions[j].name)
    unit = unit_in_words(f"animals/{fit.settings['per']}").capitalize()
    return maps.surface_map(survey, j, fit.masks[j], values, unit)


def plot_captures(fit: Any, *, session: str | None = None) -> Chart:
    """Animals detected on each occasion: for the first time, and again."""
    histories = fit if isinstance(fit, Histories) else getattr(fit, "histories", None)
    if histories is not None:
        caught = histories.counts @ histories.live
        new = np.bincount(histories.first, histories.counts, histories.n_occasions)
    else:
        survey = _survey_of(fit)
        data = survey.sessions[maps.session_index(survey, session)]
        size = data.n_occasions
        caught = np.bincount(np.unique(data.animal * size + data.occasion) % size, minlength=size)
        new = np.bincount(data.occasion[data.first_detection[:-1]], minlength=size)
    chart, axes = new_chart()
    edges = np.arange(len(new) + 1) + 0.5
    if len(new) > 60:
        axes.stairs(caught, edges, fill=True, color=ORANGE, label="Detected before")
        axes.stairs(new, edges, fill=True, color=BLUE, label="New")
    else:
        axes.bar(edges[1:] - 0.5, new, color=BLUE, label="New")
        axes.bar(edges[1:] - 0.5, caught - new, bottom=new, color=ORANGE, label="Detected before")
    axes.set(
        xlabel="Occasion",
        ylabel="Animals",
        xlim=edges[[0, -1]],
        ylim=(0, caught.max() * 1.05 + 0.1),
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", color=PALE)
    legend_above(chart)
    return chart


def plot_estimates(fit: Fit, parameter: str) -> Chart:
    """The estimates of one parameter with their 95% intervals, over time if it has times."""
    check_choice("parameter", parameter, dict.fromkeys(row.parameter for row in fit.rows))
    rows = [row for row in fit.rows if row.parameter == parameter]
    across = next((name for name in _TIMES if all(name in row.levels for row in rows)), None)
    series = _split(rows, across)
    if across is None or len(series) > _MOST_SERIES:
        across, series = None, {"": {levels_in_words(row) or "all": row for row in rows}}
    places = list(dict.fromkeys(place for members in series.values() for place in members))
    if all(place.isdecimal() for place in places):
        places.sort(key=int)
    chart, axes = new_chart()
    for j, (name, members) in enumerate(series.items()):
        shift = 0.5 * ((j + 0.5) / len(series) - 0.5)
        x = [places.index(place) + shift for place in members]
        _draw_intervals(axes, x, list(members.values()), name, series_style(j))
    _label_places(axes, places)
    unit = unit_in_words(rows[0].unit)
    axes.set_xlabel("Occasion" if across in _TIMES[:4] else (across or "").capitalize())
    what = MEANINGS.get(parameter, parameter)
    what = f"{what.capitalize()}, {parameter}" if len(what) < 22 else parameter
    axes.set_ylabel(literal(f"{what} ({unit})" if unit else what))
    axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
    axes.grid(axis="y", color=PALE)
    if len(series) > 1:
        legend_above(chart)
    return chart


def _split(rows: list[Estimate], across: str | None) -> dict[str, dict[str, Estimate]]:
    series: dict[str, dict[str, Estimate]] = {}
    same = (across, "Session") if across == "session" else (across,)
    for row in rows if across else ():
        others = ", ".join(f"{k} {label(v)}" for k, v in row.levels.items() if k not in same)
        series.setdefault(others or "all", {})[label(row.levels[str(across)])] = row
    return series


def _draw_intervals(
    axes: Axes, x: list[float], rows: list[Estimate], name: str, style: Mapping[str, Any]
) -> None:
    centre, lower, upper = np.array([(r.estimate, r.lower, r.upper) for r in rows], float).T
    axes.vlines(x, lower, upper, color=style["color"], linewidth=1.2)
    size = 5 if len(x) < 30 else 3
    axes.plot(x, centre, linestyle="", markersize=size, label=literal(name, 30), **style)


def _label_places(axes: Axes, places: list[str]) -> None:
    step = -(-len(places) // _MOST_LABELS)
    texts = [literal(place, 28) for place in places[::step]]
    crowded = len(texts) * max(map(len, texts)) > 45
    axes.set_xticks(
        range(0, len(places), step), texts, rotation=35 * crowded, ha=("center", "right")[crowded]
    )
    axes.set_xlim(-0.6, len(places) - 0.4)


def plot_posterior(fit: Fit) -> Chart:
    """The marginal posterior of each quantity (the first twelve), with its 95% interval shaded."""
    curves = [each for each in fit.details.get("marginals", ()) if len(each["x"]) > 1]
    if not curves:
        raise InputError("Only a fit made by fit_posterior has a posterior to draw.")
    curves = curves[:_MOST_MARGINALS]
    chart, panels = new_panels(len(curves), 2 if len(curves) in (2, 4) else 3, 2.6, 1.9)
    for axes, curve in zip(panels, curves, strict=True):
        row = fit.estimate(curve["parameter"], **curve["levels"])
        x, density = np.array(curve["x"], float), np.array(curve["density"], float)
        inside = np.linspace(row.lower or x[0], row.upper or x[-1], 100)
        axes.fill_between(inside, np.interp(inside, x, density), color=BLUE, alpha=0.2, lw=0)
        axes.plot(x, density, color=BLUE)
        name = ", ".join(filter(None, (row.parameter, levels_in_words(row))))
        axes.set_xlabel(literal(f"{name} ({row.unit})" if row.unit else name, 36), fontsize=9)
        axes.set(yticks=[], ylim=(0, None))
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    return chart


def plot_chat(finding: Finding) -> Chart:
    """Fletcher's c-hat among its simulated values, from `check_fit(fit)["overdispersion"]`."""
    if "simulated" not in finding.figures:
        raise InputError("This finding holds no simulated values of c-hat.")
    chart, axes = new_chart()
    simulated = finding.figures["simulated"]
    axes.hist(simulated, 24, color=GREY, alpha=0.45, label="Simulated from the fit")
    axes.axvline(finding.figures["chat"], color=VERMILION, linewidth=2, label="This survey")
    axes.set(xlabel="Fletcher's c-hat", ylabel="Surveys")
    legend_above(chart)
    return chart


def _survey_of(fit: Fit) -> Survey:
    survey = getattr(fit, "survey", None)
    if survey is None:
        raise InputError("This figure needs a fit to a spatial survey.")
    return survey


def parameters_to_plot(fit: Fit) -> list[str]:
    """Those with three estimates or more, or two of density or abundance."""
    names = [row.parameter for row in fit.rows if row.estimate is not None]
    derived = ("N", "N_realised", "esa") if getattr(fit, "survey", None) else ("f0", "births_gross")
    return [
        name
        for name in dict.fromkeys(names)
        if name in MEANINGS
        and name not in (*derived, "N_gross")
        and names.count(name) > 2 - (name in ("D", "N"))
    ]
