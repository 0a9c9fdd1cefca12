import pytest

from tofcore import InputError
from tofcore.extras import import_extra


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_there", "needs not_there, which is not installed"),
        ("from json import gone", "installed but fails to load .*cannot import name 'gone'"),
        ("import json.gone", "installed but fails to load"),
        ("import json; json.gone", "installed but fails to load .AttributeError"),
    ],
)
def test_a_library_that_is_missing_is_told_from_one_that_is_broken(
    tmp_path, monkeypatch, source, cause
):
    (tmp_path / "library.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=cause):
        import_extra("library", "mzml", "mzML")
