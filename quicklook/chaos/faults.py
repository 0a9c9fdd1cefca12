"""The faults. Each strikes during a trial, and mends only what an operator would."""

import resource
import signal
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from quicklook.chaos.actors import HANGS, RAISES
from quicklook.chaos.malformed import count_refusals, malformed_messages
from quicklook.chaos.process import Broken, Process, wait_for
from quicklook.chaos.system import UNRULY
from quicklook.chaos.trial import FRAME_SHOTS, SHOTS, Trial, Truth
from sim import load_scenario

Fault = Callable[[Trial], None]
PAUSE = "subscriber paused"
_BAD_MESSAGES = 500


def faults_for(kinds: Sequence[str]) -> dict[str, Fault]:
    """Return the faults by name, for a system with these processors."""
    return {
        "hub killed": _kill_hub,
        **{f"{name} killed": partial(_kill_client, name) for name in (*kinds, "dashboard")},
        "source killed": partial(_other_source, killed=True),
        "two sources": partial(_other_source, killed=False),
        PAUSE: _pause_subscriber,
        "started in any order": _restart_all,
        "connection cut": _cut,
        "connection half open": _half_open,
        RAISES: _await_unruly,
        HANGS: _await_unruly,
        "disk full": _fill_disk,
        "archive corrupt": _corrupt_archive,
        "archive deleted": _delete_archive,
        "archive in use": _second_hub,
        "bad messages": _send_bad_messages,
    }


def _kill_hub(trial: Trial) -> None:
    trial.system.hub.kill()
    trial.go_on()
    trial.system.hub.start()


def _kill_client(name: str, trial: Trial) -> None:
    system, client = trial.system, trial.system.clients[name]
    if name in system.kinds:  # so that it has something to repeat after the restart
        _await_product(trial, name)
    client.kill()
    trial.go_on()
    client.start()
    system.await_connection(client)


def _other_source(trial: Trial, killed: bool) -> None:
    system, seed, shots = trial.system, trial.draw.getrandbits(32), SHOTS * (30 if killed else 1)
    options = f"--seed={seed}", f"--shots={shots}", f"--frame-shots={FRAME_SHOTS}", "--speed=10"
    source = system.start("source", ["quicklook", "simulate", f"--hub={system.address}", *options])
    wait_for(lambda: trial.exposure.id in system.seen(), "the first source")
    first = system.seen()[trial.exposure.id].number
    other = wait_for(
        lambda: next((e for e in system.seen().values() if e.number > first and e.frame), None),
        "the second source",
    )
    trial.send_more(10)
    if killed:
        source.kill()
    elif source.wait():
        raise Broken(f"the second source failed: {source.last_words()}")
    over = ("aborted", "ended") if killed else ("ended",)
    wait_for(lambda: system.seen()[other.id].status in over, "the second exposure to be over")
    simulated = next(iter(load_scenario("default", shots=shots, seed=seed).exposures()))
    frames = list(islice(simulated.frames(FRAME_SHOTS), other.frame if killed else None))
    trial.truths.append(Truth(other.id, simulated.instrument, frames, other.status))


def _pause_subscriber(trial: Trial) -> None:
    system = trial.system
    paused = [system.clients["witness"], system.clients[trial.draw.choice(system.kinds)]]
    for process in paused:
        process.send_signal(signal.SIGSTOP)
    trial.go_on()
    wait_for(
        lambda: (
            (seen := system.seen().get(trial.exposure.id)) and seen.frame == trial.exposure.frame
        ),
        "the other subscribers to go on meanwhile",
    )
    time.sleep(trial.pause_s)
    for process in paused:
        process.send_signal(signal.SIGCONT)


def _restart_all(trial: Trial) -> None:
    system = trial.system
    processes = [system.hub, *system.clients.values()]
    for process in processes:
        process.kill()
    trial.go_on()
    for process in trial.draw.sample(processes, len(processes)):
        process.start()
        time.sleep(trial.draw.uniform(0, 0.3))
    for client in system.clients.values():
        system.await_connection(client)


def _cut(trial: Trial) -> None:
    proxy = trial.system.proxy
    proxy.refusing = True
    proxy.cut()
    trial.go_on()
    proxy.refusing = False


def _half_open(trial: Trial) -> None:
    trial.system.proxy.go_silent()
    trial.go_on()


def _await_unruly(trial: Trial) -> None:
    """The exposure's label sets it off; the others must not wait for it."""
    _await_product(trial, trial.system.kinds[0])
    trial.system.tend()
    trial.system.await_connection(trial.system.clients[UNRULY])


def _fill_disk(trial: Trial) -> None:
    """With a limit of 0 on the size of its files, every write of the hub fails."""
    system = trial.system
    usual = resource.prlimit(system.hub.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(system.hub.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    trial.go_on()
    wait_for(lambda: system.status().get("healthy") is False, "the hub to report the full disk")
    if system.publisher.flush(0):
        raise Broken("the hub acknowledged frames that it could not store")
    resource.prlimit(system.hub.pid, resource.RLIMIT_FSIZE, usual)


def _corrupt_archive(trial: Trial) -> None:
    system, hub = trial.system, trial.system.hub
    hub.send_signal(signal.SIGTERM)
    if hub.wait():
        raise Broken(f"the hub did not stop cleanly: {hub.last_words()}")
    with system.archive.open("r+b") as file:
        file.seek(trial.draw.choice([0, 100]))  # the header, or the list of tables
        file.write(trial.draw.randbytes(1000))
    damaged = system.archive.read_bytes()
    trial.go_on()
    hub.start()
    _expect_refusal(hub, "damaged")
    if system.archive.read_bytes() != damaged:
        raise Broken("the hub changed a damaged archive")
    system.archive.replace(system.folder / "damaged.sqlite")
    hub.start()
    trial.truths[0].whole_frames = False


def _delete_archive(trial: Trial) -> None:
    trial.system.archive.unlink()
    trial.go_on()
    wait_for(trial.system.archive.exists, "the hub to write its archive anew")


def _second_hub(trial: Trial) -> None:
    _expect_refusal(trial.system.start_hub("second hub"), "in use")


def _send_bad_messages(trial: Trial) -> None:
    trial.send_more(0)
    trial.system.publisher.flush()
    exposure, seed = trial.exposure, trial.draw.getrandbits(32)
    messages = malformed_messages(exposure.id, exposure.start.instrument, exposure.frame + 1, seed)
    refused = count_refusals(trial.system.address, list(islice(messages, _BAD_MESSAGES)))
    if refused != _BAD_MESSAGES:
        raise Broken(f"the hub refused {refused} of {_BAD_MESSAGES} bad messages")


def _await_product(trial: Trial, kind: str) -> None:
    def has_product() -> bool:
        seen = trial.system.seen().get(trial.exposure.id)
        return seen is not None and kind in seen.products

    wait_for(has_product, f"a first {kind} product")


def _expect_refusal(hub: Process, words: str) -> None:
    if hub.wait() != 2 or words not in hub.last_words():
        raise Broken(f"a hub should have refused its archive as {words}: {hub.last_words()}")
