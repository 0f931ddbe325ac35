import numpy as np
import pytest
from entrowatch.stream.bed.history import TrendStore
from entrowatch.stream.messages import AskHistory, Event, encode, iso_time
from entrowatch.stream.mqtt.topics import MAX_BYTES
from entrowatch.stream.readings import ChannelReading, Reading
from entrowatch.stream.recording.recorder import Recorder

START = 1.77e9


def filled(folder, seconds, names=("O1",)):
    """SampEn counts the seconds in thousands. Seconds 100 to 400 are a gap."""
    messages = [Event(iso_time(START + seconds - 50), 0, "r", 0, "mark", "dose")]
    messages += [
        Reading(
            time=iso_time(START + k),
            seconds=k,
            run="r",
            seq=k,
            channels=dict.fromkeys(names, ChannelReading(k / 1000, None, 90, None)),
        )
        for k in range(seconds + 1)
        if not 100 < k < 400
    ]
    trend = TrendStore(1, ["sampen", "pe"], folder)
    for message in messages:
        trend.add(message, stored=bool(folder))
    if folder:
        recorder = Recorder(folder)
        recorder.store([], [(message, encode(message)) for message in messages])
        recorder.close()
    return trend


@pytest.mark.parametrize("recorded", [False, True])
def test_history_is_thinned_to_the_span_asked_for(tmp_path, recorded):
    trend = filled(tmp_path if recorded else None, 20_000)
    for span_s, points, count in ((300, 1000, 301), (3600, 100, 100), (86400, 1000, 230)):
        history = trend.answer(AskHistory("x", span_s, points))
        times = np.array(history.times) - START
        assert len(times) == pytest.approx(count, abs=3) and len(times) <= points
        assert times[0] >= 20_000 - span_s and times[-1] >= 20_000 - 2 * history.step_s
        assert history.channels["O1"].sampen == pytest.approx(times / 1000, abs=1e-4)
        assert (np.diff(times) > 2 * history.step_s).sum() == (span_s > 20_000)
        assert [event.text for event in history.events] == ["dose"]
    earlier = trend.answer(AskHistory("x", 1000, until=START + 9000))
    assert 8000 <= earlier.times[0] - START < earlier.times[-1] - START <= 9000 and not earlier.events


def test_an_answer_for_many_channels_fits_in_a_message():
    history = filled(None, 1800, [f"E{k}" for k in range(256)]).answer(AskHistory("x", 1400, 5000))
    assert len(history.channels) == 256 and len(encode(history)) < MAX_BYTES
