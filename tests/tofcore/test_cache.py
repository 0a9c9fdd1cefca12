"""Tables that are kept on disk are never stale or damaged, and are not needed."""

from itertools import count

import pytest

from tofcore import cache


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Gives how often the value has been made, as a new process would get it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    (tmp_path / "sim").mkdir()
    made = count(1)

    def ask():
        cache._install.cache_clear()
        return cache.kept("table", made.__next__)

    yield ask
    cache._install.cache_clear()


def test_a_table_is_made_again_only_for_another_install(ask, tmp_path):
    assert [ask(), ask()] == [1, 1]
    (tmp_path / "sim" / "new.py").touch()
    assert [ask(), ask()] == [2, 2]


@pytest.mark.parametrize(
    "harm", [lambda _: b"", lambda old: old[:-1], lambda old: old[:-2] + b"\7."]
)
def test_a_damaged_file_is_replaced(ask, tmp_path, harm):
    ask()
    (file,) = (tmp_path / "kept").iterdir()
    file.write_bytes(harm(file.read_bytes()))
    assert [ask(), ask()] == [2, 2]


def test_with_nowhere_to_write_it_is_made_each_time(ask, monkeypatch):
    monkeypatch.setattr(cache.os, "access", lambda *_: False)
    assert [ask(), ask()] == [1, 2]
