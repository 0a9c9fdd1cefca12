"""Files that we know and do not read, with what to give us instead."""

import re
from pathlib import Path

from tofcore.files.reading import head_text
from tofcore.files.writing import SQLITE_MARK

TOFWERK = (
    "is a Tofwerk HDF5 file, which is not read: export the sum spectrum or the ions' time series "
    "as text from Tofware or the TofDAQ viewer"
)
_PACKED = "is packed, but not with gzip: unpack it"
_TO_MZML = "which is not read: convert it to mzML, as ProteoWizard's msconvert does"
_IMZML = (
    "is imzML, which is not read: export a mean spectrum as mzML or text, or the image as a table "
    "of x, y, mz and counts"
)
_BY_MARK = {
    SQLITE_MARK: "is an archive of exposures: use `quicklook batch`, `export` or `replay`",
    b"BZh9": _PACKED,
    b"\xfd7zXZ": _PACKED,
    b"7z\xbc\xaf": _PACKED,
    b"\x28\xb5\x2f\xfd": _PACKED,
    b"\xd0\xcf\x11\xe0": "is an old workbook or a vendor's file: save it as .xlsx or as text",
    b"ITStrF": "is an IONTOF file (.ita, .itm), which is not read: export the spectrum or the "
    "depth profile from SurfaceLab as ASCII text",
    b"SOFH": "is a PHI raw file, which is not read: convert it to SIMS-H5, or export it as text",
    b"\x01\xa1F\0i\0n\0n\0": f"is a Thermo raw file, {_TO_MZML}",
}
_BY_XML = {
    re.compile(r"<(\w+:)?mzXML\b"): f"is mzXML, {_TO_MZML}",
    re.compile(r"<(\w+:)?mzData\b"): f"is mzData, {_TO_MZML}",
    re.compile(r"""["']IMS(:\d{7})?["']"""): _IMZML,
}


def why_unread(path: Path, head: bytes) -> str | None:
    """Return what a file is, if it is of such a format."""
    for mark, what in _BY_MARK.items():
        if head.startswith(mark):
            return what
    if (text := head_text(head)).startswith("<"):
        return next((what for pattern, what in _BY_XML.items() if pattern.search(text)), None)
    if text.startswith("##TITLE") and path.name.lower() in ("acqu", "acqus"):
        return f"belongs to a Bruker fid, {_TO_MZML}"
    if not re.search("[\0-\x08]", text):  # these have no mark, only their names
        return None
    if path.suffix.lower() in (".ita", ".itm", ".itax", ".itmx"):
        return _BY_MARK[b"ITStrF"]
    if path.suffix.lower() == ".ibd":
        return _IMZML
    return f"is a Bruker fid, {_TO_MZML}" if path.name.lower() in ("fid", "ser") else None
