"""Pictures of the dashboard during a `quicklook run`."""

import re

from playwright.sync_api import Page

from validation.browser import MODEL, load, running

_SLOWLY = "--speed=0.5"
"""So that a small machine keeps up with the browser beside it."""


def at_shot(page: Page, arguments: list[str], shots: int) -> bytes:
    """Return the dashboard once so many shots are drawn."""
    with running(*arguments, _SLOWLY) as (_, url):
        load(page, url)
        page.wait_for_function(f"() => {MODEL}('rate').data.x.at(-1) >= {shots}")
        return page.screenshot()


def at_end(page: Page, arguments: list[str]) -> bytes:
    """Return the dashboard once it shows the peaks of the final report."""
    with running(*arguments) as (process, url):
        load(page, url)
        found = filter(None, map(re.compile(r"Peaks +(\d+) found").match, process.stdout))
        page.locator("#detections").get_by_text(f"{next(found)[1]} peak").wait_for()
        page.locator("#status").get_by_text("Running").wait_for(state="detached")
        page.get_by_text("out of date").first.wait_for(state="hidden")
        return page.screenshot()
