"""The reports, in a real browser."""

import json
import os
import re
import shutil

import openpyxl
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import bayes_reserve as br
from benchmarks import schedule_p
from tests.support import simulated

CLIPPED = """() => [...document.querySelectorAll('.scroll, td, th, pre, html')]
    .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.innerText.slice(0, 80))"""
DEAD_LINKS = """() => [...document.querySelectorAll('a')].map(a => a.getAttribute('href'))
    .filter(href => document.querySelectorAll(`[id='${href.slice(1)}']`).length != 1)"""
A4_TEXT_WIDTH = 680  # pixels, within the page's margins


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed.")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


def opened(browser, subject, path):
    """The page's text, once it is known to be self-contained, free of errors and not clipped."""
    subject.to_html(path)
    page, requests, errors = browser.new_page(viewport={"width": 1200, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not errors
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not page.evaluate(DEAD_LINKS)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert not page.evaluate(CLIPPED)
    text = page.inner_text("body")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_WIDTH, "height": 800})
    assert not page.evaluate(CLIPPED)
    assert page.pdf().startswith(b"%PDF")
    return text


@pytest.mark.parametrize("name", ["poisson-gamma", "tweedie", "adr"])
def test_core_reports_are_complete(browser, validations, tmp_path, name):
    validation = validations[name]
    text = opened(browser, validation, tmp_path / "report.html")
    assert "not available" not in text.lower()
    assert "No plot" not in text
    assert all(finding.text in text for finding in validation.findings)
    assert text.count("See “") == len(validation.findings)
    for refusal in validation.benchmarks()["refusal"]:  # whose remedies name the settings to type
        text = text.replace(refusal, "")
    assert not re.findall(
        r"\b[a-z]+_[a-z_]+\b",
        text[: text.index("format_version")].replace(validation.triangle.name, ""),
    )
    assert validation.triangle.fingerprint() in text


def test_the_first_screen_answers_three_questions_with_a_picture(browser, wm, tmp_path):
    study = br.Study(br.PoissonGamma(), wm, engines=["closed"], accounts={"booked": 6_300_000})
    study.validate().to_html(path := tmp_path / "report.html")
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(path.as_uri())
    picture = page.locator("img").first.bounding_box()
    assert picture["y"] + picture["height"] < 720
    above = page.inner_text(".cards") + page.inner_text(".answers")
    held = study.validate().part("back_test_record")["in_the_90%_range"].iloc[0]
    for words in (
        "6,735,458",
        "6,300,000",
        "Challenger",
        "Not cross-checked",
        "a calendar trend",
        f"held {held}%",
    ):
        assert words in above
    assert "Schedule P" in page.locator("figcaption").first.inner_text()


def test_long_tables_fold_on_screen_and_are_printed_in_the_appendix(browser, tmp_path):
    triangle = simulated(1, 20, 20)[0]
    validation = br.validate(br.ODP(), triangle, seed=1, engines=["closed"])
    validation.to_html(path := tmp_path / "report.html")
    page = browser.new_page()
    page.goto(path.as_uri())
    table = validation.headline.summary()
    origin, total = (f"{table['ultimate'][row]:,.0f}" for row in (17, "Total"))
    assert total in page.inner_text("body")
    assert origin not in page.inner_text("body")
    page.get_by_text("Reserve by origin (21 rows)").click()
    assert origin in page.inner_text("body")
    page.emulate_media(media="print")
    body, appendix = page.inner_text("body").split("\nAppendix\n")
    assert origin in appendix
    assert origin not in body


def test_an_awkward_real_triangle(browser, tmp_path):
    (triangle,) = schedule_p.segments(
        schedule_p.rows().query("LOB == 'comauto' and GRCODE == 17884"), 2007
    ).values()
    study = br.Study(
        br.PoissonGamma(), triangle, bootstrap={"n": 2000}, sensitivity={"posterior": False}
    )
    text = opened(browser, study.validate(), tmp_path / "report.html")
    assert "is negative" in text
    assert "nothing is projected" in text.lower()


def test_users_text_stays_text_and_wide_triangles_are_not_clipped(browser, tmp_path):
    labels = ["<script>alert(1)</script>", r"$\frac$", *(f"<b>{k}</b>" for k in range(18))]
    triangle = simulated(1, 20, 20, origins=labels, name="<i>book</i>")[0]
    validation = br.validate(
        br.ADR(tail=br.Tail(1.1, 0.01)), triangle, seed=1, n=500, engines=["closed", "bootstrap"]
    )
    text = opened(browser, validation, tmp_path / "report.html")
    assert all(label in text for label in [*labels, "<i>book</i>"])


def test_sensitivity_and_backtest_pages(browser, wm, tmp_path):
    assert "Derivatives" in opened(
        browser, br.sensitivity(br.ADR(), wm, posterior=False), tmp_path / "s.html"
    )
    backtest = br.backtest(
        [br.ODP(), br.ChainLadder()], {k: simulated(k)[0] for k in range(5)}, seed=1
    )
    assert "By segment" in opened(browser, backtest, tmp_path / "b.html")


def test_json_and_excel_hold_the_reports_content_and_its_study_repeats_it(validations, tmp_path):
    validation = validations["poisson-gamma"]
    content = json.loads(validation.to_json())
    validation.to_excel(tmp_path / "report.xlsx")
    tables = {
        name
        for name, value in content.items()
        if isinstance(value, list) and value and name not in ("notes", "unchecked")
    }
    assert set(openpyxl.load_workbook(tmp_path / "report.xlsx").sheetnames) == tables | {"about"}
    assert {"findings", "bridge", "loo", "holdout", "power_scaling", "accounts"} <= tables
    (tmp_path / "study.toml").write_text(content["study"], "utf-8")
    assert br.Study.load(tmp_path / "study.toml").validate().summary().equals(validation.summary())


def test_plots_are_public_and_show_in_notebooks(validations):
    figure = br.plots.distributions(validations["adr"].results)
    assert isinstance(figure, Figure)
    assert len(figure.axes[0].get_legend().get_texts()) == 4
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_bridges_bars_run_from_engine_to_engine(wm):
    validation = br.validate(br.ADR(), wm, seed=1, n=200, engines=["closed", "bootstrap"])
    closed, bootstrap = validation.results.values()
    panels = br.plots.bridge(validation).axes
    for axes, name in zip(panels, ("reserve", "prediction_error"), strict=True):
        (bar,) = axes.patches
        ends = getattr(closed, name), getattr(bootstrap, name)
        assert (bar.get_x(), bar.get_x() + bar.get_width()) == pytest.approx(ends)
