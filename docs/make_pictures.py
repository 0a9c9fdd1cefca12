"""Retake the manual's pictures of the dashboard: `python docs/make_pictures.py`."""

import sys
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from validation.browser import HOW_TO_GET_IT, MODEL, launch_chromium, load, running

DOCS = Path(__file__).parent
_PATIENCE_MS = 300_000
_SLOWLY = "--speed=0.5"
"""So that a small machine keeps up with the browser beside it."""


def main() -> None:
    """Take each picture."""
    with sync_playwright() as playwright:
        chromium = launch_chromium(playwright) or sys.exit(HOW_TO_GET_IT)
        page = chromium.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(_PATIENCE_MS)
        watch = "--watch=24Mg:2%,26Mg:4%,25Mg/24Mg:3%"
        _take(page, "dashboard", 70_000, watch)
        _take(page, "dashboard-troubled", 108_000, "troubled")


def _take(page: Page, name: str, shots: int, *arguments: str) -> None:
    with running(*arguments, _SLOWLY) as (_, url):
        load(page, url)
        page.wait_for_function(f"() => {MODEL}('rate').data.x.at(-1) >= {shots}")
        page.screenshot(path=DOCS / f"{name}.png")


if __name__ == "__main__":
    main()
