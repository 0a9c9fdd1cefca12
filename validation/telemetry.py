"""The size of the exact products, beside other coders and the Poisson entropy limit.

Run `python -m validation.telemetry SHARED`, with the folder that holds `scenarios` and `data`.
The extra `peers` installs the other coders.
"""

import lzma
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr, xlogy
from scipy.stats import poisson

import sim
from processors.analysis import Analysis
from processors.peak_list import make_peak_list
from processors.telemetry.ladder import Ladder
from processors.telemetry.packets import Product
from tofcore import Spectrum, read_spectrum
from tofcore.extras import import_extra
from validation.verdict import Check, conclude

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
_NATS_PER_BLOCK = 4.0
_NORMAL_FROM = 50
_WHOLE_BYTES = 14_300


def entropy_bytes(means: np.ndarray) -> float:
    """Return what Poisson counts would take if both ends knew their means beforehand."""
    values, repeats = np.unique(means[means > 0], return_counts=True)
    nats = np.log(2 * np.pi * np.e * values) / 2
    small = values < _NORMAL_FROM
    chances = poisson.pmf(np.arange(3 * _NORMAL_FROM), values[small, None])
    nats[small] = -xlogy(chances, chances).sum(axis=1)
    return float(nats @ repeats / np.log(256))


def true_means(exposure: sim.SimulatedExposure) -> np.ndarray:
    """Return the ions expected in each bin from Gaussian lines, before dead time."""
    bins, lines = exposure.instrument.bins, exposure.lines
    means = np.full(bins, exposure.background_per_shot / bins)
    for centre, ions in zip(
        exposure.calibration.time_bins(lines.mz), lines.ions_per_shot, strict=True
    ):
        sigma = exposure.instrument.fwhm_bins_at(centre) / _FWHM_PER_SIGMA
        edges = np.arange(max(int(centre - 8 * sigma), 0), min(int(centre + 8 * sigma), bins) + 1)
        means[edges[:-1]] += ions * np.diff(ndtr((edges - 0.5 - centre) / sigma))
    return means * exposure.shots


def estimated_means(counts: np.ndarray) -> np.ndarray:
    """Return the likeliest means that are flat on halves, quarters and so on, at a price each."""
    levels = (counts.size - 1).bit_length()
    means = np.pad(counts, (0, 2**levels - counts.size)).astype(float)
    sums, cost = means.copy(), _NATS_PER_BLOCK - xlogy(means, means)
    for width in 2 ** np.arange(1, levels + 1):
        sums, apart = sums[::2] + sums[1::2], cost[::2] + cost[1::2]
        joined = _NATS_PER_BLOCK - xlogy(sums, sums / width)
        means.reshape(-1, width)[joined < apart] = sums[joined < apart, None] / width
        cost = np.minimum(joined, apart)
    return means[: counts.size]


def peer_sizes(counts: np.ndarray) -> dict[str, int]:
    """Return what general coders make of the bare counts, each at its best setting."""
    codecs, pcodec = (import_extra(one, "peers", "this table") for one in ("imagecodecs", "pcodec"))
    wide = counts.astype("<u4")
    rice = (
        codecs.aec_encode(wide, bitspersample=32, blocksize=block, rsi=4096, flags=flags)
        for block in (8, 16, 32, 64)
        for flags in (0, codecs.AEC.FLAG.DATA_PREPROCESS)
    )
    strongest = pcodec.ChunkConfig(compression_level=12)
    return {
        "pcodec": len(pcodec.standalone.simple_compress(wide, strongest)),
        "xz -9e": len(lzma.compress(wide.tobytes(), preset=9 | lzma.PRESET_EXTREME)),
        "CCSDS 121": min(map(len, rice)),
        "raw uint32": wide.nbytes,
    }


def _sizes(name: str, spectrum: Spectrum, means: np.ndarray | None = None) -> Iterator[Check]:
    """Only the simulated spectrum, whose means are known, has targets."""
    ladder = Ladder(Analysis(spectrum))
    least, packets = ladder.least_budgets(), ladder.pack(2**40)
    size = {one: sum(p.size_bytes for p in packets if p.product is one) for one in Product}

    def check(what: str, size_bytes: float, most: float | None = None) -> Check:
        if most is None or means is None:
            return Check(f"{name}: {what}", f"{size_bytes:,.0f}")
        return Check(f"{name}: {what}", f"{size_bytes:,.0f}", f"≤ {most:,.0f}", size_bytes <= most)

    estimate, scale = estimated_means(spectrum.counts), ladder.report.calibration
    assert scale is not None
    smooth = replace(spectrum, counts=estimate if means is None else means)
    rows = make_peak_list(smooth, scale.calibration)
    yield check("exact peak list", size[Product.PEAK_LIST], 1000)
    yield check("  with the summary", least["exact peak list"], 1000)
    yield check("  entropy", entropy_bytes(np.r_[rows.inorganic, rows.organic, rows.high_mass]))
    yield check("lossless spectrum", size[Product.SPECTRUM])
    yield check("  with summary, peak list and setup", least["whole spectrum"], _WHOLE_BYTES)
    yield check("  and with the fitted peaks", sum(size.values()))
    yield from (check(f"  {peer}", size) for peer, size in peer_sizes(spectrum.counts).items())
    yield check("  entropy, from estimated means", entropy_bytes(estimate))
    if means is not None:
        yield check("  entropy, from the true means", entropy_bytes(means))


if __name__ == "__main__":
    shared = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared")
    (bench,) = sim.load_scenario(shared / "scenarios/bench.toml").exposures()
    grid = read_spectrum(shared / "data/phi-cu-grid/spectrum.csv")
    conclude([*_sizes("bench", bench.spectrum(), true_means(bench)), *_sizes("copper grid", grid)])
