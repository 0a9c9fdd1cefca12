"""Files as other programs write them, and damage to them."""

import base64
import io
import struct
import zlib
from contextlib import suppress

import h5py
import numpy as np
from hypothesis import strategies as st

from tofcore import InputError, Spectrum
from tofcore.formats import PeakListFile


def table(names, *columns, row=None):
    row = row or ",".join(["{}"] * len(columns))
    cells = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    return "".join(f"{line}\n" for line in (names, *(row.format(*one) for one in cells)))


def filled(spectrum):
    """Return `{bin: counts}` of the bins that are not empty."""
    bins = np.flatnonzero(spectrum.counts)
    return dict(zip(bins.tolist(), spectrum.counts[bins].tolist(), strict=True))


def noted(measurement, words):
    return any(words in note for note in getattr(measurement, "spectrum", measurement).notes)


def crd(shots, stated_shots=None, raster=(0, 0, 0, 0)):
    """`raster` is the pattern, the columns, the rows and the shots of a pixel."""
    stated = len(shots) if stated_shots is None else stated_shots
    fields = (88, raster[0], 1, 0, 100, 0, 999, *raster[1:], 1, 1, stated)
    header = struct.pack("<4s20sHHI12Id", b"CRD", b"", 0, 1, *fields, 0.0)
    words = [word for bins in shots for word in (len(bins), *bins)]
    return header + np.array(words, "<u4").tobytes() + b"OK!\0"


def lst(sweeps, ticks, inputs=1, binary=False, sweep_bits=16, preset=0, lost=0):
    """A list file of 100 ps ticks, whose sweep counter has so many bits."""
    head = (
        f"[MPA4A] 1\nrange=1000\nswpreset={preset}\nprena=4\nmpafmt={'dat' if binary else 'asc'}\n"
        "[CHN1]\nactive=1\nbitshift=3\ncaloff=0.0\ncalfact=0.800000\ncalunit=nsec\n"
        "time_patch=1a\n;datalength=6 bytes\n;bit0..2: channel# 1..6 ( 3 bit)\n"
        ";bit3: edge 0=up / 1=dn ( 1 bit)\n;bit4 ..30: timedata    (27 bit), max 0.013 s\n"
        f";bit31: data_lost ( 1 bit)\n;bit32..{31 + sweep_bits}: sweeps\n[DATA]\n"
    )
    counter = np.asarray(sweeps) % 2**sweep_bits
    words = (counter << 32 | np.asarray(lost) << 31 | np.asarray(ticks) << 4 | inputs).tolist()
    if binary:
        return head.encode() + b"".join(word.to_bytes(6, "little") + bytes(6) for word in words)
    return (head + "".join(f"{word:012x}\n" for word in words)).encode()


def sims_h5(change=lambda file: None, **arrays):
    """Two scans of 2 x 3 pixels, with 303 ions at two flight times."""
    arrays = {"mass_bin": [1280, 2560], "indptr": [0, 2, 3], "pixel_id": [1, 11, 5]} | arrays
    arrays = {"count": [1, 2, 255], "count_exceptions/nnz_index": [2]} | arrays
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(format="tof-sims-sparse-hdf5", format_version="0.3", polarity="negative")
        for name, values in ({"count_exceptions/value": [300]} | arrays).items():
            file[f"data/mass_csr/{name}"] = values
        file["calibration/mass/coefficients"] = [0.38, -1.6]
        file["calibration/mass"].attrs["ps_per_bin"] = 128
        file.create_group("geometry").attrs["row_shape"] = [2, 2, 3]
        change(file)
    return content.getvalue()


def mzml_array(term, values, kind="<f8", packed=True):
    raw = values if isinstance(values, bytes) else np.asarray(values, kind).tobytes()
    terms = (
        term,
        {"<f8": "MS:1000523", "<f4": "MS:1000521"}[kind],
        "MS:1000574" if packed else "MS:1000576",
    )
    text = base64.b64encode(zlib.compress(raw) if packed else raw).decode()
    return f"<binaryDataArray>{_terms(terms)}<binary>{text}</binary></binaryDataArray>"


def mzml_scan(mz, values, *terms, name="scan=1", level=1, **encoding):
    return (
        f'<spectrum id="{name}" defaultArrayLength="{len(mz)}">{_terms(terms)}'
        f'<cvParam accession="MS:1000511" value="{level}"/><binaryDataArrayList>'
        f"{mzml_array('MS:1000514', mz, **encoding)}{mzml_array('MS:1000515', values, **encoding)}"
        "</binaryDataArrayList></spectrum>\n"
    )


def mzml(*scans):
    return (
        '<?xml version="1.0"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">'
        f"<run><spectrumList>\n{''.join(scans)}</spectrumList></run></mzML>\n"
    )


def _terms(accessions):
    return "".join(f'<cvParam accession="{one}"/>' for one in accessions)


@st.composite
def damaged(draw, content):
    """Bytes with a few stretches replaced, removed or cut off."""
    content = bytearray(content)
    patches = st.binary(max_size=4) | st.sampled_from(
        [b"-", b"0", b"9" * 14, b"e99", b"\n", b'"', b",", b"\xff" * 4, b"NaN", b"[]", b"#"]
    )
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.sampled_from([0, 1, 1, 4, 20, len(content)]))] = draw(
            patches
        )
    return bytes(content)


def read_or_refuse(read, *arguments, **options):
    """Check that a file gives a sound measurement or an `InputError`, and nothing else."""
    with suppress(InputError):
        found = read(*arguments, **options)
        if isinstance(found, PeakListFile):
            assert np.isfinite(found.peak_list.total_counts)
            return
        spectrum = found if isinstance(found, Spectrum) else found.spectrum
        assert np.isfinite(spectrum.total_counts)
        if spectrum.values == "counts":
            assert spectrum.counts.dtype == np.int64
            assert spectrum.counts.min() >= 0
        if spectrum is not found:
            assert found.bins.size == spectrum.total_counts
