"""Programs written against a release keep working. released.txt may only grow."""

import hashlib
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from support import surface
from support.commands import ROOT


def test_nothing_released_is_gone_or_changed():
    released = {fact for fact in surface.stored() if not fact.startswith("module ")}
    assert sorted(released - surface.facts()) == []


def test_what_is_new_is_listed():
    assert sorted(surface.facts() - surface.stored()) == [], "Run tests/support/surface.py to add these."


def test_the_module_paths_are_those_of_the_release_and_each_still_holds_code():
    names = sorted(fact.removeprefix("module ") for fact in surface.stored() if fact.startswith("module "))
    assert hashlib.sha256(" ".join(names).encode()).hexdigest()[:16] == "75970be182808056", (
        "No path may be added or taken off."
    )
    for name in names:
        module = import_module(name)
        own = [value for value in vars(module).values() if getattr(value, "__module__", "").startswith("entrowatch")]
        assert own or hasattr(module, "__path__") or [key for key in vars(module) if key.isupper()], name
        assert module.__file__, f"{name} is only a folder that was left behind."


def test_every_list_of_exports_is_followed():
    listing = [path for path in ROOT.glob("[dms]*/**/*.py") if "\n__all__ = " in path.read_text(encoding="utf-8")]
    assert {Path(import_module(name).__file__).resolve() for name in surface.EVERY_EXPORTER} >= set(listing)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("stream.hints.Hints", "stream.source.hints.Hints"),
        ("stream.bed.Bed", "stream.bed.bed.Bed"),
        ("stream.lsl.configure", "stream.lsl.library.configure"),
        ("stream.window.Window", "stream.measures.sliding.SlidingWindow"),
        ("devices.files.table.open_table", "devices.files.table.reader.open_table"),
        ("monitor.session.Session", "stream.bed.session.Session"),
    ],
)
def test_an_old_path_gives_the_same_object_in_a_new_process(old, new):
    imports = (
        "from entrowatch.{} import {} as {}".format(*path.rsplit(".", 1), name)
        for path, name in ((old, "a"), (new, "b"))
    )
    assert subprocess.run([sys.executable, "-c", "; ".join([*imports, "assert a is b"])]).returncode == 0


def test_a_path_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("entrowatch.stream.nothing")
    assert not hasattr(import_module("entrowatch.stream.bed"), "Nothing")
