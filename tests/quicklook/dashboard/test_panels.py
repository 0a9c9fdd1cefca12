"""The panels and the feed, without a browser."""

from dataclasses import replace

import numpy as np
import pytest
from bokeh.document import Document
from bokeh.models import Div
from structlog.testing import capture_logs

import quicklook as ql
from processors import Settings
from processors.registry import BUILT_IN
from processors.report import final_products
from processors.results.sample import Classification
from processors.spot_map import Spots, group_spots
from processors.spot_map.raster import SpotClass
from quicklook.dashboard.inspection import Inspection
from quicklook.dashboard.panels import SECTIONS
from quicklook.dashboard.scene import Scene, Shown
from quicklook.dashboard.view import View
from streamer import Publisher, Subscriber, running_hub
from tests.builders import COSIMA, poisson_spectrum, wait_until
from tests.quicklook.dashboard.rig import following, publish
from tofcore import InputError, Instrument, PeakList, Position, Spectrum
from tofcore.formats import PeakListFile
from tofcore.measurement import Measurement

SPECTRUM = poisson_spectrum({"Na": 3000, "24Mg": 9000, "In": 2000}, 0.01)


def shown(spectrum=SPECTRUM, **facts):
    return Shown(
        id="a", measurement=Measurement.of(spectrum), total_counts=spectrum.total_counts, **facts
    )


def drawn(scene, sections=("exposure", "sample")):
    """Show a scene, and return the document. A panel's error is a failure."""
    document = Document()
    with capture_logs() as logs, document.models.freeze():
        view = View(document, tuple(SECTIONS), live=True)
        for view.tab.choices.section in sections:
            view.show(scene)
    assert logs == []
    return document


def text_in(document):
    return " ".join(one.text for one in document.models if isinstance(one, Div) and one.visible)


def text_of(scene, sections=("exposure", "sample")):
    return text_in(drawn(scene, sections))


def test_empty_states_say_what_to_do():
    text = text_of(Scene(hub="tcp://lab:5555"), SECTIONS)
    for hint in ("simulate default --hub tcp://lab:5555", "quicklook run raster", "run --link"):
        assert hint in text
    assert "process detect --hub tcp://lab:1" in text_of(Scene(hub="tcp://lab:1", shown=shown()))


def test_failed_products_give_their_reason():
    failed = {kind: {"failed": True, "warnings": [f"no {kind} today"]} for kind in BUILT_IN}
    text = text_of(Scene(shown=shown(products=failed), link=failed["telemetry"]), SECTIONS)
    assert all(
        f"No {kind} today." in text for kind in ("peak-list", "detect", "classify", "mixture")
    )


@pytest.mark.parametrize(
    "counts", [np.zeros(500, np.int64), np.r_[np.ones(250, int), 900, [1] * 249]]
)
def test_a_spectrum_of_which_nothing_is_known(counts):
    spectrum = Spectrum(counts, Instrument(bins=500))
    text = text_of(Scene(shown=shown(spectrum, products=final_products(spectrum, Settings()))))
    assert "no mass scale" in text and "data of unknown origin" in text


def test_the_real_telemetry_product_is_drawn():
    link = final_products(SPECTRUM, Settings(), ["telemetry"])["telemetry"]
    text = text_of(Scene(shown=shown(), link=link), ["telemetry"])
    assert "Waiting on board" in text and "Whole spectrum" in text


def test_an_exposure_of_which_nothing_arrived_has_a_row_that_says_why(tmp_path):
    (path := tmp_path / "link.toml").write_text(
        "memory_bytes = 400\ncontact = [{start_s = 1e6, duration_s = 1}]"
    )
    link = final_products(SPECTRUM, Settings(link=path), ["telemetry"])["telemetry"]
    (row,) = link["ground"]
    row |= {"stands_out": True, "reason": "rich in <b>"}
    text = text_of(Scene(shown=shown(), link=link), ["telemetry"])
    assert f"0 of {row['packets']}" in text
    assert f"{row['waiting']} waiting, {row['dropped']} dropped" in text
    assert "1 standing out" in text and "rich in &lt;b&gt;" in text


def test_coarse_bins_that_are_already_corrected():
    instrument = Instrument(bins=3000, calibration_offset=0, calibration_slope=100)
    counts = np.where(np.arange(3000) == 480, 5000, 3)
    spectrum = Spectrum(counts, instrument, values="corrected")
    document = drawn(Scene(shown=shown(spectrum, products=final_products(spectrum, Settings()))))
    assert "too coarse for the split" in text_in(document) and "by the source" in text_in(document)
    assert document.get_model_by_name("spectrum_state").split_masses == 0
    names = document.get_model_by_name("spectrum_peaks").data
    assert names["name"][np.argmax(names["counts"])] == "23"


def test_the_watch_list_shows_every_ion_and_whether_the_plan_reaches_it():
    watched = "Cs", "Na:5%", "Na/24Mg:1.5%", "24Mg:0.3%"
    products = final_products(SPECTRUM, Settings(watch_ions=watched), ["peak-list"])
    scene = Scene(shown=shown(products=products, planned_shots=1_000_000))
    rows = drawn(scene).get_model_by_name("watched").data
    assert rows["error"][0] == "not seen"
    assert rows["plan"] == ["", "✓\u00a0reached", "yes", "no"]
    # 9,000 counts in 3 minutes give 1.05 %, so 0.3 % takes 12.3 times as long.
    assert int(rows["needs"][3].removesuffix("\u00a0min")) == pytest.approx(34, abs=2)


def test_an_undecided_spot_looks_undecided():
    spots = []
    for column, decided in enumerate((True, False)):
        spectrum = replace(SPECTRUM, position=Position(100.0 * column, 0.0, "row", 0, column))
        spot = final_products(spectrum, Settings(recalibrate=False), ["map"])["map"]["spot"]
        found = Classification(
            label="olivine", probability=1, probabilities={}, decided=decided, reference=None
        )
        spots.append((Spots.from_dict(spot), SpotClass.of(found)))
    document = drawn(Scene(rasters=tuple(group_spots(spots))), ["maps"])
    squares = document.get_model_by_name("map_class").data
    assert (squares["value"], squares["hatch"]) == (["olivine", "olivine?"], [" ", "/"])
    assert "1 not decided" in text_in(document)


@pytest.mark.long
def test_a_troubled_exposure_shows_its_drift_its_line_shape_and_its_detector():
    measured = ql.simulate("troubled", single_ions=True)
    products = final_products(measured, Settings(), ["peak-list", "detect", "monitor"])
    one = shown(measured.spectrum, products=products, tally=measured.slices.tally)
    scene = Scene(shown=one, inspections={one.id: Inspection(one, measured)})
    model = drawn(scene, ["exposure", "detector"]).get_model_by_name

    flight = model("flight").data
    (image,), (first,), (height,) = flight["image"], flight["y"], flight["dh"]
    bins = first + (np.arange(len(image)) + 0.5) * height / len(image)
    shares = (np.arange(image.shape[1]) + 0.5) / image.shape[1]
    steady = (image[:, abs(shares - at) < 0.035].sum(axis=1) for at in (0.05, 0.40, 0.52))
    centres = [np.average(bins, weights=one) for one in steady]
    assert np.diff(centres) == pytest.approx([3, -5], abs=0.5)

    shape = model("line_shape_counts").data
    assert shape["y"].max() == pytest.approx(0.94, rel=0.1)  # a Gaussian's top, in FWHM
    recovery = model("recovery_curve").data
    assert recovery["y"][recovery["x"] < 8].max() == 0
    assert np.median(recovery["y"][recovery["x"] > 11]) == pytest.approx(1, abs=0.3)


@pytest.mark.long
def test_the_line_shape_says_when_its_points_lack_the_fits_correction(shared):
    measured = ql.read(shared / "data/rims-ti/ti_standard_01.crd")
    one = shown(measured.spectrum, products=final_products(measured, Settings(), ["detect"]))
    scene = Scene(shown=one, inspections={one.id: Inspection(one, measured)})
    assert "points may lie low" in text_of(scene, ["detector"])


def test_the_class_history_and_its_decided_mark_are_drawn():
    product = final_products(SPECTRUM, Settings(), ["classify"])["classify"]
    label = product["classification"]["label"]
    product["classification"] |= {"decided": True, "decided_at_shots": 800}
    product["view"]["history"] = [
        {"shots": 200, "frame": 1, "probabilities": {label: 0.25, "other": 0.75}},
        {"shots": 800, "frame": 4, "probabilities": {label: 1.0}},
    ]
    document = drawn(Scene(shown=shown(products={"classify": product})))
    lines = document.get_model_by_name("class_lines").data
    assert [line.tolist() for line in lines["p"]] == [[0.75, 0], [0.25, 1]]
    assert document.get_model_by_name("decided").data["text"] == ["decided at 800"]


def test_a_product_that_makes_no_sense_holds_up_no_other_panel():
    document = Document()
    view = View(document, ("sample",), live=True)
    scene = Scene(shown=shown(products={"mixture": {"mixture": {"fractions": 7}}}))
    with capture_logs() as logs:
        view.show(scene)
        view.show(scene)
    assert [one["panel"] for one in logs] == ["mixture"]
    assert any("360,000" in div.text for div in document.select({"type": Div}))


def test_only_what_changed_is_sent():
    document, products = Document(), final_products(SPECTRUM, Settings())
    view, first = View(document, ("exposure",), live=True), shown(products=products)
    view.show(Scene(shown=first))
    changed = []
    document.on_change(lambda event: changed.append(event.model))
    view.show(Scene(shown=replace(first, products=dict(products))))
    assert changed == []
    view.show(Scene(shown=replace(first, status="stalled")))
    assert [type(model) for model in changed] == [Div]


def test_a_peak_list_file_gets_a_page_that_is_not_overwritten(tmp_path):
    rows = PeakList(np.arange(300), np.arange(300), np.arange(30), 0)
    file = PeakListFile(rows, polarity="positive", label="</title></script><b>")
    (report := ql.analyze(file)).write(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "only the peak list" in page and file.label not in page
    with pytest.raises(InputError, match="force=True"):
        report.write(tmp_path / "page.html")


def labels(feed):
    return [one.name for one in feed.scene.held]


def test_the_feed_follows_what_runs_and_forgets_what_nobody_wants(hub):
    with following(hub) as feed, Publisher(hub) as source:
        with source.exposure(COSIMA, label="long") as long:
            for label in ("first", "second"):
                (short := source.exposure(COSIMA, label=label)).end()
            long.send(10, [5], [1])
            wait_until(lambda: labels(feed) == ["long", "second"])
            assert feed.scene_for(short.id, []).shown.name == "second"
        wait_until(lambda: labels(feed) == ["second"])
        wait_until(lambda: feed.want("exposure", [long.id, "nonsense"]) or "long" in labels(feed))
        assert [one.total_counts for one in feed.scene_for("", [long.id]).overlays] == [1]


def test_a_product_that_has_fallen_behind_is_marked(hub):
    rows = final_products(SPECTRUM, Settings(), ["peak-list"])["peak-list"]
    with following(hub) as feed, Publisher(hub) as source, Subscriber(hub) as processor:
        with source.exposure(COSIMA) as exposure:
            for _ in range(60):
                exposure.send(10, [5], [1])
            source.flush()
            processor.publish_product(exposure.id, "peak-list", 1, 10, rows)
            wait_until(lambda: feed.scene.lag("peak-list"))
            assert "out of date" in text_of(feed.scene)
        processor.publish_product(exposure.id, "peak-list", 60, 600, rows, final=True)
        wait_until(lambda: not feed.scene.lag("peak-list"))


def test_the_feed_moves_on_when_the_hub_comes_back_with_a_new_archive(tmp_path):
    def measure(*names):
        with Publisher(hub) as source:
            for name in names:
                source.exposure(COSIMA, label=name).end()
        wait_until(lambda: labels(feed) == [names[-1]])

    old = running_hub(tmp_path / "old.sqlite")
    hub = old.__enter__()
    with following(hub) as feed:
        measure("a", "b", "c")
        old.__exit__(None, None, None)
        with running_hub(tmp_path / "new.sqlite", bind=hub):
            measure("fresh")
            assert feed.scene.shown.number == 1


@pytest.mark.parametrize("warnings", [[], None, {"a": 1}])
def test_a_failure_with_no_reason_does_not_stop_the_feed(hub, warnings):
    id_ = publish(hub, SPECTRUM, {"classify": {"failed": True, "warnings": warnings}})
    with following(hub) as feed:
        wait_until(lambda: feed.want("archive", []) or id_ in feed.scene.digests, 20)
        assert feed.scene.digests[id_] == ("", None)
