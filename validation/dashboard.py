"""The dashboard on the real copper-grid run: how fluid it is, and whether tabs leave memory behind.

python -m validation.dashboard [--tabs 200] [--spectrum FILE]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import BrowserContext, Page, sync_playwright

from processors import Settings
from processors.report import final_products
from streamer import Publisher, Subscriber, running_hub
from streamer.replay import deal_spectrum
from tofcore import Spectrum
from tofcore.formats import read_spectrum
from validation.browser import HOW_TO_GET_IT, MODEL, launch_chromium, load, wait_for_top
from validation.shared_files import COPPER_GRID
from validation.verdict import Check, conclude

_ZOOMS = 60
_IDLE_S = 20.0
_PATIENCE_MS = 120_000
_ZOOM = f"""([start, end]) => new Promise((done) => {{
    const began = performance.now(), {{change}} = {MODEL}('spectrum_columns').properties.data
    const drawn = () => requestAnimationFrame(() => done(performance.now() - began))
    const arrived = () => {{ change.disconnect(arrived); requestAnimationFrame(drawn) }}
    change.connect(arrived)
    {MODEL}('spectrum_plot').x_range.setv({{start, end}})
}})"""
"""Zooms, and gives the milliseconds until the server's new columns are on the screen."""


def main() -> None:
    """Run the checks and print them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tabs", type=int, default=200)
    parser.add_argument("--spectrum", type=Path, default=COPPER_GRID)
    arguments = parser.parse_args()
    spectrum = read_spectrum(arguments.spectrum)
    with _dashboard() as (hub, server, url), sync_playwright() as playwright:
        chromium = launch_chromium(playwright) or sys.exit(HOW_TO_GET_IT)
        browser = chromium.new_context(viewport={"width": 1366, "height": 768})
        browser.set_default_timeout(_PATIENCE_MS)
        load(page := browser.new_page(), url)
        checks = [_growing(page, server, hub, spectrum), *_zooming(page, server)]
        checks.append(_idling(server, "with a tab open"))
        page.close()
        checks += _tabs(browser, server, url, spectrum, arguments.tabs)
        checks.append(_idling(server, "with no tab"))
    conclude(checks)


@contextmanager
def _dashboard() -> Iterator[tuple[str, psutil.Process, str]]:
    with tempfile.TemporaryDirectory() as folder, running_hub(Path(folder, "a.sqlite")) as hub:
        command = [sys.executable, "-m", "quicklook", "dashboard", f"--hub={hub}", "--port=0"]
        with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                yield hub, server, server.stdout.readline().strip()
            finally:
                server.terminate()


def _growing(page: Page, server: psutil.Process, hub: str, spectrum: Spectrum) -> Check:
    """Publish the run at ten frames a second, under its final products."""
    products, frames = (
        final_products(spectrum, Settings()),
        deal_spectrum(spectrum).frames,
    )
    with (
        Publisher(hub) as source,
        Subscriber(hub, follow=False) as processor,
        source.exposure(spectrum.instrument, polarity=spectrum.polarity) as exposure,
    ):
        source.flush()
        for kind, product in products.items():
            processor.publish_product(exposure.id, kind, 0, 0, product)
        began_s, cpu_s = time.monotonic(), _cpu_s(server)
        for frame in frames:
            exposure.send(*frame)
            time.sleep(0.1)
    wait_for_top(page, spectrum.counts.max())
    share = (_cpu_s(server) - cpu_s) / (time.monotonic() - began_s)
    return Check(f"server CPU while {len(spectrum.counts):,} bins grow", f"{share:.0%} of a core")


def _zooming(page: Page, server: psutil.Process) -> list[Check]:
    """Zoom to seeded views, from a twentieth of a mass unit wide to 500."""
    rng = np.random.default_rng(0)
    starts, widths = rng.uniform(1, 200, _ZOOMS), np.geomspace(0.05, 500, _ZOOMS)
    cpu_s = _cpu_s(server)
    times_ms = []
    for start, width in zip(starts, rng.permutation(widths), strict=True):
        times_ms.append(page.evaluate(_ZOOM, [start, start + width]))
        page.wait_for_timeout(100)
    median_ms, each_ms = statistics.median(times_ms), 1000 * (_cpu_s(server) - cpu_s) / _ZOOMS
    took = f"median {median_ms:.0f} ms, slowest {max(times_ms):.0f} ms"
    return [
        Check("a zoom, until redrawn in full detail", took, "median under 200 ms", median_ms < 200),
        Check("server CPU for a zoom", f"{each_ms:.0f} ms"),
    ]


def _idling(server: psutil.Process, state: str) -> Check:
    cpu_s = _cpu_s(server)
    time.sleep(_IDLE_S)
    share = (_cpu_s(server) - cpu_s) / _IDLE_S
    return Check(f"idle server CPU {state}", f"{share:.1%} of a core", "under 2%", share < 0.02)


def _tabs(
    browser: BrowserContext, server: psutil.Process, url: str, spectrum: Spectrum, tabs: int
) -> list[Check]:
    memory_mb = []
    for _ in range(tabs):
        load(page := browser.new_page(), url)
        wait_for_top(page, spectrum.counts.max())
        page.close()
        memory_mb.append(server.memory_info().rss / 1e6)
    # The first fifth lets the allocator settle.
    _, early, *_, late = map(np.median, np.array_split(memory_mb, 5))
    growth, most = f"{early:.1f} MB, then {late:.1f} MB", max(memory_mb)
    return [
        Check(f"memory over {tabs} tabs", growth, "under 5 MB more", late - early < 5),
        Check("most memory", f"{most:.0f} MB", "under 300 MB", most < 300),
    ]


def _cpu_s(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


if __name__ == "__main__":
    main()
