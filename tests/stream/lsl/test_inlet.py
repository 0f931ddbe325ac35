import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.lsl import acquisition
from entrowatch.stream.lsl.inlet import Inlet, list_streams
from entrowatch.stream.source import Chunk, SourceLost
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.timing.timeline import Gap, Timeline
from support.brokers import eventually
from support.outlets import Outlet, bluemuse, connected, muselsl, openbci_gui, read_samples, read_until


@pytest.fixture
def keep():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


def until_lost(inlet):
    chunks = []
    with pytest.raises(SourceLost):
        read_until(inlet, lambda so_far: chunks.__setitem__(slice(None), so_far))
    return chunks


@pytest.mark.parametrize(
    ("program", "channels"),
    [
        (muselsl, ("TP9", "AF7", "AF8", "TP10")),
        (bluemuse, ("TP9", "AF7", "AF8", "TP10")),
        (openbci_gui, tuple(f"Ch{number}" for number in range(1, 9))),
    ],
)
def test_the_eeg_of_a_known_program_is_found_and_dated(keep, program, channels):
    eeg = [keep(outlet) for outlet in program()][-1].run()
    inlet = keep(Inlet(Hints()))
    before = time.time()
    info = connected(inlet)
    assert (info.channels, info.fs, info.origin, info.unit) == (channels, eeg.fs, "live", "µV")
    samples, stamps = read_samples(inlet, 100)
    assert samples.std() == pytest.approx(20, rel=0.2)
    assert before - 1 < stamps[0] < stamps[-1] < time.time() + 0.1


def test_it_waits_saying_what_is_in_sight_then_connects_and_bears_silence(keep):
    keep(Outlet("Pulse", ("PPG",), kind="PPG"))
    inlet = keep(Inlet(Hints()))
    assert inlet.connect() is None
    assert "Waiting for an EEG stream" in inlet.waiting_for
    assert "'Pulse'" in inlet.waiting_for
    outlet = keep(Outlet(unit="", gain=1e-6))
    connected(inlet)
    assert inlet.read() is None
    volts = outlet.push(512)
    assert read_samples(inlet, 512)[0][:, -100:] == pytest.approx(volts[:, -100:] * 1e6)


def test_two_eeg_streams_are_listed_and_one_can_be_chosen(keep):
    odd = "Bed 'B' <&\"] or 1"
    keep(Outlet("Bed A"))
    keep(Outlet(odd, ("EEG C3-REF", "C4", "ECG"), source_id="b", fs=0, unit="counts"))
    keep(Outlet("Bed C", source_id="c"))
    with pytest.raises(EntrowatchError, match=r"'Bed A'.*'Bed C'.*--stream"):
        connected(Inlet(Hints()))
    listed = [(stream.name, stream.fs, stream.channel_count, stream.is_eeg) for stream in list_streams()]
    assert listed == [(odd, 0, 3, True), ("Bed A", 256, 2, True), ("Bed C", 256, 2, True)]
    with pytest.raises(EntrowatchError, match="--fs"):
        connected(Inlet(Hints(stream="b")))
    info = connected(keep(Inlet(Hints(stream=odd, channels=("c3",), fs=200, unit="0.5"))))
    assert (info.name, info.channels, info.fs, info.unit) == (odd, ("C3",), 200, "counts of 0.5 µV")


def test_after_a_loss_only_the_same_stream_is_taken_and_the_gap_shows(keep):
    first = keep(Outlet("Bed A", source_id="old"))
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    start = first.clock()
    sent = first.push(3000, start + np.arange(3000) / 256)
    eventually(lambda: inlet._stream.acquisition.received == 3000)
    first.close()
    chunks = until_lost(inlet)
    assert np.array_equal(np.hstack([chunk.samples for chunk in chunks]), sent)

    keep(Outlet("Bed B"))
    assert inlet.connect() is None
    assert "'Bed A' to return" in inlet.waiting_for
    second = keep(Outlet("Bed A", ("O1", "O2", "Cz"), source_id="new"))
    assert connected(inlet).channels == ("O1", "O2", "Cz")
    second.push(512, start + 30 + np.arange(3000, 3512) / 256)
    samples, stamps = read_samples(inlet, 512)
    timeline = Timeline(256)
    items = [item for chunk in [*chunks, Chunk(samples[:2], stamps)] for item in timeline.push(chunk)]
    assert [item for item in items if isinstance(item, Gap)] == [Gap(3000 / 256, 30 * 256)]


def test_markers_come_from_old_and_new_streams_but_not_from_another_bed(keep):
    def markers(name, form="string", **more):
        return keep(Outlet(name, ("m",), kind="Markers", fs=0, form=form, **more))

    keep(Outlet()).run()
    early, foreign = markers("Notes"), markers("Other", source_id="entrowatch-0000-markers")
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    late = markers("Triggers", "int32")
    assert late.lsl.wait_for_consumers(15)
    now = time.time()
    early.lsl.push_sample(["donepezil 5 mg ✓"])
    late.lsl.push_sample([7], now * 1000)
    chunks = read_until(inlet, lambda chunks: sum(len(chunk.markers) for chunk in chunks) == 2)
    found = {marker.text: marker.stamp for chunk in chunks for marker in chunk.markers}
    assert found == pytest.approx({"donepezil 5 mg ✓": now, "7": now}, abs=1)
    assert not foreign.lsl.have_consumers()


def test_an_overflow_keeps_the_newest_and_a_thread_error_reaches_the_reader(keep, monkeypatch):
    monkeypatch.setattr(acquisition, "_RING_VALUES", 3000)
    outlet = keep(Outlet())
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    sent = outlet.push(1500)
    eventually(lambda: inlet.dropped == 500)
    assert np.array_equal(read_samples(inlet, 1000)[0], sent[:, 500:])
    monkeypatch.setattr(acquisition.Ring, "put", lambda *_: 1 / 0)
    outlet.push(1)
    with pytest.raises(ZeroDivisionError):
        read_samples(inlet, 1)
    inlet.close()
    assert inlet.dropped == 500


def test_an_outlet_seen_beside_ours_is_not_taken_when_ours_closes(keep):
    ours = keep(Outlet().run())
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    keep(Outlet().run())
    read_until(inlet, lambda _: inlet._selector._others)
    ours.close()
    until_lost(inlet)
    assert inlet.connect() is None


def test_a_first_chunk_of_backlog_keeps_its_stamps(keep):
    outlet = keep(Outlet())
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    now = time.time()
    outlet.push(120 * 256, outlet.clock() + np.arange(-120 * 256, 0) / 256)
    assert read_samples(inlet, 120 * 256)[1][-1] == pytest.approx(now, abs=1, rel=0)


def test_a_guessed_unit_is_kept_when_the_stream_returns(keep):
    inlet, units = keep(Inlet(Hints())), []
    for gain in (1e-6, 1e-3):
        with Outlet(unit="", gain=gain).run():
            units.append(connected(inlet).unit)
        until_lost(inlet)
    assert units == ["V", "V"]


def markers_of(inlet, count):
    chunks = read_until(inlet, lambda chunks: sum(len(chunk.markers) for chunk in chunks) >= count)
    return [marker.text for chunk in chunks for marker in chunk.markers]


def test_a_sampled_marker_stream_gives_an_event_for_each_change(keep):
    keep(Outlet()).run()
    codes = keep(Outlet("Codes", ("m",), kind="Markers", form="int32"))
    inlet = keep(Inlet(Hints()))
    connected(inlet)
    assert codes.lsl.wait_for_consumers(15)
    codes.lsl.push_chunk([[code] for code in [-1] * 100 + [5] * 10 + [-1] * 100 + [9]])
    assert markers_of(inlet, 3) == ["5", "-1", "9"]


def test_with_several_beds_markers_reach_only_the_one_that_asks(keep):
    for name in "AB":
        keep(Outlet(name)).run()
    notes = keep(Outlet("Notes", ("m",), kind="Markers", fs=0, form="string"))
    connected(keep(Inlet(Hints(stream="A"))))
    assert not notes.lsl.have_consumers()
    asking = keep(Inlet(Hints(stream="B", markers="Notes")))
    connected(asking)
    assert notes.lsl.wait_for_consumers(15)
    notes.lsl.push_sample(["a dose"])
    assert markers_of(asking, 1) == ["a dose"]
