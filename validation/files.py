"""Reading takes time and memory in proportion to a file's size, and a batch constant memory.

Each kind of file is made at a usual size and at ten times that, from random numbers.
"""

import gc
import struct
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from quicklook.batch import Job, run_batch
from tofcore import Spectrum, load_instrument, write_spectrum
from tofcore.formats import read_measurement
from validation.verdict import Check, conclude

USUAL = 2**17
"""COSIMA's channels, and about the ions of the real event files."""
MOST_GROWTH = 20
"""For ten times the size. Linear growth gives 10 and more cache misses; quadratic gives 100."""
COSIMA = load_instrument("cosima")


def _counts(size: int) -> np.ndarray:
    return np.random.default_rng(0).poisson(3, size)


def _table(path: Path, names: str, row: str, *columns: np.ndarray) -> None:
    with path.open("w") as file:
        file.write(f"{names}\n")
        file.writelines(map(f"{row}\n".format, *(one.tolist() for one in columns)))


def _own(path: Path, size: int) -> None:
    write_spectrum(Spectrum(_counts(size), COSIMA.replace(bins=size)), path)


def _masses(path: Path, size: int) -> None:
    mz = ((np.arange(size) + 100) / 1601.7) ** 2
    _table(path, "m/z\tcounts", "{:.5f}\t{}", mz, _counts(size))


def _times(path: Path, size: int) -> None:
    filled = np.flatnonzero(counts := _counts(size))
    _table(path, "tof_ns;counts", '"{:.2f}";"{}"', filled * 1.953125, counts[filled])
    path.write_text(path.read_text().replace(".", ","), "utf-16")


def _events(path: Path, size: int) -> None:
    times = np.random.default_rng(0).uniform(0, 1e5, size)
    _table(path, "# bin_ns: 1\nshot,tof_ns", "{},{:.3f}", np.arange(size), times)


def _crd(path: Path, size: int) -> None:
    header = struct.pack("<4s20sHHI12Id", b"CRD", b"", 0, 1, 88, 0, 0, 0, 100, *[0] * 7, size, 0)
    words = np.c_[np.ones(size), np.arange(size) % USUAL].astype("<u4")
    path.write_bytes(header + words.tobytes() + b"OK!\0")


def _list_file(path: Path, size: int) -> None:
    head = (
        "[MPA4A]\n;datalength=6 bytes\n;bit0..2: channel\n;bit4..31: timedata\n;bit32..47: sweeps"
    )
    numbers = np.arange(size)
    _table(
        path, f"{head}\n[DATA]", "{:012x}", (numbers + 1) % 2**16 << 32 | numbers % USUAL << 4 | 1
    )


def _sims_h5(path: Path, size: int) -> None:
    import h5py

    arrays = {"mass_bin": np.arange(size), "indptr": np.arange(size + 1)}
    arrays |= {"pixel_id": np.arange(size) % 2**16, "count": np.ones(size, np.uint8)}
    with h5py.File(path, "w") as file:
        file.attrs.update(format="tof-sims-sparse-hdf5", format_version="0.3")
        file.update({f"data/mass_csr/{name}": values for name, values in arrays.items()})
        file["calibration/mass/coefficients"] = [0.38, -1.6]
        file.create_group("geometry").attrs["row_shape"] = [256, 256]


KINDS: dict[str, tuple[str, Callable[[Path, int], None]]] = {
    "spectrum CSV": (".csv", _own),
    "m/z table": (".txt", _masses),
    "flight times, UTF-16": (".txt", _times),
    "event CSV": (".csv", _events),
    "CRD": (".crd", _crd),
    "list file": (".lst", _list_file),
    "SIMS-H5": (".h5", _sims_h5),
    "JSON": (".json", _own),
    "mzML": (".mzML", _own),
    "PDS3": (".tab", _own),
}


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _peak_megabytes(work: Callable[[], object]) -> float:
    gc.collect()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _growth(what: str, small: float, large: float, unit: str, most: float) -> Check:
    measured = f"{small:.3g} → {large:.3g} {unit} (×{large / small:.1f})"
    return Check(what, measured, f"at most ×{most:g}", large <= most * small)


def _readers(folder: Path) -> Iterator[Check]:
    for number, (kind, (suffix, make)) in enumerate(KINDS.items()):
        seconds, megabytes = [], []
        for size in (USUAL, 10 * USUAL):
            make(path := folder / f"{number}-{size}{suffix}", size)
            read = partial(read_measurement, path)
            seconds.append(min(_seconds(read) for _ in range(3)))
            megabytes.append(_peak_megabytes(read))
            path.unlink()
        yield _growth(f"{kind}: CPU time", seconds[0], seconds[1], "s", MOST_GROWTH)
        yield _growth(f"{kind}: memory", megabytes[0], megabytes[1], "MB", MOST_GROWTH)


def _batch(folder: Path) -> Check:
    """Use peak tables, which are quick, and whose rows of 631 sums would soon add up."""
    megabytes = []
    for files in (2, 30, 300):
        (inputs := folder / f"batch-{files}").mkdir()
        for number in range(files):
            _table(
                inputs / f"{number}.csv", "mz,counts", "{},{}", np.arange(300) + 0.99, _counts(300)
            )
        out, job = inputs.with_suffix(".csv"), Job(with_peak_list=True)
        megabytes.append(_peak_megabytes(partial(run_batch, [inputs], out, job, threads=1)))
    return _growth("batch of 30 and 300 files: memory", megabytes[1], megabytes[2], "MB", 1.5)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        conclude([*_readers(Path(scratch)), _batch(Path(scratch))])
