"""Density with random effects, on the mask that the plain model chooses."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from recapture.data import Survey
from recapture.errors import FitError
from recapture.findings import Finding
from recapture.inference.fit import Coefficient, Estimate
from recapture.inference.optimise import Optimum
from recapture.inference.profile import linear, profile_limit
from recapture.progress import Progress
from recapture.spatial.assembly import assemble
from recapture.spatial.checks import require_recaptures
from recapture.spatial.effects.kinds import KINDS, LARGEST_SD, check_kind, check_offered
from recapture.spatial.effects.likelihood import Marginal, typical_sigma
from recapture.spatial.effects.maximum import joint_maximum, of_plain_coefficients
from recapture.spatial.effects.result import RandomFit, specify_with
from recapture.spatial.influence import influence_finding
from recapture.spatial.mask_choice import (
    Choice,
    choose_mask,
    closed_population,
    mask_warnings,
    rounded,
)
from recapture.spatial.result import SpatialFit

TOPIC = "random effects"
_DOUBTFUL_SD = 2.0
_OF_PLAIN = "This is from the fit without --random."


def fit_random(
    survey: Survey,
    kind: str,
    model: Mapping[str, Any],
    where: Mapping[str, Any],
    findings: Iterable[Finding] = (),
) -> RandomFit:
    """`model` holds the keywords of `specify`, and `where` those of `choose_mask`."""
    check_kind(kind)
    spec = specify_with(survey, kind, **model)
    check_offered(survey, spec, kind)
    require_recaptures(survey, spec)
    choice = choose_mask(closed_population(survey, spec), **where)
    plain, optimum = choice.solution.likelihood, choice.solution.optimum
    scale, size = typical_sigma(plain.model, optimum.theta), plain.layout.size
    with Progress("Integrating over the random effects"):
        marginal, joint = joint_maximum(plain, optimum, kind, scale)
        if not joint.converged:
            raise FitError(
                "The search did not reach a maximum with these random effects. Coarse cells can "
                f"cause that: give a --spacing of {rounded(scale / 3):g} m, or try a simpler model."
            )
        rows = list(_rows(marginal, joint))
    assert joint.bounds is not None
    last = np.eye(len(joint.theta))[-1]
    own = [
        Coefficient(rows[0].parameter, math.sqrt(joint.theta[size]), rows[0].se),
        Coefficient(rows[-1].parameter, float(joint.theta[-1]), joint.se(last)),
    ]
    own = list(compress(own, joint.bounds.free[size:]))
    fit = assemble(
        partial(RandomFit, joint=joint, scale=scale),
        _as_measured(choice),
        family="random-effects",
        optimum=of_plain_coefficients(joint, size),
        settings={"random": kind},
        rows=rows,
        findings=[*findings, *_findings(kind, joint, *rows), _influence(choice)],
        has_realised=False,
    )
    fit = replace(fit, coefficients=(*fit.coefficients, *own), n_parameters=size + len(own))
    vars(fit).update(likelihood=plain, marginal=marginal)  # saves building them again
    return fit


def _as_measured(choice: Choice[Any]) -> Choice[Any]:
    """Other masks were tried on the plain model, which says only roughly what they would do."""
    record = {key: value for key, value in choice.record.items() if key not in ("wider", "finer")}
    tried = mask_warnings(choice.record)
    warnings = [f"{text} {_OF_PLAIN}" if text in tried else text for text in choice.warnings]
    return Choice(choice.solution, record, warnings)


def _influence(choice: Choice[Any]) -> Finding:
    """A slip in the records moves either model, and the plain one is quick to refit."""
    found = influence_finding(assemble(SpatialFit, choice))
    return replace(found, evidence=f"{found.evidence} {_OF_PLAIN}")


def _rows(marginal: Marginal, joint: Optimum) -> Iterator[Estimate]:
    """The SD and the range, with profile limits. A limit that the search's bounds set is None."""
    kind, size, bounds = KINDS[marginal.kind], marginal.layout.size, joint.bounds
    assert bounds is not None

    def limit(i: int, side: int, real: Callable[[float], float]) -> float | None:
        edge = (bounds.lower if side < 0 else bounds.upper)[i]
        found: float | None = edge
        if joint.theta[i] != edge:
            quantity = linear(np.eye(len(joint.theta))[i])
            found = profile_limit(marginal, joint, quantity, side, tolerance=1e-3, farthest=np.inf)
        if found is None or abs(found - edge) < 1e-9:
            return 0.0 if found is not None and (i, side) == (size, -1) else None
        return real(found)

    units, sd = np.eye(len(joint.theta)), math.sqrt(joint.theta[size])
    row = Estimate(kind.sd, sd)
    if bounds.free[size]:
        se = joint.se(units[size])
        lower, upper = (limit(size, side, math.sqrt) for side in (-1, 1))
        row = Estimate(kind.sd, sd, se and se / (2 * sd), lower, upper)
    yield row
    if kind.range:
        range_, se = math.exp(joint.theta[-1]), joint.se(units[-1])
        if not bounds.free[-1]:
            yield Estimate(kind.range, range_, unit="m")
        elif row.lower == 0 or not sd:  # with no effects at all, any range fits as well
            yield Estimate(kind.range, range_ if sd else None, unit="m")
        else:
            lower, upper = (limit(size + 1, side, math.exp) for side in (-1, 1))
            yield Estimate(kind.range, range_, se and se * range_, lower, upper, "m")


def _findings(kind: str, joint: Optimum, sd: Estimate, *ranges: Estimate) -> Iterator[Finding]:
    assert joint.bounds is not None and sd.estimate is not None
    if sd.estimate == 0:
        yield Finding.note(TOPIC, f"{sd.parameter} is 0, so the estimates are the plain model's.")
        return
    if sd.estimate > _DOUBTFUL_SD:
        limit = ", the most that is tried" * (sd.estimate == LARGEST_SD)
        evidence = (
            f"{sd.parameter} is {sd.estimate:.2g}{limit}. With effects so large, density rests on "
            "their being log-normal, and the likelihood is less accurate."
        )
        remedy = "Look for a cause that a formula, the effort or the habitat could describe."
        yield Finding.warning(TOPIC, evidence, remedy)
    if not (ranges and joint.bounds.free[-1]):
        return
    if joint.theta[-1] == joint.bounds.lower[-1]:
        evidence = f"{ranges[0].parameter} is the shortest that is tried: patches may be smaller."
        yield Finding.note(TOPIC, evidence)
    elif joint.theta[-1] == joint.bounds.upper[-1]:
        evidence = (
            f"{ranges[0].parameter} is the longest that is tried: one patch spans the survey."
        )
        name = "D" if kind == "density" else "the intercept of detection"
        remedy = f"A trend may describe that better: add x + y to the formula for {name}."
        yield Finding.warning(TOPIC, evidence, remedy)
