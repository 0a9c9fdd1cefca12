"""`quicklook simulate`."""

import math
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from quicklook.cli import options as o
from quicklook.cli.forward import refuse_unused
from quicklook.cli.source_options import (
    FrameShots,
    Series,
    SingleIons,
    Skip,
    StopWhen,
    StopWhenDecided,
)

if TYPE_CHECKING:
    from sim import Scenario


def command(
    context: Context,
    scenario: Annotated[
        str, Argument(help="A TOML file, or default, raster, day or troubled.")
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
    single_ions: SingleIons = None,
) -> None:
    """Simulate a scenario shot by shot.

    Publishes to a hub, or writes the final spectrum to a file; with single ions, a CSV of those.
    A scenario and a seed give the same histogram at any speed, frame size and thread count.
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
        if truth:
            refuse_unused(context, ["single_ions"], "with --truth, which writes a spectrum")
        _write(loaded, scenario, out, skip, threads or 1, truth, force, as_json, single_ions)
        return
    if truth:
        raise InputError("--truth needs --out: the truth is never published")
    from quicklook.service.sources import publish, scenario_recordings
    from quicklook.service.stopping import parse_conditions

    publish(
        scenario_recordings(loaded, threads or 1, frame_shots, single_ions),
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
    single_ions: bool | None,
) -> None:
    from tofcore import InputError
    from tofcore.files.writing import check_outputs, provenance
    from tofcore.formats import write_spectrum
    from tofcore.formats.registry import TEXT_EXTENSIONS, extension_of, write_events

    count, extension = len(scenario), extension_of(out)
    if single_ions and extension not in TEXT_EXTENSIONS:
        raise InputError(f"--single-ions can be written as {', '.join(TEXT_EXTENSIONS)}", out)
    stem, suffix = out.name[: -len(extension)], out.name[-len(extension) :]
    names = (f"{stem}-{n:0{len(str(count))}}{suffix}" for n in range(1, count + 1))
    paths = [out] if count == 1 else list(map(out.with_name, names))
    check_outputs(paths[skip:], force)
    for exposure, path in islice(zip(scenario.exposures(), paths, strict=True), skip, None):
        source, settings = f"scenario {name}", {"seed": scenario.seed, "dead_time": not truth}
        is_listed = exposure.single_ions if single_ions is None else single_ions
        if is_listed and not truth and extension in TEXT_EXTENSIONS:
            measured = replace(exposure, single_ions=True).measurement()
            write_events(measured, path, provenance(source, settings), force)
            counts, how = measured.total_counts, ", ion by ion"
        else:
            spectrum = exposure.spectrum(threads=threads, dead_time=not truth)
            write_spectrum(spectrum, path, source, settings, force)
            counts, how = spectrum.total_counts, ""
        shots = exposure.shots
        if as_json:
            o.print_json({"file": str(path), "shots": shots, "total_counts": counts})
        else:
            o.print_text(f"{path}: {counts:,} simulated counts in {shots:,} shots{how}")
