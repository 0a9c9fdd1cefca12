"""A real Chromium on the dashboard, for its tests, its pictures and `validation.dashboard`."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from playwright.sync_api import Browser, Page, Playwright

HOW_TO_GET_IT = "install Chromium: `apt-get install chromium` or `playwright install chromium`"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
MODEL = "Bokeh.documents[0].get_model_by_name"
"""JavaScript for the function that finds one of the page's models."""


def launch_chromium(playwright: Playwright) -> Browser | None:
    """Start the system's Chromium, or else Playwright's own; None if there is neither."""
    own = playwright.chromium.executable_path
    path = shutil.which("chromium") or shutil.which("chromium-browser") or own
    if not Path(path).exists():
        return None
    return playwright.chromium.launch(executable_path=path, args=_QUIET)


@contextmanager
def running(*arguments: str) -> Iterator[tuple[psutil.Process, str]]:
    """Yield a `quicklook run` on free ports, and the address of its dashboard."""
    command = [sys.executable, "-m", "quicklook", "run", *arguments, "--no-browser", "--port=0"]
    command.append("--bind=tcp://127.0.0.1:*")
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            found = filter(None, map(re.compile(r"http://\S+").search, process.stdout))
            yield process, next(found)[0]
        finally:
            process.terminate()
            process.communicate()


def load(page: Page, url: str) -> None:
    """Open a page and wait until it is drawn."""
    page.goto(url)
    page.wait_for_selector("body[data-ready]")


def data(page: Page, source: str, column: str) -> list[Any]:
    """Return a column of what is drawn."""
    values: list[Any] = page.evaluate(f"Array.from({MODEL}('{source}').data.{column})")
    return values


def wait_for_top(page: Page, counts: float) -> None:
    """Wait until the highest bin in sight is drawn with exactly these counts."""
    page.wait_for_function(f"() => Math.max(...{MODEL}('spectrum_trace').data.high) == {counts}")


def x_range(page: Page) -> list[float]:
    """Return the start and end of the spectrum's x axis."""
    found: list[float] = page.evaluate(
        f"(({{start, end}}) => [start, end])({MODEL}('spectrum_plot').x_range)"
    )
    return found


def zoom(page: Page, start: float, end: float) -> None:
    """Set the spectrum's x axis, as the zoom tools do."""
    page.evaluate(f"{MODEL}('spectrum_plot').x_range.setv({{start: {start}, end: {end}}})")
