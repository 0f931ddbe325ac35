"""Programs written against a release keep working. released.txt may only grow."""

import subprocess
import sys
from importlib import import_module

import pytest
from support import surface


def test_nothing_released_is_gone_or_changed():
    released = {fact for fact in surface.stored() if not fact.startswith("module ")}
    assert sorted(released - surface.facts()) == []


def test_what_is_new_is_listed():
    assert sorted(surface.facts() - surface.stored()) == [], "Run tests/support/surface.py to add these."


def test_every_released_module_is_importable():
    names = [fact.removeprefix("module ") for fact in surface.stored() if fact.startswith("module ")]
    assert len(names) > 180
    for name in sorted(names):
        import_module(name)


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
