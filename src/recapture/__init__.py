"""Animal density and abundance from capture-recapture surveys."""

from recapture.lazy import lazy_exports

__version__ = "0.1.0"

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
