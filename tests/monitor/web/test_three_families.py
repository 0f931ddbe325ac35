"""Each of three families is told the truth: on the page, in the window, in the notices and in the report."""

import csv
import re

import pytest
from entrowatch.monitor.live.notices import Notices
from entrowatch.stream.messages import Days, Event
from support import families
from support.brokers import free_port, listening
from support.commands import Command, finish
from support.families import NEW_DOSE, NIGHTS, PHASE, UPGRADE, Family, night_of
from support.pages import ReadPage
from support.screens import Rig

TOLD = {
    "unchanged": r"No lasting change; one of \d\d?% or more would show\.",
    "step": r"Band SampEn is about (1[5-9]|2\d)% lower since [5-7] March\.",
    "decline": r"Band SampEn has fallen steadily: about [23]\d% lower since \d+ (January|February)\.",
}


def course_of(family):
    family.feed.days()
    return family.feed.of(Days)[-1].course


@pytest.mark.timeout(600)
@pytest.mark.parametrize("truth", families.TRUTHS)
def test_90_nights_with_failed_ones_and_an_upgrade(qtbot, phone, tmp_path, truth):
    folder = tmp_path / "home"
    with Rig(qtbot) as rig, Family(folder, truth, rig.publisher()) as family:
        family.live(range(UPGRADE))
        before = course_of(family).values["sampen_band"]
        family.restart()
        family.live(range(UPGRADE, UPGRADE + 3))
        course = course_of(family)
        assert course.sentence.startswith("Too early to tell")
        assert course.outdated == len(before)
        assert "entrowatch recompute" in course.caveat

        assert finish("recompute", folder)[0] == 0
        assert course_of(family).outdated == 0
        family.live(range(UPGRADE + 3, NIGHTS - 5))
        family.restart()
        family.live(range(NIGHTS - 5, NIGHTS))
        course = course_of(family)
        assert re.fullmatch(TOLD[truth], course.sentence)
        assert not course.caveat
        assert before.keys() < course.values["sampen_band"].keys()

        rig.tended.append(family.feed)
        window = rig.window()
        rig.until(lambda: window.bedside.course.isVisible() and window.bedside.course.shown == course)
        window.grab().save(str(tmp_path / "window.png"))
        port = free_port()
        with Command("view", "--headless", "--broker", rig.broker.url, "--web", f"127.0.0.1:{port}"):
            rig.until(lambda: listening(port))
            page = phone(f"http://127.0.0.1:{port}/")
            rig.until(lambda: page.text_content("#sentence") == course.sentence)
            assert page.locator("#weeks circle").count() == sum(map(len, course.values.values()))
            assert {PHASE, "MMSE 25", "MMSE 23"} < set(page.locator("#weeks text").all_text_contents())
            page.screenshot(path=tmp_path / "phone.png")

    notices = Notices(after_s=600)
    told = [text for message in family.heard if isinstance(message, Event) for text in notices.hear(message)]
    assert [bool(re.search("% lower since|theta .*% higher since", text)) for text in told] == [True] * (
        truth != "unchanged"
    )

    flags = ("--out", tmp_path / "r.html", "--changes", tmp_path / "r.csv", "--split", night_of(NEW_DOSE))
    assert finish("report", folder, *flags)[0] == 0
    report = ReadPage((tmp_path / "r.html").read_text())
    assert report.texts["p"][2] == course.sentence
    assert f"“Dose” ({NIGHTS - 1} times): 5 Jan 23:0" in report.text
    assert ("That does not show that it was the cause" in report.text) == (truth != "unchanged")
    with (tmp_path / "r.csv").open() as table:
        found = {row["kind"]: row["found"] for row in csv.DictReader(table) if row["measure"] == "sampen_band"}
    assert found == dict.fromkeys(("step", "slope", "split"), str(truth != "unchanged"))

    page = phone((tmp_path / "r.html").as_uri())
    assert page.evaluate("[...document.querySelectorAll('html, .table')].every(e => e.scrollWidth <= e.clientWidth)")
    page.screenshot(path=tmp_path / "report.png", full_page=True)
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper, path=tmp_path / "r.pdf"))) <= 2
