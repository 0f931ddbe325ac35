"""Five nights, of which three fail, are told alike and truly everywhere."""

import re

import pytest
from entrowatch.monitor.live.notices import Notices
from entrowatch.stream.messages import Days
from support import nights
from support.brokers import free_port, listening
from support.commands import Command, finish
from support.nights import HOUR, TRUTH
from support.pages import ReadPage
from support.screens import Rig


def test_on_the_page_in_the_window_in_the_notices_and_in_the_report(qtbot, phone, recordings, tmp_path):
    notices, told, heard = Notices(after_s=600), [], 0

    def listen(waited_s=0):
        nonlocal heard
        told.extend(text for message in feed.heard[heard:] for text in notices.hear(message))
        told.extend(notices.wait(waited_s))
        heard = len(feed.heard)

    def summed_up():
        return [period for period in feed.of(Days)[-1].periods if period.part == "night" and period.over]

    with Rig(qtbot) as rig:
        feed = rig.real_bed(tmp_path / "home", **nights.BED)
        nights.live_through(feed, recordings, listen)
        feed.days()
        rig.until(lambda: len(summed_up()) == 5)
        listen()
        for night, (_, outcome, cause) in zip(summed_up(), TRUTH, strict=True):
            assert night.usable_s + sum(night.lost_s.values()) == pytest.approx(9 * HOUR, abs=120)
            assert night.usable_s / HOUR == pytest.approx(7.8 if outcome == "well" else 1, abs=0.35)
            assert night.lost_s.get(cause, 7 * HOUR) > 6.8 * HOUR
            assert [mark.text for mark in night.marks] == ["<b>dose</b>"]

        window = rig.window()
        rig.until(lambda: window.bedside.bed.periods and window.bedside.bed.config)
        question, word, tone, _ = window.bedside.answers.shown[2]
        assert (question, word[:3], tone) == ("The night of Thu 5 Mar", "7 h", "good")

        port = free_port()
        with Command("view", "--headless", "--broker", rig.broker.url, "--web", f"127.0.0.1:{port}"):
            rig.until(lambda: listening(port))
            page = phone(f"http://127.0.0.1:{port}/")
            rig.until(lambda: page.locator("#days li").count())
            for name, outcome, cause in TRUTH:
                row = page.locator("#days li", has_text=f"{name}, night")
                assert row.locator(".warning").count() == (2 if outcome == "failed" else 0)
                assert f"Lost: {cause}" in row.inner_text()
            assert "Too early to tell: 12 more nights are needed." in page.inner_text("#course")

    mornings = [text for text in told if text.startswith("The night of")]
    for text, (name, _, cause) in zip(mornings, TRUTH, strict=True):
        assert text.startswith(f"The night of {name}")
        assert f"Lost: {cause}" in text
    assert sum("no signal for" in text for text in told) == 5
    assert sum("A lead has had no EEG" in text for text in told) == 1
    assert sum("Recording has been stopped" in text for text in told) == 1

    assert finish("report", tmp_path / "home", "--out", tmp_path / "home.html")[0] == 0
    report = ReadPage((tmp_path / "home.html").read_text())
    assert report.texts["h2"][0] == "At a glance"
    assert report.texts["p"][2] == "Too early to tell: 12 more nights are needed."
    assert re.match(r"5 nights, .* 2 went well, and 3 lost a third", report.texts["p"][3])
    for name, _, cause in TRUTH:
        assert report.table("Night")[name]["Lost to"].startswith(cause)
