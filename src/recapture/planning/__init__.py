"""Plan a survey: the precision to expect, and what would mislead."""

from recapture.planning.design import design_survey
from recapture.planning.plan import SurveyPlan

__all__ = ["SurveyPlan", "design_survey"]
