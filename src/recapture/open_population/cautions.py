"""What the user must hear after an open fit: above all, what the data cannot separate."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from recapture.data.plausibility import RECAPTURES
from recapture.errors import FitError
from recapture.findings import Finding, suggest
from recapture.inference.fit import Estimate
from recapture.inference.optimise import Optimum
from recapture.open_population.model import OpenModel
from recapture.spatial.cases import RESPONSES
from recapture.spatial.checks import detection_findings
from recapture.spatial.steps import STEPS

if TYPE_CHECKING:
    from recapture.open_population.result import OpenFit

_FEW_RETURNS = 10
_SHORT = 0.2  # of the unit of time
_EXTRAPOLATED = 1.25
_LONG_STEP = 0.25  # of the array's diagonal
_NO_RECRUITS = 1e-3  # per head
_APPARENT = {
    "static": "phi is apparent survival: these data cannot tell death from emigration, nor birth "
    "from immigration.",
    "": "phi and recruitment allow for the modelled movement within the mask, but cannot tell "
    "longer journeys from death and birth.",
}


def require_density(rows: Sequence[Estimate]) -> None:
    if all(row.se is None for row in rows if row.parameter == "D"):
        raise FitError(
            "Density cannot be estimated: detection cannot be told apart from survival and "
            "recruitment in these data. Use a simpler model, or more occasions in each session."
        )


def cautions(model: OpenModel, optimum: Optimum, rows: Sequence[Estimate]) -> Iterator[Finding]:
    spec, returns = model.spec, len(model.animals.returns[0])
    yield from _boundaries(model, optimum, rows)
    for finding in detection_findings(model.spatial, optimum.theta):
        # That count is of moves within sessions.
        if finding.topic != RECAPTURES or spec.about_one_centre.n_spatial_recaptures < _FEW_RETURNS:
            yield finding
    if np.median(model.lengths) < _SHORT and (optimum.flat.size or _is_tiny(rows)):
        evidence = (
            f"The intervals are a small part of the {spec.timing.unit} that rates are given per, "
            "so those rates are extreme and poorly determined."
        )
        remedy = "Give --intervals or --time-unit in a shorter unit, such as months or days."
        yield Finding.warning("intervals", evidence, remedy)
    yield Finding.note(
        "apparent survival", _APPARENT["static" if spec.movement == "static" else ""]
    )
    if returns < _FEW_RETURNS:
        evidence = (
            f"Animals were seen again in a later session only {returns} time(s): survival and "
            "recruitment are fragile, and their intervals may be too narrow."
        )
        yield Finding.warning("returns", evidence)
    if spec.movement in STEPS:
        yield from _steps(model, optimum)
    if spec.movement == "independent":
        evidence = (
            "With centres drawn afresh, survival, recruitment and density depend on the extent of "
            f"the mask ({model.mask.area:,.4g} ha), which the data cannot check."
        )
        remedy = (
            "Use this model only if the animals are confined to the mask and range all over it."
        )
        yield Finding.warning("mask", evidence, remedy, suggest("open", "--movement", "normal"))
    sources = model.spatial.detection_cases.sources
    restarted = [name for name in RESPONSES if sources.get(name) == "response"]
    restarted += [name for name in ("t", "time", "T", "Time") if name in sources]
    if restarted and spec.timing.durations is not None:
        evidence = f"{', '.join(restarted)} starts afresh in each period, not with the survey."
        remedy = "For a change over the whole survey, use the term session or Session."
        yield Finding.warning("terms", evidence, remedy)
    elif restarted:
        yield Finding.note("terms", f"{', '.join(restarted)} starts afresh in each session.")


def _is_tiny(rows: Sequence[Estimate]) -> bool:
    return any((row.estimate or 0.0) < 0.01 for row in rows if row.parameter == "phi")


def _boundaries(model: OpenModel, optimum: Optimum, rows: Sequence[Estimate]) -> Iterator[Finding]:
    spec, turnover = model.spec, model.turnover(optimum.theta)
    ends = []
    if "phi" in spec.formulas and turnover.survival.max() > 1 - _NO_RECRUITS:
        ends.append("phi ran to 1, as if no animal left")
    if "phi" in spec.formulas and turnover.survival.min() < _NO_RECRUITS:
        ends.append("phi ran to 0, as if no animal stayed")
    recruits = turnover.entry[:, 1:] / turnover.present[:, :-1]
    if spec.recruitment in spec.formulas and recruits.min() < _NO_RECRUITS:
        ends.append("recruitment ran to 0, as if no animal arrived")
    if ends and optimum.flat.size:
        varies = any(formula.variables for formula in spec.formulas.values())
        evidence = (
            f"{'For some levels' if varies else 'In this fit'} {' and '.join(ends)}. The other "
            "intervals take that as known, so those of growth are too narrow."
        )
        remedy = "Prefer a simpler model." if varies else "There may be little turnover to find."
        yield Finding.warning("boundary", evidence, remedy)
    if lost := dict.fromkeys(row.parameter for row in rows if row.estimate is None):
        weights = np.linalg.norm(optimum.flat, axis=1)
        names = ", ".join(np.array(model.layout.names)[weights > 0.1]) or "a coefficient"
        evidence = (
            f"The data cannot separate or bound {names}. Values of {', '.join(lost)} that depend "
            "on this are left blank, and the other intervals take it as known."
        )
        yield Finding.warning("estimability", evidence, "Prefer a simpler model.")


def _steps(model: OpenModel, optimum: Optimum) -> Iterator[Finding]:
    spreads = STEPS[model.spec.movement].sd * model.scales(optimum.theta)
    points = np.vstack([session.detectors.points for session in model.spec.survey.sessions])
    diagonal = float(np.hypot(*np.ptp(points, axis=0)))
    if spreads.max() > _LONG_STEP * diagonal:
        evidence = (
            f"Steps (SD {spreads.max():,.3g} m along each axis) are long for detectors that span "
            f"{diagonal:,.3g} m, so death can hardly be told from emigration, nor birth from "
            "immigration: phi and recruitment rest on the shape of the step."
        )
        other = next(name for name in STEPS if name != model.spec.movement)
        remedy = "See how far they change with the other shape."
        yield Finding.warning("emigration", evidence, remedy, suggest("open", "--movement", other))
    if "move" in model.spec.formulas and spreads.min() < 0.6 * model.mask.spacing:
        evidence = (
            f"The step is short for cells of {model.mask.spacing:g} m, which cannot measure it: "
            "the centres may not move at all."
        )
        remedy = "Compare with static centres, or give a smaller --spacing."
        is_plain = "move" not in model.spec.spatial.population and not model.spec.equal_steps
        command = suggest("open", "--movement", "static") * is_plain
        yield Finding.warning("move", evidence, remedy, command)


def extrapolation(fit: "OpenFit") -> Iterator[Finding]:
    """D is a mean over the mask, though a surface is known only near the detectors."""
    if fit.likelihood.model.is_uniform:
        return
    density, chance = fit.density_surface(fit.details["sessions"][0]), fit.detection_surface()
    ratio = density.mean() / np.average(density, weights=chance)
    if max(ratio, 1 / ratio) > _EXTRAPOLATED:
        evidence = (
            f"Mean density over the mask is {ratio:.2g} times that where animals could be "
            "detected, so D and N are partly extrapolated by the formula for D."
        )
        remedy = "Look at the density surface near the detectors, or use a simpler formula."
        yield Finding.warning("mask", evidence, remedy)
