import importlib.util
import sys

import numba
import pytest

SOURCE = "from models.jit import jit\n\n@jit\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a compiled function afresh and call it. Returns whether its code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for variable in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "user"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits)

    return run


def test_code_is_cached_beside_its_module(run, tmp_path):
    assert [run(), run()] == [False, True]
    assert list((tmp_path / "__pycache__").glob("*.nbi"))


def test_an_unwritable_package_falls_back_to_the_users_folder(run, tmp_path):
    # A file in a folder's place stops even the superuser, whom permissions do not.
    (tmp_path / "__pycache__").touch()
    assert [run(), run()] == [False, True]
    assert list((tmp_path / "user").rglob("*.nbi"))


def test_with_no_writable_folder_it_compiles_each_time(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "user").touch()
    assert [run(), run()] == [False, False]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_entry_is_replaced(run, tmp_path, pattern):
    run()
    (entry,) = (tmp_path / "__pycache__").glob(pattern)
    entry.write_bytes(b"damaged")
    assert [run(), run()] == [False, True]
