import numpy as np
from entrowatch.stream.messages import Status
from support.screens import FOUR, lead, reading

GOOD = tuple((name, "good") for name in FOUR)


def tones(card):
    return {one.name: one.tone for one in card.drawing.shown.electrodes}


def test_a_loose_electrode_shows_at_its_place_with_what_to_do(rig, recordings, tmp_path):
    feed = rig.real_bed(channels=FOUR)
    window = rig.window()
    card = window.bedside.fitting
    eeg = np.tile(np.loadtxt(recordings / "noise/open-input.txt")[:768], (4, 1)) * [[1], [0.2], [0.2], [0.2]]
    feed.push(eeg)
    rig.until(lambda: window.bedside.bed.status and window.bedside.bed.status.contact)
    rig.click(window.bedside.electrodes.fit)
    fit = card.drawing.shown
    assert (fit.word, tones(card)["TP9"], tones(card)["TP10"]) == ("3 of 4 good", "warning", "good")
    assert fit.advice[0].startswith("TP9: Noise.")
    assert fit.electrodes[0].x < 0 < fit.electrodes[1].y
    window.save(tmp_path / "fitting.png")
    rig.press(window, "C")
    assert window.bedside.trend.isVisible()
    assert not card.isVisible()


def test_it_opens_for_a_new_signal_and_closes_once_that_has_been_good_for_a_while(rig):
    bed, window = rig.running(reading(1, AF7=lead(quality=25, reason="no EEG", fault="no EEG")))
    card = window.bedside.fitting
    card.opens_by_itself = True
    bed.publish(Status("running", contact=GOOD))
    rig.until(card.isVisible)
    assert tones(card)["AF7"] == "warning"
    rig.skip(30)
    assert set(tones(card).values()) == {"quiet"}
    for seq in range(2, 7):
        assert card.isVisible()
        bed.publish(Status("running", str(seq), contact=GOOD))
        bed.publish(reading(seq))
        rig.until(lambda seq=seq: window.bedside.bed.latest.seq == seq and window.bedside.bed.reachable)
        rig.skip(2)
    assert not card.isVisible()


def test_leads_with_no_known_place_are_not_drawn_on_a_head(rig):
    _, window = rig.running(
        channels=("Ch1", "Ch2", "Cz"), status=Status("running", contact=(("Ch1", "of a later release"),))
    )
    rig.press(window, "C")
    assert not window.bedside.fitting.drawing.shown.on_a_head
    assert not window.grab().isNull()
