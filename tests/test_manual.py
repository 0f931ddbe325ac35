"""The manual's links lead somewhere, its reference is current, and its guide to files works as written."""

import re
import runpy
import subprocess
import sys

import pytest
from support.brokers import free_port
from support.commands import PROGRAM, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_file_and_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_python_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert (ROOT / "docs/python.md").read_text(encoding="utf-8") == written, "Run docs/reference.py"


def test_the_guide_to_files_works_as_written(tmp_path):
    guide = (ROOT / "docs/analysing.md").read_text(encoding="utf-8")
    commands = "\n".join(re.findall(r"^    ((?:\./run|cp) .*)", guide, re.MULTILINE))
    commands = commands.replace("./run demo", f"./run demo --listen 127.0.0.1:{free_port()}")
    (tmp_path / "run").symlink_to(PROGRAM)
    subprocess.run(["sh", "-ec", commands], cwd=tmp_path, check=True)
    code = "".join(re.findall(r"```python\n(.*?)```", guide, re.DOTALL))
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert "4 channels: Fp1, Fp2, O1, O2" in done.stdout
    assert re.search(r"^120\.0 0\.\d+$", done.stdout, re.MULTILINE)
    assert re.search(r"^ +right +Fp1 +\d\.\d+$", done.stdout, re.MULTILINE)  # The trials.
    assert "Band SampEn" in (tmp_path / "sample.html").read_text(encoding="utf-8")
