"""Simulation studies: a file of scenarios in, scores of estimators out."""

from recapture.lazy import lazy_exports

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
