"""Checks of a fit's assumptions. Each gives a finding: verdict, evidence and remedy."""

from recapture.lazy import lazy_exports

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
