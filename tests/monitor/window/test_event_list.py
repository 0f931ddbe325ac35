"""A busy shift's events, from a real bed."""

import pytest
from entrowatch.stream.bed import history
from entrowatch.stream.bed.inputs import PendingEvent
from entrowatch.stream.messages import AddMark
from support.beds import Clock
from support.screens import listed_events
from support.signals import eeg_like


@pytest.mark.parametrize(("marks", "others", "in_an_answer"), [(5, 375, 1000), (3, 1500, 1000), (150, 150, 20)])
def test_every_event_can_be_reached_and_no_mark_is_crowded_out(rig, tmp_path, monkeypatch, marks, others, in_an_answer):
    monkeypatch.setattr(history, "_MOST_EVENTS", in_an_answer)
    feed = rig.real_bed(tmp_path / "eeg", clock=Clock())
    feed.push(eeg_like(5, channels=2))
    feed.lose()
    for k in range(others):
        feed.clock.advance(0.1 + (k % 3 == 0))
        if k < marks:
            feed.runner.send(AddMark(f"dose {k}."))
        feed.runner.send(PendingEvent("samples-lost", {"count": k}))
    rig.until(lambda: not feed.runner._publisher.waiting)
    window = rig.window()
    rig.until(lambda: window.bedside.trend.events)
    if in_an_answer > marks:
        assert sum(event.kind == "mark" for _, event in window.bedside.trend.events.values()) == marks
    rig.press(window, "L")
    shown = window.event_list
    rig.until(
        lambda: " more" not in shown.count.text(), each=lambda: shown.earlier.isVisible() and shown.earlier.click()
    )
    listed = "\n".join(listed_events(window))
    assert [k for k in range(marks) if listed.count(f"dose {k}.") != 1] == []
    assert [k for k in range(others) if listed.count(f": {k} since") != 1] == []
