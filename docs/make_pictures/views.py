"""What each step's picture shows. The commands are the page's, and the plots the product's."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from playwright.sync_api import Page

from . import dashboard
from .steps import Step
from .terminal import run_command, transcript

_FRAME = """
<style>
  main { display: inline-block; padding: 12px; font: 14px sans-serif }
  table { border-collapse: collapse; border: 0 }
  th, td { padding: 5px 14px; border: 0; border-bottom: 1px solid #d8dde3; text-align: right }
</style>
"""


@dataclass(frozen=True, slots=True)
class Desk:
    """What a reader has open throughout a tutorial: a browser, and a notebook's variables."""

    page: Page
    names: dict[str, Any]


View = Callable[[Step, Desk], bytes]
"""Carries out a step in the working directory, and returns a PNG."""


def live(shots: int | None = None) -> View:
    """Show the dashboard of the step's `run`, after so many shots or at its end."""

    def view(step: Step, desk: Desk) -> bytes:
        ((_, *arguments),) = step.commands
        if shots is None:
            return dashboard.at_end(desk.page, arguments)
        return dashboard.at_shot(desk.page, arguments, shots)

    return view


def printed(*patterns: str) -> View:
    """Show the lines of the commands' output that these regular expressions touch."""
    return lambda step, desk: _rendered(desk.page, transcript(step.commands, "|".join(patterns)))


def plot(step: Step, desk: Desk) -> bytes:
    """Show the plot that the last command writes."""
    return _written(step).read_bytes()


def bias_figure(step: Step, desk: Desk) -> bytes:
    """Show the plot of bias in the page that the dead-time bench writes."""
    desk.page.goto((_written(step) / "report.html").resolve().as_uri())
    return desk.page.locator("h2:text-is('Bias in %') + svg").screenshot()


def cell(step: Step, desk: Desk) -> bytes:
    """Show what a notebook shows under the step's cell."""
    value = step.run_cell(desk.names)
    if hasattr(value, "_repr_png_"):
        return bytes(value._repr_png_())
    return _rendered(desk.page, value._repr_html_())


def _written(step: Step) -> Path:
    for arguments in step.commands:
        run_command(arguments)
    return Path(arguments[arguments.index("--out") + 1])


def _rendered(page: Page, html: str) -> bytes:
    page.goto("about:blank")
    page.set_content(f"{_FRAME}<main>{html}</main>")
    return page.locator("main").screenshot()


def _from(start: str, more_lines: int = 0) -> str:
    return rf"^{start}.*\n(.*\n){{0,{more_lines}}}"


_PACKED = r"^\w+\.(bin|csv): .*\n((.*\n)*?Least .*)?"
_TITLE = r"^.* data, positive ions.*"
VIEWS: dict[str, View] = {
    "watch-growing": live(30_000),
    "watch-stopped": printed(_TITLE, _from("Mass scale"), _from("Class", 1), _from("Watch")),
    "watch-troubled": live(),
    "watch-layer": printed(_PACKED, _TITLE, _from("Mass scale"), _from("Class", 1)),
    "watch-real": live(),
    "telemetry-one": printed(
        _PACKED, _TITLE, _from("Mass scale"), _from("Class", 1), _from("Peaks", 7)
    ),
    "telemetry-campaign": printed(r"\A(.*\n)+?(?= +\d+ .* peaks )", _from("The ground then", 1)),
    "telemetry-map": plot,
    "telemetry-real": printed(
        _PACKED, _TITLE, _from("Mass scale"), _from("Class", 1), _from("Peaks", 2), r" 6[35]Cu "
    ),
    "dead-time-bench": bias_figure,
    "dead-time-mine": printed(_from("Yields, in", 9), _from("mine:correct FAILS", 1)),
    "dead-time-simulated": plot,
    "dead-time-titanium": plot,
    "dead-time-ratio": printed(_TITLE, _from("Corrected"), _from("Ratio")),
    "notebook-spectrum": cell,
    "notebook-peaks": cell,
    "notebook-fit": cell,
    "notebook-copper": cell,
}
