"""Take the README's picture of the report's first screen: python -m benchmarks.report_picture."""

import shutil

from playwright.sync_api import sync_playwright

import bayes_reserve as br
from benchmarks.markdown import DOCS


def main() -> None:
    report = br.validate(br.PoissonGamma(), br.datasets.load("wuthrich_merz"), seed=1).to_html()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.set_content(report)
        bottom = page.evaluate("document.querySelector('nav').offsetTop")
        clip = {"x": 0, "y": 0, "width": 1000, "height": bottom}
        page.screenshot(path=DOCS / "report.png", clip=clip)


if __name__ == "__main__":
    main()
