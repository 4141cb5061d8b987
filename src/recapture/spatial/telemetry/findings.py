"""What the user must hear about the collars."""

from collections.abc import Iterator, Sequence

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.plausibility import RECAPTURES
from recapture.errors import InputError
from recapture.findings import Finding, suggest
from recapture.spatial.spec import Spec
from recapture.spatial.telemetry.agreement import Agreement, Variation
from recapture.spatial.telemetry.collars import Collars
from recapture.spatial.telemetry.independence import Weighted
from recapture.spatial.telemetry.likelihood import outside_mask

DISAGREE_P = 0.02
_FAR = 5.0  # sigmas outside the mask
_RARE_FALL = 12.0  # a detection is out of place where the curve is below exp(-12)
_FEW_EFFECTIVE = 5.0
_FEW_RECORDS = 20


def placing(survey: Survey, spec: Spec, collars: Collars, sigma: float) -> list[Finding]:
    """On detections far from the fixes of the same name. The farthest are refused."""
    findings, reach = [], float(spec.function.reach(sigma, 1.0, _RARE_FALL))
    for collar in (each for each in collars.animals if each.detected >= 0):
        session = survey.sessions[collar.session]
        first, stop = session.first_detection[collar.detected : collar.detected + 2]
        distances = np.hypot(*(session.locations[first:stop] - collar.centre).T)
        limit = reach * max(1.0, collar.spread / (2 * collars.spread)) + collar.spread
        if distances.max() > limit:
            evidence = (
                f"{collar.place}: the fixes of this collar centre {distances.max():,.0f} m from "
                f"its detection ({session.place(first + distances.argmax())}), while sigma is "
                f"about {sigma:,.0f} m."
            )
            remedy = (
                "Check that it is the same animal, and that telemetry, detectors and mask use the "
                "same coordinates and units; or leave it out of the telemetry."
            )
            if distances.min() > 2 * limit:
                raise InputError(f"{evidence} {remedy}")
            findings.append(Finding.warning("collars", evidence, remedy))
    return findings


def beyond(collars: Collars, masks: Sequence[Mask], sigma: float) -> list[Finding]:
    """On collars outside the mask. Those far outside one that the user gave are refused."""
    findings = []
    for collar in collars.animals:
        mask = masks[collar.session]
        gap = collar.gap_to(mask)
        if gap > _FAR * sigma and (collars.is_bounded or collar.detected >= 0):
            other = " For collars from another area, give --buffer in place of --mask."
            raise InputError(outside_mask(collar, gap) + other * (collar.detected < 0))
        if not collars.is_outside(collar, gap, mask, sigma):
            continue
        evidence = f"{collar.place}: the fixes of this collar centre {gap:,.0f} m outside the mask"
        if collar.detected >= 0:
            remedy = "That makes sigma too large. Extend the mask."
            findings.append(Finding.warning("collars", f"{evidence}.", remedy))
        elif gap > _FAR * sigma:
            remedy = "Unless it lives in another area, check its coordinates."
            findings.append(
                Finding.warning("collars", f"{evidence}, and inform only sigma.", remedy)
            )
        else:
            findings.append(Finding.note("collars outside", f"{evidence}, and inform only sigma."))
    return findings[:10]


def on_type(survey: Survey, collars: Collars, was_asked: bool) -> Iterator[Finding]:
    names = [
        each.name for each in collars.animals if each.name in survey.sessions[each.session].animals
    ]
    seen = f"{len(names)} of the {len(collars.animals)} collared animals were also detected"
    if not was_asked:
        evidence = f"{seen}, so telemetry is taken as {collars.kind} (--telemetry-type)."
        yield Finding.note("telemetry type", evidence)
    elif collars.kind == "independent" and names:
        yield Finding.note(
            "telemetry type",
            f"By their names, {seen}, but independent telemetry does not link them.",
            "--telemetry-type dependent or concurrent would.",
        )
    elif collars.kind == "concurrent" and not names:
        yield Finding.warning(
            "telemetry type",
            f"{seen}. Concurrent telemetry takes that as evidence of low detection.",
            "Name them as the detections do. If they could not have been recognised, density is "
            "too high: use independent telemetry.",
            suggest("fit", "--telemetry-type", "independent"),
        )


def on_dates(survey: Survey) -> Iterator[Finding]:
    """Ranges shift and grow with time, so fixes from other dates may not describe the survey's."""
    for session in survey.sessions:
        fixes, starts = session.fixes, session.starts
        if fixes is None or fixes.seconds is None or starts is None:
            continue
        end = starts[-1] + (session.occasion_seconds or 0)
        share = ((fixes.seconds < starts[0]) | (fixes.seconds > end)).mean()
        if share > 0.5:
            yield Finding.warning(
                "collars",
                f"{fixes.source}: {share:.0%} of the fixes are from before or after the survey "
                f"({session.start} to {session.end}).",
                "If ranges differ between seasons, sigma is biased: keep those nearest in time.",
            )


def on_recaptures(survey: Survey, collars: Collars) -> Finding:
    """Fixes stand in for moves between detectors, but not for the recaptures that give the rate."""
    again = survey.n_detections - survey.n_animals
    moves = survey.n_spatial_recaptures + sum(each.effective - 1 for each in collars.animals)
    evidence = (
        f"{survey.n_animals:,} animals gave {again:,} recaptures. Sigma rests on {moves:,.0f} "
        "moves between detectors or independent fixes."
    )
    if min(again, moves) >= _FEW_RECORDS:
        return Finding(RECAPTURES, "ok", evidence)
    remedy = f"Density rests on few records; aim for {_FEW_RECORDS} or more of each."
    return Finding(RECAPTURES, "problem" if min(again, moves) < 5 else "caution", evidence, remedy)


def on_independence(own: Weighted, given: int) -> Finding:
    """`given` is the number of fixes before thinning."""
    topic, fixes = "independence of fixes", own.fixes
    figures = {"correlation": own.correlation, "p_value": own.p_value, "fixes": given}
    figures |= {"used": len(fixes), "effective": float(own.effective.sum()), "tau": own.tau}
    order = " in the order of the rows" * (fixes.seconds is None)
    if not own.tau:
        evidence = (
            f"Successive fixes{order} show no dependence (correlation {own.correlation:.2f})."
        )
        return Finding(topic, "ok", evidence, figures=figures)
    thinned = f"thinned to {len(fixes):,} and " * (len(fixes) < given)
    scale = f"{own.tau:.3g} fixes" if fixes.seconds is None else f"{own.tau / 3600:.3g} hours"
    evidence = (
        f"Successive fixes{order} are not independent (autocorrelation {own.correlation:.2f}, "
        f"fading over about {scale}). The {given:,} fixes were {thinned}down-weighted to count as "
        f"{own.effective.sum():,.0f}."
    )
    remedy = "The intervals allow for that."
    if np.median(own.effective) < _FEW_EFFECTIVE:
        remedy = (
            "The tracks are too short to cover a home range, or the animals have none, so sigma "
            "is uncertain. Compare the fit without --telemetry."
        )
    return Finding(topic, "caution", evidence, remedy, figures=figures)


def on_variation(found: Variation) -> Finding:
    topic, figures = "variation between collars", {"sd": found.sd, "p_value": found.p_value}
    if not found.sd:
        evidence = "The collared animals differ in sigma little more than chance allows."
        return Finding(topic, "ok", evidence, figures=figures)
    evidence = (
        f"Sigma differs between the collared animals by about {found.sd:.0%}, so their many fixes "
        "say less about the population. The intervals were widened for that."
    )
    remedy = "Density may be biased. If the sexes differ, add --classes sex --model 'sigma ~ sex'."
    return Finding(topic, "caution", evidence, remedy, figures=figures)


def on_agreement(found: Agreement | None, is_fixed: bool) -> Finding:
    topic = "sigma of collars"
    if found is None:
        evidence = (
            "The detections alone do not give sigma, so the collars cannot be checked by them."
        )
        return Finding(topic, "unchecked", evidence)
    other = "is fixed at" if is_fixed else "by the detectors alone is"
    sigmas = f"Sigma by the collars is {found.collars:,.0f} m, and {other} {found.detectors:,.0f} m"
    p = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.3f}"
    if found.p_value > DISAGREE_P:
        return Finding(topic, "ok", f"{sigmas} ({p}).", figures=found._asdict())
    return Finding(
        topic,
        "problem" if found.p_value < DISAGREE_P / 4 else "caution",
        f"Collars and detectors disagree. {sigmas} ({p}).",
        "The collared animals, or their season, may not be like the survey's, and then density is "
        "biased. Keep only fixes from the time of the survey, or fit without --telemetry.",
        figures=found._asdict(),
    )
