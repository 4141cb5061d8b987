"""A fitted model of animals in groups."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from recapture.data import Mask, Survey
from recapture.inference.fit import Fit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GroupedFit(Fit):
    """What `fit_grouped` returns. `fit_grouped(fit.survey, mask=fit.masks, **fit.settings)` refits.

    Without recorded groups, or with scatter, there is no likelihood to compare, so `loglik` and
    `aic` are None. In the first case `details["independence"]` holds the test of independence.
    """

    survey: Survey
    masks: tuple[Mask, ...]

    @property
    def pairs(self) -> "pd.DataFrame":
        """Animals that may share a group: session, first, second and probability.

        Empty where groups were recorded.
        """
        import pandas as pd

        columns = ["session", "first", "second", "probability"]
        return pd.DataFrame(list(self.details.get("pairs", ())), columns=columns)
