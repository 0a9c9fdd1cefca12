import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors import Context, Settings
from processors.telemetry import TelemetryProcessor
from processors.telemetry.link.plan import LinkPlan, load_link
from processors.telemetry.link.queue import Link, Parcel
from processors.telemetry.packets import OVERHEAD_BYTES, Packet, Product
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


def products(spectrum, path, text, exposures=2):
    path.write_text(text)
    shared = {}
    for number in range(exposures):
        context = Context(replace(spectrum, label=f"spot {number}"), Settings(link=path))
        context.exposure_id, context.shared = str(number), shared
        processor = TelemetryProcessor()
        processor.start(context)
        yield json.loads(json.dumps(processor.finish(context), allow_nan=False))


def test_the_ground_sees_only_what_was_delivered(spectrum, ladder, tmp_path):
    link = "bit_rate_bps = 400\ncontact = [{start_s = 90, duration_s = 30}]"
    before, after = products(spectrum, tmp_path / "link.toml", link)
    assert before["ground"] == []
    assert before["link"]["next_contact_s"] == 20
    first, second = after["ground"]
    assert first["classification"]["label"] == second["classification"]["label"] == "olivine"
    assert not first["whole"]
    assert after["view"]["peak_list"] == ladder.report.to_dict()["peak_list"]
    assert 0 < after["link"]["sent_bytes"] <= 1500 < after["link"]["backlog_bytes"]


def test_a_link_that_loses_everything_shows_the_ground_nothing(spectrum, tmp_path):
    (product,) = products(spectrum, tmp_path / "link.toml", "packet_loss = 1", exposures=1)
    assert product["link"]["lost_bytes"] > 0
    assert (product["ground"], product["view"]["peak_list"]) == ([], None)
