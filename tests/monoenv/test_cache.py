"""The cache of results on disk."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from monoenv.files import cache, sources

MODULE = "monoenv.recent"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MONOENV_CACHE", str(tmp_path))
    return tmp_path / "results"


def get(key, value, **keywords):
    return cache.stored(MODULE, key, lambda: value, **keywords)


def test_a_value_is_made_once_for_each_key_and_module(folder):
    assert [get("a", 1), get("a", 2), get("b", 3)] == [1, 1, 3]
    assert cache.stored("monoenv.errors", "a", lambda: 4) == 4


def test_another_process_finds_it(folder):
    get("a", 1)
    code = f"from monoenv.files.cache import stored; print(stored({MODULE!r}, 'a', lambda: 2))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


def test_arrays_stay_as_writable_as_they_were(folder):
    fixed = np.arange(3.0)
    fixed.flags.writeable = False
    get("a", [fixed, np.arange(3.0)])
    assert [array.flags.writeable for array in get("a", None)] == [False, True]


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-3]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"first", b"worst")),
        lambda path: path.chmod(0o666),
    ],
)
def test_an_entry_that_is_damaged_or_open_to_others_is_replaced(folder, harm):
    get("a", "first")
    harm(*folder.iterdir())
    assert [get("a", "second"), get("a", "third")] == ["second", "second"]


def test_an_entry_under_another_name_is_not_used(folder):
    get("a", 1)
    (first,) = folder.iterdir()
    get("b", 2)
    first.replace(*set(folder.iterdir()) - {first})
    assert get("b", 3) == 3


def test_a_value_that_no_longer_holds_is_replaced(folder):
    get("a", 0)
    assert get("a", 2, holds=lambda value: 1 / value > 0) == 2
    assert get("a", 3, holds=lambda value: value > 2) == 3
    assert get("a", 4) == 3


@pytest.mark.parametrize("kind", ["off", "a file", "shared", "another user's", "newer code"])
def test_a_cache_that_cannot_be_used_only_costs_time(folder, monkeypatch, kind):
    monkeypatch.chdir(folder.parent)
    get("a", 1)
    if kind == "off":
        monkeypatch.setenv("MONOENV_CACHE", "off")
    elif kind == "a file":
        monkeypatch.setenv("MONOENV_CACHE", str(*folder.iterdir()))
    elif kind == "shared":
        folder.chmod(0o777)
    elif kind == "another user's":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        monkeypatch.setattr(sources, "_LOADED", -1)
    assert [get("a", 2), get("a", 3)] == [2, 3]
    assert len(list(folder.parent.rglob("*"))) == 2


def test_what_cannot_be_pickled_is_only_returned(folder):
    assert get("a", lambda: 1)() == 1
    assert not list(folder.iterdir())


def test_warnings_come_again_even_if_they_were_ignored_at_first(folder):
    def make():
        warnings.warn("mind the gap", RuntimeWarning, stacklevel=1)
        return 1

    with warnings.catch_warnings(action="ignore"):
        cache.stored(MODULE, "a", make)
    for key, value in (("a", lambda: 2), ("b", make)):
        with pytest.warns(RuntimeWarning, match="mind the gap"):
            assert cache.stored(MODULE, key, value) == 1


@pytest.mark.parametrize(("limit", "most"), [("MAX_ENTRIES", 2), ("MAX_BYTES", 2500)])
def test_the_entry_that_has_gone_unused_for_longest_makes_room(folder, monkeypatch, limit, most):
    monkeypatch.setattr(cache, limit, most)
    for key in "ab":
        get(key, bytes(1000))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    (folder / "notes.txt").write_bytes(bytes(5000))
    get("a", None)
    get("c", bytes(1000))
    assert [get(key, None) for key in "acb"] == [bytes(1000), bytes(1000), None]
    assert (folder / "notes.txt").exists()


def test_the_digest_covers_the_modules_that_the_import_linter_finds():
    graph = pytest.importorskip("grimp").build_graph("monoenv", "synthesis", cache_dir=None)
    root = Path(sources.__file__).parents[2]
    for module in ("synthesis.purpose", "monoenv.envs.sumo.city", "monoenv.sumo.demand.produced"):
        paths = (path.relative_to(root).with_suffix("") for path in sources.sources_of(module))
        names = {".".join(path.parts).removesuffix(".__init__") for path in paths}
        assert names >= graph.find_upstream_modules(module) | {module}


def test_an_edit_changes_the_digest_of_what_imports_it(tmp_path, monkeypatch):
    (package := tmp_path / "monoenv").mkdir()
    (package / "top.py").write_text("def f():\n    from monoenv import (\n        low,\n    )\n")
    monkeypatch.setattr(sources, "_ROOT", tmp_path)
    monkeypatch.setattr(sources, "_LOADED", float("inf"))
    digests = []
    for low, aside in ("aa", "ab", "bb"):
        (package / "low.py").write_text(low)
        (package / "aside.py").write_text(aside)
        sources._read.cache_clear()
        digests.append(sources.source_digest("monoenv.top"))
    assert digests[0] == digests[1] != digests[2]
