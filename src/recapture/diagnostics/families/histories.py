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
