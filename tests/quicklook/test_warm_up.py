"""Kernels are compiled before they are needed, and once."""

import json
import pkgutil
from importlib import import_module

import pytest
from numba.core.caching import FunctionCache

from quicklook.service import warm_up
from tests.builders import quicklook
from tests.quicklook.test_run import FAST
from tofcore import InputError
from tofcore.cache import keep

NOTICE = "compiling kernels"


def cached_kernels():
    for top in map(import_module, ("processors", "sim")):
        for found in pkgutil.walk_packages(top.__path__, f"{top.__name__}."):
            for one in vars(import_module(found.name)).values():
                is_cached = isinstance(getattr(one, "_cache", None), FunctionCache)
                if is_cached and one.targetoptions.get("inline") != "always":
                    yield f"{one.__module__.rpartition('.')[2]}.{one.py_func.__qualname__}"


@pytest.mark.long
def test_the_first_run_compiles_first_and_no_command_has_to_after_the_warm_up(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "cache"))
    first = quicklook("run", *FAST, "--shots", 20_000, "--json")
    assert json.loads(first.stdout)["peaks"] and "compiled 3 of 3" in first.stderr
    assert NOTICE not in first.stderr
    assert "compil" not in quicklook("run", *FAST, "--shots", 2000).stderr

    warm_up.fill_cache()
    indexed = {path.name.rpartition("-")[0] for path in cache.rglob("*.nbi")}
    assert len(kernels := set(cached_kernels())) > 30 and kernels <= indexed
    spectrum = tmp_path / "a.csv"
    for words in (
        ("simulate", "troubled", "--out", spectrum),
        ("analyze", spectrum),
        ("telemetry", "encode", spectrum, "--budget", "20kB", "--out", tmp_path / "a.bin"),
        ("telemetry", "decode", tmp_path / "a.bin"),
    ):
        assert NOTICE not in quicklook(*words).stderr


def test_what_was_compiled_for_this_install_is_not_tried_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(InputError, match="could not be compiled"):
        warm_up.compile_first(["absent"])
    keep("compiled-absent", b"")
    warm_up.compile_first(["absent"])
