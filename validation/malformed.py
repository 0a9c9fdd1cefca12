"""100,000 malformed messages at a hub's process, in the middle of an exposure."""

import tempfile
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from quicklook.chaos.malformed import count_refusals, malformed_messages
from quicklook.chaos.process import Process
from sim import load_scenario
from streamer import Archive, Publisher, Subscriber
from validation.verdict import Check, conclude

ROUNDS, MESSAGES_A_ROUND = 100, 1000


def measure(folder: Path) -> list[Check]:
    """Send one sound frame, then a round of bad messages that aim at the next, and so on."""
    (simulated,) = load_scenario("default", shots=200 * ROUNDS).exposures()
    instrument, path, refused = simulated.instrument, folder / "archive.sqlite", 0
    with ExitStack() as stack:
        hub = Process(
            "hub", ["quicklook", "hub", "--bind=127.0.0.1:0", f"--archive={path}"], folder
        )
        stack.callback(hub.kill)
        address = hub.first_line()
        subscriber = stack.enter_context(Subscriber(address))
        with Publisher(address) as publisher, publisher.exposure(instrument) as exposure:
            for seed, frame in enumerate(simulated.frames(200)):
                exposure.send(*frame)
                publisher.flush()
                bad = malformed_messages(exposure.id, instrument, exposure.frame + 1, seed)
                refused += count_refusals(address, list(islice(bad, MESSAGES_A_ROUND)))
        seen = next(one for one in subscriber if one.end)
        counted = subscriber.status()["counters"]["bad_messages"]
        memory_mb = psutil.Process(hub.pid).memory_info().rss / 1e6
        with Archive.open(path) as archive:
            stored, exposures = archive.load(exposure.id), len(archive.exposures())
    sent, truth = ROUNDS * MESSAGES_A_ROUND, simulated.spectrum().counts
    changed = sum(np.count_nonzero(one.counts != truth) for one in (stored, seen))
    strays = exposures - 1 + len(stored.products) + len(stored.events)
    return [
        Check("Messages refused", f"{refused:,}", f"{sent:,}", refused == sent),
        Check(
            "Counted by the hub, which never restarted",
            f"{counted:,}",
            f"{sent:,}",
            counted == sent,
        ),
        Check("Bins changed in archive or subscriber", str(changed), "0", changed == 0),
        Check("Stray exposures, products and events", str(strays), "0", strays == 0),
        Check("The hub's memory afterwards", f"{memory_mb:.0f} MB"),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        conclude(measure(Path(scratch)))
