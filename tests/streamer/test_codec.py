import json

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.messages import parse_request
from streamer.outbox import Outbox
from streamer.sparse import check_counts, pack_counts, tidy_counts, unpack_counts
from streamer.wire import batch, check_data, encode_data, pack, unpack_batch
from tofcore import InputError

LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.text(max_size=8)
JSON = st.recursive(
    LEAVES | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=8,
)


@given(st.lists(st.tuples(st.integers(0, 2**24 - 1) | st.integers(0, 5), st.integers(0, 2**45))))
def test_a_frame_survives_the_round_trip(pairs):
    expected = {}
    for where, count in sorted(pairs):
        if count:
            expected[where] = expected.get(where, 0) + count
    bins, counts, total = tidy_counts([b for b, _ in pairs], [c for _, c in pairs], 2**24)
    packed = pack_counts(bins, counts)
    sent = pack("frame", exposure="e", frame=1, shots=None, bins=packed[0], counts=packed[1])
    for message in map(parse_request, unpack_batch(batch([sent, sent]))):
        bins, counts = unpack_counts((message.bins, message.counts))
        assert list(zip(bins.tolist(), counts.tolist(), strict=True)) == list(expected.items())
        assert check_counts(bins, counts, 2**24) == total == sum(expected.values())


@given(st.dictionaries(st.text(max_size=4), JSON, max_size=3))
def test_data_survives_the_round_trip(data):
    text = encode_data(data, 2**20)
    check_data(text, 2**20)
    assert json.loads(text) == data


@given(
    st.binary() | JSON.map(lambda value: msgpack.packb({"v": 1, "type": "hello", "name": value}))
)
def test_any_bytes_parse_or_raise_an_input_error(payload):
    try:
        requests = list(map(parse_request, unpack_batch(payload)))
    except InputError as error:
        assert 0 < len(str(error)) < 400
    else:
        assert all(isinstance(one.name, str) for one in requests)


def test_a_small_message_cannot_unpack_to_a_huge_one():
    with pytest.raises(InputError, match="too many"):
        unpack_batch(msgpack.packb([[{}] * 200] * 200))


@pytest.mark.parametrize("value", [float("nan"), np.inf, object(), "x" * 200])
def test_data_that_json_cannot_hold_is_refused_at_once(value):
    with pytest.raises(InputError):
        encode_data({"a": [value]}, 100)


def test_the_word_nan_is_only_text():
    check_data(encode_data({"label": "NaN Infinity"}, 100), 100)


@pytest.mark.parametrize(
    ("bins", "counts", "cause"),
    [
        ([8], [1], "outside"),
        ([-1], [1], "outside"),
        ([1], [-1], "negative"),
        ([1], [0.5], "whole"),
        ([np.nan], [1], "whole"),
        ([1, 2], [1], "do not match"),
        (["a"], [1], "whole"),
        ([1, 2], [2**62, 2**62], "limit"),
    ],
)
def test_bad_counts_are_refused_at_the_source(bins, counts, cause):
    with pytest.raises(InputError, match=cause):
        tidy_counts(bins, counts, 8)


@given(st.lists(st.sampled_from(["lasting", "live", "send", "ack", "lose"]), max_size=40))
def test_the_outbox_delivers_all_that_lasts_and_the_latest_of_the_rest(steps):
    outbox, lasting, live, wire, arrived = Outbox(), [], [], [], []
    for step in [*steps, "lose", "send", "ack"]:
        if step == "lasting":
            lasting.append(outbox.put("event", {}))
        elif step == "live":
            live.append(outbox.put("product", {}, replaces="kind"))
        elif step == "send":
            wire += [msgpack.unpackb(one)["seq"] for one in outbox.take()]
        elif step == "ack" and wire:
            arrived, wire = arrived + wire, []
            outbox.acknowledge(arrived[-1])
        elif step == "lose":
            wire = []
            outbox.rewind()
    assert arrived == sorted(set(arrived))
    assert {*lasting, *live[-1:]} <= set(arrived)
    assert len(outbox) == outbox.weight == 0
