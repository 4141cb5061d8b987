"""Files to data objects and back. All guessing about files lives here."""

from recapture.lazy import lazy_exports

# The names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_exports(__name__, __file__)
