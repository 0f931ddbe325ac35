"""What a window makes of answers, questions and notices, from a bed that says what the test tells it to."""

import pytest
from entrowatch.monitor.window import theme
from entrowatch.stream.events import make_event
from entrowatch.stream.messages import (
    ACTIONS,
    Acknowledge,
    AddMark,
    Alarm,
    Alarms,
    AskHistory,
    Check,
    Mute,
    NewPerson,
    Rest,
    StartCheck,
    Status,
    iso_time,
)
from msgspec.structs import replace
from PySide6.QtWidgets import QDialog, QLabel, QLineEdit
from support.screens import START, banner, dialog_of, lead, reading

RUNNING = Status("running", recording="on", actions=ACTIONS)
OLDER = replace(RUNNING, actions=tuple(action for action in ACTIONS if action != "mute"))
QUESTION = Alarm("same-person", "technical", "Is it the same person?", "")
NO_SIGNAL = Alarm("no-signal", "technical", "No signal", "")
NOTICE = Alarm("poor-quality:TP9", "technical", "TP9: poor quality (muscle)", "", "TP9", cause="muscle", sounds=False)


def event(code, seq=0, reply_to=None, **data):
    made = make_event(code, data, START, 0, "a", seq)
    return replace(made, reply_to=reply_to, ok=code != "refused" if reply_to else None)


def mark(rig, window, text):
    rig.press(window, "M")
    dialog = dialog_of(window)
    rig.qtbot.keyClicks(dialog.findChild(QLineEdit), text)
    dialog.accept()
    dialog.accept()
    rig.settle()


def commands_until_a_mark(rig, bed, window):
    """All that the window has sent so far, found by sending one more command after it."""
    window.beds.commands.send(window.bedside.bed, AddMark("the end"))
    sent = []
    rig.until(lambda: sent.extend(bed.commands()) or any(getattr(one, "text", "") == "the end" for one in sent))
    return [one for one in sent if not isinstance(one, AskHistory)][:-1]


def said(window):
    return " ".join(label.text() for label in dialog_of(window).findChildren(QLabel))


def test_only_its_own_answer_confirms_a_command_also_a_late_one(rig):
    bed, window = rig.running(status=RUNNING)
    mark(rig, window, "Dose")
    first = rig.command(bed, AddMark)
    bed.publish(event("mark", 1, text="Dose"))
    bed.publish(event("mark", 2, "another", text="Dose"))
    bed.publish(event("refused", 3, "another", reason="no"))
    rig.until(lambda: len(window.bedside.trend.events) == 3)
    rig.skip(3.5)
    assert rig.command(bed, AddMark) == first
    rig.skip(3)
    assert "The mark was not confirmed by bed-1" in said(window)
    assert not window.footer.message.text
    bed.publish(event("mark", 4, first.id, text="Dose"))
    rig.until(lambda: window.footer.message.text == "Marked: Dose")


def test_a_refusal_gives_its_reason_and_a_mark_that_reads_like_one_is_a_mark(rig):
    bed, window = rig.running(status=RUNNING)
    mark(rig, window, "Refused: the tablet")
    bed.publish(event("mark", 1, rig.command(bed, AddMark).id, text="Refused: the tablet"))
    rig.until(lambda: window.footer.message.text == "Marked: Refused: the tablet")
    mark(rig, window, "Dose")
    bed.publish(replace(event("refused", 2, rig.command(bed, AddMark).id, reason="it has ended"), text="Reworded"))
    rig.until(lambda: [one for one in window.findChildren(QDialog) if one.isVisible()])
    assert said(window) == "It has ended."


def test_a_double_click_is_one_command_though_the_button_has_turned_into_its_opposite(rig):
    bed, window = rig.running(status=RUNNING, channels=("O1",))
    button = window.header.buttons["rest"]
    rig.click(button)
    rig.click(button)
    (rest,) = commands_until_a_mark(rig, bed, window)
    bed.publish(event("break-started", 1, rest.id, until=rest.until))
    bed.publish(replace(RUNNING, rest_until=iso_time(rest.until)))
    rig.until(lambda: button.text() == "End the break" and window.footer.message.text)
    rig.click(button)
    mark(rig, window, "Dose")
    assert [type(one) for one in commands_until_a_mark(rig, bed, window)] == [AddMark]
    rig.skip(2)
    rig.click(button)
    assert rig.command(bed, Rest).until is None


def test_an_older_bed_is_sent_no_id_and_nothing_is_claimed_of_it(rig):
    bed, window = rig.running(status=OLDER)
    bed.publish(Alarms((QUESTION, NO_SIGNAL)))
    rig.until(lambda: window.bedside.bed.in_doubt)
    rig.press(window, "A")
    mark(rig, window, "Dose")
    rig.skip(6.5)
    assert commands_until_a_mark(rig, bed, window) == [Acknowledge(("no-signal",)), AddMark("Dose")]
    assert window.footer.message.text.startswith("The mark was sent.")
    assert not window.bedside.electrodes.mute.isVisible()


@pytest.mark.parametrize(("others", "ids"), [((), None), ((NO_SIGNAL, NOTICE), ("same-person", "no-signal"))])
def test_acknowledge_never_answers_the_question_and_its_own_buttons_do(rig, others, ids):
    bed, window = rig.running(status=RUNNING)
    assert not window.banner.same_person.isVisible()
    bed.publish(Alarms((*others, QUESTION)))
    rig.until(window.banner.same_person.isVisible)
    rig.press(window, "A")
    assert rig.command(bed, Acknowledge).ids == ids
    rig.click(window.banner.same_person)
    rig.press(dialog_of(window), "Return")
    assert rig.command(bed, Acknowledge).ids == ("same-person",)
    rig.click(window.banner.new_person)
    rig.press(dialog_of(window), "Return")
    assert rig.command(bed, NewPerson)


@pytest.mark.parametrize("channels", [("O1",), ("TP9", "AF7", "AF8", "TP10")])
def test_nothing_is_green_while_the_person_is_in_doubt(rig, channels):
    def has_green(window):
        picture = window.grab().toImage()
        green = theme.colour(theme.TONES["good"]).rgb()
        return any(picture.pixel(x, y) == green for x in range(0, 1280, 3) for y in range(0, 720, 2))

    bed, window = rig.running(status=RUNNING, channels=channels)
    ward = rig.window(None)
    rig.until(lambda: ward.ward.tiles and ward.beds.get("bed-1").config)
    bed.publish(reading(2, channels))
    rig.until(lambda: ward.beds.get("bed-1").current)
    assert has_green(window) and has_green(ward)
    bed.publish(Alarms((replace(QUESTION, acknowledged=True),)))
    rig.until(lambda: window.bedside.bed.in_doubt and ward.beds.get("bed-1").in_doubt)
    assert not has_green(window) and not has_green(ward)


def test_a_notice_and_a_fault_are_shown_last_and_in_silence(rig, speaker):
    bed, window = rig.running(status=RUNNING)
    bed.publish(event("fault", job="the days", error="KeyError()"))
    rig.until(lambda: banner(window).startswith("A fault in entrowatch stopped the days"))
    bed.publish(Alarms((NOTICE,)))
    rig.until(lambda: banner(window) == NOTICE.text)
    assert window.banner.shown[:4:2] == ("NOTICE", theme.MUTED)
    assert not window.banner.acknowledge.isVisible()
    bed.publish(replace(RUNNING, check=Check("resting", "Rest with eyes closed")))
    rig.until(lambda: banner(window) == "Rest with eyes closed")
    bed.publish(RUNNING)
    bed.publish(Alarms((NOTICE, replace(NO_SIGNAL, acknowledged=True))))
    rig.until(lambda: banner(window).startswith("No signal"))
    assert speaker() == []


def test_a_lead_is_muted_from_its_card_and_every_screen_says_so(rig):
    bed, window = rig.running(reading(1, TP9=lead(quality=0, reason="flat line")), status=RUNNING)
    ward = rig.window(None)
    card = window.bedside.electrodes
    rig.click(card.electrodes, card.electrodes.cells()["TP9"].center())
    rig.click(card.mute)
    rig.press(dialog_of(window), "Return")
    assert replace(rig.command(bed, Mute), id=None) == Mute("TP9")
    bed.publish(replace(RUNNING, muted=("TP9",)))
    rig.until(lambda: card.note.text == "3 of 4 good, TP9 muted")
    rig.until(lambda: "bed-1" in ward.ward.tiles and "TP9 muted" in ward.ward.tiles["bed-1"].shown.remark)
    assert banner(window).endswith("TP9 muted")
    assert card.mute.text() == "Unmute TP9"
    rig.press(window, "U")
    assert not rig.command(bed, Mute).on


def test_a_check_can_be_cancelled(rig):
    bed, window = rig.running(status=replace(RUNNING, check=Check("waiting", "Waiting for good contact")))
    assert window.header.buttons["check"].text() == "Cancel check"
    rig.click(window.header.buttons["check"])
    assert not rig.command(bed, StartCheck).on
