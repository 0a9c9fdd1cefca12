import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors import Settings
from processors.classification import build_reference, load_reference, save_reference
from tests.processors.classification import builders as b
from tofcore import InputError

FROZEN = Path(__file__).parents[2] / "frozen" / "reference-v1.npz"


def rewritten(folder, name, change):
    with zipfile.ZipFile(FROZEN) as old, zipfile.ZipFile(folder / "changed.npz", "w") as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return folder / "changed.npz"


def test_a_file_of_version_1_still_classifies():
    reference = load_reference(FROZEN)
    assert (reference.classes, reference.polarity) == (("a", "b", "c"), "positive")
    product = b.product(b.samples((0, 1), seed=1)[0].read(), Settings(reference=FROZEN))
    assert product["classification"]["label"] == "b"


def test_a_file_of_version_1_with_a_rule_for_strangers_keeps_it():
    reference = load_reference(FROZEN.with_stem("reference-v1-strangers"))
    assert (reference.strangers.ions_needed, reference.names[0]) == (1200, "spectrum 1")
    assert reference.counts.shape == (18, 40)


def test_a_set_comes_back_as_it_was_and_saves_to_the_same_bytes(tmp_path):
    built = build_reference(b.samples((3, 3)), name="é <b>", source="here", select=2)
    save_reference(built, tmp_path / "any.name")
    loaded = load_reference(tmp_path / "any.name")
    assert (loaded.about, loaded.tuning) == (built.about, built.tuning)
    assert np.array_equal(loaded.counts, built.counts)
    save_reference(loaded, tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "any.name").read_bytes()
    with np.load(tmp_path / "again", allow_pickle=False) as arrays:
        assert np.array_equal(arrays["labels"], built.labels)


def test_a_newer_version_is_refused(tmp_path):
    newer = rewritten(tmp_path, "header.json", lambda h: json.dumps(json.loads(h) | {"version": 2}))
    with pytest.raises(InputError, match=r"version 2.*upgrade"):
        load_reference(newer)


def test_an_array_of_objects_is_refused_unread(tmp_path):
    path = rewritten(tmp_path, "labels.npy", lambda raw: raw.replace(b"'<i8'", b"'|O' "))
    with pytest.raises(InputError, match="labels is of the wrong type"):
        load_reference(path)


@pytest.mark.parametrize("content", [b"", b"file,label\n", FROZEN.read_bytes()[:-40]])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "set.npz").write_bytes(content)
    with pytest.raises(InputError, match=r"set\.npz: .*not a reference set"):
        load_reference(tmp_path / "set.npz")


@given(st.integers(0, FROZEN.stat().st_size - 1), st.integers(1, 255))
def test_a_damaged_byte_is_refused_or_harmless(tmp_path_factory, place, flip):
    raw, path = bytearray(FROZEN.read_bytes()), tmp_path_factory.mktemp("damaged") / "set.npz"
    raw[place] ^= flip
    path.write_bytes(raw)
    try:
        loaded = load_reference(path)
    except InputError:
        return
    assert np.array_equal(loaded.counts, load_reference(FROZEN).counts)
