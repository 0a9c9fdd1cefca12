"""Writing a spectrum as indexed profile mzML, through psims."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tofcore.errors import InputError
from tofcore.extras import import_extra
from tofcore.files.writing import atomic_path, one_line
from tofcore.formats.axis.listed_bins import listed_bins
from tofcore.formats.mzml.reader import OWN_PREFIX
from tofcore.formats.text.header import header_of
from tofcore.measurement import Measurement
from tofcore.version import __version__

_SOFTWARE = "cosima-quicklook"


def write(measured: Measurement, path: Path, about: Mapping[str, Any], force: bool) -> None:
    """Write one scan. Counts from before the mass scale's offset get a negative m/z."""
    if not (spectrum := measured.spectrum) or not (scale := spectrum.instrument.calibration):
        raise InputError("mzML needs a mass scale, and the spectrum has none", path)
    mzml = import_extra("psims.mzml", "mzml", "writing mzML")
    vocabularies = import_extra("psims.controlled_vocabulary", "mzml", "writing mzML")
    bundled_only = vocabularies.OBOCache(enabled=False, use_remote=False)
    bins = listed_bins(spectrum)
    bins = bins[(bins > scale.offset) | (spectrum.counts[bins] != 0)]
    own = [
        {"name": OWN_PREFIX + key, "value": one_line(value)}
        for key, value in (header_of(measured) | dict(about)).items()
    ]
    with (
        atomic_path(path, force) as scratch,
        scratch.open("wb") as file,
        mzml.MzMLWriter(file, close=False, vocabulary_resolver=bundled_only) as writer,
    ):
        _write_preamble(writer, one_line(about.get("source") or "unknown"))
        with writer.run(id="exposure", instrument_configuration="tof"), writer.spectrum_list(1):
            writer.write_spectrum(
                scale.mz(bins.astype(float)),
                spectrum.counts[bins].astype(float),
                id="index=0",
                centroided=False,
                polarity=spectrum.polarity and f"{spectrum.polarity} scan",
                encoding=np.float64,
                params=[
                    "MS1 spectrum",
                    {"ms level": 1},
                    {"total ion current": spectrum.total_counts},
                    *own,
                ],
            )


def _write_preamble(writer: Any, source: str) -> None:
    writer.controlled_vocabularies()
    terms = ["no nativeID format", "mass spectrometer file format"]
    origin = {"id": "source", "name": source, "location": "file:///", "params": terms}
    writer.file_description(["MS1 spectrum", "profile spectrum"], [origin])
    tool = {"custom unreleased software tool": _SOFTWARE}
    writer.software_list([{"id": _SOFTWARE, "version": __version__, "params": [tool]}])
    parts = [
        writer.Source(1, ["ionization type"]),
        writer.Analyzer(2, ["time-of-flight"]),
        writer.Detector(3, ["detector type", "pulse counting"]),
    ]
    configuration = writer.InstrumentConfiguration("tof", parts, params=["instrument model"])
    writer.instrument_configuration_list([configuration])
    method = writer.ProcessingMethod(0, _SOFTWARE, params=["Conversion to mzML"])
    writer.data_processing_list([writer.DataProcessing([method], id="export")])
