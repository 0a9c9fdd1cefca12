"""The dashboard's views in a real Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from processors import Settings
from processors.report import final_products
from quicklook.dashboard.access import Access
from quicklook.dashboard.page import write_html
from streamer import Publisher, Subscriber
from tests.builders import COSIMA, poisson_spectrum, wait_until
from tests.quicklook.dashboard.rig import ALARM, SI_BIN, cells, drag, open_section, publish
from tofcore import Position
from tofcore.formats import read_measurement, read_spectrum
from tofcore.formats.views import as_measurement
from validation.browser import (
    MODEL,
    data,
    load,
    wait_for_top,
    x_range,
    zoom,
)

HOSTILE = '<script>window.hacked=1</script><img src="/hacked" onerror="window.hacked=1">$$x^2$$'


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
        drag(page, box, 0.3, 0.5)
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


@pytest.mark.long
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
        open_section(page, "Sample")
        expect(page.locator("#mixture")).to_contain_text("No mixture")  # the last to be sent
        expect(page.locator("#mixture .fraction")).to_have_count(0)
        wait_until(lambda: {"²⁴Mg", "Au"} <= set(data(page, "spectrum_names", "text")))
        rows = products["peak-list"]["peak_list"]
        assert data(page, "peak_list_rows", "organic") == rows["organic"]
        assert len(data(page, "class_point", "x")) == 1
        size = page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]")
        assert size == [1366, 768]

        wait_until(lambda: cells(page, "detections", "Species")[:1] == ["⁵⁶Fe"])
        page.locator("#detections").get_by_role("button", name="m/z").click()
        masses = [float(mz) for mz in cells(page, "detections", "m/z")]
        assert masses == sorted(masses)
        assert len(masses) == len(products["detect"]["peaks"]) + 1

        # As many rows with new counts: the table shows them, and stays sorted.
        peaks = [peak | {"counts": 4321} for peak in products["detect"]["peaks"]]
        with Subscriber(hub, follow=False) as processor:
            refit = products["detect"] | {"peaks": peaks}
            processor.publish_product(exposure.id, "detect", 1, spectrum.shots, refit)
        wait_until(lambda: set(cells(page, "detections", "Counts")) == {"4,321", "25"})
        assert [float(mz) for mz in cells(page, "detections", "m/z")] == masses

        page.locator("#detections").get_by_text("²⁸Si").click()
        page.wait_for_function(f"() => {MODEL}('spectrum_fit').data.x.length")
        start, end = x_range(page)
        assert 27.5 < start < 27.976 < end < 28.5
        assert data(page, "spectrum_halves", "left") == pytest.approx([28.0])
        page.locator("#spectrum").get_by_role("button", name="Channel").click()
        page.get_by_role("button", name="Linear").click()
        page.wait_for_function(f"() => {MODEL}('spectrum_plot').x_range.start > 12000")
        first, last = np.round(x_range(page)).astype(int)
        bins = spectrum.counts[first : last + 1].tolist()
        wait_until(lambda: data(page, "spectrum_trace", "high")[::2] == bins)
        page.locator("#spectrum").get_by_role("button", name="m/z").click()
        wait_until(lambda: x_range(page) == pytest.approx([start, end]))


@pytest.mark.long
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
        open_section(page, "Sample")
        for card in ("status", "detections", "classification", "mixture", "warnings"):
            expect(page.locator(f"#{card}").get_by_text(HOSTILE).first).to_be_visible()
        tip = page.locator(".bk-tooltip-row-value").get_by_text(HOSTILE)
        wait_until(lambda: point_at_origin(page) or tip.is_visible())
        for section, card in (("Maps", "raster"), ("Health", "processes"), ("Archive", "history")):
            open_section(page, section)
            expect(page.locator(f"#{card}").get_by_text(HOSTILE).last).to_be_visible()
    assert page.evaluate("window.hacked") is None
    assert page.locator("img, mjx-container").count() == 0


def place_of(page, plot, x, y):
    """Return where a plot now draws a point, once it does."""
    position = page.evaluate(
        f"""() => {{
            const {{x_scale, y_scale}} = Bokeh.index.get_one({MODEL}('{plot}')).frame
            return {{x: x_scale.compute({x}), y: y_scale.compute({y})}}
        }}"""
    )
    is_drawn = None not in position.values() and np.isfinite(list(position.values())).all()
    return position if is_drawn else None


def point_at_origin(page):
    page.mouse.move(0, 0)
    if position := place_of(page, "score_plot", 0, 0):
        page.locator("#classification .bk-events").last.hover(position=position)


@pytest.mark.long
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
    expect(page.locator("#raster")).to_contain_text("m/z 23.5–24 over 27.5–28")

    open_section(page, "Archive")
    page.locator("#history").get_by_text("spot 0").click()
    measure(3, 100)  # moves the selected row down
    expect(page.locator("#history")).to_contain_text("spot 3")
    page.get_by_role("button", name="Overlay", exact=True).click()
    expect(page.locator("#spectrum")).to_contain_text(re.compile(r"No\. 1, [\d:]{8}, spot 0"))
    expect(page.locator("#history tr", has_text="spot 0")).to_contain_text("overlay")
    overlay = f"{MODEL}('spectrum_overlays').data.high[0] ?? []"
    page.wait_for_function(f"() => Math.max(...{overlay}) == {first.counts.max()}")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    assert np.array_equal(read_spectrum(tmp_path / "1_spot_0.csv").counts, first.counts)
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.locator("#status .name")).to_contain_text("spot 0")

    open_section(page, "Maps")
    expect(page.locator("#raster")).to_contain_text("4 spots")
    wait_until(lambda: (spot := place_of(page, "map_plot_0", 200, 0)) and click_map(page, spot))
    expect(page.locator("#status .name")).to_contain_text("spot 2")
    expect(page.locator("#spectrum")).to_be_visible()


def click_map(page, position):
    page.locator("#raster .bk-events").first.click(position=position)
    return True


@pytest.mark.long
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


@pytest.mark.long
def test_detections_are_whole_marked_searched_and_left_by_tab(page, hub, dashboard, grain):
    spectrum, products = grain
    first, *others = products["detect"]["peaks"]
    first = first | {
        "mz": 177.166,
        "counts": 1_616_427,
        "ions": 12_616_427.0,
        "flags": ["saturated"],
    }
    publish(hub, spectrum, products | {"detect": products["detect"] | {"peaks": [first, *others]}})
    page.set_viewport_size({"width": 1100, "height": 600})
    load(page, dashboard(hub))
    wait_until(lambda: cells(page, "detections", "Ions")[:1] == ["≥ 12,616,427"])
    assert cells(page, "detections", "m/z")[0] == "177.166"
    too_wide = "all => all.filter((one) => one.scrollWidth > one.clientWidth).length"
    for parts in ("#detections :is(td, th, .rows)", "#status .tile, #status .tile > *", "body"):
        assert page.locator(parts).evaluate_all(too_wide) == 0, parts

    search = page.get_by_placeholder("species or m/z")
    for query, found in (("Mg", ["²⁴Mg", "²⁵Mg", "²⁶Mg"]), ("27.98", ["²⁸Si?"]), ("Xe", [])):
        search.fill(query)
        assert sorted(cells(page, "detections", "Species")) == sorted(found)
    search.fill("")
    for _ in range(12):
        page.keyboard.press("Tab")
    assert not page.evaluate("document.activeElement.closest('#detections')")


@pytest.mark.long
def test_a_drag_after_a_pause_zooms_and_the_readout_follows_the_counts(page, hub, dashboard):
    with Publisher(hub) as source, source.exposure(COSIMA) as exposure:
        exposure.send(100, np.arange(15_000, 25_000), np.full(10_000, 3))
        load(page, dashboard(hub))
        wait_for_top(page, 3)
        home, box = x_range(page), page.locator("#spectrum .bk-events").bounding_box()
        drag(page, box, 0.3, 0.5, pause_ms=700)
        wait_until(lambda: np.ptp(x_range(page)) < np.ptp(home) / 3)
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#spectrum .readout")).to_contain_text(" 3 counts")
        exposure.send(100, np.arange(15_000, 25_000), np.full(10_000, 5))
        expect(page.locator("#spectrum .readout")).to_contain_text(" 8 counts")


@pytest.mark.long
def test_the_archive_filters_by_class_and_alarm_and_names_four_overlays(
    page, hub, dashboard, grain
):
    spectrum, products = grain
    guess = products["classify"]["classification"] | {"label": "calcite", "decided": False}
    alarmed = {"monitor": {"alarms": [ALARM], "segments": []}}
    for extra in (alarmed, {}, {"classify": {"classification": guess}}, {}, {}):
        publish(hub, spectrum, extra, label="grain")
    load(page, dashboard(hub) + "#archive")
    for query, numbers in (("signal lost", ["1"]), ("calcite?", ["3"]), ("", list("54321"))):
        page.get_by_placeholder("filter").fill(query)
        wait_until(lambda numbers=numbers: cells(page, "history", "No.") == numbers)
    for row in range(1, 5):
        page.locator("#history tbody tr").nth(row).click()
        page.get_by_role("button", name="Overlay", exact=True).click()
    keys = page.locator("#spectrum .key")
    expect(keys).to_have_text([re.compile(rf"No\. {one}, [\d:]{{8}}") for one in "54321"])
    assert len(set(keys.locator("i").evaluate_all("all => all.map((i) => i.outerHTML)"))) == 5
