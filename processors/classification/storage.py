"""The file of a reference set: a zip archive of one JSON header and some `.npy` arrays."""

import json
import math
import zipfile
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from processors.classification.features import Features
from processors.classification.reference import (
    MOST_CLASSES,
    MOST_SPECTRA,
    About,
    ReferenceSet,
)
from processors.classification.training import Training
from processors.classification.tuning import Tuning
from processors.settings import Settings
from tofcore import InputError
from tofcore.cache import kept
from tofcore.files.toml import validate
from tofcore.files.writing import atomic_path
from tofcore.formats.text.sheets import is_workbook
from tofcore.spectrum import Polarity

FORMAT, VERSION = "cosima-quicklook reference set", 1
BUILT_IN: dict[Polarity, Path] = {
    "positive": Path(__file__).parent / "minerals-positive.npz",
    "negative": Path(__file__).parent / "minerals-negative.npz",
}
_MOST_BYTES = 128 * 2**20
_HEADER = "header.json"
_NOT_OURS = "not a reference set; `quicklook reference build` makes one"


class _Header(BaseModel):
    about: About
    classes: tuple[str, ...] = Field(min_length=2, max_length=MOST_CLASSES)
    features: Literal["onboard", "integer", "projection", "peaks"]
    tuning: Tuning
    names: tuple[str, ...] = ()


def choose_reference(settings: Settings, polarity: Polarity | None) -> ReferenceSet:
    """Return the user's set, or else the built-in one of that polarity."""
    return load_reference(settings.reference or BUILT_IN[polarity or "positive"])


def is_reference(path: Path) -> bool:
    """Say whether a file is meant as a reference set, sound or not."""
    return path.suffix.lower() == ".npz" or (zipfile.is_zipfile(path) and not is_workbook(path))


def load_reference(path: Path | str | None = None) -> ReferenceSet:
    """Read a reference set; by default the built-in, simulated minerals in positive ions."""
    path = Path(path or BUILT_IN["positive"])
    try:
        state = path.stat()
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from error
    return _loaded(path, (state.st_ino, state.st_mtime_ns, state.st_size))


def save_reference(reference: ReferenceSet, path: Path, force: bool = False) -> None:
    """Write a reference set. The same set always gives the same bytes."""
    features, training = reference.features, reference.training
    header = {
        "format": FORMAT,
        "version": VERSION,
        "about": reference.about.model_dump(),
        "classes": reference.classes,
        "features": features.kind,
        "tuning": reference.tuning.model_dump(),
        "names": reference.names,
    }
    counts = np.asfortranarray(training.counts)  # a feature's values are alike, and compress well
    if np.array_equal(counts, np.rint(counts)) and counts.max() < 2**53:
        counts = counts.astype(np.min_scalar_type(int(counts.max())))
    arrays = {
        "counts": counts,
        "labels": training.labels,
        "groups": training.groups,
        "ions": training.ions,
        "found": np.zeros((0, 0), dtype=bool) if training.found is None else training.found,
        "mz": features.mz,
        "windows": features.windows,
        "window_features": features.columns,
        "used_features": reference.columns,
    }
    with atomic_path(path, force) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(_entry(_HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(_entry(f"{name}.npy"), "w") as file:
                np.lib.format.write_array(file, array, (1, 0), allow_pickle=False)


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)  # dated 1980
    entry.compress_type = zipfile.ZIP_DEFLATED
    return entry


@lru_cache(maxsize=4)
def _loaded(path: Path, _state: tuple[int, ...]) -> ReferenceSet:
    def fitted() -> ReferenceSet:
        reference = _read(path)
        _ = reference.patterns, reference.scores, reference.likeness
        return reference

    return kept(path.stem, fitted) if path in BUILT_IN.values() else _read(path)


def _read(path: Path) -> ReferenceSet:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise InputError(f"unpacks to more than the limit of {_MOST_BYTES:,} bytes", path)
            return _assemble(archive, _read_header(archive, path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(error.strerror or str(error), path) from error
    except zipfile.BadZipFile as error:
        raise InputError(f"damaged, or {_NOT_OURS}", path) from error
    except (ValueError, KeyError, EOFError, RuntimeError, zlib.error) as error:
        raise InputError(f"the reference set is damaged: {error}", path) from error


def _read_header(archive: zipfile.ZipFile, path: Path) -> _Header:
    header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(_NOT_OURS, path)
    if (version := header.get("version")) != VERSION:
        cause = f"has format version {version!r:.20}, and this release reads version {VERSION}"
        raise InputError(f"{cause}; upgrade cosima-quicklook", path)
    return validate(_Header, header, path)


def _assemble(archive: zipfile.ZipFile, header: _Header) -> ReferenceSet:
    def read(name: str, *shape: int | None, below: int | None = None) -> np.ndarray:
        """Return an array of numbers from 0 up; with `below`, of indices."""
        with archive.open(f"{name}.npy") as file:
            np.lib.format.read_magic(file)
            stated, by_column, dtype = np.lib.format.read_array_header_1_0(file)
            if dtype.kind not in ("iu" if below else "biuf") or len(stated) != len(shape):
                raise ValueError(f"{name} is of the wrong type")
            array = np.frombuffer(file.read(), dtype).reshape(
                stated, order="F" if by_column else "C"
            )
        fits = all(want in (None, size) for want, size in zip(shape, stated, strict=True))
        if not fits or not np.all((array >= 0) & (array < (below or math.inf))):
            raise ValueError(f"{name} does not fit the rest")
        return np.ascontiguousarray(array, np.int64 if below else float)

    counts = read("counts", None, None)
    spectra, width = counts.shape
    labels = read("labels", spectra, below=len(header.classes))
    columns = np.unique(read("used_features", None, below=width))
    if spectra > MOST_SPECTRA or width < 2 or not columns.size or not counts.sum(axis=1).all():
        raise ValueError("it holds an empty spectrum, or too many spectra")
    if np.unique(labels).size != len(header.classes):
        raise ValueError("a class has no spectrum")
    windows = read("windows", None, 2)
    features = Features(
        header.features,
        read("mz", width),
        windows,
        read("window_features", len(windows), below=width),
    )
    found = read("found", spectra, width) > 0 if header.features == "peaks" else None
    groups, ions = read("groups", spectra, below=MOST_SPECTRA), read("ions", spectra)
    training = Training(counts, labels, groups, ions, found)
    if len(header.names) not in (0, spectra) or not ions.all():
        raise ValueError("its names or ions do not fit the spectra")
    parts = header.about, header.classes, features, training
    if header.tuning.strangers is None:  # all that the rule takes can be found from the spectra
        return replace(ReferenceSet.fit(*parts, header.names), columns=columns)
    return ReferenceSet(*parts, columns, header.tuning, header.names)
