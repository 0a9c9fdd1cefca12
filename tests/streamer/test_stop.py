"""Asking a source to stop, and going on with an exposure after a restart."""

import numpy as np
import pytest

from streamer import Publisher, Subscriber, running_hub
from streamer.publisher import Refused
from tests.builders import COSIMA, wait_until
from tests.streamer.rig import SMALL, raw_client, send_frames
from tofcore import InputError


@pytest.mark.parametrize("heeds", [True, False])
def test_a_source_sees_the_request_and_ends_for_its_reason_if_it_has_looked(hub, heeds):
    with Publisher(hub) as source, Subscriber(hub, follow=False) as client:
        with source.exposure(SMALL) as exposure, source.exposure(SMALL) as other:
            source.flush()
            assert not exposure.stop_requested
            client.stop(exposure.id, "alarm")
            send_frames(exposure, 1)
            source.flush()
            assert not other.stop_requested
            assert not heeds or exposure.stop_requested
        source.flush()
        assert client.fetch(exposure.id).end.reason == ("alarm" if heeds else "complete")
        with pytest.raises(InputError, match="there is no exposure none"):
            client.stop("none")


def test_a_request_outlasts_the_hub_and_reaches_a_source_that_only_pings(archive):
    with running_hub(archive) as hub, raw_client(hub) as client:
        client.start()
        assert client.tell("stop", exposure="one")["result"] == "running"
        assert client.tell("stop", exposure="one", reason="bored")["type"] == "refused"
    with running_hub(archive) as hub, raw_client(hub) as client:
        client.send("ping", exposures=["one"])
        assert client.receive()["stop"] == {"one": "stopped"}


def test_an_exposure_is_resumed_and_a_rival_source_is_refused(hub):
    with Publisher(hub) as first, Publisher(hub) as second, Subscriber(hub, follow=False) as client:
        stale = first.exposure(SMALL, exposure_id="mine")
        counts = send_frames(stale, 2)
        first.flush()
        resumed = second.resume(client.fetch("mine"))
        counts += send_frames(resumed, 1, seed=1)
        second.flush()
        send_frames(stale, 2, seed=2, ions=7)
        with pytest.raises(Refused, match="another source"):
            first.flush()
        resumed.end()
        wait_until(lambda: client.fetch("mine").end)
        assert np.array_equal(client.fetch("mine").counts, counts)


def test_nil_means_absent_and_an_instrument_may_be_named(hub):
    nil = dict.fromkeys(("label", "origin", "values", "notes", "metadata", "synthetic_order"))
    place = {"x_um": 1.0, "y_um": 2.0, "row": None}
    with raw_client(hub, hello=False) as client, Subscriber(hub, follow=False) as reader:
        client.send("hello", name="script", publish=None, client=None, reconnections=None)
        assert client.receive()["type"] == "welcome"
        assert client.start("named", instrument="COSIMA", position=place, **nil) is None
        assert (
            client.start("bare", instrument={"bins": 8, "name": None, "fwhm_growth": None}) is None
        )
        assert client.frame(1, {3: 2}, "bare", shots=None) is None
        assert client.tell("ping", exposures=None)["type"] == "pong"
        assert (
            client.tell("fetch", exposure="bare", counts=None, slices=None)["result"]["frame"] == 1
        )
        assert reader.fetch("named").start.instrument == COSIMA
        assert "did you mean 'cosima'" in client.start("typo", instrument="cosmia")["reason"]
        assert "unknown profile" in client.start("file", instrument="pyproject.toml")["reason"]
        assert "time" in client.start("late", time=None)["reason"]
