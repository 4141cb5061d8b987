"""What was read, as a page: a map and a summary with every finding, before any fit."""

from collections.abc import Iterator, Sequence

from recapture.data import Survey
from recapture.data.histories import Histories
from recapture.findings import Findings, findings_of
from recapture.report import figures
from recapture.report.page import Block, Bullets, Facts, Page, Plot, Section
from recapture.report.set_aside import set_aside_tables
from recapture.report.tables import Table, number
from recapture.words import counted

DETECTIONS = "Detections. Larger circles are more detections; lines join places of one animal."
_MOST_MAPPED = 4  # sessions


def survey_page(survey: Survey, warnings: Sequence[str], facts: dict[str, str]) -> Page:
    """`facts` say how it was read, such as the type of its detectors."""
    shown, apology = mapped_sessions(survey)
    maps = [Plot(figures.plot_detections(survey, session=name), DETECTIONS) for name in shown]
    sections = [
        Section("Map", [*apology, *maps]),
        Section("Summary", [sessions_table(survey), Facts(facts)]),
        Section("What was left out", list(set_aside_tables(survey))),
    ]
    return _page(survey, sections, findings_of(survey), warnings)


def histories_page(histories: Histories, found: Findings, models: dict[str, str]) -> Page:
    """`models` are the commands that suit them, each with its reason."""
    plot = Plot(figures.plot_captures(histories), "Animals detected on each occasion.")
    suited: Block = Facts(models) if models else "No animal was caught twice, so none."
    places = "These are histories without places. For density, add the file of detectors."
    sections = [Section("Models that suit them", [places, suited]), Section("Captures", [plot])]
    return _page(histories, sections, found, found.warnings)


def _page(
    data: Survey | Histories, sections: list[Section], found: Findings, warnings: Sequence[str]
) -> Page:
    notes = Section("How the files were read", [Bullets(found.notes)] if found.notes else [])
    sizes = f"{counted(data.n_detections, 'detection')} of {counted(data.n_animals, 'animal')}"
    return Page(
        title="What was read",
        answer=f"The files hold {sizes}.",
        qualifier="Compare these figures with your own records.",
        key_figures=counts_of(data),
        warnings=warnings,
        sections=[*sections, notes],
    )


def counts_of(data: Survey | Histories) -> dict[str, str]:
    """Sizes besides those of animals and detections."""
    if isinstance(data, Histories):
        return dict(_agreeing(occasions=data.n_occasions))
    first, *others = data.sessions
    sizes = {"spatial recaptures": data.n_spatial_recaptures}
    if others:
        return dict(_agreeing(**sizes, sessions=len(data.sessions)))
    return dict(_agreeing(**sizes, detectors=len(first.detectors), occasions=first.n_occasions))


def _agreeing(**sizes: int) -> Iterator[tuple[str, str]]:
    for name, size in sizes.items():
        yield name.removesuffix("s") if size == 1 else name, number(size)


def mapped_sessions(survey: Survey) -> tuple[list[str], list[str]]:
    """The names of the sessions to map, and a sentence if those are not all."""
    busiest = sorted(survey.sessions, key=lambda each: -each.n_animals)[:_MOST_MAPPED]
    shown = [each.name for each in survey.sessions if each in busiest and each.n_animals]
    text = f"These are the {len(shown)} of {len(survey.sessions)} sessions with most animals."
    return shown, [text] * (len(shown) < len(survey.sessions))


def sessions_table(survey: Survey) -> Table:
    rows = (
        {name.replace("_", " ").capitalize(): value for name, value in row.items()}
        for row in survey.summary()
    )
    return Table.of(rows, "The survey.", 3)
