import re
import sys
from dataclasses import replace
from html import escape, unescape

import matplotlib
import numpy as np
import pytest

import recapture as rc
from recapture.diagnostics.check import SPATIAL_TOPICS
from recapture.diagnostics.overdispersion import inflate
from recapture.inference.fit import Estimate
from recapture.report import figures, make_report
from recapture.report.methods import methods_paragraph
from recapture.report.references import cited_in
from recapture.report.summary import answer
from recapture.report.tables import Table, number
from tests.report.fits import FITS, FORMULA, MATHS, SCRIPT, fit_of, html_of, page_of


def text_of(html):
    return unescape(re.sub("<[^>]*>", " ", html.partition("<body>")[2]))


@pytest.mark.parametrize("name", FITS)
def test_every_family_has_a_whole_page(name):
    fit, html = fit_of(name), html_of(name)
    text = text_of(html)
    for part in (
        answer(fit),
        "Can it be trusted?",
        "References",
        fit.basis["data"],
        "recapture 0.",
    ):
        assert part in text
    assert all(number(row.estimate) in text for row in fit.rows)
    assert "data:image/png" in html and "<script" not in html
    assert not re.search(r"\b(None|nan)\b", text)


@pytest.mark.parametrize("name", FITS)
def test_every_citation_has_its_reference(name):
    paragraph = next(s for s in page_of(name).sections if s.title == "Methods").blocks[0]
    years = set(re.findall(r"[A-Z]\w+(?: et al\.)? (?:19|20)\d\d\b", paragraph))
    assert len(cited_in(paragraph)) == len(years) > 0


def test_a_spatial_page_has_each_verdict_and_its_inputs():
    text = text_of(html_of("spatial"))
    assert all(topic.capitalize() in text for topic in SPATIAL_TOPICS)
    assert "ab" * 32 in text and f"Merged {SCRIPT}." in text and f"sex {FORMULA}" in text


@pytest.mark.parametrize("width", [1200, 375])
@pytest.mark.parametrize("name", ["spatial", "sessions", "grouped", "popan"])
def test_the_page_in_a_browser(browser, tmp_path, name, width):
    # Without the security policy, which would hide from this test anything that slipped through.
    html = re.sub("<meta http-equiv[^>]*>", "", html_of(name))
    for number_, version in enumerate((html_of(name), html)):
        (path := tmp_path / f"{number_}.html").write_text(version, encoding="utf-8")
        browser.open(path, width)
        assert browser.complaints == [] and browser.requests == []
        assert browser.evaluate("document.scripts.length") == 0
        assert SCRIPT in browser.evaluate("document.body.textContent")
        assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert browser.evaluate("document.documentElement.scrollWidth") <= width


def test_the_browser_would_notice_a_bad_page(browser, tmp_path):
    (tmp_path / "bad.html").write_text(f'<img src="missing.png">{SCRIPT}', encoding="utf-8")
    browser.open(tmp_path / "bad.html")
    assert browser.requests == [(tmp_path / "missing.png").as_uri()]
    assert any(complaint.get("type") == "alert" for complaint in browser.complaints)


def test_the_answer_is_the_total_with_its_unit():
    fit = fit_of("spatial")
    total = fit.estimate("D")
    assert answer(fit) == (
        f"Estimated density is {number(total.estimate, 3)} animals per km² (95% confidence "
        f"interval {number(total.lower, 3)} to {number(total.upper, 3)})."
    )
    assert "credible" in answer(fit_of("posterior")) and "ranges from" in answer(fit_of("sessions"))


def test_no_number_is_offered_where_there_is_none():
    fit = fit_of("spatial")
    assert (
        answer(replace(fit, rows=(Estimate("D", None),))) == "These data do not determine density."
    )
    assert not re.search(r"\d", answer(replace(fit, converged=False)))
    assert "not checked" in make_report(fit_of("closed"), findings=[]).qualifier


def test_the_methods_say_how_intervals_were_widened():
    paragraph = methods_paragraph(inflate(fit_of("spatial"), 2.5), [])
    assert "multiplied by 2.50" in paragraph and "Efford & Fletcher 2025" in paragraph
    assert "Horvitz-Thompson" in paragraph and "We checked" not in paragraph


def test_a_saved_fit_gives_the_same_page(tmp_path):
    rc.save_fit(fit_of("closed"), tmp_path / "fit")
    path = rc.write_report(rc.load_fit(tmp_path / "fit"), tmp_path / "new" / "report.html")
    assert path.read_text(encoding="utf-8") == html_of("closed")


def test_a_comparison_has_a_page():
    closed = fit_of("closed")
    comparison = rc.compare({SCRIPT: closed, "constant": rc.fit_closed(closed.histories)})
    assert escape(SCRIPT) in make_report(comparison).html()


def test_a_notebook_gets_the_page_in_a_frame_and_figures_as_images():
    page = replace(page_of("closed"), sections=[])
    assert f'srcdoc="{escape(page.html())}"' in page._repr_html_()
    assert figures.plot_captures(fit_of("closed"))._repr_png_().startswith(b"\x89PNG")


def test_figures_leave_matplotlib_as_it_was(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # importing it now fails
    before = matplotlib.rcParams.copy()
    figures.plot_density(fit_of("sessions"), session=MATHS).png(40)
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_maps_put_each_cell_and_detection_where_it_belongs():
    fit = fit_of("spatial")
    mask, session = fit.masks[0], fit.survey.sessions[0]
    image = figures.plot_density(fit).axes[0].images[0]
    left, _, bottom, _ = image.get_extent()
    column, row = ((mask.xy - (left, bottom)) // mask.spacing).astype(int).T
    assert image.origin == "lower"
    np.testing.assert_allclose(image.get_array()[row, column], fit.realised_density())
    circles = figures.plot_detections(fit).axes[0].collections[0].get_offsets()
    np.testing.assert_array_equal(circles, np.unique(session.locations, axis=0))


def test_there_is_a_detection_curve_for_each_level():
    fit = fit_of("spatial")
    lines = figures.plot_detection_curve(fit).axes[0].lines
    for line, sex in zip(lines, (SCRIPT, FORMULA), strict=True):
        sigma, g0 = fit.estimate("sigma", sex=sex).estimate, fit.estimate("g0").estimate
        distance, chance = line.get_data()
        np.testing.assert_allclose(chance, g0 * np.exp(-0.5 * (distance / sigma) ** 2))


def test_what_cannot_be_drawn_or_reported_is_refused(tmp_path):
    for wrong in (
        lambda: figures.plot_detections(fit_of("closed")),
        lambda: figures.plot_detection_curve(fit_of("closed")),
        lambda: figures.plot_density(fit_of("sessions"), session="3"),
        lambda: figures.plot_posterior(fit_of("spatial")),
        lambda: figures.plot_estimates(fit_of("cjs"), "D"),
        lambda: make_report(fit_of("spatial").survey),
        lambda: make_report(tmp_path),
    ):
        with pytest.raises(rc.InputError):
            wrong()


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0245643, "0.02456"), (12345.6, "12,346"), (9.99996, "10.00"), (38.0, "38"), (None, "-")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_a_name_cannot_steer_the_terminal():
    assert str(Table.of([{"name": "\x1b[2J\n", "n": 1}])).splitlines()[1] == r"\x1b[2J\n  1"
