"""The figures of a survey plan. Each comes with its caption."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recapture.data import Mask
from recapture.planning import SurveyPlan
from recapture.planning.trial import Trial
from recapture.report.drawing import (
    BLUE,
    GREY,
    INK,
    PALE,
    VERMILION,
    Chart,
    new_chart,
    new_panels,
    series_style,
)
from recapture.report.tables import label

_MOST_LABELS = 10
_AXES = {
    "spacing": "Spacing (m)",
    "count": "Detectors",
    "occasions": "Occasions",
    "start": "Start (month-day)",
}
_SCORES = {"bias": "Bias", "rse": "RSE", "rmse": "RMSE", "coverage": "Coverage"}


def layout_chart(plan: SurveyPlan) -> tuple[Chart, str]:
    landscape, xy = plan.landscape, plan.detectors.xy
    land = landscape.land or plan.chosen.mask
    if np.ptp(land.xy, axis=0).max() > 3 * np.ptp(plan.chosen.mask.xy, axis=0).max():
        land = plan.chosen.mask
    unit, metres = ("km", 1000) if np.ptp(land.xy, axis=0).max() > 5000 else ("m", 1)
    corner = np.minimum(land.xy.min(axis=0) - land.spacing / 2, xy.min(axis=0))
    chart, axes = new_chart(5.2, 4.4)
    _draw_land(axes, land, corner, metres)
    caption = f"{plan.chosen.label.capitalize()}. Shading is the habitat."
    if landscape.sites is not None and len(landscape.sites) > len(xy):
        axes.plot(*((landscape.sites.xy - corner) / metres).T, ".", color=GREY, markersize=2)
        caption += " Small dots are sites left unused."
    axes.plot(*((xy - corner) / metres).T, "o", color=BLUE, markersize=3.5)
    if radius := landscape.species.range_radius:
        middle = xy[np.linalg.norm(xy - xy.mean(axis=0), axis=1).argmin()]
        for animals in landscape.species.classes:
            centre, size = tuple((middle - corner) / metres), radius * animals.sigma / metres
            axes.add_patch(Circle(centre, size, fill=False, color=VERMILION, linewidth=1.2))
        caption += " A circle is a 95% home range."
    axes.set(aspect="equal", xlabel=f"East ({unit})", ylabel=f"North ({unit})")
    return chart, caption


def _draw_land(axes: Axes, land: Mask, corner: np.ndarray, metres: float) -> None:
    shape = land.index.max(axis=0) + 1
    cells = np.full(shape[::-1], np.nan)
    cells[land.index[:, 1], land.index[:, 0]] = 1
    low = land.origin - land.spacing / 2 - corner
    (west, south), (east, north) = low / metres, (low + shape * land.spacing) / metres
    image = axes.imshow(
        cells, ListedColormap([PALE]), origin="lower", extent=(west, east, south, north)
    )
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    axes.autoscale()


def sweep_chart(plan: SurveyPlan, name: str) -> tuple[Chart, str]:
    """Scores along one setting, with the others as in the chosen trial."""
    trials = _along(plan, name)
    x = [trial.settings[name] for trial in trials]
    scores = _SCORES if plan.replicates else {"rse": "Approximate RSE"}
    chart, panels = new_panels(len(scores), 2, 3.9, 2.7)
    for axes, (score, heading) in zip(panels, scores.items(), strict=True):
        for index, estimator in enumerate(plan.chosen.performance):
            values, errors = (_scores(trials, estimator, key) for key in (score, f"{score}_mcse"))
            axes.errorbar(
                x, values, 2 * errors, label=estimator, markersize=4, **series_style(index)
            )
        if score == "rse":
            approximate = [trial.expected.rse or math.nan for trial in trials]
            axes.plot(x, approximate, ".--", color=GREY, label="approximation")
            axes.legend(frameon=False, fontsize=8)
        ideal = {"bias": 0, "coverage": 0.95, "rse": plan.target_rse}.get(score)
        if ideal is not None:
            axes.axhline(ideal, color=INK, linewidth=0.7)
        axes.axvline(plan.chosen.settings[name], color=PALE, linewidth=8, zorder=0)
        axes.set(xlabel=_AXES[name], ylabel=heading)
        if score == "coverage":
            axes.set_ylim(top=1.005)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        if name == "start":
            axes.tick_params("x", labelrotation=45 if len(x) > 6 else 0)
        elif name != "spacing":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    setting = _AXES[name].partition(" (")[0].lower()
    caption = f"The estimate of density against {setting}. The band marks the choice."
    caption += " Other settings are those of the choice." * (len(plan.varied) > 1)
    return chart, caption + " Bars are two Monte Carlo errors." * bool(plan.replicates)


def _along(plan: SurveyPlan, name: str) -> list[Trial]:
    def like(pivot: Trial) -> list[Trial]:
        others = [key for key in plan.varied if key != name]
        return [
            trial
            for trial in plan.trials
            if all(getattr(trial.work, key) == getattr(pivot.work, key) for key in others)
        ]

    # A search for a target leaves the sweep behind at the effort that was first asked for.
    trials = max(map(like, (plan.chosen, plan.trials[0])), key=len)
    return trials if name == "start" else sorted(trials, key=lambda trial: trial.settings[name])


def _scores(trials: Sequence[Trial], estimator: str, score: str) -> np.ndarray:
    return np.array([getattr(trial.performance[estimator], score) for trial in trials], float)


def _label_settings(axes: Axes, plan: SurveyPlan) -> None:
    for trial in plan.trials:
        if trial.best is not None and trial.best.bias is not None and trial.best.rse is not None:
            text = ", ".join(label(trial.settings[name]) for name in plan.varied)
            place = trial.best.bias, trial.best.rse
            axes.annotate(text, place, (8, -2), textcoords="offset points", fontsize=7, color=GREY)
    axes.margins(x=0.15)


def trade_off_chart(plan: SurveyPlan) -> tuple[Chart, str]:
    chart, axes = new_chart(5.2, 4.0)
    for index, estimator in enumerate(plan.chosen.performance):
        bias, rse = (_scores(plan.trials, estimator, score) for score in ("bias", "rse"))
        axes.plot(bias, rse, linestyle="", label=estimator, alpha=0.8, **series_style(index))
    if 1 < len(plan.trials) <= _MOST_LABELS:
        _label_settings(axes, plan)
    best = plan.chosen.best
    if best is not None and best.bias is not None and best.rse is not None and best.rmse:
        axes.plot(best.bias, best.rse, "o", color=INK, fillstyle="none", markersize=14)
        bias = best.rmse * np.cos(np.linspace(0, math.pi, 200))
        bias = bias[bias > -0.9]
        spread = np.sqrt(np.maximum(best.rmse**2 - bias**2, 0)) / (1 + bias)
        axes.plot(bias, spread, ":", color=GREY)
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.set(xlabel="Bias", ylabel="RSE", ylim=(0, None))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize=8, loc="lower right")
    return chart, (
        "Bias against precision, a point per setting and estimator. The choice is ringed; points "
        "outside the dotted curve have a larger RMSE."
    )
