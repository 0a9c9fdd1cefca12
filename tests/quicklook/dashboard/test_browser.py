"""The dashboard in a real Chromium. Every page is also held to no error and no outside request."""

from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from processors import Settings
from processors.report import final_products
from quicklook.dashboard.access import Access
from quicklook.dashboard.page import write_html
from streamer import Publisher, Subscriber, running_hub
from tests.builders import COSIMA, poisson_spectrum, wait_until
from tofcore import Position
from tofcore.formats import read_measurement, read_spectrum
from tofcore.formats.views import as_measurement
from validation.browser import (
    HOW_TO_GET_IT,
    MODEL,
    data,
    launch_chromium,
    load,
    wait_for_top,
    x_range,
    zoom,
)

PATIENCE_MS = 90_000
SI_BIN = 12463
HOSTILE = '<script>window.hacked=1</script><img src="/hacked" onerror="window.hacked=1">$$x^2$$'


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        if (chromium := launch_chromium(playwright)) is None:
            pytest.skip(HOW_TO_GET_IT)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(PATIENCE_MS)
    errors, urls = [], []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("console", lambda one: "Content Security" in one.text and errors.append(one.text))
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    yield page
    page.close()
    assert errors == []
    assert urls
    assert {urlsplit(url).hostname for url in urls} <= {"127.0.0.1", None}
    assert not any("hacked" in url for url in urls)


@pytest.fixture(scope="module")
def grain():
    """A spectrum, and what the real processors make of it."""
    lines = {"H": 2e3, "C": 900, "CH3": 1500, "Na": 3e3, "24Mg": 2e4, "28Si": 9e3, "C2H4": 800}
    lines |= {"25Mg": 2530, "26Mg": 2790}  # without them, 24Mg is only a guess
    spectrum = poisson_spectrum(lines | {"In": 6e3, "Au": 700}, 0.02, shots=100_000)
    return spectrum, final_products(spectrum, Settings())


def publish(hub, spectrum, products=None, **facts):
    """Publish a finished exposure with its final products."""
    facts["polarity"] = spectrum.polarity
    with Publisher(hub) as source, source.exposure(spectrum.instrument, **facts) as exposure:
        exposure.send_histogram(spectrum.shots, spectrum.counts)
    with Subscriber(hub, follow=False) as processor:
        for kind, product in (products or {}).items():
            processor.publish_product(exposure.id, kind, 1, spectrum.shots, product, final=True)
    return exposure.id


def open_section(page, name):
    page.get_by_role("tab", name=name).click()


def cells(page, card, column):
    """Return a table's column, from the top of the screen down."""
    return page.locator(f"#{card} .slick-row").evaluate_all(
        f"""rows => rows.sort((a, b) => a.getBoundingClientRect().y - b.getBoundingClientRect().y)
            .map((row) => row.children[{column}].textContent)"""
    )


def test_the_plot_grows_and_a_zoom_survives_updates(page, hub, dashboard):
    load(page, dashboard(hub))
    expect(page.locator("#status")).to_contain_text("Waiting for an exposure")
    with Publisher(hub) as source, source.exposure(COSIMA, planned_shots=1000) as exposure:
        exposure.send(100, [SI_BIN, 20000], [30, 7])
        wait_for_top(page, 30)
        exposure.send(100, [SI_BIN], [12])
        wait_for_top(page, 42)
        expect(page.locator("#status")).to_contain_text("200 of 1,000 shots")

        home, box = x_range(page), page.locator("#spectrum .bk-events").bounding_box()
        middle = box["y"] + box["height"] / 2
        page.mouse.move(box["x"] + 0.3 * box["width"], middle)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.5 * box["width"], middle, steps=3)
        page.mouse.up()
        wait_for_top(page, 7)
        zoomed = x_range(page)
        assert 28 < zoomed[0] < 100 < zoomed[1] < 200

        exposure.send(100, [20000], [5])
        wait_for_top(page, 12)
        assert x_range(page) == zoomed
    with Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        exposure.send(100, [SI_BIN, 20000], [50, 9])
    wait_for_top(page, 9)
    assert x_range(page) == zoomed
    page.mouse.dblclick(box["x"] + 0.5 * box["width"], middle)
    wait_for_top(page, 50)
    assert x_range(page) == pytest.approx(home)


def test_a_tab_opened_mid_exposure_has_the_full_state(page, hub, dashboard, grain):
    spectrum, products = grain
    facts = {"polarity": "positive", "origin": "simulated", "planned_shots": 300_000}
    with Publisher(hub) as source, source.exposure(spectrum.instrument, **facts) as exposure:
        exposure.send_histogram(spectrum.shots, spectrum.counts)
        source.flush()
        with Subscriber(hub, follow=False) as processor:
            for kind, product in products.items():
                processor.publish_product(exposure.id, kind, 1, spectrum.shots, product)
            late = {"event": "appeared", "id": 999, "mz": 55.934, "time_bins": 15966.3}
            late |= {"counts": 25, "species": "56Fe", "score": 0.9}
            exposure.send(1, [], [])
            source.flush()
            processor.publish_event(exposure.id, "detect", "late", 2, 100_001, late)
        load(page, dashboard(hub))

        wait_for_top(page, spectrum.counts.max())
        status = page.locator("#status")
        for text in (
            "100,001 of 300,000 shots",
            "simulated data",
            "simulated reference set",
            "ppm",
        ):
            expect(status).to_contain_text(text)
        expect(status).to_contain_text(products["classify"]["classification"]["label"])
        expect(page.locator("#mixture")).to_contain_text("No mixture")  # the last to be sent
        expect(page.locator("#mixture .fraction")).to_have_count(0)
        wait_until(lambda: {"²⁴Mg", "Au"} <= set(data(page, "spectrum_names", "text")))
        rows = products["peak-list"]["peak_list"]
        assert data(page, "peak_list_rows", "organic") == rows["organic"]
        assert len(data(page, "class_point", "x")) == 1
        size = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
        assert size == [1366, 768]

        wait_until(lambda: cells(page, "detections", 1)[:1] == ["⁵⁶Fe"])
        page.locator("#detections").get_by_text("m/z").click()
        masses = [float(mz) for mz in cells(page, "detections", 0)]
        assert masses == sorted(masses)
        assert len(masses) == len(products["detect"]["peaks"]) + 1

        # As many rows with new counts: the table shows them, and stays sorted.
        peaks = [peak | {"counts": 4321} for peak in products["detect"]["peaks"]]
        with Subscriber(hub, follow=False) as processor:
            refit = products["detect"] | {"peaks": peaks}
            processor.publish_product(exposure.id, "detect", 1, spectrum.shots, refit)
        wait_until(lambda: set(cells(page, "detections", 2)) == {"4,321", "25"})
        assert [float(mz) for mz in cells(page, "detections", 0)] == masses

        page.locator("#detections").get_by_text("²⁸Si").click()
        page.wait_for_function(f"() => {MODEL}('spectrum_fit').data.x.length")
        start, end = x_range(page)
        assert 27.5 < start < 27.976 < end < 28.5
        assert data(page, "spectrum_halves", "left") == pytest.approx([28.0])
        page.get_by_role("button", name="Channel").click()
        page.get_by_role("button", name="Linear").click()
        page.wait_for_function(f"() => {MODEL}('spectrum_plot').x_range.start > 12000")
        first, last = np.round(x_range(page)).astype(int)
        bins = spectrum.counts[first : last + 1].tolist()
        wait_until(lambda: data(page, "spectrum_trace", "high")[::2] == bins)
        page.get_by_role("button", name="m/z").click()
        wait_until(lambda: x_range(page) == pytest.approx([start, end]))


@pytest.mark.long
def test_a_stalled_source_a_lost_hub_and_a_lost_server_show_and_recover(page, tmp_path, dashboard):
    archive, alert = tmp_path / "archive.sqlite", page.locator("#status").get_by_role("alert")
    limits = {"stall_after_s": 0.5, "abort_after_s": 600}
    with running_hub(archive, **limits) as hub:
        url = dashboard(hub)
        load(page, url)
        source = Publisher(hub)
        exposure = source.exposure(COSIMA)
        exposure.send(100, [SI_BIN], [30])
        expect(alert).to_contain_text("The source has stalled")
        wait_until(lambda: (exposure.send(1, [], []), alert.count())[1] == 0)
        exposure.send(100, [SI_BIN], [1])
        exposure.end()
        expect(page.locator("#status")).to_contain_text("Complete")
        wait_for_top(page, 31)
    expect(alert).to_contain_text(f"No answer from the hub at {hub}")
    wait_for_top(page, 31)

    with running_hub(archive, bind=hub), source:
        with source.exposure(COSIMA) as exposure:
            exposure.send(100, [SI_BIN], [77])
        wait_for_top(page, 77)
        expect(alert).to_have_count(0)

        dashboard.close()
        expect(page.locator("#server-lost")).to_be_visible()
        dashboard(hub, port=urlsplit(url).port)
        expect(page.locator("#server-lost")).to_be_hidden()
        page.wait_for_selector("body[data-ready]")
        wait_for_top(page, 77)


def test_users_text_stays_text_in_every_section(page, hub, dashboard, grain):
    spectrum, products = grain
    found = products["classify"]["classification"]
    label = found["label"]
    hostile = {
        "classify": {
            "classification": found
            | {"label": HOSTILE, "probabilities": {HOSTILE: 1.0}}
            | {"reference": {"name": HOSTILE, "origin": HOSTILE}},
            "view": {
                "point": [0, 0],
                "reference_scores": [{"label": HOSTILE, "x": [0], "y": [0]}],
            },
        },
        "mixture": {"mixture": {"fractions": {HOSTILE: {"fraction": 1, "sigma": None}}}},
        "detect": products["detect"]
        | {"peaks": [products["detect"]["peaks"][0] | {"flags": [HOSTILE]}], "warnings": [label]},
        HOSTILE[:60]: {"warnings": [HOSTILE]},
    }
    position = Position(0, 0, HOSTILE, 0, 0)
    placed = poisson_spectrum({"Na": 500}, position=position)
    hostile |= final_products(placed, Settings(recalibrate=False), ["map"])
    publish(hub, spectrum, hostile, label=HOSTILE, position=position, notes=[HOSTILE])
    token = "correct horse battery staple"
    with Subscriber(hub, name=HOSTILE) as client:
        client.report_health(note=HOSTILE)
        load(page, f"{dashboard(hub, Access(token))}?token={token}")
        assert "token" not in page.url
        for card in ("status", "detections", "classification", "mixture", "warnings"):
            expect(page.locator(f"#{card}").get_by_text(HOSTILE).first).to_be_visible()
        tip = page.locator(".bk-tooltip-row-value").get_by_text(HOSTILE)
        wait_until(lambda: point_at_origin(page) or tip.is_visible())
        for section, card in (("Maps", "raster"), ("Health", "processes"), ("Archive", "history")):
            open_section(page, section)
            expect(page.locator(f"#{card}").get_by_text(HOSTILE).last).to_be_visible()
    assert page.evaluate("window.hacked") is None
    assert page.locator("img, mjx-container").count() == 0


def point_at_origin(page):
    """Move the pointer to where the score plot now draws (0, 0)."""
    page.mouse.move(0, 0)
    position = page.evaluate(
        f"""() => {{
            const {{x_scale, y_scale}} = Bokeh.index.get_one({MODEL}('score_plot')).frame
            return {{x: x_scale.compute(0), y: y_scale.compute(0)}}
        }}"""
    )
    if None not in position.values() and np.isfinite(list(position.values())).all():
        page.locator("#classification .bk-events").last.hover(position=position)


def test_maps_fill_in_and_the_archive_overlays_and_downloads(page, hub, dashboard, tmp_path):
    def measure(column, silicon):
        position = Position(100.0 * column, 0.0, "row", 0, column)
        spectrum = poisson_spectrum({"24Mg": 900, "28Si": silicon}, seed=column, position=position)
        products = final_products(spectrum, Settings(recalibrate=False), ["map"])
        publish(hub, spectrum, products, label=f"spot {column}", position=position)
        return spectrum

    first, _ = measure(0, 300), measure(1, 0)
    load(page, dashboard(hub) + "#maps")
    expect(page.locator("#raster")).to_contain_text("2 spots")
    measure(2, 900)
    expect(page.locator("#raster")).to_contain_text("3 spots")
    choice = page.locator("#raster input[placeholder='23Na']")
    choice.fill("Xx")
    choice.press("Enter")
    expect(page.locator("#raster")).to_contain_text("'Xx' is not a formula")
    choice.fill("Mg/Si")
    choice.press("Enter")
    page.wait_for_function(f"() => {MODEL}('map_0').data.value[0] > 1")
    # 300 counts scatter by 6 %, so 25 % is over three sigma of the ratio.
    assert data(page, "map_0", "value") == pytest.approx([3, np.nan, 1], rel=0.25, nan_ok=True)

    open_section(page, "Archive")
    page.locator("#history").get_by_text("spot 0").click()
    measure(3, 100)  # moves the selected row down
    expect(page.locator("#history")).to_contain_text("spot 3")
    page.get_by_role("button", name="Overlay", exact=True).click()
    expect(page.locator("#spectrum")).to_contain_text("spot 0")
    expect(page.locator("#history .slick-row", has_text="spot 0")).to_contain_text("overlay")
    overlay = f"{MODEL}('spectrum_overlays').data.high[0] ?? []"
    page.wait_for_function(f"() => Math.max(...{overlay}) == {first.counts.max()}")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    assert np.array_equal(read_spectrum(tmp_path / "1_spot_0.csv").counts, first.counts)
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#status .name")).to_contain_text("spot 0")


def test_the_page_of_the_copper_grid_works_from_a_file(page, shared, tmp_path):
    events = read_measurement(shared / "data/phi-cu-grid/cu_grid.h5")
    products, counts = final_products(events.spectrum, Settings()), events.spectrum.counts
    write_html(tmp_path / "page.html", as_measurement(events), products)
    load(page, (tmp_path / "page.html").as_uri())
    wait_for_top(page, counts.max())
    assert len(data(page, "spectrum_trace", "x")) < 4 * 1366
    names = set(data(page, "spectrum_names", "text"))
    assert {"Cs", "⁶³Cu"} <= names
    assert not {"⁶⁵Cu", "CH₂"} & names  # too near to stronger lines to be told from them
    expect(page.locator("#status")).to_contain_text("measured data")
    zoom(page, 22.95, 23.05)
    page.wait_for_function(f"() => {MODEL}('spectrum_fit').data.x.length")
    assert any(name.startswith("Na 22.9") for name in data(page, "spectrum_names", "text"))
    open_section(page, "Maps")
    expect(page.locator("#raster")).to_contain_text("4,096 spots")
    assert sum(data(page, "map_3", "value")) == counts.sum()
