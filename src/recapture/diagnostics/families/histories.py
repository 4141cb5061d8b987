"""Models of capture histories without places."""

from collections.abc import Iterator
from typing import Any

from recapture.diagnostics.families import CheckOptions, Family, by_likelihood
from recapture.findings import Finding


def _checks(fit: Any, options: CheckOptions) -> Iterator[Finding]:
    from recapture.diagnostics.history_checks import history_findings

    return history_findings(fit, not options.quick)


def _robust_methods(fit: Any) -> Iterator[str]:
    yield from by_likelihood(fit)
    if emigration := fit.settings.get("emigration"):
        kinds = {"none": "assumed absent", "markov": "Markovian"}
        yield f"Temporary emigration was {kinds.get(emigration, emigration)}."


CLOSED = Family(
    title="Closed-population capture-recapture",
    estimates="abundance with a closed-population model (Otis et al. 1978)",
    checks=_checks,
    topics=("heterogeneity",),
)
CJS = Family(
    title="Cormack-Jolly-Seber survival",
    estimates="apparent survival with the Cormack-Jolly-Seber model (Lebreton et al. 1992)",
    checks=_checks,
)
POPAN = Family(
    title="Open-population capture-recapture (POPAN)",
    estimates="abundance, entry and apparent survival with the POPAN form of the Jolly-Seber "
    "model (Schwarz & Arnason 1996)",
    meanings={
        "N": "superpopulation size",
        "N_total": "superpopulation size of all groups together",
    },
    checks=_checks,
    constant=False,
)
ROBUST = Family(
    title="Robust-design capture-recapture",
    estimates="abundance and apparent survival with the robust design (Pollock 1982)",
    checks=_checks,
    topics=("heterogeneity",),
    methods=_robust_methods,
    constant=False,
)


def _moves(fit: Any) -> Iterator[str]:
    moves = [r for r in fit.rows if r.parameter == "psi" and r.levels["state"] != r.levels["to"]]
    if known := [row for row in moves if row.estimate is not None]:
        top = max(known, key=lambda row: row.estimate)
        yield (
            f"The likeliest move is from {top.levels['state']} to {top.levels['to']}, made by "
            f"{100 * top.estimate:.3g}% of survivors in an interval."
        )


def _multistate_methods(fit: Any) -> Iterator[str]:
    names = [*fit.histories.state_names, *fit.settings["unobservable"]]
    yield f"The states were {', '.join(names)}; moves out of each shared a multinomial logit."
    yield f"We maximised the likelihood from {len(fit.details['maxima'])} starting points."
    if "goodness_of_fit" in fit.details:
        yield "Goodness of fit followed Pradel et al. 2003."


def _survival_to_the_end(fit: Any) -> Iterator[str]:
    last = str(fit.histories.n_occasions)
    rows = [row for row in fit.rows if row.parameter == "survival" and row.levels["t"] == last]
    if len(rows) == 1 and (row := rows[0]).lower is not None:
        yield (
            f"Survival through all {last} intervals is {row.estimate:.3g} ({row.lower:.3g} to "
            f"{row.upper:.3g})."
        )


_BROWNIE = {
    "Brownie et al. 1985": "Brownie, C., Anderson, D. R., Burnham, K. P. & Robson, D. S. (1985) "
    "Statistical inference from band recovery data: a handbook, 2nd edition. US Fish and Wildlife "
    "Service Resource Publication 156."
}
_TRUE_SURVIVAL = {
    "phi": "survival",
    "recovery": "chance that a live animal is recovered in the interval",
    "reporting": "chance that a death is reported",
    "fidelity": "chance that a survivor stays where it can be caught",
    "survival": "survival from the start to the end of the interval",
}
MULTISTATE = Family(
    title="Multistate capture-recapture",
    estimates="apparent survival and moves between states (Brownie et al. 1993)",
    sentences=_moves,
    meanings={"psi": "chance that a survivor moves to a state"},
    checks=_checks,
    methods=_multistate_methods,
    constant=False,
    plots="history_figures.transitions",
    references={
        "Brownie et al. 1993": "Brownie, C., Hines, J. E., Nichols, J. D., Pollock, K. H. & "
        "Hestbeck, J. B. (1993) Capture-recapture studies for multiple strata including "
        "non-Markovian transitions. Biometrics 49, 1173-1187.",
        "Pradel et al. 2003": "Pradel, R., Wintrebert, C. M. A. & Gimenez, O. (2003) A proposal "
        "for a goodness-of-fit test to the Arnason-Schwarz multisite capture-recapture model. "
        "Biometrics 59, 43-53.",
    },
)
PRADEL = Family(
    title="Survival, recruitment and growth (Pradel)",
    estimates="apparent survival, recruitment and population growth (Pradel 1996)",
    headline=("lambda", "phi"),
    also=("phi",),
    meanings={
        "lambda": "population growth",
        "f": "recruits per head",
        "seniority": "share of the population that was there before",
    },
    checks=_checks,
    intervals="Intervals are 95% Wald intervals on the link scale. Those of lambda are for this "
    "period, and leave out the chance by which births and deaths compound.",
    plots="history_figures.growth",
    references={
        "Pradel 1996": "Pradel, R. (1996) Utilization of capture-mark-recapture for the study of "
        "recruitment and population growth rate. Biometrics 52, 703-709."
    },
)
KNOWN_FATE = Family(
    title="Known-fate survival",
    estimates="survival from known fates, with staggered entry and censoring (Pollock et al. 1989)",
    sentences=_survival_to_the_end,
    meanings=_TRUE_SURVIVAL,
    checks=_checks,
    plots="history_figures.survival_curve",
    unplotted=("survival",),
    references={
        "Pollock et al. 1989": "Pollock, K. H., Winterstein, S. R., Bunck, C. M. & Curtis, P. D. "
        "(1989) Survival analysis in telemetry studies: the staggered entry design. Journal of "
        "Wildlife Management 53, 7-15."
    },
)
RECOVERY = Family(
    title="Survival from dead recoveries",
    estimates="survival from dead recoveries (Brownie et al. 1985)",
    meanings=_TRUE_SURVIVAL,
    checks=_checks,
    plots="history_figures.recoveries",
    references=_BROWNIE,
)
LIVE_DEAD = Family(
    title="Survival from live recaptures and dead recoveries",
    estimates="survival and site fidelity from recaptures and recoveries together (Burnham 1993)",
    meanings=_TRUE_SURVIVAL,
    checks=_checks,
    plots="history_figures.recoveries",
    references={
        "Burnham 1993": "Burnham, K. P. (1993) A theory for combined analysis of ring recovery and "
        "recapture data. In Lebreton, J.-D. & North, P. M. (eds) Marked individuals in the study "
        "of bird population, 199-213. Birkhauser."
    },
)
