"""Memory over 24 simulated hours at top speed, and how soon a late subscriber catches up.

A third of the time goes in 10-minute exposures, a third in one long one, and a third in short ones
again. Frames are 0.1 s. The archive needs about 250 MB of scratch space.
"""

import argparse
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import psutil

from processors.registry import REPORTED
from quicklook.chaos.process import Broken, Process, wait_for
from quicklook.service.logs import configure_logs
from streamer import Exposure, Subscriber
from validation.verdict import Check, conclude

_SHOTS_AN_HOUR, _FRAME_SHOTS, _SHORT_AN_HOUR = 7_200_000, 200, 6
_FLAT_MB, _MOST_MB = 10.0, 300.0
_SCENARIO = """
sample = {{ material = "olivine", substrate = "gold" }}
exposure = [
  {{ shots = {short}, repeat = {repeat} }},
  {{ shots = {long}, label = "long" }},
  {{ shots = {short}, repeat = {repeat} }},
]
"""
Samples = dict[str, list[tuple[float, float]]]
"""For each process, the share of the run that is done and its resident memory in MB."""


def measure(folder: Path, hours: int) -> list[Check]:
    """Run the hub, a source, the processors, the dashboard and a terminal view."""
    repeat, long_shots = hours * _SHORT_AN_HOUR // 3, hours * _SHOTS_AN_HOUR // 3
    short = _SHOTS_AN_HOUR // _SHORT_AN_HOUR
    scenario = folder / "scenario.toml"
    scenario.write_text(_SCENARIO.format(short=short, repeat=repeat, long=long_shots))
    with ExitStack() as stack:

        def start(name: str, *arguments: str) -> Process:
            stack.callback((process := Process(name, ["quicklook", *arguments], folder)).kill)
            return process

        hub = start("hub", "hub", "--bind=127.0.0.1:0", f"--archive={folder / 'archive.sqlite'}")
        at = f"--hub={(address := hub.first_line())}"
        clients = [start(kind, "process", kind, at) for kind in REPORTED]
        clients += [start("dashboard", "dashboard", at, "--port=0"), start("watch", "watch", at)]
        observer = stack.enter_context(Subscriber(address, counts=False, products=[]))
        wait_for(lambda: len(observer.status()["clients"]) > len(clients), "all to connect")
        pace = "--speed=max", f"--frame-shots={_FRAME_SHOTS}"
        source = start("source", "simulate", str(scenario), at, *pace)
        began = time.monotonic()
        samples, joins = _follow(observer, source, [hub, *clients], 3 * long_shots)
        counters, minutes = observer.status()["counters"], (time.monotonic() - began) / 60
        size_mb = observer.status()["archive"]["bytes"] / 1e6
    frames, slowest = hours * _SHOTS_AN_HOUR // _FRAME_SHOTS, max(s for _, s in joins)
    typical = statistics.median(s for _, s in joins)
    late = f"{typical:.3f} s, at worst {slowest:.3f}"
    return [
        Check(
            "Frames stored", f"{counters['frames']:,}", f"{frames:,}", counters["frames"] == frames
        ),
        Check(f"Cost of {hours} simulated h", f"{minutes:.1f} min, {size_mb:,.0f} MB of archive"),
        Check(f"Catching up, as late as frame {joins[-1][0]:,}", late, "< 1 s", slowest < 1),
        *(_memory(name, series) for name, series in samples.items()),
    ]


def _follow(
    observer: Subscriber, source: Process, others: list[Process], all_shots: int
) -> tuple[Samples, list[tuple[int, float]]]:
    """Sample memory until the source ends, and join ten times during the long exposure."""
    samples: Samples = defaultdict(list)
    shots: dict[str, int] = {}
    joins: list[tuple[int, float]] = []
    while source.exit_code is None:
        for exposure in observer.poll(0):
            shots[exposure.id] = exposure.shots or 0
            due = (len(joins) + 0.9) / 10 * (exposure.start.planned_shots or 0)
            if exposure.start.label == "long" and shots[exposure.id] >= due:
                joins.append((exposure.frame, _join_s(observer.address, exposure)))
        for process in (source, *others):
            if process.exit_code is None:
                memory_mb = psutil.Process(process.pid).memory_info().rss / 1e6
                samples[process.name].append((sum(shots.values()) / all_shots, memory_mb))
            elif process is not source or source.exit_code:
                raise Broken(f"the {process.name} died: {process.last_words()}")
        time.sleep(0.2)
    return samples, joins


def _join_s(address: str, running: Exposure) -> float:
    began = time.perf_counter()
    with Subscriber(address) as late:
        held = next(one for one in late if one.id == running.id and one.frame >= running.frame)
        if held.counts.sum() != held.total_counts:
            raise Broken("a late subscriber lacks counts")
        return time.perf_counter() - began


def _memory(name: str, series: list[tuple[float, float]]) -> Check:
    """Compare like with like: the later halves of the two runs of short exposures."""
    early = statistics.median(mb for done, mb in series if 1 / 6 <= done < 1 / 3)
    late = statistics.median(mb for done, mb in series if done >= 5 / 6)
    most = max(mb for _, mb in series)
    return Check(
        f"Memory of {name}",
        f"{early:.0f} → {late:.0f} MB, at most {most:.0f}",
        f"+{_FLAT_MB:g} MB, {_MOST_MB:g} MB",
        late - early < _FLAT_MB and most < _MOST_MB,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    configure_logs("error", as_json=False)
    with tempfile.TemporaryDirectory() as scratch:
        conclude(measure(Path(scratch), parser.parse_args().hours))
