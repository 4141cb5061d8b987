"""Checks of a fit's assumptions. Each gives a finding: verdict, evidence and remedy."""

from recapture.lazy import lazy_names

_MODULES = {
    "Finding": "findings",
    "Findings": "findings",
    "array_variance": "arrays",
    "check_fit": "check",
    "check_heterogeneity": "heterogeneity",
    "fletcher_chat": "overdispersion",
    "inflate": "overdispersion",
    "simulate_chat": "overdispersion",
}
__all__ = sorted(_MODULES)
__getattr__ = lazy_names(__name__, _MODULES)
