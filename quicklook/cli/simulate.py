"""`quicklook simulate`."""

import math
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.source_options import FrameShots, Series, Skip, StopWhen, StopWhenDecided

if TYPE_CHECKING:
    from sim import Scenario


def command(
    context: Context,
    scenario: Annotated[
        str, Argument(help="A TOML file, or default, raster or troubled.")
    ] = "default",
    hub: o.Hub = o.DEFAULT_HUB,
    out: Annotated[
        Path | None,
        Option(help="Write the final spectrum here instead of publishing; several are numbered."),
    ] = None,
    truth: Annotated[
        bool, Option("--truth", help="With --out: the ions that arrived, without dead time.")
    ] = False,
    instrument: o.InstrumentName = None,
    shots: o.Shots = None,
    seed: o.Seed = None,
    speed: o.Speed = "1",
    threads: o.Threads = None,
    frame_shots: FrameShots = None,
    skip: Skip = 0,
    stop_when: StopWhen = None,
    stop_when_decided: StopWhenDecided = False,
    key: o.Key = None,
    force: o.Force = False,
    as_json: o.Json = False,
    series: Series = None,
) -> None:
    """Simulate a scenario shot by shot.

    Publishes to a hub, or writes the final spectrum to a file. A scenario and a seed give the same
    histogram at any speed, frame size and thread count.
    """
    from quicklook.service.lifetime import stop_on_signal
    from sim import load_scenario
    from tofcore import InputError, load_instrument

    profile = load_instrument(instrument) if instrument else None
    loaded = load_scenario(scenario, instrument=profile, shots=shots, seed=seed)
    if out is not None:
        paced = ["speed"] if o.parse_speed(speed) < math.inf else []
        for_hubs = "hub", "key", "frame_shots", "stop_when", "stop_when_decided", "series", *paced
        refuse_unused(context, for_hubs, "with --out, which publishes nothing")
        _write(loaded, scenario, out, skip, threads or 1, truth, force, as_json)
        return
    if truth:
        raise InputError("--truth needs --out: the truth is never published")
    from quicklook.service.sources import publish, scenario_recordings
    from quicklook.service.stopping import parse_conditions

    publish(
        scenario_recordings(loaded, threads or 1, frame_shots),
        hub,
        key,
        speed=o.parse_speed(speed),
        stop=stop_on_signal(),
        skip=skip,
        series=series,
        on_stored=o.print_json if as_json else None,
        stop_when=parse_conditions(o.split_commas(stop_when), stop_when_decided),
    )


def _write(
    scenario: "Scenario",
    name: str,
    out: Path,
    skip: int,
    threads: int,
    truth: bool,
    force: bool,
    as_json: bool,
) -> None:
    from tofcore.files.writing import check_outputs
    from tofcore.formats import write_spectrum
    from tofcore.formats.registry import extension_of

    count = len(scenario)
    numbered = [out.with_stem(f"{out.stem}-{n:0{len(str(count))}}") for n in range(1, count + 1)]
    paths = [out] if count == 1 else numbered
    extension_of(out)
    check_outputs(paths[skip:], force)
    for exposure, path in islice(zip(scenario.exposures(), paths, strict=True), skip, None):
        spectrum = exposure.spectrum(threads=threads, dead_time=not truth)
        settings = {"seed": scenario.seed, "dead_time": not truth}
        write_spectrum(spectrum, path, source=f"scenario {name}", settings=settings, force=force)
        shots, counts = spectrum.shots, spectrum.total_counts
        if as_json:
            o.print_json({"file": str(path), "shots": shots, "total_counts": counts})
        else:
            o.print_text(f"{path}: {counts:,} simulated counts in {shots:,} shots")
