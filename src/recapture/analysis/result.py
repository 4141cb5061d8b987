"""The result of `analyse`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from recapture.data import Mask, Survey
from recapture.inference.fit import Fit
from recapture.spatial.fit import fit_spatial
from recapture.spatial.result import SpatialFit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Analysis(Fit):
    """A `Fit` whose density is averaged over assumptions. It has no likelihood of its own."""

    survey: Survey
    masks: tuple[Mask, ...]

    @property
    def assumptions(self) -> "pd.DataFrame":
        """A row for each: its evidence, its weight, density under it, and its command."""
        import pandas as pd

        return pd.DataFrame(self.details["assumptions"])

    @property
    def account(self) -> str:
        """What the survey shows and what it cannot rule out, in a plain paragraph."""
        return self.details["account"]

    @cached_property
    def start(self) -> SpatialFit:
        """The fit that breaks no assumption. It has sigma, maps and the rest."""
        return fit_spatial(self.survey, mask=self.masks, **self.details["start"])

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.account}"
