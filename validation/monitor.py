"""Alarms and corrections on simulated faults and on steady runs: `python -m validation.monitor`.

Sizes, signs, times, shots, samples and profiles are drawn at random; `--seed` draws others.
"""

import argparse
import os
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.analysis import Analysis
from processors.monitor.processor import MonitorProcessor
from processors.report import report_on
from processors.results.timeline import Alarm
from sim import MINERALS, SimulatedExposure, simulate_lines, simulate_material
from tofcore import ion_mz
from validation.feeding import feed
from validation.verdict import Check, conclude

OTHERS = (
    "H", "H2", "C", "CH", "CH2", "CH3", "O", "Na", "25Mg", "26Mg", "Al", "C2H3", "Si", "C2H4",
    "29Si", "C2H5", "K", "C3H3", "Ca", "C3H5", "C3H7", "SiOH", "Cr", "54Fe", "C4H7", "Fe", "C4H9",
    "Ni", "C5H9", "SiC3H9", "C7H7", "In", "Si2OC5H15", "Au",
)  # fmt: skip
Draw = np.random.Generator
Keys = dict[str, Any]


def _sign(draw: Draw) -> int:
    return int(draw.choice([-1, 1]))


def _between(draw: Draw, low: float, high: float) -> float:
    return float(np.exp(draw.uniform(np.log(low), np.log(high))))


def _span(draw: Draw, shortest: float, longest: float) -> Keys:
    length = _between(draw, shortest, longest)
    start = draw.uniform(0.02, 1 - length)
    return {"start": start, "end": start + length}


def _jump(draw: Draw) -> Keys:
    return {"at": draw.uniform(0.05, 0.95), "bins": _sign(draw) * _between(draw, 2, 40)}


def _fade(draw: Draw) -> Keys:
    return _span(draw, 0.02, 0.98) | {"factor": _between(draw, 1.3, 8) ** -1}


FAULTS: dict[str, tuple[set[str], Callable[[Draw], Keys]]] = {
    "jump": ({"drift"}, lambda draw: {"jump": [_jump(draw)]}),
    "drift": (
        {"drift"},
        lambda draw: {"drift": [_span(draw, 0.1, 0.98) | {"bins": _jump(draw)["bins"]}]},
    ),
    "stretch": (
        {"drift"},
        lambda draw: {
            "drift": [_span(draw, 0.001, 0.9) | {"ppm": _sign(draw) * _between(draw, 200, 1500)}]
        },
    ),
    "fade": ({"rate_change"}, lambda draw: {"fade": [_fade(draw)]}),
    "rise": (
        {"rate_change"},
        lambda draw: {"fade": [_fade(draw) | {"factor": draw.uniform(1.4, 2)}]},
    ),
    "gap": ({"signal_lost"}, lambda draw: {"gap": [_span(draw, 0.01, 0.6)]}),
    "all at once": (
        {"drift", "rate_change", "signal_lost"},
        lambda draw: {
            "jump": [_jump(draw)],
            "drift": [_span(draw, 0.3, 0.9) | {"bins": draw.uniform(-8, 8)}],
            "fade": [_span(draw, 0.3, 0.9) | {"factor": draw.uniform(0.15, 0.6)}],
            "gap": [_span(draw, 0.02, 0.2)],
        },
    ),
}


@dataclass(frozen=True)
class Outcome:
    """What became of one faulty exposure. The error is that of 24Mg's ions."""

    kinds: Counter[str]
    false_lines: int
    error: float
    pull: float


def sample(draw: Draw, **keys: Any) -> SimulatedExposure:
    """Return 35 lines, of which 24Mg has 0.3 to 1 ion a shot."""
    others = draw.lognormal(0, 1.3, len(OTHERS))
    lines = dict(zip(OTHERS, 0.3 * others / others.sum(), strict=True))
    keys = {"instrument": "cosima" if draw.random() < 0.75 else "cosima-broad"} | keys
    lines["24Mg"] = min(draw.uniform(0.3, 1.4), 1.0)
    shots, seed = int(draw.integers(100_000, 300_000)), int(draw.integers(2**31))
    return simulate_lines(lines, shots, seed, background_per_shot=0.01, **keys)


def judge(exposure: SimulatedExposure) -> Outcome:
    """Hold an exposure's report against its truth."""
    report = report_on(Analysis(exposure.measurement()))
    peaks = report.peaks or []
    found = np.array([peak.mz for peak in peaks], float)
    away = np.abs(1600 * (np.sqrt(found[:, None]) - np.sqrt(exposure.lines.mz)))
    near = away < (exposure.instrument.fwhm_bins or 0) / 2
    own = peaks[np.abs(found - ion_mz("24Mg")).argmin()]
    true_ions, (ions, sigma) = exposure.ions_of("24Mg"), own.amount
    false_lines = len(peaks) - len(set(away.argmin(axis=1)[near.any(axis=1)]))
    kinds = Counter(alarm.kind for alarm in report.alarms or ())
    return Outcome(kinds, false_lines, ions / true_ions - 1, (ions - true_ions) / (sigma or np.inf))


def faulty(name: str, seed: int) -> Outcome:
    """Return the outcome of one draw of a fault."""
    draw = np.random.default_rng([seed, list(FAULTS).index(name)])
    return judge(sample(draw, **FAULTS[name][1](draw)))


def layered(seed: int) -> tuple[float, bool, bool]:
    """Return how far off a layer's edge is, whether both classes are right, and any false drift."""
    draw = np.random.default_rng([seed, 100])
    top, deeper = map(str, draw.choice(MINERALS, 2, replace=False))
    layer = {"at": draw.uniform(0.1, 0.9), "width": draw.choice([0, 0.03]), "material": deeper}
    shots = int(draw.integers(100_000, 300_000))
    report = report_on(Analysis(simulate_material(top, shots, seed, layer=[layer]).measurement()))
    segments = report.segments or []
    off = abs(segments[0].span[1] / shots - layer["at"]) if len(segments) == 2 else 1.0
    labels = [one.classification and one.classification.label for one in segments]
    return float(off), labels == [top, deeper], any(a.kind == "drift" for a in report.alarms or ())


def announced(exposure: SimulatedExposure) -> list[tuple[int, Alarm]]:
    """Return the alarms of a monitor that sees every frame, each with the shots at that time."""
    told: list[tuple[int, Alarm]] = []
    for context, _ in feed(MonitorProcessor(), exposure.conditions, exposure.frames(200)):
        new = list(context.announced.values())[len(told) :]
        told += [(context.spectrum.shots or 0, Alarm.from_dict(one)) for one in new]
    return told


def steady(seed: int) -> tuple[bool, bool]:
    """Say whether a steady exposure ever raises an alarm, and if its products are the sum's."""
    draw = np.random.default_rng([seed, 200])
    exposure = sample(draw)
    if seed % 2:
        shots, ion_yield = int(_between(draw, 10_000, 360_000)), _between(draw, 0.1, 4)
        exposure = simulate_material(str(draw.choice(MINERALS)), shots, seed, ion_yield=ion_yield)
    reports = report_on(Analysis(exposure.measurement())), report_on(Analysis(exposure.spectrum()))
    sliced, summed = (one.but(alarms=None, segments=None).to_dict() for one in reports)
    return bool(announced(exposure)), sliced == summed


def dead_beam(seed: int) -> float:
    """Return the shots from the death of a beam of 0.4 ions a shot until it is announced."""
    draw = np.random.default_rng([seed, 300])
    dies_at = int(_between(draw, 2000, 1_000_000))
    shots, lines = dies_at + 10_000, {"Mg": 0.25, "Si": 0.1, "Fe": 0.05}
    keys = {"gap": [{"start": dies_at / shots}], "background_per_shot": draw.choice([0, 0.01, 0.1])}
    told = announced(simulate_lines(lines, shots, seed, **keys))
    return told[0][0] - dies_at if [one.kind for _, one in told] == ["signal_lost"] else np.inf


def checks(pool: ProcessPoolExecutor, seed: int, each: int) -> Iterator[Check]:
    """Yield all figures."""
    seeds = range(1000 * seed, 1000 * seed + each)
    for name, (kinds, _) in FAULTS.items():
        found = list(pool.map(faulty, [name] * each, seeds))
        yield _all(f"{name}: its alarms", [kinds <= one.kinds.keys() for one in found])
        others = sum(one.kinds.total() > len(kinds) for one in found)
        yield Check(f"{name}: with a further alarm", f"{others} of {each}")
        most = max(one.false_lines for one in found)
        yield Check(f"{name}: most false lines", str(most), "≤ 1", most <= 1)
        worst = max((one.error for one in found), key=abs)
        rms = np.sqrt(np.mean([one.pull**2 for one in found]))
        measured = f"{worst:+.2%}; {rms:.2f} σ rms"
        yield Check(f"{name}: worst 24Mg", measured, "±1.5%", abs(worst) <= 0.015)
    off, named, drifted = zip(*pool.map(layered, range(seeds[0], seeds[0] + 2 * each)), strict=True)
    yield _all("layer: one edge, within 2 %", [one <= 0.02 for one in off])
    yield Check("layer: both parts named", f"{sum(named)} of {len(named)}")
    yield Check("layer: taken for drift", f"{sum(drifted)} of {len(drifted)}")
    latest = max(pool.map(dead_beam, seeds))
    yield Check("dead beam: latest alarm", f"{latest:,.0f} shots", "≤ 4,000", latest <= 4000)
    alarmed, same = zip(*pool.map(steady, range(seeds[0], seeds[0] + 5 * each)), strict=True)
    share = np.mean(alarmed)
    yield Check("steady: any alarm", f"{sum(alarmed)} of {len(same)}", "≤ 5%", bool(share <= 0.05))
    yield _all("steady: the sum's products", [a or b for a, b in zip(alarmed, same, strict=True)])


def _all(what: str, hits: list[bool]) -> Check:
    return Check(what, f"{sum(hits)} of {len(hits)}", "all", all(hits))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", type=int, default=40, help="exposures for each fault")
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor() as workers:
        conclude(checks(workers, arguments.seed, arguments.each))
