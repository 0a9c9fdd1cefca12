"""Hostile sizes, given to the real command under a 2 GB cap on its memory."""

import gzip
import resource
import zlib

from tests.builders import quicklook
from tests.tofcore.formats.builders import crd, mzml, mzml_array, mzml_scan, sims_h5

MEGABYTE = 2**20


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def bomb(start, filler):
    """A few megabytes of gzip that unpack to four gigabytes."""
    return gzip.compress(start) + gzip.compress(filler * (MEGABYTE // len(filler))) * 4096


def endless_array(file):
    del file["data/mass_csr/count"]
    file.create_dataset("data/mass_csr/count", (10**12,), "u1", chunks=(1024,))


def zlib_bomb():
    packer = zlib.compressobj()
    first, later = (
        packer.compress(bytes(MEGABYTE)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2)
    )
    array = mzml_array("MS:1000514", first + later * 4096, packed=False)
    scan = mzml_scan([1.0], [1.0]).replace(mzml_array("MS:1000514", [1.0]), array)
    return mzml(scan.replace("MS:1000576", "MS:1000574")).encode()


def test_oversized_files_are_refused_by_their_limits(tmp_path):
    files = {
        "channel.csv": (b"channel,counts\n1000000000000,1\n", "outside the limit of 16,777,216"),
        "bins.csv": (b"# bins: 1000000000000\nchannel,counts\n1,1\n", "from 1 to 16,777,216"),
        "time.csv": (b"# bin_ns: 1\nshot,tof_ns\n0,1\n1,9e8\n", "outside the limit"),
        "ions.csv": (b"shot,channel,counts\n1,1,1000000000000\n", "limit of 25,000,000 ions"),
        "pixels.csv": (b"x,y,channel\n1000000,1000000,1\n", "pixels"),
        "rows.gz": (bomb(b"channel,counts\n", b"1,1\n"), "limit of 20,000,000 lines"),
        "line.gz": (bomb(b"channel,counts\n", b"1"), "line of over"),
        "zeros.gz": (bomb(b"", b"\0"), "binary"),
        "json.gz": (bomb(b"{", b" "), "larger than the limit"),
        "crd.gz": (bomb(b"CRD\0", b"\0"), "larger than the limit"),
        "bin.crd": (crd([[2**32 - 1]]), "outside the limit"),
        "array.h5": (sims_h5(endless_array), "limit of 25,000,000 entries"),
        "array.mzML": (zlib_bomb(), "does not hold the stated 1 numbers"),
        "length.mzML": (
            mzml(mzml_scan([1.0], [1.0])).replace('h="1"', f'h="{10**12}"').encode(),
            "beyond the limit",
        ),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    done = quicklook("analyze", *files, code=2, cwd=tmp_path, preexec_fn=cap)
    assert not done.stdout
    for line, (name, (_, cause)) in zip(done.stderr.splitlines(), files.items(), strict=True):
        assert name in line
        assert cause in line
