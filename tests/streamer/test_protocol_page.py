"""The page on the protocol is enough to write a client."""

import ast
import re
import sys
from pathlib import Path

from streamer import Archive
from streamer.messages import _BY_TYPE
from streamer.start import Start
from tests.streamer.rig import publish, raw_client
from tofcore import Instrument

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text("utf-8")
PUBLISHER, SUBSCRIBER, PLAIN_CLIENT = re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)


def test_a_client_of_pyzmq_and_msgpack_publishes_and_follows(hub, archive, monkeypatch):
    imports = [n for n in ast.walk(ast.parse(PLAIN_CLIENT)) if isinstance(n, ast.alias)]
    assert {one.name for one in imports} - sys.stdlib_module_names == {"zmq", "msgpack"}
    ours = dict(publish(hub, frames) for frames in (3, 1000))  # sent as frames, and as a histogram
    monkeypatch.setenv("QUICKLOOK_HUB", hub)
    exec(PLAIN_CLIENT, client := {})
    client["socket"].context.destroy()
    for exposure_id, sent in ours.items():
        assert client["histograms"][exposure_id] == {i: n for i, n in enumerate(sent) if n}
    with Archive.open(archive) as opened:
        theirs = opened.load(client["mine"])
    assert (theirs.counts[[5, 900]].tolist(), theirs.shots, theirs.status) == (
        [6, 900],
        300,
        "ended",
    )


def test_ten_lines_publish_and_five_subscribe(hub, monkeypatch):
    assert len(re.findall(".+", PUBLISHER)) <= 10 and len(re.findall(".+", SUBSCRIBER)) <= 5
    monkeypatch.setenv("QUICKLOOK_HUB", hub)
    exec(PUBLISHER, {})
    exec(SUBSCRIBER, notebook := {})
    exposure = notebook["exposure"]
    assert (exposure.start.label, exposure.shots, exposure.counts.sum()) == (
        "grain 7",
        10_000,
        4000,
    )


def test_every_message_and_field_is_described(hub):
    publish(hub)
    with raw_client(hub) as client:
        client.send("subscribe")
        update = client.receive()
    names = {*_BY_TYPE, *update, *update["changes"][0]}
    names.update(*(model.model_fields for model in (Start, Instrument, *_BY_TYPE.values())))
    assert {name for name in names if f"`{name}`" not in PAGE} == set()
