"""The report on whatever is given: a fit, a comparison, a survey plan or a study."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from recapture.diagnostics import Finding, check_fit
from recapture.errors import InputError
from recapture.inference.fit import Fit
from recapture.progress import Progress

if TYPE_CHECKING:
    from recapture.inference.compare import Comparison
    from recapture.planning import SurveyPlan
    from recapture.report.page import Page
    from recapture.study import StudyResults


def make_report(
    result: "Fit | Comparison | SurveyPlan | StudyResults | str | os.PathLike[str]",
    *,
    findings: Sequence[Finding] | None = None,
    command: str = "",
) -> "Page":
    """The report as an object, which a notebook displays. See `write_report`.

    >>> fit = rc.fit_closed(rc.read_histories(np.random.default_rng(1).random((60, 5)) < 0.5))
    >>> rc.make_report(fit).title
    'Closed-population capture-recapture'
    """
    if isinstance(result, Fit):
        from recapture.report.fit_page import fit_page

        return fit_page(result, check_fit(result) if findings is None else findings, command)
    from recapture.inference.compare import Comparison
    from recapture.planning import SurveyPlan
    from recapture.report.comparison import comparison_page
    from recapture.report.design import plan_page
    from recapture.report.study import study_page
    from recapture.study import StudyResults, read_results

    if isinstance(result, Comparison):
        return comparison_page(result)
    if isinstance(result, SurveyPlan):
        return plan_page(result)
    if isinstance(result, str | os.PathLike):
        if Path(result).is_file():
            raise InputError(f"{result} is a file. Give a study's folder, or load_fit(file).")
        result = read_results(result)
    if not isinstance(result, StudyResults):
        raise InputError(
            f"A report needs a fit, comparison, survey plan or study, not {type(result).__name__}."
        )
    return study_page(result)


def write_report(
    result: "Fit | Comparison | SurveyPlan | StudyResults | str | os.PathLike[str]",
    path: str | os.PathLike[str],
    *,
    findings: Sequence[Finding] | None = None,
    command: str = "",
) -> Path:
    """Write one self-contained HTML page, and return its path.

    Args:
        result: a fit of any family, a comparison, a survey plan, or a study's results or folder.
        findings: what `check_fit` gave, if it was already run. By default every check is made.
        command: what made the fit, to be kept in the page's record.

    >>> fit = rc.fit_closed(rc.read_histories(np.random.default_rng(1).random((60, 5)) < 0.5))
    >>> rc.write_report(fit, "fit.html").name
    'fit.html'
    """
    from recapture.io.files import refuse_source

    refuse_source(path, getattr(getattr(result, "data", None), "sources", {}))
    with Progress("Writing the report"):
        return make_report(result, findings=findings, command=command).write(Path(path))
