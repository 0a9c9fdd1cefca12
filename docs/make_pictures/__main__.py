"""Make the pictures anew: `python -m docs.make_pictures [watch telemetry ... dashboard]`."""

import argparse
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import Page, sync_playwright

from validation.browser import HOW_TO_GET_IT, launch_chromium
from validation.shared_files import DATA

from .dashboard import at_shot
from .shrink import shrink
from .steps import DOCS, TUTORIALS, read_steps
from .views import VIEWS, Desk

_PATIENCE_MS = 300_000
_SETS = [*sorted(page.stem for page in TUTORIALS.glob("*.md")), "dashboard"]


def main() -> None:
    """Make the sets of pictures that are named, or all."""
    parser = argparse.ArgumentParser(prog="python -m docs.make_pictures", description=main.__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(_SETS))
    parser.add_argument("--data", type=Path, default=DATA, help="the real measurements")
    options = parser.parse_args()
    sets, data = options.sets or _SETS, options.data.resolve()
    if unknown := set(sets) - set(_SETS):
        parser.error(f"there is no set {min(unknown)}; choose from {', '.join(_SETS)}")
    if sets != ["dashboard"] and not data.is_dir():
        parser.error(f"the real measurements are not in {data}; --data gives their folder")
    with sync_playwright() as playwright:
        chromium = launch_chromium(playwright) or sys.exit(HOW_TO_GET_IT)
        page = chromium.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(_PATIENCE_MS)
        for name in sets:
            if name == "dashboard":
                _dashboard(page)
            else:
                _tutorial(page, name, data)


def _dashboard(page: Page) -> None:
    watch = "--watch=24Mg:2%,26Mg:4%,25Mg/24Mg:3%"
    _save(at_shot(page, [watch], 70_000), DOCS / "dashboard.png")
    _save(at_shot(page, ["troubled"], 108_000), DOCS / "dashboard-troubled.png")


def _tutorial(page: Page, name: str, data: Path) -> None:
    desk = Desk(page, {})
    with TemporaryDirectory() as folder, chdir(folder):
        for step in read_steps(name):
            step.lay_out(data)
            _save(VIEWS[step.picture](step, desk), TUTORIALS / "pictures" / f"{step.picture}.png")


def _save(png: bytes, path: Path) -> None:
    shrink(png).save(path, optimize=True)
    print(f"{path.relative_to(DOCS.parent)}: {path.stat().st_size / 1000:.0f} kB", flush=True)


if __name__ == "__main__":
    main()
