"""A self-contained HTML page, built from blocks. All text is escaped by the template."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from recapture import __version__
from recapture.diagnostics.findings import Finding
from recapture.io.files import write_atomic
from recapture.report.tables import Table

if TYPE_CHECKING:
    from recapture.report.drawing import Chart


@dataclass(frozen=True)
class Plot:
    """A figure. Neighbouring plots sit side by side unless `wide`."""

    block: ClassVar[str] = "plot"
    chart: "Chart"
    caption: str
    wide: bool = False

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.chart.png()).decode("ascii")


@dataclass(frozen=True)
class Verdicts:
    block: ClassVar[str] = "verdicts"
    findings: Sequence[Finding]


@dataclass(frozen=True)
class Facts:
    """Names and their values, as a two-column list."""

    block: ClassVar[str] = "facts"
    entries: Mapping[str, str]


@dataclass(frozen=True)
class Bullets:
    block: ClassVar[str] = "bullets"
    entries: Sequence[str]
    caption: str = ""


@dataclass(frozen=True)
class Code:
    block: ClassVar[str] = "code"
    text: str


Block = str | Table | Plot | Verdicts | Facts | Bullets | Code
"""A plain string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True, repr=False)
class Page:
    """A report. It opens with `answer`, then `qualifier`, the key figures and any warnings."""

    title: str
    answer: str
    sections: Sequence[Section]
    qualifier: str = ""
    key_figures: Mapping[str, str] | None = None
    warnings: Sequence[str] = ()

    def html(self) -> str:
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("recapture.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        sections = [section for section in self.sections if section.blocks]
        template = environment.get_template("page.html")
        return template.render(page=self, sections=sections, version=__version__)

    def write(self, path: str | Path) -> Path:
        # File names that are not valid text arrive as lone surrogates.
        write_atomic(Path(path), self.html().encode("utf-8", "backslashreplace"))
        return Path(path)

    def __repr__(self) -> str:
        return f"<Page: {self.title}. {self.answer}>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles out of the notebook, and the notebook's out of the page.
        style = "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{escape(self.html())}"></iframe>'
