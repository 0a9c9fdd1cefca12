"""What an operator can do from the page, and who may."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from processors.peak_list import PeakListProcessor
from processors.watch_list import added_ions
from quicklook.dashboard.access import Access
from streamer import Publisher, Subscriber, running_hub
from streamer.keys import add_client, create_hub_key
from tests.builders import COSIMA, wait_until
from tests.processors.test_host import hosted
from tests.quicklook.dashboard.rig import (
    SI_BIN,
    TOKEN,
    cells,
    drag,
    publish,
    request,
    source_process,
)
from validation.browser import data, load, wait_for_top


def events(hub, key=None):
    with Subscriber(hub, follow=False, key=key) as subscriber:
        return [one.kind for one in subscriber.fetch("last").events]


@pytest.mark.long
def test_stop_asks_first_and_stops_the_exposure_that_it_named(page, hub, dashboard):
    load(page, dashboard(hub))
    status, stop = page.locator("#status"), page.get_by_role("button", name="Stop…")
    with source_process(hub, "named") as named:
        expect(status).to_contain_text("named")
        stop.click()
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert events(hub) == []
        stop.click()
        with source_process(hub, "newer") as newer:
            expect(status).to_contain_text("newer")
            expect(page.get_by_role("dialog")).to_contain_text("Stop exposure No. 1, named?")
            page.get_by_role("button", name="Stop the exposure").click()
            assert named.wait(60) == 0
            assert newer.poll() is None
            stop.click()
            page.get_by_role("button", name="Stop the exposure").click()
            expect(status).to_contain_text(re.compile("newer.*Stopped early"))
            expect(stop).to_be_disabled()
    expect(page.locator("#trouble")).to_be_hidden()


@pytest.mark.long
def test_the_watch_list_takes_ions_and_keeps_them_for_the_next_exposure(
    page, hub, dashboard, grain
):
    spectrum, entry = grain[0], page.get_by_placeholder("26Mg:1%")
    facts = {"polarity": "positive", "planned_shots": 300_000}
    with hosted(PeakListProcessor, hub), Publisher(hub) as source:
        load(page, dashboard(hub))
        with source.exposure(spectrum.instrument, **facts) as exposure:
            exposure.send_histogram(spectrum.shots, spectrum.counts)
            entry.fill("Xx")
            entry.press("Enter")
            expect(page.locator("#watch_list")).to_contain_text("'Xx' is not a formula")
            entry.fill("Cs, 26Mg:1.5%, 25Mg/24Mg:0.5%, Na:5%")
            page.get_by_role("button", name="Add").click()
            plans = ["", "yes", "no", "✓ reached"]
            wait_until(lambda: cells(page, "watch_list", "In plan") == plans)
            expect(entry).to_have_value("")
            assert cells(page, "watch_list", "Target") == ["1 %", "1.5 %", "0.5 %", "5 %"]
            assert cells(page, "watch_list", "Error")[0] == "not seen"
            page.get_by_role("button", name="Remove Cs").click()
            wait_until(lambda: cells(page, "watch_list", "In plan") == plans[1:])
        with source.exposure(spectrum.instrument, **facts) as exposure:
            exposure.send_histogram(spectrum.shots, spectrum.counts)
            expect(page.locator("#status")).to_contain_text("No. 2")
            wait_until(lambda: cells(page, "watch_list", "In plan") == plans[1:])


@pytest.mark.long
def test_the_report_downloads_as_data_and_as_a_page(page, hub, dashboard, grain, tmp_path):
    spectrum, products = grain
    publish(hub, spectrum, {key: products[key] for key in ("peak-list", "detect")}, label="a/b")
    load(page, dashboard(hub))
    for link in ("Report", "JSON"):
        with page.expect_download() as download:
            page.get_by_role("link", name=link).click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    report = json.loads((tmp_path / "1_a_b.json").read_text())
    assert report["peaks"] == products["detect"]["peaks"]
    assert "the classify processor has given nothing" in report["warnings"]
    load(page, (tmp_path / "1_a_b.html").as_uri())
    wait_for_top(page, spectrum.counts.max())
    expect(page.locator("#warnings")).to_contain_text("classify processor has given nothing")


@pytest.mark.long
def test_a_dragged_stretch_shows_its_own_spectrum(page, hub, dashboard):
    with Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        for frame in range(20):
            exposure.send(1000, [SI_BIN], [10 if frame < 10 else 100])
    load(page, dashboard(hub))
    wait_for_top(page, 1100)
    wait_until(lambda: set(np.round(data(page, "rate", "y"), 4)) == {0.01, 0.1})
    drag(page, page.locator("#time .bk-events:visible").first.bounding_box(), 0.15, 0.35, 700)
    (begin,), (end,) = (
        wait_until(lambda: data(page, "stretch", "begin")),
        data(page, "stretch", "end"),
    )
    assert 0 < begin < end <= 10_000
    expect(page.locator("#spectrum")).to_contain_text(f"only shots {begin:,} to {end:,}")
    wait_for_top(page, (end - begin) / 100)
    page.get_by_role("button", name="Whole exposure").click()
    wait_for_top(page, 1100)


@pytest.mark.long
def test_a_read_only_dashboard_shows_no_controls(page, hub, dashboard):
    with Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        exposure.send(100, [SI_BIN], [3])
        load(page, dashboard(hub, read_only=True))
        wait_for_top(page, 3)
        expect(page.locator("#watch_list")).to_contain_text("--watch")
        expect(page.locator("#controls")).to_be_hidden()
        expect(page.locator("#watch_list :is(input, button):visible")).to_have_count(0)


def test_the_gate_covers_the_controls(hub, dashboard):
    url, bearer = dashboard(hub, Access(TOKEN)), {"Authorization": f"Bearer {TOKEN}"}
    read_only = dashboard(hub, read_only=True)
    with Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        source.flush()
        for action in ("stop", "watch"):
            path = f"/exposures/{exposure.id}/{action}"
            assert "needs its token" in request(url, path, "add=Na").text
            assert (
                "origin" in request(url, path, "add=Na", Origin="http://a.example", **bearer).text
            )
            assert request(url, f"{path}?add=Na", **bearer).status == 405
            refused = request(read_only, path, "add=Na")
            assert (refused.status, refused.text) == (403, "This dashboard is read-only.\n")
        for body in ("", "add=Xx", "add=Na:0", f"add={'Na,' * 400}"):
            assert request(url, path, body, **bearer).status == 400
        assert request(url, "/exposures/none/stop", "", **bearer).status == 400
        assert events(hub) == []

        assert request(url, path, "add=Na:5%25", **bearer).status == 202
        assert request(url, f"/exposures/{exposure.id}/stop", "", **bearer).status == 202
        wait_until(lambda: exposure.stop_requested)
    with Subscriber(hub, follow=False) as subscriber:
        assert added_ions(subscriber.fetch("last")) == ("Na:0.05",)


def test_a_key_that_may_only_read_makes_a_dashboard_read_only(tmp_path, dashboard):
    create_hub_key(keys := tmp_path / "keys")
    for role in ("read", "publish"):
        add_client(keys, role, role, tmp_path / role)
    with (
        running_hub(tmp_path / "a.sqlite", keys=keys) as hub,
        Publisher(hub, key=tmp_path / "publish") as source,
        source.exposure(COSIMA) as exposure,
    ):
        url, path = dashboard(hub, key=tmp_path / "read"), f"/exposures/{exposure.id}/stop"
        wait_until(lambda: request(url, path, "").status == 403)
        assert events(hub, tmp_path / "read") == []
        dashboard.close()
