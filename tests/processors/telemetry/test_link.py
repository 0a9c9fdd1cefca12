import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors import Context, Settings
from processors.analysis import Analysis
from processors.telemetry import TelemetryProcessor
from processors.telemetry.ground.delivery import Delivery
from processors.telemetry.ladder import Ladder
from processors.telemetry.link.plan import LinkPlan, load_link
from processors.telemetry.link.queue import Link, Parcel
from processors.telemetry.packets import OVERHEAD_BYTES, Packet, Product
from sim import simulate_material
from tofcore import InputError

PASSES = {"contact": [{"start_s": 100, "duration_s": 10}], "period_s": 200}


def parcel(product, size_bytes=100):
    return Parcel(Packet(product, 0, 0, 1, bytes(size_bytes - OVERHEAD_BYTES)), "one")


def test_packets_wait_for_a_contact_and_go_most_urgent_first():
    link = Link(LinkPlan(bit_rate_bps=100, **PASSES))  # 8 s a packet
    link.store([parcel(Product.SPECTRUM), parcel(Product.PEAK_LIST)])
    assert link.advance(107) == []
    assert link.advance(2) == [(parcel(Product.PEAK_LIST), "sent")]
    assert link.clear_at_s == pytest.approx(306)
    assert link.drain() == [(parcel(Product.SPECTRUM), "sent")]
    assert (link.delayed_bytes, link.longest_delay_s) == (200, pytest.approx(306))


def test_a_full_memory_gives_up_the_least_urgent():
    link = Link(LinkPlan(memory_bytes=200))
    assert link.store([parcel(Product.SPECTRUM), parcel(Product.PEAKS)]) == []
    assert link.store([parcel(Product.PEAK_LIST)]) == [parcel(Product.SPECTRUM)]
    assert link.store([parcel(Product.WINDOWS)]) == [parcel(Product.WINDOWS)]


parcels = st.builds(parcel, st.sampled_from(Product), st.integers(OVERHEAD_BYTES, 1024))


@given(st.lists(st.lists(parcels, max_size=8) | st.floats(0, 500), max_size=20))
def test_every_byte_has_one_fate_and_no_limit_is_passed(steps):
    plan = LinkPlan(bit_rate_bps=800, memory_bytes=3000, packet_loss=0.2, **PASSES)
    link, stored = Link(plan), 0
    for step in steps:
        if isinstance(step, list):
            link.store(step)
            stored += sum(one.size_bytes for one in step)
        else:
            link.advance(step)
        assert sum(fate.total() for fate in link.bytes.values()) == stored
        assert 0 <= link.backlog_bytes <= plan.memory_bytes
        left = link.bytes["sent"].total() + link.bytes["lost"].total()
        assert left <= 100 * plan.contact_s(link.time_s) + 1e-6
    link.drain()
    assert link.backlog_bytes == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bit_rate = 100", "bit_rate_bps"),
        ('priorities = ["peaklist"]', "peak-list"),
        ("period_s = 5", "needs contacts"),
        ("contact = [{start_s = 0, duration_s = 9}, {start_s = 5, duration_s = 1}]", "before"),
    ],
)
def test_a_faulty_link_file_is_explained(tmp_path, text, message):
    (path := tmp_path / "link.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_link(path)


def products(spectra, path, text, exposures=2):
    path.write_text(text)
    shared = {}
    for number, spectrum in enumerate(
        spectra if isinstance(spectra, list) else [spectra] * exposures
    ):
        context = Context(replace(spectrum, label=f"spot {number}"), Settings(link=path))
        context.exposure_id, context.shared = str(number), shared
        processor = TelemetryProcessor()
        processor.start(context)
        yield json.loads(json.dumps(processor.finish(context), allow_nan=False))


def test_the_ground_sees_only_what_was_delivered(spectrum, ladder, tmp_path):
    link = "bit_rate_bps = 400\ncontact = [{start_s = 90, duration_s = 30}]"
    before, after = products(spectrum, tmp_path / "link.toml", link)
    (waiting,) = before["ground"]
    assert (waiting["received"], waiting["classification"]) == (0, None)
    assert waiting["waiting"] == waiting["packets"] > 4
    assert before["link"]["next_contact_s"] == 20
    first, second = after["ground"]
    assert first["classification"]["label"] == second["classification"]["label"] == "olivine"
    assert not first["whole"]
    assert after["view"]["peak_list"] == ladder.report.to_dict()["peak_list"]
    assert 0 < after["link"]["sent_bytes"] <= 1500 < after["link"]["backlog_bytes"]


def test_a_link_that_loses_everything_shows_the_ground_nothing(spectrum, tmp_path):
    (product,) = products(spectrum, tmp_path / "link.toml", "packet_loss = 1", exposures=1)
    assert product["link"]["lost_bytes"] > 0
    (row,) = product["ground"]
    assert (row["received"], row["waiting"], row["lost"]) == (0, 0, row["packets"])
    assert (row["classification"], row["peaks"], product["view"]["peak_list"]) == (None,) * 3


def test_the_ground_view_counts_all_that_was_queued_and_tells_the_fates_apart(spectrum, tmp_path):
    link = "packet_loss = 0.5\nseed = 1\nbit_rate_bps = 100\nmemory_bytes = 2500"
    *_, last = products(spectrum, tmp_path / "link.toml", link, exposures=3)
    rows = last["ground"]
    assert rows[0]["products"]["summary"]["received"] == 0 < rows[0]["received"]
    for row in rows:
        assert sum(one["packets"] for one in row["products"].values()) == row["packets"]
        assert row["packets"] == rows[0]["packets"]
        assert sum(row[key] for key in ("received", "waiting", "lost", "dropped")) == row["packets"]
    assert sum(row["waiting"] for row in rows) == last["link"]["backlog_packets"] > 0
    assert sum(row["dropped"] for row in rows) > 0


def test_a_campaign_link_keeps_every_list_and_gives_up_the_dullest_first(tmp_path):
    materials = ["olivine"] * 6 + ["ilmenite"] + ["olivine"] * 3
    spectra = [simulate_material(one, 8000, seed).spectrum() for seed, one in enumerate(materials)]
    link = "memory_bytes = 5000\ncontact = [{start_s = 1e6, duration_s = 1}]\npolicy = "
    for policy, kept in (("campaign", [6]), ("equal", [])):
        *_, last = products(spectra, tmp_path / "link.toml", f"{link}'{policy}'")
        rows = last["ground"]
        assert all(row["waiting"] >= 2 for row in rows)
        assert [place for place, row in enumerate(rows) if not row["dropped"]] == kept
        assert ("unlike the others" in (rows[6]["reason"] or "")) == (policy == "campaign")


def test_a_change_of_interest_changes_what_goes_next():
    link, own = Link(LinkPlan()), parcel(Product.SPECTRUM).packet
    link.rate({"a": 2.0, "b": 0.5})
    link.store([Parcel(own, "a"), Parcel(own, "b")])
    link.rate({"a": 0.3})
    assert [one.exposure for one, _ in link.drain()] == ["b", "a"]


def test_a_spectrum_does_not_rest_on_a_list_that_goes_after_it_or_never(spectrum):
    for names in (["spectrum", "setup"], ["spectrum", "peak-list", "setup"]):
        packets = Ladder(Analysis(spectrum), LinkPlan(priorities=names).ranks).pack_all(16)
        assert Delivery(one for one in packets if one.product != Product.PEAK_LIST).can_be_analysed
