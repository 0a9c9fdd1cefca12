"""Trouble reaches the screen, and stays there until it is acknowledged."""

import re
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from quicklook.dashboard import server
from quicklook.dashboard.live import follower
from streamer import Publisher, Subscriber, running_hub
from tests.builders import COSIMA, wait_until
from tests.quicklook.dashboard.rig import (
    ALARM,
    SI_BIN,
    following,
    open_section,
    source_process,
)
from validation.browser import MODEL, data, load, running, wait_for_top

CALM = "COSIMA quick look"
COUNT_TONES = """
window.tones = 0
const start = OscillatorNode.prototype.start
OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at) }
"""


@pytest.fixture
def run():
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(running(*arguments))


def acknowledge(page):
    page.get_by_role("button", name="Acknowledge").click()


def told(feed):
    return [(one.title, one.is_lasting) for one in feed.scene.troubles]


@pytest.mark.long
def test_a_source_killed_under_run_is_told_until_acknowledged(page, run):
    process, url = run("default", "--shots=3600000")
    load(page, url)
    expect(page.locator("#status")).to_contain_text(re.compile(r"No\. 1,.*Running.*Count rate"))
    (source,) = (one for one in process.children() if "simulate" in one.cmdline())
    source.kill()

    bar = page.locator("#trouble")
    expect(page.locator("#status")).to_contain_text("No. 2,")
    expect(bar).to_contain_text("was restarted, and began again from zero as No. 2")
    expect(bar).to_contain_text("Exposure aborted")
    expect(bar).to_contain_text("No. 1,")
    load(page, url + "?again#health")
    expect(page).to_have_title(f"▲ (1) Exposure aborted – {CALM}")
    expect(page.locator("#processes tr", has_text="dead")).to_contain_text("restarted with No. 2")
    expect(page.locator("#processes")).to_contain_text("the counters run since")
    acknowledge(page)
    expect(bar).to_be_hidden()
    load(page, url)
    expect(page.get_by_role("button", name="Log (1)")).to_be_visible()
    expect(page).to_have_title(CALM)


@pytest.mark.long
def test_of_two_sources_the_one_out_of_sight_does_not_die_unseen(page, tmp_path, dashboard):
    bar, status = page.locator("#trouble"), page.locator("#status")
    page.add_init_script(COUNT_TONES)
    with (
        running_hub(tmp_path / "a.sqlite", abort_after_s=20) as hub,
        source_process(hub, "hidden") as hidden,
    ):
        load(page, dashboard(hub))
        expect(status).to_contain_text("hidden")
        with source_process(hub, "seen"):
            expect(status).to_contain_text("seen")
            page.get_by_role("button", name="Sound off").click()
            page.wait_for_function("tones == 3")
            hidden.kill()
            expect(bar).to_contain_text(re.compile("Source stalled.*No. 1, hidden"))
            page.wait_for_function("tones == 6")
            expect(status).to_contain_text(re.compile("seen.*Running"))

            acknowledge(page)  # it goes on, so it stays; and it comes back when it gets worse
            expect(page).to_have_title(CALM)
            bar.get_by_role("button", name="No. 1, hidden").click()
            expect(status).to_contain_text(re.compile("hidden.*Stalled.*Count rateno frames"))
            expect(page).to_have_title(f"▲ (1) Exposure aborted – {CALM}")
            open_section(page, "Health")
            expect(page.locator("#processes tr", has_text="dead")).to_contain_text("No. 1, hidden")


@pytest.mark.long
def test_a_lost_hub_shows_and_a_page_reloads_once_from_a_slow_server(
    page, tmp_path, dashboard, monkeypatch
):
    archive, bar = tmp_path / "archive.sqlite", page.locator("#trouble")
    with running_hub(archive, stall_after_s=900, abort_after_s=901) as hub:
        load(page, url := dashboard(hub))
        source = Publisher(hub)
        (exposure := source.exposure(COSIMA)).send(100, [SI_BIN], [31])
        wait_for_top(page, 31)
    expect(bar).to_contain_text(f"No answer from the hub at {hub}")
    expect(page.locator("#status")).to_contain_text("Last seen running")
    wait_for_top(page, 31)

    with running_hub(archive, bind=hub), source:
        exposure.send(100, [SI_BIN], [46])
        exposure.end()
        wait_for_top(page, 77)
        expect(bar).to_contain_text("That is over")

        dashboard.close()
        expect(page.locator("#server-lost")).to_be_visible()
        expect(page).to_have_title(f"▲ Server gone – {CALM}")
        loads, session = [], server._Session

        def slow_session(*given):
            loads.append(time.sleep(4))
            session(*given)

        monkeypatch.setattr(server, "_Session", slow_session)
        dashboard(hub, port=urlsplit(url).port)
        expect(page.locator("#server-lost")).to_be_hidden()
        page.wait_for_selector("body[data-ready]")
        wait_for_top(page, 77)
        assert len(loads) == 1
        expect(bar).to_contain_text("Hub lost")


@pytest.mark.long
def test_run_troubled_tells_its_story(page, run):
    load(page, run("troubled", "--speed=8")[1])
    expect(page.locator("#status")).to_contain_text(re.compile("Complete.*albiteafter olivine"))
    story = {"drift", "signal lost", "composition change", "rate change"}
    wait_until(lambda: {name.strip() for name in data(page, "alarm_bars", "name")} == story)
    wait_until(lambda: data(page, "segment_names", "text") == ["olivine", "albite"])
    assert data(page, "segment_borders", "x") == pytest.approx([72_000], abs=1000)
    assert (min(data(page, "housekeeping", "y")), max(data(page, "housekeeping", "y"))) == (
        pytest.approx((0, 0.2))
    )
    page.wait_for_function(f"() => {MODEL}('flight').data.dw[0] == 120000")
    page.get_by_role("button", name=re.compile("more$")).click()
    assert {one.lower() for one in page.locator("#trouble b").all_inner_texts()} == story
    acknowledge(page)
    expect(page).to_have_title(CALM)


def test_a_stall_is_still_told_when_it_is_over(tmp_path):
    with (
        running_hub(tmp_path / "a.sqlite", stall_after_s=0.3, abort_after_s=900) as hub,
        following(hub) as feed,
        source_process(hub, "grain") as source,
    ):
        wait_until(lambda: feed.scene.shown and feed.scene.shown.frame)
        psutil.Process(source.pid).suspend()
        wait_until(lambda: ("Source stalled", True) in told(feed))
        psutil.Process(source.pid).resume()
        wait_until(lambda: set(told(feed)) == {("Source stalled", False)})


def test_a_source_that_is_connected_but_sends_nothing_has_stalled(hub, monkeypatch):
    monkeypatch.setattr(follower, "_QUIET_S", 0.0)
    monkeypatch.setattr(follower, "_QUIET_GAPS", 1)
    with following(hub) as feed, Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        for frame in range(1, 5):
            exposure.send(10, [5], [1])
            wait_until(lambda n=frame: feed.scene.shown and feed.scene.shown.frame == n)
        wait_until(lambda: ("Source stalled", True) in told(feed) and feed.scene.shown.is_quiet)


def test_alarms_and_errors_of_any_exposure_are_told_once_and_nonsense_is_not(hub):
    with following(hub) as feed, Publisher(hub) as source, Subscriber(hub) as monitor:
        wait_until(lambda: feed.scene.may_act)
        first, second = (source.exposure(COSIMA, label=label) for label in "ab")
        first.send(200, [5], [1])
        source.flush()
        for key, alarm in (("odd", {"kind": 7}), ("lost", ALARM)):
            monitor.publish_event(first.id, "monitor", key, 1, 200, alarm)
        wait_until(lambda: told(feed))
        first.end("error")
        second.end()
        wait_until(lambda: len(told(feed)) == 2)
        assert [(one.title, one.about) for one in feed.scene.troubles] == [
            ("Signal lost", "No. 1, a"),
            ("Source failed", "No. 1, a"),
        ]


@pytest.mark.long
def test_a_tab_that_draws_nothing_still_marks_its_title(page, hub, dashboard):
    load(page, dashboard(hub))
    page.evaluate("window.requestAnimationFrame = () => 0")  # as in a tab that is out of sight
    with Publisher(hub) as source:
        (exposure := source.exposure(COSIMA)).send(100, [SI_BIN], [1])
        page.wait_for_function(f"{MODEL}('choices').sent > {MODEL}('choices').drawn", polling=50)
        exposure.end("error")
    wait_until(lambda: page.title() == f"▲ (1) Source failed – {CALM}")
